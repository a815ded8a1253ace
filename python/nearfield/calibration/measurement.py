"""From recordings of a splitter, and of a source that stands or walks, to a Calibration."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import delays
from ..dsp.band import Band, BandFilter, main_signal
from ..dsp.covariance import covariance
from ..dsp.tone import ROUGH_DELAY, centre_of
from ..errors import NearfieldError, note, real_number, setting, warn
from ..fit.observations import Observations
from ..health.diagnosis import Monitor
from ..localize import hypotheses
from ..model.array import Array, check_array
from ..model.units import parse_length
from . import constants
from .gathering import Gatherer
from .given_responses import GivenResponse, is_reduced, observed
from .parameters import Calibration
from .references import accepted, from_references
from .self_calibration import SelfCalibration, walked
from .source_response import SILENT, SourceResponse, source_response

NO_DELAYS = (
    "a tone or other narrow signal cannot give delays exactly, so the phases hold only at its "
    "frequency: use noise if the receivers may be out of step"
)
#: The least overlap of two unit responses from one place.
_ONE_PLACE = 0.9


@dataclass(frozen=True)
class Measurement:
    """(M, L) samples of one signal. ``place`` is θ, the range and any elevation, if on the air."""

    name: str
    samples: np.ndarray
    place: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Walk:
    """Unbroken ``runs``, each in (M, n) chunks, of a source that moves."""

    name: str
    runs: Iterable[Iterable[np.ndarray]]


def calibrate(
    array: Array,
    *,
    walk: ArrayLike | None = None,
    splitter: ArrayLike | None = None,
    references: Iterable[tuple[Any, ...]] = (),
    coupling: object = "auto",
    sample_rate_hz: float | None = None,
    renewing: Calibration | None = None,
) -> Calibration:
    """Measure the channels' delays, gains and phases, and the antennas' coupling.

    walk: (M, L) samples of one source that is carried from side to side and from near to far.
        Its places need not be known.
    splitter: (M, L) samples of one signal fed to all the receivers.
    references: (samples, theta_deg, range_m) for each known place of a single source. An (M, M)
        covariance or an (M,) response may stand for the samples, and the range may be infinite.
        Two or more give gains and coupling together. Six or more allow for a room full of echoes
        and for antennas that differ, and M + 2 or more for their patterns. Off a line, an
        elevation_deg may follow the range.
    coupling: "auto" lets the data choose; or a model or matrix, as for a Localizer.
    renewing: an earlier calibration whose antennas still hold, when only ``splitter`` is new.

    Raises NearfieldError if the samples do not determine the answer, or contradict each other.
    """
    check_array(array)
    captures, given = [], []
    for number, reference in enumerate(references, 1):
        name = f"reference {number}"
        if not isinstance(reference, tuple | list) or len(reference) not in (3, 4 - array.is_line):
            raise NearfieldError(f"{name} must be (samples, theta_deg, range_m)")
        far = isinstance(reference[2], float | str) and reference[2] in (math.inf, "inf")
        place = (
            real_number(f"theta_deg of {name}", reference[1], 0, 180 if array.is_line else 360),
            math.inf
            if far
            else parse_length(reference[2], array.wavelength_m, name=f"range_m of {name}"),
            *(real_number(f"elevation_deg of {name}", each, -90, 90) for each in reference[3:]),
        )
        if is_reduced(reference[0], array.elements):
            given.append(GivenResponse.of(name, reference[0], place))
        else:
            captures.append(Measurement(name, _samples(name, reference[0], array), place))
    if splitter is not None:
        captures.insert(0, Measurement("the splitter", _samples("splitter", splitter, array)))
    if renewing is not None and not isinstance(renewing, Calibration):
        raise NearfieldError("renewing must be a Calibration: load the file first")
    return from_captures(
        array,
        captures,
        given=given,
        walk=None if walk is None else Walk("the walk", [[_samples("walk", walk, array)]]),
        coupling=coupling,
        sample_rate_hz=sample_rate_hz,
        renewing=renewing,
    )


def from_captures(
    array: Array,
    captures: Sequence[Measurement],
    *,
    given: Sequence[GivenResponse] = (),
    walk: Walk | None = None,
    band: Band | None = None,
    coupling: object = "auto",
    sample_rate_hz: float | None = None,
    renewing: Calibration | None = None,
    channels: Sequence[int] | None = None,
) -> Calibration:
    """``calibrate``, for named samples. A splitter's come first. ``band`` holds the source."""
    if not (captures or walk or given):
        raise NearfieldError(
            "there is nothing to calibrate from: give a walk, a splitter or references"
        )
    references = [capture for capture in captures if capture.place]
    if renewing and (references or walk or given):
        raise NearfieldError(
            "a renewal takes only a splitter: leave out the walk and the references, or make a new "
            "calibration from them"
        )
    numbers = list(array.channels if channels is None else channels)
    late, std = _common_delays(captures, numbers, band)
    tone = _tone(references or captures, band) if std > ROUGH_DELAY else None
    if walk:
        calibrating = SelfCalibration(array, coupling)
        calibrating.check_walkable()
        gatherer = Gatherer(array.positions_m, numbers, delays=late, band=band)
        for run in walk.runs:
            for chunk in run:
                gatherer.feed(chunk)
            gatherer.flush()
        stops = walked(walk.name, gatherer)
        if late is None:
            late, tone = gatherer.delays, gatherer.tone
    captures, measured = _responses(captures, late, numbers, array.positions_m, band)
    references = [capture for capture in captures if capture.place]
    if late is None and not (captures or walk):
        late = np.zeros(array.elements)  # Such responses are of channels that are in step.
    if late is None or tone is not None:
        warn(NO_DELAYS)
    cabled = len(references) < len(captures)
    through_splitter = measured[0].response / measured[0].response[0] if cabled else None
    result = Calibration(
        np.ones(array.elements) if through_splitter is None else through_splitter,
        array=array,
        delays_samples=late,
        sample_rate_hz=sample_rate_hz,
        channels=tuple(numbers),
        splitter_gains=through_splitter,
        tone_cycles_per_sample=tone,
    )
    names = [capture.name for capture in references]
    seen = [
        Observations.of(own.response, own.noise, array.place(*capture.place))
        for own, capture in zip(measured, captures, strict=True)
        if capture.place
    ]
    names += [each.name for each in given]
    seen += observed(given, array, numbers)
    if walk:
        return accepted(calibrating.walk(walk.name, stops, result, seen), names)
    if seen:
        return from_references(result, array, names, Observations.joined(seen), coupling)
    if not hypotheses.is_auto(coupling):
        raise NearfieldError(
            "a splitter bypasses the antennas, so it cannot measure their coupling: add "
            "references, or leave the coupling out"
        )
    result = replace(result, residual=measured[0].noise)
    return _renewed(renewing.for_array(array, channels=channels), result) if renewing else result


