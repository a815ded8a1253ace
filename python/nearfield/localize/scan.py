"""Step 2: the peaks of a spectrum over places, from which the fits start.

At one place, every response that the unknowns allow lies near the span of X = [b, ∂b/∂c]. The cost

    det(I - Uᴴ X (Xᴴ X + ridge)⁻¹ Xᴴ U)

is 0 where that span meets the signal subspace U, and 1 where it is orthogonal to it. This is the
paper's rank reduction (paper.py), scaled so that places can be compared. With no unknowns and one
source it is MUSIC's 1 - |Uᴴ b|² / |b|².
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fit import constants
from ..model.coupling import CouplingModel
from . import subarrays


class Grid(NamedTuple):
    """``axes`` has the values of each coordinate, and ``cell`` (P,) a usual step in each."""

    axes: Sequence[np.ndarray]
    cell: np.ndarray
    #: How many times over a beam may repeat.
    lobes: int = 1
    #: A large array's, which is searched from coarse to fine.
    levels: Sequence[subarrays.Level] = ()

    @property
    def places(self) -> np.ndarray:
        """(..., P), with an axis for each coordinate."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)


def spectrum(
    model: CouplingModel, vectors: np.ndarray, places: np.ndarray, ridge: float
) -> np.ndarray:
    """The cost at (..., P) places, for the (N, M) ``vectors``."""
    # OpenBLAS 0.3.21 reads past the end of a strided complex vector, and may crash.
    rows = np.ascontiguousarray(
        np.tensordot(model.at(places), model.basis().T, (-1, 0)).swapaxes(-1, -2)
    )
    gram, seen = rows.conj() @ rows.swapaxes(-1, -2), np.tensordot(rows.conj(), vectors, (-1, -1))
    precision = np.diag(np.append(0, ridge / model.prior_std**2 + 1e-12))
    inside = np.linalg.solve(gram + gram[..., :1, :1] * precision, seen)
    return np.asarray(
        np.linalg.det(np.eye(len(vectors)) - seen.conj().swapaxes(-1, -2) @ inside).real
    )


def starts(model: CouplingModel, vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """The (K, P) places of the lowest minima that are plausible, no two within one cell."""
    count = int(constants.STARTS) * grid.lobes * len(vectors)
    if grid.levels:
        places, costs = subarrays.peaks(model, vectors.T, grid.axes, grid.levels, count)
    else:
        places, costs = _minima(model, vectors, grid.places)
    kept: list[np.ndarray] = []
    for place in places[costs <= costs[0] + constants.PLAUSIBLE_PEAK]:
        gaps = (np.abs(model.array.coordinates.difference(place, other)) for other in kept)
        if not any((gap < grid.cell * (1 - 1e-9)).all() for gap in gaps):
            kept.append(place)
    kept, spare = kept[:count], model.array.elements - len(vectors) - model.unknowns - 1
    if len(grid.axes) > 2 and model.unknowns and spare <= constants.TWIN_RESIDUALS:
        # Free coefficients can stand in for an elevation, so that one peak hides several minima.
        column = Grid((grid.axes[0], kept[0][1:2], grid.axes[2]), grid.cell).places[:, 0]
        for layer, own in zip(
            column, spectrum(model, vectors, column, constants.COARSE_RIDGE), strict=True
        ):
            if layer[0, 0] != kept[0][0] and own.min() < costs[0] + constants.PLAUSIBLE_PEAK:
                kept.append(layer[own.argmin()])
    return np.array(kept)


def _minima(
    model: CouplingModel, vectors: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Their places and their costs, the lowest first."""
    from scipy.ndimage import minimum_filter

    # A few thousand places at a time, since each has a matrix.
    flat = places.reshape(-1, places.shape[-1])
    parts = np.array_split(flat, 1 + len(flat) * vectors.shape[1] // (1 << 18))
    costs = np.concatenate([spectrum(model, vectors, p, constants.COARSE_RIDGE) for p in parts])
    lowest = minimum_filter(costs.reshape(places.shape[:-1]), 3, mode="nearest").ravel()
    minima = np.flatnonzero(costs == lowest)
    minima = minima[np.argsort(costs[minima])]
    return flat[minima], costs[minima]
