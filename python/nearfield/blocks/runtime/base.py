"""What every block shares: it cannot hang or crash the flowgraph, and it gets large buffers."""

from __future__ import annotations

import ctypes
import functools
import math
import mmap
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from gnuradio import gr

from ...errors import STRICT, NearfieldError, warn
from .lifetime import PINNED, Kept

DONE = -1

Buffers = Sequence[np.ndarray]
_Method = TypeVar("_Method", bound=Callable[..., None])

_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# Stands for the memory from an address on; only the part that the scheduler names is touched.
_Memory = ctypes.c_char * (sys.maxsize // 2)


def samples_per_call(channels: int) -> int:
    """A call into Python costs as much as thousands of samples, so it gets up to 16 MB of them."""
    return min(1 << 18, (1 << 21) // channels)


def _view(capsule: object, kind: np.dtype, items: int) -> np.ndarray:
    memory: Any = _Memory.from_address(_capsule_address(capsule, None))
    return np.frombuffer(memory, kind, items)


class Block(Kept, gr.basic_block):
    """A block whose ``_process`` stands in for ``general_work``.

    An exception that escaped to the scheduler would kill the thread and hang the flowgraph. Here
    it ends the block instead, and stays in ``error``.
    """

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        super().__init__(name, list(inputs), list(outputs))
        self.input_kinds = [np.dtype(kind) for kind in inputs]
        self._output_kinds = [np.dtype(kind) for kind in outputs]
        self.error: BaseException | None = None
        #: Cleared by whoever will report ``error``, so that it is not said twice.
        self.logs_error = True
        self.is_running = False
        self._lock = threading.RLock()

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        """Consume input, and return the number of items written, or DONE."""
        raise NotImplementedError

    def _prepare(self) -> None:
        """Called at each start. After a stop or an unlock, what was in the buffers is gone."""

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(self, *arguments: Any) -> int:
        """What the scheduler calls. GNU Radio's own defines a class per port on every call.

        That one takes over if the arguments are not those of GNU Radio 3.10.
        """
        try:
            room, available, inputs, outputs = arguments
            inputs = list(map(_view, inputs, self.input_kinds, available))
            outputs = list(map(_view, outputs, self._output_kinds, [room] * len(outputs)))
        except (TypeError, ValueError):
            return int(super().handle_general_work(*arguments))
        return self.general_work(inputs, outputs)

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        try:
            return DONE if self.error else self._process(inputs, outputs)
        except BaseException as error:  # SystemExit from a user's callback too
            self._fail(error)
            return DONE

    def _fail(self, error: BaseException) -> None:
        self.error = error
        if self.logs_error:
            self.logger.error(f"stopped by {type(error).__name__}: {error}")

    def start(self) -> bool:
        PINNED.add(self)
        self.is_running = True
        self._guarded(self._prepare)
        return True

    def _guarded(self, action: Callable[[], object]) -> None:
        """For ``start`` and ``stop``: after an exception, the flowgraph would wait for ever."""
        try:
            action()
        except Exception as error:
            self._fail(error)

    def stop(self) -> bool:
        self.is_running = False
        for port in range(len(self._output_kinds)):
            # GNU Radio keeps a buffer's size as its maximum, and at a restart ignores the minimum.
            if self.max_output_buffer(port) >= self.min_output_buffer(port) > 0:
                self.set_max_output_buffer(port, -1)
        if self.has_keeper:
            PINNED.discard(self)
        return True

    def _copy_in_bulk(self) -> None:
        """For a block that passes its streams on and places their tags itself."""
        batch = samples_per_call(len(self.input_kinds))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._reserve_output(batch)
        # The scheduler sizes the buffers upstream from this rate.
        self.set_relative_rate(1, batch // 2)

    def _reserve_output(self, items: int) -> None:
        """Ask for buffers of at least ``items``, in whole pages: GNU Radio logs any rounding."""
        for port, kind in enumerate(self._output_kinds):
            step = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, kind.itemsize)
            self.set_min_output_buffer(port, math.ceil(items / step) * step)


def setter(method: _Method) -> _Method:
    """A wrong value raises, or only warns while the block runs: raising would abort a Qt window."""

    @functools.wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> None:
        try:
            method(self, *args, **kwargs)
        except NearfieldError as error:
            if STRICT.get() or not self.is_running:
                raise
            warn(f"{self.name()} keeps its settings: {error}")

    return cast(_Method, guarded)
