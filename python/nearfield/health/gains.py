"""Receivers whose gains differ. Coupling and echoes make powers differ too, so it takes a fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..dsp.covariance import covariance
from ..errors import quietly
from ..fit import constants, status
from ..localize.localizer import Localizer
from ..model.array import Array
from .faults import Fault

_NOTABLE_DB = 0.25


def unequal_gains(
    array: Array, frames: Iterable[np.ndarray], channels: Sequence[int]
) -> list[Fault]:
    """From (M, n) frames of samples, as far as they give sound fixes."""
    gains: tuple[float, ...] = ()
    with quietly():
        stream = Localizer(array, sources="auto").stream()
        for frame in frames:
            samples = frame - frame.mean(axis=1, keepdims=True)
            fix = stream.locate(covariance(samples), snapshots=frame.shape[1])
            # Beside a large misfit, the gains may be the room's.
            sound = (source for source in fix.sources if source.status in status.SOUND)
            if any(source.misfit < constants.POOR_MISFIT**2 for source in sound):
                gains = fix.gains_db
    found = zip(channels, gains, strict=False)
    return [Fault(channel, "gain", gain) for channel, gain in found if abs(gain) > _NOTABLE_DB]
