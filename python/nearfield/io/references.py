"""A list of references as CSV: a recording, its θ and its range on each line."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from ..errors import NearfieldError
from . import tables

_MOST_ROWS = 1000
#: By the first word of a heading. The last may be left out.
_COLUMNS = {
    **dict.fromkeys(("file", "filename", "recording", "rec", "name", "path"), 0),
    **dict.fromkeys(("theta", "θ", "angle"), 1),
    **dict.fromkeys(("range", "r", "distance"), 2),
    "elevation": 3,
}
_FORM = "write the heading file,theta_deg,range_m, and under it lines such as a.sigmf-meta,60,1.8"


class Listed(NamedTuple):
    """The angles and the range are text, with their units. ``where`` names the line."""

    recording: Path
    where: str
    theta: str
    distance: str
    elevation: str = "0"


def read_references(path: Path) -> list[Listed]:
    """Recordings are named from the list's own folder. Other columns are passed over.

    A heading's unit, as in range_cm, holds for the bare numbers under it.
    """
    text = tables.read(path, "list of references", _FORM)
    table = tables.find(
        path, text, _FORM, _COLUMNS, needed=3, measured=(1, 2, 3), delimiters=",;\t|"
    )
    if not table:
        raise NearfieldError(f"{path} has no heading with a file, an angle and a range: {_FORM}")
    heading, found, rows = table
    columns = [found[index] for index in sorted(found)]
    listed = [_listed(path, *row, columns, len(heading)) for row in rows]
    if not 0 < len(listed) <= _MOST_ROWS:
        raise NearfieldError(f"{path} lists {len(listed)} references: give from 1 to {_MOST_ROWS}")
    return listed


def _listed(
    path: Path, line: int, cells: list[str], columns: list[tuple[int, str]], width: int
) -> Listed:
    where = f"line {line} of {path}"
    name, *place = values = [cells[at] if at < len(cells) else "" for at, _ in columns]
    if not all(values) or any(cells[width:]):
        raise NearfieldError(f"{where} does not match the heading: {_FORM}")
    if "\ufffd" in name:
        raise NearfieldError(f"{where} is not in Unicode: save the list as UTF-8")
    units = (unit for _, unit in columns[1:])
    place = [tables.with_unit(*each, where) for each in zip(place, units, strict=True)]
    return Listed(path.parent / Path(name).expanduser(), where, *place)
