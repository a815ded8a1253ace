"""Runs a flowgraph the way a command should."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .lifetime import abandon
from .starting import start

ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_POLL_S = 0.05
_DRAIN_S = 5.0


def run_flowgraph(top_block: Any, *blocks: Any) -> int | None:
    """Run ``top_block`` until it ends, a signal asks it to, or one of ``blocks`` fails.

    The exception that ended one of ``blocks`` is raised here, where ``top_block.run()`` would
    return as if all were well. So is a driver's at the start, where that would hang. Returns the
    number of the signal that stopped it, if one did. A second signal has its usual effect, in case
    a block does not come back.
    """
    with caught_signals() as received:
        run_until(top_block, blocks, lambda: bool(received))
    return received[0] if received else None


def run_until(top_block: Any, blocks: Sequence[Any], stopped: Callable[[], bool]) -> None:
    """As run_flowgraph, but it is ``stopped`` that asks it to end."""
    watched = _stages(blocks)
    waiter = threading.Thread(target=top_block.wait, daemon=True)

    def over() -> bool:
        return stopped() or any(map(_has_ended, watched))

    try:
        for block in watched:
            block.logs_error = False
        if start(top_block, over):
            waiter.start()
            while waiter.is_alive() and not over():
                waiter.join(_POLL_S)
            _drain(blocks)
    finally:
        if waiter.is_alive():
            _stop(top_block, waiter)
        for block in watched:
            block.logs_error = True
    for block in watched:
        if block.error:
            raise block.error


def _stop(top_block: Any, waiter: threading.Thread) -> None:
    try:
        top_block.stop()
        waiter.join()
    except KeyboardInterrupt:
        abandon(top_block)
        raise


@contextlib.contextmanager
def caught_signals() -> Iterator[list[int]]:
    """A list that gets the first of the ENDING signals. Only the main thread can."""
    received: list[int] = []

    def on_signal(number: int, frame: object) -> None:
        received.append(number)
        stack.close()

    with contextlib.ExitStack() as stack:
        stack.enter_context(handling(on_signal))
        yield received


@contextlib.contextmanager
def handling(handler: Any) -> Iterator[None]:
    """Meanwhile, the ENDING signals go to this handler, if this is the main thread."""
    handlers: dict[signal.Signals, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING:
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    handlers[number] = signal.signal(number, handler)
        yield
    finally:
        for number, before in handlers.items():
            signal.signal(number, signal.SIG_DFL if before is None else before)


def _stages(blocks: Sequence[Any]) -> list[Any]:
    """Our own blocks among these, and inside them."""
    stages = [stage for block in blocks for stage in getattr(block, "inner_blocks", [block])]
    return [stage for stage in stages if hasattr(stage, "logs_error")]


def _has_ended(block: Any) -> bool:
    return bool(block.error) or getattr(block, "finishing", False)


def _drain(blocks: Sequence[Any]) -> None:
    """Have any pipeline_sink locate the samples that it holds, which a stop would lose."""
    enders = [block for block in blocks if hasattr(block, "end_stream")]
    for block in enders:
        block.end_stream()
    # The radio is not waited for: its driver may not come back until it is stopped.
    deadline = time.monotonic() + _DRAIN_S
    while any(stage.is_running for stage in _stages(enders)) and time.monotonic() < deadline:
        time.sleep(_POLL_S / 5)
