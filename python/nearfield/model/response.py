"""The response of an array to one source, with its derivatives. Everything that fits uses it.

At frequency f, the channels receive

    b_f = C_f(c) · [a_f(p) + Σ_k ρ_k a_f(p_k)]

where a is the wavefront on the elements p (steering.py), C the coupling with its unknown
coefficients c (coupling.py), and ρ_k the unknown reflection coefficient of the plane k. A path by
way of a plane is as long as the straight one to the elements' images p_k behind it.

Shapes: F frequencies, M channels, U = len(c) + len(ρ) complex unknowns, P numbers in a place.
Lengths are in wavelengths at the first frequency.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from . import steering
from .coupling import CouplingModel


class Mirror(NamedTuple):
    """The plane normal · p = distance, and the RMS size that its reflection is expected to have."""

    normal: tuple[float, float, float]
    distance: float
    reflection_std: float

    def images(self, points: np.ndarray) -> np.ndarray:
        normal = np.asarray(self.normal)
        return np.asarray(points + 2 * np.outer(self.distance - points @ normal, normal))


class Response:
    """``models`` has the coupling at each frequency, all of one kind.

    Without ``lifted`` it leaves out the model's lift, and so fits where a source seems to be.
    """

    def __init__(
        self,
        models: CouplingModel | Sequence[CouplingModel],
        *,
        mirrors: Sequence[Mirror] = (),
        lifted: bool = True,
    ) -> None:
        self._models = [models] if isinstance(models, CouplingModel) else list(models)
        self.model = model = self._models[0]
        self.coordinates, self.lifted = model.array.coordinates, lifted
        direct = model.array.points
        #: (paths, antennas, 3)
        self._paths = np.array([direct, *(mirror.images(direct) for mirror in mirrors)], float)
        #: The Gaussian prior of the U unknowns: their means, and E|c - mean|² as deviations.
        self.prior_mean = np.append(model.prior_mean, np.zeros(len(mirrors)))
        self.prior_std = np.append(model.prior_std, [mirror.reflection_std for mirror in mirrors])

    def __call__(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b (..., F, M) and its slopes (..., 2U + P, F, M), at (Re c₁, Im c₁, ..., place)."""
        count = 2 * self.prior_mean.size
        unknowns = parameters[..., :count:2] + 1j * parameters[..., 1:count:2]
        b, by_unknown, by_place = self.at(parameters[..., count:], unknowns)
        return b, np.concatenate([by_real_parts(by_unknown), by_place], axis=-3)

    def at(
        self, place: np.ndarray, unknowns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """b (..., F, M), ∂b/∂(c, ρ) (..., U, F, M) and ∂b/∂place (..., P, F, M).

        ``place`` is (..., P), and ``unknowns`` (..., U) broadcasts against it.
        """
        parts = (self._at(model, place, unknowns) for model in self._models)
        b, by_unknown, by_place = (np.stack(each, axis=-2) for each in zip(*parts, strict=True))
        return b, by_unknown, by_place

    def _at(
        self, model: CouplingModel, place: np.ndarray, unknowns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        coupling, reflections = np.split(unknowns, [model.unknowns], axis=-1)
        waves = self._wavefronts(model, place)
        summed = waves[..., 0, :, :]
        for k in range(reflections.shape[-1]):
            summed = summed + reflections[..., k, None, None] * waves[..., k + 1, :, :]
        matrices = for_each(model.matrix, coupling)
        coupled, by_reflection = _times(matrices, summed), _times(matrices, waves[..., 1:, 0, :])
        slopes = np.moveaxis(for_each(model.slopes, coupling), -3, 0)
        by_coupling = [_times(slope, summed[..., :1, :]) for slope in slopes]
        by_unknown = np.concatenate([*by_coupling, by_reflection], axis=-2)
        return coupled[..., 0, :], by_unknown, coupled[..., 1:, :]

    def _wavefronts(self, model: CouplingModel, place: np.ndarray) -> np.ndarray:
        """a and ∂a/∂place of each path, shaped (..., paths, 1 + P, antennas)."""
        scale = self.model.array.wavelength_m / model.array.wavelength_m
        points, v = self._paths * scale, place[..., -1, None, None] / scale
        direction, turning = self.coordinates.direction(place[..., :-1])
        along = np.tensordot(direction, points, (-1, -1))
        # The lift scales d and v alike, by s = 1 / sqrt(1 + 2 lift v²).
        lift = model.lift * self.lifted
        s = 1 / np.sqrt(1 + 2 * lift * v**2)
        a, by_along, by_v = steering.wavefront(s * along, (points**2).sum(axis=-1), s * v)
        by_angle = np.moveaxis(np.tensordot(turning, points, (-1, -1)), -3, 0) * s * by_along
        by_v = s**3 * (by_v - 2 * lift * v * along * by_along) / scale
        waves = np.stack([a, *by_angle, by_v], axis=-2)
        if model.factor is not None or model.array.element_pattern:
            g = _element_gains(model, direction, turning, place[..., -1] / scale)
            g[..., -1, :] /= scale
            direct = waves[..., 0, :, :].copy()
            waves[..., 0, :, :] = direct * g[..., :1, :]
            waves[..., 0, 1:, :] += direct[..., :1, :] * g[..., 1:, :]
        return waves


def _element_gains(
    model: CouplingModel, direction: np.ndarray, turning: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """What each element makes of its own ray, and the slopes of that: (..., 1 + P, antennas)."""
    array, points = model.array, model.array.points
    rays, nearness = steering.rays(points, direction, v)
    rays, nearness, v = rays[..., None, :, :], nearness[..., None, :], v[..., None, None]
    # How d - v p moves along each coordinate, and with it r_m / r, whose square is linear in p·d.
    shape = *turning.shape[:-2], 1, *points.shape
    turned = np.broadcast_to(turning[..., None, :], (*turning.shape[:-1], *points.shape))
    moves = np.concatenate([turned, np.broadcast_to(-points, shape)], axis=-3)
    by_v = v * np.sum(points**2, axis=-1) - (direction @ points.T)[..., None, :]
    growth = np.concatenate([-v * (turning @ points.T), by_v], axis=-2) * nearness**2
    moves = moves * nearness[..., None] - rays * growth[..., None]
    value, slopes = np.ones(nearness.shape, complex), np.zeros(growth.shape, complex)
    if (table := model.factor) is not None:
        at = v * nearness, 1 - np.sum(rays[..., :2] ** 2, axis=-1)
        by_inverse = -at[0] * growth
        by_inverse[..., -1:, :] += nearness
        value = polyval2d(*at, table)
        slopes = polyval2d(*at, polyder(table, axis=0)) * by_inverse
        slopes -= polyval2d(*at, polyder(table, axis=1)) * 2 * np.sum((rays * moves)[..., :2], -1)
    if array.element_pattern:
        gain, rate = array.element_pattern.gain(np.sum(rays * array.facing, axis=-1))
        slopes = gain * (slopes + value * rate * np.sum(moves * array.facing, axis=-1))
        value = gain * value
    return np.concatenate([value, slopes], axis=-2)


def by_real_parts(by_complex: np.ndarray) -> np.ndarray:
    """Slopes along Re c₁, Im c₁, ... from those along c₁, ..., on the third axis from the end."""
    both = np.repeat(by_complex, 2, axis=-3)
    both[..., 1::2, :, :] *= 1j
    return both


def for_each(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """A model's matrix, or its slopes, for each of (..., unknowns) rows of coefficients."""
    flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])
    stacked = np.array([function(row) for row in flat])
    return stacked.reshape(*rows.shape[:-1], *stacked.shape[1:])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(..., channels, antennas) times (..., vectors, antennas)."""
    if math.prod(matrices.shape[:-2]) == 1:  # One large product is far quicker than many small.
        return np.tensordot(vectors, matrices.reshape(matrices.shape[-2:]).T, 1)
    return np.asarray(vectors @ matrices.swapaxes(-1, -2))
