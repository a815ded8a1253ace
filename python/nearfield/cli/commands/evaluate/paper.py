"""``nearfield evaluate paper``: the two examples of Ebadi et al., beside their figures."""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Sequence
from typing import Any

from ....evaluation.estimators import KNOWN, Settings
from ....evaluation.scores import Errors
from ....evaluation.trials import Scene
from ....model.array import Array
from ....model.coupling import coupling_model
from ....model.simulation import Source
from ....view import accuracy_plots
from ...reports import Column, Report, Row, number, table
from . import runs as runs

SNAPSHOTS = 200
ANGLES_DEG = (30, 40, 50, 60)
_SNRS_DB = range(0, 31, 5)
_RANGE_WAVELENGTHS = 3.3
_COUPLING = "banded:3"
_ESTIMATORS = [
    Settings("fast", _COUPLING),
    *(
        Settings(method, KNOWN if method == "music" else _COUPLING, published=published)
        for method in ("search2d", "alternating", "music")
        for published in (False, True)
    ),
]

#: What the paper states. By SNR, its second algorithm's RMSE less MUSIC's at 30°, in ° and in λ.
_STATED_GAPS = {0: (0.69, 0.46), 30: (0.03, 0.01)}
_STATED_SECONDS = {"search2d": 0.90, "alternating": 0.12, "music": 0.30}
_TIMED_SNR_DB = 10


def report(args: argparse.Namespace) -> Report:
    array = Array.ula(5, frequency=5e9)
    model, range_m = coupling_model(_COUPLING, array), _RANGE_WAVELENGTHS * array.wavelength_m
    scenes = [
        Scene(model, [[Source(theta, range_m, snr_db=snr)]], SNAPSHOTS, stream=theta)
        for theta in ANGLES_DEG
        for snr in _SNRS_DB
    ]
    errors = runs.measure(args, scenes, _ESTIMATORS)
    rows = [
        row
        for scene, own in zip(scenes, errors, strict=True)
        for row in runs.rows(scene, _ESTIMATORS, own)
    ]
    pooled = []
    for k in range(len(_SNRS_DB)):
        joined = [Errors.joined(own) for own in zip(*errors[k :: len(_SNRS_DB)], strict=True)]
        pooled += runs.rows(scenes[k], _ESTIMATORS, joined)
    sections = [
        f"Example 1, the four angles together: {args.trials} trials at each",
        _accuracy(pooled, array.wavelength_m),
        "Example 1 at 30 deg: RMSE of the second algorithm (alternating) minus that of MUSIC",
        _gaps(rows, array.wavelength_m),
        f"Example 2: processor time at {_TIMED_SNR_DB} dB; set-up is once for an array",
        _times(pooled, scenes[0]),
    ]
    return Report("\n\n".join(sections), rows, lambda: accuracy_plots.paper(rows))


def _accuracy(rows: Sequence[Row], wavelength_m: float) -> str:
    columns: list[Column] = [
        ("snr_db", number("snr_db", "g")),
        ("method", runs.method_name),
        ("theta_deg\nRMSE", number("theta_rmse_deg")),
        ("bound", number("theta_bound_deg")),
        ("range, lambda\nRMSE", number("range_rmse_m", scale=1 / wavelength_m)),
        ("bound", number("range_bound_m", scale=1 / wavelength_m)),
    ]
    return table(columns + runs.AGAINST_BOUND, rows)


def _find(rows: Sequence[Row], **wanted: Any) -> Row:
    return next(row for row in rows if wanted.items() <= row.items())


def _gaps(rows: Sequence[Row], wavelength_m: float) -> str:
    lines = []
    for snr_db, (theta, distance) in _STATED_GAPS.items():
        lines.append({"snr_db": snr_db, "by": "the paper", "theta": theta, "range": distance})
        for published in (True, False):
            second, music = (
                _find(rows, method=method, published=published, snr_db=snr_db, theta_deg=30)
                for method in ("alternating", "music")
            )
            lines.append(
                {
                    "snr_db": snr_db,
                    "by": "as published" if published else "ours",
                    "theta": second["theta_rmse_deg"] - music["theta_rmse_deg"],
                    "range": (second["range_rmse_m"] - music["range_rmse_m"]) / wavelength_m,
                }
            )
    columns: list[Column] = [
        ("snr_db", number("snr_db", "g")),
        ("", lambda line: str(line["by"])),
        ("theta_deg", number("theta", ".3f")),
        ("range, lambda", number("range", ".3f")),
    ]
    return table(columns, lines)


def _times(rows: Sequence[Row], scene: Scene) -> str:
    timed = (row for row in rows if row["snr_db"] == _TIMED_SNR_DB)
    lines = [
        {
            **row,
            "stated": _STATED_SECONDS[row["method"]] if row["published"] else float("nan"),
            "setup": statistics.median(_setup_seconds(each, scene) for _ in range(5)),
        }
        for each, row in zip(_ESTIMATORS, timed, strict=True)
    ]
    columns: list[Column] = [
        ("method", runs.method_name),
        ("the paper, ms", number("stated", "g", 1e3)),
        ("a fix, ms", number("time_ms", "#.2g")),
        ("set-up, ms", number("setup", "#.2g", 1e3)),
    ]
    return table(columns, lines)


def _setup_seconds(estimator: Settings, scene: Scene) -> float:
    start = time.thread_time()
    estimator.locator(scene, scene.model.received())
    return time.thread_time() - start
