"""Tracks for fixes that are each of one signal, and so say nothing of the other transmitters."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ..localize.fix import Fix
from .association import Association

_MOST = 256
#: A frequency is steady after this many returns to it.
_STEADY = 2
#: The share of its usual interval after which a transmitter is due.
_DUE = 0.8


@dataclass(eq=False)
class _Transmitter:
    tracks: Association
    latest: Fix
    #: The samples from each of its latest signals to the next, since it last changed its channel.
    intervals: deque[int] = field(default_factory=lambda: deque(maxlen=_STEADY))

    @property
    def is_steady(self) -> bool:
        return len(self.intervals) == _STEADY

    def take(self, fix: Fix) -> None:
        if not self.latest.shares_channel(fix):
            self.intervals.clear()
        elif fix is not self.latest:
            self.intervals.append(fix.sample - self.latest.sample)
        self.latest = fix

    def is_due(self, fix: Fix) -> bool:
        """Whether it could be sending again by the time of this signal."""
        return fix.sample - self.latest.sample > _DUE * min(self.intervals)

    def was_on(self, fix: Fix) -> bool:
        """At the same time as this signal, for more than the edges of two hops."""
        own = self.latest
        overlap = own.sample + (own.samples or 0) - fix.sample
        return own.sample <= fix.sample and 2 * overlap > min(own.samples or 0, fix.samples or 0)


class Transmitters:
    """Each has an Association of its own, which ``made`` gives.

    A signal continues the one that expects it at its place: on the same channel, or on another if
    that one has fallen silent, as a hopper does. A track thus pools a hopper's frequencies. One
    with a steady frequency has the first claim on that channel, and the last on any other.
    """

    def __init__(self, made: Callable[[], Association]) -> None:
        self._made, self._known = made, list[_Transmitter]()

    def update(self, fix: Fix) -> Fix:
        self._known = [each for each in self._known if each.tracks.outlasts(fix)][-_MOST:]
        odds = [(each, pair) for each in self._known if (pair := self._odds(each, fix))]
        if odds:
            own = max(odds, key=lambda each: each[1])[0]
            self._known.remove(own)
        else:
            own = _Transmitter(self._made(), fix)
        self._known.append(own)
        own.take(fix)
        return own.tracks.take(fix, coasting=False)

    @staticmethod
    def _odds(known: _Transmitter, fix: Fix) -> tuple[int, float] | None:
        """What the frequency says, and then what the place does in nats; None if it is another."""
        same = known.latest.shares_channel(fix)
        if known.was_on(fix) or (known.is_steady and not (same or known.is_due(fix))):
            return None
        # On its own channel a track is let swerve, and is the likelier by some nats.
        nats = known.tracks.expectation(fix, swerving=same) + 3 * same
        return None if nats == -math.inf else (known.is_steady * (1 if same else -1), nats)
