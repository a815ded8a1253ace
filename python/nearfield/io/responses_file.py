"""Responses at known places as CSV: a place, and each channel's real and imaginary part."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..calibration.standing import Reference
from ..errors import NearfieldError
from . import atomic, tables

_FORM = (
    "write the heading theta_deg,range_m,re0,im0,re1,im1 and so on, with a pair for each channel, "
    "and under it a line for each place"
)
#: By the first word of a heading. The last may be left out.
_PLACE = {
    **dict.fromkeys(("theta", "θ", "angle", "azimuth"), 0),
    **dict.fromkeys(("range", "r", "distance"), 1),
    "elevation": 2,
}
_PART = re.compile(r"(re|im)(?:al|ag|aginary)?[\s_(\[]*(\d{1,3})[)\]]?")
_FAR = re.compile(r"\+?(inf|infinity|infinite|∞)", re.IGNORECASE)


class Tabulated(NamedTuple):
    """The angles and the range are text, with their units. A range of None is infinite."""

    where: str
    response: np.ndarray
    theta: str
    distance: str | None
    elevation: str = "0"


def read_responses(path: Path) -> list[Tabulated]:
    """Other columns are passed over. A heading's unit holds for the bare numbers under it."""
    text = tables.read(path, "table of responses", _FORM)
    # numpy's savetxt writes a heading as a comment.
    text = re.sub(r"(?im)^#\s*(?=.*\bre0\b.*\bim1\b)(?=(use|theta))", "", text)
    if not (table := tables.find(path, text, _FORM, _PLACE, needed=2, measured=range(3))):
        raise NearfieldError(f"{path} has no heading with an angle and a range: {_FORM}")
    heading, columns, rows = table
    place, parts = [columns[index] for index in sorted(columns)], _parts(path, heading)
    if not rows:
        raise NearfieldError(f"{path} has nothing under its heading: {_FORM}")
    return [_tabulated(path, *row, place, parts, len(heading)) for row in rows]


def _parts(path: Path, heading: list[str]) -> list[int]:
    """Where the real and the imaginary parts stand, channel after channel."""
    matches = ((_PART.fullmatch(cell.lower()), at) for at, cell in enumerate(heading))
    found = sorted((int(match[2]), match[1] == "im", at) for match, at in matches if match)
    first = min(found[0][0], 1) if found else 0
    expected = [(first + index // 2, index % 2) for index in range(len(found) + len(found) % 2)]
    if len(found) < 4 or [each[:2] for each in found] != expected:
        raise NearfieldError(f"{path} does not have both parts of each channel, once: {_FORM}")
    return [at for *_, at in found]


def _tabulated(
    path: Path,
    line: int,
    cells: list[str],
    place: list[tuple[int, str]],
    parts: list[int],
    width: int,
) -> Tabulated:
    where, needed = f"line {line} of {path}", [at for at, _ in place] + parts
    if any(cells[width:]) or not all(any(cells[at : at + 1]) for at in needed):
        raise NearfieldError(f"{where} has a value too few or too many: {_FORM}")
    if summary := {"total", "sum", "mean", "average"} & {cell.lower() for cell in cells}:
        raise NearfieldError(f"{where} is a {summary.pop()} of other lines: take it out")
    theta, distance, *elevation = (tables.with_unit(cells[at], unit, where) for at, unit in place)
    response = np.array([_number(cells[at], where) for at in parts]).view(complex)
    return Tabulated(
        where, response, theta, None if _FAR.fullmatch(distance) else distance, *elevation
    )


def _number(cell: str, where: str) -> float:
    text = tables.with_unit(cell, "", where).replace("\u2212", "-")
    if not (tables.is_number(cell) and text.count(".") < 2 and math.isfinite(float(text))):
        raise NearfieldError(f"{where} has {cell[:30]!r} in a response: give a finite number")
    return float(text)


def write_responses(
    path: Path, references: Collection[Reference], channels: int, *, overwrite: bool
) -> None:
    """The file appears whole or not at all. It has elevations only if a place is not level."""
    raised = any(reference.place.elevation_deg for reference in references)
    columns = ["theta_deg", "range_m", *["elevation_deg"] * raised]
    parts = [f"{part}{channel}" for channel in range(channels) for part in ("re", "im")]
    with atomic.atomic_text(path, overwrite=overwrite) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["use", *columns, *parts])
        for place, response, _ in references:
            numbers = *place[: len(columns)], *np.c_[response.real, response.imag].ravel()
            writer.writerow(["reference", *(f"{number:z.8g}" for number in numbers)])
