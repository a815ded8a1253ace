"""``nearfield plan --stations``: the error to expect in each part of a room."""

from __future__ import annotations

import argparse

import numpy as np

from ...errors import real_number, warn
from ...fusing.planning import BLIND_SHARE, ErrorMap, error_map
from ...view import room_plot
from .. import reports
from ..flags import options, stations
from ..reports import Report, Row, digits

_SHOWN_ROWS, _SHOWN_COLUMNS = 6, 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = stations.add_arguments(
        parser, "map the error of the positions at which several stations' bearings cross"
    )
    group.add_argument(
        "--bearing-error",
        default="4",
        metavar="DEG",
        help="the RMS error of a bearing: about 1 in the open, 4 in an office (the default), and "
        "8 in a bare room",
    )


def is_asked(args: argparse.Namespace) -> bool:
    return stations.is_asked(args, ["bearing_error"], ["plot", "output", "csv", "force"])


def run(args: argparse.Namespace) -> int:
    listed, corner = stations.room(args)
    array, flag = stations.array(args), "--bearing-error"
    std_deg = real_number(flag, options.parse_angle(args.bearing_error, flag), 1e-3, 45)
    if len(listed) < 2:
        warn(
            "one station has no other bearing to cross: list more stations, or leave out "
            "--stations to map what one array can do"
        )
    errors = error_map(listed, corner, array, std_deg)
    title = f"{len(listed)} stations, whose bearings are good to {std_deg:g} deg"
    x_m, y_m = errors.places.real, errors.places.imag
    rows = reports.point_rows(x_m=x_m, y_m=y_m, position_std_m=errors.std_m, blind=errors.blind)
    text = f"{title}\n\n{_summary(errors)}"
    reports.deliver(Report(text, rows, lambda: room_plot.draw_errors(errors, listed, title)), args)
    return 0


def _summary(errors: ErrorMap) -> str:
    ys, xs = (
        ((np.arange(shown) + 0.5) * size / shown).astype(int)
        for shown, size in zip((_SHOWN_ROWS, _SHOWN_COLUMNS), errors.places.shape, strict=True)
    )
    lines: list[Row] = [
        {"y_m \\ x_m": digits(errors.places[y, 0].imag)}
        | {
            digits(errors.places[y, x].real): "blind"
            if errors.blind[y, x]
            else digits(errors.std_m[y, x])
            for x in xs
        }
        for y in ys[::-1]
    ]
    ranked = np.sort(errors.std_m, axis=None)
    summary = reports.map_summary(
        lines, lambda share: ranked[int(ranked.size * share)], errors.blind.mean()
    )
    return (
        f"The expected RMS error of one burst, in metres:\n{summary} "
        f"(an error over {100 * BLIND_SHARE:g} % of its longer side)."
    )
