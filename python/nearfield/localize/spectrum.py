"""The spectrum of a covariance over the search region, for pictures."""

from __future__ import annotations

import math

import numpy as np

from .. import kernels
from ..fit import constants
from .fix import Spectrum
from .grids import Space

_ROWS = 64


class SpectrumGrid:
    """``axes`` are the angles in degrees and the ranges in metres."""

    def __init__(self, space: Space, range_m: tuple[float, float]) -> None:
        per_degree, (low, high) = min(math.ceil(space.aperture / 10), 10), space.array.view_deg
        theta_deg = np.linspace(low, high, round(high - low) * per_degree + 1)
        self.axes, self._space = (theta_deg, np.geomspace(*range_m, _ROWS)), space
        self._cut: tuple[float, kernels.Grid] | None = None

    def __call__(
        self, covariance: np.ndarray, model: int, sources: int, elevation_deg: float
    ) -> Spectrum:
        """The latest cut is kept for as long as the source stays within a tenth of a beam of it."""
        space, cut = self._space, self._cut
        if cut is None or abs(cut[0] - elevation_deg) > 5 / space.aperture:
            *e, u, _ = space.array.place(self.axes[0], 1, elevation_deg).T
            v = space.array.wavelength_m / self.axes[1]
            self._cut = cut = elevation_deg, space.tabulate(u, v, constants.FINE_RIDGE, False, *e)
        costs = np.maximum(cut[1].costs(covariance, model, sources), 1e-7)
        return Spectrum(*self.axes, 10 * np.log10(costs.min() / costs), cut[0])
