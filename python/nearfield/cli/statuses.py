"""What to try when a run's fixes are not ok."""

from __future__ import annotations

import argparse
from collections import Counter

from ..errors import NearfieldError, quietly
from ..localize.estimator import Estimator
from ..localize.fix import Estimate, Fix
from ..stream.frames import StreamFrame
from . import console

_CURES = {
    "poor_fit": "check the geometry, the channel order and any --height, or add a --calibration; "
    "a blocked direct path also does this",
    "ambiguous": "narrow --range, or add a --calibration",
}
#: Up to this many times its Fresnel region, real antennas let a line tell a range.
_REACH = 4


class Statuses:
    """Counts the statuses of a run, to say what to try if none is ok or a range is missing."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._could_seek = not (args.signals or args.bandwidth or getattr(args, "sound", None))
        self._frames = self._silent = self._crowded = 0
        self._counts: Counter[str] = Counter()
        #: The latest source that has a bearing alone, and what it was found in.
        self._bearing: tuple[Estimate, Estimator, StreamFrame] | None = None
        self._surroundings: Counter[str] = Counter()
        self._height_m: float | None = None

    def add(self, fix: Fix, estimator: Estimator, frame: StreamFrame) -> None:
        self._counts.update(source.status for source in fix.sources)
        self._frames, self._crowded = self._frames + 1, self._crowded + bool(fix.more_sources)
        self._silent += not fix.sources
        for source in fix.sources:
            if source.status == "range_unresolved":
                self._bearing = source, estimator, frame
        self._surroundings[fix.surroundings] += bool(fix.sources)
        self._height_m = fix.height_m or self._height_m

    def advise(self) -> None:
        if self._could_seek and 2 * self._silent > self._frames:
            console.note(
                f"{self._silent} of {self._frames} frames have no source: --signals auto also "
                "finds narrow signals and bursts"
            )
        elif self._could_seek and self._crowded:
            console.note(
                "for transmitters on different frequencies, --signals auto gives each a fix"
            )
        for name, count in (
            self._surroundings - Counter(free=self._surroundings["free"])
        ).most_common(1):
            what = name.replace("+", " and ").replace(
                "floor", f"a floor {self._height_m or 0:.3g} m below"
            )
            console.note(f"{count} of {self._surroundings.total()} fixes allow for {what}")
        for status, _ in self._counts.most_common(1):
            if status in _CURES and not self._counts["ok"]:
                console.note(f"no fix is ok, and most are {status}: {_CURES[status]}")
        if self._bearing is None:
            return
        share = f"range_unresolved in {self._counts['range_unresolved']} of {self._counts.total()}"
        if _is_just_outside(*self._bearing):
            near, far = self._bearing[1].range_m
            console.note(
                f"{share}: the best place is at the edge of the ranges searched, {near:.3g} m to "
                f"{far:.3g} m, or beyond it, so widen --range"
            )
        else:
            console.note(f"{share}: those are bearings, as this array cannot tell their distance")


def _is_just_outside(source: Estimate, estimator: Estimator, frame: StreamFrame) -> bool:
    """Whether a wider search does give it a range."""
    array, (near, far) = estimator.array, estimator.range_m
    limit_m = array.region_m[1] * (_REACH if array.is_line else 1)
    if 1.01 * near < source.range_m < 0.99 * far or not source.range_m < limit_m:
        return False
    region = min(near, source.range_m / 1.5), max(far, 2 * source.range_m)
    try:
        with quietly():
            wider = Estimator(array, {**estimator.settings, "range_m": region})
            fix = wider.infer(wider.corrected(frame.covariance), frame.snapshots).report(0, None)
    except NearfieldError:
        return False
    return all(each.has_range for each in fix.sources)
