"""Where ``evaluate`` and ``plan`` put their results: text, CSV and a picture."""

from __future__ import annotations

import argparse
import csv
import math
import operator
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ..errors import NearfieldError
from ..io import atomic
from ..io.printable import printable
from ..view import figure
from .flags import destinations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The first column of each CSV row.
CSV_VERSION = 1

Row = Mapping[str, Any]
#: A heading, and how to show a row under it.
Column = tuple[str, Callable[[Row], str]]


@dataclass(frozen=True)
class Report:
    text: str
    rows: Sequence[Row]
    draw: Callable[[], Figure]


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output", "By default, only a summary is printed.")
    group.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw the results, as .png, .svg or .pdf"
    )
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="also write all the results to this CSV file",
    )
    group.add_argument(
        "--csv", action="store_true", help="print all the results as CSV, in place of the summary"
    )
    destinations.add_force_argument(group)


def check_destinations(args: argparse.Namespace) -> None:
    """Refuse before the work. A picture's name after -o means --plot, and -o - means --csv."""
    if str(args.output) == "-":
        args.csv, args.output = True, None
    destinations.take_picture_as_plot(args)
    if args.plot is not None:
        figure.check_picture(args.plot, overwrite=args.force)
    if args.output is not None:
        if args.output.suffix.lower() not in (".csv", ".txt", ""):
            raise NearfieldError(
                f"-o writes CSV, but {args.output} names another kind of file: end it in .csv"
            )
        named = args.geometry, getattr(args, "stations", None)
        read = [path for path in named if isinstance(path, Path) and path.exists()]
        atomic.check_writable(args.output, overwrite=args.force, inputs=read)


def deliver(report: Report, args: argparse.Namespace) -> None:
    """The files come first, so that a closed pipe does not cost them."""
    try:
        if args.output is not None:
            with atomic.atomic_text(args.output, overwrite=args.force) as file:
                _write_csv(report.rows, file)
        if args.plot is not None:
            figure.save_figure(report.draw(), args.plot, overwrite=args.force)
    finally:
        if args.csv:
            _write_csv(report.rows, sys.stdout)
        else:
            print(report.text)


def _write_csv(rows: Sequence[Row], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["version", *rows[0]])
    writer.writerows([CSV_VERSION, *map(_field, row.values())] for row in rows)


def _field(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value


def point_rows(**columns: Any) -> list[Row]:
    """A row for each point of a map, from arrays of one shape."""
    points = zip(*(values.ravel().tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, point, strict=True)) for point in points]


def map_summary(lines: Sequence[Row], quantile_m: Callable[[float], float], blind: float) -> str:
    """A table of errors, and how they are spread over the area, whose share ``blind`` is so."""
    within = "".join(
        f"{100 * share:g} % is within {digits(error)} m, "
        for share in (0.5, 0.9)
        if math.isfinite(error := quantile_m(share))
    )
    shown = table([(name, operator.itemgetter(name)) for name in lines[0]], lines)
    return f"{shown}\n\nOf the area, {within}{'and ' * bool(within)}{100 * blind:.1f} % is blind"


def digits(value: float, form: str = "#.3g") -> str:
    """A dash stands for no value."""
    return "-" if math.isnan(value) else format(value, form).rstrip(".")


def number(key: str, form: str = "#.3g", scale: float = 1) -> Callable[[Row], str]:
    return lambda row: digits(row[key] * scale, form)


def percent(key: str) -> Callable[[Row], str]:
    return number(key, ".1f", 100)


def table(columns: Sequence[Column], rows: Iterable[Row]) -> str:
    """Aligned text. A heading may have two lines."""
    headings = [heading.rpartition("\n")[::2] for heading, _ in columns]
    lines: list[Sequence[str]] = [line for line in zip(*headings, strict=True) if any(line)]
    lines += [[printable(show(row)) for _, show in columns] for row in rows]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
