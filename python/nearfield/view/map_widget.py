"""The plane around the array, from above, as a Qt widget."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np

from ..localize.fix import Estimate, Fix, Track
from ..model.array import Array
from . import band, shapes
from .band_widget import BandWidget
from .history import History
from .map_layers import HeatMap, Marks, curve, dots, put
from .qt import QtCore, QtWidgets, pg

BACKGROUND, TEXT = "#0b101a", "#c9d3e0"
_FIX, _DOUBT, _TRUTH, _GUIDE = "#ffffff", "#ff8a5c", "#7dff9b", "#8fa3bf"
_ECHO = "#e0b0ff"
_TRACKS = ("#ffd84d", "#ff8ad8", "#b9a4ff", "#c4f25c", "#ffc2a8", "#9fd8ff")
_LISTED_SOURCES, _LISTED_CHANNELS = 5, 16
_TICK_PIXELS = 55
#: The narrowest and the widest view, in units of the search region's radius.
_ZOOM = 1e-3, 20.0


class _ViewBox(pg.ViewBox):  # type: ignore[name-defined]
    """Stops a zoom at _ZOOM. pyqtgraph's own limits would undo the equal axes."""

    reach_m = 1.0

    def scaleBy(self, s: Any = None, center: Any = None, x: Any = None, y: Any = None) -> None:
        factor = next((f for f in (*(() if s is None else s), x, y) if f is not None), 1.0)
        size = min(self.viewRect().width(), self.viewRect().height()) / self.reach_m
        factor = min(max(factor, min(_ZOOM[0] / size, 1)), max(_ZOOM[1] / size, 1))
        super().scaleBy((factor, factor), center)


class _Text(QtWidgets.QLabel):  # type: ignore[name-defined]
    """Wraps, and takes the height for that itself: Qt's way would inflate a window that scrolls."""

    def __init__(self, least_lines: int) -> None:
        super().__init__()
        self._least = least_lines * self.fontMetrics().lineSpacing() + 8
        self.setTextFormat(QtCore.Qt.RichText)
        self.setWordWrap(True)
        self.setAlignment(QtCore.Qt.AlignTop)
        self.setStyleSheet(f"background: {BACKGROUND}; color: {TEXT}; padding: 3px 12px")
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)

    def hasHeightForWidth(self) -> bool:
        return False

    def setText(self, text: str) -> None:
        if text != self.text():
            super().setText(text)
            self.resizeEvent(None)

    def resizeEvent(self, event: Any) -> None:
        self.setMinimumHeight(0)  # heightForWidth is never under it.
        self.setFixedHeight(max(self._least, self.heightForWidth(self.width())))


