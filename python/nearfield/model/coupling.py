"""Coupling models: how the wavefront a on the antennas becomes the response b = C(c) a.

A model is one class. It names its unknown complex coefficients c, with a weak Gaussian prior on
them, and gives C(c) and its derivatives. The methods, the simulator and the bound need no more.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, real_number, whole_number
from . import dipole, shapes, steering
from .array import Array

MAX_BAND = 8


class CouplingModel(ABC):
    """C is (channels, antennas): an antenna whose channel is left out still couples."""

    name: str
    prior_mean: np.ndarray = np.zeros(0, complex)
    prior_std: np.ndarray = np.zeros(0)
    #: How far from the mean, in standard deviations, the coefficients can plausibly lie.
    prior_limit = np.inf
    #: Whether all sources meet the same coefficients.
    shared = True
    #: Log odds against the model in a comparison: before any data, and in addition when it leaves
    #: a clear misfit. Free coefficients soak up echoes and phase errors, so a flexible model is
    #: believed only if it explains the data down to the noise.
    penalty = 0.0
    misfit_penalty = 2.0
    #: Antennas of finite size make each path longer by lift / r, in wavelengths. That is just how
    #: a source at sqrt(r² + 2 lift) would look, so it leaves no residual.
    lift = 0.0
    #: Anywhere but on a level line, dipoles have this in its place: see ``dipole.factor``.
    factor: np.ndarray | None = None
    #: What the model gets wrong on real antennas without a trace, for the error bars: a relative
    #: error in each channel, and the standard deviation of the lift.
    accuracy = 0.0
    lift_std = 0.0

    def __init__(self, array: Array) -> None:
        self.array = array
        self._identity = np.eye(array.antennas, dtype=complex)

    @property
    def unknowns(self) -> int:
        """The number of complex coefficients: the paper's P - 1."""
        return self.prior_mean.size

    @abstractmethod
    def matrix(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        """C(c); by default at the prior's mean."""

    def slopes(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        """∂C/∂c, shaped (unknowns, channels, antennas)."""
        return np.zeros((0, *self.matrix().shape), complex)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Coefficients for a simulation."""
        return self.prior_mean.copy()

    def resolvent(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """(F, p, G) with C(c) = F diag(1 / (1 + c p)) G, for a model that is not linear in c."""
        return None

    def basis(self) -> np.ndarray:
        """C and its slopes at the prior's mean: the paper's E_1 ... E_P for a banded model."""
        return np.concatenate([self.matrix()[None], self.slopes()])

    def response(
        self,
        theta_deg: ArrayLike,
        range_m: ArrayLike,
        coefficients: ArrayLike | None = None,
        *,
        elevation_deg: ArrayLike = 0.0,
    ) -> np.ndarray:
        """b(θ, r), shaped (..., channels)."""
        wavefront = self.wavefront(theta_deg, range_m, elevation_deg)
        return np.asarray(wavefront @ self.matrix(coefficients).T)

    def wavefront(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """a(θ, r) with the lift, shaped (..., antennas)."""
        direction, v = self.array.toward(theta_deg, range_m, elevation_deg)
        seeming = 1 / np.sqrt(1 + 2 * self.lift * v**2)
        return self._waves(direction * seeming[..., None], v * seeming)

    def at(self, places: np.ndarray) -> np.ndarray:
        """a without the lift, from (..., P) places in the solver's coordinates."""
        return self._waves(self.array.coordinates.direction(places[..., :-1])[0], places[..., -1])

    def _waves(self, direction: np.ndarray, v: np.ndarray) -> np.ndarray:
        a = self.array.wavefront(direction, v)
        if self.factor is None:
            return a
        rays, nearness = steering.rays(self.array.points, direction, np.asarray(v))
        inverse, y = v[..., None] * nearness, 1 - np.sum(rays[..., :2] ** 2, axis=-1)
        return np.asarray(a * np.polynomial.polynomial.polyval2d(inverse, y, self.factor))

    def _coefficients(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            return self.prior_mean
        values = np.atleast_1d(np.asarray(given, complex))
        if values.shape != self.prior_mean.shape or not np.isfinite(values).all():
            raise NearfieldError(
                f"coupling {self.name} takes {self.unknowns} finite coefficients, not {given!r}"
            )
        return values


class Uncoupled(CouplingModel):
    name = "none"

    def matrix(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        return np.asarray(self._identity[self.array.channels])


class Known(CouplingModel):
    """A matrix, or the coefficients [1, c₂, ...] of a banded one."""

    name = "known"

    def __init__(self, array: Array, values: np.ndarray) -> None:
        super().__init__(array)
        antennas, channels = array.antennas, array.elements
        if values.ndim == 1 and 1 <= values.size <= antennas:
            name = f"coupling with {values.size} coefficients"
            values = np.pad(values, (0, antennas + 1 - values.size))[
                _orders(array, values.size, name)
            ]
        if values.shape == (antennas, antennas):
            self._matrix = values[array.channels]
        elif values.shape == (channels, channels):
            self._matrix = values @ self._identity[array.channels]
        elif values.shape == (channels, antennas):
            self._matrix = values
        else:
            raise NearfieldError(
                f"coupling has shape {values.shape}: this array needs a {antennas} x {antennas} "
                f"matrix, or up to {antennas} coefficients [1, c2, ...]"
            )
        if not np.isfinite(values).all() or np.linalg.matrix_rank(self._matrix) < 2:
            raise NearfieldError("coupling must be finite and keep the channels apart (rank > 1)")

    def matrix(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        return self._matrix

    def take_antennas(self, calibrated: str | None) -> None:
        """Real antennas have a length, and dipoles the factor that they were calibrated with."""
        self.lift_std = Dipole.lift_std
        if calibrated and calibrated.endswith("dipole"):
            dipoles = Dipole(self.array)
            self.factor, self.lift_std = dipoles.factor, dipoles.lift_std
            self.accuracy = max(self.accuracy, dipoles.accuracy * (self.factor is not None))


class Banded(CouplingModel):
    """The paper's model: symmetric Toeplitz with first row [1, c₂, ..., c_P, 0, ...].

    Off a line, c₂ is between nearest neighbours, c₃ between the next nearest, and so on.
    The coefficients depend on the direction, so each source has its own.
    """

    shared = False
    penalty = 0.3
    misfit_penalty = 11.0
    #: On a small circle, its coefficients also stand in for an elevation or a floor. This counts
    #: twice where they leave a single residual to test them by.
    off_line_penalty = 4.0
    #: The prior of c₂, and the factor on it at each further lag. It is nearly flat over usual
    #: coupling, so that a twin with less gains little, and ends short of 1, which aliases need.
    first_std = 0.5
    decay = 0.55
    prior_limit = 1.5

    def __init__(self, array: Array, band: int) -> None:
        super().__init__(array)
        self.name = f"banded:{band}"
        if not array.is_line:
            self.penalty = self.penalty + self.off_line_penalty * (1 + (array.elements - band < 3))
        self.prior_mean = np.zeros(band - 1, complex)
        self.prior_std = self.first_std * self.decay ** np.arange(band - 1)
        self.prior_limit = self.prior_limit * max((band - 1) / 2, 1) ** 0.5
        self._lags = _orders(array, band, f"coupling {self.name}")[array.channels]

    def matrix(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        row = np.concatenate([[1], self._coefficients(coefficients), [0]])
        return np.asarray(row[np.minimum(self._lags, row.size - 1)])

    def slopes(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        return np.asarray(self._lags == np.arange(1, self.unknowns + 1)[:, None, None], complex)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """|c₂| in 0.2 to 0.5 and |c₃| in 0.05 to 0.25, halved at each later lag; any phase."""
        fade = 0.5 ** (np.arange(self.unknowns) - 1.0)
        low, high = 0.05 * fade, 0.25 * fade
        low[:1] = 0.2
        return np.asarray(rng.uniform(low, high) * np.exp(2j * np.pi * rng.random(fade.size)))


class Dipole(CouplingModel):
    """Dipoles along z: C = (I + c Z)⁻¹, with Z the mutual impedances in radiation resistances.

    The one unknown is c = R_rad / (Z_self + Z_load). Passive loads keep it in the disc of
    diameter 1 that touches the origin, which the prior covers.
    """

    name = "dipole"
    prior_mean = np.array([0.5 + 0j])
    prior_std = np.array([0.4])
    prior_limit = 1.25
    penalty = 1.0
    misfit_penalty = 4.0
    # Against NEC2, half-wave dipoles have a lift of 0.033, which 1.96 deviations cover.
    accuracy = 0.002
    lift_std = 0.022
    #: With a ``factor``: a resonant wire's length, how much longer its ends' capacitance makes a
    #: wire's current, and what is unknown of the lift.
    resonant = 0.47
    end_effect = 0.02
    factor_lift_std = 0.003

    def __init__(self, array: Array, length: float | None = None) -> None:
        """Without a length, the dipoles are half-wave, or as long as they have room to be.

        On a level line, the path is then that between two points.
        """
        super().__init__(array)
        self._length = length or 0.5
        if array.layout_m.ndim > 1:
            room = dipole.headroom(array.points)
            if length and length > room:
                raise NearfieldError(
                    f"dipoles {length:g} wavelengths long would overlap, since one is {room:.3g} "
                    "above another: give their real length, or another coupling"
                )
            self._length = min((length or self.resonant) + self.end_effect, 0.97 * room)
            self.factor, self.lift_std = dipole.factor(self._length), self.factor_lift_std
            # Where dipoles are staggered or stacked, their exact length counts for more.
            self.accuracy = self.accuracy * (1 + bool(array.points[:, 2].any()))
        elif length:
            self.lift = dipole.lift(length)
            self.lift_std = self.lift / 5

    @cached_property
    def _impedance(self) -> np.ndarray:
        return dipole.impedance_matrix(self.array.points, self._length)

    def _inverse(self, coefficients: ArrayLike | None) -> np.ndarray:
        return np.linalg.inv(self._identity + self._coefficients(coefficients) * self._impedance)

    def matrix(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        return np.asarray(self._inverse(coefficients)[self.array.channels])

    def slopes(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        inverse = self._inverse(coefficients)
        return np.asarray(-inverse[self.array.channels] @ self._impedance @ inverse)[None]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Resonant half-wave dipoles into 50 Ω."""
        return np.array([73.1 / (73.1 + 50) + 0j])

    def resolvent(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        poles, vectors = np.linalg.eig(self._impedance)
        return vectors[self.array.channels], poles, np.linalg.inv(vectors)


def widest_band(array: Array) -> int:
    """The most P for which banded:P has a meaning."""
    return array.antennas if array.is_line else _widest(shapes.neighbour_orders(array.points))


def _widest(orders: np.ndarray) -> int:
    return int(orders[orders < len(orders)].max()) + 1


def _orders(array: Array, band: int, name: str) -> np.ndarray:
    """Which coefficient couples each pair of antennas."""
    if array.is_line:
        index = np.arange(array.antennas)
        return np.asarray(np.abs(index[:, None] - index))
    orders = shapes.neighbour_orders(array.points)
    if band > (widest := _widest(orders)):
        cure = f"banded:{widest}, " * (widest > 1)
        raise NearfieldError(
            f"{name} has no meaning on this array, which has {widest - 1 or 'no'} orders of "
            f"equally distant neighbours, as a circle or a grid has: use {cure}dipole, a matrix "
            "or a calibration"
        )
    return orders


def rescaled_coupling(spec: object, ratio: float) -> object:
    """The same antennas at ``ratio`` times the frequency: a dipole keeps its length in metres."""
    kind, _, length = spec.strip().lower().partition(":") if isinstance(spec, str) else ("", "", "")
    if kind != "dipole" or not length:
        return spec
    return f"dipole:{min(max(float(length) * ratio, 0.05), 1.25):.6f}"


def coupling_model(spec: object, array: Array) -> CouplingModel:
    """The model for "none", "banded:P", "dipole", "dipole:LENGTH", coefficients or a matrix."""
    if isinstance(spec, str):
        match = re.fullmatch(r"(none|banded|dipole)(?::(\d+\.?\d*))?", spec.strip().lower())
        kind, setting = match.groups() if match else (None, None)
        if kind == "none" and setting is None:
            return Uncoupled(array)
        if kind == "banded" and setting is not None:
            widest = min(MAX_BAND, array.antennas)
            band = float(setting) if "." in setting else int(setting[:9])
            return Banded(array, whole_number("P in coupling banded:P", band, 1, widest))
        if kind == "dipole":
            name = "the length in coupling dipole:LENGTH, in wavelengths,"
            return Dipole(array, real_number(name, float(setting), 0.05, 1.25) if setting else None)
    elif spec is not None:
        try:
            values = np.array(spec, complex)
        except (TypeError, ValueError):
            pass
        else:
            return Known(array, values)
    raise NearfieldError(
        f"coupling {spec!r:.60} is not known: use none, dipole, banded:P (such as banded:3) "
        "or a matrix; a localizer also takes auto"
    )
