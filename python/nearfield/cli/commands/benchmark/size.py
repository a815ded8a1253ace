"""Large arrays of dipoles: against a small one, and against numpy's eigenvectors of one frame."""

from __future__ import annotations

import multiprocessing
import re
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ....dsp.covariance import covariance
from ....localize.localizer import Localizer
from ....model.array import Array
from ....model.simulation import Simulator, Source
from .timing import Job, Row, compare

_SNAPSHOTS = 1000


def _frame(array: Array, sources: int) -> np.ndarray:
    near, raised = array.outer_region_m[0], 20 * (not array.is_line)
    scene = [
        Source(50 + 25 * n, near * (1.5 + n / 2), elevation_deg=raised) for n in range(sources)
    ]
    return covariance(Simulator(array, scene, coupling="dipole").generate(_SNAPSHOTS))


def _fixes(array: Array, sources: int = 1) -> Job:
    frame, localizer = _frame(array, sources), Localizer(array, sources=sources)
    return Job(lambda: localizer.locate(frame, snapshots=_SNAPSHOTS))


def _line(elements: int) -> Array:
    return Array.ula(elements, wavelength=1)


def _set_up(array: Array, sources: int) -> tuple[float, float | None]:
    """Seconds to a first fix, and this process's peak memory in MB where the system tells it."""
    start = time.perf_counter()
    _fixes(array, sources).call()
    seconds, status = time.perf_counter() - start, Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return seconds, int(peak[1]) / 1024 if peak else None


def _afresh(array: Array, sources: int) -> tuple[float, float | None]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_set_up, array, sources).result()


def size_rows(rounds: int) -> Iterator[Row]:
    for sources in (1, 4):
        small = _fixes(_line(16), sources)
        for elements, most in ((64, 10), (256, None)):
            work = f"{elements} elements, {sources} source{'s' * (sources > 1)}, to 16"
            yield compare(
                work, "ms/fix", _fixes(_line(elements), sources), small, rounds, most=most
            )
    seconds, megabytes = _afresh(_line(256), 4)
    yield Row("256 elements, set-up", "s", seconds, most=5)
    if megabytes is not None:
        yield Row("256 elements, peak memory", "MB", megabytes, most=500)

    longest, panel = _line(512), Array.grid(16, 16, wavelength=1)
    frame, face = _frame(longest, 1), _frame(panel, 1)
    eigh = Job(lambda: np.linalg.eigh(frame))
    first = Job(lambda: Localizer(longest).locate(frame, snapshots=_SNAPSHOTS))
    yield compare(
        "512 elements, to eigh", "ms/fix", _fixes(longest), eigh, rounds, most_ratio=1 / 4
    )
    yield compare(
        "512, set-up and a fix, to eigh", "ms", first, eigh, min(rounds, 3), most_ratio=15
    )
    eigh = Job(lambda: np.linalg.eigh(face))
    yield compare("panel of 16 x 16, to eigh", "ms/fix", _fixes(panel), eigh, rounds, most=100)
    if (megabytes := _afresh(panel, 1)[1]) is not None:
        yield Row("panel of 16 x 16, peak memory", "MB", megabytes, most=500)
