"""Takes the receivers' delays, gains and phases out of the samples, and measures them anew."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..calibration.measurement import calibrate
from ..calibration.parameters import Calibration, remainder
from ..dsp.alignment import Aligner
from ..dsp.delays import FEWEST_SAMPLES, proven_delays
from ..dsp.tone import Tone
from ..errors import NearfieldError, note, setting, warn, whole_number
from ..localize.survey import Survey
from ..model.array import Array
from ..model.units import SPEED_OF_LIGHT
from .calibrating import Calibrating, Plan, Progress
from .continuity import Reception
from .validity import Validity
from .walking import Walking

# How many calls' samples are held back, at most, in search of a signal that tells the delays.
_ALIGN_STRETCHES = 32
_MEASURED_SAMPLES, _MOST_MEASURED = 1 << 16, 1 << 24


def warn_uncalibrated() -> None:
    warn(f"the receivers' uncalibrated phases will spoil the fixes: add a {setting('calibration')}")


class Applied(NamedTuple):
    """What the later stages need to know of a calibration that is out of the samples."""

    #: Changes with the calibration.
    serial: int
    coupling: np.ndarray | None
    residual: float
    unevenness: float
    stale: bool
    tone: Tone | None
    survey: Survey | None = None
    model: str | None = None

    def remainder(self, array: Array) -> Calibration:
        """The calibration that is left for a localizer."""
        matrix = None if self.coupling is None else np.reshape(self.coupling, (array.elements, -1))
        return remainder(array, matrix, self.residual, self.unevenness, self.survey, self.model)


class Piece(NamedTuple):
    """Samples with their whole delays out, and the same fully corrected, which may be fewer."""

    shifted: np.ndarray
    corrected: np.ndarray
    #: The input sample at which a new run begins with these, or None.
    start: int | None


class Correction:
    """For the channels of ``array``, which has the tuner's frequency.

    With ``align``, each run's delays are measured from its own samples. With ``required``, having
    no calibration counts as having a stale one. ``name`` is the stream's, for messages.
    """

    def __init__(
        self,
        array: Array,
        calibration: Calibration | None,
        *,
        align: bool = False,
        required: bool = False,
        follow_frequency: bool = True,
        name: str = "the stream",
        speed: float = SPEED_OF_LIGHT,
    ) -> None:
        self.array, self.aligning, self.sample = array, align, 0
        #: The wave's.
        self.speed = speed
        self._required, self._follow, self._name = required, follow_frequency, name
        self.validity, self._reception = Validity(None), Reception()
        self._serial = self._wanted = 0
        self._applied: Applied | None = None
        #: The latest walk or series of references, also once it is over.
        self.walk: Calibrating | None = None
        self._walking: Calibrating | None = None
        self.use(self.checked(calibration))

    @property
    def applied(self) -> Applied | None:
        """The same object for as long as nothing changes. None if there is nothing to tell."""
        calibration = self.validity.calibration
        if calibration is None and not (self._required or self.walking):
            return None
        used, told = self._in_use, self._reception
        stale = self.validity.stale or calibration is None
        tone = used.tone_in(told.frequency_hz if self._follow else None, told.sample_rate_hz)
        if self._applied is None or (self._applied.stale, self._applied.tone) != (stale, tone):
            self._applied = Applied(
                self._serial,
                used.coupling,
                used.residual,
                used.unevenness,
                stale,
                tone,
                used.survey,
                used.model,
            )
        return self._applied

    @property
    def walking(self) -> bool:
        """Whether a walk or a series of references has begun, and has given no calibration yet."""
        return self._walking is not None

    @property
    def progress(self) -> Progress | None:
        """That of the latest walk."""
        return self.walk.progress if self.walk else None

    def start_walk(self, plan: Plan) -> None:
        self.start(Walking(plan, self.array, self._reception))

    def start(self, calibrating: Calibrating) -> None:
        """Calibrate from the samples that follow, which are passed on meanwhile."""
        self.begin(self.sample)
        self.walk = self._walking = calibrating
        calibrating.follow(self.array, self._reception._replace(relocked=None))

    def stop(self) -> None:
        self.walk = self._walking = None

    def end_walk(self) -> None:
        """At the end of the stream, when no more samples are fed."""
        if self._walking:
            self._walking.conclude()
            self._take_walk(self._walking)

    def _take_walk(self, walk: Calibrating) -> None:
        if walk.result:
            self.use(walk.result)

    def checked(self, calibration: Calibration | None) -> Calibration | None:
        """The part of it that suits this stream, or an error."""
        rate = self._reception.sample_rate_hz
        return calibration and calibration.for_array(self.array, sample_rate_hz=rate)

    def use(self, calibration: Calibration | None) -> None:
        """From the next sample on, which begins a run."""
        self.validity.renew(calibration)
        self._walking = None
        self._in_use = used = calibration or Calibration(
            np.ones(self.array.elements), array=self.array
        )
        self._factors = (1 / used.gains).astype(np.complex64)[:, None] if calibration else None
        self._delays, self.aligner, self._applied = used.delays_or_zeros, used.aligner(), None
        self._serial, self._wanted = self._serial + 1, 0
        self.begin(self.sample)

    def retuned(self, frequency_hz: float) -> None:
        """What ``retune`` asks for, in the stream's own thread."""
        self.validity.retuned(frequency_hz)
        if self._walking:
            self._walking.follow(self.array, self._reception._replace(relocked=None))

    def measured_samples(self, samples: int | None) -> int:
        """A valid argument for ``measure``."""
        most = _MOST_MEASURED // self.array.elements
        wanted = min(_MEASURED_SAMPLES, most) if samples is None else samples
        return whole_number("samples", wanted, FEWEST_SAMPLES, most)

    def measure(self, samples: int) -> None:
        """Calibrate the receivers from the next samples, a splitter's, which are not passed on."""
        self._wanted = samples
        self._gathered: list[np.ndarray] = []

    def retune(self, frequency_hz: float) -> bool:
        """For a radio that does not tell of it. True if ``retuned`` must now be called.

        Any thread may call it, so that a calibration given next is checked at the new frequency.
        """
        array, told = self.array.retuned(frequency_hz), self._reception.frequency_hz
        if (told and self._follow) or math.isclose(frequency_hz, self.array.frequency_hz):
            return False
        self.array = array
        return True

    def follow(self, reception: Reception) -> None:
        before, self._reception = self._reception, reception
        self.validity.tuned(reception.frequency_hz)
        if reception.frequency_hz not in (None, before.frequency_hz) and self._follow:
            try:
                self.array = self.array.retuned(reception.frequency_hz or 0)
            except NearfieldError as error:
                self.validity.expire(str(error).partition(":")[0])
        self.validity.check(self.array, sample_rate_hz=reception.sample_rate_hz)
        if reception.relocked is not None:
            self.validity.relocked(reception.relocked)
            if self.applied is None:
                warn_uncalibrated()
        if self._walking:
            self._walking.follow(self.array, reception)

    def begin(self, sample: int) -> None:
        """Start a run at this sample. Those that were held back for the delays are lost."""
        self.aligner.restart()
        if self._walking:
            self._walking.interrupt()
        self.sample, self._gathered = sample, []
        self._start: int | None = sample
        self._held: list[np.ndarray] | None = [] if self.aligning else None
        self._found = np.full(len(self._delays), np.nan)

    @property
    def searching(self) -> bool:
        """Whether samples are held back until their delays are known."""
        return bool(self._held)

    def feed(self, samples: np.ndarray) -> Iterator[Piece]:
        if self._walking:
            self._walking.feed(samples)
            self._take_walk(self._walking)
        if self._wanted:
            samples = self._gather(samples)
        if not samples.shape[1]:
            return
        self.sample += samples.shape[1]
        if self._held is None:
            yield self._piece(samples)
            return
        self._held.append(samples.copy())
        rate = self._reception.sample_rate_hz or 0
        found = proven_delays(samples, self._delays, self.array.positions_m * rate / self.speed)
        self._found = min(self._found, found, key=lambda delays: np.isnan(delays).sum())
        if not np.isnan(self._found).any() or len(self._held) == _ALIGN_STRETCHES:
            yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        """What is held back in search of delays, with the best that were found."""
        if held := self._held:
            self._held = None
            self._adopt_found()
            yield from map(self._piece, held)

    def _piece(self, samples: np.ndarray) -> Piece:
        start, self._start = self._start, None
        shifted = self.aligner.shift(samples)
        return Piece(shifted, self.aligner.interpolate(shifted, self._factors), start)

    def _adopt_found(self) -> None:
        if np.isnan(self._found).all():
            warn(
                f"{setting('align')} finds no delays in {self._name}: a tone, or noise alone, "
                "cannot give them"
            )
        delays = np.where(np.isnan(self._found), self._delays, self._found)
        if (delays != self._delays).any():
            self._delays, self.aligner = delays, Aligner(delays)
            listed = ", ".join(f"{delay:z.2f}".removesuffix(".00") for delay in delays)
            note(f"{self._name}: delays taken out from sample {self._start} on: {listed}")
            if self.validity.calibration is None and not self.walking:
                warn(
                    "receivers that are out of step rarely agree in phase: add a "
                    f"{setting('calibration')}"
                )

    def _gather(self, samples: np.ndarray) -> np.ndarray:
        """Keep what a measurement still needs, and return the rest."""
        needed = self._wanted - sum(part.shape[1] for part in self._gathered)
        self._gathered.append(samples[:, :needed].copy())
        self.sample += self._gathered[-1].shape[1]
        if needed <= samples.shape[1]:
            old, stale = self.validity.calibration, self.validity.stale
            kept = old if old and old.suits(self.array.frequency_hz) else None
            splitter, rate = np.hstack(self._gathered), self._reception.sample_rate_hz
            try:
                self.use(
                    calibrate(self.array, splitter=splitter, sample_rate_hz=rate, renewing=kept)
                )
            except NearfieldError as error:
                warn(f"the calibration stays as it was: {error}")
                self.use(old)
                self.validity.stale = stale
        return samples[:, needed:]
