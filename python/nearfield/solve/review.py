"""A closer look at a frame whose first fit, of a few sources in free space, leaves a doubt.

It counts the sources (census.py), fits them all, and keeps the strongest. Each of those is then
placed in the light of its site (site/). Most frames in free space never come here.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..model.surroundings import Surroundings
from . import hypotheses, status
from .census import Census, Reading
from .fix import Estimate, Fix
from .grids import Space
from .site.memory import Site
from .site.placing import Placement
from .site.selection import Selection
from .site.sighting import Sighting
from .surveyed import Survey

# A source less than this share of whose response is its own is hard to keep apart in a site's fit.
_OWN_SHARE = 0.2


def estimates(rows: list[tuple[Any, ...]]) -> list[Estimate]:
    """From the kernels' rows, which have a code for the status."""
    return [Estimate(*row[:7], kernels.STATUSES[row[7]], *row[8:]) for row in rows]  # type: ignore[call-arg]


class Look(NamedTuple):
    """What the kernels' solver makes of a frame."""

    flaw: int
    model: int
    rows: list[tuple[Any, ...]]
    doubt: int
    sightings: tuple[np.ndarray, np.ndarray, np.ndarray, list[float], list[float]] | None

    def sources(self) -> list[Estimate]:
        return estimates(self.rows)

    def sighted(self) -> list[Sighting]:
        if self.sightings is None:
            return []
        vectors, *others = self.sightings
        return [Sighting(vectors, *own) for own in zip(*others, strict=True)]


