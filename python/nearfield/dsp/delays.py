"""How many samples late each channel is, from the cross-correlation of a signal that they share.

The correlation's peak gives whole samples. The fraction is the slope of the cross-spectrum's
phase, with each band weighted by its coherence (Knapp and Carter, IEEE Trans. ASSP 24, 1976).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.shapes import distances
from .band import Band, main_bins

FEWEST_SAMPLES = 128
# Bins of the twice padded transform in a band, and the bands over which coherence is averaged.
_BAND, _SMOOTHED = 32, 5
_ANCHORS = 3
#: A smaller delay costs a full-band signal under 4 % of its correlation.
NOTICEABLE = 0.15


class Lags(NamedTuple):
    """For each channel, in samples, positive if late. NaN where the signal does not tell.

    ``proven`` says that nothing but a delay explains the value: several sources with different
    spectra, or an echo, also move a correlation's peak.
    """

    delay: np.ndarray
    std: np.ndarray
    proven: np.ndarray


def measure_lags(
    samples: np.ndarray,
    expected: np.ndarray | None = None,
    choose: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Lags:
    """The delays of (M, n) samples beyond ``expected``, up to n / 2, against the best channel.

    ``choose`` says which bins of their transforms are to count.
    """
    from scipy import fft

    elements, count = samples.shape
    lags = Lags(np.full(elements, np.nan), np.full(elements, np.inf), np.zeros(elements, bool))
    usable = np.isfinite(samples).all(axis=1) & (samples != samples[:, :1]).any(axis=1)
    if count < FEWEST_SAMPLES or usable.sum() < 2:
        return lags
    y = np.where(usable[:, None], samples, 0).astype(np.complex64)
    y /= np.maximum(np.abs(y).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    y -= y.mean(axis=1, keepdims=True)
    size = _BAND * fft.next_fast_len(math.ceil(2 * count / _BAND))
    spectra = fft.fft(y, size)
    omega = 2 * np.pi * fft.fftfreq(size)
    if expected is not None:
        for channel in np.flatnonzero(expected):
            spectra[channel] *= np.exp(1j * omega * expected[channel])

    bins = choose(spectra) if choose else True
    head = y[:, :4096]
    head = head / np.maximum(np.linalg.norm(head, axis=1, keepdims=True), 1e-30)
    mean_coherence = (np.abs(head @ head.conj().T) ** 2).sum(axis=1)
    order = [channel for channel in np.argsort(-mean_coherence) if usable[channel]]
    # Several sources can cancel in one pair, and the first anchor may be the faulty channel.
    for _ in range(_ANCHORS):
        known = ~np.isnan(lags.delay)
        anchor = next((channel for channel in order if known[channel] or not known.any()), None)
        if anchor is None:
            break
        order.remove(anchor)
        for channel in order:
            if known[channel]:
                continue
            if not (pair := _pair(spectra[channel], spectra[anchor], omega, bins)):
                continue
            if np.isnan(lags.delay[anchor]):
                lags.delay[anchor] = lags.std[anchor] = 0.0
            lags.delay[channel] = pair[0] + lags.delay[anchor]
            lags.std[channel] = math.hypot(pair[1], lags.std[anchor])
            lags.proven[channel] = pair[2] or lags.proven[anchor]
    return lags


def out_of_step(lags: Lags, transit: np.ndarray | None = None) -> np.ndarray:
    """The proven delays, counted from the largest group of channels that keep step.

    ``transit`` are the elements' places in samples of the wave's travel, which is no fault.
    """
    delays = np.where(lags.proven | np.isnan(lags.delay), lags.delay, 0.0)
    std = np.where(lags.proven, lags.std, 0.0)
    slack = NOTICEABLE + (0 if transit is None else distances(transit))
    together = np.abs(delays[:, None] - delays) < slack + 5 * np.hypot(std[:, None], std)
    steady = np.argmax(together.sum(axis=1))
    return np.where(together[steady], 0.0, delays - delays[steady])


def shifted(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The stretch that all channels hold once their whole delays are out."""
    shifts = np.rint(delays).astype(int)
    shifts -= shifts.min()
    count = max(samples.shape[1] - shifts.max(), 0)
    return np.array(
        [row[shift : shift + count] for row, shift in zip(samples, shifts, strict=True)]
    )


