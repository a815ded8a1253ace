"""Which sources of a picture are one transmitter's, and what to call it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..localize.fix import Estimate, Fix, Track
from . import shapes
from .band import hertz

#: Frequencies within this share of each other are one channel, however narrow the signals are.
_SAME_FREQUENCY = 2e-5
#: Channels whose sources are within this share of the picture's reach are one transmitter's.
_SAME_PLACE = 0.04


@dataclass
class Transmitter:
    """A track, or else what was found on one channel, or on several at one place."""

    track_id: int | None
    sources: list[Estimate] = field(default_factory=list)
    frequencies_hz: list[float] = field(default_factory=list)
    #: Half its signals' widest band.
    within_hz: float = 0.0

    @property
    def name(self) -> str:
        parts = [] if self.track_id is None else [f"track {self.track_id}"]
        if own := self.frequencies_hz:
            steady = max(own) - min(own) <= 2 * self.within_hz
            span = f"{hertz(min(own)).split()[0]} to {hertz(max(own))}"
            parts.append(hertz(float(np.median(own))) if steady else span)
        return ", ".join(parts)

    def places(self, reach_m: float) -> np.ndarray:
        return np.array([shapes.label_place(source, reach_m) for source in self.sources])


def transmitters(fixes: Sequence[Fix], reach_m: float) -> list[Transmitter]:
    """Those with the most sources first. A source with no track and no frequency is in none."""
    tracks: dict[int, Transmitter] = {}
    channels: list[Transmitter] = []
    for fix in sorted(fixes, key=lambda each: each.frequency_hz or 0):
        centre = fix.frequency_hz or 0
        within = max((fix.bandwidth_hz or 0) / 2, _SAME_FREQUENCY * centre)
        for source in fix.sources:
            if isinstance(source, Track):
                own = tracks.setdefault(source.track_id, Transmitter(source.track_id))
            elif not centre:
                continue
            elif channels and centre - channels[-1].frequencies_hz[0] <= within:
                own = channels[-1]
            else:
                channels.append(own := Transmitter(None))
            own.sources.append(source)
            own.frequencies_hz += [centre] * bool(centre)
            own.within_hz = max(own.within_hz, within)
    found = [*tracks.values(), *_joined_by_place(channels, reach_m)]
    return sorted(found, key=lambda each: -len(each.sources))


def _joined_by_place(channels: list[Transmitter], reach_m: float) -> list[Transmitter]:
    """A hopper is on many channels."""
    joined: list[tuple[complex, Transmitter]] = []
    for channel in channels:
        places = channel.places(reach_m)
        at = complex(np.median(places.real), np.median(places.imag))
        own = next((each for near, each in joined if abs(near - at) < _SAME_PLACE * reach_m), None)
        if own is None:
            joined.append((at, channel))
        else:
            own.sources += channel.sources
            own.frequencies_hz += channel.frequencies_hz
    return [each for _, each in joined]
