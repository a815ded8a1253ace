"""Tracks in the room's coordinates.

A Tracker follows z = ln r + jθ. It is given z = (x + jy) / L, where L is half the room's size, so
that its filters and its gates are the same everywhere in the room.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..localize.fix import Estimate, Fix
from ..tracking.tracker import Tracker
from .crossing import Expectation
from .position import Position
from .report import Channel
from .room import Room

#: How fast a source may stray from its last place, and for how long that place says anything.
_STRAY_M_S, _MEMORY_S = 4.0, 2.0
#: The weight of a source that is not being followed, beside all those that are.
_NEW = 0.03
#: The share of a position's variance that lasts from burst to burst, as an echo's error does.
_LASTING = 0.5


class Tracks:
    """``tracker`` gives the ids, and may outlive a change of the room."""

    def __init__(self, room: Room, tracker: Tracker) -> None:
        self._room, self._length_m, self._tracker = room, room.span_m / 2, tracker
        #: By track, its last place that was ok.
        self._latest: dict[int | None, tuple[float, Channel, Position]] = {}
        self._time = -math.inf

    def expectation(self, time: float, channel: Channel) -> Expectation | None:
        """A Gaussian for each track on this channel, over the density of the room's prior."""
        self._latest = {k: v for k, v in self._latest.items() if abs(time - v[0]) < _MEMORY_S}
        recent = [
            (own.place, own.x_std_m**2 + own.y_std_m**2 + (_STRAY_M_S * (time - then)) ** 2)
            for then, used, own in self._latest.values()
            if used.matches(channel)
        ]
        gain = 1 / (2 * math.pi * self._room.cells.density * max(len(recent), 1))

        def expected(places: np.ndarray) -> np.ndarray:
            total: Any = _NEW
            for place, variance in recent:
                squares = np.abs((places - place).astype(np.complex64)) ** 2
                total = total + gain / variance * np.exp(np.maximum(squares / (-2 * variance), -50))
            return np.asarray(total)

        return expected if recent else None

    def update(self, time: float, channel: Channel, positions: list[Position]) -> list[Position]:
        """Each position, as its track now has it."""
        # Channels close a little out of order, and a clock that runs back would end all tracks.
        self._time = time if time < self._time - _MEMORY_S else max(time, self._time)
        sources = [self._estimate(position, k) for k, position in enumerate(positions)]
        fix = Fix(round(1e6 * self._time), "", sources, self._time)
        # As a signal's fix, it says nothing of the sources that it does not show.
        fix.frequency_hz, fix.bandwidth_hz = channel.frequency_hz or 0.0, channel.bandwidth_hz
        tracked = list(positions)
        for track in self._tracker.update(fix).sources:
            k = int(track.snr_db)
            own = self._position(track, positions[k])
            if own.status == "ok":
                self._latest[own.track_id] = time, channel, own
            covariance = own.covariance_m2 + _LASTING * positions[k].covariance_m2
            tracked[k] = own.with_covariance(covariance)
        return tracked

    def _estimate(self, position: Position, index: int) -> Estimate:
        """Its index goes through the tracker as the SNR. An elevation lets θ go all round."""
        z = (position.place - self._room.centre) / self._length_m
        across, along = position.y_std_m / self._length_m, position.x_std_m / self._length_m
        r = math.exp(min(max(z.real, -100), 100))
        polar = math.degrees(z.imag) % 360, r, math.degrees(across), r * along
        return Estimate(*polar, 0.0, 0.0, index, "ok", position.correlation, elevation_deg=0.0)

    def _position(self, track: Any, seen: Position) -> Position:
        if not track.has_range:
            return replace(seen, track_id=track.track_id)
        length, centre = self._length_m, self._room.centre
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
