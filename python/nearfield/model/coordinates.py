"""How a source's place is written: its angles, and last v = 1/r in inverse wavelengths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Coordinates:
    """``direction`` takes (..., A) angles to the unit vector d (..., 3) and its slopes (..., A, 3).

    Each angle runs from -``half_spans`` to +``half_spans``, or goes round if it is ``periodic``.
    ``cosines`` says that they are direction cosines.
    """

    direction: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    half_spans: tuple[float, ...]
    periodic: tuple[bool, ...]
    cosines: bool = False

    @property
    def size(self) -> int:
        """The numbers in a place."""
        return len(self.half_spans) + 1

    def bounds(self, max_v: float) -> tuple[np.ndarray, np.ndarray]:
        limits = np.where(self.periodic, np.inf, self.half_spans)
        return np.append(-limits, 0.0), np.append(limits, max_v)

    def receding(self, place: np.ndarray) -> np.ndarray:
        """-∂place/∂log r, for a source that moves off at a right angle to the array."""
        return place if self.cosines else place * (np.arange(len(place)) == len(place) - 1)

    def difference(self, place: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The shorter way round."""
        step = place - other
        if not any(self.periodic):
            return np.asarray(step)
        return np.where([*self.periodic, False], (step + np.pi) % (2 * np.pi) - np.pi, step)


def _on_half_plane(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    u = angles[..., 0]
    sine, zero = np.sqrt(np.maximum(1 - u * u, 1e-12)), np.zeros_like(u)
    return np.stack([u, sine, zero], -1), np.stack([zero + 1, -u / sine, zero], -1)[..., None, :]


def _on_sphere(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    azimuth = angles[..., 0]
    zero = np.zeros_like(azimuth)
    elevation = (angles[..., 1] if angles.shape[-1] > 1 else zero)[..., None]
    level = np.stack([np.cos(azimuth), np.sin(azimuth), zero], -1)
    turned, up = np.stack([-np.sin(azimuth), np.cos(azimuth), zero], -1), np.array([0.0, 0.0, 1.0])
    cosine, sine = np.cos(elevation), np.sin(elevation)
    slopes = np.stack([cosine * turned, cosine * up - sine * level], -2)
    return cosine * level + sine * up, slopes[..., : angles.shape[-1], :]


#: (u, v) with u = cos θ: all that a line along x can tell. The source is toward +y.
LINE = Coordinates(_on_half_plane, (1.0,), (False,), cosines=True)
#: (azimuth, v) in the plane z = 0, in radians from +x toward +y.
PLANE = Coordinates(_on_sphere, (np.pi,), (True,))
#: (azimuth, elevation, v).
SPACE = Coordinates(_on_sphere, (np.pi, np.pi / 2), (True, False))
