"""The unknowns of one explanation of a site. Lengths are in wavelengths.

A source at (u, v) = (cos θ, 1/r) gives the response

    b = diag((1 + g) exp(jφ)) · (I + γ K) C(c) · [a(u, v) + image + Σ_e ρ_e a(u_e, t_e v)]

g and φ are the receivers' errors of gain and phase. An echo e comes from any direction u_e, and
from no nearer than the source: t_e ≤ 1.

A floor adds a path of length r', with r'² = r² + 4h². h is the geometric mean of the array's height
and the source's, which differ by 2hτ. A ceiling is a floor too, to a line array. With k = r / r',

    image_m = k F(p s_m²) (Γ_m + ρ) a_m(k u, k v),    s_m = 2h sqrt(1 + τ²) / r'_m

s is the sine of the angle at which the path meets the floor, and F the antennas' pattern
(model/surroundings.py), which the direct wave has too: p is 1 for upright dipoles, and 0 for none.
Γ is one of two:

    LEVEL   Γ_m = exp(-j 2π (r' - r)) (s_m - ζ) / (s_m + ζ), Fresnel's coefficient of a surface with
            the impedance ζ: 0 for metal, about 1/sqrt(ε) for upright antennas, sqrt(ε) for lying
            ones. It holds while the source keeps its height, and each frame's own ρ is then small.
    LOOSE   Γ_m = σ (s_m - s_0). Each frame has its own coefficient ρ, and its own slope σ.

Above a level floor, each antenna also couples to the others' images, by a path d that gives
K_mn = F Γ exp(-j 2π d) / 2π d. On a long array that is most of the misfit that would be left.

Off a line, a place also has e (model/coordinates.py). An echo's is t_e times as far from level as
the source's, as a wall's is. Where the array is not level, h is its own height, and the image lies
as far below the floor as the source does above it.

The real parameters stand in this order; a complex one takes two places:

    c, γ, g, φ, (log h, p, τ², ζ or σ, ρ), (ρ_e, u_e, t_e) for each echo, the place

Those up to ζ are the site's, and the same in every frame. A banded model's c is each frame's own.
"""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...model.coupling import CouplingModel
from ...model.surroundings import pattern, reflection
from ..grids import Space
from . import levels, tuning

LOOSE, LEVEL = 1, 2


class Structure(NamedTuple):
    """``model`` counts among a localizer's coupling models. ``floor`` is 0, LOOSE or LEVEL."""

    model: int
    gains: bool = False
    phases: bool = False
    floor: int = 0
    echoes: int = 0

    @property
    def surroundings(self) -> str:
        return "+".join(["floor"] * bool(self.floor) + ["echoes"] * bool(self.echoes)) or "free"

    @property
    def paths(self) -> int:
        """Beside the direct one."""
        return bool(self.floor) + self.echoes

    @property
    def penalty(self) -> float:
        """Nats against it before any data, beyond those against its coupling model."""
        return tuning.ADDITION_PENALTY * (self.gains + self.phases + self.paths)

    def degrees(self, model: CouplingModel, sources: int) -> int:
        """The real residuals that a frame has left, once the site's unknowns are known."""
        own = 1 + model.unknowns * (not model.shared) + bool(self.floor) + 2 * self.echoes
        return 2 * (model.array.elements - sources - own) - (not model.array.is_line)

    def residuals(self, model: CouplingModel, sources: int) -> int:
        """Those that one frame has left if it must give the site's unknowns as well."""
        site = 2 * model.unknowns * model.shared + (model.array.elements - 1) * self.gains
        return self.degrees(model, sources) - site - bool(self.floor)


class _Unknown(NamedTuple):
    """One real parameter. Its prior is Gaussian or, without a ``std``, flat over its bounds."""

    name: str
    longest_step: float
    mean: float = 0.0
    std: float = math.inf
    low: float = -math.inf
    high: float = math.inf
    #: Whether the response is about linear in it, so that it can move first.
    linear: bool = True


def _complex(name: str, std: float, mean: complex = 0) -> list[_Unknown]:
    parts = mean.real, mean.imag
    return [_Unknown(name, 0.5, x, std / math.sqrt(2), x - 4 * std, x + 4 * std) for x in parts]


