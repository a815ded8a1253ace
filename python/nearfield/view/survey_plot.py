"""A calibration as a picture: the path that its walk is found to have taken, and its references."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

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
    array: Array,
    path: np.ndarray,
    references: Sequence[tuple[float, float]],
    sample_rate_hz: float | None,
    title: str,
    summary: str,
) -> Figure:
    """``path`` has (sample, θ, range) rows, and ``references`` are (θ, range)."""
    figure, region = new_figure(9, 7 if shapes.extent(array)[2] else 5.3), array.outer_region_m
    plane, (samples, theta_deg, range_m) = figure.subplots(), path.T
    held_m = np.minimum(range_m, _FARTHEST * region[1])
    places = held_m * np.exp(1j * np.radians(theta_deg))
    marks = np.array([r * np.exp(1j * np.radians(theta)) for theta, r in references], complex)
    draw_ground(plane, array, region, np.abs([region[1], *places, *marks]).max())
    jumps = np.flatnonzero(np.abs(np.diff(places)) > _JOINED * held_m[1:]) + 1
    line = np.insert(places, jumps, np.nan)
    plane.plot(line.real, line.imag, color="0.6", lw=0.8, zorder=1)
    clock = samples / (sample_rate_hz or 1)
    dots = plane.scatter(places.real, places.imag, 16, clock, label="walk", gid="walk")
    bar = plane.inset_axes((1.015, 0, 0.02, 1))
    figure.colorbar(dots, cax=bar, label="time (s)" if sample_rate_hz else "sample")
    for points, style, label in (
        (places[:1], "o", "start"),
        (places[held_m < range_m], "^", "farther than this"),
        (marks, "s", "reference"),
    ):
        if points.size:
            plane.plot(points.real, points.imag, f"k{style}", mfc="none", ms=9, label=label)
    plane.set_title(literal(title), loc="left")
    plane.set_title(summary, loc="right", fontsize="small", color="0.4")
    plane.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=6, frameon=False, fontsize="small"
    )
    return figure