def precise_delays(samples: np.ndarray, band: Band | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Delays after channel 0 and their deviations, from the main signal in ``band``.

    A neighbour, however weak, has other phases, which would pass for a delay between the two.
    A delay that cannot be told from a whole number is made one, which spares a filter.
    """
    choose = functools.partial(main_bins, band=band)
    coarse = measure_lags(samples, choose=choose)
    if np.isnan(coarse.delay).any():
        return coarse.delay, coarse.std
    whole = np.rint(coarse.delay - coarse.delay[0])
    fine = measure_lags(shifted(samples, whole), choose=choose)
    if np.isnan(fine.delay).any():
        fine, whole = coarse, np.zeros_like(whole)
    delays = whole + fine.delay - fine.delay[0]
    std = np.hypot(fine.std, fine.std[0])
    std[0] = 0.0
    return snapped(delays, std), std


def proven_delays(
    samples: np.ndarray, known: np.ndarray, transit: np.ndarray | None = None
) -> np.ndarray:
    """``known`` delays, corrected where samples of any sources prove them wrong; NaN if untold."""
    lags = measure_lags(shifted(samples, known), known - np.rint(known))
    late = out_of_step(lags, transit)
    std = np.max(lags.std, where=np.isfinite(lags.std), initial=0.005)
    return np.asarray(known + snapped(late, np.full(len(late), std)))


def snapped(delays: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Zero, or else a whole number, in place of each delay that cannot be told from it."""
    margin = np.maximum(4 * std, 0.003)
    whole = np.where(np.abs(delays) < margin, 0.0, np.rint(delays))
    return np.where(np.abs(delays - whole) < margin, whole, delays) + 0.0


def _bands(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.fft.fftshift(values).reshape(-1, _BAND).mean(axis=1))


def _pair(
    spectrum: np.ndarray, anchor: np.ndarray, omega: np.ndarray, bins: np.ndarray | bool
) -> tuple[float, float, bool] | None:
    """One channel's delay, its deviation and whether it is proven; None if there is no peak."""
    from scipy import fft

    cross = spectrum * anchor.conj() * bins
    correlation = np.abs(fft.ifft(cross))
    size = correlation.size
    peak = int(np.argmax(correlation))
    # Noise has twice its mean power at the middle lags. A tone has no peak that stands out.
    if correlation[peak] ** 2 <= 2 * (math.log(size) + 12) * np.mean(correlation**2):
        return None
    whole = peak if peak < size // 2 else peak - size

    scale = np.sqrt(_bands(np.abs(spectrum) ** 2) * _bands(np.abs(anchor) ** 2).astype(float))
    # The ends of the stretch leak into a filter's stop band, and are coherent there.
    scale += 50 / size * scale.mean()
    centres, unmoved = _bands(omega), _bands(cross) / scale
    coherence = _bands(cross * np.exp(1j * omega * whole)) / scale if whole else unmoved
    smooth = np.convolve(coherence, np.full(_SMOOTHED, 1 / _SMOOTHED), "same")
    magnitude = np.sqrt(np.clip(np.abs(smooth) ** 2 - 6 / (_BAND * _SMOOTHED), 4e-4, 0.99))
    weights = _BAND * magnitude / (1 - magnitude**2)
    # Each band's share of the log-likelihood, whose curvature is the information on the delay.
    terms = weights * coherence
    fraction, curvature = _climb(terms, centres)
    if curvature <= 0:
        return None
    delay, aligned = whole + fraction, terms * np.exp(1j * centres * fraction)
    echoed = abs(whole) > 1 and correlation[peak] < 2.5 * correlation[-peak]
    proven = abs(delay) > NOTICEABLE and not echoed
    # Between two signals there is only their leakage, whose phase passes for a delay's.
    filled = scale > 0.03 * scale @ (weights * magnitude) / np.sum(weights * magnitude)
    weights = weights * filled
    proven = proven and _is_delay(aligned * filled, weights * unmoved, weights * magnitude)
    return delay, 1 / math.sqrt(curvature), proven


def _climb(terms: np.ndarray, omega: np.ndarray) -> tuple[float, float]:
    """The τ near 0 that maximises |Σ terms exp(jωτ)|, by Newton's method, and the curvature."""
    offsets = omega - np.average(omega, weights=np.abs(terms))
    most = 0.5 / math.sqrt(np.average(offsets**2, weights=np.abs(terms)) + 1e-12)
    delay = curvature = 0.0
    for _ in range(12):
        turned = terms * np.exp(1j * offsets * delay)
        turned *= np.exp(-1j * np.angle(turned.sum()))
        centred = offsets - (offsets @ turned.real) / turned.real.sum()
        slope, curvature = -(centred @ turned.imag), centred**2 @ turned.real
        step = np.clip(slope / curvature, -most, most) if curvature > 0 else np.sign(slope) * most
        delay += float(step)
        if abs(step) < 1e-5:
            break
    return delay, float(curvature)


def _is_delay(aligned: np.ndarray, unmoved: np.ndarray, information: np.ndarray) -> bool:
    """A delay tilts the phase within every part of the band; another source only steps it."""
    fit, plain = abs(aligned.sum()), abs(unmoved.sum())
    shares = np.cumsum(information) / information.sum()
    # No part spans the gap between two signals, since some delay would suit any two.
    starts = np.flatnonzero((information[1:] > 0) & (information[:-1] == 0)) + 1
    edges = np.union1d(np.searchsorted(shares, np.arange(7) / 7), starts)
    gains = np.abs(np.add.reduceat(aligned, edges)) - np.abs(np.add.reduceat(unmoved, edges))
    if np.add.reduceat(information, edges) @ (gains >= 3) < information.sum() / 2:
        return False
    crooked = np.abs(aligned).sum() - fit - len(aligned)
    return bool(plain < 0.3 * fit or crooked < 0.03 * (fit - plain))
