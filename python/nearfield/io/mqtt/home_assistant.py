"""A named transmitter as a device in Home Assistant, with a tracker and a sensor of its area."""

from __future__ import annotations

import json
import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ... import __version__
from ..history.text import local_time
from .address import Address, topic_level
from .connection import Connection

_DISCOVERY = "homeassistant"
_HOME, _AWAY = "home", "not_home"
#: These do not show that the transmitter is on the air.
_UNHEARD = ("weak", "predicted")
_ATTRIBUTES = ("x_m", "y_m", "z_m", "x_std_m", "y_std_m", "range_m", "range_std_m", "theta_deg")


class Presence:
    """Where one transmitter is, from its fixes. ``now`` is a monotonic time."""

    def __init__(self, away_s: float) -> None:
        self._away_s = away_s
        self._heard = self._placed = -math.inf
        self._votes = Counter[str | None]()
        self._places: dict[str | None, dict[str, Any]] = {}
        self._place: dict[str, Any] = {}
        self._seen = 0.0

    def add(self, fix: Mapping[str, Any], now: float) -> None:
        heard = [source for source in fix["sources"] if source["status"] not in _UNHEARD]
        if heard or fix.get("bearings"):
            self._heard, self._seen = now, fix["time"]
        # Of two sources on its channel, either may be the named one.
        if len(heard) == 1 and (source := heard[0])["status"] == "ok":
            area, self._placed = source.get("area"), now
            self._votes[area] += 1
            known = {key: source[key] for key in _ATTRIBUTES if source.get(key) is not None}
            self._places[area] = {"area": area, **{key: round(v, 3) for key, v in known.items()}}

    def state(self, now: float) -> tuple[str, dict[str, Any]]:
        """The state and its attributes. The area is that of most fixes since the last call."""
        if self._votes:
            self._place = self._places[self._votes.most_common(1)[0][0]]
            self._votes, self._places = Counter(), {}
        elif now > self._placed + self._away_s:
            self._place = {}
        home = bool(self._place) or now <= self._heard + self._away_s
        attributes = {"area": None, **self._place, "in_zones": ["zone.home"] * home}
        if self._seen:
            attributes["last_seen"] = local_time(self._seen)
        return self._place.get("area") or (_HOME if home else _AWAY), attributes


class Tracker:
    """Each has its own connection, since a connection has only one will.

    So a tracker is unavailable just when the process that follows its transmitter has ended,
    whichever others use the broker.
    """

    def __init__(self, address: Address, name: str) -> None:
        self._address, self._name = address, name
        self._topic = f"{address.prefix}/trackers/{topic_level(name)}"
        self._presence, self._lock = Presence(address.away_s), threading.Lock()
        self._sent: object = None
        self._connection = Connection(
            address,
            topics=[f"{_DISCOVERY}/status", f"{self._topic}/status"],
            on_message=self._on_message,
            on_connect=self._announce,
            will=(f"{self._topic}/status", "offline"),
        )
        self.close = self._connection.close

    def start(self) -> None:
        self._connection.start(wait=False)

    def add(self, fix: Mapping[str, Any]) -> None:
        with self._lock:
            self._presence.add(fix, time.monotonic())

    def update(self, *, always: bool = False) -> None:
        with self._lock:
            state, attributes = current = self._presence.state(time.monotonic())
            if always or current != self._sent:
                self._sent = current
                self._retain(f"{self._topic}/attributes", json.dumps(attributes))
                self._retain(f"{self._topic}/state", state)

    def _on_message(self, message: Any) -> None:
        """Home Assistant has started, or the will of an earlier connection has come late."""
        ours = message.topic == f"{self._topic}/status"
        if not message.retain and message.payload == (b"offline" if ours else b"online"):
            self._announce()

    def _announce(self) -> None:
        path = f"{topic_level(self._address.prefix)}/{topic_level(self._name)}"
        device = {"identifiers": [path], "name": self._name, "sw_version": __version__}
        shared = {
            "device": {**device, "manufacturer": "gr-nearfield"},
            "state_topic": f"{self._topic}/state",
            "availability_topic": f"{self._topic}/status",
        }
        # Home Assistant means to take only zones from a tracker, so a sensor has the area too.
        entities: dict[str, dict[str, Any]] = {
            "device_tracker": {"name": None, "json_attributes_topic": f"{self._topic}/attributes"},
            "sensor": {"name": "Area", "icon": "mdi:floor-plan"},
        }
        for kind, own in entities.items():
            config = {**own, "unique_id": f"{path}/{kind}", **shared}
            self._retain(f"{_DISCOVERY}/{kind}/{path}/config", json.dumps(config))
        self.update(always=True)
        self._retain(f"{self._topic}/status", "online")

    def _retain(self, topic: str, payload: str) -> None:
        self._connection.publish(topic, payload, retain=True)
