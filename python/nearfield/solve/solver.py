"""The solver in numpy: from covariances to sources, for any response.

    subspace.py     counts the sources, and finds the subspace that they span
    search.py       scans a spectrum for places to start from
    zoom.py         does that from coarse to fine, on a large array
    likelihood.py   refines each to a minimum, over the place and the unknowns together
    evidence.py     gives each minimum its evidence and its error bars
    horizon.py      holds it to what is known of its height
    explanation.py  chooses one for each source, under one model
    status.py       weighs a source against its rivals, and names its status

This file compares the models. tuning.py has every constant. The C++ in kernels/ does the same for
one frequency, hundreds of times faster, and tests/localize/qa_solver.py holds it to this.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..model.response import Response
from . import tuning
from .evidence import Region
from .explanation import Entry, Explanation
from .search import Grid
from .status import Located, Rival, judged
from .subspace import signal_subspace


@dataclass(frozen=True, eq=False)
class Solution:
    """``log_evidence`` has each model's, in nats, with its prior odds. Only differences count."""

    model: str
    sources: list[Located]
    log_evidence: dict[str, float]


@dataclass
class History:
    """What a stream's earlier frames say: the model in use, and the nats against each."""

    chosen: str | None = None
    against: dict[str, float] = field(default_factory=dict)

    def choose(self, totals: Mapping[str, float]) -> str:
        best = min(totals, key=totals.__getitem__)
        if self.chosen is None or totals[self.chosen] > totals[best] + tuning.HYSTERESIS:
            self.chosen = best
        self.against = {name: min(t - totals[best], tuning.MEMORY) for name, t in totals.items()}
        return self.chosen


@dataclass(frozen=True)
class Solver:
    """``responses`` are the models to compare, by name, the simplest first.

    There are at most ``most_sources``; ``counting`` says that the user named no number.
    ``unevenness`` is the noisiest channel over the others, as far as that is known.
    """

    responses: Mapping[str, Response]
    grid: Grid
    region: Region
    most_sources: int = 1
    counting: bool = False
    unevenness: float = 1.0

    def solve(
        self, covariances: np.ndarray, snapshots: float, history: History | None = None
    ) -> Solution:
        """The sources in (F, M, M) covariances, of ``snapshots`` each.

        Where nothing is detected, a frame on its own gives its best guess, marked "weak".
        """
        fewest = 0 if self.counting or history else 1
        history = history or History()
        subspace = signal_subspace(
            covariances,
            snapshots,
            fewest=fewest,
            most=self.most_sources,
            unevenness=self.unevenness,
        )
        if subspace is None:
            return Solution(history.chosen or next(iter(self.responses)), [], {})
        explanations = {
            name: Explanation(response, subspace, self.grid, self.region)
            for name, response in self.responses.items()
        }
        totals = {
            name: explanation.score + tuning.FADE * history.against.get(name, 0)
            for name, explanation in explanations.items()
        }
        model = history.choose(totals)
        winner = explanations[model]
        behind = {explanations[name]: total - totals[model] for name, total in totals.items()}
        crowded = subspace.excess > (0 if self.counting else tuning.IGNORABLE)
        verdict = "weak" if not subspace.detected else "poor_fit" if crowded else None
        sources = [
            judged(
                each.candidate,
                winner,
                list(_rivals(each, winner, behind)),
                each.snr,
                verdict,
            )
            for each in winner.chosen
        ]
        return Solution(model, sources, {name: -float(e.score) for name, e in explanations.items()})


def _rivals(
    source: Entry, winner: Explanation, behind: Mapping[Explanation, float]
) -> Iterator[Rival]:
    """Every model's other candidates for this source, each counted from that model's best."""
    for explanation, lag in behind.items():
        first = source.candidate.score if explanation is winner else math.inf
        for entry in explanation.entries:
            if entry is not source and winner.source_of(entry) is source:
                score = entry.candidate.score + tuning.CORRELATED_PENALTY * (
                    1 - entry.overlap(source)
                )
                first = min(first, score)
                yield Rival.of(entry.candidate, explanation, lag + score - first)
