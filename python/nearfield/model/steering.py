"""The wavefront of a point source on elements anywhere.

Lengths are in wavelengths, from the array's centre. A source is at distance r = 1/v in the
direction d, and an element at p. On a line along x, p·d = x u with u = cos θ. The wavefront is
smooth in (u, v), v = 0 is the far field, and errors in them are close to Gaussian.
The element is the last axis of each result.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def _geometry(
    along: np.ndarray, squared: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """r_m / r and r_m - r, the latter in a form that does not cancel as r grows."""
    excess = v * squared - 2 * along
    ratio = np.sqrt(np.maximum(1 + v * excess, 1e-12))
    return ratio, excess / (1 + ratio)


def wavefront(
    along: np.ndarray, squared: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a_m = (r / r_m) exp(-j 2π (r_m - r)), ∂a/∂(p·d) and ∂a/∂v, from p·d, |p|² and v."""
    ratio, path = _geometry(along, squared, v)
    a = np.exp(-2j * np.pi * path) / ratio
    ratio_v = (v * squared - along) / ratio
    path_v = (squared - path * ratio_v) / (1 + ratio)
    return a, a / ratio * (v / ratio + 2j * np.pi), -a * (ratio_v / ratio + 2j * np.pi * path_v)


def spherical(
    points: np.ndarray, direction: np.ndarray, v: ArrayLike, scale: ArrayLike = 1.0
) -> np.ndarray:
    """a alone, for (M, 3) points. The (..., 3) ``direction`` and ``v`` broadcast.

    So does ``scale``, which is the frequency over that at which the lengths are given.
    """
    along = np.tensordot(direction, points, (-1, -1))
    ratio, path = _geometry(along, np.sum(points**2, axis=-1), np.asarray(v)[..., None])
    return np.asarray(np.exp(-2j * np.pi * path * scale) / ratio)


def rays(points: np.ndarray, direction: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors (..., M, 3) from the elements to the source, and r / r_m."""
    along = np.tensordot(direction, points, (-1, -1))
    nearness = 1 / _geometry(along, np.sum(points**2, axis=-1), v[..., None])[0]
    return (direction[..., None, :] - v[..., None, None] * points) * nearness[..., None], nearness


def fresnel(points: np.ndarray, direction: np.ndarray, v: ArrayLike) -> np.ndarray:
    """The exact phase to second order in p, at unit amplitude. On a line, that is

        exp(j 2π (x u - x² (1 - u²) v / 2))

    Both terms have the opposite sign to the paper's γ and η, which contradict its exact model.
    """
    along = np.tensordot(direction, points, (-1, -1))
    curved = (np.sum(points**2, axis=-1) - along**2) * np.asarray(v)[..., None] / 2
    return np.asarray(np.exp(2j * np.pi * (along - curved)))
