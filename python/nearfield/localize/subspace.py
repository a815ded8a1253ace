"""Step 1: how many sources a covariance holds, the subspace that they span, and how sure that is.

With L snapshots, noise power σ² and a signal eigenvalue λ = s + σ², the error of its eigenvector
along any one noise direction has the variance 1/w, where

    w = L s² / (λ σ²)

(M. Kaveh and A. Barabell, IEEE Trans. ASSP 34(2), 1986). The likelihood is built on these weights.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..fit import constants

# Limits of arithmetic: the share of the largest eigenvalue that may be single precision's
# rounding, the least noise and signal, and the largest weight that keeps w Q clear of rounding.
_ROUNDING, LEAST_NOISE, LEAST_SIGNAL, _MOST_WEIGHT = 1e-6, 1e-10, 1e-3, 1e12


@dataclass(frozen=True)
class Subspace:
    """For M channels and N sources."""

    #: (N, M), orthonormal, the strongest first.
    vectors: np.ndarray
    #: (N,): each eigenvalue less the noise, over the noise; and its w.
    signals: np.ndarray
    weights: np.ndarray
    #: Whether the channels are correlated beyond chance.
    detected: bool
    #: The power of a source beyond those allowed, over that of the weakest kept.
    excess: float

    @property
    def sources(self) -> int:
        return len(self.vectors)


def signal_subspace(
    covariance: np.ndarray, snapshots: float, fewest: int, most: int, unevenness: float
) -> Subspace | None:
    """From ``fewest`` to ``most`` sources, or None for no source.

    ``unevenness`` is the noisiest channel over the others, as far as that is known.
    """
    detected = is_correlated(covariance, snapshots)
    if not (detected or fewest):
        return None
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    clear = [
        k
        for k in range(1, min(most + 2, values.size))
        if k <= max(fewest, 1)
        or _stands_out(values, k, snapshots, constants.UNEVEN_NOISE * unevenness)
    ]
    sources, excess = min(clear[-1], most), 0.0
    if clear[-1] > most:
        above = values - _noise(values, most + 1, snapshots)
        excess = above[most] / above[most - 1]
    noise = _noise(values, sources if sources in clear else most + 1, snapshots)
    signals = np.maximum(values[:sources] / max(noise, LEAST_NOISE * values[0]) - 1, LEAST_SIGNAL)
    weights = np.minimum(snapshots * signals**2 / (signals + 1), _MOST_WEIGHT)
    return Subspace(vectors.T[:sources].copy(), signals, weights, detected, excess)


def is_correlated(covariance: np.ndarray, snapshots: float) -> bool:
    """In noise of any powers, -(L - 1) log(1 - |ρ|²) is a unit exponential for each pair.

    Their sum is held against a gamma quantile, by Wilson and Hilferty's cube root.
    """
    (rows, columns), powers = np.triu_indices(len(covariance), 1), covariance.diagonal().real
    both, pairs = powers[rows] * powers[columns], rows.size
    coherence = np.abs(covariance[rows, columns]) ** 2 / np.where(both > 0, both, np.inf)
    total = -max(snapshots - 1, 1) * np.log(np.maximum(1 - coherence, 1e-300)).sum()
    root = 1 - 1 / (9 * pairs) + constants.DETECTION_SIGMAS / math.sqrt(9 * pairs)
    return bool(total >= pairs * root**3)


def _noise(values: np.ndarray, sources: int, snapshots: float) -> float:
    """The mean of the other eigenvalues. Fitting k components takes k snapshots out of it."""
    return float(values[sources:].mean() * snapshots / max(snapshots - sources, 1))


def standing_out(values: np.ndarray, snapshots: float, unevenness: float) -> int:
    """How many of (M,) eigenvalues, the largest first, are sources' in noise this uneven."""
    doubtful = map(int, np.flatnonzero(values[:-1] > unevenness * values[-1])[::-1])
    stand = (k + 1 for k in doubtful if _stands_out(values, k + 1, snapshots, unevenness))
    return next(stand, 1)


def _stands_out(values: np.ndarray, k: int, snapshots: float, unevenness: float) -> bool:
    """Whether the k-th eigenvalue is more than the weaker ones' noise gives.

    The largest of n noise eigenvalues lies near (1 + sqrt(n / L))² σ², with Tracy and Widom's
    spread about that (I. Johnstone, Annals of Statistics 29(2), 2001).
    """
    n, root = values.size - k + 1, math.sqrt(snapshots)
    edge = 1 + math.sqrt(n) / root
    spread = edge * np.cbrt(1 / root + 1 / math.sqrt(n)) / root
    noisiest = unevenness * _noise(values, k, snapshots)
    least = max(noisiest * (edge**2 + constants.EDGE_QUANTILE * spread), _ROUNDING * values[0])
    return 2 * k <= snapshots and bool(values[k - 1] > least)
