from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

MAX_SOURCES: int

def variants() -> list[str]: ...
def use_variant(name: str) -> None: ...
def accumulate(
    channels: Iterable[np.ndarray],
    outer: np.ndarray,
    total: np.ndarray,
    offset: np.ndarray | None = None,
) -> None: ...

class Model:
    def __init__(
        self,
        array: object,
        factor: np.ndarray | None,
        basis: np.ndarray,
        resolvent: tuple[np.ndarray, np.ndarray, np.ndarray] | None,
        prior_mean: ArrayLike,
        prior_std: ArrayLike,
        traits: object,
        tuning: object,
    ) -> None: ...

class Grid:
    def __init__(
        self,
        models: Sequence[Model],
        e: ArrayLike,
        u: ArrayLike,
        v: ArrayLike,
        ridge: float,
        published: bool,
        levels: Sequence[object],
    ) -> None: ...
    def costs(self, covariance: np.ndarray, model: int, sources: int) -> np.ndarray: ...

_Source = tuple[Any, ...]
_Sightings = tuple[np.ndarray, np.ndarray, np.ndarray, list[float], list[float]]

class History: ...

class Solver:
    def __init__(
        self,
        grid: Grid,
        alternating: bool,
        tolerance_deg: float,
        starts: int,
        cell: Sequence[float],
        region: tuple[float, float, float, float | None],
        wavelength_m: float,
        most_sources: int,
        counting: bool,
        unevenness: float,
    ) -> None: ...
    def locate(
        self,
        covariance: np.ndarray,
        snapshots: float,
        history: History | None,
        fitted: int,
        careful: bool,
        sighted: bool,
        /,
    ) -> tuple[int, int, list[_Source], int, _Sightings | None]: ...
    def locate_many(
        self, covariances: np.ndarray, snapshots: np.ndarray, careful: bool, /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...

def fit_paths(
    model: Model,
    gains: bool,
    phases: bool,
    floor: int,
    images: np.ndarray,
    limits: np.ndarray,
    misfits: np.ndarray,
    charges: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    starts: np.ndarray,
    steps: int,
    /,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
