"""Quantities as people type them: 2.4G, 915MHz, 6cm, 0.5lambda, λ/2."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

from ..errors import NearfieldError, positive_number, real_number

SPEED_OF_LIGHT = 299_792_458.0
#: September 2001. A clock that shows less has counted from some start, and tells no date.
FIRST_UNIX_TIME = 1e9

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*", re.ASCII)
_HERTZ = {
    prefix + unit: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("", "hz", "s/s", "sps")
}
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3}
_WAVELENGTHS = ("lambda", "λ", "wavelength", "wavelengths")
_FRACTION = re.compile(
    r"\s*([\d.]*)\s*(?:lambda|λ)\s*(?:/\s*([1-9]\d{0,8}(?:\.\d*)?))?\s*", re.ASCII
)


def _quantity(name: str, value: object, units: Mapping[str, float], examples: str) -> object:
    if not isinstance(value, str):
        return value
    match = _QUANTITY.fullmatch(value.lower().replace("\u00a0", " ").replace("\u2212", "-"))
    if match is None or match[2] not in units:
        raise NearfieldError(f"{name} {value!r} is not understood: write it like {examples}")
    return float(match[1]) * units[match[2]]


def parse_frequency(value: object, *, name: str = "frequency", signed: bool = False) -> float:
    """Hertz. M means mega in either case; ``signed`` admits zero and negative offsets."""
    hertz = _quantity(name, value, _HERTZ, "2.4G, 915MHz or 100e3")
    return real_number(name, hertz) if signed else positive_number(name, hertz)


def parse_length(value: object, wavelength_m: float | None, *, name: str = "length") -> float:
    """Metres. Wavelengths are a unit only where the wavelength is known."""
    units, examples = dict(_METRES), "0.06 (metres) or 6cm"
    if wavelength_m is not None:
        units.update(dict.fromkeys(_WAVELENGTHS, wavelength_m))
        examples = "0.06 (metres), 6cm, 0.5lambda or lambda/2"
        if isinstance(value, str) and (match := _FRACTION.fullmatch(value.lower())):
            whole = _quantity(name, f"{match[1] or 1}lambda", units, examples)
            return positive_number(name, whole) / float(match[2] or 1)
    return positive_number(name, _quantity(name, value, units, examples))


def parse_offset(value: object, wavelength_m: float | None, *, name: str) -> float:
    """A length that may be zero or negative."""
    if not isinstance(value, str):
        return real_number(name, value)
    text = value.strip().replace("\u2212", "-")
    if re.fullmatch(r"[-+]?0*\.?0+(e[-+]?\d+)?\s*[^\W\d]*", text, re.IGNORECASE):
        return 0.0
    size = parse_length(text.removeprefix("-"), wavelength_m, name=name)
    return -size if text.startswith("-") else size


def parse_range(
    value: str | Sequence[float | str], wavelength_m: float, *, name: str = "range"
) -> tuple[float, float]:
    """The ends of a search region in metres, from "LOW:HIGH" or a pair."""
    try:
        first, last = value.split(":") if isinstance(value, str) else value
    except (TypeError, ValueError):
        example = "0.2:3 or 20cm:50lambda" if isinstance(value, str) else "(0.2, 3)"
        raise NearfieldError(
            f"{name} must be two lengths, such as {example}, not {value!r}"
        ) from None
    if last in (math.inf, "inf"):
        raise NearfieldError(f"{name} must end at a finite range: farther sources give a bearing")
    low, high = (parse_length(end, wavelength_m, name=name) for end in (first, last))
    if low >= high:
        raise NearfieldError(f"{name} must run from near to far, not from {low:g} m to {high:g} m")
    return low, high
