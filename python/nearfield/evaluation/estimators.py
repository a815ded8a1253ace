"""What a Monte Carlo run compares: a localizer's settings, or a function of the user's."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import NearfieldError
from ..localize.fix import Estimate, Fix, Fixes
from ..localize.localizer import Localizer
from .trials import Scene

#: As a localizer's coupling: it is told each trial's true matrix.
KNOWN = "known"


@dataclass(frozen=True, eq=False)
class Settings:
    """A localizer's. By default it looks for as many sources as there are."""

    method: str = "fast"
    coupling: Any = "auto"
    _: KW_ONLY
    published: bool = False
    sources: int | str | None = None
    range_m: tuple[float, float] | None = None
    surroundings: str | None = None
    height_m: float | str | None = None

    @property
    def knows(self) -> bool:
        return isinstance(self.coupling, str) and self.coupling == KNOWN

    def locator(self, scene: Scene, true_matrix: np.ndarray | None = None) -> Localizer:
        return Localizer(
            scene.array,
            coupling=true_matrix if self.knows else self.coupling,
            method=self.method,
            sources=scene.sources if self.sources is None else self.sources,
            range_m=self.range_m,
            published=self.published,
            surroundings=self.surroundings or "auto",
            height_m=self.height_m,
        )


@dataclass(frozen=True, eq=False)
class Custom:
    """A user's estimator, as ``evaluate`` describes it."""

    name: str
    estimator: Callable[..., Any] | Localizer
    knows = False

    def locator(self, scene: Scene, true_matrix: np.ndarray | None = None) -> Locator:
        if not isinstance(self.estimator, Localizer):
            return _FrameByFrame(self.name, self.estimator, scene)
        if self.estimator.array != scene.array:
            raise NearfieldError(
                f"the localizer {self.name} is for another array: make it for the array that is "
                "evaluated"
            )
        return self.estimator


class _FrameByFrame:
    """Gives a function the two members of a Localizer that a run uses."""

    def __init__(self, name: str, function: Callable[..., Any], scene: Scene) -> None:
        self._name, self._function, self._array = name, function, scene.array
        self.range_m = scene.array.region_m
        try:
            self._wanted = inspect.signature(function).parameters.keys() & {"array", "snapshots"}
        except ValueError:  # A built-in one may have no signature.
            self._wanted = set()

    def locate_many(self, covariances: np.ndarray, *, snapshots: float) -> Fixes:
        known = {"array": self._array, "snapshots": snapshots}
        arguments = {name: known[name] for name in self._wanted}
        fixes = [self._fix(self._function(each.copy(), **arguments)) for each in covariances]
        most = max(1, *(len(fix.sources) for fix in fixes))
        return Fixes.of(fixes, most, spatial=not self._array.is_line)

    def _fix(self, result: Any) -> Fix:
        if isinstance(result, Fix):
            return result
        found = [result] if isinstance(result, Estimate) else [] if result is None else result
        if isinstance(found, list | tuple) and all(isinstance(each, Estimate) for each in found):
            return Fix(0, "", list(found))
        try:
            places = np.atleast_2d(np.asarray(found).astype(float, casting="same_kind"))
            if places.ndim > 2 or places.shape[1] not in (0, 2, 3):
                raise ValueError
            places = places[~np.isnan(places[:, :1]).all(axis=1)]
            places[:, 1:2][np.isnan(places[:, 1:2])] = math.inf
            return Fix(0, "", [self._estimate(*place) for place in places.tolist()])
        except (TypeError, ValueError) as error:
            cause = f" ({error})" * isinstance(error, NearfieldError)
            raise NearfieldError(
                f"the estimator {self._name} returned {' '.join(repr(result).split()):.60}{cause}: "
                "return (theta_deg, range_m), a list of those, or a Fix"
            ) from None

    def _estimate(self, theta_deg: float, range_m: float, elevation_deg: float = 0.0) -> Estimate:
        self._array.toward(theta_deg, range_m, elevation_deg)  # It raises for no such place.
        nan = math.nan
        return Estimate(theta_deg, range_m, nan, nan, nan, nan, nan, "ok", nan, elevation_deg, nan)


Method = Settings | Custom
Locator = Localizer | _FrameByFrame
