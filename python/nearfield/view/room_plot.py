"""A room with its stations: the path that ``fuse`` found, and the errors that ``plan`` expects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fusing.planning import ErrorMap
from ..fusing.position import FusedFix, Position
from ..fusing.room import semi_axes
from ..fusing.station import Station
from .figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The deviations at which an ellipse holds 95 %.
_DEVIATIONS = 2.448
_MOST_ELLIPSES, _MOST_LISTED = 12, 8
_MARKERS = "osD^vP"


def draw(
    stations: Sequence[Station], area: tuple[float, float] | None, fixes: Iterable[FusedFix]
) -> Figure:
    figure = new_figure(9, 6.4)
    axes = figure.subplots()
    paths: dict[str, list[Position]] = {}
    doubted: list[Position] = []
    for fix in fixes:
        for source in fix.sources:
            track = f"track {source.track_id}" if source.track_id else None
            label = ", ".join(filter(None, [fix.name, track])) or "position"
            (paths.setdefault(label, []) if source.status == "ok" else doubted).append(source)
    handles, labels = list[Any](), list[str]()
    for k, (label, path) in enumerate(sorted(paths.items(), key=lambda each: -len(each[1]))):
        places = np.array([source.place for source in path])
        style = f"C{k % 10}{_MARKERS[k % len(_MARKERS)]}" + "-" * bool(path[0].track_id)
        drawn = axes.plot(places.real, places.imag, style, markersize=3, linewidth=1)
        if k < _MOST_LISTED:
            handles, labels = handles + drawn, [*labels, literal(label)]
            rings = np.transpose([_ring(each) for each in path[:: len(path) // _MOST_ELLIPSES + 1]])
            axes.plot(rings.real, rings.imag, f"C{k}", alpha=0.35, linewidth=0.7)
    if paths:
        handles += axes.plot([], [], "0.5", alpha=0.5, linewidth=0.7)
        labels.append("95 % ellipses of some")
    if doubted:
        places = np.array([source.place for source in doubted])
        handles += axes.plot(places.real, places.imag, "x", color="0.5", markersize=4)
        labels.append("not ok")
    if handles:
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    count = sum(map(len, paths.values()))
    axes.set_title(f"{count + len(doubted)} positions, of which {count} are ok", fontsize="medium")
    _furnish(axes, stations, area)
    return figure


def draw_errors(errors: ErrorMap, stations: Sequence[Station], title: str) -> Figure:
    from matplotlib import colormaps, ticker
    from matplotlib.colors import LogNorm

    figure = new_figure(9, 6.4)
    axes = figure.subplots()
    x, y, blind = errors.places.real, errors.places.imag, errors.blind
    seen = errors.std_m[~blind] if not blind.all() else np.array([0.1, 1])
    mesh = axes.pcolormesh(
        x,
        y,
        np.ma.masked_where(blind, errors.std_m),
        cmap=colormaps["viridis"].with_extremes(bad="0.72"),
        norm=LogNorm(seen.min(), max(seen.max(), 2 * seen.min())),
        rasterized=True,
    )
    bar = figure.colorbar(mesh, ax=axes, label="expected RMS error (m); grey is blind", shrink=0.9)
    bar.ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.ax.minorticks_off()
    axes.set_title(literal(title), fontsize="medium", wrap=True)
    _furnish(axes, stations, None)
    return figure


def _ring(source: Position) -> np.ndarray:
    major, minor = semi_axes(source.covariance_m2)
    turn = np.linspace(0, 2 * np.pi, 49)
    unit = np.cos(turn) + 1j * minor / abs(major) * np.sin(turn)
    return np.asarray(source.place + _DEVIATIONS * major * unit)


def _furnish(axes: Axes, stations: Sequence[Station], area: tuple[float, float] | None) -> None:
    """The walls, and each station with its name and an arrow toward its θ = 0."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=3, foreground="white")]
    places = np.array([station.place for station in stations])
    axes.plot(places.real, places.imag, "ko", markeredgecolor="white", markersize=9, zorder=4)
    for station in stations:
        at, way = (station.x_m, station.y_m), 26 * station.direction(0)
        arrow = {"arrowstyle": "<|-", "color": "k", "shrinkB": 0, "path_effects": halo}
        axes.annotate("", at, (way.real, way.imag), textcoords="offset points", arrowprops=arrow)
        axes.annotate(
            literal(station.name),
            at,
            (0, -16 if way.imag > 0 else 10),
            textcoords="offset points",
            ha="center",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1},
        )
    if area:
        corners = np.array([0, area[0], complex(*area), 1j * area[1], 0])
        axes.plot(corners.real, corners.imag, "k", linewidth=1.5)
        shown, margin = np.r_[corners, places], 0.06 * max(area)
        axes.set_xlim(shown.real.min() - margin, shown.real.max() + margin)
        axes.set_ylim(shown.imag.min() - margin, shown.imag.max() + margin)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "box" if area or axes.collections else "datalim")
