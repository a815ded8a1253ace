"""What is known of a source's place. It is carried as such until a fix is reported.

The posterior is a mixture of Gaussians, with a mode for each fit of any model, weighted by
exp(-nats behind). Its covariance is the second moment about the best place, so a rival widens the
error bars by as much as it is likely and far. kernels/posterior.cc does the same for a first fit,
and writes any posterior in degrees and metres.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.coordinates import Coordinates
from . import constants, status


class Mode(NamedTuple):
    place: np.ndarray
    covariance: np.ndarray
    #: The variance of v from the data alone. A guessed prior would suggest a range where they hold
    #: none.
    unaided: float
    #: That of its coupling model.
    lift_std: float
    #: In nats, from the best mode.
    behind: float


class Posterior(NamedTuple):
    """``place`` (P,) is in the coordinates of model/coordinates.py, with its (P, P) ``covariance``.

    ``doubts`` are those of status.py. ``misfit`` is the share of the response's power that the
    fit misses, beyond what noise would.
    """

    place: np.ndarray
    covariance: np.ndarray
    snr_db: float
    doubts: int
    misfit: float

    @classmethod
    def of(
        cls,
        coordinates: Coordinates,
        modes: Sequence[Mode],
        snr_db: float,
        doubts: int,
        misfit: float,
        about: Posterior | None = None,
        rough: bool = False,
    ) -> Posterior:
        """The first of the ``modes`` is the best, and gives the place unless it is ``about`` one.

        A ``rough`` one is under a large misfit. Only another θ is then a rival, and those at other
        ranges and elevations just widen their error bars.
        """
        place, own = (about or modes[0])[:2]
        v, moments, unaided, total = float(place[-1]), 0.0, 0.0, 0.0
        apart = np.zeros(place.size, bool)
        for mode in modes:
            if mode.behind > constants.RIVAL:
                continue
            weight, spread = math.exp(-mode.behind), mode.covariance
            if mode.lift_std:  # An unknown lift makes the source seem sqrt(r² + 2 lift) away.
                shrink = coordinates.receding(mode.place) * (mode.lift_std * mode.place[-1] ** 2)
                spread = spread + shrink[:, None] * shrink
            if mode.place is not place:
                gap = coordinates.difference(mode.place, place)
                if mode.behind <= constants.UNLIKELY:
                    apart |= gap**2 > constants.APART**2 * np.maximum(own, spread).diagonal()
                spread = spread + gap[:, None] * gap
            moments = moments + weight * spread
            # Capped, since one mode with no range at all would outweigh the rest.
            unaided, total = unaided + weight * min(mode.unaided, (10 * v) ** 2), total + weight
        *angles, distance = apart.tolist()
        doubts |= status.NO_RANGE * (not unaided / total < (constants.RESOLVED * v) ** 2)
        rival = any(angles) or (distance and not doubts & status.NO_RANGE)
        doubts |= status.MISFIT * angles[-1] if rough else status.RIVAL * rival
        return cls(place, np.divide(moments, total), snr_db, doubts, misfit)

    def doubted(self, doubts: int) -> Posterior:
        return self._replace(doubts=self.doubts | doubts)

    def cleared(self, doubts: int) -> Posterior:
        return self._replace(doubts=self.doubts & ~doubts)

    def widened(self, factors: np.ndarray | float) -> Posterior:
        """With its deviations so many times as large: all alike, or (P,)."""
        return self._replace(covariance=self.covariance * np.multiply.outer(factors, factors))

    def plus(self, covariance: np.ndarray) -> Posterior:
        """With an independent error added."""
        return self._replace(covariance=self.covariance + covariance)
