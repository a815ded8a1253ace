"""A list of references as CSV: a recording, its θ and its range on each line."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from ..errors import NearfieldError
from .storage import Region
from .text import decoded

_MOST_BYTES, _MOST_ROWS = 1 << 20, 1000
#: By the first word of a heading.
_COLUMNS = {
    **dict.fromkeys(("file", "filename", "recording", "rec", "name", "path"), 0),
    **dict.fromkeys(("theta", "θ", "angle"), 1),
    **dict.fromkeys(("range", "r", "distance"), 2),
}
_FORM = "write the heading file,theta_deg,range_m, and under it lines such as a.sigmf-meta,60,1.8"
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


class Listed(NamedTuple):
    """The angle and the range are text, with their units. ``where`` names the line."""

    recording: Path
    theta: str
    distance: str
    where: str


def read_references(path: Path) -> list[Listed]:
    """Recordings are named from the list's own folder. Other columns are passed over.

    A heading's unit, as in range_cm, holds for the bare numbers under it.
    """
    region = Region.of_file(path)
    text = decoded(region.read(0, _MOST_BYTES))
    if region.size > _MOST_BYTES or "\0" in text:
        raise NearfieldError(f"{path} is no list of references: {_FORM}")
    for delimiter in ",;\t|":
        rows = _rows(path, text, delimiter)
        for start, (_, cells) in enumerate(rows):
            if columns := _heading(path, cells):
                listed = [_listed(path, *row, columns, len(cells)) for row in rows[start + 1 :]]
                if not 0 < len(listed) <= _MOST_ROWS:
                    raise NearfieldError(
                        f"{path} lists {len(listed)} references: give from 1 to {_MOST_ROWS}"
                    )
                return listed
    raise NearfieldError(f"{path} has no heading with a file, an angle and a range: {_FORM}")


def _rows(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Those that hold anything but a comment, with their lines' numbers."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise NearfieldError(f"{path} is not CSV ({error}): {_FORM}") from None
    return [row for row in rows if any(row[1]) and not row[1][0].startswith("#")]


def _heading(path: Path, cells: list[str]) -> list[tuple[int, str]] | None:
    """Where the three columns stand, and their units."""
    found: list[list[tuple[int, str]]] = [[], [], []]
    for at, cell in enumerate(cells):
        words = re.findall(r"[^\W_]+", cell.lower())
        if words and words[0] in _COLUMNS and len(words) < 3:
            found[_COLUMNS[words[0]]].append((at, "".join(words[1:])))
    if not all(found):
        return None
    if twice := next((each for each in found if len(each) > 1), None):
        first, second = (cells[at] for at, _ in twice[:2])
        raise NearfieldError(f"{path} has both the columns {first} and {second}: keep one")
    return [each[0] for each in found]


def _listed(
    path: Path, line: int, cells: list[str], columns: list[tuple[int, str]], width: int
) -> Listed:
    where = f"line {line} of {path}"
    name, *place = values = [cells[at] if at < len(cells) else "" for at, _ in columns]
    if not all(values) or any(cells[width:]):
        raise NearfieldError(f"{where} does not match the heading: {_FORM}")
    if "\ufffd" in name:
        raise NearfieldError(f"{where} is not in Unicode: save the list as UTF-8")
    theta, distance = (
        value.replace(",", ".") + unit * bool(_NUMBER.fullmatch(value))
        for value, (_, unit) in zip(place, columns[1:], strict=True)
    )
    if re.fullmatch(r"\d+\.\d{3} ?mm", distance) and "," in place[1]:
        raise NearfieldError(f"the comma on {where} could mark thousands or decimals: take it out")
    return Listed(path.parent / Path(name).expanduser(), theta, distance, where)
