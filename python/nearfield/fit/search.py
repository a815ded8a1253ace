"""The best minima of a problem: from many starts, from a simpler response, or from other frames."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..model.effects.block import ParameterBlock
from ..model.effects.floor import FresnelFloor, ImageCoupling
from . import constants, frames
from .observations import Observations
from .problem import Problem, Solution, State


def followed(problem: Problem, state: State, rounds: int) -> list[Solution]:
    """A few rounds for all the trials, more for the better ones, and all for the best."""
    kept = int(constants.KEPT)
    if len(state.std) > 3 * kept:
        state = problem.solved(state, max(rounds // 4, 2)).take(slice(3 * kept))
    if len(state.std) > 1:
        best = _distinct(problem, problem.solved(state, rounds // 2, restart=True))[:kept]
        state = State.joined([each.state.take(None) for each in best])
    return _distinct(problem, problem.solved(state, rounds, restart=True))


def extended(
    parents: Sequence[Solution], block: ParameterBlock, rounds: int, independent: float = math.inf
) -> list[Solution]:
    """With one more block, or another of its kind. The first parent says which values to try."""
    first = parents[0]
    response = first.response.plus(block)
    trials = block.trials(first.response.point(first.parameters))
    count, starts = max(map(len, trials.values()), default=1), []
    for parent in parents:
        own = response.inherited(parent.response, np.array([parent.parameters] * count))
        for name, values in trials.items():
            own[..., response.at[name]] = values[:, None]
        starts.append(own)
    problem = Problem(response, first.observations, first.problem.held, independent)
    size = min(parent.misfit for parent in parents) / math.sqrt(2)
    found = followed(problem, problem.started(np.concatenate(starts), size), rounds)
    if not isinstance(block, FresnelFloor):
        return found
    images = ((each, ImageCoupling(response.point(each.parameters))) for each in found)
    return [extended([each], own, rounds, independent)[0] for each, own in images]


def transferred(solution: Solution, observations: Observations, rounds: int) -> Solution:
    """The same response for other observations, from their guesses and its shared parameters."""
    response, before = solution.response, solution.problem
    problem = Problem(response, observations, before.held, before.independent)
    start = np.where(response.shared, solution.parameters[0], problem.mean)
    state = problem.started(start[None], solution.misfit, solution.state.std)
    start = frames.searched(response, observations, problem.prior(state), start).best()
    return _distinct(problem, problem.solved(state._replace(parameters=start[None]), rounds))[0]


def leading(solutions: Iterable[Solution], margin: float = math.inf) -> list[Solution]:
    """Those within ``margin`` nats of the best, the best first, without repeats."""
    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda each: each.score):
        if kept and not solution.score < kept[0].score + margin:
            break
        if not any(map(solution.repeats, kept)):
            kept.append(solution)
    return kept


def _distinct(problem: Problem, state: State) -> list[Solution]:
    return leading(Solution(problem, state.take(trial)) for trial in range(len(state.score)))
