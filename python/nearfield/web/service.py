"""All that lies behind the page, and the history and the broker, which also work without it."""

from __future__ import annotations

import contextlib
import os
import re
import time
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import WARNING_LISTENERS, strictly
from ..io.history.store import DEFAULT_KEEP_S, History
from ..io.mqtt.publisher import Broker
from . import words
from .checks import Check, Recent, sentence
from .controls.array_checks import channel_checks
from .controls.base import Controls, Starting
from .feed import Feed
from .state import State, locked

_WARNINGS = 12
#: How long a signal that has gone stays in the list, unless it has a name.
_LISTED_S = 120.0

File = str | os.PathLike[str] | None


class Service:
    """Any one thread may ``publish``, and any other may read or use the ``controls``.

    ``title`` heads the page. ``state`` is the folder that keeps what is set in it.
    """

    def __init__(
        self,
        title: str,
        *,
        state: File = None,
        history: File = None,
        keep_s: float | None = None,
        mqtt: str | None = None,
    ) -> None:
        self.title = title
        self.controls: Controls = Starting()
        self._recent, self._warnings = Recent(), dict[str, Any]()
        with contextlib.ExitStack() as stack:
            WARNING_LISTENERS.append(self._on_warning)
            stack.callback(WARNING_LISTENERS.remove, self._on_warning)
            folder = stack.enter_context(locked(Path(state).expanduser())) if state else None
            self.state = State(folder)
            broker = stack.enter_context(contextlib.closing(Broker(mqtt))) if mqtt else None
            store = History(Path(history), keep_s=keep_s or DEFAULT_KEEP_S) if history else None
            stack.callback(store.close if store else lambda: None)
            self.feed = Feed(store, broker)
            self.close = stack.pop_all().close

    def attach(self, controls: Controls) -> None:
        """Before the stream starts. What was set in the page is put to use again."""
        with strictly():
            controls.restore(self.state)
        controls.show_band(self.feed.rows.add)
        self.controls = controls

    def publish(self, fix: dict[str, Any]) -> None:
        self.feed.add(fix, self.controls.settings["areas"])

    def change(self, key: str, value: Any) -> None:
        """A signal whose name is taken away is forgotten until it is heard again."""
        before = {each["name"] for each in self.controls.settings.get("names", [])}
        self.controls.change(key, value)
        gone = before - {each["name"] for each in self.controls.settings.get("names", [])}
        if gone:
            signals = self.feed.signals
            signals.heard = [each for each in signals.heard if each.latest.get("name") not in gone]

    def status(self) -> dict[str, Any]:
        """All that the page shows, apart from the fixes and the band."""
        controls, feed, now = self.controls, self.feed, time.time()
        latest = feed.fixes.latest or {}
        kind = controls.kind or ("room" if "bearings" in latest else "array")
        signals = [
            each.to_dict()
            for each in feed.signals.heard
            if each.latest.get("frequency_hz")
            and (each.latest.get("name") or each.latest["received"] > now - _LISTED_S)
        ]
        return {
            "version": __version__,
            "time": now,
            "title": self.title,
            "kind": kind,
            "settings": controls.settings,
            "locked": controls.locked,
            **controls.status(),
            "signals": sorted(signals, key=lambda each: each["frequency_hz"]),
            "checks": [check._asdict() for check in self._checks()],
            "warnings": list(self._warnings.values())[::-1],
            "history": {"stored": bool(feed.history), "span": feed.span()},
            "statuses": words.statuses(fused=kind == "room"),
        }

    def _checks(self) -> list[Check]:
        feed, row = self.feed, self.feed.rows.latest
        checks = self.controls.checks(row) or channel_checks(row)
        seconds, used_s = self._recent.growth(time.process_time())
        cores, count = used_s / max(seconds, 1), os.cpu_count() or 1
        value = f"{cores:.2f} of {count} cores"
        checks.append(Check("Computer", "Load", "ok", value, meter=min(cores / count, 1)))
        for name, outlet in ("History", feed.history), ("MQTT broker", feed.broker):
            if outlet:
                problem = sentence(outlet.problem or "")
                level, value = ("warning", "Not working") if problem else ("ok", "Working")
                checks.append(Check("Computer", name, level, value, problem))
        return checks

    def _on_warning(self, text: str) -> None:
        """It takes the place of one that differs only in its numbers."""
        kind = re.sub(r"[0-9][0-9.]+", "", text)
        others = [each for each in self._warnings.items() if each[0] != kind]
        told = {"time": time.time(), "text": sentence(text)[:1000]}
        self._warnings = dict([*others[1 - _WARNINGS :], (kind, told)])
