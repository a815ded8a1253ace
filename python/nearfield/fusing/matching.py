"""Which reports are of the same moment and channel, and when no more of them will come."""

from __future__ import annotations

import bisect
import itertools
import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .report import Bearing, Channel, Report

#: The reports of one burst lie within this time, by the stations' clocks.
#: A longer frame is its own window, since the stations cut an unbroken signal at different times.
WINDOW_S = 0.1
#: No two bursts on a channel begin closer than this, since the clocks could not tell them apart.
_SHORTEST_S = 0.04
#: How far a station's reports may be out of order, or behind the other stations'.
PATIENCE_S = 1.5
#: The longest delay of a station's link is remembered for one to two such periods.
_PERIOD_S = 2.0
#: For how long a channel counts as shared after two sources were on it.
_CROWDED_S = 5.0
#: For how long a station's last delay has a say in which one is usual.
_RECENT_S = 120.0
#: Bearings further apart than this are two, however wide their error bars.
_APART_DEG = 20
_MOST_WAITING, _MOST_BEARINGS = 50_000, 6


class Burst(NamedTuple):
    """The distinct bearings of all stations. If ``crowded``, several sources use this channel."""

    time: float
    channel: Channel
    bearings: list[Bearing]
    crowded: bool = False


@dataclass
class _Link:
    """``delay_s`` is from a report's time to its arrival.

    ``peaks_s`` are its greatest values before and since the arrival at ``renewed``.
    """

    time: float = -math.inf
    passed: float = -math.inf
    arrival: float = -math.inf
    delay_s: float = math.nan
    peaks_s: tuple[float, float] = (-math.inf, -math.inf)
    renewed: float = -math.inf

    def note_delay(self) -> None:
        before, since = (min(peak, self.delay_s + PATIENCE_S) for peak in self.peaks_s)
        if self.arrival > self.renewed + _PERIOD_S:
            before, since, self.renewed = since, -math.inf, self.arrival
        self.peaks_s = before, max(since, self.delay_s)


