"""From a receiver's samples to frames, with all that is known of each."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.centroid import Spectra
from ..dsp.covariance import Emission, Frame
from ..dsp.framing import Framing
from ..dsp.scope import PowerSpectrum, Scope
from ..dsp.tone import Tone
from ..health.diagnosis import stretch_samples
from ..model.units import SPEED_OF_LIGHT
from .continuity import Places, Reception
from .correction import Applied, Correction, Piece
from .following import SLIGHT
from .watch import Watch

#: Why a frame's fixes are not to be trusted. Each is also a key of the tag on a covariance.
FAULTS = ("out_of_step", "overdriven", "uncalibrated", "faulty")

Rows = Sequence[np.ndarray] | np.ndarray


@dataclass(slots=True)
class StreamFrame:
    """A covariance, and what a localizer needs to know of it. What is not known is None."""

    covariance: np.ndarray
    sample: int
    snapshots: float
    time: float | None = None
    #: The signal's: the tuner's and the offset.
    frequency_hz: float | None = None
    faults: tuple[str, ...] = ()
    positions_m: Places | None = None
    applied: Applied | None = None
    #: How many samples it spans, and the input sample after the last that it needed.
    length: int = 0
    end: int = 0
    #: The widest that a signal in it can be, or 0.
    bandwidth_hz: float = 0.0
    emission: Emission | None = None
    spectra: Spectra | None = None


class Framer:
    """Runs samples through ``correction``, ``watch`` and ``framing``, and calls ``emit``.

    Only the inputs ``channels`` are used. A watch takes them a stretch at a time, counted from the
    start of each run, so the result does not depend on how they come. It holds a frame back until
    it has seen a little beyond it. With ``following``, frames get their spectra wherever a signal
    off centre would matter.
    """

    def __init__(
        self,
        framing: Framing,
        emit: Callable[[StreamFrame], object],
        *,
        channels: Sequence[int] | None = None,
        correction: Correction | None = None,
        watch: Watch | None = None,
        offset_hz: float = 0.0,
        keep_tail: bool = True,
        following: bool = False,
    ) -> None:
        #: Whoever wants to see the band puts one here.
        self.scope: Scope | None = None
        self._following = following
        elements = framing.accumulator.elements
        self.framing, self.offset_hz, self.reception = framing, offset_hz, Reception()
        #: The number of the next input sample.
        self.sample = 0
        self._channels = range(elements) if channels is None else channels
        self._emit, self.correction, self._watch, self._keep_tail = (
            emit,
            correction,
            watch,
            keep_tail,
        )
        self._stretch = np.empty(
            (elements, stretch_samples(elements) if watch else 0), np.complex64
        )
        self._held: deque[StreamFrame] = deque()
        self._applied: Applied | None = None
        self._filled = self._corrected = self._lag = 0
        self._share, self._starting = 1.0, True

    @property
    def waiting(self) -> bool:
        """Whether ``hurry`` would bring anything forward."""
        searching = self.correction is not None and self.correction.searching
        return bool(self._filled or self._held) and not searching

    @property
    def earliest(self) -> int:
        """No frame that is still to come begins before this sample."""
        return self._held[0].sample if self._held else self.framing.frame_start

    def band(self, row: PowerSpectrum) -> dict[str, Any]:
        """What the scope has just seen, with all that is known of it: the message ``band``."""
        told, correction = self.reception, self.correction
        tuner_hz = correction.array.frequency_hz if correction else told.frequency_hz
        sound = correction and correction.speed != SPEED_OF_LIGHT
        return {
            **row._asdict(),
            "frequency_hz": 0.0 if sound else tuner_hz,
            "sample_rate_hz": told.sample_rate_hz,
            "channels": list(self._channels),
            "faults": self._watch.health() if self._watch else None,
        }

    def feed(self, rows: Rows) -> None:
        """The next samples: a vector for each input."""
        count, size, done = len(rows[0]), self._stretch.shape[1], 0
        if not size:
            self._take(rows, last=False)
        while size and done < count:
            step = min(count - done, size - self._filled)
            if step == size and self._is_usable(rows):
                self._take(np.asarray(rows)[:, done : done + step], last=False)
            else:
                self._fill([rows[channel][done : done + step] for channel in self._channels])
            done += step
        self.sample += count

    def hurry(self) -> None:
        """Give the frames that are complete now, without waiting for a stretch to fill."""
        self._take_stretch(last=False)
        self._hold(self.framing.hurry())
        self._release(final=True)

    def flush(self) -> None:
        """End the run. What is left makes a shorter frame."""
        self._take_stretch(last=True)
        if self.correction:
            self._pass_on(self.correction.flush(), last=True)
        self._end_frames()
        self.abandon()

    def abandon(self) -> None:
        """End the run, and lose what is not yet out."""
        self._filled, self._starting = 0, True
        self._held.clear()
        self.framing.restart(self.sample)
        if self.correction:
            self.correction.begin(self.sample)

    def begin(self, sample: int, reception: Reception) -> None:
        """End the run, and start another at this sample."""
        self.flush()
        self.sample, self.reception = sample, reception
        self.abandon()
        if self.correction:
            self.correction.follow(reception)

    def use(self, framing: Framing) -> None:
        """End the run, and cut the next with another framing."""
        self.flush()
        framing.squelched, framing.dropped_signals = (
            self.framing.squelched,
            self.framing.dropped_signals,
        )
        self.framing = framing
        if self._watch:
            self._watch.use(framing)

    def hold_to(self, tone: Tone | None) -> None:
        """For a calibration that was taken out further up. Call between two runs."""
        decimation, rate = self.reception.decimation, self.reception.sample_rate_hz
        # A filter of the user's own is taken to have moved the signal to DC.
        moved = decimation != 1 and self.framing.band is None
        shift = self.offset_hz / (rate * decimation) if rate and moved else 0.0
        self.framing.hold_to(tone and tone.behind(decimation, shift))

    def _is_usable(self, rows: Rows) -> bool:
        """Whether they are laid out as a stretch is, and so need no copy."""
        return (
            isinstance(rows, np.ndarray)
            and (rows.dtype, rows.strides[1]) == (self._stretch.dtype, self._stretch.strides[1])
            and list(self._channels) == list(range(len(rows)))
        )

    def _fill(self, rows: Rows) -> None:
        start, self._filled = self._filled, self._filled + len(rows[0])
        for target, row in zip(self._stretch, rows, strict=True):
            target[start : self._filled] = row
        if self._filled == self._stretch.shape[1]:
            self._take_stretch(last=False)

    def _take_stretch(self, *, last: bool) -> None:
        if count := self._filled:
            self._filled = 0
            self._take(self._stretch[:, :count], last=last)

    def _take(self, rows: Rows, *, last: bool) -> None:
        if self.correction:
            self._pass_on(self.correction.feed(np.asarray(rows)), last=last)
            return
        start, self._starting = self.framing.frame_start if self._starting else None, False
        self._pass_on([Piece(rows, rows, start)], last=last)  # type: ignore[arg-type]

    def _pass_on(self, pieces: Iterable[Piece], *, last: bool) -> None:
        for shifted, corrected, start in pieces:
            if start is not None:
                self._start_frames(start)
            self._corrected += len(corrected[0])
            if self._watch:
                self._watch.take(shifted, last=last)
                tuner_hz = (
                    self.correction.array.frequency_hz
                    if self.correction
                    else self.reception.frequency_hz
                )
                self._watch.check_tuning(
                    corrected, tuner_hz, self.offset_hz, self.reception.sample_rate_hz
                )
            if self.scope:
                self.scope.feed(np.asarray(corrected))
            self._hold(self.framing.feed(corrected))
            self._release(final=False)

    def _start_frames(self, start: int) -> None:
        """Also where a new calibration starts, within a run."""
        self._end_frames()
        aligner, self._corrected = None, start
        if self.correction:
            aligner = self.correction.aligner
            self._corrected += aligner.lead
            self._lag, self._share = aligner.span - aligner.lead, aligner.snapshots_per_sample
            self._applied = self.correction.applied
            self.framing.hold_to(self._applied and self._applied.tone)
        if self._following and self.correction:
            rate, band = self.reception.sample_rate_hz, self.framing.band
            reach_hz = (rate or 0) * (band.width_cycles if band else 1) / 2
            matters = reach_hz > SLIGHT * self.correction.array.frequency_hz
            self.framing.analyse(rate if matters or (self.offset_hz and not band) else None)
        self.framing.restart(self._corrected)
        if self.scope:
            self.scope.restart(self._corrected)
        if self._watch:
            self._watch.begin(start, self.reception, aligner)

    def _end_frames(self) -> None:
        if self.scope:
            self.scope.flush()
        if self._keep_tail:
            self._hold(self.framing.flush())
        self._release(final=True)

    def _hold(self, frames: list[Frame]) -> None:
        told = self.reception
        faults: tuple[str, ...] = () if told.in_step else ("out_of_step",)
        if told.overdriven and (
            self.correction is None or set(told.overdriven) & set(self._channels)
        ):
            faults += ("overdriven",)
        frequency_hz = told.frequency_hz and told.frequency_hz + self.offset_hz
        band = self.framing.band
        for frame in frames:
            span = frame.emission.length if frame.emission else self.framing.span
            length = min(span, self._corrected - frame.sample)
            observation = StreamFrame(
                frame.covariance,
                frame.sample,
                max(1.0, frame.snapshots * self._share),
                told.time(frame.sample),
                frequency_hz,
                faults + ("uncalibrated",) * frame.uncalibrated,
                told.positions_m,
                self._applied,
                length,
                frame.sample + length + self._lag,
                (told.sample_rate_hz or 0.0) * (band.width_cycles if band else 1),
                frame.emission,
                frame.spectra,
            )
            self._held.append(observation)

    def _release(self, *, final: bool) -> None:
        while self._held:
            first = self._held[0]
            if self._watch:
                spoiled = self._watch.verdict(
                    first.sample, first.sample + first.length, final=final
                )
                if spoiled is None:
                    return
                first.faults += ("faulty",) * spoiled
            self._emit(self._held.popleft())
