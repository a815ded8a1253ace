"""Tracks for fixes that are each of one signal, and so say nothing of the other transmitters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..solve.fix import Fix

if TYPE_CHECKING:
    from .tracker import Tracker

_MOST = 256


@dataclass(eq=False)
class _Transmitter:
    tracker: Tracker
    latest: Fix

    def was_on(self, fix: Fix) -> bool:
        """At the same time as this signal, for more than the edges of two hops."""
        own = self.latest
        overlap = own.sample + (own.samples or 0) - fix.sample
        return own.sample <= fix.sample and 2 * overlap > min(own.samples or 0, fix.samples or 0)


class Transmitters:
    """Each has a Tracker of its own, which ``made`` gives.

    A signal continues the one that expects it at its place: on the same channel, or on another if
    that one has fallen silent, as a hopper does. A track thus pools a hopper's frequencies.
    """

    def __init__(self, made: Callable[[], Tracker]) -> None:
        self._made, self._known = made, list[_Transmitter]()

    def update(self, fix: Fix) -> Fix:
        self._known = [each for each in self._known if each.tracker._outlasts(fix)][-_MOST:]
        odds = [(self._odds(each, fix), each) for each in self._known]
        best, own = max(odds, key=lambda pair: pair[0], default=(-math.inf, None))
        if own is None or best == -math.inf:
            own = _Transmitter(self._made(), fix)
        else:
            self._known.remove(own)
        self._known.append(own)
        own.latest = fix
        return own.tracker._update(fix, coasting=False)

    @staticmethod
    def _odds(known: _Transmitter, fix: Fix) -> float:
        if known.was_on(fix):
            return -math.inf
        # On its own channel a track is let swerve, and is the likelier by some nats.
        same = known.latest.shares_channel(fix)
        return known.tracker._expectation(fix, swerving=same) + 3 * same
