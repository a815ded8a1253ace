"""What shape a set of elements has: a line, a plane or neither, and who is whose neighbour."""

from __future__ import annotations

import numpy as np

from ..errors import NearfieldError
from .coordinates import Coordinates, Disc, Dome, Line, Sphere

#: How far off a line or a plane an element may be, as a share of the spacing.
STRAIGHTNESS = 0.02
_UP = np.array([0.0, 0.0, 1.0])


def distances(points: np.ndarray) -> np.ndarray:
    """(M, M), between (M, 3) points or (M,) places along a line."""
    return np.sqrt(sum((each[:, None] - each) ** 2 for each in np.atleast_2d(points.T)))


def gaps(positions: np.ndarray) -> np.ndarray:
    """Between neighbours along a line of (M,) places, or from each (M, 3) point to its nearest."""
    if positions.ndim == 1:
        return np.diff(np.sort(positions))
    return np.asarray(np.partition(distances(positions), 1, axis=1)[:, 1])


def winding(positions: np.ndarray) -> int:
    """1 if they go once round their centre anticlockwise from above, -1 if clockwise, or else 0."""
    if positions.ndim == 1:
        return 0
    plan = (positions - positions.mean(axis=0)) @ [1, 1j, 0]
    steps = np.angle(np.roll(plan, -1) * plan.conj())
    turns = round(steps.sum() / (2 * np.pi))
    return turns if abs(turns) == 1 and ((steps * turns > 0) & (np.abs(steps) < 3)).all() else 0


def surrounds(points: np.ndarray, clear: float) -> bool:
    """Whether (M, 3) points lie all round their centre, seen from above, and ``clear`` of it."""
    azimuths = np.sort(np.arctan2(points[:, 1], points[:, 0]))
    widest = np.diff(azimuths, append=azimuths[0] + 2 * np.pi).max()
    return bool(widest < 0.55 * np.pi and np.linalg.norm(points, axis=1).min() > clear)


def mirrored(points: np.ndarray) -> np.ndarray:
    """(M, 3) points with the other sign of y."""
    return np.asarray(points * [1, -1, 1] + 0.0)


def line_axis(points: np.ndarray) -> np.ndarray | None:
    """The unit vector from the first of (M, 3) points to the last, if they are in line."""
    span = points[-1] - points[0]
    if not (size := np.linalg.norm(span)) > 0:
        return None
    aside = np.linalg.norm(np.cross(points - points[0], span / size), axis=1)
    return span / size if aside.max() <= STRAIGHTNESS * size / (len(points) - 1) else None


def arranged(points: np.ndarray) -> tuple[np.ndarray, Coordinates]:
    """(M, 3) points about their centre, and the coordinates that suit them.

    Those that are all but in a line or a plane are put on it. A level line becomes (M,) places.
    """
    if (axis := line_axis(points)) is not None:
        x = centred(points @ axis)
        if abs(axis[2]) <= STRAIGHTNESS:
            return x, Line()
        ahead = np.cross(_UP, axis) if abs(axis[2]) < 1 - 1e-12 else np.eye(3)[1]
        ahead /= np.linalg.norm(ahead)
        return np.outer(x, axis), Line(np.array([axis, ahead, np.cross(axis, ahead)]))
    nearest, points = gaps(points), points - points.mean(axis=0)
    if (together := np.flatnonzero(nearest <= 1e-6 * nearest.max())).size:
        raise NearfieldError(
            f"element {together[0]} is at the same place as another: list each element once"
        )
    tolerance, axes = STRAIGHTNESS * np.median(nearest), np.linalg.svd(points, False)[2]
    if np.abs(points @ axes[1:].T).max() <= tolerance:
        return centred(points @ axes[0]), Line()
    if np.abs(points[:, 2]).max() <= tolerance:
        return points * [1, 1, 0], Dome()
    if np.abs(points @ axes[2]).max() > tolerance:
        return points, Sphere()
    normal = axes[2] * [1, 1, abs(axes[2, 2]) > 1e-9]
    # It looks up if it lies more than it stands. Otherwise it looks toward +y, or failing that +x.
    side = 2 if normal[2] ** 2 > 0.5 else 1 if abs(normal[1]) > STRAIGHTNESS else 0
    normal *= np.sign(normal[side])
    along = np.cross(normal, _UP) / np.hypot(*normal[:2])
    axes = np.array([along, normal, np.cross(along, normal)])
    return points - np.outer(points @ normal, normal), Disc(axes)


def centred(x: np.ndarray) -> np.ndarray:
    """Places along a line, from midway between its ends unless they average to 0 already."""
    if (np.diff(x) <= 0).any():
        raise NearfieldError(
            "positions must increase from channel 0 to the last: list each element once, "
            "and order the channels along the array"
        )
    return x - (x[0] + x[-1]) / 2 if abs(x.mean()) > 1e-6 * (x[-1] - x[0]) else x


def neighbour_orders(points: np.ndarray) -> np.ndarray:
    """(M, M): 0 for an element itself, 1 for its nearest neighbours, 2 for the next nearest...

    An order counts only while it, and each before it, holds at least M / 2 pairs at one distance,
    as on a circle or a grid. All other pairs have the order M.
    """
    apart, count = distances(points), len(points)
    orders = np.where(np.eye(count, dtype=bool), 0, count)
    tolerance = STRAIGHTNESS * apart[orders > 0].min()
    for order in range(1, min(count, 16)):
        left = orders == count
        pairs = left & (apart <= apart.min(where=left, initial=np.inf) + tolerance)
        if pairs.sum() < count:
            break
        orders[pairs] = order
    return orders
