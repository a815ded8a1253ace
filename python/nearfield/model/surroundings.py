"""What reflects around an array, as the user names it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import NearfieldError, one_of
from .units import parse_length

#: Relative permittivities near 1 GHz (ITU-R P.2040, rounded). Loss is the negative imaginary part.
MATERIALS = {"concrete": 6 - 0.3j, "brick": 4 - 0.1j, "wood": 2 - 0.1j, "metal": -1e8j}
_HEIGHT_WAVELENGTHS = 0.25, 1e4


@dataclass(frozen=True)
class Surroundings:
    """``height_m`` is the array's above a floor, if known. Only simulations use ``material``."""

    kind: str
    height_m: float | None = None
    material: str = "concrete"


def parse_surroundings(
    spec: object, wavelength_m: float, *, simulated: bool = False
) -> Surroundings:
    """From "auto", "free", "echoes", "floor", "floor:HEIGHT" or "floor:HEIGHT:MATERIAL".

    What is ``simulated`` may also be a "room", with the same settings as a floor.
    """
    kind, *settings = spec.strip().lower().split(":") if isinstance(spec, str) else [""]
    kinds = ("free", "floor", "echoes", "room" if simulated else "auto")
    if kind not in (*kinds, "auto") or len(settings) > 2 * (kind in ("floor", "room")):
        raise NearfieldError(
            f"surroundings {spec!r:.60} is not known: use {', '.join(kinds)}, "
            "or floor:HEIGHT such as floor:1.2m"
        )
    if not settings:
        return Surroundings(kind)
    height_m = parse_length(settings[0], wavelength_m, name="the height in surroundings")
    low, high = (wavelength_m * end for end in _HEIGHT_WAVELENGTHS)
    if not low <= height_m <= high:
        raise NearfieldError(
            f"the height in surroundings must be from {low:.3g} m to {high:.3g} m at this "
            f"wavelength, not {height_m:g} m: check its units"
        )
    materials = (one_of("the material in surroundings", each, MATERIALS) for each in settings[1:])
    return Surroundings(kind, height_m, *materials)


def pattern(sine: Any, strength: Any = 1.0) -> Any:
    """The product of two upright half-wave dipoles' patterns, to 0.01, at this sine of elevation.

    With a ``strength`` of 0 they have none.
    """
    y = strength * sine**2
    return (1 - y) * (1 - 0.4 * y)


def reflection(sine: Any, impedance: Any) -> Any:
    """Fresnel's coefficient at this sine of the grazing angle, for a relative surface impedance."""
    return (sine - impedance) / (sine + impedance)
