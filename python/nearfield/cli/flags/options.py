"""Flags that commands share: the array, the localizer and a simulated scene."""

from __future__ import annotations

import argparse
import functools
import math
import re
from pathlib import Path
from typing import Any

from ...dsp.covariance import DEFAULT_SNAPSHOTS
from ...errors import NearfieldError, real_number
from ...io import touchstone
from ...model.array import Array
from ...model.coordinates import wrapped
from ...model.simulation import WAVEFORMS, Source
from ...model.units import SPEED_OF_LIGHT, parse_length, parse_range
from ...model.usual_places import usual_ranges_m
from ...stream.geometry import Geometry

_SCENE_ELEMENTS = 5
_SCENE_FREQUENCY_HZ = 5e9
_SCENE_THETA_DEG = 50.0
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600}
_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30}


def count(text: str) -> int:
    """A whole number, which may be typed as 1e6, 8k (8000) or 8Ki (8192)."""
    try:
        return int(text)
    except ValueError:
        number, prefix = re.split(r"(?=(?:[kmg]i?)?$)", text.strip().lower(), maxsplit=1)
        value = round(_number(number) * _MULTIPLES[prefix], 6)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def seconds(text: str) -> float:
    match = re.fullmatch(r"(.*?)\s*([a-z]*)", text.strip().lower())
    if match and match[2] in _SECONDS and 0 < _number(match[1]) < math.inf:
        return float(match[1]) * _SECONDS[match[2]]
    raise argparse.ArgumentTypeError(f"{text!r} is not a time, such as 30, 10min or 2h")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def parse_measure(name: str, text: str, *units: str) -> float:
    """A number, which any of the ``units`` may follow."""
    bare = text.strip().lower()
    for unit in units:
        bare = bare.removesuffix(unit.lower())
    value = _number(bare.replace("\u2212", "-"))
    if not math.isfinite(value):
        raise NearfieldError(f"{name} {text!r} is not understood: give a number of {units[0]}")
    return value


def decibels(text: str) -> float:
    try:
        bare = text.lower().replace("\u2212", "-").removesuffix("fs").removesuffix("db")
        return real_number("", float(bare), -300, 300)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a level in dB, such as -40") from None


def parse_angle(text: str, name: str) -> float:
    """Degrees, typed as 50, 50deg or 50°."""
    return parse_measure(name, text, "degrees", "deg", "°")


def parse_theta(text: str, name: str, array: Array) -> float:
    if array.is_line:
        return real_number(f"{name}, from the array's axis,", parse_angle(text, name), 0, 180)
    return float(wrapped(real_number(name, parse_angle(text, name), -360, 360)))


def parse_elevation(text: str | None, name: str = "--elevation") -> float:
    return real_number(name, parse_angle(text or "0", name), -90, 90)


def add_array_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("array")
    group.add_argument("--elements", type=count, metavar="M", help="the number of channels")
    tuning = group.add_mutually_exclusive_group()
    tuning.add_argument("--frequency", metavar="F", help="such as 2.4G or 915MHz")
    tuning.add_argument("--wavelength", metavar="W", help="in place of a frequency, such as 8.5cm")
    layout = group.add_mutually_exclusive_group()
    layout.add_argument(
        "--spacing",
        metavar="D",
        help="such as 6cm, 0.4lambda or lambda/2 (default: half a wavelength)",
    )
    layout.add_argument(
        "--positions",
        metavar="X,X,...",
        help="each channel's place along an uneven array, such as 0,3cm,9cm,12cm",
    )
    layout.add_argument(
        "--circle",
        metavar="RADIUS",
        help="a level circle, such as 15cm, with channel 0 on +x and the next toward +y",
    )
    layout.add_argument(
        "--geometry",
        type=Path,
        metavar="FILE",
        help="any array: a CSV file with x_m,y_m,z_m for each channel, or a SigMF file",
    )
    group.add_argument(
        "--clockwise",
        action="store_true",
        help="the circle is numbered clockwise seen from above, as a KrakenSDR's is; theta still "
        "runs anticlockwise, so the compass bearing is 360 - theta",
    )
    group.add_argument(
        "--pattern",
        metavar="P",
        help="of directional elements: patch or cos:Q, with :outward if they face away from "
        "the centre",
    )


