"""Further paths, each the wave from another place times a complex size ρ.

An echo comes from any direction u, and from no nearer than the source: its v is t times the
source's, with t ≤ 1. Off a line, its e is t times as far from level as the source's, like a wall's.
"""

from __future__ import annotations

import numpy as np

from ..jet import Values
from .block import PENALTY, Parameter, ParameterBlock, Path, Point
from .place import Place

#: The RMS of ρ.
ECHO_STD = 0.3


class Echoes(ParameterBlock):
    kind, stage = "echoes", 1

    def __init__(self, place: Place, count: int) -> None:
        self.paths, zeros = count, np.zeros(count)
        self.penalty = self.misfit_penalty = PENALTY * count
        _, std, step, low, high = place.table[:5, -2]
        self.parameters = [
            Parameter.complex("echo", zeros, ECHO_STD, learnt=True),
            Parameter("echo_u", zeros, std, step, low, high, linear=False, flat=True),
            Parameter("echo_t", zeros + 0.5, 0.3, 0.3, 0, 1, linear=False),
        ]

    def apply(self, waves: Values, point: Point) -> Values:
        for k in range(self.paths):
            *angles, v = self._place(point, k)
            direction = point.array.coordinates.direction_of(*angles)
            wave = point.model.waves(direction, v, point.points)
            waves = waves + point["echo"][..., k : k + 1] * wave
        return waves

    def traced(self, point: Point) -> list[Path]:
        sizes = np.abs(point["echo"]).tolist()
        return [
            Path("echo", np.hstack(self._place(point, k)), size) for k, size in enumerate(sizes)
        ]

    def _place(self, point: Point, k: int) -> list[Values]:
        place, level = point["place"], point.array.coordinates.level
        u, t = (point[name][..., k : k + 1] for name in ("echo_u", "echo_t"))
        angles = [u] if point.array.is_line else [level + t * (place[..., :1] - level), u]
        return [*angles, t * place[..., -1:]]
