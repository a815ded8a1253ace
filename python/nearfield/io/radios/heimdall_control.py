"""Heimdall's control port, as hw_controller.py in krakenrf/heimdall_daq_fw serves it.

FREQ is safe only while the DAQ tracks, and only for another frequency. During a calibration it can
leave wrong phases under good sync flags, and with the present frequency it retunes the tuners
without a new calibration (delay_sync.py recalibrates only when the header's frequency changes).
"""

from __future__ import annotations

import math
import socket
import struct
import threading
import time

from ...errors import NearfieldError, real_number, warn
from ...model.units import parse_frequency
from .heimdall_header import Header
from .heimdall_link import STOCK_CLIENT, Link, read, reason

CONTROL_PORT = 5001
#: What the R820T tuner reaches.
LOWEST_HZ, HIGHEST_HZ = 24e6, 1766e6
#: Its steps, in tenths of a decibel. Heimdall ignores any other gain.
GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)

_MESSAGE_BYTES = 128
_SAME_TUNING = 1e-6
_RETRY_S = 0.5
# How long a command may take to be answered, and a retune to show in the frames.
_PATIENCE_S = 120.0
# A DAQ that tracks takes a command with each frame. If it leaves INIT unanswered for so many frames
# and so long, another client has the port, and ours only waits in its listening queue.
_UNANSWERED_FRAMES, _UNANSWERED_S = 4, 2.0
_TAKEN = f"another client holds it; {STOCK_CLIENT}"


def tuner_frequency(frequency: float | str) -> int:
    hertz = parse_frequency(frequency)
    if not LOWEST_HZ <= hertz <= HIGHEST_HZ:
        raise NearfieldError(
            f"a KrakenSDR cannot tune to {hertz / 1e6:.9g} MHz: give a frequency from "
            f"{LOWEST_HZ / 1e6:g} to {HIGHEST_HZ / 1e6:g} MHz"
        )
    return round(hertz)


def tuner_gain(gain_db: float) -> int:
    """The nearest of GAINS."""
    tenths = 10 * real_number("a KrakenSDR's gain in dB", gain_db, 0, 50)
    return min(GAINS, key=lambda step: abs(step - tenths))


def is_tuned(header: Header, frequency_hz: int | None) -> bool:
    wanted = header.frequency_hz if frequency_hz is None else frequency_hz
    return math.isclose(header.frequency_hz, wanted, rel_tol=_SAME_TUNING)


def _message(command: bytes, payload: bytes = b"") -> bytes:
    return (command + payload).ljust(_MESSAGE_BYTES, b"\0")


def _command(server: socket.socket, command: bytes, payload: bytes = b"") -> None:
    server.sendall(_message(command, payload))
    if not read(server, _MESSAGE_BYTES).startswith(b"FNSD"):
        raise ConnectionError(f"it did not confirm {command.decode()}")


