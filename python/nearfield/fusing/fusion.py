"""The Fusion: the fixes of several stations in, positions in the room out."""

from __future__ import annotations

import cmath
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import NearfieldError, Once, real_number, setting, warn
from ..localize.fix import Fix
from ..model.units import parse_frequency
from ..tracking.labels import Labels, Names, checked_name
from . import clocks, headings
from .crossing import Crossing
from .health import Health, StationHealth
from .matching import Burst, Matching
from .position import FusedFix
from .report import LATEST_S, Report, parsed
from .room import Room
from .station import MOST_STATIONS, Area, Station, by_name, parse_area, source_height
from .tracks import Tracks
from .walk import Walk


class Fusion:
    """Crosses the bearings of ``stations``, a list of Station, and uses any ranges that they have.

    area: the room's width and depth from the origin, as "8x6" or (8, 6). No position lies outside.
    height_m: the sources' height above the floor, which matters only to a line that has a ``z_m``.
        By default it is 1 m.
    track: give tracks, each with an id and a velocity, in place of single positions.
    names: the transmitters' names by frequency, as {"keys": "868.3M"} or "keys=868.3M".
    sample_rate_hz: makes seconds of the sample numbers of fixes that have no time.
    live: the fixes come as they are made, and no station is waited for much longer than it usually
        takes. Call ``poll`` every 20 ms or so. ``clock`` gives the time of arrival in seconds. The
        stations may then be [] until their places are known.

    It belongs to one thread.
    """

    def __init__(
        self,
        stations: Iterable[Station],
        *,
        area: Area = None,
        height_m: float | str | None = None,
        track: bool = False,
        names: Names = None,
        sample_rate_hz: float | str | None = None,
        live: bool = False,
        clock: Callable[[], float] | None = None,
    ) -> None:
        self._corner, self._height_m = parse_area(area), height_m
        self._labels, self._rate_hz = Labels(names), None
        if sample_rate_hz is not None:
            self._rate_hz = parse_frequency(sample_rate_hz, name=setting("sample_rate_hz"))
        epoch = time.time() - time.monotonic()
        self._clock = (clock or (lambda: epoch + time.monotonic())) if live else None
        self._matching, self._health, self._walk = Matching(), Health(), Walk()
        self._clocks = clocks.ClockCheck(wanted=not live)
        self._stations: dict[str, Station] = {}
        self._counts = Counter(dict.fromkeys(("fixes", "skipped", "bursts", "positions"), 0))
        self._once = Once()
        #: The names of stations that have sent fixes, but are not among the stations.
        self.unlisted: set[str] = set()
        self.set_stations(stations)
        self._tracks = Tracks(self._room) if track else None

    @property
    def stations(self) -> list[Station]:
        return list(self._stations.values())

    @property
    def area(self) -> tuple[float, float] | None:
        return (self._corner.real, self._corner.imag) if self._corner else None

    @property
    def labels(self) -> Labels:
        return self._labels

    @property
    def walked(self) -> int:
        """How many different places ``find_headings`` has to go by."""
        return sum(len({b.station for b in burst.bearings}) > 1 for burst in self._walk.bursts)

    @property
    def health(self) -> dict[str, StationHealth]:
        """By station, a copy of its state, with the cause and the cure, and of its counts."""
        return {name: replace(own) for name, own in self._health.of.items()}

    @property
    def counts(self) -> dict[str, int]:
        """The ``fixes`` that were read, those of them that were ``late``, the messages that were
        ``skipped``, the ``bursts`` that were matched and the ``positions`` that they gave.
        """
        return {**self._counts, "late": sum(own.late for own in self._health.of.values())}

    def set_stations(self, stations: Iterable[Station]) -> None:
        """Use these from the next burst on. Any may have moved, turned, joined or left."""
        new = {} if stations == [] and self._clock else by_name(stations)
        height_m = source_height(self._height_m, new.values())
        self._room = Room(new.values() or [Station("origin", 0, 0)], self._corner, height_m)
        self.unlisted = self.unlisted - new.keys()
        for name, own in new.items():
            if abs(self._room.nearest(own.place) - own.place) > 0.1 * self._room.span_m:
                warn(f"station {name} is outside the room: check its place and {setting('area')}")
        self._matching.expect(new)
        self._health.expect(new, moved=[n for n in new if new[n] != self._stations.get(n)])
        self._stations = new

    def set_area(self, area: Area) -> None:
        self._corner = parse_area(area)
        self.set_stations(self.stations)

    def set_names(self, names: Names) -> None:
        self._labels = Labels(names)

    def feed(
        self, fix: Fix | Mapping[str, Any] | str | bytes, *, station: str | None = None
    ) -> list[FusedFix]:
        """Take a Fix, its dict or its JSON, and return the fused fixes that are now ready.

        It is from ``station``, or else from the one that it is marked with. Anything that is no
        such fix is counted and skipped, with one warning. Recordings are best fed in order of time.
        """
        now = self._clock() if self._clock else None
        try:
            report = self._report(fix, station, now)
        except NearfieldError as error:
            self.skip(str(error), station=station)
            return []
        self._counts["fixes"] += 1
        lateness_s = None if now is None else self._matching.lateness_s(report, now)
        if self._health.heard(report.station, report.time, lateness_s):
            if self._matching.add(report, now):
                return self._fused(self._matching.ready(now))
        elif self._health.of[report.station].state == "clock":
            self._matching.disregard(report.station)
        self._health.of[report.station].late += 1
        return []

    def skip(self, cause: str, *, station: str | None = None) -> None:
        """Count a message that could not be read."""
        self._counts["skipped"] += 1
        origin = f" from {station}" * (station in self._stations)
        self._once.warn(origin, f"a message{origin} is skipped, and so are any like it: {cause}")

    def poll(self) -> list[FusedFix]:
        """If it is live, the fused fixes that have waited long enough. It also notices silence."""
        if not self._clock:
            return []
        now = self._clock()
        self._health.notice_silence(now)
        for name in self._health.gone:
            self._matching.stop_awaiting(name)
        return self._fused(self._matching.ready(now))

    def flush(self) -> list[FusedFix]:
        """End the input, and return its last fused fixes."""
        fused = self._fused(self._matching.ready(math.inf))
        self._check_clocks()
        self._health.compare_spans(
            () if self._clock else self._stations.keys() - self._clocks.right
        )
        return fused

    def start_walk(self) -> None:
        """Have ``find_headings`` use only the bursts from now on."""
        self._walk = Walk()

    def find_headings(
        self, *, places: Sequence[headings.KnownPlace] = ()
    ) -> list[headings.Heading]:
        """Each station's heading, from the bursts so far of a source that was carried around.

        ``places`` may say where it was, as (time, x_m, y_m) or (time, x_m, y_m, until). Nothing
        changes until each result's ``station`` is given to ``set_stations``.
        """
        return headings.find_headings(self._walk.bursts, self.stations, self._room, places)

    def _report(self, fix: Any, station: str | None, now: float | None) -> Report:
        values = fix.to_dict() if isinstance(fix, Fix) else parsed(fix)
        mark = values.get("station")
        if (name := station or mark) is None:
            raise NearfieldError(
                f"it names no station: give one with the input, or mark it by {setting('station')}"
            )
        if not (isinstance(name, str) and name in self._stations):
            if len(self.unlisted) < MOST_STATIONS:
                self.unlisted = self.unlisted | {checked_name("a station's name", name)}
            raise NearfieldError(f"its station {name!r:.80} is not listed: add it to the stations")
        if mark is not None and mark != name:
            text = f"the fixes given for {name} are marked {mark!r:.80}: check the inputs"
            self._once.warn(name, text)
        if (seconds := values.get("time")) is None:
            if self._rate_hz:
                seconds = real_number("sample", values.get("sample")) / self._rate_hz
            elif (seconds := now) is None:
                raise NearfieldError(
                    "it has no time: if the recordings began together, give their "
                    + setting("sample_rate_hz")
                )
        return Report.of(values, name, real_number("time", seconds, -LATEST_S, LATEST_S))

    def _fused(self, bursts: Iterable[Burst]) -> list[FusedFix]:
        return [self._cross(burst) for burst in bursts]

    def _cross(self, burst: Burst) -> FusedFix:
        time, channel, bearings, _ = burst
        if channel.frequency_hz is not None and self._labels:
            name = self._labels.of_signal(channel.frequency_hz, channel.bandwidth_hz)
            burst = burst._replace(channel=channel._replace(name=name or channel.name))
        elif self._labels and not channel.name:
            cure = f"give the stations {setting('signals', 'auto')}, or the names themselves"
            self._once.warn(" names", f"fixes with no frequency cannot be named: {cure}")
        expected = self._tracks.expectation(burst, self._room) if self._tracks else None
        outliers = self._health.outliers
        crossing = Crossing(burst, self._room, self._stations, outliers, expected)
        positions = crossing.positions()
        self._health.attend(time, present := {bearing.station for bearing in bearings})
        if len(present) > 1:
            # A station that reports only the strongest source may differ, and still be right.
            excused = {each.station: outliers[each.station] for each in bearings if each.partial}
            self._health.judge(time, crossing.blame() | excused)
        if self._tracks and positions:
            positions = self._tracks.update(burst, positions, self._room)
        self._walk.add(burst)
        if self._clocks.add(burst):
            self._check_clocks()
        self._counts.update(bursts=1, positions=len(positions))
        fused = FusedFix(time, positions, name=burst.channel.name)
        if channel.frequency_hz is not None:
            fused.frequency_hz, fused.bandwidth_hz = channel[:2]
        for bearing in bearings:
            ways = map(self._stations[bearing.station].direction, bearing.sides_deg)
            angles = (round(math.degrees(cmath.phase(way)), 3) % 360 for way in ways)
            fused.bearings.setdefault(bearing.station, []).extend(angles)
        return fused

    def _check_clocks(self) -> None:
        if found := self._clocks.offset(self.stations, self._room.cells):
            self._health.clock_is_off(*found)
