"""The first fit of a frame whose number of sources is in doubt."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..fit import status
from . import hypotheses
from .first_fit import FirstFit, FirstFitter
from .model_order import ModelOrder, Truncation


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

    def fitted(own: Truncation, history: Any = None) -> FirstFit:
        return fitter(own.covariance, order.snapshots, history, own.sources, False, observed)

    def demerit(own: Truncation) -> tuple[bool, bool, float]:
        """A room's late echoes count as sources too, but no fit of them all is any good."""
        sources = sorted(fitted(own).sources, key=lambda each: each.snr_db)[-most:]
        poor = own.sources > most and any(s.doubts & status.MISFIT for s in sources)
        spread = max((fitter.estimate(s).theta_std_deg for s in sources), default=math.inf)
        return order.mixes(own.sources), poor, spread

    room = max(hypotheses.most_counted(fitter.space.models[0]), most)
    options = order.truncations(most, room)
    best = min(options, key=demerit) if len(options) > 1 else options[0]
    first = fitted(best, history)
    sources = [each._replace(snr_db=each.snr_db + best.raised_db) for each in first.sources]
    # Only the raised noise can make a source weak here.
    drowned = any(each.doubts & status.NOISE for each in sources)
    uncounted = fitter.counting and order.sources > best.sources
    crowded = drowned or uncounted or order.mixes(best.sources)
    return first._replace(sources=sources), max(order.sources - most, 0), crowded
