"""The table of stations, and that of the places at which a beacon was."""

from __future__ import annotations

import contextlib
import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TextIO

from ..errors import NearfieldError
from ..fusing.headings import KnownPlace
from ..fusing.report import LATEST_S
from ..fusing.station import Station, by_name
from ..model.units import parse_offset
from . import tables

VERSION = 1
_STATIONS_FORM = (
    "write the heading station,x_m,y_m,heading_deg, and under it lines such as door,0.9,0.8,25"
)
_STATION_COLUMNS = "station name", "x", "y", "heading", "z height", "clockwise", "version"
_PLACES_FORM = (
    "write the heading time,x_m,y_m, and under it lines such as 2026-03-02 14:05:10,2,3.5"
)
_PLACE_COLUMNS = "time", "x", "y", "until", "version"
_TRUTHS = {
    **dict.fromkeys("true yes y 1 x cw clockwise wahr vrai".split(), True),
    **dict.fromkeys(["", *"false no n 0 - ccw anticlockwise falsch faux".split()], False),
}

#: A cell's text, with its column's unit if it is a bare number.
_Cells = Mapping[str, str]


def read_stations(path: str | os.PathLike[str]) -> list[Station]:
    """From a CSV file with station,x_m,y_m,heading_deg, and perhaps z_m and clockwise."""
    if not isinstance(path, str | os.PathLike):
        raise NearfieldError(f"a table of stations must be a file's name, not {path!r:.60}")
    path, stations = Path(path).expanduser(), []
    for where, cells in _lines(path, "table of stations", _STATIONS_FORM, _STATION_COLUMNS, 4):
        if "\ufffd" in cells["station"]:
            raise NearfieldError(f"{where} is not in Unicode: save the table as UTF-8")
        if (clockwise := _TRUTHS.get(cells.get("clockwise", "").lower())) is None:
            raise NearfieldError(
                f"clockwise on {where} must be yes or no, not {cells['clockwise']!r}"
            )
        x_m, y_m, *z_m = (_length(cells, key, where) for key in "xyz" if cells.get(key))
        pose = x_m, y_m, _degrees(cells["heading"], where)
        try:
            name = tables.from_text_cell(cells["station"])
            stations.append(Station(name, *pose, z_m=z_m[0] if z_m else None, clockwise=clockwise))
        except NearfieldError as error:
            raise NearfieldError(f"on {where}, {error}") from None
    try:
        return list(by_name(stations).values())
    except NearfieldError as error:
        raise NearfieldError(f"in {path}, {error}") from None


def write_stations(
    stations: Sequence[Station], stream: TextIO, stds_deg: Sequence[float] = ()
) -> None:
    """``stds_deg`` are those of headings that were found. They are for people, and are not read."""
    rows = [
        {
            "station": tables.text_cell(each.name),
            **{key: f"{getattr(each, key):.10g}" for key in ("x_m", "y_m")},
            "heading_deg": f"{round(each.heading_deg, 2):g}",
            **({"z_m": each.z_m} if any(s.z_m is not None for s in stations) else {}),
            "clockwise": str(bool(each.clockwise)).lower(),
            **({"std_of_heading_deg": f"{stds_deg[k]:.2f}".replace("nan", "")} if stds_deg else {}),
            "version": VERSION,
        }
        for k, each in enumerate(stations)
    ]
    writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def read_places(path: Path) -> list[KnownPlace]:
    """From a CSV file with time,x_m,y_m, and perhaps until."""
    return [
        KnownPlace(
            _seconds(cells["time"], where),
            _length(cells, "x", where),
            _length(cells, "y", where),
            _seconds(cells["until"], where) if cells.get("until") else None,
        )
        for where, cells in _lines(path, "list of places", _PLACES_FORM, _PLACE_COLUMNS, 3)
    ]


def write_places(times: Iterable[float], places: Iterable[complex], stream: TextIO) -> None:
    stream.write("time,x_m,y_m,version\n")
    for time, place in zip(times, places, strict=True):
        stream.write(f"{time:.3f},{place.real:.4f},{place.imag:.4f},{VERSION}\n")


def _lines(
    path: Path, kind: str, form: str, columns: Sequence[str], needed: int
) -> Iterator[tuple[str, _Cells]]:
    """Each of ``columns`` lists the words for one, and the first ``needed`` must be filled in."""
    keys = [words.split()[0] for words in columns]
    names = {word: index for index, words in enumerate(columns) for word in words.split()}
    measured = {index for index, key in enumerate(keys) if key in ("x", "y", "z", "heading")}
    text = tables.read(path, kind, form)
    if not (table := tables.find(path, text, form, names, needed=needed, measured=measured)):
        raise NearfieldError(f"{path} lacks a heading, or one of its columns: {form}")
    heading, found, rows = table
    if not rows:
        raise NearfieldError(f"{path} has nothing under its heading: {form}")
    for line, row in rows:
        where, cells = f"line {line} of {path}", {}
        for index, (at, unit) in found.items():
            cell = row[at] if at < len(row) else ""
            if (index < needed and not cell) or any(row[len(heading) :]):
                raise NearfieldError(f"{where} has a value too few or too many: {form}")
            cells[keys[index]] = tables.with_unit(cell, unit, where) if index in measured else cell
        if not re.fullmatch(rf"({VERSION}([.,]0*)?)?", cells.get("version", "")):
            raise NearfieldError(f"{where} is of version {cells['version']}: update gr-nearfield")
        yield where, cells


def _length(cells: _Cells, key: str, where: str) -> float:
    return parse_offset(cells[key], None, name=f"{key} on {where}")


def _degrees(cell: str, where: str) -> float:
    with contextlib.suppress(ValueError):
        return float(re.sub(r"\s*(deg(rees?)?|°)$", "", cell.lower()).replace("\u2212", "-"))
    raise NearfieldError(f"the heading on {where} must be in degrees, such as 25, not {cell!r}")


def _seconds(cell: str, where: str) -> float:
    """Seconds as a fix has them, or a date and a time, which is local unless it has a zone."""
    with contextlib.suppress(ValueError, OverflowError):
        if not tables.is_number(cell):
            return datetime.fromisoformat(cell).timestamp()
        if abs(seconds := float(cell.replace(",", "."))) < LATEST_S:
            return seconds
    raise NearfieldError(
        f"the time on {where} must be seconds, or a date such as 2026-03-02 14:05:10, not {cell!r}"
    )
