"""Flags that say where fixes go, and in what form."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from ...errors import NearfieldError
from ...io import atomic
from ...io.results.writers import CsvWriter, JsonWriter, TableWriter, Writer
from ...view import figure

_WRITERS: dict[str, Callable[..., Writer]] = {
    "json": JsonWriter,
    "jsonl": JsonWriter,
    "ndjson": JsonWriter,
    "csv": CsvWriter,
    "table": TableWriter,
}
# Names under which people expect something other than text.
_NOT_TEXT = (*figure.SUFFIXES, ".sigmf", ".cfile", ".iqf", ".wav", ".npy", ".npz", ".mat", ".xlsx")


def add_force_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace output files that exist already"
    )


def add_output_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group(
        "output",
        "By default, a table is printed. Its columns headed +- hold one standard deviation. Trust "
        "a position only if its status is ok.",
    )
    form = group.add_mutually_exclusive_group()
    form.add_argument(
        "--json",
        dest="form",
        action="store_const",
        const="json",
        help="print a line of JSON for each fix",
    )
    form.add_argument(
        "--csv",
        dest="form",
        action="store_const",
        const="csv",
        help="print a row of CSV for each source",
    )
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the fixes to this file: as CSV if its name ends in .csv, as JSON lines if in "
        ".json or .jsonl, and otherwise as a table",
    )
    add_force_argument(group)
    return group


def take_picture_as_plot(args: argparse.Namespace) -> None:
    """A picture's name after -o means --plot."""
    if args.output is not None and args.output.suffix.lower() in figure.SUFFIXES:
        if args.plot is not None:
            raise NearfieldError(
                f"-o {args.output} names a picture, and so does --plot: leave one out, or end it "
                "in .csv"
            )
        args.plot, args.output = args.output, None


def check_suffix(args: argparse.Namespace, otherwise: str) -> None:
    if args.output is not None and args.output.suffix.lower().split("-")[0] in _NOT_TEXT:
        raise NearfieldError(
            f"-o writes fixes as text, but {args.output} names another kind of file: end it in "
            f".csv, .json or .txt; {otherwise}"
        )


def to_stdout(args: argparse.Namespace) -> bool:
    return args.output is None or str(args.output) == "-"


def writer_for(args: argparse.Namespace, stream: TextIO) -> Writer:
    form = args.form or ("" if to_stdout(args) else args.output.suffix[1:].lower())
    writers, given = _WRITERS | getattr(args, "writers", {}), vars(args).get
    marks = ["station"] * bool(given("station")) + ["name"] * bool(given("names"))
    return writers.get(form, writers["table"])(
        stream, tracked=given("track", False), sited=given("surroundings") is not None, marks=marks
    )


@contextlib.contextmanager
def fix_writer(args: argparse.Namespace) -> Iterator[Writer]:
    """The writer that the flags ask for. A file appears only if the block ends without an error."""
    if to_stdout(args):
        yield writer_for(args, sys.stdout)
        return
    with atomic.atomic_text(args.output, overwrite=args.force) as file:
        yield writer_for(args, file)
