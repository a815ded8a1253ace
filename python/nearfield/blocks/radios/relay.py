"""The stage behind a driver's source, which makes its tags say what happened to the samples."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...stream.continuity import GAP, RELOCKED, RX_RATE, RX_TIME, Continuity
from ..runtime.base import Block, Buffers
from ..runtime.messages import later, radio_tags, tag_outputs, to_pmt
from ..runtime.tags import TagReader, values

# A clock this near the host's is taken to have been set.
_SET_CLOCK_S = 86_400.0


@dataclass
class Pause:
    """No sample passes from before ``until_s`` on the radio's clock. Then the tuning is new."""

    until_s: float = math.inf
    frequency_hz: float | None = None


class Relay(Block):
    """Copies a driver's channels, and gives each the tags of the first.

    ``relocked`` is the value of that tag on the first sample, or None for no tag. With
    ``unix_time``, a clock that was never set is moved to the host's time at each start.
    """

    def __init__(
        self,
        name: str,
        elements: int,
        sample_rate_hz: float,
        *,
        relocked: bool | None,
        unix_time: bool = False,
    ) -> None:
        ports = [np.complex64] * elements
        super().__init__(name, ports, ports)
        self._stream, self._tags = Continuity(1, None), TagReader(self, 1)
        self._stream.read(0, {0: {RX_RATE: sample_rate_hz}})
        self._rate, self._unix_time = sample_rate_hz, unix_time
        self._sample = 0
        self._shift_s: float | None = None
        self._pause: Pause | None = None
        self._due: dict[str, Any] = {} if relocked is None else {RELOCKED: to_pmt(relocked)}
        self._copy_in_bulk()

    @contextlib.contextmanager
    def paused(self) -> Iterator[Pause]:
        """Drop samples from now on. The caller says until when, or else until it returns."""
        with self._lock:
            # A pause that is still running may have a retune to tell of.
            pause = self._pause = replace(self._pause or Pause(), until_s=math.inf)
        try:
            yield pause
        finally:
            if pause.until_s == math.inf:
                pause.until_s = -math.inf

    def _prepare(self) -> None:
        self._shift_s = None

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        tags, count = self._tags.next(min(len(outputs[0]), *map(len, inputs)))
        if tags:
            self._stream.read(self._sample, values(tags))
            self._due.update(self._on_unix_time(tags[0]))
        if dropped := self._to_drop(count):
            count = dropped
        else:
            tag_outputs(self, len(outputs), self._due)
            self._due = {}
            for output, row in zip(outputs, inputs, strict=True):
                output[:count] = row[:count]
        self.gateway.consume_each(count)
        self._sample += count
        return 0 if dropped else count

    def _on_unix_time(self, tags: dict[str, Any]) -> dict[str, Any]:
        if not self._unix_time or RX_TIME not in tags:
            return tags
        if self._shift_s is None:
            behind_s = time.time() - (self._stream.time(self._sample) or 0.0)
            self._shift_s = behind_s if abs(behind_s) > _SET_CLOCK_S else 0.0
        return {**tags, RX_TIME: later(tags[RX_TIME], self._shift_s)}

    def _to_drop(self, count: int) -> int:
        """How many of the next samples fall in a pause. At its end, the stream is tagged anew."""
        with self._lock:
            if (pause := self._pause) is None:
                return 0
            now_s = self._stream.time(self._sample)
            if pause.until_s == math.inf:
                return count
            if now_s is not None and now_s < pause.until_s:
                return min(count, math.ceil((pause.until_s - now_s) * self._rate))
            self._pause = None
        self._due.update(radio_tags(now_s, self._rate, pause.frequency_hz), **{GAP: to_pmt(0)})
        if pause.frequency_hz is not None:
            self._due[RELOCKED] = to_pmt(True)
        return 0
