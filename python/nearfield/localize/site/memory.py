"""What a stream keeps of its site: an observation of each of its latest positions.

The same position gives the same echoes again, so a repeat is no new evidence. The responses are
compared anew as positions come in, at growing intervals, so a site that stays as it is costs
ever less. New positions that are explained far better by themselves mean another site.
"""

from __future__ import annotations

import math

import numpy as np

from ...fit import constants, misfit
from ...fit.observations import Observations
from .fitted import FittedSite
from .placement import IsOwn, Placement, placements
from .selection import ResponseSelector

# Growth of the positions seen from one comparison to the next, until as many are seen as are kept
# and from then on; and the most positions between two.
_GROWTH, _LONGEST_WAIT = (1.5, 4), 10_000
# A repeat with this many times the weight takes the place of the observation that is kept.
_CLEARER = 4
# After this many frames in a row with no doubt, an earlier doubt of their position was chance.
_CALM = 10


class Site:
    #: How many positions it has seen, and at how many it next compares the responses.
    _seen: int
    _due: int

    def __init__(self, selector: ResponseSelector) -> None:
        self._selector, self._calm = selector, _CALM
        #: The responses of the surprising positions by themselves.
        self._afresh: list[FittedSite] = []
        self._forget([])

    @property
    def is_clean(self) -> bool:
        """Whether it holds nothing worth adding to what a frame tells by itself."""
        if not self._fitted:
            return True
        best, model = self._fitted[0], self._fitted[0].response.model
        coupled = (
            model.shared and model.unknowns and self.positions >= constants.FEWEST_FOR_COUPLING
        )
        return not (coupled or best.solution.level.evident or len(best.response.blocks) > 2)

    @property
    def positions(self) -> int:
        """How many it has learnt from."""
        return len(self._rows)

    def place(
        self, observation: Observations, doubted: bool, is_own: IsOwn = None
    ) -> list[Placement]:
        """The source's placements, the best first. It learns from the observation as well.

        There are none where the fit in free space is not ``doubted``, and the site adds nothing.
        ``is_own`` tells the responses of this source from those of others in its frame.
        """
        self._calm = 0 if doubted else self._calm + 1
        index = self._repeat_of(observation)
        if index is None:
            self._keep([*self._kept, observation][-int(constants.POSITIONS) :])
            self._seen, index = self._seen + 1, -1
        elif observation.weight.item() > _CLEARER * self._kept[index].weight.item():
            self._keep([*self._kept[:index], observation, *self._kept[index + 1 :]])
            self._due = min(self._due, self._seen + (self._seen >= constants.POSITIONS))
        kept = self._kept[index]
        if len(self._kept) == 1 and self._calm >= _CALM:
            if self._fitted:
                self._forget([observation])
            return []
        if self._seen >= self._due:
            self._learn()
        if self._calm and self.is_clean:
            return []
        found = placements(self._fitted, observation, self._rows.get(id(kept), (-1,))[0], is_own)
        return self._questioned(found, observation, kept, is_own) if found else found

    def _repeat_of(self, observation: Observations) -> int | None:
        if not self._kept:
            return None
        overlaps = np.abs(self._responses @ observation.response[0].conj())
        index = int(overlaps.argmax())
        weights = observation.weight.item(), self._kept[index].weight.item()
        noise = observation.response.size * (1 / weights[0] + 1 / weights[1])
        return index if 1 - overlaps[index] ** 2 < constants.REPEAT + 2 * noise else None

    def _keep(self, observations: list[Observations]) -> None:
        self._kept = observations
        self._responses = np.array([each.response[0] for each in observations])

    def _forget(self, but: list[Observations]) -> None:
        self._keep(but)
        self._fitted: list[FittedSite] = []
        #: By identity, the row in the fits of each observation, which is thus kept alive.
        self._rows: dict[int, tuple[int, Observations]] = {}
        self._seen, self._due = len(but), 0
        #: By identity, the latest positions that the site did not expect, and its score of each.
        self._surprises: dict[int, tuple[Observations, float]] = {}

    def _learn(self, fitted: list[FittedSite] | None = None) -> None:
        self._fitted = fitted or self._selector.best(Observations.joined(self._kept), self._fitted)
        self._rows = {id(each): (row, each) for row, each in enumerate(self._kept)}
        growth = _GROWTH[self._seen >= constants.POSITIONS]
        self._due = min(math.ceil(self._seen * growth), self._seen + _LONGEST_WAIT)

    def _questioned(
        self, found: list[Placement], observation: Observations, kept: Observations, is_own: IsOwn
    ) -> list[Placement]:
        """These placements, unless the site has stopped fitting. ``kept`` is of this position.

        A wrong floor or echo moves a place by far more than its misfit shows. So those are not
        trusted with a frame that fits much worse than is usual, even if the source stays there.
        """
        site, noise = found[0].site, misfit.level_of(observation.noise.item())
        octaves = (max(found[0].level, noise) - max(site.solution.level.usual[-1], noise)) / 2
        if abs(octaves) < constants.SURPRISE or site.positions == 1:
            self._surprises = {}
            return found
        distrusted = octaves > 0 and site.response.paths
        if id(kept) not in self._surprises:
            self._surprises[id(kept)] = kept, found[0].score - site.score
            latest, scores = map(list, zip(*self._surprises.values(), strict=True))
            enough = len(latest) >= constants.SURPRISES
            self._afresh = []
            if distrusted or enough:
                self._afresh = self._selector.best(Observations.joined(latest))
            if enough:
                self._surprises = {}
                if self._afresh[0].score < sum(scores) - constants.DECISIVE:
                    self._forget(latest)
                    self._learn(self._afresh)
                    distrusted = True
        if not (distrusted and self._afresh):
            return found
        return placements(self._afresh, observation, self._afresh[0].positions - 1, is_own)
