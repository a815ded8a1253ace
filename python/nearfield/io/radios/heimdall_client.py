"""Heimdall's data port, as iq_server.c in krakenrf/heimdall_daq_fw serves it: a frame a request."""

from __future__ import annotations

import queue
import socket
import threading
import time
from typing import NamedTuple

import numpy as np

from ...errors import NearfieldError, setting, warn
from .heimdall_control import Tuner
from .heimdall_header import HEADER_BYTES, Header, parse_header
from .heimdall_link import Link, read, reason, receive

DATA_PORT = 5000
#: How much longer than a frame lasts ``close`` waits for it: 40 MiB take 3.4 s at 100 Mbit/s.
LEAVING_S = 5.0

# While nobody asks, Heimdall keeps this many frames, of any age, and drops the newer ones.
_HELD_FRAMES = 2
_RETRY_S = (0.1, 2.0)
_LONGEST_SILENCE_S = 300.0
# Bad frames, with never a good one, after which the server is taken not to be Heimdall.
_STRANGE_STARTS = 3


class Received(NamedTuple):
    """``samples`` is (channels, length). ``connection`` counts up at each reconnection."""

    header: Header
    samples: np.ndarray
    connection: int


class OtherChannels(NearfieldError):
    """The DAQ has ``count`` channels, and another number was expected."""

    def __init__(self, text: str, count: int) -> None:
        super().__init__(text)
        self.count = count


class FrameClient:
    """Connects at once, and from the first ``next`` on fetches frames and reconnects by itself.

    The frames that Heimdall held from before a connection are left out. ``tuner`` is shown the
    DAQ's state. A server that is silent for ``timeout_s`` longer than its frames last is taken to
    have stalled.
    """

    def __init__(self, host: str, port: int, channels: int, timeout_s: float, tuner: Tuner) -> None:
        self._link = Link(host, port, b"q")
        self._link.connect_first(
            "data",
            "set out_data_iface_type = eth in the DAQ's daq_chain_config.ini, stop the stock "
            "client with kraken_doa_stop.sh, and start the DAQ alone with daq_start_sm.sh",
            "check the address",
        )
        self.name = self._link.name
        self._channels, self._timeout_s, self._tuner = channels, timeout_s, tuner
        self._patience_s, self._frame_s = timeout_s, 0.0
        self._frames: queue.Queue[Received | BaseException] = queue.Queue(1)
        self._thread = threading.Thread(target=self._work, daemon=True, name="heimdall frames")
        self._connection = self._strange = 0
        self._heard = self._proven = self._lost = False
        self._retry_s = _RETRY_S[0]

    @property
    def answering(self) -> bool:
        """Whether the DAQ has begun to send, if only its old frames, and has never been lost."""
        return self._heard and not self._connection

    def next(self, wait_s: float) -> Received | None:
        """The next frame of any type, or None if none comes in time."""
        if self._thread.ident is None:
            self._thread.start()
        try:
            item = self._frames.get(timeout=wait_s)
        except queue.Empty:
            return None
        if isinstance(item, BaseException):
            raise item
        return item

    def close(self) -> None:
        """Leave both ports, once the frame and the command that were asked for are answered."""
        if self._link.closing.is_set():
            return
        limit_s = self._frame_s + LEAVING_S
        deadline = time.monotonic() + limit_s
        self._tuner.stop()
        answered = [self._link.close(self._thread, deadline), self._tuner.close(deadline)]
        if self._proven and not all(answered):
            warn(
                f"Heimdall at {self.name} did not answer within {limit_s:.2g} s, so the connection "
                "was closed anyway: restart the DAQ if it refuses the next run"
            )

    def _work(self) -> None:
        try:
            while not self._link.closing.is_set():
                try:
                    self._stream(self._link.socket or self._link.connect())
                except OSError as error:
                    self._recover(error)
        except BaseException as error:
            self._link.leave()
            self._hand_over(error)
        self._link.leave()

    def _stream(self, source: socket.socket) -> None:
        count, first_fresh = 0, _HELD_FRAMES
        while not self._link.closing.is_set():
            source.settimeout(self._patience_s)
            source.sendall(b"IQDownload" if count else b"streaming")
            header = self._header(read(source, HEADER_BYTES))
            self._heard = True
            self._tuner.observe(header if count >= first_fresh else None)
            samples = np.empty((header.channels, header.length), "<c8")
            receive(source, samples.reshape(-1).view(np.uint8).data)
            self._proven, self._lost, self._retry_s = True, False, _RETRY_S[0]
            if header.usable and header.sample_rate_hz:
                self._frame_s = min(header.length / header.sample_rate_hz, _LONGEST_SILENCE_S)
                self._patience_s = self._timeout_s + self._frame_s
            count += 1
            if count > _HELD_FRAMES and self._hand_over(
                Received(header, samples, self._connection)
            ):
                first_fresh = count + _HELD_FRAMES

    def _header(self, content: bytes) -> Header:
        try:
            header = parse_header(content)
        except NearfieldError as error:
            self._strange += 1
            if not self._proven and self._strange >= _STRANGE_STARTS:
                raise NearfieldError(
                    f"{self.name} does not send Heimdall's frames ({error}): "
                    f"give the DAQ's data port, usually {DATA_PORT}"
                ) from None
            raise ConnectionError(str(error)) from None
        if header.length and header.channels != self._channels:
            raise OtherChannels(
                f"Heimdall at {self.name} has {header.channels} channels, not {self._channels}: "
                f"set {setting('elements')} to {header.channels}",
                header.channels,
            )
        return header

    def _recover(self, error: OSError) -> None:
        self._link.leave()
        self._tuner.observe(None, reconnected=True)
        if self._link.closing.is_set():
            return
        if isinstance(error, TimeoutError):  # The frames may just be longer than we know.
            self._patience_s = max(self._timeout_s, min(2 * self._patience_s, _LONGEST_SILENCE_S))
        if not self._lost:
            self._connection += 1
            hint = ", but it serves one client at a time" if isinstance(error, TimeoutError) else ""
            warn(f"lost Heimdall at {self.name} ({reason(error)}): reconnecting{hint}")
        self._lost = True
        self._link.closing.wait(self._retry_s)
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _hand_over(self, item: Received | BaseException) -> bool:
        """Whether the reader kept us waiting, so that Heimdall now holds old frames again.

        A retune needs news of the DAQ, so a frame that would delay one is dropped.
        """
        waited = False
        while not self._link.closing.is_set():
            urgent = self._tuner.retuning and isinstance(item, Received)
            try:
                self._frames.put(item, block=not urgent, timeout=0.1)
                break
            except queue.Full:
                if urgent:
                    break
                waited = True
                self._tuner.observe(None)
        return waited
