"""The array that a stream was received on: as the user says, else as its file does, else λ/2."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import NearfieldError, note, warn
from ..model.array import Array
from ..model.units import SPEED_OF_LIGHT, parse_frequency, parse_length

if TYPE_CHECKING:
    from ..io.recordings.dataset import Recording, Segment

# Below this a wavelength is over 3 km: the unit was left out, or the wave is sound.
_LOWEST_FREQUENCY_HZ = 100e3


def radio_frequency(value: object, name: str) -> float:
    """Hertz. With lengths in wavelengths, nothing later would notice a missing unit."""
    hertz = parse_frequency(value, name=name)
    if hertz < _LOWEST_FREQUENCY_HZ:
        raise NearfieldError(
            f"{name} is {hertz:g} Hz, too low for a radio array: check the units, as in "
            "--frequency 915M, or for sound give --sound or --wavelength"
        )
    return hertz


@dataclass(frozen=True)
class Geometry:
    """What the user says, as numbers or as typed. The rest is None."""

    frequency: float | str | None = None
    wavelength: float | str | None = None
    spacing: float | str | None = None
    positions: str | Sequence[float | str] | np.ndarray | None = None

    @property
    def wavelength_m(self) -> float | None:
        if self.frequency is not None:
            return SPEED_OF_LIGHT / radio_frequency(self.frequency, "--frequency")
        if self.wavelength is not None:
            return parse_length(self.wavelength, None, name="--wavelength")
        return None

    @property
    def placed(self) -> bool:
        return self.spacing is not None or self.positions is not None

    def for_sound(self, recording: Recording) -> Geometry:
        """With any wavelength that suits the microphones, since each frequency has its own."""
        if not self.placed or self.frequency is not None or self.wavelength is not None:
            raise NearfieldError(
                "--sound needs the microphones' places and no frequency: give --spacing or "
                "--positions in metres, such as --spacing 4cm"
            )
        if re.search("lambda|λ|wavelength", f"{self.spacing}{self.positions}".lower()):
            raise NearfieldError("sound has no one wavelength: give the places in metres")
        places_m = self.array(recording.channels, 1.0).positions_m
        return replace(self, wavelength=2 * float(np.median(np.diff(places_m))))

    def array(self, elements: int, wavelength_m: float) -> Array:
        if self.positions is None:
            spacing = self.spacing
            if spacing is not None:
                spacing = parse_length(spacing, wavelength_m, name="--spacing")
            return Array.ula(elements, wavelength=wavelength_m, spacing=spacing)
        listed = self.positions.split(",") if isinstance(self.positions, str) else self.positions
        positions = [_position(str(each), wavelength_m) for each in listed]
        if elements != len(positions):
            raise NearfieldError(
                f"--positions places {len(positions)} elements, but there are {elements} channels: "
                "give one place for each"
            )
        return Array(positions, wavelength=wavelength_m)

    def arrays(
        self, recording: Recording, signal_hz: Callable[[float], float] | None = None
    ) -> list[Array]:
        """That of each segment. ``signal_hz`` gives the signal's frequency from the tuner's.

        The antennas stay where they are at a retune: lengths in wavelengths refer to the first.
        """
        given, segments = self.wavelength_m, recording.segments
        if given and len({segment.frequency_hz for segment in segments} - {None}) > 1:
            warn(f"{recording.name} changes frequency, but the one given is used throughout")
        wavelengths = [given or _wavelength(recording, segment) for segment in segments]
        if signal_hz is not None:
            wavelengths = [
                SPEED_OF_LIGHT / signal_hz(SPEED_OF_LIGHT / each) for each in wavelengths
            ]
        places = [
            None if self.placed else _named(recording, getattr, s, "positions_m") for s in segments
        ]
        # Segments before the first that has a geometry were received on the same antennas.
        fallback = next((positions for positions in places if positions is not None), None)
        if fallback is None:
            fallback = self.array(recording.channels, wavelengths[0]).positions_m
            if not self.placed:
                note(
                    f"{recording.name} gives no element positions: assuming half a wavelength, "
                    f"{wavelengths[0] / 2:.4g} m, between elements (--spacing sets it)",
                    important=True,
                )
        arrays: dict[tuple[bytes, float], Array] = {}
        result = []
        for own, wavelength_m in zip(places, wavelengths, strict=True):
            positions = fallback if own is None else own
            key = positions.tobytes(), wavelength_m
            if key not in arrays:
                arrays[key] = _named(recording, Array, positions, wavelength=wavelength_m)
            result.append(arrays[key])
        return result

    def proportions(self, recording: Recording) -> np.ndarray:
        """The elements' places in any unit, for which an even array needs nothing said."""
        if self.positions is not None:
            if (wavelength_m := self.wavelength_m) is None:
                return self.arrays(recording)[0].positions_m
            return self.array(recording.channels, wavelength_m).positions_m
        try:
            places = recording.positions_m
        except NearfieldError:  # Most checks of the channels suit an array of any shape.
            places = None
        even = self.spacing is not None or places is None or (np.diff(places) <= 0).any()
        return np.arange(recording.channels) if even else np.asarray(places)


def _position(text: str, wavelength_m: float) -> float:
    """A length that may be zero or negative."""
    text = text.strip().replace("\u2212", "-")
    if re.fullmatch(r"[-+]?0*\.?0+\s*[^\W\d]*", text):
        return 0.0
    size = parse_length(text.removeprefix("-"), wavelength_m, name="--positions")
    return -size if text.startswith("-") else size


def _wavelength(recording: Recording, segment: Segment) -> float:
    if segment.frequency_hz is None:
        raise NearfieldError(
            f"{recording.name} does not tell its frequency: add --frequency, such as "
            "--frequency 2.4G, or --wavelength"
        )
    name = f"the frequency of {recording.name}"
    return SPEED_OF_LIGHT / radio_frequency(segment.frequency_hz, name)


def _named(recording: Recording, function: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
    """An error says which recording it is about."""
    try:
        return function(*arguments, **more)
    except NearfieldError as error:
        raise NearfieldError(f"{recording.name}: {error}") from None
