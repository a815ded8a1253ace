"""From a receiver's samples to the frames worth locating: the band, DC removal and the squelch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import NearfieldError, real_number, warn
from .band import Band, BandFilter
from .centroid import Analyser
from .covariance import Accumulator, Frame
from .tone import Tone


class Framing:
    """Frames of ``snapshots`` samples, counted after the filter of ``band`` if there is one.

    A frame whose mean power per channel is under ``squelch_db`` is left out, and counted in
    ``squelched``. ``snapshots_per_sample`` allows for a filter that the samples have been through.
    """

    #: How many pieces of signals a Finder left out, for want of room.
    dropped_signals = 0

    def __init__(
        self,
        elements: int,
        snapshots: int,
        *,
        band: Band | None = None,
        remove_dc: bool = False,
        squelch_db: float | None = None,
        snapshots_per_sample: float = 1.0,
        overlap: int = 0,
        forgetting: float = 0.0,
    ) -> None:
        #: Whether each frame's mean is taken out. A band away from DC needs no such help.
        self.removes_dc = remove_dc if band is None or band.passes_dc else False
        self.accumulator = Accumulator(
            elements, snapshots, overlap=overlap, forgetting=forgetting, remove_dc=self.removes_dc
        )
        self.band = band
        self.squelched = 0
        self.set_squelch_db(squelch_db)
        self._share = snapshots_per_sample
        if band:  # The narrower of two filters sets the noise bandwidth.
            self._share = min(band.snapshots_per_sample, self._share * band.decimation)
        self._step = band.decimation if band else 1
        self._fewest = band.fewest_samples(elements) if band else 0
        if snapshots < self._fewest:
            raise NearfieldError(
                f"snapshots must be at least {self._fewest} for this band, not {snapshots}: "
                "filtered samples are not all independent"
            )
        #: How many of the receiver's samples a whole frame is made of.
        self.span = (self.accumulator.snapshots + (band.settling if band else 0)) * self._step
        #: How many of the receiver's samples lie between the starts of two frames.
        self.hop = self.accumulator.hop * self._step
        #: Whether a receiver's DC spike would reach the covariance.
        self.keeps_dc = not self.removes_dc and (band is None or band.passes_dc)
        self._analyser: Analyser | None = None
        self.restart(0)
        self._tone: Tone | None = None
        self._warned = False

    def hold_to(self, tone: Tone | None) -> None:
        """Mark the frames whose signal lies away from a calibration's tone. Call between runs."""
        self._tone, self.accumulator.lags = tone, tone is not None

    def analyse(self, sample_rate_hz: float | None) -> None:
        """Give the frames their ``spectra``, or with None no longer. Call between runs."""
        self._analyser = None
        if rate := sample_rate_hz:
            middle_hz = rate * self.band.centre_cycles if self.band else 0.0
            size = self.accumulator.snapshots
            self._analyser = Analyser(size, rate / self._step, middle_hz)

    def set_squelch_db(self, squelch_db: float | None) -> None:
        level = None if squelch_db is None else real_number("squelch_db", squelch_db, -300, 300)
        self._least_power = None if level is None else 10 ** (level / 10)

    def restart(self, start: int) -> None:
        """Begin a run at the receiver's sample ``start``."""
        self.accumulator.restart(self.accumulator.sample)
        self._origin, self._start = self.accumulator.sample, start
        self._filter = self.band and BandFilter(self.band)
        if self._analyser:
            self._analyser.restart(self.accumulator.sample)

    @property
    def tells_frequencies(self) -> bool:
        """Whether its frames say where in the band their sources are."""
        return self._analyser is not None

    @property
    def dropped(self) -> int:
        """How many of the receiver's samples fell in no frame."""
        return self.accumulator.dropped * self._step

    @property
    def frame_start(self) -> int:
        """The receiver's sample at which the next frame to be finished begins."""
        return self._received(self.accumulator.frame_start)

    def feed(self, channels: Sequence[np.ndarray] | np.ndarray) -> list[Frame]:
        """Take the run's next samples, and return the frames that they finish."""
        pieces = self._filter.feed(np.asarray(channels)) if self._filter else [channels]
        fed = (self._analysed(piece, self.accumulator.feed(piece)) for piece in pieces)
        return self._worthwhile([frame for frames in fed for frame in frames])

    def hurry(self) -> list[Frame]:
        """The frames that wait for more samples though they need none."""
        return []

    def flush(self) -> list[Frame]:
        """End the run: its last, shorter frame, if there is enough for one."""
        accumulator = self.accumulator
        if accumulator.sample - accumulator.frame_start < self._fewest:
            accumulator.restart(accumulator.sample)
        tail = accumulator.flush()
        nothing = np.empty((accumulator.elements, 0), np.complex64)
        return [] if tail is None else self._worthwhile(self._analysed(nothing, [tail]))

    def _analysed(
        self, rows: Sequence[np.ndarray] | np.ndarray, frames: list[Frame]
    ) -> list[Frame]:
        if not self._analyser:
            return frames
        spans = [(frame.sample, frame.sample + self.accumulator.snapshots) for frame in frames]
        with np.errstate(all="ignore"):
            spectra = self._analyser.feed(np.asarray(rows), self.accumulator.dc, spans)
        return [frame._replace(spectra=own) for frame, own in zip(frames, spectra, strict=True)]

    def _received(self, sample: int) -> int:
        return self._start + (sample - self._origin) * self._step

    def _worthwhile(self, frames: list[Frame]) -> list[Frame]:
        if (least := self._least_power) is not None:
            count = len(frames)
            frames = [f for f in frames if not f.covariance.diagonal().real.mean() < least]
            self.squelched += count - len(frames)
        frames = [
            f._replace(
                sample=self._received(f.sample), snapshots=max(1.0, f.snapshots * self._share)
            )
            for f in frames
        ]
        tone = self._tone
        return [self._marked(f, tone.distance(f, self.band)) for f in frames] if tone else frames

    def _marked(self, frame: Frame, distance: float) -> Frame:
        """For a signal this far from the calibration's tone, where that matters."""
        if distance and not self._warned:
            self._warned = True
            warn(
                f"the signal is {100 * distance:.2g} % of the sample rate from the tone that the "
                "calibration was made with, so fixes are marked channel_fault: calibrate with "
                "noise, or with a tone at the signal's frequency"
            )
        return frame._replace(uncalibrated=bool(distance))
