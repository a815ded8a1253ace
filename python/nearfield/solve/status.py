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

from . import tuning
from .evidence import Candidate
from .explanation import Explanation
from .fix import Estimate


class Rival(NamedTuple):
    candidate: Candidate
    explanation: Explanation
    #: Nats.
    behind: float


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


def judged(best: Rival, others: Sequence[Rival], snr: float, verdict: str | None) -> Located:
    """``verdict`` is a status of the whole frame, which overrides the source's own."""
    own, coordinates = best.candidate, best.explanation.response.coordinates
    v = own.place[-1]
    moments, unaided, weights = [], [], []
    apart = np.zeros(coordinates.size, bool)
    for candidate, explanation, behind in (best, *others):
        if behind > tuning.RIVAL:
            continue
        # An unknown lift makes the source seem sqrt(r² + 2 lift) away.
        shrink = explanation.response.model.lift_std * candidate.place[-1] ** 2
        shrink *= coordinates.receding(candidate.place)
        spread = candidate.covariance + np.outer(shrink, shrink)
        gap = coordinates.difference(candidate.place, own.place)
        moments.append(spread + np.outer(gap, gap))
        # Capped, since one rival with no range at all would outweigh the rest.
        unaided.append(min(explanation.evidence.unaided_variance(candidate), (10 * v) ** 2))
        weights.append(math.exp(-behind))
        if behind <= tuning.ALTERNATIVE:
            apart |= gap**2 > tuning.APART**2 * np.maximum(own.covariance, spread).diagonal()
    covariance, limit = np.average(moments, axis=0, weights=weights), (tuning.RESOLVED * v) ** 2
    blind = verdict == "weak" or own.outside or not np.average(unaided, weights=weights) < limit
    resolved = not blind and covariance[-1, -1] < limit

    if verdict or own.poor_fit:
        status = verdict or "poor_fit"
    elif apart[:-1].any() or (apart[-1] and not blind):
        status = "ambiguous"
    else:
        status = "ok" if resolved else "range_unresolved"
    coefficients = np.ascontiguousarray(own.fit.parameters[: -coordinates.size]).view(complex)
    precision = best.explanation.evidence.precision(own)
    snr_db, misfit = 10 * math.log10(snr), float(own.fit.misfit)
    return Located(
        own.place, covariance, coefficients, precision, misfit, snr_db, status, bool(resolved)
    )


def estimate(source: Located, wavelength_m: float) -> Estimate:
    """A source before a line array, in degrees and metres."""
    u, v = map(float, source.place)
    std_u, std_v = map(float, np.sqrt(source.covariance.diagonal()))
    theta, sine, range_m = math.acos(u), math.sqrt(1 - u * u), wavelength_m / v if v else math.inf
    if std_u > 0.05 * sine**2:  # Not linear: half of a 95 % interval's longer side, then.
        ends = np.arccos(np.clip([u - 2 * std_u, u + 2 * std_u], -1, 1))
        theta_std = float(np.abs(ends - theta).max()) / 1.95
    else:
        theta_std = std_u / sine
    known = range_m if source.resolved else math.nan
    return Estimate(
        math.degrees(theta),
        range_m,
        math.degrees(theta_std),
        range_m * std_v / v if source.resolved else math.inf,
        known * u,
        known * sine,
        source.snr_db,
        source.status,
        float(source.covariance[0, 1]) / (std_u * std_v),
    )