def geometry(args: argparse.Namespace) -> Geometry:
    return Geometry(
        args.frequency,
        args.wavelength,
        args.spacing,
        args.positions,
        args.circle,
        args.geometry,
        args.pattern,
        args.clockwise,
        args.elements,
    )


def given_elements(args: argparse.Namespace) -> int | None:
    """From --elements, or else those that are listed."""
    return geometry(args).listed_elements if args.elements is None else int(args.elements)


def add_localizer_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("localizer")
    group.add_argument(
        "--snapshots",
        type=count,
        default=DEFAULT_SNAPSHOTS,
        metavar="L",
        help=f"samples in a frame; each frame gives one fix (default: {DEFAULT_SNAPSHOTS})",
    )
    group.add_argument(
        "--sources",
        type=count_or_auto,
        metavar="N",
        help="how many sources to report, the strongest, or auto for all (default: 1)",
    )
    group.add_argument(
        "--coupling",
        metavar="C",
        help="auto (the default), none, dipole, dipole:LENGTH or banded:P; or, where it is known, "
        "coefficients such as 1,0.3+0.1j, a .npy file with the matrix, or the antennas' "
        "S-parameters as a Touchstone file, such as array.s5p (array.s5p:75 for a 75 ohm load)",
    )
    add_surroundings_argument(group)
    add_height_argument(group)
    group.add_argument(
        "--method",
        metavar="M",
        help="fast (the default), search2d, alternating, or music (for a known coupling)",
    )
    group.add_argument(
        "--range",
        metavar="LOW:HIGH",
        help="the ranges to search, such as 20cm:50lambda (default: the array's own region)",
    )
    group.add_argument(
        "--published",
        action="store_true",
        help="run search2d or alternating exactly as in the paper, for comparison",
    )


def add_surroundings_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--surroundings",
        metavar="S",
        help="what reflects: auto (the default) fits a floor or echoes where the data ask for "
        "them; or free, echoes, floor, or floor:HEIGHT with the array's height, such as floor:1.2m",
    )


def add_height_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--height",
        metavar="Z",
        help="off a line, the sources' known height over the array's centre, such as -1.2m",
    )


def add_elevation_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument("--elevation", metavar="DEG", help="of the sources, off a line (default: 0)")


