"""Recordings of a source that is carried past five antennas, made without the package's models."""

import numpy as np
from gnuradio import nearfield as nf

from support.receivers import DC, DELAYS, DIPOLES, GAINS, WAVELENGTH_M, gaussian, late, wavefront
from support.recordings import line
from support.rooms import Record, above_floor, frames

ARRAY = nf.Array(line(), frequency=5e9)
CHECKS = np.array([42, 58, 75, 90, 104, 121, 137]), np.array([17, 30, 14, 22, 33, 15, 24]) / 100


def loop(count=80, laps=1.0):
    """θ and r of a path from 40° to 140° and back, between 13 and 33 cm."""
    turns = 2 * np.pi * laps * np.arange(count) / count
    return 90 - 50 * np.cos(turns), 0.23 + 0.1 * np.sin(4 * turns + 1)


def responses(theta_deg, range_m, coupling=DIPOLES, height_m=None):
    if height_m is None:
        return np.array([coupling @ wavefront(*at) for at in zip(theta_deg, range_m, strict=True)])
    x, r, h = (np.asarray(each) / WAVELENGTH_M for each in (line(), range_m, height_m))
    return above_floor(x, theta_deg, r, h) @ coupling.T


def carried(places, dwell=700, *, signal=None, delays=DELAYS, gains=GAINS, snr_db=25, seed=0):
    """``dwell`` samples of each of the (K, 5) responses ``places``, behind imperfect receivers."""
    heard = np.repeat(places, dwell, axis=0).T
    signal = gaussian(seed, heard.shape[1]) if signal is None else signal
    heard = heard * signal + gaussian(seed + 1, *heard.shape) * 10 ** (-snr_db / 20)
    return (late(heard, delays) * gains[:, None] + DC[:, None]).astype(np.complex64)


def checked(calibration, gains=GAINS, **scene):
    """The record of a stream's fixes at places that are on no walk."""
    stream = nf.Localizer(ARRAY, calibration=calibration).stream()
    covariances = frames(responses(*CHECKS, **scene)) * np.outer(gains, gains.conj())
    calibration.align(np.zeros((5, 1)))
    return Record.of([stream.locate(each, snapshots=4096) for each in covariances], *CHECKS)


def assert_good(calibration, limits=(0.1, 0.007), **scene):
    record = checked(calibration, **scene)
    assert (record.median < limits).all(), record.errors
    assert record.ok.all() and (record.errors < 3 * record.stds).all()
