"""From a walk or many references to a Calibration, or to the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import NearfieldError, setting
from ..fit import constants as fitting
from ..fit import misfit
from ..fit.observations import Observations
from ..fit.problem import Solution
from ..localize import hypotheses
from ..localize.grids import Space
from ..localize.survey import Survey
from ..model.array import Array
from ..model.coupling import coupling_model
from ..model.response import Response
from . import advice, causes, constants, findings
from .gathering import Gatherer
from .joint_fit import JointFit
from .parameters import Calibration
from .source_response import SILENT
from .validation import Validation


class Outcome(NamedTuple):
    """A calibration, with the ``cautions`` that its user should hear."""

    calibration: Calibration
    cautions: list[str]
    found: Validation


class SelfCalibration:
    """For ``array`` at the signal's frequency. ``coupling`` is as for ``calibrate``."""

    def __init__(self, array: Array, coupling: object) -> None:
        self._array, self._choosing = array, hypotheses.is_auto(coupling)
        names = hypotheses.usual_couplings(array, 3) if self._choosing else [coupling]
        space = space_of(array, names)
        able = [each.model for each in space.responses if each.degrees() > 0]
        self._space = replace(space, models=able or space.models[:1])

    def check_walkable(self) -> None:
        """Refuses an array whose frames would have nothing to spare."""
        count, most = self._array.elements, fitting.MOST_ELEMENTS
        if not constants.FEWEST_ELEMENTS <= count <= most:
            raise NearfieldError(
                f"a walk calibrates {constants.FEWEST_ELEMENTS} to {most} channels, not {count}: "
                "use a splitter or references"
            )

    def walk(
        self,
        name: str,
        walked: Observations,
        receivers: Calibration,
        references: Sequence[Observations] = (),
    ) -> Outcome:
        """``receivers`` has all else that is known. The ``references`` are in their order."""
        coordinates, cables = self._array.coordinates, receivers.splitter_gains
        unknown = np.full((walked.size, 1, coordinates.size), np.nan)
        seen = Observations.joined(
            [*references, walked._replace(measured=unknown[:, 0], guesses=unknown[:, :0])]
        )
        guesses = self._guesses(seen) + ([] if cables is None else [cables])

        def validated(cables: np.ndarray | None) -> Validation:
            joint = JointFit(self._space, seen, cables, self._choosing)
            return Validation(joint, joint.best(guesses))

        found = validated(None)
        if cause := causes.of_walk(found, self._space, receivers.channels):
            raise NearfieldError(f"{name} contradicts the array as given, but fits {cause}")
        (fault, refused), cautions = advice.shortfall(found), []
        if refused and cables is not None:
            pinned = validated(cables)
            if (
                pinned.fit.score - found.fit.score < fitting.DROPPED
                and not advice.shortfall(pinned)[1]
            ):
                cautions = [
                    f"the antennas' cables are taken to match the splitter's, as {name} {fault}"
                ]
                found, fault, refused = pinned, "", False
        if refused:
            raise NearfieldError(f"{name} {fault}")
        order = np.flatnonzero(~seen.is_reference & ~found.outliers)
        places = found.fit.places[order]
        with np.errstate(divide="ignore"):
            ranges_m = self._array.wavelength_m / places[:, -1]
        path = np.c_[seen.sample[order], coordinates.degrees(places)[0], ranges_m]
        cautions += [f"{name} {fault}"] * bool(fault)
        calibration = self._calibration(found, receivers, found.fit, found.gains)
        return Outcome(replace(calibration, path=path), cautions, found)

    def room(self, seen: Observations, receivers: Calibration, gains: np.ndarray) -> Outcome | None:
        """From references alone, and the ``gains`` of a plain fit.

        None if it is not the room that they disagree by, but their places.
        """
        joint = JointFit(self._space, seen, None, self._choosing)
        candidates = [Validation(joint, [fit]) for fit in joint.best([gains, *self._guesses(seen)])]
        found, seen = _predictive(candidates), joint.observations
        model = found.fit.response.model
        clear = found.misfit > constants.DOUBTFUL and not found.is_free
        misplaced = False
        if clear:
            moved = joint.transferred(found.fit, seen._replace(measured=seen.measured * np.nan), 1)
            misplaced = moved.misfit < constants.MISPLACED * found.fit.misfit
        if (
            misplaced
            or found.misfit > constants.WORST_ROOM
            or found.outliers.mean() > constants.MOST_OUTLIERS
        ):
            return None
        if not (clear and model.shared):
            return Outcome(self._calibration(found, receivers, found.fit, found.gains), [], found)
        # Echoes that are fitted no longer pass for gains. The site's misfit still has them all.
        alike = [each for each in candidates if each.fit.response.model is model]
        bare = next((each for each in alike if not each.height_m), found)
        starts = [bare, *[each for each in alike if each.height_m][:1]]
        kept = seen.take(~bare.outliers)  # Or an echo would stand in for a misplaced source.
        fits = (joint.with_echoes(joint.transferred(each.fit, kept)) for each in starts)
        best = min(fits, key=lambda fit: fit.score)
        return Outcome(self._calibration(bare, receivers, best, joint.gains(best)), [], bare)

    def _guesses(self, seen: Observations) -> list[np.ndarray]:
        """The gains that each of a few references would give, if there were no coupling."""
        known = seen.take(np.flatnonzero(seen.is_reference)[: int(fitting.KEPT)])
        return list(known.response / self._array.steering_to(known.measured))

    def _calibration(
        self, found: Validation, receivers: Calibration, fit: Solution, gains: np.ndarray
    ) -> Calibration:
        """With the antennas and the ``gains`` of this ``fit``, and otherwise as was ``found``."""
        model, (turn, shift) = fit.response.model, np.sqrt(found.covariance.diagonal())
        clear = found.site_misfit if found.site_misfit > constants.DOUBTFUL else 0.0
        built = fit.response.built(fit.parameters.mean(axis=0))
        moved = built.array != self._array
        left_open = not model.shared or (model.name == "none" and self._choosing and not clear)
        survey = Survey(
            min(math.degrees(turn), 180),
            shift / self._array.wavelength_m,
            np.clip(found.covariance[0, 1] / (turn * shift), -1, 1),
            clear,
            found.height_m,
            tuple(built.array.points_m) if moved else None,
        )
        return replace(
            receivers,
            array=receivers.array or self._array,
            gains=gains,
            coupling=None if left_open and not moved else built.received(),
            model=model.name,
            residual=max(found.site_misfit, misfit.size_of(0)),
            survey=survey,
            antennas=findings.antennas_of(fit),
        )


