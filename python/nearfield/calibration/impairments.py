"""Simulated receivers, each with its own gain, phase and delay: what a calibration takes out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..dsp.alignment import Aligner
from ..model.array import Array
from ..model.simulation import Simulator, Source


class Receivers(NamedTuple):
    """Each field has a value per channel. A positive delay is late."""

    gains_db: np.ndarray
    phases_deg: np.ndarray
    delays_samples: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        return np.asarray(10 ** (self.gains_db / 20) * np.exp(1j * np.radians(self.phases_deg)))

    @classmethod
    def ideal(cls, channels: int) -> Receivers:
        return cls(*np.zeros((3, channels)))

    @classmethod
    def drawn(cls, channels: int, seed: int) -> Receivers:
        """Like separate tuners on one clock: ±2 dB, any phase and ±300 samples from the first."""
        values = np.random.default_rng(seed).uniform(-1, 1, (3, channels)) * [[2], [180], [300]]
        values[:, 0] = 0
        return cls(*values.round(2))


class ImpairedStream:
    """A simulator's stream behind receivers. Fractions of a sample filter the band's edges."""

    def __init__(self, simulator: Simulator, receivers: Receivers) -> None:
        self._simulator = simulator
        self._delayer = Aligner(-receivers.delays_samples)
        self._owed = self._delayer.span
        self._gains = receivers.gains.astype(np.complex64)[:, None]

    def generate(self, count: int) -> np.ndarray:
        extra, self._owed = self._owed, 0
        return np.asarray(self._delayer.feed(self._simulator.generate(count + extra)) * self._gains)


def splitter(array: Array, source: Source, seed: int) -> Simulator:
    """The source's signal, alike on every channel, as if it were cabled past the antennas."""
    undone = np.diag(
        1 / array.steering(source.theta_deg, source.range_m, elevation_deg=source.elevation_deg)
    )
    return Simulator(array, [source], coupling=undone, seed=seed)
