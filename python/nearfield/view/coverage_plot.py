"""The map that ``nearfield plan`` draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..evaluation.coverage import BLIND_SHARE, Coverage, edges
from ..model.array import Array
from . import shapes
from .figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLIND_COLOUR = "0.72"
_USELESS_DEG = 30


def draw(coverage: Coverage, array: Array, title: str) -> Figure:
    """The position's error, and below it the angle's, which often outlasts the range."""
    from matplotlib.patches import Patch

    left, right, low, high = shapes.extent(array)
    figure = new_figure(13, 5.6) if low else new_figure(8, 8)
    upper, lower = figure.subplots(1, 2) if low else figure.subplots(2, sharex=True)
    no_angle = ~(coverage.theta_std_deg <= _USELESS_DEG)
    _heat(upper, coverage, coverage.position_std_m, coverage.blind, "RMS position error (m)")
    _heat(lower, coverage, coverage.theta_std_deg, no_angle, "RMS angle error (degrees)")
    far = coverage.range_m[-1] * _level(coverage)
    reach = 1.03 * max(far, array.aperture_m / 2)
    turn = np.exp(1j * np.radians(coverage.theta_deg))
    rings = np.outer(turn, array.region_m) * _level(coverage)
    limits = (f"over {100 * BLIND_SHARE:g} % of the range", f"over {_USELESS_DEG}°")
    for axes, limit in zip((upper, lower), limits, strict=True):
        (elements,) = axes.plot(array.plan_m.real, array.plan_m.imag, "k^", markersize=4)
        region, _ = axes.plot(rings.real, rings.imag, "k--", linewidth=0.8)
        axes.set(xlim=(min(left, -0.1) * reach, right * reach), ylabel="y (m)")
        axes.set(
            ylim=((low - 0.04) * far, (high + 0.17 - 0.15 * low) * far), xlabel="x (m)" * bool(low)
        )
        axes.set_aspect("equal")
        axes.legend(
            [Patch(color=_BLIND_COLOUR), region, elements],
            [f"blind: {limit}", "Fresnel region" if array.is_line else "search region", "elements"],
            loc="upper center",
            ncol=2 if low else 3,
            fontsize="small",
            frameon=False,
        )
    lower.set_xlabel("x (m)")
    figure.suptitle("\n".join(map(literal, title.split("\n"))), fontsize="medium", wrap=True)
    return figure


def _level(coverage: Coverage) -> float:
    """What is left of a range, seen from above."""
    return max(float(np.cos(np.radians(coverage.elevation_deg))), 1e-3)


def _heat(axes: Axes, at: Coverage, values: np.ndarray, blind: np.ndarray, label: str) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    corners = np.outer(edges(at.range_m) * _level(at), np.exp(1j * np.radians(edges(at.theta_deg))))
    seen = values[~blind] if not blind.all() else np.array([0.1, 1])
    mesh = axes.pcolormesh(
        corners.real,
        corners.imag,
        np.ma.masked_where(blind, values),
        cmap=colormaps["viridis"].with_extremes(bad=_BLIND_COLOUR),
        norm=LogNorm(seen.min(), max(seen.max(), 10 * seen.min())),
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.9)
