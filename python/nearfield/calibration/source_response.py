"""A source's response from one place: how it is measured, and which to keep."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fit.observations import Observations
from . import constants

SILENT = (
    "holds no signal that the channels share: check that the source is on and well above the "
    "noise. A carrier must be off the centre frequency"
)


class SourceResponse(NamedTuple):
    """The signal in one covariance."""

    #: Its complex amplitude in each channel, as a unit vector, and the relative noise on that.
    response: np.ndarray
    noise: float
    #: The power of a second signal over its own, beyond what chance gives.
    impurity: float


def source_response(covariance: np.ndarray, snapshots: float) -> SourceResponse | None:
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
    return SourceResponse(
        response / np.linalg.norm(response),
        math.sqrt(np.mean(1 / shares - 1) / snapshots),
        max(float(second / values[-1]), 0.0),
    )


def spread(observations: Observations, most: int) -> np.ndarray:
    """The rows of up to ``most`` that lie apart, the clearest of each place, in their order."""
    even, noise = observations.divided(observations.levels).response, observations.noise
    apart = 1 - np.abs(even @ even.conj().T) ** 2 - 2 * (noise**2 + noise[:, None] ** 2)
    order, radius = np.argsort(noise, kind="stable"), constants.SAME_PLACE
    while True:
        free, rows = np.ones(observations.size, bool), []
        for row in order:
            if free[row]:
                rows.append(row)
                free &= apart[row] > radius
        if len(rows) <= most:
            return np.sort(rows)
        radius *= 1.2
