"""Pictures of Monte Carlo scores. A row is what ``Errors.scores`` gives, with its settings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]

_MARKERS = "osD^vP*X"
_ERRORS = [("theta_rmse_deg", "theta_bound_deg"), ("range_rmse_m", "range_bound_m")]


def sweep(curves: Sequence[tuple[str, Rows]], swept: str, label: str, title: str) -> Figure:
    """RMSE with the bound, and below it what the RMSE hides: outliers, status and coverage."""
    figure = new_figure(10, 7)
    top, bottom = figure.subplots(2, 2, sharex=True, height_ratios=(3, 2))
    for k, (name, rows) in enumerate(curves):
        x, style = _column(rows, swept), _style(k) | {"markersize": 4}
        for axes, (error, _) in zip(top, _ERRORS, strict=True):
            axes.plot(x, _column(rows, error), label=literal(name), **style)
        bottom[0].plot(x, 100 * _column(rows, "outlier_share"), **style)
        bottom[1].plot(x, 100 * _column(rows, "ok_share"), **style)
        covered = np.minimum(_column(rows, "theta_coverage"), _column(rows, "range_coverage"))
        bottom[1].plot(x, 100 * covered, color=style["color"], linestyle=":")
    for axes, (_, bound) in zip(top, _ERRORS, strict=True):
        _draw_bounds(axes, [rows for _, rows in curves], swept, bound, 1)
        _label_short_scale(axes)
    names = ("RMSE of θ (degrees)", "RMSE of range (m)", "beyond 5 bound deviations (%)")
    for axes, name in zip([*top, *bottom], (*names, "ok (%); dotted: coverage"), strict=True):
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
    for axes in bottom:
        axes.set_xlabel(label)
        if swept == "snapshots":
            axes.set_xscale("log")
        if swept == "elements":
            axes.xaxis.get_major_locator().set_params(integer=True)
    bottom[0].set_ylim(bottom=0)
    bottom[1].set_ylim(-2, 102)
    figure.suptitle(literal(title), fontsize="medium", wrap=True)
    _legend_below(figure, top[0], 4)
    return figure


def paper(rows: Rows) -> Figure:
    """The paper's first example: RMSE against SNR, with a column for each angle."""
    angles = list(dict.fromkeys(row["theta_deg"] for row in rows))
    methods = list(dict.fromkeys(row["method"] for row in rows))
    figure = new_figure(11, 6.8)
    grid = figure.subplots(2, len(angles), sharex=True, sharey="row", squeeze=False)
    for column, theta in zip(grid.T, angles, strict=True):
        curves: dict[tuple[str, bool], list[Mapping[str, Any]]] = {}
        for row in rows:
            if row["theta_deg"] == theta:
                curves.setdefault((row["method"], row["published"]), []).append(row)
        scales = (1, 1 / rows[0]["wavelength_m"])
        for axes, (error, bound), scale in zip(column, _ERRORS, scales, strict=True):
            for (method, published), own in curves.items():
                style = _style(methods.index(method))
                if published:
                    style.update(linestyle="--", markerfacecolor="white", markersize=4, linewidth=1)
                name = method + " as published" * published
                axes.plot(_column(own, "snr_db"), scale * _column(own, error), label=name, **style)
            _draw_bounds(axes, list(curves.values()), "snr_db", bound, scale)
            axes.grid(alpha=0.3)
        column[0].set_title(f"θ = {theta:g}°")
        column[1].set_xlabel("SNR (dB)")
    grid[0, 0].set_ylabel("RMSE of θ (degrees)")
    grid[1, 0].set_ylabel("RMSE of range (wavelengths)")
    _legend_below(figure, grid[0, 0], 5)
    return figure


def cases(rows: Rows, theta: str, distance: str, title: str, by: str = "coupling") -> Figure:
    """The errors in each case, for each value of the column ``by``."""
    names = list(dict.fromkeys(row["case"] for row in rows))
    models: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        kind = "dipole:LENGTH" if row[by].startswith("dipole:") else row[by]
        models.setdefault(kind, []).append(row)
    figure = new_figure(9, 1.8 + 0.36 * len(names))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, key, scale in zip(panels, (theta, distance), (1, 100), strict=True):
        for k, (model, own) in enumerate(models.items()):
            style = _style(k) | {"markersize": 5}
            places = np.arange(len(own)) + 0.16 * (k - (len(models) - 1) / 2)
            axes.plot(scale * _column(own, key), places, linestyle="", label=model, **style)
        for line in range(0, len(names), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="0.94", zorder=0)
        if np.isfinite(_column(rows, key)).any():
            axes.set_xscale("log")
        axes.grid(axis="x", alpha=0.4)
    panels[0].set_yticks(range(len(names)), map(literal, names))
    panels[0].set(ylim=(len(names) - 0.5, -0.5), xlabel="θ (degrees)")
    panels[1].set_xlabel("range (%)")
    figure.suptitle(literal(title), fontsize="medium")
    _legend_below(figure, panels[0], len(models))
    return figure


def _style(index: int) -> dict[str, Any]:
    """Later markers are smaller, so that curves that coincide all show."""
    size = max(8.5 - 2 * index, 4)
    return {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": size}


def _column(rows: Rows, key: str) -> np.ndarray:
    """With gaps where a value is infinite."""
    values = np.array([row[key] for row in rows], float)
    return np.where(np.isfinite(values), values, np.nan)


def _draw_bounds(axes: Axes, curves: Sequence[Rows], swept: str, key: str, scale: float) -> None:
    """The bound of the localizers that estimate the coupling, and of those that are told it."""
    for known, rows in {rows[0]["coupling"] == "known": rows for rows in curves}.items():
        axes.plot(
            _column(rows, swept),
            scale * _column(rows, key),
            color="black",
            linestyle=":" if known else "-",
            linewidth=1.1,
            marker="_" if len(rows) == 1 else "",
            zorder=3,
            label="bound, coupling known" if known else "bound",
        )
        for row in rows:
            if row[key] == np.inf:
                axes.axvline(row[swept], color="0.85", linewidth=6, zorder=0)
                place, coordinates = (row[swept], 0.4), ("data", "axes fraction")
                axes.annotate("infinite", place, xycoords=coordinates, rotation=90, ha="center")
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")


def _label_short_scale(axes: Axes) -> None:
    """A logarithmic axis of under two decades would have a single number on it."""
    from matplotlib.ticker import LogLocator

    low, high = axes.get_ylim()
    if axes.get_yscale() == "log" and high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def _legend_below(figure: Figure, axes: Axes, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    margin = min((0.12 + 0.21 * math.ceil(len(labels) / columns)) / figure.get_figheight(), 0.5)
    figure.set_layout_engine("constrained", rect=(0, margin, 1, 1 - margin))
    figure.legend(handles, labels, loc="lower center", ncol=columns, frameon=False)
