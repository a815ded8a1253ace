"""Times as people type and read them, and stored fixes as CSV."""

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
from ..tables import text_cell

CSV_VERSION = 1
COLUMNS = """
    version local_time time name station frequency_hz bandwidth_hz source area status
    x_m y_m z_m x_std_m y_std_m correlation theta_deg theta_std_deg range_m range_std_m
    elevation_deg elevation_std_deg snr_db track_id vx_m_s vy_m_s stations
""".split()


def parse_time(text: str, *, before: float | None = None) -> float:
    """Unix seconds, from those, an ISO date or time, or a time of day. Times are local by default.

    A time of day is the last such one, up to ``before`` or now.
    """
    typed = text.strip().upper()
    with contextlib.suppress(ValueError, OverflowError, OSError):
        # A smaller number is more likely an hour, or a date without its dashes.
        if re.fullmatch(r"0|\d{9,}(\.\d*)?", typed) and float(typed) <= LATEST_S:
            return float(typed)
        if re.match(r"\d{4}-\d\d-\d\d", typed):
            return datetime.fromisoformat(typed).timestamp()
        if re.match(r"\d\d?:\d\d", typed):
            clock = time.fromisoformat(typed if typed[2] == ":" else f"0{typed}")
            latest = datetime.now().timestamp() if before is None else before
            days = (date.fromtimestamp(latest) + timedelta(n) for n in (-2, -1, 0, 1))
            moments = (datetime.combine(day, clock) for day in days)
            # As daylight saving ends, an hour comes twice.
            seconds = (each.replace(fold=fold).timestamp() for each in moments for fold in (0, 1))
            return max(each for each in seconds if each <= latest)
    raise NearfieldError(
        f"{text!r:.60} is not a time: give one such as 14:05, 2025-03-30, 2025-03-30T14:05:30, "
        "or Unix seconds"
    )


def local_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="milliseconds")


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
