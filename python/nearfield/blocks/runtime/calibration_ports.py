"""The message ports of a block that takes a calibration out of its samples."""

from __future__ import annotations

import os
from typing import Any

import pmt

from ...errors import warn
from ...stream import walking
from .base import Block
from .messages import PROGRESS, symbol, to_pmt

CALIBRATION_PORTS = ("load", "measure", "walk")

File = str | os.PathLike[str] | None


class CalibrationPorts(Block):
    """The port ``load`` calls ``set_calibration``, and the others the methods of their names.

    The output ``progress`` tells of a walk.
    """

    def _register_calibration_ports(self, walk: bool, walk_file: File, overwrite: bool) -> None:
        """With ``walk``, one starts at once. That and the port's are saved to ``walk_file``."""
        for port in CALIBRATION_PORTS:
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), getattr(self, f"_on_{port}"))
        self.message_port_register_out(symbol(PROGRESS))
        self._walk_file, self._overwrite, self.on_progress = walk_file, overwrite, walking.tell
        if walk:
            self._on_walk(None)

    def _on_walk(self, message: Any) -> None:
        self.walk(self._walk_file, overwrite=self._overwrite)

    def _publish_progress(self, progress: walking.Progress) -> None:
        self.on_progress(progress)
        known = {name: value for name, value in progress._asdict().items() if value == value}
        self.message_port_pub(symbol(PROGRESS), to_pmt(known))

    def _on_load(self, message: Any) -> None:
        name = pmt.cdr(message) if pmt.is_pair(message) else message
        if pmt.is_symbol(name) and pmt.symbol_to_string(name):
            self.set_calibration(pmt.symbol_to_string(name))
        else:
            warn("the port load takes the name of a calibration file, as a symbol")

    def _on_measure(self, message: Any) -> None:
        self.measure(None)
