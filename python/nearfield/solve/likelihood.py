"""Step 3: the likelihood of a response, and its minima by Gauss-Newton.

A true response b lies in the signal subspace U. What is seen of it outside, Π b with
Π = I - U Uᴴ, is the eigenvectors' error: Gaussian, with the variance bᴴ S b in each direction,
where S = U diag(1/w) Uᴴ. The negative log likelihood, in nats, is therefore

    J = Σ_f |Π_f b_f|² / (b_fᴴ S_f b_f)

This is weighted subspace fitting, a source at a time (M. Viberg and B. Ottersten, IEEE Trans. SP
39(5), 1991). For one source S = I / w serves as well, and stays finite far from the peak. Then
J = w Q, with the misfit Q = |Π b|² / |b|².

Beyond a knee, the cost grows only as log J. That is the likelihood with the residual's variance
left free, and it keeps the unknowns' prior in play while a fit is still far off. The cost is

    min(J, knee) + knee · log(max(J / knee, 1)) + Σ |c - mean|² / std²

Shapes: K fits at once, D real parameters, F frequencies, M channels, N sources.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from . import tuning

#: (K, D) parameters to b (K, F, M) and its slopes (K, D, F, M), as model.response.Response does.
Responder = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# Only a fit that crawls along a valley takes this many.
_MOST_STEPS = 200


@dataclass
class Fit:
    """The likelihood at one point, or with a leading axis K at several."""

    #: (D,): Re c₁, Im c₁, ..., and then the place.
    parameters: np.ndarray
    cost: Any
    #: J, the part of it that the channels' phases would mend, and the prior's share of the cost.
    residual: Any
    phase_residual: Any
    prior_cost: Any
    #: Q and J / Q, averaged over the frequencies.
    misfit: Any
    weight: Any
    #: (D,) and (D, D): J's gradient, and its Gauss-Newton Hessian, the Fisher information.
    gradient: np.ndarray
    information: np.ndarray
    #: (F, N): Uᴴ b, and (F,): |b|².
    projection: np.ndarray
    gain: np.ndarray

    def __getitem__(self, index: Any) -> Fit:
        return Fit(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: Any, other: Fit) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)


class Likelihood:
    """For (F, M, N) ``vectors`` with (F, N) ``weights``. The prior is of the complex unknowns."""

    def __init__(
        self,
        respond: Responder,
        vectors: np.ndarray,
        weights: np.ndarray,
        prior_mean: np.ndarray,
        prior_std: np.ndarray,
    ) -> None:
        self._respond, self._vectors, self._weights = respond, vectors, weights
        frequencies, self.channels, sources = vectors.shape
        #: The complex numbers in Π b. Noise alone makes J this large on average.
        self.spare = frequencies * (self.channels - sources)
        #: (2U,): the means of the real parameters before the place, and their precisions.
        self.prior_mean = np.ascontiguousarray(prior_mean, complex).view(float)
        self.prior_precision = np.repeat(2 / prior_std**2, 2)
        self._knee = self.spare + tuning.KNEE_MARGIN

    def __call__(self, parameters: np.ndarray) -> Fit:
        b, slopes = self._respond(parameters)
        vectors, weights = self._vectors, self._weights

        def inside(x: np.ndarray) -> np.ndarray:
            return np.asarray(np.einsum("fmn,...fm->...fn", vectors.conj(), x))

        def spanned(coefficients: np.ndarray) -> np.ndarray:
            return np.asarray(np.einsum("fmn,...fn->...fm", vectors, coefficients))

        projection, gain = inside(b), _power(b)
        outside, alone = b - spanned(projection), vectors.shape[-1] == 1
        s_b = b / weights if alone else spanned(projection / weights)
        variance = np.maximum(np.sum(b.conj() * s_b, axis=-1).real, 1e-300)
        misfit = _power(outside) / gain
        # A change along b alters only its gain, so that part is taken out of each slope.
        along = np.einsum("kfm,kdfm->kdf", s_b.conj(), slopes) / variance[:, None]
        slopes = slopes - along[..., None] * b[:, None]
        slopes = slopes - spanned(inside(slopes))
        # For one source, 1 - Q makes the Hessian exact at a minimum.
        exact = np.maximum(1 - misfit, 0.1) if alone else 1
        deviation = (parameters[:, : self.prior_mean.size] - self.prior_mean) ** 2
        prior_cost = deviation @ self.prior_precision / 2
        residual = np.sum(_power(outside) / variance, axis=-1)
        phases = (outside * b.conj()).imag ** 2 / (np.abs(b) ** 2 + 1e-30)
        knee = self._knee
        return Fit(
            parameters,
            np.minimum(residual, knee) + knee * np.log(np.maximum(residual / knee, 1)) + prior_cost,
            residual,
            np.minimum(np.sum(phases.sum(axis=-1) / variance, axis=-1), residual),
            prior_cost,
            misfit.mean(axis=-1),
            np.mean(gain / variance, axis=-1),
            2 * np.einsum("kdfm,kfm,kf->kd", slopes.conj(), outside, 1 / variance).real,
            2 * np.einsum("kdfm,kefm,kf->kde", slopes.conj(), slopes, exact / variance).real,
            projection,
            gain,
        )

    def minimised(
        self, starts: np.ndarray, longest: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Fit:
        """The minimum nearest each of (K, D) ``starts``, between ``low`` and ``high``.

        ``longest`` is each parameter's longest step; 0 holds it. The unknowns move first, alone.
        A step that does not lower the cost is tried again at a quarter of its length.
        """
        fit = self(np.clip(starts, low, high))
        settling = longest * (np.arange(len(longest)) < self.prior_mean.size)
        share, active = np.ones(len(starts)), np.arange(len(starts))
        for count in range(0 if settling.any() else 1, _MOST_STEPS):
            here, reach = fit[active], longest if count else settling
            room = (
                np.maximum(low - here.parameters, -reach),
                np.minimum(high - here.parameters, reach),
            )
            step, promise = self._step(here, *room)
            tried = self(here.parameters + step * share[active, None])
            better = tried.cost < here.cost
            fit[active[better]] = tried[better]
            if count:
                share[active] = np.where(
                    better, np.minimum(2 * share[active], 1), share[active] / 4
                )
                active = active[(promise > tuning.CONVERGED / 10) & (share[active] > 1e-4)]
            if not active.size:
                break
        return fit

    def _step(self, fit: Fit, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton step within these limits, and the nats that it promises."""
        count, size = self.prior_mean.size, fit.parameters.shape[-1]
        pull = np.minimum(self._knee / np.maximum(fit.residual, 1e-300), 1)  # ∂cost / ∂J
        gradient, hessian = pull[:, None] * fit.gradient, pull[:, None, None] * fit.information
        gradient[:, :count] += self.prior_precision * (fit.parameters[:, :count] - self.prior_mean)
        hessian += np.diag(np.pad(self.prior_precision, (0, size - count)) + 1e-9)
        hessian *= 1 + 1e-12 * np.eye(size)
        # The parameter that most oversteps is held at its limit, and the others are solved again.
        held, step = least == most, np.zeros_like(gradient)
        for _ in range(size + 1):
            system = np.where(held[..., None], np.eye(size), hessian)
            wish = np.linalg.solve(system, np.where(held, step, -gradient)[..., None])[..., 0]
            step = np.clip(wish, least, most)
            beyond = np.where(held, 0, np.abs(wish - step) / (most - least + 1e-300))
            if not beyond.any():
                break
            held |= (beyond == beyond.max(axis=-1, keepdims=True)) & (beyond > 0)
        curved = np.einsum("kd,kde,ke->k", step, hessian, step) / 2
        return step, np.abs(np.sum(gradient * step, axis=-1) + curved)


def _power(x: np.ndarray) -> np.ndarray:
    return np.asarray(np.sum(np.abs(x) ** 2, axis=-1))
