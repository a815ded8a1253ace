"""A block that reads fixes from any number of others."""

from __future__ import annotations

from typing import Any

from .base import Block
from .messages import symbol


class FixReader(Block):
    """Gives each message of the port ``fixes`` to ``_on_fix``, until all its senders have ended."""

    def __init__(self, name: str) -> None:
        super().__init__(name, [], [])
        self._ended = 0
        self.message_port_register_in(symbol("fixes"))
        self.set_msg_handler(symbol("fixes"), self._on_fix)
        self.set_msg_handler(symbol("system"), self._on_system)

    def _on_fix(self, message: Any) -> None:
        raise NotImplementedError

    def _on_end(self, message: Any) -> None:
        self.system_handler(message)

    def _prepare(self) -> None:
        self._ended = 0

    def _on_system(self, message: Any) -> None:
        """Each sender tells of its end, and that word can overtake its last fixes."""
        while self.nmsgs(symbol("fixes")):
            self._on_fix(self.delete_head_nowait(symbol("fixes")))
        self._ended += 1
        if self._ended >= self.senders:
            self._on_end(message)
