"""The search of a large array, from coarse to fine through subarrays.

A table of every place would grow as M^2.5 on a line. In its place, the antennas are halved again
and again into compact subarrays s, and a place is given the power that those gather from it,

    Σ_s |a_sᴴ U_s|² / |a_s|²

That is as smooth as one subarray's beam is wide, so a few points of the grid will do, and yet every
antenna counts, so a weak source is not lost. Its peaks are then followed with larger subarrays and
shorter strides. The last level is the whole array on the whole grid, and its power is MUSIC's.
Coupling is left out, since on a large array it hardly moves a peak. kernels/subarrays.cc does the
same.

A peak with over half of the power cannot be beaten by another lobe. Below that, the source may
have no peak of its own in a subarray's wide beam, beside its echoes. The search is then made again
thoroughly: it follows all the strongest points, as many as SUBARRAY_WORK allows. Each
pays for its prior, or the many places inside the array would crowd the others out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fit import constants
from ..fit.height import unusual
from ..fit.likelihood import power
from ..fit.misfit import overconfidence
from ..model.coupling import CouplingModel

_SMALLEST_SUBARRAY = 4


class Level(NamedTuple):
    """The antennas of each subarray, and the strides through the grid along e, u and v."""

    parts: list[list[int]]
    strides: tuple[int, int, int]

    def work(self, sizes: Sequence[int]) -> int:
        """The wavefronts that it takes to cover a grid of these sizes, times its antennas."""
        pairs = zip(sizes[::-1], self.strides[::-1], strict=False)
        return math.prod(min(n // step + 2, n) for n, step in pairs) * sum(map(len, self.parts))


def levels(points: np.ndarray, sizes: Sequence[int]) -> list[Level]:
    """For (A, 3) points and a grid of these sizes, the coarsest first."""
    parts, reach = [np.arange(len(points))], _radius(points)
    found = [Level([parts[0].tolist()], (1, 1, 1))]
    while (
        found[0].work(sizes) > constants.SUBARRAY_WORK and len(parts[-1]) >= 2 * _SMALLEST_SUBARRAY
    ):
        parts = [half for part in parts for half in _halves(points, part)]
        shrunk = reach / np.mean([_radius(points[part]) for part in parts])
        # A change of v turns a subarray's beam, in proportion to its distance from the centre.
        stride, rows = math.floor(1.5 * shrunk), max(math.floor(0.75 * shrunk), 1)
        level = Level([part.tolist() for part in parts], (stride, stride, rows))
        closely = len(found) > 1 and stride <= 3 * found[1].strides[0]
        found[:closely] = [level]
    return found


def _radius(points: np.ndarray) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def _halves(points: np.ndarray, part: np.ndarray) -> list[np.ndarray]:
    longest = np.ptp(points[part], axis=0).argmax()
    return np.array_split(part[np.argsort(points[part, longest], kind="stable")], 2)


def peaks(
    model: CouplingModel,
    vectors: np.ndarray,
    axes: Sequence[np.ndarray],
    steps: Sequence[Level],
    count: int,
    thorough: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to ``count`` places (K, P) on the grid, the best first, and their costs.

    ``vectors`` are (M, N), and ``axes`` has each coordinate's values.
    """
    array, sizes = model.array, np.array([len(axis) for axis in axes])
    probes = model.received().conj().T @ np.ascontiguousarray(vectors)
    coordinates = array.coordinates
    periodic = coordinates.periodic & (np.arange(sizes.size) == sizes.size - 2)
    kept, reach = sizes[None] // 2, sizes // 2
    for parts, every in steps:
        strides = np.array(every[-sizes.size :])
        most = -(-reach // strides)
        moves = (np.indices(2 * most + 1).reshape(sizes.size, -1).T - most) * strides
        tried = (kept[:, None] + moves).reshape(-1, sizes.size)
        tried = np.unique(np.where(periodic, tried % sizes, tried.clip(0, sizes - 1)), axis=0)
        places = np.transpose([axis[index] for axis, index in zip(axes, tried.T, strict=True)])
        a = array.waves(coordinates.direction(places[:, :-1]), places[:, -1:])[0]
        gathered = [power(a[:, s].conj() @ probes[s]) / power(a[:, s]) for s in parts]
        gain = np.sum(gathered, axis=0)
        order = np.argsort(-gain)[: np.sum(gain >= constants.SUBARRAY_SHARE * gain.max())]
        if thorough:
            gain -= overconfidence(array) / array.elements * unusual(array, places)
            order = np.argsort(-gain)[: int(constants.SUBARRAY_WORK / array.antennas)]
        if thorough and len(parts) > 1:
            kept, reach = tried[order], strides // 2
            continue
        best: list[int] = []
        for rank, row in enumerate(order):  # A point is followed unless a better one is beside it.
            gaps = np.abs(tried[order[:rank]] - tried[row])
            gaps = np.where(periodic, np.minimum(gaps, sizes - gaps), gaps)
            best += [row] * (not (gaps <= strides).all(axis=1).any())
            if len(best) == count:
                break
        kept, reach = tried[best], strides
    if thorough or gain[best[0]] > 0.5:
        return places[best], 1 - gain[best]
    return peaks(model, vectors, axes, steps, count, thorough=True)
