"""The stochastic Cramér-Rao bound under the exact model.

Sources are Gaussian, with their covariance P and the noise power unknown. The information on the
parameters of the responses B is (Stoica, Larsson and Gershman, IEEE SPL 8(5), 2001)

    F = 2 L Re[(Dᴴ Π D) ⊙ (P Bᴴ R⁻¹ B P)ᵀ]

at unit noise, with D the responses' derivatives and Π the projector off the span of B. B and D
are those of model/response.py, which the localizer fits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, real_number
from .array import Array, check_array
from .coordinates import Coordinates, Dome
from .coupling import CouplingModel, coupling_model
from .effects.coupling import Coupling
from .effects.floor import LooseFloor
from .effects.place import Place, SearchRegion
from .images import Images
from .jet import Jet
from .response import Response
from .simulation import Source


@dataclass(frozen=True, eq=False)
class Bound:
    """The least standard deviations for each source; infinite where the data hold no information.

    ``correlation`` is that between the errors of θ and of range. A line has no
    ``elevation_std_deg``. It is 0 for a source that is level with a flat array, and taken to be so.
    """

    theta_std_deg: np.ndarray
    range_std_m: np.ndarray
    correlation: np.ndarray
    elevation_std_deg: np.ndarray | None = None


def cramer_rao_bound(
    array: Array,
    sources: Source | Sequence[Source],
    *,
    snapshots: float,
    coupling: object = "none",
    coefficients: ArrayLike | None = None,
    known: bool = False,
    surroundings: str = "free",
) -> Bound:
    """The bound for uncorrelated sources, as arrays with one value per source.

    ``coupling`` is "none", a known matrix, or a model: "banded:P", "dipole" or a CouplingModel. Its
    true ``coefficients`` are [c₂, ..., c_P], in one row or a row per source, or the dipoles'
    R_rad / (Z_self + Z_load); by default no coupling, and 50 Ω loads. The estimator does not know
    them unless ``known`` is set. ``surroundings`` is as Simulator has it, but for a room. Where the
    floor or the wall is, is taken as known, and each source's reflection coefficient as unknown.
    """
    check_array(array)
    scene = list(sources) if isinstance(sources, Sequence) else [sources]
    if not (0 < len(scene) < array.elements and all(isinstance(s, Source) for s in scene)):
        raise NearfieldError(f"sources must be 1 to {array.elements - 1} Source objects")
    theta_deg, range_m, snr_db, elevation_deg = np.transpose(
        [(s.theta_deg, s.range_m, s.snr_db, s.elevation_deg) for s in scene]
    )
    model = coupling_model(coupling, array)
    return bound(
        model,
        theta_deg,
        range_m,
        snr_db,
        real_number("snapshots", snapshots, 1),
        _rows(model, coefficients, len(scene)),
        known,
        bounded_images(surroundings, array),
        elevation_deg,
    )


def bounded_images(surroundings: object, array: Array) -> Images:
    images = Images.of(surroundings, array)
    if not images.has_bound:
        raise NearfieldError(
            "a room has more echoes than an array can fit, and so no bound: take surroundings "
            "floor or echoes, or measure the errors with 'nearfield evaluate'"
        )
    return images


def bound(
    model: CouplingModel,
    theta_deg: np.ndarray,
    range_m: np.ndarray,
    snr_db: np.ndarray,
    snapshots: float,
    coefficients: np.ndarray,
    known: bool = False,
    images: Images | None = None,
    elevation_deg: ArrayLike = 0.0,
) -> Bound:
    """The bound for many scenes at once.

    Positions and SNRs are shaped (..., sources). The coefficients are (sources, unknowns), or
    (..., sources, unknowns) where each scene has its own.
    """
    coordinates = model.array.coordinates
    place = model.array.place(theta_deg, range_m, elevation_deg)
    count, size = place.shape[-2:]
    response, parameters = _truth(model, place, coefficients, images)
    if images and images.paths:
        _reflect(response, parameters, images.reflections(theta_deg, range_m, elevation_deg))
    free = response.indices("place", "reflection", *["coupling"] * (not known))
    responses, slopes = response(parameters, free)
    level = isinstance(coordinates, Dome) & (np.asarray(elevation_deg) == 0)
    slopes = slopes.swapaxes(-1, -2) * ~(level[..., None] & (free == free[0]))[..., None]
    information = snapshots * _information(responses, slopes, 10 ** (np.asarray(snr_db) / 10))

    # The sources have one set of the shared parameters between them.
    numbered = np.arange(count * free.size).reshape(count, free.size)
    index = np.where(response.shared[free], numbered[0], numbered)
    tie = (index.reshape(-1, 1) == np.unique(index)).astype(float)
    covariance, blind = _inverse(tie.T @ information @ tie)
    at = np.searchsorted(np.unique(index), index[:, :size])
    slopes = _reported(coordinates, place, model.array.wavelength_m)
    slopes[..., 0] *= ~level[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        own = slopes @ covariance[..., at[:, :, None], at[:, None]] @ slopes.swapaxes(-1, -2)
        unseen = ((slopes != 0) & blind[..., at[:, None]]).any(axis=-1)
        std = np.sqrt(own.diagonal(axis1=-2, axis2=-1))
        if not coordinates.periodic:  # At endfire, or in a panel's plane, θ has no slope.
            unseen[..., -2] |= np.sum(place[..., :-1] ** 2, axis=-1) > 1 - 1e-8
        *raised, theta_std, range_std = np.moveaxis(np.where(unseen, np.inf, std), -1, 0)
        return Bound(theta_std, range_std, own[..., -2, -1] / (theta_std * range_std), *raised)


def _truth(
    model: CouplingModel, place: np.ndarray, coefficients: np.ndarray, images: Images | None
) -> tuple[Response, np.ndarray]:
    """The response that a localizer would fit, and its (..., sources, D) true parameters."""
    anywhere = Place(model.array.coordinates, SearchRegion(0, 1, 1), np.ones(1))
    response = Response(Coupling(model), anywhere, lifted=True)
    for ((axis, value, _),) in images.paths if images else ():
        normal = -np.sign(value) * np.eye(3)[axis]
        response = response.plus(LooseFloor(model.array, 1, abs(value), normal))
    parameters = np.tile(response.mean, (*place.shape[:-1], 1))
    parts = np.array(coefficients, complex, order="C").view(float)
    parameters[..., response.at["coupling"]] = parts
    parameters[..., response.place], parameters[..., response.indices("pattern")] = place, 0
    return response, parameters


def _reflect(response: Response, parameters: np.ndarray, coefficients: np.ndarray) -> None:
    """Sets ρ, whose phase also has the image's delay."""
    floor = response.blocks["floor"]
    assert isinstance(floor, LooseFloor)
    rho = coefficients * floor.image(response.point(parameters)).delay
    parameters[..., response.at["reflection"]] = rho.view(float)


