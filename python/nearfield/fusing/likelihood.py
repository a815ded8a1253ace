"""How well each place in the room explains a bearing.

With δ the angle between a bearing and the one that a place would give, the likelihood is Student's
t with three degrees of freedom, over the density 1/2π of a bearing that says nothing:

    F = 2π t₃(δ/s) / s,    t₃(u) = 2 / (π √3 (1 + u²/3)²)

A range multiplies F by another t₃, in ln r. A station is wrong with a probability ε, and otherwise
each of its m bearings is of one of the n sources. For any one of those, its likelihood is

    L = 1 - (1 - ε) m / n + (1 - ε) Σ F / n
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .report import Bearing
from .station import Station

#: The scale s, over a fix's own error bar, which in a room is about twice too wide.
_SCALE = 0.5
#: The least s allows for the heading's error. An error bar that asks for more than the greatest
#: speaks of another lobe, which ε stands for, and not of a wider one.
_LEAST_DEG, _MOST_DEG = 1.5, 7.0
#: The least ε of a bearing that its station vouches for, and of any other.
OUTLIERS, _UNVOUCHED = 0.03, 0.3
#: A station whose ε has grown to this no longer counts toward a position that is ok.
DISTRUSTED = 0.5
#: The least relative error of a range.
_LEAST_SHARE = 0.02
#: How far a source may be from the height that is assumed.
_HEIGHT_STD_M = 0.3
_MOST_VIEWS = 256

#: A station, and a bearing's ``mirror_deg`` and ``conical``.
_Viewer = tuple[Station, float | None, bool]


def scale_rad(std_deg: float) -> float:
    return math.radians(math.hypot(min(_SCALE * std_deg, _MOST_DEG), _LEAST_DEG))


def chance_wrong(bearing: Bearing, learnt: float = 0.0) -> float:
    """ε, given that which has been ``learnt`` for its station."""
    return max(learnt, OUTLIERS if bearing.vouched else _UNVOUCHED)


@dataclass(eq=False)
class Cells:
    """Places x + jy, each with its ``prior`` probability and the ``size`` of its cell in metres.

    The sources are ``height_m`` above the floor. ``density`` gives the prior per square metre, at a
    distance from the room's centre.
    """

    places: np.ndarray
    prior: np.ndarray
    size: np.ndarray | float
    height_m: float
    density: Callable[[float], float]
    _views: dict[_Viewer, np.ndarray] = field(default_factory=dict)

    def likelihoods(
        self, bearings: Sequence[Bearing], stations: Mapping[str, Station]
    ) -> np.ndarray:
        """F, as (bearings, cells)."""
        viewers = [(stations[b.station], b.mirror_deg, b.conical) for b in bearings]
        if len(self._views) > _MOST_VIEWS:
            self._views.clear()
        views = [self._views.get(viewer) for viewer in viewers]
        if new := list({v for v, view in zip(viewers, views, strict=True) if view is None}):
            self._views.update(zip(new, self._seen(new), strict=True))
            views = [self._views[viewer] for viewer in viewers]
        # The rows give s² + δ²/3, with δ² = 2 - 2 cos δ, and s² alone.
        rows, gains = [], []
        for bearing in bearings:
            angle = math.radians(bearing.theta_deg - (bearing.mirror_deg or 0))
            sine = math.sin(angle) if bearing.mirror_deg is None else abs(math.sin(angle))
            square = scale_rad(bearing.std_deg) ** 2
            rows.append(
                [[-math.cos(angle) / 1.5, -sine / 1.5, 1, square + 2 / 3], [0, 0, 1, square]]
            )
            gains.append([4 / math.sqrt(3) / len(bearing.sides_deg)])
        both = np.empty((len(bearings), 2, self.places.size), np.float32)
        for mix, view, out in zip(np.array(rows, np.float32), views, both, strict=True):
            np.dot(mix, view[:4], out=out)  # type: ignore[index]
        result = np.sqrt(both[:, 1])
        result *= both[:, 1]
        result /= np.square(both[:, 0], out=both[:, 0])
        result *= np.array(gains, np.float32)
        for row, bearing, viewer in zip(result, bearings, viewers, strict=True):
            if bearing.has_range:
                row *= self._by_range(bearing, self._views[viewer])
        return np.asarray(result)

    def _by_range(self, bearing: Bearing, view: np.ndarray) -> np.ndarray:
        """Over the prior's own density in ln r, so that a range adds no weight to its bearing."""
        square = bearing.range_share**2 + _LEAST_SHARE**2 + view[2]
        errors = (view[4] - math.log(bearing.range_m)) ** 2 / square
        density = 2 / (math.pi * np.sqrt(3 * square) * (1 + errors / 3) ** 2)
        usual = min(2 * math.pi * bearing.range_m**2 * self.density(bearing.range_m) + 1e-6, 1)
        return np.asarray(OUTLIERS + density / usual)

    def _seen(self, viewers: Sequence[_Viewer]) -> np.ndarray:
        """(viewers, 5, cells): cos θ, sin θ, the variance that a cell adds to θ, 1 and ln r.

        θ counts from the mirror's axis, if there is one, and is folded to one side of it.
        """
        poses = [
            (
                station.place,
                station.direction(mirror_deg or 0).conjugate(),
                -1 if station.clockwise else 1,
                mirror_deg is not None,
                station.z_m - self.height_m if conical and station.z_m is not None else 0,
            )
            for station, mirror_deg, conical in viewers
        ]
        columns = np.array(poses).T[:, :, None]
        rays = ((self.places - columns[0]) * columns[1]).astype(np.complex64)
        hand, folded, drop = columns[2:].real.astype(np.float32)
        across = rays.imag**2 + drop**2
        squares = rays.real**2 + across + np.float32(1e-12)
        distances = np.sqrt(squares)
        view = np.ones((len(viewers), 5, self.places.size), np.float32)
        view[:, 0] = rays.real / distances
        view[:, 1] = np.where(folded, np.sqrt(across), hand * rays.imag) / distances
        blur = self.size**2 / 6
        if drop.any():  # cos θ = x / r, so r dθ = cot θ · z dz / r.
            blur = blur + (view[:, 0] * drop * _HEIGHT_STD_M) ** 2 / (across + 1e-12)
        view[:, 2] = np.minimum(blur / squares, 3)
        view[:, 4] = np.log(distances)
        return view

    def each_alone(self, bearings: Sequence[Bearing], station: Station) -> np.ndarray:
        """L, as (bearings, cells), for bearings that one station took at different times."""
        wrong = np.array([[chance_wrong(bearing)] for bearing in bearings], np.float32)
        return np.asarray(wrong + (1 - wrong) * self.likelihoods(bearings, {station.name: station}))
