"""Advice for sound samples and unsuitable flags, which no check of the channels would give."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ..dsp.framing import Framing
from ..errors import warn
from ..solve.fix import Fix
from ..solve.localizer import Localizer
from . import console

_EXAMINED_SAMPLES = 4096
_DC_SHARE = 0.9
# A signal tells its frequency if it has this share of the power, is this like itself one sample
# later (so under about a third of the sample rate wide), and lasts this many samples.
_SIGNAL_SHARE, _NARROW, _FEWEST_SAMPLES = 0.6, 0.8, 256
# An error in the frequency moves θ by that share of cot θ: here, 0.06° at 45°.
_FREQUENCY_ERROR = 1e-3
# As a share of the sample rate. Modulation moves a signal's centre by less.
_LEAST_OFFSET = 0.02

_CURES = {
    "poor_fit": "check the spacing and the channel order, add a --calibration, or try "
    "--sources auto; echoes also do this",
    "range_unresolved": "if the source is outside the ranges searched, {0:.3g} m to {1:.3g} m, "
    "widen --range",
    "ambiguous": "narrow --range, or add a --calibration",
}


class TuningCheck:
    """Warns, once each, of a carrier that goes with the DC and of a signal far off centre."""

    def __init__(
        self, name: str, framing: Framing, offset_hz: float, sample_rate_hz: float | None
    ) -> None:
        self._name, self._offset_hz = name, offset_hz
        self._count = min(framing.span, _EXAMINED_SAMPLES)
        self._checks_dc = framing.removes_dc
        # With a band, the signal is where the user says, however strong the others are.
        self._rate_hz = None if framing.band else sample_rate_hz

    def watch(self, chunks: Iterable[np.ndarray], tuner_hz: float) -> Iterator[np.ndarray]:
        for chunk in chunks:
            self.take(chunk, tuner_hz)
            yield chunk

    def take(self, chunk: np.ndarray, tuner_hz: float | None) -> None:
        """Judge (M, n) samples by the first of them."""
        head = chunk[:, : self._count].astype(complex)
        if head.shape[1] < len(head):
            return
        with np.errstate(all="ignore"):
            mean = head.mean(axis=1, keepdims=True)
            if self._checks_dc and _energy(mean) * head.shape[1] > _DC_SHARE * _energy(head):
                self._checks_dc = False
                warn(
                    f"nearly all the power in {self._name} is at DC, which is removed: if it is an "
                    "unmodulated carrier at the centre frequency, add --keep-dc or tune to one side"
                )
        if (
            tuner_hz
            and self._rate_hz
            and warn_off_centre(self._name, head, tuner_hz, self._offset_hz, self._rate_hz)
        ):
            self._rate_hz = None


def warn_off_centre(
    name: str, samples: np.ndarray, tuner_hz: float, offset_hz: float, rate_hz: float
) -> bool:
    """Whether it warned. The fit cannot show this: a wrong wavelength looks like a moved source."""
    if rate_hz / 2 < _FREQUENCY_ERROR * tuner_hz:
        return False
    head = samples[:, :_EXAMINED_SAMPLES].astype(complex)
    with np.errstate(all="ignore"):
        found_hz = rate_hz * _signal_cycles(head - head.mean(axis=1, keepdims=True))
    error_hz = abs(math.remainder(found_hz - offset_hz, rate_hz))
    if far := error_hz > max(_FREQUENCY_ERROR * tuner_hz, _LEAST_OFFSET * rate_hz):
        warn(
            f"the signal in {name} is off centre, so the wavelength is wrong by "
            f"{100 * error_hz / tuner_hz:.2g} %, which the error bars leave out: "
            f"give --offset {float(f'{found_hz:.3g}') / 1e3:zg}k"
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


class Statuses:
    """Counts the statuses of a run, to say what to try if none is ok or a range is missing."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._range_m: tuple[float, ...] = ()

    def add(self, fix: Fix, localizer: Localizer) -> None:
        self._counts.update(source.status for source in fix.sources)
        self._range_m = localizer.range_m

    def advise(self) -> None:
        for status, _ in self._counts.most_common(1):
            if status in _CURES and not self._counts["ok"]:
                cure = _CURES[status].format(*self._range_m)
                console.note(f"no fix is ok, and most are {status}: {cure}")
                if status == "range_unresolved":
                    return
        if unresolved := self._counts["range_unresolved"]:
            cure = _CURES["range_unresolved"].format(*self._range_m)
            console.note(f"range_unresolved in {unresolved} of {self._counts.total()}: {cure}")
