"""Which signals a stream is searched for, and whether it carries radio or sound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.signals.finder import Channel, Finder
from ..errors import NearfieldError, real_number, setting
from ..model.array import Array
from ..model.units import SPEED_OF_LIGHT, parse_frequency
from .selection import Selection

#: In air at 20 °C.
SPEED_OF_SOUND = 343.0
#: Sound is taken from this many hertz, below which there is mostly hum, to this share of the rate.
_LOWEST_SOUND_HZ, _HIGHEST_SOUND = 80.0, 0.48
#: Sound is sought out to the Fraunhofer distance at this frequency, and from this near the centre
#: of an array that is large enough to stand in.
_SHARPEST_HZ, _NEAREST_M = 8000.0, 0.1
_MOST_CHANNELS = 64
_FORM = "auto, or OFFSET:WIDTH,... such as 100k:12.5k,-300k:25k"

Signals = str | Sequence[Sequence[float | str]] | None


def speed_of(sound: Any) -> float | None:
    """That of the setting ``sound``: None for radio, True for air, or metres per second."""
    if sound is None or sound is False:
        return None
    return SPEED_OF_SOUND if sound is True else real_number("the speed of sound", sound, 10, 20_000)


@dataclass(frozen=True)
class Seeking:
    """Without ``detecting``, all of the ``channels`` is one signal. Only sound has a ``speed``."""

    detecting: bool
    channels: tuple[Channel, ...]
    speed: float | None

    @classmethod
    def of(cls, signals: Signals, sound: Any, chosen: Selection) -> Seeking | None:
        """None if frames are simply cut from the stream. A ``chosen`` band is one channel."""
        speed, detecting = speed_of(sound), signals is not None and signals != ""
        if not (detecting or speed):
            return None
        channels = _channels(signals) if detecting else []
        if (chosen.offset_hz and not chosen.bandwidth_hz) or (channels and chosen.bandwidth_hz):
            raise NearfieldError(
                "each signal has its own frequency here: to search only part of the band, give "
                f"either {setting('offset_hz')} together with {setting('bandwidth_hz')}, or "
                f"{setting('signals', 'OFFSET:WIDTH')} alone"
            )
        if chosen.bandwidth_hz:
            channels = [Channel(chosen.offset_hz, chosen.bandwidth_hz)]
        return cls(detecting, tuple(channels), speed)

    def finder(
        self, array: Array, rate_hz: float | None, longest: int | None, **settings: Any
    ) -> Finder:
        if rate_hz is None:
            name = setting("signals" if self.detecting else "sound")
            raise NearfieldError(f"{name} needs the sample rate: add {setting('sample_rate_hz')}")
        channels, speed = self.channels, self.speed
        if speed and not channels:
            low, high = min(_LOWEST_SOUND_HZ, rate_hz / 100), _HIGHEST_SOUND * rate_hz
            channels = (Channel((low + high) / 2, high - low),)
        for offset, width in channels:
            low = 0 if speed else -rate_hz / 2
            if offset - width / 2 < low or offset + width / 2 > rate_hz / 2:
                raise NearfieldError(
                    f"the channel {offset:g}:{width:g} reaches beyond the {low:g} to "
                    f"{rate_hz / 2:g} Hz that the stream holds: give its centre"
                    + ("" if speed else " as a distance from the tuner's frequency")
                )
        times_s = array.positions_m / (speed or SPEED_OF_LIGHT)
        settings.update(detecting=self.detecting, real=bool(speed))
        return Finder(times_s, rate_hz, channels, longest, **settings)

    def defaults(self, array: Array) -> dict[str, Any]:
        """For a Localizer. Microphones do not couple, and a talker may be very near them."""
        if not self.speed:
            return {}
        gap_m = np.median(array.gaps) * array.wavelength_m
        size = array.aperture_m
        near, far = size / 5, 2 * size**2 / min(gap_m, self.speed / _SHARPEST_HZ)
        if not array.is_line:
            near, far = min(0.75 * size, max(_NEAREST_M, size / 100)), max(far, 10 * size)
        return {"coupling": "none", "range_m": (near, far)}


def _channels(signals: Any) -> list[Channel]:
    if isinstance(signals, str) and signals.strip().lower() == "auto":
        return []
    try:
        listed = (
            [each.split(":") for each in signals.split(",")]
            if isinstance(signals, str)
            else signals
        )
        pairs = [(offset, width) for offset, width in listed]
    except (TypeError, ValueError):
        pairs = []
    if not 0 < len(pairs) <= _MOST_CHANNELS:
        raise NearfieldError(
            f"signals {signals!r:.60} is not understood: give {_FORM}, at most {_MOST_CHANNELS}"
        )
    return [
        Channel(
            parse_frequency(offset, name="a signal's offset", signed=True),
            parse_frequency(width, name="a signal's width"),
        )
        for offset, width in pairs
    ]
