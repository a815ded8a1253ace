"""References that come without samples: as a response or a covariance, or in a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..dsp.covariance import DEFAULT_SNAPSHOTS
from ..errors import NearfieldError, note
from ..fit.observations import Observations
from ..model.array import Array
from . import constants
from .source_response import SILENT, source_response, spread

#: The relative error that a response is taken to have at least. A fit finds any that is larger.
_LEAST_NOISE = 1e-3
#: The most rows that are compared with each other, which takes the square of that in memory.
_MOST_COMPARED = 2000


class GivenResponse(NamedTuple):
    """``response`` is a unit vector, and ``place`` is θ, the range and any elevation."""

    name: str
    response: np.ndarray
    noise: float
    place: tuple[float, ...]

    @classmethod
    def of(cls, name: str, values: Any, place: tuple[float, ...]) -> GivenResponse:
        """From an (M,) response or an (M, M) covariance, on any scale."""
        values, noise = np.asarray(values, complex), 0.0
        if not (np.isfinite(values).all() and values.any()):
            raise NearfieldError(f"{name} must hold finite numbers that are not all zero")
        values = values / np.abs(values).max()
        if values.ndim == 2:
            alive = (values.diagonal().real > 0).all()
            if not (found := alive and source_response(values, DEFAULT_SNAPSHOTS)):
                raise NearfieldError(f"{name} {SILENT}")
            if found.impurity > constants.IMPURE:
                raise NearfieldError(
                    f"{name} holds more than one signal, or its channels are out of step: give "
                    "the covariance of a single source, or its samples"
                )
            values, noise = found.response, found.noise
        return cls(name, values / np.linalg.norm(values), max(noise, _LEAST_NOISE), place)


def is_reduced(given: Any, channels: int) -> bool:
    """Whether it is a response or a covariance, and not samples."""
    try:
        values = np.asarray(given, complex) if np.size(given) <= channels**2 else np.empty(0)
    except (TypeError, ValueError):
        return False
    if values.shape == (channels, channels):
        return not np.abs(values - values.conj().T).max() > 1e-4 * np.abs(values).max()
    return values.shape == (channels,)


def observed(
    given: Sequence[GivenResponse], array: Array, channels: Sequence[int]
) -> list[Observations]:
    if given and not (alive := np.any([each.response for each in given], axis=0)).all():
        raise NearfieldError(
            f"channel {channels[int(alive.argmin())]} is zero in every response: leave it out"
        )
    return [Observations.of(each.response, each.noise, array.place(*each.place)) for each in given]


def thinned(given: Sequence[GivenResponse], array: Array) -> list[GivenResponse]:
    """Of a long table, as many as a fit takes, as far apart as their places lie."""
    if len(given) <= constants.KEPT_PLACES:
        return list(given)
    some = given[:: 1 + len(given) // _MOST_COMPARED]
    places = [array.place(*each.place) for each in some]
    waves = [Observations.of(array.steering_to(place), _LEAST_NOISE, place) for place in places]
    rows = spread(Observations.joined(waves), constants.KEPT_PLACES)
    note(f"of the table's {len(given)} places, the {len(rows)} that lie farthest apart are used")
    return [some[row] for row in rows]
