"""A connection to a broker that mends itself, and never makes its user wait."""

from __future__ import annotations

import secrets
import ssl
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from ...errors import note, warn
from .address import PASSWORD_VARIABLE, Address

#: The messages that may wait for a broker that has stalled.
_BACKLOG = 2000
_KEEPALIVE_S, _PATIENCE_S = 15, 2.0
_SCHEME = "check that it runs on that port, and whether that is for mqtt:// or mqtts://"


def new_client() -> Any:
    """Of paho 2, or of Debian 12's paho 1.6. Their callbacks differ in the last arguments."""
    from paho.mqtt import client as paho

    version = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
    return paho.Client(*version, client_id=f"nearfield{secrets.token_hex(7)}")  # type: ignore


class Connection:
    """Messages are dropped while the broker is away, and ``problem`` says why.

    ``on_connect`` and ``on_message``, which gets paho's messages on ``topics``, run in its thread.
    ``will`` is a topic and what it retains once this connection has ended, in whatever way.
    """

    def __init__(
        self,
        address: Address,
        *,
        topics: Sequence[str] = (),
        on_message: Callable[[Any], object] = lambda _: None,
        on_connect: Callable[[], object] = lambda: None,
        will: tuple[str, str] | None = None,
    ) -> None:
        self.problem: str | None = None
        self._address, self._topics, self._will, self._greet = address, topics, will, on_connect
        self._answered, self._ended = threading.Event(), threading.Event()
        self._up = self._closed = False
        self._queued = self._written = 0
        client = new_client()
        if address.user:
            client.username_pw_set(address.user.decode(errors="replace"), address.password or None)
        if address.tls:
            client.tls_set_context(ssl.create_default_context())
        if will:
            client.will_set(*will, retain=True)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_publish = self._on_disconnect, self._on_publish
        client.on_message = lambda _, __, message: on_message(message)
        client.reconnect_delay_set(1, 4)
        client.connect_async(address.host.strip("[]"), address.port, _KEEPALIVE_S)
        self._client = client

    def start(self, *, wait: bool = True) -> None:
        """It may ``wait`` a moment for the broker's answer, so that no first message is lost."""
        self._client.loop_start()
        if wait and not self._answered.wait(_PATIENCE_S):
            self._fail("does not answer", "check its host and port")

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        if self._up and not self._closed and self._queued - self._written < _BACKLOG:
            self._queued += 1
            self._client.publish(topic, payload, retain=retain)

    def close(self) -> None:
        was_up, self._closed = self._up and not self._closed, True
        if was_up and self._will:
            self._client.publish(*self._will, retain=True)
        # paho's thread ends by itself. To join it would be to wait for a broker that is away.
        self._client.disconnect()
        if was_up:
            self._ended.wait(_PATIENCE_S)

    def _on_connect(self, client: Any, _: Any, __: Any, reason: Any, *___: Any) -> None:
        if self._closed:
            client.disconnect()
        elif reason != 0:
            from paho.mqtt.client import connack_string

            cause = connack_string(reason).lower().removeprefix("connection refused: ").rstrip(".")
            cure = f"check the user and the password, in the URL or in {PASSWORD_VARIABLE}"
            self._fail(f"refuses the connection ({cause})", cure)
        else:
            if self._topics:
                client.subscribe([(topic, 0) for topic in self._topics])
            if self.problem and not self._will:
                note(f"the broker {self._address} is connected", important=True)
            self._up, self._written, self.problem = True, self._queued, None
            self._greet()
            self._answered.set()

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error.
        if isinstance(error, ssl.SSLCertVerificationError):
            cure = "name its authority's certificate in SSL_CERT_FILE"
            self._fail(f"is not trusted ({error.verify_message})", cure)
        elif isinstance(error, ssl.SSLError):
            self._fail("does not speak TLS", _SCHEME)
        else:
            cause = getattr(error, "strerror", None) or "no answer"
            self._fail(f"cannot be reached ({cause.lower()})", "check that it runs at that address")

    def _on_disconnect(self, *_: Any) -> None:
        self._up = False
        if self._closed:
            self._ended.set()
        elif not self.problem:
            self._fail("has closed the connection", _SCHEME)

    def _on_publish(self, *_: Any) -> None:
        self._written += 1

    def _fail(self, cause: str, cure: str) -> None:
        before, self.problem = self.problem, f"the broker {self._address} {cause}: {cure}"
        # A connection with a will is one of several, and the first tells for all.
        if self.problem != before and not (self._will or self._closed):
            warn(f"{self.problem}; it is tried again meanwhile")
        self._answered.set()
