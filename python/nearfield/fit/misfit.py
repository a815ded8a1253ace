"""The misfit that no response explains: its size in a frame, and at a site.

A misfit σ is a relative RMS error in each of M channels. It makes the residual's variance
f = 1 + σ² w / M times the noise's. σ is unknown, so a fit's evidence is worked out at each of L
levels, half an octave apart. A site has one of those levels too, and its frames' levels scatter
about that with Student's tails, so that one odd frame does not move it.
"""

from __future__ import annotations

import functools
import math
import statistics

import numpy as np

from ..model.array import Array
from ..model.response import Response
from . import constants
from .observations import Observations

#: From what any model leaves of real antennas up to a response that is all echo.
SIZES = 2.0 ** (np.arange(-19, 1) / 2)
LEVELS = np.arange(SIZES.size)


def size_of(level: float) -> float:
    return float(SIZES[0] * 2 ** (level / 2))


def level_of(size: float) -> int:
    """The level nearest a misfit of this size."""
    return min(max(round(2 * math.log2(size / SIZES[0] + 1e-30)), 0), SIZES.size - 1)


def variances(observations: Observations) -> np.ndarray:
    """(K, L): f."""
    return np.asarray(1 + (SIZES / observations.noise[:, None]) ** 2)


def clarity(size: np.ndarray | float) -> np.ndarray:
    """From 0 for a misfit that any real array has, to 1 for a clear one."""
    ends = np.log([constants.SLIGHT_MISFIT, constants.CLEAR_MISFIT])
    return np.interp(np.log(size + 1e-300), ends, [0, 1])


CLARITY = clarity(SIZES)


def overconfidence(array: Array) -> float:
    """The factor by which a clear misfit's nats are overstated, since it is taken to be white.

    A few echoes make most of it, so on a large array it has far fewer degrees than channels.
    """
    return math.sqrt(max(constants.COLOUR * array.elements, 1))


def charges(response: Response) -> np.ndarray:
    """(2, L): the nats against its blocks at each level, in each frame and once for the site."""
    blocks = response.blocks.values()
    own = sum(block.misfit_penalty for block in blocks if block.degrees[0])
    shared = sum(block.misfit_penalty for block in blocks) - own
    return np.array([[own], [shared]]) * CLARITY * overconfidence(response.array)


@functools.cache
def _priors(spread: float, clean: float) -> tuple[np.ndarray, np.ndarray]:
    """That of a site's level, and at each of those that of a frame's."""
    scatter = (1 + ((LEVELS[:, None] - LEVELS) / (2 * spread)) ** 2 / 3) ** -2
    sites = (1 - clean) / LEVELS.size + clean * (LEVELS == 0)
    return sites, scatter / scatter.sum(axis=1, keepdims=True)


def summed(nats: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log Σ prior · exp(-nats) over the last axis, and each term's share of that sum."""
    least = nats.min(axis=-1, keepdims=True)
    terms = np.exp(least - nats) * prior
    total = terms.sum(axis=-1, keepdims=True)
    return (least - np.log(total))[..., 0], terms / total


class SiteLevel:
    """From K frames' negative log evidence at each level, (..., K, L), and the site's ``charges``.

    ``spread`` is the octaves by which frames differ. Its arrays have K + 1 rows: what the other
    frames say of each, and last what all say of a new one.
    """

    def __init__(self, nats: np.ndarray, charges: np.ndarray, spread: float) -> None:
        sites, scatter = _priors(spread, constants.CLEAN_SITES)
        self._nats, self._alone = nats, sites @ scatter
        least = nats.min(axis=-1, keepdims=True)
        each = least - np.log(np.exp(least - nats) @ scatter.T)
        without = np.concatenate([each, 0 * each[..., :1, :]], axis=-2)
        #: The negative log evidence of those frames, and the probability of each level of the site.
        self.scores, self._sites = summed(
            each.sum(axis=-2, keepdims=True) + charges - without, sites
        )
        #: The probability of each level for the frame.
        self.expected = self._sites @ scatter

    @functools.cached_property
    def usual(self) -> np.ndarray:
        """The site's own level: the median. One of which nothing is known is taken as clean."""
        usual = (self._sites.cumsum(axis=-1) < 0.5).sum(axis=-1)
        usual[:-1] *= len(self._nats) > 1
        return np.asarray(usual)

    @functools.cached_property
    def evident(self) -> int:
        """The misfit is hardly lower than this level. Below the noise, none can be ruled out."""
        # A frame or two could be odd ones at a clean site, so they are also heard by themselves.
        shares = np.vstack([summed(self._nats, self._alone)[1], self._sites[-1]])
        *own, site = (shares.cumsum(axis=-1) < constants.EVIDENT).sum(axis=-1).tolist()
        return int(max(site, statistics.median_low(own)))
