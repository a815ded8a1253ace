"""``evaluate``: the user's own estimators beside ours and the bound, on the same trials."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

from ..errors import NearfieldError, real_number, whole_number
from ..localize.localizer import Localizer
from ..model.array import Array, check_array
from ..model.coupling import coupling_model
from ..model.images import Images
from ..model.simulation import as_sources
from .estimators import Custom, Method, Settings
from .montecarlo import run_trials
from .trials import MAX_SNAPSHOTS, Scene

OURS = "nearfield"
Estimator = Callable[..., Any] | Localizer


def evaluate(
    array: Array,
    sources: Any,
    estimators: Mapping[str, Estimator] | Estimator | None = None,
    *,
    snapshots: int = 200,
    trials: int = 1000,
    true_coupling: object = "banded:3",
    true_surroundings: str = "free",
    phase_error_deg: float = 0.0,
    echo_db: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    **settings: Any,
) -> dict[str, dict[str, float | str]]:
    """The Monte Carlo of ``nearfield evaluate``, on ``estimators`` of your own as well.

    sources: a Source or several, or (theta_deg, range_m) pairs. Their signals are Gaussian.
    estimators: a function, or a dict of them by name. Each is called with one (M, M) covariance,
        and with ``array`` and ``snapshots`` if it has arguments of those names. It returns
        (theta_deg, range_m), which an elevation_deg may follow; a list of those; or a Fix, whose
        error bars and status then count too. A Localizer will do in place of a function.
    true_coupling, true_surroundings: the scene's, as a Simulator has them.
    phase_error_deg, echo_db: faults that are drawn anew in each trial, and that the bound ignores.
    executor: any of ``concurrent.futures``, to run batches of trials on. It changes only the times.
    settings: our localizer's ``method``, ``coupling``, ``published``, ``range_m``, ``surroundings``
        and ``height_m``.

    Returns each estimator's scores by its name, with ours first as "nearfield". They have the keys
    of the command's CSV columns, the bound's among them.
    """
    check_array(array)
    layout = as_sources(sources)
    whole_number("the number of sources", len(layout), 1, array.elements - 1)
    if any(source.waveform != "noise" for source in layout):
        raise NearfieldError("the bound is for Gaussian sources: leave their waveform out")
    known = [each.name for each in fields(Settings) if each.name != "sources"]
    if unknown := settings.keys() - known:
        raise NearfieldError(f"evaluate has no setting {min(unknown)}: use {', '.join(known)}")
    if not isinstance(executor, Executor | None):
        raise NearfieldError("executor must be one of concurrent.futures; Dask has get_executor()")
    images = Images.of(true_surroundings, array)
    scene = Scene(
        coupling_model(true_coupling, array),
        [layout],
        whole_number("snapshots", snapshots, 1, MAX_SNAPSHOTS),
        phase_error_deg=real_number("phase_error_deg", phase_error_deg, 0, 180),
        echo_db=None if echo_db is None else real_number("echo_db", echo_db, -150, 0),
        images=images if images.paths else None,
    )
    named = _named(estimators)
    methods: list[Method] = [Settings(**settings), *(Custom(*each) for each in named.items())]
    [errors] = run_trials([scene], methods, trials=trials, seed=seed, executor=executor)
    return {name: own.scores() for name, own in zip((OURS, *named), errors, strict=True)}


def _named(estimators: Any) -> dict[str, Estimator]:
    if not isinstance(estimators, Mapping | None):
        estimators = {getattr(estimators, "__name__", "yours"): estimators}
    named = dict(estimators or {})
    if OURS in named:
        raise NearfieldError(f'"{OURS}" is the name of our own localizer: give yours another')
    for name, each in named.items():
        if not (callable(each) or isinstance(each, Localizer)):
            raise NearfieldError(
                f"the estimator {name} is a {type(each).__name__}: give a function of a "
                "covariance, a Localizer, or a dict of those by name"
            )
    return named
