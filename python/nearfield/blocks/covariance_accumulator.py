"""M streams in, a covariance per frame out."""

from __future__ import annotations

from gnuradio import gr

from ..dsp.band import Band
from ..dsp.framing import Framing
from ..errors import NearfieldError, positive_number, real_number
from .band_stages import BandFramer, Gate
from .continuity import Continuity
from .frame_stages import Emitter, Framer, TagFramer
from .runtime.base import Block, setter


class covariance_accumulator(gr.hier_block2):
    """The covariance of each ``snapshots`` samples, as M² complex64 in column-major order.

    Consecutive frames share ``overlap`` samples; or, with ``forgetting`` f, each result is the mean
    of all frames so far, that of k frames ago weighted by f^k. ``remove_dc`` takes each frame's
    mean out. A ``frame`` tag on each item gives its first sample, snapshots, time and frequency.

    No frame spans a gap or a retune. The samples before one, and those at the end of the stream,
    make a shorter frame if there are at least M of them, unless ``keep_tail`` is False.

    A frame whose mean power per channel is under ``squelch_db`` (0 dB is a power of 1) is left out.

    ``offset_hz`` is the signal's distance from the tuner. With ``bandwidth_hz`` and
    ``sample_rate_hz``, only that band is kept, and ``snapshots`` counts samples after decimation.
    After a filter of your own, give instead the new ``sample_rate_hz`` and
    ``snapshots_per_sample``: the bandwidth over the sample rate.
    """

    def __init__(
        self,
        elements: int,
        snapshots: int,
        *,
        overlap: int = 0,
        forgetting: float = 0.0,
        remove_dc: bool = False,
        keep_tail: bool = True,
        squelch_db: float | None = None,
        sample_rate_hz: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        snapshots_per_sample: float = 1.0,
    ) -> None:
        rate = None if sample_rate_hz is None else positive_number("sample_rate_hz", sample_rate_hz)
        share = positive_number("snapshots_per_sample", snapshots_per_sample)
        real_number("snapshots_per_sample", share, 0, 1)
        band = None
        if bandwidth_hz is not None:
            if rate is None:
                raise NearfieldError("bandwidth_hz needs sample_rate_hz, to design the filter")
            band = Band(rate, offset_hz, positive_number("bandwidth_hz", bandwidth_hz))
        self._framing = Framing(
            elements,
            snapshots,
            band=band,
            remove_dc=remove_dc,
            squelch_db=squelch_db,
            snapshots_per_sample=share,
            overlap=overlap,
            forgetting=forgetting,
        )
        count = self._framing.accumulator.elements
        super().__init__(
            "covariance_accumulator",
            gr.io_signature(count, count, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_gr_complex * count**2),
        )
        self._stream = Continuity(count, rate)
        self._gate = None if band is None else Gate(count, self._stream, band)
        self._framer: Framer
        if self._gate is None:
            self._framer = TagFramer(self._framing, bool(keep_tail), self._stream)
        else:
            self._framer = BandFramer(self._framing, bool(keep_tail), self._gate)
        self._framer.offset_hz = real_number("offset_hz", offset_hz)
        self._emitter = Emitter(self._framer)
        self._stages: list[Block] = [self._framer, self._emitter]
        self.connect(self._framer, self._emitter, self)
        if self._gate is None:
            for port in range(count):
                self.connect((self, port), (self._framer, port))
        else:
            self._connect_filters(self._gate, count)

    def _connect_filters(self, gate: Gate, count: int) -> None:
        from gnuradio.filter import fir_filter_ccc

        self._stages.append(gate)
        taps = gate.band.taps.tolist()
        self._filters = [fir_filter_ccc(gate.band.decimation, taps) for _ in range(count)]
        for port, fir in enumerate(self._filters):
            self.connect((self, port), (gate, port))
            self.connect((gate, port), fir, (self._framer, port))

    @setter
    def set_squelch_db(self, squelch_db: float | None) -> None:
        self._framing.set_squelch_db(squelch_db)

    @setter
    def set_offset_hz(self, offset_hz: float) -> None:
        offset = real_number("offset_hz", offset_hz)
        if self._gate is not None and offset != self._framer.offset_hz:
            raise NearfieldError("offset_hz is fixed once a band is selected: retune the radio")
        self._framer.offset_hz = offset

    @property
    def _running(self) -> bool:
        return self._framer._running

    @property
    def error(self) -> BaseException | None:
        """The exception that ended the block, if one did."""
        return next((stage.error for stage in self._stages if stage.error), None)

    @property
    def counts(self) -> dict[str, int]:
        """What has happened so far. Samples are counted per channel."""
        accumulator, gate = self._framing.accumulator, self._gate
        return {
            "samples": accumulator.sample if gate is None else gate.sample,
            "frames": self._emitter.frames,
            "squelched_frames": self._framing.squelched,
            "gaps": self._stream.gaps,
            "retunes": self._stream.retunes,
            "lost_samples": self._stream.lost_samples,
            "dropped_samples": accumulator.dropped * (1 if gate is None else gate.band.decimation),
        }
