"""Fixes as a picture: the plane with the spectrum, and angle and range over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..localize.fix import Estimate, Fix, Spectrum
from ..model.array import Array
from . import shapes
from .band import Row
from .band_plot import draw_band
from .figure import literal, new_figure
from .transmitters import transmitters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIX, _DOUBT, _GUIDE = "#1a1a1a", "#d9480f", "#6b7785"
_TRANSMITTERS = ("#7b2cbf", "#1b7f3b", "#c2185b", "#b08900", "#1565c0", "#00a3a3", "#5d4037")
_HEAT = ("#ffffff", "#cfe3f4", "#8fc1e6", "#3f94cf")
_MOST_ELLIPSES = _MOST_BEARINGS = 40


def fixes_figure(
    array: Array,
    range_m: tuple[float, float],
    fixes: Sequence[Fix],
    *,
    spectrum: Spectrum | None = None,
    band: Sequence[Row] = (),
    title: str = "",
) -> Figure:
    """The plane; below it the course of time, for more than one fix; and then the ``band``."""
    raised = any(source.elevation_deg for fix in fixes for source in fix.sources)
    rows = {"PP": 7 if shapes.extent(array)[2] else 5.3, "AR": 2.6 * (len(fixes) > 1)}
    rows.update(EE=1.8 * (len(fixes) > 1) * raised, SS=1.3 * bool(band), WW=2.4 * bool(band))
    rows = {name: height for name, height in rows.items() if height}
    figure = new_figure(9, sum(rows.values()) + 0.5 * (len(rows) > 1))
    axes = figure.subplot_mosaic(list(map(list, rows)), height_ratios=list(rows.values()))
    plane = axes["P"]
    if band:
        draw_band(axes["S"], axes["W"], band, fixes)
    sources = [source for fix in fixes for source in fix.sources]
    farthest_m = max((source.range_m for source in sources if source.has_range), default=0)
    # In a region that is far larger, as that of sound is, they would all be one dot.
    reach_m = 2 * farthest_m if 0 < 10 * farthest_m < range_m[1] else max(range_m[1], farthest_m)
    draw_ground(plane, array, range_m, reach_m)
    if spectrum is not None:
        _draw_spectrum(
            plane, spectrum, "last frame's spectrum" if len(fixes) > 1 else "spectrum", reach_m
        )
    _draw_sources(plane, sources, reach_m, alone=len(fixes) == 1)
    lines = [shapes.echo(path, reach_m) for fix in fixes[-1:] for path in fix.echoes]
    label = "last frame's echo" if len(fixes) > 1 else "echo"
    faint = {"color": _GUIDE, "alpha": 0.6, "zorder": 1.5}
    _line(plane, shapes.joined(lines), ":", lw=0.6, **faint)
    ends = [line[-1] for line in lines]
    _line(plane, ends, "s", ms=3, mew=0.7, mfc="none", label=label, gid="echoes", **faint)
    colours = _draw_transmitters(plane, fixes, reach_m)
    if len(fixes) > 1:
        _draw_course([axes[name] for name in "ARE" if name in axes], fixes, colours)
    plane.set_title(literal(title), loc="left")
    plane.set_title(_summary(fixes), loc="right", fontsize="small", color=_GUIDE)
    plane.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=5, frameon=False, fontsize="small"
    )
    return figure


def _summary(fixes: Sequence[Fix]) -> str:
    models = ", ".join(sorted({fix.coupling for fix in fixes}))
    found = "" if any(fix.sources for fix in fixes) else "no source; "
    around = "".join(f"; {text}" for fix in fixes[-1:] if (text := shapes.surroundings(fix)))
    return literal(f"{found}coupling model: {models}{around}") if fixes else "no signal"


def _line(axes: Any, points: Any, *style: str, **settings: Any) -> None:
    points = np.asarray(points, complex)
    if points.size:
        axes.plot(points.real, points.imag, *style, **settings)


def draw_ground(plane: Any, array: Array, range_m: tuple[float, float], reach_m: float) -> None:
    _line(plane, shapes.region(array, *range_m), color=_GUIDE, lw=0.8, label="search region")
    rim_m = min(range_m[1], reach_m)
    left, right, low, high = shapes.extent(array)
    for name, direction in shapes.spokes(array).items():
        _line(plane, direction * np.array([range_m[0], rim_m]), color=_GUIDE, lw=0.5, alpha=0.35)
        at = (1.11 if low else 1.055) * rim_m * direction
        plane.text(at.real, at.imag, name, color=_GUIDE, ha="center", va="center")
    _line(plane, array.plan_m, "^", color=_GUIDE, label="elements")
    half = 1.04 * max(reach_m, array.aperture_m / 2)
    margins = np.array([-0.17, 0.17, -0.14, 0.14] if low else [0, 0, -0.05, 0.07])
    limits = half * (margins + (left, right, low, high))
    plane.set(xlim=limits[:2], ylim=limits[2:], aspect="equal")
    plane.set(xlabel="x (m)", ylabel="y (m)")


def _draw_spectrum(plane: Any, spectrum: Spectrum, label: str, reach_m: float) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    far = min(spectrum.range_m[-1], 1.1 * reach_m)
    low = 0 if list(spectrum.theta_deg[[0, -1]]) == [0, 180] else -far
    raster = shapes.Raster(
        spectrum, np.linspace(-far, far, 900), np.linspace(low, far, 900 if low else 450)
    )
    power_db = np.full(raster.inside.shape, np.nan)
    power_db[raster.inside] = raster(spectrum.power_db)
    image = plane.imshow(
        power_db,
        extent=(-far, far, low, far),
        origin="lower",
        cmap=LinearSegmentedColormap.from_list("heat", _HEAT),
        vmax=0,
    )
    bar = plane.inset_axes((1.015, 0, 0.02, 1))
    plane.figure.colorbar(image, cax=bar, label=f"{label} (dB)")


def _some(sources: list[Estimate], most: int) -> list[Estimate]:
    return sources[:: len(sources) // most + 1]


def _draw_sources(plane: Any, sources: list[Estimate], reach_m: float, *, alone: bool) -> None:
    for trusted, colour, marker, dash in ((True, _FIX, "o", "-"), (False, _DOUBT, "x", "--")):
        group = [source for source in sources if shapes.is_trusted(source) == trusted]
        placed = [source for source in group if source.has_range]
        bearings = _some([source for source in group if not source.has_range], _MOST_BEARINGS)
        doubts = ", ".join(sorted({source.status.replace("_", " ") for source in placed}))
        faint = {"color": colour, "lw": 1.2 if alone else 0.6, "alpha": 1 if alone else 0.5}
        ellipses = map(shapes.ellipse, _some(placed, _MOST_ELLIPSES))
        _line(plane, shapes.joined(ellipses), dash, gid="ellipses", **faint)
        _line(
            plane,
            shapes.joined(shapes.bearing(source, reach_m) for source in bearings),
            dash,
            label="bearing only" if trusted else "bearing, in doubt",
            gid="bearings",
            **faint,
        )
        _line(
            plane,
            [shapes.place(source) for source in placed],
            marker,
            color=colour,
            ms=(4 if alone else 2) * (1 if trusted else 2),
            label="fix, 95 % ellipse" if trusted else literal(doubts),
            gid="dots",
        )
    for source in sources if alone else ():
        at = shapes.label_place(source, reach_m)
        inward = -1 if at.real > 0.3 * reach_m else 1
        plane.annotate(
            literal(shapes.describe(source)).replace(", ", "\n"),
            (at.real, at.imag),
            (12 * inward, 10),
            textcoords="offset points",
            ha="left" if inward > 0 else "right",
            fontsize="small",
            bbox={"boxstyle": "round", "fc": "white", "ec": "none", "alpha": 0.75},
        )


def _draw_transmitters(plane: Any, fixes: Sequence[Fix], reach_m: float) -> dict[int, str]:
    """One colour and one entry for each of the busiest. Gives the colour by each source's id."""
    colours, paths, found = {}, shapes.paths(fixes), transmitters(fixes, reach_m)
    for number, each in enumerate(found):
        colour = _TRANSMITTERS[number] if number < len(_TRANSMITTERS) else _GUIDE
        label = literal(each.name) if number < len(_TRANSMITTERS) else None
        if number == len(_TRANSMITTERS):
            label = f"{len(found) - number} more"
        colours.update(dict.fromkeys(map(id, each.sources), colour))
        if each.track_id and sum(source.has_range for source in each.sources) > 1:
            _line(plane, paths[each.track_id], color=colour, lw=1.8, label=label, gid="path")
        else:
            ring = {"color": colour, "mfc": "none", "mew": 1.3, "ms": 7, "zorder": 1.9}
            _line(plane, each.places(reach_m), "o", label=label, gid="transmitter", **ring)
    return colours


