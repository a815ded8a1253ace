"""Moves a source that was located at one wavelength to the place that it has at its own."""

from __future__ import annotations

import math

import numpy as np

from ..fit import constants
from ..fit.posterior import Posterior
from ..model.coordinates import Coordinates, Dome


def rescaled(
    coordinates: Coordinates, source: Posterior, ratio: float, std: float = 0.0
) -> Posterior:
    """For a wavelength that was ``ratio`` ± ``std`` times its own.

    The phases are in proportion to each direction cosine over λ and, on a line, to sin² θ / r λ.
    Those stay as they are.
    """
    if coordinates.size == 2:
        before, v = source.place.tolist()
        u = min(max(before / ratio, -1), 1)
        # At endfire the curvature says nothing, and the range rests on the amplitudes.
        squares = 1.002 - before * before, 1.002 - u * u
        factor = squares[0] / squares[1] / ratio
        place, source = np.array([u, v * factor]), source.widened(np.array([1, factor]))
        slopes = place * (std, std * (1 + u * u) / squares[1])
        return source.plus(slopes[:, None] * slopes)._replace(place=place)
    is_dome, cosines = isinstance(coordinates, Dome), np.array([*coordinates.cosines, False])
    if is_dome and source.place[0] == coordinates.level:
        return source
    place = source.place / np.where(cosines, ratio, 1)
    covariance = source.covariance + np.outer(place * cosines, place * cosines) * std**2
    gap, spread = 1 - place[0], math.sqrt(covariance[0, 0] + constants.LEVEL_SLACK**2)
    if is_dome and gap < constants.APART * spread:  # So near the horizon, it is level.
        covariance[0] = covariance[:, 0] = 0
        place[0], covariance[0, 0] = 1, (abs(gap) / 2 + spread) ** 2
    return source._replace(place=place, covariance=covariance)
