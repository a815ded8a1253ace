"""Real-time pace for a source that no hardware clocks."""

from __future__ import annotations

import time

from ...errors import real_number

_STEP_S = 0.02
_MOST_LAG_S = 0.25


class Pacer:
    """Lets samples through at ``sample_rate_hz``, in short steps.

    A Throttle block downstream would do as well for the rate, but it leaves the buffers before it
    full, so that a change to the source shows only seconds later.
    """

    def __init__(self, sample_rate_hz: float | None) -> None:
        self._rate = real_number("sample_rate_hz, which throttle needs,", sample_rate_hz, 1)
        self._due: float | None = None

    def admit(self, count: int) -> int:
        """Wait until the next sample is due, and return how many of ``count`` may go now."""
        now = time.monotonic()
        self._due = now if self._due is None else max(self._due, now - _MOST_LAG_S)
        time.sleep(max(0.0, self._due - now))
        count = min(count, max(1, int(self._rate * _STEP_S)))
        self._due += count / self._rate
        return count
