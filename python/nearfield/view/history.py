"""The recent past that a map shows, and its errors where the truth is known."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..solve.fix import Estimate, Fix, Spectrum

Truth = dict[str, Any]


class Errors(NamedTuple):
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
        #: A line of text to stand above the map.
        self.notice = ""

    def errors(self, fixes: Iterable[Fix]) -> Errors | None:
        """Of these fixes against the truth at their time, or None if none can be compared."""
        rows, sought, ok = [], 0, 0
        for fix in fixes:
            earlier = (t["sources"] for t in reversed(self.truths) if t["sample"] <= fix.sample)
            for true, found in paired(next(earlier, []), fix.sources):
                sought += bool(true)
                if true and found:
                    ok += found.status == "ok"
                    miss = math.hypot(found.x_m - true["x_m"], found.y_m - true["y_m"])
                    share = 100 * (found.range_m / true["range_m"] - 1)
                    ranged = (share, miss) if found.has_range else (math.nan, math.nan)
                    rows.append((found.theta_deg - true["theta_deg"], *ranged))
        if not rows:
            return None
        theta_deg, range_percent, position_m = map(_rms, np.transpose(rows))
        return Errors(theta_deg, range_percent, position_m, 100 * ok / sought)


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
    across = math.radians(estimate.theta_deg - source["theta_deg"])
    along = math.log(estimate.range_m / source["range_m"]) if estimate.has_range else 1.0
    return math.hypot(across, along / 10)


def _rms(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known**2)) if known.size else math.nan
