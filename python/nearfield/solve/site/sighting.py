"""What is kept of one source in one frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Sighting(NamedTuple):
    """With a leading axis, as ``stacked`` gives it, the same stands for several."""

    #: (N, M): the frame's signal subspace. Rows of zeros may pad it.
    vectors: np.ndarray
    #: (M,): the source's own direction in that subspace, of unit length.
    response: np.ndarray
    #: (2 · models, P): the places of each coupling model's best two fits in free space.
    places: np.ndarray
    #: w: noise moves the response by a variance of 1 / w in each direction.
    weight: np.ndarray
    #: The variance of the errors that the fit in free space was given, over the noise's.
    widening: np.ndarray

    def take(self, indices: np.ndarray) -> Sighting:
        return Sighting(*(field[indices] for field in self))

    @property
    def most_sources(self) -> int:
        return self.vectors.shape[-2]


def stacked(sightings: Sequence[Sighting]) -> Sighting:
    vectors, *others = zip(*sightings, strict=True)
    padded = np.zeros((len(vectors), *max(each.shape for each in vectors)), complex)
    for row, own in zip(padded, vectors, strict=True):
        row[: len(own)] = own
    return Sighting(padded, *map(np.array, others))
