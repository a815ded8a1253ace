"""The motion of one source: a bank of Kalman filters, mixed as interacting multiple models.

The place is z = ln r + jθ, the logarithm of x + jy. A fix measures it directly, a bearing is one
of its two parts, and nothing depends on the array's scale. Time counts in frames. The state is
(ln r, θ) with their first and second derivatives.

Each filter stands for a pace p, the share of its range that the source covers in a frame, and
takes the velocity to change by about its own size in 1/p frames. The bank spans all paces, and
the fixes weigh the filters, so there is no process noise to tune. An elevation has a bank of its
own, to which it is a bearing.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..localize.fix import Estimate

_PACES = np.geomspace(1e-5, 0.2, 12)
#: Each kind of path: whether it turns, and the process noise of range over that of angle. The
#: first is straight in x and y. The others are polynomials in ln r and θ, of which one may change
#: while the other stays.
_KINDS = (False, 1), (False, 0.01), (True, 2), (True, 300), (True, 1e-4)
_TURNS, _RANGE_NOISE = np.repeat(np.transpose(_KINDS), _PACES.size, axis=1)
_LEVEL = np.tile(np.arange(_PACES.size), len(_KINDS))
_PACE = _PACES[_LEVEL]
_LINES = slice(0, _PACES.size)
#: The variances of place, velocity and acceleration before the first fix.
_PRIOR = np.repeat(np.stack([np.ones_like(_PACE), 9 * _PACE**2, 36 * _PACE**4], 1), 2, 1)
#: The spread of ln r above which a range is not reported, and above which it is forgotten.
_RESOLVED, _FORGOTTEN = 0.25, 0.7
#: Keeps a noise-free fix from making a covariance singular.
_FINEST = 1e-7


def _switching() -> np.ndarray:
    """[from, to]: the chance per frame of a change of model, which is mostly to a near pace."""
    steps = np.abs(_LEVEL[:, None] - _LEVEL)
    chance = np.clip(_PACE[:, None], 1e-3, 0.03) * 0.04 * 0.15**steps
    np.fill_diagonal(chance, 0)
    return np.asarray(chance + np.diag(1 - chance.sum(1)))


_SWITCHING = _switching()


@functools.lru_cache(64)
def _dynamics(t: float) -> tuple[np.ndarray, np.ndarray]:
    """Each filter's transition matrix and process noise over t frames."""
    turning = _TURNS[:, None, None]
    step = np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, 1]]) * np.where(turning, 1, [1, 1, 0])
    jerk = [
        [t**5 / 20, t**4 / 8, t**3 / 6],
        [t**4 / 8, t**3 / 3, t**2 / 2],
        [t**3 / 6, t**2 / 2, t],
    ]
    push = [[t**3 / 3, t**2 / 2, 0], [t**2 / 2, t, 0], [0, 0, 0]]
    pace = _PACE[:, None, None]
    noise = np.where(turning, 4 * pace**5 * jerk, pace**3 * push)
    # A filter that does not turn leaves the acceleration open, for those that mix with it.
    noise[:, 2, 2] += np.where(_TURNS, 0, _PRIOR[:, 4])
    return _on_both_axes(step, step), _on_both_axes(noise * _RANGE_NOISE[:, None, None], noise)


