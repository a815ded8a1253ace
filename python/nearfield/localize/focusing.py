"""One fix from covariances at several frequencies, by focusing them on one.

Each frequency's signal subspace is turned by the unitary T_f that takes the sources' wavefronts
there to those at the reference frequency (H. Hung and M. Kaveh, IEEE Trans. ASSP 36(8), 1988). The
weighted sum is located as one frame, and that is repeated from the places found. What belongs to
the direct path adds up, while an echo's phase changes with frequency, so it averages out, and with
it the residual that sets the error bars.

A path error is a phase error in proportion to f. So each frequency weighs in that proportion too,
and a fit moves a place κ = mean(f) / f_ref times as far as it should.

Shapes: F frequencies, M channels, N sources. ``ratios`` are f / f_ref.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fit import constants
from ..model import steering
from . import steered
from .first_fit import FirstFitter
from .grids import Space
from .subspace import LEAST_NOISE, LEAST_SIGNAL, is_correlated, standing_out

_STARTS, _MOST_ROUNDS = 8, 12
#: Radians at the array's ends, by which the last round may move a wavefront.
_SETTLED = 2e-3
#: A band wider than this share of its frequency is also searched for by its steered power.
_WIDE = 0.05


class Focused(NamedTuple):
    covariance: np.ndarray
    snapshots: float
    #: κ.
    gain: float
    #: The share of a frequency's power that lies outside the sum's subspace, beyond its noise.
    misfit: float


class Subspaces:
    """Those of (F, M, M) covariances that hold a signal, with the components that stand out."""

    def __init__(self, covariances: np.ndarray, snapshots: np.ndarray) -> None:
        pairs = zip(covariances, snapshots, strict=True)
        #: Which frequencies those are.
        self.kept = np.flatnonzero([is_correlated(each, count) for each, count in pairs])
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariances[self.kept]))
        self._snapshots = snapshots = snapshots[self.kept]
        pairs = zip(values, snapshots, strict=True)
        counts = np.array([standing_out(each, n, constants.UNEVEN_NOISE) for each, n in pairs], int)
        rest = np.arange(values.shape[-1]) >= counts[:, None]
        noise = np.maximum(
            np.sum(values * rest, axis=1) / rest.sum(axis=1), LEAST_NOISE * values[:, 0]
        )
        #: (F, M): each component's power over the noise, or 0; and (F, M, M) its direction.
        self._signals = np.maximum(values / noise[:, None] - 1, LEAST_SIGNAL) * ~rest
        self._vectors = vectors
        #: (F,): that of them all.
        self.powers, strongest = self._signals.sum(axis=1), self._signals[:, 0]
        #: (F,): w of localize/subspace.py.
        self.weights = snapshots * strongest**2 / (strongest + 1)
        #: (F,): the same, capped where echoes count for more than noise.
        self.trust = np.minimum(self.weights, 10 * covariances.shape[-1])

    def count(self, share: float) -> int:
        """How many components usually have over this share of the strongest's power."""
        return int(np.median(np.sum(self._signals > share * self._signals[:, :1], axis=1)))

    def components(self) -> np.ndarray:
        """(F, M, K): each one's direction, times the root of its share of their power."""
        shares = (self._signals / self.powers[:, None])[:, None]
        return np.asarray((self._vectors * np.sqrt(shares))[..., shares.any(axis=(0, 1))])

    def alone(self, row: int, sources: int) -> tuple[np.ndarray, float]:
        """One frequency's covariance and snapshots, with unit noise and only so many components."""
        vectors = self._vectors[row, :, :sources]
        signal = vectors * self._signals[row, :sources] @ vectors.conj().T
        return signal + np.eye(len(vectors)), float(self._snapshots[row])

    def matches(self, waves: np.ndarray) -> np.ndarray:
        """(F,): the share of the signals' power in the span of (F, M, N) wavefronts."""
        inside = np.abs(np.linalg.qr(waves)[0].conj().swapaxes(1, 2) @ self._vectors) ** 2
        return np.sum(inside.sum(axis=1) * self._signals, axis=1) / self._signals.sum(axis=1)

    def focused(self, turns: np.ndarray, ratios: np.ndarray, sources: int) -> Focused:
        """The sum after the (F, M, M) ``turns``.

        A frequency counts by its noise and by how far it lies from the others, which is its echoes.
        """
        vectors, channels = turns @ self._vectors[..., :sources], turns.shape[-1]
        shares = self._signals[:, :sources] / self._signals[:, :sources].sum(axis=1, keepdims=True)
        parts = vectors * shares[:, None] @ vectors.conj().swapaxes(1, 2)
        noise, scatter = channels / self.weights, np.zeros(len(parts))
        for _ in range(3):
            weights = ratios / (noise + np.maximum(scatter, np.median(scatter)) + _SETTLED**2)
            weights /= weights.sum()
            values, directions = np.linalg.eigh(np.tensordot(weights, parts, 1))
            values, directions = values[-sources:], directions[:, -sources:]
            inside = np.einsum("mn,fmk,kn->f", directions.conj(), parts, directions).real
            scatter = np.maximum((1 - inside) / np.maximum(inside, 0.05) - noise, 0)
        signal = float(weights @ self._signals[:, :sources].sum(axis=1))
        strongest = signal * values[-1] / values.sum()
        snapshots = (strongest + 1) / strongest**2 / np.sum(weights**2 / self.weights)
        covariance = directions * (signal * values / values.sum()) @ directions.conj().T
        misfit = float(np.average(scatter / (1 + scatter), weights=self.trust))
        gain = float(weights @ ratios)
        return Focused(covariance + np.eye(channels), max(snapshots, 1.0), gain, misfit)


