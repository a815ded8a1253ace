"""One recording, from its segments to a fix for each frame."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..dsp.covariance import Frame
from ..errors import NearfieldError, warn
from ..io.recordings.opening import Recording
from ..model.array import Array
from ..solve.fix import Fix
from ..solve.localizer import Localizer
from . import console
from .advice import TuningCheck
from .correction import Correction
from .flags import inputs, options, receivers
from .flags.selection import keeps_dc, selection

# Each remembered tuning holds a search grid.
_REMEMBERED_TUNINGS = 8


class Located(NamedTuple):
    """A fix, what it was made from, and how many of the recording's samples it spans."""

    fix: Fix
    localizer: Localizer
    frame: Frame
    length: int


class Playback:
    """One recording's settings and fixes. ``arrays`` has each segment's whole array."""

    def __init__(self, args: argparse.Namespace, recording: Recording) -> None:
        self._args, self._recording = args, recording
        self._chosen = chosen = selection(args, recording)
        signal_hz = chosen.signal_hz if chosen.offset_hz else None
        self.arrays = inputs.segment_arrays(args, recording, signal_hz)
        _check_segments(recording)
        pairs = zip(self.arrays, recording.segments, strict=True)
        self._first = first = next(array for array, segment in pairs if not segment.calibration)
        # A calibration belongs to the tuner's frequency, wherever in the band the signal is.
        tuned = first.retuned(first.frequency_hz - chosen.offset_hz)
        self.wiring = receivers.wiring(args, tuned, recording.sample_rate_hz)
        if self.wiring.calibration and recording._field(receivers.RELOCKED_KEY):
            warn(
                f"{recording.name} is from a radio whose phases may change at each start: the "
                "calibration holds only if it is from the same start, or if they repeat"
            )

    def frames(self, advance: Callable[[int], object]) -> Iterator[Located]:
        args, recording, chosen, first = self._args, self._recording, self._chosen, self._first
        wiring, rate = self.wiring, recording.sample_rate_hz
        framing = chosen.framing(
            len(wiring.channels), args.snapshots, rate, remove_dc=not args.keep_dc
        )
        if wiring.calibration:
            framing.hold_to(wiring.calibration._tone(wiring.array.frequency_hz, rate))
        correction = Correction(recording, wiring, align=args.align, keep_dc=keeps_dc(framing))
        tuning = TuningCheck(recording.name, framing, chosen.offset_hz, rate)

        @functools.lru_cache(_REMEMBERED_TUNINGS)
        def localizer_for(whole: Array) -> Localizer:
            array = whole.select(wiring.array._channels)
            settings = options.localizer_settings(args, first.wavelength_m, array=array)
            if wiring.calibration:
                settings["calibration"] = wiring.calibration._remainder(array)
            return Localizer(array, **settings)

        current, stream, stale, made = first, localizer_for(first).stream(), False, 0
        for segment, array in zip(recording.segments, self.arrays, strict=True):
            if segment.calibration:
                advance(segment.length)
                continue
            if array != current:
                current, stream = array, localizer_for(array).stream()
                if wiring.calibration and not stale:
                    stale = True
                    warn(
                        f"{recording.name} changes frequency or geometry at sample "
                        f"{segment.start}, so the calibration is stale and fixes are marked "
                        "channel_fault from there"
                    )
            if clipping := [
                channel for channel in segment.overdriven if channel in wiring.channels
            ]:
                warn(f"{recording.name}: channel {clipping[0]} is overdriven: lower the gain")
            correction.begin(segment)
            aligner, chunks = correction.aligner, correction.chunks(segment, advance)
            chunks = tuning.watch(chunks, array.frequency_hz - chosen.offset_hz)
            end = segment.start + segment.length - aligner.span + aligner.lead
            for frame in framing.frames(segment.start + aligner.lead, chunks):
                fix = stream.locate(
                    frame.covariance,
                    snapshots=max(1.0, frame.snapshots * aligner.snapshots_per_sample),
                    sample=frame.sample,
                    time=recording.time_at(frame.sample),
                )
                length = min(framing.span, end - frame.sample)
                spoiled = correction.spoiled(frame.sample, frame.sample + length)
                if spoiled or stale or clipping or frame.uncalibrated:
                    fix = fix.distrusted("channel_fault")
                made += 1
                yield Located(fix, stream.localizer, frame, length)
        if framing.squelched:
            console.note(f"{recording.name}: frames under the squelch: {framing.squelched}")
        elif not made:
            raise NearfieldError(
                f"{recording.name} is too short to leave a frame after its delays and filters: "
                "record for longer"
            )


def _check_segments(recording: Recording) -> None:
    received = [segment for segment in recording.segments if not segment.calibration]
    if not received:
        raise NearfieldError(
            f"{recording.name} holds only captures marked spatial:calibration: "
            "name a recording made through the antennas"
        )
    longest = max(segment.length for segment in received)
    if longest < recording.channels:
        raise NearfieldError(
            f"{recording.name} has at most {longest} unbroken samples, and {recording.channels} "
            "channels need at least as many: record for longer, or check --channel-axis"
        )
    if skipped := len(recording.segments) - len(received):
        console.note(f"{recording.name}: calibration captures left out: {skipped}")
    if gaps := [segment.lost for segment in recording.segments if segment.lost]:
        warn(f"{recording.name} lost {sum(gaps)} samples; gaps, which no frame spans: {len(gaps)}")
