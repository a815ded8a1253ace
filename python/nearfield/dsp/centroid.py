"""Where in the band each of a frame's sources has its power, from a coarse spectrum of the frame.

A wavelength that is wrong by a share ε moves θ by ε cot θ and leaves no residual, so a source that
is off centre has to be located at its own frequency. Only pairs of different channels count, which
noise leaves alone.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from .. import kernels

_BINS = kernels.BINS
#: (samples, 2, bins): the real and imaginary parts of the transform, with Hann's window.
_TRANSFORM = np.fft.fft(np.diag(np.hanning(_BINS + 1)[:-1]))[:, None]
_TRANSFORM = np.hstack([_TRANSFORM.real, _TRANSFORM.imag]).astype(np.float32)
_CYCLES = np.fft.fftfreq(_BINS, 1)
_TURNS = np.exp(2j * np.pi * _CYCLES)
#: Segments of a frame that are enough, and the most that are passed over between two.
_SEGMENTS, _SPARSEST = 64, 8


class Centre(NamedTuple):
    """Of a source's power, with its deviation and the RMS width about it."""

    hertz: float
    std_hz: float
    width_hz: float


class Spectra(NamedTuple):
    """One frame's, over ``segments``, of a band ``rate_hz`` wide around ``middle_hz``."""

    #: (bins, M, M): Σ x xᴴ, with zeros on the diagonal.
    cross: np.ndarray
    #: (bins,): the norm of each, or 0 where that could be chance.
    shared: np.ndarray
    segments: int
    rate_hz: float
    middle_hz: float
    #: That of the frame as a whole, and so of a source that is alone in it.
    overall: Centre | None

    def centre(self, steering: np.ndarray) -> Centre | None:
        """That of what comes like the (M,) ``steering``. None if nothing does."""
        pairs = np.outer(steering, steering.conj())
        np.fill_diagonal(pairs, 0)
        weights = _weights(self.cross[None], self.shared[None], pairs[None])
        return _centres(weights, np.array([self.segments]), self.rate_hz, self.middle_hz)[0]

    def holds(self, offset_hz: float) -> bool:
        """Whether the channels share anything there that is no leakage of a stronger signal."""
        there = self.shared[round(offset_hz / self.rate_hz * _BINS) % _BINS]
        return bool(there > 1e-4 * self.shared.max())


def _spectra(
    sums: np.ndarray, segments: np.ndarray, rate_hz: float, middle_hz: float
) -> list[Spectra]:
    """Of K frames at once, from their (K, bins, M, M) Σ x xᴴ, which lose their diagonals."""
    diagonals = np.einsum("...ii->...i", sums)
    power = diagonals.real.copy()
    diagonals[:] = 0
    square = _inner(sums, sums)
    chance = (power.sum(axis=-1) ** 2 - np.sum(power**2, axis=-1)) / segments[:, None]
    shared = np.sqrt(np.where(square > np.minimum(3, segments[:, None] / 2) * chance, square, 0))
    centres = _centres(_weights(sums, shared, sums.sum(axis=1)), segments, rate_hz, middle_hz)
    return [
        Spectra(cross, own, count, rate_hz, middle_hz, centre)
        for cross, own, count, centre in zip(sums, shared, segments.tolist(), centres, strict=True)
    ]


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re tr(A Bᴴ) of stacks of complex matrices."""
    return np.asarray(np.einsum("...ij,...ij->...", first.view(float), second.view(float)))


def _weights(cross: np.ndarray, shared: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(K, bins): the power that is like (K, M, M) ``pairs``, b bᴴ without its diagonal."""
    along = _inner(cross, pairs[:, None]) / np.sqrt(_inner(pairs, pairs) + 1e-300)[:, None]
    # A bin that is mostly another source's counts for next to nothing.
    likeness = np.maximum(along, 0) / np.where(shared > 0, shared, np.inf)
    return np.asarray(along * likeness**8)


