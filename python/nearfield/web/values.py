"""Checks of the values that the page sends. Each returns the value as it is kept, or raises."""

from __future__ import annotations

import io
from typing import Any

from ..errors import NearfieldError, real_number
from ..model.units import parse_frequency
from ..tracking.labels import checked_name

MOST_ITEMS = 64
MOST_PLAN_BYTES, MOST_PLAN_PIXELS = 8_000_000, 25_000_000
_FARTHEST_M = 1e5


def fields(what: str, value: Any, required: str, optional: str = "") -> dict[str, Any]:
    """An object with these keys. An optional one that is missing is None."""
    needed, others = required.split(), optional.split()
    if not (isinstance(value, dict) and {*needed} <= value.keys() <= {*needed, *others}):
        more = f", and perhaps {', '.join(others)}" * bool(others)
        raise NearfieldError(f"{what} must be an object with {', '.join(needed)}{more}")
    return {key: value.get(key) for key in needed + others}


def items(what: str, value: Any, fewest: int = 0, most: int = MOST_ITEMS) -> list[Any]:
    if not (isinstance(value, list) and fewest <= len(value) <= most):
        count = f"{fewest} to {most}" if fewest < most else most
        raise NearfieldError(f"{what} must be a list of {count} items")
    return value


def flag(what: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise NearfieldError(f"{what} must be true or false")
    return value


def metres(what: str, value: Any) -> float:
    return real_number(f"{what}, in metres,", value, -_FARTHEST_M, _FARTHEST_M)


def point(what: str, value: Any) -> list[float]:
    return [metres(what, each) for each in items(what, value, 2, 2)]


def channel(value: dict[str, Any]) -> dict[str, Any]:
    """With its frequency and any width in hertz."""
    width = value["bandwidth_hz"]
    return value | {
        "frequency_hz": parse_frequency(value["frequency_hz"], name="the frequency"),
        "bandwidth_hz": None if width is None else parse_frequency(width, name="the width"),
    }


def names(value: Any) -> list[dict[str, Any]]:
    listed = [
        fields("a name", e, "name frequency_hz", "bandwidth_hz") for e in items("names", value)
    ]
    return [channel(each) | {"name": checked_name("a name", each["name"])} for each in listed]


def areas(value: Any) -> list[dict[str, Any]]:
    listed = [fields("an area", each, "name corners_m") for each in items("areas", value)]
    named = [checked_name("an area's name", each["name"]) for each in listed]
    if twice := [name for name in named if named.count(name) > 1]:
        raise NearfieldError(f"two areas are called {twice[0]}: give each its own name")
    return [
        {
            "name": name,
            "corners_m": [point("a corner", c) for c in items("corners_m", each["corners_m"], 3)],
        }
        for name, each in zip(named, listed, strict=True)
    ]


def location(value: Any) -> dict[str, float]:
    """Of the origin on the Earth. The heading is the compass direction of +x."""
    given = fields("the location", value, "latitude_deg longitude_deg heading_deg")
    limits = zip(given, (-90, -180, 0), (90, 180, 360), strict=True)
    return {key: real_number(key, given[key], low, high) for key, low, high in limits}


def placement(value: Any) -> dict[str, float]:
    """Of the plan: its width, and where its lower left corner lies."""
    given = fields("the plan's scale", value, "width_m x_m y_m", "digest")
    real_number("the plan's width, in metres,", given["width_m"], 0.01, _FARTHEST_M)
    return {key: metres(key, given[key]) for key in ("width_m", "x_m", "y_m")}


def check_picture(content: bytes) -> None:
    """It must be a whole PNG or JPEG that a phone can hold in its memory."""
    from PIL import Image

    try:
        picture = Image.open(io.BytesIO(content), formats=["PNG", "JPEG"])
        if picture.width * picture.height <= MOST_PLAN_PIXELS:
            picture.load()
            return
    except Image.DecompressionBombError:
        pass
    except Exception:  # Pillow's readers raise many kinds.
        raise NearfieldError("the plan is not a whole PNG or JPEG: save it as one") from None
    raise NearfieldError(
        f"the plan has over {MOST_PLAN_PIXELS // 10**6} million pixels: make it smaller"
    )
