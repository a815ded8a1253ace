"""What a fit has found of each antenna, for the person who built the array."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fit.problem import Solution
from ..model import dipole
from ..model.array import PLACE_TOLERANCE
from ..model.coupling import Dipole

#: An antenna is named from so many deviations on, and its load from so many ohms: a VSWR of 1.3.
_SURE, _LEAST_OHM = 3.0, 15.0
#: What thin, upright dipoles get wrong against NEC2's: a share of each value, and at least so many
#: wavelengths or ohms.
_MODEL_SHARE, _MODEL_SHIFT, _MODEL_OHM = 0.08, 0.001, 1.5


class Antenna(NamedTuple):
    """How one differs from the design. What was not needed to explain the data is None.

    shift_m: (3,), from its place. ``shift_std_m`` is the deviation of that distance.
    mismatch_ohm: its own impedance and its load's together, less what is usual among the others.
    """

    shift_m: np.ndarray | None
    shift_std_m: float | None
    mismatch_ohm: complex | None
    mismatch_std_ohm: float | None

    def faults(self, wavelength_m: float) -> list[str]:
        """Those that are sure and large enough to mend, each to follow "antenna 3 is"."""
        found = []
        if self.shift_m is not None and (std_m := self.shift_std_m) is not None:
            shift_m = float(np.linalg.norm(self.shift_m))
            if shift_m > max(_SURE * std_m, PLACE_TOLERANCE * wavelength_m):
                found.append(f"{_plus_minus(1e3 * shift_m, 1e3 * std_m)} mm out from its place")
        ohms, std_ohm = abs(self.mismatch_ohm or 0), self.mismatch_std_ohm or 0
        if ohms > max(_SURE * std_ohm, _LEAST_OHM):
            found.append(f"mismatched, by {_plus_minus(ohms, std_ohm)} ohms")
        return found


def _plus_minus(value: float, std: float) -> str:
    digits = max(-math.floor(math.log10(max(std, value / 100))), 0)
    return f"{value:.{digits}f} +- {max(std, 10.0**-digits):.{digits}f}"


def antennas_of(fit: Solution) -> tuple[Antenna, ...]:
    """One for each antenna, or none if they were not fitted one by one."""
    at, nothing = fit.response.at, [(None, None)] * fit.response.array.antennas
    if "shifts" not in at and "loads" not in at:
        return ()
    shifts = _shifts(fit) if "shifts" in at else nothing
    loads = _loads(fit) if "loads" in at else nothing
    return tuple(Antenna(*shift, *load) for shift, load in zip(shifts, loads, strict=True))


def _shifts(fit: Solution) -> list[tuple[np.ndarray, float]]:
    """A shift or a turn of the whole array is no fault of an antenna, so that is taken out."""
    array, shifts, axes = fit.response.array, fit["shifts"], np.eye(3)
    count, size = array.antennas, shifts.size // array.antennas
    moves = np.r_[axes[:, None] + 0 * array.points, np.cross(axes[:, None], array.points)]
    own = _beside_usual(shifts, moves[..., :size].reshape(len(moves), -1).T, size)
    values, stds = _lengths(
        own @ shifts, own @ _covariance(fit, "shifts") @ own.T, _MODEL_SHIFT, size
    )
    values = np.pad(values, [(0, 0), (0, 3 - size)])
    return [(array.wavelength_m * values[m], array.wavelength_m * stds[m]) for m in range(count)]


def _loads(fit: Solution) -> list[tuple[complex, float]]:
    """From α_m = R_rad / (Z_self + Z_load)."""
    model, alphas = fit.response.model, fit["coupling"] + fit["loads"]
    assert isinstance(model, Dipole)
    ohms = float(dipole.mutual_impedance(0.0, model.length).real) / alphas
    slopes = np.zeros((alphas.size, 2, alphas.size + 1, 2))
    for m, slope in enumerate(-ohms / alphas):
        slopes[m, :, m] = slopes[m, :, -1] = [[slope.real, -slope.imag], [slope.imag, slope.real]]
    own = _beside_usual(ohms.view(float), np.tile(np.eye(2), (alphas.size, 1)), 2)
    whole = own @ slopes.reshape(len(own), -1)
    spread = whole @ _covariance(fit, "loads", "coupling") @ whole.T
    values, stds = _lengths(own @ ohms.view(float), spread, _MODEL_OHM, 2)
    return [(complex(*value), std) for value, std in zip(values, stds, strict=True)]


def _covariance(fit: Solution, *names: str) -> np.ndarray:
    at = fit.problem.shared.searchsorted(fit.response.indices(*names))
    return np.asarray(fit.marginal().covariance[at[:, None], at])


def _beside_usual(values: np.ndarray, common: np.ndarray, size: int) -> np.ndarray:
    """The matrix that takes the ``common`` columns out of ``size`` values for each antenna.

    It minimises the sum of their distances, as a median does, so one antenna's fault stays its own.
    """
    weights, least = np.ones(values.size), 0.05 * np.ptp(values) + 1e-12
    for _ in range(20):
        own = np.eye(values.size) - common @ np.linalg.pinv(common * weights[:, None]) * weights
        distances = np.linalg.norm((own @ values).reshape(-1, size), axis=1)
        weights = np.hypot(distances, least).repeat(size) ** -0.5
    return np.asarray(own)


def _lengths(
    values: np.ndarray, covariance: np.ndarray, least: float, size: int
) -> tuple[np.ndarray, list[float]]:
    """A row for each antenna, and the deviation of its length, with the model's own error."""
    rows = values.reshape(-1, size)
    lengths = np.linalg.norm(rows, axis=1)
    ways, blocks = rows / (lengths[:, None] + 1e-300), covariance.reshape(*rows.shape, *rows.shape)
    variances = np.einsum("mi,mimj,mj->m", ways, blocks, ways) + (_MODEL_SHARE * lengths) ** 2
    return rows, np.sqrt(variances + least**2).tolist()
