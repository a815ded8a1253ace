"""Tells receivers whose phases wander from a source that moves.

Motion turns the phases smoothly along the array, and where coupling or nearness makes it do more,
it changes the amplitudes about as much. Drift turns phases in any pattern, and leaves amplitudes.
"""

from __future__ import annotations

import math

import numpy as np

from .faults import Fault, Moments

_NOTICED, _SETTLED = math.radians(10), math.radians(3)


class Drift:
    """Follows one dominant signal. ``places`` are the elements', rising, in any unit."""

    def __init__(self, places: np.ndarray) -> None:
        self._places = (places - places.mean()) / np.ptp(places) * (len(places) - 1)
        self._first: tuple[np.ndarray, np.ndarray, float] | None = None
        self._seen: np.ndarray = np.zeros((len(places), len(places)), complex)
        self._suspected = self._moved = False
        #: They stand until the phases come back, since a later move of the source hides them.
        self.faults: list[Fault] = []

    def follow(self, moments: Moments, sound: np.ndarray) -> None:
        """Take in the next stretch, in which the channels ``sound`` have no other fault."""
        if not self._suspected and np.abs(moments.correlation - self._seen).max() < 0.01:
            return
        self._seen = moments.correlation
        if sound.sum() < 3 or moments.count < 256 or not (now := _dominant(moments, sound)):
            return
        if self._first is None or (self._first[0] != sound).any():
            self._first = sound, *now
            return
        change = now[0] / self._first[1]
        noise = math.hypot(now[1], self._first[2])
        # The channel that most others keep to is taken to be the steady one.
        turns = np.angle(change / change[:, None])
        turns = turns[np.argmin(np.abs(turns).sum(axis=1))]
        size, swell = np.abs(turns).max(), np.ptp(np.log(np.abs(change)))
        if size < _SETTLED + 4 * noise and swell < 0.05 + 4 * noise:
            self._suspected = False
            if not self._moved:
                self.faults = []
        elif size > _NOTICED + 4 * noise or swell > 0.1 + 6 * noise:
            rough = _roughness(turns, self._places[sound], noise)
            if rough > 2 * noise + _SETTLED and swell < 0.2 * rough + 4 * noise:
                self._suspect(np.flatnonzero(sound), turns, size)
            elif swell > 0.1 + 6 * noise or size > 3 * _NOTICED:
                self._first, self._suspected = (sound, *now), False
                self._moved = bool(self.faults)

    def _suspect(self, channels: np.ndarray, turns: np.ndarray, size: float) -> None:
        if self._suspected:  # Once may be chance, or the moment at which the source changed.
            self.faults = [
                Fault(int(channel), "drift", math.degrees(turn))
                for channel, turn in zip(channels, turns, strict=True)
                if abs(turn) > min(size / 2, _NOTICED)
            ]
        self._suspected = True


def _dominant(moments: Moments, sound: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The response to the one strong signal and its relative noise, if there is such a signal."""
    values, vectors = np.linalg.eigh(moments.correlation[sound][:, sound])
    signal = values[-1] - values[:-1].mean()
    shares = signal * np.abs(vectors[:, -1]) ** 2
    if values[-2] - values[0] > 0.15 * signal or shares.min() < 0.2:
        return None
    noise = math.sqrt(max(1 / shares.min() - 1, 0) / moments.count)
    return vectors[:, -1] * np.sqrt(moments.power[sound]), noise


def _roughness(turns: np.ndarray, x: np.ndarray, noise: float) -> float:
    """The largest phase that no move of the source explains, in radians."""
    steady = np.abs(turns) < 0.08 * np.abs(turns).max() + 3 * noise
    # A curve would explain most of a lone end channel's turn, but not that the rest keep still.
    degree = 1 if steady.sum() > len(x) / 2 or len(x) < 4 else 2
    # Unwrap about each slope in turn, since a move may turn neighbours by more than π.
    expected = np.outer(np.diff(x), np.linspace(-2 * np.pi, 2 * np.pi, 16, endpoint=False))
    steps = expected + np.angle(np.exp(1j * (np.diff(turns)[:, None] - expected)))
    phases = np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)
    curves = np.vander(x, degree + 1) @ np.polyfit(x, phases, degree)
    return float(np.abs(phases - curves).max(axis=0).min())
