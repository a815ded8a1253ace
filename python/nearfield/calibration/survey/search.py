"""From views behind receivers of any phases to the few fits that explain them best.

A guess of one view's place gives the gains, and those give the other places. A wrong guess is
nearly a turn of the whole walk, or a shift in 1/r, so a coarse grid of guesses will do. Each
coupling model is followed from there in free space, and if that leaves a misfit, above a floor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...solve import tuning as solver_tuning
from ...solve.grids import Space
from ...solve.site import tuning as site_tuning
from ...solve.site.structure import LEVEL, LOOSE, Structure
from . import tuning
from .bundle import Bundle, Trials
from .views import Views

_GUESSED_U = np.linspace(-0.9, 0.9, 13)
#: Over the v of the region's near end.
_GUESSED_V = np.array([0.15, 0.45, 0.8])
#: The misfit that a start is taken to leave.
_ROUGH = 0.1
#: Metal, and concrete below upright antennas; the step of the image's path, and the most steps.
_IMPEDANCES, _PATH_STEP, _MOST_PATHS = (0.02, 0.4), 0.2, 50
#: Fits whose phases agree to this many radians are of one minimum.
_SAME_PHASES = 0.03


class Fit(NamedTuple):
    """A bundle, and one trial of it."""

    bundle: Bundle
    trial: Trials

    @property
    def score(self) -> float:
        return float(self.trial.score[0])

    @property
    def misfit(self) -> float:
        """The usual one, beyond the noise."""
        return math.sqrt(np.median((self.trial.variance - 1) * self.bundle.views.noise**2))

    @property
    def gains(self) -> np.ndarray:
        """Over the first channel's."""
        return np.asarray(np.exp(self.trial.gains[0] - self.trial.gains[0, 0]))

    @property
    def coefficients(self) -> np.ndarray:
        """The coupling's: for one that varies, in the mean."""
        count = 2 * self.bundle.layout.model.unknowns
        return np.asarray(self.trial.parameters[0, :, :count].mean(axis=0).view(complex))


def best_fits(
    space: Space, views: Views, guesses: Sequence[np.ndarray] = (), cables: np.ndarray | None = None
) -> list[Fit]:
    """Of all the views, the best first. ``guesses`` are further gains to start from."""
    few = views.take(_some(views))
    bare = [
        fit
        for bundle in _bundles(space, few, cables)
        for fit in _followed(bundle, _first_trials(bundle, guesses))
    ]
    fits = bare = _leading(bare, math.inf)
    if bare[0].misfit > solver_tuning.NEGLIGIBLE_MISFIT:
        for model, own in enumerate(space.models):
            starts = [fit for fit in bare if fit.bundle.structure.model == model]
            if own.shared and Structure(model, floor=LOOSE).degrees(own, 1) > 0 and starts:
                fits = [*fits, *_above_floors(starts[:2])]
    margin = site_tuning.DROPPED * few.size / tuning.INDEPENDENT
    fits = _leading(fits, margin)[: 2 * tuning.FOLLOWED]
    if views.measured.all():  # Held-out references will choose, so the plain models stay in.
        fits = _leading([*fits, *bare[: tuning.FOLLOWED]], math.inf)
    return _leading([extended(fit, views) for fit in fits], math.inf)


def extended(fit: Fit, views: Views, rounds: int = 16) -> Fit:
    """The same structure for other views, from this fit's shared unknowns."""
    bundle, trial = fit.bundle.but(views=views), fit.trial
    parameters = np.tile(bundle.layout.mean, (1, views.size, 1))
    parameters[..., bundle.site] = trial.parameters[:, :1, bundle.site]
    parameters[..., bundle.layout.place] = _located(bundle, trial.gains, fit.coefficients)
    start = bundle.started(trial.gains, parameters, 2 * fit.misfit)._replace(std=trial.std)
    return Fit(bundle, bundle.settled(start, rounds, searching=True))


def _some(views: Views) -> np.ndarray:
    """Up to SEARCHED of the references, and as many of the walk's."""
    groups = [np.flatnonzero(each) for each in (views.measured, ~views.measured) if each.any()]
    return np.concatenate([rows[views.take(rows).spread(tuning.SEARCHED)] for rows in groups])


def _bundles(space: Space, views: Views, cables: np.ndarray | None) -> Iterator[Bundle]:
    for index, model in enumerate(space.models):
        yield Bundle(space, Structure(index), views, True, cables)
        if not model.shared and Structure(index).degrees(model, 1) >= 2:
            yield Bundle(space, Structure(index), views, False, cables)


def _located(bundle: Bundle, gains: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """For each of H log gains, each view's best place on the coarse grid."""
    model = bundle.layout.model
    grid, wavefronts = bundle.space.wavefronts(bundle.structure.model)
    waves = wavefronts @ model.matrix(coefficients).T
    waves = (waves / np.linalg.norm(waves, axis=1, keepdims=True)).conj().T.astype(np.complex64)
    best = []
    for own in gains:
        vectors = bundle.views.responses * np.exp(-own)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        matches = np.abs(vectors.astype(np.complex64) @ waves)
        best.append(matches.argmax(axis=1))
    return grid[np.array(best)]


def _guessed(space: Space) -> np.ndarray:
    """(H, P). Round an array, a wrong guess is no mere turn, so those are closer together."""
    coordinates, v = space.coordinates, _GUESSED_V * space.region.near
    axes = [_GUESSED_U, v]
    if coordinates.periodic:
        count = min(max(round(16 * space.aperture), 24), 64)
        axes = [np.array([coordinates.level]), np.arange(count) * 2 * np.pi / count, v[:2]]
    elif coordinates.size > 2:
        axes = [np.array([-0.3, 0, 0.3]), _GUESSED_U[1::2], v[:2]]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, coordinates.size)


