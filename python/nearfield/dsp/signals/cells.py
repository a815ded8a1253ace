"""The noise floor of a block of cells, and which cells stand above it.

Noise is independent from channel to channel, and signals are not. So the floor in a band is what
its covariance has left beside the eigenvalues that stand out. That holds under a signal that fills
the whole stream, and follows any slope of the receiver's filter.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from . import constants
from .transform import BIN_CORRELATION, CELL_WORTH

#: The hops and the channels that are enough to give the floor.
_FLOOR_HOPS, _FLOOR_CHANNELS = 16, 16
#: The least floor, over the strongest band's power: single precision has nothing below.
_ROUNDING = 1e-11


class Cells(NamedTuple):
    """n cells, in the order of their bins. ``values`` (n, M) are over the floor's amplitude.

    They are in double precision, since a signal can be 100 dB above the noise here.
    """

    bins: np.ndarray
    hops: np.ndarray
    values: np.ndarray
    power: np.ndarray

    @property
    def size(self) -> int:
        return len(self.bins)

    def take(self, which: np.ndarray | slice) -> Cells:
        if isinstance(which, slice):
            return Cells(*(field[which] for field in self))
        rows = np.flatnonzero(which)
        return self if rows.size == self.size else Cells(*(field.take(rows, 0) for field in self))

    def scatter(self) -> np.ndarray:
        """Σ x xᴴ."""
        return np.asarray(self.values.T @ self.values.conj())


def is_shared(scatter: np.ndarray, cells: float) -> bool:
    """Whether the channels are correlated beyond a chance of 10⁻⁶, in the sum over so many cells.

    It is the test of localize/subspace.py.
    """
    power, channels = scatter.diagonal().real + 1e-30, len(scatter)
    coherence = np.abs(scatter) ** 2 / power / power[:, None]
    np.fill_diagonal(coherence, 0)
    total = -np.log(np.maximum(1 - coherence, 1e-12)).sum() / 2 * (cells * CELL_WORTH - 1)
    return bool(total > quantile(channels * (channels - 1) / 2, 10 * constants.CHANCE))


@functools.lru_cache(256)
def quantile(terms: float, chance: float) -> float:
    """What a sum of so many unit exponentials exceeds with this chance."""
    from scipy.special import gammainccinv

    return float(gammainccinv(terms, chance))


def noise_floor(block: np.ndarray) -> np.ndarray:
    """(bins,): one channel's mean noise power in a cell of the (M, hops, bins) ``block``."""
    from scipy import ndimage

    some = block[:_FLOOR_CHANNELS, :: max(block.shape[1] // _FLOOR_HOPS, 1)]
    channels, hops, bins = some.shape
    parts = some.reshape(channels, hops, -1, constants.FLOOR_BINS).transpose(2, 0, 1, 3)
    bands = parts.astype(complex, order="C").reshape(len(parts), channels, -1)
    scatter, count = bands @ bands.conj().swapaxes(1, 2), bands.shape[-1]
    power = scatter.diagonal(axis1=1, axis2=2).real
    scale = np.sqrt(power + 1e-300)
    values = np.linalg.eigvalsh(scatter / scale[:, None] / scale[:, :, None])
    means = values.cumsum(axis=1) / np.arange(1, channels + 1)
    edge = 1.1 * (1 + math.sqrt(channels * BIN_CORRELATION / count)) ** 2
    # The most of the smallest eigenvalues that could all be noise. The very smallest always is.
    noise = (values <= edge * means) | (np.arange(channels) == 0)
    last = channels - 1 - noise[:, ::-1].argmax(axis=1)
    levels = means[np.arange(len(last)), last] * power.mean(axis=1)
    levels = ndimage.median_filter(levels, constants.FLOOR_BANDS, mode="nearest")
    levels = np.maximum(levels, _ROUNDING * power.max() + 1e-30) / count
    centres = (np.arange(len(levels)) + 0.5) * constants.FLOOR_BINS - 0.5
    return np.asarray(np.exp(np.interp(np.arange(bins), centres, np.log(levels))))


def powers(block: np.ndarray) -> np.ndarray:
    """(hops, bins), summed over the channels."""
    parts = block.view(np.float32)
    squares = np.einsum("mtk,mtk->tk", parts, parts)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def detected(power: np.ndarray, channels: int, spans: list[slice]) -> np.ndarray:
    """Which of (hops, bins) cells hold a signal, from their ``power`` over one channel's floor.

    A cell counts if it stands out by itself, or in a tile of cells that do not. Each of ``spans``
    of bins is a tile too.
    """

    def limit(hops: int, bins: int) -> float:
        terms = channels * hops * max(bins / BIN_CORRELATION, min(bins, 1.25) if bins > 1 else 1)
        excess = constants.FLOOR_ERROR * quantile(terms, constants.CHANCE) / terms
        return excess * channels * hops * bins

    found = power > limit(1, 1)
    rest = power.copy()
    rest.flat[np.flatnonzero(found)] = channels
    tiles = [(hops or len(power), bins, slice(None)) for hops, bins in constants.TILES]
    for hops, bins, span in tiles + [(len(power), s.stop - s.start, s) for s in spans]:
        rows = len(power) // hops
        own, marks = (each[: rows * hops, span] for each in (rest, found))
        shape = rows, hops, own.shape[1] // bins, bins
        sums = own.reshape(rows, hops, own.shape[1]).sum(axis=1) if hops > 1 else own
        if bins > 1:
            sums = sums.reshape(-1, bins) @ np.ones(bins, np.float32)
        row, column = np.divmod(np.flatnonzero(sums > limit(hops, bins)), shape[2])
        marks.reshape(shape)[row, :, column], own.reshape(shape)[row, :, column] = True, channels
    return np.asarray(found)


def gathered(
    block: np.ndarray, power: np.ndarray, floor: np.ndarray, which: np.ndarray, first_hop: int
) -> Cells:
    """Those of a block's cells, with their ``power`` over the floor."""
    bins, hops = np.divmod(np.flatnonzero(which.T), len(which))
    flat = hops * which.shape[1] + bins
    values = block.reshape(len(block), -1).take(flat, axis=1)
    values *= (floor**-0.5).astype(np.float32)[bins]
    return Cells(
        bins, hops + first_hop, values.T.astype(complex, "C"), power.take(flat).astype(float)
    )
