"""Tells receivers whose phases wander from a source that moves.

Motion turns the phases smoothly along the array, and where coupling or nearness makes it do more,
it changes the amplitudes about as much. Drift turns phases in any pattern, and leaves amplitudes.
A fault ends when the phases come back. A move of the source hides whether they have, so after one
the fault stands only for as long again as it was seen.

Two places can differ just as drift would. So if the source keeps moving, or many transmitters take
turns, a turn must last three times as long as the signal usually stays at one place.
"""

from __future__ import annotations

import functools
import itertools
import math
import statistics
from collections import deque

import numpy as np

from ..model import shapes
from .faults import Fault, Moments

_NOTICED, _SETTLED = math.radians(10), math.radians(3)
_LONGEST_STAY = 1 << 20


class Drift:
    """Follows one dominant signal. ``places`` are the elements', (M,) or (M, 3), in any unit."""

    def __init__(self, places: np.ndarray) -> None:
        centred = (places - places.mean(axis=0)).reshape(len(places), -1)
        left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
        # (M, 1 to 3): along its own axes, with neighbours about 1 apart.
        x = (left * sizes)[:, sizes > 0.02 * sizes[0]] / shapes.gaps(places).mean()
        self._moves = functools.lru_cache(1)(lambda sound: _Moves(x[list(sound)]))
        self._first: tuple[np.ndarray, np.ndarray, float] | None = None
        self._seen: np.ndarray = np.zeros((len(places), len(places)), complex)
        #: In samples: for how long the source has been where it is, and at its last few places.
        self._stay, self._stays = 0, deque([0] * 5, maxlen=5)
        #: In samples: for how long the phases have been turned, less the time since a move.
        self._evidence = 0
        self._turned = False
        self.faults: list[Fault] = []

    def follow(self, moments: Moments, sound: np.ndarray) -> None:
        """Take in the next stretch, in which the channels ``sound`` have no other fault."""
        if self.faults and not self._turned:
            self._evidence -= moments.count
            self.faults = self.faults * (self._evidence > 0)
        if not self._turned and np.abs(moments.correlation - self._seen).max() < 0.01:
            self._stay += moments.count
            return
        if sound.sum() < 3 or moments.count < 256 or not (now := _dominant(moments, sound)):
            return
        self._seen, self._stay = moments.correlation, self._stay + moments.count
        if self._first is None or (self._first[0] != sound).any():
            self._first, self._turned = (sound, *now), False
            return
        change = now[0] / self._first[1]
        noise = math.hypot(now[1], self._first[2])
        # The channel that most others keep to is taken to be the steady one.
        turns = np.angle(change / change[:, None])
        turns = turns[np.argmin(np.abs(turns).sum(axis=1))]
        size, swell = np.abs(turns).max(), np.ptp(np.log(np.abs(change)))
        if size < _SETTLED + 4 * noise and swell < 0.05 + 4 * noise:
            if self._turned:
                self._turned, self.faults = False, []
        elif size > _NOTICED + 4 * noise or swell > 0.1 + 6 * noise:
            rough = self._moves(tuple(sound.tolist())).roughness(turns, noise)
            if rough > 2 * noise + _SETTLED and swell < 0.2 * rough + 4 * noise:
                self._suspect(np.flatnonzero(sound), turns, moments.count)
            elif swell > 0.1 + 6 * noise or size > 3 * _NOTICED:
                self._first, self._turned = (sound, *now), False
                self._stays.append(self._stay)
                self._stay = 0

    def _suspect(self, channels: np.ndarray, turns: np.ndarray, count: int) -> None:
        """Of many places, two may differ as drift would. So it must outlast the source's stays."""
        if not (self._turned or self.faults):
            self._evidence = 0
        usual = min(statistics.median(self._stays), _LONGEST_STAY)
        if self._evidence > 3 * usual:  # Once may be the moment at which the source changed.
            least = min(np.abs(turns).max() / 2, _NOTICED)
            self.faults = [
                Fault(int(channel), "drift", math.degrees(turn))
                for channel, turn in zip(channels, turns, strict=True)
                if abs(turn) > least
            ]
        self._turned, self._evidence = True, self._evidence + count


def _dominant(moments: Moments, sound: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The response to the one strong signal and its relative noise, if there is such a signal."""
    values, vectors = np.linalg.eigh(moments.correlation[sound][:, sound])
    signal = values[-1] - values[:-1].mean()
    shares = signal * np.abs(vectors[:, -1]) ** 2
    if values[-2] - values[0] > 0.15 * signal or shares.min() < 0.2:
        return None
    noise = math.sqrt(max(1 / shares.min() - 1, 0) / moments.count)
    return vectors[:, -1] * np.sqrt(moments.power[sound]), noise


class _Moves:
    """The turns of phase that a move of the source can make, at (M, 1 to 3) places ``x``."""

    def __init__(self, x: np.ndarray) -> None:
        from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

        tree = minimum_spanning_tree(shapes.distances(x))
        order, parents = breadth_first_order(tree, 0, False)
        self._own, self._parents = order[1:], parents[order[1:]]
        # (M, M - 1): which of the tree's edges lead to each element.
        paths = np.zeros((len(x), len(x) - 1))
        for edge, (own, parent) in enumerate(zip(self._own, self._parents, strict=True)):
            paths[own] = paths[parent]
            paths[own, edge] = 1
        each = np.linspace(-2 * np.pi, 2 * np.pi, 16 if x.shape[1] < 3 else 8, endpoint=False)
        slopes = np.reshape(np.meshgrid(*[each] * x.shape[1]), (x.shape[1], -1))
        self._expected = (x[self._own] - x[self._parents]) @ slopes
        plane = np.c_[np.ones(len(x)), x]
        curves = [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
        curved = np.c_[plane, np.transpose(curves)]
        if len(x) <= np.linalg.matrix_rank(curved):
            curved = plane
        #: From the turns along the edges to what a plane or a curve leaves of them.
        self._off_plane, self._off_curve = (
            paths - basis @ (np.linalg.pinv(basis) @ paths) for basis in (plane, curved)
        )

    def roughness(self, turns: np.ndarray, noise: float) -> float:
        """The largest phase that no move of the source explains, in radians."""
        sizes = np.abs(turns)
        steady = np.count_nonzero(sizes < 0.08 * sizes.max() + 3 * noise)
        # A curve would explain most of a lone end channel's turn, but not that the rest keep still.
        left = self._off_plane if steady > len(turns) / 2 else self._off_curve
        # Unwrap about each slope in turn, since a move may turn neighbours by more than π.
        steps = (turns[self._own] - turns[self._parents])[:, None]
        steps = steps + 2 * np.pi * np.rint((self._expected - steps) / (2 * np.pi))
        return float(np.abs(left @ steps).max(axis=0).min())
