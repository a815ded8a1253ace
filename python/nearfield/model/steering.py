"""The wavefront of a point source on elements anywhere.

Lengths are in wavelengths, from the array's centre. A source is at distance r = 1/v in the
direction d, and an element at p. On a line along x, p·d = x u with u = cos θ. The wavefront is
smooth in (u, v), v = 0 is the far field, and errors in them are close to Gaussian.
The element is the last axis of each result.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .jet import Values


def projected(points: Values, direction: Values) -> Values:
    """p·d (..., M), for (M, 3) or (..., M, 3) points and a (..., 3) direction."""
    if isinstance(points, np.ndarray) and points.ndim == 2:
        return direction @ points.T
    return (points * direction[..., None, :]) @ np.ones(3)


def wave(points: Values, along: Values, v: Values, scale: Values = 1.0) -> tuple[Values, Values]:
    """a_m = (r / r_m) exp(-j 2π (r_m - r)) and r / r_m, from p·d (..., M) and v (..., 1).

    ``scale`` is the frequency over that at which the lengths are given.
    """
    excess = v * ((points * points) @ np.ones(3)) - 2 * along
    ratio = np.sqrt(np.maximum(1 + v * excess, 1e-12))
    path = excess / (1 + ratio)  # r_m - r, in a form that does not cancel as r grows
    nearness = 1 / ratio
    return np.exp(-2j * np.pi * scale * path) * nearness, nearness


def fresnel(points: np.ndarray, direction: np.ndarray, v: ArrayLike) -> np.ndarray:
    """The exact phase to second order in p, at unit amplitude. On a line, that is

        exp(j 2π (x u - x² (1 - u²) v / 2))

    Both terms have the opposite sign to the paper's γ and η, which contradict its exact model.
    """
    along = np.tensordot(direction, points, (-1, -1))
    curved = (np.sum(points**2, axis=-1) - along**2) * np.asarray(v)[..., None] / 2
    return np.asarray(np.exp(2j * np.pi * (along - curved)))
