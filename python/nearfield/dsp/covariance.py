"""The sample covariance R[i, j] = mean(y_i conj(y_j)), of a whole array or frame by frame."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..errors import NearfieldError, real_number, whole_number
from ..model.array import MAX_ELEMENTS
from .centroid import Spectra

DEFAULT_SNAPSHOTS = 8192
MAX_SNAPSHOTS = 10**12
#: How many overlapping frames may share a sample. Each holds its own sums.
MAX_OPEN_FRAMES = 256
_CONVERTED_AT_ONCE = 1 << 20
_LAGGED_CHANNELS = 4


class Emission(NamedTuple):
    """One signal that was found, ``offset_hz`` from the tuner and ``length`` samples long."""

    offset_hz: float
    bandwidth_hz: float
    length: int
    #: Of its F subbands: (F,), (F, M, M) and (F,).
    offsets_hz: np.ndarray
    covariances: np.ndarray
    snapshots: np.ndarray
    #: The (M,) signatures of other signals that reach into it.
    intruders: tuple[np.ndarray, ...]
    offset_std_hz: float


class Frame(NamedTuple):
    """A covariance, its first sample, and the number of snapshots that it is worth."""

    covariance: np.ndarray
    sample: int
    snapshots: float
    #: If asked for, mean(y_i[n] conj(y_j[n - 1])) of the first few channels.
    lagged: np.ndarray | None = None
    #: Whether its signal lies where the calibration does not hold.
    uncalibrated: bool = False
    emission: Emission | None = None
    spectra: Spectra | None = None


class _Sums:
    """Σ y yᴴ over each of ``parts`` runs of ``count`` samples; with DC removal, about its mean."""

    __slots__ = ("count", "mean", "outer")

    def __init__(self, channels: Sequence[np.ndarray], remove_dc: bool, parts: int = 1) -> None:
        elements, self.count = len(channels), len(channels[0]) // parts
        self.outer = np.zeros((parts, elements, elements), complex)
        self.mean: np.ndarray | None = None
        total = np.zeros((parts, elements), complex)
        if not remove_dc:
            kernels.accumulate(channels, self.outer, total)
            return
        # Any sample is near the mean, so summing about one keeps a weak signal under a large DC.
        offset = np.array([channel[:: self.count] for channel in channels], np.complex64).T
        kernels.accumulate(channels, self.outer, total, offset)
        with np.errstate(invalid="ignore"):
            self.outer -= _outer(total) / self.count
            self.mean = offset + total / self.count

    def __add__(self, other: _Sums) -> _Sums:
        result = _Sums.__new__(_Sums)
        result.count, result.mean = self.count + other.count, None
        with np.errstate(invalid="ignore"):
            result.outer = self.outer + other.outer
            if self.mean is not None and other.mean is not None:
                # The pairwise update of Chan, Golub and LeVeque.
                step, share = other.mean - self.mean, other.count / result.count
                result.outer += _outer(step) * (self.count * share)
                result.mean = self.mean + step * share
        return result

    def covariances(self) -> np.ndarray:
        # Scaled as reals: a complex product would make numpy warn of infinite samples.
        return np.asarray((self.outer.view(float) / self.count).view(complex))


def _outer(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors[:, :, None] * vectors[:, None].conj())


def covariance(samples: ArrayLike, *, remove_dc: bool = False) -> np.ndarray:
    """R of ``samples`` shaped (channels, snapshots), as (M, M) complex128.

    ``remove_dc`` takes each channel's mean out first. Samples are read as complex64.
    """
    try:
        y = np.asarray(samples)
    except ValueError:
        raise NearfieldError("samples must be equally long rows, one per channel") from None
    if y.ndim != 2 or y.dtype.kind not in "iufc" or not (1 <= len(y) <= MAX_ELEMENTS and y.size):
        raise NearfieldError(
            f"samples must be numbers shaped (channels, snapshots), with at most {MAX_ELEMENTS} "
            f"channels, not {y.dtype} of shape {y.shape}: transpose them if they are a column "
            "per channel"
        )
    step = _CONVERTED_AT_ONCE // len(y)
    pieces = (
        _Sums(list(np.ascontiguousarray(y[:, start : start + step], np.complex64)), remove_dc)
        for start in range(0, y.shape[1], step)
    )
    return np.asarray(sum(pieces, next(pieces)).covariances()[0])


class Accumulator:
    """Cuts a stream into frames of ``snapshots`` samples, in memory that does not grow with them.

    Consecutive frames share ``overlap`` samples. Or, with ``forgetting`` f between 0 and 1, each
    result is the mean of all frames so far, that of k frames ago weighted by f^k. ``remove_dc``
    takes each frame's own mean out.

    ``sample`` is the number of the next sample; ``dropped`` counts those that fell in no frame.
    Setting ``lags``, between two runs, gives the frames their ``lagged``.
    """

    def __init__(
        self,
        elements: int,
        snapshots: int,
        *,
        overlap: int = 0,
        forgetting: float = 0.0,
        remove_dc: bool = False,
    ) -> None:
        self.elements = whole_number("elements", elements, 2, MAX_ELEMENTS)
        self.snapshots = whole_number("snapshots", snapshots, self.elements, MAX_SNAPSHOTS)
        most = self.snapshots + self.snapshots // -MAX_OPEN_FRAMES
        self.hop = self.snapshots - whole_number("overlap (in samples)", overlap, 0, most)
        self._forgetting = real_number("forgetting", forgetting, 0, 1)
        if self._forgetting and overlap:
            raise NearfieldError("overlap and forgetting both reuse samples: set only one of them")
        if remove_dc not in (True, False):
            raise NearfieldError(f"remove_dc must be True or False, not {remove_dc!r}")
        self._remove_dc = bool(remove_dc)
        self.sample = self.dropped = self._covered = self._next_start = 0
        self.lags = False
        self._previous: list[np.ndarray] | None = None
        self._open: deque[_Sums] = deque()
        self._past: tuple[np.ndarray, float, float] | None = None
        self._fed: list[_Sums] = []

    @property
    def dc(self) -> np.ndarray:
        """(M,): the mean of the samples that were last fed, or zeros if DC is not removed."""
        total, count = np.zeros(self.elements, complex), 0
        for sums in self._fed:
            if sums.mean is not None:
                total += sums.count * sums.mean[:, : self.elements].sum(axis=0)
                count += sums.count * len(sums.mean)
        return total / max(count, 1)

    @property
    def frame_start(self) -> int:
        """The first sample of the next frame to be finished."""
        return self.sample - (self._open[0].count if self._open else 0)

    def feed(self, channels: Sequence[np.ndarray] | np.ndarray) -> list[Frame]:
        """Take the next samples, a vector per channel, and return the frames that they finish."""
        rows = [np.ascontiguousarray(channel, np.complex64) for channel in channels]
        if len(rows) != self.elements or any(row.shape != (len(rows[0]),) for row in rows):
            raise NearfieldError(f"samples must be {self.elements} equally long vectors")
        frames, done, count = [], 0, len(rows[0])
        self._fed = []
        if self.lags and count:
            first_rows = rows[:_LAGGED_CHANNELS]
            before = self._previous or [row[:1] for row in first_rows]
            rows += [np.concatenate([b, y[:-1]]) for b, y in zip(before, first_rows, strict=True)]
            self._previous = [row[-1:].copy() for row in first_rows]
        while done < count:
            starting = self.sample == self._next_start
            if starting and self.hop == self.snapshots <= count - done:
                # Whole frames, side by side, take one call of the kernel.
                parts = (count - done) // self.hop
                first, done = done, done + parts * self.hop
                sums = _Sums([row[first:done] for row in rows], self._remove_dc, parts)
                self._fed.append(sums)
                for matrix in sums.covariances():
                    self._next_start = self.sample = self.sample + self.hop
                    frames.append(self._frame(matrix, self.hop))
                continue
            if starting:
                self._next_start += self.hop
            needed = self.frame_start + self.snapshots - self.sample
            size = min(count - done, needed, self._next_start - self.sample)
            piece = _Sums([row[done : done + size] for row in rows], self._remove_dc)
            self._fed.append(piece)
            if self._open:
                self._open = deque(sums + piece for sums in self._open)
            if starting:
                self._open.append(piece)
            done += size
            self.sample += size
            if size == needed:
                frames.append(self._close())
        return frames

    def flush(self) -> Frame | None:
        """End the stream: the unfinished frame, if it has at least M samples of its own."""
        frame = self._close() if self.sample - self._covered >= self.elements else None
        self.restart(self.sample)
        return frame

    def restart(self, sample: int) -> None:
        """Forget everything, and number the next sample ``sample``. No frame spans the call."""
        self.dropped += self.sample - self._covered
        self.sample = self._covered = self._next_start = whole_number("sample", sample)
        self._open.clear()
        self._past = self._previous = None

    def _close(self) -> Frame:
        sums = self._open.popleft()
        return self._frame(sums.covariances()[0], sums.count)

    def _frame(self, matrix: np.ndarray, count: int) -> Frame:
        """The frame of the last ``count`` samples."""
        self._covered = self.sample
        frame = Frame(matrix, self.sample - count, count)
        frame = self._with_past(frame) if self._forgetting else frame
        if self.lags:
            whole, size = frame.covariance, self.elements
            lagged = whole[: len(whole) - size, size:]
            return frame._replace(covariance=whole[:size, :size].copy(), lagged=lagged)
        return frame

    def _with_past(self, frame: Frame) -> Frame:
        """The weighted mean, which is worth (Σw)² / Σw² snapshots."""
        if not (np.isfinite(frame.covariance).all() and frame.covariance.any()):
            self._past = None  # An unusable frame is passed on as it is, and spoils no later one.
            return frame
        total, weights, squares = self._past or (np.zeros_like(frame.covariance), 0.0, 0.0)
        total = self._forgetting * total + frame.snapshots * frame.covariance
        weights = self._forgetting * weights + frame.snapshots
        squares = self._forgetting**2 * squares + frame.snapshots
        self._past = total, weights, squares
        return Frame(total / weights, frame.sample, weights**2 / squares)
