"""The Tracker: fixes in, tracks out."""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace

from ..errors import NearfieldError, positive_number, real_number, whole_number
from ..localize.fix import Fix
from .association import Association
from .transmitters import Transmitters

COAST_FRAMES, HOLD_S, CONFIRM_FRAMES = 10, 2.0, 3


class Tracker:
    """Follows the sources of successive fixes, for any array and frame rate.

    coast_frames: for how many frames a source that is not seen is still reported, as "predicted".
    hold_s: for how long it may then return under its old id. It needs times or a sample rate.
    confirm_frames: how many frames in a row must show a source that turns up just as another goes
        missing, before it counts as real and not as that one's outlier.
    sample_rate_hz: makes seconds of the sample numbers of fixes that have no time.
    """

    def __init__(
        self,
        *,
        coast_frames: int = COAST_FRAMES,
        hold_s: float = HOLD_S,
        confirm_frames: int = CONFIRM_FRAMES,
        sample_rate_hz: float | None = None,
    ) -> None:
        made = functools.partial(
            Association,
            whole_number("coast_frames", coast_frames, 0, 10**6),
            real_number("hold_s", hold_s, 0),
            whole_number("confirm_frames", confirm_frames, 1, 100),
            None if sample_rate_hz is None else positive_number("sample_rate_hz", sample_rate_hz),
            itertools.count(1),
        )
        self._frames, self._transmitters = made(), Transmitters(made)

    def update(self, fix: Fix, *, time: float | None = None) -> Fix:
        """The next fix, with a Track for each source that is being followed, ordered by θ.

        The clock is ``time`` in seconds, or else the fix's own time, or its sample number, or the
        count of calls. If it runs backwards, all tracks end.

        A fix of one signal, with its ``frequency_hz``, gives only that transmitter's track.
        """
        if not isinstance(fix, Fix):
            raise NearfieldError(f"a tracker takes a Fix, such as locate returns, not {fix!r:.60}")
        if time is not None:
            fix = replace(fix, time=real_number("time", time))
        if fix.frequency_hz is not None:
            return self._transmitters.update(fix)
        return self._frames.take(fix, coasting=True)
