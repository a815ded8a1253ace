"""Where in the band each of a frame's sources has its power, from a coarse spectrum of the frame.

A wavelength that is wrong by a share ε moves θ by ε cot θ and leaves no residual, so a source that
is off centre has to be located at its own frequency.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

_BINS = 32
_WINDOW = np.hanning(_BINS + 1)[:-1].astype(np.float32)
_CYCLES = np.fft.fftfreq(_BINS, 1)
#: Segments of a frame that are enough, and the most that are passed over between two.
_SEGMENTS, _SPARSEST = 64, 8


class Spectra(NamedTuple):
    """(bins, M, M): Σ x xᴴ over ``segments``, of a band ``rate_hz`` wide around ``middle_hz``."""

    sums: np.ndarray
    segments: int
    rate_hz: float
    middle_hz: float

    def joined(self, other: Spectra) -> Spectra:
        return self._replace(sums=self.sums + other.sums, segments=self.segments + other.segments)

    def centre(self, steering: np.ndarray) -> tuple[float, float, float] | None:
        """In hertz: the centre, its deviation and the RMS width of what comes like ``steering``.

        None if nothing does. Only pairs of different channels count, which noise leaves alone.
        """
        share = self._shared()
        pairs = np.outer(steering.conj(), steering) * ~np.eye(len(steering), dtype=bool)
        along = np.tensordot(self.sums, pairs / np.linalg.norm(pairs), 2).real
        # A bin that is mostly another source's counts for next to nothing.
        weights = np.where(share > 0, along * np.clip(along / (share + 1e-300), 0, 1) ** 8, 0)
        if not (total := weights.sum()) > 0:
            return None
        turn = weights @ np.exp(2j * np.pi * _CYCLES) / total
        about = self.middle_hz / self.rate_hz
        middle = float(np.angle(turn)) / (2 * math.pi) if abs(turn) > 0.9 else about
        off = (_CYCLES - middle + 0.5) % 1 - 0.5
        mean = weights @ np.where(off == -0.5, 0, off) / total
        width = math.sqrt(weights @ (off - mean) ** 2 / total)
        # A signal that fills the band is at its centre, to within the scatter of its own spectrum.
        scatter = 2 * float(np.linalg.norm(weights * (off - mean))) / total / self.segments**0.5
        centre = math.remainder(middle + mean - about, 1)
        if abs(centre) <= 3 * scatter:
            centre, scatter = 0, abs(centre)
        return self.middle_hz + centre * self.rate_hz, scatter * self.rate_hz, width * self.rate_hz

    def holds(self, offset_hz: float) -> bool:
        """Whether the channels share anything there that is no leakage of a stronger signal."""
        share = self._shared()
        return bool(share[round(offset_hz / self.rate_hz * _BINS) % _BINS] > 1e-4 * share.max())

    def _shared(self) -> np.ndarray:
        """(bins,): the size of what lies off the diagonal, or 0 where that could be chance."""
        power = self.sums.diagonal(axis1=1, axis2=2).real
        own = np.sum(power**2, axis=1)
        square = np.sum(np.abs(self.sums) ** 2, axis=(1, 2)) - own
        chance = (power.sum(axis=1) ** 2 - own) / self.segments
        return np.sqrt(np.where(square > min(3, self.segments / 2) * chance, square, 0))


class Analyser:
    """Keeps the Spectra of frames of ``span`` samples, from a share of their samples."""

    def __init__(self, span: int, remove_dc: bool, rate_hz: float, middle_hz: float) -> None:
        self._band = rate_hz, middle_hz
        self._step = _BINS * min(max(span // (_BINS * _SEGMENTS), 1), _SPARSEST)
        self._remove_dc = remove_dc
        self.restart(0)

    def restart(self, start: int) -> None:
        self._sample = self._next = start
        self._rest: np.ndarray | None = None
        #: Where each part ends, since the frames' ends cut the stream into parts.
        self._parts: deque[tuple[int, Spectra]] = deque()
        self._open: Spectra | None = None

    def feed(self, samples: np.ndarray, frames: list[tuple[int, int]]) -> list[Spectra | None]:
        """Those of the frames (first sample, end) that these samples finish."""
        first, cells = self._transformed(samples)
        results, done = [], 0
        for start, end in frames:
            stop = max((end - _BINS - first) // self._step + 1, done)
            self._add(cells[..., done:stop])
            if self._open:
                self._parts.append((end, self._open))
            self._open, done = None, stop
            while self._parts and self._parts[0][0] <= start:
                self._parts.popleft()
            own = [part for _, part in self._parts]
            results.append(functools.reduce(Spectra.joined, own) if own else None)
        self._add(cells[..., done:])
        return results

    def _transformed(self, samples: np.ndarray) -> tuple[int, np.ndarray]:
        """The first sample of the segments that are now complete, and their (bins, M, n) cells."""
        from scipy import fft

        end = self._sample = self._sample + samples.shape[1]
        held = samples if self._rest is None else np.hstack([self._rest, samples])
        first, own = self._next, held[:, self._next - end + held.shape[1] :]
        count = max((own.shape[1] - _BINS) // self._step + 1, 0)
        self._next += count * self._step
        self._rest = own[:, count * self._step :].copy() if self._next < end else None
        if not count:
            return first, np.empty((_BINS, len(samples), 0), np.complex64)
        segments = np.lib.stride_tricks.sliding_window_view(own, _BINS, axis=1)[:, :: self._step]
        with np.errstate(all="ignore"):
            if self._remove_dc:
                segments = segments - own.mean(axis=1)[:, None, None]
            cells = fft.fft(segments * _WINDOW, overwrite_x=True)
        return first, np.ascontiguousarray(cells.transpose(2, 0, 1))

    def _add(self, cells: np.ndarray) -> None:
        if count := cells.shape[-1]:
            with np.errstate(all="ignore"):
                sums = (cells @ cells.conj().swapaxes(1, 2)).astype(complex)
                own = Spectra(sums, count, *self._band)
                self._open = own.joined(self._open) if self._open else own
