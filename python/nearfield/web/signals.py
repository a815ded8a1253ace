"""Tells which fixes are of the same signal, although each measures its frequency anew."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

_MOST_SIGNALS = 128
#: A channel that is offered for a signal is this many times as wide, and at least so many hertz.
_MARGIN, _NARROWEST_HZ = 2.0, 10e3


@dataclass
class Signal:
    """``latest`` is its last fix that showed anything, as the feed has marked it."""

    number: int
    latest: dict[str, Any]

    def holds(self, fix: dict[str, Any]) -> bool:
        """By its channel if it has one, so that it stays the same signal when it is named."""
        own, named = self.latest, self.latest.get("name") == fix.get("name")
        if own.get("station") != fix.get("station"):
            return False
        if "frequency_hz" not in own or "frequency_hz" not in fix:
            return named
        return (named and "name" in fix) or overlap(own, fix)

    def to_dict(self) -> dict[str, Any]:
        own = {key: self.latest.get(key) for key in ("name", "frequency_hz", "bandwidth_hz")}
        channel_hz = float(f"{max(_MARGIN * (own['bandwidth_hz'] or 0), _NARROWEST_HZ):.2g}")
        return own | {"channel_hz": channel_hz, "received": self.latest["received"]}


def overlap(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two channels do. A fix of the whole band has none, and overlaps any."""
    a, b = (each.get("frequency_hz") for each in (one, other))
    widths_hz = sum(each.get("bandwidth_hz") or 0 for each in (one, other))
    return bool(a is None or b is None or 2 * abs(a - b) <= widths_hz)


class Signals:
    """Those that were heard most lately, the latest last. A named one is forgotten last."""

    def __init__(self) -> None:
        self.heard: list[Signal] = []
        self._numbers = itertools.count(1)

    def marked(self, fix: dict[str, Any], received: float) -> dict[str, Any]:
        """A copy with the number of its ``signal``, and the time at which it was ``received``."""
        found = next((each for each in reversed(self.heard) if each.holds(fix)), None)
        number = found.number if found else next(self._numbers)
        fix = fix | {"signal": number, "received": received}
        if not found or fix["sources"] or fix.get("bearings"):
            heard = [each for each in self.heard if each is not found] + [Signal(number, fix)]
            if len(heard) > _MOST_SIGNALS:
                heard.remove(min(heard, key=lambda each: bool(each.latest.get("name"))))
            self.heard = heard  # Replaced whole, since other threads read it.
        return fix
