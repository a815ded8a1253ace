"""The covariance and the methods, against numpy in single precision with its tables and buffers
made beforehand.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .... import kernels
from ....dsp.covariance import covariance
from ....errors import NearfieldError
from ....localize.fix import Fix
from ....localize.localizer import Localizer
from ....model.array import Array
from ....model.simulation import Simulator, Source
from .timing import Job, Row, compare

_FRAME, _SNAPSHOTS = 8192, 200
_PAPER = Array.ula(5, wavelength=1)


def covariance_rows(rounds: int) -> Iterator[Row]:
    for count in (5, 4, 8, 16, 32, 64):
        ours, baseline = _covariance_jobs(count)
        work, target = f"covariance kernel, {count} channels", 1 / 6 if count == 5 else 1
        yield compare(work, "ns/sample", ours, baseline, rounds, most_ratio=target)


def _covariance_jobs(count: int) -> tuple[Job, Job]:
    """Each channel in a buffer of its own, as GNU Radio hands them over."""
    rng = np.random.default_rng(0)
    channels = [rng.standard_normal(2 * _FRAME, np.float32).view("F") for _ in range(count)]

    def ours() -> np.ndarray:
        outer = np.zeros((1, count, count), complex)
        kernels.accumulate(channels, outer, np.zeros((1, count), complex))
        return outer

    samples, conjugates = np.stack(channels), np.stack(channels)

    def baseline() -> np.ndarray:
        return np.asarray(np.stack(channels, out=samples) @ np.conj(samples, out=conjugates).T)

    return Job(ours, _FRAME), Job(baseline, _FRAME)


def _frames(array: Array, scenes: list[list[Source]], each: int) -> np.ndarray:
    """Covariances of each scene, with the coupling drawn anew for every one."""
    return np.array(
        [
            covariance(Simulator(array, scene, coupling="banded:3", seed=seed).generate(_SNAPSHOTS))
            for seed, scene in enumerate(scenes * each)
        ]
    )


def _numpy_music(frames: np.ndarray, thetas: np.ndarray, ranges: np.ndarray) -> Job:
    """The table stands for C a with C known: its values do not affect the time."""
    table: np.ndarray = _PAPER.steering(thetas[:, None], ranges).reshape(-1, _PAPER.elements)
    table = np.ascontiguousarray(table.T, np.complex64)
    supply = itertools.cycle(frames.astype(np.complex64))

    projected = np.empty_like(table[1:])
    squares, cost = np.empty((2, *projected.shape), np.float32), np.empty_like(table[0].real)

    def music() -> object:
        np.matmul(np.linalg.eigh(next(supply))[1][:, :-1].conj().T, table, out=projected)
        np.square(projected.real, out=squares[0])
        np.square(projected.imag, out=squares[1])
        return squares.sum(axis=(0, 1), out=cost).argmin()

    return Job(music)


def _batch(localizer: Localizer, frames: np.ndarray, workers: int = 1) -> Job:
    return Job(
        lambda: localizer.locate_many(frames, snapshots=_SNAPSHOTS, workers=workers), len(frames)
    )


def search_rows(rounds: int) -> Iterator[Row]:
    frames = _frames(_PAPER, [[Source(theta, 3.3, snr_db=10)] for theta in (30, 40, 50, 60)], 64)
    near, far = _PAPER.fresnel_region_m
    music = _numpy_music(frames, np.linspace(0, 180, 200), np.linspace(near, far, 50))
    banded, supply = Localizer(_PAPER, coupling="banded:3"), itertools.cycle(frames)
    batch = _batch(banded, frames)
    single = Job(lambda: banded.locate(next(supply), snapshots=_SNAPSHOTS))
    yield compare("locate_many, fast", "us/fix", batch, music, rounds, most_ratio=1 / 6)
    yield compare("one locate call", "us/fix", single, music, rounds, most_ratio=1 / 2)
    auto = _batch(Localizer(_PAPER), frames)
    yield compare("coupling auto, to banded:3", "us/fix", auto, batch, rounds, most_ratio=4)
    yield compare(
        "a floor, at a learnt site", "us/fix", _above_floor(), music, rounds, most_ratio=3
    )
    yield compare("a circle of five, auto", "us/fix", _round_circle(), music, rounds, most_ratio=1)
    threaded = _batch(banded, np.tile(frames, (32, 1, 1)), workers=-1)
    yield compare("all cores, to one", "us/fix", threaded, batch, rounds)

    music = _numpy_music(frames, np.linspace(0, 180, 1801), np.arange(near, far, 0.1))
    for method, target in (("alternating", 0.1), ("search2d", 0.5)):
        ours = _batch(Localizer(_PAPER, coupling="banded:3", method=method), frames[:64])
        yield compare(f"{method}, fine grid", "us/fix", ours, music, rounds, most_ratio=target)


def _round_circle() -> Job:
    """Single calls, for dipoles."""
    array = Array.circle(5, wavelength=1)
    places = (Source(theta, 2, snr_db=10) for theta in range(0, 360, 5))
    simulators = (Simulator(array, at, coupling="dipole", seed=n) for n, at in enumerate(places))
    frames, localizer = (
        [covariance(each.generate(_SNAPSHOTS)) for each in simulators],
        Localizer(array),
    )
    return Job(
        lambda: [localizer.locate(frame, snapshots=_SNAPSHOTS) for frame in frames], len(frames)
    )


def _above_floor() -> Job:
    """A stream of dipoles above concrete, along a walk that it has been round before."""
    turns = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    walk = (Source(90 - 50 * np.cos(t), 3.7 + 1.4 * np.sin(3 * t), snr_db=25) for t in turns)
    simulators = (
        Simulator(_PAPER, source, coupling="dipole", surroundings="floor:3lambda", seed=seed)
        for seed, source in enumerate(walk)
    )
    frames = [covariance(simulator.generate(4096)) for simulator in simulators]
    stream = Localizer(_PAPER).stream()

    def lap() -> list[Fix]:
        return [stream.locate(frame, snapshots=4096) for frame in frames]

    if [lap() for _ in range(2)][-1][-1].surroundings != "floor":
        raise NearfieldError("the benchmark's stream found no floor: please report this")
    return Job(lap, len(frames))
