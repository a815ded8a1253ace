"""Step 6: a source's error bars and status, from its best candidate and all its rivals.

The posterior is a mixture of Gaussians, one for each candidate of any model, weighted by
exp(-nats behind). The error bars are its second moments about the best place, so a rival widens
them by as much as it is likely and far.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.coordinates import Coordinates, bearing, turn_deg
from . import tuning
from .evidence import Candidate
from .explanation import Explanation
from .fix import Estimate


class Rival(NamedTuple):
    """``unaided`` is the variance of v from the data alone, and ``behind`` is in nats."""

    place: np.ndarray
    covariance: np.ndarray
    unaided: float
    lift_std: float
    behind: float

    @classmethod
    def of(cls, candidate: Candidate, explanation: Explanation, behind: float) -> Rival:
        unaided = explanation.evidence.unaided_variance(candidate)
        lift_std = explanation.response.model.lift_std
        return cls(candidate.place, candidate.covariance, unaided, lift_std, behind)


@dataclass(frozen=True, eq=False)
class Located:
    """One source, in the solver's coordinates: its angles, and v = wavelength / range.

    place: (P,), with the (P, P) ``covariance`` of its errors, rivals included.
    coefficients: the (U,) complex unknowns, such as the coupling's, as fitted to this source.
    precision: the posterior's (2U + P, 2U + P), of (Re c₁, Im c₁, ..., place), without rivals.
    misfit: the share of the response's power that lies outside the signal subspace.
    """

    place: np.ndarray
    covariance: np.ndarray
    coefficients: np.ndarray
    precision: np.ndarray
    misfit: float
    snr_db: float
    status: str
    resolved: bool


def weighed(
    coordinates: Coordinates,
    rivals: Sequence[Rival],
    blind: bool,
    verdict: str | None,
    place: np.ndarray | None = None,
) -> tuple[np.ndarray, str, bool]:
    """The covariance about ``place``, the status, and whether the range is resolved.

    The first of ``rivals`` is the best, and by default gives the place. A source is ``blind`` if
    its range is known to be unresolved. A ``verdict`` overrides the status.
    """
    own = rivals[0]
    place = own.place if place is None else place
    v = float(place[-1])
    moments, unaided, total = 0.0, 0.0, 0.0
    apart = [False] * len(place)
    for rival in rivals:
        if rival.behind > tuning.RIVAL:
            continue
        weight, spread = math.exp(-rival.behind), rival.covariance
        if rival.lift_std:  # An unknown lift makes the source seem sqrt(r² + 2 lift) away.
            shrink = coordinates.receding(rival.place) * (rival.lift_std * rival.place[-1] ** 2)
            spread = spread + shrink[:, None] * shrink
        if rival.place is not place:
            gap = coordinates.difference(rival.place, place)
            if rival.behind <= tuning.ALTERNATIVE:
                far = gap**2 > tuning.APART**2 * np.maximum(own.covariance, spread).diagonal()
                apart = [a or b for a, b in zip(apart, far.tolist(), strict=True)]
            spread = spread + gap[:, None] * gap
        moments = moments + weight * spread
        # Capped, since one rival with no range at all would outweigh the rest.
        unaided, total = unaided + weight * min(rival.unaided, (10 * v) ** 2), total + weight
    covariance, limit = np.divide(moments, total), (tuning.RESOLVED * v) ** 2
    blind = blind or not unaided / total < limit
    resolved = bool(not blind and covariance[-1, -1] < limit)
    *angles_apart, range_apart = apart
    ambiguous = any(angles_apart) or (range_apart and not blind)
    status = verdict or ("ambiguous" if ambiguous else "ok" if resolved else "range_unresolved")
    return covariance, status, resolved


def judged(
    own: Candidate,
    explanation: Explanation,
    others: Sequence[Rival],
    snr: float,
    verdict: str | None,
) -> Located:
    """``verdict`` is a status of the whole frame, which overrides the source's own."""
    coordinates = explanation.response.coordinates
    covariance, status, resolved = weighed(
        coordinates,
        [Rival.of(own, explanation, 0), *others],
        verdict == "weak" or own.outside,
        verdict or ("poor_fit" if own.poor_fit else None),
    )
    coefficients = np.ascontiguousarray(own.fit.parameters[: -coordinates.size]).view(complex)
    precision = explanation.evidence.precision(own)
    snr_db, misfit = 10 * math.log10(snr), float(own.fit.misfit)
    return Located(own.place, covariance, coefficients, precision, misfit, snr_db, status, resolved)


def described(
    coordinates: Coordinates,
    place: np.ndarray,
    covariance: np.ndarray,
    snr_db: float,
    status: str,
    resolved: bool,
    wavelength_m: float,
    height: float | None = None,
) -> Estimate:
    """A source in degrees and metres. ``height`` is its z in wavelengths, if that was given."""
    v, std_v = float(place[-1]), math.sqrt(covariance[-1, -1])
    range_m = wavelength_m / v if v else math.inf
    known, range_std_m = (range_m, range_m * std_v / v) if resolved else (math.nan, math.inf)
    if coordinates.size == 2:
        u, std_u = float(place[0]), math.sqrt(covariance[0, 0])
        theta, sine = math.acos(u), math.sqrt(1 - u * u)
        if std_u > 0.05 * sine**2:  # Not linear: half of a 95 % interval's longer side, then.
            ends = np.arccos(np.clip([u - 2 * std_u, u + 2 * std_u], -1, 1))
            theta_std = float(np.abs(ends - theta).max()) / 1.95
        else:
            theta_std = std_u / sine
        numbers = math.degrees(theta), range_m, math.degrees(theta_std), range_std_m
        correlation = float(covariance[0, 1]) / (std_u * std_v)
        return Estimate(*numbers, known * u, known * sine, snr_db, status, correlation)

    # The angles are not linear at the horizon, so they are taken two deviations out on each side.
    root = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-100)).T
    at = place + np.concatenate([np.zeros((1, 3)), -2 * root, 2 * root])
    thetas, elevation = seen_at(coordinates, at, height)
    turns = np.degrees(at[:, 1] - place[1]) if coordinates.periodic else turn_deg(thetas, thetas[0])
    turns, rises = turns[1:].reshape(2, 3), (elevation[1:] - elevation[0]).reshape(2, 3)
    theta_std, rise_std = (math.sqrt(np.sum(np.max(x**2, axis=0))) / 2 for x in (turns, rises))
    correlation = (turns[0] - turns[1]) / 4 @ root[:, 2] / (theta_std * std_v + 1e-300)
    source = Estimate(
        0, 0, theta_std, range_std_m, known, known, snr_db, status, float(correlation)
    )
    source.elevation_std_deg = rise_std
    return source.at(float(thetas[0]), range_m, float(elevation[0]))


def seen_at(
    coordinates: Coordinates, places: np.ndarray, height: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """θ and the elevation of (..., P) places, in degrees."""
    if coordinates.size == 2:
        return np.degrees(np.arccos(places[..., 0].clip(-1, 1))), np.zeros(places.shape[:-1])
    theta, elevation = bearing(coordinates.direction(places[..., :-1])[0])
    if height is not None:
        elevation = np.degrees(np.arcsin(np.clip(height * places[..., -1], -1, 1)))
    return theta, elevation + 0.0
