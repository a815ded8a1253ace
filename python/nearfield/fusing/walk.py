"""The bursts that are kept, to find the stations' headings and clocks from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .likelihood import Cells
from .matching import Burst
from .station import Station

_MOST_BURSTS, _SAME_DEG = 2000, 3


class Walk:
    """The latest bursts of single sources. One that repeats another's bearings takes its place, so
    a source that stands still for an hour does not push the walk out.
    """

    def __init__(self) -> None:
        self._bursts: dict[tuple[tuple[str, float], ...], Burst] = {}

    def add(self, burst: Burst) -> None:
        if is_single(burst):
            key = tuple((each.station, each.theta_deg // _SAME_DEG) for each in burst.bearings)
            self._bursts.pop(key, None)
            self._bursts[key] = burst
            if len(self._bursts) > _MOST_BURSTS:
                del self._bursts[next(iter(self._bursts))]

    @property
    def bursts(self) -> list[Burst]:
        return list(self._bursts.values())


def is_single(burst: Burst) -> bool:
    """Whether all its bearings should be of one source."""
    return len({each.station for each in burst.bearings if not each.partial}) == len(burst.bearings)


def terms(cells: Cells, bursts: Sequence[Burst], station: Station) -> np.ndarray:
    """(bursts, cells): one station's likelihood L, which is 1 where it heard nothing."""
    own = {
        k: b for k, burst in enumerate(bursts) for b in burst.bearings if b.station == station.name
    }
    result = np.ones((len(bursts), cells.places.size), np.float32)
    if own:
        result[list(own)] = cells.each_alone(list(own.values()), station)
    return result
