"""The flags that stand for the settings of a Pipeline."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ...io import touchstone
from ...model.units import parse_frequency
from ...stream.seeking import speed_of
from . import options


def add_channels_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--channels",
        metavar="N,N,...",
        help="the channels to use, in their order along the array, such as 0,1,3,4 or 4,3,x,1,0; "
        "an element that is left out keeps its place, which x marks",
    )


def add_sound_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("sound").add_argument(
        "--sound",
        nargs="?",
        const=True,
        type=_speed,
        metavar="SPEED",
        help="the real-valued channels are microphones; SPEED is 343 m/s by default",
    )


def _speed(text: str) -> float | None:
    try:
        return speed_of(options.parse_measure("", text, "m/s"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a speed, such as 343: name the recording before --sound"
        ) from None


def add_track_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--track",
        action="store_true",
        help="follow the sources from frame to frame: smoothed positions, an id and a velocity",
    )


def add_names_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--name",
        "--names",
        dest="names",
        action="append",
        metavar="NAME=F",
        help="label the transmitter on this frequency, such as keys=868.3M, or keys=868.3M:25k "
        "with its channel's width; repeat it for several",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("receivers")
    group.add_argument(
        "--calibration",
        type=Path,
        action="append",
        metavar="FILE",
        help="from nearfield calibrate, or gr-doa's phase or antenna file; repeat it for both",
    )
    add_channels_argument(group)
    group.add_argument(
        "--station", metavar="NAME", help="mark each fix as this station's, for nearfield fuse"
    )
    group.add_argument(
        "--keep-dc", action="store_true", help="do not take each frame's mean out of its samples"
    )
    group.add_argument(
        "--align",
        action="store_true",
        help="put the channels in step from the samples themselves; their phases stay as they are",
    )
    group = parser.add_argument_group("signal")
    group.add_argument(
        "--signals",
        metavar="auto|OFFSET:WIDTH,...",
        help="find the signals in the band, or in these channels, such as 100k:12.5k,-300k:25k; "
        "each burst or hop gets a fix at its own frequency, and --snapshots is the longest frame "
        "(default: half a second)",
    )
    group.add_argument(
        "--offset",
        metavar="F",
        help="the signal's distance from the tuner's frequency, such as -200k; "
        "the wavelength is that of their sum",
    )
    group.add_argument(
        "--bandwidth",
        metavar="B",
        help="keep only this much around the signal, such as 25k; "
        "--snapshots then counts samples at about 1.25 times this rate",
    )
    group.add_argument(
        "--squelch",
        type=options.decibels,
        metavar="DB",
        help="make no fix of a frame whose power per channel is under this (0 is full scale)",
    )
    add_names_argument(group)
    options.add_localizer_arguments(parser)
    parser.set_defaults(snapshots=None)


def selection(args: argparse.Namespace) -> dict[str, float]:
    """Those of the fields of a Selection that are given."""
    squelch_db = getattr(args, "squelch", None)
    given = {} if squelch_db is None else {"squelch_db": squelch_db}
    if args.offset is not None:
        given["offset_hz"] = parse_frequency(args.offset, name="--offset", signed=True)
    if args.bandwidth is not None:
        given["bandwidth_hz"] = parse_frequency(args.bandwidth, name="--bandwidth")
    return given


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """Those that are given. The range and S-parameters stay text: they depend on the tuning."""
    names = "snapshots calibration channels keep_dc align track method sources published"
    names += " surroundings signals sound station names"
    given = {name: getattr(args, name, None) for name in names.split()}
    given.update(selection(args), range_m=args.range, coupling=args.coupling, height_m=args.height)
    if args.coupling is not None and not touchstone.named_file(args.coupling):
        given["coupling"] = options.parse_coupling(args.coupling)
    return {name: value for name, value in given.items() if value is not None}
