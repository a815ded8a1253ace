"""M streams in, a covariance per frame out."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.band import Band
from ..dsp.framing import Framing
from ..errors import NearfieldError, positive_number, real_number
from ..model.array import Array, check_array
from ..stream.continuity import Continuity
from ..stream.frames import Framer
from ..stream.watch import Watch
from .runtime.base import setter
from .runtime.intake import Framed, Intake, Outlet
from .runtime.messages import FRAME, symbol
from .runtime.tags import CalibrationTag, frame_tag


class _Writer(Outlet):
    def __init__(self, intake: Intake, elements: int) -> None:
        super().__init__(intake, [(np.complex64, elements**2)])
        self.frames, self._elements = 0, elements
        self._reserve_output(max(4, (1 << 16) // (8 * elements**2)))

    def _give(self, ready: deque[tuple[Any, dict[str, Any]]], output: np.ndarray) -> int:
        count, gateway, first = min(len(output), len(ready)), self.gateway, self.nitems_written(0)
        matrices = output.reshape(-1, self._elements, self._elements)
        with np.errstate(over="ignore"):
            for item in range(count):
                frame, carried = ready.popleft()
                matrices[item] = frame.covariance.T
                gateway.add_item_tag(0, first + item, symbol(FRAME), frame_tag(frame))
                for key, value in carried.items():
                    gateway.add_item_tag(0, first + item, symbol(key), value)
        self.frames += count
        return count


class covariance_accumulator(Framed):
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

    With an Array as ``diagnose``, the channels are watched as ``nearfield live`` watches them: a
    fault gives a warning, and the fixes that it touches are marked channel_fault.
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
        diagnose: Array | None = None,
    ) -> None:
        rate = None if sample_rate_hz is None else positive_number("sample_rate_hz", sample_rate_hz)
        share = positive_number("snapshots_per_sample", snapshots_per_sample)
        real_number("snapshots_per_sample", share, 0, 1)
        band = None
        if bandwidth_hz is not None:
            if rate is None:
                raise NearfieldError("bandwidth_hz needs sample_rate_hz, to design the filter")
            band = Band(rate, offset_hz, positive_number("bandwidth_hz", bandwidth_hz))
        framing = Framing(
            elements,
            snapshots,
            band=band,
            remove_dc=remove_dc,
            squelch_db=squelch_db,
            snapshots_per_sample=share,
            overlap=overlap,
            forgetting=forgetting,
        )
        count, watch = framing.accumulator.elements, None
        if diagnose is not None:
            check_array(diagnose)
            if diagnose.elements != count:
                raise NearfieldError(
                    f"diagnose must be an Array with {count} elements, one for each input"
                )
            watch = Watch(diagnose.positions_m, list(range(count)), framing, flags=False)
        offset = real_number("offset_hz", offset_hz)
        super().__init__(
            "covariance_accumulator",
            gr.io_signature(count, count, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_gr_complex * count**2),
        )
        intake = Intake(self.name(), count, Continuity(count, rate), self._follow_calibration)
        self._framer = intake.framer = Framer(
            framing,
            lambda frame: intake.queue(frame, frame.sample),
            watch=watch,
            offset_hz=offset,
            keep_tail=bool(keep_tail),
        )
        self._writer = _Writer(intake, count)
        self._assemble(intake, self._writer)
        self.connect(self._writer, self)

    @setter
    def set_squelch_db(self, squelch_db: float | None) -> None:
        self._framer.framing.set_squelch_db(squelch_db)

    @setter
    def set_offset_hz(self, offset_hz: float) -> None:
        offset = real_number("offset_hz", offset_hz)
        if self._framer.framing.band and offset != self._framer.offset_hz:
            raise NearfieldError(
                "offset_hz cannot change while bandwidth_hz is set: retune the radio instead"
            )
        self._framer.offset_hz = offset

    @property
    def counts(self) -> dict[str, int]:
        """What has happened so far. Samples are counted per channel."""
        return {**self._stream_counts(), "frames": self._writer.frames}

    def _follow_calibration(self, tag: Any) -> None:
        self._framer.hold_to(CalibrationTag.from_pmt(tag).applied.tone)
