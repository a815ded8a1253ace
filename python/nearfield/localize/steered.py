"""The places at which a wide band's steered power peaks, on an array of any size or sparseness.

The steered power is a sum over pairs of channels. Each adds its cross-correlation at the lag that
the place gives it (J. DiBiase's steered response power). Its peak is as narrow as the shortest
wavelength, so no grid could cover a room. Instead a cell of places is scored by each pair's highest
correlation at any lag that the cell spans, which bounds the power anywhere inside it. The best
cells are halved until they are finer than the peak.

Shapes: F frequencies, M channels, Q pairs, K cells, P coordinates. Lengths are in wavelengths at
the reference frequency, and ``ratios`` are f / f_ref.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..model.jet import Values
from .grids import Space

#: The most pairs that are heard, and the cells that are kept from one halving to the next.
_PAIRS, _CELLS = 100, 400
#: Lags to the shortest wavelength.
_LAGS = 8
#: The most lobes that are given, and the least share of the best one's power that they have.
_LOBES, _RIVAL = 4, 0.7


class Peaks(NamedTuple):
    #: (K, P): one place in each of the highest lobes, the best first.
    places: np.ndarray
    #: The best one's power, over what the pairs reach if each may choose its own lag.
    agreement: float


def tells_range(space: Space) -> bool:
    """Whether the differences of the paths are as many as the coordinates."""
    return space.array.elements > space.coordinates.size


def paths(space: Space, places: Values) -> Values:
    """(..., M): r_m - r of model/steering.py, from (..., P) places."""
    points, v = space.array.points[space.array.channels], places[..., -1:]
    along = space.coordinates.direction(places[..., :-1]) @ points.T
    excess = v * np.sum(points**2, axis=-1) - 2 * along
    return excess / (1 + np.sqrt(np.maximum(1 + v * excess, 1e-12)))


def peaks(space: Space, vectors: np.ndarray, ratios: np.ndarray) -> Peaks:
    """Of the cross-spectra Y Yᴴ, from (F, M, components) ``vectors`` Y."""
    pairs = np.transpose(np.triu_indices(vectors.shape[1], 1))
    first, second = np.random.default_rng(0).permutation(pairs)[:_PAIRS].T
    step, rows = 1 / (_LAGS * ratios.max()), np.arange(len(first))
    middle = math.ceil(space.aperture / step)
    spectra = np.sum(vectors[:, first] * vectors[:, second].conj(), axis=-1)
    turns = np.exp(2j * np.pi * step * np.outer(ratios, np.arange(-middle, middle + 1)))
    highest = _running_maxima((spectra.T @ turns).real.astype(np.float32))

    def places(cells: np.ndarray) -> np.ndarray:
        """A cell has s = 1 / (1 + 2r / aperture) for v, since lags are about even in that."""
        s = cells[..., -1:]
        return np.concatenate([cells[..., :-1], 2 / space.aperture * s / (1 - s)], axis=-1)

    def lags(cells: np.ndarray) -> np.ndarray:
        own = (paths(space, places(cells)) / step).astype(np.float32)
        return np.asarray(own[..., first] - own[..., second])

    nearest = tells_range(space) / (1 + 2 / space.aperture / space.max_v)
    spans = np.array([*space.coordinates.spans, (0, nearest)])
    centres, halves = spans.mean(axis=1)[None], np.ptp(spans, axis=1)[None] / 2
    axes = np.eye(len(spans))
    while True:
        lag = lags(centres)
        # (P, K, Q): how far each lag moves from the centre to a side of the cell.
        moves = np.abs(lags(centres + halves * axes[:, None]) - lag)
        reach = moves.sum(axis=0)
        level = np.clip(np.frexp(reach)[1], 0, len(highest) - 1)
        columns = np.clip(np.rint(lag).astype(int) + middle, 0, 2 * middle)
        power = highest[level, rows, columns].sum(axis=1)
        best = np.argsort(-power)[:_CELLS]
        if len(best) == _CELLS and np.median(reach[best].max(axis=1)) < 1:
            break
        shift = halves[best] / 2 * axes[moves.sum(axis=2).argmax(axis=0)[best]]
        centres = np.concatenate([centres[best] - shift, centres[best] + shift])
        halves = np.tile(halves[best] - shift, (2, 1))

    top = power[best[0]]
    agreement = top / (highest[0].max(axis=1).sum() + 1e-30)
    best = best[power[best] >= min(_RIVAL * top, top)]
    lobes = _apart(lag[best] * (step * ratios.mean()))
    return Peaks(places(centres[best[lobes]]), float(agreement))


def _apart(cycles: np.ndarray) -> list[int]:
    """Of (K, Q) lags, the first few that differ from all before them by over half a cycle."""
    chosen: list[int] = []
    left = np.ones(len(cycles), bool)
    while left.any() and len(chosen) < _LOBES:
        chosen.append(int(left.argmax()))
        left &= np.abs(cycles - cycles[chosen[-1]]).max(axis=1) > 0.5
    return chosen


def _running_maxima(correlations: np.ndarray) -> np.ndarray:
    """(levels, Q, lags): at level n, the highest within 2ⁿ - 1 lags to either side."""
    from scipy.ndimage import maximum_filter1d

    sizes = 2 ** np.arange(1, correlations.shape[1].bit_length() + 2) - 1
    return np.array([maximum_filter1d(correlations, size, mode="nearest") for size in sizes])
