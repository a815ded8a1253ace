"""Helpers for the tests of windows, which are drawn offscreen. Importing this skips without Qt."""

import os

import numpy as np
import pytest

from support.flowgraphs import until

os.environ["QT_QPA_PLATFORM"] = "offscreen"
qt = pytest.importorskip("gnuradio.nearfield.view.qt", exc_type=ImportError)


def shown_until(condition):
    """Let Qt draw until the condition holds."""
    until(lambda: qt.application().processEvents() or condition())


def points(item):
    """What a curve or a set of dots holds, as x + jy."""
    x, y = item.getData()
    values = np.asarray(x) + 1j * np.asarray(y)
    return values[np.isfinite(values)]


def on_screen(view, place):
    """The pixel of the map's canvas at which x + jy lies."""
    at = view.plot.getViewBox().mapViewToScene(qt.QtCore.QPointF(place.real, place.imag))
    return view.canvas.mapFromScene(at)


def colour_at(view, place):
    return view.canvas.grab().toImage().pixelColor(on_screen(view, place))
