"""Timing our code beside a baseline."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

_SHORTEST_ROUND_S = 0.03


@dataclass(frozen=True)
class Row:
    """A measurement. ``ratio`` is ours over the baseline, so that below 1 is faster.

    The target is ``most_ratio``, or else ``most`` in the row's unit; a row may have neither.
    """

    work: str
    unit: str
    ours: float
    baseline: float | None = None
    ratio: float | None = None
    most_ratio: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.most_ratio is not None and self.ratio is not None:
            return self.ratio <= self.most_ratio
        return None if self.most is None else self.ours <= self.most


@dataclass(frozen=True)
class Job:
    """Something to time, and how many items (fixes, samples) one call handles."""

    call: Callable[[], object]
    items: int = 1

    def seconds_per_item(self, calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            self.call()
        return (time.perf_counter() - start) / (calls * self.items)


def compare(
    work: str,
    unit: str,
    ours: Job,
    baseline: Job,
    rounds: int,
    *,
    most_ratio: float | None = None,
    most: float | None = None,
) -> Row:
    """Medians over rounds that alternate between the two, so that both meet the same load."""
    jobs = ours, baseline
    calls = [1 + int(_SHORTEST_ROUND_S / (job.seconds_per_item(1) * job.items)) for job in jobs]
    times = [
        [job.seconds_per_item(count) for job, count in zip(jobs, calls, strict=True)]
        for _ in range(rounds)
    ]
    scale = {"ns": 1e9, "us": 1e6, "ms": 1e3}[unit.split("/")[0]]
    mine, theirs = (scale * statistics.median(column) for column in zip(*times, strict=True))
    ratio = statistics.median(first / second for first, second in times)
    return Row(work, unit, mine, theirs, ratio, most_ratio, most)
