"""Step 4: how well the data support a fit, and how sure its place is.

A fit's score is its negative log evidence, by Laplace's approximation (D. MacKay, Information
Theory, Inference and Learning Algorithms, 2003, chapter 28):

    score = -log p(residual) + prior's cost + ½ log(det posterior precision / det prior precision)

The last term charges for each unknown that the data had to pin down. The residual is weighed under
two hypotheses: noise alone, or noise and a misfit of unknown size, such as an echo leaves. As far
as the second is believed, it widens the error bars.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.coordinates import Coordinates
from ..model.response import Response
from . import horizon, tuning
from .likelihood import Fit, Likelihood


class Region(NamedTuple):
    """Where sources are sought, in v = 1/r. Fits may go on to ``max_v``, and so be seen outside."""

    far: float
    near: float
    max_v: float
    #: The sources' z, if it is known.
    height: float | None = None

    def hold(
        self, coordinates: Coordinates, place: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, float, bool]:
        """The place, which before a line moves onto the edge if that costs less than being outside;
        the nats that it costs; and whether it was outside, or on the edge."""
        far, near, *_ = self
        v = float(place[-1])
        beyond, outside = min(max(v, far), near) - v, min(v - far, near - v) < 1e-9 * far
        to_edge = beyond**2 / (2 * covariance[-1, -1])
        if coordinates.size > 2 or not 0 < to_edge < tuning.OUTSIDE_PENALTY:
            return place, min(to_edge, tuning.OUTSIDE_PENALTY), outside
        moved = place + beyond * covariance[-1] / covariance[-1, -1]
        return np.clip(moved, *coordinates.bounds(near)), to_edge, outside


@dataclass
class Candidate:
    """One explanation of one source. ``place`` is (P,), and ``covariance`` that of its errors."""

    fit: Fit
    place: np.ndarray
    covariance: np.ndarray
    score: float
    #: The part of the score that rests on a negligible misfit, and so may not choose a model.
    negligible: float
    #: The variance of the errors, over that from noise alone.
    widening: float
    poor_fit: bool
    #: Whether the best fit lies beyond the region, or on its edge.
    outside: bool


class _Verdict(NamedTuple):
    score: float
    widening: float = 1.0
    poor_fit: bool = False


def inverse(precision: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix that may be singular: an unknown direction gets a vast variance."""
    scale = np.sqrt(np.maximum(precision.diagonal(), 1e-100))
    values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    return np.asarray(vectors / np.maximum(values, 1e-13) @ vectors.T / np.outer(scale, scale))


