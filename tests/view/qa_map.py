"""The map and tracker blocks in real flowgraphs, and what the map draws."""

import math

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.blocks.runtime.messages import from_pmt, to_pmt

from support.flowgraphs import Graph, pmt, until
from support.screens import colour_at, on_screen, points, qt, shown_until
from support.trajectories import polar

ARRAY = nf.Array.ula(5, frequency=5e9)
PLACE = polar(50, 0.2)


def chain(graph, frames, place=(50, 0.2)):
    source = nf.ula_source(ARRAY, [place], length=frames and frames * 256, sample_rate_hz=1e4)
    accumulator = nf.covariance_accumulator(5, 256)
    fixes = []
    sink = nf.localizer_sink(ARRAY, on_fix=fixes.append)
    graph.join(source, accumulator, 5)
    graph.connect(accumulator, sink)
    return sink, fixes


@pytest.fixture
def block():
    result = nf.map_sink(ARRAY, trail=20, interval_s=0.01)
    result.widget.show()
    yield result
    result.widget.close()
    assert result.error is None


def post(block, port, value):
    """Deliver a message to a map that is in no flowgraph, and let it be drawn."""
    block._post(pmt.intern(port), to_pmt(value))
    shown_until(lambda: not block.nmsgs(pmt.intern(port)))


def fix(status="ok", **changes):
    source = nf.Estimate(50.0, 0.2, 2.0, 0.01, PLACE.real, PLACE.imag, 10.0, status)
    return {"sample": 0, "coupling": "none", "sources": [{**source.to_dict(), **changes}]}


@pytest.mark.parametrize("frames", [1, 300])
def test_the_tracker_block_gives_what_the_library_gives_to_the_last_fix(frames):
    graph, tracker = Graph(), nf.tracker()
    sink, fixes = chain(graph, frames)
    graph.msg_connect(sink, "fixes", tracker, "fixes")
    messages = graph.listen(tracker, "tracks")
    graph.run()
    library = nf.Tracker()
    assert len(fixes) == frames and tracker.error is None
    assert messages() == [library.update(fix).to_dict() for fix in fixes]


def test_from_pmt_is_pmt_to_python():
    value = {**fix(x_m=None), "empty": [], "big": 2**63, "flag": True}
    assert from_pmt(to_pmt(value)) == pmt.to_python(to_pmt(value)) == value


def test_to_pmt_makes_what_the_bindings_make():
    numbers = [0, -1, 2**31, -(2**62), 0.1, np.float64(1e-300), math.inf, True, 1, 1.0, None]
    for value in (*numbers, "θ", "", [], {"a": [{"b": numbers}]}):
        assert pmt.equal(to_pmt(value), pmt.to_pmt(value)), value
    message = to_pmt({"a": np.arange(6).reshape(2, 3) / 4, "b": 2})
    assert pmt.is_dict(message) and pmt.length(pmt.dict_keys(message)) == 2
    vector = pmt.dict_ref(message, pmt.intern("a"), pmt.PMT_NIL)
    assert pmt.f32vector_elements(vector) == [0, 0.25, 0.5, 0.75, 1, 1.25]


@pytest.mark.parametrize("alone", [True, False])
def test_a_map_gets_the_last_fix_and_another_reader_gets_all(block, alone):
    graph = Graph()
    sink, fixes = chain(graph, 300)
    graph.msg_connect(sink, "fixes", block, "fixes")
    messages = None if alone else graph.listen(sink, "fixes")
    graph.run()
    shown_until(lambda: block.widget.history.fixes)
    assert len(fixes) == 300 and block.widget.history.fixes[-1] == fixes[-1]
    assert sink._ports.ports["fixes"].skimmed == alone
    assert alone or messages() == [fix.to_dict() for fix in fixes]


def test_a_flowgraph_is_drawn_to_its_last_frame(block):
    graph, tracker, view = Graph(), nf.tracker(), block.widget
    sink, fixes = chain(graph, 200)
    for port in ("fixes", "spectrum", "truth"):
        graph.msg_connect(sink, port, block, port)
    graph.msg_connect(sink, "fixes", tracker, "fixes")
    graph.msg_connect(tracker, "tracks", block, "tracks")
    graph.run()
    shown_until(lambda: view.history.tracks)
    assert view.history.tracks[-1].sample == view.history.fixes[-1].sample == 199 * 256

    last = fixes[-1].sources[0]
    assert points(view.fixes.dots) == pytest.approx([complex(last.x_m, last.y_m)])
    assert points(view.tracks[0].dots) == pytest.approx([PLACE], abs=0.002)
    assert points(view.truth) == pytest.approx([PLACE])
    assert points(view.elements) == pytest.approx(ARRAY.positions_m)
    radii = np.abs(points(view.region))
    assert (radii.min(), radii.max()) == pytest.approx(ARRAY.fresnel_region_m)
    assert len(points(view.trail)) and len(points(view.paths[0])) > 1
    assert [label.toPlainText() for label in view.labels] == ["#1"]
    behind, mirrored = (colour_at(view, polar(theta, 0.23)).lightness() for theta in (50, 130))
    assert behind > mirrored + 10


