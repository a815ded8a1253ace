"""Where in the band a signal lies, and whether a calibration made from a tone holds there.

A tone cannot tell a channel's delay from its phase. A delay of τ samples turns the phase by
2π τ Δ at Δ cycles per sample from the tone, so such a calibration holds only close to it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .band import Band
from .covariance import Accumulator, Frame

#: In cycles per sample. An unseen delay of one sample then costs 1.8° of phase.
TONE_TOLERANCE = 0.005
#: A narrow signal that leaves the delays with a larger deviation, in samples, counts as a tone.
ROUGH_DELAY = 0.06
# |correlation| from one sample to the next, under which a signal fills 3/4 of the band or more.
_LEAST_NARROWNESS = 0.3


class Centre(NamedTuple):
    """The centre of a signal's spectrum, and its standard deviation, in cycles per sample."""

    cycles: float
    std: float


def centre(frame: Frame) -> Centre | None:
    """That of what a frame's channels share. None if that is nothing, or fills the band.

    With R₀ the covariance and R₁ the same at a lag of one sample, a signal at f has
    R₁ = exp(j 2π f) R₀ off the diagonal, where the receivers' noise adds nothing to either.
    """
    assert frame.lagged is not None
    count = len(frame.lagged)
    pairs, now = ~np.eye(count, dtype=bool), frame.covariance[:count, :count]
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.outer(now.diagonal().real, now.diagonal().real))
        now, lagged = (np.nan_to_num(each / scale)[pairs] for each in (now, frame.lagged))
        shared = np.vdot(now, now).real
        turn = np.vdot(now, lagged) / shared
    # Noise alone gives each pair a squared correlation of 1 / snapshots.
    if not (shared * frame.snapshots > 25 * now.size and abs(turn) > _LEAST_NARROWNESS):
        return None
    std = 1 / (abs(turn) * math.sqrt(shared * frame.snapshots))
    return Centre(float(np.angle(turn)) / (2 * math.pi), std / (2 * math.pi))


def centre_of(samples: np.ndarray) -> Centre | None:
    """``centre`` of (M, L) samples, without their DC."""
    accumulator = Accumulator(len(samples), samples.shape[1], remove_dc=True)
    accumulator.lags = True
    return centre(accumulator.feed(samples)[0])


class Tone(NamedTuple):
    """Where a calibration's tone would lie in a stream, in that stream's cycles per sample."""

    cycles: float
    tolerance: float = TONE_TOLERANCE

    def behind(self, decimation: float, shift_cycles: float) -> Tone:
        """The same, after a filter that moved ``shift_cycles`` to DC and then decimated."""
        return Tone((self.cycles - shift_cycles) * decimation, self.tolerance * decimation)

    def distance(self, frame: Frame, band: Band | None) -> float:
        """How far the frame's signal is from the tone, or 0 if the calibration holds for it.

        A signal that fills the whole stream passes: it shows any delay to the diagnosis.
        """
        found = centre(frame)
        if band is not None:
            step, middle = band.decimation, band.centre_cycles
            if found is None:
                found = Centre(middle, band.width_cycles / 8)
            else:  # Decimation has folded it.
                folded = math.remainder(found.cycles - middle * step, 1)
                found = Centre(middle + folded / step, found.std / step)
        if found is None:
            return 0.0
        distance = abs(found.cycles - self.cycles)
        return distance if distance > self.tolerance + 4 * found.std else 0.0
