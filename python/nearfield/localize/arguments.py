"""A Localizer's arguments: checked, and put in the form that the solver takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, real_number, warn
from ..model.array import Array
from ..model.coupling import CouplingModel, Known
from ..model.units import parse_length, parse_offset, parse_range
from . import hypotheses


def region(array: Array, range_m: str | Sequence[float | str] | None) -> tuple[float, float]:
    if range_m is not None:
        near, far = parse_range(range_m, array.wavelength_m, name="range_m")
        if near < array.aperture_m / 1000 or far > array.aperture_m * 1e9:
            raise NearfieldError(
                f"range_m must lie from {array.aperture_m / 1000:.3g} m to "
                f"{array.aperture_m * 1e9:.3g} m for this array: check its units"
            )
        return near, far
    near, far = array.region_m
    if near >= far:
        raise NearfieldError("the array is too short to have a Fresnel region: give range_m")
    return near, far


def height(array: Array, height_m: float | str | None) -> float | None:
    if height_m is None:
        return None
    height_m = parse_offset(height_m, array.wavelength_m, name="height_m")
    if array.is_line and height_m:
        raise NearfieldError(
            "a line measures angle and range from its own axis, at any height: leave the height out"
        )
    real_number("height_m", height_m, -1e6 * array.aperture_m, 1e6 * array.aperture_m)
    return None if array.is_line else height_m


def steps(array: Array, grid: tuple[float, float | str] | None) -> tuple[float, float] | None:
    if grid is None:
        return None
    if not isinstance(grid, tuple | list) or len(grid) != 2:
        raise NearfieldError(f"grid must be two steps, in degrees and metres, not {grid!r}")
    step_m = parse_length(grid[1], array.wavelength_m, name="the grid's range step")
    return real_number("the grid's angle step", grid[0], 1e-4, 10), step_m / array.wavelength_m


def lobes(array: Array) -> int:
    """How many times over a beam may repeat; warns if it does."""
    gaps = array.gaps
    if array.has_grating_lobes:
        warn(
            f"the elements are {np.median(gaps):.3g} wavelengths apart, more than half a "
            "wavelength, so grating lobes can mimic a source: space them closer, or distrust "
            "ambiguous fixes"
        )
    return min(math.ceil(2 * gaps.mean() - 0.01) ** (2 - array.is_line), 8) or 1


def snapshot_counts(snapshots: ArrayLike, frames: int) -> np.ndarray:
    try:
        counts = np.broadcast_to(np.asarray(snapshots, float), frames)
    except (TypeError, ValueError):
        counts = np.array([np.nan])
    if not (np.isfinite(counts) & (counts >= 1)).all():
        raise NearfieldError("snapshots must be a number of at least 1, or one for each covariance")
    return counts


def frequencies(frequencies_hz: ArrayLike, count: int) -> np.ndarray:
    try:
        hertz = np.array(frequencies_hz, float)
    except (TypeError, ValueError):
        hertz = np.empty(0)
    if not (count and hertz.shape == (count,) and (np.isfinite(hertz) & (hertz > 0)).all()):
        raise NearfieldError(
            "frequencies_hz must have a number above 0 for each covariance: the signal's own "
            "frequency, not its offset from the tuner's"
        )
    return hertz


def calibrated(
    array: Array, calibration: Any, coupling: object
) -> tuple[np.ndarray, Array, object]:
    """The factors that take the channels' gains out of a covariance, and the antennas to use."""
    if not hasattr(calibration, "gains"):
        raise NearfieldError("calibration must be a Calibration: load the file first")
    calibration = calibration.for_array(array)
    if calibration.coupling is not None and hypotheses.is_auto(coupling):
        if points_m := getattr(calibration.survey, "points_m", None):
            array = array.as_built(points_m)
        # A calibration has a row per channel, and a square known matrix a row per antenna.
        by_antenna = np.zeros((array.antennas,) * 2, complex)
        by_antenna[array.channels] = calibration.coupling
        coupling = by_antenna
    inverse = 1 / np.asarray(calibration.gains)
    return np.outer(inverse, inverse.conj()), array, coupling


def allow_for(calibration: Any, surveyed: bool, models: list[CouplingModel]) -> None:
    """Widens the error bars by the calibration's own error, which no frame's residual shows."""
    residual = 0.0 if surveyed else getattr(calibration, "residual", 0.0)
    for model in models:
        model.accuracy = math.hypot(model.accuracy, residual)
        if isinstance(model, Known):
            model.take_antennas(getattr(calibration, "model", None))
