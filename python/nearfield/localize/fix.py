"""What a localizer returns. One shape serves the Python object, the PMT dict and the JSON line."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..fit.posterior import Posterior
from ..fit.status import NAMES, NO_RANGE, settled

#: Among the kernels' numbers: the range's deviation, x, y and z of a source that has no range.
_UNRESOLVED = {3: math.inf, 4: math.nan, 5: math.nan, 11: math.nan}


@dataclass(slots=True)
class Estimate:
    """One source.

    ``status`` is "ok", or says why not to trust it: "range_unresolved", "ambiguous", "poor_fit",
    "channel_fault" or "weak" (it does not stand out of the noise). Where the range is unresolved,
    whatever the status, ``range_m`` is a rough value at best, ``range_std_m`` is infinite, and
    ``x_m`` and ``y_m`` are NaN.
    ``correlation`` is that between the errors of θ and of range. ``misfit`` is the share of the
    response's power that the model misses, beyond what noise would. The error bars include it.

    Off a line, θ runs from 0 to 360, the range is that in three dimensions, and the last five
    fields are set. Before a line they are None. The last two complete the errors' covariance.
    """

    theta_deg: float
    range_m: float
    theta_std_deg: float
    range_std_m: float
    x_m: float
    y_m: float
    snr_db: float
    status: str
    correlation: float = 0.0
    misfit: float = field(default=math.nan, kw_only=True)
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    z_m: float | None = None
    theta_elevation_correlation: float | None = None
    range_elevation_correlation: float | None = None

    @classmethod
    def described(cls, numbers: list[Any], source: Posterior) -> Estimate:
        """From a posterior, and the kernels' description of it."""
        doubts = settled(source.doubts, numbers[1], numbers[3])
        if doubts & NO_RANGE:
            numbers = [_UNRESOLVED.get(k, number) for k, number in enumerate(numbers)]
        numbers[6:9] = source.snr_db, NAMES[doubts], numbers[7]
        return cls(*numbers, misfit=source.misfit)

    @property
    def covariance_m2(self) -> np.ndarray:
        """Of the errors in (x, y), or off a line in (x, y, z). It is NaN without a range."""
        size = 2 if self.z_m is None else 3
        if not self.has_range:
            return np.full((size, size), np.nan)
        theta, elevation = np.radians([self.theta_deg, self.elevation_deg or 0.0])
        outward, up = np.array([np.cos(theta), np.sin(theta), 0]), np.array([0, 0, 1])
        (cosine, sine), per_deg = (np.cos(elevation), np.sin(elevation)), math.radians(self.range_m)
        a, b = self.theta_elevation_correlation or 0.0, self.range_elevation_correlation or 0.0
        correlations = [[1, self.correlation, a], [self.correlation, 1, b], [a, b, 1]]
        errors = np.array(
            [
                np.cross(up, outward) * cosine * per_deg * self.theta_std_deg,
                (cosine * outward + sine * up) * self.range_std_m,
                (cosine * up - sine * outward) * per_deg * (self.elevation_std_deg or 0.0),
            ]
        )[:, :size]
        return np.asarray(errors.T @ correlations @ errors)

    @property
    def where(self) -> tuple[float, float, float]:
        """θ, the range and the elevation, which is 0 before a line."""
        return self.theta_deg, self.range_m, self.elevation_deg or 0.0

    def at(self, theta_deg: float, range_m: float, elevation_deg: float = 0.0) -> Estimate:
        """A copy that is there, and has x, y and z if this one has."""
        known = range_m if math.isfinite(self.x_m) else math.nan
        theta, elevation = math.radians(theta_deg), math.radians(elevation_deg)
        x_m, y_m = (known * math.cos(elevation) * f(theta) for f in (math.cos, math.sin))
        moved = replace(self, theta_deg=theta_deg, range_m=range_m, x_m=x_m, y_m=y_m)
        if self.elevation_std_deg is not None:
            moved.elevation_deg, moved.z_m = elevation_deg, known * math.sin(elevation)
        return moved

    def widened(self, factor: float) -> Estimate:
        """A copy with its error bars that many times as wide."""
        names = "theta_std_deg", "range_std_m", "elevation_std_deg"
        return replace(
            self, **{name: factor * std for name in names if (std := getattr(self, name))}
        )

    def as_far_as_resolved(self) -> Estimate:
        """Itself, or a bearing if its error bars have grown too wide for a range."""
        return self.as_bearing() if settled(0, self.range_m, self.range_std_m) else self

    def as_bearing(self) -> Estimate:
        """A copy whose range is unresolved."""
        name = "range_unresolved" if self.status == "ok" else self.status
        z_m = None if self.z_m is None else math.nan
        return replace(self, range_std_m=math.inf, x_m=math.nan, y_m=math.nan, z_m=z_m, status=name)

    @property
    def has_range(self) -> bool:
        """Whether this is a position, and not only a bearing."""
        known = math.isfinite(self.x_m + self.range_m + self.range_std_m)
        return known and self.status != "range_unresolved"

    def to_dict(self) -> dict[str, Any]:
        values = {
            name: value for name in _ESTIMATE_KEYS if (value := getattr(self, name)) is not None
        }
        return {
            name: value if name == "status" else float(value) if math.isfinite(value) else None
            for name, value in values.items()
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Estimate:
        missing = {"range_m": math.inf, "range_std_m": math.inf, "theta_std_deg": math.inf}
        known: dict[str, Any] = {
            name: missing.get(name, math.nan) if values[name] is None else values[name]
            for name in _ESTIMATE_KEYS
            if name in values
        }
        return cls(**known)


_ESTIMATE_KEYS = tuple(each.name for each in fields(Estimate))
#: The fields that only sources off a line have.
SPATIAL_KEYS = ("elevation_deg", "elevation_std_deg", "z_m", "vz_m_s", "vz_std_m_s")
#: Those that a table has no column for.
UNTABULATED_KEYS = ("misfit", *_ESTIMATE_KEYS[-2:])


@dataclass(slots=True, kw_only=True)
class Track(Estimate):
    """One source as a Tracker sees it: the numbers rest on all its frames so far.

    ``status`` may also be "predicted" (the frame did not show this source) or "range_predicted"
    (it gave the angle alone). The velocity is NaN without times, or without a range.
    """

    track_id: int
    vx_m_s: float
    vy_m_s: float
    vx_std_m_s: float
    vy_std_m_s: float
    vz_m_s: float | None = None
    vz_std_m_s: float | None = None

    def to_dict(self) -> dict[str, Any]:
        motion = {name: v for name in _VELOCITY_KEYS if (v := getattr(self, name)) is not None}
        return {
            **Estimate.to_dict(self),
            "track_id": self.track_id,
            **{name: float(v) if math.isfinite(v) else None for name, v in motion.items()},
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Track:
        place = Estimate.from_dict(values)
        known: dict[str, Any] = {name: getattr(place, name) for name in _ESTIMATE_KEYS}
        for name in filter(values.__contains__, _VELOCITY_KEYS):
            known[name] = math.nan if values[name] is None else values[name]
        return cls(**known, track_id=values["track_id"])


_VELOCITY_KEYS = ("vx_m_s", "vy_m_s", "vx_std_m_s", "vy_std_m_s", "vz_m_s", "vz_std_m_s")


class Echo(NamedTuple):
    """Where a source's further path seems to come from, and its level over the direct path's.

    ``kind`` is "floor", or "echo" for any other. An echo's range is rough, and may be infinite.
    """

    kind: str
    theta_deg: float
    range_m: float
    level_db: float

    def to_dict(self) -> dict[str, Any]:
        return {**self._asdict(), "range_m": self.range_m if self.range_m < math.inf else None}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Echo:
        range_m = values["range_m"] or math.inf
        return cls(values["kind"], values["theta_deg"], range_m, values["level_db"])


SIGNAL_KEYS = ("frequency_hz", "bandwidth_hz", "samples")
_MARK_KEYS = ("station", "name", "duration_s", "mirror_deg")


@dataclass(slots=True)
class Fix:
    """The sources in one frame, ordered by θ.

    ``sample`` is the frame's first sample, ``coupling`` the model used, and ``time`` the frame's
    start in seconds, where the stream tells it. ``surroundings`` is what was fitted: "free",
    "floor", "echoes" or "floor+echoes", with the array's ``height_m`` above the floor and the
    sources' ``echoes``. ``more_sources`` counts those that are there, but were not asked for.
    ``gains_db`` are the channels' gains about their mean, where unequal ones were fitted.
    Where signals are sought, a fix is of one: at ``frequency_hz``, with 99 % of its power within
    ``bandwidth_hz``, and ``samples`` long. ``name`` is its transmitter's, if it was given one.
    A fix that is marked with its ``station`` has its frame's ``duration_s``, and ``mirror_deg``
    if the array is an upright panel: the θ along which it lies, so that its two sides look alike.
    """

    sample: int
    coupling: str
    sources: list[Estimate]
    time: float | None = None
    surroundings: str = "free"
    height_m: float | None = None
    echoes: tuple[Echo, ...] = ()
    more_sources: int = 0
    gains_db: tuple[float, ...] = ()
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    samples: int | None = None
    station: str | None = None
    name: str | None = None
    duration_s: float | None = None
    mirror_deg: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON: None stands for NaN and infinity."""
        result: dict[str, Any] = {"sample": int(self.sample)}
        if self.time is not None:
            result["time"] = float(self.time)
        if self.frequency_hz is not None:
            result.update({name: getattr(self, name) for name in SIGNAL_KEYS})
        result["coupling"] = self.coupling
        result["sources"] = [source.to_dict() for source in self.sources]
        result["surroundings"] = self.surroundings
        if self.height_m is not None:
            result["height_m"] = float(self.height_m)
        if self.echoes:
            result["echoes"] = [echo.to_dict() for echo in self.echoes]
        if self.more_sources:
            result["more_sources"] = int(self.more_sources)
        if self.gains_db:
            result["gains_db"] = list(map(float, self.gains_db))
        if self.station or self.name:
            result.update({key: v for key in _MARK_KEYS if (v := getattr(self, key)) is not None})
        return result

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Fix:
        sources = [
            (Track if "track_id" in source else Estimate).from_dict(source)
            for source in values["sources"] or ()
        ]
        return cls(
            values["sample"],
            values["coupling"],
            sources,
            values.get("time"),
            values.get("surroundings", "free"),
            values.get("height_m"),
            tuple(map(Echo.from_dict, values.get("echoes") or ())),
            values.get("more_sources", 0),
            tuple(values.get("gains_db") or ()),
            *map(values.get, SIGNAL_KEYS + _MARK_KEYS),
        )

    def shares_channel(self, other: Fix) -> bool:
        """Whether the bands of two signals overlap."""
        apart = abs((self.frequency_hz or 0) - (other.frequency_hz or 0))
        return 2 * apart <= (self.bandwidth_hz or 0) + (other.bandwidth_hz or 0)

    def distrusted(self, status: str) -> Fix:
        """A copy in which every source has this status."""
        return replace(self, sources=[replace(source, status=status) for source in self.sources])


@dataclass(frozen=True, eq=False)
class Fixes:
    """K fixes of up to N sources: each field of Estimate as a (K, N) array.

    An absent source is NaN with the status "". ``coupling`` and ``surroundings`` are (K,). Indexing
    gives one Fix. Before a line, the fields for the elevation are None.
    """

    theta_deg: np.ndarray
    range_m: np.ndarray
    theta_std_deg: np.ndarray
    range_std_m: np.ndarray
    x_m: np.ndarray
    y_m: np.ndarray
    snr_db: np.ndarray
    status: np.ndarray
    correlation: np.ndarray
    coupling: np.ndarray
    misfit: np.ndarray | None = field(default=None, kw_only=True)
    #: By frame, those that were fitted one by one, in full.
    _whole: dict[int, Fix] = field(default_factory=dict, repr=False)
    elevation_deg: np.ndarray | None = None
    elevation_std_deg: np.ndarray | None = None
    z_m: np.ndarray | None = None
    theta_elevation_correlation: np.ndarray | None = None
    range_elevation_correlation: np.ndarray | None = None

    @classmethod
    def described(cls, numbers: np.ndarray, doubts: np.ndarray, coupling: np.ndarray) -> Fixes:
        """As an Estimate is, from (K, N, numbers) and (K, N). An absent source's doubts are -1."""
        present, doubts = doubts >= 0, settled(doubts, numbers[..., 1], numbers[..., 3])
        columns, unresolved = list(np.moveaxis(numbers, -1, 0)), present & (doubts & NO_RANGE > 0)
        for k in _UNRESOLVED.keys() & range(len(columns)):
            columns[k][unresolved] = _UNRESOLVED[k]
        columns.insert(7, np.array([*NAMES, ""])[doubts])
        return cls(**dict(zip(_ESTIMATE_KEYS, columns, strict=False)), coupling=coupling)

    @classmethod
    def of(cls, fixes: Sequence[Fix], sources: int, *, spatial: bool = False) -> Fixes:
        """With room for this many sources in each, and if ``spatial`` for their elevations."""
        keys = _ESTIMATE_KEYS[: None if spatial else _ESTIMATE_KEYS.index("elevation_deg")]
        columns = {name: np.full((len(fixes), sources), np.nan) for name in keys}
        columns["status"] = np.full((len(fixes), sources), "", "U16")
        result = cls(**columns, coupling=np.array([fix.coupling for fix in fixes], str), _whole={})
        for frame, fix in enumerate(fixes):
            result.put(frame, fix)
        return result

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {name: own for name in _ESTIMATE_KEYS if (own := getattr(self, name)) is not None}

    def put(self, frame: int, fix: Fix) -> None:
        self._whole[frame], self.coupling[frame] = fix, fix.coupling
        for name, column in self.columns.items():
            row = column[frame]
            row[:] = "" if name == "status" else np.nan
            row[: len(fix.sources)] = [getattr(source, name) for source in fix.sources]

    @property
    def surroundings(self) -> np.ndarray:
        names = np.full(len(self), "free", "U12")
        for frame, fix in self._whole.items():
            names[frame] = fix.surroundings
        return names

    def __len__(self) -> int:
        return len(self.coupling)

    def __getitem__(self, frame: int) -> Fix:
        columns = self.columns
        rows = zip(*(column[frame].tolist() for column in columns.values()), strict=True)
        sources = [Estimate(**dict(zip(columns, row, strict=True))) for row in rows]
        fix = self._whole.get(frame % len(self)) or Fix(0, str(self.coupling[frame]), [])
        return replace(fix, sources=[source for source in sources if source.status])

    def __iter__(self) -> Iterator[Fix]:
        return (self[frame] for frame in range(len(self)))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The MUSIC spectrum, as ``power_db[range, theta]`` with its highest point at 0 dB.

    Off a line, it is the cut at ``elevation_deg``.
    """

    theta_deg: np.ndarray
    range_m: np.ndarray
    power_db: np.ndarray
    elevation_deg: float = 0.0
