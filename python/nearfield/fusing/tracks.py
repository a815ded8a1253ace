"""Tracks in the room's coordinates.

The tracker follows z = ln r + jθ. It is given z = (x + jy) / L, where L is half the room's size, so
that its filters and its gates are the same everywhere in the room.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..localize.fix import Estimate, Fix
from ..tracking.association import Association
from ..tracking.tracker import COAST_FRAMES, CONFIRM_FRAMES, HOLD_S
from .crossing import Expectation
from .matching import Burst
from .position import Position
from .report import Channel
from .room import Room

#: How fast a source may stray from its last place. It is well over a walk, since the tracker
#: will weigh that place again.
_STRAY_M_S = 4.0
#: The weight of a source that is not being followed, beside all those that are.
_NEW = 0.03
#: The share of a position's variance that lasts from burst to burst, as an echo's error does.
_LASTING = 0.5
_MOST_CHANNELS = 256


@dataclass(eq=False)
class _Followed:
    """The tracks on one channel, and for each the last place that was ok, with its time."""

    channel: Channel
    tracks: Association
    latest: dict[int | None, tuple[float, Position]] = field(default_factory=dict)


class Tracks:
    """Each name, or else each channel, has its own tracks: two transmitters that a room's error
    bars cannot tell apart must not be taken for one that hops.

    The coordinates are those of the first ``room``, so tracks outlive a change of it.
    """

    def __init__(self, room: Room) -> None:
        self._centre, self._length_m = room.centre, room.span_m / 2
        self._followed: deque[_Followed] = deque(maxlen=_MOST_CHANNELS)
        self._ids = itertools.count(1)

    def _on(self, channel: Channel) -> _Followed:
        for own in reversed(self._followed):
            same_name = channel.name and channel.name == own.channel.name
            if same_name or channel.matches(own.channel):
                self._followed.remove(own)
                break
        else:
            tracks = Association(COAST_FRAMES, HOLD_S, CONFIRM_FRAMES, None, self._ids)
            own = _Followed(channel, tracks)
        own.channel = channel
        self._followed.append(own)
        return own

    def expectation(self, burst: Burst, room: Room) -> Expectation | None:
        """A Gaussian for each track on its channel, over the density of the room's prior."""
        own = self._on(burst.channel)
        own.latest = {k: v for k, v in own.latest.items() if abs(burst.time - v[0]) < HOLD_S}
        recent = [
            (at.place, at.x_std_m**2 + at.y_std_m**2 + (_STRAY_M_S * (burst.time - then)) ** 2)
            for then, at in own.latest.values()
        ]
        gain = 1 / (2 * math.pi * room.density(0) * max(len(recent), 1))

        def expected(places: np.ndarray) -> np.ndarray:
            total: Any = _NEW
            for place, variance in recent:
                squares = np.abs((places - place).astype(np.complex64)) ** 2
                total = total + gain / variance * np.exp(np.maximum(squares / (-2 * variance), -50))
            return np.asarray(total)

        return expected if recent else None

    def update(self, burst: Burst, positions: list[Position], room: Room) -> list[Position]:
        """Each position, as its track now has it. A burst says nothing of the other tracks."""
        own, tracked = self._on(burst.channel), list(positions)
        sources = [self._estimate(position, k) for k, position in enumerate(positions)]
        for track in own.tracks.take(Fix(0, "", sources, burst.time), coasting=False).sources:
            k = int(track.snr_db)
            at = self._position(track, positions[k])
            if at.status == "ok":
                own.latest[at.track_id] = burst.time, at
            covariance = at.covariance_m2 + _LASTING * positions[k].covariance_m2
            tracked[k] = at.moved(room.nearest(at.place), covariance)
        return tracked

    def _estimate(self, position: Position, index: int) -> Estimate:
        """Its index goes through the tracker as the SNR. An elevation lets θ go all round."""
        z = (position.place - self._centre) / self._length_m
        across, along = position.y_std_m / self._length_m, position.x_std_m / self._length_m
        r = math.exp(min(max(z.real, -100), 100))
        polar = math.degrees(z.imag) % 360, r, math.degrees(across), r * along
        return Estimate(*polar, 0.0, 0.0, index, "ok", position.correlation, elevation_deg=0.0)

    def _position(self, track: Any, seen: Position) -> Position:
        if not track.has_range:
            return replace(seen, track_id=track.track_id)
        length, centre = self._length_m, self._centre
        turn = math.radians(track.theta_deg) - (seen.y_m - centre.imag) / length
        velocity = length * complex(track.vx_m_s, track.vy_m_s) / complex(track.x_m, track.y_m)
        return replace(
            seen,
            x_m=centre.real + length * math.log(track.range_m),
            y_m=seen.y_m + length * math.remainder(turn, math.tau),
            x_std_m=length * track.range_std_m / track.range_m,
            y_std_m=length * math.radians(track.theta_std_deg),
            correlation=track.correlation,
            track_id=track.track_id,
            vx_m_s=velocity.real,
            vy_m_s=velocity.imag,
        )
