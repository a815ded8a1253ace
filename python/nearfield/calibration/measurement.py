"""From recordings of a splitter, and of a source at known places, to a Calibration."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import delays
from ..dsp.covariance import covariance
from ..dsp.tone import centre_of
from ..errors import NearfieldError, real_number, warn
from ..health.diagnosis import Monitor
from ..model import steering
from ..model.array import Array, check_array
from ..model.coupling import CouplingModel, coupling_model
from ..model.units import parse_length
from ..solve import hypotheses
from . import array_fit
from .parameters import Calibration

#: Residuals above which a calibration is doubtful, and useless.
DOUBTFUL, USELESS = 0.015, 0.1
# Under this, an error of 1 % in the references makes one of 0.05 in the coupling.
_LEAST_LEVERAGE = 0.2


@dataclass(frozen=True)
class Capture:
    """(M, L) samples of one signal. ``place`` is (θ in degrees, range in metres), if on the air."""

    name: str
    samples: np.ndarray
    place: tuple[float, float] | None = None


def calibrate(
    array: Array,
    *,
    splitter: ArrayLike | None = None,
    references: Iterable[tuple[ArrayLike, float, float | str]] = (),
    coupling: object = "auto",
    sample_rate_hz: float | None = None,
    renewing: Calibration | None = None,
) -> Calibration:
    """Measure the channels' delays, gains and phases, and the antennas' coupling.

    splitter: (M, L) samples of one signal fed to all the receivers.
    references: (samples, theta_deg, range_m) for each known place of a single source. Two or more
        give gains and coupling together; M + 2 or more allow a full matrix.
    coupling: "auto" lets the references choose; or a model or matrix, as for a Localizer.
    renewing: an earlier calibration whose antennas still hold, when only ``splitter`` is new.

    Raises NearfieldError if the samples do not determine the answer, or contradict each other.
    """
    check_array(array)
    captures = []
    for number, reference in enumerate(references, 1):
        name = f"reference {number}"
        if not isinstance(reference, tuple | list) or len(reference) != 3:
            raise NearfieldError(f"{name} must be (samples, theta_deg, range_m)")
        place = (
            real_number(f"theta_deg of {name}", reference[1], 0, 180),
            parse_length(reference[2], array.wavelength_m, name=f"range_m of {name}"),
        )
        captures.append(Capture(name, _samples(name, reference[0], array), place))
    if splitter is not None:
        captures.insert(0, Capture("the splitter", _samples("splitter", splitter, array)))
    if renewing is not None and not isinstance(renewing, Calibration):
        raise NearfieldError("renewing must be a Calibration: load the file first")
    return from_captures(
        array, captures, coupling=coupling, sample_rate_hz=sample_rate_hz, renewing=renewing
    )


def from_captures(
    array: Array,
    captures: Sequence[Capture],
    *,
    coupling: object = "auto",
    sample_rate_hz: float | None = None,
    renewing: Calibration | None = None,
    channels: Sequence[int] | None = None,
) -> Calibration:
    """``calibrate``, for named samples. A splitter's come first."""
    if not captures:
        raise NearfieldError("there is nothing to calibrate from: give a splitter or references")
    references = [capture for capture in captures if capture.place]
    if renewing and references:
        raise NearfieldError("a renewal takes only a splitter: references make a new calibration")
    numbers = list(array._channels if channels is None else channels)
    late = _common_delays(captures, numbers)
    measured = [_response(capture, late, numbers, array.positions_m) for capture in captures]
    through_splitter = None if captures[0].place else measured[0][0] / measured[0][0][0]
    result = Calibration(
        np.ones(array.elements) if through_splitter is None else through_splitter,
        array=array,
        delays_samples=late,
        sample_rate_hz=sample_rate_hz,
        channels=tuple(numbers),
        splitter_gains=through_splitter,
        tone_cycles_per_sample=_tone(references or captures) if late is None else None,
    )
    if references:
        return _with_antennas(result, array, references, measured[-len(references) :], coupling)
    if not hypotheses.is_auto(coupling):
        raise NearfieldError(
            "a splitter does not see the antennas: add references, or leave the coupling out"
        )
    result = replace(result, residual=measured[0][1])
    return _renewed(renewing.for_array(array, channels=channels), result) if renewing else result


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
    return replace(new, gains=gains, coupling=old.coupling, model=old.model, residual=residual)


def _common_delays(captures: Sequence[Capture], numbers: Sequence[int]) -> np.ndarray | None:
    """The delays on which all the captures that can tell agree."""
    told = []
    for capture in captures:
        if capture.samples.shape[1] < delays.FEWEST_SAMPLES:
            raise NearfieldError(
                f"{capture.name} has {capture.samples.shape[1]} samples: "
                f"record at least {delays.FEWEST_SAMPLES}, and better 16384"
            )
        late, std = delays.precise_delays(capture.samples)
        if not np.isnan(late).any():
            told.append((capture.name, late, std))
    if not told:
        return None
    first, late, std = min(told, key=lambda measured: measured[2].max())
    for name, other, other_std in told:
        apart = np.abs(other - late) - 6 * np.hypot(std, other_std)
        if apart.max() > 0.5:
            worst = int(np.argmax(apart))
            raise NearfieldError(
                f"channel {numbers[worst]} is {late[worst]:.1f} samples late in {first}, but "
                f"{other[worst]:.1f} in {name}: record them all without restarting the receivers"
            )
    return late


def _tone(captures: Sequence[Capture]) -> float | None:
    """The frequency, in cycles per sample, of the narrow signals that give the phases."""
    centres = [found.cycles for capture in captures if (found := centre_of(capture.samples))]
    return float(np.median(centres)) if centres else None


