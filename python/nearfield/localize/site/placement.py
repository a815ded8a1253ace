"""A source's place and error bars, given what is known of the site.

Every fit of every response that the site keeps is a mode of the posterior. Its error bars are those
at its own misfit, but never at less than the site's usual one: a frame may leave little residual
just because its echoes look like a source somewhere else.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...fit import chance, constants, evidence, frames, height, misfit, native
from ...fit.frames import Fits
from ...fit.likelihood import Prior, power, residuals, times
from ...fit.observations import Observations
from ...fit.posterior import Mode
from ...model.coupling import Dipole, Known
from ...model.response import Response
from ..fix import Echo, Fix
from . import widening
from .fitted import Expectation, FittedSite

#: The quantile of a misfit that it surely has.
_EVIDENT = 0.3

IsOwn = Callable[[np.ndarray], bool] | None


class Placement(NamedTuple):
    score: float
    site: FittedSite
    parameters: np.ndarray
    mode: Mode
    outside: bool
    #: The level of its own misfit, and the one that its error bars assume.
    level: float
    assumed: float
    #: Whether that is lost in the noise, or no more than any real array has.
    is_clean: bool
    #: Whether it is so large that the response could be chance, or another lobe's.
    is_large: bool
    #: Whether the source is clearly not at the height that was given.
    contradicted: bool
    #: (2, M): b and Π b, over |b|.
    fitted: np.ndarray
    #: The prior that it was fitted with, and the place's covariance before its height was held.
    prior: Prior
    spread: np.ndarray

    def could_be_chance(self, sources: int) -> bool:
        """At a site that beats chance the receivers are sound, and a frame needs half the odds."""
        site = self.site
        nats = chance.against(site.response, self.parameters, self.fitted, sources, site.positions)
        if site.positions == 1:
            return bool(nats < constants.UNLIKELY)
        return bool(nats < constants.UNLIKELY / 2 or not site.beats_chance)

    def describe(self, fix: Fix, wavelength_m: float) -> None:
        """Writes what was fitted around the source into its fix."""
        response = self.site.response
        fix.surroundings = "+".join(filter(response.blocks.get, ("floor", "echoes"))) or "free"
        if self.site.is_plain:
            return
        point = response.point(self.parameters)
        for block in reversed(response.blocks.values()):
            for kind, place, size in block.traced(point):
                range_m = wavelength_m / float(place[-1]) if place[-1] else math.inf
                theta_deg = float(response.array.coordinates.degrees(place)[0])
                fix.echoes += (Echo(kind, theta_deg, range_m, 20 * math.log10(size + 1e-10)),)
        if "floor" in response.blocks:
            fix.height_m = math.exp(point["height"].item()) * wavelength_m
        if "gains" in response.blocks:
            levels = 20 * math.log10(math.e) * point["gains"]
            fix.gains_db = tuple((levels - levels.mean()).tolist())


def placements(
    sites: Sequence[FittedSite], observation: Observations, row: int, is_own: IsOwn
) -> list[Placement]:
    """The best first. ``row`` is the observation's own in the sites' fits, or -1."""
    found = [each for site in sites for each in _placements(site, observation, row, is_own)]
    return sorted(found, key=lambda each: each.score)


def _placements(
    site: FittedSite, observation: Observations, row: int, is_own: IsOwn
) -> Iterator[Placement]:
    response, expected = site.response, site.expectation(row)
    if row < 0:
        variance = 1 + site.solution.misfit**2 / response.array.elements * observation.weight
        expected = expected._replace(prior=expected.prior._replace(variance=variance))
    prior, charges = expected.prior, site.solution.problem.charges[0]
    fits = frames.searched(response, observation, prior, expected.start)
    scores, shares = misfit.summed(fits.nats[0] + charges, expected.shares)
    if "impedance" in response.at and shares[scores.argmin()].argmax() > expected.levels[0, 1] + 2:
        starts = frames.at_other_ranges(response, observation, fits.best())
        others = frames.refined(response, observation, prior, starts)
        fits = Fits(*map(np.hstack, zip(fits, others, strict=True)))
        scores, shares = misfit.summed(fits.nats[0] + charges, expected.shares)
    ranked, last = sorted(zip(scores.tolist(), itertools.count())), -math.inf
    ranked = [each for each in ranked if not is_own or is_own(fits.responses[0, each[1], 0])]
    reach = constants.RIVAL * misfit.overconfidence(response.array)
    for score, start in ranked:
        if last + constants.DUPLICATE_COST <= score < ranked[0][0] + reach:
            last, own = score, Fits(*(field[0, start] for field in fits))
            yield _placement(site, expected, observation, own, score, shares[start])


def _placement(
    site: FittedSite,
    expected: Expectation,
    observation: Observations,
    fit: Fits,
    score: float,
    shares: np.ndarray,
) -> Placement:
    """Of one fit, which gives each level of misfit these ``shares``."""
    response, model, parameters = site.response, site.response.model, fit.parameters
    coordinates = response.array.coordinates
    noise = response.array.elements / observation.weight.item()
    size, mean = coordinates.size, shares @ fit.by_level.take(expected.taken, 0)
    # Below the noise, the levels' shares are only their prior's.
    evident = int(expected.levels[shares.cumsum().searchsorted(_EVIDENT), 1])
    square, grazing = misfit.size_of(evident) ** 2, widening.is_grazing(response, parameters)
    # Only the share of the response that the fit explains tells where the source is.
    missed = float(power(fit.responses[1]))
    factors = np.sqrt(np.divide(widening.factors(site, grazing, evident, noise), 1.001 - missed))
    is_clean = square < max(noise / 2, constants.SLIGHT_MISFIT**2)
    place = np.minimum(np.maximum(mean[1 : size + 1], response.low[-size:]), response.high[-size:])
    free = place, mean[size + 1 :].reshape(size, size) * factors * factors[:, None]
    place, covariance, _, contradicted = height.held_quickly(response, *free)
    if not is_clean and height.is_raised(response, place):
        place, covariance, *_ = height.allowing_for_levels(response, parameters, *free)
    if size == 3 and place[0] == 1 and abs(place[1] - free[0][1]) > math.radians(1):
        place = _fitted_level(response, observation, expected.prior, parameters, place)
    if grazing and height.is_raised(response, place):
        # Blended with its image, a level source can pass for one that is at the floor.
        gap = height.held_quickly(response, *free, level=True).place - place
        covariance = covariance + np.outer(gap, gap)
    unaided = covariance[-1, -1]
    if not model.shared:
        b, slopes = native.respond(response, parameters, expected.prior.free)
        weight = observation.weight / (1 + square / noise)
        rows = residuals(b, slopes, observation.vectors[0], weight)[1][:, :-1]
        prior = expected.prior.precision[0] + np.diag(response.ridge)
        prior[:, response.at["coupling"]] *= 1e-6
        unaided = factors[-1] ** 2 * evidence.inverse(rows.T @ rows + prior)[-1, -1]
    level, assumed = (shares @ expected.levels).tolist()
    # Phases that are far off count as a misfit: a calibration is surer of them than a stream is.
    phases = parameters[response.at["phases"]].std() if "phases" in response.at else 0
    is_large = math.hypot(misfit.size_of(assumed), phases) > constants.POOR_MISFIT
    if is_large and unaided < (constants.RESOLVED * place[-1]) ** 2:
        variance = (misfit.size_of(assumed) ** 2 + noise) / (1.001 - missed)
        squared = _far_is_worse(response, parameters, observation, missed, variance)
        if squared < constants.APART**2:
            unaided = math.inf
        elif not response.array.has_grating_lobes:  # Only on close elements is a misfit smooth.
            covariance = covariance.copy()
            covariance[-1, -1] = max(covariance[-1, -1], place[-1] ** 2 / squared)
    place, charge, outside = height.in_region(response, model.unlifted(place), covariance)
    # A known coupling that leaves a misfit is that of real antennas, which have a length.
    lift_std = model.lift_std or Dipole.lift_std * isinstance(model, Known)
    # A clear misfit overstates the evidence, so the prior counts for as much more.
    if clarity := misfit.CLARITY[evident]:
        weight = clarity * misfit.overconfidence(response.array)
        charge += weight * float(height.unusual(response.array, place))
    return Placement(
        score + expected.score + charge,
        site,
        parameters,
        Mode(place, covariance, unaided, lift_std, 0),
        outside,
        level,
        assumed,
        is_clean,
        is_large,
        bool(contradicted),
        fit.responses,
        expected.prior,
        free[1],
    )


def _far_is_worse(
    response: Response, parameters: np.ndarray, seen: Observations, missed: float, variance: float
) -> float:
    """The squared deviations of the misfit by which a far source in that direction fits worse.

    A range must be earned so, since near the array the curvature at the fit promises far more.
    ``missed`` is the fit's Q, and ``variance`` that of a channel's relative error.
    """
    b = native.respond(response, np.append(parameters[:-1], 0), np.zeros(0, int))[0]
    worse = 1 - power(times(seen.vectors[0].conj(), b)) / power(b) - missed
    variance *= constants.UNSEEN_MISFIT * misfit.overconfidence(response.array)
    return float(2 * b.size * worse / variance)


def _fitted_level(
    response: Response, seen: Observations, prior: Prior, parameters: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """The best level place near this one. A long way to the horizon is not a straight one."""
    mean, precision, e = prior.mean.copy(), prior.precision.copy(), response.place.start
    mean[0, e], precision[0, e, e] = 1, constants.LEVEL_SLACK**-2
    start = np.append(parameters[:e], place)[None, None]
    fit = frames.refined(response, seen, prior._replace(mean=mean, precision=precision), start)
    return np.append(1, fit.parameters[0, 0, e + 1 :])
