"""The receivers behind ``nearfield demo --gui --walk``, and the block that calibrates them."""

from __future__ import annotations

import itertools
from typing import Any

from gnuradio import blocks

from ....blocks.apply_calibration import apply_calibration
from ....calibration.impairments import Receivers
from ....model.array import Array


class Scrambled:
    """They stay in step, or no source would show on the map until the walk is over."""

    def __init__(self, array: Array, seed: int) -> None:
        self._gains = [blocks.multiply_const_cc(1) for _ in range(array.elements)]
        self._seeds = itertools.count(seed)
        self.correction = apply_calibration(array)
        self.scramble()

    def path(self, channel: int) -> list[Any]:
        return [self._gains[channel], (self.correction, channel)]

    def scramble(self) -> None:
        """As at a restart of the radio: new gains and phases, and a new walk."""
        drawn = Receivers.drawn(len(self._gains), next(self._seeds))
        for block, gain in zip(self._gains, drawn.gains.tolist(), strict=True):
            block.set_k(gain)
        self.correction.set_calibration(None)
        self.correction.walk()