def _reported(coordinates: Coordinates, place: np.ndarray, wavelength_m: float) -> np.ndarray:
    """(..., P, P): the slopes of the elevation and θ in degrees, and of the range in metres."""
    slopes = np.zeros((*place.shape, coordinates.size))
    slopes[..., -1, -1] = -wavelength_m / place[..., -1] ** 2
    if coordinates.size == 2:
        slopes[..., 0, 0] = -np.degrees(1 / np.sqrt(np.maximum(1 - place[..., 0] ** 2, 1e-100)))
        return slopes
    d = coordinates.direction(Jet.variables(place[..., :-1]))
    (x, y, z), (dx, dy, dz) = np.moveaxis(d.value[..., None], -2, 0), np.moveaxis(d.slopes, -2, 0)
    square = np.maximum(x * x + y * y, 1e-100)
    rising = np.where(z * z > 0.5, -(x * dx + y * dy) / (z + 1e-100), dz) / np.sqrt(square)
    slopes[..., :2, :2] = np.degrees(np.stack([rising, (x * dy - y * dx) / square], -2)).round(9)
    return slopes


def _rows(model: CouplingModel, coefficients: ArrayLike | None, count: int) -> np.ndarray:
    if coefficients is None:
        coefficients = model.draw(np.random.default_rng(0)) if model.shared else model.prior_mean
    try:
        rows = np.atleast_2d(np.asarray(coefficients, complex))
        alike = not model.shared or (rows == rows[:1]).all()
        if rows.shape[-1] == model.unknowns and np.isfinite(rows).all() and alike:
            return np.broadcast_to(rows, (count, model.unknowns))
    except (TypeError, ValueError):
        pass
    raise NearfieldError(
        f"coupling {model.name} takes {model.unknowns} finite coefficients, without a leading 1, "
        + ("the same for all sources" if model.shared else "in one row or a row per source")
    )


def _information(responses: np.ndarray, slopes: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """One snapshot's Fisher matrix."""
    count, each, channels = slopes.shape[-3:]
    b = responses.swapaxes(-1, -2)
    d = slopes.reshape(*slopes.shape[:-3], count * each, channels).swapaxes(-1, -2)
    off = d - b @ (np.linalg.pinv(b) @ d)
    p = powers[..., None] * np.eye(count)
    gain = p @ responses.conj() @ b
    # P Bᴴ R⁻¹ B P, by the inversion lemma.
    strength = np.linalg.solve(np.eye(count) + gain, gain @ p).swapaxes(-1, -2)
    weights = strength.repeat(each, axis=-1).repeat(each, axis=-2)
    return np.asarray(2 * (off.conj().swapaxes(-1, -2) @ off * weights).real)


def _inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse, and which parameters reach into the null space."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    unit = np.sqrt(np.maximum(diagonal, 1e-16 * diagonal.max(axis=-1, keepdims=True)) + 1e-300)
    scale = unit[..., :, None] * unit[..., None, :]
    values, vectors = np.linalg.eigh(information / scale)
    null = (values < 1e-13)[..., None, :]
    inverse = np.where(null, 0, vectors / np.maximum(values, 1e-13)[..., None, :])
    return inverse @ vectors.swapaxes(-1, -2) / scale, (null * vectors**2).sum(axis=-1) > 1e-8
