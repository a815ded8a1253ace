"""Which source of a fix continues which track, and when tracks begin and end."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..localize.fix import Estimate, Fix
from .target import Target

#: The gate: a track takes a source only where it predicts a density above this, per unit of
#: (ln r, θ) or per radian. That is about five standard deviations for usual fixes.
_LOG_OUTLIER_DENSITY = math.log(0.02)
#: How far, in ln r and θ, a source may swerve out of its gate and keep its id.
_SWERVE = 0.35
#: The same from one hop to the next, unless that is within so many deviations.
_STRIDE, _GATE_SIGMAS = 0.03, 5
#: For this many frames after a swerve, another one is believed at once.
_JERKY_FRAMES = 20
#: Tracks that are no longer reported, but may return.
_MOST_HIDDEN = 8


class Association:
    """The tracks of one series of fixes, with a Tracker's settings. ``ids`` gives their numbers."""

    def __init__(
        self,
        coast_frames: int,
        hold_s: float,
        confirm_frames: int,
        sample_rate_hz: float | None,
        ids: Iterator[int],
    ) -> None:
        self._coast_frames, self._hold_s = coast_frames, hold_s
        self._confirm_frames, self._ids = confirm_frames, ids
        self._clock = _Clock(sample_rate_hz)
        self._targets: list[Target] = []

    def take(self, fix: Fix, *, coasting: bool) -> Fix:
        """The fix with its tracks, and if ``coasting`` with those that it does not show too."""
        self._advance(fix)
        sources = [source for source in fix.sources if _usable(source)]
        left = _assign([t for t in self._targets if t.track_id], sources)
        left = _assign([t for t in self._targets if not t.track_id], left)
        self._prune()
        self._targets += [Target(source) for source in left]
        for target in [t for t in self._targets if not t.track_id]:
            self._confirm(target, at_once=not coasting)
        shown = (t for t in self._targets if self._is_shown(t) and (coasting or t.source))
        tracks: list[Estimate] = [target.report(self._clock.frame_s) for target in shown]
        return replace(fix, sources=sorted(tracks, key=lambda track: track.theta_deg))

    def outlasts(self, fix: Fix) -> bool:
        """Whether any track would still be held at the time of this fix."""
        if (elapsed := self._clock.since(fix)) is None:
            return False
        steps, seconds = elapsed
        if math.isfinite(seconds) and seconds <= self._hold_s:
            return True
        # Bursts come at their own pace, which one alone does not tell.
        return not self._clock.frame or steps <= self._patience() * self._clock.frame

    def expectation(self, fix: Fix, *, swerving: bool) -> float:
        """In nats: how near the fix is to a track, or -inf if it is too far to be the same."""
        nats = [-math.inf]
        for target, source in itertools.product(self._targets, filter(_usable, fix.sources)):
            gap, sigmas = target.gap(source)
            if sigmas < _GATE_SIGMAS or gap < (_SWERVE if swerving else _STRIDE):
                nats.append(-min(sigmas**2 / 2, _GATE_SIGMAS**2) - gap)
        return max(nats)

    def _patience(self) -> float:
        """For how many frames a track is held."""
        held = self._hold_s / self._clock.frame_s if math.isfinite(self._clock.frame_s) else 0
        return max(self._coast_frames + 1.5, held)

    def _advance(self, fix: Fix) -> None:
        before = self._clock.frame
        frames = self._clock.tick(fix)
        if frames is None:
            self._targets = []
            return
        patience = self._patience()
        for target in self._targets:
            if before and before != self._clock.frame:
                for bank in target.banks:
                    bank.change_frame(self._clock.frame / before)
                target.unseen *= before / self._clock.frame
            target.source, target.unseen = None, target.unseen + frames
        self._targets = [target for target in self._targets if target.unseen <= patience]
        for target in self._targets:
            for bank in target.banks:
                bank.predict(target.unseen)

    def _is_shown(self, target: Target) -> bool:
        coasting = target.hits > 1 and target.unseen < self._coast_frames + 0.5 and not target.lost
        return bool(target.track_id and (target.source or coasting))

    def _prune(self) -> None:
        """Drop the candidates that were not seen again, and all but the best hidden tracks."""
        hidden = [t for t in self._targets if t.track_id and not self._is_shown(t)]
        kept = sorted(hidden, key=lambda target: target.unseen / target.hits)[:_MOST_HIDDEN]
        self._targets = [t for t in self._targets if t.source or self._is_shown(t) or t in kept]

    def _confirm(self, new: Target, *, at_once: bool) -> None:
        missing = [t for t in self._targets if self._is_shown(t) and not t.source]
        old = min((t for t in missing if new.distance(t) < _SWERVE), key=new.distance, default=None)
        jerky = old and old.swerved and old.hits < _JERKY_FRAMES and new.is_sound
        if missing and new.hits < self._confirm_frames and not (jerky or at_once):
            return
        if old:
            new.track_id, new.swerved = old.track_id, True
            self._targets.remove(old)
        else:
            new.track_id = next(self._ids)


class _Clock:
    """Turns times or sample numbers into frames. ``frame`` is their usual step, 0 until known."""

    def __init__(self, sample_rate_hz: float | None) -> None:
        self._sample_s = 1 / sample_rate_hz if sample_rate_hz else math.nan
        self._last: tuple[bool, float] | None = None
        self._steps: deque[float] = deque(maxlen=9)
        self.frame = 0.0
        self.frame_s = math.nan

    def since(self, fix: Fix) -> tuple[float, float] | None:
        """The time since the last fix, in its own unit and in seconds; None if it is earlier."""
        timed, now = _moment(fix)
        if self._last is None or self._last[0] != timed or now < self._last[1]:
            return None
        return now - self._last[1], (now - self._last[1]) * (1 if timed else self._sample_s)

    def tick(self, fix: Fix) -> float | None:
        """The frames since the last fix, or None if this one does not follow it."""
        elapsed, self._last = self.since(fix), _moment(fix)
        if elapsed is None:
            self._steps.clear()
            self.frame, self.frame_s = 0.0, math.nan
            return None
        timed, step = self._last[0], elapsed[0]
        if not step:
            return 1.0
        self._steps.append(step)
        usual = statistics.median_low(self._steps)
        if not 0.99 * self.frame < usual < 1.01 * self.frame:
            self.frame, self.frame_s = usual, usual if timed else usual * self._sample_s
        return self._steps[-1] / self.frame


def _moment(fix: Fix) -> tuple[bool, float]:
    """Whether it has a time; and that, or else its sample."""
    timed = fix.time is not None and math.isfinite(fix.time)
    return timed, fix.time if timed and fix.time is not None else fix.sample


def _usable(source: Estimate) -> bool:
    placed = not source.has_range or source.range_m > 0
    return (
        placed
        and source.status != "weak"
        and math.isfinite(source.theta_deg + source.theta_std_deg)
    )


def _assign(targets: list[Target], sources: list[Estimate]) -> list[Estimate]:
    """Update the targets by the likeliest pairing, and return the sources that are left over."""
    if not targets or not sources:
        return sources
    pairs = [[target.compare(source) for source in sources] for target in targets]
    odds = np.array(
        [
            [sum(each.log_density for each in pair) if pair else -np.inf for pair in row]
            for row in pairs
        ]
    )
    odds -= _LOG_OUTLIER_DENSITY
    taken = set()
    for row, column in zip(*linear_sum_assignment(np.fmax(odds, 0), maximize=True), strict=True):
        if odds[row, column] > 0:
            targets[row].take(sources[column], pairs[row][column])
            taken.add(column)
    return [source for column, source in enumerate(sources) if column not in taken]
