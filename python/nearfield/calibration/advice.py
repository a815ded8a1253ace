"""Whether a walk is enough, and what to do if it is not."""

from __future__ import annotations

import math

import numpy as np

from ..errors import setting
from ..fit.constants import SLIGHT_MISFIT
from ..model.usual_places import usual_ranges_m
from . import constants
from .validation import Validation

SIDEWAYS = "walk from side to side across the array's front, or round it, and from near to far"
_LEFT, _RIGHT = "on the left (channel 0's side)", "on the right (the last channel's side)"
#: |u| from which a place is to one side, and the span of u under which a walk is one ray.
_ASIDE, _NARROW = 0.25, 0.3


def shortfall(found: Validation) -> tuple[str, bool]:
    """What is wrong with a walk and the cure, or ""; and whether that is a reason to refuse it."""
    references, doubt = found.fit.observations.is_reference.sum(), found.curable_doubt
    useless = not (doubt <= constants.USELESS_WALK).all() or (is_ray(found) and not references)
    misfit, spoiled = (
        f"leaves a misfit of {100 * found.misfit:.2g} %",
        found.misfit > constants.MOST_MISFIT,
    )
    if found.hides_patterns and is_varied(found):
        return (
            f"{misfit} that follows the direction, as happens with antennas that have radials or "
            "stand on a plate. A walk cannot measure such antennas, so add "
            f"{constants.PATTERN_REFERENCES} references"
        ), spoiled
    if spoiled and references < 2:
        return (
            f"{misfit}, most likely from too many echoes: walk in the open, or add "
            f"{constants.ROOM_REFERENCES} or more references. If it was in the open, check the "
            "spacing and the channel order"
        ), True
    if (doubt <= constants.GOOD_WALK).all() and is_varied(found):
        return "", False
    if not useless and (doubt <= constants.GOOD_WALK).all():
        return f"covers little ground: {_cure(found)}", False
    if useless:
        return f"does not determine the phases: {_cure(found)}{if_hidden() * is_ray(found)}", True
    return f"leaves an uncertainty of {described(found)}: {_cure(found)}", False


def if_hidden() -> str:
    """What to add to SIDEWAYS, for a walk that seems to have kept to one place or direction."""
    band = f"{setting('offset_hz')} and {setting('bandwidth_hz')}"
    return f". If you did that already, another signal hides yours: select yours with {band}"


def described(found: Validation) -> str:
    turn, share = found.doubt
    return f"{turn:.2f}° and {100 * share:.1f} % of the range"


def is_ray(found: Validation) -> bool:
    return bool(np.ptp(_walked(found)[:, 0]) < _NARROW)


def is_varied(found: Validation) -> bool:
    """Whether it has seen enough to have noticed a fault of its model."""
    u, v = _walked(found).T
    (near, far), region = np.quantile(v, [0.9, 0.1]), found.fit.response.region
    covered = min(u.max(), -u.min()) > _ASIDE and near > max(1.15 * far, 1.5 * region.far)
    return bool(covered or found.fit.observations.is_reference.sum() >= 2)


def _walked(found: Validation) -> np.ndarray:
    """(K, 2): u and v. Round an array, u counts half-turns from the middle of the walk."""
    places = np.array(found.fit.places[~found.fit.observations.is_reference, -2:])
    if found.fit.response.array.coordinates.periodic:
        turns = np.exp(1j * places[:, 0])
        places[:, 0] = np.angle(turns * turns.mean().conj()) / np.pi
    return places


def _cure(found: Validation) -> str:
    """Left and right are as seen from the array."""
    if is_ray(found):
        return f"it keeps to one direction, so {SIDEWAYS}"
    (u, v), array, region = _walked(found).T, found.fit.response.array, found.fit.response.region
    near = v > math.sqrt(region.near * region.far)
    reach = f"to {1.3 * usual_ranges_m(array)[0]:.2g} m"
    sides = [name for name, own in ((_LEFT, -u), (_RIGHT, u)) if sum(near & (own > _ASIDE)) < 2]
    if sides and not array.is_line:
        return f"also walk nearer, {reach}, on all sides that the array sees"
    if sides:
        return f"also walk nearer, {reach}, {sides[0] if len(sides) == 1 else 'on both sides'}"
    if np.quantile(v, 0.9) < 1.5 * np.quantile(v, 0.1):
        return f"also walk from near to far, out to {array.wavelength_m / region.far:.2g} m"
    if np.median(found.fit.observations.noise) > max(found.misfit, SLIGHT_MISFIT):
        return "walk for longer or more slowly, or use a stronger source"
    if not array.coordinates.periodic and not array.is_line:
        return "also carry the source up and down, or add two references"
    return "keep the source at one height and away from walls, or add two references"
