"""Runs a command that serves the page, and talks to it as a script or a browser does."""

import contextlib
import http.client
import io
import json
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

from gnuradio import nearfield as nf
from gnuradio.nearfield.web import opening
from gnuradio.nearfield.web.controls.base import Controls
from gnuradio.nearfield.web.controls.room import RoomControls
from PIL import Image

from support.flowgraphs import TIMEOUT_S, until
from support.stations import AREA, THREE

PHONE = {"viewport": {"width": 390, "height": 780}, "has_touch": True, "is_mobile": True}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}


class Client:
    def __init__(self, link):
        self.link, self.port = link, urlsplit(link).port

    def raw(self, method, path, body=None, **headers):
        """The status, the content and the headers."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT_S)
        with contextlib.closing(connection):
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers

    def ask(self, method, path, *value):
        status, content, _ = self.raw(method, path, json.dumps(*value) if value else None)
        assert status == 200, content
        return json.loads(content)

    def refusal(self, method, path, value):
        body = value if isinstance(value, bytes) else json.dumps(value)
        status, content, _ = self.raw(method, path, body)
        assert 400 <= status < 500, (path, value, content)
        return json.loads(content)["error"]

    def status(self):
        return self.ask("GET", "/api/status")

    def fixes(self, query=""):
        return self.ask("GET", f"/api/fixes?{query}")

    def set(self, key, value):
        return self.ask("PUT", f"/api/settings/{key}", value)["settings"][key]

    def calibrate(self, action, **more):
        return self.ask("POST", "/api/calibration", {"action": action, **more})["calibration"]

    def await_status(self, condition):
        until(lambda: time.sleep(0.05) or condition(self.status()))

    def await_fix(self, condition):
        """The first from now on that has a source and meets the condition."""
        found, seen = [], self.fixes()

        def has_come():
            time.sleep(0.05)
            found.extend(f for f in self.fixes() if f not in seen and f["sources"] and condition(f))
            return found

        until(has_come)
        return found[0]

    def viewer(self):
        """A WebSocket's bare socket, which has stalled unless it is read."""
        own = socket.socket()
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        own.connect(("127.0.0.1", self.port))
        own.sendall(
            b"GET /api/live HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
            b"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        return own

    def check(self, name):
        return next((each for each in self.status()["checks"] if each["name"] == name), {})


@contextlib.contextmanager
def hosted(folder, controls=None, **settings):
    """A Client of a server in this process. Its ``service`` takes the fixes."""
    given = {"web": 0, "state": folder / "state", "history": None, "keep": None, "mqtt": None}
    with opening.opened("test", "test", **given | settings) as (service, server):
        service.attach(controls or Controls())
        client = Client(server.links["control"])
        client.service, client.links = service, server.links
        yield client


def room(stations=THREE, **settings):
    """The controls of a live Fusion, which they keep as ``fusion``."""
    fusion = nf.Fusion(stations, **{"area": AREA, "live": True, **settings})
    controls = RoomControls(fusion, threading.Lock())
    controls.fusion = fusion
    return controls


def position(x_m, y_m, *, status="ok", **more):
    """A fused fix of now, whose errors are 0.3 m along x and 0.1 m along y."""
    source = {"x_m": x_m, "y_m": y_m, "x_std_m": 0.3, "y_std_m": 0.1, "correlation": 0.0}
    source.update(status=status, stations=["door"], track_id=1, vx_m_s=0.0, vy_m_s=0.0)
    bearing = math.degrees(math.atan2(y_m - THREE[0].y_m, x_m - THREE[0].x_m)) % 360
    bearings = [{"station": "door", "bearing_deg": bearing}]
    return {"version": 1, "time": time.time(), "sources": [source], "bearings": bearings, **more}


def picture(kind="PNG", size=(400, 300)):
    content = io.BytesIO()
    Image.new("L", size, 200).save(content, kind)
    return content.getvalue()


@contextlib.contextmanager
def serving(folder, *arguments, port=0):
    """A Client of `nearfield ARGUMENTS --web`, which must end cleanly when it is asked to."""
    log = folder / "stderr.txt"
    command = [sys.executable, "-m", "gnuradio.nearfield", *map(str, arguments), f"--web={port}"]
    environment = os.environ | {"XDG_STATE_HOME": str(folder)}
    with log.open("w") as errors:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": errors}
        process = subprocess.Popen(command, cwd=folder, env=environment, **streams)
    try:
        until(lambda: "the page is at" in log.read_text() or process.poll() is not None)
        assert (link := re.search(r"the page is at (\S+)", log.read_text())), log.read_text()
        client = Client(link[1])
        client.process, client.log = process, log
        client.await_status(lambda status: "calibration" in status)
        yield client
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT_S) in (0, 130), log.read_text()
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * TIMEOUT_S)
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "the page's tests need Chromium on PATH"
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", offline]
        with contextlib.closing(
            playwright.chromium.launch(executable_path=path, args=flags)
        ) as own:
            yield own


@contextlib.contextmanager
def opened(browser, link, **settings):
    """A page that must raise nothing, break no policy and fetch nothing from elsewhere."""
    faults, origin = [], urlsplit(link).netloc
    with contextlib.closing(browser.new_context(locale="en-GB", **settings)) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * TIMEOUT_S)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda r: urlsplit(r.url).netloc == origin or faults.append(r.url))
        page.on("console", lambda m: re.search("Policy|Error: <", m.text) and faults.append(m.text))
        page.goto(link)
        try:
            yield page
        finally:
            assert faults == []