def _centres(
    weights: np.ndarray, segments: np.ndarray, rate_hz: float, middle_hz: float
) -> list[Centre | None]:
    """For (K, bins) weights. A narrow signal may lie across the band's edge."""
    totals = weights.sum(axis=1)
    weights = weights / np.where(totals > 0, totals, np.inf)[:, None]
    turn, about = np.sum(weights * _TURNS, axis=1), middle_hz / rate_hz
    middle = np.where(np.abs(turn) > 0.9, np.angle(turn) / (2 * np.pi), about)
    off = (_CYCLES - middle[:, None] + 0.5) % 1 - 0.5
    mean = np.sum(weights * off, axis=1, where=off != -0.5)
    squares = weights * (off - mean[:, None]) ** 2
    centre = (middle + mean - about + 0.5) % 1 - 0.5
    # A signal that fills the band is at its centre, to within the scatter of its own spectrum.
    scatter = 2 * np.sqrt(np.sum(weights * squares, axis=1) / segments)
    centred = np.abs(centre) <= 3 * scatter
    columns = (
        middle_hz + rate_hz * np.where(centred, 0, centre),
        rate_hz * np.where(centred, np.abs(centre), scatter),
        rate_hz * np.sqrt(squares.sum(axis=1)),
    )
    rows = zip(np.transpose(columns).tolist(), totals.tolist(), strict=True)
    return [Centre(*row) if total > 0 else None for row, total in rows]


class _Part(NamedTuple):
    """(bins, M, M): Σ x xᴴ over so many segments."""

    sums: np.ndarray
    segments: int


class Analyser:
    """Keeps the Spectra of frames of ``span`` samples, from a share of their samples."""

    def __init__(self, span: int, rate_hz: float, middle_hz: float) -> None:
        self._band = rate_hz, middle_hz
        self._step = _BINS * min(max(span // (_BINS * _SEGMENTS), 1), _SPARSEST)
        self.restart(0)

    def restart(self, start: int) -> None:
        self._sample = self._next = start
        self._rest: np.ndarray | None = None
        #: Where each part ends, since the frames' ends cut the stream into parts.
        self._parts: deque[tuple[int, _Part]] = deque()
        self._open: _Part | None = None

    def feed(
        self, samples: np.ndarray, dc: np.ndarray, frames: list[tuple[int, int]]
    ) -> list[Spectra | None]:
        """Those of the frames (first sample, end) that these samples finish, less the (M,) dc."""
        first, own, count = self._segmented(samples)
        sums = np.zeros((len(frames), _BINS, len(samples), len(samples)), complex)
        counts, done = [], 0
        for total, (start, end) in zip(sums, frames, strict=True):
            stop = min(max((end - _BINS - first) // self._step + 1, done), count)
            self._add(own[:, done * self._step :], stop - done, dc)
            if self._open:
                self._parts.append((end, self._open))
            self._open, done = None, stop
            while self._parts and self._parts[0][0] <= start:
                self._parts.popleft()
            for _, part in self._parts:
                total += part.sums
            counts.append(sum(part.segments for _, part in self._parts))
        self._add(own[:, done * self._step :], count - done, dc)
        found = _spectra(sums, np.array(counts), *self._band) if frames else []
        return [each if each.segments else None for each in found]

    def _segmented(self, samples: np.ndarray) -> tuple[int, np.ndarray, int]:
        """Where the segments that are now complete begin, the samples from there, and how many."""
        end = self._sample = self._sample + samples.shape[1]
        held = samples if self._rest is None else np.hstack([self._rest, samples])
        first, own = self._next, held[:, self._next - end + held.shape[1] :]
        count = max((own.shape[1] - _BINS) // self._step + 1, 0)
        self._next += count * self._step
        self._rest = own[:, count * self._step :].copy() if self._next < end else None
        is_laid_out = own.dtype == np.complex64 and own.strides[1] == own.itemsize
        return first, own if is_laid_out else np.ascontiguousarray(own, np.complex64), count

    def _add(self, samples: np.ndarray, count: int, dc: np.ndarray) -> None:
        if count:
            sums, before = self._open or (np.zeros((_BINS, dc.size, dc.size), complex), 0)
            kernels.cross_spectra(samples, count, self._step, _TRANSFORM, dc, sums)
            self._open = _Part(sums, before + count)
