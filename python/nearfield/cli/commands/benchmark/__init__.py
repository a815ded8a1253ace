"""``nearfield benchmark``: each piece of work beside its baseline, in one run."""

from __future__ import annotations

import argparse
import dataclasses
import json
import os
import platform
from collections.abc import Iterator

import numpy as np

from .... import _require_gnuradio, kernels
from ....errors import one_of, warn, whole_number
from ... import console
from ...flags import options
from . import library, signals, size, stream
from .timing import Row

_LINE = "{:<36}{:>9} {:>9} {:<10}{:>7}  {}"


def _flowgraph_rows(rounds: int) -> Iterator[Row]:
    try:
        _require_gnuradio("the flowgraph part")
    except ImportError as error:
        warn(f"left out: {error}")
        return
    from .flowgraphs import flowgraph_rows

    yield from flowgraph_rows(rounds)


_PARTS = {
    "covariance": library.covariance_rows,
    "flowgraph": _flowgraph_rows,
    "stream": stream.stream_rows,
    "signals": signals.signal_rows,
    "search": library.search_rows,
    "size": size.size_rows,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each row compares this module with a baseline. The ratio is our time divided by the "
        "baseline's, so below 1 we are faster."
    )
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"what to measure: any of {', '.join(_PARTS)} (default: all)",
    )
    parser.add_argument(
        "--rounds",
        type=options.count,
        default=9,
        metavar="N",
        help="how many times each is timed, in turn with its baseline (default: %(default)s)",
    )
    parser.add_argument(
        "--kernel",
        type=str.lower,
        choices=kernels.variants(),
        default=kernels.variants()[0],
        help="the processor's instruction set to use (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each row")


def run(args: argparse.Namespace) -> int:
    from threadpoolctl import threadpool_limits

    parts = [_PARTS[one_of("PART", name, _PARTS)] for name in args.parts or _PARTS]
    rounds = whole_number("--rounds", args.rounds, 1, 1000)
    console.note(
        f"{platform.machine()}, {os.cpu_count()} cores, {args.kernel} kernels, "
        f"numpy {np.__version__} on one BLAS thread; medians of {rounds} rounds"
    )
    if not args.json:
        print(_LINE.format("work", "ours", "baseline", "unit", "ratio", "target"))
    kernels.use_variant(args.kernel)
    try:
        with threadpool_limits(1):
            for row in (row for part in parts for row in part(rounds)):
                fields = {**dataclasses.asdict(row), "met": row.met}
                print(json.dumps(fields) if args.json else _line(row), flush=True)
    finally:
        kernels.use_variant(kernels.variants()[0])
    return 0


def _line(row: Row) -> str:
    ours, baseline, ratio = (
        "" if value is None else f"{value:.{3 if value < 999 else 5}g}"
        for value in (row.ours, row.baseline, row.ratio)
    )
    target = ""
    if row.met is not None:
        limit = f"ratio {row.most_ratio:.2g}" if row.most is None else f"{row.most:g} {row.unit}"
        target = f"{limit}: {'met' if row.met else 'MISSED'}"
    return _LINE.format(row.work, ours, baseline, row.unit, ratio, target).rstrip()
