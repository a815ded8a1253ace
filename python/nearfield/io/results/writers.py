"""Fixes as a table, JSON lines or CSV, written to a text stream as they come."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Sequence
from dataclasses import fields
from itertools import pairwise
from typing import Protocol, TextIO

from ...localize.fix import SIGNAL_KEYS, SPATIAL_KEYS, UNTABULATED_KEYS, Estimate, Fix, Track
from ..printable import printable
from ..tables import text_cell


class Writer(Protocol):
    """``file`` names the recording, where there are several. Give it always or never.

    A writer that is ``sited`` has columns for the surroundings, and ``marks`` may ask for "station"
    and "name". Fixes of single signals bring their own columns, and so do sources with an
    elevation. ``spatial`` says that they will come.
    """

    spatial: bool

    def write(self, fix: Fix, *, file: str | None = None) -> None: ...


class JsonWriter:
    """One strict JSON object per line."""

    def __init__(self, stream: TextIO, **_: object) -> None:
        self._stream, self.spatial = stream, False

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        values = fix.to_dict() if file is None else {"file": file, **fix.to_dict()}
        self._stream.write(json.dumps(values, allow_nan=False) + "\n")


class CsvWriter:
    """A row per source, or one with no source for an empty frame. Unknown values are empty."""

    def __init__(
        self,
        stream: TextIO,
        *,
        tracked: bool = False,
        sited: bool = False,
        marks: Sequence[str] = (),
    ) -> None:
        self._stream, self.spatial = stream, False
        names = [field.name for field in fields(Track if tracked else Estimate)]
        self._fields = [name for name in names if name not in SPATIAL_KEYS + UNTABULATED_KEYS]
        self._raised = [name for name in names if name in SPATIAL_KEYS]
        self._site = ["surroundings", "height_m"] * sited
        self._marks = list(marks)
        self._rows: csv.DictWriter[str] | None = None

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        frame = fix.to_dict()
        frame.update({key: text_cell(frame.get(key, "")) for key in self._marks})
        if file is not None:
            # A spreadsheet would run a name that starts like a formula.
            frame["file"] = ("./" if file.startswith(tuple("=+-@")) else "") + printable(file)
        if self._rows is None:
            columns = ["sample", "time", "coupling", "source", *self._fields, *self._site]
            columns += SIGNAL_KEYS * (fix.frequency_hz is not None)
            columns += self._raised * (self.spatial or _is_spatial(fix)) + self._marks
            columns = columns if file is None else ["file", *columns]
            self._rows = csv.DictWriter(
                self._stream, columns, extrasaction="ignore", lineterminator="\n"
            )
            self._rows.writeheader()
        if not fix.sources:
            self._rows.writerow(frame)
        for index, source in enumerate(fix.sources):
            row = {**frame, "source": index, **source.to_dict()}
            if not source.has_range:
                row["range_m"] = row["range_std_m"] = None
            self._rows.writerow(row)


class TableWriter:
    """Aligned columns for people, with a row per source."""

    def __init__(
        self,
        stream: TextIO,
        *,
        tracked: bool = False,
        sited: bool = False,
        marks: Sequence[str] = (),
    ) -> None:
        self._stream, self._tracked, self._sited, self.spatial = stream, tracked, sited, False
        self._marks = list(marks)
        self._heading: list[str] = []
        self._form = ""
        self._file: str | None = None

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        self.spatial = spatial = self.spatial or _is_spatial(fix)
        signal = ["samples", "frequency_hz", "bandwidth_hz"] * (fix.frequency_hz is not None)
        motion = ["vx_m_s", "vy_m_s", *["vz_m_s"] * spatial] * self._tracked
        axes = ["x_m", "y_m", *["z_m"] * spatial]
        own = ["theta_deg", "+-", *["elevation_deg", "+-"] * spatial, "range_m", "+-", *axes]
        own += ["snr_db", *["track_id"] * self._tracked, *motion]
        notes = ["coupling", *["surroundings"] * self._sited, *self._marks]
        heading = ["sample", *signal, *own, *notes, "status"]
        if heading != self._heading or file != self._file:
            if file is not None:
                self._stream.write("\n" * bool(self._heading) + printable(file) + "\n")
            self._heading, self._form, self._file = heading, _form(heading), file
            self._row(*heading)
        models = [getattr(fix, name) or "-" for name in notes]
        frame = fix.sample, *(round(getattr(fix, name)) for name in signal)
        if not fix.sources:
            self._row(*frame, *"-" * len(own), *models, "no source")
        for source in fix.sources:
            cells = [number(round(source.theta_deg, 2) % 360, 2), spread(source.theta_std_deg, 3)]
            cells += [
                number(source.elevation_deg, 2),
                spread(source.elevation_std_deg, 3),
            ] * spatial
            if source.has_range:
                decimals = 4 if source.range_m < 100 else 1
                cells += number(source.range_m, decimals), spread(source.range_std_m, decimals)
                cells += (number(getattr(source, name), decimals) for name in axes)
            else:
                cells += "unresolved", "-", *"-" * len(axes)
            cells += number(source.snr_db, 1), *[getattr(source, "track_id", "-")] * self._tracked
            cells += (number(getattr(source, name, None), 3) for name in motion)
            self._row(*frame, *cells, *models, source.status)

    def _row(self, *cells: object) -> None:
        self._stream.write(self._form.format(*cells))


#: Each column's form, by its name, or by the name before it as well.
_COLUMNS: dict[object, str] = {
    "sample": "{:>10}",
    **dict.fromkeys(("frequency_hz", "bandwidth_hz"), "  {:>12}"),
    "theta_deg": "  {:>9}",
    "elevation_deg": "  {:>13}",
    "+-": " {:>7}",
    "range_m": "  {:>10}",
    **dict.fromkeys((("range_m", "+-"), "y_m", "z_m"), " {:>8}"),
    "snr_db": "  {:>6}",
    "coupling": "  {:<9}",
    "surroundings": " {:<12}",
    **dict.fromkeys(("station", "name"), " {:<10}"),
    "status": " {}",
}


def _form(heading: list[str]) -> str:
    """The format of the lines under it."""
    pairs = pairwise(["", *heading])
    return "".join(_COLUMNS.get(pair) or _COLUMNS.get(pair[1], "  {:>8}") for pair in pairs) + "\n"


def _is_spatial(fix: Fix) -> bool:
    return any(source.elevation_deg is not None for source in fix.sources)


def spread(value: float | None, decimals: int) -> str:
    """A standard deviation, which must not read as zero."""
    return f"{value:.0e}" if value and 0 < value < 10**-decimals else number(value, decimals)


def number(value: float | None, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if value is not None and math.isfinite(value) else "-"
