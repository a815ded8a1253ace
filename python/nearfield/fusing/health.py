"""Whether each station is heard, keeps time and agrees with the others."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import note, setting, warn
from ..model.units import FIRST_UNIX_TIME
from .likelihood import DISTRUSTED, OUTLIERS
from .matching import PATIENCE_S

#: How long a station may send nothing while others do, and how long they all may.
_SILENT_S, _ALL_SILENT_S = 3.0, 5.0
#: The longest pause that is put down to a transmitter that sends rarely.
_LONGEST_PAUSE_S = 120.0
#: A station's record spans this many bursts, and at least this long.
_RECORD_BURSTS, _RECORD_S = 16, 2.0
#: The share of wrong bearings at which a station that was named is cleared.
_CLEARED = 0.25
#: Even the worst station keeps some weight, so that it can earn more.
_MOST_OUTLIERS = 0.9
#: So many wrong times, or missed bursts, are no accident.
_IN_A_ROW = 3


@dataclass
class StationHealth:
    """``state`` is "waiting" until its first fix, and then "ok", "silent", "no_bearing", "clock" or
    "disagrees".

    ``text`` says what is wrong and what to do. ``outliers`` is the recent share of its bearings
    that were wrong. ``fixes`` counts those that were read, ``matched`` the bursts that it shared
    with another station, and ``late`` the fixes that came too late, or with too wrong a time.
    """

    state: str = "waiting"
    text: str = ""
    last_time: float | None = None
    outliers: float = OUTLIERS
    fixes: int = 0
    matched: int = 0
    late: int = 0


@dataclass
class _Record:
    first_time: float = math.inf
    #: When it was last heard, and since when it has lacked what another station has sent.
    heard: float = -math.inf
    unanswered: float = math.inf
    judged: float = -math.inf
    off_in_a_row: int = 0
    gave_bearings: bool = False
    #: The bursts in a row that others heard without it, and the time of the first.
    missed: int = 0
    missed_since: float = 0.0


class Health:
    """Keeps ``of`` each station up to date, and warns when its state changes."""

    def __init__(self) -> None:
        self.of: dict[str, StationHealth] = {}
        self._records: dict[str, _Record] = {}
        self._quiet_since: float | None = None
        self._heard: set[str] = set()
        self._pause_s = 0.0

    def expect(self, stations: Iterable[str], *, moved: Iterable[str]) -> None:
        self.of = {name: self.of.get(name) or StationHealth() for name in stations}
        self._records = {name: self._records.get(name) or _Record() for name in self.of}
        for name in moved:
            self.of[name].outliers = OUTLIERS

    @property
    def outliers(self) -> dict[str, float]:
        return {name: own.outliers for name, own in self.of.items()}

    def heard(self, name: str, time: float, lateness_s: float | None) -> bool:
        """Of a fix, with its lateness if it is live. False if its time cannot be believed."""
        own, record = self.of[name], self._records[name]
        own.fixes, own.last_time = own.fixes + 1, time
        record.first_time = min(record.first_time, time)
        self._heard.add(name)
        if own.state in ("waiting", "silent"):
            self._change(name, "ok", "is sending fixes" * (own.state == "silent"))
        if lateness_s is None:
            return True
        is_off = abs(lateness_s) > PATIENCE_S
        record.off_in_a_row = (record.off_in_a_row + 1) * is_off
        if record.off_in_a_row >= _IN_A_ROW:
            slow = ", or its link is that slow" * (lateness_s > 0)
            self.clock_is_off(name, -lateness_s, f"{slow}, so its fixes are left out")
        elif own.state == "clock" and abs(lateness_s) < PATIENCE_S / 2:
            self._change(name, "ok", "keeps time again")
        return not is_off

    def clock_is_off(self, name: str, ahead_s: float, remark: str = "") -> None:
        way = "ahead of" if ahead_s > 0 else "behind"
        cause = f"has a clock that seems {abs(ahead_s):.1f} s {way} the others'{remark}"
        self._change(name, "clock", f"{cause}: set all the clocks by NTP")

    def compare_spans(self, unconfirmed: Collection[str]) -> None:
        """At the end, name a station that shared no burst. Name an ``unconfirmed`` one too if its
        fixes both begin and end later than all the others', or earlier, and by the same time.
        """
        spans = {
            name: np.array([self._records[name].first_time, own.last_time])
            for name, own in self.of.items()
            if self._records[name].gave_bearings
        }
        for name, span in spans.items():
            gaps = [span - other for key, other in spans.items() if key != name]
            if not gaps or self.of[name].state in ("silent", "clock"):
                continue
            first, last = min(gaps, key=lambda gap: abs(gap).max())
            if name in unconfirmed and abs(last) > PATIENCE_S > abs(first - last):
                self.clock_is_off(
                    name, (first + last) / 2, ", unless it began and ended that much apart"
                )
            elif not self.of[name].matched:
                cause = f"shares no burst with the others, and ends {abs(last):.1f} s from them"
                cure = f"check its clock and tuning, and mark long frames by {setting('station')}"
                self._change(name, "clock", f"{cause}: {cure}")

    def attend(self, time: float, present: Collection[str]) -> None:
        """Of a burst, with the stations that gave a bearing for it."""
        for name, record in self._records.items():
            own = self.of[name]
            if name in present:
                own.matched += len(present) > 1
                record.missed, record.gave_bearings = 0, True
                if own.state == "no_bearing":
                    self._change(name, "ok", "gives bearings again")
                continue
            if len(present) < min(2, len(self.of) - 1):
                continue
            record.missed_since = record.missed_since if record.missed else time
            record.missed += 1
            lasts = record.missed > _RECORD_BURSTS and time > record.missed_since + _ALL_SILENT_S
            if lasts and own.state == "ok" and record.first_time < time:
                cause = f"has given no bearing since {_hour(record.missed_since)}"
                cure = "check for something in its way, and check its channels and its tuning"
                self._change(name, "no_bearing", f"{cause}, while others have: {cure}")

    def judge(self, time: float, blame: Mapping[str, float]) -> None:
        """``blame`` has each station's probability of having been wrong in this burst."""
        for name, wrong in blame.items():
            own, record = self.of[name], self._records[name]
            rate = min(1 / _RECORD_BURSTS, abs(time - record.judged) / _RECORD_S)
            own.outliers = min(own.outliers + rate * (wrong - own.outliers), _MOST_OUTLIERS)
            record.judged = time
            if own.state == "ok" and own.outliers > DISTRUSTED:
                cure = "check for something in its way, and check its heading and its clock"
                self._change(
                    name, "disagrees", f"disagrees with the others since {_hour(time)}: {cure}"
                )
            elif own.state == "disagrees" and own.outliers < _CLEARED:
                self._change(name, "ok", "agrees with the others again")

    def notice_silence(self, now: float) -> None:
        """Live. That of all the stations counts only if it is well beyond the last long pause."""
        heard, self._heard = self._heard, set()
        quiet_s = now - (now if self._quiet_since is None else self._quiet_since)
        if heard or self._quiet_since is None:
            self._quiet_since = now
        if heard and quiet_s > _SILENT_S and all(self.of[name].fixes > 1 for name in heard):
            self._pause_s = min(quiet_s, _LONGEST_PAUSE_S)
        all_silent = not heard and quiet_s > max(_ALL_SILENT_S, 2 * self._pause_s)
        for name, record in self._records.items():
            if name in heard:
                record.heard, record.unanswered = now, math.inf
            elif heard and now > record.heard + PATIENCE_S:
                record.unanswered = min(record.unanswered, now - PATIENCE_S)
            own = self.of[name]
            if own.state != "silent" and (all_silent or now > record.unanswered + _SILENT_S):
                since = "yet" if own.last_time is None else f"since {_hour(own.last_time)}"
                cure = "check that it runs and hears a transmitter, and check its address"
                self._change(name, "silent", f"is silent, with no fix {since}: {cure}")

    @property
    def gone(self) -> list[str]:
        """The stations that have stayed silent through several bursts."""
        silent = (name for name, own in self.of.items() if own.state == "silent")
        return [name for name in silent if self._records[name].missed >= _IN_A_ROW]

    def _change(self, name: str, state: str, text: str) -> None:
        own = self.of[name]
        if own.state != state:
            own.state, own.text = state, "" if state == "ok" else text
            if text:
                (note if state == "ok" else warn)(f"station {name} {text}")


def _hour(seconds: float) -> str:
    """Local time, unless the clock has only counted from some start."""
    if seconds > FIRST_UNIX_TIME:
        return time.strftime("%H:%M:%S", time.localtime(seconds))
    return f"{seconds:.1f} s"
