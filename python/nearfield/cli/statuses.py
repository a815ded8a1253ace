"""What to try when a run's fixes are not ok."""

from __future__ import annotations

import argparse
from collections import Counter

from ..solve.fix import Fix
from ..solve.localizer import Localizer
from . import console

_CURES = {
    "poor_fit": "check the spacing and the channel order, or add a --calibration; "
    "a room full of echoes also does this",
    "range_unresolved": "if the source is outside the ranges searched, {0:.3g} m to {1:.3g} m, "
    "widen --range",
    "ambiguous": "narrow --range, or add a --calibration",
}


class Statuses:
    """Counts the statuses of a run, to say what to try if none is ok or a range is missing."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._could_seek = not (args.signals or args.bandwidth or getattr(args, "sound", None))
        self._frames = self._silent = self._crowded = 0
        self._counts: Counter[str] = Counter()
        self._range_m: tuple[float, ...] = ()
        self._surroundings: Counter[str] = Counter()
        self._height_m: float | None = None

    def add(self, fix: Fix, localizer: Localizer) -> None:
        self._counts.update(source.status for source in fix.sources)
        self._frames, self._crowded = self._frames + 1, self._crowded + bool(fix.more_sources)
        self._silent += not fix.sources
        self._range_m = localizer.range_m
        self._surroundings[fix.surroundings] += bool(fix.sources)
        self._height_m = fix.height_m or self._height_m

    def advise(self) -> None:
        if self._could_seek and 2 * self._silent > self._frames:
            console.note(
                f"{self._silent} of {self._frames} frames have no source: --signals auto also "
                "finds narrow signals and bursts"
            )
        elif self._could_seek and self._crowded:
            console.note("for transmitters on different frequencies, --signals auto places each")
        for name, count in (
            self._surroundings - Counter(free=self._surroundings["free"])
        ).most_common(1):
            what = name.replace("+", " and ").replace(
                "floor", f"a floor {self._height_m or 0:.3g} m below"
            )
            console.note(f"{count} of {self._surroundings.total()} fixes allow for {what}")
        for status, _ in self._counts.most_common(1):
            if status in _CURES and not self._counts["ok"]:
                cure = _CURES[status].format(*self._range_m)
                console.note(f"no fix is ok, and most are {status}: {cure}")
                if status == "range_unresolved":
                    return
        if unresolved := self._counts["range_unresolved"]:
            cure = _CURES["range_unresolved"].format(*self._range_m)
            console.note(f"range_unresolved in {unresolved} of {self._counts.total()}: {cure}")
