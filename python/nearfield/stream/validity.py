"""Whether a calibration still holds for a stream. This is the one place that decides it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..errors import NearfieldError, setting, warn
from ..model.array import Array


class Validity:
    """Follows a stream's tuning. Once ``stale``, a calibration stays so until it is renewed."""

    def __init__(self, calibration: Any) -> None:
        self._frequency_hz: float | None = None
        self.on_expiry: Callable[[], object] = lambda: None
        self.renew(calibration)

    def renew(self, calibration: Any) -> None:
        """Take a calibration that is for the present tuning, or None."""
        self.calibration, self.stale = calibration, False

    def expire(self, cause: str) -> None:
        if self.calibration is not None and not self.stale:
            warn(f"{cause}: the calibration is stale, and fixes are marked channel_fault")
            self.stale = True
            self.on_expiry()

    def retuned(self, frequency_hz: float) -> None:
        """Phases change at every retune, however small."""
        self.expire(f"retuned to {frequency_hz / 1e6:.9g} MHz")

    def tuned(self, frequency_hz: float | None) -> None:
        """What the stream says of its frequency. Its first word is no retune."""
        before, self._frequency_hz = self._frequency_hz, frequency_hz or self._frequency_hz
        if frequency_hz is not None and before not in (None, frequency_hz):
            self.retuned(frequency_hz)

    def check(self, array: Array, **stream: Any) -> None:
        """Expire it, unless it suits this array and the ``sample_rate_hz``."""
        if self.calibration is not None and not self.stale:
            try:
                self.calibration.for_array(array, **stream)
            except NearfieldError as error:
                self.expire(str(error).partition(":")[0])

    def relocked(self, changed: bool) -> None:
        """The radio's oscillators locked anew, which ``changed`` its phases or only may have."""
        if changed:
            self.expire("the radio's phases change at each start and retune")
        elif self.calibration is not None and not self.stale:
            warn(
                "the calibration is from before this start of the radio, whose phases may have "
                "changed: check a source at a known place, and if they are the same at every "
                f"start, say so with {setting('phases_repeat', True)}"
            )
