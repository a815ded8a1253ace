"""A whole Pipeline on a source that walks, against far-field MUSIC in numpy on the same frames."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ....dsp.covariance import DEFAULT_SNAPSHOTS
from ....model.array import Array
from ....model.coupling import CouplingModel
from ....model.simulation import Simulator, Source
from ....stream.pipeline import Pipeline
from .timing import Job, Row

_ARRAY = Array.circle(5, frequency=868e6)
_RATE_HZ, _FRAMES_A_CALL, _CALLS = 2.4e6, 8, 128
_SPEED_M_S, _SNR_DB = 1.4, 20
#: The walk is round a circle whose centre is this far from the array's.
_RADIUS_M, _OFF_CENTRE_M = 1.2, 0.4
_SURROUNDINGS = {"in free space": "free", "above a floor": "floor:1m", "in a room": "room:1m"}
_MOST_ROUNDS = 3


def stream_rows(rounds: int) -> Iterator[Row]:
    for name, surroundings in _SURROUNDINGS.items():
        ours, baseline = _seconds(surroundings, min(rounds, _MOST_ROUNDS))
        usual_ms, longest_ms = 1e3 * baseline.mean(), 1e3 * ours.max()
        mean_ms = 1e3 * ours.mean()
        yield _row(f"a walk {name}", mean_ms, usual_ms, most_ratio=3)
        yield _row(f"longest feed {name}", longest_ms, usual_ms, most_ratio=50)


def _row(work: str, ours: float, baseline: float, most_ratio: float) -> Row:
    return Row(work, "ms/feed", float(ours), float(baseline), float(ours / baseline), most_ratio)


def _seconds(surroundings: str, rounds: int) -> np.ndarray:
    """(2, calls): ours and the baseline's for each call, as medians over fresh pipelines.

    They all take each call's samples in turn, so the walk is simulated once and never stored.
    """
    pipelines = [Pipeline(_ARRAY, sample_rate_hz=_RATE_HZ) for _ in range(rounds)]
    music, seconds = numpy_music(), []
    for samples in walk(surroundings):
        for pipeline in pipelines:
            for work in (pipeline.feed, music):
                seconds.append(Job(functools.partial(work, samples)).seconds_per_item(1))
    return np.asarray(np.median(np.reshape(seconds, (_CALLS, rounds, 2)), axis=1).T)


def walk(surroundings: str, antennas: CouplingModel | None = None) -> Iterator[np.ndarray]:
    """The (M, 65536) samples of each call, by default from dipoles. The source never stops."""
    source = Source(0, _RADIUS_M, snr_db=_SNR_DB)
    array = antennas.array if antennas else _ARRAY
    simulator = Simulator(array, source, coupling=antennas or "dipole", surroundings=surroundings)
    step = _SPEED_M_S * DEFAULT_SNAPSHOTS / _RATE_HZ / _RADIUS_M
    turns = step * np.arange(_CALLS * _FRAMES_A_CALL).reshape(_CALLS, -1)
    for places in _OFF_CENTRE_M + _RADIUS_M * np.exp(1j * turns):
        frames = []
        for place in places:
            simulator.move(0, math.degrees(np.angle(place)) % 360, abs(place))
            frames.append(simulator.generate(DEFAULT_SNAPSHOTS))
        yield np.hstack(frames)


def numpy_music() -> Callable[[np.ndarray], list[int]]:
    """Each frame's bearing in whole degrees, with the table and the buffer made beforehand."""
    table = np.ascontiguousarray(_ARRAY.steering(np.arange(360.0), 1e6).T, np.complex64)
    conjugates = np.empty((_ARRAY.elements, DEFAULT_SNAPSHOTS), np.complex64)

    def bearing(frame: np.ndarray) -> int:
        noise = np.linalg.eigh(frame @ np.conj(frame, out=conjugates).T)[1][:, :-1]
        projected = noise.conj().T @ table
        return int((projected.real**2 + projected.imag**2).sum(axis=0).argmin())

    return lambda samples: [bearing(frame) for frame in np.split(samples, _FRAMES_A_CALL, axis=1)]
