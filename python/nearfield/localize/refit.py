"""A second fit of a frame whose first, of a few sources in free space, leaves a doubt.

It counts the sources (recount.py), fits them all, and keeps the strongest. Each of those is
then placed in the light of its site (site/). Most frames in free space never come here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fit import status
from ..fit.likelihood import power
from ..fit.observations import Observations
from ..fit.posterior import Posterior
from ..model.surroundings import Surroundings
from .first_fit import COUNT_IN_DOUBT, FirstFit, FirstFitter
from .fix import Fix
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
    ) -> tuple[Fix, list[Posterior]]:
        """Without a ``site``, each source is alone. ``always`` places those in no doubt too."""
        more, crowded = 0, False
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
            best, response = found[0], found[0].site.response
            usual = self._is_usual(sources[k], first.observations[k], first.model)
            misfit = status.MISFIT * (best.poor_fit and not usual)
            placed = self._posterior(found, sources[k], misfit | status.NO_RANGE * best.outside)
            known = own_site.positions > 1 or (usual and len(response.blocks) == 2)
            if not (known or self._helps(best, placed, len(sources))):
                sources[k] = self._widened(sources[k], found, usual)
                continue
            sources[k], fix.coupling = placed, response.model.name
            best.describe(fix, wavelength_m)
        if crowded:
            sources = [each._replace(doubts=each.doubts & ~status.NOISE) for each in sources]
        return fix, [sources[k].doubted(status.MISFIT) if crowded else sources[k] for k in kept]

    def _helps(self, placement: Placement, placed: Posterior, sources: int) -> bool:
        """Whether, from one position alone, it is to be believed over the first fit."""
        response = placement.site.response
        # A few residuals are easily made a little smaller, by anything.
        needed = 1 if not response.paths else 2 if placement.is_clean else 3
        richer = len(response.blocks) > 2 and "phases" not in response.blocks
        # Nor is a fit any gain that neither removes the misfit nor finds a range.
        richer = richer and (placement.is_clean or self._first.estimate(placed).has_range)
        return self._selector.floored or (
            richer and response.degrees(sources, alone=True) >= needed
        )

    def _is_usual(self, first: Posterior, observation: Observations, model: int) -> bool:
        """Whether the first fit leaves no more than the calibration found usual at this site."""
        if not self._survey.misfit:
            return False
        b = self._space.models[model].response_at(first.place)
        missed = 1 - power(np.sum(observation.vectors[0].conj() * b, axis=-1)) / power(b)
        return self._survey.is_usual(float(missed), observation.noise.item() ** 2, b.size)

    def _posterior(
        self, found: Sequence[Placement], first: Posterior, doubts: int, place: Any = None
    ) -> Posterior:
        modes = [each.mode._replace(behind=each.score - found[0].score) for each in found]
        return Posterior.of(self._space.coordinates, modes, first.snr_db, doubts, place)

    def _widened(self, first: Posterior, found: Sequence[Placement], usual: bool) -> Posterior:
        """The first fit stands, with error bars that reach the other placements."""
        doubts = first.doubts & ~(status.MISFIT * usual)
        other = self._posterior(found, first, doubts, first.place)
        ratios = other.covariance.diagonal() / first.covariance.diagonal()
        return first.widened(np.sqrt(np.maximum(ratios, 1)))._replace(doubts=other.doubts)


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
