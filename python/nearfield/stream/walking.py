"""Calibrates a running stream from a walk, and says how far that has come."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..calibration import advice, constants
from ..calibration.gathering import Gatherer
from ..calibration.measurement import NO_DELAYS
from ..calibration.parameters import Calibration
from ..calibration.self_calibration import Outcome, SelfCalibration, walked
from ..errors import NearfieldError, note, warn
from ..io import atomic
from ..io.calibration_file import save_calibration
from ..model.array import Array
from .continuity import Reception
from .selection import Selection

_NAME = "the walk"
#: A fit is due after this many new stays, and after this share of the places that there are.
_FEWEST_STAYS, _GROWTH = 5, 0.25
#: After this many fits in a row that are no surer, walking on is of no use.
_PATIENCE = 5
#: Without a new place, the state is told again after this many samples of all channels.
_REMINDER = 1 << 22
#: The share of the stream's time that gathering may take, and by how much it may run ahead of that.
_CORE_SHARE, _MOST_CREDIT_S = 0.3, 1.0


class Progress(NamedTuple):
    """``state`` is "walking", "done" or "failed". The deviations are NaN until they are known.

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
        """Refuses now what would fail when the walk is over."""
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


class Walking:
    """For the channels of ``array``, which has the tuner's frequency.

    A walk is enough when a fit is good, and agrees with the one before it, which had not seen the
    latest places. ``result`` then holds the calibration.
    """

    def __init__(self, plan: Plan, array: Array, reception: Reception) -> None:
        self._plan, self._lock = plan, threading.RLock()
        self._worker = ThreadPoolExecutor(1, "nearfield-walk")
        self._credit_s, self._skipping = _MOST_CREDIT_S, False
        self.result: Calibration | None = None
        self.progress = Progress("walking", 0, "")
        self._reception = reception
        self._restart(array)
        self.follow(array, reception._replace(relocked=None))

    @property
    def over(self) -> bool:
        return self.progress.state != "walking"

    def follow(self, array: Array, reception: Reception) -> None:
        """What the stream says of itself, at the start of a run."""
        with self._lock:
            before, self._reception, places = self._reception, reception, reception.positions_m
            if self.over:
                return
            resampled = before.sample_rate_hz != reception.sample_rate_hz
            banded = self._plan.selection.bandwidth_hz
            if array != self._array or reception.relocked or (resampled and banded):
                if self._gatherer.samples:
                    warn("the receivers' phases have changed, so the walk starts afresh")
                self._restart(array)
            if places and self._plan.follow_geometry and not _is_at(array, places):
                text = "the stream has its elements elsewhere than the array: give their spacing"
                self._tell(Progress("failed", 0, text))

    def interrupt(self) -> None:
        """The next sample does not follow on the last."""
        with self._lock:
            self._gatherer.flush()

    def feed(self, samples: np.ndarray) -> None:
        with self._lock:
            if self.over or not self._reception.in_step:
                return
            gatherer = self._gatherer
            self._gather(samples)
            moved = gatherer.stays >= self._due
            idle = (gatherer.samples - self._told_at) * len(samples) > _REMINDER
            if self._fit is None and (moved or (idle and not self._outcomes)):
                self._start_fit()
            if self._fit and (self._fit.done() or not self._plan.background):
                self._judge(final=False)
            elif not self.progress.text:
                self._tell(Progress("walking", 0, advice.SIDEWAYS))

    def conclude(self) -> None:
        """The stream has ended: take what there is, if it will do."""
        with self._lock:
            if not self.over:
                self._gatherer.flush()
                self._start_fit()
                self._judge(final=True)

    def _gather(self, samples: np.ndarray) -> None:
        """A walk needs few of a fast radio's samples, so it skips some and lets the radio run."""
        rate = self._reception.sample_rate_hz if self._plan.background else None
        earned_s = _CORE_SHARE * samples.shape[1] / rate if rate else math.inf
        self._credit_s = min(self._credit_s + earned_s, _MOST_CREDIT_S)
        self._skipping = self._credit_s < (_MOST_CREDIT_S / 10 if self._skipping else 0)
        start_s = time.thread_time()
        if self._skipping:
            self._gatherer.flush()
        else:
            self._gatherer.feed(samples)
        self._credit_s -= time.thread_time() - start_s

    def _restart(self, array: Array) -> None:
        self._array, plan, rate = array, self._plan, self._reception.sample_rate_hz
        band = plan.selection.band(rate) if rate else None  # The stream's tags are still to come.
        self._gatherer = Gatherer(array.positions_m, plan.channels, band=band)
        self._fit: Future[Outcome] | None = None
        self._outcomes: list[Outcome] = []
        self._due, self._told_at, self._places = _FEWEST_STAYS, 0, 0

    def _start_fit(self) -> None:
        gatherer, plan, array = self._gatherer, self._plan, self._array
        observations = gatherer.observations()
        self._places, self._told_at = observations.size if observations else 0, gatherer.samples
        self._due = gatherer.stays + max(_FEWEST_STAYS, round(_GROWTH * self._places))
        try:
            observations = walked(_NAME, gatherer)
        except NearfieldError as error:
            self._fit = Future()
            self._fit.set_exception(error)
            return
        receivers = Calibration(
            np.ones(array.elements),
            array=array,
            delays_samples=gatherer.delays,
            sample_rate_hz=self._reception.sample_rate_hz,
            channels=tuple(plan.channels),
            tone_cycles_per_sample=gatherer.tone,
        )
        signal = array.retuned(plan.selection.signal_hz(array.frequency_hz))
        calibrating = SelfCalibration(signal, plan.coupling)
        self._fit = self._worker.submit(calibrating.walk, _NAME, observations, receivers)

    def _judge(self, *, final: bool) -> None:
        assert self._fit
        fit, self._fit = self._fit, None
        try:
            outcome = fit.result()
        except NearfieldError as error:
            self._outcomes = []
            self._tell(Progress("failed" if final else "walking", self._places, str(error)))
            return
        self._outcomes = [*self._outcomes[-_PATIENCE:], outcome]
        doubt, sure = outcome.found.doubt.tolist(), advice.described(outcome.found)
        if not (final or self._is_enough()):
            text = "; ".join(outcome.cautions) or f"good to {sure}: walk on a little, to check it"
            self._tell(Progress("walking", self._places, text, *doubt))
            return
        self.result = replace(outcome.calibration, array=self._array)
        for caution in outcome.cautions + [NO_DELAYS] * (self._gatherer.tone is not None):
            warn(caution)
        self._tell(
            Progress("done", self._places, f"that is enough, to {sure}{self._saved()}", *doubt)
        )

    def _is_enough(self) -> bool:
        *earlier, last = (each.found for each in self._outcomes)
        if (
            not earlier
            or self._places < 2 * constants.FEWEST_PLACES
            or not last.agrees(earlier[-1])
        ):
            return False
        stalled = len(earlier) == _PATIENCE and (last.doubt > 0.8 * earlier[0].doubt).all()
        return not self._outcomes[-1].cautions or bool(stalled and advice.is_varied(last))

    def _saved(self) -> str:
        if not (self.result and (path := self._plan.save_to)):
            return ""
        try:
            save_calibration(self.result, path, overwrite=self._plan.overwrite)
        except (NearfieldError, OSError) as error:
            warn(f"the calibration is in use, but could not be saved: {error}")
            return ""
        return f"; saved as {path}"

    def _tell(self, progress: Progress) -> None:
        if progress[:3] == self.progress[:3]:
            return
        self.progress = progress
        if self.over:
            self._worker.shutdown(wait=False)
        if self._plan.on_progress:
            self._plan.on_progress(progress)
        else:
            tell(progress)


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
