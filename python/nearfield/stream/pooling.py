"""Gives a hopper's track the place that its recent hops tell together.

In a room each hop has other echoes, and alone may not even tell the range. A filter of their fixes
then leans on the few that happen to fit well, while their covariances can be fused.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..dsp.covariance import Emission
from ..fit import status
from ..localize.fix import Estimate, Fix
from ..model.coordinates import turn_deg

#: From (F, M, M) covariances, their frequencies in hertz and their snapshots.
Fusion = Callable[[np.ndarray, np.ndarray, np.ndarray], Fix]

_MOST_HOPS, _MOST_TRACKS, _HOLD_S = 32, 64, 2.0
#: As a share of their frequency. Hops that span less all meet the same echoes.
_LEAST_SPAN = 0.005
#: From this many hops on, their place is believed even where the track is surer of its own.
_ENOUGH = 4
#: A track whose range is known to this share has little to gain.
_SURE = 0.03
#: The share of its signature that changes on one channel, beyond the noise, if a source has moved.
_MOVED = 0.005
_PLACE_KEYS = "theta_deg range_m range_std_m x_m y_m correlation".split()
_PLACE_KEYS += "elevation_deg elevation_std_deg z_m".split()


class _Hop(NamedTuple):
    fix: Fix
    signal: Emission
    signature: np.ndarray
    #: The share of the signature that is noise.
    error: float

    @classmethod
    def of(cls, fix: Fix, signal: Emission) -> _Hop:
        values, vectors = np.linalg.eigh(np.tensordot(signal.snapshots, signal.covariances, 1))
        error = len(values) * values[-2] / values[-1] / signal.snapshots.sum()
        return cls(fix, signal, vectors[:, -1], error)

    def moved_from(self, other: _Hop) -> bool:
        change = 1 - abs(np.vdot(self.signature, other.signature)) ** 2
        return bool(change > _MOVED + 4 * (self.error + other.error))

    @property
    def frequencies_hz(self) -> np.ndarray:
        return self.signal.offsets_hz + ((self.fix.frequency_hz or 0) - self.signal.offset_hz)


@dataclass
class _Pool:
    """The latest hop on each channel, and how many have come since they were ``fused``."""

    hops: list[_Hop] = field(default_factory=list)
    fused: Estimate | None = None
    news: int = 0


class Pooling:
    def __init__(self, fuse: Fusion, sample_rate_hz: float) -> None:
        self._fuse, self._hold = fuse, _HOLD_S * sample_rate_hz
        self._pools: dict[int, _Pool] = {}

    def pooled(self, tracked: Fix, fix: Fix, signal: Emission) -> Fix:
        """``tracked`` is what a Tracker has made of the signal's ``fix``."""
        if len(tracked.sources) != 1 or len(fix.sources) != 1 or signal.intruders:
            return tracked
        [track], [own] = tracked.sources, fix.sources
        pool = self._pools.pop(number := getattr(track, "track_id", 0), _Pool())
        if own.status == "channel_fault" or track.range_std_m < _SURE * track.range_m:
            return tracked
        self._pools[number] = pool = self._joined(pool, _Hop.of(fix, signal))
        if len(self._pools) > _MOST_TRACKS:
            del self._pools[next(iter(self._pools))]
        place = self._place(pool)
        if not place or (len(pool.hops) < _ENOUGH and place.range_std_m >= track.range_std_m):
            return tracked
        if abs(turn_deg(place.theta_deg, own.theta_deg)) > 3 * math.hypot(
            place.theta_std_deg, own.theta_std_deg
        ):
            return tracked
        track = replace(
            track,
            **{name: getattr(place, name) for name in _PLACE_KEYS},
            # The source may have moved by as much as the track cannot tell.
            theta_std_deg=max(place.theta_std_deg, track.theta_std_deg),
            status=status.of_track(own.status, own.has_range, place.has_range),
        )
        return replace(tracked, sources=[track])

    def _joined(self, pool: _Pool, hop: _Hop) -> _Pool:
        hops = [each for each in pool.hops if 0 <= hop.fix.sample - each.fix.sample < self._hold]
        if not hops or any(hop.moved_from(h) for h in hops if hop.fix.shares_channel(h.fix)):
            return _Pool([hop])
        others = [each for each in hops if not hop.fix.shares_channel(each.fix)]
        return _Pool([*others, hop][-_MOST_HOPS:], pool.fused, pool.news + 1)

    def _place(self, pool: _Pool) -> Estimate | None:
        """Fused anew once a quarter of the hops are new, since that costs many single fixes."""
        hertz = np.concatenate([each.frequencies_hz for each in pool.hops])
        if len(pool.hops) < 2 or np.ptp(hertz) < _LEAST_SPAN * hertz.mean():
            return None
        if 4 * pool.news >= len(pool.hops):
            covariances = np.concatenate([each.signal.covariances for each in pool.hops])
            snapshots = np.concatenate([each.signal.snapshots for each in pool.hops])
            sources = self._fuse(covariances, hertz, snapshots).sources
            pool.fused, pool.news = sources[0] if len(sources) == 1 else None, 0
        return pool.fused