def space_of(array: Array, couplings: Sequence[object]) -> Space:
    """Where the sources of a calibration are sought."""
    near, far = (end / array.wavelength_m for end in array.outer_region_m)
    return Space(near, max(far, 2 * near), [coupling_model(each, array) for each in couplings])


def _predictive(candidates: list[Validation]) -> Validation:
    """The likeliest of those that predict held-out references better than any simpler one does.

    A floor has unknowns in each frame, which take up any echo, so it must do far better. So must a
    free matrix that leaves a large misfit, since it has then learnt some of a room's echoes.
    """

    def beats(own: Validation, other: Validation) -> bool:
        first, second = (_complexity(each.fit.response) for each in (own, other))
        in_room = own.is_free and not other.is_free and own.misfit > fitting.POOR_MISFIT
        share = constants.FLOOR_SHARE if first[0] > second[0] or in_room else 1
        return first <= second or own.misfit < share * other.misfit

    return next(own for own in candidates if all(beats(own, other) for other in candidates))


def _complexity(response: Response) -> tuple[int, int]:
    """Its kinds of unknowns in each frame, beside the place, and then all its unknowns."""
    return response.paths + (not response.model.shared), response.size


def walked(name: str, gatherer: Gatherer) -> Observations:
    """The observations of a walk so far, or the reason why they are too few."""
    observations = gatherer.observations()
    crowded = gatherer.crowded > 4 * gatherer.stays
    if observations and observations.size >= constants.FEWEST_PLACES and not crowded:
        return observations
    if not crowded and (faults := gatherer.faults):
        cure = "record everything without restarting the receivers"
        text = f"channel {faults[0].channel} {faults[0].finding}: {cure}"
        raise NearfieldError(
            f"{name} cannot be used: {text if faults[0].kind == 'out_of_step' else faults[0].text}"
        )
    if crowded:
        raise NearfieldError(
            f"{name} holds more than one signal: select yours with {setting('offset_hz')} and "
            f"{setting('bandwidth_hz')}, or walk when the band is quiet"
        )
    if not observations:
        raise NearfieldError(f"{name} {SILENT}")
    raise NearfieldError(
        f"{name} shows only {observations.size} of the {constants.FEWEST_PLACES} places that a "
        f"walk needs: {advice.SIDEWAYS}{advice.if_hidden() * (observations.size == 1)}"
    )
