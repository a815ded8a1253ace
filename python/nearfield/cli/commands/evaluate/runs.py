"""What the subjects of ``evaluate`` share: running trials, and their rows and columns."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from ....errors import whole_number
from ....evaluation.estimators import Settings
from ....evaluation.montecarlo import run_trials
from ....evaluation.scores import Errors
from ....evaluation.trials import MAX_SNAPSHOTS, Scene
from ....stream.geometry import LAYOUTS
from ... import console
from ...reports import Column, Row, number, percent


def _covered(heading: str, suffix: str = "") -> list[Column]:
    keys = [(f"{name} {heading}", f"{name}_coverage{suffix}") for name in ("theta", "range")]
    return [(heading, number(key, ".0f", 100)) for heading, key in keys]


OK: Column = ("ok\n%", percent("ok_share"))
COVERED, COVERED_ALL = _covered("in\nbars, %"), _covered("in\nbars, all", "_all")
AGAINST_BOUND: list[Column] = [
    ("outliers\n%", percent("outlier_share")),
    ("theta/\nbound", number("theta_over_bound", ".2f")),
    ("range/\nbound", number("range_over_bound", ".2f")),
    (">3 deg\n%", percent("over_3deg_share")),
    OK,
    *COVERED,
]


def workers(args: argparse.Namespace) -> int:
    if args.workers is not None:
        return whole_number("--workers", args.workers, 1, 1024)
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def snapshots(value: object) -> int:
    return whole_number("snapshots", value, 1, MAX_SNAPSHOTS)


def measure(
    args: argparse.Namespace, scenes: Sequence[Scene], estimators: Sequence[Settings]
) -> list[list[Errors]]:
    trials = whole_number("--trials", args.trials, 1)
    with (
        console.progress(trials * len(scenes), unit=" trials") as advance,
        ThreadPoolExecutor(workers(args)) as pool,
    ):
        return run_trials(
            scenes,
            estimators,
            trials=trials,
            seed=args.seed,
            executor=pool,
            advance=advance,
        )


def rows(
    scene: Scene, estimators: Sequence[Settings], errors: Sequence[Errors], **labels: object
) -> list[Row]:
    """A row for each estimator: the settings, with the first source's place, and the scores."""
    first, fixed = scene.layouts[0][0], len(scene.layouts) == 1
    settings = {
        "true_coupling": scene.model.name if scene.responses is None else "nec2",
        "elements": scene.array.elements,
        "wavelength_m": scene.array.wavelength_m,
        "snapshots": scene.snapshots,
        "sources": scene.sources,
        "snr_db": first.snr_db,
        "theta_deg": first.theta_deg if fixed else math.nan,
        "range_m": first.range_m if fixed else math.nan,
    }
    if not scene.array.is_line:
        settings["elevation_deg"] = first.elevation_deg if fixed else math.nan
    return [
        {
            **labels,
            "method": each.method,
            "published": each.published,
            "coupling": each.coupling if isinstance(each.coupling, str) else "given",
            **settings,
            "trials": len(own.ok) // scene.sources,
            **own.scores(),
            **({"surroundings": each.surroundings} if each.surroundings else {}),
        }
        for each, own in zip(estimators, errors, strict=True)
    ]


def method_name(row: Row) -> str:
    return str(row["method"] + " published" * row["published"])


def has_own_array(args: argparse.Namespace) -> bool:
    """Whether the flags describe an array, to stand in for a table's usual ones."""
    return bool(args.given & {"elements", "pattern", *LAYOUTS})
