"""How a source's place is written: (u, v) before a line, and (e, u, v) before any other array.

v = 1/r is in inverse wavelengths. u goes round the array, and e up from it. Each shape of array has
the angles in which its phases are smooth and its errors near Gaussian:

    shape    array                e                u
    Line     a line                                cos θ, from its axis
    Dome     flat and level       cos(elevation)   azimuth
    Disc     flat, but not level  the direction's cosines along its two axes, the level one last
    Sphere   any other            elevation        azimuth

A fit may go a little past the horizon of a flat array, so that its errors stay Gaussian there.
fit/height.py brings it back. kernels/simd/waves.h has the same directions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .jet import Values

#: How far past the horizon, and past the zenith, a fit may go.
_PAST_HORIZON, _PAST_ZENITH = 0.1, 0.3
#: The least square of a direction's part across a flat array that has a slope.
_GRAZING = 1e-8


class Coordinates(ABC):
    """The rows of ``axes`` are the array's own x, y and z."""

    #: The kernels' number for the shape.
    shape: int
    #: For each angle: the span that is searched, and the limits of a fit.
    spans: tuple[tuple[float, float], ...]
    limits: tuple[tuple[float, float], ...]
    #: Which are direction cosines, whose phases are in proportion to the frequency.
    cosines: tuple[bool, ...]
    #: Whether u goes round, and the e of a level direction.
    periodic = False
    level = 0.0

    def __init__(self, axes: np.ndarray | None = None) -> None:
        self.axes = np.eye(3) if axes is None else axes
        #: The numbers in a place.
        self.size = len(self.spans) + 1
        self.half_spans = np.ptp(self.spans, axis=1) / 2

    def direction(self, angles: Values) -> Values:
        """The unit vector d (..., 3), from (..., A) angles."""
        return self.direction_of(*(angles[..., k : k + 1] for k in range(self.size - 1)))

    def direction_of(self, *angles: Values) -> Values:
        """The same from each angle as (..., 1)."""
        x, y, z = self._own(*angles)
        return x * self.axes[0] + y * self.axes[1] + z * self.axes[2]

    def angles(self, direction: np.ndarray) -> np.ndarray:
        """(..., A), from (..., 3). A direction and its mirror image have the same."""
        return np.stack(self._angles(*np.moveaxis(direction @ self.axes.T, -1, 0)), -1)

    def bounds(self, max_v: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.transpose([*self.limits, (0.0, max_v)])
        return low, high

    def receding(self, place: np.ndarray) -> np.ndarray:
        """-∂place/∂log r, for a source that moves off at a right angle to the array."""
        return place if self.size == 2 else place * [*self.cosines, True]

    def per_radian(self, place: np.ndarray, least: float) -> np.ndarray:
        """(..., A): how far each angle moves as the source turns, and at least ``least``."""
        sines = np.sqrt(np.maximum(1 - place[..., :-1] ** 2, least**2))
        return np.where(self.cosines, sines, 1)

    def degrees(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ and the elevation of (..., P) places."""
        return bearing(self.direction(place[..., :-1]))

    def difference(self, place: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The shorter way round."""
        step = np.asarray(place - other)
        if self.periodic:
            step[..., -2] = (step[..., -2] + np.pi) % (2 * np.pi) - np.pi
        return step

    def folded(self, place: np.ndarray) -> np.ndarray:
        """The same places, with those that are past the zenith written from its other side."""
        return place

    @abstractmethod
    def _own(self, *angles: Values) -> tuple[Values, Values, Values]:
        """d in the array's own axes."""

    @abstractmethod
    def _angles(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]: ...


def _across(square: Values) -> Values:
    """sqrt(1 - square), which is 0 and has no slope from the horizon on."""
    return np.sqrt(np.maximum(1 - square, _GRAZING)) * (1 - square > _GRAZING)


class Line(Coordinates):
    """The source is taken to be toward the array's own +y."""

    shape, cosines = 0, (True,)
    spans = limits = ((-1.0, 1.0),)

    def _own(self, *angles: Values) -> tuple[Values, Values, Values]:
        (u,) = angles
        return u, _across(u * u), 0.0

    def _angles(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        return [x]

    def degrees(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cosine = np.minimum(np.maximum(place[..., 0], -1), 1)
        return np.degrees(np.arccos(cosine)), np.zeros(place.shape[:-1])


class Dome(Coordinates):
    """The source is taken to be toward the array's own +z."""

    shape, cosines, periodic, level = 1, (True, False), True, 1.0
    spans = (0.0, 1.0), (-np.pi, np.pi)
    limits = (-_PAST_ZENITH, 1 + _PAST_HORIZON), (-np.inf, np.inf)

    def _own(self, *angles: Values) -> tuple[Values, Values, Values]:
        e, u = angles
        return e * np.cos(u), e * np.sin(u), _across(e * e)

    def _angles(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        return [np.hypot(x, y), np.arctan2(y, x)]

    def folded(self, place: np.ndarray) -> np.ndarray:
        return np.where(place[..., :1] < 0, place * [-1, 1, 1] + [0, np.pi, 0], place)


class Disc(Coordinates):
    """The array lies in its own xz plane, and the source is taken to be toward its +y."""

    shape, cosines = 2, (True, True)
    spans = limits = (-1.0, 1.0), (-1.0, 1.0)

    def _own(self, *angles: Values) -> tuple[Values, Values, Values]:
        e, u = angles
        return u, _across(e * e + u * u), e

    def _angles(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        return [z, x]


class Sphere(Coordinates):
    shape, cosines, periodic = 3, (False, False), True
    spans = (-np.pi / 2, np.pi / 2), (-np.pi, np.pi)
    limits = (-np.pi / 2 - _PAST_ZENITH, np.pi / 2 + _PAST_ZENITH), (-np.inf, np.inf)

    def _own(self, *angles: Values) -> tuple[Values, Values, Values]:
        e, u = angles
        return np.cos(e) * np.cos(u), np.cos(e) * np.sin(u), np.sin(e)

    def _angles(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        return [np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]

    def folded(self, place: np.ndarray) -> np.ndarray:
        e = place[..., :1]
        over = place * [-1, 1, 1] + np.pi * (np.sign(e) * [1, 0, 0] + [0, 1, 0])
        return np.where(np.abs(e) > np.pi / 2, over, place)


def toward(theta_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """The unit vectors (..., 3) at these azimuths and elevations."""
    theta, elevation = np.broadcast_arrays(np.radians(theta_deg), np.radians(elevation_deg))
    out = np.cos(elevation)
    return np.stack([out * np.cos(theta), out * np.sin(theta), np.sin(elevation)], -1)


def bearing(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The azimuth, from 0 to 360, and the elevation of (..., 3) vectors, in degrees."""
    x, y, z = np.moveaxis(direction, -1, 0)
    return wrapped(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrapped(degrees: Any) -> Any:
    """From 0 to under 360. Twice, since rounding takes the least negative angles to 360."""
    return degrees % 360 % 360


def turn_deg(theta_deg: Any, from_deg: Any) -> Any:
    """The difference of two angles, the shorter way round."""
    step = theta_deg - from_deg
    return step - 360 * np.round(step / 360)
