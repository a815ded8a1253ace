"""From views to a Calibration, or to the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import NearfieldError, setting
from ...model.array import Array
from ...model.coupling import CouplingModel, coupling_model
from ...solve import hypotheses, status
from ...solve.grids import Space
from ...solve.site import tuning as site_tuning
from ...solve.site.structure import Structure
from ...solve.surveyed import Survey
from ..array_fit import LEAST_ERROR
from ..parameters import DOUBTFUL, Calibration
from . import advice, search, tuning
from .appraisal import Appraisal, appraised
from .gathering import Gatherer
from .views import SILENT, Views


class Outcome(NamedTuple):
    """A calibration, with the ``cautions`` that its user should hear."""

    calibration: Calibration
    cautions: list[str]
    found: Appraisal


class Surveyor:
    """For ``array`` at the signal's frequency. ``coupling`` is as for ``calibrate``."""

    def __init__(self, array: Array, coupling: object) -> None:
        self._array, self._choosing = array, hypotheses.is_auto(coupling)
        names = hypotheses.usual_couplings(array, 3) if self._choosing else [coupling]
        self._models = [coupling_model(name, array) for name in names]

    def check_walkable(self) -> None:
        """Refuses an array whose frames would have nothing to spare."""
        count, most = self._array.elements, site_tuning.MOST_ELEMENTS
        if not tuning.FEWEST_ELEMENTS <= count <= most:
            raise NearfieldError(
                f"a walk calibrates {tuning.FEWEST_ELEMENTS} to {most} channels, not {count}: "
                "use a splitter or references"
            )

    def walk(
        self, name: str, walked: Views, receivers: Calibration, references: Sequence[Views] = ()
    ) -> Outcome:
        """``receivers`` has all else that is known. The ``references`` are in their order."""
        coordinates = self._array.coordinates
        walked = walked._replace(places=np.full((walked.size, coordinates.size), np.nan))
        views, cables = Views.joined([*references, walked]), receivers.splitter_gains
        guesses = self._guesses(views) + ([] if cables is None else [cables])
        found = appraised(search.best_fits(self._space(), views, guesses))
        (fault, refused), cautions = advice.shortfall(found), []
        if fault and cables is not None:
            pinned = appraised(search.best_fits(self._space(), views, guesses, cables))
            agrees = pinned.fit.score - found.fit.score < site_tuning.DROPPED
            if agrees and refused and not advice.shortfall(pinned)[1]:
                cautions = [
                    f"the antennas' cables are taken to match the splitter's, as {name} {fault}"
                ]
                found, fault, refused = pinned, "", False
        if refused:
            raise NearfieldError(f"{name} {fault}")
        order = np.flatnonzero(~views.measured & ~found.outliers)
        places = found.places[order]
        with np.errstate(divide="ignore"):
            path = np.c_[
                views.samples[order],
                status.seen_at(coordinates, places)[0],
                self._array.wavelength_m / places[:, -1],
            ]
        cautions += [f"{name} {fault}"] * bool(fault)
        return Outcome(replace(self._calibration(found, receivers), path=path), cautions, found)

    def room(self, views: Views, receivers: Calibration, gains: np.ndarray) -> Outcome | None:
        """From references alone, and the ``gains`` of a plain fit.

        None if it is not the room that they disagree by, but their places.
        """
        fits = search.best_fits(self._space(), views, [gains, *self._guesses(views)])
        candidates = [appraised([fit]) for fit in fits]
        found = _predictive(candidates)
        unplaced = views._replace(places=views.places * np.nan)
        moved = search.extended(found.fit, unplaced, rounds=1)
        misplaced = found.misfit > DOUBTFUL and moved.misfit < tuning.MISPLACED * found.fit.misfit
        if misplaced or found.misfit > tuning.WORST_ROOM:
            return None
        if found.misfit <= DOUBTFUL or not found.fit.bundle.steady:
            return Outcome(self._calibration(found, receivers), [], found)
        # Echoes that are fitted no longer pass for gains. The site's misfit still has them all.
        model = found.fit.bundle.layout.model
        alike = [each for each in candidates if each.fit.bundle.layout.model is model]
        bare = next((each for each in alike if not each.height_m), found)
        starts = [bare, *[each for each in alike if each.height_m][:1]]
        kept = views.take(~bare.outliers)  # Or an echo would stand in for a misplaced source.
        refined = search.with_echoes([search.extended(each.fit, kept) for each in starts])
        calibration = replace(
            self._calibration(bare, receivers),
            gains=refined.gains,
            coupling=model.matrix(refined.coefficients),
        )
        return Outcome(calibration, [], bare)

    def _space(self) -> Space:
        array = self._array
        size, (near, far) = array.aperture_m, array.region_m
        size, near, far = (x / array.wavelength_m for x in (size, near, max(far, 2 * near)))
        able = [m for m in self._models if Structure(0).degrees(m, 1) > 0] or self._models[:1]
        return Space(size, near, far, able)

    def _guesses(self, views: Views) -> list[np.ndarray]:
        """The gains that each of a few references would give, if there were no coupling."""
        known = views.take(np.flatnonzero(views.measured)[: tuning.FOLLOWED])
        waves = coupling_model("none", self._array).at(known.places)[:, self._array.channels]
        return list(known.responses / waves)

    def _calibration(self, found: Appraisal, receivers: Calibration) -> Calibration:
        bundle, (turn, shift) = found.fit.bundle, np.sqrt(found.covariance.diagonal())
        model: CouplingModel = bundle.layout.model
        misfit = found.misfit if found.misfit > DOUBTFUL else 0.0
        left_open = not bundle.steady or (model.name == "none" and self._choosing and not misfit)
        survey = Survey(
            min(math.degrees(turn), 180),
            shift / self._array.wavelength_m,
            np.clip(found.covariance[0, 1] / (turn * shift), -1, 1),
            misfit,
            found.height_m,
        )
        return replace(
            receivers,
            gains=found.fit.gains,
            coupling=None if left_open else model.matrix(found.fit.coefficients),
            model=model.name,
            residual=max(found.misfit, LEAST_ERROR),
            survey=survey,
        )


