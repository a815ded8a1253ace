"""An estimator's inference at frequencies other than its own: one nearby, or several at once.

A wide band on uncoupled elements is fitted as it is (wideband.py). Any other is focused on one
frequency (focusing.py), at which the estimator can fit a coupling, a floor and echoes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..errors import quietly
from ..fit import constants
from ..model.coupling import rescaled_coupling
from . import focusing, hypotheses
from .estimator import Estimator, Inference, Memory
from .fix import Fix
from .rescaling import rescaled
from .wideband import Wideband

#: The ratio of one tuning's frequency to the next's. A source is rescaled for the rest. Off a line
#: the steps are half as large, since the rest would pass for an elevation.
_STEP = 1.004
#: Each remembered tuning holds a search grid, and what its stream has learnt.
_REMEMBERED = 32
#: A component under this share of the strongest is not counted among several frequencies.
_COUNTED = 0.1
#: A band is wide if it spans this share of its frequency, or so many cycles along the array.
_WIDE, _WIDE_CYCLES = 0.2, 2


class Multiband:
    """For covariances whose gains are corrected. If ``streaming``, each tuning learns its site."""

    def __init__(self, estimator: Estimator, *, streaming: bool) -> None:
        self._own, self._first, self._streaming = estimator, estimator.first, streaming
        self._step = _STEP if estimator.array.is_line else math.sqrt(_STEP)
        #: Whether a response is only the direct wave, whose form is known at every frequency.
        self._is_plain = estimator.names == ["none"] and estimator.surroundings.kind != "floor"
        self._tuned = functools.lru_cache(_REMEMBERED)(self._new_tuning)
        #: The estimator, the covariance and the snapshots behind the latest inference.
        self.latest = estimator, np.eye(estimator.array.elements), 1.0

    def infer(
        self,
        covariances: np.ndarray,
        frequencies_hz: np.ndarray,
        snapshots: np.ndarray,
        *,
        intruders: Sequence[np.ndarray] = (),
        faulty: bool = False,
    ) -> Inference:
        """From (F, M, M). The ``intruders`` are signatures of others: fitted, but not reported."""
        ratios = frequencies_hz / self._own.array.frequency_hz
        if len(ratios) > 1:
            subspaces = focusing.Subspaces(covariances, snapshots)
            kept = ratios[subspaces.kept]
            if kept.size > 1:
                if self._is_plain and self._is_wide(kept) and not intruders:
                    return self._fitted(subspaces, kept, faulty)
                return self._focused(subspaces, kept, intruders, faulty)
            row = int(subspaces.kept[0]) if subspaces.kept.size else len(ratios) // 2
            covariances, ratios, snapshots = (x[row:] for x in (covariances, ratios, snapshots))
        step = self._step_of(ratios[0])
        found = self._at(step, covariances[0], max(snapshots[0], 1), intruders, faulty)
        coordinates, rest = self._own.space.coordinates, ratios[0] / self._step**step
        found.sources = [rescaled(coordinates, each, rest) for each in found.sources]
        return found

    def _is_wide(self, ratios: np.ndarray) -> bool:
        least = min(_WIDE * ratios.mean(), _WIDE_CYCLES / self._own.space.aperture)
        return bool(np.ptp(ratios) > least)

    def _fitted(self, subspaces: focusing.Subspaces, ratios: np.ndarray, faulty: bool) -> Inference:
        own = self._first
        wanted = 1 if own.counting else own.most_sources
        sources = Wideband(own.space, subspaces, ratios).sources(wanted, own.most_fitted)
        # What is drawn of the fix is one covariance, at the array's own frequency.
        turns = focusing.turns(own.space, ratios, np.array([each.place for each in sources]))
        self.latest = self._own, *subspaces.focused(turns, ratios, len(sources))[:2]
        fix = Fix(0, "none", [], more_sources=max(len(sources) - own.most_sources, 0))
        return Inference(own, fix, self._own.finished(sources[: own.most_sources], faulty))

    def _focused(
        self,
        subspaces: focusing.Subspaces,
        ratios: np.ndarray,
        intruders: Sequence[np.ndarray],
        faulty: bool,
    ) -> Inference:
        own = self._first
        # The reference is the band's middle, or lower if that would have grating lobes.
        gap = np.median(self._own.array.gaps)
        middle = min(np.average(ratios, weights=subspaces.trust), max(0.5 / gap, ratios.min()))
        step = self._step_of(middle, coarse=np.ptp(ratios) > _WIDE * middle)
        sources = subspaces.count(_COUNTED if own.counting else constants.IGNORABLE)
        sources = max(sources, 1 if own.counting else own.most_sources, 1 + bool(intruders))
        reference, sources = self._tuned(step, 0)[0].first, min(sources, own.most_fitted)
        ratios = ratios / self._step**step
        covariance, snapshots, gain, misfit = focusing.focus(reference, subspaces, ratios, sources)
        found = self._at(step, covariance, snapshots, intruders, faulty)
        found.sources = [
            each.widened(1 / gain)._replace(misfit=1 - (1 - each.misfit) * (1 - misfit))
            for each in found.sources
        ]
        return found

    def _at(
        self,
        step: int,
        covariance: np.ndarray,
        snapshots: float,
        intruders: Sequence[np.ndarray],
        faulty: bool,
    ) -> Inference:
        room = hypotheses.capacity(self._own.space.models[0]) - self._first.most_sources
        estimator, memory = self._tuned(
            step, 0 if self._first.counting else min(len(intruders), room)
        )
        self.latest = estimator, covariance, snapshots
        found = estimator.infer(covariance, snapshots, memory, faulty=faulty)
        for signature in intruders:
            waves = [estimator.space.array.steering_to(each.place) for each in found.sources]
            matches = [abs(np.vdot(each, signature)) / np.linalg.norm(each) for each in waves]
            pairs = zip(found.sources, matches, strict=True)
            found.sources = [source for source, match in pairs if match < max(matches)]
        return found

    def _new_tuning(self, step: int, extra: int) -> tuple[Estimator, Memory | None]:
        """For so many more sources. Lengths stay as they are in metres."""
        own, ratio = self._own, self._step**step
        array, around = own.array.retuned(own.array.frequency_hz * ratio), own.surroundings
        settings = {**own.settings, "range_m": own.range_m}
        settings["surroundings"] = around.kind + f":{around.height_m}m" * bool(around.height_m)
        settings["coupling"] = rescaled_coupling(settings["coupling"], ratio)
        if extra:
            settings["sources"] = own.first.most_sources + extra
        if (calibration := settings["calibration"]) is not None:
            settings["calibration"] = calibration.for_array(own.array).remainder_for(array)
        with quietly():  # The user's own localizer has said what there is to say of the settings.
            estimator = Estimator(array, settings)
        return estimator, estimator.new_memory() if self._streaming else None

    def _step_of(self, ratio: float, *, coarse: bool = False) -> int:
        """A band that is far wider than the steps needs few of them."""
        size = round(16 * math.log(_STEP) / math.log(self._step)) if coarse else 1
        steps = math.log(ratio) / math.log(self._step) / size
        return size * (math.floor(steps) if coarse else round(steps))
