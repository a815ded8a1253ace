"""Where the stations' fixes come from: files of JSON lines, ZeroMQ publishers and brokers."""

from __future__ import annotations

import contextlib
import heapq
import io
import itertools
import json
import math
import re
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import NearfieldError, setting
from ...fusing.fusion import Fusion
from ...fusing.position import FusedFix
from ...fusing.report import MOST_BYTES, OVERSIZED, parsed
from ...tracking.labels import checked_name
from ..mqtt.address import Address
from ..mqtt.connection import Connection
from ..radios import zeromq

#: A message over this size is not even received: its sender is cut off, and called again.
_CUT_OFF_BYTES = 4 * MOST_BYTES
#: Messages that wait for each station, and those that are read from it in one turn.
_BACKLOG, _BATCH = 1024, 256
#: How often to look for messages. Waking for each would cost more than fusing it.
POLL_S = 0.02
_REDIAL_S = 0.5
#: A file is no file of fixes if it has none in so many lines.
_TRIED_LINES = 100
#: A broker's URL, or a mistyped one, which must not be repeated in a message.
_BROKER = re.compile(r"\s*(mqtts?:|(?!ipc)\w+://.*@)", re.IGNORECASE)


class Input(NamedTuple):
    """A file or an address. Without a ``station``, its fixes must be marked with theirs.

    Only the ``broker`` holds a password, and does not show it.
    """

    station: str | None
    place: str
    broker: Address | None = None

    @classmethod
    def of(cls, text: str, fusion: Fusion) -> Input:
        """From NAME=PLACE, or a place alone."""
        names = [station.name for station in fusion.stations]
        for name in sorted(names, key=len, reverse=True):
            if text.startswith(f"{name}="):
                return cls._at(name, text[len(name) + 1 :])
        name, equals, _ = text.partition("=")
        if equals and not (_BROKER.match(text) or Path(text).exists()):
            if not names:  # They are still to be placed.
                return cls._at(checked_name("a station's name", name), text[len(name) + 1 :])
            raise NearfieldError(f"there is no station {name}: use one of {', '.join(names)}")
        return cls._at(None, text)

    @classmethod
    def _at(cls, station: str | None, place: str) -> Input:
        if not _BROKER.match(place):
            return cls(station, place)
        broker = Address.of(place)
        topic = broker.station_topic(station).removeprefix(broker.prefix)
        return cls(station, f"{broker}{topic}", broker)

    @property
    def is_live(self) -> bool:
        return "://" in self.place

    @property
    def path(self) -> Path:
        return Path(self.place).expanduser()


def fuse_files(inputs: Sequence[Input], fusion: Fusion) -> Generator[FusedFix, None, None]:
    """Reads them side by side, in order of time."""
    with contextlib.ExitStack() as stack:
        files = [_timed(each, stack.enter_context(each.path.open("rb"))) for each in inputs]
        for _, station, fix in heapq.merge(*files, key=lambda each: each[0]):
            yield from fusion.feed(fix, station=station)
    yield from fusion.flush()


def _timed(own: Input, file: io.BufferedReader) -> Iterator[tuple[float, str | None, Any]]:
    """Each line with its time: as a dict, or as it is if it is no fix."""
    latest, good, bad = -math.inf, 0, 0
    for line in _lines(file):
        fix: Any = line
        with contextlib.suppress(NearfieldError):
            fix = parsed(line)
        if isinstance(fix, dict) and "sources" in fix:
            good += 1
            if isinstance(seconds := fix.get("time", fix.get("sample")), int | float):
                latest = seconds
        elif (bad := bad + 1) >= _TRIED_LINES and not good:
            break
        yield latest, own.station, fix
    if bad and not good:
        raise NearfieldError(
            f"{own.place} holds no fixes as JSON lines: write it with {setting('json', True)}"
        )


def _lines(file: io.BufferedReader) -> Iterator[str]:
    """Of an oversized line, only enough is kept to show that it is."""
    encoding = json.detect_encoding(file.peek(4)[:4])
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        while line := text.readline(MOST_BYTES + 1):
            rest = line
            while rest and not rest.endswith("\n"):
                rest = text.readline(MOST_BYTES)
            if len(line) > MOST_BYTES or (line := line.lstrip("\ufeff").strip()):
                yield line


class Subscriber:
    """Listens to the publishers of ``live``. Any of them may start late, end and start again."""

    def __init__(self, inputs: Sequence[Input], fusion: Fusion) -> None:
        self._fusion, self._links = fusion, list[_Link | _BrokerLink]()
        try:
            for own in inputs:
                self._links.append(
                    _BrokerLink(own.station, own.broker) if own.broker else _Link(own)
                )
        except BaseException:
            self.close()
            raise

    def receive(self) -> list[FusedFix]:
        """Feeds the messages that have come, and returns the fused fixes that are ready."""
        fused = []
        # In turns, so that a backlog of our own does not make one station seem late.
        for turn in itertools.zip_longest(*(link.messages() for link in self._links)):
            for link, message in zip(self._links, turn, strict=True):
                if message is not None:
                    fused += self._fusion.feed(message, station=link.station)
        for link in self._links:
            if link.was_cut_off():
                self._fusion.skip(f"{OVERSIZED}, or not ZeroMQ's", station=link.station)
        return fused + self._fusion.poll()

    def close(self) -> None:
        while self._links:
            self._links.pop().close()


class _BrokerLink:
    """Only stations publish on these topics, so a fusion never reads its own positions."""

    def __init__(self, station: str | None, broker: Address) -> None:
        self.station, self._waiting = station, deque[bytes](maxlen=_BACKLOG)
        topics = [broker.station_topic(station)]
        self._connection = Connection(broker, topics=topics, on_message=self._keep)
        self._connection.start()

    def _keep(self, message: Any) -> None:
        if not message.retain:  # One that the broker kept may be of any age.
            self._waiting.append(message.payload[: MOST_BYTES + 1])

    def messages(self) -> list[bytes]:
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))]

    def was_cut_off(self) -> bool:
        return False

    def close(self) -> None:
        self._connection.close()


class _Link:
    def __init__(self, own: Input) -> None:
        self.station, self._address = own.station, own.place
        # The keep-alive notices a machine that lost its power, and so never closed its end.
        alive = {"TCP_KEEPALIVE": 1, "TCP_KEEPALIVE_IDLE": 2, "TCP_KEEPALIVE_INTVL": 1}
        self._socket = zeromq.open_socket(
            "SUB", own.place, bind=False, MAXMSGSIZE=_CUT_OFF_BYTES, RCVHWM=_BACKLOG, **alive
        )
        import zmq

        self._zmq, self._lost_at = zmq, math.inf
        self._socket.subscribe(b"")
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = self._socket.get_monitor_socket(events)

    def messages(self) -> Iterator[bytes]:
        with contextlib.suppress(self._zmq.Again):
            for _ in range(_BATCH):
                yield self._socket.recv(self._zmq.NOBLOCK)

    def was_cut_off(self) -> bool:
        """ZeroMQ calls a lost publisher again, but not one that broke its limit. This does."""
        from zmq.utils.monitor import recv_monitor_message

        while self._monitor.get(self._zmq.EVENTS) & self._zmq.POLLIN:
            lost = recv_monitor_message(self._monitor)["event"] == self._zmq.EVENT_DISCONNECTED
            self._lost_at = time.monotonic() if lost else math.inf
        if time.monotonic() < self._lost_at + _REDIAL_S:
            return False
        self._lost_at = math.inf
        with contextlib.suppress(self._zmq.ZMQError):
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
        return True

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        zeromq.close_socket(self._socket)
