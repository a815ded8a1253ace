"""The antennas' coupling, b = C(c) a, for any of the models in model/coupling.py."""

from __future__ import annotations

import numpy as np

from ..coupling import CouplingModel
from ..jet import Jet, Values, chained, value_of
from .block import Parameter, ParameterBlock, Point


class Coupling(ParameterBlock):
    """C need not be analytic in c, so its slopes are along the real and imaginary parts apart."""

    kind, stage = "coupling", 2

    def __init__(self, model: CouplingModel) -> None:
        self.model, self.penalty, self.misfit_penalty = model, model.penalty, model.misfit_penalty
        prior = model.prior_mean, model.prior_std
        self.parameters = [
            Parameter.complex("coupling", *prior, shared=model.shared, learnt=model.learnt)
        ]

    def matrix(self, point: Point) -> np.ndarray:
        """C at a single point, as (antennas, antennas)."""
        return self.model.matrix(point["coupling"])

    def apply(self, waves: Values, point: Point) -> Values:
        model, c, a = self.model, point["coupling"], value_of(waves)
        matrices, slopes = model.matrices(value_of(c))
        b = a @ matrices.T if matrices.ndim == 2 else np.einsum("...ma,...a->...m", matrices, a)
        if not isinstance(c, Jet):
            return chained(b, (matrices, waves))
        by_parts = (
            np.tensordot(a, slopes.T, (-1, 0))
            if slopes.ndim == 3
            else np.einsum("...uma,...a->...mu", slopes, a)
        )
        parts = Jet(c.value, c.slopes.real), Jet(c.value, c.slopes.imag)
        by_real, by_imaginary = by_parts[..., ::2], by_parts[..., 1::2]
        return chained(b, (matrices, waves), (by_real, parts[0]), (by_imaginary, parts[1]))
