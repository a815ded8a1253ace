"""Which receiver feeds which element, and the calibration that goes with them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..calibration.constants import DOUBTFUL
from ..calibration.parameters import Calibration
from ..errors import NearfieldError, note, setting, warn
from ..io.calibration_file import load_calibration
from ..model.array import MAX_ELEMENTS, Array

#: Numbers in their order along the array, or text such as "4,3,x,1,0". None or x marks a gap.
Channels = str | Sequence[int | None] | None


class Wiring(NamedTuple):
    """The receivers to use, in the order of the elements of ``array``, and their calibration."""

    channels: list[int]
    array: Array
    calibration: Calibration | None

    def elements(self, inputs: int) -> list[int | None]:
        """The element behind each of so many receivers, or None for one that is spare.

        If every receiver has an element, those that are left out keep their order.
        """
        used = dict(zip(self.channels, self.array.channels.tolist(), strict=True))
        count = inputs if inputs == self.array.antennas else 0
        others = (element for element in range(count) if element not in used.values())
        return [used[n] if n in used else next(others, None) for n in range(inputs)]


def loaded(calibration: Any) -> Any:
    """A calibration as it is, a file's name as what it holds, and "" as None.

    gr-doa keeps the receivers' phases and the antennas' in two files: a list multiplies them.
    """
    if calibration is None or hasattr(calibration, "gains"):
        return calibration
    if isinstance(calibration, str | list | tuple) and not calibration:
        return None
    if isinstance(calibration, list | tuple):
        first, *others = map(loaded, calibration)
        for name, other in zip(calibration[1:], others, strict=True):
            if first.array or other.array or len(other.gains) != len(first.gains):
                raise NearfieldError(
                    f"{calibration[0]} and {name} do not go together: give one "
                    f"{setting('calibration')}, or gr-doa's phase and antenna files for one array"
                )
            first = replace(first, gains=first.gains * other.gains)
        return first
    try:
        return load_calibration(calibration)
    except OSError as error:
        raise NearfieldError(
            f"the calibration {calibration}: {error.strerror}; name a file from nearfield calibrate"
        ) from None


def wiring(
    array: Array,
    given: Any,
    wanted: Channels,
    sample_rate_hz: float | None = None,
    inputs: int | None = None,
) -> Wiring:
    """Unless channels are ``wanted``, the calibration's are used.

    ``array`` has an element for each receiver, or, of more ``inputs``, for each that is used.
    """
    calibration, inputs = loaded(given), inputs or array.elements
    own = wanted is None and calibration is not None and calibration.array
    channels, places = picked(wanted, array.elements if own else inputs, array.elements)
    if calibration is None:
        return Wiring(channels, array.select(places), None)
    first = given[0] if isinstance(given, list | tuple) else given
    name = os.fspath(first) if isinstance(first, str | os.PathLike) else None
    # An array that is itself a selection says by its own numbers which receivers it has.
    whole = array.channels.tolist() == list(range(array.antennas))
    try:
        calibration = calibration.mirrored_for(array) or calibration
        calibration.check_geometry(array)
        if whole and own and list(calibration.channels) != list(range(inputs)):
            channels, places = list(calibration.channels), calibration.array.channels.tolist()
            if max(channels) >= inputs:
                raise NearfieldError(
                    f"the calibration uses channel {max(channels)}, but there is no such channel: "
                    "calibrate again"
                )
            note(f"using the calibration's channels, {','.join(map(str, channels))}")
        array, numbers = array.select(places), channels if whole else None
        calibration = calibration.for_array(array, channels=numbers, sample_rate_hz=sample_rate_hz)
    except NearfieldError as error:
        raise NearfieldError(f"{name}: {error}" if name else str(error)) from None
    if calibration.residual > DOUBTFUL and not calibration.survey:
        warn(
            f"{name or 'the calibration'} has a residual of {100 * calibration.residual:.1f} %, so "
            "the error bars are wide: calibrate again"
        )
    return Wiring(channels, array, calibration)


def entries(text: Channels, inputs: int = MAX_ELEMENTS) -> list[int | None]:
    """What a list of channels holds, in its order. None stands for an x."""
    if not isinstance(text, str):
        given = np.atleast_1d(np.array(text, object))
        text = ",".join("x" if channel is None else str(channel) for channel in given)
    listed: list[int | None] = []
    for word in re.split(r"\s*,\s*|\s+", text.strip().lower()):
        if word == "x":
            listed.append(None)
            continue
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", word, re.ASCII)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (inputs, inputs)
        if max(first, last) >= inputs:
            known = f", but the channels are 0 to {inputs - 1}" * (inputs < MAX_ELEMENTS)
            raise NearfieldError(
                f"{setting('channels')} has {word!r}{known}: list them like 0,1,3,4 or 0-3"
            )
        step = 1 if last >= first else -1
        listed += range(first, last + step, step)
    channels = [channel for channel in listed if channel is not None]
    if len(set(channels)) < max(len(channels), 2):
        raise NearfieldError(
            f"{setting('channels')} {text} must name two or more channels, each once"
        )
    return listed


def picked(text: Channels, inputs: int, elements: int) -> tuple[list[int], list[int]]:
    """The channels that ``text`` names, and the one of so many ``elements`` that each comes from.

    A list with an entry for each element names them in their order. In a shorter one, each channel
    keeps the element of its own number.
    """
    listed = list(range(inputs)) if text is None else entries(text, inputs)
    channels = [channel for channel in listed if channel is not None]
    if len(listed) == elements:
        return channels, [place for place, channel in enumerate(listed) if channel is not None]
    if None in listed or inputs != elements:
        which = "with an x" if None in listed else f"must pick among the {inputs} inputs, and"
        raise NearfieldError(
            f"{setting('channels')} {which} must have an entry for all {elements} elements"
        )
    places = sorted(channels)
    if channels != places:
        note(
            f"channels {','.join(map(str, channels))} are taken for elements "
            f"{','.join(map(str, places))}: "
            "if others are left out, mark them with x"
        )
    return channels, places
