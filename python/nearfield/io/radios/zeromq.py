"""ZeroMQ sockets with bounded queues, and errors that name the address."""

from __future__ import annotations

from typing import Any

from ...errors import NearfieldError


def open_socket(kind: str, address: str, *, bind: bool, **options: int) -> Any:
    """A socket of ``kind``, such as "PULL", with its own context. ``close_socket`` ends both."""
    try:
        import zmq
    except ImportError:
        raise NearfieldError(
            "ZeroMQ needs pyzmq: install it (Debian: apt install python3-zmq)"
        ) from None
    socket = zmq.Context().socket(getattr(zmq, kind))
    try:
        for name, value in {"LINGER": 0, "IPV6": int("[" in address), **options}.items():
            socket.setsockopt(getattr(zmq, name), value)
        socket.bind(address) if bind else socket.connect(address)
    except (zmq.ZMQError, UnicodeError) as error:
        close_socket(socket)
        reason = zmq.strerror(error.errno) if isinstance(error, zmq.ZMQError) else "not text"
        form = "a free port such as tcp://127.0.0.1:5556" if bind else "one such as tcp://HOST:5555"
        raise NearfieldError(
            f"cannot use the ZeroMQ address {address!r} ({reason.lower()}): give {form}"
        ) from None
    return socket


def close_socket(socket: Any) -> None:
    socket.close()
    socket.context.term()
