"""A simulated room, in which stations hear the bursts of a beacon that is carried round."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import NearfieldError, setting, whole_number
from ..model.array import Array
from ..model.surroundings import pattern
from .station import Station

INTERVAL_S, SAMPLE_RATE_HZ, SNAPSHOTS = 0.25, 250e3, 1024
#: The first burst, at noon UTC on 1 January 2025.
_START = 1735732800.0
_SPEED_M_S, _CEILING_M = 1.0, 2.8
_CLOCK_S, _MISSED = 0.02, 0.1
#: The cells of the images that meet up to two sides of the room.
_IMAGES = np.array([c for c in itertools.product(range(-2, 3), repeat=3) if np.abs(c).sum() <= 2])


def usual_stations(corner: complex) -> list[Station]:
    """Three, spread round the room."""
    poses = ("door", 0.1, 0.15, 20), ("desk", 0.9, 0.2, 160), ("shelf", 0.45, 0.88, 270)
    return [
        Station(name, round(x * corner.real, 2), round(y * corner.imag, 2), heading)
        for name, x, y, heading in poses
    ]


@dataclass(frozen=True)
class Scene:
    """A box from 0 to ``corner``, whose sides each reflect this share of a wave's amplitude.

    The beacon is ``height_m`` above the floor, and has ``snr_db`` at every station. Each station's
    clock is up to 20 ms off, and it misses a tenth of the bursts. The elements are uncoupled.
    """

    stations: Sequence[Station]
    corner: complex
    height_m: float = 1.0
    bursts: int = 120
    reflection: float = 0.3
    snr_db: float = 20.0
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number(setting("seed"), self.seed)
        for each in self.stations:
            inside = 0 <= each.x_m <= self.corner.real and 0 <= each.y_m <= self.corner.imag
            if not inside or (each.z_m or 0) < 0:
                raise NearfieldError(
                    f"station {each.name} is outside the room: move it, or widen {setting('area')}"
                )

    @property
    def times(self) -> np.ndarray:
        return _START + INTERVAL_S * np.arange(self.bursts)

    @property
    def places(self) -> np.ndarray:
        """A Lissajous figure, at about a walking pace."""
        rng, corner = np.random.default_rng([self.seed, 0]), self.corner
        turned = _SPEED_M_S * INTERVAL_S * np.arange(self.bursts) / (0.25 * abs(corner))
        x, y = 0.5 + 0.33 * np.sin(
            np.outer(rng.uniform([0.6, 1.1], [0.9, 1.4]), turned) + rng.uniform(0, 7, (2, 1))
        )
        return np.asarray(x * corner.real + 1j * y * corner.imag)

    def heard(self, station: Station, array: Array) -> Iterator[tuple[float, np.ndarray]]:
        """Each burst that this station hears: the time by its clock, and (M, SNAPSHOTS) samples."""
        rng = np.random.default_rng([self.seed, 1, self.stations.index(station)])
        times = self.times + rng.uniform(-_CLOCK_S, _CLOCK_S)
        for time, response in zip(times, self.responses(station, array), strict=True):
            if rng.random() > _MISSED:
                white = rng.normal(0, 0.5**0.5, (array.elements + 1, 2 * SNAPSHOTS)).view(complex)
                signal = 10 ** (self.snr_db / 20) * np.outer(response, white[0])
                yield float(time), (signal + white[1:]).astype(np.complex64)

    def responses(self, station: Station, array: Array) -> np.ndarray:
        """(bursts, M), by the method of images, and scaled to unit power."""
        x, y, z = array.points_m[array.channels].T
        plan = station.place + x * station.direction(0) + y * station.direction(90)
        level = self.height_m if station.z_m is None else station.z_m
        elements = np.stack([plan.real, plan.imag, level + z], 1)
        box = np.array([self.corner.real, self.corner.imag, max(_CEILING_M, level + 0.3)])
        source = np.stack(np.broadcast_arrays(self.places.real, self.places.imag, self.height_m), 1)
        total = np.zeros((self.bursts, array.elements), complex)
        for cell in _IMAGES:
            rays = (cell * box + np.where(cell % 2, box - source, source))[:, None] - elements
            lengths = np.linalg.norm(rays, axis=-1)
            gain = (-self.reflection) ** np.abs(cell).sum() * pattern(rays[..., 2] / lengths)
            total += gain / lengths * np.exp(-2j * np.pi * lengths / array.wavelength_m)
        return np.asarray(total / np.sqrt(np.mean(np.abs(total) ** 2, axis=1, keepdims=True)))
