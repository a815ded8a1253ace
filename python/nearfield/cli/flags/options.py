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
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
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


def parse_place(
    theta: str, distance: str | None, elevation: str, where: str, array: Array
) -> tuple[float, float, float]:
    """``where`` says in an error which place it is. A ``distance`` of None is infinite."""
    theta_deg, name = parse_theta(theta, f"the angle {where}", array), f"the range {where}"
    far = math.inf if distance is None else parse_length(distance, array.wavelength_m, name=name)
    return theta_deg, far, parse_elevation(elevation, f"the elevation {where}")


def add_array_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("array")
    group.add_argument(
        "--elements", type=count, metavar="M", help="the number of antennas in the array"
    )
    tuning = group.add_mutually_exclusive_group()
    tuning.add_argument(
        "--frequency",
        metavar="F",
        help="the frequency that the receiver is tuned to, such as 2.4G or 915MHz",
    )
    tuning.add_argument(
        "--wavelength", metavar="W", help="the wavelength, such as 8.5cm, in place of --frequency"
    )
    layout = group.add_mutually_exclusive_group()
    layout.add_argument(
        "--spacing",
        metavar="D",
        help="the antennas stand in a line, this far apart, such as 6cm or 0.4lambda (default: "
        "half a wavelength)",
    )
    layout.add_argument(
        "--positions",
        metavar="X,X,...",
        help="the antennas stand in a line at these places, from channel 0 on, such as "
        "0,3cm,9cm,12cm",
    )
    layout.add_argument(
        "--circle",
        metavar="RADIUS",
        help="the antennas stand in a level circle of this radius, such as 15cm. Channel 0 is on "
        "the +x axis, and the others follow anticlockwise, seen from above",
    )
    layout.add_argument(
        "--geometry",
        type=Path,
        metavar="FILE",
        help="read the antennas' places, in any shape, from a SigMF file or from a CSV file with "
        "the heading x_m,y_m,z_m and a line for each channel",
    )
    group.add_argument(
        "--clockwise",
        action="store_true",
        help="the circle is numbered clockwise seen from above, as a KrakenSDR's is. Theta still "
        "runs anticlockwise, so the clockwise bearing from channel 0 is 360 - theta",
    )
    group.add_argument(
        "--pattern",
        metavar="P",
        help="the radiation pattern of directional antennas: patch, or cos:Q for a cosine to the "
        "power Q. Add :outward if they face away from the centre, as in patch:outward",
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
        help="the number of samples in a frame. Each frame gives one fix (default: "
        f"{DEFAULT_SNAPSHOTS})",
    )
    group.add_argument(
        "--sources",
        type=count_or_auto,
        metavar="N",
        help="report the N strongest sources in each frame, or with auto all of them (default: 1)",
    )
    group.add_argument(
        "--coupling",
        metavar="C",
        help="how the antennas couple to each other. The default, auto, chooses a model from the "
        "data. The models are none, dipole, dipole:LENGTH (in wavelengths) and banded:P, in which "
        "each antenna couples to P - 1 neighbours on each side. If you know the coupling, give its "
        "coefficients (1,0.3+0.1j), a .npy file with its matrix, or a Touchstone file of "
        "S-parameters (array.s5p, or array.s5p:75 for 75 ohm loads)",
    )
    add_surroundings_argument(group)
    add_height_argument(group)
    group.add_argument(
        "--method",
        metavar="M",
        help="the search method. The default, fast, suits nearly every use. search2d and "
        "alternating are the two algorithms of the paper by Ebadi et al., and music needs a known "
        "coupling",
    )
    group.add_argument(
        "--range",
        metavar="LOW:HIGH",
        help="the nearest and farthest range to search, such as 20cm:50lambda (default: those at "
        "which an array of this size can measure range)",
    )
    group.add_argument(
        "--published",
        action="store_true",
        help="run search2d, alternating or music exactly as in the paper, without our improvements",
    )


def add_surroundings_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--surroundings",
        metavar="S",
        help="the reflections to allow for. The default, auto, allows for a floor or echoes if the "
        "data show them. The others are free (no reflections), echoes, floor, and floor:HEIGHT if "
        "you know the array's height, such as floor:1.2m. This flag adds columns to a table of "
        "fixes",
    )


def add_height_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--height",
        metavar="Z",
        help="the sources' height above the array's centre, if you know it, such as -1.2m. It is "
        "not for a line of antennas",
    )


def add_elevation_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--elevation",
        metavar="DEG",
        help="the sources' angle above the horizontal. It is not for a line of antennas (default: "
        "0)",
    )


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
        "simulated scene",
        f"By default, there is one source and a line of {_SCENE_ELEMENTS} antennas at 5 GHz.",
    )
    group.add_argument(
        "--source",
        action="append",
        nargs="+",
        metavar=("THETA RANGE", "SNR [WAVEFORM]"),
        help="place a source at this angle and range, such as 50 20cm. The angle is in degrees "
        "from +x, which is the axis of a line of antennas. Its own SNR and waveform may follow. "
        "Repeat the flag for more sources",
    )
    add_elevation_argument(group)
    group.add_argument(
        "--snr",
        default="20",
        metavar="DB",
        help="each source's signal-to-noise ratio in one channel (default: %(default)s)",
    )
    group.add_argument(
        "--waveform",
        default="noise",
        type=str.lower,
        choices=WAVEFORMS,
        help="what the sources send (default: %(default)s)",
    )
    group.add_argument(
        f"--{prefix}coupling",
        dest="true_coupling",
        default="none",
        metavar="C",
        help="the coupling that the simulated antennas have: none, dipole, banded:P (with random "
        "coefficients), a list of coefficients, a .npy matrix or a Touchstone file (default: "
        "%(default)s)",
    )
    group.add_argument(
        f"--{prefix}surroundings",
        dest="true_surroundings",
        default="free",
        metavar="S",
        help="the reflections to simulate. free, the default, has none. floor:HEIGHT is a concrete "
        "floor that far below the array (1m if left out); add :metal, :brick or :wood for another "
        "material. echoes is a brick wall at one side, and room:HEIGHT is a closed room. The "
        "antennas are upright dipoles",
    )
    group.add_argument(
        "--seed",
        type=count,
        default=0,
        help="the seed of the random numbers. The same seed gives the same samples (default: 0)",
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
