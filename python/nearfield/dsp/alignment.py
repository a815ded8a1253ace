"""Takes each channel's delay out of a stream of samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError

MAX_DELAY_SAMPLES = 1 << 20
# The interpolator: flat to 0.44 of the sample rate, and 60 dB down at half of it.
_HALF, _CUTOFF, _KAISER_BETA = 32, 0.47, 5.7
_BLOCK = 1024


class Aligner:
    """Puts one unbroken run in step. Samples that some channel lacks are left out, never made up.

    Output n is sample n + ``lead`` of the earliest channel, and a run comes out ``span`` samples
    shorter. If any delay has a fraction, all channels go through the same low-pass, each with its
    own timing: no filter can delay a signal at half the sample rate, and they must lose it alike.
    """

    def __init__(self, delays_samples: ArrayLike) -> None:
        delays = np.asarray(delays_samples, float)
        if not np.ptp(delays) <= MAX_DELAY_SAMPLES:
            raise NearfieldError(
                f"delays must lie within {MAX_DELAY_SAMPLES} samples of each other"
            )
        delays = delays - delays[0]
        whole = np.rint(delays)
        self._shifts = (whole - whole.min()).astype(int)
        #: What ``shift`` leaves for ``interpolate``.
        self.fractions = delays - whole
        self.lead = _HALF if np.abs(self.fractions).max() > 1e-6 else 0
        self.span = int(self._shifts.max()) + 2 * self.lead
        #: Independent snapshots in each output sample.
        self.snapshots_per_sample = 1.0
        if self.lead:
            times = np.arange(-_HALF, _HALF + 1) + self.fractions[:, None]
            window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / (_HALF + 1)) ** 2))
            taps = window * np.sinc(2 * _CUTOFF * times)
            taps /= taps.sum(axis=1, keepdims=True)
            self._response = np.fft.fft(taps, _BLOCK).astype(np.complex64)[:, None]
            self.snapshots_per_sample = float(taps[0] @ taps[0])
        self.restart()

    def restart(self) -> None:
        """Begin a new run."""
        self._unshifted: np.ndarray = np.empty((len(self._shifts), 0), np.complex64)
        self._unfiltered: np.ndarray = self._unshifted

    def feed(self, samples: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The (M, n) samples that these complete; n may be 0."""
        return self.interpolate(self.shift(np.asarray(samples, np.complex64)))

    def shift(self, samples: np.ndarray) -> np.ndarray:
        """The first half of ``feed``: whole samples, whose values stay as they were."""
        if not self._shifts.any():
            return samples
        before, most = self._unshifted.shape[1], self._shifts.max()
        total = before + samples.shape[1]
        # Each row is written so much further to the left as it is late.
        rows = np.empty((len(samples), most + total), np.result_type(self._unshifted, samples))
        for row, old, new, shift in zip(rows, self._unshifted, samples, self._shifts, strict=True):
            np.concatenate([old, new], out=row[most - shift :][:total])
        self._unshifted = np.hstack([self._unshifted, samples[:, -most:]])[:, -most:]
        return rows[:, most:total]

    def interpolate(self, samples: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """The second half: fractions, by overlap-save. It also applies any (M, 1) ``factors``."""
        if not self.lead:
            with np.errstate(invalid="ignore", over="ignore"):
                return samples if factors is None else np.asarray(samples * factors)
        from scipy import fft

        overlap, step = 2 * _HALF, _BLOCK - 2 * _HALF
        held = self._unfiltered.shape[1]
        total = held + samples.shape[1]
        count = max(total - overlap, 0)
        padded = np.zeros((len(samples), (count // step + 1) * step + overlap), np.complex64)
        padded[:, :held], padded[:, held:total] = self._unfiltered, samples
        self._unfiltered = padded[:, count:total]
        blocks = np.lib.stride_tricks.sliding_window_view(padded, _BLOCK, axis=1)[:, ::step]
        spectra = fft.fft(blocks)
        with np.errstate(invalid="ignore", over="ignore"):
            spectra *= self._response if factors is None else self._response * factors[:, None]
        filtered = fft.ifft(spectra, overwrite_x=True)[:, :, overlap:]
        return np.asarray(filtered.reshape(len(samples), -1)[:, :count])