class Layout:
    """A structure's parameters for one array and search region. ``height`` is h, if it is given.

    ``misfit`` is the one that a calibration found usual at the site, or 0.
    """

    def __init__(
        self, structure: Structure, space: Space, height: float | None, misfit: float = 0.0
    ) -> None:
        self.structure, self.space, self.height, self.misfit = structure, space, height, misfit
        self.model = model = space.models[structure.model]
        self.native = space.native_models[structure.model]
        channels, coordinates = model.array.elements, space.coordinates
        place = [
            _Unknown(name, 2 * cell, low=low, high=high, linear=False)
            for name, cell, low, high in zip(
                "euv"[-coordinates.size :],
                space.cell,
                *coordinates.bounds(space.max_v),
                strict=True,
            )
        ]
        unknowns = []
        for mean, std in zip(model.prior_mean, model.prior_std, strict=True):
            unknowns += _complex("coupling", std, mean)
        if structure.floor == LEVEL:
            unknowns += _complex("images", tuning.IMAGE_COUPLING_STD)
        #: K, which is 0 until ``above`` knows the floor.
        self.images = np.zeros((channels * (structure.floor == LEVEL),) * 2, complex)
        unknowns += [_Unknown("gains", 0.3, 0, tuning.GAIN_STD, -0.6, 1)] * (
            channels * structure.gains
        )
        unknowns += [_Unknown("phases", 0.5, 0, tuning.PHASE_STD, -2, 2)] * (
            channels * structure.phases
        )
        own = []
        if structure.floor:
            level = structure.floor == LEVEL
            lowest = tuning.LOWEST_FLOOR - model.array.points[:, 2].min()
            low, high = np.log([lowest, max(min(space.far, tuning.HIGHEST_FLOOR), 4 * lowest)])
            prior = (low + high) / 2, (high - low) / math.sqrt(12)
            if height is not None:
                prior = math.log(height), tuning.HEIGHT_STD
                low, high = prior[0] - 3 * prior[1], prior[0] + 3 * prior[1]
            unknowns.append(_Unknown("height", 0.05 if level else 0.2, *prior, low, high, False))
            unknowns.append(_Unknown("pattern", 0.3, *tuning.PATTERN, -0.2, 1.2, False))
            unknowns.append(_Unknown("raised", 0.03, 0, tuning.RAISED_STD, -0.01, 0.3, False))
            if level:
                unknowns.append(_Unknown("impedance", 0.3, 0.4, 1, 0.005, 4, False))
                unknowns.append(_Unknown("loss", 0.2, 0, tuning.LOSS_STD, -0.3, 0.3, False))
                own = _complex("reflection", tuning.UNEVEN_FLOOR_STD)
            else:
                own = _complex("slope", tuning.SLOPE_STD)
                own += _complex("reflection", tuning.REFLECTION_STD)
        #: The site's parameters.
        self.site = slice(0 if model.shared else 2 * model.unknowns, len(unknowns))
        unknowns += own
        unknowns += structure.echoes * [
            *_complex("echo", tuning.ECHO_STD),
            place[-2]._replace(name="echo_u"),
            _Unknown("echo_t", 0.3, 0.5, 0.3, 0, 1, False),
        ]
        unknowns += place
        #: Where the place stands, and the last echo.
        self.place, self.last_echo = slice(-len(place), None), slice(-len(place) - 4, -len(place))

        names, longest, self.mean, self.std, low, high, linear = map(
            np.array, zip(*unknowns, strict=True)
        )
        self.size = len(names)
        #: Where each kind of parameter stands.
        self.at = {name: np.flatnonzero(names == name).tolist() for name in names.tolist()}
        # A flat prior pulls nowhere, but limits the variance to its own.
        spans = np.where(
            np.isinf(self.std), 12 / np.where(np.isinf(high), 2 * np.pi, high - low) ** 2, 0
        )
        #: Nats in each frame, at each misfit: its free unknowns soak up any, so they are only
        #: believed if they leave none. The site's are charged so once, with ``site_charges``.
        self.charges = levels.CLARITY * (
            tuning.PATH_MISFIT_PENALTY * structure.paths + model.misfit_penalty * (not model.shared)
        )
        self.site_charges = levels.CLARITY * (
            tuning.PATH_MISFIT_PENALTY * structure.gains + model.misfit_penalty * model.shared
        )
        self.limits = np.array([longest, low, high, spans, linear], float)

    def inherited(self, other: Layout, parameters: np.ndarray) -> np.ndarray:
        """Another layout's (..., D) ``parameters``, with what they lack at the prior's mean."""
        result = np.tile(self.mean, (*parameters.shape[:-1], 1))
        for name in self.at.keys() & other.at.keys():
            if name != "coupling" or self.model is other.model:
                count = min(len(self.at[name]), len(other.at[name]))
                result[..., self.at[name][:count]] = parameters[..., other.at[name][:count]]
        return result

    def values(self, parameters: Any, *names: str) -> list[float]:
        """Those of these kinds, as far as it has them."""
        return [parameters[i] for name in names for i in self.at.get(name, ())]

    def above(self, parameters: np.ndarray) -> Layout:
        """With K for the level floor that these parameters describe."""
        log_h, *impedance = self.values(parameters, "height", "impedance", "loss")
        array, depth, result = self.model.array, 2 * math.exp(log_h), copy.copy(self)
        x, y, z = array.points[array.channels].T
        below = depth + z[:, None] + z
        distance = np.hypot(np.hypot(x[:, None] - x, y[:, None] - y), below)
        sine = below / distance
        result.images = np.exp(-2j * np.pi * (distance - depth)) / (2 * np.pi * distance)
        result.images *= pattern(sine, impedance[0] < 1) * reflection(sine, complex(*impedance))
        vars(result).pop("fewer_echoes", None)
        return result

    @cached_property
    def fewer_echoes(self) -> tuple[Layout, np.ndarray]:
        """The layout without its last echo, and where that one's parameters stand in this one."""
        fewer = self.structure._replace(echoes=self.structure.echoes - 1)
        result = Layout(fewer, self.space, self.height)
        result.images = self.images
        return result, np.delete(np.arange(self.size), self.last_echo)
