"""Between SigMF's spatial frame and ours.

There, boresight is +X, a line array lies along Y, and azimuth runs clockwise, so +Y is -90°.
Here, θ is measured from the direction in which the channel numbers rise.
"""

from __future__ import annotations

import math

import numpy as np

from ....errors import NearfieldError

# How far off the line an element may be, as a share of the mean spacing.
_STRAIGHTNESS = 0.02


def axis(points_m: np.ndarray) -> np.ndarray:
    """The unit vector from the first element to the last."""
    span = points_m[-1] - points_m[0]
    size = np.linalg.norm(span)
    if size > 0:
        unit = span / size
        aside = np.linalg.norm(np.cross(points_m - points_m[0], unit), axis=1)
        if aside.max() <= _STRAIGHTNESS * size / (len(points_m) - 1):
            return np.asarray(unit)
    raise NearfieldError(
        "spatial:element_geometry is not a straight line, and only line arrays can be used: "
        "if it is mistaken, give --spacing or --positions"
    )


def line_positions(points_m: np.ndarray) -> np.ndarray:
    """Each element's place along the line through these (M, 3) points."""
    return np.asarray(points_m @ axis(points_m))


def line_points(positions_m: np.ndarray) -> np.ndarray:
    """The (M, 3) points of an array whose last channel lies toward +Y."""
    return np.outer(positions_m, [0.0, 1.0, 0.0]) + 0.0


def azimuth_deg(theta_deg: float, points_m: np.ndarray | None) -> float | None:
    """The azimuth of a source level with the array, on the side nearer boresight.

    Without points the last channel is taken to lie toward +Y. An array that is not level tells
    no azimuth.
    """
    x, y, z = (0.0, 1.0, 0.0) if points_m is None else axis(points_m)
    if abs(z) > _STRAIGHTNESS:
        return None
    azimuth = -math.degrees(math.atan2(y, x)) + (theta_deg if y >= 0 else -theta_deg)
    return math.remainder(azimuth, 360)
