"""The spectrum and its waterfall, as a Qt widget. A click on a signal follows that one."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import band, shapes
from .history import History
from .map_layers import curve, put
from .qt import QtCore, QtWidgets, pg

_TRACE, _MARK, _FOLLOWED, _AXES = "#9fd8ff", "#35e0d0", "#ffd84d", "#8fa3bf"
#: A click finds a signal within this share of the band.
_NEAR = 0.03


class BandWidget(pg.GraphicsLayoutWidget):  # type: ignore[name-defined]
    """Draws ``history.band`` whenever ``redraw`` is called. The newest row is at the top."""

    def __init__(self, history: History, background: str, text: str) -> None:
        super().__init__()
        self._history = history
        self._axis: band.Axis | None = None
        self.setBackground(background)
        self.setFrameShape(QtWidgets.QFrame.NoFrame)
        self.setToolTip("Click a signal to follow it alone, and beside it to see them all")
        self.ci.setContentsMargins(4, 4, 12, 0)
        self.ci.setSpacing(0)
        self.spectrum, self.falls = (self.addPlot(row, 0, enableMenu=False) for row in range(2))
        self.spectrum.hideAxis("bottom")
        self.spectrum.getAxis("left").setLabel("dB")
        self.falls.getAxis("left").setStyle(showValues=False, tickLength=0)
        for row, plot in enumerate((self.spectrum, self.falls)):
            plot.hideButtons()
            plot.setMouseEnabled(False, False)
            plot.getAxis("left").setWidth(58)
            self.ci.layout.setRowStretchFactor(row, 2 + row)
            for axis in map(plot.getAxis, ("left", "bottom")):
                axis.enableAutoSIPrefix(False)
                axis.setPen(_AXES)
                axis.setTextPen(text)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.image.setColorMap(pg.colormap.get("magma"))
        self.falls.addItem(self.image)
        self.trace = curve(self.spectrum, _TRACE)
        self.marks, self.followed = curve(self.falls, _MARK), curve(self.falls, _FOLLOWED, 2)
        self.scene().sigMouseClicked.connect(self._on_click)

    def redraw(self) -> None:
        history, rows = self._history, list(self._history.band)
        if (axis := band.Axis.of(rows[-1])) != self._axis:
            self._axis = axis
            self.falls.getAxis("bottom").setLabel(axis.unit)
            for plot in self.spectrum, self.falls:
                plot.setXRange(axis.low, axis.high, padding=0)
        image, (low, high) = band.waterfall(rows, axis)
        first, end = rows[0]["sample"], rows[-1]["sample"] + rows[-1]["samples"]
        self.image.setImage(image, levels=(low, high + 0.2 * (high - low)))
        self.image.setRect(QtCore.QRectF(axis.low, first, axis.high - axis.low, end - first))
        shown = (end - first) * (history.band.maxlen or 1) / len(rows)
        self.falls.setYRange(end - shown, end, padding=0)
        self.spectrum.setYRange(5 * np.floor(low / 5) - 5, 5 * np.ceil(high / 5), padding=0.02)
        put(self.trace, axis.places(image.shape[1]) + 1j * image[-1])
        for item, followed in (self.marks, False), (self.followed, True):
            own = [fix for fix in history.signals if history.follows(fix) == followed]
            # Only the sides: the ends of short frames would hide the waterfall.
            boxes = [band.outline(fix, axis) for fix in own]
            put(item, shapes.joined(side for box in boxes for side in (box[1:3], box[3:])))

    def _on_click(self, event: Any) -> None:
        if (axis := self._axis) is None or not axis.scale:
            return
        at_hz = self.falls.getViewBox().mapSceneToView(event.scenePos()).x() / axis.scale
        self._history.follow(at_hz, _NEAR * (axis.high - axis.low) / axis.scale)
