"""What the two simulating blocks share: a scene that can change while it runs, and its truth."""

from __future__ import annotations

import bisect
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...errors import NearfieldError, warn, whole_number
from ...model.simulation import Simulator, Source
from ...stream.continuity import POSITIONS
from ..runtime.base import Block, Buffers, samples_per_call, setter
from ..runtime.messages import TRUTH, symbol, tag_outputs, to_pmt

_MOVE_KEYS = ("index", "theta_deg", "range_m", "snr_db", "sample", "elevation_deg")
# Short enough to stay in cache, and for a move not to wait.
_MOST_AT_ONCE = 1 << 16


class SceneBlock(Block):
    """A Simulator behind M outputs, a ``move`` message port and ``truth`` tags."""

    def __init__(self, name: str, simulator: Simulator, inputs: int) -> None:
        super().__init__(name, [np.complex64] * inputs, [np.complex64] * simulator.array.elements)
        self._simulator = simulator
        self._sample = 0
        self._tagged: tuple[Source, ...] | None = None
        self._planned: list[tuple[int, Callable[[Simulator], None]]] = []
        self._reserve_output(samples_per_call(simulator.array.elements))
        self.message_port_register_in(symbol("move"))
        self.set_msg_handler(symbol("move"), self._on_move)

    @property
    def sources(self) -> tuple[Source, ...]:
        return self._simulator.sources

    @setter
    def set_sources(self, sources: Any) -> None:
        """Replace the sources from the next sample on."""
        with self._lock:
            self._simulator.set_sources(sources)

    @setter
    def set_coupling(self, coupling: object) -> None:
        """Replace the coupling from the next sample on."""
        with self._lock:
            self._simulator.set_coupling(coupling)

    @setter
    def move(
        self,
        index: int = 0,
        theta_deg: float | None = None,
        range_m: float | None = None,
        *,
        snr_db: float | None = None,
        sample: int = 0,
        elevation_deg: float | None = None,
    ) -> None:
        """Change one source, at once or exactly at a later ``sample``. What is not given stays."""

        def change(simulator: Simulator) -> None:
            simulator.move(index, theta_deg, range_m, snr_db=snr_db, elevation_deg=elevation_deg)

        with self._lock:
            if whole_number("sample", sample) <= self._sample:
                change(self._simulator)
            else:
                change(copy.copy(self._simulator))  # A wrong value fails now, not at its sample.
                bisect.insort(self._planned, (int(sample), change), key=lambda plan: plan[0])

    def _prepare(self) -> None:
        self._tagged = None

    def _on_move(self, message: Any) -> None:
        try:
            if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
                # The (key . value) pair that GNU Radio's Qt widgets send.
                message = pmt.dict_add(pmt.make_dict(), pmt.car(message), pmt.cdr(message))
            try:
                values = pmt.to_python(message)
            except ValueError:
                values = None
            if isinstance(values, dict) and values.keys() <= set(_MOVE_KEYS):
                self.move(**values)
            else:
                keys = ", ".join(_MOVE_KEYS)
                warn(f"{self.name()} ignores a move message: send a dict with any of {keys}")
        except Exception as error:
            self._fail(error)

    def _render(self, outputs: Buffers, count: int, signals: Buffers | None) -> int:
        """Write up to ``count`` snapshots, stopping at the next planned move."""
        count = min(count, _MOST_AT_ONCE)
        with self._lock:
            while self._planned and self._planned[0][0] <= self._sample:
                try:
                    self._planned.pop(0)[1](self._simulator)
                except NearfieldError as error:
                    warn(f"{self.name()} skips a planned move: {error}")
            if self._planned:
                count = min(count, self._planned[0][0] - self._sample)
            if self._tagged is None:
                places = to_pmt(self._simulator.array.positions_m.tolist())
                tag_outputs(self, len(outputs), {POSITIONS: places})
            if self.sources != self._tagged:
                self._tagged = self.sources
                truth = {"sample": self._sample, "sources": [s.to_dict() for s in self.sources]}
                tag_outputs(self, len(outputs), {TRUTH: to_pmt(truth)})
            self._simulator.fill(
                [output[:count] for output in outputs],
                None if signals is None else [signal[:count] for signal in signals],
            )
            self._sample += count
        return count
