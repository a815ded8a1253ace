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
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model import surroundings
from ...model.coordinates import LINE
from ...model.coupling import Dipole, Known
from .. import evidence, status
from .. import tuning as solver_tuning
from ..fix import Echo
from . import fitting, levels, tuning
from .fitting import Prior
from .pooling import Pool
from .sighting import Sighting
from .structure import LEVEL, Layout

#: Fits whose scores are this close, in nats, are of one minimum.
_SAME_SCORE = 0.05
#: The quantile of a misfit that it surely has.
_EVIDENT = 0.3
#: Beyond this, an array is long enough to tell a floor's height from one position.
_MOST_COLOUR = 6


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

    def rival(self, behind: float) -> status.Rival:
        model = self.pool.layout.model
        # A known coupling that leaves a misfit is that of real antennas, which have a length.
        lift_std = Dipole.lift_std if isinstance(model, Known) else model.lift_std
        return status.Rival(self.place, self.covariance, self.unaided, lift_std, behind)

    @property
    def poor_fit(self) -> bool:
        """Phases that are far off count too: a calibration is surer of them than a stream is."""
        misfit = levels.misfit(self.assumed)
        if phases := self.pool.layout.values(self.parameters, "phases"):
            misfit = math.hypot(misfit, np.std(phases))
        return bool(misfit > solver_tuning.POOR_MISFIT)

    def height(self) -> float | None:
        at = self.pool.layout.at.get("height")
        return None if at is None else math.exp(self.parameters[at[0]])

    def gains_db(self) -> tuple[float, ...]:
        """About their mean, if they were fitted."""
        gains = [20 * math.log10(1 + g) for g in self.pool.layout.values(self.parameters, "gains")]
        return tuple(gain - sum(gains) / len(gains) for gain in gains)

    def echoes(self, wavelength_m: float) -> tuple[Echo, ...]:
        """Where each further path seems to come from."""
        layout, (u, v), paths = self.pool.layout, self.place.tolist(), []
        values = functools.partial(layout.values, self.parameters)
        if h := self.height():
            k = 1 / math.hypot(1, 2 * h * v)
            sine, size = math.sqrt(1 - k * k), complex(*values("reflection"))
            if impedance := values("impedance", "loss"):
                delay = cmath.exp(-8j * math.pi * h * h * v * k / (1 + k))
                size += delay * surroundings.reflection(sine, complex(*impedance))
            size *= k * surroundings.pattern(sine, *values("pattern"))
            paths.append(("floor", k * u, k * v, abs(size)))
        for e, (echo_u, t) in enumerate(zip(values("echo_u"), values("echo_t"), strict=True)):
            paths.append(("echo", echo_u, t * v, math.hypot(*values("echo")[2 * e : 2 * e + 2])))
        return tuple(
            Echo(
                kind,
                math.degrees(math.acos(cosine)),
                wavelength_m / inverse if inverse else math.inf,
                20 * math.log10(size + 1e-10),
            )
            for kind, cosine, inverse, size in paths
        )


def placements(pools: Sequence[Pool], sighting: Sighting, row: int) -> list[Placement]:
    """The best first. ``sighting`` is a stack of one, and ``row`` its own in the pools, or -1."""
    found = [each for pool in pools for each in _placements(pool, sighting, row)]
    return sorted(found, key=lambda each: each.score)


