"""Finding and locating signals, against the short-time transform that it starts from."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....errors import NearfieldError
from ....model.array import Array
from ....model.simulation import Simulator, Source
from ....stream.pipeline import Pipeline
from .timing import Job, Row, compare

_RATE_HZ, _SAMPLES, _SIGNALS, _WIDTH_HZ = 2.4e6, 1 << 21, 8, 12.5e3


def signal_rows(rounds: int) -> Iterator[Row]:
    from scipy import fft, signal

    rng, array = np.random.default_rng(0), Array.ula(5, frequency=868e6)
    sources = [Source(40 + 14 * (3 * k % 8), 1 + k / 10, snr_db=10) for k in range(_SIGNALS)]
    centres = np.linspace(-0.9e6, 0.95e6, _SIGNALS)[:, None]
    inside = np.abs(fft.fftfreq(_SAMPLES, 1 / _RATE_HZ) - centres) < _WIDTH_HZ / 2
    spectra = np.zeros(inside.shape, np.complex64)
    spectra[inside] = np.exp(2j * np.pi * rng.random(inside.sum()))
    waveforms = fft.ifft(spectra) * np.float32(_SAMPLES / np.sqrt(inside[0].sum()))
    samples = Simulator(array, sources, coupling="dipole").generate(_SAMPLES, signals=waveforms)
    pipeline = Pipeline(array, sample_rate_hz=_RATE_HZ, signals="auto")

    def ours() -> None:
        if len(pipeline.feed(samples)) < _SIGNALS:
            raise NearfieldError("the benchmark's signals were not all found: please report this")

    def bare() -> None:
        for part in np.split(samples, 32, axis=1):
            signal.stft(part, nperseg=1024, return_onesided=False)

    jobs = Job(ours, _SAMPLES), Job(bare, _SAMPLES)
    yield (row := compare("8 signals, 5 channels", "ns/sample", *jobs, rounds, most_ratio=3))
    yield Row("the same at 2.4 MS/s", "cores", row.ours * 1e-9 * _RATE_HZ, most=0.5)
