"""How well the best fit predicts places that took no part in it, and how sure it is.

The observations are held out a sector at a time, so that none is vouched for by its neighbours.
Each such fit is one Gauss-Newton step from the whole one. Their scatter gives a jackknife's
covariance of the turn and the shift (localize/survey.py), which counts where it exceeds the
likelihood's. Rival fits add to it, by as much as they are likely and far.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..fit import constants as fitting
from ..fit import native
from ..fit.problem import Solution
from ..model.coordinates import Dome
from . import constants
from .joint_fit import JointFit


class Validation:
    """Of the first of ``fits``, which is the best.

    misfits: (K,), each observation's beyond the noise, when it is held out.
    misfit: their RMS, without those that stand out.
    covariance: (2, 2), of δ and κ.
    """

    def __init__(self, joint: JointFit, fits: Sequence[Solution]) -> None:
        self.fit = fit = fits[0]
        self.gains, self._modes = joint.gains(fit), _modes(fit)
        noise, count = fit.observations.noise, min(int(constants.FOLDS), fit.observations.size)
        folds = np.argsort(np.argsort(fit.places[:, -2])) * count // noise.size
        steps = fit.marginal(folds != np.arange(count)[:, None]).step
        squares = fit.residuals(steps[folds])[0]
        scale = noise**2 + np.median(squares)
        weights = (squares < constants.OUTLIER**2 * scale) / scale
        self.misfits = np.sqrt(np.maximum(squares - noise**2, 0))
        self.misfit = math.sqrt(max(np.average(squares - noise**2, weights=weights), 0))

        own = np.mean(self._modes @ fit.marginal().covariance @ self._modes.swapaxes(1, 2), axis=0)
        scatter = np.mean(np.var(self._modes @ steps.T, axis=-1), axis=0) * (count - 1)
        scale = np.sqrt(np.maximum(scatter / own.diagonal(), 1))
        gaps = np.array([self._gap(joint.gains(rival)) for rival in fits])
        share = fit.problem.shares(fit.state).mean()
        odds = np.exp([(fit.score - rival.score) * share for rival in fits])
        self.covariance = own * np.outer(scale, scale) + (gaps.T * odds) @ gaps / odds.sum()

    @property
    def outliers(self) -> np.ndarray:
        """(K,): which stand out from the rest, by their misfit or from their measured place."""
        fit, problem, place = self.fit, self.fit.problem, self.fit.response.place
        usual = np.hypot(np.median(self.misfits), fit.observations.noise)
        odd = self.misfits > np.maximum(constants.OUTLIER * usual, fitting.CLEAR_MISFIT)
        gaps = fit.response.array.coordinates.difference(fit.places, problem.mean[:, place])
        return np.asarray(
            odd | (np.sum(gaps**2 * problem.taped[:, place], -1) > constants.STRAIN**2)
        )

    @property
    def doubt(self) -> np.ndarray:
        """Deviations: of θ in degrees, and of the range as a share, amid the search region."""
        region, (turn, shift) = self.fit.response.region, np.sqrt(self.covariance.diagonal())
        return np.array([math.degrees(turn), shift / math.sqrt(region.near * region.far)])

    @property
    def height_m(self) -> float | None:
        if "floor" not in self.fit.response.blocks:
            return None
        return math.exp(self.fit["height"].item()) * self.fit.response.array.wavelength_m

    def agrees(self, other: Validation) -> bool:
        """Whether the two differ by no more than they are unsure."""
        variances = (self.covariance + other.covariance).diagonal()
        return bool((self._gap(other.gains) ** 2 < 9 * variances).all())

    def _gap(self, gains: np.ndarray) -> np.ndarray:
        """The δ and κ from its own gains to these."""
        response, logs = self.fit.response, np.log(gains / self.gains / np.mean(gains / self.gains))
        if response.array.is_line:
            order = np.argsort(response.array.plan_m.real)
            logs.imag[order] = np.unwrap(logs.imag[order])
        change = np.zeros(response.size)
        change[response.at["gains"]], change[response.at["phases"]] = logs.real, logs.imag
        gaps = self._modes @ change[self.fit.problem.shared]
        return np.asarray(gaps[0] if response.array.is_line else np.sqrt(np.mean(gaps**2, axis=0)))


def _modes(fit: Solution) -> np.ndarray:
    """(n, 2, S): from the shared parameters to δ and κ.

    A line has one such pair. Any other array has one for each angle at each of a dozen places: how
    far a fit in free space would move there.
    """
    response, array, shared = fit.response, fit.response.array, fit.problem.shared
    if array.is_line:
        x, modes = array.plan_m.real / array.wavelength_m, np.zeros((1, 2, response.size))
        basis = np.c_[np.ones(x.size), 2 * np.pi * x, -np.pi * x * x]
        modes[..., response.at["phases"]] = np.linalg.pinv(basis)[1:]
        return modes[..., shared]
    # A level array's sources are mostly held level.
    place = response.indices("place")[isinstance(array.coordinates, Dome) :]
    some = fit.parameters[:: 1 + len(fit.parameters) // 12]
    b, slopes = native.respond(response, some, np.r_[shared, place])
    columns = np.concatenate([slopes, b[..., None], 1j * b[..., None]], axis=-1)
    by_shared, by_own = np.split(np.hstack([columns.real, columns.imag]), [shared.size], axis=-1)
    moves = np.linalg.pinv(by_own) @ by_shared
    moves *= np.isin(shared, response.indices("gains", "phases", "coupling"))
    return np.concatenate([moves[:, [angle, place.size - 1]] for angle in range(place.size - 1)])