@pytest.mark.parametrize("size", [(900, 400), (500, 900)])
def test_the_axes_are_equal_and_hold_the_region(block, size):
    view = block.widget
    view.resize(*size)
    post(block, "fixes", fix())
    origin, corner = on_screen(view, 0j), on_screen(view, 0.3 + 0.3j)
    assert corner.x() - origin.x() == pytest.approx(origin.y() - corner.y(), abs=2)
    area = view.plot.getViewBox().viewRect()
    assert all(area.contains(qt.QtCore.QPointF(z.real, z.imag)) for z in points(view.region))


@pytest.mark.parametrize("correlation", [-0.9, 0.0, 0.6])
def test_the_ellipse_is_the_95_percent_contour(block, correlation):
    post(block, "fixes", fix(correlation=correlation))
    offsets = np.log(points(block.widget.fixes.ellipses) / PLACE)
    a, b = offsets.real / 0.05, offsets.imag / math.radians(2)
    squared = (a * a - 2 * correlation * a * b + b * b) / (1 - correlation**2)
    assert len(squared) > 20 and squared == pytest.approx(5.991, abs=0.001)


@pytest.mark.parametrize("status", ["ok", "range_unresolved", "poor_fit", "ambiguous"])
@pytest.mark.parametrize("unknown", [["range_std_m"], ["x_m", "y_m"], ["range_m", "x_m"]])
def test_an_unresolved_range_is_a_line_and_never_a_dot(block, status, unknown):
    view = block.widget
    for _ in range(2):
        post(block, "fixes", fix(status, **dict.fromkeys(unknown)))
    marks = view.doubtful if status in ("poor_fit", "ambiguous") else view.fixes
    assert points(marks.bearings) == pytest.approx([0, polar(50, ARRAY.fresnel_region_m[1])])
    for item in (view.fixes.dots, view.doubtful.dots, view.trail, view.doubtful_trail):
        assert not len(points(item))
    assert "range unresolved" in view.readout.text()


def test_a_fix_that_is_not_ok_looks_different(block):
    post(block, "fixes", fix())
    assert colour_at(block.widget, PLACE).name() == "#ffffff"
    post(block, "fixes", fix("poor_fit"))
    doubtful = colour_at(block.widget, PLACE)
    assert doubtful.red() > doubtful.blue() + 50
    assert "poor fit" in block.widget.readout.text()


def test_a_window_that_is_not_drawn_holds_nothing_back_and_keeps_nothing(block):
    graph = Graph()
    sink, fixes = chain(graph, None)
    graph.msg_connect(sink, "fixes", block, "fixes")
    with graph:
        until(lambda: len(fixes) > 2500)
    assert sink.counts["unpublished_fixes"] == 0
    assert sum(map(len, block._waiting.values())) <= 128


@pytest.mark.parametrize("size", [(540, 380), (540, 900), (1400, 380)])
def test_no_label_is_clipped_in_a_small_window(block, size):
    widget = block.widget
    post(block, "truth", {"sample": 0, "sources": [nf.Source(50, 0.2).to_dict()]})
    widget.resize(*size)
    for _ in range(5):
        qt.application().processEvents()
    inside = widget.plot.getViewBox().sceneBoundingRect()
    assert all(inside.contains(label.textItem.sceneBoundingRect()) for label in widget._angles)
    for text in (widget.key, widget.readout):
        assert text.wordWrap() and text.height() >= text.heightForWidth(text.width())


@pytest.mark.parametrize("factor, least, most", [(0.5, 1e-4, 1e-3), (2, 5, 20)])
def test_the_zoom_stops(block, factor, least, most):
    view = block.widget.plot.getViewBox()
    for _ in range(100):
        view.scaleBy([factor, factor])
    assert least < view.viewRect().height() < most


def test_the_trail_is_bounded(block):
    for _ in range(25):
        post(block, "fixes", fix())
    assert len(points(block.widget.trail)) == 20


@pytest.mark.parametrize("port", ["fixes", "tracks", "spectrum", "truth"])
def test_a_message_of_another_kind_is_a_warning(block, port):
    other = fix() if port in ("spectrum", "truth") else {"sample": 0, "sources": []}
    for value in (other, 3.5, fix(theta_deg="north")):
        with pytest.warns(nf.NearfieldWarning, match=f"port {port} is ignored"):
            post(block, port, value)


@pytest.mark.parametrize("name, value", [("trail", -1), ("interval_s", 0), ("range_m", (2, 1))])
def test_a_wrong_setting_is_named(name, value):
    with pytest.raises(nf.NearfieldError, match=name):
        nf.map_sink(ARRAY, **{name: value})
