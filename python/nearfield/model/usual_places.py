"""Where simulated sources are put, before an array of any shape."""

from __future__ import annotations

from typing import Any

from .array import Array
from .coordinates import wrapped


def usual_ranges_m(array: Array) -> tuple[float, float]:
    """The part of the search region that suits a demonstration or a test."""
    near, far = array.outer_region_m
    return (near, far) if array.is_line else (1.7 * near, max(far / 2, 5 * near))


def in_view(array: Array, theta_deg: Any) -> Any:
    """An angle before a line, as one that is as far across this array's view."""
    low, high = array.view_deg
    return theta_deg if array.is_line else wrapped(low + theta_deg * (high - low) / 180)


def usual_place(array: Array, theta_deg: float, way: float) -> tuple[float, float]:
    """θ as ``in_view`` has it, and the range this share of the way through the usual ones."""
    near, far = usual_ranges_m(array)
    return in_view(array, theta_deg), near * (far / near) ** way
