"""The lines of the page's Health screen."""

from __future__ import annotations

import time
from collections import deque
from typing import NamedTuple

import numpy as np

_WINDOW_S = 10.0


class Check(NamedTuple):
    """``level`` is "ok", "note", "warning" or "fault". ``text`` says what to do about it.

    ``meter`` is the value as a share of its scale, and ``screen`` is where the cure lies.
    """

    group: str
    name: str
    level: str
    value: str
    text: str = ""
    meter: float | None = None
    screen: str | None = None


class Recent:
    """By how much some counters have grown in about the last ten seconds."""

    def __init__(self) -> None:
        self._seen: deque[np.ndarray] = deque()

    def growth(self, *counters: float) -> list[float]:
        """The seconds that have passed, and then each counter's growth in them."""
        self._seen.append(now := np.array([time.monotonic(), *counters]))
        while len(self._seen) > 2 and self._seen[1][0] < now[0] - _WINDOW_S:
            self._seen.popleft()
        return list((now - self._seen[0]).tolist())


def sentence(text: str) -> str:
    """One of the library's messages, as the page shows it."""
    return text and f"{text[0].upper()}{text[1:]}{'.' * (text[-1] != '.')}"


def ago(seconds: float) -> str:
    for size, unit in (86_400, "days"), (3600, "h"), (60, "min"):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit} ago"
    return f"{seconds:.0f} s ago" if seconds >= 1.5 else "just now"
