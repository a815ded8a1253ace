"""Fused fixes as a table or as CSV. Their JSON is that of any fix."""

from __future__ import annotations

import csv
from datetime import datetime
from typing import TextIO

from ...fusing.position import PLACE_KEYS, TRACK_KEYS, FusedFix
from ...model.units import FIRST_UNIX_TIME
from ..tables import text_cell
from .writers import number, spread


class FusedCsvWriter:
    """A row per source, or one with no source for a burst that gave no position.

    The columns cannot change once they are written, so a channel's are always there.
    """

    def __init__(self, stream: TextIO, *, tracked: bool = False, **_: object) -> None:
        columns = ["version", "time", "source", *PLACE_KEYS, "status", "stations"]
        columns += [*TRACK_KEYS * tracked, "frequency_hz", "bandwidth_hz", "name"]
        self._rows = csv.DictWriter(stream, columns, extrasaction="ignore", lineterminator="\n")
        self._began = False

    def write(self, fix: FusedFix) -> None:
        if not self._began:
            self._rows.writeheader()
            self._began = True
        frame = {**fix.to_dict(), "name": text_cell(fix.name or "")}
        if not fix.sources:
            self._rows.writerow(frame)
        for index, source in enumerate(fix.sources):
            stations = text_cell(";".join(source.stations))
            self._rows.writerow(
                {**frame, "source": index, **source.to_dict(), "stations": stations}
            )


class FusedTableWriter:
    """Aligned columns for people, with a row per source and the local time."""

    def __init__(self, stream: TextIO, *, tracked: bool = False, **_: object) -> None:
        self._stream, self._tracked = stream, tracked
        self._heading: list[str] = []

    def write(self, fix: FusedFix) -> None:
        # A column stays, once a fix has had something for it.
        told = {"frequency_hz": fix.frequency_hz and round(fix.frequency_hz), "name": fix.name}
        told = {key: value or "-" for key, value in told.items() if value or key in self._heading}
        own = ["x_m", "+-", "y_m", "+-", *TRACK_KEYS * self._tracked]
        if (heading := ["time", *told, *own, "status", "stations"]) != self._heading:
            self._heading = heading
            self._row(*heading)
        frame = clock_time(fix.time), *told.values()
        if not fix.sources:
            self._row(*frame, *"-" * len(own), "no position", ", ".join(fix.bearings))
        for each in fix.sources:
            cells = [number(each.x_m, 3), spread(each.x_std_m, 3)]
            cells += number(each.y_m, 3), spread(each.y_std_m, 3)
            cells += (
                str(each.track_id),
                number(each.vx_m_s, 2),
                number(each.vy_m_s, 2),
            ) * self._tracked
            self._row(*frame, *cells, each.status, ", ".join(each.stations))

    def _row(self, *cells: object) -> None:
        forms = (_FORMS.get(name, ">8") for name in self._heading)
        self._stream.write("  ".join(map(format, cells, forms)) + "\n")


_FORMS = {
    "time": ">12",
    "frequency_hz": ">12",
    "name": "<10",
    "+-": ">6",
    "status": "<11",
    "stations": "",
}


def clock_time(seconds: float) -> str:
    """The time of day, unless the clock has only counted from some start."""
    if seconds < FIRST_UNIX_TIME:
        return f"{seconds:.3f}"
    return datetime.fromtimestamp(seconds).time().isoformat("milliseconds")