def focus(fitter: FirstFitter, subspaces: Subspaces, ratios: np.ndarray, sources: int) -> Focused:
    """``Subspaces.focused``, at the places to which it leads. ``fitter`` is at the reference."""
    space, array, coordinates = fitter.space, fitter.space.array, fitter.space.coordinates
    points, size = array.points[array.channels], coordinates.size
    reach = np.linalg.norm(points, axis=1).max()

    def fit(covariance: np.ndarray, snapshots: float) -> np.ndarray:
        """(N, P) or fewer, the strongest first."""
        found = fitter(covariance, snapshots, sources=sources).sources
        return np.reshape([s.place for s in sorted(found, key=lambda s: -s.snr_db)], (-1, size))

    trust = subspaces.trust
    rows = np.unique(
        trust.cumsum().searchsorted(trust.sum() * (np.arange(_STARTS) + 0.5) / _STARTS)
    )
    starts = []
    for row in rows.tolist():
        found = fit(*subspaces.alone(row, sources))
        if len(found):
            starts += _aliases(found, ratios[row], array.gaps.min()) if size == 2 else [found]
    if size > 2 and np.ptp(ratios) > _WIDE * ratios.mean():
        # Far from the reference, a fit in three dimensions tells too little of the true place.
        vectors = subspaces.components() * np.sqrt(trust)[:, None, None]
        starts += [steered.peaks(space, vectors, ratios).places[:1]] * (sources == 1 or not starts)
    places = max(
        starts or [np.zeros((1, size))],
        key=lambda p: trust @ subspaces.matches(_waves(space, ratios, p)),
    )
    for _ in range(_MOST_ROUNDS):
        result = covariance, snapshots, gain, _ = subspaces.focused(
            turns(space, ratios, places), ratios, sources
        )
        found = fit(covariance, snapshots)
        if not len(found):
            break
        if found.shape != places.shape:
            places = found
            continue
        steps = coordinates.difference(found[:, None], places)
        step = (
            steps[np.arange(len(found)), np.abs(steps[..., :-1]).sum(axis=-1).argmin(axis=1)] / gain
        )
        places = np.clip(found + step * (1 - gain), *coordinates.bounds(np.inf))
        if (
            np.abs(step) @ ([2 * np.pi * reach] * (size - 1) + [np.pi * reach**2])
        ).max() < _SETTLED:
            break
    return result


def turns(space: Space, ratios: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(F, M, M): T_f, for sources at (N, P) places."""
    own, wanted = _waves(space, ratios, places), _waves(space, np.ones(1), places)
    first = (wanted / own)[..., 0]
    delays = np.asarray(first[..., None] * np.eye(first.shape[-1]))
    if len(places) == 1:
        return delays
    # Beside the sources' span, it keeps as near as it can to the first one's delays.
    left, _, right = np.linalg.svd(wanted @ own.conj().swapaxes(1, 2) + 1e-3 * delays)
    return np.asarray(left @ right)


def _waves(space: Space, ratios: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(F, M, N)."""
    points = space.array.points[space.array.channels]
    along = space.coordinates.direction(places[:, :-1]) @ points.T
    a = steering.wave(points, along, places[:, -1:], ratios[:, None, None])[0]
    return np.asarray(a.swapaxes(1, 2))


def _aliases(places: np.ndarray, ratio: float, gap: float) -> list[np.ndarray]:
    """Where sources may be that seem to be at ``places``, if they are at ``ratio`` times f_ref."""
    (u, v), results = places.T, []
    most = math.ceil(ratio * gap) if len(places) == 1 else 0
    for lobe in range(-most, most + 1):
        if (np.abs(own := (u + lobe / gap) / ratio) <= 1).all():
            curvature = v * (1 - u * u) / ratio
            results.append(np.c_[own, curvature / np.maximum(1 - own * own, 0.05)])
    return results
