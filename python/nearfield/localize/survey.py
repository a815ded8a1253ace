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
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..errors import NearfieldError, real_number
from ..fit.posterior import Posterior
from ..model.array import Array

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
    """

    turn_std_deg: float = 0.0
    shift_std_per_m: float = 0.0
    correlation: float = 0.0
    misfit: float = 0.0
    height_m: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            if value is not None or name != "height_m":
                number = real_number(f"the survey's {name}", value, *_LIMITS[name])
                object.__setattr__(self, name, number)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: object) -> Survey:
        if not isinstance(values, Mapping):
            raise NearfieldError("survey must be an object: calibrate again")
        given: dict[str, Any] = {name: values.get(name) for name in _LIMITS}
        return cls(**given)

    def widened(self, array: Array, source: Posterior) -> Posterior:
        """With the calibration's own error."""
        turn, shift = math.radians(self.turn_std_deg), self.shift_std_per_m * array.wavelength_m
        if not array.is_line:
            turns = turn * array.coordinates.per_radian(source.place, turn)
            return source.plus(np.diag(np.append(turns, shift) ** 2))
        (u, v), both = source.place.tolist(), turn * shift * self.correlation
        slopes = np.array([[1, 0], [2 * u * v, 1]]) / [[1], [max(1 - u * u, 1e-6)]]
        return source.plus(slopes @ [[turn**2, both], [both, shift**2]] @ slopes.T)


NO_SURVEY = Survey()