def _response(
    capture: Capture, late: np.ndarray | None, numbers: Sequence[int], places: np.ndarray
) -> tuple[np.ndarray, float]:
    """The signal's complex amplitude in each channel, as a unit vector, and its relative noise."""
    aligner = Calibration(np.ones(len(numbers)), delays_samples=late)._aligner()
    in_step = aligner.shift(capture.samples)
    if in_step.shape[1] - 2 * aligner.lead < delays.FEWEST_SAMPLES // 2:
        raise NearfieldError(f"{capture.name} is too short for its delays: record for longer")
    monitor = Monitor(
        len(numbers), in_step.shape[1], delays=aligner.fractions, places=places, channels=numbers
    )
    monitor.examine(in_step)
    for fault in monitor.faults:
        if fault.spoils:
            raise NearfieldError(f"{capture.name} cannot be used: {fault.text}")
    samples = aligner.interpolate(in_step)
    matrix, count = covariance(samples, remove_dc=True), samples.shape[1]
    scale = np.sqrt(matrix.diagonal().real)
    matrix /= np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix)
    chance = math.sqrt(len(matrix) / count)
    if values[-1] < 1 + 12 * chance and values[-1] < len(matrix) / 2:
        raise NearfieldError(
            f"{capture.name} holds no signal that the channels share: check that the source is "
            "on and well above the noise. A carrier must be off the centre frequency"
        )
    # The diagonal also holds each receiver's own noise, so it is refilled from the fit.
    for _ in range(50 if len(matrix) > 2 else 0):
        np.fill_diagonal(matrix, values[-1] * np.abs(vectors[:, -1]) ** 2)
        values, vectors = np.linalg.eigh(matrix)
    if len(matrix) > 2 and values[-2] > 0.03 * values[-1] + 3 * chance:
        raise NearfieldError(
            f"{capture.name} holds more than one signal, or its source moved: record a single "
            "source that stands still"
        )
    if late is None:
        warn(
            "a tone or other narrow signal cannot give delays, so none were measured, and the "
            "phases hold only at its frequency: use noise if the receivers may be out of step"
        )
    shares = np.clip(values[-1] * np.abs(vectors[:, -1]) ** 2, 1e-6, 1 - 1e-9)
    response = vectors[:, -1] * scale
    return response / np.linalg.norm(response), math.sqrt(np.mean(1 / shares - 1) / count)


def _models(array: Array, coupling: object) -> list[CouplingModel]:
    if not hypotheses.is_auto(coupling):
        return [coupling_model(coupling, array)]
    bands = range(2, min(array._sites.size, 4) + 1)
    return [
        coupling_model(name, array) for name in ("none", "dipole", *(f"banded:{p}" for p in bands))
    ]


def _with_antennas(
    receivers: Calibration,
    array: Array,
    captures: Sequence[Capture],
    measured: Sequence[tuple[np.ndarray, float]],
    coupling: object,
) -> Calibration:
    theta_deg, range_m = np.array([capture.place for capture in captures]).T
    responses, noise = map(np.array, zip(*measured, strict=True))
    places = np.stack(array._uv(theta_deg, range_m), axis=-1)
    wavefronts = steering.spherical(array._sites, *places.T)
    references = array_fit.References(responses, noise, places, wavefronts)
    models, gains = _models(array, coupling), None
    probe = coupling_model("dipole", array)
    free = any(model.unknowns for model in models)
    if free and array_fit.leverage(references, probe, False) < _LEAST_LEVERAGE:
        gains = receivers.splitter_gains
        if gains is None or array_fit.leverage(references, probe, True) < _LEAST_LEVERAGE:
            raise NearfieldError(
                ("one position" if len(captures) == 1 else "positions so alike")
                + " cannot separate the gains from the coupling: add a reference at least 20° "
                "away, or name a coupling that is known, such as none"
            )
        warn(
            "these references cannot separate gains from coupling, so the antennas' cables are "
            "taken to match the splitter's: add a reference at least 20° away"
        )
    fit = array_fit.best_fit(references, models, gains)
    if fit.spare <= 0 and free:
        raise NearfieldError(
            f"{len(captures)} references on {array.elements} channels are too few to test the "
            f"coupling {fit.name}: add more"
        )
    if fit.spare <= 0:
        warn("one reference fits any gains, so nothing checks its position: add another")
    if gains is None and hypotheses.is_auto(coupling):
        fit = array_fit.with_full_matrix(references, fit)
    _judge(fit, captures, references.floor)
    left_open = fit.name == "none" and hypotheses.is_auto(coupling)
    return replace(
        receivers,
        gains=fit.gains,
        coupling=None if left_open else fit.matrix,
        model=fit.name,
        residual=fit.residual if fit.spare > 0 else references.floor,
    )


def _judge(fit: array_fit.Fit, captures: Sequence[Capture], noise: float) -> None:
    if fit.residual <= DOUBTFUL:
        return
    cure = "check each position (θ from the array's axis), the channel order and the spacing"
    if fit.residual < 2 * noise:
        cure = "use a stronger source, or record for longer"
    elif len(captures) > 2:
        cure += f"; {captures[int(np.argmax(fit.misfits))].name} fits worst"
    if len(captures) < (enough := fit.matrix.shape[1] + 2) and fit.residual >= 2 * noise:
        cure += f". If all is right, the antennas may need a full matrix, from {enough} or more"
    text = f"the references leave a residual of {100 * fit.residual:.1f} %"
    if fit.residual > USELESS:
        raise NearfieldError(f"{text}, so they contradict each other: {cure}")
    warn(f"{text}, which is enough to spoil ranges: {cure}")
