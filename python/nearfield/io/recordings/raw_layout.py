"""Whether a raw file interleaves its channels, or holds one whole channel after another.

Read in the wrong way, a narrow signal passes for a plane wave, since each sample is a step in
phase from the one before. But only interleaved channels give the file a period of M samples, and
only whole channels share a signal with the samples a channel's length away.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...dsp import activity
from ...errors import NearfieldError, setting, warn
from ..storage import Interleaved, Planar, Samples
from .dataset import Segment

_WINDOWS, _WINDOW_SAMPLES, _FEWEST_SAMPLES = 8, 4096, 64
# A squared correlation or mean, in units of what chance gives, that is no chance.
_SIGNIFICANT = 25.0


def laid_out(path: Path, interleaved: Interleaved, channel_axis: int | None) -> Samples:
    """The samples as ``channel_axis`` says: 0 is channel after channel. None asks the samples."""
    channels, length = interleaved.channels, interleaved.length
    planar = Planar(interleaved.region, interleaved.encoding, channels, length, length)
    periodic, neighbours = _signs(_windows(interleaved), length)
    # A burst may lie between them, and only a file that shows no sign at all is read through.
    if seeking := not (periodic or neighbours):
        periodic, neighbours = _signs(_windows(interleaved, seeking), length)
    whole = not (periodic or interleaved.spare_bytes)
    # A narrow signal is somewhat like itself anywhere, and a tone wholly: more must hold for those.
    whole = (
        whole and _coherence(_windows(planar, seeking)) > 0.6 * neighbours and not _seamless(planar)
    )
    if channel_axis == 0:
        if interleaved.spare_bytes:
            raise NearfieldError(
                f"{path} does not divide into {channels} equal channels: check "
                f"{setting('elements')} and {setting('datatype')}, and that it is not cut short"
            )
        if periodic:
            warn(f"{path} seems to interleave its channels: leave out {setting('channel_axis', 0)}")
        return planar
    if whole and channel_axis is None:
        warn(
            f"{path} holds one channel after another, and is read that way "
            f"({setting('channel_axis', 0)})"
        )
        return planar
    if whole:
        warn(f"{path} seems to hold one channel after another: give {setting('channel_axis', 0)}")
    elif channel_axis is None and not periodic and neighbours:
        warn(
            f"{path} looks like one stream, not {channels} interleaved channels: check "
            f"{setting('elements')}, and give {setting('channel_axis', 0)} if it holds one channel "
            "after another, or 1 if the channels really are interleaved"
        )
    return interleaved


def _signs(windows: list[np.ndarray], length: int) -> tuple[bool, float]:
    """Whether any of the windows has a period, and their coherence."""
    return any(_has_period(window, length) for window in windows), _coherence(windows)


def _windows(samples: Samples, seeking: bool = False) -> list[np.ndarray]:
    """(M, n) stretches from end to end, and if ``seeking`` one with the strongest signal."""
    size = min(_WINDOW_SAMPLES, samples.length)
    starts = np.linspace(0, samples.length - size, min(_WINDOWS, samples.length // max(size, 1)))
    if seeking and size == _WINDOW_SAMPLES:
        power = activity.powers(Segment(samples).chunks)
        starts = np.r_[starts, min(power.argmax() * activity.cell_samples(), starts[-1])]
    windows = (samples.read(int(start), size) for start in starts if size >= _FEWEST_SAMPLES)
    return [window.astype(complex) for window in windows if np.isfinite(window).all()]


def _coherence(windows: list[np.ndarray]) -> float:
    """The squared correlation of neighbouring channels at its highest, or 0 if that is chance."""
    highest = 0.0
    for window in windows:
        y = window - window.mean(axis=1, keepdims=True)
        y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-150)
        coherence = np.median(np.abs((y[1:] * y[:-1].conj()).sum(axis=1)) ** 2)
        highest = max(highest, coherence * (coherence * y.shape[1] > _SIGNIFICANT))
    return highest


def _seamless(planar: Planar) -> bool:
    """Whether one tone runs on from the end of each supposed channel into the next."""
    size = min(_WINDOW_SAMPLES, planar.length) // 2
    before, last = np.split(
        planar.read(planar.length - 2 * size, 2 * size)[:-1].astype(complex), 2, axis=1
    )
    with np.errstate(all="ignore"):
        within = (last * before.conj()).sum(axis=1)
        across = (planar.read(0, size)[1:] * last.conj()).sum(axis=1)
        chance = (np.abs(last * before) ** 2).sum(axis=1)
        steady = np.abs(within) ** 2 > _SIGNIFICANT * chance
        return bool((steady & (np.abs(across - within) < 0.25 * np.abs(within))).all())


def _has_period(window: np.ndarray, length: int) -> bool:
    """Whether a sample's power, or its product with the next in the file, depends on its row."""
    flat, rows = window.T.ravel(), len(window)
    for products in (np.abs(flat[:-rows]) ** 2, flat[1 : 1 - rows or None] * flat[:-rows].conj()):
        by_row = products.reshape(-1, rows)
        own = by_row - by_row.mean(axis=1, keepdims=True)
        # Were the channels whole, of this length, a longer window would only repeat their signal.
        chance = own.var(axis=0) / min(len(own), length / rows) + 1e-8 * np.abs(by_row).mean() ** 2
        if (np.abs(own.mean(axis=0)) ** 2 > _SIGNIFICANT * chance).any():
            return True
    return False
