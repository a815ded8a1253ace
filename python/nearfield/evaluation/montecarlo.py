"""Seeded Monte Carlo runs of localizers over scenes, alike on any number of cores."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import NearfieldError, whole_number
from ..localize.fix import Fixes
from ..localize.localizer import Localizer
from ..model.array import Array
from .scores import Errors
from .trials import Scene, Trials

#: As an estimator's coupling: it is told each trial's true matrix.
KNOWN = "known"
#: Every error is kept, for the medians.
MAX_ESTIMATES = 5_000_000


@dataclass(frozen=True, eq=False)
class Estimator:
    """A localizer's settings. By default it looks for as many sources as there are."""

    method: str = "fast"
    coupling: Any = "auto"
    _: KW_ONLY
    published: bool = False
    sources: int | str | None = None
    range_m: tuple[float, float] | None = None
    surroundings: str | None = None
    height_m: float | str | None = None

    @property
    def knows(self) -> bool:
        return isinstance(self.coupling, str) and self.coupling == KNOWN

    def localizer(self, scene: Scene, true_matrix: np.ndarray | None = None) -> Localizer:
        return Localizer(
            scene.array,
            coupling=true_matrix if self.knows else self.coupling,
            method=self.method,
            sources=scene.sources if self.sources is None else self.sources,
            range_m=self.range_m,
            published=self.published,
            surroundings=self.surroundings or "auto",
            height_m=self.height_m,
        )


def run_trials(
    scenes: Sequence[Scene],
    estimators: Sequence[Estimator],
    *,
    trials: int,
    seed: int = 0,
    workers: int = 1,
    advance: Callable[[int], object] = lambda _: None,
) -> list[list[Errors]]:
    """Errors by scene and estimator. All estimators meet the same trials.

    ``advance`` hears of each batch of trials that is done. The workers are threads, since the
    kernels release the GIL, and share the localizers' tables.
    """
    whole_number("seed", seed)
    estimates = whole_number("trials", trials, 1) * len(estimators) * sum(s.sources for s in scenes)
    if estimates > MAX_ESTIMATES:
        raise NearfieldError(
            f"that is {estimates} estimates, and the limit is {MAX_ESTIMATES}: "
            "take fewer trials, points or methods"
        )
    parts: dict[Scene, list[list[Errors]]] = {scene: [] for scene in scenes}
    pool = ThreadPoolExecutor(whole_number("workers", workers, 1, 1024))
    stop = threading.Event()
    try:
        for _, alike in itertools.groupby(scenes, lambda s: (id(s.model), s.sources, s.stream)):
            bench = _Bench(list(alike), estimators, seed, stop)
            batches = bench.batches(trials)
            for (group, _, count), done in zip(batches, pool.map(bench.run, batches), strict=True):
                for scene, errors in zip(group, done, strict=True):
                    parts[scene].append(errors)
                advance(count * len(group))
    finally:
        stop.set()  # after Ctrl-C, the batches under way need not finish
        pool.shutdown(cancel_futures=True)
    return [[Errors.joined(own) for own in zip(*parts[s], strict=True)] for s in scenes]


def run_stream(scene: Scene, estimator: Estimator, *, seed: int = 0) -> Errors:
    """A trial of each layout in turn, as the frames of one stream."""
    trials = Trials(scene, seed, 0, len(scene.layouts))
    localizer, start = estimator.localizer(scene), time.thread_time()
    stream = localizer.stream()
    found = [stream.locate(matrix, snapshots=scene.snapshots) for matrix in trials.covariances]
    fixes, seconds = (
        Fixes.of(found, scene.sources, spatial=not scene.array.is_line),
        time.thread_time() - start,
    )
    return Errors.of(fixes, trials, trials.bound(False), localizer.range_m, seconds)


#: Scenes, the first trial and the number of trials.
_Batch = tuple[Sequence[Scene], int, int]


class _Bench:
    """The estimators, set up for scenes that share a model, a number of sources and a stream."""

    def __init__(
        self,
        scenes: Sequence[Scene],
        estimators: Sequence[Estimator],
        seed: int,
        stop: threading.Event,
    ) -> None:
        self._scenes, self._estimators, self._seed, self._stop = scenes, estimators, seed, stop
        scene, model = scenes[0], scenes[0].model
        # A coupling that is drawn anew and told to the estimator needs a localizer for each trial.
        self._anew = not model.shared and any(each.knows for each in estimators)
        if self._anew and scene.sources > 1:
            raise NearfieldError(
                f"with {model.name} each source has its own coupling, so there is no one matrix "
                "for music or a known coupling: take one source, or another true coupling"
            )
        matrix = model.received(model.draw(np.random.default_rng(seed)))
        self._localizers = [each.localizer(scene, matrix) for each in estimators]

    def batches(self, trials: int) -> list[_Batch]:
        """Scenes draw the same couplings, so in one batch they share each trial's localizer."""
        size = _batch_size(self._scenes[0].array)
        groups = [self._scenes] if self._anew else [[scene] for scene in self._scenes]
        firsts = range(0, trials, size)
        return [(group, first, min(size, trials - first)) for group in groups for first in firsts]

    def run(self, batch: _Batch) -> list[list[Errors]]:
        scenes, first, count = batch
        drawn = [Trials(scene, self._seed, first, count) for scene in scenes]
        kinds = {each.knows for each in self._estimators}
        bounds = [{known: trials.bound(known) for known in kinds} for trials in drawn]
        results: list[list[Errors]] = [[] for _ in scenes]
        for each, localizer in zip(self._estimators, self._localizers, strict=True):
            if self._anew and each.knows:
                located = self._locate_told(each, drawn)
            else:
                located = [self._timed(localizer, t.covariances, t.scene.snapshots) for t in drawn]
            for k, (fixes, seconds) in enumerate(located):
                bound = bounds[k][each.knows]
                results[k].append(Errors.of(fixes, drawn[k], bound, localizer.range_m, seconds))
        return results

    def _timed(
        self, localizer: Localizer, covariances: np.ndarray, snapshots: Any
    ) -> tuple[Fixes, float]:
        """The thread's own processor time, which other work on the machine hardly changes."""
        if self._stop.is_set():
            raise CancelledError
        start = time.thread_time()
        fixes = localizer.locate_many(covariances, snapshots=snapshots)
        return fixes, time.thread_time() - start

    def _locate_told(
        self, estimator: Estimator, drawn: Sequence[Trials]
    ) -> list[tuple[Fixes, float]]:
        """Each scene's fixes and their time, by a localizer told the trial's own matrix."""
        covariances = np.stack([trials.covariances for trials in drawn], axis=1)
        snapshots = [trials.scene.snapshots for trials in drawn]
        by_trial = [
            self._timed(estimator.localizer(drawn[0].scene, matrix), across_scenes, snapshots)
            for (matrix,), across_scenes in zip(drawn[0].matrices, covariances, strict=True)
        ]
        seconds = sum(spent for _, spent in by_trial) / len(drawn)
        columns = {
            name: np.stack([getattr(fixes, name) for fixes, _ in by_trial], axis=1)
            for name in (*by_trial[0][0].columns, "coupling")
        }
        scenes = ({name: own[k] for name, own in columns.items()} for k in range(len(drawn)))
        return [(Fixes(**scene), seconds) for scene in scenes]


def _batch_size(array: Array) -> int:
    """A function of the array alone, since the draws follow the batches."""
    return max(min(100, 20_000 // array.elements**2), 1)
