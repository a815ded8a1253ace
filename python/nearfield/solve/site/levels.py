"""The misfit that no structure explains: its size in a frame, and at a site.

A misfit σ is a relative RMS error in each of M channels. It makes the residual's variance
1 + σ² w / M times the noise's. σ is unknown, so a fit's evidence is worked out at each rung of a
ladder, half an octave apart. A site has a level ℓ on the same ladder, and its frames' levels
scatter about that with Student's tails, so that one odd frame does not move it.
"""

from __future__ import annotations

import functools
import math
import statistics

import numpy as np

from ...model.array import Array
from ..tuning import CLEAR_MISFIT, SLIGHT_MISFIT
from . import tuning

#: From what any model leaves of real antennas up to a response that is half echo.
_LOWEST = -19
MISFITS = 2.0 ** (np.arange(_LOWEST, -1) / 2)
RUNGS = np.arange(MISFITS.size)
#: From 0 for a misfit that any real array has, to 1 for a clear one.
CLARITY = np.interp(np.log(MISFITS), np.log([SLIGHT_MISFIT, CLEAR_MISFIT]), [0, 1])


def misfit(rung: float) -> float:
    return math.pow(2, (rung + _LOWEST) / 2)


def rung(size: float) -> int:
    """The rung nearest a misfit of this size."""
    return min(max(round(2 * math.log2(size + 1e-30)) - _LOWEST, 0), MISFITS.size - 1)


def variances(weights: np.ndarray, channels: int) -> np.ndarray:
    """(..., rungs): the residual's variance over the noise's."""
    return np.asarray(1 + weights[..., None] * MISFITS**2 / channels)


@functools.cache
def _priors(spread: float, clean: float) -> tuple[np.ndarray, np.ndarray]:
    scatter = (1 + ((RUNGS[:, None] - RUNGS) / (2 * spread)) ** 2 / 3) ** -2
    return (1 - clean) / RUNGS.size + clean * (RUNGS == 0), scatter / scatter.sum(1, keepdims=True)


def summed(nats: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log Σ prior · exp(-nats) over the last axis, and each term's share of that sum."""
    least = nats.min(axis=-1, keepdims=True)
    terms = np.exp(least - nats) * prior
    total = terms.sum(axis=-1, keepdims=True)
    return (least - np.log(total))[..., 0], terms / total


def scores(nats: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The ``Level.score`` of each of several sites, from (..., K, rungs)."""
    of_sites, scatter = _priors(tuning.LEVEL_SPREAD, tuning.CLEAN_SITES)
    return summed(_by_site(nats, scatter).sum(axis=-2) + charges, of_sites)[0]


def by_others(nats: np.ndarray, charges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (..., K, rungs): the score, and the probability of each of the site's rungs.

    Both have K + 1 rows: without each frame in turn, and last with all.
    """
    of_sites, scatter = _priors(tuning.LEVEL_SPREAD, tuning.CLEAN_SITES)
    each = _by_site(nats, scatter)
    without = np.concatenate([each, 0 * each[..., :1, :]], axis=-2)
    return summed(each.sum(axis=-2, keepdims=True) + charges - without, of_sites)


def expected(sites: np.ndarray) -> np.ndarray:
    """The probability of each rung for a frame, from that of each for its site."""
    return np.asarray(sites @ _priors(tuning.LEVEL_SPREAD, tuning.CLEAN_SITES)[1])


def _by_site(nats: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """From a frame's nats at each of its own rungs to those at each rung of its site."""
    least = nats.min(axis=-1, keepdims=True)
    return np.asarray(least - np.log(np.exp(least - nats) @ scatter.T))


class Level:
    """From each of K frames' negative log evidence at each rung, (K, rungs), and the site's own.

    ``score`` is that of all the frames. The other fields have K + 1 rows: what the other frames
    say of each frame, and last what all of them say of a new one.
    """

    def __init__(self, nats: np.ndarray, charges: np.ndarray) -> None:
        of_sites, scatter = _priors(tuning.LEVEL_SPREAD, tuning.CLEAN_SITES)
        totals, sites = by_others(nats, charges)
        self.score = float(totals[-1])
        #: The score without that frame.
        self.others = totals
        #: The probability of each rung.
        self.expected = expected(sites)
        #: The site's own rung: the median.
        self.usual = (sites.cumsum(axis=-1) < 0.5).sum(axis=-1)
        # A frame or two could be odd ones at a clean site, so they are also heard by themselves.
        shares = np.vstack([summed(nats, of_sites @ scatter)[1], sites[-1]])
        *own, site = (shares.cumsum(axis=-1) < tuning.EVIDENT).sum(axis=-1).tolist()
        #: The misfit is hardly lower than this rung. Below the noise, none can be ruled out.
        self.evident: int = max(site, statistics.median_low(own))
        if len(nats) == 1:
            self.usual[0] = 0


@functools.cache
def unknown(frames: int) -> Level:
    return Level(np.zeros((frames, RUNGS.size)), np.zeros(RUNGS.size))


def colour(responses: np.ndarray, array: Array) -> np.ndarray:
    """(2,): the power in the residual amplitudes' slope and curvature, over a white residual's.

    ``responses`` are (K, 2, M): b and Π b of fits with no echoes.

    Echoes from near the source's direction, and any echo on close elements, err smoothly along the
    array. The fit takes the phase's slope and curvature for the angle and the range, so it cannot
    see their errors. But an echo's phase is random, so the amplitude's are as large.
    """
    b, outside, x = responses[:, 0], responses[:, 1], array.positions_m
    errors, count = (outside * b.conj() / (np.abs(b) + 1e-30)).real, len(x)
    if x.ndim == 1:
        squares = (
            errors @ np.linalg.qr(np.vander(x / np.abs(x).max(), 3, increasing=True))[0][:, 1:]
        ) ** 2
    else:  # The mean over the directions of a slope, and over those of a curvature.
        slopes = _basis(x - x.mean(axis=0))
        curves = (x[:, None] * x[:, :, None]).reshape(count, 9)
        curves = _basis(curves - curves.mean(axis=0) - slopes @ slopes.T @ curves)
        squares = np.transpose([np.mean((errors @ each) ** 2, axis=1) for each in (slopes, curves)])
    white = np.sum(np.abs(outside) ** 2, axis=-1, keepdims=True) / (2 * count - 4)
    total = np.sum(squares / (white + 1e-300), axis=0) + tuning.PRIOR_COUNT * tuning.COLOUR * count
    return np.asarray(np.maximum(total / (len(b) + tuning.PRIOR_COUNT), 1))


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal, and of at least one column."""
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, sizes >= 1e-6 * sizes[0]])
