"""From the bearings of one burst to positions.

With each station's likelihood L from likelihood.py, the posterior of a source's place x is

    p(x) ∝ prior(x) Π L(x)

Its heaviest mode takes the bearings that agree with it, and the next source is sought among the
rest. A source is ambiguous unless its mode holds most of the probability of all the places that
would use any of its bearings, apart from the other sources' own. That is how a ghost shows, where
the bearings of two sources cross.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from .likelihood import DISTRUSTED, Cells, chance_wrong
from .matching import Burst
from .position import Position
from .report import Bearing
from .room import Room, semi_axes
from .station import Station

#: The share of the probability that a mode must hold to be ok.
_SURE = 0.8
#: The share of a mode that may lie at the edge of a room without bounds.
_FAR = 0.02
_MOST_ZOOMS = 5

#: For places, the factor by which earlier positions change the prior.
Expectation = Callable[[np.ndarray], np.ndarray]


class Crossing:
    """``outliers`` has the ε that has been learnt for each station."""

    def __init__(
        self,
        burst: Burst,
        room: Room,
        stations: Mapping[str, Station],
        outliers: Mapping[str, float],
        expected: Expectation | None = None,
    ) -> None:
        self._burst, self._room, self._stations, self._expected = burst, room, stations, expected
        self._heard = Counter(bearing.station for bearing in burst.bearings)
        self._has_choices, self._outliers = len(burst.bearings) > len(self._heard), outliers
        # L = ε + W F, with ε as (stations, 1), W as (stations, bearings).
        rows = {name: row for row, name in enumerate(self._heard)}
        self._weights = np.zeros((len(rows), len(burst.bearings)), np.float32)
        most = max(self._heard.values())
        for k, bearing in enumerate(burst.bearings):
            right = 1 - chance_wrong(bearing, outliers[bearing.station])
            self._weights[rows[bearing.station], k] = right / most
        self._wrong = 1 - self._weights.sum(1, keepdims=True)
        self._likelihoods = room.cells.likelihoods(burst.bearings, stations)
        self._terms = self._wrong + self._weights @ self._likelihoods
        self._prior = self._prior_of(room.cells)
        likelihood = self._terms.prod(0, float)
        self._posterior, self._untracked = self._prior * likelihood, room.cells.prior * likelihood

    def blame(self) -> dict[str, float]:
        """Each station's probability of having given no true bearing: the mean of ε / L.

        A station that heard fewer sources than another is left out. The tracks have only half a
        say, since one that follows a liar would blame the honest station for ever.
        """
        tracked, untracked = (each / each.sum() for each in (self._posterior, self._untracked))
        shares = ((tracked + untracked) / 2).astype(np.float32)
        means, most = ((self._wrong / self._terms) @ shares).tolist(), max(self._heard.values())
        return {
            n: p for (n, count), p in zip(self._heard.items(), means, strict=True) if count == most
        }

    def positions(self) -> list[Position]:
        room, found, result = self._room, list(self._sources()), []
        for k, (taken, posterior, mode) in enumerate(found):
            if posterior[mode] @ room.is_far[mode] > _FAR * posterior[mode].sum():
                continue
            # Any two bearings cross, and a track that had taken such a ghost would keep it alive.
            rivals = posterior if taken.all() or taken.sum() > 2 else self._untracked
            if self._has_choices:
                rivals = room.cells.prior * (self._given(taken | ~taken) - self._given(~taken))
                for _, _, other in found[:k] + found[k + 1 :]:
                    rivals[np.setdiff1d(other, mode, assume_unique=True)] = 0
            own = [self._burst.bearings[at] for at in np.flatnonzero(taken)]
            status = self._status(own, rivals[mode].sum() / rivals.sum())
            place, covariance = self._refined(posterior, mode, taken, own)
            result.append(Position.at(place, covariance, status, tuple(b.station for b in own)))
        return result

    def _sources(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Which bearings each has taken, its posterior and its mode."""
        ranged = np.array([bearing.has_range for bearing in self._burst.bearings])
        posterior, left = self._posterior, np.ones_like(ranged)
        while True:
            mode = self._room.mode(posterior)
            peak = mode[posterior[mode].argmax()]
            odds = self._weights * left * self._likelihoods[:, peak] / self._wrong
            taken = np.zeros_like(left)
            taken[odds.argmax(1)[odds.max(1) > 1]] = True
            if taken.sum() < 2 and not taken @ ranged:
                return
            if self._has_choices:
                posterior = self._prior * self._given(taken)
                mode = self._room.mode(posterior)
            yield taken, posterior, mode
            left &= ~taken
            if not (left.any() and (self._has_choices or left @ ranged)):
                return
            posterior = self._prior * self._given(left)

    def _prior_of(self, cells: Cells) -> np.ndarray:
        return cells.prior * self._expected(cells.places) if self._expected else cells.prior

    def _given(self, used: np.ndarray) -> np.ndarray:
        """Π L, if only these bearings may be of the source."""
        return np.asarray((self._wrong + self._weights * used @ self._likelihoods).prod(0, float))

    def _status(self, own: list[Bearing], share: float) -> str:
        if not any(bearing.vouched for bearing in own):
            return "poor_fit"
        trusted = [each for each in own if self._outliers[each.station] < DISTRUSTED]
        if any(each.has_range for each in trusted):
            least = 1
        elif sum(each.partial for each in own) > 1:
            least = 4  # Bearings of different sources: three of those meet by chance too often.
        elif self._burst.crowded:
            least = 3  # Any two bearings cross, whether or not they are of one source.
        else:
            least = 2
        sure = share > _SURE and len(trusted) >= least and 2 * len(own) > len(self._heard)
        return "ok" if sure else "ambiguous"

    def _refined(
        self, posterior: np.ndarray, mode: np.ndarray, taken: np.ndarray, own: list[Bearing]
    ) -> tuple[complex, np.ndarray]:
        """A mode's mean and covariance, on ever finer cells until they resolve it."""
        room = self._room
        size = float(room.sizes_m[mode[posterior[mode].argmax()]])
        place, covariance = _moments(posterior[mode], room.cells.places[mode], size)
        for _ in range(_MOST_ZOOMS):
            if semi_axes(covariance)[1] > size:
                break
            fine = room.around(place, covariance)
            terms = self._wrong + self._weights[:, taken] @ fine.likelihoods(own, self._stations)
            size, weights = float(fine.size), self._prior_of(fine) * terms.prod(0, float)
            place, covariance = _moments(weights, fine.places, size)
        return place, covariance


def _moments(weights: np.ndarray, places: np.ndarray, size: float) -> tuple[complex, np.ndarray]:
    weights = weights / weights.sum()
    mean = complex(weights @ places)
    offsets = (places - mean).view(float).reshape(-1, 2)
    return mean, offsets.T * weights @ offsets + np.eye(2) * (size**2 / 12)
