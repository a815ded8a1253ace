"""The error to expect from crossed bearings, before the stations are put up.

A bearing θ with the deviation σ adds ∇θ ∇θᵀ / σ² to the Fisher information J of a place, and the
RMS error is √tr J⁻¹. A line measures cos θ, so its σ grows as 1 / sin θ toward its ends, and so
does that of an upright panel. Ranges are left out, since a small array has none across a room.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.array import Array
from .station import Station, mirror_deg, surroundings

#: A place is blind if its error is over this share of the map's longer side.
BLIND_SHARE = 0.25
_CELLS = 100


class ErrorMap(NamedTuple):
    """``places`` is a grid of x + jy, with a row for each y."""

    places: np.ndarray
    std_m: np.ndarray
    blind: np.ndarray


def error_map(
    stations: Sequence[Station], corner: complex | None, array: Array, bearing_std_deg: float
) -> ErrorMap:
    """Of the room, or without its ``corner`` of the stations' surroundings."""
    low, high = (
        np.array((0j, corner) if corner else surroundings(stations)).view(float).reshape(2, 2)
    )
    sides = high - low
    counts = np.maximum(np.round(_CELLS * sides / sides.max()), 8)
    x, y = (a + s * (np.arange(n) + 0.5) / n for a, s, n in zip(low, sides, counts, strict=True))
    places = x + 1j * y[:, None]

    # With each gradient g as a complex number, tr J = Σ|g|² and 4 det J = (Σ|g|²)² - |Σg²|².
    trace, skew = np.zeros(places.shape), np.zeros(places.shape, complex)
    for station in stations:
        rays = places - station.place + 1e-9
        gradient = 1j / rays.conj() / np.radians(bearing_std_deg)
        if (axis_deg := 0 if array.is_line else mirror_deg(array)) is not None:
            gradient *= np.sin(np.angle(rays / station.direction(axis_deg)))
        trace, skew = trace + np.abs(gradient) ** 2, skew + gradient**2
    std_m = np.sqrt(4 * trace / np.maximum(trace**2 - np.abs(skew) ** 2, 1e-300))
    blind = ~(std_m < BLIND_SHARE * sides.max()) | (trace == 0)
    return ErrorMap(places, np.where(blind, np.inf, std_m), blind)
