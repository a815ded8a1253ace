"""The status of a source, which is decided here and nowhere else.

Each step that finds a reason for doubt adds it to the source's posterior, as one of these bits.
The status names the gravest of them. kernels/posterior.h has the same bits.
"""

from __future__ import annotations

from typing import Any

from . import constants

#: The data hold no range, or the best one lies outside the search region.
NO_RANGE = 1
#: Another place is nearly as likely, or another transmitter may be the one that is meant.
RIVAL = 2
#: The model misses so much that chance, or another lobe, explains the response as well.
MISFIT = 4
#: Nothing stands out of the noise.
NOISE = 8
#: A channel is faulty, or the calibration is stale.
FAULT = 16

_GRAVEST = "ok", "range_unresolved", "ambiguous", "poor_fit", "weak", "channel_fault"
#: For each set of doubts.
NAMES = [_GRAVEST[doubts.bit_length()] for doubts in range(2 * FAULT)]
#: Those with which a source can be used.
SOUND = _GRAVEST[:2]


def settled(doubts: Any, range_m: Any, range_std_m: Any) -> Any:
    """With NO_RANGE wherever the range is too unsure. It takes numbers or arrays."""
    return doubts | NO_RANGE * (1 - (range_std_m < constants.RESOLVED * range_m))


def of_track(latest: str | None, measured_range: bool, has_range: bool) -> str:
    """From the status of its source in this frame, and whether that and the track have a range."""
    if latest not in SOUND:
        return latest or "predicted"
    return NAMES[not has_range] if measured_range or not has_range else "range_predicted"
