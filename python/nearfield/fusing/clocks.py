"""Finds a station whose clock is off, from recorded bearings alone.

The other stations give each burst a posterior q(x). A bearing of the station, from any other time,
agrees with it by ln Σ q(x) L(x) nats. That is summed over the pairs with the same difference in
time. If the source moves, the sum peaks at the clock's offset.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .likelihood import Cells
from .matching import Burst
from .station import Station
from .walk import is_single, terms

#: How many bursts are used, and the least time from one to the next.
_BURSTS, _STEP_S = 300, 0.2
#: The least offset that is told.
_LEAST_S = 0.7
#: It takes this many bursts. Half must agree by so many nats, and by so many more than as given.
_LEAST_BURSTS, _AGREEING, _BETTER = 20, 1.0, 0.7


class ClockCheck:
    """Gathers the first bursts of one channel, and looks at them once.

    ``right`` then has the stations whose clocks it has confirmed.
    """

    def __init__(self, *, wanted: bool) -> None:
        self._wanted, self._bursts = wanted, list[Burst]()
        self.right: set[str] = set()

    def add(self, burst: Burst) -> bool:
        """Whether there are now enough."""
        if self._wanted and is_single(burst):
            # A station that shares no burst with the others has its own, between theirs.
            alike = (old for old in self._bursts[-4:] if _names(old) & _names(burst))
            repeats = any(burst.time - old.time < _STEP_S for old in alike)
            if not repeats and all(old.channel.matches(burst.channel) for old in self._bursts[:1]):
                self._bursts.append(burst)
        return len(self._bursts) >= _BURSTS

    def offset(self, stations: Collection[Station], cells: Cells) -> tuple[str, float] | None:
        """The station whose clock most clearly is off, and by how many seconds it is ahead."""
        bursts, self._bursts, self._wanted = self._bursts, [], False
        found = list(_offsets(bursts, stations, cells)) if bursts else []
        self.right |= {name for _, name, ahead_s in found if not ahead_s}
        return (
            max(each for each in found if each[2])[1:] if any(each[2] for each in found) else None
        )


def _names(burst: Burst) -> set[str]:
    return {bearing.station for bearing in burst.bearings}


def _offsets(
    bursts: Sequence[Burst], stations: Collection[Station], cells: Cells
) -> Iterator[tuple[float, str, float]]:
    """The mean nats, the name and the offset of each station for which the others tell one."""
    times = np.array([burst.time for burst in bursts])
    logs = [np.log(terms(cells, bursts, station)) for station in stations]
    total, counts = sum(logs), np.array([len(burst.bearings) for burst in bursts])
    for station, own in zip(stations, logs, strict=True):
        heard = np.array([station.name in _names(burst) for burst in bursts])
        placed = counts - heard > 1
        if min(heard.sum(), placed.sum()) < _LEAST_BURSTS:
            continue
        others = (total - own)[placed]
        others = cells.prior * np.exp(others - others.max(1, keepdims=True))
        nats = np.log(others @ np.exp(own[heard]).T / others.sum(1, keepdims=True)).ravel()
        ahead_s = (times[heard] - times[placed, None]).ravel()
        as_given = nats[np.abs(ahead_s) < _STEP_S / 2]
        order = np.argsort(ahead_s)
        ahead_s, running = ahead_s[order], np.r_[0, np.cumsum(nats[order])]
        ends = np.searchsorted(ahead_s, ahead_s + _STEP_S)
        first = int(np.argmax(running[ends] - running[:-1]))
        last = ends[first]
        mean, offset_s = nats[order[first:last]].mean(), float(np.median(ahead_s[first:last]))
        if 2 * (last - first) > min(heard.sum(), placed.sum()) and mean > _AGREEING:
            if abs(offset_s) < _LEAST_S:
                yield mean, station.name, 0.0
            elif mean > as_given.sum() / max(as_given.size, 1) + _BETTER:
                yield mean, station.name, offset_s
