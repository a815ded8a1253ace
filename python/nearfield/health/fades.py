"""Tells a channel in a fade from one that has failed, by what the other channels receive.

Echoes cancel at one antenna only for one place of the source. So a fade begins with a move, which
the other channels show, and it ends with the next move. A channel has failed if it lost the signal
while the source kept still, or if it lacks the signal at a second place too.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .faults import Fault, Moments

_LACKING = "dead", "faint", "incoherent"
#: How much the other channels' correlations change at least on the way into a fade, and at most
#: within it.
_INTO, _WITHIN = 0.1, 0.4
#: In stretches. A fade is also never believed for longer than the channel has had the signal.
_LONGEST = 64


class Fades:
    def __init__(self, elements: int) -> None:
        #: By channel: for how many more stretches it may be in a fade.
        self._patience = np.zeros(elements, int)
        #: By channel: the correlations when it last had a full share, and when it then lost it.
        self._had: dict[int, np.ndarray] = {}
        self._lost: dict[int, np.ndarray] = {}

    def among(self, faults: Iterable[Fault], moments: Moments) -> list[Fault]:
        """Those of the next stretch's faults that a fade explains."""
        lacking = {each.channel: each for each in faults if each.kind in _LACKING}
        now, signal = moments.correlation, moments.power * moments.mean_coherence
        has = (signal > 0.25 * signal.mean()) & (moments.mean_coherence > 20 / moments.count)
        others = np.ones(len(has), bool)
        others[list(lacking)] = False
        for channel in map(int, np.flatnonzero(has & others)):
            self._had[channel] = now
            self._lost.pop(channel, None)
            self._patience[channel] = min(self._patience[channel] + 1, _LONGEST)

        def change(a: np.ndarray, b: np.ndarray) -> float:
            return float(np.abs(a - b)[np.ix_(others, others)].max(initial=0))

        for channel in lacking.keys() & self._had.keys():
            lost = self._lost.setdefault(channel, now)
            moved_once = change(self._had[channel], lost) > _INTO and change(lost, now) < _WITHIN
            fading = moved_once and moments.live[channel]
            self._patience[channel] = max(self._patience[channel] - 1, 0) * fading
        return [fault for channel, fault in lacking.items() if self._patience[channel]]
