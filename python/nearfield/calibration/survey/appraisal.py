"""How well the best fit predicts places that took no part in it, and how sure it is.

The views are held out a sector at a time, so that none is vouched for by its neighbours. Each
such fit is one Gauss-Newton step from the whole one. Their scatter gives a jackknife's covariance
of the turn and the shift (solve/surveyed.py), which counts where it exceeds the likelihood's.
Rival fits add to it, by as much as they are likely and far.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.coordinates import Dome
from ...model.response import Response, by_real_parts
from ...solve import tuning as solver_tuning
from . import tuning
from .search import Fit

#: Off a line, the turn and the shift are the RMS over this many of the views.
_SAMPLED = 12


class Appraisal(NamedTuple):
    fit: Fit
    #: (K,): each view's misfit beyond the noise, when it is held out.
    misfits: np.ndarray
    #: The RMS misfit, without those that stand out.
    misfit: float
    #: (2, 2): of δ and κ.
    covariance: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """(K, P): each view's."""
        return np.asarray(self.fit.trial.parameters[0, :, self.fit.bundle.layout.place])

    @property
    def outliers(self) -> np.ndarray:
        """(K,): which views stand out from the rest."""
        bundle = self.fit.bundle
        usual = np.hypot(np.median(self.misfits), bundle.views.noise)
        odd = self.misfits > np.maximum(tuning.OUTLIER * usual, solver_tuning.CLEAR_MISFIT)
        return np.asarray(odd | (bundle.strains(self.places) > tuning.STRAIN))

    @property
    def doubt(self) -> np.ndarray:
        """Deviations: of θ in degrees, and of the range as a share, amid the search region."""
        region, (turn, shift) = self.fit.bundle.space.region, np.sqrt(self.covariance.diagonal())
        return np.array([math.degrees(turn), shift / math.sqrt(region.near * region.far)])

    def agrees(self, other: Appraisal) -> bool:
        """Whether the two differ by no more than they are unsure."""
        gap = _gap(self.fit, other.fit)
        return bool((gap**2 < 9 * (self.covariance + other.covariance).diagonal()).all())

    @property
    def height_m(self) -> float | None:
        layout = self.fit.bundle.layout
        logs = layout.values(self.fit.trial.parameters[0, 0], "height")
        return math.exp(logs[0]) * layout.model.array.wavelength_m if logs else None


def appraised(fits: Sequence[Fit]) -> Appraisal:
    """Of the first, which is the best."""
    fit = fits[0]
    bundle, views = fit.bundle, fit.bundle.views
    trial, system = bundle.fitted(fit.trial)
    modes = _modes(fit, system.prior_precision.shape[-1])

    count = min(int(tuning.FOLDS), views.size)
    folds = np.argsort(np.argsort(trial.parameters[0, :, -2])) * count // views.size
    steps = np.concatenate([system.solved(system.shares * (folds != k))[0] for k in range(count)])
    own = steps[folds]
    rises = np.einsum("ki,kij,kj->k", own, system.precisions[0], own) / 2
    rises += np.sum(own * system.slopes[0], axis=1)
    squares = system.residuals[0] + rises * trial.variance[0] * views.noise**2 / system.spare[0]
    squares = np.maximum(squares, 0)
    scale = views.noise**2 + np.median(squares)
    weights = (squares < tuning.OUTLIER**2 * scale) / scale
    misfit = math.sqrt(max(np.average(squares - views.noise**2, weights=weights), 0))

    covariance = np.mean(modes @ system.solved(system.shares)[1][0] @ modes.swapaxes(1, 2), axis=0)
    jackknife = (
        np.mean([np.cov(each @ steps.T) for each in modes], axis=0) * (count - 1) ** 2 / count
    )
    scale = np.sqrt(np.maximum(jackknife.diagonal() / covariance.diagonal(), 1))
    covariance = covariance * np.outer(scale, scale)

    gaps = np.array([_gap(rival, fit) for rival in fits])
    odds = np.exp([(fit.score - rival.score) * system.shares.mean() for rival in fits])
    covariance += (gaps.T * odds) @ gaps / odds.sum()
    return Appraisal(fit, np.sqrt(np.maximum(squares - views.noise**2, 0)), misfit, covariance)


def _modes(fit: Fit, size: int) -> np.ndarray:
    """(n, 2, size): from the first so many shared unknowns to δ and κ.

    A line has one such pair. Any other array has one for each angle at each of some views: how
    far a fit there would move.
    """
    bundle = fit.bundle
    model, channels, coordinates = bundle.layout.model, bundle.channels, bundle.space.coordinates
    if coordinates.size == 2:
        x = model.array.plan_m.real / model.array.wavelength_m
        modes = np.linalg.pinv(np.c_[np.ones(x.size), 2 * np.pi * x, -np.pi * x * x])[1:]
        return np.pad(modes, ((0, 0), (channels, size - 2 * channels)))[None]
    places = fit.trial.parameters[0, :: 1 + bundle.views.size // _SAMPLED, bundle.layout.place]
    b, by_coupling, by_place = Response(model, lifted=False).at(places, fit.coefficients)
    # A level array's sources are mostly held level.
    by_place = by_place[:, isinstance(coordinates, Dome) :, 0]
    own = np.concatenate([by_place, b, 1j * b], axis=1)
    by_gain = b * np.eye(channels)
    shared = np.concatenate(
        [by_gain, 1j * by_gain, by_real_parts(by_coupling)[:, :, 0] * bundle.steady], axis=1
    )
    own, shared = (np.concatenate([x.real, x.imag], axis=-1).swapaxes(1, 2) for x in (own, shared))
    moves = np.pad(np.linalg.pinv(own) @ shared, ((0, 0), (0, 0), (0, size)))[..., :size]
    v = by_place.shape[1] - 1
    return np.concatenate([moves[:, [angle, v]] for angle in range(v)])


def _gap(fit: Fit, other: Fit) -> np.ndarray:
    """The δ and κ between two."""
    ratios, array = fit.gains / other.gains, fit.bundle.layout.model.array
    modes = _modes(fit, 2 * len(ratios))
    if array.is_line:
        order = np.argsort(array.plan_m.real)
        return np.asarray(modes[0, :, len(ratios) :][:, order] @ np.unwrap(np.angle(ratios[order])))
    logs = np.log(ratios / ratios.mean())
    return np.asarray(np.sqrt(np.mean((modes @ np.r_[logs.real, logs.imag]) ** 2, axis=0)))
