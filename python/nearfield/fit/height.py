"""Holds a place to what is known of its height and its range. kernels/height.cc does the same.

Every fit leaves the elevation free, and gives a Gaussian (p, C). What is known besides is a
constraint g(place) = 0, with the slopes G. Conditioning on it moves the place, and narrows it, by

    -C G g / S    and    -C G Gᵀ C / S,    S = Gᵀ C G

at a cost of g² / 2(S + slack²) nats. The slack is in the error bars too. The constraints are a
height that is given, and the horizon, beyond which a flat array's cosines cannot lie.

A level array sees an elevation only as cos(elevation), so at first hardly at all. Most sources are
level with it, and are taken to be unless the density at g = 0 speaks against that (the ratio of
Savage and Dickey: J. Dickey, Annals of Mathematical Statistics 42(1), 1971). The error bars still
reach toward the free fit as far as that is likely, and those of the elevation reach all the way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.array import Array
from ..model.coordinates import Disc, Dome, Sphere
from ..model.jet import Jet
from ..model.response import Response
from . import constants, native
from .likelihood import residuals

_ROUNDS = 4

#: From (..., 3) places to g and G.
Constraint = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Held(NamedTuple):
    """With any leading axes. A fit is ``contradicted`` if it lies clearly elsewhere."""

    place: np.ndarray
    covariance: np.ndarray
    nats: Any
    contradicted: Any

    def where(self, chosen: np.ndarray, other: Held) -> Held:
        masks = chosen[..., None], chosen[..., None, None], chosen, chosen
        return Held(*map(np.where, masks, self, other))


def in_region(
    response: Response, place: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, float, bool]:
    """The place, the nats that it costs, and whether it was outside the region or on its edge.

    Before a line it moves onto the edge, if that costs less than being outside.
    """
    (far, near, *_), v = response.region, float(place[-1])
    beyond, outside = min(max(v, far), near) - v, min(v - far, near - v) < 1e-9 * far
    to_edge = beyond**2 / (2 * covariance[-1, -1])
    if place.size > 2 or not 0 < to_edge < constants.UNLIKELY:
        return place, min(to_edge, constants.UNLIKELY), outside
    moved = place + beyond * covariance[-1] / covariance[-1, -1]
    return np.clip(moved, *response.array.coordinates.bounds(near)), to_edge, outside


def unusual(array: Array, place: np.ndarray) -> np.ndarray:
    """The prior's nats against (..., P) places that are near, steep or below.

    Fits take the place to be uniform in its coordinates, which is as good as any prior where the
    data are sure. Under a large misfit, it favours the many lobes close by and overhead. So within
    two apertures, this makes it uniform over the floor's area. And what comes from below an array
    is more often the floor's echo.
    """
    nats = 3 * np.log(np.maximum(2 * place[..., -1] * array.aperture_m / array.wavelength_m, 1))
    if isinstance(array.coordinates, Sphere):
        steep = -2 * np.log(np.abs(np.cos(place[..., 0])))
        nats = nats + np.minimum(steep, constants.UNLIKELY) + (place[..., 0] < 0)
    return np.asarray(nats)


def allowing_for_levels(
    response: Response, parameters: np.ndarray, place: np.ndarray, covariance: np.ndarray
) -> Held:
    """``held`` for a source that seems raised above a level array, and whose fit leaves a misfit.

    A source is directional, so its level may slope across the array. On a shallow arc a fit takes
    most of that slope for an elevation, and leaves little trace. So the shift δ that a slope of
    LEVEL_SLOPE gives the place is one more error, δ δᵀ, before the source is taken to be raised.
    """
    array, u = response.array, place[1]
    b, slopes = native.respond(response, parameters, response.indices("place"))
    across = array.points[array.channels, :2] @ [-np.sin(u), np.cos(u)]
    columns = np.c_[slopes, b * across * (constants.LEVEL_SLOPE / np.abs(across).max())]
    rows = residuals(b, columns, b[None] / np.linalg.norm(b), np.ones(1))[1]
    shift = np.linalg.lstsq(rows[:, :3], rows[:, 3], rcond=None)[0]
    fit = held_quickly(response, place, covariance + _outer(shift))
    return fit if fit.place[0] == 1 else held_quickly(response, place, covariance)


def is_raised(response: Response, place: np.ndarray) -> bool:
    """Whether it is above a level array, by the data's word alone."""
    is_dome = isinstance(response.array.coordinates, Dome)
    return bool(is_dome and response.region.height is None and place[0] != 1)


