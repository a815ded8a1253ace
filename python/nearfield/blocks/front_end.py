"""The block behind the radio in ``nearfield live``: it records, watches, counts and ends the run.

Whatever it passes on is in the recording, with the same breaks, so a replay gives the same fixes.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from gnuradio import gr

from ..errors import NearfieldError, warn
from ..health.diagnosis import stretch_samples
from .continuity import Continuity, TagReader
from .runtime.base import DONE, Block, Buffers, samples_per_call
from .runtime.messages import (
    GAP,
    OVERDRIVEN,
    POSITIONS,
    RELOCKED,
    numbers_in,
    radio_tags,
    tag_outputs,
    to_pmt,
)

#: How long nothing may come before the user is told.
QUIET_S = 5.0
# How long samples may wait for the rest of their stretch.
_HOLD_S = 0.25
_SAME_RATE = 1e-6


class Run(NamedTuple):
    """The start of an unbroken run of samples. ``lost`` is the number missing before it."""

    start: int
    lost: int
    time: float | None
    sample_rate_hz: float | None
    frequency_hz: float
    #: The radio's channels that it says are clipping.
    overdriven: tuple[int, ...] = ()
    #: The elements' places, if the stream has told them.
    positions_m: list[float] | None = None
    #: Whether the radio's phases may differ from those of an earlier start.
    relocked: bool = False


class Shortfall(NearfieldError):
    """From an observer that could take only the first ``kept`` samples, and can take no more."""

    def __init__(self, text: str, kept: int) -> None:
        super().__init__(text)
        self.kept = kept


class Observer(Protocol):
    """Sees each of the radio's samples, as (channels, n), before it is passed on."""

    def begin(self, run: Run) -> None: ...

    def take(self, samples: np.ndarray) -> None: ...


