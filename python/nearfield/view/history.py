"""The recent past that a map shows, and its errors where the truth is known."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..localize.fix import Estimate, Fix, Spectrum, Track
from ..model.coordinates import turn_deg

Truth = dict[str, Any]

_ROWS, _MARKED = 100, 400
#: A signal stays on the map for this long.
_LATELY_S = 2.0


class RecentErrors(NamedTuple):
    """Root mean squares, and the share of true sources that were found with the status "ok".

    Those of range and position leave bearings out, and are NaN if there was nothing else.
    """

    theta_deg: float
    range_percent: float
    position_m: float
    ok_percent: float


class History:
    """Holds the last ``length`` fixes, tracked fixes and truths, and the last spectrum."""

    def __init__(self, length: int) -> None:
        self.fixes: deque[Fix] = deque(maxlen=length)
        self.tracks: deque[Fix] = deque(maxlen=length)
        self.truths: deque[Truth] = deque(maxlen=length + 64)
        self.spectrum: Spectrum | None = None
        #: The latest rows of the waterfall, and the fixes of single signals that are to be marked.
        self.band: deque[dict[str, Any]] = deque(maxlen=_ROWS)
        self.signals: deque[Fix] = deque(maxlen=_MARKED)
        #: The fix of the signal that the user has picked.
        self.followed: Fix | None = None
        #: A line of text to stand above the map.
        self.notice = ""

    def follow(self, frequency_hz: float, reach_hz: float) -> None:
        """The latest signal near this frequency, or all if there is none."""

        def gap_hz(fix: Fix) -> float:
            return max(abs((fix.frequency_hz or 0) - frequency_hz) - (fix.bandwidth_hz or 0) / 2, 0)

        near = [fix for fix in reversed(self.signals) if gap_hz(fix) < reach_hz]
        self.followed = min(near, key=gap_hz, default=None)

    def follows(self, fix: Fix) -> bool:
        return self.followed is not None and fix.shares_channel(self.followed)

    def shown(self, fixes: Iterable[Fix]) -> list[Fix]:
        return [fix for fix in fixes if self.followed is None or self.follows(fix)]

    def current(self, fixes: Iterable[Fix]) -> list[Fix]:
        """The last; or, of single signals, the last of each that was on lately, by frequency."""
        fixes = self.shown(fixes)
        if not fixes or fixes[-1].frequency_hz is None:
            return fixes[-1:]
        row = self.band[-1] if self.band else {}
        now = max(row.get("sample", 0), fixes[-1].sample)
        lately = _LATELY_S * (row.get("sample_rate_hz") or 0) or 4 * max(
            f.samples or 0 for f in fixes
        )
        latest: list[Fix] = []
        for fix in reversed(fixes):
            on = now - fix.sample - (fix.samples or 0) < lately
            if on and not any(_is_same(fix, other) for other in latest):
                latest.append(fix)
        return sorted(latest, key=lambda fix: fix.frequency_hz or 0)

    def errors(self, fixes: Iterable[Fix]) -> RecentErrors | None:
        """Of these fixes against the truth at their time, or None if none can be compared."""
        rows, sought, ok = [], 0, 0
        for fix in fixes:
            earlier = (t["sources"] for t in reversed(self.truths) if t["sample"] <= fix.sample)
            for true, found in paired(next(earlier, []), fix.sources):
                if fix.frequency_hz is not None and not found:
                    continue  # A fix of one signal says nothing of the others.
                sought += bool(true)
                if true and found:
                    ok += found.status == "ok"
                    miss = math.hypot(found.x_m - true["x_m"], found.y_m - true["y_m"])
                    share = 100 * (found.range_m / true["range_m"] - 1)
                    ranged = (share, miss) if found.has_range else (math.nan, math.nan)
                    rows.append((turn_deg(found.theta_deg, true["theta_deg"]), *ranged))
        if not rows:
            return None
        theta_deg, range_percent, position_m = map(_rms, np.transpose(rows))
        return RecentErrors(theta_deg, range_percent, position_m, 100 * ok / sought)


def paired(
    truth: Sequence[Truth], estimates: Sequence[Estimate]
) -> list[tuple[Truth | None, Estimate | None]]:
    """Each true source with the estimate nearest to it, and then whatever is left over."""
    true, found = list(truth), list(estimates)
    pairs: list[tuple[Truth | None, Estimate | None]] = []
    while true and found:
        nearest = min(itertools.product(true, found), key=lambda pair: _distance(*pair))
        true.remove(nearest[0])
        found.remove(nearest[1])
        pairs.append(nearest)
    return pairs + [(source, None) for source in true] + [(None, estimate) for estimate in found]


def _distance(source: Truth, estimate: Estimate) -> float:
    """In units of the range, with the less certain error, that of range, counted at a tenth."""
    across = math.radians(turn_deg(estimate.theta_deg, source["theta_deg"]))
    along = math.log(estimate.range_m / source["range_m"]) if estimate.has_range else 1.0
    return math.hypot(across, along / 10)


def _rms(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known**2)) if known.size else math.nan


def _is_same(fix: Fix, other: Fix) -> bool:
    """Whether two signals are of one track, or without tracks at one place."""
    pairs = list(itertools.product(fix.sources, other.sources))
    if ids := [
        (a.track_id, b.track_id) for a, b in pairs if isinstance(a, Track) and isinstance(b, Track)
    ]:
        return any(a == b for a, b in ids)
    reach_deg = 10 if fix.shares_channel(other) else 1
    return any(abs(turn_deg(a.theta_deg, b.theta_deg)) < reach_deg for a, b in pairs)
