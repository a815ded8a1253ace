"""A recording's samples on their way to the covariance: picked, put in step, watched, corrected."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ..dsp.alignment import Aligner
from ..dsp.delays import proven_delays
from ..errors import warn
from ..health.diagnosis import Monitor, stretch_samples
from ..health.faults import Fault
from ..io.recordings.opening import Recording, Segment
from . import console
from .flags.receivers import Wiring

# How far into a segment --align looks for a signal that tells the delays.
_ALIGN_STRETCHES = 32
_FLAGS = {
    "out_of_step": "add --align, or a --calibration made since the receivers started",
    "dc": "leave out --keep-dc",
}


def cure(fault: Fault, *, aligning: bool = False, calibrated: bool = False) -> str:
    """In terms of locate's flags, given whether --align and a --calibration are in use."""
    if fault.kind == "out_of_step" and fault.sample and aligning:
        return "it dropped samples, which --align cannot mend; trust only the fixes before that"
    if fault.kind == "out_of_step" and calibrated and not aligning:
        return "the calibration does not allow for that; calibrate again, or add --align"
    return _FLAGS.get(fault.kind, fault.cure.replace("it out", "it out with --channels"))


def picked_chunks(segment: Segment, channels: list[int], count: int) -> Iterator[np.ndarray]:
    """A segment of ``count`` channels, in pieces of the size that a Monitor takes."""
    everything = channels == list(range(count))
    for chunk in segment.chunks(stretch_samples(count)):
        yield chunk if everything else chunk[channels]


class Correction:
    """Serves one recording, a segment at a time."""

    def __init__(self, recording: Recording, wiring: Wiring, *, align: bool, keep_dc: bool) -> None:
        self._recording, self._wiring = recording, wiring
        self._align, self._keep_dc = align, keep_dc
        self._delays = np.zeros(len(wiring.channels))
        self._factors = None
        if calibration := wiring.calibration:
            self._factors = (1 / calibration.gains).astype(np.complex64)[:, None]
            if calibration.delays_samples is not None:
                self._delays = calibration.delays_samples
        self.aligner = Aligner(self._delays)
        self._monitor = self._new_monitor()
        self._tuning = recording.frequency_hz

    def begin(self, segment: Segment) -> None:
        """Sets ``aligner`` for the segment."""
        before = self._delays
        if self._align:
            self._delays = self._found_delays(segment)
        if (self._delays != before).any() or segment.frequency_hz != self._tuning:
            self.aligner, self._tuning = Aligner(self._delays), segment.frequency_hz
            self._monitor = self._new_monitor()
        self.aligner.restart()

    def chunks(self, segment: Segment, advance: Callable[[int], object]) -> Iterator[np.ndarray]:
        """The corrected samples, from sample ``aligner.lead`` of the segment on."""

        def shifted() -> Iterator[np.ndarray]:
            for chunk in self._raw(segment):
                yield self.aligner.shift(chunk)
                advance(chunk.shape[1])

        for chunk in self._monitor.watch(segment.start, shifted()):
            chunk = self.aligner.interpolate(chunk)
            if self._factors is not None:
                with np.errstate(invalid="ignore", over="ignore"):
                    chunk = chunk * self._factors
            if chunk.shape[1]:
                yield chunk

    def spoiled(self, start: int, stop: int) -> bool:
        return self._monitor.spoiled(start, stop)

    def _raw(self, segment: Segment) -> Iterator[np.ndarray]:
        return picked_chunks(segment, self._wiring.channels, self._recording.channels)

    def _new_monitor(self) -> Monitor:
        return Monitor(
            len(self._delays),
            self._recording.length,
            delays=self.aligner.fractions,
            places=self._wiring.array.positions_m,
            channels=self._wiring.channels,
            keeps_dc=self._keep_dc,
            on_fault=self._warn,
        )

    def _warn(self, fault: Fault) -> None:
        advice = cure(fault, aligning=self._align, calibrated=bool(self._wiring.calibration))
        warn(f"{self._recording.name}: channel {fault.channel} {fault.finding}: {advice}")

    def _found_delays(self, segment: Segment) -> np.ndarray:
        name, best = self._recording.name, np.full(len(self._delays), np.nan)
        for chunk in itertools.islice(self._raw(segment), _ALIGN_STRETCHES):
            found = proven_delays(chunk, self._delays)
            if np.isnan(found).sum() < np.isnan(best).sum():
                best = found
            if not np.isnan(best).any():
                break
        if np.isnan(best).all():
            warn(f"--align finds no delays in {name}: a tone, or noise alone, cannot give them")
        delays = np.where(np.isnan(best), self._delays, best)
        if (delays != self._delays).any():
            listed = ", ".join(f"{delay:z.2f}".removesuffix(".00") for delay in delays)
            console.note(f"{name}: delays taken out from sample {segment.start} on: {listed}")
            if not self._wiring.calibration:
                warn("receivers that are out of step rarely agree in phase: add a --calibration")
        return delays
