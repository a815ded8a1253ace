"""The best minima of a problem: from many starts, from a simpler response, or from other frames."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..model.effects.block import ParameterBlock
from ..model.effects.floor import ImageCoupling
from ..model.response import Response
from . import constants, frames
from .observations import Observations
from .problem import Problem, Solution, State


def followed(
    problem: Problem, state: State, rounds: int, most: float = 1, bound: float = math.inf
) -> list[Solution]:
    """Half the rounds for all the trials, and then all for the ``most`` best that differ.

    It gives up on those whose score cannot fall below ``bound``.
    """
    if len(state.std) == 1:
        return _distinct(problem, problem.solved(state, rounds, frames.restarts, bound))
    best = _distinct(problem, problem.solved(state, rounds // 2, frames.restarts), most)
    if problem.observations.size == 1:
        return best[:1]
    finished = []
    for fit in best:
        finished.append(_finished(fit, rounds, bound))
        bound = min(bound, finished[-1].score + constants.DECISIVE)
    return leading(finished)


def extended(
    parents: Sequence[Solution], block: ParameterBlock, rounds: int, independent: float = math.inf
) -> list[Solution]:
    """With one more block, or another of its kind. The first parent says which values to try."""
    first = parents[0]
    response = first.response.plus(block)
    problem = Problem(response, first.observations, first.problem.held, independent)
    trials, size = block.trials(first), min(parent.misfit for parent in parents) / math.sqrt(2)
    count, starts = max(map(len, trials.values()), default=1), []
    untried = [each.name for each in block.parameters if each.name not in trials]
    for parent in parents:
        own = response.inherited(parent.response, parent.parameters)[None].repeat(count, axis=0)
        for name, values in trials.items():
            own[..., response.at[name]] = values[:, None]
        if count > rounds:
            own = own[_promising(problem, own, size, rounds, untried)]
        starts.append(own)
    state, bound = problem.started(np.concatenate(starts), size), first.score + constants.DECISIVE
    if block.stage > 2:
        # What follows the antennas moves no place to another minimum, but slowly along a valley.
        return _distinct(problem, problem.solved(state, 3 * rounds, None, bound))
    return followed(problem, state, rounds, constants.KEPT if "impedance" in trials else 1, bound)


def _promising(
    problem: Problem, starts: np.ndarray, size: float, rounds: int, untried: Sequence[str]
) -> np.ndarray:
    """Which of (H, K, D) ``starts`` fit a few of the frames best.

    The shared parameters stand as they are, but for the ``untried`` ones of the new block. A
    simpler response has biased those, so here each frame fits them by itself.
    """
    some = problem.observations.evenly(rounds - 1)
    few = Problem(problem.response, problem.observations.take(some), problem.held, unshared=untried)
    return np.argsort(few.solved(few.started(starts[:, some], size), 1).score)[: rounds + 1]


def _finished(fit: Solution, rounds: int, bound: float) -> Solution:
    """Once a level floor is about known, the antennas can couple to their images in it."""
    problem, state, response = fit.problem, fit.state, fit.response
    if "impedance" in response.at:
        response = Response(*response.blocks.values(), ImageCoupling(response.array, fit))
        problem = Problem(response, fit.observations, problem.held, problem.independent)
        at, parameters = response.at["images"], response.inherited(fit.response, fit.parameters)
        state = state._replace(
            parameters=parameters, std=np.insert(state.std, at.start, response.std[at])
        )
    restart = frames.at_other_ranges if response.paths else None
    return _distinct(problem, problem.solved(state.take(None), rounds, restart, bound))[0]


def transferred(solution: Solution, observations: Observations, rounds: int) -> Solution:
    """The same response for other observations, from their guesses and its shared parameters."""
    response, before = solution.response, solution.problem
    problem = Problem(response, observations, before.held, before.independent)
    start = np.where(response.shared, solution.parameters[0], problem.mean)
    state = problem.started(start[None], solution.misfit, solution.state.std)
    start = frames.searched(response, observations, problem.prior(state), start).best()
    return _distinct(problem, problem.solved(state._replace(parameters=start[None]), rounds))[0]


def leading(
    solutions: Iterable[Solution], margin: float = math.inf, most: float = math.inf
) -> list[Solution]:
    """Up to ``most`` within ``margin`` nats of the best, the best first, without repeats."""
    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda each: each.score):
        if kept and not (solution.score < kept[0].score + margin and len(kept) < most):
            break
        if not any(map(solution.repeats, kept)):
            kept.append(solution)
    return kept


def _distinct(problem: Problem, state: State, most: float = math.inf) -> list[Solution]:
    trials = range(len(state.score))
    return leading((Solution(problem, state.take(trial)) for trial in trials), most=most)
