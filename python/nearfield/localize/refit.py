"""A second fit of a frame whose first, of a few sources in free space, leaves a doubt.

It counts the sources (recount.py), fits them all, and keeps the strongest. Each of those is
then placed in the light of its site (site/). Most frames in free space never come here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fit import height, misfit, status
from ..fit.likelihood import power
from ..fit.observations import Observations
from ..fit.posterior import Mode, Posterior
from ..model.surroundings import Surroundings
from .first_fit import COUNT_IN_DOUBT, FirstFit, FirstFitter
from .fix import Fix
from .inference import Inference
from .recount import recounted
from .site.memory import Site
from .site.placement import Placement
from .site.selection import ResponseSelector
from .survey import Survey

# A source less than this share of whose response is its own is hard to keep apart in a site's fit.
_OWN_SHARE = 0.2


class Refitter:
    def __init__(self, first: FirstFitter, surroundings: Surroundings, survey: Survey) -> None:
        self._first, self._space, self._most = first, first.space, first.most_sources
        self._survey, self._selector = survey, ResponseSelector(first.space, surroundings, survey)
        #: Whether every frame is to be placed, since the site is known not to be free space.
        self.always = bool(self._selector.floored or survey.misfit)

    def new_site(self) -> Site:
        return Site(self._selector)

    def __call__(
        self,
        covariance: np.ndarray,
        snapshots: float,
        first: FirstFit,
        history: Any,
        site: Site | None,
        bandwidth_hz: float,
        always: bool,
    ) -> tuple[Inference, Placement | None]:
        """Also the best placement of its strongest source, if it has one.

        Without a ``site``, each source is alone. ``always`` places those in no doubt too.
        """
        more, crowded, best = 0, False, None
        if first.refit == COUNT_IN_DOUBT:
            first, more, crowded = recounted(
                self._first, covariance, snapshots, history, bandwidth_hz, always
            )
        fix = Fix(0, self._space.models[first.model].name, [], more_sources=more)
        sources, wavelength_m = first.sources, self._space.array.wavelength_m
        # The strongest comes last, and names the fix's model.
        kept = sorted(range(len(sources)), key=lambda k: sources[k].snr_db)[-self._most :]
        for k in kept * bool(first.observations):
            if crowded or sources[k].doubts & status.NOISE:
                continue
            own_site, doubted = site or self.new_site(), bool(first.refit) or self.always
            if not (found := _placements(own_site, first.observations, k, doubted)):
                continue
            best, seen = found[0], first.observations[k]
            if self._helps(best, len(sources)):
                sources[k] = self._placed(found, sources[k], seen)
            else:
                plain = [each for each in found if each.site.is_plain] or found
                best = plain[0]
                if not (best.is_large or best.contradicted or self._survey.misfit):
                    sources[k] = self._widened(self._levelled(sources[k], first.model), found)
                    continue
                sources[k] = self._widened(self._placed(plain, sources[k], seen), found)
            fix.coupling = best.site.response.model.name
            best.describe(fix, wavelength_m)
        if crowded:
            sources = [each.cleared(status.NOISE) for each in sources]
        sources = [sources[k].doubted(status.MISFIT * crowded) for k in kept]
        uncalibrated = bool(best and best.is_large and best.site.blames_receivers)
        return Inference(self._first, fix, sources, uncalibrated), best

    def _helps(self, best: Placement, sources: int) -> bool:
        """Whether it is to be believed over a plain fit. One position may be too few for that."""
        response = best.site.response
        if best.site.positions > 1 or self._selector.floored:
            return True
        if best.site.is_plain:
            return False
        # A few residuals are easily made a little smaller, by anything.
        needed = 1 if not response.paths else 2 if best.is_clean else 3
        # Nor is a fit any gain that neither removes the misfit nor finds a range.
        place, covariance, *_ = best.mode
        has_range = not status.settled(best.outside, place[-1], math.sqrt(covariance[-1, -1]))
        gains = "phases" not in response.blocks and (best.is_clean or has_range)
        return gains and response.degrees(sources, alone=True) >= needed

    def _placed(
        self, found: Sequence[Placement], first: Posterior, seen: Observations
    ) -> Posterior:
        """From these placements alone. Only the signal's strength is the ``first`` fit's."""
        best, array = found[0], self._space.array
        missed = float(power(best.fitted[1])) - (array.elements - seen.sources) / seen.weight.item()
        doubts = status.NO_RANGE * best.outside
        if best.contradicted or (best.is_large and best.could_be_chance(seen.sources)):
            doubts |= status.MISFIT
        known = first.snr_db, doubts, max(missed, 0)
        return Posterior.of(array.coordinates, _modes(found), *known, rough=best.is_large)

    def _levelled(self, first: Posterior, model: int) -> Posterior:
        """A first fit that stands, since its misfit is not large after all."""
        response = self._space.responses[model]
        if height.is_raised(response, first.place):
            parameters = np.append(response.mean[: response.place.start], first.place)
            fit = height.allowing_for_levels(response, parameters, first.place, first.covariance)
            first = first._replace(place=fit.place, covariance=fit.covariance)
        return first.cleared(status.MISFIT)

    def _widened(self, plain: Posterior, found: Sequence[Placement]) -> Posterior:
        """The plain fit stands, with error bars that reach the other placements."""
        other = Posterior.of(self._space.coordinates, _modes(found), 0, 0, 0, about=plain)
        ratios = other.covariance.diagonal() / plain.covariance.diagonal()
        return plain.widened(np.sqrt(np.maximum(ratios, 1))).doubted(other.doubts)


def _modes(found: Sequence[Placement]) -> list[Mode]:
    best = found[0]
    scale = misfit.overconfidence(best.site.response.array) if best.is_large else 1
    return [each.mode._replace(behind=(each.score - best.score) / scale) for each in found]


def _placements(site: Site, seen: list[Observations], k: int, doubted: bool) -> list[Placement]:
    """Those of source k. Any source of the frame fits its subspace, so a fit may end at another."""
    if len(seen) == 1:
        return site.place(seen[k], doubted)
    duals = np.linalg.pinv(np.vstack([each.response for each in seen]).T)
    if not doubted and power(duals[k]) > 1 / _OWN_SHARE:
        return []

    def is_own(response: np.ndarray) -> bool:
        shares = np.abs(duals @ np.ascontiguousarray(response))
        return bool(3 * shares[k] > 2 * shares.sum())

    return site.place(seen[k], doubted, is_own)
