from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BINS: int
MAX_SOURCES: int
PARAMETERS: set[str]

def variants() -> list[str]: ...
def use_variant(name: str) -> None: ...
def accumulate(
    channels: Iterable[np.ndarray],
    outer: np.ndarray,
    total: np.ndarray,
    offset: np.ndarray | None = None,
) -> None: ...
def cross_spectra(
    samples: np.ndarray,
    segments: int,
    step: int,
    transform: np.ndarray,
    dc: np.ndarray,
    sums: np.ndarray,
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
        step: float,
        traits: object,
        constants: object,
    ) -> None: ...
    def held(self, height: float | None, place: np.ndarray, covariance: np.ndarray, /) -> Any: ...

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
    def describe(self, place: np.ndarray, covariance: np.ndarray, /) -> list[Any]: ...
    def locate(
        self,
        covariance: np.ndarray,
        snapshots: float,
        history: History | None,
        fitted: int,
        careful: bool,
        observed: bool,
        /,
    ) -> tuple[int, int, list[Any], int, Any]: ...
    def lone(
        self, covariance: np.ndarray, snapshots: float, /
    ) -> tuple[np.ndarray, float, float] | None: ...
    def locate_many(
        self, covariances: np.ndarray, snapshots: np.ndarray, careful: bool, /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

class Response:
    def __init__(
        self,
        model: Model,
        starts: dict[str, int],
        echoes: int,
        table: ArrayLike,
        images: ArrayLike,
        height: float | None,
        /,
    ) -> None: ...
    def respond(self, parameters: np.ndarray, free: np.ndarray, /) -> np.ndarray: ...
    def fit(self, *arrays: np.ndarray | int) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
