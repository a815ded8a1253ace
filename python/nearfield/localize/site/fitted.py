"""One response that has been fitted to a site, and what it expects of a frame."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...fit import chance, constants, misfit
from ...fit.likelihood import Prior, power
from ...fit.problem import Solution


class Expectation(NamedTuple):
    """What the other observations say of one."""

    prior: Prior
    #: (1, D): the parameters from which to start.
    start: np.ndarray
    #: Their own score, and the probability of each level of misfit.
    score: float
    shares: np.ndarray
    #: For each level, the one whose fit is taken; and, in two columns, itself and the one assumed.
    taken: np.ndarray
    levels: np.ndarray


class FittedSite:
    """``parent`` is the simpler one that it came from. ``surveyed`` is a calibration's misfit."""

    def __init__(self, solution: Solution, parent: FittedSite | None, surveyed: float) -> None:
        self.solution, self.response, self.score = solution, solution.response, solution.score
        self.positions, self._surveyed = solution.observations.size, surveyed
        self._expectations: dict[int, Expectation] = {}
        #: Whether it has a place and a coupling alone.
        self.is_plain = len(self.response.blocks) == 2
        #: The like fit without a floor or echoes. Those paths take up what would show the misfit.
        self.bare: Solution = parent.bare if parent and self.response.paths else solution

    @cached_property
    def colour(self) -> list[float]:
        """The variance that the misfit gives each coordinate, over what a white one would."""
        if "phases" in self.bare.response.blocks:
            return [1.0] * self.response.array.coordinates.size
        # What the phases' residual has beyond the amplitudes' is the receivers', and is white.
        return np.maximum(_colour(self.bare), np.subtract(*self._phases_and_levels)).tolist()

    @cached_property
    def blames_receivers(self) -> bool:
        """Whether the phases are clearly further off than the levels. Echoes move both alike."""
        (phases, levels), count = self._phases_and_levels, self.response.array.elements
        scatter = math.sqrt((2 / max(count - 3, 1) + 2 / (count - 1)) / self.positions)
        return "phases" in self.response.blocks or phases > 2 * math.exp(2 * scatter) * levels

    @cached_property
    def beats_chance(self) -> bool:
        """Whether its positions match better than they would through receivers of any phase.

        One position must do so by UNLIKELY, and many by a nat less, unless they share one error.
        """
        own, count = self.solution, self.positions
        nats = chance.against(
            own.response, own.parameters, own.state.responses, own.observations.sources, count
        )
        pooled = 0 if self.blames_receivers else 1 - 1 / count
        return bool(nats.mean() > constants.UNLIKELY - pooled)

    @cached_property
    def _phases_and_levels(self) -> tuple[float, float]:
        """The variances of their residuals, over that of a white one."""
        errors, count = _errors(self.bare), self.response.array.elements
        phases, levels = power(errors.imag).mean(), power(errors.real).mean()
        return phases / max(count - 3, 1), levels / (count - 1)

    def expectation(self, row: int) -> Expectation:
        """Of the observation in this row, or for -1 of a new one."""
        if row not in self._expectations:
            solution, response, level = self.solution, self.response, self.solution.level
            prior, score = solution.prior_for(row)
            # The references' misfit is from before a fit has moved the place; each path halves it.
            surveyed = misfit.level_of(self._surveyed) - 1 - 2 * response.paths
            assumed = np.maximum(misfit.LEVELS, max(level.usual[row], surveyed))
            self._expectations[row] = Expectation(
                prior,
                np.where(response.shared, solution.parameters[:1], response.mean),
                score,
                level.expected[row],
                np.maximum(assumed, misfit.level_of(response.model.accuracy)),
                np.stack([misfit.LEVELS, assumed], axis=-1).astype(float),
            )
        return self._expectations[row]


def _errors(fit: Solution) -> np.ndarray:
    """(K, M): each channel's residual in level and, as the imaginary part, in phase.

    They are scaled so that those of a white residual have unit variance.
    """
    b, outside = fit.state.responses.swapaxes(0, 1)
    errors = (b - outside) / (1 - power(outside)[:, None]) - b
    white = power(errors)[:, None] / (2 * b.shape[1] - 4) + 1e-300
    return np.asarray(errors * b.conj() / (np.abs(b) + 1e-30) / np.sqrt(white))


def _colour(fit: Solution) -> np.ndarray:
    """(P,): the power in the residual levels' slope and curvature, from a fit with no echoes.

    Echoes from near the source's direction, and any echo on close elements, err smoothly along the
    array. The fit takes the phase's slope and curvature for the angle and the range, so it cannot
    see their errors. But an echo's phase is random, so the level's are as large. Round a circle,
    θ has the slope across the source's direction, to which a floor or a ceiling adds nothing.
    """
    array, levels = fit.response.array, _errors(fit).real
    (frames, count), size = levels.shape, array.coordinates.size
    x = array.positions_m.reshape(count, -1)
    x = x - x.mean(axis=0)
    slopes, curves = _basis(x), (x[:, None] * x[:, :, None]).reshape(count, -1)
    curves = _basis(curves - curves.mean(axis=0) - slopes @ slopes.T @ curves)
    bases, least = [*[slopes] * (size - 1), curves], np.ones(size)
    squares = [np.mean((levels @ each) ** 2, axis=1) for each in bases]
    if array.coordinates.periodic:
        across = np.c_[-np.sin(fit.places[:, 1]), np.cos(fit.places[:, 1])] @ x[:, :2].T
        squares[1], least[1] = np.sum(levels * across, axis=1) ** 2 / power(across), 0
    total = np.sum(squares, axis=1) + constants.PRIOR_COUNT * constants.COLOUR * count
    return np.asarray(np.maximum(total / (frames + constants.PRIOR_COUNT), least))


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal, and of at least one column."""
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, sizes >= 1e-6 * sizes[0]])