def _placements(pool: Pool, sighting: Sighting, row: int) -> Iterator[Placement]:
    layout, model = pool.layout, pool.layout.model
    prior, expected, others, believed, rungs = _expectation(pool, row)
    noise = sighting.response.shape[-1] / sighting.weight.item()
    if row < 0:
        prior = Prior(*prior[:2], np.array([1 + pool.misfit**2 / noise]), prior.start)
    fits = fitting.searched(layout, sighting, prior)
    scores, shares = levels.summed(fits.nats[0], expected)
    if layout.structure.floor == LEVEL and shares[scores.argmin()].argmax() > rungs[0, 1] + 2:
        fits = fits.joined(fitting.searched(layout, sighting, prior, between=True))
        scores, shares = levels.summed(fits.nats[0], expected)
    ranked, last = sorted(zip(scores.tolist(), itertools.count())), -math.inf
    for score, start in ranked:
        if not score < ranked[0][0] + solver_tuning.RIVAL:
            break
        if score < last + _SAME_SCORE:
            continue
        last, share, parameters = score, shares[start], fits.parameters[0, start].tolist()
        _, u, v, uu, uv, vv = (share @ fits.ladder[0, start].take(believed, 0)).tolist()
        # Below the noise, the rungs' shares are only their prior's.
        evident = int(rungs[share.cumsum().searchsorted(_EVIDENT), 1])
        on_u, on_v = _widening(pool, evident, noise, _is_grazing(layout, parameters))
        uv *= math.sqrt(on_u * on_v)
        covariance = np.array([[uu * on_u, uv], [uv, vv * on_v]])
        place = evidence.unlifted(LINE, np.array([min(max(u, -1), 1), v]), model.lift)
        place, charge, outside = layout.space.region.hold(LINE, place, covariance)
        unaided = covariance[-1, -1]
        if not model.shared:
            variance = 1 + levels.misfit(evident) ** 2 / noise
            information = fits.information[0, start] / variance + np.diag(layout.limits[3])
            kept = np.arange(layout.size) >= layout.site.start
            weak = prior.precision[0] * np.where(kept, 1, 1e-6)
            unaided = on_v * evidence.inverse(information + weak)[-1, -1]
        clean = levels.misfit(evident) ** 2 < max(noise / 2, solver_tuning.SLIGHT_MISFIT**2)
        yield Placement(
            score + others + charge,
            pool,
            parameters,
            place,
            covariance,
            unaided,
            outside,
            *(share @ rungs).tolist(),
            clean,
        )


def _expectation(pool: Pool, row: int) -> tuple[Prior, np.ndarray, float, np.ndarray, np.ndarray]:
    """What the other sightings say: the prior, the rungs' probabilities, and their own score.

    Also, for each rung, the one whose fit is taken; and itself beside the one that is assumed.
    """
    if row not in pool.expectations:
        level = pool.level
        assumed = np.maximum(levels.RUNGS, level.usual[row])
        prior = pool.priors.take(slice(row, row + 1 or None))
        if pool.layout.structure.phases:  # What misleads them is the same at every position.
            site, precision = pool.layout.site, prior.precision.copy()
            precision[:, site, site] *= min(tuning.PHASE_POSITIONS / len(level.usual), 1)
            prior = prior._replace(precision=precision)
        pool.expectations[row] = (
            prior,
            level.expected[row],
            float(pool.penalty + level.others[row]),
            np.maximum(assumed, levels.rung(pool.layout.model.accuracy)),
            np.stack([levels.RUNGS, assumed], axis=-1).astype(float),
        )
    return pool.expectations[row]


def _is_grazing(layout: Layout, parameters: list[float]) -> bool:
    """Whether the floor's image is so near the source that a wrong height fits about as well."""
    tangents = (2 * math.exp(h) * parameters[-1] for h in layout.values(parameters, "height"))
    return any(tangent < tuning.GRAZING for tangent in tangents)


def _widening(pool: Pool, rung: int, noise: float, grazing: bool) -> tuple[float, float]:
    """Factors on the variances of u and v, for what a misfit at this rung does without a trace.

    ``noise`` is the σ² that noise alone amounts to.
    """
    positions, paths = len(pool.sightings.weight), pool.layout.structure.paths
    unseen = 1 / positions
    if paths:
        # One path that leaves nothing is the truth. Several can mimic others that they lack.
        overfit = min(tuning.OVERFIT * max(pool.bare - rung, 0), rung + 2 * (paths - 1))
        guessed = rung or (pool.layout.structure.floor and pool.layout.height is None)
        unseen = min(overfit + tuning.YOUNG_RUNGS / (positions + (not guessed)), tuning.YOUNG_RUNGS)
    least, square = levels.misfit(0) ** 2, levels.misfit(rung) ** 2
    factor, known = 2 ** (unseen + tuning.UNSEEN_RUNGS), pool.layout.model.accuracy**2
    unfitted = (
        grazing
        * min(levels.misfit(pool.bare + 1), tuning.HIDDEN_MISFIT) ** 2
        * min(tuning.FEW_POSITIONS / positions, 1) ** 4
    )

    def widening(colour: float) -> float:
        # The least misfit is the antennas' own, and not smooth. Where paths are fitted, so are the
        # nearest echoes, which make most of the colour.
        if paths:
            own = (least + (square - least) * math.sqrt(colour)) * factor
        else:
            own = least + (square - least) * colour * factor
        # The covariance allows for the model's known accuracy already.
        return float(
            (noise + max(own, unfitted * min(colour, _MOST_COLOUR), known))
            / (noise + max(square, known))
        )

    on_u, on_v = map(widening, pool.colour.tolist())
    return on_u, on_v
