"""Signs of sound samples and unsuitable settings, which no check of the channels would give."""

from __future__ import annotations

import math

import numpy as np

from ..errors import setting, warn
from .faults import Moments

_EXAMINED_SAMPLES = 4096
_DC_SHARE = 0.9
# The most by which coupling, nearness and gains make one channel's carrier larger than another's.
_EVEN = 4
# A signal tells its frequency if it has this share of the power, is this like itself one sample
# later (so under about a third of the sample rate wide), and lasts this many samples.
_SIGNAL_SHARE, _NARROW, _FEWEST_SAMPLES = 0.6, 0.8, 256
# An error in the frequency moves θ by that share of cot θ: here, 0.06° at 45°.
_FREQUENCY_ERROR = 1e-3
# As a share of the sample rate. Modulation moves a signal's centre by less.
_LEAST_OFFSET = 0.02


def is_carrier_at_dc(moments: Moments) -> bool:
    """Whether nearly all the power is at DC, and reaches the channels alike, as spikes do not."""
    dc = np.abs(moments.mean) ** 2
    even = dc.max() < _EVEN**2 * dc.min()
    return bool(even and (1 - _DC_SHARE) * dc.sum() > _DC_SHARE * moments.power.sum())


def warn_off_centre(
    name: str, samples: np.ndarray, tuner_hz: float, offset_hz: float, rate_hz: float
) -> bool:
    """Whether it warned. The fit cannot show this: a wrong wavelength looks like a moved source."""
    if rate_hz / 2 < _FREQUENCY_ERROR * tuner_hz:
        return False
    firsts = range(0, samples.shape[1], _EXAMINED_SAMPLES)
    parts = (samples[:, first : first + _EXAMINED_SAMPLES] for first in firsts)
    head = max(parts, key=_energy).astype(complex)
    with np.errstate(all="ignore"):
        found_hz = rate_hz * _signal_cycles(head - head.mean(axis=1, keepdims=True))
    error_hz = abs(math.remainder(found_hz - offset_hz, rate_hz))
    if far := error_hz > max(_FREQUENCY_ERROR * tuner_hz, _LEAST_OFFSET * rate_hz):
        offset = f"{float(f'{found_hz:.3g}') / 1e3:zg}k"
        warn(
            f"the signal in {name} is off centre, so the wavelength is wrong by "
            f"{100 * error_hz / tuner_hz:.2g} %, which the error bars leave out: "
            f"give {setting('offset_hz', offset)}"
        )
    return far


def _energy(values: np.ndarray) -> float:
    return np.vdot(values, values).real


def _signal_cycles(samples: np.ndarray) -> float:
    """Cycles per sample of one strong, narrow signal that the channels share; otherwise NaN."""
    gains = samples @ samples[0].conj()
    beam = gains.conj() @ samples
    turn = np.vdot(beam[:-1], beam[1:])
    shared = _energy(beam) > _SIGNAL_SHARE * _energy(gains) * _energy(samples)
    if shared and abs(turn) > _NARROW * _energy(beam) and len(beam) >= _FEWEST_SAMPLES:
        return float(np.angle(turn)) / (2 * math.pi)
    return math.nan
