"""Opens a Service and its Server together, from the settings that commands and the block share."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .service import File, Service
from .state import default_folder

if TYPE_CHECKING:
    from .server import Server


@contextlib.contextmanager
def opened(
    title: str,
    folder: str,
    *,
    web: object,
    state: File,
    history: File,
    keep: float | None,
    mqtt: str | None,
) -> Iterator[tuple[Service, Server | None]]:
    """With a page and no ``state``, that is kept in the default folder called ``folder``."""
    with contextlib.ExitStack() as stack:
        listener = server = None
        if web is not None:  # First, so that a port that is taken leaves no file behind.
            from .access import Listener
            from .server import Server

            listener, state = Listener(web), state or default_folder(folder)
            stack.enter_context(listener.socket)
        service = Service(title, state=state, history=history, keep_s=keep, mqtt=mqtt)
        stack.callback(service.close)
        if listener:
            server = stack.enter_context(contextlib.closing(Server(service, listener)))
            server.announce()
        yield service, server
