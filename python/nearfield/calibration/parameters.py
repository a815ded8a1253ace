"""What is known of the receivers and the antennas, and the check that it suits an array."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.alignment import MAX_DELAY_SAMPLES, Aligner
from ..dsp.tone import TONE_TOLERANCE, Tone
from ..errors import NearfieldError, positive_number, real_number, setting, whole_number
from ..localize.survey import Survey
from ..model import shapes
from ..model.array import MAX_ELEMENTS, Array, listed_m
from .findings import Antenna

# No fit leaves a relative error anywhere near this.
_MOST_RESIDUAL = 100.0
# Relative to the frequency: the least and most tolerance, and that without a sample rate.
_ROUNDING, _WIDEST_BAND, _USUAL_BAND = 1e-4, 0.02, 1e-3


@dataclass(frozen=True, eq=False)
class Calibration:
    """Channel m receives gains[m] · (coupling @ a)[m], ``delays_samples[m]`` late.

    array: the geometry and the tuner's frequency that it holds for. None is not checked.
    coupling: a (channels, antennas) matrix, or None to leave it to the localizer. If the survey has
        ``points_m``, it has a column for each of those.
    delays_samples: at ``sample_rate_hz``; None if they were not measured.
    channels: the receiver behind each row, by its number in the recordings.
    model: how the antennas were described, such as "dipole"; None if they took no part.
    residual: the relative RMS difference between the references and that description.
    splitter_gains: the gains seen through the splitter, from which a new start can be followed.
    tone_cycles_per_sample: if a tone gave the phases and no delays, its distance from the tuner.
    survey: what a walk or many references showed of its own uncertainty, and of the site.
    path: a walk's (sample, theta_deg, range_m) for each place, in order. It is not saved.
    antennas: how each differs from the design, if that was fitted. These are not saved either.
    """

    gains: np.ndarray
    _: KW_ONLY
    array: Array | None = None
    coupling: np.ndarray | None = None
    delays_samples: np.ndarray | None = None
    sample_rate_hz: float | None = None
    channels: tuple[int, ...] = ()
    model: str | None = None
    residual: float = 0.0
    splitter_gains: np.ndarray | None = None
    tone_cycles_per_sample: float | None = None
    survey: Survey | None = None
    path: np.ndarray | None = field(default=None, repr=False)
    antennas: tuple[Antenna, ...] = field(default=(), repr=False)
    #: The ``unevenness`` of gains that are already out of the samples.
    _past_unevenness: float = field(default=1.0, repr=False)
    #: Whether ``align`` has been called.
    has_aligned: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.array, Array | None):
            raise NearfieldError("a calibration's array must be an Array, or None")
        if not isinstance(self.survey, Survey | None):
            raise NearfieldError("a calibration's survey must be another calibration's, or None")
        count = self.array.elements if self.array else np.size(self.gains)
        whole_number("the number of a calibration's channels", count, 2, MAX_ELEMENTS)
        antennas = self.array.antennas if self.array else count
        if self.survey and self.survey.points_m:
            antennas = self._checked_points(np.array(self.survey.points_m))
        receivers = tuple(self.channels) or (self.array.channels if self.array else range(count))
        checked: dict[str, Any] = {
            "gains": _gains("gains", self.gains, count),
            "channels": tuple(whole_number("a channel", c, 0, MAX_ELEMENTS) for c in receivers),
            "residual": real_number("residual", self.residual, 0, _MOST_RESIDUAL),
        }
        if len(set(checked["channels"])) != count or len(receivers) != count:
            raise NearfieldError(f"a calibration's channels must be {count} different numbers")
        if self.splitter_gains is not None:
            checked["splitter_gains"] = _gains("splitter_gains", self.splitter_gains, count)
        if self.coupling is not None:
            checked["coupling"] = _numbers("coupling", self.coupling, (count, antennas), complex)
        if self.delays_samples is not None:
            delays = _numbers("delays_samples", self.delays_samples, (count,), float)
            real_number("the spread of the delays", np.ptp(delays), 0, MAX_DELAY_SAMPLES)
            checked["delays_samples"] = delays
        if self.sample_rate_hz is not None:
            checked["sample_rate_hz"] = positive_number("sample_rate_hz", self.sample_rate_hz)
        if self.tone_cycles_per_sample is not None:
            name = "tone_cycles_per_sample"
            checked[name] = real_number(name, self.tone_cycles_per_sample, -0.5, 0.5)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _checked_points(self, points_m: np.ndarray) -> int:
        """How many there are, if they belong to its array and its coupling."""
        array = self.array
        if array is not None and self.coupling is not None and len(points_m) >= array.antennas:
            apart = np.linalg.norm(points_m[:, None] - array.points_m, axis=-1).min(axis=1)
            if apart.max() < array.wavelength_m:
                return len(points_m)
        raise NearfieldError(
            "a calibration's points_m must begin with its array's antennas, lie within a "
            "wavelength of them, and have a coupling: calibrate again"
        )

    @property
    def faults(self) -> list[str]:
        """A sentence for each of the ``antennas`` that is clearly not as it was designed."""
        wavelength_m = self.array.wavelength_m if self.array else 0.0
        found = enumerate(antenna.faults(wavelength_m) for antenna in self.antennas)
        return [f"antenna {number} is {', and '.join(own)}" for number, own in found if own]

    @property
    def has_delays(self) -> bool:
        """Whether the samples must be put in step before their covariance is of any use."""
        return self.delays_samples is not None and bool(np.ptp(self.delays_samples) > 0.05)

    @property
    def unevenness(self) -> float:
        """The noisiest channel over the others, if the noise was even before the gains came out."""
        scales = np.sort(np.abs(self.gains) ** -2.0)
        return self._past_unevenness * float(scales[-1] / scales[:-1].mean())

    def align(self, samples: ArrayLike) -> np.ndarray:
        """(M, L) samples with the delays taken out, and so a little shorter.

        The gains stay in: a Localizer that has this calibration takes them out of the covariance.
        """
        y = np.asarray(samples, np.complex64)
        if y.ndim != 2 or len(y) != len(self.gains):
            raise NearfieldError(f"samples must be shaped ({len(self.gains)}, L), not {y.shape}")
        object.__setattr__(self, "has_aligned", True)
        return self.aligner().feed(y)

    def for_array(
        self,
        array: Array,
        *,
        channels: Sequence[int] | None = None,
        sample_rate_hz: float | None = None,
    ) -> Calibration:
        """The part that concerns ``array``, which may be a selection; an error if it is another.

        ``channels`` are the receivers behind its elements, if they are not wired as they were.
        The frequency may be anywhere in the band that was recorded; for a calibration from a tone,
        it must be the tuner's or the tone's.
        """
        if mirrored := self.mirrored_for(array):
            return mirrored.for_array(array, channels=channels, sample_rate_hz=sample_rate_hz)
        self.check_geometry(array)
        self.check_frequency(array.frequency_hz)
        self._check_rate(sample_rate_hz)
        places = self.array.channels.tolist() if self.array else list(self.channels)
        wanted = array.channels.tolist()
        keys, asked = (places, wanted) if channels is None else (self.channels, channels)
        if missing := [key for key in asked if key not in keys]:
            raise NearfieldError(
                f"the calibration leaves out channel {missing[0]}: use the channels that it was "
                f"made with, {_listed(self.channels)}, or calibrate again"
            )
        rows = [keys.index(key) for key in asked]
        if self.model and [places[row] for row in rows] != wanted:
            raise NearfieldError(
                f"the calibration was made with the channels in the order {_listed(self.channels)}"
                ": use the same order, or calibrate again"
            )
        picked: dict[str, Any] = {
            name: values[rows]
            for name in ("gains", "coupling", "delays_samples", "splitter_gains")
            if (values := getattr(self, name)) is not None
        }
        tuned = array.retuned(self.array.frequency_hz) if self.array else array
        return replace(self, array=tuned, channels=tuple(self.channels[r] for r in rows), **picked)

    @property
    def delays_or_zeros(self) -> np.ndarray:
        """Those that were not measured count as 0."""
        return np.zeros(len(self.gains)) if self.delays_samples is None else self.delays_samples

    def undelaying(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """(F, M, M): the factors that take the delays out of narrow bands' covariances."""
        if not (self.array and self.sample_rate_hz):
            raise NearfieldError(
                "the calibration has delays but no sample rate: use calibration.align first"
            )
        cycles = (frequencies_hz - self.array.frequency_hz) / self.sample_rate_hz
        turns = np.exp(2j * np.pi * np.outer(cycles, self.delays_or_zeros))
        return np.asarray(turns[:, :, None] * turns[:, None].conj())

    def remainder_for(self, array: Array) -> Calibration:
        """What is left for ``array``, at any frequency, once the gains and delays are out."""
        return remainder(
            array, self.coupling, self.residual, self.unevenness, self.survey, self.model
        )

    def aligner(self) -> Aligner:
        return Aligner(self.delays_or_zeros)

    def tone_in(self, tuner_hz: float | None, sample_rate_hz: float | None) -> Tone | None:
        """Where its tone lies in a stream with this tuning, as far as that is known."""
        if (cycles := self.tone_cycles_per_sample) is None:
            return None
        if (rate := sample_rate_hz or self.sample_rate_hz) is None:
            return Tone(cycles)
        scale = (self.sample_rate_hz or rate) / rate
        moved_hz = tuner_hz - self.array.frequency_hz if self.array and tuner_hz else 0.0
        return Tone(cycles * scale - moved_hz / rate, TONE_TOLERANCE * scale)

    def suits(self, frequency_hz: float) -> bool:
        if self.array is None:
            return True
        own = self.array.frequency_hz
        if self.tone_cycles_per_sample is not None and self.sample_rate_hz:
            cycles = (frequency_hz - own) / self.sample_rate_hz
            return min(abs(cycles), abs(cycles - self.tone_cycles_per_sample)) <= TONE_TOLERANCE
        band = _USUAL_BAND if self.sample_rate_hz is None else self.sample_rate_hz / 2 / own
        return abs(frequency_hz / own - 1) <= min(max(band, _ROUNDING), _WIDEST_BAND) * 1.000001

    def check_frequency(self, frequency_hz: float) -> None:
        if self.array and not self.suits(frequency_hz):
            raise NearfieldError(
                f"the calibration was made at a frequency of {self.array.frequency_hz / 1e6:.9g} "
                f"MHz, not {frequency_hz / 1e6:.9g} MHz: calibrate again at this tuning"
            )

    def _check_rate(self, sample_rate_hz: float | None) -> None:
        own = self.sample_rate_hz
        if not (self.has_delays and own and sample_rate_hz):
            return
        if not math.isclose(own, sample_rate_hz, rel_tol=1e-5):
            raise NearfieldError(
                f"the calibration's delays were measured at a sample rate of {own:.9g}, "
                f"not {sample_rate_hz:.9g}: calibrate again at this rate"
            )

    def mirrored_for(self, array: Array) -> Calibration | None:
        """Itself for ``array``, if that runs clockwise and it took the same ring for anticlockwise.

        Gains and coupling are the same in a mirror. But one whose channels were put in the opposite
        order has been made true already.
        """
        own = self.array
        if (
            own is None
            or own.antennas != array.antennas
            or sorted(self.channels) != [*self.channels]
        ):
            return None
        if (shapes.winding(own.layout_m), shapes.winding(array.layout_m)) != (1, -1):
            return None
        survey = self.survey
        if survey and survey.points_m:
            survey = replace(survey, points_m=tuple((x, -y, z) for x, y, z in survey.points_m))
        return replace(self, array=own.mirrored(), survey=survey)

    def check_geometry(self, array: Array) -> None:
        count = self.array.antennas if self.array else len(self.gains)
        if count != array.antennas:
            raise NearfieldError(
                f"the calibration is for {count} elements, and this array has "
                f"{array.antennas}: use the one that was made for it"
            )
        if self.array is None:
            return
        if array.moved_from(self.array):
            senses = (
                shapes.winding(self.array.layout_m),
                shapes.winding(array.layout_m),
            )
            if senses[0] * senses[1] < 0:
                way, cure = ("", "give") if senses[0] < 0 else ("anti", "leave out")
                raise NearfieldError(
                    f"the calibration is for channels that are taken in {way}clockwise order: "
                    f"{cure} {setting('clockwise', True)}, or calibrate again"
                )
            worst = int(np.argmax(array.shifts_m(self.array)))
            before, now = (listed_m(each.layout_m[[worst]]) for each in (self.array, array))
            raise NearfieldError(
                f"the calibration is for another geometry: element {worst} was at "
                f"{before} m, and is now at {now} m. "
                "Check the spacing or positions, or calibrate again"
            )
        if self.model and self.array.pattern != array.pattern:
            raise NearfieldError(
                f"the calibration was made with the pattern {self.array.pattern or 'none'}, not "
                f"{array.pattern or 'none'}: give the same, or calibrate again"
            )


def remainder(
    array: Array,
    coupling: np.ndarray | None,
    residual: float,
    unevenness: float,
    survey: Survey | None,
    model: str | None,
) -> Calibration:
    """What a localizer still needs once the gains and delays are out of the samples."""
    return Calibration(
        np.ones(array.elements),
        array=array,
        coupling=coupling,
        residual=residual,
        survey=survey,
        model=model,
        _past_unevenness=unevenness,
    )


def _listed(channels: Sequence[int]) -> str:
    return ",".join(map(str, channels))


def _numbers(name: str, given: object, shape: tuple[int, ...], kind: type) -> np.ndarray:
    try:
        values: np.ndarray = np.array(given, kind)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.shape != shape or not np.isfinite(values).all():
        size = " x ".join(map(str, shape))
        raise NearfieldError(f"a calibration's {name} must be {size} finite numbers")
    values.flags.writeable = False
    return values


def _gains(name: str, given: object, count: int) -> np.ndarray:
    gains = _numbers(name, given, (count,), complex)
    if not ((np.abs(gains) >= 1e-12) & (np.abs(gains) <= 1e12)).all():
        raise NearfieldError(
            f"a calibration's {name} must be from 1e-12 to 1e12 in size: leave a dead channel out"
        )
    return gains
