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
        help="use only these channels, listed in the order of their antennas. 0,1,3,4 leaves out "
        "channel 2, and 4,3,2,1,0 reverses the order. An x stands for an antenna that is there but "
        "is not used, as in 4,3,2,x,0",
    )


def add_sound_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("sound").add_argument(
        "--sound",
        nargs="?",
        const=True,
        type=_speed,
        metavar="SPEED",
        help="the channels are microphones. SPEED is the speed of sound in m/s (default: 343)",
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
        help="follow each source from frame to frame, which smooths its position and gives it an "
        "id and a velocity",
    )


def add_names_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--name",
        "--names",
        dest="names",
        action="append",
        metavar="NAME=F",
        help="give a name to the transmitter on a frequency, such as keys=868.3M. The width of its "
        "channel may follow, as in keys=868.3M:25k. Repeat the flag for more names",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("receivers")
    group.add_argument(
        "--calibration",
        type=Path,
        action="append",
        metavar="FILE",
        help="correct the receivers and antennas with this file from nearfield calibrate. gr-doa's "
        "phase file and antenna file work too; give the flag twice to use both",
    )
    add_channels_argument(group)
    group.add_argument(
        "--station",
        metavar="NAME",
        help="put this name in each fix, so that nearfield fuse knows which array it came from",
    )
    group.add_argument(
        "--keep-dc",
        action="store_true",
        help="keep each frame's mean. By default it is removed, because a receiver's DC spike "
        "looks like a source. That also removes a plain carrier at exactly the tuned frequency",
    )
    group.add_argument(
        "--align",
        action="store_true",
        help="measure the delays between the channels from the samples, and remove them. This does "
        "not correct their phases",
    )
    group = parser.add_argument_group("signal")
    group.add_argument(
        "--signals",
        metavar="auto|OFFSET:WIDTH,...",
        help="give each burst or frequency hop a fix of its own. auto searches the whole band. A "
        "list such as 100k:12.5k,-300k:25k searches only at those offsets from the tuned "
        "frequency, over those widths. --snapshots then sets the longest frame, which is half a "
        "second by default",
    )
    group.add_argument(
        "--offset",
        metavar="F",
        help="the signal's frequency minus the tuned frequency, such as -200k. The wavelength is "
        "taken from the signal's frequency",
    )
    group.add_argument(
        "--bandwidth",
        metavar="B",
        help="filter out all but this bandwidth around the signal, such as 25k. --snapshots then "
        "counts filtered samples, whose rate is about 1.25 times the bandwidth",
    )
    group.add_argument(
        "--squelch",
        type=options.decibels,
        metavar="DB",
        help="skip frames whose power per channel is below this level, such as -50. Full scale is "
        "0 dB",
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
