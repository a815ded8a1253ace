"""Runs a flowgraph the way a command should."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

_POLL_S = 0.05
_DRAIN_S = 5.0


def run_flowgraph(top_block: Any, *blocks: Any) -> int | None:
    """Run ``top_block`` until it ends, a signal asks it to, or one of ``blocks`` fails.

    The exception that ended one of ``blocks`` is raised here, where ``top_block.run()`` would
    return as if all were well. Returns the number of the signal that stopped it, if one did. A
    second signal has its usual effect, in case a block does not come back.
    """
    watched = _stages(blocks)
    waiter = threading.Thread(target=top_block.wait, daemon=True)
    with caught_signals() as received:
        try:
            for block in watched:
                block._logs_error = False
            top_block.start()
            waiter.start()
            while waiter.is_alive() and not received and not any(map(_has_ended, watched)):
                waiter.join(_POLL_S)
            drain(blocks)
        finally:
            if waiter.is_alive():
                top_block.stop()
                waiter.join()
            for block in watched:
                block._logs_error = True
    for block in watched:
        if block.error:
            raise block.error
    return received[0] if received else None


@contextlib.contextmanager
def caught_signals() -> Iterator[list[int]]:
    """A list that gets the first SIGINT, SIGTERM or SIGHUP. Only the main thread can."""
    received: list[int] = []
    handlers: dict[int, Any] = {}

    def restore_handlers() -> None:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def on_signal(number: int, frame: object) -> None:
        received.append(number)
        restore_handlers()

    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    handlers[number] = signal.signal(number, on_signal)
        yield received
    finally:
        restore_handlers()


def _stages(blocks: Sequence[Any]) -> list[Any]:
    """Our own blocks among these, and inside them."""
    stages = [stage for block in blocks for stage in getattr(block, "_stages", [block])]
    return [stage for stage in stages if hasattr(stage, "_logs_error")]


def _has_ended(block: Any) -> bool:
    return bool(block.error) or getattr(block, "finishing", False)


def drain(blocks: Sequence[Any]) -> None:
    """Have any pipeline_sink locate the samples that it holds, which a stop would lose."""
    enders = [block for block in blocks if hasattr(block, "_finish")]
    for block in enders:
        block._finish()
    # The radio is not waited for: its driver may not come back until it is stopped.
    deadline = time.monotonic() + _DRAIN_S
    while any(stage._running for stage in _stages(enders)) and time.monotonic() < deadline:
        time.sleep(_POLL_S / 5)
