"""How far a built array may be from its design, and simulated builds within that."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..errors import NearfieldError
from . import dipole
from .coupling import CouplingModel, Dipole, Known

_LOAD_OHM = 50.0
#: A wire's reactance grows by π Z₀ for each wavelength of its length. Z₀ = 120 (ln(L/2a) - 1), here
#: for a radius a of 0.002 wavelengths.
_OHM_PER_WAVELENGTH = math.pi * 120 * (math.log(0.47 / 0.004) - 1)


class Tolerances(NamedTuple):
    """Each antenna's own errors.

    place_m: the standard deviation of its place along each axis. A level array stays level.
    length_share: that of a dipole's length.
    reflection: the size of its load's reflection coefficient, whose phase may be any.
    """

    place_m: float = 0.0
    length_share: float = 0.0
    reflection: float = 0.0

    def __str__(self) -> str:
        parts = (
            f"places {1e3 * self.place_m:.3g} mm out",
            f"lengths {100 * self.length_share:.3g} % out",
            f"loads that reflect {self.reflection:.3g}",
        )
        return ", ".join(part for part, size in zip(parts, self, strict=True) if size)

    def built(self, model: CouplingModel, seed: int) -> CouplingModel:
        """One build of the model's array. Dipoles get the exact impedances of their new places."""
        array, rng = model.array, np.random.default_rng(seed)
        shifts_m = self.place_m * rng.standard_normal((array.antennas, 3))
        shifts_m[:, 2] *= array.points_m[:, 2].any()
        built = array.as_built(array.points_m + shifts_m)
        if not isinstance(model, Dipole):
            if self.length_share or self.reflection:
                raise NearfieldError(
                    f"lengths and loads are those of dipoles, and the coupling is {model.name}: "
                    "give the coupling dipole"
                )
            moved = copy.copy(model)
            moved.array = built
            return moved
        lengths = model.length * self.length_share * rng.standard_normal(array.antennas)
        reflections = self.reflection * np.exp(2j * np.pi * rng.random(array.antennas))
        ohms = _LOAD_OHM * 2 * reflections / (1 - reflections) + 1j * _OHM_PER_WAVELENGTH * lengths
        [alpha], resistance = model.draw(rng), dipole.mutual_impedance(0.0, model.length).real
        mutual = dipole.impedance_matrix(built.points, model.length)
        matrix = np.linalg.inv(np.diag(1 + alpha * ohms / resistance) + alpha * mutual)
        return Known(built, matrix).take_after(model)
