"""Where the next reference would tell the most.

That is the place whose wave is least like that of any reference so far, which builds a maximin
design one point at a time. It needs no model of the antennas, and no fit.

On 16 simulated arrays of five dipoles, twelve such places left an error of 0.8 to 1.1 % in the
response, and random ones 1.3 to 1.5 %.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..model.array import Array
from ..model.coordinates import turn_deg
from ..model.usual_places import usual_ranges_m
from .standing import Place

_STEP_DEG = 5
#: Near the ends of its view, an array hardly tells one angle from the next.
_MARGIN_DEG = 30


def candidates(array: Array) -> list[Place]:
    """Level places in round numbers, across the array's view and its usual ranges."""
    low, high = array.view_deg
    all_round = high - low == 360
    angles = np.arange(low, high, _STEP_DEG)
    if not all_round:
        angles = np.arange(low + _MARGIN_DEG, high - _MARGIN_DEG + 1, _STEP_DEG) % 360
    ranges_m = [float(f"{r:.2g}") for r in np.geomspace(*usual_ranges_m(array), 5)[1:-1]]
    return [Place(float(theta), r) for r in ranges_m for theta in angles]


def next_place(
    array: Array, taken: Collection[Place], *, avoiding: Collection[Place] = ()
) -> Place | None:
    """The best that is neither ``taken`` nor near one to avoid; None if there is none left."""
    free = [
        place
        for place in candidates(array)
        if place not in taken and not any(_is_near(place, other) for other in avoiding)
    ]
    if not free:
        return None
    waves = array.steering_to(array.place(*np.transpose([*taken, *free])))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    known, new = np.split(waves, [len(taken)])
    likeness = np.abs(new @ known.conj().T).max(axis=1, initial=0)
    return free[int(np.argmin(likeness.round(9)))]


def _is_near(place: Place, other: Place) -> bool:
    return bool(abs(turn_deg(place.theta_deg, other.theta_deg)) <= 2 * _STEP_DEG)