def behind_splitter(antennas: Calibration, receivers: Calibration) -> Calibration:
    """A table's ``antennas`` behind the ``receivers`` that a splitter shows.

    A solver's table is of the antennas alone, and a turntable's may have these receivers in it.
    Antennas are much alike, so it is whichever leaves their own gains the more even.
    """

    def evenness(gains: np.ndarray) -> float:
        return float(abs(gains.sum()) / np.linalg.norm(gains))

    alone = evenness(antennas.gains) > evenness(antennas.gains / receivers.gains)
    note(
        f"the table's responses are taken to {'leave out' if alone else 'include'} the receivers' "
        "gains and phases"
    )
    kept = ("coupling", "model", "residual", "survey", "antennas")
    return replace(
        receivers,
        gains=antennas.gains * (receivers.gains if alone else 1),
        **{name: getattr(antennas, name) for name in kept},
    )


def same_source(first: np.ndarray, second: np.ndarray, band: Band | None) -> bool:
    """Whether two stretches of (M, n) samples may hold signals from one place."""
    signals = [main_signal(each, band) for each in (first, second)]
    share = band.width_cycles if band else 1.0
    if not all(np.isfinite(each).all() and each.any(axis=1).all() for each in signals):
        return True
    a, b = (source_response(covariance(each), share * each.shape[1]) for each in signals)
    return a is None or b is None or abs(np.vdot(a.response, b.response)) > _ONE_PLACE


def _samples(name: str, given: ArrayLike, array: Array) -> np.ndarray:
    try:
        samples = np.asarray(given, np.complex64)
    except (TypeError, ValueError):
        samples = np.empty(0, np.complex64)
    if samples.ndim != 2 or len(samples) != array.elements:
        raise NearfieldError(f"{name} must be complex samples shaped ({array.elements}, L)")
    return samples


def _renewed(old: Calibration, new: Calibration) -> Calibration:
    """The old antennas and cables, behind the receivers as they are now."""
    gains = new.gains
    if old.splitter_gains is not None:
        gains = gains * old.gains / old.splitter_gains
    elif old.model:
        warn(
            "the earlier calibration was made without the splitter, so the antennas' cables are "
            "taken to match the splitter's: calibrate once with both"
        )
    residual = max(old.residual, new.residual)
    kept = {name: getattr(old, name) for name in ("coupling", "model", "survey")}
    return replace(new, gains=gains, residual=residual, **kept)