def _first_trials(bundle: Bundle, guesses: Sequence[np.ndarray]) -> Trials:
    views, model = bundle.views, bundle.layout.model
    gains = np.reshape(guesses, (-1, bundle.channels))
    if not views.measured.all():
        walked = views.responses[~views.measured]
        middle = np.sum(np.abs(walked @ walked.conj().T) ** 2, axis=1).argmax()
        waves = model.at(_guessed(bundle.space)) @ model.matrix().T
        sizes = np.sqrt(np.mean(np.abs(views.responses) ** 2, axis=0))
        gains = np.r_[gains, sizes * np.exp(1j * np.angle(walked[middle] * waves.conj()))]
    gains = np.log(gains.astype(complex))
    places = _located(bundle, gains, model.prior_mean)
    parameters = np.tile(bundle.layout.mean, (*places.shape[:2], 1))
    parameters[..., bundle.layout.place] = places
    return bundle.started(gains, parameters, _ROUGH)


def _followed(bundle: Bundle, trials: Trials) -> list[Fit]:
    """A few rounds for all, more for the better ones, and the best to the end."""
    if len(trials.score) > 3 * tuning.FOLLOWED:
        trials = bundle.settled(trials, 4).take(slice(3 * tuning.FOLLOWED))
    trials = bundle.settled(trials, 8, searching=True)
    fits = [Fit(bundle, trials.take(slice(k, k + 1))) for k in range(len(trials.score))]
    return [extended(fit, bundle.views) for fit in _leading(fits, math.inf)[: tuning.FOLLOWED]]


def _above_floors(bare: list[Fit]) -> list[Fit]:
    """The height has many minima, so it is scanned: loosely, and then by the image's phase."""
    bundle = bare[0].bundle.but(floor=LOOSE)
    low, high = bundle.layout.limits[1:3, bundle.layout.at["height"][0]]
    step = math.log(site_tuning.HEIGHT_STEP)
    loose = _scanned(bundle, bare, ["height"], np.arange(low + step / 2, high, step)[:, None])
    if loose[0].misfit > 2 * solver_tuning.CLEAR_MISFIT:
        return loose
    parameters = loose[0].trial.parameters[0]
    r = 1 / max(np.median(parameters[:, -1]), 1 / bundle.space.far)
    (middle,) = bundle.layout.values(parameters[0], "height")
    own, shortest, longest = np.hypot(r, 2 * np.exp([middle, low, high]))
    paths = np.arange(shortest, longest, _PATH_STEP)
    paths = paths[np.argsort(np.abs(paths - own))[:_MOST_PATHS]]
    values = np.array([(math.log((p * p - r * r) / 4) / 2, z) for p in paths for z in _IMPEDANCES])
    level = bundle.but(floor=LEVEL)
    return loose + _scanned(level, [loose[0], bare[0]], ["height", "impedance"], values)


def _scanned(bundle: Bundle, starts: list[Fit], names: list[str], values: np.ndarray) -> list[Fit]:
    """From each of ``starts``, with each row of ``values`` for these parameters."""
    layout, gains, parameters = bundle.layout, [], []
    for fit in starts:
        own = layout.inherited(fit.bundle.layout, fit.trial.parameters).repeat(len(values), axis=0)
        own[..., [layout.at[name][0] for name in names]] = values[:, None]
        own[..., layout.at["reflection"]] = 0
        gains.append(fit.trial.gains.repeat(len(values), axis=0))
        parameters.append(own)
    misfit = min(fit.misfit for fit in starts)
    trials = bundle.started(np.concatenate(gains), np.concatenate(parameters), misfit)
    return _followed(bundle, trials)


def _leading(fits: Sequence[Fit], margin: float) -> list[Fit]:
    """Those within ``margin`` nats of the best, without repeats."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.score):
        if kept and not fit.score < kept[0].score + margin:
            break
        if not any(_repeats(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _repeats(fit: Fit, other: Fit) -> bool:
    a, b = fit.bundle, other.bundle
    if (a.structure, a.steady) != (b.structure, b.steady):
        return False
    ratio = np.exp(fit.trial.gains - other.trial.gains)
    heights = [np.sum(a.layout.values(x.trial.parameters[0, 0], "height")) for x in (fit, other)]
    alike = abs(heights[0] - heights[1]) < (0.02 if a.structure.floor == LEVEL else 0.2)
    return bool(alike and np.abs(np.angle(ratio / ratio.mean())).max() < _SAME_PHASES)


def with_echoes(fits: Sequence[Fit]) -> Fit:
    """The best of these, each given echoes in every view for as long as the evidence grows."""
    ends = []
    for fit in fits:
        while fit.bundle.structure.echoes < site_tuning.MOST_ECHOES:
            bundle = fit.bundle.but(echoes=fit.bundle.structure.echoes + 1)
            if bundle.structure.degrees(bundle.layout.model, 1) <= 0:
                break
            parameters = bundle.layout.inherited(fit.bundle.layout, fit.trial.parameters)
            start = bundle.started(fit.trial.gains, parameters, fit.misfit / math.sqrt(2))
            if (
                not (richer := Fit(bundle, bundle.settled(start, 8, searching=True))).score
                < fit.score
            ):
                break
            fit = richer
        ends.append(fit)
    return min(ends, key=lambda fit: fit.score)
