"""Gains and coupling from the responses to a source at known places.

Response k is s_k · diag(g) · C · a(θ_k, r_k), with s_k the source's unknown strength. That is the
joint fit with every place held. Each model of C is fitted, and the one with most evidence is kept.
"""

from __future__ import annotations

import math

import numpy as np

from ..fit import constants as fitting
from ..fit import misfit, search
from ..fit.likelihood import power
from ..fit.observations import Observations
from ..fit.problem import Problem, Solution
from ..localize.grids import Space
from ..model.array import Array
from ..model.coupling import coupling_model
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
        self.spare = self.misfits.size * (channels - 1) - fitted
        self.residual = (
            math.sqrt(self.misfits.sum() * channels / self.spare) if self.spare > 0 else 0.0
        )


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
        guesses = [best_gains(references, b) if gains is None else gains for b in waves]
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


def leverage(references: Observations, array: Array, gains_known: bool) -> float:
    """How far the responses move for a unit change of coupling, beyond what gains can mimic."""
    model = coupling_model("dipole", array)
    responses, change = model.at(references.measured) @ model.basis().swapaxes(1, 2)
    change = change / responses - np.mean(change / responses, axis=1, keepdims=True)
    return float(np.linalg.norm(change - change.mean(axis=0) * (not gains_known)))


def best_gains(references: Observations, b: np.ndarray) -> np.ndarray:
    """The g that puts the most of each diag(g) b (K, M) along its response: an eigenvector."""
    errors = np.hypot(references.noise, fitting.SLIGHT_MISFIT)
    b = b / (errors * np.linalg.norm(b, axis=1))[:, None]
    scale = np.maximum(np.linalg.norm(b, axis=0), 1e-12)
    along = references.response.conj() * b / scale
    return np.asarray(np.linalg.svd(along, full_matrices=False)[2][0].conj() / scale)
