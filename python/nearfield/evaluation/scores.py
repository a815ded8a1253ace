"""How estimates compare with the truth and with the bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..model.bound import Bound
from ..solve.fix import Fixes
from .trials import Trials

OUTLIER_DEVIATIONS = 5
GROSS_ERROR_DEG = 3
_INTERVAL_DEVIATIONS = 1.96


@dataclass(frozen=True, eq=False)
class Errors:
    """One estimator's record, with an entry for each source of each trial.

    ``error``, ``std`` and ``bound`` have two columns: degrees of θ, and metres of range.
    The error of a source that was missed is NaN.
    """

    error: np.ndarray
    std: np.ndarray
    bound: np.ndarray
    #: The range's error once the estimate is held to the search region, which keeps it finite.
    held_m: np.ndarray
    range_m: np.ndarray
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
        return cls(
            error=np.c_[paired(fixes.theta_deg) - trials.theta_deg.ravel(), range_m - truth_m],
            std=np.c_[paired(fixes.theta_std_deg), paired(fixes.range_std_m)],
            bound=np.c_[bound.theta_std_deg.ravel(), bound.range_std_m.ravel()],
            held_m=np.clip(range_m, region_m[0], region_m[1]) - truth_m,
            range_m=truth_m,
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
        least = np.c_[np.full_like(self.range_m, 0.2), 0.02 * self.range_m]
        return _mean(self.ok & (np.abs(self.error) > np.maximum(4 * self.std, least)).any(axis=1))

    def scores(self) -> dict[str, float | str]:
        """The figures of a report, by their column names. NaN where there is nothing to count."""
        size = np.where(np.isnan(self.error), np.inf, np.abs(self.error))
        found = ~np.isnan(self.error[:, 0])
        with np.errstate(invalid="ignore"):
            ratio = np.where(np.isfinite(self.bound), size / self.bound, np.nan)
        outlier = ~found | (ratio > OUTLIER_DEVIATIONS).any(axis=1)
        covered = size <= _INTERVAL_DEVIATIONS * self.std
        models, counts = np.unique(self.coupling, return_counts=True)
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
        u, v = array._uv(fixes.theta_deg[k, found], fixes.range_m[k, found])
        true_u, true_v = array._uv(trials.theta_deg[k, :, None], trials.range_m[k, :, None])
        # The difference in path at the array's end, in the Fresnel approximation.
        sources, picks = linear_sum_assignment(np.hypot(u - true_u, (v - true_v) * reach / 2))
        row[sources] = found[picks]
    return columns


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan


def _rms(values: np.ndarray) -> float:
    return math.sqrt(_mean(values[~np.isnan(values)] ** 2))


def _median(values: np.ndarray) -> float:
    return float(np.median(values))
