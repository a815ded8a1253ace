"""The band as a person would see it: a spectrum and each channel's level, row after row."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

BINS = 512
_WINDOW = (np.blackman(BINS + 1)[:-1] * (-1) ** np.arange(BINS)).astype(np.float32)
_WINDOW /= np.linalg.norm(_WINDOW)


class PowerSpectrum(NamedTuple):
    """Of ``samples`` from ``sample`` on. Full scale is 0 dB, and white noise reads its power."""

    sample: int
    samples: int
    #: (BINS,), from half the sample rate below the tuner's frequency upward; and (M,).
    power_db: np.ndarray
    levels_db: np.ndarray


class Scope:
    """Calls ``emit`` with a PowerSpectrum for about every ``length`` samples.

    A row has about ``segments`` transforms at most, so a fast stream is looked at in evenly spaced
    parts.
    """

    def __init__(
        self, length: float, emit: Callable[[PowerSpectrum], object], segments: int = 128
    ) -> None:
        self._stride = max(round(length / BINS / segments), 1) * BINS
        self._length, self._emit = max(round(length / self._stride), 1) * self._stride, emit
        self.restart(0)

    def restart(self, start: int) -> None:
        self._start, self._filled = start, 0
        self._parts: list[np.ndarray] = []

    def feed(self, samples: np.ndarray) -> None:
        while samples.shape[1]:
            own = samples[:, : self._length - self._filled]
            starts = range(-(self._filled % self._stride), own.shape[1], self._stride)
            self._parts += (own[:, max(at, 0) : max(at + BINS, 0)].copy() for at in starts)
            samples, self._filled = samples[:, own.shape[1] :], self._filled + own.shape[1]
            if self._filled == self._length:
                self.flush()

    def flush(self) -> None:
        from scipy import fft

        held = np.hstack(self._parts) if self._parts else np.empty((0, 0))
        if count := held.shape[1] // BINS:
            with np.errstate(all="ignore"):
                segments = held[:, : count * BINS].reshape(len(held), count, BINS)
                power = np.mean(np.abs(fft.fft(segments * _WINDOW)) ** 2, axis=1)
                decibels = [10 * np.log10(power.mean(axis=k) + 1e-20) for k in (0, 1)]
            finite = (np.nan_to_num(each, nan=-200, posinf=200) for each in decibels)
            self._emit(PowerSpectrum(self._start, self._filled, *finite))
        self.restart(self._start + self._filled)
