"""A Localizer's fixes at frequencies other than its own: one nearby, or several at once."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import quietly
from ..model.coordinates import turn_deg
from ..model.coupling import rescaled_coupling
from . import hypotheses, tuning, wideband
from .fix import Estimate, Fix
from .review import Look

if TYPE_CHECKING:
    from .localizer import Localizer, Stream

#: The ratio of one tuning's frequency to the next's. A fix is rescaled for the rest.
#: Off a line the steps are finer, since the rest would pass for an elevation.
_STEP, _FINE_STEP = 1.004, 1.002
#: Each remembered tuning holds a search grid, and what its stream has learnt.
_REMEMBERED = 32
#: A component under this share of the strongest is not counted among several frequencies.
_COUNTED = 0.1
#: Fixes on other tunings are taken for the same source's within this many degrees.
_SAME_SOURCE_DEG = 5


class Tunings:
    """For covariances whose gains are corrected. If ``streaming``, each tuning learns its site."""

    def __init__(self, localizer: Localizer, *, streaming: bool) -> None:
        self._own, self._streaming = localizer, streaming
        self._step = _STEP if localizer.array.is_line else _FINE_STEP
        self._stream = functools.lru_cache(_REMEMBERED)(self._new_stream)
        #: A stream's latest sources, each with its tuning, and one for each direction on that.
        self._seen: list[tuple[int, Estimate]] = []
        #: The localizer, the covariance and the snapshots behind the latest fix.
        self.latest = localizer, np.eye(localizer.array.elements), 1.0

    def locate(
        self,
        covariances: np.ndarray,
        frequencies_hz: np.ndarray,
        snapshots: np.ndarray,
        *,
        intruders: Sequence[np.ndarray] = (),
        faulty: bool = False,
    ) -> Fix:
        """From (F, M, M). The ``intruders`` are signatures of others: fitted, but not reported."""
        ratios = frequencies_hz / self._own.array.frequency_hz
        if len(ratios) > 1:
            room = max(hypotheses.most_counted(self._own._space.models[0]), self._own._most)
            subspaces = wideband.Subspaces(covariances, snapshots, room)
            if subspaces.kept.size > 1:
                return self._wide(subspaces, ratios[subspaces.kept], intruders, faulty)
            row = int(subspaces.kept[0]) if subspaces.kept.size else len(ratios) // 2
            covariances, ratios, snapshots = (x[row:] for x in (covariances, ratios, snapshots))
        step = self._step_of(ratios[0])
        fix = self._fix(step, covariances[0], max(snapshots[0], 1), intruders, faulty)
        array, rest = self._own.array, ratios[0] / self._step**step
        fix.sources = [wideband.rescaled(array, each, rest) for each in fix.sources]
        if self._streaming and not faulty:
            fix.sources = [self._as_usual(step, each) for each in fix.sources]
        return fix

    def _as_usual(self, step: int, source: Estimate) -> Estimate:
        """A hop whose echoes happen to leave no residual is no surer than the source's others."""
        kept, others = [], []
        for tuned, seen in self._seen:
            near = abs(turn_deg(seen.theta_deg, source.theta_deg)) < _SAME_SOURCE_DEG
            if near and tuned == step:
                continue
            kept.append((tuned, seen))
            if near:
                others.append(seen)
        self._seen = [*kept, (step, source)][-2 * _REMEMBERED :]
        poor = [each.theta_std_deg for each in others if each.status == "poor_fit"]
        if 2 * len(poor) <= len(others) or source.status == "weak":
            return source
        factor = max(statistics.median_low(poor) / source.theta_std_deg, 1)
        return replace(source.widened(factor), status="poor_fit").as_far_as_resolved()

    def _wide(
        self,
        subspaces: wideband.Subspaces,
        ratios: np.ndarray,
        intruders: Sequence[np.ndarray],
        faulty: bool,
    ) -> Fix:
        own, array = self._own, self._own.array
        # The reference is the band's middle, or lower if that would have grating lobes.
        gap = np.median(array.gaps)
        middle = min(np.average(ratios, weights=subspaces.trust), max(0.5 / gap, ratios.min()))
        step = self._step_of(middle, coarse=np.ptp(ratios) > 0.2 * middle)
        solver = (reference := self._stream(step, 0).localizer)._solver
        sources = subspaces.count(_COUNTED if own._counting else tuning.IGNORABLE)
        sources = max(sources, 1 if own._counting else own._most, 1 + bool(intruders))
        sources = min(sources, subspaces.most)

        def quick(covariance: np.ndarray, snapshots: float) -> list[Estimate]:
            return Look(
                *solver.locate(covariance, snapshots, None, sources, False, False)
            ).sources()

        covariance, snapshots, gain = wideband.focus(
            reference._space, subspaces, ratios / self._step**step, sources, quick
        )
        fix = self._fix(step, covariance, snapshots, intruders, faulty)
        fix.sources = [source.widened(1 / gain) for source in fix.sources]
        return fix

    def _fix(
        self,
        step: int,
        covariance: np.ndarray,
        snapshots: float,
        intruders: Sequence[np.ndarray],
        faulty: bool,
    ) -> Fix:
        room = hypotheses.capacity(self._own._space.models[0]) - self._own._most
        extra = 0 if self._own._counting else min(len(intruders), room)
        stream = self._stream(step, extra)
        localizer = stream.localizer
        self.latest = localizer, covariance, snapshots
        if self._streaming:
            fix = stream.locate(covariance, snapshots=snapshots, faulty=faulty)
        else:
            fix = localizer.locate(covariance, snapshots=snapshots)
        for signature in intruders:
            waves = [localizer.array.steering_at(*s.where) for s in fix.sources]
            matches = [abs(np.vdot(each, signature)) / np.linalg.norm(each) for each in waves]
            fix.sources = [s for s, m in zip(fix.sources, matches, strict=True) if m < max(matches)]
        return fix

    def _new_stream(self, step: int, extra: int) -> Stream:
        """At that tuning, for so many more sources. Lengths stay as they are in metres."""
        own, ratio = self._own, self._step**step
        array = own.array.retuned(own.array.frequency_hz * ratio)
        settings = {**own._settings, "range_m": own.range_m, "surroundings": own._surroundings}
        settings["coupling"] = rescaled_coupling(settings["coupling"], ratio)
        if extra:
            settings["sources"] = own._most + extra
        if (calibration := settings["calibration"]) is not None:
            settings["calibration"] = calibration.for_array(own.array).remainder_for(array)
        with quietly():  # The user's own localizer has said what there is to say of the settings.
            localizer = type(own)(array, **settings)
        localizer._told = own._told
        return localizer.stream()

    def _step_of(self, ratio: float, *, coarse: bool = False) -> int:
        """A band that is far wider than the steps needs few of them."""
        size = round(16 * math.log(_STEP) / math.log(self._step)) if coarse else 1
        steps = math.log(ratio) / math.log(self._step) / size
        return size * (math.floor(steps) if coarse else round(steps))
