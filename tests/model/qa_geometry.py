"""Saying where the elements are: in Python, in flags, in CSV and in SigMF."""

import csv
import io
import json
import pickle

import numpy as np
import pytest
from gnuradio import nearfield as nf
from numpy.testing import assert_allclose

from support.recordings import assert_refused, strict_json_lines, write_sigmf
from support.shapes import CORNER, carried, point, turn, wave

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")
SQUARE = np.array([[0, 0, 0], [0.03, 0, 0], [0.03, 0.025, 0], [-0.005, 0.03, 0]])


def test_a_circle_and_a_grid_are_numbered_as_stated():
    circle = nf.Array.circle(4, radius="10cm", frequency="1G")
    assert_allclose(
        circle.positions_m, [[0.1, 0, 0], [0, 0.1, 0], [-0.1, 0, 0], [0, -0.1, 0]], atol=1e-15
    )
    assert circle.aperture_m == pytest.approx(0.2) and not circle.is_line
    grid = nf.Array.grid(2, 2, spacing=(0.2, "0.6lambda"), wavelength=1)
    assert_allclose(
        grid.positions_m,
        [[-0.1, 0, -0.3], [0.1, 0, -0.3], [-0.1, 0, 0.3], [0.1, 0, 0.3]],
        atol=1e-15,
    )
    assert not nf.Array.grid(3, 2, upright=False, wavelength=1).positions_m[:, 2].any()


def test_points_count_from_their_mean_and_a_level_line_is_a_line():
    assert_allclose(
        nf.Array(CORNER, wavelength=1).positions_m[:, :2], CORNER - np.mean(CORNER, axis=0)
    )
    line = nf.Array([0, 0.5, 1.25], wavelength=1)
    assert nf.Array([(3, 0), (3, 0.5), (3, 1.25)], wavelength=1) == line
    assert nf.Array.grid(5, 1, wavelength=1) == nf.Array.ula(5, wavelength=1)


def test_a_millimetre_s_error_leaves_a_flat_array_flat():
    points = nf.Array.circle(5, wavelength=0.35).positions_m + np.outer(
        [1, -1, 0, 1, -1], [0, 0, 1e-3]
    )
    assert not nf.Array(points, wavelength=0.35).positions_m[:, 2].any()


def test_an_array_keeps_its_shape_when_copied_retuned_or_selected():
    array = nf.Array.circle(6, wavelength=1, pattern="patch:outward").select([0, 2, 3, 5])
    for copy in pickle.loads(pickle.dumps(array)), eval(repr(array), {"Array": nf.Array}):
        assert copy.pattern == "cos:1:outward"
        assert_allclose(copy.steering(200, 3), array.steering(200, 3), atol=1e-4)
    assert array != nf.Array.circle(6, wavelength=1).select([0, 2, 3, 5])
    retuned = nf.Array(CORNER, wavelength=1).retuned("400M")
    assert_allclose(retuned.steering(200, 3, elevation_deg=-20), wave(retuned, point(200, 3, -20)))


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: nf.Array([(0, 0), (1, 0), (0, 1), (1, 0)], wavelength=1), "same place"),
        (lambda: nf.Array([(0, 0), (1, 0), (0.5, 0)], wavelength=1), "must increase"),
        (lambda: nf.Array(np.eye(4), wavelength=1), r"\(x, y, z\)"),
        (lambda: nf.Array([(0, 0), (1,), (0, 1)], wavelength=1), r"\(x, y, z\)"),
        (lambda: nf.Array([(0, 0), (1, np.nan), (0, 1)], wavelength=1), "finite"),
        (lambda: nf.Array.circle(2, wavelength=1), "from 3"),
        (lambda: nf.Array.circle(5, radius=150, frequency="2.4G"), "check the units"),
        (lambda: nf.Array.grid(30, 30, wavelength=1), "512"),
        (lambda: nf.Array.grid(3, 3, wavelength=1, pattern="patch:outward"), "outward"),
        (lambda: nf.Array.ula(3, wavelength=1, pattern="horn"), "cos:Q"),
        (lambda: nf.Array.ula(3, wavelength=1).steering(50, 3, elevation_deg=5), "a line cannot"),
    ],
)
def test_a_wrong_array_is_named(make, words):
    with pytest.raises(nf.NearfieldError, match=words):
        make()


