"""The least-squares fit of some sources to all the frequencies of a band, on uncoupled elements.

At frequency f, source n reaches channel m as A_mn = l_mn exp(-j 2π f path_m(place_n)). The levels l
are free, but common to all frequencies, so neither a receiver's gain nor a talker's directivity can
move a place. With Y_f the components of the covariance, scaled to unit power in all, the cost is

    J = Σ_f w_f ‖E_f‖²,    E_f = Y_f - A_f S_f,    S_f = A_f⁺ Y_f

and w_f is the inverse of a residual's variance, from noise and echoes. The places take Gauss-Newton
steps with S eliminated, so the Jacobian is (1 - A A⁺) ∂A S. The levels are nearly independent of
them and of each other, and each takes its own step.

Shapes: F frequencies, M channels, K components, N sources, P coordinates. ``ratios`` are f / f_ref.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..fit import constants
from ..model.jet import Jet
from .candidate import student
from .focusing import Subspaces
from .grids import Space
from .steered import paths, tells_range

_MOST_STEPS = 30
#: Echoes that the array cannot resolve pull alike at all frequencies. So they average out only as
#: over this many, or over the product of the bandwidth and a wave's time along the array.
_INDEPENDENT = 16
#: Where the array tells no range, the error bars allow for a source so many apertures away.
_DISTANT = 10


class Fit(NamedTuple):
    #: (N, P) and (N, M).
    places: np.ndarray
    levels: np.ndarray
    #: (F, M, N): A at unit levels.
    phases: np.ndarray
    #: S (F, N, K) and E (F, M, K).
    amplitudes: np.ndarray
    residuals: np.ndarray
    #: (F,): ‖E‖², the share of the power that it leaves.
    missed: np.ndarray


class BandFit:
    def __init__(self, space: Space, subspaces: Subspaces, ratios: np.ndarray) -> None:
        self._space, self._ratios, self._size = space, ratios, space.coordinates.size
        self._vectors, self._channels = subspaces.components(), space.array.elements
        self._repeats = max(len(ratios) / max(_INDEPENDENT, np.ptp(ratios) * space.aperture), 1)
        self._prior = space.responses[0].std ** -2.0
        if not tells_range(space):
            self._prior[-1] = (_DISTANT * space.aperture) ** 2
        #: (F,): the share of the power that noise alone leaves.
        self.noise = self._channels / subspaces.weights
        powers = np.sum(np.abs(self._vectors) ** 2, axis=2)
        #: (M,): the channels' own, from which each source's start.
        self.levels = np.sqrt(np.average(powers, 0, subspaces.trust)) + 1e-9

    def empty(self) -> Fit:
        return self._at(np.empty((0, self._size)), np.empty((0, self._channels)))

    def without(self, fit: Fit, source: int) -> Fit:
        """The others stay where they are."""
        return self._at(np.delete(fit.places, source, 0), np.delete(fit.levels, source, 0))

    def joined(self, others: Fit, place: np.ndarray) -> Fit:
        """The minimum that is nearest the ``others`` with one more source, which comes last."""
        fit = self._at(np.vstack([others.places, place]), np.vstack([others.levels, self.levels]))
        for _ in range(_MOST_STEPS):
            weights = self.weights(fit)
            covariance, gradients, level_step = self._linearised(fit, weights)
            step = (covariance @ gradients.sum(axis=0)).reshape(fit.places.shape)
            for share in 1, 1 / 4, 1 / 16:
                trial = self._at(fit.places + share * step, fit.levels + share * level_step)
                if (gain := weights @ (fit.missed - trial.missed)) > 0:
                    fit = trial
                    break
            if gain < constants.CONVERGED:
                break
        return fit

    def weights(self, fit: Fit) -> np.ndarray:
        """(F,): w. A frequency that happens to fit well is no surer than the usual one."""
        echoes = np.maximum(fit.missed / np.maximum(1 - fit.missed, 0.05) - self.noise, 0)
        echoes = np.maximum(echoes, np.median(echoes)) * self._repeats
        return np.asarray((self._channels - len(fit.places)) / (self.noise + echoes + 1e-9))

    def covariance(self, fit: Fit) -> np.ndarray:
        """(P, P), of the last source's place.

        A misplaced element errs alike at all frequencies. That shows in how far each channel by
        itself would move the place, which widens the covariance if it is more than chance.
        """
        covariance, gradients, _ = self._linearised(fit, self.weights(fit))
        own = slice(-self._size, None)
        moves, covariance = gradients @ covariance[:, own], covariance[own, own]
        spare = max(self._channels - 1 - self._size, 2)
        scatter = np.sum(moves @ np.linalg.inv(covariance) * moves) / self._size
        excess = scatter * self._channels / spare - 1
        return np.asarray(covariance * max(excess * student(spare), 1))

    def _at(self, places: np.ndarray, levels: np.ndarray) -> Fit:
        phases = np.exp(-2j * np.pi * self._ratios[:, None, None] * paths(self._space, places).T)
        amplitudes, residuals = projected(phases * levels.T, self._vectors)
        missed = np.sum(np.abs(residuals) ** 2, axis=(1, 2))
        return Fit(places, levels, phases, amplitudes, residuals, missed)

    def _linearised(self, fit: Fit, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The places' (NP, NP) covariance, each channel's (M, NP) -∇J, and the levels' step."""
        waves, size = fit.phases * fit.levels.T, self._size
        slopes = paths(self._space, Jet.variables(fit.places)).slopes.swapaxes(0, 1)
        turning = -2j * np.pi * self._ratios[:, None, None] * waves.repeat(size, 2)
        columns = projected(waves, turning * slopes.reshape(self._channels, -1))[1]
        weighted = 2 * weights[:, None, None] * _adjoint(fit.amplitudes)
        powers, pulls = (fit.amplitudes @ weighted).conj(), fit.residuals @ weighted
        products = _adjoint(columns) @ columns * powers.repeat(size, 1).repeat(size, 2)
        prior = np.diag(np.tile(self._prior, len(fit.places)))
        return (
            np.linalg.inv(products.real.sum(axis=0) + prior),
            (columns.conj() * pulls.repeat(size, 2)).real.sum(axis=0),
            ((fit.phases.conj() * pulls).sum(axis=0) / (powers.sum(axis=0).diagonal() + 1)).real.T,
        )


def projected(waves: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A⁺ Y and Y - A A⁺ Y, even at a frequency where two sources have the same wave."""
    gram = _adjoint(waves) @ waves
    along = np.linalg.inv(gram + 1e-9 * np.eye(gram.shape[-1])) @ (_adjoint(waves) @ vectors)
    return along, vectors - waves @ along


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
