"""The things on the map that change: the heat map, and a set of marks for sources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..localize.fix import Estimate, Spectrum
from . import shapes
from .qt import QtCore, pg

#: Dark and cool, so that the marks stand out on it.
_HEAT = pg.ColorMap([0, 0.35, 0.7, 1], ["#131c2e", "#173a63", "#1f6f96", "#5cc4c9"])
#: Screen pixels across one of the heat map's.
_COARSENESS = 2
_SHALLOWEST_DB = 10


def curve(plot: Any, colour: Any, width: float = 1, *, dashed: bool = False) -> Any:
    style = QtCore.Qt.DashLine if dashed else QtCore.Qt.SolidLine
    item = pg.PlotCurveItem(
        pen=pg.mkPen(colour, width=width, style=style), connect="finite", antialias=True
    )
    plot.addItem(item, ignoreBounds=True)
    return item


def dots(plot: Any, symbol: str, size: float, fill: Any, edge: Any = None) -> Any:
    item = pg.ScatterPlotItem(
        symbol=symbol, size=size, brush=pg.mkBrush(fill), pen=pg.mkPen(edge), antialias=True
    )
    plot.addItem(item, ignoreBounds=True)
    return item


def put(item: Any, points: Any) -> None:
    """Give a curve or a set of dots its points."""
    points = np.asarray(points, complex)
    if not np.isfinite(points).any():
        points = points[:0]
    if points.size or len(item.getData()[0]):
        item.setData(x=points.real, y=points.imag)


class Marks:
    """Sources in one style: a symbol inside its ellipse, or else a line along the bearing."""

    def __init__(self, plot: Any, colour: str, symbol: str, size: float, *, dashed: bool) -> None:
        self.bearings = curve(plot, colour, 2, dashed=dashed)
        self.ellipses = curve(plot, colour, 1.5, dashed=dashed)
        self.dots = dots(plot, symbol, size, colour, "#0b101a")

    def show(self, sources: Sequence[Estimate], reach_m: float) -> None:
        placed = [source for source in sources if source.has_range]
        lines = [shapes.bearing(source, reach_m) for source in sources if not source.has_range]
        put(self.dots, [shapes.place(source) for source in placed])
        put(self.ellipses, shapes.joined(map(shapes.ellipse, placed)))
        put(self.bearings, shapes.joined(lines))


class HeatMap:
    """The spectrum, resampled for the part of the plane that is in view."""

    def __init__(self, plot: Any) -> None:
        self._view = plot.getViewBox()
        self.image = pg.ImageItem(axisOrder="row-major")
        self.image.setZValue(-10)
        plot.addItem(self.image, ignoreBounds=True)
        colours = _HEAT.getLookupTable(nPts=256, alpha=True)
        self._colours = np.ascontiguousarray(colours, np.uint8).view(np.uint32).ravel()
        self._layout: tuple[object, ...] = ()
        self._shown: Spectrum | None = None
        self._span_db = 0.0

    def show(self, spectrum: Spectrum | None) -> None:
        self.image.setVisible(spectrum is not None)
        if spectrum is None:
            return
        area = self._view.viewRect()
        size = [max(int(n / _COARSENESS), 2) for n in (self._view.width(), self._view.height())]
        layout = (
            area,
            size,
            spectrum.power_db.shape,
            spectrum.elevation_deg,
            *spectrum.range_m[[0, -1]],
        )
        if layout != self._layout:
            x = area.left() + (np.arange(size[0]) + 0.5) * area.width() / size[0]
            y = area.top() + (np.arange(size[1]) + 0.5) * area.height() / size[1]
            self._layout, self._raster = layout, shapes.Raster(spectrum, x, y)
        elif spectrum is self._shown:
            return
        self._shown = spectrum
        self._paint(spectrum.power_db)
        self.image.setRect(area)

    def _paint(self, power_db: np.ndarray) -> None:
        # How near a sharp peak falls to a grid point sets its height, which must not make the
        # picture flicker. So the colours start at the lowest power, and span a slowly moving range.
        lowest = float(power_db.min())
        self._span_db += (max(-lowest, _SHALLOWEST_DB) - self._span_db) / (
            6 if self._span_db else 1
        )
        levels = np.clip((power_db - lowest) / self._span_db, 0, 1) * 255
        pixels = np.zeros(self._raster.inside.shape, np.uint32)
        pixels[self._raster.inside] = self._colours[self._raster(levels).astype(np.uint8)]
        self.image.setImage(pixels.view(np.uint8).reshape(*pixels.shape, 4), autoLevels=False)
