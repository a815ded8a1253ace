"""From observations behind receivers of any phases to the few fits that explain them best.

A guess of one observation's place gives the gains, and those give the other places. A wrong guess
is nearly a turn of the whole walk, or a shift in 1/r, so a coarse grid of guesses will do. Each
coupling model is followed from there in free space, and if that leaves a misfit, above a floor, and
with its antennas as they were built (antenna_fit.py).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..fit import constants as fitting
from ..fit import search
from ..fit.observations import Observations
from ..fit.problem import Problem, Solution
from ..localize.grids import MOST_TRIED, Space
from ..model.coupling import CouplingModel
from ..model.effects.coupling import Coupling
from ..model.effects.echoes import Echoes
from ..model.effects.floor import FresnelFloor, LooseFloor
from ..model.effects.receivers import Gains, Phases
from ..model.response import Response
from . import antenna_fit, constants
from .source_response import spread


class JointFit:
    """``cables`` are gains that are known but for the antennas' cables.

    Those, or else the channels' mean levels, come out first, which evens out their noise. If it
    is ``choosing`` the coupling, that may also be a free matrix.
    """

    def __init__(
        self,
        space: Space,
        observations: Observations,
        cables: np.ndarray | None,
        choosing: bool = False,
    ) -> None:
        self.space, self.choosing, channels = space, choosing, space.array.elements
        self._scale = observations.levels if cables is None else cables
        self.observations = observations.divided(self._scale)
        stds = (constants.LEVEL_STD, math.inf) if cables is None else [constants.CABLE_STD] * 2
        self._receivers = Gains(channels, stds[0]), Phases(channels, stds[1])
        self._wavefronts = functools.cache(lambda model: model.at(self._grid))

    def gains(self, solution: Solution) -> np.ndarray:
        """Over the first channel's."""
        gains = self._scale * np.exp(solution["gains"] + 1j * solution["phases"])
        return np.asarray(gains / gains[0])

    def response(self, model: CouplingModel) -> Response:
        return Response(*self._receivers, Coupling(model), self.space.place)

    def start(self, response: Response, gains: np.ndarray) -> np.ndarray:
        """(H, K, D) parameters at the prior's mean, but for (H, M) ``gains``."""
        logs = np.log(gains / self._scale + 0j)[:, None]
        start = np.tile(response.mean, (len(gains), self.observations.size, 1))
        start[..., response.at["gains"]] = logs.real - logs.real.mean(axis=-1, keepdims=True)
        start[..., response.at["phases"]] = np.angle(np.exp(1j * (logs.imag - logs.imag[..., :1])))
        return start

    def bare(self, guesses: Sequence[np.ndarray] = ()) -> list[Solution]:
        """Of a few observations, in free space and with the antennas as they were designed."""
        every = self.observations
        groups = map(np.flatnonzero, (every.is_reference, ~every.is_reference))
        some = [rows[spread(every.take(rows), constants.SEARCHED)] for rows in groups if rows.size]
        few = every.take(np.concatenate(some))
        return search.leading(
            fit for response in self._responses() for fit in self._blind(response, few, guesses)
        )

    def best(self, guesses: Sequence[np.ndarray] = ()) -> list[Solution]:
        """Of all the observations, the best first. ``guesses`` are further gains to start from."""
        every, kept = self.observations, int(fitting.KEPT)
        fits = bare = self.bare(guesses)
        if self._leaves_misfit(bare):
            fits = search.leading([*bare, *self._each_model(bare, self._above_floors)])
        designed = [fit for fit in fits if fit.response.model.shared]
        if self._leaves_misfit(fits) and self.space.array.antennas <= constants.MOST_BUILT:
            fits = search.leading([*fits, *self._as_built(bare)])
        margin = fitting.DROPPED * bare[0].observations.size / fitting.INDEPENDENT_PLACES
        fits = search.leading(fits, margin, 2 * kept)
        if every.is_reference.all():
            # Held-out references will choose, so the plain models stay in.
            fits = search.leading([*fits, *bare[:kept]])
        fits = search.leading(self.transferred(fit, every) for fit in fits)
        told = every.is_reference.sum() >= self.space.array.antennas + 2
        if self.choosing and told and self._leaves_misfit(fits):
            fits = search.leading([*fits, *self._with_scattering(designed)])
        return fits

    def transferred(
        self, fit: Solution, observations: Observations, rounds: int = constants.ROUNDS
    ) -> Solution:
        """The same response for other observations."""
        places = self._located(fit.response, observations, fit.parameters.mean(axis=0))
        places = np.where(observations.is_reference[:, None], observations.measured, places)
        return search.transferred(fit, observations._replace(guesses=places[:, None]), rounds)

    def with_echoes(self, fit: Solution) -> Solution:
        """With echoes in every observation, for as long as the evidence grows."""
        for count in range(1, fitting.MOST_ECHOES + 1):
            echoes = Echoes(self.space.place, count)
            if fit.response.plus(echoes).degrees() <= 0:
                break
            richer = search.extended([fit], echoes, constants.ROUNDS // 2)[0]
            if richer.score >= fit.score:
                break
            fit = richer
        return fit

    def _leaves_misfit(self, fits: Sequence[Solution]) -> bool:
        return fits[0].misfit > fitting.NEGLIGIBLE_MISFIT

    def _each_model(
        self, fits: Sequence[Solution], extend: Callable[[list[Solution]], list[Solution]]
    ) -> list[Solution]:
        """What becomes of the best two fits of each model that is the same from all sides."""
        groups = ([fit for fit in fits if fit.response.model is each] for each in self.space.models)
        shared = (own[:2] for own in groups if own and own[0].response.model.shared)
        return search.leading(fit for own in shared for fit in extend(own))

    def _as_built(self, bare: list[Solution]) -> list[Solution]:
        """A floor is sought last, since the antennas' errors would hide its height."""
        fits = self._each_model(bare, antenna_fit.loosened)
        if fits and self._leaves_misfit(fits):
            alike = [fit for fit in fits if fit.response.model is fits[0].response.model]
            fits = search.leading([*fits, *self._above_floors(alike)])
        return fits and fits + antenna_fit.simplified(fits[0])

    def _with_scattering(self, designed: list[Solution]) -> list[Solution]:
        """From the best of these fits in free space, and from the best above a level floor."""
        every, antennas = self.observations, self.space.array.antennas
        if antennas > constants.MOST_BUILT:
            return []
        own = [fit for fit in designed if fit.response.model in self.space.models]
        free = [fit for fit in own if not fit.response.paths][:1]
        floored = [fit for fit in own if "impedance" in fit.response.at][:1]
        rings = antennas <= constants.MOST_PATTERNS
        starts = [(fit, False) for fit in free * rings] + [(fit, rings) for fit in free + floored]
        return [
            found
            for fit, rings in starts
            for found in antenna_fit.with_scattering(self.transferred(fit, every), rings)
        ]

    def _responses(self) -> Iterator[Response]:
        """A banded coupling may be the same from all sides, or each place's own."""
        for model in self.space.models:
            if (response := self.response(model)).degrees() >= 2 or model.shared:
                yield response
            if not model.shared:
                yield self.response(model.steady())

    def _blind(
        self, response: Response, few: Observations, guesses: Sequence[np.ndarray]
    ) -> list[Solution]:
        gains, model = np.reshape(guesses, (-1, self._scale.size)), response.model
        if (walked := few.response[~few.is_reference]).size:
            middle = walked[np.sum(np.abs(walked @ walked.conj().T) ** 2, axis=1).argmax()]
            waves = model.response_at(self._guessed())
            gains = np.r_[gains, self._scale * np.exp(1j * np.angle(middle * waves.conj()))]
        start = self.start(response, gains)[:, : few.size]
        for trial in start:
            trial[:, response.place] = self._located(response, few, trial[0])
        problem = Problem(response, few, independent=fitting.INDEPENDENT_PLACES)
        state = problem.solved(problem.started(start, constants.USELESS), constants.ROUNDS // 4)
        better = np.argsort(state.score)[: 3 * int(fitting.KEPT)]
        return search.followed(problem, state.take(better), constants.ROUNDS, fitting.KEPT)

    def _above_floors(self, bare: list[Solution]) -> list[Solution]:
        """A floor's unknowns take up part of the misfit, so no place counts as independent."""
        floor = LooseFloor(self.space.array, self.space.far, None)
        if bare[0].response.plus(floor).degrees() <= 0:
            return []
        loose = search.extended(bare, floor, constants.ROUNDS, independent=1)
        if loose[0].misfit > fitting.POOR_MISFIT:
            return loose
        level = FresnelFloor(self.space.array, self.space.far, None)
        return loose + search.extended([loose[0], bare[0]], level, constants.ROUNDS, independent=1)

    @functools.cached_property
    def _grid(self) -> np.ndarray:
        return self.space.places(MOST_TRIED // self._scale.size)

    def _located(
        self, response: Response, observations: Observations, parameters: np.ndarray
    ) -> np.ndarray:
        """Each observation's best place on the coarse grid, given these gains and this coupling."""
        point, wavefronts = response.point(parameters), self._wavefronts(response.model)
        waves = wavefronts @ response.coupling.matrix(point)[response.array.channels].T
        vectors = observations.divided(np.exp(point["gains"] + 1j * point["phases"])).response
        matches = np.abs(vectors.conj() @ waves.T) / np.linalg.norm(waves, axis=1)
        return np.asarray(self._grid[matches.argmax(axis=1)])

    def _guessed(self) -> np.ndarray:
        """(H, P). Round an array, a wrong guess is no mere turn, so those are closer together."""
        coordinates, u = self.space.coordinates, np.linspace(-0.9, 0.9, 13)
        axes = [u, v := np.array([0.15, 0.45, 0.8]) * self.space.region.near]
        if coordinates.periodic:
            count = min(max(round(16 * self.space.aperture), 24), 64)
            axes = [np.array([coordinates.level]), np.arange(count) * 2 * np.pi / count, v[:2]]
        elif coordinates.size > 2:
            axes = [np.array([-0.3, 0, 0.3]), u[1::2], v[:2]]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, coordinates.size)
