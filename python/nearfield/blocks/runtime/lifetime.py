"""Keeps a Python block alive for as long as its flowgraph, and ends that flowgraph in good time.

The scheduler holds no reference to a Python block, and crashes if one is collected. A flowgraph
that still runs when it is collected, or when Python exits, deadlocks or aborts on such a block.
"""

from __future__ import annotations

import sys
import threading
import weakref
from typing import Any

from gnuradio import gr

_STARTERS = gr.top_block.start.__code__, gr.top_block.unlock.__code__


def tie_to_flowgraph(block: object) -> bool:
    """Call from ``start``. Returns whether a top block now holds ``block``.

    A block is not told its flowgraph, but whoever starts that waits until every block has started.
    """
    frames = sys._current_frames().values()
    top_blocks = [frame.f_locals["self"] for frame in frames if frame.f_code in _STARTERS]
    for top_block in top_blocks:
        first = {block}
        held = vars(top_block).setdefault("_nearfield_blocks", first)
        held.add(block)
        if held is first:
            weakref.finalize(top_block, _end, top_block._impl)
    return bool(top_blocks)


def _end(flowgraph: Any) -> None:
    """Unlike the flowgraph's destructor, this lets go of the interpreter lock while it waits."""
    gr.gr_python.top_block_stop_unlocked(flowgraph)
    if threading.current_thread() is threading.main_thread():
        gr.gr_python.top_block_wait_unlocked(flowgraph)
    else:  # The collector may run in one of the flowgraph's own threads.
        threading.Thread(target=gr.gr_python.top_block_wait_unlocked, args=[flowgraph]).start()
