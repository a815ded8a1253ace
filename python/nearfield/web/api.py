"""The routes: the page's files, the JSON API and doa.xml. docs/reference/api.md describes them."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aiohttp import web

from ..errors import NearfieldError, strictly, warn, whole_number
from ..io.history.text import csv_lines, parse_time
from . import doa
from .access import Access
from .controls.base import Unavailable
from .drawing import drawn
from .service import Service
from .signals import Signals
from .values import MOST_PLAN_BYTES
from .viewers import Viewers

MOST_JSON_BYTES = 1 << 18
_LATEST, _BATCH = 100, 200
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; object-src 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_YEAR_S = 365 * 86_400


class Api:
    """Changes are made one at a time in a thread of their own, and reading is done in another."""

    def __init__(self, service: Service, access: Access) -> None:
        self._service, self._access = service, access
        self._changing = ThreadPoolExecutor(1, "nearfield-control")
        self._reading = ThreadPoolExecutor(1, "nearfield-reading")
        self.viewers = Viewers(service, lambda: self._read(service.status))
        folder = Path(__file__).with_name("page")
        self._files = {p.name: p for p in folder.iterdir() if p.suffix in _TYPES}
        self.application = app = web.Application(middlewares=[self._guarded])
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [
                web.get("/api/status", self._status),
                web.get("/api/fixes", self._fixes),
                web.get("/api/fixes.csv", self._csv),
                web.get("/api/live", self._live),
                web.put("/api/settings/{key}", self._change),
                web.post("/api/calibration", self._calibrate),
                web.get("/api/plan", self._plan),
                web.put("/api/plan", self._put_plan),
                web.get("/doa.xml", self._doa),
                *(web.get(f"/{name}", self._file) for name in ["", *self._files]),
            ]
        )

    def close(self) -> None:
        for threads in self._changing, self._reading:
            threads.shutdown(cancel_futures=True)

    @web.middleware
    async def _guarded(self, request: web.Request, handler: Any) -> web.StreamResponse:
        headers = {}
        try:
            if self._access.role(request) == "view" and request.method not in ("GET", "HEAD"):
                raise web.HTTPForbidden(text="this link only views: use the one that controls")
            if request.match_info.http_exception:
                raise request.match_info.http_exception
            return await handler(request)  # type: ignore[no-any-return]
        except web.HTTPException as refusal:
            status, text = refusal.status, str(refusal.text)
            if refusal is request.match_info.http_exception:
                text = f"there is no {request.method} {request.path:.80}: see the manual's API"
            headers = {
                k: v for k, v in refusal.headers.items() if k in ("Allow", "WWW-Authenticate")
            }
        except NearfieldError as error:
            status, text = 404 if isinstance(error, Unavailable) else 400, str(error)[:1000]
        except ConnectionError:
            raise
        except Exception as error:
            status, text = 500, f"that failed: {getattr(error, 'strerror', None) or repr(error)}"
            warn(f"{request.method} {request.path:.80} from the page failed: {error!r}")
        if request.path == "/":
            return web.Response(status=status, text=f"{text}\n", headers=headers)
        return web.json_response({"error": text}, status=status, headers=headers)

    def _read(self, read: Callable[..., Any], *arguments: Any) -> asyncio.Future[Any]:
        return asyncio.get_running_loop().run_in_executor(self._reading, read, *arguments)

    async def _act(self, act: Callable[..., None], *arguments: Any) -> web.Response:
        def strict() -> None:
            with strictly():
                act(*arguments)

        await asyncio.get_running_loop().run_in_executor(self._changing, strict)
        self.viewers.changed.set()
        return web.json_response(await self._read(self._service.status))

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files[request.path[1:] or "index.html"]
        response = web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])
        if (token := request.query.get("token")) and self._access.needs_token:
            cookie: dict[str, Any] = {"max_age": _YEAR_S, "httponly": True, "samesite": "Lax"}
            response.set_cookie(self._access.cookie, token, **cookie)
        return response

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(await self._read(self._service.status))

    async def _live(self, request: web.Request) -> web.StreamResponse:
        return await self.viewers.serve(request, self._access.role(request))

    async def _change(self, request: web.Request) -> web.Response:
        key, value = request.match_info["key"], await _json(request)
        return await self._act(self._service.change, key, value)

    async def _calibrate(self, request: web.Request) -> web.Response:
        return await self._act(self._service.controls.calibrate, await _json(request))

    async def _plan(self, request: web.Request) -> web.Response:
        content, media_type = await self._read(self._service.controls.plan)
        return web.Response(body=content, content_type=media_type)

    async def _put_plan(self, request: web.Request) -> web.Response:
        content = await _body(request, MOST_PLAN_BYTES, "the plan")
        return await self._act(self._service.controls.put_plan, content)

    async def _doa(self, request: web.Request) -> web.Response:
        content = doa.document(self._service, *map(request.query.get, ("station", "name")))
        return web.Response(body=content, content_type="application/xml")

    async def _fixes(self, request: web.Request) -> web.StreamResponse:
        fixes = self._asked(request, _LATEST)
        if "drawn" in request.query:
            signals = Signals()
            fixes = (drawn(signals.marked(fix, fix["time"])) for fix in fixes)
        listed = (f"{',' * bool(k)}\n{json.dumps(fix)}" for k, fix in enumerate(fixes))
        return await self._stream(
            request, itertools.chain("[", listed, ["\n]\n"]), "application/json"
        )

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        saved = {"Content-Disposition": 'attachment; filename="fixes.csv"'}
        return await self._stream(request, csv_lines(self._asked(request, None)), "text/csv", saved)

    def _asked(self, request: web.Request, latest: int | None) -> Iterator[dict[str, Any]]:
        """Those between the times that are given. With neither, all or only the ``latest``."""
        query, feed = request.query, self._service.feed
        if strange := query.keys() - {"from", "to", "name", "limit", "drawn", "token"}:
            raise NearfieldError(
                f"{min(strange)!r:.40} is not understood: use from, to, name or limit"
            )
        start, end = (parse_time(query[key]) if key in query else None for key in ("from", "to"))
        if start is not None and end is not None and start > end:
            raise NearfieldError("from is later than to: swap them")
        limit: Any = query.get("limit")
        if limit is not None:
            with contextlib.suppress(ValueError):
                limit = int(limit)
            limit = whole_number("limit", limit, 1, 1e9)
        if latest and start is None and end is None:
            return iter(feed.latest(query.get("name"), limit or latest))
        return feed.between(start, end, query.get("name"), limit)

    async def _stream(
        self, request: web.Request, texts: Iterable[str], media_type: str, headers: Any = None
    ) -> web.StreamResponse:
        """A little at a time, as the client takes it, so that any length needs the same memory."""
        response, rest = web.StreamResponse(headers=headers), iter(texts)
        response.content_type, response.charset = media_type, "utf-8"

        def batch() -> bytes:
            return "".join(itertools.islice(rest, _BATCH)).encode()

        content = await self._read(batch)
        await response.prepare(request)
        with contextlib.suppress(ConnectionError):
            while content and request.method != "HEAD":
                await response.write(content)
                content = await self._read(batch)
        return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _body(request: web.Request, most: int, what: str) -> bytes:
    try:
        if (request.content_length or 0) <= most:
            return await request.clone(client_max_size=most + 1).read()
    except web.HTTPRequestEntityTooLarge:
        pass
    except web.RequestPayloadError:
        raise NearfieldError(f"{what} arrived broken: send it again") from None
    text = f"{what} is larger than {most / 1e6:.2g} MB: make it smaller"
    raise web.HTTPRequestEntityTooLarge(most, most + 1, text=text)


async def _json(request: web.Request) -> Any:
    content = await _body(request, MOST_JSON_BYTES, "the request")
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        raise NearfieldError("the request's body is not JSON: send a JSON value") from None