def count_or_auto(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else count(text)


def localizer_settings(
    args: argparse.Namespace, wavelength_m: float, *, array: Array | None = None
) -> dict[str, Any]:
    """Keyword arguments for Localizer: only those that were given, so that its defaults hold."""
    settings = {"method": args.method, "sources": args.sources, "published": args.published or None}
    settings.update(surroundings=args.surroundings, height_m=args.height)
    if args.coupling is not None:
        settings["coupling"] = parse_coupling(args.coupling, array or wavelength_m)
    if args.range is not None:
        settings["range_m"] = parse_range(args.range, wavelength_m, name="--range")
    return {name: value for name, value in settings.items() if value is not None}


def parse_coupling(text: str, where: Array | float | None = None) -> object:
    """A model's name as it is; coefficients, or a file, as numbers.

    S-parameters need to know ``where``: the array, or at least its wavelength.
    """
    if named := touchstone.named_file(text):
        if where is None:
            raise NearfieldError(f"{text} cannot be used here: give a model or a .npy matrix")
        if isinstance(where, Array):
            return touchstone.read_touchstone(named[0], where, load_ohms=named[1])
        return touchstone.coupling_at(named[0], SPEED_OF_LIGHT / where, named[1])
    if path := coupling_file(text):
        from ...io.recordings.numpy_files import read_small_array

        return read_small_array(path)
    if "," not in text:
        return text
    try:
        items = "".join(text.lower().split()).strip("[]").replace("i", "j").split(",")
        return [complex(item) for item in items]
    except ValueError:
        raise NearfieldError(
            f"coupling {text!r} is not understood: write coefficients like 1,0.3+0.1j,-0.05j"
        ) from None


def coupling_file(text: str | None) -> Path | None:
    """The file that --coupling names, if it names one."""
    if named := touchstone.named_file(text):
        return named[0]
    return Path(text).expanduser() if text and text.lower().endswith(".npy") else None


def settings_files(args: argparse.Namespace) -> list[Path]:
    """Those of --calibration, --coupling and --geometry, which no output may replace."""
    named = [
        *(getattr(args, "calibration", None) or []),
        coupling_file(args.coupling),
        args.geometry,
    ]
    return [path for path in named if path and path.exists()]


def add_scene_arguments(parser: argparse.ArgumentParser, prefix: str = "true-") -> None:
    group = parser.add_argument_group(
        "simulated scene", f"by default, {_SCENE_ELEMENTS} elements at 5 GHz and one source"
    )
    group.add_argument(
        "--source",
        action="append",
        nargs="+",
        metavar=("THETA RANGE", "SNR [WAVEFORM]"),
        help="a source: degrees from a line's axis or else from +x, and a length such as 20cm or "
        "3.3lambda; repeat it for several",
    )
    add_elevation_argument(group)
    group.add_argument(
        "--snr", default="20", metavar="DB", help="of each source (default: %(default)s)"
    )
    group.add_argument(
        "--waveform",
        default="noise",
        type=str.lower,
        choices=WAVEFORMS,
        help="(default: %(default)s)",
    )
    group.add_argument(
        f"--{prefix}coupling",
        dest="true_coupling",
        default="none",
        metavar="C",
        help="the antennas' coupling: none, dipole, banded:P (drawn from the seed), coefficients, "
        "a .npy matrix or a Touchstone file (default: %(default)s)",
    )
    group.add_argument(
        f"--{prefix}surroundings",
        dest="true_surroundings",
        default="free",
        metavar="S",
        help="free (the default); floor:HEIGHT, of concrete unless :metal, :brick or :wood "
        "follows; echoes, from a wall at the side; or room:HEIGHT, a box full of echoes",
    )
    group.add_argument(
        "--seed", type=count, default=0, help="the same seed gives the same samples (default: 0)"
    )


def scene_array(args: argparse.Namespace) -> Array:
    given, elements = geometry(args), given_elements(args)
    wavelength_m = given.wavelength_m or SPEED_OF_LIGHT / _SCENE_FREQUENCY_HZ
    return given.array(_SCENE_ELEMENTS if elements is None else elements, wavelength_m)


def scene_sources(args: argparse.Namespace, array: Array) -> list[Source]:
    """Those of --source, or else one in the middle of the array's search region."""
    snr_db = parse_measure("--snr", args.snr, "dB")
    source = functools.partial(Source, elevation_deg=parse_elevation(args.elevation))
    if not args.source:
        range_m = math.sqrt(math.prod(usual_ranges_m(array)))
        return [source(_SCENE_THETA_DEG, range_m, snr_db=snr_db, waveform=args.waveform)]
    sources = []
    for words in args.source:
        if not 2 <= len(words) <= 4:
            raise NearfieldError(
                f"--source {' '.join(words)} is not understood: "
                "give THETA RANGE [SNR [WAVEFORM]], such as --source 50 3.3lambda"
            )
        sources.append(
            source(
                parse_theta(words[0], "theta_deg of --source", array),
                parse_length(words[1], array.wavelength_m, name="the range of --source"),
                snr_db=parse_measure("the SNR of --source", words[2], "dB")
                if words[2:]
                else snr_db,
                waveform=words[3] if words[3:] else args.waveform,
            )
        )
    return sources
