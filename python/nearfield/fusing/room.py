"""The places at which a source may be, and their prior."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import ndimage

from .likelihood import Cells
from .station import Station

#: Without bounds, the cells reach this many times as far as the stations do from their centre.
_REACH = 80
#: A mode ends where the probability has fallen to this share of the peak's.
_EDGE = 0.01
_NEIGHBOURS = np.ones((3, 3), bool)
_STEPS, _STEP = np.linspace(-4, 4, 17, retstep=True)
_LATTICE = (_STEPS + 1j * _STEPS[:, None]).ravel()


class Room:
    """About ``count`` cells between 0 and ``corner``, all as likely as each other.

    Without a corner there are more, which grow with their distance from the stations, and the prior
    falls as its cube. ``is_far`` then marks those at the edge. ``span_m`` is the room's usual size.
    """

    def __init__(
        self,
        stations: Collection[Station],
        corner: complex | None,
        height_m: float,
        *,
        count: int = 2500,
    ) -> None:
        self.corner = corner
        if corner:
            self.centre, self.span_m = corner / 2, max(corner.real, corner.imag)
            step = math.sqrt(corner.real * corner.imag / count)
            counts = (min(max(round(side / step), 10), 250) for side in (corner.real, corner.imag))
            x, y = ((np.arange(n) + 0.5) / n for n in counts)
            x, y = x * corner.real, y * corner.imag
            self.is_far = np.zeros(x.size * y.size, bool)
        else:
            places = np.array([station.place for station in stations])
            self.centre = complex(places.mean())
            radius = max(float(np.abs(places - self.centre).max()), 0.01) if places.size > 1 else 1
            self.span_m = 2.5 * radius
            steps = np.sinh(np.linspace(-1, 1, round(1.7 * count**0.5)) * np.arcsinh(_REACH))
            x, y = self.centre.real + radius * steps, self.centre.imag + radius * steps
            self.is_far = (np.hypot(steps, steps[:, None]) > _REACH / 2).ravel()
        self._shape = y.size, x.size
        width, depth = (each.ravel() for each in np.meshgrid(np.gradient(x), np.gradient(y)))
        places = (x + 1j * y[:, None]).ravel()
        self._peak = 1.0
        prior = width * depth * self.density(np.abs(places - self.centre))
        self._peak, self.sizes_m = 1 / float(prior.sum()), np.maximum(width, depth)
        self.cells = Cells(places, prior * self._peak, self.sizes_m, height_m, self.density)

    def density(self, distance_m: Any) -> Any:
        """The prior per square metre, this far from the centre and inside any bounds."""
        return self._peak * (1 if self.corner else (1 + (distance_m / self.span_m) ** 2) ** -1.5)

    def nearest(self, place: complex) -> complex:
        """Inside the bounds."""
        if not (corner := self.corner):
            return place
        return complex(min(max(place.real, 0), corner.real), min(max(place.imag, 0), corner.imag))

    def mode(self, posterior: np.ndarray) -> np.ndarray:
        """The indices of the heaviest connected patch of likely cells."""
        high = posterior > _EDGE * posterior.max()
        labels, count = ndimage.label(high.reshape(self._shape), _NEIGHBOURS)
        cells = np.flatnonzero(high)
        if count == 1:
            return cells
        labels = labels.ravel()[cells]
        return np.asarray(cells[labels == np.bincount(labels, posterior[cells]).argmax()])

    def around(self, place: complex, covariance: np.ndarray) -> Cells:
        """Finer cells, which reach four deviations along both axes of this ellipse."""
        major, minor = semi_axes(covariance)
        places = place + major * _LATTICE.real + 1j * minor * major / abs(major) * _LATTICE.imag
        offsets, bounds = places - self.centre, self.corner or complex(math.inf, math.inf)
        inside = (2 * abs(offsets.real) <= bounds.real) & (2 * abs(offsets.imag) <= bounds.imag)
        prior, size = inside * self.density(np.abs(offsets)), float(minor * _STEP)
        return Cells(places, prior, size, self.cells.height_m, self.density)


def semi_axes(covariance: np.ndarray) -> tuple[complex, float]:
    """Of the ellipse at one deviation: the longer as x + jy, and the length of the shorter."""
    (xx, xy), (_, yy) = covariance.tolist()
    mean, skew = (xx + yy) / 2, complex(xx - yy, 2 * xy) / 2
    way = (skew / abs(skew)) ** 0.5 if skew else 1
    return way * math.sqrt(mean + abs(skew)), math.sqrt(max(mean - abs(skew), 1e-18))
