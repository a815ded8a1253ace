"""The joint fit of what all views share, and of each view's own unknowns: a bundle adjustment.

The response is that of solve/site/structure.py, with gains of any size and phase. Shared are the
gains, the coupling and the floor. A view's own are its place, which a reference's tape measure
holds, and how its reflection strays from the floor's.

In each round, every view is fitted with the shared unknowns held. Its own unknowns are then
eliminated from its Gauss-Newton system by the Schur complement, and the sum of what is left gives
the shared ones a step (B. Triggs et al., Bundle Adjustment: A Modern Synthesis, 2000). A view's
weight follows its misfit as in solve/site/levels.py, with heavy tails, so an odd one has no say.

Shapes: H trials, K views, M channels, D parameters of a view, S shared ones. Those are the log
amplitudes, the phases, and then the layout's.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ... import kernels
from ...solve.grids import Space
from ...solve.site import levels
from ...solve.site import tuning as site_tuning
from ...solve.site.structure import LEVEL, Layout, Structure
from . import tuning
from .views import Views

_HELD = 1e14
#: Factors on 1/r, for the starts of a place. An image gives a minimum at each turn of its phase.
_RANGES = np.array([1, 0.9, 1.1, 0.8, 1.25, 0.65, 1.5, 0.45])
#: Of the log amplitudes about those of the mean view, and of the phases about where they are.
_AMPLITUDE_STD, _PHASE_STD = 0.5, 3.0


class Trials(NamedTuple):
    """Each field begins with the axis H."""

    #: (M,) complex: the logarithms of the gains.
    gains: np.ndarray
    #: (K, D): each view's parameters, the shared among them.
    parameters: np.ndarray
    #: (D,): the deviations of their priors, of which the reflections' are learnt.
    std: np.ndarray
    #: (K,): the variance of each view's residual, over the noise's.
    variance: np.ndarray
    #: The negative log evidence.
    score: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Trials:
        return Trials(*(field[rows] for field in self))


class System(NamedTuple):
    """What the views say of a step z of the shared unknowns: each costs ½ zᵀ A z + bᵀ z nats."""

    #: A (H, K, S, S) and b (H, K, S), with the ``shares`` (H, K) in which they count.
    precisions: np.ndarray
    slopes: np.ndarray
    shares: np.ndarray
    #: The same of the prior, (H, S) each.
    prior_precision: np.ndarray
    prior_slope: np.ndarray
    #: (H, K, own, S + 1): how a view's own unknowns follow z, and last 1.
    follow: np.ndarray
    #: (H, K, own): their variances.
    spread: np.ndarray
    #: (H, K): the variance σ² of each view's residual in a channel, noise included.
    residuals: np.ndarray
    #: (H, K): the complex numbers that it rests on.
    spare: np.ndarray

    def solved(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step (H, S) and its covariance."""
        precision = np.einsum("hk,hkij->hij", shares, self.precisions)
        covariance = _inverse(precision + _diagonal(self.prior_precision))
        slope = np.einsum("hk,hki->hi", shares, self.slopes) + self.prior_slope
        return -np.einsum("hij,hj->hi", covariance, slope), covariance


_Batch = TypeVar("_Batch", Trials, System)


