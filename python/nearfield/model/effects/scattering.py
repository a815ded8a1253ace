"""Antennas of any pattern, as the waves on a few points and a free matrix that sums them.

Whatever carries current near an antenna, such as a radial or a plate's rim, acts from outside as
some point sources would. That is the method of auxiliary sources. So channel m receives

    b_m = Σ_n (C_mn + w_mn (s_mn + c_mn)) a_n

over the antennas and a ring of points round each. C is a matrix that is known to be near, and a
ring's w falls with its distance from antenna m. Antennas are mostly built alike, so s is common to
all the pairs that lie alike, as they do along a line or round a circle. c is each pair's own. Both
have one deviation for the antennas and one for the rings, and all four are learnt.

Each point's wave is exact at any range, so responses that were measured far away also tell those
close by. Without the rings, this is a full coupling matrix. Lengths are in wavelengths.
"""

from __future__ import annotations

import numpy as np

from ..coordinates import Disc
from ..coupling import Known
from ..jet import Values, chained, value_of
from .block import Parameter, Point
from .coupling import Coupling

#: A ring's radius, and its points.
RING_RADIUS, RING_POINTS = 0.25, 5
#: The most points that a channel takes, its nearest.
NEAREST = 30
#: The first guess of the RMS of s and of c.
SCATTERING_STD = 0.02


class Scattering(Coupling):
    """About the ``known`` antennas."""

    def __init__(self, known: Known, rings: bool) -> None:
        array, points = known.array, known.array.points
        x, y = array.coordinates.axes[[0, 2 if isinstance(array.coordinates, Disc) else 1]]
        flat = points @ (x + 1j * y)
        # Round a circle, each antenna's own axes turn with it.
        turns = np.exp(1j * np.angle(flat)) if array.is_ring else np.ones(len(points))
        ring = np.exp(2j * np.pi * np.arange(RING_POINTS * rings) / RING_POINTS)
        around = RING_RADIUS * np.outer(turns, ring)[..., None] * (x - 1j * y)
        every = np.r_[points, (points[:, None] + around.real).reshape(-1, 3)]
        self._known = np.pad(known.matrix(np.zeros(0)) + 0j, (0, len(every) - len(points)))
        model = Known(array.as_built(every * array.wavelength_m), self._known).take_after(known)
        model.name = ("pattern" if rings else "full") + ", dipole" * (known.factor is not None)
        super().__init__(model)

        offsets = every - points[array.channels, None]
        apart = np.linalg.norm(offsets, axis=-1)
        self._columns = np.argsort(apart.round(6), axis=1, kind="stable")[:, :NEAREST]
        near = np.arange(array.elements)[:, None], self._columns
        is_antenna = self._columns < len(points)
        self._weights = RING_RADIUS / np.where(
            is_antenna, RING_RADIUS, apart[near].clip(RING_RADIUS)
        )
        seen = offsets[near] @ (x + 1j * y) / turns[array.channels, None]
        lies = np.stack([seen.real, seen.imag, apart[near]], axis=-1).round(3) + 0.0
        #: By a parameter's name: which of its unknowns each pair has, and whether it has any.
        self._pairs = {}
        for name, own in [("matrix", is_antenna), ("rings", ~is_antenna)][: 1 + rings]:
            kinds = np.zeros(own.shape, int)
            kinds[own] = np.unique(lies[own], axis=0, return_inverse=True)[1].ravel()
            self._pairs[f"common_{name}"] = kinds.ravel(), own.ravel()
            self._pairs[name] = own.cumsum() - 1, own.ravel()
        self.parameters = [
            Parameter.complex(
                name, np.zeros(at.max() + 1), SCATTERING_STD, shared=True, learnt=True
            )
            for name, (at, _) in self._pairs.items()
        ]

    def matrix(self, point: Point) -> np.ndarray:
        matrix, rows = self._known.copy(), point.array.channels[:, None]
        matrix[rows, self._columns] += self._weights * self._sum(point).reshape(len(rows), -1)
        return matrix

    def apply(self, waves: Values, point: Point) -> Values:
        a, c, size = value_of(waves), self._sum(point), len(self._columns)
        matrices = np.zeros((*a.shape[:-1], size, 1)) + self._known[point.array.channels]
        near = ..., np.arange(size)[:, None], self._columns
        matrices[near] += self._weights * value_of(c).reshape(*a.shape[:-1], size, -1)
        by_pair = (self._weights * a[..., self._columns])[..., None, :, :] * np.eye(size)[..., None]
        b = np.einsum("...ma,...a->...m", matrices, a)
        return chained(b, (matrices, waves), (by_pair.reshape(*b.shape, -1), c))

    def _sum(self, point: Point) -> Values:
        """s + c, channel after channel."""
        return sum(point[name][..., at] * own for name, (at, own) in self._pairs.items())
