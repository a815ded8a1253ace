"""How estimates compare with the truth and with the bound.

Sources are pooled, and each is paired with one estimate. A missed source counts as infinite in a
median, and as over 3° off. A column that ends in ``_share`` after an error is that error over the
true range. The bound is each trial's own, so a Gaussian's median error is 0.67 of the median bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..fit import constants
from ..localize.fix import Fixes
from ..model.bound import Bound
from ..model.coordinates import turn_deg
from .trials import Trials

OUTLIER_DEVIATIONS = 5
GROSS_ERROR_DEG = 3
_INTERVAL_DEVIATIONS = 1.96


@dataclass(frozen=True, eq=False)
class Errors:
    """One estimator's record, with an entry for each source of each trial.

    ``error``, ``std`` and ``bound`` have two columns: degrees of θ, and metres of range. Off a
    line, degrees of elevation are a third. The error of a source that was missed is NaN.
    """

    error: np.ndarray
    std: np.ndarray
    bound: np.ndarray
    #: The range's error once the estimate is held to the search region, which keeps it finite.
    held_m: np.ndarray
    range_m: np.ndarray
    #: Whether it is beyond that region, and too far for any range, so that only its angles count.
    is_bearing: np.ndarray
    ok: np.ndarray
    #: Of the entry's trial: whether it had a source too many, its model, and its fix's time.
    extra: np.ndarray
    coupling: np.ndarray
    seconds: np.ndarray

    @classmethod
    def of(
        cls, fixes: Fixes, trials: Trials, bound: Bound, region_m: Sequence[float], seconds: float
    ) -> Errors:
        count, sources = trials.theta_deg.shape
        columns = _pairing(fixes, trials)

        def paired(values: np.ndarray) -> np.ndarray:
            return np.where(columns < 0, np.nan, np.take_along_axis(values, columns, 1)).ravel()

        truth_m, range_m = trials.range_m.ravel(), paired(fixes.range_m)
        error = [turn_deg(paired(fixes.theta_deg), trials.theta_deg.ravel()), range_m - truth_m]
        if fixes.elevation_deg is not None:
            error.append(paired(fixes.elevation_deg) - trials.elevation_deg.ravel())
        stds = fixes.theta_std_deg, fixes.range_std_m, fixes.elevation_std_deg
        bounds = bound.theta_std_deg, bound.range_std_m, bound.elevation_std_deg
        return cls(
            error=np.column_stack(error),
            std=np.column_stack([paired(each) for each in stds if each is not None]),
            bound=np.column_stack([each.ravel() for each in bounds if each is not None]),
            held_m=np.clip(range_m, region_m[0], region_m[1]) - truth_m,
            range_m=truth_m,
            is_bearing=(truth_m > region_m[1])
            & (bound.range_std_m.ravel() > constants.RESOLVED * truth_m),
            ok=paired(fixes.status == "ok") == 1,
            extra=((fixes.status != "").sum(axis=1) > sources).repeat(sources),
            coupling=fixes.coupling.repeat(sources),
            seconds=np.full(count * sources, seconds / count),
        )

    @classmethod
    def joined(cls, parts: Sequence[Errors]) -> Errors:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def wrong_share(self) -> float:
        """Of the sources: those that are ok, and yet off by 4 deviations and by 0.2° or 2 %."""
        least = np.full(self.error.shape, 0.2)
        least[:, 1] = 0.02 * self.range_m
        return _mean(self.ok & (np.abs(self.error) > np.maximum(4 * self.std, least)).any(axis=1))

    def scores(self) -> dict[str, float | str]:
        """The figures of a report, by their column names. NaN where there is nothing to count."""
        size = np.where(np.isnan(self.error), np.inf, np.abs(self.error))
        found = ~np.isnan(self.error[:, 0])
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.where(np.isfinite(self.bound), size / self.bound, np.nan)
        ratio[self.is_bearing, 1] = np.nan
        outlier = ~found | (ratio > OUTLIER_DEVIATIONS).any(axis=1)
        covered = size <= _INTERVAL_DEVIATIONS * self.std
        if np.isnan(self.std).all():  # It has no error bars to judge.
            covered = np.full(size.shape, np.nan)
        models, counts = np.unique(self.coupling, return_counts=True)
        raised = {}
        if size.shape[1] > 2:
            raised = {
                "elevation_rmse_deg": _rms(self.error[:, 2]),
                "elevation_bound_deg": _rms(self.bound[:, 2]),
                "elevation_coverage": _mean(covered[self.ok, 2]),
            }
        return {
            "theta_rmse_deg": _rms(self.error[:, 0]),
            "theta_median_deg": _median(size[:, 0]),
            "theta_bound_deg": _rms(self.bound[:, 0]),
            "theta_median_bound_deg": _median(self.bound[:, 0]),
            "range_rmse_m": _rms(self.held_m),
            "range_median_m": _median(size[:, 1]),
            "range_bound_m": _rms(self.bound[:, 1]),
            "range_median_bound_m": _median(self.bound[:, 1]),
            "range_rmse_share": _rms(self.held_m / self.range_m),
            "range_median_share": _median(size[:, 1] / self.range_m),
            "outlier_share": _mean(outlier[~np.isnan(self.bound[:, 0])]),
            "theta_over_bound": _rms(ratio[~outlier, 0]),
            "range_over_bound": _rms(ratio[~outlier, 1]),
            "over_3deg_share": _mean(size[:, 0] > GROSS_ERROR_DEG),
            "missed_share": _mean(~found),
            "extra_share": _mean(self.extra),
            "ok_share": _mean(self.ok),
            "theta_coverage": _mean(covered[self.ok, 0]),
            "range_coverage": _mean(covered[self.ok, 1]),
            "theta_coverage_all": _mean(covered[found, 0]),
            "range_coverage_all": _mean(covered[found, 1]),
            "chosen": str(models[counts.argmax()]),
            "chosen_share": float(counts.max() / counts.sum()),
            "time_ms": 1e3 * _median(self.seconds),
            **raised,
        }


def _pairing(fixes: Fixes, trials: Trials) -> np.ndarray:
    """For each true source the column of its estimate, or -1. No estimate serves twice."""
    present = fixes.status != ""
    if present.shape[1] == trials.theta_deg.shape[1] == 1:
        return np.where(present, 0, -1)
    from scipy.optimize import linear_sum_assignment

    array = trials.scene.array
    reach = array.aperture_m / array.wavelength_m / 2
    columns = np.full(trials.theta_deg.shape, -1)
    for k, row in enumerate(columns):
        (found,) = np.nonzero(present[k])
        rise = 0.0 if fixes.elevation_deg is None else fixes.elevation_deg[k, found]
        own = array.place(fixes.theta_deg[k, found], fixes.range_m[k, found], rise)
        true = array.place(trials.theta_deg[k], trials.range_m[k], trials.elevation_deg[k])
        # The difference in path at the array's end, in the Fresnel approximation.
        gaps = array.coordinates.difference(own, true[:, None])
        gaps[..., -1] *= reach / 2
        sources, picks = linear_sum_assignment(np.linalg.norm(gaps, axis=-1))
        row[sources] = found[picks]
    return columns


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan


def _rms(values: np.ndarray) -> float:
    return math.sqrt(_mean(values[~np.isnan(values)] ** 2))


def _median(values: np.ndarray) -> float:
    return float(np.median(values))
