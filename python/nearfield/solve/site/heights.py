"""The floor's height has many local minima, so it is scanned for, on a few of the sightings."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from . import fitting, levels, tuning
from .fitting import Fits, Prior
from .sighting import Sighting
from .structure import Layout

#: Metal, and concrete below upright antennas and below lying ones.
_IMPEDANCES = (0.02, 0.4, 2.3)
#: Heights are tried that make the image's path up to this much shorter or longer, in these steps.
_SHORTER, _LONGER, _STEP = 8.0, 2.0, 1 / 6
#: Paths that differ by less lead to one minimum.
_APART = 0.3


def loose_fits(layout: Layout, sightings: Sighting, prior: Prior) -> Fits:
    """At the best of heights that span all that are possible."""
    low, high = layout.limits[1:3, layout.at["height"][0]]
    step = math.log(tuning.HEIGHT_STEP)
    heights = np.arange(min(low + step / 2, (low + high) / 2), high, step)[:, None]

    def fits(indices: np.ndarray, trials: np.ndarray) -> Fits:
        own = _held(layout, prior.take(indices), ["height"], trials, [step / math.sqrt(12)])
        return fitting.searched(layout, sightings.take(indices), own)

    every = np.arange(len(prior.mean))
    return fits(every, heights[_scores(layout, every.size, heights, fits).argmin()])


def level_fits(layout: Layout, sightings: Sighting, prior: Prior) -> list[Fits]:
    """At each of the best few heights that lie apart, since each turn of the image's phase has one.

    ``prior.start`` has a loose floor's fits. At a shallow angle their height can be far off.
    """
    at = layout.at["height"][0]
    middle, v = np.median(prior.start[:, [at, -1]], axis=0)
    r = 1 / max(v, 1 / layout.space.far)
    own, low, high = np.hypot(r, 2 * np.exp([middle, *layout.limits[1:3, at]]))
    low, high = max(own - _SHORTER, low), min(own + _LONGER, high)
    paths = np.linspace(low, high, math.ceil((high - low) / _STEP) + 3)
    heights = np.log((paths**2 - r**2) / 4) / 2
    trials = np.array([(height, impedance) for height in heights for impedance in _IMPEDANCES])
    stds = [(heights[-1] - heights[0]) / heights.size / 3, 0.05]

    def fits(indices: np.ndarray, trials: np.ndarray) -> Fits:
        own = _held(layout, prior.take(indices), ["height", "impedance"], trials, stds)
        own.start[:, layout.at["reflection"]] = 0
        return fitting.refined(layout, sightings.take(indices), own, own.start[:, None], 8)

    every = np.arange(len(prior.mean))
    scores, found = _scores(layout, every.size, trials, fits), list[Fits]()
    least, longer = scores.min(), paths.repeat(len(_IMPEDANCES))
    while len(found) < tuning.HEIGHTS_KEPT and scores.min() < least + 2 * tuning.DROPPED:
        best = scores.argmin()
        found.append(fits(every, trials[best]))
        scores[np.abs(longer - longer[best]) < _APART] = np.inf
    return found


def _held(
    layout: Layout, prior: Prior, names: list[str], values: np.ndarray, stds: list[float]
) -> Prior:
    at = [layout.at[name][0] for name in names]
    prior.mean[:, at] = prior.start[:, at] = values
    prior.precision[:, at, at] = 1 / np.square(stds)
    return prior


def _scores(
    layout: Layout, count: int, trials: np.ndarray, fits: Callable[[np.ndarray, np.ndarray], Fits]
) -> np.ndarray:
    some = np.unique(np.linspace(0, count - 1, int(tuning.HEIGHT_SIGHTINGS)).round().astype(int))
    tried = fits(np.tile(some, len(trials)), trials.repeat(some.size, axis=0))
    nats = tried.nats.min(axis=1)
    return levels.scores(nats.reshape(len(trials), some.size, -1), layout.site_charges)
