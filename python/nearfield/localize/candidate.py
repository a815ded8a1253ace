"""Step 4: how well the data support a first fit, and how sure its place is.

The score is the evidence of fit/evidence.py. The residual is weighed under two hypotheses: noise
alone, or noise and a misfit of unknown size, such as an echo leaves. As far as the second is
believed, it widens the error bars.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fit import constants, evidence, height, misfit
from ..fit.evidence import gaussian, inverse
from ..fit.likelihood import Fit, Likelihood, power
from ..fit.posterior import Mode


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
    #: Nats by which a misfit is likelier than noise alone, and whether it is a large one.
    misfit_odds: float
    poor_fit: bool
    #: Whether the best fit lies beyond the region, or on its edge.
    outside: bool


class _Verdict(NamedTuple):
    score: float
    widening: float = 1.0
    odds: float = 0.0
    poor_fit: bool = False


def student(degrees: int) -> float:
    """(Student's t / 1.96)² at 97.5 %: what it costs to estimate a variance from few residuals."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(degrees, 0.975) / ndtri(0.975)) ** 2


class Assessment:
    """Judges the fits of a place and a coupling to one frame."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._response = response = likelihood.response
        self._model, self._spare = response.model, int(likelihood.spare[0])
        #: The real residuals that the fit leaves free.
        self.degrees = 2 * self._spare - response.size
        self._prior = np.diag(response.std**-2.0)

    def candidate(self, fit: Fit) -> Candidate:
        response, verdict = self._response, self._weigh(fit, 1)
        widening = verdict.widening + self._variance_of(fit, self._model.accuracy)
        floor = self._variance_of(fit, constants.NEGLIGIBLE_MISFIT)
        negligible = verdict.score - self._weigh(fit, floor).score if floor > 1 else 0.0
        covariance = inverse(self.precision(fit, widening))[response.place, response.place]
        place, covariance, nats, contradicted = height.held(response, self._place(fit), covariance)
        if response.array.elements == 2:  # Their gains are too unsure to choose among aliases.
            score, place = self._phase_residual(fit), np.append(place[:-1], 0)
            return Candidate(fit, place, covariance, score, 0, widening, 0, False, True)
        place, charge, outside = height.in_region(response, place, covariance)
        # Coefficients beyond what physics allows meet a steep wall.
        beyond = max(math.sqrt(fit.prior_cost) - self._model.prior_limit, 0)
        wall = min(constants.WALL_STEEPNESS * beyond**2, constants.WALL_HEIGHT)
        score = verdict.score + fit.prior_cost + wall
        poor_fit = bool(verdict.poor_fit or contradicted)
        judged = negligible, widening, verdict.odds, poor_fit, outside
        return Candidate(fit, place, covariance, float(score + nats + charge), *judged)

    def precision(self, fit: Fit, widening: float) -> np.ndarray:
        """The (D, D) posterior precision of all its parameters."""
        return np.asarray(fit.information / widening + self._prior)

    def mode(self, own: Candidate, behind: float) -> Mode:
        unaided = own.covariance[-1, -1]
        if not self._model.shared:  # Otherwise its prior is physics.
            unaided = inverse(own.fit.information / own.widening + 1e-6 * self._prior)[-1, -1]
        return Mode(own.place, own.covariance, unaided, self._model.lift_std, behind)

    def tie(self, sources: Sequence[Candidate]) -> float:
        """Give the sources the one coupling that they share. Returns the change in their score.

        Each fit is a Gaussian in the coupling c and its place. Their product, with the prior
        counted once, gives c; each place then follows c along its own regression.
        """
        response, n = self._response, self._response.place.start
        prior, parts = self._prior[:n, :n], []
        for source in sources:
            joint = self.precision(source.fit, source.widening)
            given_c = inverse(joint[n:, n:])
            follow = -given_c @ joint[n:, :n]
            own = (source.fit.parameters - response.mean)[:n]
            parts.append((own, joint[:n, :n] + joint[:n, n:] @ follow, given_c, follow))
        extra = len(sources) - 1
        total = sum(part[1] for part in parts) - extra * prior
        spread = inverse(total)
        c = spread @ sum(precision @ own for own, precision, *_ in parts)
        discord = sum((c - own) @ precision @ (c - own) for own, precision, *_ in parts)
        if discord > n * extra + constants.DISCORD:  # They keep their own, at a price.
            return constants.UNLIKELY
        bounds = response.array.coordinates.bounds(math.inf)
        for source, (own, _, given_c, follow) in zip(sources, parts, strict=True):
            if not source.outside:
                place = np.clip(self._place(source.fit) + follow @ (c - own), *bounds)
                covariance = given_c + follow @ spread @ follow.T
                source.place, source.covariance, *_ = height.held(response, place, covariance)
        charges = evidence.occam(total, prior) - sum(evidence.occam(x[1], prior) for x in parts)
        return float((discord - extra * c @ prior @ c) / 2 + charges)

    def _place(self, fit: Fit) -> np.ndarray:
        return self._model.unlifted(fit.parameters[self._response.place])

    def _variance_of(self, fit: Fit, size: float) -> float:
        """What this relative error in each channel adds to the residual's variance."""
        return float(size**2 * fit.weight / self._response.array.elements)

    def _phase_residual(self, fit: Fit) -> float:
        """The part of J that the channels' phases would mend."""
        across = (fit.outside * fit.response.conj()).imag / (np.abs(fit.response) + 1e-15)
        return float(min(fit.weight * power(across) / power(fit.response), fit.residual))

    def _weigh(self, fit: Fit, floor: float) -> _Verdict:
        """Noise against misfit. Variances are over the noise's, and none is below ``floor``."""

        def occam(variance: float) -> float:
            return float(evidence.occam(self.precision(fit, variance), self._prior))

        spare, degrees, model = self._spare, self.degrees, self._model
        phase_degrees = degrees - spare + model.unknowns
        # Only the share 1 - Q of b lies in the subspace, and that shrinks its phases' errors.
        total = fit.residual
        phase = min(self._phase_residual(fit) / (1 - fit.misfit), total)
        as_noise = gaussian(total, 2 * spare, floor) + occam(floor)
        if degrees <= 0:  # Two channels' amplitudes show an error that their phase may have too.
            return _Verdict(as_noise, max(2 * (total - constants.UNLIKELY), 1))
        seen = max(2 * total / degrees, floor)
        seen_phase = max(2 * phase / phase_degrees, floor) if phase_degrees > 0 else floor
        quiet = (
            seen < constants.QUIET_VARIANCE * floor
            and seen_phase < constants.QUIET_PHASE_VARIANCE * floor
        )
        if quiet and total < (spare + constants.UNLIKELY) * floor:
            return _Verdict(as_noise)

        as_misfit = gaussian(total, 2 * spare, seen) + occam(seen)
        if not model.unknowns and phase_degrees > 0:
            # Receivers err mostly in phase, which leaves the amplitudes as the model has them.
            seen_amplitude = max(2 * (total - phase) / spare, floor)
            apart = gaussian(phase, spare, seen_phase)
            apart += gaussian(total - phase, spare, seen_amplitude)
            apart += min(seen_amplitude / floor - 1, constants.AMPLITUDE_PENALTY)
            as_misfit = min(as_misfit, apart + occam(seen_phase))
        as_misfit += constants.UNLIKELY
        odds = as_noise - as_misfit
        belief = (1 + math.tanh(odds / 2)) / 2

        # The place rests on the phases, so their own residual counts where it is the larger.
        wide = seen * student(degrees)
        if phase_degrees > 1:
            wide = max(wide, seen_phase * student(phase_degrees))
        wide *= 1 + belief * (constants.UNSEEN_MISFIT - 1)
        # The penalty ranks the model and the place among others, and leaves the error bars alone.
        size = math.sqrt((seen - 1) / self._variance_of(fit, 1))
        array, place = self._response.array, fit.parameters[self._response.place]
        penalty = model.misfit_penalty + float(height.unusual(array, place))
        penalty *= misfit.clarity(size) * misfit.overconfidence(array)
        score = min(as_noise, as_misfit + penalty)
        large = size * math.sqrt(student(degrees)) > constants.POOR_MISFIT
        return _Verdict(score, 1 + (wide - 1) * belief, odds, large and odds > constants.UNLIKELY)
