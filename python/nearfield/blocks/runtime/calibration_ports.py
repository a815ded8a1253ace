"""The message ports of a block that takes a calibration out of its samples."""

from __future__ import annotations

from typing import Any

import pmt

from ...errors import warn
from .base import Block
from .messages import symbol

CALIBRATION_PORTS = ("load", "measure")


class CalibrationPorts(Block):
    """The port ``load`` calls ``set_calibration``, and the port ``measure`` calls ``measure``."""

    def _register_calibration_ports(self) -> None:
        for port in CALIBRATION_PORTS:
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), getattr(self, f"_on_{port}"))

    def _on_load(self, message: Any) -> None:
        name = pmt.cdr(message) if pmt.is_pair(message) else message
        if pmt.is_symbol(name) and pmt.symbol_to_string(name):
            self.set_calibration(pmt.symbol_to_string(name))
        else:
            warn("the port load takes the name of a calibration file, as a symbol")

    def _on_measure(self, message: Any) -> None:
        self.measure(None)
