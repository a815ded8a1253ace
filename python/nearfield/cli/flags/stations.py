"""The flags that describe a room and its stations."""

from __future__ import annotations

import argparse
import copy
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import NearfieldError, real_number
from ...model.array import Array
from . import options

if TYPE_CHECKING:
    from ...fusing.scene import Scene
    from ...fusing.station import Station

_USUAL_ROOM, _USUAL_FREQUENCY, _USUAL_RADIUS = 8 + 6j, "868M", "0.383lambda"
_ARRAY_FLAGS = "elements frequency wavelength spacing positions circle geometry clockwise".split()
TABLE = "a CSV file with the columns station,x_m,y_m,heading_deg, and optionally z_m and clockwise"


def add_area_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--area",
        metavar="WxD",
        help="the room's width (x) and depth (y) in metres, such as 8x6. One corner is at 0,0",
    )


def add_arguments(parser: argparse.ArgumentParser, purpose: str) -> argparse._ArgumentGroup:
    """For a command that does something else with --stations."""
    group = parser.add_argument_group(
        "several stations",
        "A station is an array at a known place in a room. Here they are all alike: by default, a "
        "circle of five antennas at 868 MHz.",
    )
    group.add_argument(
        "--stations",
        nargs="?",
        const=True,
        type=Path,
        metavar="FILE",
        help=f"{purpose}. FILE is {TABLE} (default: three stations round the room)",
    )
    add_area_argument(group)
    parser.set_defaults(default_of=parser.get_default)
    return group


def add_scene_arguments(parser: argparse.ArgumentParser, purpose: str) -> argparse._ArgumentGroup:
    group = add_arguments(parser, purpose)
    group.add_argument(
        "--reflection",
        type=float,
        default=0.3,
        metavar="R",
        help="the share of a wave's amplitude that each surface of the room reflects: 0 in the "
        "open, 0.3 in an office (the default), 0.5 in a bare room",
    )
    return group


def is_asked(args: argparse.Namespace, own: Collection[str], shared: Collection[str]) -> bool:
    """Whether --stations is given. The flags ``own`` need it, and only ``shared`` ones allow it."""
    own = {"area", *own}
    typed = [key for key, value in vars(args).items() if value != args.default_of(key)]
    allowed = {"stations", "config", *own, *shared, *_ARRAY_FLAGS}
    for key in typed:
        flag = "--" + key.replace("_", "-")
        if args.stations is None and key in own:
            raise NearfieldError(f"{flag} is for a room with several stations: add --stations")
        if args.stations is not None and key not in allowed:
            raise NearfieldError(
                f"{flag.replace('true-', '')} does not go with --stations: leave it out"
            )
    return args.stations is not None


def room(args: argparse.Namespace) -> tuple[list[Station], complex | None]:
    """The stations, and the room's far corner if that is known."""
    from ...fusing.scene import usual_stations
    from ...fusing.station import parse_area
    from ...io.stations_file import read_stations

    corner = parse_area(args.area)
    if args.stations is True:
        return usual_stations(corner or _USUAL_ROOM), corner or _USUAL_ROOM
    return read_stations(args.stations), corner


def array(args: argparse.Namespace) -> Array:
    own = copy.copy(args)
    if own.frequency is None and own.wavelength is None:
        own.frequency = _USUAL_FREQUENCY
    if not options.geometry(own).placed and options.given_elements(own) != 2:
        own.circle = _USUAL_RADIUS
    return options.scene_array(own)


def scene(args: argparse.Namespace, bursts: int) -> Scene:
    from ...fusing.scene import Scene

    stations, corner = room(args)
    if corner is None:
        raise NearfieldError("a simulated room needs its size: add --area, such as --area 8x6")
    return Scene(
        stations,
        corner,
        bursts=bursts,
        reflection=real_number("--reflection", args.reflection, 0, 1),
        snr_db=real_number("--snr", options.parse_measure("--snr", args.snr, "dB"), -150, 150),
        seed=args.seed,
    )
