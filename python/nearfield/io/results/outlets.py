"""Where the text of live fixes goes. No reader can hold the radio back, or make memory grow."""

from __future__ import annotations

import os
import select
import stat
import threading
from collections import deque

from ...errors import warn
from ..radios import zeromq

#: How many fixes wait for a slow reader, before newer ones are dropped.
BACKLOG = 4096
# At the end, how long a reader may take no text before the rest is dropped.
_PATIENCE_S = 1.0


def _write_all(descriptor: int, content: bytes) -> None:
    while content:
        try:
            content = content[os.write(descriptor, content) :]
        except BlockingIOError:  # Whoever shares the terminal or pipe may have set it so.
            select.select([], [descriptor], [])


class FileOutlet:
    """A regular file, which gets each text at once and whole, or not at all."""

    dropped = 0

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name

    def send(self, text: str) -> None:
        size = os.fstat(self._descriptor).st_size
        try:
            _write_all(self._descriptor, text.encode())
        except OSError as error:
            os.ftruncate(self._descriptor, size)
            error.filename = self._name
            raise

    def close(self) -> None:
        os.close(self._descriptor)


class PipeOutlet:
    """A pipe or a terminal, written by a thread. ``dropped`` counts the texts that it never got."""

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        self._waiting: deque[bytes] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._error: OSError | None = None
        self.dropped = 0
        threading.Thread(target=self._work, daemon=True, name=name).start()

    def send(self, text: str) -> None:
        if self._error:
            raise self._error
        with self._changed:
            if len(self._waiting) < BACKLOG:
                self._waiting.append(text.encode())
                self._changed.notify_all()
                return
        if not self.dropped:
            warn(f"the reader of {self._name} has fallen behind: fixes are dropped meanwhile")
        self.dropped += 1

    def close(self) -> None:
        with self._changed:
            while self._waiting and not self._error and self._changed.wait(_PATIENCE_S):
                pass
            self.dropped += len(self._waiting)
            self._closed = True
            self._changed.notify_all()
        if self._error:
            raise self._error

    def _work(self) -> None:
        try:
            while batch := self._next_batch():
                _write_all(self._descriptor, b"".join(batch))
                with self._changed:
                    for _ in batch:
                        self._waiting.popleft()
                    self._changed.notify_all()
        except OSError as error:
            error.filename = self._name
            with self._changed:
                self._error = error
                self._changed.notify_all()
        finally:
            os.close(self._descriptor)

    def _next_batch(self) -> list[bytes]:
        """As many texts as a pipe takes in one piece, so that a reader gets no half line."""
        batch: list[bytes] = []
        size = 0
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            for content in () if self._closed else self._waiting:
                size += len(content)
                if batch and size > select.PIPE_BUF:
                    break
                batch.append(content)
        return batch


def outlet(descriptor: int, name: str) -> FileOutlet | PipeOutlet:
    """The outlet that suits an open file, which it takes over."""
    regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
    return (FileOutlet if regular else PipeOutlet)(descriptor, name)


class Publisher:
    """A ZeroMQ publisher. ``dropped`` counts texts with no subscriber, or one too far behind."""

    def __init__(self, address: str) -> None:
        # A PUB socket drops in silence. XPUB can refuse instead, and tells who subscribes.
        self._socket = zeromq.open_socket(
            "XPUB", address, bind=True, XPUB_NODROP=1, SNDHWM=BACKLOG, SNDTIMEO=0
        )
        self.address: str = self._socket.last_endpoint.decode()
        self._topics: set[bytes] = set()
        self.dropped = 0

    def send(self, text: str) -> None:
        import zmq

        while self._socket.poll(0):
            news = self._socket.recv()
            if news[:1] == b"\x01":
                self._topics.add(news[1:])
            elif news[:1] == b"\x00":
                self._topics.discard(news[1:])
        content = text.encode()
        try:
            self._socket.send(content)
        except zmq.Again:
            self.dropped += 1
        else:
            self.dropped += not content.startswith(tuple(self._topics))

    def close(self) -> None:
        self._socket.linger = round(1000 * _PATIENCE_S)
        zeromq.close_socket(self._socket)
