"""What the map needs of a fix besides its numbers, so that the page computes nothing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..fusing.position import PLACE_KEYS, Position
from ..fusing.room import semi_axes
from ..localize.fix import Estimate
from ..view import shapes


def drawn(fix: dict[str, Any]) -> dict[str, Any]:
    """A copy in which each source that has a place has its 95 % region as ``outline_m``, and as
    ``error_m`` the distance from it to the farthest point of that.
    """
    return fix | {"sources": [source | _region(source) for source in fix["sources"]]}


def _region(source: dict[str, Any]) -> dict[str, Any]:
    if source.get("x_m") is None:
        return {}
    place = complex(source["x_m"], source["y_m"])
    if "theta_deg" in source:
        outline = shapes.ellipse(Estimate.from_dict(source))
    else:
        position = Position(**{key: source[key] for key in PLACE_KEYS}, status="", stations=())
        major, minor = semi_axes(position.covariance_m2)
        across = 1j * minor * major / abs(major)
        outline = place + shapes.RADIUS_95 * (
            major * shapes.CIRCLE.real + across * shapes.CIRCLE.imag
        )
    if not math.isfinite(error_m := float(np.abs(outline - place).max())):
        return {}
    points = np.stack([outline.real, outline.imag], 1)[:-1:2]
    return {"outline_m": points.round(4).tolist(), "error_m": error_m}


def area_of(x_m: float, y_m: float, areas: list[dict[str, Any]]) -> str | None:
    """The name of the area that holds this place, by the even-odd rule. The last one drawn wins."""
    for area in reversed(areas):
        corners = area["corners_m"]
        crossings = sum(
            (y0 > y_m) != (y1 > y_m) and x_m < x0 + (x1 - x0) * (y_m - y0) / (y1 - y0)
            for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True)
        )
        if crossings % 2:
            return str(area["name"])
    return None
