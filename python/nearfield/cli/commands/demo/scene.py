"""The scene behind ``nearfield demo --gui``: what the window asks for, passed on to the blocks."""

from __future__ import annotations

import cmath
import math
from typing import Any

from ....localize.fix import Fix
from ....localize.localizer import Localizer
from ....model.coordinates import wrapped
from ....model.coupling import coupling_model
from ...flags import options

FRAMES_PER_S = 30
_LAP_FRAMES = 16 * FRAMES_PER_S
_MODELS = ("dipole", "banded:3", "none")


class DemoScene:
    """The window sets ``places`` (x + jy), ``snr_db`` and ``walking``; ``on_fix`` applies them."""

    def __init__(
        self,
        source: Any,
        sink: Any,
        settings: dict[str, Any],
        *,
        true_coupling: str,
        assumed_coupling: str,
        snapshots: int,
        walking: bool,
        frames_per_s: float,
    ) -> None:
        self._pace, self._sample = max(FRAMES_PER_S / frames_per_s, 1), -snapshots
        self._source, self._sink = source, sink
        array, sources = sink.localizer.array, source.sources
        self.places = [cmath.rect(s.range_m, math.radians(s.theta_deg)) for s in sources]
        self.snr_db, self.walking = sources[0].snr_db, walking
        self.true_couplings = list(dict.fromkeys([true_coupling, *_MODELS]))
        self.assumed_couplings = list(dict.fromkeys([assumed_coupling, "auto", *_MODELS]))
        self._array, self._settings, self._snapshots = array, settings, snapshots
        self._excess_db = [s.snr_db - self.snr_db for s in sources]
        self._applied = list(self.places), self.snr_db
        self._lap = 0.0

    def set_true_coupling(self, name: str) -> None:
        coupling = options.parse_coupling(name, self._array)
        coupling_model(coupling, self._array)  # A running block would only warn of a wrong one.
        self._source.set_coupling(coupling)

    def set_assumed_coupling(self, name: str) -> None:
        settings = {**self._settings, "coupling": options.parse_coupling(name, self._array)}
        Localizer(self._array, **settings)
        self._sink.set_localizer(**settings)

    def drag(self, index: int, place: complex) -> None:
        """The source stays in front of the array, and off its elements."""
        self.walking = False
        (low, high), size = self._array.view_deg, self._array.aperture_m
        if high - low < 360:
            turn = cmath.rect(1, math.radians(low))
            place = complex((place / turn).real, max((place / turn).imag, size / 50)) * turn
        if not self._array.is_line:
            place = cmath.rect(max(abs(place), 0.75 * size), cmath.phase(place))
        self.places[index] = place

    def on_fix(self, fix: Fix) -> None:
        """Changes wait for a frame's start: a source that jumps within a frame looks like two."""
        if fix.frequency_hz is not None and fix.sample < self._sample + self._snapshots:
            return  # Another signal of the same time.
        self._sample = fix.sample
        if self.walking:
            self.places[0] = self._step()
        wanted = places, snr_db = list(self.places), self.snr_db
        if wanted == self._applied:
            return
        self._applied = wanted
        frames = max(1, (self._source.nitems_written(0) - fix.sample) // self._snapshots)
        for index, place in enumerate(places):
            self._source.move(
                index,
                wrapped(math.degrees(cmath.phase(place))),
                abs(place),
                snr_db=min(max(snr_db + self._excess_db[index], -150), 150),
                sample=fix.sample + (frames + 1) * self._snapshots,
            )

    def _step(self) -> complex:
        """Along a figure of eight across broadside, or round the array, well inside the region."""
        near, far = self._sink.localizer.range_m
        self._lap += 2 * math.pi / _LAP_FRAMES * self._pace
        way = 0.5 + 0.2 * math.sin(2 * self._lap)
        low, high = self._array.view_deg
        sway = -40 - math.degrees(self._lap) if high - low == 360 else -40 * math.cos(self._lap)
        theta = math.radians(low + 90 + sway)
        return cmath.rect(near * (far / near) ** way, theta)
