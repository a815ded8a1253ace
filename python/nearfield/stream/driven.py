"""A Pipeline whose stages a block or a playback drives itself."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from ..model.array import Array
from ..tracking.labels import Labels
from .pipeline import Pipeline, Result


class DrivenPipeline(Pipeline):
    """Its driver feeds ``framer``, and takes each result through ``deliver_to``.

    With ``tagged_rate``, the stream may yet tell the sample rate, for ``follow_rate``.
    """

    def __init__(self, array: Array, *, tagged_rate: bool = False, **settings: Any) -> None:
        self._takes_tagged_rate = tagged_rate
        super().__init__(array, **settings)
        self.inputs, self.wiring, self.seeking = self._inputs, self._wiring, self._seeking
        self.framer, self.correction = self._framer, self._correction
        self.locating, self.selection = self._locating, self._chosen

    @property
    def labels(self) -> Labels:
        return self._labels

    def share_correction(self, other: DrivenPipeline) -> None:
        """Before it takes the stream over from another of the same array and calibration."""
        self._correction = self.correction = self.framer.correction = other.correction

    def stop_calibrating(self) -> None:
        """Give up a walk or a series of references. The calibration stays as it was."""
        self.framer.flush()
        self.correction.stop()

    def deliver_to(self, receiver: Callable[[Result], object]) -> None:
        self._deliver = receiver

    def follow_rate(self, rate_hz: float | None) -> None:
        """Before a run begins: the rate that is given, or else that of the stream's tags."""
        if self._needs_rate and (rate_hz is None or rate_hz != self._rate_hz):
            self.framer.use(self._cut(rate_hz))
            first, self._rate_hz = self._rate_hz is None, rate_hz
            if first:
                self._start_tracks()

    def set_squelch_db(self, squelch_db: float | None) -> None:
        self.framer.framing.set_squelch_db(squelch_db)
        self._cutting["squelch_db"] = squelch_db

    def calibration_change(self, calibration: Any) -> Callable[[], None]:
        """Checks it now, and returns the change for the stream's own thread to make."""
        return functools.partial(self._use, self._checked(calibration))

    def walk_start(self, save_to: object, overwrite: bool, **settings: Any) -> Callable[[], None]:
        """The same for the start of a walk."""
        return functools.partial(self._start_walk, self._plan(save_to, overwrite, **settings))

    def retuned(self, frequency_hz: float) -> None:
        self.framer.flush()
        self.correction.retuned(frequency_hz)
        self.locating.retune(self._selection.signal_hz(frequency_hz))
