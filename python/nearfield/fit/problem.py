"""One least-squares problem over many observations: for a site, a walk and references alike.

Some of a response's parameters are shared by all the frames, and the others are each frame's own.
Any may be held. In each round, every frame is fitted with the shared ones as they are. Its own are
then eliminated from its Gauss-Newton system by the Schur complement, and what is left of all the
frames gives the shared ones a step (B. Triggs et al., Bundle Adjustment: A Modern Synthesis, 2000).
The same system gives their marginal posterior, with or without any frame, and the evidence.

A frame's weight follows its misfit as in misfit.py, so an odd one has no say.

Shapes: H trials at once, K observations, D parameters, of which S are shared and n a frame's own.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.response import Response
from . import constants, evidence, frames, misfit, native
from .frames import Starts
from .likelihood import Prior, power, residuals, times
from .observations import Observations


class State(NamedTuple):
    """Where H trials stand. Each field begins with that axis."""

    #: (K, D), with the shared parameters alike in every row.
    parameters: np.ndarray
    #: (D,): the deviations of their priors, some of which are learnt.
    std: np.ndarray
    #: (K,): the variance f of each residual, and how many shared parameters that frame has set.
    variance: np.ndarray
    leverage: np.ndarray
    #: The negative log evidence in all, and (K, L) each frame's at each level of misfit.
    score: Any = None
    nats: Any = None
    #: (K, 2, M): b and Π b, over |b|; and (K, P) the variances of each place, unless it is held.
    responses: Any = None
    place_variances: Any = None
    #: (K, 2M + n, S + 1): a step z of the shared parameters costs frame k ½ |rows_k (z, 1)|² nats.
    rows: Any = None
    #: (K, n, S): how its own parameters follow that step, and (K, n) their variances given it.
    follow: Any = None
    spread: Any = None
    #: (S,): the best such step, (S, S) its covariance, and the nats that it promises.
    step: Any = None
    covariance: Any = None
    promise: Any = None

    def take(self, trials: Any) -> State:
        return State(*(field[trials] for field in self if field is not None))

    @classmethod
    def joined(cls, states: Sequence[State]) -> State:
        fields = zip(*states, strict=True)
        return cls(*(np.concatenate(each) for each in fields if each[0] is not None))


class Marginal(NamedTuple):
    """The posterior of the shared parameters, about where they stand."""

    step: np.ndarray
    precision: np.ndarray
    covariance: np.ndarray
    #: What the step promises; and the prior's cost, with the charge for what the data pin down.
    promise: Any
    nats: Any


class Problem:
    """Parameters that are named in ``held`` stay as they start. Those in ``unshared`` are each
    frame's own, whatever their blocks say.

    What a model gets wrong varies slowly with the place. So however many places a walk visits, its
    misfit averages out only as over ``independent`` of them, while its noise does over all.
    Without ``odd_frames``, all have one level of misfit, as in plain least squares.
    """

    def __init__(
        self,
        response: Response,
        observations: Observations,
        held: Sequence[str] = (),
        independent: float = math.inf,
        odd_frames: bool = True,
        unshared: Sequence[str] = (),
    ) -> None:
        self.response, self.observations = response, observations
        self.held, self.independent, self._odd_frames = held, independent, odd_frames
        free = np.ones(response.size, bool)
        for name in held:
            free[response.at[name]] = False
        shared = response.shared & (observations.size > 1)  # A lone frame shares nothing.
        for name in unshared:
            shared[response.at[name]] = False
        self.shared, self.own = np.flatnonzero(free & shared), np.flatnonzero(free & ~shared)
        learning = any(each.learnt for each in response.parameters.values())
        self._is_joint = observations.size > 1 and (self.shared.size or learning)
        self.charges = misfit.charges(response)
        self._variances = misfit.variances(observations)
        #: (K, D): the prior's mean, and the precision that a tape measure adds to it.
        self.mean = response.mean[None].repeat(observations.size, axis=0)
        self.taped = np.zeros(self.mean.shape)
        if (known := observations.is_reference).any():
            self.mean[known, response.place] = places = observations.measured[known]
            turns = response.array.coordinates.per_radian(places, 0.1)
            std = np.c_[
                math.radians(constants.TAPE_DEG) * turns,
                constants.TAPE_SHARE * places[:, -1] + 1e-6,
            ]
            self.taped[known, response.place] = 1 / std**2

    def levelled(self) -> Problem:
        """The same with the sources level with a flat array. Its scores compare with no other's."""
        own, walked, e = copy.copy(self), ~self.observations.is_reference, self.response.place.start
        own.mean, own.taped = self.mean.copy(), self.taped.copy()
        own.mean[walked, e], own.taped[walked, e] = 1, constants.LEVEL_SLACK**-2
        return own

    def started(self, parameters: np.ndarray, size: float, std: np.ndarray | None = None) -> State:
        """From (H, K, D) ``parameters``, which leave a misfit of about this ``size``."""
        count, parameters = len(parameters), np.where(self.taped > 0, self.mean, parameters)
        variance = np.ones((count, 1)) + (size / self.observations.noise) ** 2
        std = np.ones((count, 1)) * (self.response.std if std is None else std)
        return State(parameters, std, variance, 0 * variance)

    def solved(
        self, state: State, rounds: int, restart: Starts | None = None, bound: float = math.inf
    ) -> State:
        """The best that each trial reaches.

        In the first round, the frames try the starts that ``restart`` gives. A single round only
        compares the trials as they stand. It gives up when no score may yet fall below ``bound``.
        """
        best, reach = self._fitted(state, restart), np.ones(len(state.std))
        if rounds == 1 or not self._is_joint:
            return best
        best, gained = self._eliminated(best), np.full(reach.size, self.observations.size / 2)
        for _ in range(rounds - 1):
            hopeless = best.score - 4 * np.abs(gained) - 2 * best.promise > bound
            if (hopeless | (np.abs(gained) < constants.SETTLED)).all():
                break
            tried = self._eliminated(self._fitted(self._stepped(best, reach), None))
            gained = best.score - tried.score
            better = gained > -0.5  # The weights change too, so a slight rise is no overshoot.
            if not better.all():
                rows = np.arange(better.size) + better.size * better
                tried = State.joined([best, tried]).take(rows)
            best, reach = tried, np.minimum(reach * np.where(better, 2, 0.25), 1)
        return best

    def prior(self, state: State) -> Prior:
        """That of the frames' own parameters, trial after trial."""
        own, count = self.own, len(state.std)
        precision = self._precision(state)[..., own].reshape(state.variance.size, own.size)
        mean = np.concatenate([self.mean[:, own]] * count)
        return Prior(own, mean, _diagonal(precision), state.variance.ravel())

    def marginal(self, state: State, shares: Any = 1.0) -> Marginal:
        """With the frames counted in these (..., K) ``shares``."""
        at, response = self.shared, self.response
        rows = state.rows * np.sqrt(shares)[..., None, None]
        rows = rows.reshape(*rows.shape[:-3], -1, at.size + 1)
        products, prior = rows.swapaxes(-1, -2) @ rows, _diagonal(state.std[..., at] ** -2.0)
        off = (state.parameters[..., 0, at] - response.mean[at]) * ~response.flat[at]
        pull, precision = times(prior, off), products[..., :-1, :-1] + prior
        covariance, slope = evidence.inverse(precision), products[..., -1, :-1] + pull
        step = -times(covariance, slope)
        nats = np.sum(off * pull, axis=-1) / 2 + evidence.occam(precision, prior)
        return Marginal(step, precision, covariance, -np.sum(slope * step, axis=-1) / 2, nats)

    def shares(self, state: State) -> np.ndarray:
        """(..., K): how much each frame counts, given that its misfit is like its neighbours'."""
        walked = ~self.observations.is_reference
        repeats = np.where(walked, max(walked.sum() / self.independent, 1), 1)
        return np.asarray(state.variance / (1 + (state.variance - 1) * repeats))

    def level(self, nats: np.ndarray) -> misfit.SiteLevel:
        return misfit.SiteLevel(
            nats, self.charges[1], constants.LEVEL_SPREAD if self._odd_frames else 0.01
        )

    def _precision(self, state: State) -> np.ndarray:
        return np.asarray(self.taped + ~self.response.flat / state.std[..., None, :] ** 2)

    def _fitted(self, state: State, restart: Starts | None) -> State:
        """With each frame's own parameters at their best, and its level of misfit."""
        response, observations = self.response, self.observations
        count, size = state.variance.shape
        if count > 1:
            observations = observations.take(np.arange(count * size) % size)
        starts: np.ndarray = state.parameters.reshape(count * size, -1)
        if restart and "place" not in self.held:
            starts = restart(response, observations, starts)
        else:
            starts = starts[:, None]
        fits = frames.refined(response, observations, self.prior(state), starts)
        # The shared parameters took up part of each residual, which is therefore the larger.
        taken = state.leverage[..., None] / 2
        nats = fits.nats.reshape(count, size, -1, misfit.LEVELS.size)
        nats = nats + (self.charges[0] - taken * np.log(self._variances))[:, :, None]
        level = self.level(nats.min(axis=2))
        scores, shares = misfit.summed(nats, level.expected[:, :-1, None])
        best = np.arange(count)[:, None], np.arange(size), scores.argmin(axis=-1)
        parameters, responses, by_level = (x.reshape(count, size, *x.shape[1:])[best] for x in fits)
        variance = 1 / (shares[best] / self._variances).sum(axis=-1)
        places = response.size - response.place.start
        given_back = taken * np.log(variance)[..., None]
        return State(
            parameters,
            state.std,
            variance,
            state.leverage,
            level.scores[:, -1] + given_back.sum(axis=(1, 2)) + response.penalty,
            nats[best] + given_back,
            responses,
            times(by_level[..., 1 + places :: 1 + places].swapaxes(2, 3), shares[best]),
        )

    def _eliminated(self, state: State) -> State:
        """The Schur complement, as the part of each frame's system that its own columns leave."""
        response, own, size = self.response, self.own, self.own.size
        b, slopes = native.respond(response, state.parameters, np.append(own, self.shared))
        weights = self.observations.weight / state.variance
        rows = residuals(b, slopes, self.observations.vectors, weights[..., None])[1]
        z, precision = state.parameters[..., own], self._precision(state)[..., own]
        pull = precision * (z - self.mean[:, own])
        downhill = -np.sum(rows[..., :size] * rows[..., -1:], axis=-2) - pull
        root = np.sqrt(precision + response.ridge[own] + self._pressed(own, z, downhill))
        prior_rows = np.zeros((*z.shape, rows.shape[-1]))
        prior_rows[..., :size], prior_rows[..., -1] = _diagonal(root), pull / root
        rows = np.concatenate([rows, prior_rows], axis=-2)
        columns, rest = rows[..., :size], rows[..., size:]
        products = columns.swapaxes(-1, -2) @ rows
        spread = evidence.inverse(products[..., :size])
        follow = -spread @ products[..., size:]
        spread = spread.diagonal(axis1=-2, axis2=-1)
        state = state._replace(rows=rest + columns @ follow, follow=follow[..., :-1], spread=spread)
        marginal, slopes = self.marginal(state), state.rows[..., :-1]
        leverage = (slopes @ marginal.covariance[:, None] * slopes).sum(axis=(2, 3))
        score, promise = state.score + marginal.nats, marginal.promise
        if self.independent < self.observations.size:
            marginal = self.marginal(state, self.shares(state))
        step, _, covariance, *_ = marginal
        return state._replace(
            leverage=leverage, score=score, step=step, covariance=covariance, promise=promise
        )

    def _pressed(self, at: np.ndarray, z: np.ndarray, step: np.ndarray) -> np.ndarray:
        """A precision that holds each parameter that would step out of its bounds."""
        low, high = self.response.low[at], self.response.high[at]
        return np.asarray(1e14 * ((z <= low) & (step < 0) | (z >= high) & (step > 0)))

    def _stepped(self, state: State, reach: np.ndarray) -> State:
        """Up to ``reach`` of the way, and no farther than the response is about linear."""
        response, own, shared = self.response, self.own, self.shared
        step = state.step
        if (pressed := self._pressed(shared, state.parameters[:, 0, shared], step)).any():
            precision = evidence.inverse(state.covariance)
            step = times(evidence.inverse(precision + _diagonal(pressed)) @ precision, step)
        steps = np.zeros(state.parameters.shape)
        steps[..., shared], steps[..., own] = step[:, None], times(state.follow, step[:, None])
        lengths = np.sort(np.abs(steps), axis=1)[:, steps.shape[1] // 2] / response.step
        steps *= (reach / np.maximum(lengths.max(axis=1), 1))[:, None, None]
        parameters = np.clip(state.parameters + steps, response.low, response.high)
        state = state._replace(parameters=parameters)
        return state._replace(std=self._learnt(state))

    def _learnt(self, state: State) -> np.ndarray:
        """MacKay's update of a deviation: the sum of squares, over how many the data have set."""
        response, std = self.response, state.std.copy()
        for name, at in response.at.items():
            if not (parameter := response.parameters[name]).learnt:
                continue
            values, variances, among = state.parameters[..., at], state.spread, self.own
            if parameter.shared:
                values, among = values[:, :1], self.shared
                variances = state.covariance.diagonal(axis1=1, axis2=2)[:, None]
            variances = variances[..., slice(*among.searchsorted([at.start, at.stop]))]
            count = (1 - variances / std[:, None, at] ** 2).sum(axis=(1, 2))
            total = ((values - response.mean[at]) ** 2).sum(axis=(1, 2))
            total += constants.PRIOR_COUNT * response.std[at.start] ** 2
            std[:, at] = np.sqrt(total / (count + constants.PRIOR_COUNT))[:, None]
        return std


class Solution:
    """One trial of a problem. Its ``state`` has no axis H."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.state, self.score = problem, state, float(state.score)
        self.response, self.observations = problem.response, problem.observations
        #: (K, D), and (K, P).
        self.parameters = state.parameters
        self.places = self.parameters[:, self.response.place]

    @cached_property
    def level(self) -> misfit.SiteLevel:
        return self.problem.level(self.state.nats)

    @cached_property
    def misfit(self) -> float:
        """The usual one, beyond the noise."""
        return misfit.size_of(self.level.usual[-1])

    def __getitem__(self, name: str) -> np.ndarray:
        """These parameters, in the mean over the frames."""
        values = self.parameters[:, self.response.at[name]].mean(axis=0)
        return np.asarray(
            values.view(complex) if self.response.parameters[name].is_complex else values
        )

    def marginal(self, counted: Any = True) -> Marginal:
        """From the frames that are ``counted``, a mask (..., K)."""
        return self.problem.marginal(self.state, self.problem.shares(self.state) * counted)

    def prior_for(self, row: int) -> tuple[Prior, float]:
        """The prior that the other frames give this one, or for -1 that all give a new one.

        Also the negative log evidence of those frames.
        """
        problem, state, response = self.problem, self.state, self.response
        others, at = np.arange(self.observations.size) != row, problem.shared
        mean, precision = response.mean.copy(), np.diag(~response.flat / state.std**2)
        score = self.score + self.level.scores[row] - self.level.scores[-1]
        if at.size:
            marginal = self.marginal(others)
            mean[at] = self.parameters[0, at] + marginal.step
            precision[at[:, None], at] = marginal.precision
            both = problem.marginal(state, np.array([others, np.ones(others.size)]))
            score += np.subtract(*(both.nats - both.promise))
        free = np.arange(response.size)
        return Prior(free, mean[None], precision[None], state.variance[[row]]), float(score)

    def residuals(self, steps: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """(K,) each: the residual's variance in a channel, and the complex numbers behind it.

        For each frame, the shared parameters may first take its row of (K, S) ``steps``.
        """
        state, own, channels = self.state, self.problem.own, self.response.array.elements
        prior = state.std[own] ** -2.0 + self.problem.taped[:, own]
        spare = np.maximum(channels - 1 - np.sum(1 - state.spread * prior, axis=-1) / 2, 0.5)
        outside = power(state.responses[:, 1])
        if steps is not None:
            before = state.rows[..., -1]
            rise = power(before + times(state.rows[..., :-1], steps)) - power(before)
            outside = np.maximum(outside + rise / 2 * state.variance / self.observations.weight, 0)
        return outside * channels / spare, spare

    def repeats(self, other: Solution) -> bool:
        """Whether the two are one minimum, in that they put the frames in the same places."""
        if self.response.structure != other.response.structure:
            return False
        gaps = self.response.array.coordinates.difference(self.places, other.places)
        if not (variances := self.state.place_variances).size:
            return True
        return bool((np.mean(gaps**2 < variances, axis=0) > 0.5).all())


def _diagonal(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[..., None] * evidence.identity(values.shape[-1]))
