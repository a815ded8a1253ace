"""The geometry of an array at one wavelength."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, positive_number, whole_number
from . import shapes, steering
from .coordinates import Coordinates, Dome, Line, toward
from .jet import Values
from .pattern import Pattern
from .units import SPEED_OF_LIGHT, parse_frequency, parse_length

MAX_ELEMENTS = 512
MAX_APERTURE_WAVELENGTHS = 1000
#: How far an element may be from its place and still count as there, in wavelengths: 1.8° of phase.
PLACE_TOLERANCE = 0.005


def _wavelength_m(frequency: float | str | None, wavelength: float | str | None) -> float:
    if frequency is not None and wavelength is None:
        return SPEED_OF_LIGHT / parse_frequency(frequency)
    if wavelength is not None and frequency is None:
        return parse_length(wavelength, None, name="wavelength")
    raise NearfieldError("give exactly one of frequency (Hz) and wavelength (m)")


def _arranged(positions: ArrayLike) -> tuple[np.ndarray, Coordinates]:
    try:
        given = np.asarray(positions).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        given = np.empty(0)
    shaped = given.ndim and given.shape[1:] in ((), (2,), (3,))
    if not (shaped and 2 <= len(given) <= MAX_ELEMENTS and (np.abs(given) < 1e100).all()):
        raise NearfieldError(
            f"positions must be a list of 2 to {MAX_ELEMENTS} finite numbers, each element's place "
            "along a line, or of as many (x, y) or (x, y, z), in metres"
        )
    if given.ndim == 1:
        return shapes.centred(given), Line()
    return shapes.arranged(np.pad(given, ((0, 0), (0, 3 - given.shape[1]))))


def _step(spacing: float | str | None, wavelength_m: float) -> float:
    return parse_length("0.5lambda" if spacing is None else spacing, wavelength_m, name="spacing")


class Array:
    """Elements at ``positions`` in metres: (M,) along a line, or (M, 2) or (M, 3) anywhere.

    A line runs from channel 0 to the last, and θ is the angle from that direction. Its centre is
    midway between its ends, or the origin if the positions already average to zero.

    Off a line, θ runs from 0 to 360, from +x toward +y, and the centre is the elements' mean. A
    flat array cannot tell its two sides apart. It looks toward +z, or toward +y if it is upright.

    Give ``frequency`` (Hz) or ``wavelength`` (m); text such as "915MHz" or "6cm" works too.
    ``pattern`` is for directional elements: "patch", or "cos:Q" for a field of cos^Q. They face the
    way that the array looks, or away from its centre if ":outward" follows.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
        pattern: str | None = None,
    ) -> None:
        #: Every antenna, received or not: (A,) on a level line, and otherwise (A, 3).
        self.layout_m, self.coordinates = _arranged(positions)
        self.layout_m.flags.writeable = False
        self.antennas = len(self.layout_m)
        self._built_m: np.ndarray | None = None
        #: The antenna behind each channel.
        self.channels: np.ndarray = np.arange(self.antennas)
        self._aperture_m = float(
            np.ptp(self.layout_m)
            if self.layout_m.ndim == 1
            else shapes.distances(self.layout_m).max()
        )
        self.element_pattern = Pattern.parse(pattern)
        self._tune(_wavelength_m(frequency, wavelength))
        if self.element_pattern and self.element_pattern.outward:
            central = np.linalg.norm(self.points_m, axis=1).min() < 1e-3 * self._aperture_m
            if self.is_line or central:
                raise NearfieldError(
                    "elements can face outward only around a centre, as on a circle: leave "
                    ":outward out of the pattern"
                )

    @classmethod
    def ula(
        cls,
        elements: int,
        *,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
        spacing: float | str | None = None,
        pattern: str | None = None,
    ) -> Array:
        """Evenly spaced elements, ``spacing`` metres apart (default: half a wavelength)."""
        count = whole_number("elements", elements, 2, MAX_ELEMENTS)
        wavelength_m = _wavelength_m(frequency, wavelength)
        x = (np.arange(count) - (count - 1) / 2) * _step(spacing, wavelength_m)
        return cls(x, wavelength=wavelength_m, pattern=pattern)

    @classmethod
    def circle(
        cls,
        elements: int,
        *,
        radius: float | str | None = None,
        clockwise: bool = False,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
        pattern: str | None = None,
    ) -> Array:
        """A level circle, with channel 0 on +x and the next toward +y, or if ``clockwise`` -y.

        A KrakenSDR's is numbered clockwise. θ runs anticlockwise on either, seen from above. The
        default ``radius`` puts neighbours half a wavelength apart.
        """
        count = whole_number("the elements of a circle", elements, 3, MAX_ELEMENTS)
        wavelength_m = _wavelength_m(frequency, wavelength)
        usual = wavelength_m / 4 / math.sin(math.pi / count)
        radius_m = usual if radius is None else parse_length(radius, wavelength_m, name="radius")
        points = radius_m * toward(360 * np.arange(count) / count, np.zeros(1))
        points = shapes.mirrored(points) if clockwise else points
        return cls(points, wavelength=wavelength_m, pattern=pattern)

    @classmethod
    def grid(
        cls,
        columns: int,
        rows: int,
        *,
        spacing: float | str | Sequence[float | str] | None = None,
        upright: bool = True,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
        pattern: str | None = None,
    ) -> Array:
        """A panel, numbered along +x and then row by row: up +z, or along +y if not ``upright``.

        ``spacing`` is one length, or that of the columns and that of the rows (default: λ/2).
        """
        counts = [
            whole_number(*each, 1, MAX_ELEMENTS) for each in (("rows", rows), ("columns", columns))
        ]
        whole_number("the elements of a grid", math.prod(counts), 2, MAX_ELEMENTS)
        wavelength_m = _wavelength_m(frequency, wavelength)
        steps: Any = spacing if isinstance(spacing, tuple | list | np.ndarray) else [spacing] * 2
        if len(steps) != 2:
            raise NearfieldError("spacing must be one length, or two: the columns' and the rows'")
        row, column = np.indices(counts).reshape(2, -1)
        points = np.zeros((row.size, 3))
        points[:, 0] = column * _step(steps[0], wavelength_m)
        points[:, 2 if upright else 1] = row * _step(steps[1], wavelength_m)
        return cls(points, wavelength=wavelength_m, pattern=pattern)

    def _tune(self, wavelength_m: float) -> None:
        self._wavelength_m = positive_number("wavelength", wavelength_m)
        size = self.aperture_m / wavelength_m
        if not 0.01 <= size <= MAX_APERTURE_WAVELENGTHS:
            raise NearfieldError(
                f"the array is {size:.3g} wavelengths long, outside 0.01 to "
                f"{MAX_APERTURE_WAVELENGTHS}: check the units of the frequency (Hz) "
                "and of the spacing or positions (m)"
            )

    @property
    def elements(self) -> int:
        """The number of channels."""
        return int(self.channels.size)

    @property
    def positions_m(self) -> np.ndarray:
        """Each channel's element, from the centre: (M,) along a level line, or else (M, 3)."""
        return np.asarray(self.layout_m[self.channels])

    @property
    def is_line(self) -> bool:
        """Whether θ is the angle from an axis, and sources have no elevation."""
        return self.coordinates.size == 2

    @property
    def pattern(self) -> str | None:
        return str(self.element_pattern) if self.element_pattern else None

    @property
    def wavelength_m(self) -> float:
        return self._wavelength_m

    @property
    def frequency_hz(self) -> float:
        return SPEED_OF_LIGHT / self._wavelength_m

    @property
    def aperture_m(self) -> float:
        """The greatest distance between two elements, D."""
        return self._aperture_m

    @property
    def fresnel_region_m(self) -> tuple[float, float]:
        """0.62 sqrt(D³/λ) to 2 D²/λ."""
        size = self.aperture_m / self._wavelength_m
        return 0.62 * math.sqrt(size**3) * self._wavelength_m, 2 * size**2 * self._wavelength_m

    @property
    def region_m(self) -> tuple[float, float]:
        """The ranges that are searched by default: the outer region, and nearer on a wide array.

        That region would begin outside the room. So the search comes to within an eighth of the
        array's size, or two wavelengths, and almost to the centre of an array that surrounds it.
        """
        (near, far), size, clear = self.outer_region_m, self.aperture_m, 2 * self._wavelength_m
        surrounds = not self.is_line and shapes.surrounds(self.points_m, clear)
        return min(near, size / 32 if surrounds else max(size / 8, clear)), far

    @property
    def outer_region_m(self) -> tuple[float, float]:
        """The ranges clear of the array that it can tell. For a line, that is the Fresnel region.

        A compact array has next to none, but takes the range from its amplitudes too. Its region
        reaches from just outside it to 10 D or more, beyond which they differ by under a decibel.
        """
        near, far = self.fresnel_region_m
        if self.is_line and self.elements > 2:
            return near, far
        return max(near / 2, (2 if self.is_line else 0.75) * self.aperture_m), max(
            far, 10 * self.aperture_m
        )

    def steering(
        self,
        theta_deg: ArrayLike,
        range_m: ArrayLike,
        *,
        fresnel: bool = False,
        elevation_deg: ArrayLike = 0.0,
    ) -> np.ndarray:
        """The uncoupled response a(θ, r), shaped (..., M): exact, or its Fresnel approximation."""
        direction, v = self.toward(theta_deg, range_m, elevation_deg)
        if fresnel:
            return steering.fresnel(self.points[self.channels], direction, v)
        return np.asarray(self.waves(direction, v[..., None])[0][..., self.channels])

    def select(self, channels: Iterable[int]) -> Array:
        """The same antennas with only these channels received, in this order.

        The centre stays where it was, and an element that is left out still couples.
        """
        picked = [whole_number("a channel", c, 0, self.elements - 1) for c in channels]
        if len(picked) < 2 or len(set(picked)) < len(picked):
            raise NearfieldError(f"channels must be two or more different numbers, not {picked}")
        result = copy.copy(self)
        result.channels = self.channels[picked]
        return result

    def retuned(self, frequency: float | str) -> Array:
        """The same antennas at another frequency."""
        result = copy.copy(self)
        Array._tune(result, _wavelength_m(frequency, None))
        return result

    def as_built(self, points_m: ArrayLike) -> Array:
        """With its antennas at these (A, 3) points, and any further ones as scatterers beside them.

        Its centre, its axes and its ``layout_m`` stay as they were designed.
        """
        result, points = copy.copy(self), np.array(points_m, float)
        result._built_m, result.antennas = points, len(points)  # noqa: SLF001
        return result

    def mirrored(self) -> Array:
        """Off a line: the same antennas and channels, with the other sign of y."""
        points = shapes.mirrored(self.layout_m)
        whole = Array(points, wavelength=self._wavelength_m, pattern=self.pattern)
        return whole.select(self.channels)

    def placed(self, positions_m: ArrayLike) -> Array:
        """This array with its elements where a stream says, from any origin.

        The stream may list the channels or all the antennas. On a line, they may be in any order,
        and of a longer array of which this is part.
        """
        listed, near = np.asarray(positions_m, float), PLACE_TOLERANCE * self._wavelength_m
        whole = len(listed) == self.antennas
        own = self.layout_m if whole else self.positions_m
        if listed.ndim == own.ndim == 1:
            listed, own = np.sort(listed), np.sort(own)
            starts = listed[:1] if whole else listed
            offs = [np.abs((own - own[0] + x)[:, None] - listed).min(axis=1).max() for x in starts]
        else:
            offs = [np.ptp(listed - own, axis=0).max()] if listed.shape == own.shape else []
        if min(offs, default=math.inf) <= (1e-6 * self._wavelength_m if whole else near):
            return self
        if not whole:
            raise NearfieldError("the stream's elements are not the array's")
        placed = Array(listed, wavelength=self._wavelength_m, pattern=self.pattern)
        return placed.select(self.channels)

    def shifts_m(self, other: Array) -> np.ndarray:
        """How far each of the same number of antennas is from the other's, in metres."""
        return np.asarray(np.linalg.norm(self.points_m - other.points_m, axis=1))

    def moved_from(self, other: Array) -> bool:
        return bool(self.shifts_m(other).max() > PLACE_TOLERANCE * other.wavelength_m)

    def looking_down(self) -> Array:
        """A level, flat array with its sources below it. Any other is as it was."""
        result = copy.copy(self)
        if isinstance(self.coordinates, Dome):
            result.coordinates = Dome(np.diag([1.0, 1.0, -1.0]))
        return result

    @property
    def points_m(self) -> np.ndarray:
        """(A, 3): every antenna, received or not."""
        return self._designed_m if self._built_m is None else self._built_m

    @property
    def _designed_m(self) -> np.ndarray:
        return np.outer(self.layout_m, [1, 0, 0]) if self.layout_m.ndim == 1 else self.layout_m

    @property
    def points(self) -> np.ndarray:
        """The same in wavelengths."""
        return self.points_m / self._wavelength_m

    @property
    def plan_m(self) -> np.ndarray:
        """(M,): each channel's x + jy, in the plane in which fixes have theirs."""
        points = self._designed_m[self.channels]
        return np.asarray(points @ (self.coordinates.axes[0] + 0j if self.is_line else [1, 1j, 0]))

    @property
    def gaps(self) -> np.ndarray:
        """Between neighbouring channels, in wavelengths."""
        return (
            shapes.gaps(self.plan_m.real if self.is_line else self.positions_m) / self.wavelength_m
        )

    @property
    def has_grating_lobes(self) -> bool:
        """On a circle they only begin to match the source at wider gaps than on a lattice."""
        return bool(np.median(self.gaps) > (0.8 if self.is_ring else 0.505))

    @property
    def is_ring(self) -> bool:
        radii = np.linalg.norm(self._designed_m, axis=1)
        return bool(radii.size > 4 and not self.is_line and np.ptp(radii) < 0.05 * radii.max())

    @property
    def facing(self) -> np.ndarray:
        """(A, 3): the way in which each antenna faces, if it has a pattern."""
        points, coordinates = self.points_m, self.coordinates
        if self.element_pattern and self.element_pattern.outward:
            return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))
        return np.tile(
            coordinates.axes[2 if isinstance(coordinates, Dome) else 1], (len(points), 1)
        )

    @property
    def view_deg(self) -> tuple[float, float]:
        """The span of θ that it tells apart: all round, or the half in front of it."""
        x, y, z = self.coordinates.axes[1]
        if self.is_line or self.coordinates.periodic or z * z > 0.5:
            return 0.0, 180.0 if self.is_line else 360.0
        ahead = round(math.degrees(math.atan2(y, x)))
        return ahead - 90.0, ahead + 90.0

    def toward(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The direction (..., 3) and v, as the steering module takes them."""
        theta, distance, elevation = (
            np.asarray(x, float) for x in (theta_deg, range_m, elevation_deg)
        )
        if self.is_line and not ((theta >= 0) & (theta <= 180)).all():
            raise NearfieldError("theta_deg must be from 0 to 180, with broadside at 90")
        if self.is_line and elevation.any():
            raise NearfieldError(
                "a line cannot tell an elevation: leave it out, and give theta_deg from its axis"
            )
        if not (np.isfinite(theta).all() and (np.abs(elevation) <= 90).all()):
            raise NearfieldError("theta_deg must be finite, and elevation_deg from -90 to 90")
        if not (distance > 0).all():
            raise NearfieldError("range_m must be above 0")
        direction = toward(theta, elevation)
        axes = self.coordinates.axes
        return direction @ axes if self.is_line else direction, self._wavelength_m / distance

    def place(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """(..., P), in the solver's coordinates."""
        direction, v = self.toward(theta_deg, range_m, elevation_deg)
        angles = np.moveaxis(self.coordinates.angles(direction), -1, 0)
        return np.stack(np.broadcast_arrays(*angles, v), -1)

    def steering_to(self, place: np.ndarray) -> np.ndarray:
        """``steering`` for (..., P) places in the solver's coordinates."""
        direction = self.coordinates.direction(place[..., :-1])
        return np.asarray(self.waves(direction, place[..., -1:])[0][..., self.channels])

    def waves(self, direction: Values, v: Values, points: Values = None) -> tuple[Values, Values]:
        """From (..., 3) and (..., 1): the wave on every antenna with its pattern, and r / r_m.

        A fit may give other ``points``, (..., A, 3) in wavelengths.
        """
        points = self.points if points is None else points
        a, nearness = steering.wave(points, steering.projected(points, direction), v)
        if self.element_pattern:
            facing = self.facing
            cosine = (direction @ facing.T - v * ((points * facing) @ np.ones(3))) * nearness
            a = a * self.element_pattern.gain(cosine)
        return a, nearness

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return (
            *self.points_m.flat,
            *self.channels,
            self._wavelength_m,
            self.element_pattern,
        )

    def __repr__(self) -> str:
        pattern = f", pattern={self.pattern!r}" * bool(self.element_pattern)
        text = (
            f"Array([{listed_m(self.layout_m, 6)}], wavelength={self._wavelength_m:.6g}{pattern})"
        )
        whole = np.array_equal(self.channels, np.arange(self.antennas))
        return text if whole else f"{text}.select({self.channels.tolist()})"


def listed_m(positions_m: np.ndarray, digits: int = 4) -> str:
    """Places along a line, or points in brackets, with commas between them."""
    if positions_m.ndim == 1:
        return ", ".join(f"{x:z.{digits}g}" for x in positions_m)
    return ", ".join(f"({listed_m(point.round(12), digits)})" for point in positions_m)


def check_array(array: object) -> None:
    if not isinstance(array, Array):
        raise NearfieldError("array must be an Array, such as Array.ula(5, frequency=5e9)")
