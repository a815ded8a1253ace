"""The band behind ``nearfield demo --signals``: voices, packets and a hopper, in a loop."""

from __future__ import annotations

import numpy as np

from ....model.array import Array
from ....model.simulation import Source
from ....model.usual_places import usual_place

RATE = 250_000
#: Of the loop, and of a steady signal's frame.
LOOP, FRAME = 1 << 18, 1 << 14
#: Degrees, and the way through the Fresnel region.
_PLACES = (50, 0.4), (135, 0.35), (110, 0.6), (75, 0.25), (95, 0.3)
_SNR_DB = 5


def sources(array: Array) -> list[Source]:
    return [Source(*usual_place(array, *place), snr_db=_SNR_DB) for place in _PLACES]


def waveforms(seed: int) -> np.ndarray:
    """(sources, LOOP): two in FM, packets, chirps and a hopper. Each has unit power while on."""
    rng, n = np.random.default_rng(seed), np.arange(LOOP)

    def modulated(offset_hz: np.ndarray | float, width_hz: float) -> np.ndarray:
        audio = np.fft.rfft(rng.standard_normal(LOOP))
        audio[(np.fft.rfftfreq(LOOP, 1 / RATE) * 4 / width_hz - 0.55) ** 2 > 0.2] = 0
        deviation = np.fft.irfft(audio)
        return _swept(offset_hz + deviation * width_hz / 6 / deviation.std())

    hops = rng.permutation(np.resize([10e3, 32e3, 54e3, 76e3], 8)).repeat(LOOP // 8)
    return np.array(
        [
            modulated(-100e3, 8e3),
            modulated(-22e3, 8e3),
            modulated(102e3, 12e3) * (n % (LOOP // 2) < LOOP // 8),
            _swept(-62e3 + 30e3 * (n % 512 / 512 - 0.5)) * (n < LOOP // 3),
            modulated(hops, 6e3) * (n % (LOOP // 8) < LOOP // 12),
        ],
        np.complex64,
    )


def _swept(hertz: np.ndarray) -> np.ndarray:
    """With a phase that closes on itself, so that the loop does not click."""
    turns = np.cumsum(hertz) / RATE
    return np.asarray(np.exp(2j * np.pi * (turns - np.linspace(0, turns[-1] % 1, LOOP))))
