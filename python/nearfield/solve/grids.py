"""The grids that the methods search. Lengths are in wavelengths, u = cos θ and v = 1/r."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import kernels
from ..errors import NearfieldError
from ..model.coupling import CouplingModel
from . import tuning
from .evidence import Region

MAX_TABLE_BYTES = 1 << 30
#: Above this, the default fine grid gives up even steps in range.
_FINE_TABLE_BYTES = 64 << 20


@dataclass(frozen=True)
class Space:
    """Where sources are sought: from ``near`` to ``far``, around an array ``aperture`` long.

    The grids reach out to the far field and some way nearer than the region. A source outside
    is then found where it is and flagged, and not mistaken for an alias inside.
    """

    aperture: float
    near: float
    far: float
    models: Sequence[CouplingModel]

    @property
    def max_v(self) -> float:
        return max(tuning.NEAREST_FIT / self.aperture, 1.1 / self.near)

    @cached_property
    def region(self) -> Region:
        return Region(1 / self.far, 1 / self.near, self.max_v)

    @property
    def cell(self) -> tuple[float, float]:
        """The coarse grid's steps in u and v."""
        columns = max(2 * math.pi * self.aperture / tuning.GRID_PHASE, tuning.FEWEST_COLUMNS)
        return 2 / (columns - 1), float(self._coarse_v[1])

    @cached_property
    def _coarse_v(self) -> np.ndarray:
        wanted = max(tuning.GRID_MARGIN / self.near, tuning.GRID_DEPTH / self.aperture**2)
        nearer = min(wanted, tuning.GRID_NEAREST / self.aperture)
        last = max(nearer, 1.1 / self.near)
        rows = [0.0]
        while rows[-1] < last * (1 - 1e-9):
            # The phase curves as π x² v, out to where x exceeds the range.
            lever = min(self.aperture / 2, 1.2 / max(rows[-1], 1e-9))
            step = min(tuning.GRID_PHASE / (math.pi * lever**2), last / (tuning.FEWEST_ROWS - 1))
            rows.append(min(rows[-1] + step, last))
        return np.array(rows)

    def coarse(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(-1, 1, math.ceil(2 / self.cell[0] + 0.999)), self._coarse_v

    def fine(
        self, steps: tuple[float, float] | None, published: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Even steps in θ (degrees) and range: by default 0.1° and 0.1 λ, where that fits."""
        theta_step, range_step = steps or (min(0.1, math.degrees(self.cell[0])), 0.1)
        columns = round(min(180 / theta_step, 1e12)) + 1
        rows = int(min((self.far - self.near) / range_step, 1e12) + 1e-9) + 1
        v = self._coarse_v
        if steps or published or self._bytes(columns, rows) <= _FINE_TABLE_BYTES:
            self._check(columns, rows)
            inside = 1 / (self.near + range_step * np.arange(rows))
            outside = v[:1] if published else v[(v < inside[-1]) | (v > inside[0])]
            v = np.sort(np.concatenate([inside, outside]))
        return np.cos(np.linspace(0, np.pi, columns)), v

    def tabulate(
        self, u: np.ndarray, v: np.ndarray, ridge: float, published: bool = False
    ) -> kernels.Grid:
        self._check(u.size, v.size)
        return kernels.Grid(self.native_models, u.tolist(), v.tolist(), ridge, published)

    @cached_property
    def native_models(self) -> list[kernels.Model]:
        return [
            kernels.Model(
                model.array._sites,
                model.basis(),
                model.resolvent(),
                model.prior_mean,
                model.prior_std,
                traits=model,
                tuning=tuning,
            )
            for model in self.models
        ]

    def _bytes(self, columns: int, rows: int) -> int:
        factors = sum((model.unknowns + 1) ** 2 for model in self.models)
        return 4 * (columns + 16) * rows * (2 * self.models[0].array._sites.size + factors)

    def _check(self, columns: int, rows: int) -> None:
        if self._bytes(columns, rows) > MAX_TABLE_BYTES:
            raise NearfieldError(
                f"a grid of {columns} angles by {rows} ranges needs more than the limit of "
                f"{MAX_TABLE_BYTES >> 20} MB: narrow the range, take larger grid steps, "
                "or use the method fast"
            )
