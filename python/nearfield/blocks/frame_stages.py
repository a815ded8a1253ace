"""The two stages inside covariance_accumulator: one cuts frames, the other writes them."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.covariance import Frame
from ..dsp.framing import Framing
from .calibrated import Applied
from .continuity import Continuity, Reception, TagReader
from .runtime.base import DONE, Block, Buffers, samples_per_call
from .runtime.messages import CALIBRATION, FRAME, symbol, to_pmt

_GATHER_S = 0.002


class Framer(Block):
    """Queues finished frames in ``ready``, and writes one blank token for each.

    A Python block is not told that its input has ended, so it cannot write a last, shorter frame.
    The next block can see that this one has ended. The tokens wake it, and bound the queue.
    """

    def __init__(self, framing: Framing, keep_tail: bool, stream: Continuity) -> None:
        self.accumulator = accumulator = framing.accumulator
        # Larger tokens let fewer frames wait, where frames are large.
        self.token = (np.uint8, 256 if accumulator.elements <= 32 else 4096)
        super().__init__(
            "covariance_accumulator", [np.complex64] * accumulator.elements, [self.token]
        )
        self.ready: deque[tuple[np.ndarray, dict[str, Any], dict[str, Any]]] = deque()
        self.offset_hz = 0.0
        self._framing, self._keep_tail, self._stream = framing, keep_tail, stream
        self._reception = Reception()
        # Tags to hand on: those of samples still ahead, and those for the next frame.
        self._carried: deque[tuple[int, dict[str, Any]]] = deque()
        self._due: dict[str, Any] = {}
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._batch = samples_per_call(accumulator.elements)
        # The scheduler sizes the buffers upstream from this rate.
        self.set_relative_rate(1, self._batch)

    def _prepare(self) -> None:
        if self.nitems_read(0) == 0:
            self.accumulator.restart(self.accumulator.sample)

    def end_frame(self) -> int:
        """Let no frame go on past here. Returns the number of frames that this queued."""
        if self._keep_tail:
            return self._queue(self._framing.flush())
        self.accumulator.restart(self.accumulator.sample)
        return 0

    def _follow_calibration(self, tag: Any) -> None:
        """Call between two runs."""
        decimation, rate = self._stream.decimation, self._stream.reception.sample_rate_hz
        # A filter of the user's own is taken to have moved the signal to DC.
        moved = decimation != 1 and self._framing.band is None
        shift = self.offset_hz / (rate * decimation) if rate and moved else 0.0
        self._framing.hold_to(Applied.from_pmt(tag).held_to(decimation, shift))

    def _feed(self, inputs: Buffers, first: int, last: int) -> int:
        return self._queue(self._framing.feed([y[first:last] for y in inputs]))

    def _consume(self, count: int, available: int) -> None:
        self.gateway.consume_each(count)
        if count == available < self._batch // 2:
            # Upstream wakes this block for every scrap of input. Let a worthwhile amount gather.
            time.sleep(_GATHER_S)

    def _queue(self, frames: list[Frame]) -> int:
        reception = self._reception
        for frame in frames:
            self._gather(frame.sample)
            facts = {"sample": frame.sample, "snapshots": frame.snapshots}
            if (seconds := reception.time(frame.sample)) is not None:
                facts["time"] = seconds
            if reception.frequency_hz is not None:
                facts["frequency_hz"] = reception.frequency_hz + self.offset_hz
            if not reception.in_step:
                facts["out_of_step"] = True
            if reception.overdriven:
                facts["overdriven"] = True
            if frame.uncalibrated:
                facts["uncalibrated"] = True
            self.ready.append((frame.covariance, facts, self._due))
            self._due = {}
        if self._carried:  # Or they would pile up while the squelch is closed.
            self._gather(self._framing.frame_start)
        return len(frames)

    def _gather(self, sample: int) -> None:
        while self._carried and self._carried[0][0] <= sample:
            self._due.update(self._carried.popleft()[1])


class TagFramer(Framer):
    """Takes a receiver's samples, and finds the breaks among them in their tags."""

    def __init__(self, framing: Framing, keep_tail: bool, stream: Continuity) -> None:
        super().__init__(framing, keep_tail, stream)
        self._tags = TagReader(self, self.accumulator.elements)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        accumulator = self.accumulator
        start, room = accumulator.sample, len(outputs[0])
        available = min(map(len, inputs))
        end = start + min(room * accumulator.hop, available)
        events = self._tags.ahead(start, end - start)
        made = 0
        for stop in (*events, end):
            if stop > accumulator.sample:
                last = min(stop, accumulator.sample + (room - made) * accumulator.hop)
                made += self._feed(inputs, accumulator.sample - start, last - start)
            if accumulator.sample < stop or made == room or stop == end:
                break
            carried = self._tags.take(stop, events[stop])
            if self._stream.read(stop, events[stop]) or CALIBRATION in carried:
                made += self.end_frame()  # It belongs to the time and tuning from before.
            self._reception = self._stream.reception
            if CALIBRATION in carried:
                self._follow_calibration(carried[CALIBRATION])
            if carried:
                self._carried.append((stop, carried))
        self._consume(accumulator.sample - start, available)
        return made


class Emitter(Block):
    """Writes the framer's frames, and the stream's tail once the framer has ended."""

    def __init__(self, framer: Framer) -> None:
        elements = framer.accumulator.elements
        super().__init__("covariance_accumulator", [framer.token], [(np.complex64, elements**2)])
        self.frames = 0
        self._framer, self._elements = framer, elements
        self._ending = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._reserve_output(max(4, (1 << 16) // (8 * elements**2)))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        detail = self._framer.gateway.detail()
        self._ending = detail is not None and detail.done()
        return [0 if self._ending else 1]

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        ready = self._framer.ready
        if self._ending and not self._framer.error:
            self._framer.end_frame()
        count = min(len(outputs[0]), len(ready))
        if self._ending and count == 0:
            return DONE
        gateway, first = self.gateway, self.nitems_written(0)
        matrices = outputs[0].reshape(-1, self._elements, self._elements)
        with np.errstate(over="ignore"):
            for item in range(count):
                matrix, facts, carried = ready.popleft()
                matrices[item] = matrix.T
                gateway.add_item_tag(0, first + item, symbol(FRAME), to_pmt(facts))
                for key, value in carried.items():
                    gateway.add_item_tag(0, first + item, symbol(key), value)
        gateway.consume_each(max(0, len(inputs[0]) - len(ready)))
        self.frames += count
        return count
