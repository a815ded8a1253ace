"""Which blocks a site's response needs: each coupling model is given what helps it most."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Sequence
from functools import cached_property
from typing import TypeVar

from ...fit import constants, misfit, search
from ...fit.observations import Observations
from ...fit.problem import Problem, Solution
from ...model.effects.block import ParameterBlock
from ...model.effects.echoes import Echoes
from ...model.effects.floor import FresnelFloor, LooseFloor
from ...model.effects.receivers import Gains, Phases
from ...model.response import Response
from ...model.surroundings import Surroundings
from ..grids import Space
from ..survey import Survey
from .fitted import FittedSite

#: A site starts from fits of single frames, so it needs few rounds.
_ROUNDS = 4

T = TypeVar("T")
#: Work that pauses before each fit, so that a stream can spread it over its frames.
Work = Generator[None, None, T]


def finished(work: Work[T]) -> T:
    """Its result, with no pause."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


class ResponseSelector:
    """For the models and the region of ``space``."""

    def __init__(self, space: Space, surroundings: Surroundings, survey: Survey) -> None:
        self._space, self._kind, self._surveyed = space, surroundings.kind, survey.misfit
        self._height = surroundings.height_m and surroundings.height_m / space.array.wavelength_m
        #: Whether there is surely a floor: the user says so, or the calibration has found one.
        self.floored = self._kind == "floor" or (self._kind == "auto" and bool(survey.height_m))

    def best(self, seen: Observations, known: Sequence[FittedSite] = ()) -> Work[list[FittedSite]]:
        """The best few, the best first. The best that is ``known`` from before competes too."""
        if seen.size <= constants.COMPARED:
            found, guides = (yield from self._searched(seen)), known[:1]
        else:
            some = seen.take(seen.evenly(int(constants.COMPARED)))
            found, guides = [], [*(yield from self._searched(some)), *known[:1]]
        found += yield from self._transferred(seen, guides)
        return self._leading(found) or self._leading(self._simplest(seen))

    def updated(self, seen: Observations, known: Sequence[FittedSite]) -> Work[list[FittedSite]]:
        """The ``known`` plain responses alone, fitted to these observations."""
        plain = [site for site in known if site.is_plain]
        return self._leading((yield from self._transferred(seen, plain)))

    def _transferred(
        self, seen: Observations, guides: Sequence[FittedSite]
    ) -> Work[list[FittedSite]]:
        found = []
        for guide in guides:
            yield
            solution = search.transferred(guide.solution, seen, _ROUNDS)
            found.append(FittedSite(solution, guide, self._surveyed))
        return found

    def _searched(self, seen: Observations) -> Work[list[FittedSite]]:
        simplest = self._simplest(seen)
        tried = {site.response.structure: [site] for site in simplest}

        def extended(parent: FittedSite, block: ParameterBlock) -> Work[FittedSite]:
            response = parent.response.plus(block)
            if response.degrees(seen.sources) <= 0:
                return parent
            if response.structure not in tried:
                yield
                tried[response.structure] = self._extended(parent, block)
            site = tried[response.structure][0]
            return (yield from levelled(site, parent))

        def levelled(site: FittedSite, parent: FittedSite | None = None) -> Work[FittedSite]:
            if "slope" not in site.response.at or seen.size < 2 or not _may_be_level(site, parent):
                return site
            return min(site, (yield from extended(site, self._floors[1])), key=_score)

        def improved(site: FittedSite, *others: ParameterBlock) -> Work[FittedSite]:
            best = site
            for block in *self._additions(site.response), *others:
                best = min(best, (yield from extended(site, block)), key=_score)
            return best

        bare = []
        for site in simplest:
            bare.append((yield from levelled(site)))
        bare.sort(key=_score)
        # Free coefficients stand in for echoes, so the best model without them is pursued too.
        shared = [site for site in bare if site.response.model.shared]
        reach = constants.UNLIKELY * (seen.size + 1)
        pursued = [site for site in shared if site.score < shared[0].score + reach]
        site = bare[0]
        if site.solution.level.evident or seen.size == 1:
            for each in dict.fromkeys([site, *pursued]):
                site = min(site, (yield from improved(each)), key=_score)
        couplings = [each.response.blocks["coupling"] for each in shared]
        while site not in bare and _may_hide_more(site):
            others = (each for each in couplings if each is not site.response.blocks["coupling"])
            if (better := (yield from improved(site, *others))) is site:
                break
            site = better
        return self._leading(site for each in tried.values() for site in each)

    def _leading(self, sites: Iterable[FittedSite]) -> list[FittedSite]:
        sound = {site.solution: site for site in sites if self._is_sound(site.solution)}
        best = [sound[each] for each in search.leading(sound, constants.DROPPED, constants.KEPT)]
        # What one position adds to the plain response may not be believed.
        plain = [site for site in sound.values() if site.is_plain and site.positions == 1]
        return list(dict.fromkeys([*best, *sorted(plain, key=_score)[:1]]))

    def _is_sound(self, fit: Solution) -> bool:
        """Whether what it adds to the plain response has earned its place."""
        response, seen = fit.response, fit.observations
        if "phases" in response.blocks and seen.size > 1:
            # Phases that slope or curve along the array are all but a turn, or a change of range.
            # What tells them apart is so slight that any misfit which is left can outweigh it.
            return fit.level.evident <= misfit.level_of(constants.NEGLIGIBLE_MISFIT)
        added = response.paths > self.floored or (seen.size == 1 and "gains" in response.blocks)
        if not added or fit.level.evident <= misfit.level_of(constants.POOR_MISFIT):
            return True
        return response.degrees(seen.sources, alone=seen.size == 1) >= constants.ROOM_DEGREES

    def _simplest(self, seen: Observations) -> list[FittedSite]:
        """With the floor that is known, unless these sources leave no room for it."""
        plain, sites = self._space.responses, []
        floored = [
            r for r in plain if self.floored and r.plus(self._floors[0]).degrees(seen.sources) > 0
        ]
        for response in floored or [each for each in plain if each.degrees(seen.sources) > 0]:
            problem = Problem(response, seen)
            start = problem.mean.copy()
            start[:, response.place] = seen.guesses[:, 0]
            [solution] = search.followed(problem, problem.started(start[None], 0), _ROUNDS)
            if floored:
                solution = search.extended([solution], self._floors[0], _ROUNDS)[0]
            sites.append(FittedSite(solution, None, self._surveyed))
        return sites

    def _extended(self, parent: FittedSite, block: ParameterBlock) -> list[FittedSite]:
        # What misleads the phases is the same at every position.
        phased = "phases" in (block.kind, *parent.response.blocks)
        independent = constants.INDEPENDENT_PLACES if phased else math.inf
        found = search.extended([parent.solution], block, _ROUNDS, independent)
        return [FittedSite(solution, parent, self._surveyed) for solution in found]

    @cached_property
    def _floors(self) -> list[ParameterBlock]:
        kinds = LooseFloor, FresnelFloor
        return [kind(self._space.array, self._space.far, self._height) for kind in kinds]

    @cached_property
    def _echoes(self) -> list[ParameterBlock]:
        counts = range(1, constants.MOST_ECHOES + 1) if self._kind in ("auto", "echoes") else ()
        return [Echoes(self._space.place, count) for count in counts]

    @cached_property
    def _receivers(self) -> list[ParameterBlock]:
        channels = self._space.array.elements
        return [Gains(channels), Phases(channels)] if channels <= constants.MOST_ELEMENTS else []

    def _additions(self, response: Response) -> list[ParameterBlock]:
        if self._kind == "auto" and not self._receivers:
            return []
        echoes = response.paths - ("floor" in response.blocks)
        blocks = self._receivers + self._floors[:1] * (self._kind == "auto" and echoes < 2)
        return [b for b in blocks if b.kind not in response.blocks] + self._echoes[echoes:][:1]


def _score(site: FittedSite) -> float:
    return site.score


def _may_hide_more(site: FittedSite) -> bool:
    """Unknown coupling and unequal receivers together can stand in for a floor, at a few places."""
    flexible = site.response.model.unknowns and not site.response.paths
    return bool(flexible or site.solution.level.evident >= misfit.level_of(constants.SLIGHT_MISFIT))


def _may_be_level(site: FittedSite, parent: FittedSite | None) -> bool:
    """Whether a loose floor explains enough for the long search of a level one to be worth it."""
    if parent is None or site.solution.misfit > 1.1 * constants.CLEAR_MISFIT:
        return parent is None
    slack = constants.UNLIKELY * site.positions * ("floor" not in parent.response.blocks)
    return site.score < parent.score + slack
