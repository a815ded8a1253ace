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
from ..fit.posterior import Posterior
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
            best = found[0]
            if self._helps(best, len(sources)):
                sources[k] = self._placed(found, sources[k], first.observations[k])
                fix.coupling = best.site.response.model.name
                best.describe(fix, wavelength_m)
            else:
                sources[k] = self._widened(sources[k], found, first.observations[k], first.model)
        if crowded:
            sources = [each._replace(doubts=each.doubts & ~status.NOISE) for each in sources]
        sources = [sources[k].doubted(status.MISFIT * crowded) for k in kept]
        uncalibrated = bool(best and best.is_large and best.site.blames_receivers)
        return Inference(self._first, fix, sources, uncalibrated), best

    def _helps(self, best: Placement, sources: int) -> bool:
        """Whether the site's fit is to be believed over the first. One position may be too few."""
        response = best.site.response
        if best.site.positions > 1 or self._selector.floored:
            return True
        if len(response.blocks) == 2:
            return best.is_large or bool(self._survey.misfit)
        # A few residuals are easily made a little smaller, by anything.
        needed = 1 if not response.paths else 2 if best.is_clean else 3
        # Nor is a fit any gain that neither removes the misfit nor finds a range.
        place, covariance, *_ = best.mode
        has_range = not status.settled(best.outside, place[-1], math.sqrt(covariance[-1, -1]))
        gains = "phases" not in response.blocks and (best.is_clean or has_range)
        return gains and response.degrees(sources, alone=True) >= needed

    def _placed(
        self, found: Sequence[Placement], first: Posterior, seen: Observations, place: Any = None
    ) -> Posterior:
        """About the best one's place, or else about the first fit's ``place``."""
        best, array = found[0], self._space.array
        scale = misfit.overconfidence(array) if best.is_large else 1
        modes = [each.mode._replace(behind=(each.score - best.score) / scale) for each in found]
        missed = float(power(best.fitted[1])) - (array.elements - seen.sources) / seen.weight.item()
        doubts = status.NO_RANGE * best.outside
        own = Posterior.of(array.coordinates, modes, first.snr_db, doubts, max(missed, 0), place)
        unsure = best.is_large and (own.doubts & status.RIVAL or best.could_be_chance(seen.sources))
        return own.doubted(status.MISFIT * bool(unsure or best.contradicted))

    def _widened(
        self, first: Posterior, found: Sequence[Placement], seen: Observations, model: int
    ) -> Posterior:
        """The first fit stands, with error bars that reach the other placements."""
        response = self._space.responses[model]
        if height.is_raised(response, first.place):
            parameters = np.append(response.mean[: response.place.start], first.place)
            fit = height.allowing_for_levels(response, parameters, first.place, first.covariance)
            first = first._replace(place=fit.place, covariance=fit.covariance)
        other = self._placed(found, first, seen, first.place)
        ratios = other.covariance.diagonal() / first.covariance.diagonal()
        doubts = first.doubts & ~status.MISFIT | other.doubts
        return first.widened(np.sqrt(np.maximum(ratios, 1)))._replace(doubts=doubts)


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
