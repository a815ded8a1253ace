"""The grids that the methods search. Lengths are in wavelengths; see model/coordinates.py."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import kernels
from ..errors import NearfieldError
from ..fit import constants, native
from ..model.array import Array
from ..model.coordinates import Coordinates, Dome
from ..model.coupling import CouplingModel
from ..model.effects.coupling import Coupling
from ..model.effects.place import Place, SearchRegion
from ..model.response import Response
from . import subarrays

MAX_TABLE_BYTES = 1 << 30
#: Above this, the default fine grid gives up even steps in range.
_FINE_TABLE_BYTES = 64 << 20
#: Above this, the coarse grid is searched through subarrays.
_COARSE_TABLE_BYTES = 6 << 20
#: Places times antennas: the most that a search without tables may begin with, a second's worth.
_MOST_WORK = 3e8
#: Up to this many antennas, subarrays are too small to stand in for a table that fits.
_FEW_ANTENNAS = 31
#: Places times channels, of a grid that numpy searches.
MOST_TRIED = 600_000


@dataclass(frozen=True)
class Space:
    """Where sources are sought: from ``near`` to ``far``, with each of these coupling ``models``.

    The grids reach out to the far field and some way nearer than the region. A source outside
    is then found where it is and flagged, and not mistaken for an alias inside.
    ``height`` is the sources' z, if it is known.
    """

    near: float
    far: float
    models: Sequence[CouplingModel]
    height: float | None = None

    @property
    def array(self) -> Array:
        return self.models[0].array

    @property
    def aperture(self) -> float:
        return self.array.aperture_m / self.array.wavelength_m

    @property
    def coordinates(self) -> Coordinates:
        return self.array.coordinates

    @property
    def max_v(self) -> float:
        if self.array.elements == 2:  # Or unequal gains would pass for a near source.
            return 1.1 / self.near
        return max(constants.NEAREST_FIT / self.aperture, 1.1 / self.near)

    @cached_property
    def region(self) -> SearchRegion:
        return SearchRegion(1 / self.far, 1 / self.near, self.max_v, self.height)

    @cached_property
    def place(self) -> Place:
        return Place(self.coordinates, self.region, constants.STEP_CELLS * np.array(self.cell))

    @cached_property
    def responses(self) -> list[Response]:
        """Each model's, in free space."""
        return [Response(Coupling(model), self.place) for model in self.models]

    @cached_property
    def cell(self) -> tuple[float, ...]:
        """The coarse grid's step in each coordinate."""
        if self.coordinates.size > 2:
            return tuple(float(axis[1] - axis[0]) for axis in self.coarse())
        columns = max(2 * math.pi * self.aperture / constants.GRID_PHASE, constants.FEWEST_COLUMNS)
        return 2 / (columns - 1), float(self._coarse_v[1])

    @cached_property
    def _coarse_v(self) -> np.ndarray:
        wanted = max(constants.GRID_MARGIN / self.near, constants.GRID_DEPTH / self.aperture**2)
        nearer = min(wanted, constants.GRID_NEAREST / self.aperture)
        last = max(nearer, 1.1 / self.near)
        rows, fewest = (
            [0.0],
            constants.FEWEST_LAYERS if self.coordinates.size > 2 else constants.FEWEST_ROWS,
        )
        while rows[-1] < last * (1 - 1e-9):
            # The phase curves as π x² v, out to where x exceeds the range.
            lever = min(self.aperture / 2, 1.2 / max(rows[-1], 1e-9))
            step = min(constants.GRID_PHASE / (math.pi * lever**2), last / (fewest - 1))
            rows.append(min(rows[-1] + step, last))
        return np.array(rows)

    def coarse(self) -> tuple[np.ndarray, ...]:
        """The values of each coordinate."""
        coordinates, points = self.coordinates, self.array.points
        if coordinates.size == 2:
            return np.linspace(-1, 1, math.ceil(2 / self.cell[0] + 0.999)), self._coarse_v
        levers = np.abs(points @ coordinates.axes[[2, 0]].T).max(axis=0)
        if coordinates.periodic:
            levers[:] = np.linalg.norm(points, axis=1).max()
        counts = 4 * np.pi * levers * coordinates.half_spans / constants.GRID_PHASE + 1
        fewest = constants.FEWEST_LAYERS, constants.FEWEST_COLUMNS / (2 - coordinates.periodic)
        layers, columns = np.ceil(np.maximum(counts, fewest)).astype(int)
        (low, high), span = coordinates.spans
        # At the zenith every u is the same place, so the layers end half a step short of it.
        edge = (high - low) / (2 * layers) * coordinates.periodic
        e = np.linspace(low + edge, high - edge * (not isinstance(coordinates, Dome)), layers)
        return e, np.linspace(*span, columns, endpoint=not coordinates.periodic), self._coarse_v

    @cached_property
    def levels(self) -> list[subarrays.Level]:
        """Those of the search from coarse to fine, or none where the coarse grid is tabulated."""
        points, sizes = self.array.points, [axis.size for axis in self.coarse()]
        most = MAX_TABLE_BYTES / 4 if len(points) <= _FEW_ANTENNAS else _COARSE_TABLE_BYTES
        if self._coarse_bytes <= most:
            return []
        found = subarrays.levels(points, sizes)
        return found if len(found) > 1 and found[0].work(sizes) <= _MOST_WORK else []

    @property
    def is_searchable(self) -> bool:
        """Whether the coarse grid fits in a table, or needs none."""
        return bool(self.levels) or self._coarse_bytes <= MAX_TABLE_BYTES

    @property
    def _coarse_bytes(self) -> int:
        sizes = [axis.size for axis in self.coarse()]
        return self._bytes(sizes[-2], math.prod(sizes) // sizes[-2])

    def places(self, most: int) -> np.ndarray:
        """(K, P): those of the coarse grid, thinned to about this many at most."""
        axes = self.coarse()
        step = math.ceil((math.prod(map(len, axes)) / most) ** (1 / len(axes)))
        thinned = (axis[(len(axis) - 1) % step :: step] for axis in axes)
        return np.stack(np.meshgrid(*thinned), axis=-1).reshape(-1, len(axes))

    def search_grid(self) -> kernels.Grid:
        """The coarse grid, for the method "fast"."""
        *e, u, v = self.coarse()
        layers = np.repeat(e[0] if e else 0.0, u.size)
        if self.levels:
            return kernels.Grid(self._native, layers, u, v, 0.0, False, self.levels)
        if e and not self.is_searchable:
            raise NearfieldError(
                f"{self.array.elements} elements over {self.aperture:.3g} wavelengths "
                "are too sparse to search in three dimensions: check the units of their positions"
            )
        return self.tabulate(u, v, constants.COARSE_RIDGE, e=layers)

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
        self,
        u: np.ndarray,
        v: np.ndarray,
        ridge: float,
        published: bool = False,
        e: np.ndarray | None = None,
    ) -> kernels.Grid:
        """``e`` has a value for each u, layer after layer."""
        self._check(u.size, v.size)
        return kernels.Grid(self._native, 0 * u if e is None else e, u, v, ridge, published, [])

    @property
    def _native(self) -> list[kernels.Model]:
        return list(map(native.model_of, self.models))

    def _bytes(self, columns: int, rows: int) -> int:
        factors = sum((model.unknowns + 1) ** 2 for model in self.models)
        tables = len({model.factor is None for model in self.models})
        return 4 * (columns + 16) * rows * (2 * tables * self.array.antennas + factors)

    def _check(self, columns: int, rows: int) -> None:
        if self._bytes(columns, rows) > MAX_TABLE_BYTES:
            raise NearfieldError(
                f"a grid of {columns} angles by {rows} ranges needs more than the limit of "
                f"{MAX_TABLE_BYTES >> 20} MB: narrow the range, take larger grid steps, "
                "or use the method fast"
            )
