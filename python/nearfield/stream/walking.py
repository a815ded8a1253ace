"""Calibrates a running stream from a walk, and says how far that has come."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from ..calibration import advice, constants
from ..calibration.measurement import NO_DELAYS
from ..calibration.self_calibration import Outcome, SelfCalibration, walked
from ..errors import NearfieldError, note, warn
from ..io.calibration_file import save_calibration
from ..model.array import Array
from .calibrating import Calibrating, Plan, Progress, described, tell
from .continuity import Reception

__all__ = ["Plan", "Progress", "Walking", "described", "tell"]

_NAME = "the walk"
#: A fit is due after this many new stays, and after this share of the places that there are.
_FEWEST_STAYS, _GROWTH = 5, 0.25
#: After this many fits in a row that are no surer, walking on is of no use.
_PATIENCE = 5
#: Without a new place, the state is told again after this many samples of all channels.
_REMINDER = 1 << 22


class Walking(Calibrating):
    """Gathers the places of a source that is carried around, and fits them as they grow in number.

    A walk is enough when a fit is good, and agrees with the one before it, which had not seen the
    latest places. ``result`` then holds the calibration.
    """

    def __init__(self, plan: Plan, array: Array, reception: Reception) -> None:
        super().__init__(plan, array, reception)
        self.progress = Progress("walking", 0, "")
        self._restart()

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
        with self._lock:
            if not self.over:
                self._gatherer.flush()
                self._start_fit()
                self._judge(final=True)

    def _phases_changed(self) -> None:
        if self._gatherer.samples:
            warn("the receivers' phases have changed, so the walk starts afresh")
        self._restart()

    def _restart(self) -> None:
        self._start_gathering()
        self._fit: Future[Outcome] | None = None
        self._outcomes: list[Outcome] = []
        self._due, self._told_at, self._places = _FEWEST_STAYS, 0, 0

    def _start_fit(self) -> None:
        gatherer = self._gatherer
        observations = gatherer.observations()
        self._places, self._told_at = observations.size if observations else 0, gatherer.samples
        self._due = gatherer.stays + max(_FEWEST_STAYS, round(_GROWTH * self._places))
        try:
            observations = walked(_NAME, gatherer)
        except NearfieldError as error:
            self._fit = Future()
            self._fit.set_exception(error)
            return
        calibrating = SelfCalibration(self._signal_array, self._plan.coupling)
        self._fit = self._worker.submit(calibrating.walk, _NAME, observations, self._receivers())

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
        for fault in self.result.faults:
            note(fault, important=True)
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
        if progress[:3] != self.progress[:3]:
            super()._tell(progress)
