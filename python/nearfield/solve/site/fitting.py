"""Fits of one structure to K sightings, from S starts each. kernels/simd/paths.h does the work.

The cost is that of solve/likelihood.py, with J = w |Π b|² / |b|² over the residual's variance f,
and a Gaussian prior (m, P) that each sighting has of its own. At a minimum z, with J's gradient g
and Gauss-Newton Hessian H, Laplace's approximation gives the negative log evidence at each f:

    (M - N) log f + J / f + ½ (z - m)ᵀ P (z - m) - ½ γᵀ A⁻¹ γ + ½ log(det A / det P)

where A = H / f + P and γ = g / f + P (z - m). The place is then z - A⁻¹ γ, with the covariance A⁻¹.
The evidence also has the layout's ``charges``, the wall of solve/evidence.py, and up to 2 nats for
a fit that ended short of its minimum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import kernels
from ...model import steering
from .. import horizon
from . import levels
from .sighting import Sighting
from .structure import LOOSE, Layout

#: A start for each lane of the widest vector: which fit in free space (this model's two, then the
#: other models' best), a factor on its 1/r, and deviations of the floor's height.
_FITS = np.array([0, 1, 2, 4, 0, 0, 4, 2])
_FACTORS = np.array([1, 1, 1, 1, 0.65, 1.5, 0.45, 2.1])
_BETWEEN = np.array([0.9, 1.1, 0.82, 1.22, 0.74, 1.35, 0.55, 1.75])
_HEIGHTS = np.array([0, 0.5, -0.5, 1, -1, 0, 0, -1.5])
# The next round goes on from where a fit ends.
_MOST_STEPS = 20


class Prior(NamedTuple):
    """(K, D) and (K, D, D); the (K,) variance f to fit at; and (K, D) parameters to start from."""

    mean: np.ndarray
    precision: np.ndarray
    variance: np.ndarray
    start: np.ndarray

    def take(self, indices: np.ndarray | slice) -> Prior:
        return Prior(*(field[indices] for field in self))


class Fits(NamedTuple):
    """Each field begins with the axes (K, S)."""

    parameters: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    #: (2, M): b and Π b, over |b|.
    responses: np.ndarray
    #: (rungs, 1 + P + P²): at each misfit, the negative log evidence, the place and its covariance.
    ladder: np.ndarray

    @property
    def nats(self) -> np.ndarray:
        return self.ladder[..., 0]

    def joined(self, other: Fits) -> Fits:
        return Fits(*map(np.hstack, zip(self, other, strict=True)))

    def pick(self, starts: np.ndarray) -> Fits:
        """One start's fit for each sighting, without the axis S."""
        return Fits(*(field[np.arange(len(starts)), starts] for field in self))


def refined(
    layout: Layout, sightings: Sighting, prior: Prior, starts: np.ndarray, steps: int = _MOST_STEPS
) -> Fits:
    """The minimum nearest each of (K, S, D) ``starts``."""
    fits = Fits(
        *kernels.fit_paths(
            layout.native,
            *layout.structure[1:4],
            layout.images,
            layout.limits,
            levels.MISFITS,
            layout.charges,
            sightings.vectors,
            sightings.weight,
            prior.variance,
            prior.mean,
            prior.precision,
            starts,
            steps,
        )
    )
    space = layout.space
    if space.coordinates.size > 2:  # A floor's image would otherwise pass for a raised source.
        place, covariance = fits.ladder[..., 1:4], fits.ladder[..., 4:]
        covariance = covariance.reshape(*place.shape, 3)
        lift_std = layout.model.lift_std
        fits.nats[...] += horizon.held(
            space.coordinates, space.height, lift_std, place, covariance
        ).nats
    return fits


def searched(layout: Layout, sightings: Sighting, prior: Prior, between: bool = False) -> Fits:
    """From starts around the fits in free space. Echoes are added one at a time.

    The starts ``between`` are others, for where those end a turn of the image's phase away.
    """
    if layout.structure.echoes:
        fewer, kept = layout.fewer_echoes
        mean, precision, variance, start = prior
        own = Prior(mean[:, kept], precision[:, kept[:, None], kept], variance, start[:, kept])
        fits = searched(fewer, sightings, own, between)
        fit = fits.pick(fits.nats.min(axis=-1).argmin(axis=-1))
        return with_echo(layout, sightings, prior, fewer, fit)
    starts, places = prior.start[:, None].repeat(_FITS.size, axis=1), sightings.places
    starts[..., layout.place] = places.take(_FITS + 2 * layout.structure.model, 1, mode="wrap")
    starts[..., -1] *= _BETWEEN if between else _FACTORS
    if layout.structure.floor == LOOSE:
        at = layout.at["height"][0]
        starts[..., at] += _HEIGHTS / np.sqrt(prior.precision[:, at, at, None])
    return refined(layout, sightings, prior, starts)


def with_echo(layout: Layout, sightings: Sighting, prior: Prior, fewer: Layout, fit: Fits) -> Fits:
    """From the ``fit`` of a layout that lacks the last echo."""
    starts = layout.inherited(fewer, fit.parameters)[:, None].repeat(_FITS.size, axis=1)
    starts[..., layout.at["echo_u"][-1]] = _echo_directions(layout, fit)
    return refined(layout, sightings, prior, starts)


def _echo_directions(layout: Layout, fit: Fits) -> np.ndarray:
    """(K, S): the u, half a beam apart, from which most of the residual comes."""
    array, count = layout.model.array, _FITS.size
    space, points = layout.space, array.points[array.channels]
    (low, high), v = space.coordinates.spans[-1], fit.parameters[:, -1, None]
    u = np.linspace(low, high, 2 * max(round(2 * (high - low) * space.aperture), count) + 1)[1::2]
    angles = np.c_[np.full(u.size, space.coordinates.level), u][:, 3 - space.coordinates.size :]
    waves = steering.fresnel(points, space.coordinates.direction(angles)[0], v / 2)
    power = np.abs(np.sum(waves.conj() * fit.responses[:, 1, None], axis=-1))
    return np.asarray(u[np.argsort(-power)[:, :count]])
