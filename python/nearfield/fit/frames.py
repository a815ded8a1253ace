"""Fits of one response to K observations, each by itself and from S starts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model import steering
from ..model.response import ANTENNAS, Response
from . import constants, evidence, height, misfit, native
from .likelihood import Likelihood, Prior
from .observations import Observations

#: A start for each lane of the widest vector. First which guess is taken and a factor on its 1/r,
#: and then other factors, since an image gives a minimum at each turn of its phase.
_GUESSES = np.array([0, 1, 2, 4, 0, 0, 4, 2]), np.array([1, 1, 1, 1, 0.65, 1.5, 0.45, 2.1])
_RANGES = np.array([1, 0.9, 1.1, 0.8, 1.25, 0.7, 1.45, 0.55])

#: From (K, D) parameters to (K, S, D) starts near them.
Starts = Callable[[Response, Observations, np.ndarray], np.ndarray]


class Fits(NamedTuple):
    """Each field begins with the axes (K, S)."""

    parameters: np.ndarray
    #: (2, M): b and Π b, over |b|.
    responses: np.ndarray
    #: (L, 1 + P + P²): at each level of misfit, the negative log evidence and, unless it is held,
    #: the place and its covariance.
    by_level: np.ndarray

    @property
    def nats(self) -> np.ndarray:
        return self.by_level[..., 0]

    def best(self) -> np.ndarray:
        """(K, D): each observation's likeliest parameters."""
        starts = self.nats.min(axis=-1).argmin(axis=-1)
        return np.asarray(self.parameters[np.arange(len(starts)), starts])


