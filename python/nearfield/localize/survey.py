"""What a calibration has found out beyond its gains, and what that means for a fix.

An error of the phases that is linear or quadratic along the array,

    φ(x) = 2π (δ x - κ x² / 2),    with x in wavelengths,

leaves next to no residual. It turns every source by Δu = δ, and shifts the wavefront's curvature
(1 - u²) v by κ. So a calibration keeps the covariance of δ and κ, and each fix gets it added.
Off a line, it keeps the RMS turn and shift over the places that it has seen, for every direction.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import NearfieldError, real_number
from ..fit.posterior import Posterior
from ..model.array import MAX_ELEMENTS, Array

_LIMITS = {
    "turn_std_deg": (0, 180),
    "shift_std_per_m": (0, 1e12),
    "correlation": (-1, 1),
    "misfit": (0, 10),
    "height_m": (1e-9, 1e9),
}


@dataclass(frozen=True)
class Survey:
    """From a walk, or from many references.

    turn_std_deg, shift_std_per_m: the deviations of θ and of 1/r that the calibration's own error
        gives a source at broadside, with their ``correlation``.
    misfit: the relative RMS error of a channel that is usual at the site, if it is a clear one.
    height_m: that above the floor, if one was fitted. Every fix then allows for a floor.
    points_m: the (x, y, z) of each column of the calibration's coupling, unless they are the
        array's own: its antennas as they were built, and then any that stand for their patterns.
    """

    turn_std_deg: float = 0.0
    shift_std_per_m: float = 0.0
    correlation: float = 0.0
    misfit: float = 0.0
    height_m: float | None = None
    points_m: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            if (value := getattr(self, name)) is not None or name != "height_m":
                object.__setattr__(self, name, real_number(f"the survey's {name}", value, *limits))
        if self.points_m is not None:
            object.__setattr__(self, "points_m", _points(self.points_m))

    def to_dict(self) -> dict[str, Any]:
        built = {"points_m": [*map(list, self.points_m)]} if self.points_m else {}
        return {name: getattr(self, name) for name in _LIMITS} | built

    @classmethod
    def from_dict(cls, values: object) -> Survey:
        if not isinstance(values, Mapping):
            raise NearfieldError("survey must be an object: calibrate again")
        given: dict[str, Any] = {name: values.get(name) for name in _LIMITS}
        return cls(**given, points_m=values.get("points_m"))

    def widened(self, array: Array, source: Posterior) -> Posterior:
        """With the calibration's own error."""
        turn, shift = math.radians(self.turn_std_deg), self.shift_std_per_m * array.wavelength_m
        if not array.is_line:
            # As ``per_radian``, in plain numbers, since a stream does this for every frame.
            angles = zip(source.place.tolist(), array.coordinates.cosines, strict=False)
            turns = [turn**2 * (max(1 - x * x, turn**2) if cosine else 1) for x, cosine in angles]
            return source.plus(np.diag([*turns, shift**2]))
        (u, v), both = source.place.tolist(), turn * shift * self.correlation
        slopes = np.array([[1, 0], [2 * u * v, 1]]) / [[1], [max(1 - u * u, 1e-6)]]
        return source.plus(slopes @ [[turn**2, both], [both, shift**2]] @ slopes.T)


def _points(given: Any) -> tuple[tuple[float, ...], ...]:
    try:
        points = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        points = np.empty(0)
    if points.shape[1:] != (3,) or len(points) > MAX_ELEMENTS or not np.isfinite(points).all():
        raise NearfieldError(
            f"the survey's points_m must be up to {MAX_ELEMENTS} rows of x, y, z: calibrate again"
        )
    return tuple(tuple(map(float, point)) for point in points)


NO_SURVEY = Survey()