def held_quickly(
    response: Response, place: np.ndarray, covariance: np.ndarray, *, level: bool = False
) -> Held:
    """``held`` for one place, by the kernels. ``level`` takes its height to be 0."""
    if place.size == 2:
        return Held(place, covariance, 0.0, False)
    height = 0.0 if level else response.region.height
    return Held(*native.model_of(response.model).held(height, place, covariance))


def held(response: Response, place: np.ndarray, covariance: np.ndarray) -> Held:
    """Of (..., P) places and their covariances."""
    coordinates, height = response.array.coordinates, response.region.height
    nothing = np.zeros(place.shape[:-1])
    free, z = Held(place, covariance, nothing, nothing > 0), height or 0.0
    odds = constants.UNLIKELY * (1 + (height is not None))
    if coordinates.size == 2:
        return free

    def conditioned(
        fit: Held, constraint: Constraint, at: np.ndarray, odds: float
    ) -> tuple[Held, np.ndarray, np.ndarray]:
        """Also g and its variance. ``at`` is where the constraint is first made linear."""
        lift = coordinates.receding(fit.place) * response.model.lift_std * fit.place[..., -1:] ** 2
        spread = fit.covariance + _outer(lift)
        for _ in range(_ROUNDS):
            value, slopes = constraint(at)
            pull = np.sum(spread * slopes[..., None, :], axis=-1)
            miss = value + np.sum(slopes * (fit.place - at), axis=-1)
            variance = np.sum(slopes * pull, axis=-1) + 1e-30
            pull /= variance[..., None]
            at = fit.place - pull * miss[..., None]
        own, variance = variance, variance + constants.LEVEL_SLACK**2
        nats = miss**2 / (2 * variance)
        share = (1 + np.tanh((nats - odds) / 2)) / 2
        added = constants.LEVEL_SLACK**2 - own + share * (own + miss**2)
        # Heavy tails: a model that is a little wrong must not lose to one that fits nothing.
        excess = np.maximum(nats / constants.RIVAL, 1)
        wrong = (2 * nats > constants.APART**2) & (np.abs(miss) > constants.POOR_MISFIT)
        result = Held(
            np.clip(at, *coordinates.bounds(np.inf)),
            spread + added[..., None, None] * _outer(pull),
            fit.nats + nats / excess + constants.RIVAL * np.log(excess),
            fit.contradicted | wrong,
        )
        return result, miss, variance

    def rise(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = Jet.variables(at)
        miss = coordinates.direction(own[..., :2])[..., 2] - z * own[..., 2]
        return miss.value, miss.slopes

    if not isinstance(coordinates, Dome):
        fit, rim = free, _ellipse(np.array([1, 1, 0]), 0)
        if isinstance(coordinates, Disc) and (beyond := rim(place)[0] > 0).any():
            fit = conditioned(free, rim, place, -np.inf)[0].where(beyond, free)
        return fit if height is None else conditioned(fit, rise, fit.place, odds)[0]

    start = place.copy()
    if z:  # The elevation may tell the range where the wavefront does not.
        v, reach = place[..., 2], 2 * np.sqrt(covariance[..., 2, 2])
        start[..., 2] = np.clip(_other_leg(place[..., 0]) / abs(z), v - reach, v + reach)
    # The errors are Gaussian in the direction's cosines, so e and u stand for two straight axes
    # through the fit. On a shallow arc they are correlated, and the way to the horizon is long.
    e, origin = place[..., 0], place * [0, 1, 0]
    weights = np.stack([1 + nothing, e * e, z * z + nothing], axis=-1)
    fit, miss, variance = conditioned(free, _ellipse(weights, origin), start, odds)
    turn = np.arctan2(e * (fit.place[..., 1] - place[..., 1]), fit.place[..., 0])
    fit.place[..., 1] = place[..., 1] + turn
    fit.place[..., 0] = _other_leg(z * fit.place[..., 2])
    if height is not None:
        return fit
    narrowing = np.minimum(np.log(2 * np.pi * variance) / 2, 0)
    fit.covariance[..., 0, :] = fit.covariance[..., 0] = 0
    fit.covariance[..., 0, 0] = variance + miss**2
    raised = (miss < 0) & (miss**2 / (2 * variance) + narrowing > constants.UNLIKELY)
    lowered = fit._replace(nats=fit.nats + narrowing)
    return free._replace(nats=nothing + constants.UNLIKELY).where(raised, lowered)


def _ellipse(weights: np.ndarray, centre: np.ndarray | float) -> Constraint:
    return lambda at: (
        (np.sum((at - centre) ** 2 * weights, axis=-1) - 1) / 2,
        (at - centre) * weights,
    )


def _other_leg(leg: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.maximum(1 - leg**2, 0)))


def _outer(x: np.ndarray) -> np.ndarray:
    return np.asarray(x[..., None] * x[..., None, :])
