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

from ..model.response import Response
from . import tuning, zoom


class Grid(NamedTuple):
    """``axes`` has the values of each coordinate, and ``cell`` (P,) a usual step in each."""

    axes: Sequence[np.ndarray]
    cell: np.ndarray
    #: How many times over a beam may repeat.
    lobes: int = 1
    #: A large array's, which is searched from coarse to fine.
    levels: Sequence[zoom.Level] = ()

    @property
    def places(self) -> np.ndarray:
        """(..., P), with an axis for each coordinate."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)


def spectrum(
    response: Response, vectors: np.ndarray, places: np.ndarray, ridge: float
) -> np.ndarray:
    """The cost at (..., P) places for the (F, M, N) ``vectors``, averaged over the frequencies."""
    b, by_unknown, _ = response.at(places, response.prior_mean)
    x = np.moveaxis(np.concatenate([b[..., None, :, :], by_unknown], axis=-3), -3, -1)
    # OpenBLAS 0.3.21 reads past the end of a strided complex vector, and may crash.
    x, adjoint, vectors = map(np.ascontiguousarray, (x, x.conj().swapaxes(-1, -2), vectors))
    gram, seen = adjoint @ x, adjoint @ vectors
    precision = np.diag(np.append(0, ridge / response.prior_std**2 + 1e-12))
    inside = seen.conj().swapaxes(-1, -2) @ np.linalg.solve(
        gram + gram[..., :1, :1] * precision, seen
    )
    return np.asarray(np.linalg.det(np.eye(vectors.shape[-1]) - inside).real.mean(axis=-1))


def starts(response: Response, vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """The (K, P) places of the lowest minima that are plausible, no two within one cell."""
    count = int(tuning.STARTS) * grid.lobes * vectors.shape[-1]
    if grid.levels and len(vectors) == 1:
        places, costs = zoom.peaks(response.model, vectors[0], grid.axes, grid.levels, count)
    else:
        places, costs = _minima(response, vectors, grid.places)
    kept: list[np.ndarray] = []
    for place in places[costs <= costs[0] + tuning.PLAUSIBLE_PEAK]:
        gaps = (np.abs(response.coordinates.difference(place, other)) for other in kept)
        if not any((gap < grid.cell * (1 - 1e-9)).all() for gap in gaps):
            kept.append(place)
    kept, model = kept[:count], response.model
    spare = vectors.shape[-2] - vectors.shape[-1] - model.unknowns - 1
    if len(grid.axes) > 2 and model.unknowns and spare <= tuning.TWIN_RESIDUALS:
        # Free coefficients can stand in for an elevation, so that one peak hides several minima.
        column = Grid((grid.axes[0], kept[0][1:2], grid.axes[2]), grid.cell).places[:, 0]
        for layer, own in zip(
            column, spectrum(response, vectors, column, tuning.COARSE_RIDGE), strict=True
        ):
            if layer[0, 0] != kept[0][0] and own.min() < costs[0] + tuning.PLAUSIBLE_PEAK:
                kept.append(layer[own.argmin()])
    return np.array(kept)


def _minima(
    response: Response, vectors: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Their places and their costs, the lowest first."""
    from scipy.ndimage import minimum_filter

    # A few thousand places at a time, since each has a matrix.
    flat = places.reshape(-1, places.shape[-1])
    parts = np.array_split(flat, 1 + len(flat) * vectors[..., 0].size // (1 << 18))
    costs = np.concatenate([spectrum(response, vectors, p, tuning.COARSE_RIDGE) for p in parts])
    lowest = minimum_filter(costs.reshape(places.shape[:-1]), 3, mode="nearest").ravel()
    minima = np.flatnonzero(costs == lowest)
    minima = minima[np.argsort(costs[minima])]
    return flat[minima], costs[minima]
