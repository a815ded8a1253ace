"""A calibration as a picture: its walk's path, its references, and the antennas as found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..calibration.parameters import Calibration
from ..model.array import Array
from . import shapes
from .figure import literal, new_figure
from .plots import draw_ground

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Places beyond this many times the search region have no range to speak of.
_FARTHEST = 2
#: Places are joined if they are nearer than this share of their range.
_JOINED = 0.3


def survey_figure(
    calibration: Calibration, references: Sequence[tuple[float, ...]], title: str, summary: str
) -> Figure:
    """``references`` begin with θ and the range."""
    array = calibration.array
    assert array
    panels, all_round = 1 + bool(calibration.antennas), bool(shapes.extent(array)[2])
    if all_round:
        figure = new_figure(2.5 + 6.5 * panels, 7)
        plane, *others = figure.subplots(1, panels, squeeze=False)[0]
    else:
        figure, ratios = new_figure(9, 2.5 + 2.8 * panels), {"height_ratios": [2, 1][:panels]}
        plane, *others = figure.subplots(panels, squeeze=False, gridspec_kw=ratios)[:, 0]
    _draw_places(plane, array, calibration, references)
    plane.set_title(literal(title), loc="left")
    plane.set_title(summary, loc="right", fontsize="small", color="0.4")
    for panel in others:
        _draw_antennas(panel, array, calibration)
    return figure


def _draw_places(
    plane: Any, array: Array, calibration: Calibration, references: Sequence[tuple[float, ...]]
) -> None:
    region, path = (
        array.outer_region_m,
        np.empty((0, 3)) if calibration.path is None else calibration.path,
    )
    theta_deg, range_m = np.r_[
        path[:, 1:], np.reshape([each[:2] for each in references], (-1, 2))
    ].T
    held_m = np.minimum(range_m, _FARTHEST * region[1])
    every = held_m * np.exp(1j * np.radians(theta_deg))
    places, marks = np.split(every, [len(path)])
    draw_ground(plane, array, region, max(region[1], held_m.max()))
    if places.size:
        jumps = np.flatnonzero(np.abs(np.diff(places)) > _JOINED * np.abs(places[1:])) + 1
        line, rate_hz = np.insert(places, jumps, np.nan), calibration.sample_rate_hz
        plane.plot(line.real, line.imag, color="0.6", lw=0.8, zorder=1)
        clock = path[:, 0] / (rate_hz or 1)
        dots = plane.scatter(places.real, places.imag, 16, clock, label="walk", gid="walk")
        bar = plane.inset_axes((1.015, 0, 0.02, 1))
        plane.figure.colorbar(dots, cax=bar, label="time (s)" if rate_hz else "sample")
    for points, style, label in (
        (places[:1], "o", "start"),
        (every[held_m < range_m], "^", "farther than this"),
        (marks, "s", "reference"),
    ):
        if points.size:
            plane.plot(points.real, points.imag, f"k{style}", mfc="none", ms=9, label=label)
    plane.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=6, frameon=False, fontsize="small"
    )


def _draw_antennas(plane: Any, array: Array, calibration: Calibration) -> None:
    """Seen from above, or an upright array from its front. The shifts are drawn magnified."""
    up = 2 if np.ptp(array.points_m[:, 2]) > np.ptp(array.points_m[:, 1]) else 1
    designed, gap_mm = 1e3 * array.points_m[:, [0, up]], 1e3 * array.gaps.min() * array.wavelength_m
    shifts = np.array(
        [
            0 * array.points_m[0] if each.shift_m is None else each.shift_m
            for each in calibration.antennas
        ]
    )
    shifts = 1e3 * shifts[:, [0, up]]
    times = int(np.clip(0.25 * gap_mm / (np.abs(shifts).max() + 1e-9), 1, 10))
    plane.plot(*designed.T, "^", color="0.5", label="as designed")
    if shifts.any():
        ends, label = (
            designed + times * shifts,
            f"as found, with {times} times its shift and its deviation",
        )
        stds = [1e3 * times * (each.shift_std_m or 0) for each in calibration.antennas]
        plane.errorbar(*ends.T, stds, stds, "o", ms=4, color="C3", label=label)
        plane.plot(*np.transpose([designed, ends], (2, 0, 1)), color="C3", lw=0.8)
    for number, ((x, y), antenna) in enumerate(zip(designed, calibration.antennas, strict=True)):
        faults = (
            each.replace(" out from its place", " out")
            for each in antenna.faults(array.wavelength_m)
        )
        text = (
            "\n".join([f"antenna {number}", *faults]).replace("+-", "±").replace(", by ", "\nby ")
        )
        plane.text(x, y - 0.3 * gap_mm, text, ha="center", va="top", fontsize="small")
    low, high = (
        designed.min(axis=0) - [0.5 * gap_mm, 0.75 * gap_mm],
        designed.max(axis=0) + 0.5 * gap_mm,
    )
    plane.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    plane.set(xlabel="x (mm)", ylabel=f"{'xyz'[up]} (mm)")
    plane.legend(loc="upper center", ncol=2, frameon=False, fontsize="small")
