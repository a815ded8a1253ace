"""Busy bands, from the physics alone: each frequency reaches each element by its own path."""

import numpy as np
from gnuradio import nearfield as nf
from scipy import fft

from support.receivers import band, gaussian, phasor
from support.recordings import SPEED_OF_LIGHT, line

RATE, TUNER = 2.4e6, 868e6
PLACES_M = line(5, 0.17)
ARRAY = nf.Array(PLACES_M, frequency=TUNER)


def at(signal, offset_hz, rate=RATE):
    return signal * phasor(offset_hz / rate * np.arange(len(signal)))


def gated(signal, *spans):
    n = np.arange(len(signal))
    return signal * sum((first <= n) & (n < stop) for first, stop in spans)


def voice(count, seed=0, rate=RATE):
    """FM, 12.5 kHz wide."""
    return np.exp(2j * np.pi * np.cumsum(2e3 * band(seed, count, 6e3 / rate).real) / rate)


def chirps(count, factor=7, seed=0, width_hz=125e3):
    """As LoRa sends them: eight plain sweeps, and then sweeps that start anywhere."""
    symbol, phase = np.divmod(np.arange(count) * width_hz / RATE / 2**factor, 1)
    starts = np.random.default_rng(seed).random(int(symbol[-1]) + 1)[symbol.astype(int)]
    sweep = (phase + starts * (symbol >= 8)) % 1 - 0.5
    return np.exp(2j * np.pi * np.cumsum(sweep) * width_hz / RATE)


def keyed(count, samples_per_bit, seed=0):
    """On and off, in Manchester code."""
    bits = np.random.default_rng(seed).integers(0, 2, count // samples_per_bit + 1)
    return np.sqrt(2) * np.c_[bits, 1 - bits].ravel().repeat(samples_per_bit // 2)[:count]


def psk(count, samples_per_symbol, seed=0):
    """With square pulses, whose sidelobes cover the band."""
    symbols = 1j ** np.random.default_rng(seed).integers(0, 4, count // samples_per_symbol + 1)
    return symbols.repeat(samples_per_symbol)[:count]


def ofdm(count, size=256, used=52, seed=0):
    carriers = np.r_[1 : used // 2 + 1, -(used // 2) : 0]
    symbols = np.zeros((count // size + 1, size), complex)
    symbols[:, carriers] = psk(len(symbols) * used, 1, seed).reshape(-1, used)
    blocks = np.fft.ifft(symbols) * size / np.sqrt(used)
    return np.c_[blocks[:, -size // 4 :], blocks].ravel()[:count]


def air(*transmitters, seed=0, rate=RATE, tuner=TUNER, places=PLACES_M, speed=SPEED_OF_LIGHT):
    """Each is (signal, θ, r, dB over the whole band's noise), with a signal of unit power."""
    count = len(transmitters[0][0])
    hertz, total = tuner + np.fft.fftfreq(count, 1 / rate), 0
    for signal, theta_deg, range_m, level_db in transmitters:
        paths = np.abs(range_m * np.exp(1j * np.radians(theta_deg)) - places)[:, None]
        response = phasor(hertz * ((range_m - paths) / speed))
        response *= (10 ** (level_db / 20) * range_m / paths).astype(np.float32)
        total += response * fft.fft(signal).astype(np.complex64)
    return fft.ifft(total) + gaussian(seed + 77, len(places), count).astype(np.complex64)


def shaped(samples, width=0.8):
    """Behind a receiver's filter, which droops and then falls by 50 dB, and with DC spikes."""
    f = np.fft.fftfreq(samples.shape[1])
    response = (1 + 0.5 * f) / np.sqrt(1 + (2 * f / width) ** 52)
    spikes = 2.4 * np.exp(2j * np.arange(len(samples)))[:, None]
    return (fft.ifft(fft.fft(samples) * response.astype(np.float32)) + spikes).astype(np.complex64)


def found(samples, array=ARRAY, **settings):
    pipeline = nf.Pipeline(array, **{"sample_rate_hz": RATE, "signals": "auto", **settings})
    return pipeline.feed(samples) + pipeline.flush()


def assert_places(fixes, *places, limits=(0.3, 0.04)):
    """One fix for each, in order, and nothing else."""
    assert len(fixes) == len(places), [(f.sample, f.frequency_hz, f.sources) for f in fixes]
    for fix, (theta_deg, range_m) in zip(fixes, places, strict=True):
        [source] = fix.sources
        errors = np.abs([source.theta_deg - theta_deg, source.range_m / range_m - 1])
        assert source.status == "ok" and (errors < limits).all(), source
