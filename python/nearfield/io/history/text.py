"""Times as people type and read them, and stored fixes as CSV or a table."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any

from ...errors import NearfieldError
from ...fusing.report import LATEST_S
from ..printable import printable
from ..results.writers import number, spread
from ..tables import text_cell

CSV_VERSION = 1
COLUMNS = """
    version local_time time name station frequency_hz bandwidth_hz source area status
    x_m y_m z_m x_std_m y_std_m correlation theta_deg theta_std_deg range_m range_std_m
    elevation_deg elevation_std_deg snr_db track_id vx_m_s vy_m_s stations
""".split()
_OF_ROOM = "x_m x_std_m y_m y_std_m".split()
_OF_ARRAY = "theta_deg theta_std_deg range_m range_std_m x_m y_m".split()


def parse_time(text: str, *, after: float | None = None) -> float:
    """Unix seconds, from those, an ISO date or time, or a time of day. Times are local by default.

    A time of day is the most recent such one, or else the first from ``after`` on.
    """
    typed = text.strip().upper()
    with contextlib.suppress(ValueError, OverflowError, OSError):
        # A smaller number is more likely an hour, or a date without its dashes.
        if re.fullmatch(r"[\d.E+]+", typed) and (1e8 <= float(typed) <= LATEST_S or typed == "0"):
            return float(typed)
        if re.match(r"\d{4}-\d\d-\d\d", typed):
            return datetime.fromisoformat(typed).timestamp()
        if re.match(r"\d\d?:\d\d", typed):
            of_day = time.fromisoformat(typed if typed[2] == ":" else f"0{typed}")
            near = datetime.now().timestamp() if after is None else after
            days = (date.fromtimestamp(near) + timedelta(n) for n in range(-2, 3))
            moments = (datetime.combine(day, of_day) for day in days)
            # As daylight saving ends, an hour comes twice.
            seconds = (each.replace(fold=fold).timestamp() for each in moments for fold in (0, 1))
            if after is None:
                return max(each for each in seconds if each <= near)
            return min(each for each in seconds if each >= near)
    raise NearfieldError(
        f"{text!r:.60} is not a time: give one such as 14:05, 2025-03-30, 2025-03-30T14:05:30, "
        "or Unix seconds"
    )


def local_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="milliseconds")


def clock(seconds: float) -> str:
    """For people: the zone's name tells the two runs of a repeated hour apart."""
    moment = datetime.fromtimestamp(seconds).astimezone()
    return f"{moment:%Y-%m-%d %H:%M:%S}.{moment.microsecond // 100_000} {moment:%Z}"


def rows(fix: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """One for each source, or one with no source. An unresolved range is left out."""
    frame = {**fix, "version": CSV_VERSION, "local_time": local_time(fix["time"])}
    if not fix["sources"]:
        yield frame | {"stations": ";".join({b["station"]: 0 for b in fix.get("bearings", ())})}
    for index, source in enumerate(fix["sources"]):
        row = {**frame, **source, "source": index, "stations": ";".join(source.get("stations", ()))}
        yield row | {"range_m": None} if source.get("range_std_m") is None else row


def csv_lines(fixes: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The heading, and then the rows, each with its newline."""
    yield ",".join(COLUMNS) + "\n"
    writer = csv.writer(line := io.StringIO(), lineterminator="\n")
    for fix in fixes:
        for row in rows(fix):
            line.truncate(line.seek(0))
            writer.writerow(text_cell(c) if type(c) is str else c for c in map(row.get, COLUMNS))
            yield line.getvalue()


def table_lines(fixes: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Aligned columns for people. The heading comes again when the kind of fix changes."""
    heading = None
    for fix in fixes:
        marks = ["name", *["station"] * ("station" in fix), "area"]
        measured = _OF_ROOM if "bearings" in fix else _OF_ARRAY
        form = "{:<26}" + "  {:<12}" * len(marks) + "{:>10}" * len(measured) + "  {}\n"
        titles = ["time", *marks, *("+-" if "_std_" in key else key for key in measured), "status"]
        if titles != heading:
            yield form.format(*(heading := titles))
        for row in rows(fix):
            if row.get("frequency_hz"):
                row.setdefault("name", f"{row['frequency_hz'] / 1e6:.3f} MHz")
            texts = (printable(row.get(key) or "-") for key in marks)
            numbers = ((spread if "_std_" in k else number)(row.get(k), 3) for k in measured)
            status = row.get("status", "no position" if fix.get("bearings") else "no source")
            yield form.format(clock(fix["time"]), *texts, *numbers, status)
