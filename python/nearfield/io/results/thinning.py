"""Ten fixes a second of each transmitter are enough to store, to draw and to send."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...fit.status import SOUND
from ...fusing.report import Channel

_PER_S = 10
#: A hopper looks like a new transmitter at each hop. So many unnamed signals of about one
#: bandwidth share an interval, which leaves room for a rare signal of another.
_MOST_ALIKE = 16
_REMEMBERED_INTERVALS = 1024
EMPTY, DOUBTFUL, TRUSTED = range(3)


def quality(fix: Mapping[str, Any]) -> int:
    """TRUSTED if any source is, and EMPTY with neither a source nor a bearing."""
    if any(source["status"] in SOUND for source in fix["sources"]):
        return TRUSTED
    return DOUBTFUL if fix["sources"] or fix.get("bearings") else EMPTY


def same_transmitter(fix: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """It is known by its station and its name, or else by its channel."""
    return _marks(fix) == _marks(other) and _channel(fix).matches(_channel(other))


def _marks(fix: Mapping[str, Any]) -> tuple[str | None, str | None]:
    return fix.get("station"), fix.get("name")


def _channel(fix: Mapping[str, Any]) -> Channel:
    hertz = None if fix.get("name") else fix.get("frequency_hz")
    return Channel(hertz, fix.get("bandwidth_hz") or 0.0)


class Thinning:
    """Keeps a transmitter's first fix in each tenth of a second, and one empty fix a second.

    Only the fixes' own times count, so they may step back. It belongs to one thread.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], list[tuple[Channel, int]]] = {}

    def keeps(self, fix: Mapping[str, Any]) -> bool:
        if not math.isfinite(tenths := round(fix["time"] * _PER_S, 3)):
            return False
        own, channel = quality(fix), _channel(fix)
        width = channel.bandwidth_hz
        # A trusted fix that follows a doubtful one takes the next interval's place.
        for interval in [tenths // _PER_S] if own == EMPTY else [tenths // 1, tenths // 1 + 1]:
            kept = self._kept.setdefault((*_marks(fix), own == EMPTY, interval), [])
            if len(self._kept) > _REMEMBERED_INTERVALS:
                del self._kept[next(iter(self._kept))]
            rivals = [rank for other, rank in kept if channel.matches(other)]
            if not rivals:
                alike = sum(width / 2 <= other.bandwidth_hz <= 2 * width for other, _ in kept)
                if room := alike < _MOST_ALIKE:
                    kept.append((channel, own))
                return room
            if max(rivals) >= own:
                break
        return False
