"""Arrays off a line, and what they receive, from plain distances. Lengths are in wavelengths."""

from types import SimpleNamespace

import numpy as np
from gnuradio import nearfield as nf

from support.lines import covariances, gaussian

CORNER = [(0, 0), (0.5, 0), (1, 0), (1.5, 0), (0, 0.5), (0, 1), (0, 1.5)]
_LEANING = np.array([[1, 0, 0], [0, 0.96, 0.28], [0, -0.28, 0.96]])
ARRAYS = {
    "circle of 5": nf.Array.circle(5, wavelength=1),
    "circle of 8": nf.Array.circle(8, wavelength=1),
    "corner": nf.Array(CORNER, wavelength=1),
    "panel": nf.Array.grid(4, 4, wavelength=1),
    "leaning panel": nf.Array(
        nf.Array.grid(3, 3, wavelength=1).positions_m @ _LEANING, wavelength=1
    ),
    "cloud": nf.Array(np.random.default_rng(1).uniform(-0.6, 0.6, (8, 3)), wavelength=1),
}


def point(theta_deg, r, elevation_deg=0):
    """(..., 3)."""
    theta, r, up = np.broadcast_arrays(np.radians(theta_deg), r, np.radians(elevation_deg))
    return (
        np.stack([np.cos(theta) * np.cos(up), np.sin(theta) * np.cos(up), np.sin(up)], -1)
        * r[..., None]
    )


def polar(points):
    """θ, the range and the elevation."""
    x, y, z = np.moveaxis(points, -1, 0)
    r = np.linalg.norm(points, axis=-1)
    return np.degrees(np.arctan2(y, x)) % 360, r, np.degrees(np.arcsin(z / r))


def turn(a_deg, b_deg):
    return (np.subtract(a_deg, b_deg) + 180) % 360 - 180


def wave(array, sources, scale=1):
    """(..., M), from (..., 3) points in metres."""
    paths = np.linalg.norm(np.asarray(sources)[..., None, :] - array.positions_m, axis=-1)
    r = np.linalg.norm(sources, axis=-1, keepdims=True)
    return r / paths * np.exp(-2j * np.pi * scale * (paths - r) / array.wavelength_m)


def somewhere(rng, array, count, *, raised=False):
    """(count, 3) in the array's view, 1.5 to 3 apertures away, and well apart."""
    low, high = (0, 360) if array.view_deg == (0, 360) else (35, 145)
    theta = low + (high - low) * ((rng.random() + np.arange(count) / count) % 1)
    r = array.aperture_m * rng.uniform(1.5, 3, count)
    return point(theta, r, rng.uniform(18, 35, count) * raised)


def responses(array, places, coupled=False):
    """(..., M). The package's dipoles are checked against NEC2's in qa_shapes.py."""
    if not coupled:
        return wave(array, places)
    simulator, rows = nf.Simulator(array, [], coupling="dipole"), []
    for theta, r, up in np.reshape(polar(places), (3, -1)).T:
        simulator.set_sources(nf.Source(theta, r, elevation_deg=up))
        rows.append(simulator.responses[:, 0])
    return np.reshape(rows, (*places.shape[:-1], -1))


def frames(rng, array, places, *, snr_db=20, snapshots=500, coupled=False):
    """(K, M, M), from (K, sources, 3) places."""
    return covariances(rng, responses(array, places, coupled), snr_db, snapshots)


def carried(b, dwell, snr_db=25, seed=0):
    """(M, K · dwell) samples, from (K, M) responses in turn."""
    rng, b = np.random.default_rng(seed), np.transpose(b).repeat(dwell, axis=1)
    return (10 ** (snr_db / 20) * b * gaussian(rng, b.shape[1]) + gaussian(rng, *b.shape)).astype(
        "F"
    )


def scored(fixes, places):
    """The first source of each fix, against (K, 3) places. Columns are θ, range and elevation."""
    sources = [fix.sources[0] for fix in fixes]
    error = np.array([s.where for s in sources]) - np.transpose(polar(places))
    error[:, 0] = turn(error[:, 0], 0)
    std = np.array([(s.theta_std_deg, s.range_std_m, s.elevation_std_deg) for s in sources])
    ok, r = np.array([s.status == "ok" for s in sources]), np.linalg.norm(places, axis=1)
    missed = np.linalg.norm([(s.x_m, s.y_m, s.z_m) for s in sources] - places, axis=1) / r
    least = np.c_[0.2 + 0 * r, 0.02 * r, 0.2 + 0 * r]
    return SimpleNamespace(
        error=error,
        std=std,
        ok=ok.mean(),
        rms_deg=np.sqrt(np.mean(error[:, 0] ** 2 + error[:, 2] ** 2)),
        rms_share=np.sqrt(np.mean(missed**2)),
        median_share=np.nanmedian(missed) if ok.any() else np.nan,
        covered=np.mean(np.abs(error) <= 1.96 * std + 1e-9, axis=0).min(),
        wrong=np.mean(ok & (np.abs(error) > np.maximum(4 * std, least)).any(axis=1)),
    )