class Matching:
    """Reports in, bursts out.

    Recorded reports wait until every station has passed them. Live ones have a time of arrival.
    They wait for a station only until it has reported, or for as long as it has lately taken.
    """

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}
        self._waiting: list[tuple[float, float, Report]] = []
        self._closed: deque[tuple[float, float, Channel]] = deque(maxlen=256)
        self._crowded: deque[tuple[float, Channel]] = deque(maxlen=64)

    def expect(self, stations: Iterable[str]) -> None:
        self._links = {name: self._links.get(name) or _Link() for name in stations}
        self._waiting = [each for each in self._waiting if each[2].station in self._links]

    def lateness_s(self, report: Report, arrival: float) -> float:
        """By how much a live report's delay exceeds the stations' usual one.

        Of two middle values, that nearer to 0 is usual: our own clock has the casting vote.
        """
        link = self._links[report.station]
        link.arrival, link.delay_s = arrival, arrival - report.time
        heard = sorted(k.delay_s for k in self._links.values() if arrival - k.arrival < _RECENT_S)
        usual = min(heard[(len(heard) - 1) // 2], heard[len(heard) // 2], key=abs)
        return link.delay_s - usual

    def stop_awaiting(self, station: str) -> None:
        """Until it is heard again."""
        self._links[station].peaks_s = -math.inf, -math.inf

    def disregard(self, station: str) -> None:
        """Also drop what it has sent."""
        self.stop_awaiting(station)
        self._waiting = [each for each in self._waiting if each[2].station != station]

    def add(self, report: Report, arrival: float | None) -> bool:
        """False if its burst has been given out already."""
        link, time = self._links[report.station], report.time
        if arrival is not None:
            link.note_delay()
        link.passed, link.time = min(link.time, time), time  # One wild time moves nothing.
        if not report.bearings:
            return True
        for first, last, channel in reversed(self._closed):
            if time > last + WINDOW_S:
                break
            if first - _SHORTEST_S < time <= last and channel.matches(report.channel):
                return False
        bisect.insort(self._waiting, (time, arrival or 0.0, report), key=_time)
        return True

    def ready(self, now: float | None) -> Iterator[Burst]:
        """The bursts that are complete at ``now`` on the arrivals' clock, or else in recordings."""
        while self._waiting:
            if len(self._waiting) < _MOST_WAITING and not self._is_complete(now):
                return
            yield self._close()

    def _is_complete(self, now: float | None) -> bool:
        time, arrival, first = self._waiting[0]
        if now is None:
            return all(link.passed > time + PATIENCE_S for link in self._links.values())
        if now < arrival + WINDOW_S or now > arrival + 2 * PATIENCE_S:
            return now >= arrival + WINDOW_S
        end = _end_of_window(first)
        awaited = {name for name, link in self._links.items() if now < end + max(link.peaks_s)}
        return not awaited or awaited <= {self._waiting[at][2].station for at in self._window()}

    def _window(self) -> list[int]:
        first = self._waiting[0][2]
        end = bisect.bisect(self._waiting, _end_of_window(first), key=_time)
        matches, waiting = first.channel.matches, enumerate(self._waiting[:end])
        return [at for at, (_, _, report) in waiting if matches(report.channel)]

    def _close(self) -> Burst:
        """The first report, with those in its window.

        Once a station reports again, or any does after the window, the next burst has begun. It did
        so at the longest pause before that.
        """
        window, (start, _, first) = self._window(), self._waiting[0]
        later = range(window[-1] + 1, min(window[-1] + 16, len(self._waiting)))
        after = [at for at in later if first.channel.matches(self._waiting[at][2].channel)][:1]
        times, heard, count = [], set(), len(window)
        end = _end_of_window(first)
        soonest = min(start + max(_SHORTEST_S, 0.99 * first.duration_s), end)
        for time, _, report in (self._waiting[at] for at in window + after):
            times.append(time)
            if time > (soonest if report.station in heard else end):
                pauses = [(b - a) * (b > soonest) for a, b in itertools.pairwise(times)]
                count = pauses.index(max(pauses)) + 1
                break
            heard.add(report.station)
        reports = [self._waiting.pop(at)[2] for at in reversed(window[:count])][::-1]

        channels = [report.channel for report in reports]
        tuned = next((each for each in channels if each.frequency_hz is not None), first.channel)
        channel = tuned._replace(name=next((each.name for each in channels if each.name), None))
        self._closed.append((start, times[count - 1], channel))
        by_station: dict[str, list[Report]] = {name: [] for name in self._links}
        for report in reports:
            by_station[report.station].append(report)
        distinct = [_distinct(own) for own in by_station.values() if own]
        if (
            any(report.is_crowded for report in reports)
            or sum(len(own) > 1 for own in distinct) > 1
        ):
            self._crowded.append((start, channel))
        crowded = any(abs(start - t) < _CROWDED_S and c.matches(channel) for t, c in self._crowded)
        bearings = [bearing for own in distinct for bearing in own]
        return Burst(statistics.median(times[:count]), channel, bearings, crowded)


def _end_of_window(first: Report) -> float:
    return first.time + min(max(first.duration_s, WINDOW_S), PATIENCE_S)


def _time(waiting: tuple[float, float, Report]) -> float:
    return waiting[0]


def _distinct(reports: list[Report]) -> list[Bearing]:
    """One station's bearings. Those that several of its fixes repeat are averaged.

    They keep the error bar of the sharpest, since an echo's error does not average out. One that
    only a few of the fixes have is an outlier.
    """
    if len(reports) == 1:
        return reports[0].bearings[:_MOST_BEARINGS]
    # Each with its mean θ, and the reports in which it was seen.
    groups: list[tuple[Bearing, list[float], set[int]]] = []
    every = [(n, bearing) for n, report in enumerate(reports) for bearing in report.bearings]
    for n, bearing in sorted(every, key=lambda each: each[1].std_deg):
        for _, mean, seen_in in groups:
            apart = math.remainder(bearing.theta_deg - mean[0], 360)
            if n not in seen_in and abs(apart) < min(4 * max(bearing.std_deg, 1), _APART_DEG):
                seen_in.add(n)
                mean[0] += apart / len(seen_in)
                break
        else:
            groups.append((bearing, [bearing.theta_deg], {n}))
    most = max(len(seen_in) for *_, seen_in in groups)
    kept = [b._replace(theta_deg=mean) for b, [mean], seen_in in groups if 4 * len(seen_in) > most]
    return kept[:_MOST_BEARINGS]
