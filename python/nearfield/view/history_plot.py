"""Stored fixes as a picture: where each transmitter was, and its course in local time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fit.status import SOUND
from ..io.history.text import clock
from .figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A longer series is thinned evenly, so that memory and the file stay small.
_MOST_POINTS, _MOST_NAMES = 4000, 8
_DOUBTED = "not to be trusted"
_PANELS = {"x_m": "x (m)", "y_m": "y (m)", "theta_deg": "θ (deg)"}


def draw(fixes: Iterable[Mapping[str, Any]]) -> Figure:
    """It takes at least one fix, in order of time."""
    from dateutil.tz import tzlocal
    from matplotlib import dates

    series, first, last = _series(fixes)
    known = ~np.isnan(np.concatenate([np.empty((0, 4)), *series.values()])).all(axis=0)
    keys = [key for key, has in zip(_PANELS, known[1:], strict=True) if has] or ["theta_deg"]
    figure = new_figure(11, 5.5)
    mosaic: Any = [["plane"] * ("x_m" in keys) + [key] for key in keys]
    axes: Any = figure.subplot_mosaic(mosaic)
    handles = []
    for k, (label, points) in enumerate(series.items()):
        columns = dict(zip(["time", *_PANELS], points.T, strict=True))
        style: dict[str, Any] = {"color": f"C{k}", "marker": "osD^vP*<>h"[k % 10], "zorder": 3}
        style = {"color": "0.6", "marker": "x"} if label == _DOUBTED else style
        style.update(linestyle="", markersize=3 if len(points) > 20 else 6)
        if "plane" in axes:
            axes["plane"].plot(columns["x_m"], columns["y_m"], **style)
        lines = [axes[key].plot(columns["time"] / 86400, columns[key], **style) for key in keys]
        handles += lines[0]
    locator, margin_s = dates.AutoDateLocator(tzlocal()), max(0.02 * (last - first), 3)
    for key in keys:
        axes[key].xaxis.set_major_locator(locator)
        axes[key].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tzlocal()))
        axes[key].set_xlim(
            *(datetime.fromtimestamp(t, tzlocal()) for t in (first - margin_s, last + margin_s))
        )
        axes[key].set_ylabel(_PANELS[key])
        axes[key].xaxis.set_visible(key == keys[-1])
    axes[keys[-1]].set_xlabel("local time")
    if "plane" in axes:
        axes["plane"].set(xlabel="x (m)", ylabel="y (m)")
        axes["plane"].set_aspect("equal", "datalim")
    labels = list(map(literal, series))
    axes[keys[0]].legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.suptitle(f"{clock(first)} to {clock(last)}", fontsize="medium")
    return figure


def _series(fixes: Iterable[Mapping[str, Any]]) -> tuple[dict[str, np.ndarray], float, float]:
    """By label, rows of the time and the panels' values; and the first and the last time."""
    points: dict[str, list[Any]] = {}
    counts, halvings, first, last = Counter[str](), Counter[str](), np.inf, -np.inf
    for fix in fixes:
        first, last = min(first, fix["time"]), fix["time"]
        name = ", ".join(filter(None, map(fix.get, ("name", "station")))) or "unnamed"
        name = name if name in points or len(points) < _MOST_NAMES else "others"
        for source in fix["sources"]:
            label = name if source["status"] in SOUND else _DOUBTED
            if counts[label] % (1 << halvings[label]) == 0:
                points.setdefault(label, []).append([last, *map(source.get, _PANELS)])
            if len(points[label]) > _MOST_POINTS:
                del points[label][1::2]
                halvings[label] += 1
            counts[label] += 1
    return {label: np.array(rows, float) for label, rows in points.items()}, first, last
