"""The likelihood of a response in one frame, and its minima by Gauss-Newton.

A true response b lies in the signal subspace U. What is seen of it outside, Π b with
Π = I - U Uᴴ, is the eigenvectors' error: Gaussian, with the variance bᴴ S b in each direction,
where S = U diag(1/w) Uᴴ. The negative log likelihood, in nats, is therefore

    J = |Π b|² / (bᴴ S b)

This is weighted subspace fitting, a source at a time (M. Viberg and B. Ottersten, IEEE Trans. SP
39(5), 1991). Given a single weight, S = I / w serves as well, and stays finite far from the peak.
Then J = w Q, with the misfit Q = |Π b|² / |b|².

A misfit makes the residual's variance f times the noise's. Beyond a knee, the cost grows only as
log J. That is the likelihood with f left free, and it keeps the prior (m, P) in play while a fit is
still far off. The cost is

    min(J / f, knee) + knee · log(max(J / (f knee), 1)) + ½ (z - m)ᵀ P (z - m)

Shapes: K fits at once, D parameters of which n are free, M channels, N sources. The kernels do the
same in simd/refine.h for a place and a coupling, and in simd/frames.h for any response.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..model.response import Response
from . import constants


class Prior(NamedTuple):
    """Of the n parameters that are ``free``: (K, n) and (K, n, n). The others are held.

    ``variance`` is the (K,) f that is expected.
    """

    free: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, response: Response) -> Prior:
        """The blocks' own, for one frame with every parameter free."""
        precision = np.diag(~response.flat / response.std**2)
        return cls(np.arange(response.size), response.mean[None], precision[None], np.ones(1))

    def take(self, rows: np.ndarray) -> Prior:
        return Prior(self.free, *(field[rows] for field in self[1:]))

    def holding(self, indices: np.ndarray) -> Prior:
        kept = np.flatnonzero((self.free[:, None] != indices).all(axis=1))
        precision = self.precision[:, kept[:, None], kept]
        return Prior(self.free[kept], self.mean[:, kept], precision, self.variance)


class Fit(NamedTuple):
    """The likelihood at one point, or with a leading axis K at several."""

    parameters: np.ndarray
    cost: Any
    #: J, J / Q, and the prior's share of the cost.
    residual: Any
    weight: Any
    prior_cost: Any
    #: (n,) and (n, n): J's gradient, and its Gauss-Newton Hessian, the Fisher information.
    gradient: np.ndarray
    information: np.ndarray
    #: (M,): b and Π b.
    response: np.ndarray
    outside: np.ndarray

    def take(self, rows: Any) -> Fit:
        return Fit(*(field[rows] for field in self))

    @property
    def misfit(self) -> Any:
        """Q."""
        return power(self.outside) / power(self.response)