def _clock(fixes: Sequence[Fix]) -> tuple[np.ndarray, str]:
    """The best of time, sample and count that runs forwards through all the fixes."""
    times = np.array([fix.time for fix in fixes], float)
    samples = np.array([fix.sample for fix in fixes], float)
    for values, label in ((times - times[0], "time (s)"), (samples, "sample")):
        # Several signals may begin at once.
        steps = np.diff(values)
        if ((steps >= 0) if fixes[0].frequency_hz else (steps > 0)).all() and steps.any():
            return values, label
    return np.arange(1, len(fixes) + 1), "fix"


def _draw_course(panels: list[Any], fixes: Sequence[Fix], colours: dict[int, str]) -> None:
    """Of θ, of the range, and of the elevation if there is a panel for it."""
    (clock, label), ranges = _clock(fixes), panels[1]
    series: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    for now, fix in zip(clock, fixes, strict=True):
        for s in fix.sources:
            style = (colours.get(id(s), _FIX), "o") if shapes.is_trusted(s) else (_DOUBT, "x")
            distance = (s.range_m, s.range_std_m) if s.has_range else (np.nan, np.nan)
            series.setdefault(style, []).append(
                (now, s.theta_deg, s.theta_std_deg, *distance, s.where[2], s.elevation_std_deg or 0)
            )
    for (colour, marker), rows in series.items():
        when, *columns = np.transpose(rows)
        for axes, value, std in zip(panels, columns[::2], columns[1::2], strict=False):
            axes.plot(when, value, marker, color=colour, ms=2.5 if marker == "o" else 4)
            bars = (when + 1j * value)[:, None] + np.outer(std, [-1.96j, 1.96j])
            _line(axes, shapes.joined(bars), color=colour, lw=0.8, alpha=0.3)
    margin = 0.03 * (clock[-1] - clock[0])
    for axes, name in zip(
        panels, ("θ (degrees)", "range (m)", "elevation (degrees)"), strict=False
    ):
        axes.set(xlabel=label, ylabel=name, xlim=(clock[0] - margin, clock[-1] + margin))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(alpha=0.3)
    if not any(source.has_range for fix in fixes for source in fix.sources):
        ranges.set_yticks([])
        ranges.text(0.5, 0.5, "no range", transform=ranges.transAxes, ha="center", color=_GUIDE)
    ranges.set_title("bars: 95 % intervals", loc="right", fontsize="small", color=_GUIDE)
