"""A message port that a slow reader cannot make grow without bound."""

from __future__ import annotations

import time
import weakref
from typing import Any

import pmt

from .lifetime import readers
from .messages import symbol

#: The blocks that use only the latest SKIMMED of the messages that come at once.
SKIMMERS: weakref.WeakSet[Any] = weakref.WeakSet()
SKIMMED = 4


class Outbox:
    """An output port that watches its readers' queues, since GNU Radio puts no limit on them.

    While ``limit`` messages wait for a reader, ``has_room`` holds the stream back for up to
    ``patience_s``. If that is not enough it answers False, at once until the reader catches up.
    """

    def __init__(self, block: Any, name: str, *, limit: int, patience_s: float = 0.0) -> None:
        self._gateway, self._port = block.gateway, symbol(name)
        self._limit, self._patience_s = limit, patience_s
        self._gateway.message_port_register_out(self._port)
        self.connected = False
        #: Whether all its readers are SKIMMERS.
        self.skimmed = False

    def open(self) -> None:
        """Call when the flowgraph starts, which is when its connections are made."""
        subscribers = self._gateway.message_subscribers(self._port)
        pairs = (pmt.nth(n, subscribers) for n in range(pmt.length(subscribers)))
        self._named = [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]
        skimmers = {block.alias() for block in SKIMMERS}
        self.connected = bool(self._named)
        self.skimmed = self.connected and all(name in skimmers for name, _ in self._named)
        self._readers: list[tuple[Any, Any]] | None = None
        self._room = self._limit
        self._stalled = False

    def has_room(self) -> bool:
        if self._room > 0:
            return True
        deadline = time.monotonic() + (0.0 if self._stalled else self._patience_s)
        while (backlog := self._backlog()) >= self._limit and time.monotonic() < deadline:
            time.sleep(0.002)
        self._room = self._limit - backlog
        self._stalled = self._room <= 0
        return not self._stalled

    def publish(self, message: Any) -> None:
        self._room -= 1
        self._gateway.message_port_pub(self._port, message)

    def _backlog(self) -> int:
        if self._readers is None:
            blocks = readers()
            self._readers = [(blocks[name], port) for name, port in self._named if name in blocks]
        return max((reader.nmsgs(port) for reader, port in self._readers), default=0)
