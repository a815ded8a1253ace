"""What a Fusion returns. One shape serves the Python object, the PMT dict and the JSON line."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

#: Of the fused fix, as JSON and as CSV.
VERSION = 1


@dataclass(slots=True)
class Position:
    """One source in the room, from the bearings of ``stations``.

    ``status`` is "ok"; "ambiguous", if another place or another pairing of the bearings may be the
    true one; or "poor_fit", if no station vouches for its bearing. ``correlation`` is that between
    the errors of x and y. Only a track has an id and a velocity.
    """

    x_m: float
    y_m: float
    x_std_m: float
    y_std_m: float
    correlation: float
    status: str
    stations: tuple[str, ...]
    track_id: int | None = None
    vx_m_s: float = math.nan
    vy_m_s: float = math.nan

    @classmethod
    def at(
        cls, place: complex, covariance: np.ndarray, status: str, stations: tuple[str, ...]
    ) -> Position:
        return cls(place.real, place.imag, *_spread(covariance), status, stations)

    def moved(self, place: complex, covariance: np.ndarray) -> Position:
        numbers: Any = place.real, place.imag, *_spread(covariance)
        return replace(self, **dict(zip(PLACE_KEYS, numbers, strict=True)))

    @property
    def place(self) -> complex:
        return complex(self.x_m, self.y_m)

    @property
    def covariance_m2(self) -> np.ndarray:
        shared = self.correlation * self.x_std_m * self.y_std_m
        return np.array([[self.x_std_m**2, shared], [shared, self.y_std_m**2]])

    def to_dict(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in PLACE_KEYS}
        values.update(status=self.status, stations=list(self.stations))
        if self.track_id is not None:
            values["track_id"] = self.track_id
            for key in TRACK_KEYS[1:]:
                values[key] = speed if math.isfinite(speed := getattr(self, key)) else None
        return values


def _spread(covariance: np.ndarray) -> tuple[float, float, float]:
    (xx, xy), (_, yy) = covariance.tolist()
    return math.sqrt(xx), math.sqrt(yy), xy / math.sqrt(xx * yy)


PLACE_KEYS = "x_m", "y_m", "x_std_m", "y_std_m", "correlation"
TRACK_KEYS = "track_id", "vx_m_s", "vy_m_s"


@dataclass(slots=True)
class FusedFix:
    """The sources on one channel at one ``time``, in seconds. There may be none.

    ``bearings`` has each station's θ, turned into the room: degrees anticlockwise from +x, with
    both sides of a line. ``frequency_hz`` and ``bandwidth_hz`` are there if a station gave them,
    and ``name`` if the transmitter has one.
    """

    time: float
    sources: list[Position]
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    name: str | None = None
    bearings: dict[str, list[float]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        told = {key: getattr(self, key) for key in ("frequency_hz", "bandwidth_hz", "name")}
        return {
            "version": VERSION,
            "time": self.time,
            **{key: value for key, value in told.items() if value is not None},
            "sources": [source.to_dict() for source in self.sources],
            "bearings": [
                {"station": name, "bearing_deg": angle}
                for name, angles in self.bearings.items()
                for angle in angles
            ],
        }
