"""Talkers before microphones, from the physics alone: delays, and a box of image sources."""

import itertools

import numpy as np
from gnuradio import nearfield as nf
from scipy import fft

SPEED = 343.0
#: The room, and the place of the array's centre in it.
BOX_M, CENTRE_M = np.array([7.0, 6.0, 2.8]), np.array([3.3, 2.7, 1.2])
#: Arrivals are rounded to this many steps a sample.
_STEPS = 16


def ring(count, radius_m):
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    return radius_m * np.c_[turns.real, turns.imag, np.zeros(count)]


def row(count, spacing_m):
    return np.outer(np.arange(count) - (count - 1) / 2, [spacing_m, 0, 0])


def wall(columns, rows, spacing_m):
    heights = 0.7 * row(rows, spacing_m)[:, ::-1]
    return (row(columns, spacing_m) + heights[:, None]).reshape(-1, 3)


def scattered(rng, count):
    """Around the room, at several heights."""
    places = ring(count, 1) * [2.4, 1.9, 0] + rng.uniform(-1, 1, (count, 3)) * [0.3, 0.3, 0.7]
    return places - places.mean(axis=0)


def speech(rng, count, rate, pitch_hz=None):
    """Of unit power, falling by 6 dB an octave, in syllables. With a pitch it is voiced."""
    hertz, time = fft.rfftfreq(count, 1 / rate), np.arange(count) / rate
    drive = rng.standard_normal(count)
    if pitch_hz:
        cycles = np.cumsum(pitch_hz * (1 + 0.1 * np.sin(5 * time + rng.uniform(0, 7)))) / rate
        drive = 0.01 * drive + np.diff(np.floor(cycles), prepend=0)
    colour = (hertz > 100) / np.hypot(1, hertz / rng.uniform(400, 900))
    sound = fft.irfft(fft.rfft(drive) * colour, count)
    sound *= 1 + 0.9 * np.sin(2 * np.pi * rng.uniform(2, 5) * time + rng.uniform(0, 7))
    return sound / sound.std()


def _images(source, reverberation_s):
    """Their places and amplitudes, with walls that give this reverberation time by Eyring's law."""
    if not reverberation_s:
        return source[None], np.ones(1)
    area = 2 * np.sum(BOX_M * np.roll(BOX_M, 1))
    reflection = np.exp(-0.0805 * BOX_M.prod() / area / reverberation_s)
    most = np.ceil(0.4 * SPEED * reverberation_s / BOX_M).astype(int)
    boxes = np.array([*itertools.product(*(range(-n, n + 1) for n in most))])
    inside = np.where(boxes % 2, BOX_M - CENTRE_M - source, CENTRE_M + source)
    return boxes * BOX_M + inside - CENTRE_M, reflection ** np.abs(boxes).sum(axis=1)


def heard(rng, microphones, talkers, reverberation_s=0.0, *, rate=16e3, snr_db=25, pitch_hz=None):
    """(M, samples): one second of talkers at these places, who arrive equally loud."""
    count = int(rate)
    total = np.zeros((len(microphones), count))
    for source in talkers:
        images, amplitudes = _images(source, reverberation_s)
        spectrum = fft.rfft(speech(rng, count, rate, pitch_hz))
        spectrum *= np.median(np.linalg.norm(microphones - source, axis=1))
        for channel, microphone in zip(total, microphones, strict=True):
            paths = np.linalg.norm(images - microphone, axis=1)
            if reverberation_s:
                steps = np.rint(paths / SPEED * rate * _STEPS).astype(int)
                response = fft.rfft(np.bincount(steps, amplitudes / paths), count * _STEPS)
            else:
                response = (
                    np.exp(-2j * np.pi * fft.rfftfreq(count, 1 / rate) * paths / SPEED) / paths
                )
            channel += fft.irfft(spectrum * response[: len(spectrum)], count)
    return total + 10 ** (-snr_db / 20) * rng.standard_normal(total.shape)


def diffuse(rng, microphones, rate=16e3):
    """(M, samples): one second of noise from all around."""
    hertz = fft.rfftfreq(int(rate), 1 / rate)[:, None, None]
    coherence = np.sinc(2 * hertz / SPEED * _gaps(microphones)) + 1e-3 * np.eye(len(microphones))
    drive = fft.rfft(rng.standard_normal((int(rate), len(microphones), 1)), axis=0)
    return fft.irfft((np.linalg.cholesky(coherence) @ drive)[..., 0].T)


def _gaps(microphones):
    return np.linalg.norm(microphones[:, None] - microphones, axis=-1)


def listened(samples, microphones, rate=16e3, **settings):
    """The fixes, at the wavelength that the command would choose."""
    array = nf.Array(microphones, wavelength=2 * np.median(np.sort(_gaps(microphones))[:, 1]))
    pipeline = nf.Pipeline(array, sample_rate_hz=rate, sound=True, **settings)
    return pipeline.feed(samples.astype(np.complex64)) + pipeline.flush()
