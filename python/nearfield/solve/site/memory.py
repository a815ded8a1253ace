"""What a stream keeps of its site: a sighting of each of its latest positions.

The same position gives the same echoes again, so a repeat is no new evidence. The structures are
compared anew as positions come in, at growing intervals, so a site that stays as it
is costs ever less. New positions that are explained far better by themselves mean another site.
"""

from __future__ import annotations

import math

import numpy as np

from .. import tuning as solver_tuning
from . import levels, placing, tuning
from .placing import IsOwn, Placement
from .pooling import Pool
from .selection import Selection
from .sighting import Sighting, stacked

# Nats by which a few new positions must favour a site of their own.
_CHANGED = 3 * solver_tuning.RIVAL
# Growth of the positions seen from one comparison to the next, until as many are seen as are kept
# and from then on; and the most positions between two.
_GROWTH, _LONGEST_WAIT = (1.5, 4), 10_000
# A repeat with this many times the weight takes the place of the sighting that is kept.
_CLEARER = 4
# After this many frames in a row with no doubt, an earlier doubt of their position was chance.
_CALM = 10


class Site:
    #: How many positions it has seen, and at how many it next compares the structures.
    _seen: int
    _due: int

    def __init__(self, selection: Selection) -> None:
        self._selection, self._calm = selection, _CALM
        self._forget([])

    @property
    def is_clean(self) -> bool:
        """Whether it holds nothing worth adding to what a frame tells by itself."""
        if not self._pools:
            return True
        pool = self._pools[0]
        model, structure = pool.layout.model, pool.layout.structure
        coupled = model.shared and model.unknowns and self.positions >= tuning.FEWEST_FOR_COUPLING
        return not (coupled or pool.level.evident or any(structure[1:]))

    @property
    def positions(self) -> int:
        """How many it has learnt from."""
        return len(self._pooled)

    def place(self, sighting: Sighting, doubted: bool, is_own: IsOwn = None) -> list[Placement]:
        """The source's placements, the best first. It learns from the sighting as well.

        There are none where the fit in free space is not ``doubted``, and the site adds nothing.
        ``is_own`` tells the responses of this source from those of others in its frame.
        """
        self._calm = 0 if doubted else self._calm + 1
        index = self._repeat_of(sighting)
        new = index is None
        if index is None:
            self._keep([*self._kept, sighting][-int(tuning.POSITIONS) :])
            self._seen, index = self._seen + 1, -1
        elif sighting.weight > _CLEARER * self._kept[index].weight:
            self._keep([*self._kept[:index], sighting, *self._kept[index + 1 :]])
            self._due = min(self._due, self._seen + (self._seen >= tuning.POSITIONS))
        kept = self._kept[index]
        if len(self._kept) == 1 and self._calm >= _CALM:
            if self._pools:
                self._forget([sighting])
            return []
        if self._seen >= self._due:
            self._learn()
        if self._calm and self.is_clean:
            return []
        found = self._placements(sighting, kept, is_own)
        if new and found and self._has_changed(found[0], sighting):
            found = self._placements(sighting, kept, is_own)
        return found

    def _placements(self, sighting: Sighting, kept: Sighting, is_own: IsOwn) -> list[Placement]:
        one = Sighting(*(np.asarray(field)[None] for field in sighting))
        return placing.placements(self._pools, one, self._pooled.get(id(kept), (-1,))[0], is_own)

    def _repeat_of(self, sighting: Sighting) -> int | None:
        if not self._kept:
            return None
        overlaps = np.abs(self._responses @ sighting.response.conj())
        index = int(overlaps.argmax())
        noise = sighting.response.size * (1 / sighting.weight + 1 / self._kept[index].weight)
        return index if 1 - overlaps[index] ** 2 < tuning.REPEAT + 2 * noise else None

    def _keep(self, sightings: list[Sighting]) -> None:
        self._kept = sightings
        self._responses = np.array([each.response for each in sightings])

    def _forget(self, but: list[Sighting]) -> None:
        self._keep(but)
        self._pools: list[Pool] = []
        #: By identity, the row in the pools of each sighting, which is thus kept alive.
        self._pooled: dict[int, tuple[int, Sighting]] = {}
        self._seen, self._due = len(but), 0
        self._surprises: list[tuple[Sighting, float]] = []

    def _learn(self, pools: list[Pool] | None = None) -> None:
        self._pools = pools or self._selection.best(stacked(self._kept), self._pools)
        self._pooled = {id(each): (row, each) for row, each in enumerate(self._kept)}
        growth = _GROWTH[self._seen >= tuning.POSITIONS]
        self._due = min(math.ceil(self._seen * growth), self._seen + _LONGEST_WAIT)

    def _has_changed(self, placement: Placement, sighting: Sighting) -> bool:
        pool = placement.pool
        noise = levels.rung(math.sqrt(sighting.response.size / sighting.weight))
        octaves = (max(placement.own, noise) - max(pool.level.usual[-1], noise)) / 2
        if abs(octaves) < tuning.SURPRISE or id(sighting) in self._pooled:
            self._surprises = []
            return False
        self._surprises.append((sighting, placement.score - pool.score))
        if len(self._surprises) < tuning.SURPRISES:
            return False
        latest, scores = map(list, zip(*self._surprises, strict=True))
        self._surprises = []
        pools = self._selection.best(stacked(latest))
        if pools[0].score > sum(scores) - _CHANGED:
            return False
        self._forget(latest)
        self._learn(pools)
        return True
