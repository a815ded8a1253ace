"""A source's place, error bars and status, given what is known of the site.

Every fit of every structure that is kept is a rival, as in solve/status.py. Its error bars are
those at its own misfit, but never at less than the site's usual one: a frame may leave little
residual just because its echoes look like a source somewhere else.
"""

from __future__ import annotations

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model import surroundings
from ...model.coordinates import Dome
from ...model.coupling import Dipole, Known
from .. import evidence, horizon, status
from .. import tuning as solver_tuning
from ..fix import Echo
from . import fitting, levels, tuning, widening
from .fitting import Fits, Prior
from .pooling import Pool
from .sighting import Sighting
from .structure import LEVEL

#: Fits whose scores are this close, in nats, are of one minimum.
_SAME_SCORE = 0.05
#: The quantile of a misfit that it surely has.
_EVIDENT = 0.3

IsOwn = Callable[[np.ndarray], bool] | None


class Placement(NamedTuple):
    score: float
    pool: Pool
    parameters: list[float]
    place: np.ndarray
    covariance: np.ndarray
    #: The variance of v without the prior of free coefficients, which is only a guess.
    unaided: float
    outside: bool
    #: The rung of its own misfit, and that of its error bars.
    own: float
    assumed: float
    #: Whether the misfit is lost in the noise, or no more than any real array has.
    is_clean: bool
    #: Whether it lies clearly beyond the horizon, or at another height than the one given.
    contradicted: bool

    def rival(self, behind: float) -> status.Rival:
        model = self.pool.layout.model
        # A known coupling that leaves a misfit is that of real antennas, which have a length.
        lift_std = model.lift_std or Dipole.lift_std * isinstance(model, Known)
        return status.Rival(self.place, self.covariance, self.unaided, lift_std, behind)

    @property
    def poor_fit(self) -> bool:
        """Phases that are far off count too: a calibration is surer of them than a stream is."""
        misfit = levels.misfit(self.assumed)
        if phases := self.pool.layout.values(self.parameters, "phases"):
            misfit = math.hypot(misfit, np.std(phases))
        return bool(self.contradicted or misfit > solver_tuning.POOR_MISFIT)

    def height(self) -> float | None:
        at = self.pool.layout.at.get("height")
        return None if at is None else math.exp(self.parameters[at[0]])

    def gains_db(self) -> tuple[float, ...]:
        """About their mean, if they were fitted."""
        gains = [20 * math.log10(1 + g) for g in self.pool.layout.values(self.parameters, "gains")]
        return tuple(gain - sum(gains) / len(gains) for gain in gains)

    def echoes(self, wavelength_m: float) -> tuple[Echo, ...]:
        """Where each further path seems to come from."""
        layout, (*e, u, v), paths = self.pool.layout, self.place.tolist(), []
        coordinates = layout.space.coordinates
        values = functools.partial(layout.values, self.parameters)
        if h := self.height():
            rise, sites = 0.0, layout.model.array.layout_m
            if sites.ndim > 1 and sites[:, 2].any():
                rise = float(coordinates.direction(self.place[:-1])[0][2])
            above = max(h * v + rise, 0)
            k = 1 / math.sqrt(1 + 4 * h * v * above)
            sine, size = k * (h * v + above), complex(*values("reflection"))
            if impedance := values("impedance", "loss"):
                delay = cmath.exp(-8j * math.pi * h * above * k / (1 + k))
                size += delay * surroundings.reflection(sine, complex(*impedance))
            size *= k * surroundings.pattern(sine, *values("pattern"))
            paths.append(("floor", [*e, u if e else k * u, k * v], abs(size)))
        for n, (echo_u, t) in enumerate(zip(values("echo_u"), values("echo_t"), strict=True)):
            place = [
                *(coordinates.level + t * (own - coordinates.level) for own in e),
                echo_u,
                t * v,
            ]
            paths.append(("echo", place, math.hypot(*values("echo")[2 * n : 2 * n + 2])))
        return tuple(
            Echo(
                kind,
                float(status.seen_at(coordinates, np.array(place))[0])
                if e
                else math.degrees(math.acos(place[0])),
                wavelength_m / place[-1] if place[-1] else math.inf,
                20 * math.log10(size + 1e-10),
            )
            for kind, place, size in paths
        )


def placements(
    pools: Sequence[Pool], sighting: Sighting, row: int, is_own: IsOwn
) -> list[Placement]:
    """The best first. ``sighting`` is a stack of one, and ``row`` its own in the pools, or -1."""
    found = [each for pool in pools for each in _placements(pool, sighting, row, is_own)]
    return sorted(found, key=lambda each: each.score)


