"""Coupling models: how the wavefront a on the antennas becomes the response b = C(c) a."""

from __future__ import annotations

import copy
import functools
import inspect
import re
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, real_number, whole_number
from . import dipole, shapes
from .array import Array
from .jet import Values

MAX_BAND = 8
# A power of two, so that the differences of a linear model are exact.
_STEP = 2.0**-17


class CouplingModel(ABC):
    """The base of every coupling model, and of your own.

    A subclass gives ``matrix``, and the Gaussian prior of its unknown complex coefficients c as
    ``prior_mean`` and ``prior_std``, the RMS of c - mean. The class, or an instance of it, can then
    be the ``coupling`` of a Localizer, a Simulator, ``cramer_rao_bound``, ``evaluate`` and
    ``calibrate``. Its first argument is the ``array``, and it is made anew for another frequency.

    A matrix that is linear in c is fitted in C++. Any other is fitted in numpy, in milliseconds.
    """

    #: As a fix gives it. By default, the class's own.
    name = ""
    prior_mean: Any = np.zeros(0, complex)
    prior_std: Any = np.zeros(0)
    #: How far from the mean, in standard deviations, the coefficients can plausibly lie.
    prior_limit = np.inf
    #: Whether all sources meet the same coefficients.
    shared = True
    #: Whether a fit of many places may correct ``prior_std``.
    learnt = False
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

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **settings: Any) -> Self:
        model = super().__new__(cls)
        model._arguments = arguments[1:], {k: v for k, v in settings.items() if k != "array"}
        return model

    def __init__(self, array: Array) -> None:
        self.array = array

    @abstractmethod
    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """C(c), as (antennas, antennas): an antenna whose channel is left out still couples."""

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Coefficients for a simulation. By default they are drawn from the prior."""
        normal = rng.standard_normal(2 * self.unknowns).view(complex) / np.sqrt(2)
        return np.asarray(self.prior_mean + self.prior_std * normal)

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """∂C along Re c₁, Im c₁, ..., as (2 unknowns, antennas, antennas), by differences."""
        steps = _STEP * np.eye(2 * self.unknowns).view(complex)
        changes = [np.subtract(*(self.matrix(coefficients + x) for x in (h, -h))) for h in steps]
        return np.reshape(changes, (-1, self.array.antennas, self.array.antennas)) / (2 * _STEP)

    def resolvent(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """(F, p, G) with C(c) = F diag(1 / (1 + c p)) G, if it has that form. C++ fits that too."""
        return None

    @property
    def unknowns(self) -> int:
        """The number of complex coefficients: the paper's P - 1."""
        return int(np.size(self.prior_mean))

    def for_array(self, array: Array) -> Self:
        """A copy of it, which is made from the same arguments unless the array is its own."""
        same = array == self.array and array.coordinates is self.array.coordinates
        arguments, settings = self._arguments
        return copy.copy(self) if same else type(self)(array, *arguments, **settings)

    def take_after(self, model: CouplingModel) -> Self:
        """Gives it the name and the kind of antennas of another model."""
        for name in ("name", "factor", "lift", "lift_std", "accuracy"):
            setattr(self, name, getattr(model, name))
        return self

    def steady(self) -> Self:
        """The same with one set of coefficients for all directions."""
        if self.shared:
            return self
        model = copy.copy(self)
        model.shared = True
        return model

    def received(self, coefficients: ArrayLike | None = None) -> np.ndarray:
        """The rows of C that have a channel; by default at the prior's mean."""
        values = np.array(
            self.prior_mean if coefficients is None else coefficients, complex, ndmin=1
        )
        if values.shape != (self.unknowns,) or not np.isfinite(values).all():
            raise NearfieldError(
                f"coupling {self.name} takes {self.unknowns} finite coefficients, "
                f"not {coefficients!r}"
            )
        return np.asarray(self.matrix(values), complex)[self.array.channels]

    def basis(self) -> np.ndarray:
        """Those rows and their slopes at the mean: the paper's E_1 ... E_P for a banded model."""
        slopes = self.slopes(self.prior_mean)[::2, self.array.channels]
        return np.concatenate([self.received()[None], slopes])

    @cached_property
    def is_linear(self) -> bool:
        """Whether the basis gives C exactly, as it is tried at one arbitrary point."""
        step = self.prior_std * np.exp(1j * np.arange(1, self.unknowns + 1)) / 2
        linear = np.tensordot(np.append(1, step), self.basis(), 1)
        return np.allclose(self.received(self.prior_mean + step), linear, rtol=0, atol=1e-8)

    def matrices(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``received`` and its slopes for (..., unknowns). Alike ones give just one of each."""
        rows, at = coefficients.reshape(-1, self.unknowns or 1), self.array.channels
        if not self.unknowns or (rows == rows[0]).all():
            own = rows[0] if self.unknowns else self.prior_mean
            return self.received(own), self.slopes(own)[:, at]
        if self.is_linear:
            slopes = self.slopes(self.prior_mean)[:, at]
            change = np.tensordot(coefficients - self.prior_mean, slopes[::2], 1)
            return self.received() + change, slopes
        distinct, index = np.unique(rows, axis=0, return_inverse=True)
        pairs = zip(*((self.received(c), self.slopes(c)[:, at]) for c in distinct), strict=True)
        matrices, slopes = (np.array(x)[index.reshape(coefficients.shape[:-1])] for x in pairs)
        return matrices, slopes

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
        return np.asarray(wavefront @ self.received(coefficients).T)

    def wavefront(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """a(θ, r) with the lift, shaped (..., antennas)."""
        direction, v = self.array.toward(theta_deg, range_m, elevation_deg)
        seeming = 1 / np.sqrt(1 + 2 * self.lift * v[..., None] ** 2)
        return np.asarray(self.waves(direction * seeming, v[..., None] * seeming))

    def unlifted(self, place: np.ndarray) -> np.ndarray:
        """Where a source is that seems, without the lift, to be at this place."""
        if not self.lift:
            return place
        nearer = place / np.sqrt(max(1 - 2 * self.lift * place[-1] ** 2, 0.25))
        return np.asarray(np.clip(nearer, *self.array.coordinates.bounds(np.inf)))

    def at(self, places: np.ndarray) -> np.ndarray:
        """a without the lift, from (..., P) places in the solver's coordinates."""
        direction = self.array.coordinates.direction(places[..., :-1])
        return np.asarray(self.waves(direction, places[..., -1:]))

    def response_at(self, places: np.ndarray, coefficients: ArrayLike | None = None) -> np.ndarray:
        """b (..., channels) from the same places, and so without the lift."""
        return np.asarray(self.at(places) @ self.received(coefficients).T)

    def waves(self, direction: Values, v: Values, points: Values = None) -> Values:
        """a with the dipoles' factor, from what ``Array.waves`` takes."""
        points = self.array.points if points is None else points
        a, nearness = self.array.waves(direction, v, points)
        if self.factor is None:
            return a
        x, y = (direction[..., k : k + 1] - v * points[..., k] for k in (0, 1))
        inverse, steepness = v * nearness, 1 - (x * x + y * y) * nearness**2
        return a * _polynomial([_polynomial(row, steepness) for row in self.factor], inverse)


def _polynomial(coefficients: Any, x: Values) -> Values:
    return functools.reduce(lambda total, each: total * x + each, coefficients[::-1])


class Uncoupled(CouplingModel):
    name = "none"

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        return np.eye(self.array.antennas)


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
        self._matrix = np.zeros((antennas, antennas), complex)
        if values.shape == (antennas, antennas):
            self._matrix = values
        elif values.shape == (channels, channels):
            self._matrix[np.ix_(array.channels, array.channels)] = values
        elif values.shape == (channels, antennas):
            self._matrix[array.channels] = values
        else:
            raise NearfieldError(
                f"coupling has shape {values.shape}: this array needs a {antennas} x {antennas} "
                f"matrix, or up to {antennas} coefficients [1, c2, ...]"
            )
        if not np.isfinite(values).all() or np.linalg.matrix_rank(self.received()) < 2:
            raise NearfieldError("coupling must be finite and keep the channels apart (rank > 1)")

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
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
        self._lags = _orders(array, band, f"coupling {self.name}")

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        row = np.concatenate([[1], coefficients, [0]])
        return np.asarray(row[np.minimum(self._lags, row.size - 1)])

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
    is_linear = False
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
        self.length = length or 0.5
        if array.layout_m.ndim > 1:
            room = dipole.headroom(array.points)
            if length and length > room:
                raise NearfieldError(
                    f"dipoles {length:g} wavelengths long would overlap, since one is only "
                    f"{room:.3g} wavelengths above another: give their real length, or another "
                    "coupling"
                )
            self.length = min((length or self.resonant) + self.end_effect, 0.97 * room)
            self.factor, self.lift_std = dipole.factor(self.length), self.factor_lift_std
            # Where dipoles are staggered or stacked, their exact length counts for more.
            self.accuracy = self.accuracy * (1 + bool(array.points[:, 2].any()))
        elif length:
            self.lift = dipole.lift(length)
            self.lift_std = self.lift / 5

    @cached_property
    def impedance(self) -> np.ndarray:
        return dipole.impedance_matrix(self.array.points, self.length)

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        return np.linalg.inv(np.eye(self.array.antennas) + coefficients * self.impedance)

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        inverse = self.matrix(coefficients)
        return np.multiply.outer([-1, -1j], inverse @ self.impedance @ inverse)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Resonant half-wave dipoles into 50 Ω."""
        return np.array([73.1 / (73.1 + 50) + 0j])

    def resolvent(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        poles, vectors = np.linalg.eig(self.impedance)
        return vectors, poles, np.linalg.inv(vectors)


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
            f"{name} has no meaning on this array. It needs {band - 1} orders of equally distant "
            f"neighbours, as on a circle or a grid, and this array has {widest - 1 or 'none'}: use "
            f"{cure}dipole, a matrix or a calibration"
        )
    return orders


def rescaled_coupling(spec: object, ratio: float) -> object:
    """The same antennas at ``ratio`` times the frequency: a dipole keeps its length in metres."""
    kind, _, length = spec.strip().lower().partition(":") if isinstance(spec, str) else ("", "", "")
    if kind != "dipole" or not length:
        return spec
    return f"dipole:{min(max(float(length) * ratio, 0.05), 1.25):.6f}"


def coupling_model(spec: object, array: Array) -> CouplingModel:
    """The model for "none", "banded:P", "dipole", "dipole:LENGTH", coefficients or a matrix.

    A CouplingModel, or a class of them, is checked and made for this array.
    """
    if isinstance(spec, CouplingModel):
        return _checked(spec.for_array(array))
    if isinstance(spec, type) and issubclass(spec, CouplingModel):
        if inspect.isabstract(spec):
            raise NearfieldError(f"{spec.__name__} has no method matrix: give it one")
        return _checked(spec(array))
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


def _checked(model: CouplingModel) -> CouplingModel:
    """A user's model, with its name, and with its prior as arrays."""
    model.name = name = str(model.name or type(model).__name__)
    try:
        model.prior_mean = mean = np.array(model.prior_mean, complex, ndmin=1)
        model.prior_std = std = np.broadcast_to(np.array(model.prior_std, float), mean.shape)
        sound = mean.ndim == 1 and np.isfinite(mean + std).all() and (std > 0).all()
    except (TypeError, ValueError):
        sound = False
    if not sound or model.unknowns >= MAX_BAND:
        raise NearfieldError(
            f"coupling {name} needs a prior_mean of up to {MAX_BAND - 1} finite numbers, and a "
            "prior_std above 0 for each"
        )
    matrix, size = model.matrix(model.prior_mean), model.array.antennas
    if np.shape(matrix) != (size, size) or not np.isfinite(matrix).all():
        raise NearfieldError(
            f"the matrix of coupling {name} must be {size} x {size} finite numbers: it has a row "
            "and a column for each of self.array.antennas"
        )
    return model