def _common_delays(
    captures: Sequence[Measurement], numbers: Sequence[int], band: Band | None
) -> tuple[np.ndarray | None, float]:
    """The delays on which all the captures that can tell agree, and their largest deviation."""
    told = []
    for capture in captures:
        if capture.samples.shape[1] < delays.FEWEST_SAMPLES:
            raise NearfieldError(
                f"{capture.name} has {capture.samples.shape[1]} samples: "
                f"record at least {delays.FEWEST_SAMPLES}, and better 16384"
            )
        late, std = delays.precise_delays(capture.samples, band if capture.place else None)
        if not np.isnan(late).any():
            told.append((capture.name, late, std))
    if not told:
        return None, math.inf
    first, late, std = min(told, key=lambda measured: measured[2].max())
    for name, other, other_std in told:
        apart = np.abs(other - late) - 6 * np.hypot(std, other_std)
        if apart.max() > 0.5:
            worst = int(np.argmax(apart))
            raise NearfieldError(
                f"channel {numbers[worst]} is {late[worst]:.1f} samples late in {first}, but "
                f"{other[worst]:.1f} in {name}: record them all without restarting the receivers"
            )
    return late, float(std.max())


def _tone(captures: Sequence[Measurement], band: Band | None) -> float | None:
    """The frequency, in cycles per sample, of the narrow signals that give the phases."""
    signals = (main_signal(each.samples, band if each.place else None) for each in captures)
    centres = [found.cycles for samples in signals if (found := centre_of(samples))]
    return float(np.median(centres)) if centres else None


def _responses(
    captures: Sequence[Measurement],
    late: np.ndarray | None,
    numbers: Sequence[int],
    places: np.ndarray,
    band: Band | None,
) -> tuple[list[Measurement], list[SourceResponse]]:
    """The captures that can be used, and their responses.

    A fault refuses them all. But a channel that is silent at a few of many places is in a fade.
    """
    kept, found, remarks, fades = [], [], [], Counter[int]()
    most_fades = len(captures) // constants.ROOM_REFERENCES
    for capture in captures:
        aligner = Calibration(np.ones(len(numbers)), delays_samples=late).aligner()
        in_step = aligner.shift(capture.samples)
        if (length := in_step.shape[1]) - 2 * aligner.lead < delays.FEWEST_SAMPLES // 2:
            raise NearfieldError(
                f"{capture.name} is too short to take the delays between its channels out: record "
                "for longer"
            )
        monitor = Monitor(
            len(numbers), length, delays=aligner.fractions, places=places, channels=numbers
        )
        monitor.examine(in_step)
        faults = [fault for fault in monitor.faults if fault.spoils]
        for fault in faults:
            fades[fault.channel] += 1
            silent = capture.place and fault.kind in ("faint", "dead")
            if not silent or fades[fault.channel] > most_fades:
                raise NearfieldError(f"{capture.name} cannot be used: {fault.text}")
            remarks.append(f"{capture.name} is left out, since channel {fault.channel} fades there")
        if not faults:
            kept.append(capture)
            found.append(_response(capture, aligner.interpolate(in_step), band))
    if len(kept) < len(captures) / 2:
        raise NearfieldError("channels are silent in most references: check the cables")
    for remark in remarks:
        warn(remark)
    return kept, found


def _response(capture: Measurement, samples: np.ndarray, band: Band | None) -> SourceResponse:
    """From its ``samples`` in step."""
    share = 1.0
    if band and capture.place:
        samples, share = np.hstack([*BandFilter(band).feed(samples)]), band.snapshots_per_sample
        if samples.shape[1] < band.fewest_samples(len(samples)):
            raise NearfieldError(
                f"{capture.name} is too short for this band: widen {setting('bandwidth_hz')}"
            )
    removing = not (band and capture.place) or band.passes_dc
    found = source_response(covariance(samples, remove_dc=removing), share * samples.shape[1])
    if found is None:
        raise NearfieldError(f"{capture.name} {SILENT}")
    if found.impurity > constants.IMPURE:
        raise NearfieldError(
            f"{capture.name} holds more than one signal, or its source moved: record a single "
            f"source that stands still, or name its band with {setting('offset_hz')} and "
            f"{setting('bandwidth_hz')}"
        )
    return found
