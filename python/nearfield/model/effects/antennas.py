"""Antennas as they are built: each a little out of its place, and with a load of its own.

With Z(p) the mutual impedances of dipoles at the points p, in radiation resistances,

    b = (I + Z(p + δ) diag(α + λ))⁻¹ a(p + δ)

δ_m is antenna m's shift, and α + λ_m = R_rad / (Z_self + Z_load) is its own α. A wire that is too
long or too short changes that as a load does. What a load does to its own channel alone is part of
that receiver's gain. Lengths are in wavelengths.
"""

from __future__ import annotations

import numpy as np

from .. import dipole
from ..array import Array
from ..coordinates import Dome
from ..coupling import Dipole
from ..jet import Values, chained, value_of
from .block import Parameter, ParameterBlock, Point
from .coupling import Coupling

#: First guesses of the deviations of δ along each axis, 4 mm at 868 MHz, and of λ, some 20 Ω.
SHIFT_STD, LOAD_STD = 0.012, 0.1
_STEP = 1e-4


class Shifts(ParameterBlock):
    """δ, which every path takes from ``Point.points``. A level array cannot tell it along z."""

    kind, stage = "shifts", 2
    misfit_penalty = 0.0

    def __init__(self, array: Array) -> None:
        zeros = np.zeros(
            array.antennas
            * (2 if array.layout_m.ndim == 1 or isinstance(array.coordinates, Dome) else 3)
        )
        self.parameters = [Parameter("shifts", zeros, SHIFT_STD, 0.05, shared=True, learnt=True)]

    def apply(self, waves: Values, point: Point) -> Values:
        return waves


class BuiltDipoles(Coupling):
    """The coupling of dipoles at ``Point.points``, and if they are ``mismatched``, with λ.

    log Z is all but linear in a distance, so it is taken to be, about the design's.
    """

    def __init__(self, model: Dipole, mismatched: bool) -> None:
        super().__init__(model)
        points, self._mismatched = model.array.points, mismatched
        if mismatched:
            loads = np.zeros(len(points))
            own = Parameter.complex("loads", loads, LOAD_STD, shared=True, learnt=True)
            self.parameters = [own, *self.parameters]
        self._impedance = model.impedance
        self._apart = aside, rise = _apart(points)

        def slope(by_aside: float, by_rise: float) -> np.ndarray:
            ends = ((aside + k * by_aside, model.length, rise + k * by_rise) for k in (1, -1))
            ratio = np.divide(*(dipole.mutual_impedance(*end) for end in ends))
            return np.asarray(np.log(ratio) / (2 * _STEP))

        #: (A, A) each: the slopes of log Z along those.
        self._slopes = slope(_STEP, 0), slope(0, _STEP)

    def matrix(self, point: Point) -> np.ndarray:
        return np.linalg.inv(np.eye(len(self._impedance)) + value_of(self._mutual(point)))

    def apply(self, waves: Values, point: Point) -> Values:
        """With N = Z diag(α + λ), b = C a has the differential C (da - dN b)."""
        mutual, size = self._mutual(point), len(self._impedance)
        matrix = np.linalg.inv(np.eye(size) + value_of(mutual))
        b, rows = np.einsum("...ma,...a->...m", matrix, value_of(waves)), point.array.channels
        change = waves - (mutual * b[..., None, :]) @ np.ones(size)
        return chained(b[..., rows], (matrix[..., rows, :], change))

    def _mutual(self, point: Point) -> Values:
        """N."""
        alpha = point["coupling"] + point["loads"] if self._mismatched else point["coupling"]
        aside, rise = _apart(point.points)
        growth = (aside - self._apart[0]) * self._slopes[0] + (
            rise - self._apart[1]
        ) * self._slopes[1]
        return self._impedance * np.exp(growth) * alpha[..., None, :]


def _apart(points: Values) -> tuple[Values, Values]:
    """(..., A, A) each: how far two antennas are apart sideways, and in height."""
    offsets = points[..., :, None, :] - points[..., None, :, :]
    return np.sqrt((offsets * offsets) @ np.array([1, 1, 0]) + _STEP**2), offsets[..., 2]
