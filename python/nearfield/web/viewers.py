"""Sends the fixes, the band and the status to the open pages, over WebSockets.

Each message is made once for all of them. A viewer that does not keep up loses the oldest that
wait for it, so it holds back no one and nothing grows.
"""

from __future__ import annotations

import asyncio
import base64
import contextlib
import json
import socket
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
from aiohttp import web

from .drawing import drawn
from .service import Service
from .signals import overlap

MOST_VIEWERS = 32
_TICK_S, _STATUS_S, _HEARTBEAT_S = 0.05, 0.5, 20.0
#: What may wait for a viewer: messages here, and bytes in its socket.
_BACKLOG, _SOCKET_BYTES = 20, 1 << 16
#: The most fixes in a message, and how far back a new viewer's trails reach.
_MOST_FIXES, _TRAIL_S = 600, 20.0
#: A row of the band is a byte for each bin: 0 for this level, and then in these steps.
_LOWEST_DB, _STEP_DB = -140.0, 0.75


class Viewers:
    """``status`` gives the service's, without holding the event loop up."""

    def __init__(self, service: Service, status: Callable[[], Awaitable[dict[str, Any]]]) -> None:
        self._service, self._status = service, status
        self._waiting: dict[web.WebSocketResponse, tuple[deque[str], asyncio.Event]] = {}
        self._fixes = self._rows = 0
        #: Set this to have the status sent at once.
        self.changed = asyncio.Event()

    async def serve(self, request: web.Request, role: str) -> web.WebSocketResponse:
        viewer = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=1024)
        if not viewer.can_prepare(request):
            raise web.HTTPBadRequest(text="this address is a WebSocket: try /api/status")
        if len(self._waiting) >= MOST_VIEWERS:
            raise web.HTTPTooManyRequests(text="there are too many viewers: close some pages")
        if not (transport := request.transport):
            raise ConnectionResetError
        own = transport.get_extra_info("socket")
        own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        status = await self._status()
        await viewer.prepare(request)
        self._send_news()
        self._waiting[viewer] = waiting = deque[str](maxlen=_BACKLOG), asyncio.Event()
        sending = asyncio.create_task(_pass_on(viewer, self._first(role, status), *waiting))
        try:
            async for _ in viewer:  # It only listens, but reading notices its end.
                pass
        finally:
            del self._waiting[viewer]
            sending.cancel()
            if transport.get_write_buffer_size():
                transport.abort()
        return viewer

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_statuses())
            while True:
                await asyncio.sleep(_TICK_S)
                self._send_news()

    async def _send_statuses(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.changed.wait(), _STATUS_S)
            self.changed.clear()
            if self._waiting:
                self._send(_message(status=await self._status()))

    def _send_news(self) -> None:
        feed = self._service.feed
        fixes, self._fixes = feed.fixes.since(self._fixes)
        rows, self._rows = feed.rows.since(self._rows)
        if self._waiting and (fixes or rows):
            self._send(_message(fixes=self._shown(fixes), band=list(map(_packed, rows))))

    def _send(self, message: str) -> None:
        for waiting, ready in self._waiting.values():
            waiting.append(message)
            ready.set()

    def _first(self, role: str, status: dict[str, Any]) -> str:
        """With the recent past, and before it the last fix of each signal that has been silent."""
        feed, since = self._service.feed, time.time() - _TRAIL_S
        recent = [fix for fix in feed.fixes.since(0)[0] if fix["received"] >= since]
        earlier = [each.latest for each in feed.signals.heard if each.latest["received"] < since]
        fixes = self._shown(earlier) + self._shown(recent)
        rows = list(map(_packed, feed.rows.since(0)[0]))
        return _message(role=role, status=status, fixes=fixes, band=rows)

    def _shown(self, fixes: list[dict[str, Any]]) -> list[dict[str, Any]]:
        if follow := self._service.controls.settings.get("follow"):
            fixes = [fix for fix in fixes if overlap(follow, fix)]
        return list(map(drawn, fixes[-_MOST_FIXES:]))


async def _pass_on(
    viewer: web.WebSocketResponse, first: str, waiting: deque[str], ready: asyncio.Event
) -> None:
    with contextlib.suppress(ConnectionError):
        await viewer.send_str(first)
        while await ready.wait():
            ready.clear()
            while waiting:
                await viewer.send_str(waiting.popleft())


def _message(**parts: Any) -> str:
    return json.dumps({"now": time.time(), **parts}, separators=(",", ":"), allow_nan=False)


def _packed(row: dict[str, Any]) -> dict[str, Any]:
    levels = np.clip(np.rint((row["power_db"] - _LOWEST_DB) / _STEP_DB), 0, 255).astype(np.uint8)
    told = {key: row[key] for key in ("frequency_hz", "sample_rate_hz")}
    power = base64.b64encode(levels.tobytes()).decode()
    return told | {"power": power, "lowest_db": _LOWEST_DB, "step_db": _STEP_DB}
