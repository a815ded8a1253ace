"""The receivers: channel m is multiplied by exp(g_m + j φ_m)."""

from __future__ import annotations

import math

import numpy as np

from ..jet import Values
from .block import Parameter, ParameterBlock, Point

#: Receivers within ±1.5 dB, and phases as a splitter and unequal cables leave them, in radians.
GAIN_STD, PHASE_STD = 0.1, 0.15


class Gains(ParameterBlock):
    kind, stage = "gains", 4

    def __init__(self, channels: int, std: float = GAIN_STD) -> None:
        self.parameters = [Parameter("gains", np.zeros(channels), std, shared=True)]
        self.degrees = 0, channels - 1

    def apply(self, waves: Values, point: Point) -> Values:
        return waves * np.exp(point["gains"])


class Phases(ParameterBlock):
    """By default they are small, by as much as is learnt. An infinite ``std`` allows any."""

    kind, stage = "phases", 5
    misfit_penalty = 0.0

    def __init__(self, channels: int, std: float | None = None) -> None:
        own = Parameter("phases", np.zeros(channels), std or PHASE_STD, shared=True, learnt=not std)
        self.parameters = [
            own._replace(std=math.pi, step=std, flat=True) if std == math.inf else own
        ]
        self.degrees = 0, channels - 1

    def apply(self, waves: Values, point: Point) -> Values:
        return waves * np.exp(1j * point["phases"])
