"""What is kept of one station's fix. Nothing else reads a fix, so this is where it is checked."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import NearfieldError, real_number
from ..fit.status import SOUND
from ..model.simulation import MAX_SOURCES
from ..tracking.labels import checked_name

#: Statuses whose bearing is worth weighing. A track's prediction is no measurement.
_VOUCHED = {*SOUND, "range_predicted"}
_USABLE = {*_VOUCHED, "ambiguous", "poor_fit"}
#: As a share of the frequency, how far two receivers' crystals may disagree.
_CRYSTALS = 3e-6
#: A greater time is not in seconds.
LATEST_S = 1e11
#: Several times the JSON of the largest fix.
MOST_BYTES = 1 << 18
OVERSIZED = f"it is over the limit of {MOST_BYTES >> 10} KiB for a fix"


def parsed(message: object) -> Mapping[str, Any]:
    """A fix's keys, from those themselves or from their JSON."""
    if isinstance(message, str | bytes):
        if len(message) > MOST_BYTES:
            raise NearfieldError(OVERSIZED)
        try:
            message = json.loads(message)
        except (ValueError, RecursionError):
            message = None
    if not isinstance(message, dict | Mapping):
        raise NearfieldError("it is not a fix in JSON")
    return message


class Bearing(NamedTuple):
    """One source, in the station's own frame.

    ``mirror_deg`` is the axis of a line or an upright panel, whose two sides look alike. A line's θ
    is ``conical``: the angle from that axis in space. Its ``range_m`` is in space too, and any
    other's is along the floor. ``range_share`` is that range's relative error, infinite if none.
    """

    station: str
    theta_deg: float
    std_deg: float
    vouched: bool = True
    mirror_deg: float | None = None
    conical: bool = False
    range_m: float = 1.0
    range_share: float = math.inf
    #: Whether the station heard more sources than it located.
    partial: bool = False

    @property
    def has_range(self) -> bool:
        return self.range_share < math.inf

    @property
    def sides_deg(self) -> tuple[float, ...]:
        mirrored = () if self.mirror_deg is None else (2 * self.mirror_deg - self.theta_deg,)
        return self.theta_deg, *mirrored


class Channel(NamedTuple):
    """A fix of a whole band has no frequency, and may be of any transmitter with its name."""

    frequency_hz: float | None = None
    bandwidth_hz: float = 0.0
    name: str | None = None

    def matches(self, other: Channel) -> bool:
        (own_hz, own_width, own_name), (hertz, width, name) = self, other
        if own_hz is None or hertz is None:
            return not (name and own_name) or name == own_name
        apart = 2 * (abs(own_hz - hertz) - _CRYSTALS * hertz)
        return apart <= width or apart <= own_width


class Report(NamedTuple):
    time: float
    station: str
    channel: Channel
    bearings: list[Bearing]
    duration_s: float

    @classmethod
    def of(cls, fix: Mapping[str, Any], station: str, time: float) -> Report:
        """From the keys of ``Fix.to_dict``. Anything else raises NearfieldError."""
        sources = fix.get("sources", 0)
        if not (sources is None or (isinstance(sources, list) and len(sources) <= MAX_SOURCES)):
            raise NearfieldError("it has no list of sources")
        frequency_hz, name, mirror_deg = map(fix.get, ("frequency_hz", "name", "mirror_deg"))
        channel = Channel(
            None if frequency_hz is None else _number(fix, "frequency_hz", 0, 1e15),
            _number(fix, "bandwidth_hz", 0, 1e15) if fix.get("bandwidth_hz") else 0.0,
            None if name is None else checked_name("name", name),
        )
        if mirror_deg is not None:
            mirror_deg = _number(fix, "mirror_deg", -360, 360)
        bearings = [b for each in sources or () if (b := _bearing(each, station, mirror_deg))]
        if fix.get("more_sources"):
            bearings = [bearing._replace(partial=True) for bearing in bearings]
        duration_s = _number(fix, "duration_s", 0, LATEST_S) if fix.get("duration_s") else 0.0
        return cls(time, station, channel, bearings, duration_s)

    @property
    def is_crowded(self) -> bool:
        return len(self.bearings) > 1 or any(bearing.partial for bearing in self.bearings)


def _number(values: Mapping[str, Any], key: str, low: float, high: float) -> float:
    value = values.get(key)
    quick = type(value) is float and low <= value <= high
    return value if quick else real_number(key, value, low, high)  # type: ignore[return-value]


def _bearing(source: Any, station: str, mirror_deg: float | None) -> Bearing | None:
    if not (isinstance(source, dict) and isinstance(status := source.get("status"), str)):
        raise NearfieldError("a source has no status")
    if status not in _USABLE or source.get("theta_std_deg", 0) is None:
        return None
    theta_deg = _number(source, "theta_deg", -360, 360)
    std_deg = min(_number(source, "theta_std_deg", 0, 1e300), 360)
    conical = source.get("elevation_deg") is None
    seen = station, theta_deg, std_deg, status in _VOUCHED, 0.0 if conical else mirror_deg, conical
    if status != "ok" or source.get("range_std_m") is None:
        return Bearing(*seen)
    range_m = _number(source, "range_m", 1e-6, 1e9)
    level = 1 if conical else math.cos(math.radians(_number(source, "elevation_deg", -90, 90)))
    return Bearing(*seen, range_m * level, _number(source, "range_std_m", 0, 1e9) / range_m)
