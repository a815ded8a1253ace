"""The first fit in numpy: from a covariance to its sources, in free space.

    1  subspace.py        counts the sources, and finds the subspace that they span
    2  scan.py            scans a spectrum for places to start from; subarrays.py on a large array
    3  fit/likelihood.py  refines each to a minimum, over the place and the coupling together
    4  candidate.py       gives each minimum its evidence and its error bars
    5  explanation.py     chooses one for each source, under one coupling model

This file compares the models, and gives each source its posterior. The C++ in kernels/ does the
same hundreds of times faster, and tests/localize/qa_solver.py holds it to this.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..fit import constants, status
from ..fit.posterior import Mode, Posterior
from ..model.response import Response
from .explanation import Entry, Explanation
from .scan import Grid
from .subspace import signal_subspace


@dataclass(frozen=True, eq=False)
class Located:
    """One source, in the solver's coordinates: its angles, and v = wavelength / range.

    coefficients: the (U,) complex unknowns of the coupling, as fitted to this source.
    precision: the posterior's (2U + P, 2U + P), of (Re c₁, Im c₁, ..., place), without rivals.
    misfit: the share of the response's power that lies outside the signal subspace.
    misfit_odds: the nats by which that is likelier to be a misfit than noise.
    seen: the first four fields of its observation.
    """

    posterior: Posterior
    coefficients: np.ndarray
    precision: np.ndarray
    misfit: float
    misfit_odds: float
    seen: tuple[np.ndarray, float, np.ndarray, np.ndarray]

    place = property(lambda self: self.posterior.place, doc="(P,).")
    covariance = property(lambda self: self.posterior.covariance, doc="(P, P), rivals included.")
    snr_db = property(lambda self: self.posterior.snr_db)
    status = property(lambda self: status.NAMES[self._doubts])
    resolved = property(lambda self: not self._doubts & status.NO_RANGE)

    @property
    def _doubts(self) -> int:
        std = math.sqrt(self.covariance[-1, -1])
        return int(status.settled(self.posterior.doubts, self.place[-1], std))


@dataclass(frozen=True, eq=False)
class FrameSolution:
    """``log_evidence`` has each model's, in nats, with its prior odds. Only differences count."""

    model: str
    sources: list[Located]
    log_evidence: dict[str, float]


@dataclass
class ModelHistory:
    """What a stream's earlier frames say: the model in use, and the nats against each."""

    chosen: str | None = None
    against: dict[str, float] = field(default_factory=dict)

    def choose(self, totals: Mapping[str, float]) -> str:
        best = min(totals, key=totals.__getitem__)
        if self.chosen is None or totals[self.chosen] > totals[best] + constants.DECISIVE:
            self.chosen = best
        self.against = {name: min(t - totals[best], constants.MEMORY) for name, t in totals.items()}
        return self.chosen


@dataclass(frozen=True)
class Solver:
    """``responses`` are the models to compare, the simplest first.

    There are at most ``most_sources``; ``counting`` says that the user named no number.
    ``unevenness`` is the noisiest channel over the others, as far as that is known.
    """

    responses: Sequence[Response]
    grid: Grid
    most_sources: int = 1
    counting: bool = False
    unevenness: float = 1.0

    def solve(
        self,
        covariance: np.ndarray,
        snapshots: float,
        history: ModelHistory | None = None,
        sources: int = 0,
    ) -> FrameSolution:
        """For so many ``sources``, or as many as it counts.

        Where nothing is detected, a frame on its own gives its best guess, marked as noise.
        """
        fewest, most = sources or int(not (self.counting or history)), sources or self.most_sources
        history, covariance = history or ModelHistory(), covariance / covariance.trace().real
        subspace = signal_subspace(covariance, snapshots, fewest, most, self.unevenness)
        if subspace is None:
            return FrameSolution(history.chosen or self.responses[0].model.name, [], {})
        explanations = {
            response.model.name: Explanation(response, subspace, self.grid)
            for response in self.responses
        }
        totals = {
            name: explanation.score + constants.FADE * history.against.get(name, 0)
            for name, explanation in explanations.items()
        }
        model = history.choose(totals)
        winner, found = explanations[model], []
        behind = {explanations[name]: total - totals[model] for name, total in totals.items()}
        crowded = subspace.excess > (0 if self.counting else constants.IGNORABLE)
        for entry in winner.chosen:
            own, fit, place = entry.candidate, entry.candidate.fit, winner.response.place
            modes = [winner.assessment.mode(own, 0), *_rivals(entry, winner, behind)]
            doubts = status.MISFIT * bool(crowded or own.poor_fit) | status.NO_RANGE * own.outside
            doubts |= (status.NOISE | status.NO_RANGE) * (not subspace.detected)
            coordinates, inside = winner.response.array.coordinates, fit.response - fit.outside
            guesses = np.array([mode.place for mode in (modes * 2)[:2]])
            missed = max(float(fit.misfit - (inside.size - subspace.sources) / fit.weight), 0)
            found.append(
                Located(
                    Posterior.of(coordinates, modes, 10 * math.log10(entry.snr), doubts, missed),
                    fit.parameters[: place.start].copy().view(complex),
                    winner.assessment.precision(fit, own.widening),
                    float(fit.misfit),
                    own.misfit_odds * subspace.detected,
                    (inside / np.linalg.norm(inside), fit.weight, subspace.vectors, guesses),
                )
            )
        return FrameSolution(
            model, found, {name: -float(e.score) for name, e in explanations.items()}
        )


def _rivals(
    source: Entry, winner: Explanation, behind: Mapping[Explanation, float]
) -> Iterator[Mode]:
    """Every model's other candidates for this source, each counted from that model's best."""
    for explanation, lag in behind.items():
        first = source.candidate.score if explanation is winner else math.inf
        for entry in explanation.entries:
            if entry is not source and winner.source_of(entry) is source:
                score = entry.candidate.score + constants.DECISIVE * (1 - entry.overlap(source))
                first = min(first, score)
                yield explanation.assessment.mode(entry.candidate, lag + score - first)