@pytest.mark.parametrize(
    "content",
    [
        "x_m,y_m,z_m\n0,0,0\n0.03,0,0\n0.03,0.025,0\n-0.005,0.03,0\n",
        "\ufeffName;Y (cm);X (cm)\r\na;0;0\r\nb;0;3\r\nc;2,5;3\r\nd;3;\u22120,5\r\n\r\n",
        "channel\tx\ty\n2\t30mm\t0\n1\t0\t0\n4\t-5mm\t3cm\n3\t3cm\t0.025\n",
        "# x_wavelengths y_wavelengths\n0.0e+00 0.0e+00\n5E-1  0\n0.5 0.4166667\n-0.0833333 0.5\n",
        "# from the drawing\n0, 0\n0.03, 0\n.03, .025\n-0.005, 0.03",
        "sep=;\n0;0;\n0,03;0;\n0,03;0,025;\n-0,005;0,03;\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_is_read_as_people_write_it(tmp_path, content, encoding):
    (tmp_path / "a.csv").write_bytes(content.encode(encoding))
    assert_allclose(nf.read_geometry(tmp_path / "a.csv", 0.06), SQUARE, atol=1e-8)


@pytest.mark.parametrize(
    "content, words",
    [
        ("", ["no heading"]),
        ("x,y\n0,0\n", ["lists 1 elements"]),
        ("x,y\n0,0\n0.03\n0,0.03\n", ["line 3"]),
        ("x,y\n0,0\n0,03,0\n0,0.03\n", ["line 3"]),
        ("x,y\n0,0\nnan,0\n0,0.03\n", ["x on line 3"]),
        ("x,y\n0,0\n#REF!,0\n0,0.03\n0.03,0\n", ["x on line 3"]),
        ("x_mm;y_mm\n0;0\n1.250,5;0\n0;30\n", ["thousands"]),
        ("x_ft,y_ft\n0,0\n1,0\n0,1\n", ["1ft"]),
        ("x_cm,y\n0,0\n3,0\n0,3\n", ["only some"]),
        ("x,y,x_m\n0,0,0\n", ["both"]),
        ("channel,x,y\n0,0,0\n0,0.03,0\n2,0,0.03\n", ["each once"]),
        ("0,0,0\n1,0.03,0\n2,0,0.03\n", ["which columns"]),
        ("x,y\n0,0\n0.03,0\n0,0\n0,0.03\n", ["same place"]),
        ("\0\1\2", ["not a list of positions"]),
    ],
)
def test_a_wrong_table_is_refused(nearfield, tmp_path, content, words):
    (tmp_path / "a.csv").write_text(content)
    assert_refused(nearfield("plan", "--geometry", tmp_path / "a.csv"), *words)


@pytest.fixture
def recorded(tmp_path):
    """A panel as SigMF has one, looking along +X. A source is 25° to its right, and 15° up."""
    points = [(0, y, z) for z in (0.03, 0, -0.03) for y in (0.03, 0, -0.03)]
    samples = carried([wave(nf.Array(points, frequency=5e9), point(-25, 0.25, 15))], 4096)
    capture = {"core:frequency": 5e9, "spatial:element_geometry": [{"point": p} for p in points]}
    return write_sigmf(tmp_path / "a", samples / 100, captures=[capture])


def test_sigmf_s_frame_is_kept_and_its_azimuth_runs_clockwise(nearfield, recorded, tmp_path):
    outcome = nearfield("locate", recorded, "--json", "--annotate", tmp_path / "b.sigmf-meta")
    [source] = strict_json_lines(outcome.out)[0]["sources"]
    assert_allclose([source[key] for key in ("x_m", "y_m", "z_m")], point(-25, 0.25, 15), atol=1e-3)
    assert source["theta_deg"] == pytest.approx(335, abs=0.05) and source["status"] == "ok"
    before, after = (json.loads(path.read_text()) for path in (recorded, tmp_path / "b.sigmf-meta"))
    bearing = after["annotations"][0]["spatial:signal_bearing"]
    assert_allclose(
        [bearing[key] for key in ("azimuth", "elevation", "range")], [25, 15, 0.25], 0.005
    )
    assert bearing["el_error"] == source["elevation_std_deg"]
    key = "spatial:element_geometry"
    assert after["captures"][0][key] == before["captures"][0][key]


def test_another_recording_s_metadata_gives_the_geometry(recorded, tmp_path):
    np.save(tmp_path / "b.npy", nf.open_recording(recorded).read())
    recorded.with_suffix(".sigmf-data").unlink()
    [fix] = nf.locate(tmp_path / "b.npy", geometry=recorded, frequency="5G")
    assert fix.sources[0].where == pytest.approx((335, 0.25, 15), 0.005)
    assert nf.Fix.from_dict(json.loads(json.dumps(fix.to_dict()))) == fix


def test_a_simulated_circle_comes_back_in_every_form(nearfield, tmp_path):
    scene = (
        "--circle",
        "2.5cm",
        "--coupling",
        "dipole",
        "--source",
        "-60",
        "12cm",
        "--elevation",
        "30",
    )
    assert nearfield("simulate", "-o", tmp_path / "a", *scene).code == 0
    meta = tmp_path / "a.sigmf-meta"
    truth = json.loads(meta.read_text())["annotations"][0]["spatial:signal_bearing"]
    assert truth == {"azimuth": 60, "elevation": 30, "range": 0.12}
    row = list(csv.DictReader(io.StringIO(nearfield("locate", meta, "--csv", "--track").out)))[-1]
    assert_allclose(
        [float(row[key]) for key in ("x_m", "y_m", "z_m")], point(300, 0.12, 30), atol=2e-3
    )
    heading, first, *_ = nearfield("locate", meta, "--height", "-6cm").out.splitlines()
    assert dict(zip(heading.split(), first.split(), strict=True))["z_m"] == "-0.0600"
    np.save(tmp_path / "b.npy", nf.open_recording(meta).read())
    (tmp_path / "c.toml").write_text('circle = "2.5cm"\nfrequency = "5G"\nheight_m = 0.06\n')
    outcome = nearfield("locate", tmp_path / "b.npy", "--config", tmp_path / "c.toml", "--json")
    assert abs(turn(strict_json_lines(outcome.out)[0]["sources"][0]["theta_deg"], 300)) < 0.2


def test_a_line_s_fixes_have_no_elevation(nearfield, tmp_path):
    nearfield("simulate", "-o", tmp_path / "a")
    for form in [], ["--csv"], ["--json"]:
        text = nearfield("locate", tmp_path / "a.sigmf-meta", "--track", *form).out
        assert "theta_deg" in text and "z_" not in text and "elevation" not in text


def test_flags_that_contradict_each_other_are_refused(nearfield, recorded, tmp_path):
    (table := tmp_path / "a.csv").write_text("x,y\n0,0\n0.03,0\n0,0.03\n")
    assert_refused(
        nearfield("locate", recorded, "--geometry", table), "--geometry places 3", "9 channels"
    )
    assert_refused(nearfield("locate", recorded, "--circle", "3cm", "--spacing", "3cm"), "--circle")
    assert_refused(nearfield("locate", recorded, "--geometry", tmp_path / "none.csv"), "none.csv")
    assert_refused(
        nearfield("simulate", "-o", tmp_path / "b", "--elevation", "10"), "a line cannot"
    )
    for command in ["locate", recorded], ["plan"], ["evaluate"]:
        assert_refused(nearfield(*command, "--geometry", table, "-o", table, "--force"), "a.csv")
    assert table.read_text().startswith("x,y")
    with pytest.raises(nf.NearfieldError, match="only one"):
        nf.locate(recorded, circle=0.03, spacing=0.03)


def test_plan_and_evaluate_go_round(nearfield, tmp_path):
    circle = "--circle", "0.65lambda", "--elements", "8"
    outcome = nearfield("plan", *circle, "--csv", "--plot", tmp_path / "a.png")
    rows = list(csv.DictReader(io.StringIO(outcome.out)))[-361:]
    assert [float(rows[k]["theta_deg"]) for k in (0, 360)] == [0, 360]
    assert float(rows[10]["position_std_m"]) == pytest.approx(
        float(rows[325]["position_std_m"]), 1e-4
    )
    outcome = nearfield(
        "evaluate", *circle, "--source", "0", "3lambda", "--elevation", "25", "--csv"
    )
    [row] = csv.DictReader(io.StringIO(outcome.out))
    for name in "theta", "elevation":
        assert float(row[f"{name}_rmse_deg"]) == pytest.approx(float(row[f"{name}_bound_deg"]), 0.1)
