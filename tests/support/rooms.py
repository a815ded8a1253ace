"""Walks through simulated sites, written from the physics alone. Lengths are in wavelengths."""

import itertools
from typing import NamedTuple

import numpy as np
from gnuradio import nearfield as nf

from support.lines import line, wavefront
from support.receivers import heard
from support.recorded import sampled
from support.shapes import point

SNAPSHOTS = 4096


def walk(elements, steps=40, spacing=0.5):
    """θ and r of a path that wanders through the Fresnel region."""
    t, near = np.arange(steps), 0.62 * ((elements - 1) * spacing) ** 1.5
    return 90 + 50 * np.cos(0.19 * t + 1), near * (2.1 + 0.8 * np.sin(0.33 * t))


def above_floor(x, theta_deg, r, height, permittivity=6):
    """Short upright dipoles, uncoupled, with Fresnel's coefficient for that polarisation."""
    r = np.asarray(r)[..., None]
    direct = np.abs(r * np.exp(1j * np.radians(theta_deg))[..., None] - x)
    path = np.hypot(direct, 2 * height)
    sine, root = 2 * height / path, np.sqrt(permittivity - (direct / path) ** 2)
    fresnel = (permittivity * sine - root) / (permittivity * sine + root)
    image = fresnel * (1 - sine**2) * r / path * np.exp(-2j * np.pi * (path - r))
    return wavefront(x, theta_deg, r[..., 0]) + image


def in_box(rng, x, theta_deg, r, reflection, scale=1):
    """Points in a box of random size, with up to three reflections, at ``scale`` times f."""
    low = -np.array([r.max() + rng.uniform(1, 10), rng.uniform(2, 10), rng.uniform(3, 8)])
    high = np.array([r.max(), r.max(), 0]) + rng.uniform([1, 2, 5], [10, 10, 12])
    source = np.c_[r * np.cos(np.radians(theta_deg)), r * np.sin(np.radians(theta_deg)), 0 * r]
    return by_images(np.outer(x, [1, 0, 0]), source, low, high, reflection, scale)


def by_images(points, source, low, high, reflection, scale=1):
    """(K, M), from (M, 3) points and (K, 3) sources in the box between two corners."""
    total, r = 0, np.linalg.norm(source, axis=1, keepdims=True)
    for cell in map(np.array, itertools.product(range(-3, 4), repeat=3)):
        if (order := np.abs(cell).sum()) <= 3:
            image = low + cell * (high - low) + np.where(cell % 2, high - source, source - low)
            paths = np.linalg.norm(image[:, None] - points, axis=-1)
            total = total + (-reflection) ** order * r / paths * np.exp(-2j * np.pi * scale * paths)
    return total


def round_room(rng, points, count, reflection, near=2, far=9, rise=0):
    """Responses, θ and r of a walk round the array, in a room of about 8 x 7 x 3 m at 868 MHz."""
    t = np.arange(count) + rng.uniform(0, 100)
    theta_deg, r = 9.7 * t % 360, near + (far - near) * (1 + np.sin(0.33 * t)) / 2
    source = point(theta_deg, r) + [0, 0, rise]
    low = -np.array([far + rng.uniform(1, 5), far + rng.uniform(1, 4), rng.uniform(2.5, 4)])
    high = np.array([far + rng.uniform(1, 5), far + rng.uniform(1, 4), rng.uniform(3.5, 6)])
    return by_images(points, source, low, high, reflection), theta_deg, np.hypot(r, rise)


def frames(responses, snr_db=25, seed=0):
    rng, noise = np.random.default_rng(seed), np.eye(responses.shape[-1])
    truths = (10 ** (snr_db / 10) * np.outer(b, b.conj()) + noise for b in responses)
    return [sampled(rng, truth, SNAPSHOTS) for truth in truths]


class Record(NamedTuple):
    """Errors and standard deviations, as (frames, 2): in degrees, and as a share of the range."""

    fixes: list
    errors: np.ndarray
    stds: np.ndarray
    ok: np.ndarray

    @classmethod
    def of(cls, fixes, theta_deg, r):
        found = [fix.sources[0] for fix in fixes]
        scale = np.c_[np.ones_like(r), r]
        errors = np.abs([(s.theta_deg, s.range_m) for s in found] - np.c_[theta_deg, r]) / scale
        stds = np.array([(s.theta_std_deg, s.range_std_m) for s in found]) / scale
        return cls(fixes, errors, stds, np.array([s.status == "ok" for s in found]))

    @classmethod
    def joined(cls, records):
        return cls(*map(np.concatenate, zip(*records, strict=True)))

    @property
    def poor(self):
        return np.array([fix.sources[0].status == "poor_fit" for fix in self.fixes])

    @property
    def median(self):
        return np.median(self.errors, axis=0)

    @property
    def wrong(self):
        """Those that are ok, and off by four deviations and by 0.2° or 2 %."""
        return self.ok & (self.errors > np.maximum(4 * self.stds, [0.2, 0.02])).any(axis=1)

    @property
    def covered(self):
        return self.errors < 1.96 * self.stds


def streamed(responses, theta_deg, r, *, spacing=0.5, snr_db=25, seed=0, **settings):
    array = nf.Array(line(responses.shape[-1], spacing), wavelength=1)
    stream = nf.Localizer(array, **settings).stream()
    fixes = [stream.locate(each, snapshots=SNAPSHOTS) for each in frames(responses, snr_db, seed)]
    return Record.of(fixes, theta_deg, r)


class Room:
    """30 references and 60 other places, before uncoupled points. Lengths are in wavelengths."""

    def __init__(self, elements, reflection, seed=0):
        rng, self.array = np.random.default_rng(seed), nf.Array(line(elements), wavelength=1)
        self.theta_deg = rng.uniform(35, 145, 90)
        self.r = self.array.fresnel_region_m[0] * rng.uniform(1.2, 3, 90)
        self.gains = rng.uniform(0.8, 1.2, elements) * np.exp(2j * np.pi * rng.random(elements))
        self.responses = in_box(rng, line(elements), self.theta_deg, self.r, reflection)

    def references(self, count=30):
        samples = (heard(b, length=2048) * self.gains[:, None] for b in self.responses[:count])
        return list(zip(samples, self.theta_deg, self.r, strict=False))

    def checked(self, calibration, gains=None):
        stream = nf.Localizer(self.array, calibration=calibration).stream()
        gains = self.gains if gains is None else gains
        covariances = frames(self.responses[30:]) * np.outer(gains, gains.conj())
        fixes = [stream.locate(each, snapshots=4096) for each in covariances]
        return Record.of(fixes, self.theta_deg[30:], self.r[30:])