def refined(
    response: Response, observations: Observations, prior: Prior, starts: np.ndarray
) -> Fits:
    """The minimum nearest each of (K, S, D) ``starts``."""
    if not (kernel := native.response_of(response)):
        antennas = response.indices(*ANTENNAS)
        held = antennas.size and not np.isin(antennas, prior.free).any()
        return (_antennas_held if held else in_numpy)(response, observations, prior, starts)
    data = observations.vectors, observations.weight, misfit.SIZES
    return Fits(*kernel.fit(starts, *prior, *data, constants.MOST_STEPS // 2))


def _antennas_held(
    response: Response, observations: Observations, prior: Prior, starts: np.ndarray
) -> Fits:
    """Antennas of any model are then only points and a matrix, which the kernels know."""
    at = response.indices(*ANTENNAS)
    others, values = np.delete(np.arange(response.size), at), starts[:, 0, at]
    trials = np.split(np.arange(len(starts)), 1 + np.flatnonzero(np.diff(values, axis=0).any(1)))
    prior, parts = prior._replace(free=others.searchsorted(prior.free)), []
    for rows in trials:
        own, seen = response.holding_antennas(starts[rows[0], 0]), observations.take(rows)
        parts.append(refined(own, seen, prior.take(rows), starts[rows][..., others]))
    fits, parameters = Fits(*map(np.concatenate, zip(*parts, strict=True))), starts.copy()
    parameters[..., others] = fits.parameters
    return fits._replace(parameters=parameters)


def in_numpy(
    response: Response, observations: Observations, prior: Prior, starts: np.ndarray
) -> Fits:
    """The same for any response. At each level, one more step takes the fit to that level's f."""
    likelihood = Likelihood(response, observations.vectors, observations.weight[:, None], prior)
    frames = np.arange(observations.size).repeat(starts.shape[1])
    fit = likelihood.minimised(starts.reshape(-1, response.size), frames)
    spread = prior.precision[frames] + np.diag(response.ridge[prior.free])
    by_level, size = [], response.array.coordinates.size
    for variance in misfit.variances(observations)[frames].T:
        step, promise = likelihood.step(fit, frames, variance, response.step)
        precision = fit.information / variance[:, None, None] + spread
        nats = evidence.gaussian(fit.residual, 2 * likelihood.spare[frames], variance)
        nats += fit.prior_cost + evidence.occam(precision, spread) - promise
        if response.size - 1 not in prior.free:
            by_level.append(nats[:, None])
            continue
        place = fit.parameters[:, -size:] + step[:, -size:]
        covariance = evidence.inverse(precision)[:, -size:, -size:]
        # A floor's image would otherwise pass for a raised source.
        nats += height.held(response, place, covariance).nats
        by_level.append(np.c_[nats, place, covariance.reshape(len(frames), -1)])
    responses = np.stack([fit.response, fit.outside], axis=1)
    responses /= np.linalg.norm(fit.response, axis=-1)[:, None, None]
    fields = fit.parameters, responses, np.stack(by_level, axis=1)
    return Fits(*(field.reshape(*starts.shape[:2], *field.shape[1:]) for field in fields))


def searched(
    response: Response, observations: Observations, prior: Prior, parameters: np.ndarray
) -> Fits:
    """From the observations' guesses, and otherwise from (K, D) ``parameters`` that have no echo.

    Echoes are let in one at a time.
    """
    starts, count = at_guesses(response, observations, parameters), _echoes(response)
    for echo in range(count):
        earlier = prior.holding(np.concatenate([_echo(response, k) for k in range(echo, count)]))
        best = refined(response, observations, earlier, starts).best()
        starts = at_other_echoes(response, observations, best, echo)
    return refined(response, observations, prior, starts)


def restarts(response: Response, observations: Observations, parameters: np.ndarray) -> np.ndarray:
    """Far and wide: at other directions of the last echo, or else at other places."""
    if count := _echoes(response):
        starts = at_other_echoes(response, observations, parameters, count - 1)[:, ::-1].copy()
    else:
        others = at_guesses if observations.guesses.size else at_other_ranges
        starts = others(response, observations, parameters)
    starts[:, 0] = parameters
    return starts


def at_guesses(
    response: Response, observations: Observations, parameters: np.ndarray
) -> np.ndarray:
    guesses, factors = _GUESSES
    starts = parameters[:, None].repeat(guesses.size, axis=1)
    starts[..., response.place] = observations.guesses.take(guesses, axis=1, mode="wrap")
    starts[..., -1] *= factors
    return starts


def at_other_ranges(
    response: Response, observations: Observations, parameters: np.ndarray
) -> np.ndarray:
    starts = parameters[:, None].repeat(_RANGES.size, axis=1)
    starts[..., -1] *= _RANGES
    return starts


def at_other_echoes(
    response: Response, observations: Observations, parameters: np.ndarray, echo: int
) -> np.ndarray:
    """With that echo from each of the directions, half a beam apart, that hold most of the rest."""
    array, own, count = response.array, _echo(response, echo), _RANGES.size
    parameters = parameters.copy()
    parameters[:, own] = response.mean[own]
    b, vectors = native.respond(response, parameters, own[:0])[0], observations.vectors
    rest = b - np.einsum("knm,kn->km", vectors, np.einsum("knm,km->kn", vectors.conj(), b))
    coordinates, (low, high) = array.coordinates, array.coordinates.spans[-1]
    beams = round(2 * (high - low) * array.aperture_m / array.wavelength_m)
    u = np.linspace(low, high, 2 * max(beams, count) + 1)[1::2]
    direction = coordinates.direction_of(*[coordinates.level] * (not array.is_line), u[:, None])
    waves = steering.fresnel(array.points[array.channels], direction, parameters[:, -1:] / 2)
    match = np.abs(np.sum(waves.conj() * rest[:, None], axis=-1))
    starts = parameters[:, None].repeat(count, axis=1)
    starts[..., response.at["echo_u"].start + echo] = u[np.argsort(-match)[:, :count]]
    return starts


def _echoes(response: Response) -> int:
    return getattr(response.blocks.get("echoes"), "paths", 0)


def _echo(response: Response, k: int) -> np.ndarray:
    """Where its parameters stand."""
    size, u, t = (response.at[name].start for name in ("echo", "echo_u", "echo_t"))
    return np.array([size + 2 * k, size + 2 * k + 1, u + k, t + k])
