"""The short-time Fourier transform of a stream: Blackman's window, overlapped by half.

That window's leakage is 78 dB down at ten bins, and falls by 18 dB an octave from there.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

#: The bins to either side that a constant reaches.
_DC_BINS = 2
#: Hops that are windowed and transformed while they are in the cache.
_AT_ONCE = 32
#: The cells next to each other in frequency that are worth one independent cell.
BIN_CORRELATION = 2.35
#: What a cell is worth in snapshots: half, for the overlap, and less for the windows' uneven sum.
CELL_WORTH = 0.41


class Transform:
    """Hop t covers samples t · hop to t · hop + ``bins``. Bin k is at k / bins - ½ cycles."""

    def __init__(self, channels: int, bins: int, block_hops: int, remove_dc: bool) -> None:
        from scipy.signal import windows

        self.bins, self.hop, self._remove_dc = bins, bins // 2, remove_dc
        self._block_hops = block_hops
        window = windows.blackman(bins, sym=False) * (-1) ** np.arange(bins)
        # Of unit energy, and once for each of a sample's two parts.
        self._window = (window / np.linalg.norm(window)).astype(np.float32).repeat(2)
        self._samples = np.empty((channels, (block_hops + 1) * self.hop), np.complex64)
        self._cells = np.empty(channels * block_hops * bins, np.complex64)
        self.restart()

    def restart(self) -> None:
        #: The number of the next hop in this run.
        self.next_hop = self._filled = 0

    def feed(self, samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The first hop and the (M, hops, bins) cells of each block that these complete.

        The next block takes the same memory.
        """
        while samples.shape[1]:
            # Blocks end where they would have, had none been taken early.
            full = (self._block_hops - self.next_hop % self._block_hops + 1) * self.hop
            count = min(samples.shape[1], full - self._filled)
            self._samples[:, self._filled : self._filled + count] = samples[:, :count]
            samples, self._filled = samples[:, count:], self._filled + count
            if self._filled == full:
                yield from self.rest()

    def rest(self, fewest: int = 1) -> Iterator[tuple[int, np.ndarray]]:
        """A shorter block, of the hops that are complete, if there are ``fewest``."""
        from scipy import fft

        if (hops := self._filled // self.hop - 1) < fewest:
            return
        parts = self._samples[:, : self._filled].view(np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(parts, 2 * self.bins, axis=1)
        with np.errstate(all="ignore"):
            cells = self._cells[: len(parts) * hops * self.bins].reshape(len(parts), hops, -1)
            for channel, first in itertools.product(range(len(parts)), range(0, hops, _AT_ONCE)):
                own = cells[channel, first : first + _AT_ONCE]
                some = frames[channel, first * self.bins :: self.bins][:_AT_ONCE]
                np.multiply(some, self._window, out=own.view(np.float32))
                if not np.shares_memory(result := fft.fft(own, overwrite_x=True), own):
                    own[:] = result
            if self._remove_dc:
                _remove_constant(cells[..., self.hop - _DC_BINS : self.hop + _DC_BINS + 1])
        left = self._filled - hops * self.hop
        self._samples[:, :left] = self._samples[:, hops * self.hop : self._filled]
        first, self.next_hop, self._filled = self.next_hop, self.next_hop + hops, left
        yield first, cells


def _remove_constant(cells: np.ndarray) -> None:
    """Their mean over time, mostly of the quiet hops, so that a burst is not smeared into those.

    All channels are weighted alike, which keeps every signature as it is.
    """
    steps = np.sum(np.abs(cells - np.roll(cells, 1, axis=1)) ** 2, axis=(0, 2), dtype=float)
    unrest = np.maximum(steps, np.roll(steps, -1))
    weights = 1 / (unrest + 3 * unrest.min() + 1e-60)
    cells -= (weights / weights.sum()).astype(np.float32)[None] @ cells
