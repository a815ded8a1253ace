"""The names that a user gives to transmitters and stations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import NearfieldError, setting
from ..model.units import parse_frequency

Names = str | Iterable[str | tuple[str, float | str]] | Mapping[str, float | str] | None

_LONGEST_NAME = 64
#: As a share of its frequency, how far a cheap transmitter's crystal may put it off its channel.
_CRYSTAL = 30e-6


def checked_name(what: str, name: object) -> str:
    text = " ".join(name.split()) if isinstance(name, str) else ""
    # The joiner of some emoji is the only character that may be invisible.
    if not (0 < len(text) <= _LONGEST_NAME and text.replace("\u200d", "").isprintable()):
        raise NearfieldError(
            f"{what} must be 1 to {_LONGEST_NAME} printable characters, not {name!r:.80}"
        )
    return text


def _pairs(entry: Any) -> list[Any]:
    if isinstance(entry, tuple):
        return [entry]
    return [text.rsplit("=", 1) for text in entry.split(",") if text.strip()]


class Labels:
    """Transmitters' names by frequency, from {"keys": "868.3M"}, "keys=868.3M,cat=868.1M" or a list
    of such texts or pairs. "868.3M:25k" gives the channel's width too.
    """

    def __init__(self, names: Names) -> None:
        listed: Any = names.items() if isinstance(names, Mapping) else names or ()
        try:
            entries = [listed] if isinstance(listed, str) else listed
            pairs = [(name, channel) for entry in entries for name, channel in _pairs(entry)]
        except (AttributeError, TypeError, ValueError):
            raise NearfieldError(
                f"{setting('names')} must be a name and a frequency, such as keys=868.3M, "
                f"not {names!r:.60}"
            ) from None
        #: Each has a name, a frequency and perhaps a width.
        self.channels: list[tuple[str, float, float | None]] = []
        for name, channel in pairs:
            name = checked_name("a transmitter's name", name)
            parts = channel.split(":", 1) if isinstance(channel, str) else [channel]
            hertz, *width = (parse_frequency(p, name=f"the frequency of {name}") for p in parts)
            self.channels.append((name, hertz, width[0] if width else None))

    def __bool__(self) -> bool:
        return bool(self.channels)

    def of_signal(self, frequency_hz: float, bandwidth_hz: float) -> str | None:
        """The nearest name whose channel holds this signal."""
        near = [
            (abs(hertz - frequency_hz), name)
            for name, hertz, width in self.channels
            if 2 * abs(hertz - frequency_hz) <= (width or bandwidth_hz + 2 * _CRYSTAL * hertz)
        ]
        return min(near)[1] if near else None

    def of_band(self, frequency_hz: float, bandwidth_hz: float) -> str | None:
        """For a fix of a whole band: the only name in it."""
        inside = {
            name
            for name, hertz, _ in self.channels
            if abs(hertz - frequency_hz) <= bandwidth_hz / 2 + _CRYSTAL * hertz
        }
        return inside.pop() if len(inside) == 1 else None
