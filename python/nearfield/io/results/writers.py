"""Fixes as a table, JSON lines or CSV, written to a text stream as they come."""

from __future__ import annotations

import csv
import json
import math
from dataclasses import fields
from typing import Protocol, TextIO

from ...solve.fix import SIGNAL_KEYS, Estimate, Fix, Track
from ..printable import printable


class Writer(Protocol):
    """``file`` names the recording, where there are several. Give it always or never.

    A writer that is ``sited`` has columns for the surroundings. Fixes of single signals bring their
    own columns.
    """

    def write(self, fix: Fix, *, file: str | None = None) -> None: ...


class JsonWriter:
    """One strict JSON object per line."""

    def __init__(self, stream: TextIO, *, tracked: bool = False, sited: bool = False) -> None:
        self._stream = stream

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        values = fix.to_dict() if file is None else {"file": file, **fix.to_dict()}
        self._stream.write(json.dumps(values, allow_nan=False) + "\n")


class CsvWriter:
    """A row per source, or one with no source for an empty frame. Unknown values are empty."""

    def __init__(self, stream: TextIO, *, tracked: bool = False, sited: bool = False) -> None:
        self._stream = stream
        self._fields = [field.name for field in fields(Track if tracked else Estimate)]
        self._site = ["surroundings", "height_m"] * sited
        self._rows: csv.DictWriter[str] | None = None

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        frame = fix.to_dict()
        if file is not None:
            # A spreadsheet would run a name that starts like a formula.
            frame["file"] = ("./" if file.startswith(tuple("=+-@")) else "") + printable(file)
        if self._rows is None:
            columns = ["sample", "time", "coupling", "source", *self._fields, *self._site]
            columns += SIGNAL_KEYS * (fix.frequency_hz is not None)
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

    _ROW = "{:>10}  {:>9} {:>7}  {:>10} {:>8}  {:>8} {:>8}  {:>6}  "
    _SIGNAL = ("samples", "frequency_hz", "bandwidth_hz")
    _HEADING = ("theta_deg", "+-", "range_m", "+-", "x_m", "y_m", "snr_db")
    _MOTION = ("track_id", "vx_m_s", "vy_m_s")

    def __init__(self, stream: TextIO, *, tracked: bool = False, sited: bool = False) -> None:
        self._stream = stream
        self._motion = self._MOTION if tracked else ()
        self._format = (
            self._ROW + "{:>8}  " * len(self._motion) + "{:<9} " + "{:<12} " * sited + "{}\n"
        )
        self._sited = sited
        self._started = False
        self._file: str | None = None

    def write(self, fix: Fix, *, file: str | None = None) -> None:
        if not self._started and fix.frequency_hz is not None:
            self._format = self._format.replace("  ", "  {:>8}  {:>12}  {:>12}  ", 1)
        signal = self._SIGNAL * (fix.frequency_hz is not None)
        if not self._started or file != self._file:
            if file is not None:
                self._stream.write("\n" * self._started + printable(file) + "\n")
            self._row(
                "sample",
                *signal,
                *self._HEADING,
                *self._motion,
                "coupling",
                *["surroundings"] * self._sited,
                "status",
            )
            self._started, self._file = True, file
        models = [fix.coupling, *[fix.surroundings] * self._sited]
        frame = fix.sample, *(round(getattr(fix, name)) for name in signal)
        if not fix.sources:
            self._row(*frame, *"-" * (7 + len(self._motion)), *models, "no source")
        for source in fix.sources:
            angle = _number(source.theta_deg, 2), _spread(source.theta_std_deg, 3)
            place = ["unresolved", "-", "-", "-"]
            if source.has_range:
                decimals = 4 if source.range_m < 100 else 1
                place = [_number(v, decimals) for v in (source.range_m, source.x_m, source.y_m)]
                place.insert(1, _spread(source.range_std_m, decimals))
            snr = _number(source.snr_db, 1)
            motion: list[object] = ["-"] * len(self._motion)
            if motion and isinstance(source, Track):
                motion = [source.track_id, _number(source.vx_m_s, 3), _number(source.vy_m_s, 3)]
            self._row(*frame, *angle, *place, snr, *motion, *models, source.status)

    def _row(self, *cells: object) -> None:
        self._stream.write(self._format.format(*cells))


def _spread(value: float, decimals: int) -> str:
    """A standard deviation, which must not read as zero."""
    return f"{value:.0e}" if 0 < value < 10**-decimals else _number(value, decimals)


def _number(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else "-"
