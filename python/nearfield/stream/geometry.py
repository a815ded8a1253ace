"""The array that a stream was received on.

It is as the user says, or else its file, or else its calibration; and failing all, a line at λ/2.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import NearfieldError, note, setting, warn
from ..io.geometry_file import read_geometry
from ..io.recordings.sigmf.geometry import CLOCKWISE_KEY, positions
from ..model import shapes
from ..model.array import Array
from ..model.units import SPEED_OF_LIGHT, parse_frequency, parse_length, parse_offset
from .channels import Channels, entries

if TYPE_CHECKING:
    from ..io.recordings.dataset import Recording, Segment

# Below this a wavelength is over 3 km: the unit was left out, or the wave is sound.
_LOWEST_FREQUENCY_HZ = 100e3
#: The settings that place the elements.
LAYOUTS = ("spacing", "positions", "circle", "geometry")


def radio_frequency(value: object, name: str) -> float:
    """Hertz. With lengths in wavelengths, nothing later would notice a missing unit."""
    hertz = parse_frequency(value, name=name)
    if hertz < _LOWEST_FREQUENCY_HZ:
        raise NearfieldError(
            f"{name} is {hertz:g} Hz, too low for a radio array: check the units, as in "
            f"{setting('frequency', '915M')}, or for sound give {setting('sound', True)} or "
            f"{setting('wavelength')}"
        )
    return hertz


@dataclass(frozen=True)
class Geometry:
    """What the user says, as numbers or as typed. The rest is None.

    ``completed`` finds the ``count`` of the elements, which is otherwise that of the channels.
    """

    frequency: float | str | None = None
    wavelength: float | str | None = None
    spacing: float | str | None = None
    positions: str | Sequence[float | str] | np.ndarray | None = None
    circle: float | str | None = None
    geometry: str | os.PathLike[str] | None = None
    pattern: str | None = None
    clockwise: bool = False
    elements: int | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if len(given := self._layouts) > 1:
            raise NearfieldError(
                f"{given[0]} and {given[1]} both place the elements: give only one"
            )

    @property
    def _layouts(self) -> list[str]:
        return [name for name in LAYOUTS if getattr(self, name) is not None]

    @property
    def wavelength_m(self) -> float | None:
        if self.frequency is not None:
            return SPEED_OF_LIGHT / radio_frequency(self.frequency, setting("frequency"))
        if self.wavelength is not None:
            return parse_length(self.wavelength, None, name=setting("wavelength"))
        return None

    @property
    def placed(self) -> bool:
        return bool(self._layouts)

    @property
    def listed_elements(self) -> int | None:
        listed = self._listed(1.0)
        return None if listed is None else len(listed)

    def _listed(self, wavelength_m: float) -> Any:
        if self.geometry is not None:
            return read_geometry(self.geometry, wavelength_m)
        if self.positions is None:
            return None
        listed = self.positions.split(",") if isinstance(self.positions, str) else self.positions
        if any(isinstance(each, Sized) and not isinstance(each, str) for each in listed):
            return listed
        return np.array(
            [parse_offset(str(x), wavelength_m, name=setting("positions")) for x in listed]
        )

    def for_sound(self, recording: Recording) -> Geometry:
        """With any wavelength that suits the microphones, since each frequency has its own."""
        if not self.placed or self.frequency is not None or self.wavelength is not None:
            raise NearfieldError(
                f"{setting('sound')} needs the microphones' places and no frequency: give "
                f"{setting('spacing')}, {setting('positions')}, {setting('circle')} or "
                f"{setting('geometry')} in metres, such as {setting('spacing', '4cm')}"
            )
        typed = f"{self.spacing}{self.positions}{self.circle}".lower()
        if self.geometry is not None:
            read_geometry(self.geometry)
        if re.search("lambda|λ|wavelength", typed):
            raise NearfieldError("sound has no single wavelength: give the places in metres")
        places_m = self.array(recording.channels, 1.0).positions_m
        return replace(self, wavelength=2 * float(np.median(shapes.gaps(places_m))))

    def completed(
        self, inputs: int, channels: Channels, calibration: Any, recording: Recording | None = None
    ) -> Geometry:
        """For so many ``inputs``, with what their recording and their calibration add.

        A shape with an element for each entry of ``channels`` describes those channels alone. So
        does a calibration's, unless the user or the recording has placed the elements.
        """
        own, calibrated = self, getattr(calibration, "array", None)
        listed = None if channels is None else entries(channels, inputs)
        if recording and not own.placed:
            own = own._as_recorded(recording, listed)
        recorded = recording and any(each.positions_m is not None for each in recording.segments)
        if calibrated and not (own.placed or recorded):
            own = replace(own, positions=calibrated.layout_m)
        count = own.listed_elements or own.elements or (calibrated.antennas if calibrated else 0)
        if listed is None and calibrated and count == calibrated.antennas:
            # One for the first few inputs could also be another array's, unless the shape is its.
            sure = own.listed_elements or own.elements or max(calibration.channels) >= count
            listed = list(range(count)) if sure else None
        spare = listed and len(listed) == count < inputs and (own.placed or not recorded)
        said = bool(recording and recording.field(CLOCKWISE_KEY)) or bool(
            calibrated and shapes.winding(calibrated.layout_m) < 0
        )
        return replace(
            own,
            pattern=own.pattern
            or (calibrated and calibration.model and calibrated.pattern)
            or None,
            clockwise=own.clockwise or (said and (own.circle is not None or not own.placed)),
            count=count if spare else inputs if calibrated or recorded else None,
        )

    def _as_recorded(self, recording: Recording, listed: list[int | None] | None) -> Geometry:
        """With the places of a recording that has them for the ``listed`` channels alone."""
        points = recording.segments[0].some_points_m
        if points is None or recording.positions_m is not None or not listed or None in listed:
            return self
        picked = points[np.array(listed)]
        return self if np.isnan(picked).any() else replace(self, positions=positions(picked))

    def remarks(self, inputs: int, channels: Channels, hardware: str) -> list[str]:
        """On what a circle leaves open, once it is ``completed``."""
        if self.circle is None:
            return []
        listed, remarks = list(range(inputs)) if channels is None else entries(channels), []
        if self.may_be_smaller(inputs, channels):
            remarks.append(
                f"the circle is taken to have {inputs} elements, of which {len(listed)} are used: "
                f"mark the others with x in {setting('channels')}, or if there are none, give "
                f"{setting('elements', len(listed))}"
            )
        used = [channel for channel in listed if channel is not None]
        if (
            re.search("kraken|kerberos", hardware, re.I)
            and not self.clockwise
            and used == sorted(used)
        ):
            remarks.append(
                "a KrakenSDR's circle is usually numbered clockwise. If yours is, x, y and the map "
                f"come out mirrored: add {setting('clockwise', True)}"
            )
        return remarks

    def may_be_smaller(self, inputs: int, channels: Channels) -> bool:
        """Whether the channels that are left out may lie on its circle, or be spare."""
        if self.circle is None or self.count or channels is None:
            return False
        listed = entries(channels)
        return None not in listed and 3 <= len(listed) < inputs

    def array(self, channels: int, wavelength_m: float) -> Array:
        """Of all the ``channels``, or of the ``count`` that are used."""
        more: dict[str, Any] = {"wavelength": wavelength_m, "pattern": self.pattern}
        elements = self.count or channels
        if self.circle is not None:
            radius = parse_length(self.circle, wavelength_m, name=setting("circle"))
            return Array.circle(elements, radius=radius, clockwise=self.clockwise, **more)
        if (listed := self._listed(wavelength_m)) is None:
            if self.spacing is not None:
                more["spacing"] = parse_length(self.spacing, wavelength_m, name=setting("spacing"))
            return self._numbered(Array.ula(elements, **more))
        if elements != len(listed):
            pick = f", or pick {len(listed)} with {setting('channels')}" * (elements > len(listed))
            raise NearfieldError(
                f"{setting(self._layouts[0])} places {len(listed)} elements, but there are "
                f"{elements} channels: give one place for each{pick}"
            )
        return self._numbered(Array(listed, **more))

    def _numbered(self, array: Array) -> Array:
        """Its mirror image, if it runs anticlockwise and should not."""
        if not self.clockwise or (winding := shapes.winding(array.positions_m)) < 0:
            return array
        if not winding:
            raise NearfieldError(
                f"{setting('clockwise')} is for elements that go round a centre: give "
                f"{setting('circle')} too, or leave it out"
            )
        return array.mirrored()

    def arrays(
        self, recording: Recording, signal_hz: Callable[[float], float] | None = None
    ) -> list[Array]:
        """That of each segment. ``signal_hz`` gives the signal's frequency from the tuner's.

        The antennas stay where they are at a retune: lengths in wavelengths refer to the first.
        """
        given, segments = self.wavelength_m, recording.segments
        if given and len({segment.frequency_hz for segment in segments} - {None}) > 1:
            warn(
                f"{recording.name} changes frequency, but the frequency that you gave is used "
                "throughout"
            )
        wavelengths = [given or _wavelength(recording, segment) for segment in segments]
        if signal_hz is not None:
            wavelengths = [
                SPEED_OF_LIGHT / signal_hz(SPEED_OF_LIGHT / each) for each in wavelengths
            ]
        places = [None if self.placed else s.positions_m for s in segments]
        # Segments before the first that has a geometry were received on the same antennas.
        fallback = next((positions for positions in places if positions is not None), None)
        if fallback is None:
            fallback = self.array(recording.channels, wavelengths[0]).positions_m
            if not self.placed:
                note(
                    f"{recording.name} gives no element positions: assuming half a wavelength, "
                    f"{wavelengths[0] / 2:.4g} m, between elements ({setting('spacing')} sets it)",
                    important=True,
                )
        arrays: dict[tuple[bytes, float], Array] = {}
        result = []
        for own, wavelength_m in zip(places, wavelengths, strict=True):
            positions = fallback if own is None else own
            key = positions.tobytes(), wavelength_m
            if key not in arrays:
                more = {"wavelength": wavelength_m, "pattern": self.pattern}
                arrays[key] = self._numbered(_named(recording, Array, positions, **more))
            result.append(arrays[key])
        return result

    def proportions(self, recording: Recording) -> np.ndarray:
        """The elements' places in any unit, for which an even array needs nothing said."""
        count = self.count or recording.channels
        if self.placed and self.spacing is None:
            if self.circle is not None:
                return Array.circle(count, wavelength=1).positions_m
            if (wavelength_m := self.wavelength_m) is None:
                return self.arrays(recording)[0].positions_m
            return self.array(recording.channels, wavelength_m).positions_m
        places = None if self.placed else recording.positions_m
        if (
            places is None
            or shapes.gaps(places).min() <= 0
            or (places.ndim == 1 and (np.diff(places) < 0).any())
        ):
            return np.arange(count)
        return places


def _wavelength(recording: Recording, segment: Segment) -> float:
    if segment.frequency_hz is None:
        raise NearfieldError(
            f"{recording.name} does not state its frequency: add {setting('frequency')}, such as "
            f"{setting('frequency', '2.4G')}, or {setting('wavelength')}"
        )
    name = f"the frequency of {recording.name}"
    return SPEED_OF_LIGHT / radio_frequency(segment.frequency_hz, name)


def _named(recording: Recording, function: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
    """An error says which recording it is about."""
    try:
        return function(*arguments, **more)
    except NearfieldError as error:
        raise NearfieldError(f"{recording.name}: {error}") from None
