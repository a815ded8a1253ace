"""M streams in, the same streams in step and with equal gains out."""

from __future__ import annotations

import functools
import os
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..calibration.parameters import Calibration
from ..errors import NearfieldError
from ..model.array import Array, check_array
from ..model.units import parse_frequency
from ..stream.channels import loaded
from ..stream.continuity import GAP, RX_TIME, Continuity
from ..stream.correction import Applied, Correction
from ..stream.walking import Plan, Progress
from .runtime.base import Buffers, setter
from .runtime.calibration_ports import CalibrationPorts, File
from .runtime.messages import CALIBRATION, later, radio_tags, symbol, tag_outputs, to_pmt
from .runtime.tags import CalibrationTag, TagReader, values


class apply_calibration(CalibrationPorts):
    """Takes each channel's delay, gain and phase out of the streams of ``array``.

    ``calibration`` is a Calibration, a file's name, or None until one is set or measured. A tag
    hands its coupling to the localizer_sink, which then applies no gains of its own. Fixes are
    marked channel_fault while there is none, and from a retune until there is a new one; with
    ``follow_frequency`` False, rx_freq tags are not held against the calibration's frequency.

    The port ``load`` takes a file's name. Any message on ``measure`` calls ``measure``, and
    any on ``walk`` calls ``walk`` with ``walk_file`` and ``overwrite``; so does the setting
    ``walk``, at the start. The port ``progress`` tells how far that has come.
    """

    def __init__(
        self,
        array: Array,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        *,
        follow_frequency: bool = True,
        walk: bool = False,
        walk_file: File = None,
        overwrite: bool = False,
    ) -> None:
        check_array(array)
        self._correction = Correction(
            array, loaded(calibration), required=True, follow_frequency=follow_frequency
        )
        ports = [np.complex64] * array.elements
        super().__init__("apply_calibration", ports, ports)
        self._stream, self._reader = Continuity(len(ports), None), TagReader(self, len(ports))
        #: What other threads ask of this block's own, between two samples.
        self._requests: deque[Callable[[], object]] = deque()
        #: (input sample, port, key, value) of the tags whose samples have not gone out yet.
        self._tags: list[tuple[int, int, Any, Any]] = []
        #: The samples written, the input sample of the next one, and the stream's latest break.
        self._written = self._next = self._break_at = 0
        self._own_break_at: int | None = None
        self._announced: Applied | None = None
        self._copy_in_bulk()
        self._register_calibration_ports(walk, walk_file, overwrite)

    @property
    def calibration(self) -> Calibration | None:
        """The one in use, which may be saved."""
        return self._correction.validity.calibration  # type: ignore[no-any-return]

    @setter
    def set_calibration(self, calibration: Calibration | str | os.PathLike[str] | None) -> None:
        """Use another from the next sample on. It must be for the present tuning."""
        checked = self._correction.checked(loaded(calibration))
        self._requests.append(functools.partial(self._correction.use, checked))

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Say that a radio that does not tag its frequency was retuned."""
        if self._correction.retune(hertz := parse_frequency(frequency)):
            self._requests.append(functools.partial(self._correction.retuned, hertz))

    @setter
    def measure(self, samples: int | None = None) -> None:
        """Calibrate the receivers from the next samples, which must be a splitter's signal.

        They are not passed on. What was known of the antennas at this frequency is kept.
        """
        count = self._correction.measured_samples(samples)
        self._requests.append(functools.partial(self._correction.measure, count))

    @setter
    def walk(self, save_to: File = None, *, overwrite: bool = False) -> None:
        """Calibrate from one source that is now carried around. The samples are passed on."""
        array, told = self._correction.array, self._publish_progress
        channels = array.channels.tolist()
        plan = Plan.of(
            array, save_to, overwrite, channels=channels, on_progress=told, background=True
        )
        self._requests.append(functools.partial(self._correction.start_walk, plan))

    @property
    def progress(self) -> Progress | None:
        """That of the latest walk."""
        return self._correction.progress

    def stop(self) -> bool:
        self._guarded(self._correction.end_walk)
        return super().stop()

    def _prepare(self) -> None:
        self._break()

    def _break(self) -> None:
        self._break_at = self._correction.sample
        self._correction.begin(self._break_at)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        while self._requests:
            self._requests.popleft()()
        count, made = self._read_tags(min(len(outputs[0]), *map(len, inputs))), 0
        # Without alignment there is at most one piece.
        for _, corrected, start in self._correction.feed(np.array([y[:count] for y in inputs])):
            if start is not None:
                self._start(start)
            if made := corrected.shape[1]:
                for output, row in zip(outputs, corrected, strict=True):
                    output[:made] = row
                self._write_tags(made)
        self.consume_each(count)
        self._next, self._written = self._next + made, self._written + made
        return made

    def _start(self, sample: int) -> None:
        if sample != self._break_at and self._own_break_at is None:
            self._own_break_at = self._next
        self._next, self._announced = sample + self._correction.aligner.lead, None
        self._tags = [tag for tag in self._tags if tag[2] != RX_TIME or tag[0] >= sample]

    def _read_tags(self, count: int) -> int:
        """Act on a receiver's tags at the next sample. Returns the samples up to its next ones."""
        first, item = self._correction.sample, self.nitems_read(0)
        here, count = self._reader.next(count)
        if any(CALIBRATION in own for own in here.values()):
            raise NearfieldError("the streams are calibrated already: use one apply_calibration")
        if here:
            if self._stream.read(first, values(here)):
                self._break()
            self._correction.follow(self._stream.reception)
        self._tags += [
            (first + tag.offset - item, port, pmt.symbol_to_string(tag.key), tag.value)
            for port in range(len(self.input_kinds))
            for tag in self.gateway.get_tags_in_range(port, item, item + count)
            if pmt.is_symbol(tag.key)
        ]
        return count

    def _write_tags(self, made: int) -> None:
        written, rate = self.nitems_written(0), self._stream.reception.sample_rate_hz
        due = [tag for tag in self._tags if tag[0] < self._next + made]
        self._tags = [tag for tag in self._tags if tag[0] >= self._next + made]
        if self._own_break_at is not None and self._written:
            left_out = {GAP: to_pmt(max(self._next - self._own_break_at, 0))}
            timed = radio_tags(self._stream.time(self._next), None, None)
            tag_outputs(self, len(self._output_kinds), left_out | timed)
        self._own_break_at = None
        for sample, port, key, value in due:
            if key == RX_TIME and sample < self._next and rate:
                value = later(value, (self._next - sample) / rate)
            self.add_item_tag(port, written + max(sample - self._next, 0), symbol(key), value)
        if (applied := self._correction.applied) and applied is not self._announced:
            share = self._correction.aligner.snapshots_per_sample
            tag = CalibrationTag(applied, self._next - self._written, share)
            self.add_item_tag(0, written, symbol(CALIBRATION), tag.to_pmt())
            self._announced = applied
