"""A source's response from one place: how it is measured, and which to keep."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import tuning

SILENT = (
    "holds no signal that the channels share: check that the source is on and well above the "
    "noise. A carrier must be off the centre frequency"
)


class Views(NamedTuple):
    """K views. Each field has K rows."""

    #: (K, M), of unit length.
    responses: np.ndarray
    #: The relative error that noise leaves in a channel.
    noise: np.ndarray
    #: (K, P): the place that was measured, or NaN.
    places: np.ndarray
    #: Where in its recording each begins.
    samples: np.ndarray

    @classmethod
    def of(cls, heard: Heard, sample: int = 0, place: ArrayLike = (math.nan,) * 2) -> Views:
        return cls(*(np.array([x]) for x in (heard.response, heard.noise, place, sample)))

    @classmethod
    def joined(cls, parts: Sequence[Views]) -> Views:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.noise)

    @property
    def measured(self) -> np.ndarray:
        """Which are references."""
        return np.asarray(~np.isnan(self.places[:, 0]))

    def take(self, rows: np.ndarray) -> Views:
        return Views(*(field[rows] for field in self))

    def spread(self, most: int) -> np.ndarray:
        """The rows of up to ``most`` that lie apart, the clearest of each place, in their order."""
        level = self.responses / np.sqrt(np.mean(np.abs(self.responses) ** 2, axis=0))
        level /= np.linalg.norm(level, axis=1, keepdims=True)
        apart = 1 - np.abs(level @ level.conj().T) ** 2
        apart -= 2 * (self.noise**2 + self.noise[:, None] ** 2)
        order, radius = np.argsort(self.noise, kind="stable"), tuning.SAME_PLACE
        while True:
            free, rows = np.ones(self.size, bool), []
            for row in order:
                if free[row]:
                    rows.append(row)
                    free &= apart[row] > radius
            if len(rows) <= most:
                return np.sort(rows)
            radius *= 1.2


class Heard(NamedTuple):
    """The signal in one covariance."""

    #: Its complex amplitude in each channel, as a unit vector, and the relative noise on that.
    response: np.ndarray
    noise: float
    #: The power of a second signal over its own, beyond what chance gives.
    impurity: float


def heard(covariance: np.ndarray, snapshots: float) -> Heard | None:
    """None if the channels share nothing. Each may have its own gain, and its own noise."""
    scale = np.sqrt(covariance.diagonal().real)
    matrix, size = covariance / np.outer(scale, scale), len(scale)
    values, vectors = np.linalg.eigh(matrix)
    chance = math.sqrt(size / snapshots)
    if values[-1] < 1 + 12 * chance and values[-1] < size / 2:
        return None
    # The diagonal also holds each receiver's own noise, so it is refilled from the fit.
    shares = values[-1] * np.abs(vectors[:, -1]) ** 2
    for _ in range(50 if size > 2 else 0):
        if np.abs(shares - matrix.diagonal()).max() < 1e-5:
            break
        np.fill_diagonal(matrix, shares)
        values, vectors = np.linalg.eigh(matrix)
        shares = values[-1] * np.abs(vectors[:, -1]) ** 2
    shares, response = np.clip(shares, 1e-6, 1 - 1e-9), vectors[:, -1] * scale
    second = values[-2] - 3 * chance * (1 - shares.min()) if size > 2 else 0.0
    return Heard(
        response / np.linalg.norm(response),
        math.sqrt(np.mean(1 / shares - 1) / snapshots),
        max(float(second / values[-1]), 0.0),
    )
