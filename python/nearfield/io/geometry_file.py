"""The elements' places from a file: a table of x, y and z, or SigMF's spatial fields."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from ..errors import NearfieldError
from ..model.array import MAX_ELEMENTS
from ..model.units import parse_offset
from . import tables
from .recordings import names
from .storage import Region
from .text import read_json

_FORM = "write the heading x_m,y_m,z_m, and under it a line such as 0.15,0,0 for each channel"
_COLUMNS = {
    **{name: index for index, name in enumerate("xyz")},
    **dict.fromkeys(("channel", "ch", "element", "antenna"), 3),
}


def read_geometry(path: str | os.PathLike[str], wavelength_m: float | None = None) -> np.ndarray:
    """The positions for an Array, in metres, from a CSV file or a SigMF recording or collection.

    A table has a line for each channel, in their order unless a column "channel" gives it. Its
    heading may name units, as in x_cm. Lengths in wavelengths need ``wavelength_m``.
    """
    if not isinstance(path, str | os.PathLike):
        raise NearfieldError(f"a geometry must be a file's name, not {path!r:.60}")
    path = Path(path).expanduser()
    if ".sigmf" in "".join(path.suffixes[-2:]).lower():
        return _from_sigmf(path)
    text = tables.read(path, "list of positions", _FORM)
    # numpy's savetxt writes a heading as a comment.
    text = re.sub(r"(?im)^#\s*(?=(\w+[,;\s]+)?x([_ ]?[(\[]?\w+[)\]]?)?[,;\s]+y)", "", text)
    columns, rows = _table(path, text)
    if not 2 <= len(rows) <= MAX_ELEMENTS:
        raise NearfieldError(f"{path} lists {len(rows)} elements: give from 2 to {MAX_ELEMENTS}")
    values: np.ndarray = np.zeros((len(rows), 4))
    for row, (line, cells) in zip(values, rows, strict=True):
        for index, (at, unit) in columns.items():
            name = f"{'x y z channel'.split()[index]} on line {line} of {path}"
            cell = tables.with_unit(cells[at], unit * (index < 3), name)
            row[index] = parse_offset(cell, wavelength_m, name=name)
    if 3 in columns:
        values = values[np.argsort(values[:, 3])]
        if values[0, 3] not in (0, 1) or (np.diff(values[:, 3]) != 1).any():
            raise NearfieldError(f"{path} must number its channels from 0 or 1 on, each once")
    return values[:, :3]


def _table(path: Path, text: str) -> tuple[dict[int, tuple[int, str]], list[tables.Row]]:
    """Where each column stands, with its unit; and the rows."""
    for delimiter in ";\t|, ":
        rows = tables.rows(path, text, delimiter, _FORM)
        for start, (_, cells) in enumerate(rows):
            columns = tables.heading(path, cells, _COLUMNS)
            alone = 0 in columns and len(cells) == len(columns) and delimiter in ", "
            if len(columns.keys() - {3}) > 1 or alone:
                columns, rest = tables.under_heading(path, columns, rows[start + 1 :], range(3))
                units = {unit for index, (_, unit) in columns.items() if index < 3}
                if "" in units and len(units) > 1:
                    raise NearfieldError(f"{path} gives a unit for only some columns: {_FORM}")
                return columns, _checked(path, rest, cells, columns)
        bare = rows and all(tables.is_number(cell) for _, cells in rows for cell in cells if cell)
        if bare and (len(rows[0][1]) > 1 or delimiter == " "):
            return _unheaded(path, rows)
    raise NearfieldError(f"{path} has no heading with x and y: {_FORM}")


def _unheaded(
    path: Path, rows: list[tables.Row]
) -> tuple[dict[int, tuple[int, str]], list[tables.Row]]:
    """Bare numbers are x, y and z in metres, unless the first may be the channels'."""
    first, width = (
        [cells[0] for _, cells in rows],
        max(at + 1 for _, cells in rows for at, cell in enumerate(cells) if cell),
    )
    counted = any(first == [str(n + start) for n in range(len(rows))] for start in (0, 1))
    if width > 3 or (counted and width > 1):
        raise NearfieldError(f"{path} does not say which columns are x, y and z: {_FORM}")
    columns = {index: (index, "") for index in range(width)}
    return columns, _checked(path, rows, rows[0][1][:width], columns)


def _checked(
    path: Path, rows: list[tables.Row], heading: list[str], columns: dict[int, tuple[int, str]]
) -> list[tables.Row]:
    for line, cells in rows:
        if any(cells[len(heading) :]) or not all(
            any(cells[at : at + 1]) for at, _ in columns.values()
        ):
            raise NearfieldError(f"line {line} of {path} has a value too few or too many: {_FORM}")
    return rows


def _from_sigmf(path: Path) -> np.ndarray:
    """Metadata will do without its samples, unless the elements are spread over several files."""
    from .recordings.opening import open_recording
    from .recordings.sigmf import geometry, metadata

    if path.suffix.lower() in (names.META, names.COLLECTION):
        document = read_json(str(path), Region.of_file(path))
        captures = document.get("captures")
        for fields in *(captures if isinstance(captures, list) else ()), document.get("collection"):
            listed = fields.get(metadata.GEOMETRY_KEY) if isinstance(fields, dict) else None
            points = metadata.parse_points(str(path), listed or [])
            if points is not None and len(points) > 1:
                return geometry.positions(points)
    if (positions := open_recording(path).positions_m) is None:
        raise NearfieldError(
            f"{path} has no {metadata.GEOMETRY_KEY}: name a CSV file of x, y and z"
        )
    return positions