def _predictive(candidates: list[Appraisal]) -> Appraisal:
    """The likeliest of those that predict held-out references better than any simpler one does.

    A floor has unknowns in each view, which take up any echo, so it must do far better.
    """

    def beats(own: Appraisal, other: Appraisal) -> bool:
        first, second = own.fit.bundle.layout, other.fit.bundle.layout
        floored = first.structure.floor and not second.structure.floor
        share = tuning.FLOOR_SHARE if floored or not own.fit.bundle.steady else 1
        return first.size <= second.size or own.misfit < share * other.misfit

    return next(own for own in candidates if all(beats(own, other) for other in candidates))


def walked(name: str, gatherer: Gatherer) -> Views:
    """The views of a walk so far, or the reason why they are too few."""
    views = gatherer.views()
    crowded = gatherer.crowded > 4 * gatherer.stays
    if views and views.size >= tuning.FEWEST_PLACES and not crowded:
        return views
    if not crowded and (faults := gatherer.faults):
        cure = "record everything without restarting the receivers"
        text = f"channel {faults[0].channel} {faults[0].finding}: {cure}"
        raise NearfieldError(
            f"{name} cannot be used: {text if faults[0].kind == 'out_of_step' else faults[0].text}"
        )
    if crowded:
        raise NearfieldError(
            f"{name} holds more than one signal: keep to yours with {setting('offset_hz')} and "
            f"{setting('bandwidth_hz')}, or walk when the band is quiet"
        )
    if not views:
        raise NearfieldError(f"{name} {SILENT}")
    raise NearfieldError(
        f"{name} shows {views.size} of the {tuning.FEWEST_PLACES} places that it needs at least: "
        f"{advice.SIDEWAYS}{advice.if_hidden() * (views.size == 1)}"
    )
