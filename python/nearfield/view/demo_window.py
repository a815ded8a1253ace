"""The demo's window: the map with sources to drag, the scene's controls, and the errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..errors import NearfieldError
from ..localize.fix import Fix
from .history import RecentErrors
from .map_widget import BACKGROUND, TEXT, MapWidget
from .qt import QtCore, QtWidgets, pg

_FOLLOW_MS, _REPORT_MS = 40, 250
_ERROR_FRAMES = 30
_SNR_DB = -20, 40
_NAMES = "fixes", "tracks"
_STYLE = f"""
    DemoWindow {{ background: {BACKGROUND} }}
    #panel {{ background: #151d2b }}
    #panel QLabel, #panel QCheckBox {{ color: {TEXT} }}
    #panel QLabel[heading="true"] {{ color: white; font-weight: bold; margin-top: 10px }}
"""


class Controls(Protocol):
    """What the window steers. Each list of couplings starts with the one in use."""

    places: list[complex]
    snr_db: float
    walking: bool
    true_couplings: list[str]
    assumed_couplings: list[str]

    def set_true_coupling(self, name: str) -> None: ...
    def set_assumed_coupling(self, name: str) -> None: ...
    def drag(self, index: int, place: complex) -> None: ...


class DemoWindow(QtWidgets.QWidget):
    """``scramble`` gives the receivers new phases, where the demo has any."""

    def __init__(
        self, scene: Controls, view: MapWidget, scramble: Callable[[], None] | None = None
    ) -> None:
        super().__init__()
        self._scene, self.view = scene, view
        self._changed_at = -1
        self.handles = [self._handle(place) for place in scene.places]

        self.walk = QtWidgets.QCheckBox("Walk (or drag a green ring)", checked=scene.walking)
        self.walk.toggled.connect(self._on_walk)
        self.snr = QtWidgets.QSlider(QtCore.Qt.Horizontal)
        start = round(scene.snr_db)
        self.snr.setRange(min(_SNR_DB[0], start), max(_SNR_DB[1], start))
        self.snr.setValue(start)
        self.snr.valueChanged.connect(self._on_snr)
        self._snr_label = QtWidgets.QLabel(f"SNR: {scene.snr_db:g} dB")
        self.true_coupling = self._menu(scene.true_couplings, scene.set_true_coupling)
        self.assumed_coupling = self._menu(scene.assumed_couplings, scene.set_assumed_coupling)
        self.errors = QtWidgets.QLabel(textFormat=QtCore.Qt.RichText)
        self.notice = QtWidgets.QLabel(wordWrap=True, textFormat=QtCore.Qt.PlainText)
        self.scramble = QtWidgets.QPushButton("Scramble the receivers")
        self._lay_out()
        self.scramble.setVisible(scramble is not None)
        if scramble:
            self.scramble.clicked.connect(lambda: (scramble(), self.walk.setChecked(True)))
        self._timers = [
            QtCore.QTimer(self, interval=_FOLLOW_MS, timeout=self._follow),
            QtCore.QTimer(self, interval=_REPORT_MS, timeout=self.report),
        ]
        for timer in self._timers:
            timer.start()
        self.report()

    def report(self) -> None:
        """Show the errors of the latest frames, since the last change of a setting."""
        history = self.view.history
        columns = [history.errors(self._recent(f)) for f in (history.fixes, history.tracks)]
        rows = zip(
            ("", "angle", "range", "position", "status ok"),
            *map(_cells, _NAMES, columns),
            strict=True,
        )
        cell = '<td align="right" width="33%">{}</td>'
        table = "".join(
            f"<tr><td>{a}</td>{cell.format(b)}{cell.format(c)}</tr>" for a, b, c in rows
        )
        self.errors.setText(f'<table width="100%" cellspacing="3">{table}</table>')

    def closeEvent(self, event: Any) -> None:
        for timer in self._timers:
            timer.stop()

    def _recent(self, fixes: Sequence[Fix]) -> list[Fix]:
        return [fix for fix in list(fixes)[-_ERROR_FRAMES:] if fix.sample > self._changed_at]

    def _lay_out(self) -> None:
        panel = QtWidgets.QFrame(objectName="panel")
        panel.setFixedWidth(36 * self.fontMetrics().averageCharWidth() + 24)
        column = QtWidgets.QVBoxLayout(panel)
        column.setContentsMargins(14, 6, 14, 10)
        for part in (
            _heading("The scene"),
            self.walk,
            self._snr_label,
            self.snr,
            QtWidgets.QLabel("True coupling"),
            self.true_coupling,
            self.scramble,
            _heading("The localizer"),
            QtWidgets.QLabel("Assumed coupling"),
            self.assumed_coupling,
            _heading(f"RMS error, last {_ERROR_FRAMES} frames"),
            self.errors,
            self.notice,
        ):
            column.addWidget(part)
        column.addStretch()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(0)
        row.addWidget(self.view, 1)
        row.addWidget(panel)
        self.setAttribute(QtCore.Qt.WA_StyledBackground)
        self.setStyleSheet(_STYLE)

    def _handle(self, place: complex) -> Any:
        """A disc to take hold of. It shows under the mouse; the map draws the truth's ring."""
        handle = pg.TargetItem(
            (place.real, place.imag),
            size=34,
            symbol="o",
            pen=pg.mkPen(None),
            brush=pg.mkBrush("#7dff9b18"),
            hoverPen=pg.mkPen("#7dff9b"),
            hoverBrush=pg.mkBrush("#7dff9b50"),
        )
        handle.setCursor(QtCore.Qt.OpenHandCursor)
        handle.sigPositionChanged.connect(self._on_drag)
        self.view.plot.addItem(handle, ignoreBounds=True)
        return handle

    def _follow(self) -> None:
        for handle, place in zip(self.handles, self._scene.places, strict=True):
            if not handle.moving and not handle.mouseHovering:
                handle.blockSignals(True)
                handle.setPos((place.real, place.imag))
                handle.blockSignals(False)

    def _on_drag(self, handle: Any) -> None:
        self.walk.setChecked(False)
        self._scene.drag(self.handles.index(handle), complex(handle.pos().x(), handle.pos().y()))

    def _on_walk(self, walking: bool) -> None:
        self._scene.walking = walking

    def _on_snr(self, snr_db: int) -> None:
        self._scene.snr_db = snr_db
        self._snr_label.setText(f"SNR: {snr_db} dB")
        self._changed()

    def _menu(self, names: list[str], apply: Callable[[str], None]) -> Any:
        """A menu that goes back to its last choice if ``apply`` refuses the new one."""
        menu, last = QtWidgets.QComboBox(), names[0]

        def choose(name: str) -> None:
            nonlocal last
            if name == last:
                return
            try:
                apply(name)
            except (NearfieldError, OSError) as error:
                self.notice.setText(f"Not changed: {error}")
                menu.setCurrentText(last)
            else:
                last = name
                self.notice.clear()
                self._changed()

        menu.addItems(names)
        menu.currentTextChanged.connect(choose)
        return menu

    def _changed(self) -> None:
        """Leave out what is on the map now, and the few frames that are on their way there."""
        fixes = self.view.history.fixes
        if len(fixes) > 1:
            self._changed_at = fixes[-1].sample + 4 * (fixes[-1].sample - fixes[-2].sample)


def _cells(name: str, errors: RecentErrors | None) -> list[str]:
    if errors is None:
        return [name, *"––––"]
    distance = errors.position_m
    ranged = ["unresolved", "–"]
    if math.isfinite(distance):
        position = f"{1e3 * distance:.1f} mm" if distance < 0.1 else f"{distance:.2f} m"
        ranged = [f"{errors.range_percent:.1f} %", position]
    return [name, f"{errors.theta_deg:.2f}°", *ranged, f"{errors.ok_percent:.0f} %"]


def _heading(text: str) -> Any:
    label = QtWidgets.QLabel(text)
    label.setProperty("heading", True)
    label.setIndent(0)
    return label
