"""Runs a room of stations from the page: their places, the room's size, and their headings."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from ...errors import NearfieldError
from ...fusing.fusion import Fusion
from ...fusing.headings import UNSURE_DEG, Heading, KnownPlace
from ...fusing.station import Station
from ...model.units import FIRST_UNIX_TIME
from .. import values
from ..checks import Check, ago, sentence
from .base import Controls, listed_names, name_pairs

#: How long whoever taps a place is taken to stand there.
_STANDING_S = 3.0
#: About half a minute's walk.
_AMPLE_PLACES = 80
_STATES = {
    "silent": "Silent",
    "no_bearing": "No bearing",
    "clock": "Wrong clock",
    "disagrees": "Disagrees",
}
_LEVELS = {"ok": "ok", "waiting": "note", "silent": "fault"}


class RoomControls(Controls):
    """``lock`` is held by whoever else uses the ``fusion``. ``recorded`` is for files."""

    kind = "room"

    def __init__(
        self, fusion: Fusion, lock: AbstractContextManager[Any], *, recorded: bool = False
    ) -> None:
        self._fusion, self._lock = fusion, lock
        super().__init__(
            area=fusion.area and list(fusion.area),
            stations=list(map(_row, fusion.stations)),
            names=listed_names(fusion.labels),
            follow=None,
        )
        #: During a walk, the places at which the walker said they stood.
        self._places: list[KnownPlace] | None = None
        self._found: list[Heading] = []
        if recorded:
            self.locked = dict.fromkeys(("area", "stations"), "files are fused only once")
            return
        self.actions = {
            "walk": lambda _: self._start(),
            "take": self._take,
            "finish": lambda _: self._finish(),
            "accept": lambda _: self._accept(),
            "resume": lambda _: self._resume(),
            "stop": lambda _: self._stop(),
        }

    def status(self) -> dict[str, Any]:
        told: dict[str, Any] = {"state": "idle", "way": "headings"}
        if self._found:
            told.update(state="found", headings=list(map(_described, self._found)))
        elif self._places is not None:
            with self._lock:
                walked = self._fusion.walked
            text = "Walk on, to parts of the room where you have not been."
            if walked >= _AMPLE_PLACES:
                text = "That is enough, if you have been all round the room."
            told.update(state="walking", places=walked, wanted=_AMPLE_PLACES, text=text)
            told["references"] = [each._asdict() for each in self._places]
        return {"calibration": told, "unlisted": sorted(self._fusion.unlisted)}

    def checks(self, row: dict[str, Any] | None) -> list[Check]:
        checks = list(self._station_checks())
        for name in sorted(self._fusion.unlisted):
            text = "It sends fixes, but has no place. Put it on the map."
            checks.append(
                Check("Stations", name, "warning", "Not placed", text, screen="calibrate")
            )
        if len(self._fusion.stations) < 2:
            text = "A position in a room takes at least two stations. Put them on the map."
            checks.append(
                Check("Stations", "Stations", "warning", "Too few", text, None, "calibrate")
            )
        counts = self._fusion.counts
        left_out = f"{counts['late']} late and {counts['skipped']} unusable"
        value = f"{counts['fixes']} read, {left_out}"
        return [*checks, Check("Computer", "Stations' fixes", "ok", value)]

    def _station_checks(self) -> Iterator[Check]:
        with self._lock:
            health, now = self._fusion.health, time.time()
        for name, own in health.items():
            value = f"{own.fixes} fixes" if own.fixes else "No fix yet"
            if own.last_time and own.last_time > FIRST_UNIX_TIME:
                value = f"Last fix {ago(now - own.last_time)}"
            text = own.text and sentence(f"it {own.text}")
            if own.state in _STATES:
                value = f"{_STATES[own.state]}, {value.lower()}"
            yield Check("Stations", name, _LEVELS.get(own.state, "warning"), value, text)

    def _set_area(self, value: Any) -> Any:
        with self._lock:
            self._fusion.set_area(None if value is None else values.point("the size", value))
            return self._fusion.area and list(self._fusion.area)

    def _set_stations(self, value: Any) -> Any:
        stations = []
        for each in values.items("stations", value):
            row = values.fields("a station", each, "station x_m y_m heading_deg", "z_m clockwise")
            clockwise = values.flag("clockwise", row.pop("clockwise") or False)
            stations.append(Station(row.pop("station"), **row, clockwise=clockwise))
        with self._lock:
            self._fusion.set_stations(stations)
        self._found = []
        return list(map(_row, stations))

    def _set_names(self, value: Any) -> Any:
        self._fusion.set_names(name_pairs(names := values.names(value)))
        return names

    def _set_follow(self, value: Any) -> Any:
        """The stations go on hearing all the signals. Only the map keeps to this one."""
        if value is None:
            return None
        return values.channel(values.fields("follow", value, "frequency_hz bandwidth_hz"))

    def _start(self) -> None:
        with self._lock:
            self._fusion.start_walk()
        self._places, self._found = [], []

    def _walk(self) -> list[KnownPlace]:
        if self._places is None:
            raise NearfieldError("no walk is under way: start one first")
        return self._places

    def _take(self, request: dict[str, Any]) -> None:
        given, places = values.fields("a place", request, "x_m y_m"), self._walk()
        x_m, y_m = values.point("a place", list(given.values()))
        with self._lock:
            times = [own.last_time for own in self._fusion.health.values() if own.last_time]
        if not times:
            raise NearfieldError("no station has heard the transmitter yet: switch it on")
        now = max(times)  # By the stations' clocks, which need not be ours.
        self._places = [*places[-values.MOST_ITEMS :], KnownPlace(now, x_m, y_m, now + _STANDING_S)]

    def _finish(self) -> None:
        """It takes seconds and only reads, so the fusion goes on meanwhile."""
        self._found = self._fusion.find_headings(places=self._walk())

    def _accept(self) -> None:
        if not self._found:
            raise NearfieldError("no headings have been found: finish a walk first")
        self.change("stations", [_row(each.station) for each in self._found])
        self._stop()

    def _resume(self) -> None:
        self._walk()
        self._found = []

    def _stop(self) -> None:
        self._places, self._found = None, []


def _row(station: Station) -> dict[str, Any]:
    """With the columns of the stations' table."""
    keys = "x_m", "y_m", "heading_deg", "z_m", "clockwise"
    return {"station": station.name, **{key: getattr(station, key) for key in keys}}


def _described(found: Heading) -> dict[str, Any]:
    level, text = (
        "ok",
        f"{found.turn_deg:+z.0f}° from what was set, with an uncertainty of {found.std_deg:.1f}°.",
    )
    if math.isnan(found.std_deg):
        level, text = "warning", "It heard none of the walk, so its heading stays as it was."
    elif found.std_deg > UNSURE_DEG:
        level, text = "warning", f"{text} That is unsure: walk on, and tap where you stand."
    text += " It is mirrored, which is allowed for." * found.mirrored
    value = f"{found.station.heading_deg:.1f}°"
    return Check("Headings", found.station.name, level, value, text)._asdict()
