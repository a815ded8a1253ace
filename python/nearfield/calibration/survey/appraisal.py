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

from ...solve import tuning as solver_tuning
from . import tuning
from .search import Fit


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
        """(K, 2): each view's (u, v)."""
        return np.asarray(self.fit.trial.parameters[0, :, -2:])

    @property
    def outliers(self) -> np.ndarray:
        """(K,): which views stand out from the rest."""
        bundle = self.fit.bundle
        usual = np.hypot(np.median(self.misfits), bundle.views.noise)
        odd = self.misfits > np.maximum(tuning.OUTLIER * usual, solver_tuning.CLEAR_MISFIT)
        return np.asarray(odd | (bundle.strains(self.places) > tuning.STRAIN))

    @property
    def doubt(self) -> np.ndarray:
        """Deviations: of θ in degrees, and of the range as a share, amid the Fresnel region."""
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
    modes, phases = _modes(fit), slice(bundle.channels, 2 * bundle.channels)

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

    covariance = modes @ system.solved(system.shares)[1][0, phases, phases] @ modes.T
    jackknife = np.cov(modes @ steps[:, phases].T) * (count - 1) ** 2 / count
    scale = np.sqrt(np.maximum(jackknife.diagonal() / covariance.diagonal(), 1))
    covariance = covariance * np.outer(scale, scale)

    gaps = np.array([_gap(rival, fit) for rival in fits])
    odds = np.exp([(fit.score - rival.score) * system.shares.mean() for rival in fits])
    covariance += (gaps.T * odds) @ gaps / odds.sum()
    return Appraisal(fit, np.sqrt(np.maximum(squares - views.noise**2, 0)), misfit, covariance)


def _modes(fit: Fit) -> np.ndarray:
    """(2, M): from the channels' phases to δ and κ."""
    array = fit.bundle.layout.model.array
    x = array.positions_m / array.wavelength_m
    return np.linalg.pinv(np.c_[np.ones(x.size), 2 * np.pi * x, -np.pi * x * x])[1:]


def _gap(fit: Fit, other: Fit) -> np.ndarray:
    """The δ and κ between two."""
    order = np.argsort(fit.bundle.layout.model.array.positions_m)
    return np.asarray(_modes(fit)[:, order] @ np.unwrap(np.angle(fit.gains / other.gains)[order]))
