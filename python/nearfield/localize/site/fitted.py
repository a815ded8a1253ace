"""One response that has been fitted to a site, and what it expects of a frame."""

from __future__ import annotations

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
        #: The like fit without a floor or echoes. Those paths take up what would show the misfit.
        self.bare: Solution = parent.bare if parent and self.response.paths else solution

    @cached_property
    def colour(self) -> list[float]:
        """The variance that the misfit gives each coordinate, over what a white one would."""
        if "phases" in self.bare.response.blocks:
            return [1.0] * self.response.array.coordinates.size
        return _colour(self.bare)

    @cached_property
    def beats_chance(self) -> bool:
        """Whether its positions match better than they would through receivers of any phase.

        Chance reaches 1 nat on average. One position must reach UNLIKELY, and many a nat less.
        """
        own, count = self.solution, self.positions
        nats = chance.against(
            own.response, own.parameters, own.state.responses, own.observations.sources, count
        )
        return bool(nats.mean() > constants.UNLIKELY - 1 + 1 / count)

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


def _colour(fit: Solution) -> list[float]:
    """For each coordinate, from a fit with no echoes.

    Echoes from near the source's direction, and any echo on close elements, err smoothly along the
    array. The fit takes the phase's slope and curvature for the angle and the range, so it cannot
    see their errors. But an echo's phase is random, so the amplitude's are as large. A floor or a
    ceiling gives a level array no slope across the source's direction, and so no error in θ.

    What the phases' residual has beyond the amplitudes' is the receivers', and counts as white.
    """
    array, (b, outside) = fit.response.array, fit.state.responses.swapaxes(0, 1)
    errors, x = outside * b.conj() / (np.abs(b) + 1e-30), array.positions_m.reshape(b.shape[1], -1)
    count, x = len(x), x - x.mean(axis=0)
    errors /= np.sqrt(power(outside)[:, None] / (2 * count - 4) + 1e-300)
    slopes, curves = _basis(x), (x[:, None] * x[:, :, None]).reshape(count, -1)
    curves = _basis(curves - curves.mean(axis=0) - slopes @ slopes.T @ curves)
    squares = [np.mean((errors.real @ each) ** 2, axis=1) for each in (slopes, curves)]
    if array.coordinates.periodic:
        across = np.c_[-np.sin(fit.places[:, 1]), np.cos(fit.places[:, 1])] @ x[:, :2].T
        squares.insert(1, np.sum(errors.real * across, axis=1) ** 2 / power(across))
    elif not array.is_line:
        squares.insert(1, squares[0])
    total = np.sum(squares, axis=1) + constants.PRIOR_COUNT * constants.COLOUR * count
    excess = np.mean(power(errors.imag) / max(count - 3, 1) - power(errors.real) / (count - 1))
    least = np.where(array.coordinates.periodic & (np.arange(len(squares)) == 1), 0, 1)
    colours = np.maximum(total / (len(b) + constants.PRIOR_COUNT), least)
    return list(np.maximum(colours, excess).tolist())


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal, and of at least one column."""
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, sizes >= 1e-6 * sizes[0]])
