"""Fixes in, tracks out."""

from __future__ import annotations

from typing import Any

from ..errors import warn
from ..tracking.tracker import Tracker
from .runtime.base import Block
from .runtime.messages import as_fix, read_message, symbol, to_pmt
from .runtime.outbox import Outbox


class tracker(Block):
    """For each fix on the port ``fixes``, publishes the tracked fix on ``tracks``.

    ``settings`` are those of Tracker.
    """

    def __init__(self, **settings: Any) -> None:
        self._tracker = Tracker(**settings)
        super().__init__("tracker", [], [])
        self._tracks_port = Outbox(self, "tracks", limit=1024, patience_s=1.0)
        self._warned = False
        self.message_port_register_in(symbol("fixes"))
        self.set_msg_handler(symbol("fixes"), self._on_fix)
        self.set_msg_handler(symbol("system"), self._on_system)

    def _prepare(self) -> None:
        self._tracks_port.open()

    def _on_system(self, message: Any) -> None:
        """The word that the stream has ended can overtake the last fixes."""
        while self.nmsgs(symbol("fixes")):
            self._on_fix(self.delete_head_nowait(symbol("fixes")))
        self.system_handler(message)

    def _on_fix(self, message: Any) -> None:
        try:
            if not self.error and (fix := read_message(message, as_fix, "fixes")):
                self._publish(self._tracker.update(fix).to_dict())
        except Exception as error:
            self._fail(error)

    def _publish(self, tracked: dict[str, Any]) -> None:
        if self._tracks_port.has_room():
            self._tracks_port.publish(to_pmt(tracked))
        elif not self._warned:
            self._warned = True
            warn("a reader of the tracks port has stalled: tracks are left out until it catches up")
