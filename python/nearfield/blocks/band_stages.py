"""The stages on either side of covariance_accumulator's filters, when it selects a band.

A decimating filter rounds the places of tags, and mixes the samples from both sides of a gap. So
the gate reads the tags at the full rate, and tells the framer which outputs to use.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ..dsp.band import Band
from ..dsp.framing import Framing
from .continuity import Continuity, Reception, TagReader
from .frame_stages import Framer
from .runtime.base import Block, Buffers, samples_per_call
from .runtime.messages import CALIBRATION


class _Cut(NamedTuple):
    """The filters' outputs from ``end`` to ``resume`` are of no use. Then ``sample`` follows."""

    end: int
    resume: int
    sample: int
    reception: Reception
    #: The calibration tag, if that is what changes.
    calibration: Any


class Gate(Block):
    """Copies the channels, with zeros before a break so that each run starts a decimation step."""

    def __init__(self, elements: int, stream: Continuity, band: Band) -> None:
        ports = [np.complex64] * elements
        super().__init__("covariance_accumulator", ports, ports)
        self.band = band
        self.sample = 0
        self.cuts: deque[_Cut] = deque()
        self.carried: deque[tuple[int, dict[str, Any]]] = deque()
        self._stream, self._tags = stream, TagReader(self, elements)
        self._padding = 0
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._reserve_output(max(samples_per_call(elements), 4 * len(band.taps)))
        # The scheduler sizes the buffers upstream from this rate.
        self.set_relative_rate(1, samples_per_call(elements) // 2)

    def _prepare(self) -> None:
        if self.nitems_read(0) == 0:
            self.cuts.clear()
            self._cut(0, None)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        start, room, written = self.sample, len(outputs[0]), 0
        end = start + min(room, *map(len, inputs))
        events = self._tags.ahead(start, end - start)
        for stop in (*events, end):
            zeros = min(self._padding, room - written)
            count = min(stop - self.sample, room - written - zeros)
            for source, target in zip(inputs, outputs, strict=True):
                target[written : written + zeros] = 0
                target[written + zeros :][:count] = source[self.sample - start :][:count]
            self._padding -= zeros
            self.sample += count
            written += zeros + count
            if self.sample < stop or self._padding or stop == end:
                break
            if carried := self._tags.take(stop, events[stop]):
                self.carried.append((stop, carried))
            if self._stream.read(stop, events[stop]) or CALIBRATION in carried:
                self._cut(self.nitems_written(0) + written, carried.get(CALIBRATION))
        self.gateway.consume_each(self.sample - start)
        return written

    def _cut(self, written: int, calibration: Any) -> None:
        step = self.band.decimation
        self._padding = -written % step
        resume = (written + self._padding) // step + self.band.settling
        self.cuts.append(
            _Cut(written // step, resume, self.sample, self._stream.reception, calibration)
        )


class BandFramer(Framer):
    """Takes the filters' outputs, and learns of the breaks among them from the gate."""

    def __init__(self, framing: Framing, keep_tail: bool, gate: Gate) -> None:
        super().__init__(framing, keep_tail, gate._stream)
        self._cuts, self._carried = gate.cuts, gate.carried
        self._resume = 0

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        first, available = self.nitems_read(0), min(map(len, inputs))
        room, cuts = len(outputs[0]), self._cuts
        done = made = 0
        while done < available and made < room:
            stop = min(available, cuts[0].end - first) if cuts else available
            if stop <= done:
                made += self.end_frame()
                _, self._resume, sample, self._reception, calibration = cuts.popleft()
                self._framing.restart(sample)
                if calibration is not None:
                    self._follow_calibration(calibration)
            elif first + done < self._resume:
                done = min(stop, self._resume - first)
            else:
                stop = min(stop, done + (room - made) * self.accumulator.hop)
                made += self._feed(inputs, done, stop)
                done = stop
        self._consume(done, available)
        return made
