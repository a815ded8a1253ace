"""What the ways of calibrating a running stream share: walking.py and referencing.py."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..calibration.gathering import Gatherer
from ..calibration.parameters import Calibration
from ..calibration.self_calibration import SelfCalibration
from ..errors import NearfieldError, note, warn
from ..io import atomic
from ..model.array import Array
from .continuity import Reception
from .selection import Selection

#: The share of the stream's time that gathering may take, and by how much it may run ahead of that.
_CORE_SHARE, _MOST_CREDIT_S = 0.3, 1.0


class Progress(NamedTuple):
    """``state`` ends as "done" or "failed". The deviations are NaN until they are known.

    Before that, a walk is "walking", and references are "ready", "listening" or "fitting".
    ``range_std_share`` is for the middle of the Fresnel region.
    """

    state: str
    places: int
    text: str
    theta_std_deg: float = math.nan
    range_std_share: float = math.nan


@dataclass(frozen=True)
class Plan:
    """How a stream is to be calibrated. With ``background``, it never waits for a fit."""

    channels: Sequence[int]
    save_to: Path | None = None
    overwrite: bool = False
    on_progress: Callable[[Progress], object] | None = None
    background: bool = False
    coupling: Any = "auto"
    selection: Selection = Selection()
    follow_geometry: bool = True

    @classmethod
    def of(cls, array: Array, save_to: object, overwrite: bool, **settings: Any) -> Plan:
        """That of a walk. Refuses now what would fail when it is over."""
        if not isinstance(save_to, str | os.PathLike | None):
            raise NearfieldError(f"a walk is saved to a file's name, or None, not {save_to!r:.60}")
        path = Path(save_to).expanduser() if save_to else None
        if path and path.exists() and not overwrite:
            raise NearfieldError(
                f"{path} exists: save the walk under another name, or overwrite it"
            )
        if path:
            atomic.check_writable(path, overwrite=overwrite)
        plan = cls(save_to=path, overwrite=bool(overwrite), **settings)
        SelfCalibration(array, plan.coupling).check_walkable()
        return plan


class Calibrating:
    """For the channels of ``array``, which has the tuner's frequency.

    A Correction feeds it, and uses its ``result`` once there is one.
    """

    progress: Progress
    _gatherer: Gatherer

    def __init__(self, plan: Plan, array: Array, reception: Reception) -> None:
        self._plan, self._lock = plan, threading.RLock()
        self._array, self._reception = array, reception
        self._worker = ThreadPoolExecutor(1, "nearfield-fit")
        self._credit_s, self._skipping = _MOST_CREDIT_S, False
        self.result: Calibration | None = None

    @property
    def over(self) -> bool:
        return self.progress.state in ("done", "failed")

    def follow(self, array: Array, reception: Reception) -> None:
        """What the stream says of itself, at the start of a run."""
        with self._lock:
            before, self._reception, places = self._reception, reception, reception.positions_m
            if self.over:
                return
            resampled = before.sample_rate_hz != reception.sample_rate_hz
            banded = self._plan.selection.bandwidth_hz
            if array != self._array or reception.relocked or (resampled and banded):
                self._array = array
                self._phases_changed()
            if places and self._plan.follow_geometry and not _is_at(array, places):
                text = "the stream has its elements elsewhere than the array: give their spacing"
                self._tell(Progress("failed", 0, text))

    def interrupt(self) -> None:
        """The next sample does not follow on the last."""
        with self._lock:
            self._gatherer.flush()

    def feed(self, samples: np.ndarray) -> None:
        raise NotImplementedError

    def conclude(self) -> None:
        """The stream has ended: take what there is, if it will do."""
        raise NotImplementedError

    def _phases_changed(self) -> None:
        raise NotImplementedError

    @property
    def _signal_array(self) -> Array:
        return self._array.retuned(self._plan.selection.signal_hz(self._array.frequency_hz))

    def _start_gathering(self, delays: np.ndarray | None = None) -> None:
        plan, rate = self._plan, self._reception.sample_rate_hz
        self._band = plan.selection.band(rate) if rate else None  # Its tags are still to come.
        places = self._array.positions_m
        self._gatherer = Gatherer(places, plan.channels, delays=delays, band=self._band)

    def _gather(self, samples: np.ndarray, *, urgent: bool = False) -> None:
        """Few of a fast radio's samples are needed, so it skips some and lets the radio run.

        For those that are ``urgent``, it may run twice as far ahead.
        """
        rate = self._reception.sample_rate_hz if self._plan.background else None
        earned_s = _CORE_SHARE * samples.shape[1] / rate if rate else math.inf
        self._credit_s = min(self._credit_s + earned_s, _MOST_CREDIT_S)
        least_s = -_MOST_CREDIT_S if urgent else _MOST_CREDIT_S / 10 * self._skipping
        self._skipping = self._credit_s < least_s
        start_s = time.thread_time()
        if self._skipping:
            self._gatherer.flush()
        else:
            self._gatherer.feed(samples)
        self._credit_s -= time.thread_time() - start_s

    def _receivers(self) -> Calibration:
        """What has been gathered of them, which is all but their gains."""
        return Calibration(
            np.ones(self._array.elements),
            array=self._array,
            delays_samples=self._gatherer.delays,
            sample_rate_hz=self._reception.sample_rate_hz,
            channels=tuple(self._plan.channels),
            tone_cycles_per_sample=self._gatherer.tone,
        )

    def _tell(self, progress: Progress) -> None:
        self.progress = progress
        if self.over:
            self._worker.shutdown(wait=False)
        (self._plan.on_progress or tell)(progress)


def described(progress: Progress) -> str:
    places = f", {progress.places} places" * (progress.places > 1)
    return f"{'calibrated' if progress.state == 'done' else 'calibrating'}{places}: {progress.text}"


def tell(progress: Progress) -> None:
    """What a script or the Companion's console shows."""
    if progress.state == "failed":
        warn(f"there is no new calibration, since {progress.text}")
    else:
        note(described(progress), important=True)


def _is_at(array: Array, places: Sequence[float]) -> bool:
    try:
        return not array.placed(places).moved_from(array)
    except NearfieldError:
        return False
