"""Where the stations stand, and the room around them."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import NearfieldError, real_number, setting
from ..model.array import Array
from ..model.units import parse_length, parse_offset
from ..tracking.labels import checked_name

MOST_STATIONS = 64
_FARTHEST_M = 1e7
_CARRIED_AT_M = 1.0

Area = str | Sequence[float | str] | None


@dataclass(frozen=True)
class Station:
    """An array's pose in the room.

    ``heading_deg`` is the direction of its θ = 0, anticlockwise from +x. ``z_m`` is its height
    above the floor. ``clockwise`` says that the θ of its fixes runs clockwise, seen from above, as
    it does when a circle is numbered that way and its own settings do not say so.
    """

    name: str
    x_m: float
    y_m: float
    heading_deg: float = 0.0
    _: KW_ONLY
    z_m: float | None = None
    clockwise: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", checked_name("a station's name", self.name))
        for key in "x_m", "y_m", "heading_deg", *["z_m"] * (self.z_m is not None):
            most = 720 if key == "heading_deg" else _FARTHEST_M
            value = real_number(f"{key} of {self.name}", getattr(self, key), -most, most)
            object.__setattr__(self, key, value)
        if self.clockwise not in (True, False):
            raise NearfieldError(f"clockwise must be True or False, not {self.clockwise!r:.40}")

    @property
    def place(self) -> complex:
        return complex(self.x_m, self.y_m)

    def direction(self, theta_deg: float) -> complex:
        """In the room, the unit vector of one of its bearings."""
        turn = -theta_deg if self.clockwise else theta_deg
        return cmath.rect(1, math.radians(self.heading_deg + turn))


def by_name(stations: Iterable[Station]) -> dict[str, Station]:
    listed = list(stations) if isinstance(stations, Iterable) else []
    if not (0 < len(listed) <= MOST_STATIONS and all(isinstance(s, Station) for s in listed)):
        raise NearfieldError(
            f"stations must be a list of 1 to {MOST_STATIONS} Station objects, such as "
            f"read_stations gives, not {stations!r:.60}"
        )
    names = [station.name for station in listed]
    if twice := [name for name in names if names.count(name) > 1]:
        raise NearfieldError(f"two stations are called {twice[0]}: give each its own name")
    return dict(zip(names, listed, strict=True))


def mirror_deg(array: Array) -> float | None:
    """The θ along which an upright panel lies, unless its elements hear only what is in front."""
    low, high = array.view_deg
    return None if array.is_line or array.pattern or high - low > 180 else low


def parse_area(area: Area) -> complex | None:
    """The room's far corner, from "8x6" or (8, 6)."""
    if area is None:
        return None
    sides = re.split("[xX×,*]", area) if isinstance(area, str) else area
    if not isinstance(sides, Iterable) or len(sides := list(sides)) != 2:
        raise NearfieldError(
            f"{setting('area')} must be a width and a depth, such as 8x6, not {area!r:.40}"
        )
    name = f"each side of {setting('area')}"
    width, depth = (parse_length(side, None, name=name) for side in sides)
    return complex(*(real_number(f"{name}, in metres,", s, 0.01, 1e5) for s in (width, depth)))


def surroundings(stations: Iterable[Station]) -> tuple[complex, complex]:
    """For a room of unknown size: the corners of a square, half as wide again as the stations."""
    x, y = zip(*((each.x_m, each.y_m) for each in stations), strict=True)
    centre = complex(min(x) + max(x), min(y) + max(y)) / 2
    half = (0.75 + 0.75j) * (max(max(x) - min(x), max(y) - min(y)) or 4)
    return centre - half, centre + half


def source_height(height_m: float | str | None, stations: Iterable[Station]) -> float:
    """As given, or else that at which things are carried, unless all the stations are lower."""
    if height_m is not None:
        name = setting("height_m")
        return real_number(name, parse_offset(height_m, None, name=name), -1e5, 1e5)
    return min(_CARRIED_AT_M, max((s.z_m for s in stations if s.z_m is not None), default=math.inf))
