"""Simulated surroundings, by the method of images. Lengths are in wavelengths.

The antennas stand upright, along z. A path by way of a plane is weakened by Fresnel's coefficient,
and one that rises or falls also by the dipoles' pattern. Both are taken at each element.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError
from .array import Array
from .surroundings import MATERIALS, Surroundings, parse_surroundings, pattern, reflection

_USUAL_HEIGHT_M = 1.0


class _Plane(NamedTuple):
    """Where the coordinate ``axis`` has this ``value``."""

    axis: int
    value: float
    permittivity: complex

    def coefficient(self, directions: np.ndarray) -> np.ndarray:
        """For (..., 3) unit vectors. The field lies along a wall, and stands on a floor."""
        sine = np.abs(directions[..., self.axis])
        impedance = np.sqrt(self.permittivity - 1 + sine**2)
        return np.asarray(reflection(sine, impedance / self.permittivity ** (self.axis == 2)))


@dataclass(frozen=True)
class Images:
    """Each of ``paths`` lists the planes that it meets."""

    array: Array
    paths: tuple[tuple[_Plane, ...], ...] = ()

    @classmethod
    def of(cls, spec: object, array: Array) -> Images:
        """ "floor" is 1 m below by default, and "echoes" a brick wall beside the search region.

        A "room" is a concrete box around that region, with paths that meet up to two of its sides.
        """
        around: Surroundings = parse_surroundings(spec, array.wavelength_m, simulated=True)
        height = (around.height_m or _USUAL_HEIGHT_M) / array.wavelength_m
        far = array.region_m[1] / array.wavelength_m + array.points.max()
        if around.kind in ("floor", "room") and height <= -array.points[:, 2].min():
            raise NearfieldError("the floor would cut through the array: give a greater height")
        material = MATERIALS[around.material]
        if around.kind == "floor":
            return cls(array, ((_Plane(2, -height, material),),))
        if around.kind == "echoes":
            return cls(array, ((_Plane(0, 1.1 * far, MATERIALS["brick"]),),))
        if around.kind != "room":
            return cls(array)
        behind = 0.3 if array.view_deg == (0, 180) else 1.4
        ends = (-1.3 * far, 1.1 * far), (-behind * far, 1.2 * far), (-height, 1.6 * height)
        sides = [_Plane(axis, end, material) for axis, both in enumerate(ends) for end in both]
        twice = [(a, b) for a, b in itertools.permutations(sides, 2) if a.axis <= b.axis]
        return cls(array, (*((side,) for side in sides), *twice))

    @property
    def has_bound(self) -> bool:
        """Whether there are few enough paths for a fit to take them all."""
        return len(self.paths) <= 1

    def waves(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """(..., paths, antennas), on the scale of the direct wave's a(θ, r)."""
        array = self.array
        direction, v = array.toward(theta_deg, range_m, elevation_deg)
        coefficients, rays = self._traced(direction / v[..., None], array.points)
        lengths, r = np.linalg.norm(rays, axis=-1), 1 / v[..., None, None]
        if array.element_pattern:
            coefficients *= array.element_pattern.gain(np.sum(rays * array.facing, -1) / lengths)
        return np.asarray(coefficients * r / lengths * np.exp(-2j * np.pi * (lengths - r)))

    def reflections(
        self, theta_deg: ArrayLike, range_m: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """(..., paths): each path's coefficient at the array's centre."""
        direction, v = self.array.toward(theta_deg, range_m, elevation_deg)
        return self._traced(direction / v[..., None], np.zeros((1, 3)))[0][..., 0]

    def _traced(self, source: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each path's coefficient at each point, and the vector from there to its image."""
        shape = *source.shape[:-1], len(self.paths), len(points)
        coefficients, rays = np.ones(shape, complex), np.empty((*shape, 3))
        for k, planes in enumerate(self.paths):
            image = source.copy()
            for axis, value, _ in planes:
                if axis == 2 and (source[..., 2] / value >= 1).any():
                    raise NearfieldError(
                        "a source is beyond the floor or the ceiling: give a greater height, or a "
                        "lesser elevation"
                    )
                image[..., axis] = 2 * value - image[..., axis]
            rays[..., k, :, :] = ray = image[..., None, :] - points
            ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
            coefficients[..., k, :] = pattern(ray[..., 2])
            for plane in planes:
                coefficients[..., k, :] *= plane.coefficient(ray)
        return coefficients, rays
