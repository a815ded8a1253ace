"""The sources in a wide band on uncoupled elements, as of sound, each with its posterior.

They are added one by one. Each starts at the peaks of the steered power that the others leave
(steered.py), and all are then fitted together (band_fit.py). No frequency is located by itself, so
grating lobes do no harm. A room's reverberation has as many eigenvalues as there are channels, so
the sources are counted by what they explain.

Shapes are those of band_fit.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fit import constants, height, status
from ..fit.posterior import Mode, Posterior
from ..model.shapes import distances
from . import steered
from .band_fit import BandFit, Fit, projected
from .focusing import Subspaces
from .grids import Space

#: Under this agreement a peak is chance, or the array is not as it was described.
_AGREEMENT = 0.7
#: A source's least excess over diffuse sound, as a share of that or of what is left above it.
_DIRECT = 0.15
#: The least share of all the power that a further source explains: if it was asked for, and if not.
_FAINTEST, _COUNTED = 0.01, 0.1
#: If not, it also explains this share of what was left, or of what another one does.
_CLEAR = 0.5
#: Two signals are one from this squared coherence on. Reverberation gives two talkers up to 0.4.
_COHERENT = 0.6


class _Lobes(NamedTuple):
    """Fits whose last source is in different lobes, the best first; and as steered.Peaks."""

    fits: list[Fit]
    agreement: float


class Wideband:
    def __init__(self, space: Space, subspaces: Subspaces, ratios: np.ndarray) -> None:
        self._space, self._ratios, self._powers = space, ratios, subspaces.powers
        self._band = BandFit(space, subspaces, ratios)
        self._trust = subspaces.trust / subspaces.trust.sum()

    def sources(self, wanted: int, most: int) -> list[Posterior]:
        """The strongest first. The user has asked for as many as are ``wanted``."""
        lobes = self._lobes(self._band.empty())
        fit = lobes.fits[0]
        if self._is_diffuse(fit):
            return [self._posterior(lobes).doubted(status.MISFIT)]
        for count in range(1, most):
            if self._trust @ fit.missed < (_FAINTEST if count < wanted else _COUNTED):
                break
            more = self._lobes(fit)
            if not self._is_source(more, asked=count < wanted):
                break
            lobes, fit = more, more.fits[0]
        earlier = [self._lobes(self._band.without(fit, n)) for n in range(len(fit.places) - 1)]
        sources = [self._posterior(each) for each in (*earlier, lobes)]
        return [sources[n] for n in np.argsort(-self._explained(fit))]

    def _lobes(self, others: Fit) -> _Lobes:
        """Of one more source. It is sought with all channels equally loud."""
        scales = np.sqrt(self._trust)[:, None, None] / self._band.levels[:, None]
        peaks = steered.peaks(self._space, others.residuals * scales, self._ratios)
        fits = [self._band.joined(others, place) for place in peaks.places]
        weights = self._band.weights(fits[0])
        return _Lobes(sorted(fits, key=lambda fit: weights @ fit.missed), peaks.agreement)

    def _is_diffuse(self, fit: Fit) -> bool:
        """Whether one source explains hardly more than it would of sound from all around.

        That has the coherence sinc(2 d / λ) between elements d apart.
        """
        array, wave = self._space.array, fit.phases[..., 0] / self._space.array.elements
        spans = self._ratios[:, None, None] * distances(array.points[array.channels])
        diffuse = (
            self._trust @ np.einsum("fm,fmk,fk->f", wave.conj(), np.sinc(2 * spans), wave).real
        )
        excess = 1 - self._trust @ fit.missed - diffuse
        return bool(excess < _DIRECT * min(diffuse, 1 - diffuse))

    def _explained(self, fit: Fit) -> np.ndarray:
        """(N,): the share of the power that only that source explains, beyond any wave's share."""
        sources, channels = fit.levels.shape
        left = np.array([self._band.without(fit, n).missed for n in range(sources)])
        return np.asarray((left - fit.missed * (1 + 1 / (channels - sources))) @ self._trust)

    def _is_source(self, lobes: _Lobes, *, asked: bool) -> bool:
        """Whether the last one explains enough, with a wave and a signal of its own.

        Within a subband, one source passes for two with the same wave. An early echo, or what
        misplaced elements leave of a source, has the same signal.
        """
        fit = lobes.fits[0]
        *before, own = self._explained(fit)
        needed = _CLEAR * min(own + self._trust @ fit.missed, *before)
        if lobes.agreement < _AGREEMENT or own < (_FAINTEST if asked else max(needed, _COUNTED)):
            return False
        others, wave = np.split(fit.phases, [-1], axis=2)
        new = self._trust * np.mean(np.abs(projected(others, wave)[1]) ** 2, axis=(1, 2))
        signals = fit.amplitudes @ fit.amplitudes.conj().swapaxes(1, 2)
        shared = np.tensordot(new, np.abs(signals), 1)
        same = shared[-1, :-1] ** 2 > _COHERENT * shared[-1, -1] * shared.diagonal()[:-1]
        return bool(new.sum() > constants.INDEPENDENT and not same.any())

    def _posterior(self, lobes: _Lobes) -> Posterior:
        """Of the last source."""
        best = lobes.fits[0]
        weights = self._band.weights(best)
        held = [self._mode(fit, weights @ (fit.missed - best.missed)) for fit in lobes.fits]
        doubts = held[0][1] | status.MISFIT * (lobes.agreement < _AGREEMENT)
        powers = np.sum(np.abs(best.amplitudes) ** 2, axis=2) * np.sum(best.levels**2, axis=1)
        share = np.mean(powers[:, -1] / powers.sum(axis=1))
        snr = share * np.mean(self._powers * (1 - best.missed)) / best.levels.shape[1]
        misfit = max(float(self._trust @ (best.missed - self._band.noise)), 0)
        modes = [mode for mode, _ in held]
        return Posterior.of(self._space.coordinates, modes, 10 * math.log10(snr), doubts, misfit)

    def _mode(self, fit: Fit, behind: float) -> tuple[Mode, int]:
        """The last source, held to the height and the region; and the doubts that those raise."""
        coordinates, response = self._space.coordinates, self._space.responses[0]
        place = np.clip(coordinates.folded(fit.places[-1]), *coordinates.bounds(np.inf))
        held = height.held(response, place, self._band.covariance(fit))
        place, _, outside = height.in_region(response, held.place, held.covariance)
        doubts = status.NO_RANGE * (outside or not steered.tells_range(self._space))
        doubts |= status.MISFIT * bool(held.contradicted)
        return Mode(place, held.covariance, held.covariance[-1, -1], 0.0, max(behind, 0)), doubts
