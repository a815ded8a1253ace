"""The web server, which has a thread of its own."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import threading
from concurrent.futures import Future

from aiohttp import web

from ..errors import note, warn
from .access import Access, Listener
from .api import Api
from .service import Service

#: aiohttp would print a traceback for each request that is not HTTP. It has answered those.
_LOG = logging.Logger("nearfield.http")
_LOG.addHandler(logging.NullHandler())


class Server:
    """Serves the page of ``service`` until it is closed.

    ``links`` has the page's address for the role "control", and with tokens for "view" too.
    """

    def __init__(self, service: Service, listener: Listener) -> None:
        own = Access(listener, service.state.tokens)
        self.links, self._stop = own.links(), Future[None]()
        serving = self._serve(Api(service, own), listener.socket)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True, name="web")
        self._thread.start()

    def announce(self) -> None:
        note(f"the page is at {self.links['control']}", important=True)
        if "view" in self.links:
            note(f"this link only views it: {self.links['view']}", important=True)

    def close(self) -> None:
        if not self._stop.done():
            self._stop.set_result(None)
        self._thread.join()

    async def _serve(self, api: Api, listener: socket.socket) -> None:
        runner = web.AppRunner(api.application, access_log=None, logger=_LOG, shutdown_timeout=0.2)
        with listener, contextlib.closing(api):
            await runner.setup()
            await web.SockSite(runner, listener).start()
            sending = asyncio.create_task(_keep_sending(api))
            await asyncio.wrap_future(self._stop)
            sending.cancel()
            assert runner.server
            for connection in runner.server.connections:
                if connection.transport:
                    connection.transport.abort()
            await runner.cleanup()


async def _keep_sending(api: Api) -> None:
    """A page that froze in silence would be worse than one that is told of the error."""
    while True:
        try:
            await api.viewers.run()
        except ExceptionGroup as errors:
            warn(f"the page has missed an update: {errors.exceptions[0]!r}")
