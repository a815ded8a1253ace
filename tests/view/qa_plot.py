"""``nearfield locate --plot`` and ``--track``, what the picture holds, and the Python example."""

import json
import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.cli.commands.locate import plot
from gnuradio.nearfield.view import plots

from support import ROOT
from support.trajectories import polar

ARRAY = nf.Array.ula(5, frequency=5e9)
PLACE = polar(50, 0.2)
SOURCE = nf.Estimate(50.0, 0.2, 1.0, 0.01, PLACE.real, PLACE.imag, 10.0, "ok")


@pytest.fixture
def recording(nearfield, tmp_path):
    path = tmp_path / "$x_$.sigmf-meta"
    assert nearfield("simulate", "-o", path, "--source", 50, 0.2).code == 0
    return path


@pytest.fixture
def figures(monkeypatch):
    """The figures that the command would have saved."""
    made = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, *_, **__: made.append(figure))
    return made


def drawn(figure, kind):
    lines = [line for line in figure.axes[0].lines if line.get_gid() == kind]
    values = np.array([complex(*point) for line in lines for point in line.get_xydata()])
    return values[np.isfinite(values)]


@pytest.mark.parametrize(
    "suffix, start", [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_each_format_is_written_with_no_display(nearfield, recording, monkeypatch, suffix, start):
    monkeypatch.delenv("DISPLAY", raising=False)
    path = recording.parent / f"map.{suffix}"
    outcome = nearfield("locate", recording, "--plot", path)
    assert outcome == nearfield("locate", recording)
    assert path.read_bytes().startswith(start)
    assert suffix != "SVG" or ">$x_$.sigmf-meta<" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name, cure", [("map.bmp", ".png"), ("old.png", "--force")])
def test_a_wrong_name_is_refused_before_the_work(nearfield, recording, name, cure):
    old = recording.parent / "old.png"
    old.write_text("precious")
    code, out, err = nearfield("locate", recording, "--plot", recording.parent / name)
    assert (code, out) == (1, "") and cure in err and len(err.splitlines()) == 1
    assert old.read_text() == "precious"


def test_one_frame_shows_the_spectrum_peaking_at_the_fix(nearfield, recording, figures):
    nearfield("locate", recording, "--snapshots", 10**7, "--plot", recording.parent / "a.png")
    (figure,) = figures
    (image,) = figure.axes[0].images
    power_db, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.divmod(power_db.argmax(), power_db.shape[1]) / np.array(power_db.shape)
    peak = complex(left + column * (right - left), bottom + row * (top - bottom))
    assert [peak, *drawn(figure, "dots")] == pytest.approx([PLACE, PLACE], abs=0.005)
    assert figure.axes[0].get_aspect() == 1


@pytest.mark.parametrize("status, ranged", [("ok", True), ("range_unresolved", False)])
def test_bearings_alone_get_no_scale_of_range(status, ranged):
    fixes = [nf.Fix(n, "none", [replace(SOURCE, status=status)]) for n in range(3)]
    figure = plots.fixes_figure(ARRAY, ARRAY.fresnel_region_m, fixes)
    (ranges,) = (axes for axes in figure.axes if axes.get_ylabel() == "range (m)")
    assert bool(len(ranges.get_yticks())) == ranged


def test_a_tracked_walk_is_printed_and_drawn(nearfield, tmp_path, figures):
    places = 0.15 + 0.2j - 0.002 * np.arange(100)
    simulator = nf.Simulator(ARRAY, [(50, 0.2)], coupling="dipole")
    parts = [
        simulator.move(0, np.angle(z, True), abs(z)) or simulator.generate(200) for z in places
    ]
    np.save(tmp_path / "walk.npy", np.hstack(parts))
    flags = "--frequency 5G --sample-rate 2k --snapshots 200 --track --json --plot".split()
    out = nearfield("locate", tmp_path / "walk.npy", *flags, tmp_path / "walk.png").out
    tracks = [json.loads(line)["sources"][0] for line in out.splitlines()]
    assert [track["track_id"] for track in tracks] == [1] * 100
    assert tracks[-1]["vx_m_s"] == pytest.approx(-0.02, rel=0.1)
    assert drawn(figures[0], "path") == pytest.approx(places, abs=0.01)
    assert figures[0].axes[1].lines[0].get_ydata() == pytest.approx(np.angle(places, True), abs=0.5)


def test_no_path_joins_two_recordings():
    fixes = [nf.Tracker().update(nf.Fix(0, "none", [SOURCE])) for _ in range(2)]
    lines = plots.fixes_figure(ARRAY, (0.1, 0.5), fixes).axes[0].lines
    (path,) = (line for line in lines if line.get_gid() == "path")
    assert list(np.isnan(path.get_xdata())) == [False, True, False]


def test_a_long_run_is_thinned_evenly(nearfield, recording, figures, monkeypatch):
    monkeypatch.setattr(plot, "_MOST_FIXES", 10)
    flags = "--snapshots", 200, "--plot", recording.parent / "a.png"
    frames = len(nearfield("locate", recording, "--json", *flags).out.splitlines())
    clock = figures[0].axes[1].lines[0].get_xdata()
    assert 5 <= len(clock) <= 10 < frames
    assert np.diff(clock) == pytest.approx(clock[1] - clock[0])


@pytest.mark.parametrize("status", ["range_unresolved", "poor_fit"])
def test_an_unresolved_range_is_a_line_and_never_a_dot(status):
    source = replace(SOURCE, range_std_m=math.inf, x_m=math.nan, y_m=math.nan, status=status)
    figure = plots.fixes_figure(ARRAY, (0.1, 0.5), [nf.Fix(n, "none", [source]) for n in (0, 1)])
    assert not drawn(figure, "dots").size and not drawn(figure, "ellipses").size
    assert drawn(figure, "bearings") == pytest.approx([0, polar(50, 0.5)] * 2)
    assert np.isnan(figure.axes[2].lines[0].get_ydata()).all()


def test_a_fix_that_is_not_ok_looks_different():
    fix = nf.Fix(0, "none", [SOURCE, replace(SOURCE, status="ambiguous")])
    lines = plots.fixes_figure(ARRAY, (0.1, 0.5), [fix]).axes[0].lines
    sound, doubtful = (line for line in lines if line.get_gid() == "dots")
    assert sound.get_marker() != doubtful.get_marker() and doubtful.get_label() == "ambiguous"


def test_the_python_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "locate.py"))
    theta_deg, _, range_m, _, status = capsys.readouterr().out.split()
    assert (float(theta_deg), float(range_m)) == pytest.approx((50, 0.2), rel=0.01)
    assert status == "ok"


def burst(source, hertz):
    return nf.Fix(0, "none", (source,), frequency_hz=hertz, bandwidth_hz=20e3)


def test_each_transmitter_has_one_colour_and_one_entry():
    def at(theta_deg, r):
        place = polar(theta_deg, r)
        return replace(SOURCE, theta_deg=theta_deg, range_m=r, x_m=place.real, y_m=place.imag)

    walker = [burst(at(40 + 2 * k, 0.2), 868.3e6 + 100 * (k % 7)) for k in range(30)]
    hopper = [burst(at(130, 0.3), 869e6 + 1e5 * k) for k in range(6)]
    plane = plots.fixes_figure(ARRAY, (0.1, 0.5), walker + hopper).axes[0]
    lines = [line for line in plane.lines if line.get_gid() == "transmitter"]
    assert [(line.get_label(), len(line.get_xdata())) for line in lines] == [
        ("868.300 MHz", 30),
        ("869.000 to 869.500 MHz", 6),
    ]
    assert len({line.get_color() for line in lines}) == 2
    assert not any("MHz" in text.get_text() for text in plane.texts)
