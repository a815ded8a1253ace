"""``nearfield fuse --find-headings``: its flags, its table and its report."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from ....errors import NearfieldError, warn
from ....fusing.fusion import Fusion
from ....fusing.headings import UNSURE_DEG, KnownPlace
from ....fusing.station import Station
from ....io import atomic, stations_file
from ... import console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("setting up")
    group.add_argument(
        "--find-headings",
        type=Path,
        metavar="FILE",
        help="correct the headings from a walk round the room, and write the stations' table "
        "anew as FILE; files are then fused with it",
    )
    group.add_argument(
        "--places",
        type=Path,
        metavar="FILE",
        help="for --find-headings, where the source was: a CSV file with time,x_m,y_m, and "
        "with until if it stood there",
    )


def known_places(args: argparse.Namespace) -> list[KnownPlace]:
    if args.places and not args.find_headings:
        raise NearfieldError("--places helps to find the headings: add --find-headings")
    return stations_file.read_places(args.places) if args.places else []


def find(args: argparse.Namespace, fusion: Fusion, places: list[KnownPlace]) -> list[Station]:
    found = fusion.find_headings(places=places)
    stations = [each.station for each in found]
    with atomic.atomic_text(args.find_headings, overwrite=args.force) as file:
        stations_file.write_stations(stations, file, [each.std_deg for each in found])
    for station, std_deg, turn_deg, mirrored in found:
        name = f"station {station.name}"
        if math.isnan(std_deg):
            warn(f"{name} heard none of the walk, so its heading stays as it was")
            continue
        console.note(
            f"{name} has the heading {station.heading_deg:.1f} +- {std_deg:.1f} deg, "
            f"which is {turn_deg:+z.1f} deg from the table's"
        )
        if mirrored:
            warn(
                f"{name} is mirrored: its theta runs {'anti' * (not station.clockwise)}clockwise, "
                f"as {args.find_headings} now says"
            )
        if std_deg > UNSURE_DEG:
            warn(f"the heading of {name} is unsure: walk all round the room, or add --places")
    console.note(f"wrote {args.find_headings}: give it as --stations from now on")
    return stations
