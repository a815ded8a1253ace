"""The geometry of a line array at one wavelength."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, positive_number, whole_number
from . import steering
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


def _centred(positions: ArrayLike) -> np.ndarray:
    try:
        x = np.asarray(positions).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.ndim != 1 or not 2 <= x.size <= MAX_ELEMENTS or not np.isfinite(x).all():
        raise NearfieldError(
            f"positions must be a list of 2 to {MAX_ELEMENTS} finite numbers: "
            "each element's place along the line, in metres"
        )
    if (np.diff(x) <= 0).any():
        raise NearfieldError(
            "positions must increase from channel 0 to the last: list each element once, "
            "and order the channels along the array"
        )
    if abs(x.mean()) > 1e-6 * (x[-1] - x[0]):
        x -= (x[0] + x[-1]) / 2
    x.flags.writeable = False
    return x


class Array:
    """Elements on the x axis, channel 0 at the most negative x.

    ``positions`` are in metres. Angle and range are measured from the array's centre: the point
    midway between the end elements, or the origin if the positions already average to zero.
    Give ``frequency`` (Hz) or ``wavelength`` (m); text such as "915MHz" or "6cm" works too.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
    ) -> None:
        self._sites_m = _centred(positions)
        self._channels: np.ndarray = np.arange(self._sites_m.size)
        self._tune(_wavelength_m(frequency, wavelength))

    @classmethod
    def ula(
        cls,
        elements: int,
        *,
        frequency: float | str | None = None,
        wavelength: float | str | None = None,
        spacing: float | str | None = None,
    ) -> Array:
        """Evenly spaced elements, ``spacing`` metres apart (default: half a wavelength)."""
        count = whole_number("elements", elements, 2, MAX_ELEMENTS)
        wavelength_m = _wavelength_m(frequency, wavelength)
        step = parse_length(
            "0.5lambda" if spacing is None else spacing, wavelength_m, name="spacing"
        )
        return cls((np.arange(count) - (count - 1) / 2) * step, wavelength=wavelength_m)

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
        return int(self._channels.size)

    @property
    def positions_m(self) -> np.ndarray:
        """The x of each channel's element."""
        return np.asarray(self._sites_m[self._channels])

    @property
    def wavelength_m(self) -> float:
        return self._wavelength_m

    @property
    def frequency_hz(self) -> float:
        return SPEED_OF_LIGHT / self._wavelength_m

    @property
    def aperture_m(self) -> float:
        return float(self._sites_m[-1] - self._sites_m[0])

    @property
    def fresnel_region_m(self) -> tuple[float, float]:
        """0.62 sqrt(D³/λ) to 2 D²/λ, the default search region."""
        size = self.aperture_m / self._wavelength_m
        return 0.62 * math.sqrt(size**3) * self._wavelength_m, 2 * size**2 * self._wavelength_m

    def steering(
        self, theta_deg: ArrayLike, range_m: ArrayLike, *, fresnel: bool = False
    ) -> np.ndarray:
        """The uncoupled response a(θ, r), shaped (..., M): exact, or its Fresnel approximation."""
        model = steering.fresnel if fresnel else steering.spherical
        return model(self.positions_m / self._wavelength_m, *self._uv(theta_deg, range_m))

    def select(self, channels: Iterable[int]) -> Array:
        """The same antennas with only these channels received, in this order.

        The centre stays where it was, and an element that is left out still couples.
        """
        picked = [whole_number("a channel", c, 0, self.elements - 1) for c in channels]
        if len(picked) < 2 or len(set(picked)) < len(picked):
            raise NearfieldError(f"channels must be two or more different numbers, not {picked}")
        result = copy.copy(self)
        result._channels = self._channels[picked]
        return result

    def retuned(self, frequency: float | str) -> Array:
        """The same antennas at another frequency."""
        result = copy.copy(self)
        result._tune(_wavelength_m(frequency, None))
        return result

    def _placed(self, positions_m: ArrayLike) -> Array:
        """This array with its elements where a stream says, in any order and from any origin.

        The stream may list the channels, all the antennas, or a longer array of which this is part.
        """
        listed = np.sort(np.asarray(positions_m, float))
        whole = listed.size == self._sites_m.size
        own = self._sites_m if whole else np.sort(self.positions_m)
        for start in listed[:1] if whole else listed:
            off = np.abs((own - own[0] + start)[:, None] - listed).min(axis=1).max()
            if off <= (1e-6 if whole else PLACE_TOLERANCE) * self._wavelength_m:
                return self
        if not whole:
            raise NearfieldError("the stream's elements are not on a line, or not the array's")
        return Array(listed, wavelength=self._wavelength_m).select(self._channels)

    def _moved_from(self, other: Array) -> bool:
        """Whether any of the same number of antennas is noticeably elsewhere."""
        moved_m = np.abs(self._sites_m - other._sites_m).max()
        return bool(moved_m > PLACE_TOLERANCE * other.wavelength_m)

    @property
    def _sites(self) -> np.ndarray:
        """The x of every antenna, received or not, in wavelengths."""
        return self._sites_m / self._wavelength_m

    def _uv(self, theta_deg: ArrayLike, range_m: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates that the steering module takes."""
        theta, distance = np.asarray(theta_deg, float), np.asarray(range_m, float)
        if not ((theta >= 0) & (theta <= 180)).all():
            raise NearfieldError("theta_deg must be from 0 to 180, with broadside at 90")
        if not (distance > 0).all():
            raise NearfieldError("range_m must be above 0")
        return np.cos(np.radians(theta)), self._wavelength_m / distance

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return (*self._sites_m, *self._channels, self._wavelength_m)

    def __repr__(self) -> str:
        sites = ", ".join(f"{x:.6g}" for x in self._sites_m)
        text = f"Array([{sites}], wavelength={self._wavelength_m:.6g})"
        whole = np.array_equal(self._channels, np.arange(self._sites_m.size))
        return text if whole else f"{text}.select({self._channels.tolist()})"


def check_array(array: object) -> None:
    if not isinstance(array, Array):
        raise NearfieldError("array must be an Array, such as Array.ula(5, frequency=5e9)")
