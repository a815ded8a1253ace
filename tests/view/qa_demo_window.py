"""``nearfield demo --gui`` and the example with the map, worked as a user would."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from support.screens import on_screen, points, qt, shown_until
from support.trajectories import polar

Qt = qt.QtCore.Qt
COMMAND = [sys.executable, "-m", "gnuradio.nearfield", "demo", "--gui"]


def work_the_demo(nearfield, steps, *flags):
    """Run the demo. ``steps(window)`` yields conditions to wait for; then the window is closed."""
    application, failures = qt.application(), []

    def drive():
        (window,) = (w for w in application.topLevelWidgets() if w.isVisible())
        try:
            for condition in steps(window):
                shown_until(condition)
        except BaseException as failure:
            failures.append(failure)
        window.close()

    qt.QtCore.QTimer.singleShot(0, drive)
    outcome = nearfield("demo", "--gui", *flags)
    if failures:
        raise failures[0]
    return outcome


def drag(view, start, end):
    from PyQt5.QtGui import QMouseEvent

    def send(kind, place, button, held):
        port, at = view.canvas.viewport(), on_screen(view, place)
        event = QMouseEvent(kind, at, port.mapToGlobal(at), button, held, Qt.NoModifier)
        qt.application().sendEvent(port, event)
        time.sleep(0.02)  # pyqtgraph drops moves that come faster than a hand makes them.

    send(QMouseEvent.MouseMove, start, Qt.NoButton, Qt.NoButton)
    send(QMouseEvent.MouseButtonPress, start, Qt.LeftButton, Qt.LeftButton)
    for place in np.linspace(start, end, 5)[1:]:
        send(QMouseEvent.MouseMove, place, Qt.NoButton, Qt.LeftButton)
    send(QMouseEvent.MouseButtonRelease, end, Qt.LeftButton, Qt.NoButton)


def near(item, place, distance):
    return len(points(item)) and abs(points(item)[0] - place) < distance


def test_the_controls_reach_the_flowgraph(nearfield):
    def steps(window):
        view, goal = window.view, polar(120, 0.25)
        history = view.history

        def error(coupling):
            recent = list(history.fixes)[-5:]
            same = {fix.coupling for fix in recent} == {coupling}
            return history.errors(recent).theta_deg if same else np.nan

        yield lambda: near(view.fixes.dots, polar(50, 0.2), 0.003)
        drag(view, polar(50, 0.2), goal)
        yield lambda: near(view.truth, goal, 0.003) and near(view.fixes.dots, goal, 0.005)
        yield lambda: error("dipole") < 0.2
        window.assumed_coupling.setCurrentText("none")
        yield lambda: error("none") > 1
        yield lambda: ">0 %<" in window.errors.text()
        window.true_coupling.setCurrentText("none")
        yield lambda: error("none") < 0.2
        window.snr.setValue(5)
        yield lambda: any(abs(s.snr_db - 5) < 1 for s in history.fixes[-1].sources)
        window.walk.setChecked(True)
        yield lambda: not near(view.truth, goal, 0.02)

    code, out, err = work_the_demo(nearfield, steps, "--source", 50, 0.2, "--snr", 30)
    assert (code, out) == (0, "") and "warning" not in err


def test_a_model_that_the_array_cannot_take_is_refused_in_the_window(nearfield):
    def steps(window):
        window.assumed_coupling.setCurrentText("banded:3")
        assert "Not changed" in window.notice.text()
        assert window.assumed_coupling.currentText() == "auto"
        yield lambda: window.view.history.fixes

    assert work_the_demo(nearfield, steps, "--elements", 3).code == 0


def test_it_ends_after_the_frames_that_were_asked_for(nearfield):
    code, out, _ = nearfield("demo", "--gui", "--frames", 3, "--json")
    assert code == 0
    assert [json.loads(line)["sample"] for line in out.splitlines()] == [0, 200, 400]


def test_ctrl_c_ends_it_cleanly(tmp_path):
    tmp_path.chmod(0o700)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**os.environ, "XDG_RUNTIME_DIR": str(tmp_path)}
    with subprocess.Popen([*COMMAND, "--json"], env=environment, **pipes) as process:
        try:
            assert json.loads(process.stdout.readline())["sample"] == 0
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    # Qt's offscreen platform says the first; GNU Radio the second, when it retries a buffer.
    chatter = ("propagateSizeHints", "gr::vmcircbuf")
    assert not [line for line in err.splitlines() if not any(word in line for word in chatter)]


def test_without_a_display_there_is_one_line(tmp_path):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM", "XDG_SESSION_TYPE")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    result = subprocess.run(COMMAND, env=environment, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: there is no display")


def test_the_example_with_the_map_runs(tmp_path, monkeypatch):
    companion = pytest.importorskip("support.companion")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    scripts = companion.grcc([companion.ROOT / "examples" / "simulation_map.grc"], tmp_path)
    qt.application()
    graph = companion.top_block_class(scripts["simulation_map"])()
    view = graph.map_sink.widget
    graph.start()
    try:
        graph.show()
        shown_until(lambda: near(view.tracks[0].dots, polar(50, 0.2), 0.01))
        assert view.isVisible() and view.window() is graph
        graph.set_theta_deg(120)
        graph.set_range_cm(30)
        shown_until(lambda: near(view.fixes.dots, polar(120, 0.3), 0.01))
        graph.set_coupling("none")
        shown_until(lambda: "coupling model: none" in view.readout.text())
        assert view.heat.image.isVisible() and near(view.truth, polar(120, 0.3), 1e-9)
    finally:
        graph.stop()
        graph.wait()
        graph.hide()


def test_a_walk_snaps_the_dot_onto_the_truth(nearfield, monkeypatch):
    from gnuradio.nearfield.cli.commands.demo import scene

    monkeypatch.setattr(scene, "FRAMES_PER_S", 120)

    def steps(window):
        history = window.view.history

        def latest(status):
            recent = list(history.fixes)[-5:]
            same = {source.status for fix in recent for source in fix.sources} == {status}
            return history.errors(recent).theta_deg if same else np.nan

        yield lambda: latest("channel_fault") > 2
        yield lambda: "that is enough" in window.view.notice.text() and latest("ok") < 0.3
        window.scramble.click()
        yield lambda: latest("channel_fault") > 0

    assert work_the_demo(nearfield, steps, "--walk").code == 0


def test_a_busy_band_is_shown_and_a_click_follows_one_signal(nearfield):
    from PyQt5.QtTest import QTest

    def steps(window):
        view = window.view

        def click(hertz):
            at = view.band.falls.getViewBox().mapViewToScene(qt.QtCore.QPointF(hertz / 1e6, 0))
            pixel = qt.QtCore.QPoint(view.band.mapFromScene(at).x(), view.band.height() // 2)
            QTest.mouseClick(view.band.viewport(), Qt.LeftButton, pos=pixel)

        yield lambda: len(points(view.fixes.dots)) >= 5 and len(points(view.band.marks))
        assert view.band.isVisible() and "no fault" in view.levels.text()
        assert "4999.978 MHz" in view.readout.text()
        click(5e9 - 22e3)
        yield lambda: len(points(view.fixes.dots)) == 1 and len(points(view.band.followed))
        assert np.angle(points(view.fixes.dots)[0], deg=True) == pytest.approx(135, abs=1)
        click(5e9 - 122e3)
        yield lambda: len(points(view.fixes.dots)) >= 5

    code, _, err = work_the_demo(nearfield, steps, "--signals")
    assert code == 0 and "warning" not in err
