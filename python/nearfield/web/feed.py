"""Takes the fixes and the band as they come, and holds the latest for any number of readers."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from ..io.history.store import History
from ..io.mqtt.publisher import Broker
from ..io.results.thinning import Thinning
from ..model.units import FIRST_UNIX_TIME
from .drawing import area_of
from .signals import Signals

#: Five minutes of two transmitters, and ten seconds of the band.
_RECENT_FIXES, _RECENT_ROWS = 6000, 200
#: A clock that steps back by more has been started again.
_RESTART_S = 5.0


class Ring:
    """The latest items, which are numbered so that a reader can ask for those that it lacks."""

    def __init__(self, size: int) -> None:
        self._items: deque[Any] = deque(maxlen=size)
        self._lock, self.count = threading.Lock(), 0

    def add(self, item: Any) -> None:
        with self._lock:
            self._items.append(item)
            self.count += 1

    def since(self, count: int) -> tuple[list[Any], int]:
        """Those that came after the first ``count``, and the count to ask with next."""
        with self._lock:
            return [*itertools.islice(reversed(self._items), self.count - count)][::-1], self.count

    @property
    def latest(self) -> Any:
        return self._items[-1] if self.count else None


class Feed:
    """Gives each fix a Unix time and each source its area, and passes it on. It never waits."""

    def __init__(self, history: History | None, broker: Broker | None) -> None:
        self.history, self.broker = history, broker
        self.fixes, self.rows, self.signals = Ring(_RECENT_FIXES), Ring(_RECENT_ROWS), Signals()
        self._thinning = Thinning()
        #: For a clock that counts from some start: when that was, and its latest reading.
        self._epoch, self._counted_s = 0.0, math.inf

    def add(self, fix: dict[str, Any], areas: list[dict[str, Any]]) -> None:
        now = time.time()
        if (seconds := fix.get("time")) is None:
            fix = fix | {"time": now}
        elif seconds < FIRST_UNIX_TIME:
            if seconds < self._counted_s - _RESTART_S:
                self._epoch = now - seconds
            fix, self._counted_s = fix | {"time": self._epoch + seconds}, seconds
        if areas:
            fix = fix | {"sources": [_with_area(source, areas) for source in fix["sources"]]}
        if self.history:
            self.history.add(fix)
        if self.broker:
            self.broker.send(fix)
        if self._thinning.keeps(fix):
            self.fixes.add(self.signals.marked(fix, now))

    def latest(self, name: str | None, limit: int) -> list[dict[str, Any]]:
        """Since this start, the oldest first."""
        return list(self._recent(name))[-limit:]

    def between(
        self, start: float | None, end: float | None, name: str | None, limit: int | None
    ) -> Iterator[dict[str, Any]]:
        """From the history, or else from the recent fixes."""
        if self.history:
            return self.history.between(start, end, name=name, limit=limit)
        fixes = sorted(self._recent(name), key=lambda fix: fix["time"])
        inside = (
            f for f in fixes if (start or 0) <= f["time"] and (end is None or f["time"] <= end)
        )
        return itertools.islice(inside, limit)

    def span(self) -> tuple[float, float] | None:
        """The first and the last time that ``between`` has."""
        if self.history:
            return self.history.span()
        fixes, _ = self.fixes.since(0)
        return (fixes[0]["time"], fixes[-1]["time"]) if fixes else None

    def _recent(self, name: str | None) -> Iterator[dict[str, Any]]:
        for fix in self.fixes.since(0)[0]:
            if name in (None, fix.get("name")):
                yield {key: fix[key] for key in fix if key not in ("signal", "received")}


def _with_area(source: dict[str, Any], areas: list[dict[str, Any]]) -> dict[str, Any]:
    name = None if source.get("x_m") is None else area_of(source["x_m"], source["y_m"], areas)
    return source | {"area": name} if name else source
