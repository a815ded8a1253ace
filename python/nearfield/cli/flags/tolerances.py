"""The flags that say how well an array is built."""

from __future__ import annotations

import argparse

from ...errors import real_number
from ...model.array import Array
from ...model.tolerances import Tolerances
from ...model.units import parse_offset
from .options import parse_measure


def add_arguments(parser: argparse.ArgumentParser, remark: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("build tolerances", remark)
    group.add_argument(
        "--place-tolerance",
        metavar="D",
        help="how far the antennas are out of place, as a standard deviation along each axis, such "
        "as 2mm",
    )
    group.add_argument(
        "--length-tolerance",
        metavar="PERCENT",
        help="how far the dipoles' lengths are out, as a standard deviation, such as 1.5%%",
    )
    group.add_argument(
        "--mismatch",
        metavar="REFLECTION",
        help="how badly the antennas' loads are matched, as the magnitude of the reflection "
        "coefficient, such as 0.2 for a VSWR of 1.5",
    )
    return group


def parsed(args: argparse.Namespace, array: Array) -> Tolerances:
    name, most_mm = "--place-tolerance", 250 * array.gaps.min() * array.wavelength_m
    place_m = parse_offset(args.place_tolerance or 0, array.wavelength_m, name=name)
    length = parse_measure("--length-tolerance", args.length_tolerance or "0", "percent", "%")
    reflection = parse_measure("--mismatch", args.mismatch or "0", "0 to 0.9")
    return Tolerances(
        real_number(f"{name}, in millimetres,", 1e3 * place_m, 0, float(f"{most_mm:.2g}")) / 1e3,
        real_number("--length-tolerance, in percent,", length, 0, 10) / 100,
        real_number("--mismatch", reflection, 0, 0.9),
    )
