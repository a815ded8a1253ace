"""How well the best fit predicts places that took no part in it, and how sure it is.

A walk is held out a sector at a time, so that no place is vouched for by its neighbours, and
references one or a few at a time. Each such fit is one Gauss-Newton step from the whole one. Their
scatter gives a jackknife's covariance of the turn and the shift (localize/survey.py), which counts
where it exceeds the likelihood's. Rival fits add to it, by as much as they are likely and far.

A free matrix is the exception. It needs every reference, so that one which is held out fares far
worse than a new place does. Its prior is learnt, and its posterior stands without a jackknife.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..fit import constants as fitting
from ..fit import native
from ..fit.likelihood import power, times
from ..fit.problem import Solution
from ..model.coordinates import Dome
from ..model.response import ANTENNAS
from . import constants
from .antenna_fit import is_built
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
        noise, known = fit.observations.noise, fit.observations.is_reference
        count = min(int(constants.FOLDS) * (1 + bool(known.all())), noise.size)
        ranks = np.argsort(np.argsort(fit.places[:, -2]))
        folds = np.where(known, ranks % count, ranks * count // noise.size)
        steps = fit.marginal(folds != np.arange(count)[:, None]).step
        squares = fit.residuals(steps[folds])[0]
        scale = noise**2 + np.median(squares)
        weights = (squares < constants.OUTLIER**2 * scale) / scale
        self.misfits = np.sqrt(np.maximum(squares - noise**2, 0))
        self.misfit = math.sqrt(max(np.average(squares - noise**2, weights=weights), 0))

        own = np.mean(self._modes @ fit.marginal().covariance @ self._modes.swapaxes(1, 2), axis=0)
        scatter = np.mean(np.var(self._modes @ steps.T, axis=-1), axis=0) * (count - 1)
        scale = np.sqrt(np.maximum(scatter / own.diagonal() * (not self.is_free), 1))
        gaps = np.array([self._gap(joint.gains(rival)) for rival in fits])
        share = fit.problem.shares(fit.state).mean()
        odds = np.exp([(fit.score - rival.score) * share for rival in fits])
        self.covariance = own * np.outer(scale, scale) + (gaps.T * odds) @ gaps / odds.sum()
        #: Whether it is a walk alone, and its misfit is that of patterns which the fit lacks.
        self.hides_patterns = False
        if not known.any():
            self._allow_for_antennas()
        elif self.is_free and fit.misfit > fitting.SLIGHT_MISFIT:
            # What it still lacks has partly been taken for errors of the tape measure.
            gaps = fit.response.array.coordinates.difference(fit.places, fit.observations.measured)
            gaps = (gaps[:, -2:] + times(fit.state.follow[:, -2:], steps[folds]))[
                known & ~self.outliers
            ]
            self.covariance += np.diag(np.sum(gaps**2, axis=0) / max(len(gaps), 1))

    def _allow_for_antennas(self) -> None:
        """Smooth errors of the antennas look like another path, and leave little of a trace."""
        response = self.fit.response
        if "shifts" in response.at:
            self.covariance *= constants.BUILT_DOUBT**2
        seen = self.misfit * math.sqrt(share := self._share_by_direction())
        if share > 0.5 and seen > fitting.SLIGHT_MISFIT:
            self.hides_patterns, gain = True, constants.PATTERN_DOUBT[response.array.is_line]
            turn = 1 / (2 * np.pi**2 * np.sum(response.array.points**2))
            shift = gain**2 * response.region.near * response.region.far
            self.covariance += seen**2 * np.diag([turn, shift])

    def _share_by_direction(self) -> float:
        """The share of the residual's power that follows θ alone, beyond what chance gives.

        That is how the antennas' patterns show. An echo's phase turns with the range too.
        """
        fit, count = self.fit, self.fit.observations.size
        b, outside = fit.state.responses.swapaxes(0, 1)
        errors = outside * np.exp(-1j * np.angle(b))
        theta = np.radians(fit.response.array.coordinates.degrees(fit.places)[0])
        most = min(constants.HARMONICS, count // 6)
        basis = np.linalg.qr(np.exp(1j * np.outer(theta, np.arange(-most, most + 1))))[0]
        share = power(basis.T.conj() @ errors).sum() / power(errors).sum()
        chance = basis.shape[1] / count
        return float(max(share - chance, 0) / (1 - chance))

    @property
    def is_free(self) -> bool:
        """Whether it has a free matrix."""
        return "matrix" in self.fit.response.at

    @property
    def site_misfit(self) -> float:
        """The one to expect at a new place."""
        return self.fit.misfit if self.is_free else self.misfit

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
    def curable_doubt(self) -> np.ndarray:
        """The same without what no walk can tell, such as a turn of all the antennas together."""
        fit, (turn, share) = self.fit, self.doubt
        if "shifts" in fit.response.at and not fit.observations.is_reference.any():
            std = fit.state.std[fit.response.at["shifts"].start]
            rigid = math.degrees(std / np.linalg.norm(fit.response.array.points[:, :2]))
            turn = math.sqrt(max((turn / constants.BUILT_DOUBT) ** 2 - rigid**2, 0))
            share /= constants.BUILT_DOUBT
        return np.array([turn, share])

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
        return np.asarray(gaps[0] if len(gaps) == 1 else np.sqrt(np.mean(gaps**2, axis=0)))


def _modes(fit: Solution) -> np.ndarray:
    """(n, 2, S): from the shared parameters to δ and κ.

    A line that is as it was designed has one such pair. Any other array has one for each angle at a
    dozen places between those that were seen: how far a fit would move there.
    """
    response, array, shared = fit.response, fit.response.array, fit.problem.shared
    if array.is_line and not is_built(response):
        x, modes = array.plan_m.real / array.wavelength_m, np.zeros((1, 2, response.size))
        basis = np.c_[np.ones(x.size), 2 * np.pi * x, -np.pi * x * x]
        modes[..., response.at["phases"]] = np.linalg.pinv(basis)[1:]
        return modes[..., shared]
    # A level array's sources are mostly held level.
    place = response.indices("place")[isinstance(array.coordinates, Dome) :]
    ordered = fit.parameters[np.argsort(fit.places[:, -2])]
    ordered[:-1, -2] = (ordered[:-1, -2] + ordered[1:, -2]) / 2
    some = ordered[:: 1 + len(ordered) // 13]
    b, slopes = native.respond(response, some, np.r_[shared, place])
    columns = np.concatenate([slopes, b[..., None], 1j * b[..., None]], axis=-1)
    by_shared, by_own = np.split(np.hstack([columns.real, columns.imag]), [shared.size], axis=-1)
    moves = np.linalg.pinv(by_own) @ by_shared
    moves *= np.isin(shared, response.indices("gains", "phases", *ANTENNAS))
    if array.is_line:
        u, v = some[:, -2:].T[..., None]
        moves[:, 1] = (1 - u * u) * moves[:, 1] - 2 * u * v * moves[:, 0]
    return np.concatenate([moves[:, [angle, place.size - 1]] for angle in range(place.size - 1)])
