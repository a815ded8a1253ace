"""What a stream keeps of its site: an observation of each of its latest positions.

The same position gives the same echoes again, so a repeat is no new evidence. The responses are
compared anew as positions come in, at growing intervals, so a site that stays as it is costs
ever less. New positions that are explained far better by themselves mean another site.

A comparison takes as long as tens of a radio's frames. Where frames follow each other closely, it
is therefore spread over them, a fit at a time. That goes by their count, and not by a clock, so
the fixes are the same on any machine.
"""

from __future__ import annotations

import math

import numpy as np

from ...fit import constants, misfit
from ...fit.observations import Observations
from .fitted import FittedSite
from .placement import IsOwn, Placement, placements
from .selection import ResponseSelector, Work, finished

# Growth of the positions seen from one comparison to the next, until as many are seen as are kept
# and from then on; and the most positions between two.
_GROWTH, _LONGEST_WAIT = (1.5, 4), 10_000
# A repeat with this many times the weight takes the place of the observation that is kept.
_CLEARER = 4
# After this many frames in a row with no doubt, an earlier doubt of their position was chance.
_CALM = 10
# Frames between two fits of a comparison that is spread out, and the most between two comparisons.
_PACE, _LONGEST_REST = 8, 2048
# The share of a position by which frames differ at most, if they follow each other closely.
_CLOSELY = 1 / 3


def is_same_position(
    overlap: float, channels: int, weight: float, other: float, reach: float = 1.0
) -> bool:
    """Whether two unit responses with this |inner product| lie within ``reach`` positions."""
    return 1 - overlap**2 < constants.REPEAT * reach**2 + 2 * channels * (1 / weight + 1 / other)


class Site:
    #: How many positions it has seen, and at how many it next compares the responses.
    _seen: int
    _due: int
    #: A comparison that is under way.
    _learning: Work[None] | None

    def __init__(self, selector: ResponseSelector) -> None:
        self._selector, self._calm = selector, _CALM
        #: The responses of the surprising positions by themselves.
        self._afresh: list[FittedSite] = []
        #: The latest frame's response, and whether that followed the one before closely.
        self._latest, self._follows = np.zeros(0), False
        #: The frames that have passed, that of the last search, and that from which it may learn.
        self._frames = self._searched = self._rested = 0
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
        return not (coupled or best.solution.level.evident or not best.is_plain)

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
        index, jumped = self._repeat_of(observation), not self._follows
        self._latest, self._follows = observation.response, False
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
        if self._seen >= self._due and (jumped or not self._fitted or len(self._kept) == 1):
            self._learning = None
            finished(self._learnt(searching=True))
        if self._calm and self.is_clean:
            return []
        sites, row = self._fitted, self._rows.get(id(kept), (-1,))[0]
        if row < 0 and self.positions == 1 and not self._selector.floored:
            # Until the next comparison ends, one position's paths say little of another's.
            sites = [site for site in sites if site.is_plain] or sites
        found = placements(sites, observation, row, is_own)
        return self._questioned(found, observation, kept, is_own) if found else found

    def passes(self, response: np.ndarray, weight: float) -> bool:
        """Takes note of a frame after a placed one. True unless it has to be placed afresh."""
        overlap = abs(np.vdot(self._latest, response))
        self._follows = is_same_position(overlap, response.size, weight, weight, _CLOSELY)
        self._latest, self._frames = response, self._frames + 1
        if not self._follows:
            return False
        if self._learning is None and self._seen >= self._due and self._frames >= self._rested:
            # In a room, another search so soon would most likely find nothing either.
            best = self._fitted[0]
            in_room = best.is_plain and best.solution.misfit > constants.POOR_MISFIT
            recent = best.positions > 1 and self._frames < self._searched + _LONGEST_REST
            self._learning = self._learnt(searching=not (in_room and recent))
        if self._learning is None or self._frames % _PACE or next(self._learning, True) is None:
            return True
        self._learning = None
        return False

    def _repeat_of(self, observation: Observations) -> int | None:
        if not self._kept:
            return None
        overlaps = np.abs(self._responses @ observation.response[0].conj())
        index = int(overlaps.argmax())
        weights = observation.weight.item(), self._kept[index].weight.item()
        same = is_same_position(overlaps[index], observation.response.size, *weights)
        return index if same else None

    def _keep(self, observations: list[Observations]) -> None:
        self._kept = observations
        self._responses = np.array([each.response[0] for each in observations])

    def _forget(self, but: list[Observations]) -> None:
        self._keep(but)
        self._fitted: list[FittedSite] = []
        #: By identity, the row in the fits of each observation, which is thus kept alive.
        self._rows: dict[int, tuple[int, Observations]] = {}
        self._seen, self._due = len(but), 0
        self._learning = None
        #: By identity, the latest positions that the site did not expect, and its score of each.
        self._surprises: dict[int, tuple[Observations, float]] = {}

    def _learnt(self, *, searching: bool) -> Work[None]:
        """Without ``searching``, it only fits the responses that it has to the latest positions."""
        kept, seen = self._kept, self._seen
        self._rested = self._frames + min(5 * self._frames + 4 * _PACE, _LONGEST_REST)
        self._searched = self._frames if searching else self._searched
        work = self._selector.best if searching else self._selector.updated
        self._take((yield from work(Observations.joined(kept), self._fitted)), kept, seen)

    def _take(self, fitted: list[FittedSite], kept: list[Observations], seen: int) -> None:
        """These responses, which were fitted to the ``kept`` of so many positions."""
        self._fitted = fitted
        self._rows = {id(each): (row, each) for row, each in enumerate(kept)}
        growth = _GROWTH[seen >= constants.POSITIONS]
        self._due = min(math.ceil(seen * growth), seen + _LONGEST_WAIT)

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
                self._afresh = finished(self._selector.best(Observations.joined(latest)))
            if enough:
                self._surprises = {}
                if self._afresh[0].score < sum(scores) - constants.DECISIVE:
                    self._forget(latest)
                    self._take(self._afresh, latest, len(latest))
                    distrusted = True
        if not (distrusted and self._afresh):
            return found
        return placements(self._afresh, observation, self._afresh[0].positions - 1, is_own)
