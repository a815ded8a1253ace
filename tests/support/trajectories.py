"""Simulated walks for the tracker's tests and its benchmark. Lengths are in wavelengths."""

import numpy as np
from gnuradio import nearfield as nf

SNAPSHOTS = 200
FRAME_S = 0.05


def polar(theta_deg, distance):
    return distance * np.exp(1j * np.radians(theta_deg))


#: x + jy as t goes from 0 to 1.
PATHS = {
    "line": lambda t: 3.5 + 2.5j + t * (-7 + 1.5j),
    "arc": lambda t: polar(35 + 110 * t, 3.3),
    "outward": lambda t: polar(50, 2.5 + 3 * t),
    "circle": lambda t: 2 + 3.2j + np.exp(2j * np.pi * t),
    "weave": lambda t: polar(40 + 100 * t, 3.8 + 0.8 * np.sin(2 * np.pi * t)),
    "to and fro": lambda t: polar(55 - 20 * np.cos(2 * np.pi * t), 3 + 1.5 * t),
}


def walk(
    places,
    *,
    elements=5,
    true="dipole",
    assumed="auto",
    snr_db=10,
    seed=0,
    wavelength=0.06,
    alone=False,
):
    """The fixes of sources at ``places`` (frames, or frames x sources), and those in metres.

    They are one stream's, unless each frame is located ``alone``.
    """
    array = nf.Array.ula(elements, wavelength=wavelength)
    places = np.reshape(places, (len(places), -1)) * wavelength
    simulator = nf.Simulator(array, [], coupling=true, seed=seed)
    localizer = nf.Localizer(array, coupling=assumed, sources=places.shape[1])
    stream = localizer if alone else localizer.stream()
    fixes = []
    for frame, row in enumerate(places):
        simulator.set_sources([nf.Source(np.angle(z, True), abs(z), snr_db=snr_db) for z in row])
        covariance = nf.covariance(simulator.generate(SNAPSHOTS))
        labels = {"sample": frame * SNAPSHOTS, "time": frame * FRAME_S}
        fixes.append(stream.locate(covariance, snapshots=SNAPSHOTS, **labels))
    return fixes, places


def tracked(fixes, **settings):
    tracker = nf.Tracker(**settings)
    return [tracker.update(fix) for fix in fixes]


def column(fixes, name):
    """A field of each fix's first source."""
    return np.array([getattr(fix.sources[0], name) if fix.sources else np.nan for fix in fixes])


def errors_m(fixes, places):
    """NaN where there is no position."""
    return np.abs(column(fixes, "x_m") + 1j * column(fixes, "y_m") - places[:, 0])


def error_ratio(fixes, tracks, places):
    """RMS position error of the tracks over that of the fixes, where the fixes have a position."""
    raw, smooth = errors_m(fixes, places), errors_m(tracks, places)
    both = np.isfinite(raw + smooth)
    return np.sqrt(np.mean(smooth[both] ** 2) / np.mean(raw[both] ** 2))


def covered(tracks, places):
    """The share of angles, and of ranges, whose 95 % interval holds the truth."""
    angle = (column(tracks, "theta_deg") - np.angle(places[:, 0], True)) / column(
        tracks, "theta_std_deg"
    )
    ranged = np.isfinite(column(tracks, "x_m"))
    miss = (column(tracks, "range_m") - np.abs(places[:, 0]))[ranged]
    distance = miss / column(tracks, "range_std_m")[ranged]
    return np.mean(np.abs(angle) < 1.96), np.mean(np.abs(distance) < 1.96)