class Bundle:
    """One structure for some views. With ``steady``, a banded coupling is the same from all sides.

    ``cables`` are gains that are known but for the antennas' cables.
    """

    def __init__(
        self,
        space: Space,
        structure: Structure,
        views: Views,
        steady: bool = True,
        cables: np.ndarray | None = None,
    ) -> None:
        self.space, self.structure, self.views = space, structure, views
        self.steady, self.cables = steady, cables
        self.layout = layout = Layout(structure, space, None)
        self._whole = whole = Layout(structure._replace(gains=True, phases=True), space, None)
        self.site = np.arange(0 if steady else layout.site.start, layout.site.stop)
        self.own = np.setdiff1d(np.arange(layout.size), self.site)
        # Where the shared unknowns and then the own ones stand, once the gains are among them.
        gains = whole.at["gains"] + whole.at["phases"]
        self._others = np.setdiff1d(np.arange(whole.size), gains)
        self._order = np.concatenate([gains, self._others[self.site], self._others[self.own]])
        self.channels = channels = views.responses.shape[1]
        self._weights = channels / views.noise**2
        self._variances = levels.variances(self._weights, channels)
        self._amplitudes = np.log(np.mean(np.abs(views.responses) ** 2, axis=0)) / 2
        self._mean = np.tile(layout.mean, (views.size, 1))
        self._mean[:, layout.place] = np.nan_to_num(views.places)
        self._taped = np.zeros((views.size, layout.size))
        self._taped[:, layout.place] = views.measured[:, None] / _tape(space, views.places) ** 2

    def but(self, *, views: Views | None = None, **changes: Any) -> Bundle:
        """With other views, or these changes to its structure."""
        structure = self.structure._replace(**changes)
        return Bundle(self.space, structure, views or self.views, self.steady, self.cables)

    def strains(self, places: np.ndarray) -> np.ndarray:
        """By how many deviations (K, P) ``places`` are off those that were measured."""
        at = self.layout.place
        gaps = self.space.coordinates.difference(places, self._mean[:, at])
        return np.sqrt(np.sum(gaps**2 * self._taped[:, at], axis=-1))

    def started(self, gains: np.ndarray, parameters: np.ndarray, misfit: float) -> Trials:
        """From log ``gains`` (H, M) and (H, K, D) ``parameters``, which leave about this misfit."""
        count, measured = len(gains), self.views.measured
        parameters = parameters.copy()
        parameters[:, measured, self.layout.place] = self.views.places[measured]
        variance = np.tile(1 + (misfit / self.views.noise) ** 2, (count, 1))
        std = np.tile(self.layout.std, (count, 1))
        return Trials(gains, parameters, std, variance, np.full(count, np.inf))

    def settled(self, trials: Trials, rounds: int, *, searching: bool = False) -> Trials:
        """The best that each has reached, the best first.

        ``searching`` looks for each place afresh, in the first round and again half way.
        """
        best, reach = None, np.ones(len(trials.score))
        if self.structure.floor == LEVEL and len(reach) == 1:
            self.layout = self.layout.above(trials.parameters[0, 0])
        for turn in range(rounds):
            fitted, system = self.fitted(trials, searching and turn in (0, rounds // 2))
            if best is None:
                best, known, gained = fitted, system, np.ones(len(reach))
            else:
                gained = best.score - fitted.score
                # The weights change too, so a slight rise is no overshoot.
                better = gained > -0.5
                best, known = _chosen(better, fitted, best), _chosen(better, system, known)
                reach = np.where(better, np.minimum(2 * reach, 1), reach / 4)
            if np.abs(gained).max() < 0.02 and not (searching and turn < rounds // 2):
                break
            trials = self._stepped(best, known, reach)
        assert best is not None
        return best.take(np.argsort(best.score))

    def fitted(self, trials: Trials, searching: bool = False) -> tuple[Trials, System]:
        """With each view's own unknowns at their best."""
        layout, (count, size) = self.layout, trials.variance.shape
        vectors = self.views.responses * np.exp(-trials.gains[:, None])
        vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
        mean, precision = (
            np.tile(self._mean, (count, 1, 1)),
            self._taped + trials.std[:, None] ** -2,
        )
        mean[..., self.site], precision[..., self.site] = trials.parameters[..., self.site], _HELD
        starts = self._starts(trials.parameters) if searching else trials.parameters[:, :, None]
        found = self._kernel(layout, vectors, trials.variance, mean, precision, starts, 12)
        nats = found[-1][..., 0]
        scores, sites = levels.by_others(nats.min(axis=2), 0 * levels.RUNGS)
        expected = levels.expected(sites[:, :-1])
        chosen = levels.summed(nats, expected[:, :, None])[0].argmin(axis=-1)
        parameters, nats = (x[(*np.ogrid[:count, :size], chosen)] for x in (found[0], nats))
        variance = 1 / np.sum(levels.summed(nats, expected)[1] / self._variances, axis=-1)
        trials = trials._replace(parameters=parameters, variance=variance)
        system = self._system(trials, vectors, mean, precision)
        narrowing = -np.linalg.slogdet(system.solved(np.ones_like(variance))[1])[1]
        narrowing -= np.log(system.prior_precision).sum(axis=-1)
        prior_cost = np.sum(system.prior_slope**2 / system.prior_precision, axis=-1)
        penalty = layout.model.penalty + self.structure.penalty
        return trials._replace(score=scores[:, -1] + (narrowing + prior_cost) / 2 + penalty), system

    def _starts(self, parameters: np.ndarray) -> np.ndarray:
        """(H, K, starts, D): at other ranges, or with the last echo from each direction."""
        if not self.structure.echoes:
            starts = parameters[:, :, None].repeat(_RANGES.size, axis=2)
            starts[..., -1] *= _RANGES
            return starts
        span = self.space.coordinates.half_spans[-1]
        directions = span * np.linspace(-0.95, 0.95, round(3 * span * self.space.aperture))
        starts = parameters[:, :, None].repeat(directions.size + 1, axis=2)
        starts[..., 1:, self.layout.last_echo] = np.c_[
            np.zeros((directions.size, 2)), directions, 0.5 + 0 * directions
        ]
        return starts

    def _kernel(
        self,
        layout: Layout,
        vectors: np.ndarray,
        variance: np.ndarray,
        mean: np.ndarray,
        precision: np.ndarray,
        starts: np.ndarray,
        steps: int,
    ) -> list[np.ndarray]:
        """The fields of site.fitting.Fits, with the axes (H, K, starts). No steps, no ladder."""
        shape, rungs = variance.shape, slice(None if steps else 0)
        results = kernels.fit_paths(
            layout.native,
            *layout.structure[1:4],
            self.layout.images,
            layout.limits,
            levels.MISFITS[rungs],
            layout.charges[rungs],
            vectors.reshape(-1, 1, self.channels),
            np.tile(self._weights, shape[0]),
            variance.ravel(),
            mean.reshape(-1, layout.size),
            _diagonal(precision.reshape(-1, layout.size)),
            starts.reshape(-1, *starts.shape[2:]),
            steps,
        )
        return [each.reshape(*shape, *each.shape[1:]) for each in results]

    def _system(
        self, trials: Trials, vectors: np.ndarray, mean: np.ndarray, precision: np.ndarray
    ) -> System:
        layout, own, site, order = self.layout, self.own, self.site, self._order
        at = np.zeros((*trials.variance.shape, self._whole.size))
        at[..., self._others] = trials.parameters
        _, gradient, information, responses, _ = (
            each[:, :, 0]
            for each in self._kernel(
                self._whole, vectors, trials.variance, at, 1 + 0 * at, at[:, :, None], 0
            )
        )
        n, values = order.size - own.size, trials.parameters[..., own]
        gradient = gradient[..., order] / trials.variance[..., None]
        information = information[..., order[:, None], order] / trials.variance[..., None, None]
        gradient[..., n:] += precision[..., own] * (values - mean[..., own])
        held = precision[..., own] + layout.limits[3, own]
        held[_pressed(values, gradient[..., n:], layout.limits[1:3, own])] = _HELD
        spread = _inverse(information[..., n:, n:] + _diagonal(held))
        cross = np.concatenate([information[..., n:, :n], gradient[..., n:, None]], axis=-1)
        follow = -spread @ cross
        through = cross[..., :n].swapaxes(-1, -2) @ follow
        variances = spread.diagonal(axis1=-2, axis2=-1)
        used = own.size - np.sum(variances * held, axis=-1)
        outside = np.sum(np.abs(responses[..., 1, :]) ** 2, axis=-1)
        spare = np.maximum(self.channels - 1 - used / 2, 0.5)

        # Noise averages out over all the views of a walk, and a misfit only over a few.
        walked = ~self.views.measured
        few = tuning.INDEPENDENT_ABOVE_FLOOR if self.structure.floor else tuning.INDEPENDENT
        repeats = np.where(walked, max(walked.sum() / few, 1), 1)
        shares = trials.variance / (1 + (trials.variance - 1) * repeats)

        aim = self._amplitudes + 1j * trials.gains.imag
        std = np.repeat([_AMPLITUDE_STD, _PHASE_STD], self.channels)
        if self.cables is not None:
            aim, std = np.log(self.cables), np.full(std.size, tuning.CABLE_STD)
        ratio = np.exp(trials.gains - aim)
        off = np.log(ratio / ratio.mean(axis=-1, keepdims=True))
        off = np.c_[off.real, off.imag, trials.parameters[:, 0, site] - layout.mean[site]]
        prior = np.tile(np.r_[std, layout.std[site]] ** -2.0, (len(off), 1))
        return System(
            information[..., :n, :n] + through[..., :n],
            gradient[..., :n] + through[..., n],
            shares,
            prior,
            prior * off,
            follow,
            variances,
            outside * self.channels / spare,
            spare,
        )

    def _stepped(self, trials: Trials, system: System, reach: np.ndarray) -> Trials:
        """Up to ``reach`` of the way, and no farther than the response is about linear."""
        layout, own, site, n = self.layout, self.own, self.site, 2 * self.channels
        step = system.solved(system.shares)[0]
        pressed = _pressed(trials.parameters[:, 0, site], -step[:, n:], layout.limits[1:3, site])
        if pressed.any():
            held = system.prior_precision + _HELD * np.pad(pressed, ((0, 0), (n, 0)))
            step = system._replace(prior_precision=held).solved(system.shares)[0]
        moves = np.einsum("hkij,hj->hki", system.follow[..., :-1], step)
        longest = (
            *[tuning.STEP_U] * (self.space.coordinates.size - 1),
            tuning.STEP_V * self.space.region.near,
        )
        lengths = np.c_[
            np.median(np.abs(moves[..., layout.place]), axis=1) / longest,
            np.abs(step[:, n:]) / layout.limits[0, site],
            np.abs(step[:, : n // 2]) / 0.3,
        ]
        share = reach / np.maximum(lengths.max(axis=1), 1)
        step, parameters = step * share[:, None], trials.parameters.copy()
        parameters[..., site] += step[:, None, n:]
        parameters[..., own] += moves * share[:, None, None]
        # MacKay's update of a size: the sum of squares, over how many of them the data have set.
        std = trials.std.copy()
        for at in filter(None, map(layout.at.get, ("reflection", "slope", "echo"))):
            variances = system.spread[..., np.searchsorted(own, at)]
            count = np.sum(1 - variances / std[:, None, at] ** 2, axis=(1, 2))
            total = np.sum(trials.parameters[..., at] ** 2, axis=(1, 2))
            total += site_tuning.PRIOR_COUNT * (layout.std[at[0]] / 4) ** 2
            std[:, at] = np.sqrt(total / (count + site_tuning.PRIOR_COUNT))[:, None]
        return trials._replace(
            gains=trials.gains + step[:, : n // 2] + 1j * step[:, n // 2 : n],
            parameters=np.clip(parameters, *layout.limits[1:3]),
            std=std,
        )


def _tape(space: Space, places: np.ndarray) -> np.ndarray:
    """The deviations of (K, P) places that were measured. A cosine's shrinks as it nears 1."""
    places, cosines = np.nan_to_num(places, nan=1.0), space.coordinates.cosines
    least = 1e-4 if space.coordinates.size == 2 else 0.1
    sines = np.where(cosines, np.sqrt(np.maximum(1 - places[:, :-1] ** 2, least)), 1)
    return np.c_[math.radians(tuning.TAPE_DEG) * sines, tuning.TAPE_SHARE * places[:, -1]]


def _pressed(values: np.ndarray, slopes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.asarray((values <= bounds[0]) & (slopes > 0) | (values >= bounds[1]) & (slopes < 0))


def _diagonal(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[..., None] * np.eye(values.shape[-1]))


def _inverse(precisions: np.ndarray) -> np.ndarray:
    return np.linalg.inv(precisions * (1 + 1e-11 * np.eye(precisions.shape[-1])))


def _chosen(which: np.ndarray, first: _Batch, second: _Batch) -> _Batch:
    pairs = zip(first, second, strict=True)
    return type(first)(*(np.where(which.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))
