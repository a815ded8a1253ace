"""Gains and coupling from the responses to a source at known places.

Response k is s_k · diag(g) · C · a(θ_k, r_k), with s_k the source's unknown strength. That is the
joint fit with every place held. Each model of C is fitted, and the one with most evidence is kept.
"""

from __future__ import annotations

import math

import numpy as np

from ..errors import quietly
from ..fit import constants as fitting
from ..fit import misfit, search
from ..fit.likelihood import power
from ..fit.observations import Observations
from ..fit.problem import Problem, Solution
from ..localize.grids import Space
from ..model.array import Array
from ..model.coupling import CouplingModel, coupling_model
from ..model.effects.coupling import Coupling
from . import constants
from .joint_fit import JointFit


class ReferenceFit:
    """``residual`` is the relative error of a channel, allowing for the numbers that were fitted.

    ``misfits`` is each reference's own, and ``spare`` the complex numbers that are left to test it.
    """

    def __init__(self, joint: JointFit, solution: Solution) -> None:
        self.joint, self.solution, self.model = joint, solution, solution.response.model
        self.gains, self.matrix = joint.gains(solution), self.model.received(solution["coupling"])
        self.misfits, channels = power(solution.state.responses[:, 1]), len(self.gains)
        fitted = self.model.unknowns + (channels - 1) * ("gains" not in solution.problem.held)
        fitted = solution.state.leverage.sum() / 2 if self.model.learnt else fitted
        self.spare = self.misfits.size * (channels - 1) - fitted
        self.residual = (
            math.sqrt(self.misfits.sum() * channels / self.spare) if self.spare > 0 else 0.0
        )


class Full(CouplingModel):
    """Any matrix near that of a ``fit``, by a deviation that the references tell."""

    learnt = True

    def __init__(self, array: Array, fit: ReferenceFit) -> None:
        super().__init__(array)
        self.factor, self.prior_mean = fit.model.factor, fit.matrix.ravel()
        self.prior_std = np.full(self.unknowns, fit.residual)
        self.name = "full" + ", dipole" * (self.factor is not None)

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        whole = np.zeros((self.array.antennas,) * 2, complex)
        whole[self.array.channels] = coefficients.reshape(-1, self.array.antennas)
        return whole


def noise_floor(references: Observations) -> float:
    """Real antennas differ from any of the models by a little, whatever the noise."""
    return math.hypot(misfit.size_of(0), math.sqrt(np.mean(references.noise**2)))


def best_fit(space: Space, references: Observations, gains: np.ndarray | None) -> ReferenceFit:
    """With the likeliest of the space's models, and with ``gains`` if they are known."""
    observed = (references.size - (gains is None)) * (space.array.elements - 1)
    joint, solutions = JointFit(space, references, gains), []
    for model in [each for each in space.models if each.unknowns < observed] or space.models[:1]:
        response, mean = joint.response(model.steady()), model.prior_mean
        corners = np.array([0, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j][: 1 + 4 * bool(mean.size)])
        coefficients = mean + 0.6 * model.prior_std * np.outer(corners, np.arange(mean.size) == 0)
        waves = (model.response_at(references.measured, c) for c in coefficients)
        guesses = [_best_gains(references, b) if gains is None else gains for b in waves]
        start = joint.start(response, np.array(guesses))
        start[..., response.at["coupling"]] = coefficients.view(float)[:, None]
        held = "place", *["gains", "phases"] * (gains is not None)
        problem = Problem(response, joint.observations, held, odd_frames=False)
        # One reference is fitted in a single round, so its weight must be the final one.
        state = problem.started(start, constants.USELESS * (references.size > 1))
        solutions += search.followed(problem, state, constants.ROUNDS)
    fits = [ReferenceFit(joint, solution) for solution in search.leading(solutions)]
    # With little to spare, several coefficients can nearly explain a mistyped position.
    explained = max(constants.DOUBTFUL, 2 * noise_floor(references))
    believed = [f for f in fits if f.model.unknowns < 2 or f.spare >= 4 or f.residual <= explained]
    return (believed or fits)[0]


def with_full_matrix(fit: ReferenceFit) -> ReferenceFit:
    """``fit``, or a free matrix near it if the references can test one and clearly ask for it."""
    array, references = fit.model.array, fit.solution.observations
    sizes = np.linalg.svd(fit.model.at(references.measured), compute_uv=False)
    able = array.antennas + 2 <= references.size and array.antennas <= constants.MOST_FULL
    if not (able and sizes[-1] > 0.01 * sizes[0] and fit.residual > 2 * noise_floor(references)):
        return fit
    response = fit.solution.response.plus(Coupling(Full(array, fit)))
    problem = Problem(response, references, fit.solution.problem.held, odd_frames=False)
    start = response.inherited(fit.solution.response, fit.solution.parameters)[None]
    [solution] = search.followed(problem, problem.started(start, 0), constants.ROUNDS)
    full = ReferenceFit(fit.joint, solution)
    better = (
        solution.score < fit.solution.score - fitting.RIVAL and full.residual < fit.residual / 2
    )
    return full if better else fit


def leverage(references: Observations, array: Array, gains_known: bool) -> float:
    """How far the responses move for a unit change of coupling, beyond what gains can mimic."""
    model = coupling_model("dipole", array)
    responses, change = model.at(references.measured) @ model.basis().swapaxes(1, 2)
    change = change / responses - np.mean(change / responses, axis=1, keepdims=True)
    return float(np.linalg.norm(change - change.mean(axis=0) * (not gains_known)))


def best_size(references: Observations, array: Array) -> Array:
    """The array scaled so that the references fit it best, uncoupled or as usual dipoles.

    Places are in wavelengths, so a larger array is given as one at a higher frequency.
    """

    def match(model: CouplingModel) -> float:
        b = model.response_at(references.measured)
        b *= _best_gains(references, b)
        return float(np.sum(np.abs(np.sum(b.conj() * references.response, -1)) ** 2 / power(b)))

    with quietly():
        scaled = [array.retuned(array.frequency_hz * scale) for scale in np.linspace(0.7, 1.4, 71)]
        models = [coupling_model(name, each) for each in scaled for name in ("none", "dipole")]
    return max(models, key=match).array


def _best_gains(references: Observations, b: np.ndarray) -> np.ndarray:
    """The g that puts the most of each diag(g) b (K, M) along its response: an eigenvector."""
    errors = np.hypot(references.noise, fitting.SLIGHT_MISFIT)
    b = b / (errors * np.linalg.norm(b, axis=1))[:, None]
    scale = np.maximum(np.linalg.norm(b, axis=0), 1e-12)
    along = references.response.conj() * b / scale
    return np.asarray(np.linalg.svd(along, full_matrices=False)[2][0].conj() / scale)
