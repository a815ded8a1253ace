"""What the estimator makes of a frame, before that is written in degrees and metres."""

from __future__ import annotations

from dataclasses import dataclass

from ..fit.posterior import Posterior
from .first_fit import FirstFitter
from .fix import Fix


@dataclass(slots=True)
class Inference:
    """A frame's ``fix``, whose ``sources`` are still posteriors in the space of ``fitter``."""

    fitter: FirstFitter
    fix: Fix
    sources: list[Posterior]
    #: Whether it leaves a large misfit that looks like the receivers'.
    uncalibrated: bool = False

    def report(self, sample: int, time: float | None) -> Fix:
        fix = self.fix
        fix.sample, fix.time, fix.sources = sample, time, [*map(self.fitter.estimate, self.sources)]
        if len(fix.sources) > 1:
            fix.sources.sort(key=lambda source: source.theta_deg)
        return fix