def _on_both_axes(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    both = np.zeros((_PACE.size, 6, 6))
    both[:, ::2, ::2], both[:, 1::2, 1::2] = along, across
    return both


class Innovation(NamedTuple):
    """A fix against each filter's prediction. ``log_density`` is that of the whole bank."""

    residual: np.ndarray
    precision: np.ndarray
    noise: np.ndarray
    weights: np.ndarray
    log_density: float


class Motion:
    """``mean`` (6) and ``covariance`` (6, 6) are those of the bank as a whole."""

    _corrected: tuple[Any, ...]

    def __init__(self, first: Estimate) -> None:
        self._states = np.zeros((_PACE.size, 6))
        self._covariances = _PRIOR[:, :, None] * np.eye(6)
        self._weights = np.full(_PACE.size, 1 / _PACE.size)
        self._ranged = first.has_range
        place, noise = _measured(first, first.range_m)
        self._states[:, 2 - place.size : 2] = place
        self._covariances[:, 2 - place.size : 2, 2 - place.size : 2] = noise
        self._settle()

    @property
    def has_range(self) -> bool:
        return self._ranged and self.covariance[0, 0] < _RESOLVED**2

    def change_frame(self, ratio: float) -> None:
        """Count time in frames that are ``ratio`` times as long."""
        scale = np.repeat([1, ratio, ratio**2], 2)
        states, covariances, *rest = self._corrected
        self._corrected = states * scale, covariances * np.outer(scale, scale), *rest

    def predict(self, frames: float) -> None:
        """To ``frames`` after the last fix, in one step.

        Mixing in every frame without a fix would spread the fastest filter's doubt to all.
        """
        states, covariances, weights, self._ranged = self._corrected
        centre = weights @ states
        shares = _SWITCHING.T * weights
        self._weights = shares.sum(1)
        shares /= self._weights[:, None]
        offsets = states - centre
        moments = covariances + offsets[:, :, None] * offsets[:, None]
        offsets = shares @ offsets
        mixed = (shares @ moments.reshape(-1, 36)).reshape(-1, 6, 6)
        mixed -= offsets[:, :, None] * offsets[:, None]
        states = offsets + centre

        step, noise = _dynamics(round(frames, 4))
        self._states = (step @ states[:, :, None])[:, :, 0]
        if self._ranged:
            step = step.copy()
            self._states[_LINES], step[_LINES] = _straight_on(states[_LINES], frames)
        self._covariances = step @ mixed @ step.transpose(0, 2, 1) + noise
        self._combine()
        if not self._ranged or self.covariance[0, 0] > _FORGOTTEN**2:
            self._forget_range()

    def compare(self, source: Estimate) -> Innovation:
        around = source.range_m
        if source.has_range and self._ranged:
            own, theirs = self.covariance[0, 0], (source.range_std_m / around) ** 2
            pull = theirs / (own + theirs) * (self.mean[0] - math.log(around))
            around *= math.exp(min(max(pull, -1), 1))
        place, noise = _measured(source, around)
        seen = slice(2 - place.size, 2)
        residual = place - self._states[:, seen]
        if source.elevation_deg is not None:  # θ goes round, and the state's counts the turns.
            residual[:, -1] -= 2 * np.pi * round((place[-1] - self.mean[1]) / (2 * np.pi))
        if source.has_range and not self._ranged:
            residual[:, 0] = 0
        spread = self._covariances[:, seen, seen] + noise
        precision = np.linalg.inv(spread)
        distance = np.einsum("ki,kij,kj->k", residual, precision, residual)
        logs = np.log(self._weights) - (distance + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
        weights = np.exp(logs - (best := logs.max()))
        total = weights.sum()
        return Innovation(residual, precision, noise, weights / total, best + math.log(total))

    def correct(self, source: Estimate, innovation: Innovation) -> None:
        if source.has_range and not self._ranged:
            self._states[:, 0], self._ranged = math.log(source.range_m), True
        seen = slice(2 - len(innovation.noise), 2)
        gain = self._covariances[:, :, seen] @ innovation.precision
        self._states += (gain @ innovation.residual[:, :, None])[:, :, 0]
        # Joseph's form, since a fix can be many orders finer than a prediction.
        keep = np.tile(np.eye(6), (_PACE.size, 1, 1))
        keep[:, :, seen] -= gain
        self._covariances = keep @ self._covariances @ keep.transpose(0, 2, 1)
        self._covariances += gain @ innovation.noise @ gain.transpose(0, 2, 1)
        self._weights = innovation.weights
        self._settle()

    def _settle(self) -> None:
        self._corrected = self._states, self._covariances, self._weights, self._ranged
        self._combine()

    def _forget_range(self) -> None:
        self._ranged = False
        self._states[:, ::2] = self._covariances[:, ::2] = self._covariances[:, :, ::2] = 0
        self._covariances[:, ::2, ::2] = _PRIOR[:, ::2, None] * np.eye(3)
        self._combine()

    def _combine(self) -> None:
        self.mean = self._weights @ self._states
        offsets = self._states - self.mean
        within = (self._weights @ self._covariances.reshape(-1, 36)).reshape(6, 6)
        self.covariance = within + offsets.T * self._weights @ offsets


def _straight_on(states: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
    """The states after t frames of constant velocity in x and y, and their Jacobians.

    With w = dz/dt, x + jy grows by the factor 1 + w t.
    """
    place, rate, _ = states.view(complex).T
    growth = 1 + rate * t
    growth[np.abs(growth) < 0.1] = 0.1  # A line through the array's centre has no logarithm.
    rate = rate / growth
    slopes = np.stack([t / growth, growth**-2, -2 * rate * growth**-2], 1)
    jacobian = np.zeros((len(states), 6, 6))
    jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1
    jacobian[:, :, 2], jacobian[:, :, 3] = slopes.view(float), (1j * slopes).view(float)
    return np.stack([place + np.log(growth), rate, -(rate**2)], 1).view(float), jacobian


def _measured(source: Estimate, around_m: float) -> tuple[np.ndarray, np.ndarray]:
    """(ln r, θ) or θ alone, with its covariance.

    An array measures curvature, so the error is Gaussian in 1/r. That is linearised at
    ``around_m``: at the fix's own range, fixes that fall short would weigh too much.
    """
    theta, across = math.radians(source.theta_deg), math.radians(source.theta_std_deg) + _FINEST
    if not source.has_range:
        return np.array([theta]), np.array([[across**2]])
    ratio = around_m / source.range_m
    along = source.range_std_m / source.range_m * ratio + _FINEST
    correlation = source.correlation if math.isfinite(source.correlation) else 0.0
    shared = min(max(correlation, -0.9999), 0.9999) * along * across
    place = [math.log(around_m) + 1 - ratio, theta]
    return np.array(place), np.array([[along**2, shared], [shared, across**2]])
