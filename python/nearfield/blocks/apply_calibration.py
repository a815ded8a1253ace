"""M streams in, the same streams in step and with equal gains out."""

from __future__ import annotations

import math
import os
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..calibration.measurement import calibrate
from ..calibration.parameters import Calibration
from ..dsp.delays import FEWEST_SAMPLES
from ..errors import NearfieldError, warn, whole_number
from ..model.array import Array, check_array
from ..model.units import parse_frequency
from . import calibrated, continuity
from .runtime.base import Block, Buffers, samples_per_call, setter
from .runtime.messages import (
    CALIBRATION,
    GAP,
    RELOCKED,
    RX_RATE,
    RX_TIME,
    later,
    radio_tags,
    symbol,
    tag_outputs,
    to_pmt,
)

_MEASURED_SAMPLES = 1 << 16


class apply_calibration(Block):
    """Takes each channel's delay, gain and phase out of the streams of ``array``.

    ``calibration`` is a Calibration, a file's name, or None until one is set or measured. A tag
    hands its coupling to the localizer_sink, which then applies no gains of its own. Fixes are
    marked channel_fault while there is none, and from a retune until there is a new one; with
    ``follow_frequency`` False, rx_freq tags are not held against the calibration's frequency.

    The port ``load`` takes a file's name. Any message on ``measure`` calls ``measure``.
    """

    def __init__(
        self,
        array: Array,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        *,
        follow_frequency: bool = True,
    ) -> None:
        check_array(array)
        given = calibrated.loaded(calibration)
        given = given and given.for_array(array)
        ports = [np.complex64] * array.elements
        super().__init__("apply_calibration", ports, ports)
        self._array, self._follow = array, follow_frequency
        self._stream = continuity.Continuity(array.elements, None)
        self._rate: float | None = None
        #: (method, argument): what other threads have asked of the block's own.
        self._requests: deque[tuple[Any, Any]] = deque()
        #: (input sample, port, key, value) of the tags whose samples have not gone out yet.
        self._tags: list[tuple[int, int, Any, Any]] = []
        self._gathered: list[np.ndarray] = []
        #: Samples in and out. The scheduler's counts start again with each start.
        self._read = self._written = 0
        self._wanted = self._next = self._serial = 0
        self._own_break_at: int | None = None
        self._adopt(given)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._reserve_output(samples_per_call(array.elements))
        for port, handler in (("load", self._on_load), ("measure", self._on_measure)):
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    @property
    def calibration(self) -> Calibration | None:
        """The one in use, which may be saved."""
        return self._calibration

    @setter
    def set_calibration(self, calibration: Calibration | str | os.PathLike[str] | None) -> None:
        """Use another from the next sample on. It must be for the present tuning."""
        self._requests.append((self._replace, self._checked(calibrated.loaded(calibration))))

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Say that a radio that does not tag its frequency was retuned."""
        array = self._array.retuned(parse_frequency(frequency))
        untagged = self._stream.frequency_hz is None or not self._follow
        if untagged and not math.isclose(array.frequency_hz, self._array.frequency_hz):
            self._array = array
            self._requests.append((self._expire, f"retuned to {array.frequency_hz / 1e6:.9g} MHz"))

    @setter
    def measure(self, samples: int = _MEASURED_SAMPLES) -> None:
        """Calibrate the receivers from the next samples, which must be a splitter's signal.

        They are not passed on. What was known of the antennas at this frequency is kept.
        """
        most = (1 << 24) // self._array.elements
        self._requests.append(
            (self._gather, whole_number("samples", samples, FEWEST_SAMPLES, most))
        )

    def _on_load(self, message: Any) -> None:
        name = pmt.cdr(message) if pmt.is_pair(message) else message
        if pmt.is_symbol(name) and pmt.symbol_to_string(name):
            self.set_calibration(pmt.symbol_to_string(name))
        else:
            warn("the port load takes the name of a calibration file, as a symbol")

    def _on_measure(self, message: Any) -> None:
        self.measure(min(_MEASURED_SAMPLES, (1 << 24) // self._array.elements))

    def _prepare(self) -> None:
        self._restart(self._read)

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        while self._requests:
            action, value = self._requests.popleft()
            action(value)
        count = self._read_tags(min(count, self._wanted or count))
        samples = np.array([row[:count] for row in inputs])
        self.consume_each(count)
        self._read += count
        if self._wanted:
            self._measure_from(samples)
            return 0
        aligned = self._aligner.feed(samples)
        made = aligned.shape[1]
        if made:
            with np.errstate(invalid="ignore", over="ignore"):
                for output, row, factor in zip(outputs, aligned, self._factors, strict=True):
                    np.multiply(row, factor, out=output[:made])
            self._write_tags(made)
            self._next += made
            self._written += made
        return made

    def _checked(self, calibration: Calibration | None) -> Calibration | None:
        return calibration and calibration.for_array(self._array, sample_rate_hz=self._rate)

    def _adopt(self, calibration: Calibration | None) -> None:
        self._calibration, self._stale = calibration, calibration is None
        self._in_use = calibration or Calibration(np.ones(self._array.elements), array=self._array)
        self._aligner = self._in_use._aligner()
        self._factors = (1 / self._in_use.gains).astype(np.complex64)
        self._serial += 1

    def _restart(self, sample: int) -> None:
        """Begin a run at this input sample. The samples held back for the delays are lost."""
        self._aligner.restart()
        self._next, self._announce = sample + self._aligner.lead, True
        self._tags = [tag for tag in self._tags if tag[2] != RX_TIME or tag[0] >= sample]

    def _replace(self, calibration: Calibration | None) -> None:
        if self._own_break_at is None:
            self._own_break_at = self._next
        self._adopt(calibration)
        self._wanted = 0
        self._restart(self._read)

    def _expire(self, cause: str) -> None:
        if not self._stale:
            warn(f"{cause}: the calibration is stale, and fixes are marked channel_fault")
        self._stale = self._announce = True

    def _gather(self, samples: int) -> None:
        self._gathered, self._wanted = [], samples

    def _measure_from(self, samples: np.ndarray) -> None:
        self._gathered.append(samples)
        self._wanted -= samples.shape[1]
        if self._wanted:
            return
        old, stale, splitter = self._calibration, self._stale, np.hstack(self._gathered)
        self._gathered = []
        kept = old if old and old._suits(self._array.frequency_hz) else None
        try:
            new = calibrate(
                self._array, splitter=splitter, sample_rate_hz=self._rate, renewing=kept
            )
        except NearfieldError as error:
            warn(f"apply_calibration keeps what it had: {error}")
            self._replace(old)
            self._stale = stale
        else:
            self._replace(new)

    def _read_tags(self, count: int) -> int:
        """Act on a receiver's tags at the next sample. Returns the samples up to its next ones."""
        first, item = self._read, self.nitems_read(0)
        tags = [
            (first + tag.offset - item, port, pmt.symbol_to_string(tag.key), tag.value)
            for port in range(self._array.elements)
            for tag in self.gateway.get_tags_in_range(port, item, item + count)
            if pmt.is_symbol(tag.key)
        ]
        if any(key == CALIBRATION for _, _, key, _ in tags):
            raise NearfieldError("the streams are calibrated already: use one apply_calibration")
        events = [tag for tag in tags if tag[2] in (*continuity.KEYS, RELOCKED)]
        stop = min((offset for offset, *_ in events if offset > first), default=first + count)
        here: dict[int, dict[str, Any]] = {}
        for offset, port, key, value in events:
            if offset == first:
                here.setdefault(port, {})[key] = value
        if here:
            self._follow_receiver(first, here)
        self._tags += [tag for tag in tags if tag[0] < stop]
        return int(stop - first)

    def _follow_receiver(self, sample: int, tags: dict[int, dict[str, Any]]) -> None:
        before = self._stream.frequency_hz
        relocks = [own.pop(RELOCKED) for own in tags.values() if RELOCKED in own]
        if self._stream.read(sample, tags):
            self._restart(sample)
            self._gather(self._wanted and self._wanted + sum(y.shape[1] for y in self._gathered))
        for own in tags.values():
            if RX_RATE in own and (pmt.is_real(own[RX_RATE]) or pmt.is_integer(own[RX_RATE])):
                rate = pmt.to_double(own[RX_RATE])
                self._rate = rate if 0 < rate < math.inf else self._rate
        hertz = self._stream.frequency_hz
        try:
            if hertz is not None and hertz != before:
                if before is not None:
                    self._expire(f"retuned to {hertz / 1e6:.9g} MHz")
                if self._follow:
                    self._array = self._array.retuned(hertz)
            self._checked(self._calibration)
        except NearfieldError as error:
            self._expire(str(error).partition(":")[0])
        if relocks and not self._stale and not calibrated.outlives_relock(relocks[0]):
            self._expire("the radio's phases change at each start and retune")

    def _write_tags(self, made: int) -> None:
        written, ports = self.nitems_written(0), self._array.elements
        due = [tag for tag in self._tags if tag[0] < self._next + made]
        self._tags = [tag for tag in self._tags if tag[0] >= self._next + made]
        if self._own_break_at is not None and self._written:
            left_out = {GAP: to_pmt(max(self._next - self._own_break_at, 0))}
            tag_outputs(
                self, ports, left_out | radio_tags(self._stream.time(self._next), None, None)
            )
        self._own_break_at = None
        for sample, port, key, value in due:
            if key == RX_TIME and sample < self._next and self._rate:
                value = later(value, (self._next - sample) / self._rate)
            self.add_item_tag(port, written + max(sample - self._next, 0), symbol(key), value)
        if self._announce:
            tone = self._in_use._tone(
                self._stream.frequency_hz if self._follow else None, self._rate
            )
            state = calibrated.Applied(
                self._serial,
                self._in_use.coupling,
                self._in_use.residual,
                self._in_use._unevenness,
                self._stale,
                self._next - self._written,
                self._aligner.snapshots_per_sample,
                tone and list(tone),
            )
            self.add_item_tag(0, written, symbol(CALIBRATION), state.to_pmt())
            self._announce = False