class Tuner:
    """Sends settings from a thread, when the frames show that it is safe, until they are taken.

    Heimdall serves one client at a time, so the port is held only while there is something to say.
    """

    def __init__(self, host: str, port: int, channels: int) -> None:
        self._link, self._channels = Link(host, port, _message(b"EXIT")), channels
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, daemon=True, name="heimdall control")
        #: The settings that are still to be sent.
        self._frequency_hz: int | None = None
        self._gain: int | None = None
        #: A frequency that was sent and that no frame has shown yet, and when it was sent.
        self._awaited: tuple[int, float] | None = None
        self._header: Header | None = None
        #: While INIT is unanswered: when the usable frames since then have come.
        self._unanswered: list[float] | None = None
        #: Says so, for as long as another client holds the port.
        self.obstacle = ""

    def check(self) -> None:
        """Fail now if nothing listens. Call before the first setting, or not at all."""
        cure = "check that the DAQ runs, or leave the frequency and gain as it has them"
        self._link.connect_first("control", cure, _TAKEN).close()
        self._link.socket = None

    @property
    def retuning(self) -> bool:
        """Whether a frequency waits for news of the DAQ's state."""
        return self._frequency_hz is not None

    def request(self, frequency_hz: int | None, tenths_db: int | None) -> None:
        """Whichever of the two are given. It returns at once."""
        with self._changed:
            if frequency_hz is not None:
                self._frequency_hz = frequency_hz
            if tenths_db is not None:
                self._gain = tenths_db
            if self._thread.ident is None and (frequency_hz, tenths_db) != (None, None):
                self._thread.start()
            self._wake()

    def observe(self, header: Header | None, *, reconnected: bool = False) -> None:
        """The header of the DAQ's latest frame, or None while its present state is unknown."""
        with self._changed:
            self._header = header
            if reconnected:
                self._awaited = None
            if header is not None and header.usable and not self.obstacle:
                self._check_answered()
            if header is not None and self._awaited is not None:
                hertz, sent = self._awaited
                if is_tuned(header, hertz):
                    self._awaited = None
                elif time.monotonic() > sent + _PATIENCE_S:
                    warn(f"Heimdall stays at {header.frequency_hz / 1e6:.9g} MHz: asking again")
                    self._awaited, self._frequency_hz = None, self._frequency_hz or hertz
            self._wake()

    def stop(self) -> None:
        """Ask for nothing more."""
        self._link.closing.set()
        with self._changed:
            self._changed.notify()

    def close(self, deadline: float) -> bool:
        self.stop()
        if self._link.close(self._thread, 0.0 if self.obstacle else deadline) or self.obstacle:
            return True
        if self._unanswered:  # It sent frames meanwhile, so it is alive.
            warn(f"the frequency and the gain stayed as they were, since {self._silent}")
        return bool(self._unanswered)

    @property
    def _silent(self) -> str:
        return f"Heimdall's control port at {self._link.name} is silent: {_TAKEN}"

    def _check_answered(self) -> None:
        if (times := self._unanswered) is not None:
            times.append(time.monotonic())
            if len(times) >= _UNANSWERED_FRAMES and times[-1] - times[0] > _UNANSWERED_S:
                self.obstacle = self._silent

    def _wake(self) -> None:
        header = self._header
        if header is not None and self._awaited is None and is_tuned(header, self._frequency_hz):
            self._frequency_hz = None
        self._changed.notify()

    def _due(self) -> tuple[bytes, bytes] | None:
        """The command that may be sent now. A gain keeps its place behind a frequency."""
        tracking = self._header is not None and self._header.usable and self._awaited is None
        if self._frequency_hz is not None and tracking:
            return b"FREQ", struct.pack("<Q", self._frequency_hz)
        if self._frequency_hz is None and self._gain is not None:
            return b"GAIN", struct.pack("<I", self._gain) * self._channels
        return None

    def _work(self) -> None:
        link, failing = self._link, False
        while True:
            with self._changed:
                self._changed.wait_for(lambda: link.closing.is_set() or self._due())
            if link.closing.is_set():
                return
            try:
                self._unanswered = self._unanswered or []
                self._send_due(link.connect())
                failing = False
            except OSError as error:
                if not isinstance(error, TimeoutError):
                    self._unanswered = None
                if not (failing or link.closing.is_set()):
                    warn(
                        f"Heimdall at {link.name} did not accept the frequency and gain "
                        f"({reason(error)}): retrying"
                    )
                failing = True
            link.leave()
            link.closing.wait(_RETRY_S if failing else 0)

    def _send_due(self, server: socket.socket) -> None:
        server.settimeout(_PATIENCE_S)
        _command(server, b"INIT")
        with self._changed:
            self._unanswered, self.obstacle = None, ""
        while not self._link.closing.is_set():
            with self._changed:  # Asked anew, since each answer takes a frame.
                if (due := self._due()) is None:
                    return
                hertz, gain = self._frequency_hz, self._gain
                if hertz is None:
                    self._gain = None
                else:
                    self._frequency_hz, self._awaited = None, (hertz, time.monotonic())
            try:
                _command(server, *due)
            except OSError:
                with self._changed:  # Unless a newer one has come meanwhile.
                    self._frequency_hz, self._awaited = self._frequency_hz or hertz, None
                    self._gain = gain if self._gain is None else self._gain
                raise
