"""Sends fixes to a broker, and keeps the named transmitters' trackers up to date."""

from __future__ import annotations

import json
import threading
from collections.abc import Mapping
from typing import Any

from ...errors import warn
from ..results.thinning import Thinning
from .address import Address
from .connection import Connection
from .home_assistant import Tracker

#: Home Assistant records every change, so a tracker changes no more often than this.
_UPDATE_S = 1.0
_MOST_TRACKERS = 64


class Broker:
    """``address`` is the URL without the user and the password."""

    def __init__(self, url: str) -> None:
        self._address = Address.of(url)
        self.address = str(self._address)
        self._thinning, self._trackers = Thinning(), dict[str, Tracker]()
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._connection = Connection(self._address)
        self._connection.start()
        self._thread = threading.Thread(target=self._work, daemon=True, name="trackers")
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why nothing is being sent, or None while all is well."""
        return self._connection.problem

    def send(self, fix: Mapping[str, Any]) -> None:
        """From any thread. It never waits for the broker."""
        try:
            with self._lock:
                if not self._closing.is_set():
                    self._send(fix)
        except (KeyError, TypeError, ValueError, OSError) as error:
            warn(f"a fix is not sent to the broker: {error}")

    def close(self) -> None:
        with self._lock:
            self._closing.set()
        self._thread.join()
        # Side by side, since each waits a moment for a broker that has stalled.
        owners: list[Any] = [self._connection, *self._trackers.values()]
        threads = [threading.Thread(target=each.close, daemon=True) for each in owners]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    def _send(self, fix: Mapping[str, Any]) -> None:
        # A station's fixes are for a fusion, which needs each burst, and which moves the trackers.
        if station := fix.get("station"):
            topic = self._address.station_topic(station)
        else:
            topic = f"{self._address.prefix}/{'positions' if 'bearings' in fix else 'fixes'}"
            if name := fix.get("name"):
                self._track(name, fix)
        if station or self._thinning.keeps(fix):
            self._connection.publish(topic, json.dumps(fix, allow_nan=False))

    def _track(self, name: str, fix: Mapping[str, Any]) -> None:
        if name in self._trackers:
            self._trackers[name].add(fix)
        elif len(self._trackers) < _MOST_TRACKERS:
            self._trackers[name] = tracker = Tracker(self._address, name)
            tracker.add(fix)
            tracker.start()
        else:
            warn(f"only the first {_MOST_TRACKERS} names have trackers: use fewer")

    def _work(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(_UPDATE_S)
            for tracker in list(self._trackers.values()):
                tracker.update()