class _Expectation(NamedTuple):
    """What the other sightings say of one."""

    prior: Prior
    #: Their own score, and the probability of each rung.
    score: float
    shares: np.ndarray
    #: For each rung, the one whose fit is taken; and, in two columns, itself and the one assumed.
    taken: np.ndarray
    rungs: np.ndarray

    @classmethod
    def of(cls, pool: Pool, row: int) -> _Expectation:
        level, layout = pool.level, pool.layout
        prior = pool.priors.take(slice(row, row + 1 or None))
        if layout.structure.phases:  # What misleads them is the same at every position.
            share, precision = tuning.PHASE_POSITIONS / len(level.usual), prior.precision.copy()
            precision[:, layout.site, layout.site] *= min(share, 1)
            prior = prior._replace(precision=precision)
        # The references' misfit is from before a fit has moved the place, and each path halves it.
        surveyed = levels.rung(layout.misfit) - 1 - 2 * layout.structure.paths
        assumed = np.maximum(levels.RUNGS, max(level.usual[row], surveyed))
        taken = np.maximum(assumed, levels.rung(layout.model.accuracy))
        rungs = np.stack([levels.RUNGS, assumed], axis=-1).astype(float)
        return cls(
            prior, float(pool.penalty + level.others[row]), level.expected[row], taken, rungs
        )


def _placements(pool: Pool, sighting: Sighting, row: int, is_own: IsOwn) -> Iterator[Placement]:
    if row not in pool.expectations:
        pool.expectations[row] = _Expectation.of(pool, row)
    layout, expected = pool.layout, pool.expectations[row]
    prior, noise = expected.prior, sighting.response.shape[-1] / sighting.weight.item()
    if row < 0:
        prior = Prior(
            prior.mean, prior.precision, np.array([1 + pool.misfit**2 / noise]), prior.start
        )
    fits = fitting.searched(layout, sighting, prior)
    scores, shares = levels.summed(fits.nats[0], expected.shares)
    usual = expected.rungs[0, 1]
    if layout.structure.floor == LEVEL and shares[scores.argmin()].argmax() > usual + 2:
        fits = fits.joined(fitting.searched(layout, sighting, prior, between=True))
        scores, shares = levels.summed(fits.nats[0], expected.shares)
    ranked, last = sorted(zip(scores.tolist(), itertools.count())), -math.inf
    ranked = [each for each in ranked if not is_own or is_own(fits.responses[0, each[1], 0])]
    for score, start in ranked:
        if last + _SAME_SCORE <= score < ranked[0][0] + solver_tuning.RIVAL:
            last = score
            yield _placement(pool, expected, fits, start, score, shares[start], noise)


def _placement(
    pool: Pool,
    expected: _Expectation,
    fits: Fits,
    start: int,
    score: float,
    shares: np.ndarray,
    noise: float,
) -> Placement:
    """``shares`` are the rungs' given this fit, and noise alone amounts to σ² = ``noise``."""
    layout, parameters = pool.layout, fits.parameters[0, start].tolist()
    space, size = layout.space, layout.space.coordinates.size
    mean = shares @ fits.ladder[0, start].take(expected.taken, 0)
    # Below the noise, the rungs' shares are only their prior's.
    evident = int(expected.rungs[shares.cumsum().searchsorted(_EVIDENT), 1])
    square = levels.misfit(evident) ** 2
    on_u, on_v = widening.factors(pool, parameters, evident, noise)
    covariance, across = mean[size + 1 :].reshape(size, size), math.sqrt(on_u * on_v)
    covariance *= [[on_u] * (size - 1) + [across]] * (size - 1) + [[across] * (size - 1) + [on_v]]
    place, contradicted = mean[1 : size + 1], False
    if size == 2:
        place[0] = min(max(place[0], -1), 1)
    else:
        free = layout.model.lift_std, place, covariance
        held = horizon.held(space.coordinates, space.height, *free)
        place, covariance, contradicted = held.place, held.covariance, bool(held.contradicted)
        raised = isinstance(space.coordinates, Dome) and space.height is None and place[0] != 1
        if raised and widening.is_grazing(pool, parameters):
            # Blended with its image, a level source can pass for one that is at the floor.
            gap = horizon.held(space.coordinates, 0.0, *free).place - place
            covariance = covariance + np.outer(gap, gap)
    unaided = covariance[-1, -1]
    if not layout.model.shared:
        information = fits.information[0, start] / (1 + square / noise) + np.diag(layout.limits[3])
        weak = np.where(np.arange(layout.size) < layout.site.start, 1e-6, 1)
        unaided = on_v * evidence.inverse(information + expected.prior.precision[0] * weak)[-1, -1]
    place = evidence.unlifted(space.coordinates, place, layout.model.lift)
    place, charge, outside = space.region.hold(space.coordinates, place, covariance)
    own, assumed = (shares @ expected.rungs).tolist()
    is_clean = square < max(noise / 2, solver_tuning.SLIGHT_MISFIT**2)
    score += expected.score + charge
    return Placement(
        score,
        pool,
        parameters,
        place,
        covariance,
        unaided,
        outside,
        own,
        assumed,
        is_clean,
        contradicted,
    )
