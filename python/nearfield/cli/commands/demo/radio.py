"""The simulated radio behind ``nearfield demo --web``, which can be tuned and can be overdriven."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....blocks.runtime.base import Block, Buffers
from ....blocks.runtime.messages import radio_tags, tag_outputs
from ....blocks.sources.pacing import Pacer
from ....calibration.impairments import Receivers
from ....calibration.standing import Place
from ....errors import real_number
from ....localize.fix import Fix
from ....model.array import Array
from ....model.simulation import Simulator, Source
from ....model.usual_places import in_view, usual_place
from . import busy

#: The rows of busy.waveforms that are sent, and their offsets from the first tuning.
_WAVEFORMS, OFFSETS_HZ = [1, 2, 0], np.array([-22e3, 102e3, -100e3])
_STANDING = (130, 0.9), (80, 1.0)
#: The usual gain, and the one at which the noise alone would be at full scale.
GAIN_DB, _FULL_SCALE_DB = 20.0, 65.0
_LAP_S = 40.0


class Radio(Block):
    """Hears a transmitter that is carried round, and two that stand. ``sources`` replace those.

    Its receivers have other phases at each tuning. At the first they are perfect, unless they are
    ``scrambled``. While ``standing`` has a place, the carried transmitter is there.
    """

    def __init__(
        self, array: Array, sources: Sequence[Source], snr_db: float, scrambled: bool, **scene: Any
    ) -> None:
        self._array, self._scene, self._scrambled = array, scene, scrambled
        places = [self._walked(0), *(usual_place(array, *each) for each in _STANDING)]
        self._carried = not sources
        self._sources = list(sources)[:3] or [Source(*place, snr_db=snr_db) for place in places]
        self._waveforms = busy.waveforms(scene["seed"])[_WAVEFORMS[: len(self._sources)]]
        self._pacer, self._sample, self._gain_db = Pacer(busy.RATE), 0, GAIN_DB
        self._tuned_hz: float | None = None
        self.standing: Place | None = None
        super().__init__("simulated_radio", [], [np.complex64] * array.elements)
        self.set_frequency(array.frequency_hz)

    def set_frequency(self, hertz: float) -> None:
        simulator = Simulator(self._array.retuned(hertz), self._sources, **self._scene)
        count, perfect = self._array.elements, hertz == self._array.frequency_hz
        drawn = Receivers.drawn(count, self._scene["seed"] + round(hertz))
        receivers = Receivers.ideal(count) if perfect and not self._scrambled else drawn
        self._tuning = hertz, simulator, receivers.gains.astype(np.complex64)[:, None]

    def set_gain_db(self, gain_db: float) -> None:
        self._gain_db = real_number("the simulated radio's gain in dB", gain_db, 0, 50)

    def truth(self, fix: Fix) -> list[dict[str, Any]]:
        """The transmitter that this fix is of, or all if it is of the whole band."""
        sources, offsets_hz = list(self._sources), OFFSETS_HZ[: len(self._sources)]
        if self._carried:
            theta_deg, range_m = self._carried_at(fix.sample + (fix.samples or 0) / 2)
            sources[0] = replace(sources[0], theta_deg=theta_deg, range_m=range_m)
        if fix.frequency_hz:
            sources = [
                sources[abs(self._array.frequency_hz + offsets_hz - fix.frequency_hz).argmin()]
            ]
        return [source.to_dict() for source in sources]

    def _carried_at(self, sample: float) -> tuple[float, float]:
        return place[:2] if (place := self.standing) else self._walked(sample / busy.RATE)

    def _walked(self, seconds: float) -> tuple[float, float]:
        """Round a circle, or to and fro before a line, and all the while nearer and farther."""
        lap, (low, high) = 2 * math.pi * seconds / _LAP_S, self._array.view_deg
        theta = (20 + math.degrees(lap) / 2) if high - low == 360 else 90 - 50 * math.cos(lap)
        return in_view(self._array, theta), usual_place(
            self._array, 0, 0.55 + 0.4 * math.sin(3 * lap)
        )[1]

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        count, (hertz, simulator, gains) = self._pacer.admit(len(outputs[0])), self._tuning
        if hertz != self._tuned_hz:
            self._tuned_hz = hertz
            tag_outputs(self, len(outputs), radio_tags(time.time(), busy.RATE, hertz))
        if self._carried:
            simulator.move(0, *self._carried_at(self._sample + count / 2))
        steps, shift_hz = self._sample + np.arange(count), self._array.frequency_hz - hertz
        signals = self._waveforms[:, steps % busy.LOOP]
        if shift_hz:
            heard = np.abs(OFFSETS_HZ[: len(signals), None] + shift_hz) < 0.48 * busy.RATE
            signals = signals * heard * np.exp(2j * np.pi * shift_hz / busy.RATE * steps)
        level = np.float32(10 ** ((self._gain_db - _FULL_SCALE_DB) / 20))
        samples = simulator.generate(count, signals=signals) * gains * level
        for output, row in zip(outputs, samples, strict=True):
            np.clip(row.view(np.float32), -1, 1, out=output[:count].view(np.float32))
        self._sample += count
        return count
