"""The frames that follow a placed one, while its source has hardly moved.

A radio gives hundreds of frames a second, so a walking source takes ten or more to reach another
position. The search, the choice of a response and the error bars would come out the same for all
of them. So each is only fitted from where the last one ended, which takes a tenth of the time.
"""

from __future__ import annotations

import math
import operator
from dataclasses import fields
from functools import cached_property

import numpy as np

from ...fit import constants, height, misfit, native
from ...fit.likelihood import Prior
from ...fit.posterior import Posterior
from ..fix import Fix
from ..inference import Inference
from .memory import is_same_position
from .placement import Placement

#: The most frames that follow one placement, and the factor by which their weight or misfit may
#: differ. Under a large misfit, they also reach that many times as far as a position does.
_MOST_FRAMES, _CHANGE = 32, 2.0
_FIELDS = operator.attrgetter(*(each.name for each in fields(Fix)))

#: A frame's (1, 1, M) subspace, its weight, and its source's power over the noise.
Lone = tuple[np.ndarray, float, float]


class Continuation:
    """From the ``best`` placement of a frame with one source, and what was ``found`` with it."""

    def __init__(self, best: Placement, frame: Lone, found: Inference) -> None:
        self._best, self._frame, self._response = best, frame, best.site.response
        self._fitter, [self._source] = found.fitter, found.sources
        self._fix = _FIELDS(found.fix)
        self._kernel, self._left = native.response_of(self._response), _MOST_FRAMES
        self._parameters = best.parameters[None, None]

    def __call__(self, frame: Lone) -> Inference | None:
        """That of a later frame, or None if it must be placed afresh."""
        (vectors, weight, signal), (first_vectors, first_weight, first_signal) = frame, self._frame
        self._left -= 1
        overlap, reach = abs(np.vdot(vectors, first_vectors)), _CHANGE**self._best.is_large
        if not (
            self._kernel
            and self._left > 0
            and 1 / _CHANGE < weight / first_weight < _CHANGE
            and is_same_position(overlap, vectors.size, weight, first_weight, reach)
        ):
            return None
        offset, first_missed, was_raised = self._origin
        place, missed = self._fitted(frame)
        noise, usual = (vectors.size - 1) / weight, self._size.item() ** 2
        rises = height.is_raised(self._response, place) != was_raised
        if rises or missed > _CHANGE * max(first_missed, usual + noise):
            return None
        source = self._source
        place = np.minimum(np.maximum(place + offset, self._bounds[0]), self._bounds[1])
        snr_db = source.snr_db + 10 * math.log10(signal / first_signal)
        moved = Posterior(place, source.covariance, snr_db, source.doubts, max(missed - noise, 0))
        return Inference(self._fitter, Fix(*self._fix), [moved])

    @cached_property
    def _origin(self) -> tuple[np.ndarray, float, bool]:
        """From the same fit of the placed frame: the way to its place, Q, and if it is raised."""
        place, missed = self._fitted(self._frame)
        return self._source.place - place, missed, height.is_raised(self._response, place)

    @cached_property
    def _size(self) -> np.ndarray:
        return np.array([misfit.size_of(self._best.assumed)])

    @cached_property
    def _prior(self) -> Prior:
        """What all frames share stays as the placed one had it."""
        return self._best.prior.holding(np.flatnonzero(self._response.shared))

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._response.array.coordinates.bounds(math.inf)

    def _fitted(self, frame: Lone) -> tuple[np.ndarray, float]:
        """The place, and the share Q of the response that it misses."""
        assert self._kernel
        best, data = self._best, (frame[0], np.array([frame[1]]), self._size)
        self._parameters, fitted, by_level = self._kernel.fit(
            self._parameters, *self._prior, *data, int(constants.MOST_STEPS)
        )
        place, outside = by_level[0, 0, 0, 1 : 1 + len(best.spread)], fitted[0, 0, 1]
        place = height.held_quickly(self._response, place, best.spread).place
        return place, np.vdot(outside, outside).real
