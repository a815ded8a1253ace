"""One reference from a stream: the response to a source that stands still, or why there is none."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..errors import NearfieldError, setting
from ..model.array import Array
from .constants import SAME_PLACE
from .gathering import Gatherer

#: Two places are told apart if the model has their responses this far apart: 3° on five elements.
_OTHER_PLACE = 9 * SAME_PLACE
_WIDE = "the first reference needs a signal with enough bandwidth to give the delays"


class Place(NamedTuple):
    theta_deg: float
    range_m: float
    elevation_deg: float = 0.0

    def __str__(self) -> str:
        raised = f", elevation {self.elevation_deg:g}°" * bool(self.elevation_deg)
        return f"{self.theta_deg:g}°, {self.range_m:.4g} m{raised}"


class Reference(NamedTuple):
    """``response`` is a unit vector with the delays out, and ``noise`` the relative error on it."""

    place: Place
    response: np.ndarray
    noise: float


def keep_to_yours() -> str:
    return f"select yours with {setting('offset_hz')} and {setting('bandwidth_hz')}"


def has_heard(gatherer: Gatherer) -> bool:
    """Whether anything but silence has come."""
    return bool(gatherer.all_stays() or gatherer.is_crowded or gatherer.faults)


def began_at(gatherer: Gatherer, other: Reference, place: Place, array: Array) -> bool:
    """Whether its first stay has the ``other``'s response, although ``place`` gives another."""
    if not (stays := gatherer.all_stays()):
        return False
    a, b = (array.steering_to(array.place(*each)) for each in (place, other.place))
    slack = SAME_PLACE + 2 * (stays.noise[0] ** 2 + other.noise**2)
    return bool(_apart(a, b) > _OTHER_PLACE and _apart(stays.response[0], other.response) < slack)


def standing(gatherer: Gatherer, place: Place) -> Reference:
    """The mean of its stays, once it ``has_heard``. Raises the reason if they are not one place."""
    if gatherer.is_crowded:
        late = f". Receivers that are out of step also do this, and {_WIDE}"
        late *= gatherer.delays is None
        raise NearfieldError(
            f"there is more than one signal: {keep_to_yours()}, or try again{late}"
        )
    if faults := gatherer.faults:
        if faults[0].kind == "out_of_step":
            raise NearfieldError(
                f"channel {faults[0].channel} {faults[0].finding}: if the receivers have "
                f"restarted, drop all the references; {_WIDE}"
            )
        fade = "; in a room it may be a fade, so try another place" * (faults[0].kind == "faint")
        raise NearfieldError(faults[0].text + fade)
    stays = gatherer.all_stays()
    assert stays
    weights = stays.noise**-2.0
    response = np.linalg.eigh((stays.response.T * weights) @ stays.response.conj())[1][:, -1]
    scatter = _apart(stays.response, response) - 2 * stays.noise**2
    if np.average(scatter, weights=weights) > SAME_PLACE:
        raise NearfieldError(
            "the source moved, or another transmitter was heard in between: hold it still, or "
            f"{keep_to_yours()}"
        )
    return Reference(place, response, 1 / math.sqrt(weights.sum()))


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The share of each of (..., M) responses that is not along the (M,) other."""
    sizes = np.linalg.norm(a, axis=-1) * np.linalg.norm(b)
    return np.asarray(1 - np.abs(a @ b.conj() / sizes) ** 2)
