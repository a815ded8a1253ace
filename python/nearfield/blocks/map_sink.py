"""Messages in, a map on the screen."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import real_number, whole_number
from ..localize.fix import Fix, Spectrum, Track
from ..model.array import Array, check_array
from ..model.units import parse_range
from ..stream.walking import Progress, described
from ..view.history import History
from ..view.map_widget import MapWidget
from ..view.qt import QtCore, application
from .runtime.base import Block
from .runtime.messages import BAND, PROGRESS, TRUTH, as_band_row, as_fix, read_message, symbol
from .runtime.outbox import SKIMMED, SKIMMERS

#: Each of these may be the only fix of its signal for a while.
_SIGNALS = 128
#: By port, how many of the latest messages wait for the next redraw. The others are never read.
_KEPT = {
    TRUTH: SKIMMED,
    "fixes": _SIGNALS,
    "tracks": _SIGNALS,
    "spectrum": 1,
    PROGRESS: 1,
    BAND: 32,
}
#: Redraws space themselves out, so as to take at most this share of a core from the stream.
_DRAWING_SHARE = 0.25
_LONGEST_WAIT_S = 1.0
_BATCH_S = 0.01
_STALE_S = 2.0


class map_sink(Block):
    """Draws what arrives on the ports ``fixes``, ``tracks``, ``spectrum``, ``truth``,
    ``progress`` and ``band``.

    ``widget`` is the Qt widget. It is redrawn at most every ``interval_s``, with the last ``trail``
    fixes that it has shown. ``range_m`` is the search region, until a spectrum tells it.
    """

    def __init__(
        self,
        array: Array,
        *,
        range_m: str | Sequence[float | str] | None = None,
        trail: int = 150,
        interval_s: float = 0.05,
        title: str = "",
    ) -> None:
        check_array(array)
        region = array.region_m
        if range_m is not None:
            region = parse_range(range_m, array.wavelength_m, name="range_m")
        self._history = History(whole_number("trail", trail, 0, 5000) + 1)
        self._interval_s = real_number("interval_s", interval_s, 0.01, 60)
        application()
        super().__init__("map_sink", [], [])
        SKIMMERS.add(self)
        self._waiting: dict[str, deque[Any]] = {p: deque(maxlen=n) for p, n in _KEPT.items()}
        for port in _KEPT:
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), getattr(self, f"_on_{port}"))
        self.widget = MapWidget(array, region, self._history, str(title))
        self._last_fix = time.monotonic()
        self._last_cpu_s = time.thread_time()
        self._timer = QtCore.QTimer(self.widget, timeout=self._tick)
        self._timer.start(round(1000 * self._interval_s))

    def _on_fixes(self, message: Any) -> None:
        self._keep("fixes", message)

    def _on_tracks(self, message: Any) -> None:
        self._keep("tracks", message)

    def _on_spectrum(self, message: Any) -> None:
        self._keep("spectrum", message)

    def _on_truth(self, message: Any) -> None:
        self._keep(TRUTH, message)

    def _on_progress(self, message: Any) -> None:
        self._keep(PROGRESS, message)

    def _on_band(self, message: Any) -> None:
        self._keep(BAND, message)

    def _keep(self, port: str, message: Any) -> None:
        """Waits for more, since a call into Python for each message would slow a fast stream."""
        self._waiting[port].append(message)
        time.sleep(_BATCH_S)
        self._empty_queues()

    def _empty_queues(self) -> None:
        for port, waiting in self._waiting.items():
            take, name = self.gateway.delete_head_nowait, symbol(port)
            waiting.extend([take(name) for _ in range(self.nmsgs(name))])

    def _tick(self) -> None:
        """In Qt's thread, where an exception would abort the program."""
        try:
            self._read()
            if self.widget.isVisible():
                silent_s = time.monotonic() - self._last_fix
                self.widget.redraw(silent_s=silent_s if silent_s > _STALE_S else 0.0)
        except Exception as error:
            self._timer.stop()
            self._fail(error)
            return
        # From tick to tick, since Qt paints in between.
        before, self._last_cpu_s = self._last_cpu_s, time.thread_time()
        wait_s = min((self._last_cpu_s - before) / _DRAWING_SHARE, _LONGEST_WAIT_S)
        self._timer.setInterval(round(1000 * max(self._interval_s, wait_s)))

    def _read(self) -> None:
        if not self.is_running:
            # The first publisher to finish ends this block's thread, and the others go on.
            self._empty_queues()
        history = self._history
        history.truths.extend(self._values(TRUTH, _as_truth))
        for port in ("fixes", "tracks"):
            if not history.signals:
                self._skim(port)
            for fix in self._values(port, as_fix):
                if fix.frequency_hz is not None and (port == "fixes" or not history.fixes):
                    history.signals.append(fix)
                tracked = port == "tracks" or _holds_tracks(fix, history)
                (history.tracks if tracked else history.fixes).append(fix)
                self._last_fix = time.monotonic()
        for spectrum in self._values("spectrum", _as_spectrum):
            history.spectrum = spectrum
        for text in self._values(PROGRESS, lambda values: described(Progress(**values))):
            history.notice = text
        for row in self._values(BAND, as_band_row):
            if history.band and _tuning(row) != _tuning(history.band[-1]):
                history.band.clear()
            history.band.append(row)

    def _skim(self, port: str) -> None:
        """Of frames that each hold all the sources, the latest few are enough."""
        waiting = self._waiting[port]
        latest = read_message(waiting[-1], as_fix, port) if len(waiting) > SKIMMED else None
        while latest and latest.frequency_hz is None and len(waiting) > SKIMMED:
            waiting.popleft()

    def _values(self, port: str, convert: Any) -> Iterator[Any]:
        waiting = self._waiting[port]
        for _ in range(len(waiting)):
            if (value := read_message(waiting.popleft(), convert, port)) is not None:
                yield value


def _holds_tracks(fix: Fix, history: History) -> bool:
    """A tracker may be connected to the port of the fixes too."""
    if fix.sources:
        return isinstance(fix.sources[0], Track)
    return bool(history.tracks) and not history.fixes


def _as_truth(values: Any) -> dict[str, Any]:
    if "coupling" in values:
        raise TypeError("a fix is not the truth")
    keys = "theta_deg", "range_m", "x_m", "y_m"
    sources = [{key: float(source[key]) for key in keys} for source in values["sources"] or ()]
    return {"sample": int(values["sample"]), "sources": sources}


def _tuning(row: dict[str, Any]) -> tuple[Any, ...]:
    return row["frequency_hz"], row["sample_rate_hz"]


def _as_spectrum(values: Any) -> Spectrum:
    theta_deg, range_m = (np.asarray(values[key], float) for key in ("theta_deg", "range_m"))
    power_db = np.reshape(values["power_db"], (range_m.size, theta_deg.size))
    return Spectrum(
        theta_deg, range_m, np.nan_to_num(power_db), float(values.get("elevation_deg", 0))
    )