def student(degrees: int) -> float:
    """(Student's t / 1.96)² at 97.5 %: what it costs to estimate a variance from few residuals."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(degrees, 0.975) / ndtri(0.975)) ** 2


class Evidence:
    """Judges the fits of one response to one frame."""

    def __init__(self, response: Response, likelihood: Likelihood, region: Region) -> None:
        self._response, self._likelihood, self._region = response, likelihood, region
        #: The real unknowns, which come before the place.
        self._count = likelihood.prior_mean.size
        #: The real residuals that the fit leaves free.
        self.degrees = 2 * likelihood.spare - self._count - response.coordinates.size
        # A place is uniform over its spans, beforehand: a variance of a third of their square.
        self._place_prior = np.diag(
            3 / np.append(response.coordinates.half_spans, region.max_v) ** 2
        )

    def assess(self, fit: Fit) -> Candidate:
        model = self._response.model
        verdict = self._weigh(fit, 1)
        widening = verdict.widening + self._variance_of(fit, model.accuracy)
        floor = self._variance_of(fit, tuning.NEGLIGIBLE_MISFIT)
        negligible = verdict.score - self._weigh(fit, floor).score if floor > 1 else 0.0
        covariance = inverse(self._marginal(fit, widening)[0] + self._place_prior)
        # Coefficients beyond what physics allows meet a steep wall.
        beyond = max(math.sqrt(fit.prior_cost) - model.prior_limit, 0)
        wall = min(tuning.WALL_STEEPNESS * beyond**2, tuning.WALL_HEIGHT)
        place, covariance, nats, contradicted = self._held(self._place(fit), covariance)
        if self._likelihood.channels == 2:  # Their gains are too unsure to choose among aliases.
            return Candidate(fit, place, covariance, fit.phase_residual, 0, widening, False, True)
        place, charge, outside = self._region.hold(self._response.coordinates, place, covariance)
        score = verdict.score + fit.prior_cost + wall + float(nats) + charge
        poor_fit = bool(verdict.poor_fit or contradicted)
        return Candidate(fit, place, covariance, score, negligible, widening, poor_fit, outside)

    def _place(self, fit: Fit) -> np.ndarray:
        response = self._response
        lift = response.model.lift * (not response.lifted)
        return unlifted(response.coordinates, fit.parameters[self._count :], lift)

    def _held(self, place: np.ndarray, covariance: np.ndarray) -> horizon.Held:
        coordinates, lift_std = self._response.coordinates, self._response.model.lift_std
        return horizon.held(coordinates, self._region.height, lift_std, place, covariance)

    def precision(self, candidate: Candidate) -> np.ndarray:
        """The (D, D) posterior precision of all its parameters."""
        result = candidate.fit.information / candidate.widening
        result[: self._count, : self._count] += np.diag(self._likelihood.prior_precision)
        result[self._count :, self._count :] += self._place_prior
        return np.asarray(result)

    def unaided_variance(self, candidate: Candidate) -> float:
        """Of v, from the data alone. A guessed prior would suggest a range where they hold none."""
        if self._response.model.shared:  # Its prior is physics.
            return float(candidate.covariance[-1, -1])
        return float(inverse(self._marginal(candidate.fit, candidate.widening, 1e-6)[0])[-1, -1])

    def tie(self, sources: Sequence[Candidate]) -> float:
        """Give the sources the one coupling that they share. Returns the change in their score.

        Each fit is a Gaussian in the coupling c and its own parameters. Their product, with the
        prior counted once, gives c; each place then follows c along its own regression.
        """
        n, size = 2 * self._response.model.unknowns, self._response.coordinates.size
        prior = np.diag(self._likelihood.prior_precision[:n])
        parts = []
        for source in sources:
            joint = self.precision(source)
            given_c = inverse(joint[n:, n:])
            follow = -given_c @ joint[n:, :n]
            own = source.fit.parameters[:n] - self._likelihood.prior_mean[:n]
            parts.append((own, joint[:n, :n] + joint[:n, n:] @ follow, given_c, follow))
        extra = len(sources) - 1
        spread = inverse(sum(part[1] for part in parts) - extra * prior)
        c = spread @ sum(precision @ own for own, precision, *_ in parts)
        discord = sum((c - own) @ precision @ (c - own) for own, precision, *_ in parts)
        if discord > n * extra + tuning.DISCORD:  # They keep their own, at a price.
            return tuning.MISFIT_PENALTY
        bounds = self._response.coordinates.bounds(math.inf)
        for source, (own, _, given_c, follow) in zip(sources, parts, strict=True):
            if not source.outside:
                place = np.clip(self._place(source.fit) + (follow @ (c - own))[-size:], *bounds)
                covariance = (given_c + follow @ spread @ follow.T)[-size:, -size:]
                source.place, source.covariance, *_ = self._held(place, covariance)
        charges = sum(_log_det(part[1]) - _log_det(prior) for part in parts)
        return float(discord - extra * c @ prior @ c - _log_det(spread @ prior) - charges) / 2

    def _variance_of(self, fit: Fit, misfit: float) -> float:
        """What this relative error in each channel adds to the residual's variance."""
        return float(misfit**2 * fit.weight / self._likelihood.channels)

    def _marginal(
        self, fit: Fit, widening: float, prior_share: float = 1.0
    ) -> tuple[np.ndarray, float]:
        """The place's precision with the unknowns integrated out, and their log det ratio."""
        n, information = self._count, fit.information / widening
        prior = np.diag(self._likelihood.prior_precision * prior_share)
        unknowns, cross = information[:n, :n] + prior, information[:n, n:]
        precision = information[n:, n:] - cross.T @ inverse(unknowns) @ cross
        return precision, _log_det(unknowns) - _log_det(prior)

    def _occam(self, fit: Fit, widening: float) -> float:
        precision, narrowing = self._marginal(fit, widening)
        return (narrowing - _log_det(inverse(precision + self._place_prior))) / 2

    def _weigh(self, fit: Fit, floor: float) -> _Verdict:
        """Noise against misfit. Variances are over the noise's, and none is below ``floor``."""
        spare, degrees, model = self._likelihood.spare, self.degrees, self._response.model
        phase_degrees = degrees - spare + self._count // 2
        total, phase = fit.residual, fit.phase_residual
        as_noise = _gaussian(total, 2 * spare, floor) + self._occam(fit, floor)
        if degrees <= 0:  # Two channels' amplitudes show an error that their phase may have too.
            return _Verdict(as_noise, max(2 * (total - tuning.MISFIT_PENALTY), 1))
        seen = max(2 * total / degrees, floor)
        seen_phase = max(2 * phase / phase_degrees, floor) if phase_degrees > 0 else floor
        quiet = (
            seen < tuning.QUIET_VARIANCE * floor
            and seen_phase < tuning.QUIET_PHASE_VARIANCE * floor
        )
        if quiet and total < (spare + tuning.MISFIT_PENALTY) * floor:
            return _Verdict(as_noise)

        as_misfit = _gaussian(total, 2 * spare, seen) + self._occam(fit, seen)
        if not self._count and phase_degrees > 0:
            # Receivers err mostly in phase, which leaves the amplitudes as the model has them.
            seen_amplitude = max(2 * (total - phase) / spare, floor)
            apart = _gaussian(phase, spare, seen_phase) + _gaussian(
                total - phase, spare, seen_amplitude
            )
            apart += min(seen_amplitude / floor - 1, tuning.AMPLITUDE_PENALTY)
            as_misfit = min(as_misfit, apart + self._occam(fit, seen_phase))
        as_misfit += tuning.MISFIT_PENALTY
        odds = as_noise - as_misfit
        belief = (1 + math.tanh(odds / 2)) / 2

        # The place rests on the phases, so their own residual counts where it is the larger.
        wide = seen * student(degrees)
        if phase_degrees > 1:
            wide = max(wide, seen_phase * student(phase_degrees))
        wide *= 1 + belief * (tuning.UNSEEN_MISFIT - 1)
        # A model's misfit_penalty ranks it among the others, and leaves its error bars alone.
        misfit = math.sqrt((seen - 1) / self._variance_of(fit, 1))
        ends = np.log([tuning.SLIGHT_MISFIT, tuning.CLEAR_MISFIT])
        penalty = np.interp(math.log(misfit + 1e-300), ends, [0, model.misfit_penalty])
        poor = odds > tuning.POOR_ODDS and misfit * math.sqrt(student(degrees)) > tuning.POOR_MISFIT
        return _Verdict(min(as_noise, as_misfit + float(penalty)), 1 + (wide - 1) * belief, poor)


def unlifted(coordinates: Coordinates, place: np.ndarray, lift: float) -> np.ndarray:
    """A response without its model's lift fits the place at which the source seems to be."""
    if not lift:
        return place
    nearer = 1 / math.sqrt(max(1 - 2 * lift * place[-1] ** 2, 0.25)) - 1
    moved = place + nearer * coordinates.receding(place)
    return np.asarray(np.clip(moved, *coordinates.bounds(math.inf)))


def _gaussian(residual: float, count: int, variance: float) -> float:
    """-log p of ``count`` real residuals whose J is ``residual``, at this relative variance."""
    return count * math.log(variance) / 2 + residual / variance


def _log_det(matrix: np.ndarray) -> float:
    return float(np.linalg.slogdet(matrix)[1])
