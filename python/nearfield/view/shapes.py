"""What the map and the plots both draw. A point is the complex number x + jy, in metres."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable

import numpy as np

from ..localize.fix import Echo, Estimate, Fix, Spectrum, Track
from ..model.array import Array

#: The Mahalanobis radius that holds 95 % of a Gaussian in two dimensions.
RADIUS_95 = math.sqrt(-2 * math.log(0.05))
CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 49))
#: Put between two curves, so that one item can draw both.
BREAK = complex(math.nan, math.nan)


def place(source: Estimate) -> complex:
    """NaN where there is only a bearing."""
    return complex(source.x_m, source.y_m) if source.has_range else BREAK


def is_trusted(source: Estimate) -> bool:
    """Whether what the source has, a position or only a bearing, was measured soundly."""
    return source.status in ("ok", "range_unresolved")


def ellipse(source: Estimate) -> np.ndarray:
    """The 95 % region. It is an ellipse in θ and ln r, so a large one bends with the range."""
    correlation = min(max(source.correlation, -1), 1) if math.isfinite(source.correlation) else 0
    along = correlation * CIRCLE.real + math.sqrt(1 - correlation**2) * CIRCLE.imag
    # Seen from above, an error of elevation is one of distance too.
    rising = math.tan(math.radians(source.where[2])) * math.radians(source.elevation_std_deg or 0)
    along = along * min(math.hypot(source.range_std_m / source.range_m, rising), 2)
    across = CIRCLE.real * math.radians(min(source.theta_std_deg, 90))
    return np.asarray(place(source) * np.exp(RADIUS_95 * (along + 1j * across)))


def bearing(source: Estimate, length_m: float) -> np.ndarray:
    return np.array([0, cmath.rect(length_m, math.radians(source.theta_deg))])


def echo(path: Echo, reach_m: float) -> np.ndarray:
    """A line to where it seems to come from, or as far that way as there is room for."""
    return np.array([0, cmath.rect(min(path.range_m, reach_m), math.radians(path.theta_deg))])


def surroundings(fix: Fix) -> str:
    """Such as "floor 1.02 m below, 1 echo". It is empty in free space."""
    echoes = sum(path.kind == "echo" for path in fix.echoes)
    parts = [f"floor {fix.height_m:.3g} m below"] if fix.height_m else []
    return ", ".join(parts + [f"{echoes} echo{'es' * (echoes > 1)}"] * bool(echoes))


def label_place(source: Estimate, reach_m: float) -> complex:
    return place(source) if source.has_range else complex(bearing(source, 0.8 * reach_m)[1])


def region(array: Array, near_m: float, far_m: float) -> np.ndarray:
    """The outline of the search region."""
    arc = np.exp(1j * np.radians(np.linspace(*array.view_deg, 121)))
    if np.ptp(array.view_deg) == 360:
        return joined([near_m * arc, far_m * arc])
    return np.concatenate([near_m * arc, far_m * arc[::-1], near_m * arc[:1]])


def spokes(array: Array) -> dict[str, complex]:
    """Unit vectors 30° apart within the array's view, by their labels."""
    low, high = array.view_deg
    angles = (
        range(0, 360, 30) if high - low == 360 else range(30 * int(low // 30 + 1), int(high), 30)
    )
    return {f"{deg % 360}°": cmath.rect(1, math.radians(deg)) for deg in angles}


def extent(array: Array) -> tuple[float, float, float, float]:
    """The least and the most x, and then y, of a search region whose radius is 1."""
    outline = region(array, 0, 1).round(3) + 0
    x, y = outline[np.isfinite(outline)].real, outline[np.isfinite(outline)].imag
    return x.min(), x.max(), y.min(), y.max()


def joined(curves: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([point for curve in curves for point in (*curve, BREAK)], complex)


def paths(fixes: Iterable[Fix]) -> dict[int, np.ndarray]:
    """By id, where each track has been. It breaks at a bearing, and where a stream starts anew."""
    points: dict[int, list[complex]] = {}
    sample = -1
    for fix in fixes:
        for path in points.values() if fix.sample <= sample and fix.frequency_hz is None else ():
            path.append(BREAK)
        sample = fix.sample
        for source in fix.sources:
            if isinstance(source, Track):
                points.setdefault(source.track_id, []).append(place(source))
    return {track_id: np.array(path) for track_id, path in points.items()}


def describe(source: Estimate) -> str:
    """Such as "50.02° ± 0.03°, 0.1981 ± 0.0012 m"."""
    angle = _measure(source.theta_deg, source.theta_std_deg, "°")
    if source.elevation_deg:
        way = "up" if source.elevation_deg > 0 else "down"
        angle += (
            f", {_measure(abs(source.elevation_deg), source.elevation_std_deg or 0, '°')} {way}"
        )
    if not source.has_range:
        text = f"{angle}, range unresolved"
    else:
        text = f"{angle}, {_measure(source.range_m, source.range_std_m, '')} m"
    return text if is_trusted(source) else f"{text}, {source.status.replace('_', ' ')}"


def _measure(value: float, std: float, unit: str) -> str:
    decimals = min(max(-math.floor(math.log10(std / 3)), 0), 5) if 0 < std < math.inf else 2
    return f"{value:.{decimals}f}{unit} ± {std:.{decimals}f}{unit}"


class Raster:
    """Resamples spectra with these axes onto even rows of y and columns of x."""

    def __init__(self, axes: Spectrum, x_m: np.ndarray, y_m: np.ndarray) -> None:
        from scipy import sparse

        points = x_m + 1j * y_m[:, None]
        distance = np.abs(points) / max(math.cos(math.radians(axes.elevation_deg)), 0.05)
        theta_deg = (np.angle(points, deg=True) - axes.theta_deg[0]) % 360 + axes.theta_deg[0]
        self.inside = (
            (theta_deg <= axes.theta_deg[-1])
            & (distance >= axes.range_m[0])
            & (distance <= axes.range_m[-1])
        )
        row, down = _between(distance[self.inside], axes.range_m)
        column, right = _between(theta_deg[self.inside], axes.theta_deg)
        width = axes.theta_deg.size
        corners = (row * width + column)[:, None] + [0, 1, width, width + 1]
        shares = np.stack([1 - down, 1 - down, down, down], 1)
        shares *= np.stack([1 - right, right, 1 - right, right], 1)
        self._bilinear = sparse.csr_matrix(
            (shares.ravel().astype(np.float32), corners.ravel(), np.arange(row.size + 1) * 4),
            shape=(row.size, width * axes.range_m.size),
        )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """``values[range, theta]`` at the points that are ``inside``."""
        return np.asarray(self._bilinear @ values.astype(np.float32).ravel())


def _between(values: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index below each value, and how far the value is towards the next."""
    position = np.interp(values, axis, np.arange(axis.size))
    index = np.minimum(position.astype(int), axis.size - 2)
    return index, position - index