def residuals(
    b: np.ndarray, slopes: np.ndarray, vectors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Π b, and the real residuals r for which J = ½ |r|², after their Jacobian: (..., 2M, n + 1).

    ``vectors`` are (..., N, M), and ``weights`` (..., N) or (..., 1).
    """
    columns, dual = np.concatenate([slopes, b[..., None]], axis=-1), vectors.conj()
    inside = dual @ columns
    outside = columns - vectors.swapaxes(-1, -2) @ inside
    if weights.shape[-1] == 1:
        along = np.einsum("...m,...md->...d", b.conj() / weights, columns)
    else:
        along = np.einsum("...n,...nd->...d", inside[..., -1].conj() / weights, inside)
    variance = np.maximum(along[..., None, -1:].real, 1e-300)
    # A change along b alters only its gain, so that part is taken out of each slope.
    outside[..., :-1] -= outside[..., -1:] * along[..., None, :-1] / variance
    rows = np.concatenate([outside.real, outside.imag], axis=-2)
    return outside[..., -1].copy(), rows * np.sqrt(2 / variance)


class Likelihood:
    """Of K frames, with (K, N, M) ``vectors`` and (K, N) or (K, 1) ``weights``.

    For one source, a factor 1 - Q makes the Hessian ``exact`` at a minimum, and only there.
    """

    def __init__(
        self,
        response: Response,
        vectors: np.ndarray,
        weights: np.ndarray,
        prior: Prior,
        exact: bool = False,
    ) -> None:
        self.response, self.prior, self._exact = response, prior, exact
        self._vectors, self._weights = vectors, weights
        #: The complex numbers in Π b. Noise alone makes J this large on average.
        self.spare = vectors.shape[-1] - power(vectors).sum(axis=-1).round()
        self._knee = self.spare + constants.KNEE_MARGIN

    def __call__(self, parameters: np.ndarray, frames: np.ndarray) -> Fit:
        """At each row of ``parameters``, for the frame in that row of ``frames``."""
        prior, knee = self.prior.take(frames), self._knee[frames]
        b, slopes = self.response(parameters, prior.free)
        weights, alone = self._weights[frames], self._weights.shape[-1] == 1
        outside, rows = residuals(b, slopes, self._vectors[frames], weights)
        products = rows.swapaxes(1, 2) @ rows
        information, residual = products[:, :-1, :-1], products[:, -1, -1] / 2
        if alone and self._exact:
            information *= np.maximum(1 - power(outside) / power(b), 0.1)[:, None, None]
        deviation = parameters[:, prior.free] - prior.mean
        prior_cost = np.sum(deviation * times(prior.precision, deviation), axis=-1) / 2
        plain = residual / prior.variance
        cost = np.minimum(plain, knee) + knee * np.log(np.maximum(plain / knee, 1)) + prior_cost
        inside = np.abs(times(self._vectors[frames].conj(), b)) ** 2
        weight = weights[:, 0] if alone else power(b) / np.sum(inside / weights + 1e-300, axis=-1)
        costs = cost, residual, weight.copy(), prior_cost
        return Fit(parameters, *costs, products[:, -1, :-1], information, b, outside)

    def minimised(
        self, starts: np.ndarray, frames: np.ndarray, longest: np.ndarray | None = None
    ) -> Fit:
        """The minimum nearest each of the ``starts``, within the parameters' bounds.

        ``longest`` stands in for the response's longest steps. The linear parameters move first,
        alone. A step that does not lower the cost is tried again at a quarter of its length.
        """
        response, free = self.response, self.prior.free
        longest = response.step if longest is None else longest
        fit = self(np.clip(starts, response.low, response.high), frames)
        settling = np.where(response.linear, longest, 0)
        share, active = np.ones(len(starts)), np.arange(len(starts))
        for count in range(0 if settling[free].any() else 1, 5 * constants.MOST_STEPS):
            here, own = fit.take(active), frames[active]
            step, promise = self.step(here, own, None, longest if count else settling)
            parameters = here.parameters.copy()
            parameters[:, free] += step * share[active, None]
            tried = self(parameters, own)
            better = tried.cost < here.cost
            for field, values in zip(fit, tried, strict=True):
                field[active[better]] = values[better]
            if count:
                share[active] = np.minimum(share[active] * np.where(better, 2, 0.25), 1)
                active = active[(promise > constants.CONVERGED / 10) & (share[active] > 1e-4)]
            if not active.size:
                break
        parameters = fit.parameters.copy()
        place = parameters[:, response.place]
        place[:] = response.array.coordinates.folded(place)
        return fit if np.array_equal(parameters, fit.parameters) else self(parameters, frames)

    def step(
        self, fit: Fit, frames: np.ndarray, variance: np.ndarray | None, longest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton step at this f, or else the cost's own, and the nats it promises."""
        response, prior = self.response, self.prior.take(frames)
        free, z, size = prior.free, fit.parameters[:, prior.free], prior.free.size
        if variance is None:
            variance = np.maximum(prior.variance, fit.residual / self._knee[frames])
        least = np.maximum(response.low[free] - z, -longest[free])
        most = np.minimum(response.high[free] - z, longest[free])
        gradient = fit.gradient / variance[:, None] + times(prior.precision, z - prior.mean)
        hessian = fit.information / variance[:, None, None] + prior.precision
        hessian = hessian * (1 + 1e-12 * np.eye(size)) + np.diag(response.ridge[free])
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
        return step, np.abs(np.sum(step * (gradient + times(hessian, step) / 2), axis=-1))


def power(x: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(x) ** 2).sum(axis=-1))


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))