class front_end(Block):
    """``inputs`` streams in, and those listed in ``channels`` out, tagged anew at each break.

    The frequency and rate stand until tags tell them. Setting ``finishing``, or ``duration_s``
    after the first sample, ends the stream with nothing lost. Samples go out a stretch late, so
    that ``observers`` know what follows a frame before it is located.
    """

    def __init__(
        self,
        inputs: int,
        channels: list[int],
        observers: Sequence[Observer],
        *,
        frequency_hz: float,
        sample_rate_hz: float | None,
        duration_s: float = math.inf,
    ) -> None:
        super().__init__("front_end", [np.complex64] * inputs, [np.complex64] * len(channels))
        self.finishing = False
        self._channels, self._observers, self._duration_s = channels, observers, duration_s
        # Each of our radios tags all its channels alike.
        self._stream, self._tags = Continuity(1, None), TagReader(self, 1)
        self._stream.read(0, {0: radio_tags(None, sample_rate_hz, None)})
        self._run = Run(0, 0, None, sample_rate_hz, frequency_hz)
        self._stretch = np.empty((inputs, stretch_samples(inputs)), np.complex64)
        self._filled = self._sample = self._retunes = self._lost = 0
        self._starting = True
        #: The tags that go out with the next run as they came.
        self._passed: dict[str, Any] = {}
        self._failure: Exception | None = None
        #: (samples, tags): the latest stretch, and those that may go out.
        self._held: list[tuple[np.ndarray, dict[str, Any]]] = []
        self._ready: deque[tuple[np.ndarray, dict[str, Any]]] = deque()
        self._release_at = self._end_at = self._quiet_at = math.inf
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._reserve_output(samples_per_call(inputs))
        # The scheduler sizes the buffers upstream from this rate.
        self.set_relative_rate(1, self._stretch.shape[1])

    @property
    def counts(self) -> dict[str, int]:
        return {
            "samples": self._sample,
            "gaps": self._stream.gaps,
            "lost_samples": self._stream.lost_samples,
            "retunes": self._retunes,
        }

    def _prepare(self) -> None:
        now = time.monotonic()
        self._end_at, self._quiet_at = now + max(self._duration_s, 1.0), now + QUIET_S

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """The scheduler asks every quarter of a second, also while the radio is silent."""
        due = time.monotonic() > min(self._release_at, self._end_at, self._quiet_at)
        return [0 if due or self._ready or self.finishing else 1] * ninputs

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        now, available = time.monotonic(), min(map(len, inputs))
        self.finishing |= now > self._end_at
        if not self._ready:
            try:
                if self.finishing or (not available and now > self._release_at):
                    self._release()
                elif available:
                    self._receive(inputs, available, now)
                elif now > self._quiet_at:
                    warn(f"no samples have come for {QUIET_S:g} s: check the radio and its address")
                    self._quiet_at = math.inf
            except (NearfieldError, OSError) as error:
                self._give_up(error)
        if self._ready:
            return self._emit(outputs)
        if self.finishing and not (self._filled or self._held):
            if self._failure:
                raise self._failure
            return DONE
        return 0

    def _give_up(self, error: Exception) -> None:
        """What the observers have seen still goes out, and only then does the block fail."""
        self._failure, self.finishing, self._filled = error, True, 0
        self._release()

    def _receive(self, inputs: Buffers, available: int, now: float) -> None:
        if not self._sample:
            self._end_at = now + self._duration_s
        self._quiet_at = now + QUIET_S
        count = min(available, self._stretch.shape[1] - self._filled)
        for sample, tags in self._tags.ahead(self._sample, count).items():
            if sample > self._sample:
                count = sample - self._sample
                break
            carried = self._tags.take(sample, tags)
            passed = {key: carried[key] for key in (POSITIONS, RELOCKED) if key in carried}
            if self._stream.read(sample, tags) or passed or not sample:
                self._release()
                if self._failure:
                    return
                self._passed = passed
                self._break()
        for row, source in zip(self._stretch, inputs, strict=True):
            row[self._filled : self._filled + count] = source[:count]
        self.gateway.consume_each(count)
        self._filled += count
        self._sample += count
        self._release_at = min(self._release_at, now + _HOLD_S)
        if self._filled == self._stretch.shape[1]:
            self._close_stretch()
            self._release_at = now + _HOLD_S

    def _break(self) -> None:
        before, tagged, sample = self._run, self._stream.reception, self._sample
        rate = before.sample_rate_hz or tagged.sample_rate_hz
        if rate and not math.isclose(rate, tagged.sample_rate_hz or rate, rel_tol=_SAME_RATE):
            raise NearfieldError(
                f"the stream's sample rate is {tagged.sample_rate_hz:.9g} Hz from sample {sample} "
                f"on, not {rate:.9g}: start again at that rate"
            )
        lost, self._lost = self._stream.lost_samples - self._lost, self._stream.lost_samples
        frequency_hz = tagged.frequency_hz or before.frequency_hz
        told = self._passed.get(POSITIONS)
        self._run = Run(
            sample,
            lost,
            tagged.time(sample),
            rate,
            frequency_hz,
            tagged.overdriven,
            before.positions_m if told is None else numbers_in(told),
            RELOCKED in self._passed,
        )
        self._starting = True
        self._retunes += sample > 0 and frequency_hz != before.frequency_hz
        if lost:
            warn(f"lost {lost} samples before sample {sample}: no frame spans the gap")

    def _close_stretch(self) -> None:
        samples, run, tags = self._stretch[:, : self._filled], self._run, {}
        self._filled = 0
        if self._starting:
            for observer in self._observers:
                observer.begin(run)
            tags = radio_tags(run.time, run.sample_rate_hz, run.frequency_hz)
            if run.start:
                tags[GAP] = to_pmt(run.lost)
            clipping = [n for n, channel in enumerate(self._channels) if channel in run.overdriven]
            tags |= {OVERDRIVEN: to_pmt(clipping), **self._passed}
            self._starting = False
        for observer in self._observers:
            try:
                observer.take(samples)
            except Shortfall as error:
                self._failure, self.finishing = error, True
                samples = samples[:, : error.kept]
        self._ready.extend(self._held)
        self._held = [(samples[self._channels], tags)]

    def _release(self) -> None:
        if self._filled:
            self._close_stretch()
        self._ready.extend(self._held)
        self._held, self._release_at = [], math.inf

    def _emit(self, outputs: Buffers) -> int:
        samples, tags = self._ready.popleft()
        tag_outputs(self, len(outputs), tags)
        count = min(len(outputs[0]), samples.shape[1])
        for output, row in zip(outputs, samples, strict=True):
            output[:count] = row[:count]
        if count < samples.shape[1]:
            self._ready.appendleft((samples[:, count:], {}))
        return count
