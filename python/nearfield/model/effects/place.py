"""The source's place, in the coordinates of model/coordinates.py, and the wave straight from it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..coordinates import Coordinates
from ..jet import Values
from .block import Parameter, ParameterBlock, Point


class SearchRegion(NamedTuple):
    """Where sources are sought, in v = 1/r. Fits may go on to ``max_v``, and so be seen outside."""

    far: float
    near: float
    max_v: float
    #: The sources' z, if it is known.
    height: float | None = None


class Place(ParameterBlock):
    """It is uniform over all angles and up to ``max_v``. ``steps`` are the longest of a fit."""

    kind, stage = "place", 0
    penalty = misfit_penalty = 0.0

    def __init__(self, coordinates: Coordinates, region: SearchRegion, steps: np.ndarray) -> None:
        self.region = region
        std = np.append(coordinates.half_spans, region.max_v) / math.sqrt(3)
        bounds = coordinates.bounds(region.max_v)
        self.parameters = [
            Parameter("place", 0 * std, std, steps, *bounds, linear=False, flat=True)
        ]

    def apply(self, waves: Values, point: Point) -> Values:
        return point.model.waves(point.direction, point.v, point.points)
