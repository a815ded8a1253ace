"""Scenes written straight from the model's equations, independently of the package."""

import numpy as np


def line(elements, spacing=0.5):
    return (np.arange(elements) - (elements - 1) / 2) * spacing


def wavefront(x, theta_deg, r):
    """a(θ, r), with lengths in wavelengths."""
    theta, r = np.radians(theta_deg)[..., None], np.asarray(r, float)[..., None]
    distance = np.hypot(r * np.cos(theta) - x, r * np.sin(theta))
    return r / distance * np.exp(-2j * np.pi * (distance - r))


def paper_coupling(rng, *shape):
    """[c₂, c₃] for each of `shape` sources."""
    size = rng.uniform([0.2, 0.05], [0.5, 0.25], (*shape, 2))
    return size * np.exp(2j * np.pi * rng.random((*shape, 2)))


def coupled(a, c):
    """The symmetric Toeplitz matrix of [1, c₂, c₃, ...] applied to a."""
    b = a + 0 * c[..., :1]
    for lag in range(1, c.shape[-1] + 1):
        b[..., lag:] += c[..., lag - 1 : lag] * a[..., :-lag]
        b[..., :-lag] += c[..., lag - 1 : lag] * a[..., lag:]
    return b


def gaussian(rng, *shape):
    values = np.empty(shape, complex)
    values.real, values.imag = rng.normal(0, 0.5**0.5, (2, *shape))
    return values


def covariances(rng, responses, snr_db, snapshots=200, noise_powers=1.0):
    """A sample covariance for each (sources, elements) matrix of responses."""
    trials, sources, elements = responses.shape
    signals = 10 ** (snr_db / 20) * gaussian(rng, trials, sources, snapshots)
    noise = np.sqrt(noise_powers) * gaussian(rng, trials, snapshots, elements)
    y = responses.swapaxes(1, 2) @ signals + noise.swapaxes(1, 2)
    return y @ y.conj().swapaxes(1, 2) / snapshots


def paper_trials(seed, trials, theta_deg, snr_db, r=3.3):
    """Covariances of the paper's five elements, and the coupling of each."""
    rng = np.random.default_rng(seed)
    c = paper_coupling(rng, trials, 1)
    return covariances(rng, coupled(wavefront(line(5), [theta_deg], [r]), c), snr_db), c[:, 0]


def exact(b):
    """The covariance of one response, without noise."""
    return np.outer(b, b.conj())
