"""Keeps a Python block alive for as long as a flowgraph uses it, and no longer.

The scheduler holds no reference to a Python block, and crashes if one is collected. So ``connect``
and ``msg_connect`` are wrapped, to make a flowgraph keep those of our blocks that it is given.
A block that is connected in some other way, or on a GNU Radio that ignores this, keeps itself
for good.
"""

from __future__ import annotations

import ctypes
import functools
import threading
import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr

_KEPT, _ENDING = "_nearfield_blocks", "_nearfield_ending"
#: The blocks that run, and those that are connected where no flowgraph is known to keep them.
PINNED: set[Kept] = set()
_READERS: weakref.WeakSet[Any] = weakref.WeakSet()
_READERS_LOCK = threading.Lock()


class Kept:
    """Comes before a GNU Radio block among the bases of ours."""

    has_keeper = False
    #: How many connections bring it messages. GNU Radio does not tell a block that.
    senders = 0

    def to_basic_block(self) -> Any:
        """Every way of connecting a block asks for this."""
        if not self.has_keeper:
            PINNED.add(self)
        inner = vars(self).get("gateway") or vars(self)["_impl"]
        return inner.to_basic_block()


def readers() -> dict[str, Any]:
    """The blocks that read message ports, by name. A port knows no more of them than that."""
    with _READERS_LOCK:
        return {name: block for block in _READERS for name in (block.alias(), block.symbol_name())}


def abandon(flowgraph: Any) -> None:
    """Never stop or free one that is stuck in a driver, since either would wait for it."""
    if ending := vars(flowgraph).get(_ENDING):
        ending.detach()
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(flowgraph))


def _is_ours(block: object) -> bool:
    return isinstance(block, Kept) or (isinstance(block, gr.hier_block2) and _KEPT in vars(block))


def _keep(flowgraph: Any, block: Any) -> None:
    if _KEPT not in vars(flowgraph) and isinstance(flowgraph, gr.top_block):
        inner = flowgraph._impl  # noqa: SLF001 (GNU Radio has no public handle that outlives it)
        vars(flowgraph)[_ENDING] = weakref.finalize(flowgraph, _end, inner)
    vars(flowgraph).setdefault(_KEPT, set()).add(block)
    if isinstance(block, Kept):
        block.has_keeper = True
        if not vars(block).get("is_running"):
            PINNED.discard(block)


def _keeping(connect: Callable[..., None], *, messages: bool) -> Callable[..., None]:
    @functools.wraps(connect)
    def wrapped(flowgraph: Any, *points: Any, **more: Any) -> None:
        pinned = flowgraph in PINNED
        connect(flowgraph, *points, **more)
        if not pinned:  # A connection to its own ports makes no use of it.
            PINNED.discard(flowgraph)
        ends = [p[0] if isinstance(p, tuple | list) else p for p in (*points, *more.values())]
        blocks = [end for end in ends if hasattr(end, "to_basic_block")]
        if messages and blocks[-1] is not flowgraph:
            with _READERS_LOCK:
                _READERS.add(blocks[-1])
            if isinstance(blocks[-1], Kept):
                blocks[-1].senders += 1
            if _is_ours(blocks[0]):
                _keep(flowgraph, blocks[-1])
        for block in blocks:
            if _is_ours(block) and block is not flowgraph:
                _keep(flowgraph, block)

    return wrapped


def _end(flowgraph: Any) -> None:
    """Stop a flowgraph that is collected, or still runs when Python exits.

    Its destructor would wait for a Python block without letting go of the interpreter's lock.
    """
    gr.gr_python.top_block_stop_unlocked(flowgraph)
    if threading.current_thread() is threading.main_thread():
        gr.gr_python.top_block_wait_unlocked(flowgraph)
    else:  # The collector may run in one of the flowgraph's own threads.
        threading.Thread(target=gr.gr_python.top_block_wait_unlocked, args=[flowgraph]).start()


gr.hier_block2.connect = _keeping(gr.hier_block2.connect, messages=False)
gr.hier_block2.msg_connect = _keeping(gr.hier_block2.msg_connect, messages=True)
