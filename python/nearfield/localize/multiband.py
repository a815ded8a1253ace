"""An estimator's inference at frequencies other than its own: one nearby, or several at once."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence

import numpy as np

from ..errors import quietly
from ..fit import constants, status
from ..fit.posterior import Posterior
from ..model.coordinates import turn_deg
from ..model.coupling import rescaled_coupling
from . import focusing, hypotheses
from .estimator import Estimator, Inference, Memory
from .rescaling import rescaled

#: The ratio of one tuning's frequency to the next's. A source is rescaled for the rest. Off a line
#: the steps are half as large, since the rest would pass for an elevation.
_STEP = 1.004
#: Each remembered tuning holds a search grid, and what its stream has learnt.
_REMEMBERED = 32
#: A component under this share of the strongest is not counted among several frequencies.
_COUNTED = 0.1
#: Sources on other tunings are taken for the same within this many degrees.
_SAME_SOURCE_DEG = 5


class Multiband:
    """For covariances whose gains are corrected. If ``streaming``, each tuning learns its site."""

    def __init__(self, estimator: Estimator, *, streaming: bool) -> None:
        self._own, self._first, self._streaming = estimator, estimator.first, streaming
        self._step = _STEP if estimator.array.is_line else math.sqrt(_STEP)
        self._tuned = functools.lru_cache(_REMEMBERED)(self._new_tuning)
        #: A stream's latest sources, one for each direction on each tuning: that tuning, θ, and its
        #: deviation if the fit was poor.
        self._seen: list[tuple[int, float, float]] = []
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
            room = max(hypotheses.most_counted(self._own.space.models[0]), self._first.most_sources)
            subspaces = focusing.Subspaces(covariances, snapshots, room)
            if subspaces.kept.size > 1:
                return self._focused(subspaces, ratios[subspaces.kept], intruders, faulty)
            row = int(subspaces.kept[0]) if subspaces.kept.size else len(ratios) // 2
            covariances, ratios, snapshots = (x[row:] for x in (covariances, ratios, snapshots))
        step = self._step_of(ratios[0])
        found = self._at(step, covariances[0], max(snapshots[0], 1), intruders, faulty)
        coordinates, rest = self._own.space.coordinates, ratios[0] / self._step**step
        found.sources = [rescaled(coordinates, each, rest) for each in found.sources]
        if self._streaming and not faulty:
            found.sources = [self._as_usual(step, found, each) for each in found.sources]
        return found

    def _as_usual(self, step: int, found: Inference, source: Posterior) -> Posterior:
        """A hop whose echoes happen to leave no residual is no surer than the source's others."""
        own, kept, others = found.fitter.estimate(source), [], []
        for tuning, theta_deg, poor_std in self._seen:
            near = abs(turn_deg(theta_deg, own.theta_deg)) < _SAME_SOURCE_DEG
            if not (near and tuning == step):
                kept.append((tuning, theta_deg, poor_std))
                if near:
                    others.append(poor_std)
        latest = step, own.theta_deg, own.theta_std_deg * (own.status == "poor_fit")
        self._seen, poor = [*kept, latest][-2 * _REMEMBERED :], [*filter(None, others)]
        if 2 * len(poor) <= len(others) or source.doubts & status.NOISE:
            return source
        factor = max(statistics.median_low(poor) / own.theta_std_deg, 1)
        return source.widened(factor).doubted(status.MISFIT)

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
        step = self._step_of(middle, coarse=np.ptp(ratios) > 0.2 * middle)
        sources = subspaces.count(_COUNTED if own.counting else constants.IGNORABLE)
        sources = max(sources, 1 if own.counting else own.most_sources, 1 + bool(intruders))
        reference, sources = self._tuned(step, 0)[0].first, min(sources, subspaces.most)
        ratios = ratios / self._step**step
        covariance, snapshots, gain = focusing.focus(reference, subspaces, ratios, sources)
        found = self._at(step, covariance, snapshots, intruders, faulty)
        found.sources = [source.widened(1 / gain) for source in found.sources]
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
