"""Flags that say which receiver feeds which element, and how the receivers were calibrated."""

from __future__ import annotations

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...calibration.measurement import DOUBTFUL
from ...calibration.parameters import Calibration
from ...errors import NearfieldError, warn
from ...io.calibration_file import load_calibration
from ...model.array import Array
from .. import console

#: In a recording: its radio may come up with other phases at each start.
RELOCKED_KEY = "nearfield:relocked"


class Wiring(NamedTuple):
    """The receivers to use, in the order of the elements of ``array``, and their calibration."""

    channels: list[int]
    array: Array
    calibration: Calibration | None

    @property
    def elements(self) -> list[int]:
        """The element behind each of the receivers. Those left out keep their order."""
        used = dict(zip(self.channels, self.array._channels.tolist(), strict=True))
        count = self.array._sites.size
        others = (element for element in range(count) if element not in used.values())
        return [used[channel] if channel in used else next(others) for channel in range(count)]


def add_channels_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--channels",
        metavar="N,N,...",
        help="the channels to use, in their order along the array, such as 0,1,3,4 or 4,3,x,1,0; "
        "an element that is left out keeps its place, which x marks",
    )


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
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
        "--keep-dc", action="store_true", help="do not take each frame's mean out of its samples"
    )
    return group


def wiring(args: argparse.Namespace, array: Array, sample_rate_hz: float | None = None) -> Wiring:
    """``array`` has all the elements. Without --channels, a calibration's own are used."""
    calibration = _calibration(args.calibration or [])
    channels, places = picked(args.channels, array.elements)
    if calibration is None:
        return Wiring(channels, array.select(places), None)
    try:
        calibration._check_geometry(array)
        if args.channels is None and calibration.array and list(calibration.channels) != channels:
            channels, places = list(calibration.channels), calibration.array._channels.tolist()
            if max(channels) >= array.elements:
                raise NearfieldError(f"there is no channel {max(channels)}: calibrate again")
            console.note(f"using the calibration's channels, {','.join(map(str, channels))}")
        array = array.select(places)
        calibration = calibration.for_array(array, channels=channels, sample_rate_hz=sample_rate_hz)
    except NearfieldError as error:
        raise NearfieldError(f"{args.calibration[0]}: {error}") from None
    if calibration.residual > DOUBTFUL:
        warn(
            f"{args.calibration[0]} has a residual of {100 * calibration.residual:.1f} %, so the "
            "error bars are wide: calibrate again"
        )
    return Wiring(channels, array, calibration)


def picked(text: str | None, count: int) -> tuple[list[int], list[int]]:
    """The channels that --channels names, and the element that each one comes from."""
    if text is None:
        return list(range(count)), list(range(count))
    listed: list[int | None] = []
    for word in re.split(r"\s*,\s*|\s+", text.strip().lower()):
        if word == "x":
            listed.append(None)
            continue
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", word, re.ASCII)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (count, count)
        if max(first, last) >= count:
            raise NearfieldError(
                f"--channels has {word!r}, but the channels are 0 to {count - 1}: "
                "list them like 0,1,3,4 or 0-3"
            )
        step = 1 if last >= first else -1
        listed += range(first, last + step, step)
    channels = [channel for channel in listed if channel is not None]
    if len(set(channels)) < max(len(channels), 2):
        raise NearfieldError(f"--channels {text} must name two or more channels, each once")
    if None in listed:
        if len(listed) != count:
            raise NearfieldError(
                f"--channels with an x must have an entry for all {count} elements"
            )
        return channels, [place for place, channel in enumerate(listed) if channel is not None]
    places = sorted(channels)
    if channels != places and len(channels) < count:
        console.note(
            f"channels {text} are taken for elements {','.join(map(str, places))}: "
            "if others are left out, mark them with x"
        )
    return channels, places


def _calibration(paths: list[Path]) -> Calibration | None:
    """gr-doa keeps the receivers' phases and the antennas' in two files, whose gains multiply."""
    if not paths:
        return None
    first, *others = map(load_calibration, paths)
    for path, other in zip(paths[1:], others, strict=True):
        if first.array or other.array or len(other.gains) != len(first.gains):
            raise NearfieldError(
                f"{paths[0]} and {path} do not go together: give one --calibration, "
                "or gr-doa's phase and antenna files for one array"
            )
        first = replace(first, gains=first.gains * other.gains)
    return first