class MapWidget(QtWidgets.QWidget):
    """Draws ``history`` whenever ``redraw`` is called. The mouse wheel zooms, and a drag pans."""

    def __init__(
        self, array: Array, range_m: tuple[float, float], history: History, title: str = ""
    ) -> None:
        super().__init__()
        self.history = history
        self._array, self._range_m, self._reach_m = array, range_m, range_m[1]
        self._truth_seen = self._moved = False
        self.canvas = pg.PlotWidget(
            background=BACKGROUND, enableMenu=False, viewBox=_ViewBox(enableMenu=False)
        )
        self.plot = plot = self.canvas.getPlotItem()
        self._set_up_axes(title)

        self.heat = HeatMap(plot)
        self.spokes = curve(plot, _GUIDE + "38")
        self.region = curve(plot, _GUIDE + "b0")
        self._spokes = shapes.spokes(array)
        self._angles = [
            self._text(name, _GUIDE, (0.5 - 0.6 * at.real, 0.5 + 0.5 * at.imag))
            for name, at in self._spokes.items()
        ]
        self.elements = dots(plot, "t1", 10, TEXT)
        put(self.elements, array.plan_m)
        self.echo_lines = curve(plot, _ECHO + "48", dashed=True)
        self.echoes = dots(plot, "s", 5, None, {"color": _ECHO + "90", "width": 1})
        self.trail = dots(plot, "o", 3.5, _FIX + "70")
        self.doubtful_trail = dots(plot, "x", 5, _DOUBT + "90")
        self.paths = [curve(plot, colour, 2) for colour in _TRACKS]
        self.truth = dots(plot, "o", 17, None, {"color": _TRUTH, "width": 1.5})
        self.fixes = Marks(plot, _FIX, "o", 8, dashed=False)
        self.doubtful = Marks(plot, _DOUBT, "x", 12, dashed=True)
        self.tracks = [Marks(plot, colour, "d", 13, dashed=False) for colour in _TRACKS]
        self.doubtful_tracks = Marks(plot, _DOUBT, "d", 13, dashed=True)
        self.labels: list[Any] = []

        self.notice, self.key, self.readout = _Text(1), _Text(1), _Text(3)
        self.band, self.levels = BandWidget(history, BACKGROUND, TEXT), _Text(1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for part in self.notice, self.canvas, self.key, self.readout, self.band, self.levels:
            layout.addWidget(part, {self.canvas: 2, self.band: 1}.get(part, 0))
        self.band.setMinimumHeight(150)
        self.canvas.setMinimumSize(540, 260)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._draw_region()
        self.redraw()

    def sizeHint(self) -> Any:
        return QtCore.QSize(900, 720)

    def showEvent(self, event: Any) -> None:
        """The Companion's window starts small whatever it holds, unless it recalls a size."""
        window = self.window()
        if not window.testAttribute(QtCore.Qt.WA_Resized):
            lack = (self.sizeHint() - self.size()).expandedTo(QtCore.QSize(0, 0))
            window.resize((window.size() + lack).boundedTo(window.screen().availableSize()))

    def redraw(self, *, silent_s: float = 0.0) -> None:
        """``silent_s`` says that the last fix is that old."""
        history = self.history
        truth = history.truths[-1]["sources"] if history.truths else []
        self._follow_region(truth)
        self.heat.show(history.spectrum)
        put(self.truth, [complex(source["x_m"], source["y_m"]) for source in truth])
        fixes, tracks = history.current(history.fixes), history.current(history.tracks)
        self._draw_fixes(fixes)
        lines = [shapes.echo(path, self._reach_m) for fix in fixes for path in fix.echoes]
        put(self.echo_lines, shapes.joined(lines))
        put(self.echoes, [line[-1] for line in lines])
        self._draw_tracks([s for fix in tracks for s in fix.sources if isinstance(s, Track)])
        self.notice.setVisible(bool(history.notice))
        self.notice.setText(_coloured(html.escape(history.notice), _TRACKS[0]))
        self._write_key()
        self._write_readout(tracks if any(fix.sources for fix in tracks) else fixes, silent_s)
        self._draw_band()

    def _draw_band(self) -> None:
        rows = self.history.band
        for part in self.band, self.levels:
            part.setVisible(bool(rows))
        if not rows:
            return
        self.band.redraw()
        listed = sorted(band.channels(rows[-1]), key=lambda each: not each[1])
        parts = [_coloured(f"{text}, {fault}", _DOUBT) if fault else text for text, fault in listed]
        parts = parts[:_LISTED_CHANNELS] + ["..."] * (len(parts) > _LISTED_CHANNELS)
        if rows[-1]["faults"] and not listed[0][1]:
            parts.append(_coloured("no fault", _TRUTH))
        self.levels.setText("channel " + " &nbsp; ".join(f"<nobr>{part}</nobr>" for part in parts))

    def _set_up_axes(self, title: str) -> None:
        view = self.plot.getViewBox()
        view.setAspectLocked(True)
        view.disableAutoRange()
        view.sigRangeChangedManually.connect(self._note_move)
        view.sigResized.connect(self._fit)
        view.sigRangeChanged.connect(self._space_ticks)
        self.canvas.scene().sigMouseClicked.connect(self._on_click)
        self.canvas.setFrameShape(QtWidgets.QFrame.NoFrame)
        self.canvas.setToolTip("The wheel zooms, a drag pans, and a double click shows it all")
        self.plot.hideButtons()
        self.plot.layout.setContentsMargins(4, 8, 12, 2)
        if title:
            self.plot.setTitle(html.escape(title), color=TEXT)
        for side, label in (("bottom", "x (m)"), ("left", "y (m)")):
            axis = self.plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setLabel(label)
            axis.setPen(_GUIDE)
            axis.setTextPen(TEXT)
        self.plot.getAxis("left").setWidth(58)

    def _text(self, text: str, colour: str, anchor: tuple[float, float], fill: Any = None) -> Any:
        item = pg.TextItem(text, color=colour, anchor=anchor, fill=fill)
        self.plot.addItem(item, ignoreBounds=True)
        return item

    def _space_ticks(self, view: Any, *_: object) -> None:
        """The same round step on both axes."""
        least = _TICK_PIXELS * view.viewRect().width() / max(view.width(), 1)
        decade = 10.0 ** math.floor(math.log10(least))
        step = decade * next((n for n in (1, 2, 5) if n * decade >= least), 10)
        for side in ("bottom", "left"):
            self.plot.getAxis(side).setTickSpacing(levels=[(step, 0)])

    def _note_move(self, *_: object) -> None:
        self._moved = True

    def _on_click(self, event: Any) -> None:
        if event.double():
            self._moved = False
            self._fit()

    def _fit(self, *_: object) -> None:
        """Show the whole region, with room for the labels, whose size is fixed in pixels."""
        view = self.plot.getViewBox()
        view.reach_m = reach = self._reach_m
        if not self._moved:
            label = self._angles[-1].textItem.boundingRect()
            left, right, low, high = shapes.extent(self._array)
            side, top = label.width(), 1.1 * label.height()
            bottom = top if low else 10
            room = (
                (view.width() - 2 * side) / (right - left),
                (view.height() - top - bottom) / (high - low),
            )
            pixel = reach / max(min(room), 20)
            first = QtCore.QPointF(left * reach - side * pixel, low * reach - bottom * pixel)
            last = QtCore.QPointF(right * reach + side * pixel, high * reach + top * pixel)
            view.setRange(QtCore.QRectF(first, last), padding=0)

    def _follow_region(self, truth: list[dict[str, float]]) -> None:
        before = self._range_m, self._reach_m
        if self.history.spectrum is not None:
            near, far = map(float, self.history.spectrum.range_m[[0, -1]])
            if not np.allclose((near, far), self._range_m, rtol=1e-5, atol=0):
                self._range_m, self._reach_m = (near, far), far
        if truth and not self._truth_seen:
            self._truth_seen = True
            self._reach_m = max(self._reach_m, *(source["range_m"] for source in truth))
        if before != (self._range_m, self._reach_m):
            self._draw_region()

    def _draw_region(self) -> None:
        self._reach_m = max(self._reach_m, np.abs(self._array.plan_m).max())
        put(self.region, shapes.region(self._array, *self._range_m))
        spokes = np.array(list(self._spokes.values()))
        put(self.spokes, shapes.joined(np.outer(spokes, self._range_m)))
        for label, at in zip(self._angles, self._range_m[1] * spokes, strict=True):
            label.setPos(at.real, at.imag)
        self._fit()

    def _draw_fixes(self, fixes: list[Fix]) -> None:
        found, latest = [source for fix in fixes for source in fix.sources], set(map(id, fixes))
        past = (fix for fix in self.history.shown(self.history.fixes) if id(fix) not in latest)
        earlier = [source for fix in past for source in fix.sources if source.has_range]
        styles = (True, self.fixes, self.trail), (False, self.doubtful, self.doubtful_trail)
        for trusted, marks, trail in styles:
            marks.show([s for s in found if shapes.is_trusted(s) == trusted], self._reach_m)
            put(trail, [shapes.place(s) for s in earlier if shapes.is_trusted(s) == trusted])

    def _draw_tracks(self, tracks: list[Track]) -> None:
        paths = shapes.paths(self.history.shown(self.history.tracks))
        sound = [track for track in tracks if shapes.is_trusted(track)]
        for shade, (marks, path) in enumerate(zip(self.tracks, self.paths, strict=True)):
            marks.show([t for t in sound if _shade(t.track_id) == shade], self._reach_m)
            put(path, shapes.joined(way for key, way in paths.items() if _shade(key) == shade))
        self.doubtful_tracks.show([t for t in tracks if not shapes.is_trusted(t)], self._reach_m)
        while len(self.labels) < len(tracks):
            self.labels.append(self._text("", TEXT, (-0.35, 1.2), fill=BACKGROUND + "80"))
        for label in self.labels[len(tracks) :]:
            label.hide()
        for label, track in zip(self.labels, tracks, strict=False):
            if label.toPlainText() != f"#{track.track_id}":
                label.setText(f"#{track.track_id}", color=_TRACKS[_shade(track.track_id)])
            at = shapes.label_place(track, self._reach_m)
            label.setPos(at.real, at.imag)
            label.show()

    def _write_key(self) -> None:
        entries = [("●", _FIX, "fix, 95 % ellipse"), ("╱", _FIX, "bearing only")]
        entries.append(("✖", _DOUBT, "in doubt"))
        if self.history.tracks:
            entries.append(("◆", _TRACKS[0], "track"))
        if self.history.truths:
            entries.append(("○", _TRUTH, "truth"))
        if any(fix.echoes for fix in self.history.fixes):
            entries.append(("□", _ECHO, "echo"))
        entries.append(("▲", TEXT, "element"))
        parts = (f"<nobr>{_coloured(sign, colour)} {text}</nobr>" for sign, colour, text in entries)
        self.key.setText("&nbsp;&nbsp; ".join(parts))

    def _write_readout(self, fixes: list[Fix], silent_s: float) -> None:
        latest = self.history.fixes or self.history.tracks
        if not latest:
            self.readout.setText("waiting for the first fix")
            return
        sources = [(source, fix.frequency_hz) for fix in fixes for source in fix.sources]
        lines = [_described(*each) for each in sources[:_LISTED_SOURCES]] or ["no source"]
        if len(sources) > _LISTED_SOURCES:
            lines[-1] = f"and {len(sources) - _LISTED_SOURCES + 1} more"
        state = _coloured(f"coupling model: {html.escape(latest[-1].coupling)}", _GUIDE)
        if around := shapes.surroundings(latest[-1]):
            state += _coloured(f" &nbsp; {around}", _ECHO)
        if followed := self.history.followed:
            text = band.hertz(followed.frequency_hz or 0)
            state += _coloured(f" &nbsp; following {text} alone", _TRACKS[0])
        if silent_s:
            state += _coloured(f" &nbsp; no new fix for {silent_s:.0f} s", _DOUBT)
        self.readout.setText("<br>".join([*lines, state]))


def _shade(track_id: int) -> int:
    return (track_id - 1) % len(_TRACKS)


def _coloured(markup: str, colour: str) -> str:
    return f'<span style="color: {colour}">{markup}</span>'


def _described(source: Estimate, frequency_hz: float | None) -> str:
    text = html.escape(shapes.describe(source))
    text = text if frequency_hz is None else f"{band.hertz(frequency_hz)}: {text}"
    if isinstance(source, Track):
        speed = math.hypot(source.vx_m_s, source.vy_m_s)
        name = _coloured(f"#{source.track_id}", _TRACKS[_shade(source.track_id)])
        text = f"{name} &nbsp;{text}" + (f", {speed:.2f} m/s" if math.isfinite(speed) else "")
    return text if shapes.is_trusted(source) else _coloured(text, _DOUBT)
