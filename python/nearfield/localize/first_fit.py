"""The first fit of a frame, of a few sources in free space: by the kernels, or else in numpy."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..fit import constants, native
from ..fit.observations import Observations
from ..fit.posterior import Posterior
from . import hypotheses, scan
from .fix import Estimate
from .grids import Space
from .solver import ModelHistory, Solver

#: Why a frame is to be fitted again. If its number of sources is in doubt, it has no first fit.
MISFIT_SEEN, COUNT_IN_DOUBT = 1, 2


class FirstFit(NamedTuple):
    """``flaw`` says what is wrong with the covariance, and ``model`` counts among the space's."""

    flaw: int
    model: int
    sources: list[Posterior]
    refit: int
    #: One for each source, if they were asked for or a misfit was seen.
    observations: list[Observations]


class FirstFitter:
    """``most_sources``, ``counting`` and ``unevenness`` are as a Solver has them.

    ``grid`` is the table that the kernels search, and ``search`` says how.
    """

    def __init__(
        self,
        space: Space,
        grid: kernels.Grid,
        lobes: int,
        most_sources: int,
        counting: bool,
        unevenness: float,
        **search: Any,
    ) -> None:
        self.space, self.most_sources, self._lobes = space, most_sources, lobes
        self.counting, self.unevenness = counting, unevenness
        #: The most sources that are fitted, whether or not they are reported.
        self.most_fitted = max(hypotheses.most_counted(space.models[0]), most_sources)
        #: Whether the kernels fit these coupling models. They check every covariance in any case.
        self.is_native = all(map(native.is_exact, space.models))
        self.kernel = kernels.Solver(
            grid,
            starts=int(constants.STARTS) * lobes,
            cell=(1.0, *space.cell)[-3:],
            region=space.region,
            wavelength_m=space.array.wavelength_m,
            most_sources=most_sources,
            counting=counting,
            unevenness=unevenness,
            **search,
        )
        self._unmeasured = np.full((1, space.coordinates.size), np.nan), np.zeros(1)

    @cached_property
    def solver(self) -> Solver:
        space = self.space
        grid = scan.Grid(space.coarse(), np.array(space.cell), self._lobes, space.levels)
        return Solver(space.responses, grid, self.most_sources, self.counting, self.unevenness)

    def new_history(self) -> Any:
        return kernels.History() if self.is_native else ModelHistory()

    def __call__(
        self,
        covariance: np.ndarray,
        snapshots: float,
        history: Any = None,
        sources: int = 0,
        careful: bool = False,
        observed: bool = False,
    ) -> FirstFit:
        """Of so many ``sources``, or as many as it counts. If ``careful``, only of a sure count."""
        own = history if self.is_native else None
        flaw, model, rows, refit, seen = self.kernel.locate(
            covariance, snapshots, own, sources, careful, observed
        )
        if not (self.is_native or flaw or refit == COUNT_IN_DOUBT):
            found = self.solver.solve(covariance, snapshots, history, sources).sources
            rows = [each.posterior for each in found]
            refit = MISFIT_SEEN * any(each.misfit_odds > constants.UNLIKELY for each in found)
            seen = [*map(np.array, zip(*(each.seen for each in found), strict=True))]
        observations = [
            Observations(*(field[k : k + 1] for field in seen), *self._unmeasured)  # type: ignore[call-arg]
            for k in range(len(rows) if seen else 0)
        ]
        return FirstFit(flaw, model, [*map(Posterior._make, rows)], refit, observations)

    def estimate(self, source: Posterior) -> Estimate:
        """In degrees and metres, with its status."""
        numbers = self.kernel.describe(source.place, source.covariance)
        return Estimate.described(numbers, source)
