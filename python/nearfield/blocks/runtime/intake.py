"""Two blocks that put a stream.frames.Framer in a flowgraph: one feeds it, one gives its results.

A Python block is not told that its input has ended, so it cannot give a last, shorter frame. The
block after it can see that it has ended. Blank tokens between them wake that one, and bound the
results that wait.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from gnuradio import gr

from ...dsp.scope import PowerSpectrum, Scope
from ...errors import NearfieldError
from ...stream.continuity import POSITIONS, RELOCKED, Continuity, Reception
from ...stream.frames import Framer
from .base import DONE, Block, Buffers, samples_per_call
from .lifetime import Kept
from .messages import BAND, CALIBRATION, TRUTH, to_pmt
from .outbox import Outbox
from .tags import TagReader, Tags, values

_GATHER_S = 0.002
# How long samples may wait for the rest of their stretch.
_HOLD_S = 0.25
# Of the port band: by the stream's own time, or in samples if that is not known.
_ROWS_PER_S, _UNTIMED_ROW = 20, 1 << 16
# Without that port, the transforms in a row. They then take about a hundredth of a core.
_FEW_SEGMENTS = 16
#: Tags that are handed on with the first frame to which they apply.
CARRIED = (TRUTH, CALIBRATION, POSITIONS, RELOCKED)


class Shortfall(NearfieldError):
    """From a tap that could take only the first ``kept`` samples, and can take no more."""

    def __init__(self, text: str, kept: int) -> None:
        super().__init__(text)
        self.kept = kept


class Tap(Protocol):
    """Sees each run and its samples first. An error from it ends the stream, with nothing lost."""

    def begin(self, sample: int, reception: Reception) -> None: ...

    def take(self, rows: Buffers) -> None: ...


class Intake(Block):
    """Give it a ``framer`` whose results come to ``queue``.

    ``on_calibration`` gets each calibration tag, between two runs. Setting ``finishing`` ends the
    stream, as if its input had ended.
    """

    framer: Framer

    def __init__(
        self, name: str, inputs: int, stream: Continuity, on_calibration: Callable[[Any], None]
    ) -> None:
        # Larger tokens let fewer results wait, where frames are large.
        self.token = (np.uint8, 256 if inputs <= 32 else 4096)
        super().__init__(name, [np.complex64] * inputs, [self.token])
        self.ready: deque[tuple[Any, dict[str, Any]]] = deque()
        self.taps: list[Tap] = []
        #: Gets what the port ``band`` carries, if it is set before the start.
        self.on_band: Callable[[dict[str, Any]], object] | None = None
        #: What other threads ask of this block's own, between two samples.
        self.requests: deque[Callable[[], object]] = deque()
        self.failure: Exception | None = None
        self.finishing = False
        #: The time that it has spent on samples.
        self.busy_s = 0.0
        self.stream, self._tags, self._on_calibration = (
            stream,
            TagReader(self, inputs),
            on_calibration,
        )
        # Tags to hand on: those of samples still ahead, and those for the next frame.
        self._carried: deque[tuple[int, dict[str, Any]]] = deque()
        self._due: dict[str, Any] = {}
        self._owed, self._hurry_at, self._begun = 0, math.inf, False
        self._batch = samples_per_call(inputs)
        self._band = Outbox(self, BAND, limit=64)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # The scheduler sizes the buffers upstream from this rate.
        self.set_relative_rate(1, self._batch)

    def queue(self, result: Any, sample: int) -> None:
        """The result of the frame that starts at ``sample``."""
        if self._carried:
            self._gather(sample)
        self.ready.append((result, self._due))
        self._due = {}
        self._owed += 1

    def settle(self) -> None:
        """Carry the requests out now, unless the block runs and so will itself."""
        while self.requests and not self.is_running:
            self.requests.popleft()()

    def _prepare(self) -> None:
        self.finishing = False
        self._band.open()
        if self.nitems_read(0) == 0:
            self.framer.abandon()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """The scheduler asks every quarter of a second, also while the input is silent."""
        return [
            0 if self._owed or self.finishing or time.monotonic() > self._hurry_at else 1
        ] * ninputs

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        room, available = len(outputs[0]), min(map(len, inputs))
        if self.finishing:
            return DONE
        while self.requests:
            self.requests.popleft()()
        if available and not self._owed:
            began, first = time.monotonic(), self.framer.sample
            self._feed(inputs, available, room)
            self.busy_s += time.monotonic() - began
            if available < self._batch // 2 and self.framer.sample - first == available:
                # Upstream wakes this block for every scrap. Let a worthwhile amount gather.
                time.sleep(_GATHER_S)
        elif time.monotonic() > self._hurry_at:
            self.framer.hurry()
            self._hurry_at = math.inf
        written = min(room, self._owed)
        self._owed -= written
        return written

    def _feed(self, inputs: Buffers, available: int, room: int) -> None:
        framer = self.framer
        tags, count = self._tags.next(min(available, room * framer.framing.hop))
        rows = [row[:count] for row in inputs]
        try:
            if tags or not self._begun:
                self._follow(tags)
            for tap in self.taps:
                tap.take(rows)
        except (NearfieldError, OSError) as error:
            self.failure, self.finishing = error, True
            rows = [row[: getattr(error, "kept", 0)] for row in rows]
        framer.feed(rows)
        self.gateway.consume_each(count)
        if self._carried:  # Or they would pile up while the squelch is closed.
            self._gather(framer.earliest)
        if self._owed or not framer.waiting:
            self._hurry_at = math.inf
        if framer.waiting:
            self._hurry_at = min(self._hurry_at, time.monotonic() + _HOLD_S)

    def _follow(self, tags: Tags) -> None:
        sample = self.framer.sample
        carried = {
            key: own[key] for own in reversed(tags.values()) for key in CARRIED if key in own
        }
        broken = self.stream.read(sample, values(tags)) or CALIBRATION in carried or not self._begun
        self._begun, reception = True, self.stream.reception
        if broken:
            for tap in self.taps:
                tap.begin(sample, reception)
            self._begin(sample, reception)
        self.framer.reception = reception
        if CALIBRATION in carried:
            self._on_calibration(carried[CALIBRATION])
        if carried:
            self._carried.append((sample, carried))

    def _begin(self, sample: int, reception: Reception) -> None:
        self.framer.begin(sample, reception)
        rate = reception.sample_rate_hz
        length, self.framer.scope = rate / _ROWS_PER_S if rate else _UNTIMED_ROW, None
        if self._band.connected:
            self.framer.scope = Scope(length, self._show)
        elif self.on_band:
            self.framer.scope = Scope(length, self._show, _FEW_SEGMENTS)

    def _show(self, row: PowerSpectrum) -> None:
        if self.on_band:
            self.on_band(self.framer.band(row))
        if self._band.connected and self._band.has_room():
            self._band.publish(to_pmt(self.framer.band(row)))

    def _gather(self, sample: int) -> None:
        while self._carried and self._carried[0][0] <= sample:
            self._due.update(self._carried.popleft()[1])


class Outlet(Block):
    """Gives the intake's results to ``_give``, and the stream's tail once the intake has ended."""

    def __init__(self, intake: Intake, outputs: Sequence[Any]) -> None:
        super().__init__(intake.name(), [intake.token], outputs)
        self._intake, self._ending = intake, False
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def _give(self, ready: deque[tuple[Any, dict[str, Any]]], output: np.ndarray) -> int:
        """Take some of the results, with their carried tags. Returns the items written."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        detail = self._intake.gateway.detail()
        self._ending = detail is not None and detail.done()
        return [0 if self._ending else 1]

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        intake = self._intake
        if self._ending and not intake.error:
            intake.framer.flush()
        if self._ending and not intake.ready:
            if intake.failure:
                raise intake.failure
            return DONE
        written = self._give(intake.ready, outputs[0])
        self.gateway.consume_each(max(0, len(inputs[0]) - len(intake.ready)))
        return written


class Framed(Kept, gr.hier_block2):
    """A block that is made of an intake and an outlet. Its inputs go to the intake."""

    def _assemble(self, intake: Intake, outlet: Outlet) -> None:
        self._intake, self.inner_blocks = intake, [intake, outlet]
        for port in range(len(intake.input_kinds)):
            self.connect((self, port), (intake, port))
        self.connect(intake, outlet)
        self.message_port_register_hier_out(BAND)
        self.msg_connect(intake, BAND, self, BAND)

    @property
    def is_running(self) -> bool:
        return self._intake.is_running

    @property
    def error(self) -> BaseException | None:
        """The exception that ended the block, if one did."""
        return next((stage.error for stage in self.inner_blocks if stage.error), None)

    def _stream_counts(self) -> dict[str, int]:
        stream, framer = self._intake.stream, self._intake.framer
        return {
            "samples": framer.sample,
            "gaps": stream.gaps,
            "lost_samples": stream.lost_samples,
            "retunes": stream.retunes,
            "squelched_frames": framer.framing.squelched,
            "dropped_samples": framer.framing.dropped,
        }
