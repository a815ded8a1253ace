"""What is kept of one source in one frame, be that of a stream, a walk or a reference."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Observations(NamedTuple):
    """Each field has a row for each of K observations, on M channels."""

    #: (K, M): the source's response, of unit length.
    response: np.ndarray
    #: w: noise moves the response by a variance of 1 / w in each direction.
    weight: np.ndarray
    #: (K, N, M): the signal subspace of its frame. Rows of zeros may pad it.
    vectors: np.ndarray
    #: (K, G, P): places from which to start, the likeliest first.
    guesses: np.ndarray
    #: (K, P): the place that a tape measure gives, or NaN.
    measured: np.ndarray
    #: Where in its recording it begins.
    sample: np.ndarray

    @classmethod
    def of(
        cls, response: np.ndarray, noise: float, place: np.ndarray, sample: int = 0
    ) -> Observations:
        """Of a lone source, with this relative ``noise`` in a channel."""
        fields = response, response.size / noise**2, [response], np.empty((0, place.size)), place
        return cls(*(np.array([field]) for field in (*fields, sample)))

    @classmethod
    def joined(cls, parts: Sequence[Observations]) -> Observations:
        most = max(part.sources for part in parts)
        padded = (
            part
            if part.sources == most
            else part._replace(
                vectors=np.pad(part.vectors, [(0, 0), (0, most - part.sources), (0, 0)])
            )
            for part in parts
        )
        return cls(*map(np.concatenate, zip(*padded, strict=True)))

    def take(self, rows: np.ndarray | slice) -> Observations:
        return Observations(*(field[rows] for field in self))

    def evenly(self, most: int) -> np.ndarray:
        """Up to so many rows, at even steps from the first to the last."""
        return np.linspace(0, self.size - 1, min(self.size, most)).round().astype(int)

    def divided(self, gains: np.ndarray) -> Observations:
        """Those of lone sources, with these gains taken out."""
        response = self.response / gains
        response /= np.linalg.norm(response, axis=-1, keepdims=True)
        return self._replace(response=response, vectors=response[:, None])

    def reordered(self, order: np.ndarray) -> Observations:
        """With the channels in this order."""
        return self._replace(response=self.response[:, order], vectors=self.vectors[..., order])

    @property
    def size(self) -> int:
        return len(self.weight)

    @property
    def sources(self) -> int:
        return self.vectors.shape[1]

    @property
    def noise(self) -> np.ndarray:
        """The relative error that noise leaves in a channel."""
        return np.sqrt(self.response.shape[-1] / self.weight)

    @property
    def levels(self) -> np.ndarray:
        """(M,): each channel's RMS response."""
        return np.asarray(np.sqrt(np.mean(np.abs(self.response) ** 2, axis=0)))

    @property
    def is_reference(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.measured[:, 0]))
