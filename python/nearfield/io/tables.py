"""Small tables as spreadsheets save them: with any delimiter, decimal commas, units in headings."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from ..errors import NearfieldError
from .storage import Region
from .text import decoded

_MOST_BYTES = 1 << 20
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
#: A spreadsheet's error, such as #REF! or #N/A, is no comment. Its line "sep=;" is one.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/?[AV]$)|sep=.?$")
_NOT_TEXT = tuple("=+-@#'")
#: By the ways in which a table may write them.
UNITS = {
    **{unit: unit for unit in ("m", "cm", "mm", "km")},
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("lambda", "λ", "wl", "wavelength", "wavelengths"), "lambda"),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
}

#: A line's number, and its cells.
Row = tuple[int, list[str]]


def read(path: Path, kind: str, form: str) -> str:
    """``kind`` is what it should be, and ``form`` says how to write that."""
    region = Region.of_file(path)
    text = decoded(region.read(0, _MOST_BYTES))
    if region.size > _MOST_BYTES or "\0" in text:
        raise NearfieldError(f"{path} is not a {kind}: {form}")
    return text


def rows(path: Path, text: str, delimiter: str, form: str) -> list[Row]:
    """Those that hold anything but a comment."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        found = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise NearfieldError(f"{path} is not CSV ({error}): {form}") from None
    return [row for row in found if any(row[1]) and not _COMMENT.match(row[1][0])]


def heading(path: Path, cells: list[str], names: Mapping[str, int]) -> dict[int, tuple[int, str]]:
    """For each column that ``names`` knows by its first word: where it stands, and its unit."""
    found: dict[int, tuple[int, str]] = {}
    twice = []
    for at, cell in enumerate(cells):
        words = re.findall(r"[^\W_]+", cell.lower())
        if words and words[0] in names and len(words) < 3:
            first = found.setdefault(names[words[0]], (at, "".join(words[1:])))[0]
            twice += [f"{cells[first]} and {cell}"] * (first != at)
    if twice and len(found) > 1:
        raise NearfieldError(f"{path} has both the columns {twice[0]}: keep one")
    return found


def under_heading(
    path: Path, columns: dict[int, tuple[int, str]], rows: list[Row], measured: Collection[int]
) -> tuple[dict[int, tuple[int, str]], list[Row]]:
    """The columns and the rows, after any first row that has the ``measured`` columns' units."""
    cells = dict(enumerate(rows[0][1] if rows else []))
    first = {n: cells.get(at, "").strip("[]()-\u2013 ").lower() for n, (at, _) in columns.items()}
    units = {n: text for n, text in first.items() if n in measured and text in UNITS}
    # A dash or a blank may stand for a unit, unless the row could be one with missing values.
    if units.keys() != first.keys() & {*measured} and any(first[n] for n in first.keys() - units):
        return columns, rows
    for index, unit in units.items():
        if UNITS.get(own := columns[index][1], own) not in ("", UNITS[unit]):
            raise NearfieldError(f"{path} gives a column the units {own} and {unit}: keep one")
    return columns | {n: (columns[n][0], UNITS[unit]) for n, unit in units.items()}, rows[1:]


def find(
    path: Path,
    text: str,
    form: str,
    names: Mapping[str, int],
    *,
    needed: int,
    measured: Collection[int],
    delimiters: str = ",;\t| ",
) -> tuple[list[str], dict[int, tuple[int, str]], list[Row]] | None:
    """The first heading that has the first ``needed`` of the columns, its columns and its rows."""
    for delimiter in delimiters:
        lines = rows(path, text, delimiter, form)
        for start, (_, cells) in enumerate(lines):
            if (columns := heading(path, cells, names)).keys() >= {*range(needed)}:
                return cells, *under_heading(path, columns, lines[start + 1 :], measured)
    return None


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def with_unit(cell: str, unit: str, where: str) -> str:
    """With a decimal point, and the heading's ``unit`` unless it has its own."""
    text = cell.replace(",", ".") + UNITS.get(unit, unit) * is_number(cell)
    if "," in cell and (text.count(".") > 1 or re.fullmatch(r"-?[1-9]\d*\.\d{3} ?mm", text)):
        raise NearfieldError(f"the comma in {where} could mark thousands or decimals: take it out")
    return text


def text_cell(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run, or ``rows`` take for a comment."""
    return "'" * text.startswith(_NOT_TEXT) + text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_NOT_TEXT) else cell