class Review:
    """``most`` sources are reported. ``counting`` and ``unevenness`` are as ``solver`` has them."""

    def __init__(
        self,
        solver: kernels.Solver,
        space: Space,
        surroundings: Surroundings,
        most: int,
        counting: bool,
        unevenness: float,
        survey: Survey,
    ) -> None:
        self._solver, self._space, self._most = solver, space, most
        self._counting, self._unevenness = counting, unevenness
        self._array = space.models[0].array
        self._wavelength_m = self._array.wavelength_m
        height = surroundings.height_m and surroundings.height_m / self._wavelength_m
        self._survey = survey
        self._selection = Selection(space, surroundings, height, survey)
        self._floored = self._selection.floored
        #: Whether every frame is to be placed, since the site is known not to be free space.
        self.always = bool(self._floored or survey.misfit)

    def new_site(self) -> Site:
        return Site(self._selection)

    def fix(
        self,
        covariance: np.ndarray,
        snapshots: float,
        look: Look,
        history: kernels.History | None,
        site: Site | None,
        bandwidth_hz: float,
        always: bool,
    ) -> Fix:
        """Without a ``site``, each source is alone. ``always`` places those in no doubt too."""
        sources, more, crowded = look.sources(), 0, False
        if look.doubt == kernels.COUNT_IN_DOUBT:
            look, sources, more, crowded = self._counted(
                covariance, snapshots, history, bandwidth_hz, always
            )
        names = [model.name for model in self._space.models]
        fix = Fix(0, names[look.model], sources, more_sources=more)
        sightings = look.sighted()
        # The strongest comes last, and names the fix's model.
        for k in sorted(range(len(sightings)), key=lambda k: sources[k].snr_db)[-self._most :]:
            if crowded or sources[k].status == "weak":
                continue
            own_site = site or self.new_site()
            if not (found := _placements(own_site, sightings, k, bool(look.doubt) or self.always)):
                continue
            best, structure = found[0], found[0].pool.layout.structure
            usual = self._is_usual(sources[k], sightings[k], look.model)
            placed = self._placed(sources[k], found, usual)
            known = own_site.positions > 1 or (usual and not any(structure[1:]))
            if not (known or self._helps(best, placed, len(sources))):
                sources[k] = self._widened(sources[k], found, usual)
                continue
            sources[k] = placed
            fix.coupling, fix.surroundings = names[structure.model], structure.surroundings
            fix.echoes += best.echoes(self._wavelength_m)
            fix.gains_db = best.gains_db()
            if height := best.height():
                fix.height_m = height * self._wavelength_m
        fix.sources = sorted(self._strongest(sources), key=lambda source: source.theta_deg)
        return fix.distrusted("poor_fit") if crowded else fix

    def _helps(self, placement: Placement, placed: Estimate, sources: int) -> bool:
        """Whether, from one position alone, it is to be believed over the first fit."""
        layout = placement.pool.layout
        own = layout.structure
        # A few residuals are easily made a little smaller, by anything.
        needed = 1 if not own.paths else 2 if placement.is_clean else 3
        richer = (own.paths or own.gains) and not own.phases
        # Nor is a fit any gain that neither removes the misfit nor finds a range.
        richer = richer and (placement.is_clean or placed.has_range)
        return self._floored or bool(richer and own.residuals(layout.model, sources) >= needed)

    def _is_usual(self, first: Estimate, sighting: Sighting, model: int) -> bool:
        """Whether the first fit leaves no more than the calibration found usual at this site."""
        if not self._survey.misfit:
            return False
        own = self._space.models[model]
        b = own.wavefront(*first.where) @ own.matrix().T
        missed = 1 - np.sum(np.abs(sighting.vectors.conj() @ b) ** 2) / np.vdot(b, b).real
        return self._survey.is_usual(missed, b.size / float(sighting.weight), b.size)

    def _counted(
        self,
        covariance: np.ndarray,
        snapshots: float,
        history: kernels.History | None,
        bandwidth_hz: float,
        sighted: bool,
    ) -> tuple[Look, list[Estimate], int, bool]:
        """The fit, how many sources are not reported, and whether those mix into the others."""
        x, width = (
            self._array.positions_m / self._wavelength_m,
            bandwidth_hz / self._array.frequency_hz,
        )
        census = Census(covariance / covariance.trace().real, snapshots, x, self._unevenness, width)

        def fitted(reading: Reading, history: kernels.History | None = None) -> Look:
            matrix, count, _ = reading
            return Look(
                *self._solver.locate(matrix, census.snapshots, history, count, False, sighted)
            )

        def demerit(reading: Reading) -> tuple[bool, bool, float]:
            """A room's late echoes count as sources too, but no fit of them all is any good."""
            sources = self._strongest(fitted(reading).sources())
            poor = reading.sources > self._most and any(s.status == "poor_fit" for s in sources)
            spread = max((source.theta_std_deg for source in sources), default=math.inf)
            return census.mixes(reading.sources), poor, spread

        room = max(hypotheses.most_counted(self._space.models[0]), self._most)
        readings = census.readings(self._most, room)
        best = min(readings, key=demerit) if len(readings) > 1 else readings[0]
        look = fitted(best, history)
        sources = [
            replace(source, snr_db=source.snr_db + best.raised_db) for source in look.sources()
        ]
        # Only the raised noise can make a source weak here.
        drowned = any(source.status == "weak" for source in sources)
        uncounted = self._counting and census.sources > best.sources
        crowded = drowned or uncounted or census.mixes(best.sources)
        return look, sources, max(census.sources - self._most, 0), crowded

    def _strongest(self, sources: list[Estimate]) -> list[Estimate]:
        return sorted(sources, key=lambda source: -source.snr_db)[: self._most]

    def _placed(self, first: Estimate, found: list[Placement], usual: bool) -> Estimate:
        best = found[0]
        rivals = [each.rival(each.score - best.score) for each in found]
        verdict = "poor_fit" if best.poor_fit and not usual else None
        return self._described(best.place, rivals, best.outside, verdict, first.snr_db)

    def _described(
        self,
        place: np.ndarray,
        rivals: list[status.Rival],
        blind: bool,
        verdict: str | None,
        snr_db: float,
    ) -> Estimate:
        coordinates, height = self._space.coordinates, self._space.height
        covariance, name, resolved = status.weighed(coordinates, rivals, blind, verdict, place)
        return status.described(
            coordinates, place, covariance, snr_db, name, resolved, self._wavelength_m, height
        )

    def _widened(self, first: Estimate, found: list[Placement], usual: bool) -> Estimate:
        """The first fit stands, with error bars that reach the other placements."""
        rivals = [each.rival(each.score - found[0].score) for each in found]
        other = self._described(
            self._array.place(*first.where), rivals, not first.has_range, None, 0
        )
        result = replace(
            first if math.isfinite(other.x_m) else first.as_bearing(),
            theta_std_deg=max(first.theta_std_deg, other.theta_std_deg),
            range_std_m=max(first.range_std_m, other.range_std_m),
            status=other.status
            if first.status in ("ok", "poor_fit")[: 1 + usual]
            else first.status,
        )
        if first.elevation_std_deg and other.elevation_std_deg:
            result.elevation_std_deg = max(first.elevation_std_deg, other.elevation_std_deg)
        return result


def _placements(site: Site, sightings: list[Sighting], k: int, doubted: bool) -> list[Placement]:
    """Those of source k. Any source of the frame fits its subspace, so a fit may end at another."""
    if len(sightings) == 1:
        return site.place(sightings[k], doubted)
    duals = np.linalg.pinv(np.transpose([each.response for each in sightings]))
    if not doubted and np.sum(np.abs(duals[k]) ** 2) > 1 / _OWN_SHARE:
        return []

    def is_own(response: np.ndarray) -> bool:
        shares = np.abs(duals @ np.ascontiguousarray(response))
        return bool(3 * shares[k] > 2 * shares.sum())

    return site.place(sightings[k], doubted, is_own)
