"""Seeded Monte Carlo runs of estimators over scenes, alike on any executor."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any

import numpy as np

from ..errors import NearfieldError, quietly, whole_number
from ..localize.fix import Fixes
from ..model.array import Array
from .estimators import Locator, Method, Settings
from .scores import Errors
from .trials import Scene, Trials

#: Every error is kept, for the medians.
MAX_ESTIMATES = 5_000_000


def run_trials(
    scenes: Sequence[Scene],
    methods: Sequence[Method],
    *,
    trials: int,
    seed: int = 0,
    executor: Executor | None = None,
    advance: Callable[[int], object] = lambda _: None,
) -> list[list[Errors]]:
    """Errors by scene and method. All methods meet the same trials.

    ``advance`` hears of each batch of trials that is done. Threads suit the localizers, whose
    kernels release the GIL, and which then share their tables.
    """
    whole_number("seed", seed)
    estimates = whole_number("trials", trials, 1) * len(methods) * sum(s.sources for s in scenes)
    if estimates > MAX_ESTIMATES:
        raise NearfieldError(
            f"that is {estimates} estimates, and the limit is {MAX_ESTIMATES}: "
            "take fewer trials, points or methods"
        )
    parts: dict[Scene, list[list[Errors]]] = {scene: [] for scene in scenes}
    for _, alike in itertools.groupby(scenes, lambda s: (id(s.model), s.sources, s.stream)):
        bench = _Bench(list(alike), methods, seed)
        batches, futures = bench.batches(trials), list[Future[Any]]()
        try:
            futures += (executor.submit(bench.run, each) for each in batches) if executor else ()
            results = (each.result() for each in futures) if executor else map(bench.run, batches)
            for (group, _, count), done in zip(batches, results, strict=True):
                for scene, errors in zip(group, done, strict=True):
                    parts[scene].append(errors)
                advance(count * len(group))
        finally:  # After Ctrl-C or an error, the other batches need not finish.
            bench.stopped = True
            for future in futures:
                future.cancel()
    return [[Errors.joined(own) for own in zip(*parts[s], strict=True)] for s in scenes]


def run_stream(scene: Scene, settings: Settings, *, seed: int = 0) -> Errors:
    """A trial of each layout in turn, as the frames of one stream."""
    trials = Trials(scene, seed, 0, len(scene.layouts))
    localizer, start = settings.locator(scene), time.thread_time()
    stream = localizer.stream()
    with quietly():
        found = [stream.locate(each, snapshots=scene.snapshots) for each in trials.covariances]
    seconds = time.thread_time() - start
    fixes = Fixes.of(found, scene.sources, spatial=not scene.array.is_line)
    return Errors.of(fixes, trials, trials.bound(False), localizer.range_m, seconds)


#: Scenes, the first trial and the number of trials.
_Batch = tuple[Sequence[Scene], int, int]


class _Bench:
    """The methods, set up for scenes that share a model, a number of sources and a stream."""

    def __init__(self, scenes: Sequence[Scene], methods: Sequence[Method], seed: int) -> None:
        self._scenes, self._methods, self._seed, self.stopped = scenes, methods, seed, False
        scene, model, rng = scenes[0], scenes[0].model, np.random.default_rng(seed)
        # A coupling that is drawn anew and told to the method needs a localizer for each trial.
        drawn = model.draw(rng)
        self._anew = any(each.knows for each in methods) and (drawn != model.draw(rng)).any()
        if self._anew and scene.sources > 1 and not model.shared:
            raise NearfieldError(
                f"with {model.name} each source has its own coupling, so there is no one matrix "
                "for music or a known coupling: take one source, or another true coupling"
            )
        self._locators = [each.locator(scene, model.received(drawn)) for each in methods]

    def batches(self, trials: int) -> list[_Batch]:
        """Scenes draw the same couplings, so in one batch they share each trial's localizer."""
        size = _batch_size(self._scenes[0].array)
        groups = [self._scenes] if self._anew else [[scene] for scene in self._scenes]
        firsts = range(0, trials, size)
        return [(group, first, min(size, trials - first)) for group in groups for first in firsts]

    def run(self, batch: _Batch) -> list[list[Errors]]:
        scenes, first, count = batch
        drawn = [Trials(scene, self._seed, first, count) for scene in scenes]
        kinds = {each.knows for each in self._methods}
        bounds = [{known: trials.bound(known) for known in kinds} for trials in drawn]
        results: list[list[Errors]] = [[] for _ in scenes]
        for each, locator in zip(self._methods, self._locators, strict=True):
            if self._anew and each.knows:
                located = self._locate_told(each, drawn)
            else:
                located = [self._timed(locator, t.covariances, t.scene.snapshots) for t in drawn]
            for k, (fixes, seconds) in enumerate(located):
                bound = bounds[k][each.knows]
                results[k].append(Errors.of(fixes, drawn[k], bound, locator.range_m, seconds))
        return results

    def _timed(
        self, locator: Locator, covariances: np.ndarray, snapshots: Any
    ) -> tuple[Fixes, float]:
        """The thread's own processor time, which other work on the machine hardly changes."""
        if self.stopped:
            raise CancelledError
        start = time.thread_time()
        with quietly():  # A scene's faults are meant, and need no advice.
            fixes = locator.locate_many(covariances, snapshots=snapshots)
        return fixes, time.thread_time() - start

    def _locate_told(self, method: Method, drawn: Sequence[Trials]) -> list[tuple[Fixes, float]]:
        """Each scene's fixes and their time, by a localizer told the trial's own matrix."""
        covariances = np.stack([trials.covariances for trials in drawn], axis=1)
        scene, snapshots = drawn[0].scene, [trials.scene.snapshots for trials in drawn]
        by_trial = [
            self._timed(method.locator(scene, scene.model.received(c)), across_scenes, snapshots)
            for (c, *_), across_scenes in zip(drawn[0].coefficients, covariances, strict=True)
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
