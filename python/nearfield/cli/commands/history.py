"""``nearfield history``: the fixes that --history stored, by time and name."""

from __future__ import annotations

import argparse
import itertools
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ...errors import NearfieldError, warn
from ...io import atomic
from ...io.history import text
from ...io.history.reader import NEAR_S, Reader
from ...view import figure, history_plot
from ..flags import destinations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield history FILE [--at TIME | --from TIME --to TIME] [options]"
    parser.add_argument("file", type=Path, metavar="FILE", help="the file that --history wrote")
    group = parser.add_argument_group(
        "which fixes",
        "By default, all are shown. A TIME is local, such as 2025-03-30T14:05:30, or it is Unix "
        "seconds. A date alone means the start of that day, and a time of day such as 14:05 means "
        "the most recent one.",
    )
    group.add_argument("--at", metavar="TIME", help="show where the transmitters were at this time")
    group.add_argument("--from", dest="start", metavar="TIME", help="begin at this time")
    group.add_argument("--to", dest="end", metavar="TIME", help="end at this time")
    group.add_argument("--name", help="show only the transmitter with this name")
    destinations.add_output_arguments(parser).add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the fixes in place of the table, as .png, .svg or .pdf",
    )


def run(args: argparse.Namespace) -> int:
    destinations.take_picture_as_plot(args)
    destinations.check_suffix(args, "for a picture, use --plot")
    if args.at is not None and (args.start, args.end) != (None, None):
        raise NearfieldError("--at asks for one moment: leave out --from and --to")
    history = Reader(args.file)
    history.path.stat()
    if args.plot:
        figure.check_picture(args.plot, overwrite=args.force, inputs=[history.path])
    if not destinations.to_stdout(args):
        atomic.check_writable(args.output, overwrite=args.force, inputs=[history.path])
    if not (span := history.span()):
        raise NearfieldError(f"{args.file} holds no fixes yet: run live or fuse with --history")
    if args.name is not None and args.name not in (names := list(history.names())):
        known = f"use one of {', '.join(names)}" if names else "no transmitter in it has a name"
        raise NearfieldError(f"{args.file} has no fix of {args.name!r}: {known}")

    start, end = _bounds(args)
    moment = None if args.at is None else _at(history, text.parse_time(args.at), args.name)
    fixes = iter(moment) if moment else history.between(start, end, name=args.name)
    if (first := next(fixes, None)) is None:
        raise NearfieldError(
            f"there is no fix{f' of {args.name}' * bool(args.name)} in that time: {args.file} "
            f"runs from {text.clock(span[0])} to {text.clock(span[1])}"
        )
    if args.form or args.output or not args.plot:
        _write(args, itertools.chain([first], fixes))
    if args.plot:
        picture = history_plot.draw(moment or history.between(start, end, name=args.name))
        figure.save_figure(picture, args.plot, overwrite=args.force)
    return 0


def _bounds(args: argparse.Namespace) -> tuple[float | None, float | None]:
    start = None if args.start is None else text.parse_time(args.start)
    end = None if args.end is None else text.parse_time(args.end, after=start)
    if start is not None and end is not None and end < start:
        raise NearfieldError(f"--to {args.end} is before --from {args.start}: swap them")
    return start, end


def _at(history: Reader, time: float, name: str | None) -> list[dict[str, Any]]:
    if not (fixes := history.at(time, name=name)):
        raise NearfieldError(f"{history.path} has only fixes with no source: check the reception")
    for fix in fixes:
        if abs(lead_s := fix["time"] - time) > 2 * NEAR_S:
            side = "later" if lead_s > 0 else "earlier"
            warn(
                f"{fix.get('name', 'an unnamed source')} was not located at {text.clock(time)}: "
                f"its nearest fix is {_duration(abs(lead_s))} {side}"
            )
    return fixes


def _duration(seconds: float) -> str:
    units = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
    return next(f"{seconds / s:.0f} {unit}" for unit, s in units.items() if seconds >= 2 * s)


def _write(args: argparse.Namespace, fixes: Iterable[dict[str, Any]]) -> None:
    form = args.form or ("" if destinations.to_stdout(args) else args.output.suffix[1:].lower())
    lines: Iterator[str] = text.csv_lines(fixes) if form == "csv" else text.table_lines(fixes)
    if "json" in form:
        lines = (json.dumps(fix) + "\n" for fix in fixes)
    if destinations.to_stdout(args):
        sys.stdout.writelines(lines)
    else:
        with atomic.atomic_text(args.output, overwrite=args.force) as file:
            file.writelines(lines)
