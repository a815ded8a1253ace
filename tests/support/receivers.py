"""Antennas behind imperfect receivers, made without the package's own models."""

import numpy as np
from scipy import fft

from support.recordings import SPEED_OF_LIGHT, line

WAVELENGTH_M = SPEED_OF_LIGHT / 5e9
GAINS = np.array([1, 1.2, 0.8, 0.95, 1.1]) * np.exp(1j * np.radians([0, 100, -150, 40, -75]))
DELAYS = np.array([0, -289, 0.35, 61.6, 683])
DC = np.array([0.3, -0.2j, 0.1 + 0.2j, -0.25, 0.15j])
_LAGS = np.abs(np.arange(5)[:, None] - np.arange(5))
BANDED = np.array([1, 0.25 + 0.2j, -0.1j, 0, 0])[_LAGS]
# Half-wave dipoles 0.5, 1, 1.5 and 2 wavelengths apart, into 50 ohms (Kraus, Antennas).
DIPOLE_OHMS = np.array([73.1, -12.5 - 29.9j, 4.0 + 17.7j, -1.9 - 12.3j, 1.1 + 9.4j])[_LAGS]
DIPOLES = np.linalg.inv(DIPOLE_OHMS + 50 * np.eye(5)) * 123.1


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def phasor(turns):
    """exp(2πj turns) in the samples' own single precision, which is several times quicker."""
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(radians), np.sin(radians)], -1).view(np.complex64)[..., 0]


def tone(length, frequency=0.1):
    return np.exp(2j * np.pi * frequency * np.arange(length))


def band(seed, length, width, centre=0.0):
    x = fft.ifft(gaussian(seed, length) * (np.abs(np.fft.fftfreq(length) - centre) < width / 2))
    return x / x.std()


def wavefront(theta_deg, range_m, positions=None):
    x = line() if positions is None else positions
    paths = np.abs(range_m * np.exp(1j * np.radians(theta_deg)) - x)
    return range_m / paths * np.exp(-2j * np.pi * (paths - range_m) / WAVELENGTH_M)


def late(samples, delays):
    """Each row delayed, round the ends."""
    turns = np.outer(delays, np.fft.fftfreq(samples.shape[1]))
    return fft.ifft(fft.fft(samples) * phasor(-turns))


def heard(response, *, signal=None, snr_db=25, length=8192, seed=0):
    """One signal of unit power, and noise."""
    signal = gaussian(seed, length) if signal is None else signal
    noise = gaussian(seed + 1000, len(response), len(signal)) * 10 ** (-snr_db / 20)
    return (np.outer(response, signal) + noise).astype(np.complex64)


def received(response, *, gains=GAINS, delays=DELAYS, **scene):
    samples = late(heard(response, **scene), delays) * gains[:, None] + DC[:, None]
    return samples.astype(np.complex64)


def assert_near(source, theta_deg, range_m, status="ok", share=0.02):
    source = source if isinstance(source, dict) else source.to_dict()
    assert abs(source["theta_deg"] - theta_deg) < 0.5, source
    assert abs(source["range_m"] / range_m - 1) < share, source
    assert source["status"] == status, source


def scattering(ohms, reference=50):
    identity = reference * np.eye(len(ohms))
    return (ohms - identity) @ np.linalg.inv(ohms + identity)


def write_touchstone(path, points, reference=50):
    """``points`` maps GHz to S."""
    lines = ["! antennas", f"# GHz S RI R {reference}"]
    for gigahertz, matrix in points.items():
        rows = [" ".join(f"{s.real:.10f} {s.imag:.10f}" for s in row) for row in matrix]
        lines += [f"{gigahertz} {rows[0]}", *rows[1:]]
    path.write_text("\n".join(lines) + "\n")
    return path
