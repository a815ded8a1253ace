"""Which structures explain some sightings: each coupling model is given what helps it most."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...model.surroundings import Surroundings
from .. import tuning as solver_tuning
from ..grids import Space
from ..surveyed import Survey
from . import levels, pooling, tuning
from .pooling import Pool
from .sighting import Sighting
from .structure import LEVEL, LOOSE, Layout, Structure


class Selection:
    """For the models and the region of ``space``. ``height`` is the floor's, in wavelengths."""

    def __init__(
        self, space: Space, surroundings: Surroundings, height: float | None, survey: Survey
    ) -> None:
        self._space, self._surroundings = space, surroundings
        self._height, self._misfit = height, survey.misfit
        kind = surroundings.kind
        #: Whether there is surely a floor: the user says so, or the calibration has found one.
        self.floored = kind == "floor" or (kind == "auto" and survey.height_m is not None)
        self._layouts: dict[Structure, Layout] = {}

    def best(self, sightings: Sighting, known: Sequence[Pool] = ()) -> list[Pool]:
        """The best few, the best first. Those ``known`` from earlier sightings compete as well."""
        count, compared = len(sightings.weight), int(tuning.COMPARED)
        if count <= compared:
            found, guides = self._searched(sightings), known[:1]
        else:
            some = sightings.take(np.linspace(0, count - 1, compared).round().astype(int))
            found, guides = [], [*self._searched(some), *known[:1]]
        for guide in guides:
            found += pooling.pools(self._layout(guide.layout.structure), sightings, guide)
        if not any(map(_is_sound, found)):
            bare = [self._layout(each) for each in self._simplest(sightings.most_sources)]
            found = [pool for layout in bare for pool in pooling.pools(layout, sightings, None)]
        return _leading(found)

    def _searched(self, sightings: Sighting) -> list[Pool]:
        pools: dict[Structure, list[Pool]] = {}
        sources, count = sightings.most_sources, len(sightings.weight)

        def pooled(structure: Structure, parent: Pool | None = None) -> Pool:
            if structure not in pools:
                pools[structure] = pooling.pools(self._layout(structure), sightings, parent)
            pool = min(pools[structure], key=_score)
            if structure.floor == LOOSE and count > 1 and _may_be_level(pool, parent):
                return min(pool, pooled(structure._replace(floor=LEVEL), pool), key=_score)
            return pool

        def improved(pool: Pool, options: Iterable[Structure]) -> Pool:
            able = (each for each in options if self._fits(each, sources))
            return min([pool, *(pooled(each, pool) for each in able)], key=_score)

        bare = sorted(map(pooled, self._simplest(sources)), key=_score)
        # Free coefficients stand in for echoes, so the best model without them is pursued too.
        shared = [pool for pool in bare if pool.layout.model.shared]
        reach = tuning.PURSUED * (count + 1)
        pursued = [pool for pool in shared if pool.score < shared[0].score + reach]
        pool = bare[0]
        if pool.level.evident or count == 1:
            each = (
                improved(p, self._additions(p.layout.structure))
                for p in dict.fromkeys([pool, *pursued])
            )
            pool = min(each, key=_score)
        while pool not in bare and _may_hide_more(pool):
            structure = pool.layout.structure
            swaps = (structure._replace(model=each.layout.structure.model) for each in shared)
            if (better := improved(pool, [*self._additions(structure), *swaps])) is pool:
                break
            pool = better
        return _leading(pool for each in pools.values() for pool in each)

    def _layout(self, structure: Structure) -> Layout:
        if structure not in self._layouts:
            self._layouts[structure] = Layout(structure, self._space, self._height, self._misfit)
        return self._layouts[structure]

    def _fits(self, structure: Structure, sources: int) -> bool:
        return structure.degrees(self._space.models[structure.model], sources) > 0

    def _simplest(self, sources: int) -> list[Structure]:
        """With the floor that is known, unless these sources leave no room for it."""
        for floor in (LOOSE * self.floored, 0):
            every = (Structure(model, floor=floor) for model in range(len(self._space.models)))
            if found := [structure for structure in every if self._fits(structure, sources)]:
                break
        return found

    def _additions(self, structure: Structure) -> list[Structure]:
        kind, options = self._surroundings.kind, []
        if self._space.models[0].array.elements <= tuning.MOST_ELEMENTS:
            options += [structure._replace(gains=True), structure._replace(phases=True)]
        elif kind == "auto":
            return []
        if kind == "auto" and not structure.floor and structure.echoes < 2:
            options.append(structure._replace(floor=LOOSE))
        if kind in ("auto", "echoes") and structure.echoes < tuning.MOST_ECHOES:
            options.append(structure._replace(echoes=structure.echoes + 1))
        return options


def _score(pool: Pool) -> float:
    return pool.score


def _may_hide_more(pool: Pool) -> bool:
    """Unknown coupling and unequal receivers together can stand in for a floor, at a few places."""
    flexible = pool.layout.model.unknowns and not pool.layout.structure.paths
    return bool(flexible or pool.level.evident >= levels.rung(solver_tuning.SLIGHT_MISFIT))


def _may_be_level(pool: Pool, parent: Pool | None) -> bool:
    """Whether a loose floor explains enough for the long search of a level one to be worth it."""
    if parent is None or pool.misfit > 1.1 * solver_tuning.CLEAR_MISFIT:
        return parent is None
    slack = 0 if parent.layout.structure.floor else tuning.PURSUED * len(pool.sightings.weight)
    return pool.score < parent.score + slack


def _is_sound(pool: Pool) -> bool:
    """Phases that slope or curve along the array are all but a turn, or a change of range.

    What tells them apart is so slight that any misfit which is left can outweigh it.
    """
    learnt = pool.layout.structure.phases and len(pool.sightings.weight) > 1
    return not learnt or pool.level.evident <= levels.rung(solver_tuning.NEGLIGIBLE_MISFIT)


def _leading(pools: Iterable[Pool]) -> list[Pool]:
    """Those near the best, without repeats."""
    kept: list[Pool] = []
    for pool in sorted(filter(_is_sound, pools), key=_score):
        if kept and (len(kept) >= tuning.KEPT or pool.score > kept[0].score + tuning.DROPPED):
            break
        if not any(_repeats(pool, other) for other in kept):
            kept.append(pool)
    return kept


def _repeats(pool: Pool, other: Pool) -> bool:
    structure = pool.layout.structure
    if structure != other.layout.structure or structure.floor != LEVEL:
        return structure == other.layout.structure
    at = pool.layout.at["height"][0]
    return bool(abs(pool.priors.start[-1, at] - other.priors.start[-1, at]) < 0.02)
