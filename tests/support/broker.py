"""Debian's mosquitto on 127.0.0.1, and a client that notes all that passes through it."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import threading

import pytest
from gnuradio.nearfield.io.mqtt.connection import new_client
from paho.mqtt import client as paho

from .flowgraphs import TIMEOUT_S, until
from .radios import HOST, closed_port

USER = "pi"


class Mosquitto:
    """It keeps nothing across a restart. With ``tls``, its own ``certificate`` signs for it."""

    def __init__(self, folder, *, password=None, tls=False):
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self._program:
            pytest.skip("mosquitto is not installed")
        with closed_port() as holder:
            self.port = holder.getsockname()[1]
        self.password, self.process, self._listeners = password, None, []
        self.url = f"mqtt{'s' * tls}://{HOST}:{self.port}"
        self.certificate = folder / "broker.crt" if tls else None
        lines = [f"user {getpass.getuser()}", f"listener {self.port} {HOST}"]
        lines.append(f"allow_anonymous {str(not password).lower()}")
        if password:
            _run("mosquitto_passwd", "-b", "-c", folder / "passwords", USER, password)
            lines.append(f"password_file {folder / 'passwords'}")
        if tls:
            key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout".split()
            name = "-subj", "/CN=broker", "-addext", f"subjectAltName=IP:{HOST}"
            _run("openssl", "req", "-x509", *key, folder / "key", *name, "-out", self.certificate)
            lines += f"certfile {self.certificate}", f"keyfile {folder / 'key'}"
        self._settings = folder / "mosquitto.conf"
        self._settings.write_text("\n".join(lines) + "\n")

    def start(self):
        command = [self._program, "-c", self._settings]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

        def listens():
            assert self.process.poll() is None, "mosquitto did not start"
            with contextlib.suppress(OSError), socket.create_connection((HOST, self.port)):
                return True

        until(listens)
        return self

    def stop(self):
        while self._listeners:
            self._listeners.pop().client.disconnect()
        self.process.kill()
        self.process.wait()

    def listen(self):
        """A Listener that has subscribed, and lasts until the broker stops."""
        self._listeners.append(Listener(self))
        return self._listeners[-1]

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Listener:
    def __init__(self, broker):
        self.messages, subscribed = [], threading.Event()
        self.client = client = new_client()
        if broker.password:
            client.username_pw_set(USER, broker.password)
        if broker.certificate:
            client.tls_set(broker.certificate)
        client.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload.decode()))
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect(HOST, broker.port)
        client.subscribe("#")
        client.loop_start()
        assert subscribed.wait(TIMEOUT_S)

    def texts(self, pattern):
        return [text for topic, text in self.messages[:] if paho.topic_matches_sub(pattern, topic)]

    def values(self, pattern):
        return list(map(json.loads, self.texts(pattern)))

    def await_last(self, pattern, text):
        until(lambda: self.texts(pattern)[-1:] == [text])


def _run(*command):
    subprocess.run(command, check=True, capture_output=True)
