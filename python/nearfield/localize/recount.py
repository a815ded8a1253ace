"""The first fit of a frame whose number of sources is in doubt."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..fit import constants, status
from .first_fit import FirstFit, FirstFitter
from .model_order import ModelOrder, Truncation

# The coherence between two fitted sources from which the stronger is placed better on its own.
_UNCORRELATED = 0.02


def recounted(
    fitter: FirstFitter,
    covariance: np.ndarray,
    snapshots: float,
    history: Any,
    bandwidth_hz: float,
    observed: bool,
) -> tuple[FirstFit, int, bool]:
    """The fit, how many sources are not reported, and whether those mix into the others."""
    array, most = fitter.space.array, fitter.most_sources
    x, width = array.positions_m / array.wavelength_m, bandwidth_hz / array.frequency_hz
    covariance = covariance / covariance.trace().real
    order = ModelOrder(covariance, snapshots, x, fitter.unevenness, width)

    def fitted(own: Truncation, history: Any, observed: bool) -> FirstFit:
        return fitter(own.covariance, order.snapshots, history, own.sources, False, observed)

    best = order.truncation(fitter.most_fitted)
    # Each source that is fitted leaves less room for coupling, and a room's late echoes count as
    # sources too. So the weak ones are fitted only if that tells them from the strongest.
    optional = best.sources > most and not order.mixes(most)
    if optional and (
        order.mixes(best.sources)
        or not _parts_them(fitted(best, None, True), order, best.sources, most)
    ):
        best = order.truncation(most)
    first = _restored(fitted(best, history, observed), best)
    # Only the raised noise can make a source weak here.
    drowned = any(each.doubts & status.NOISE for each in first.sources)
    uncounted = fitter.counting and order.sources > best.sources
    crowded = drowned or uncounted or order.mixes(best.sources)
    return first, max(order.sources - most, 0), crowded


def _parts_them(fit: FirstFit, order: ModelOrder, count: int, wanted: int) -> bool:
    """Whether it found ``count`` sources, and the ``wanted`` strongest uncorrelated with the rest.

    A fit asks only that each response lie in the signal subspace. A wrong model can meet that, with
    a small residual and narrow error bars, by mixing a weak source into a strong one.
    """
    if len(fit.sources) < count:
        return False
    by_power = np.argsort([-each.snr_db for each in fit.sources])
    coherence = order.coherence(np.vstack([fit.observations[k].response for k in by_power]))
    chance = constants.DECISIVE / order.snapshots
    return bool(coherence[:wanted, wanted:].max() < _UNCORRELATED + chance)


def _restored(fit: FirstFit, truncation: Truncation) -> FirstFit:
    """With the true noise in each SNR, and the pull of the sources left out in each error."""
    sources = []
    for each in fit.sources:
        # The fit's error bars allow for this much error in each direction, a misfit's included.
        allowed = truncation.variance + each.misfit / (len(truncation.covariance) - 1)
        widened = each.widened(math.sqrt(1 + truncation.pull / allowed))
        sources.append(widened._replace(snr_db=each.snr_db + truncation.raised_db))
    seen = [
        each._replace(weight=1 / (1 / each.weight + truncation.pull)) for each in fit.observations
    ]
    return fit._replace(sources=sources, observations=seen)
