"""Arrays as people build them, from NEC2: their accuracy, and what their builder is told."""

import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.builds import Build, sample_build
from support.rooms import Record

pytestmark = pytest.mark.filterwarnings("ignore:.*(an uncertainty of|fits worst by far)")
build = functools.cache(Build)


def walked(own, array=None, order=slice(None)):
    return nf.calibrate(array or own.array, walk=own.heard(own.walk.responses, 512)[order])


def assert_honest(record, most_range):
    assert record.median[1] < most_range, record.median
    assert (record.covered.mean(axis=0) >= 0.85).all() and record.wrong.mean() <= 1 / 31


@pytest.mark.parametrize(
    "kind, builds, most_range",
    [
        ("misplaced", [("line", 6, 433e6), ("circle", 5, 868e6)], 0.01),
        ("mismatched", [("line", 5, 868e6), ("circle", 4, 2.4e9)], 0.01),
        ("home-made", [("line", 5, 868e6), ("circle", 7, 433e6)], 0.02),
        ("floor", [("circle", 5, 868e6)], 0.04),
    ],
)
def test_a_walk_alone(kind, builds, most_range):
    arrays = [build(shape, kind, 1, *more) for shape, *more in builds]
    record = Record.joined([each.checked(walked(each)) for each in arrays])
    assert_honest(record, most_range)
    assert record.ok.mean() > 0.9


@pytest.mark.parametrize(
    "shape, kind, model, most_range",
    [
        ("line", "home-made", "dipole", 0.01),
        ("circle", "misplaced", "dipole", 0.01),
        ("line", "radials", "pattern", 0.03),
        ("circle", "radials", "pattern", 0.03),
        ("circle", "plate", "full", 0.02),
    ],
)
def test_twelve_references(shape, kind, model, most_range):
    own = build(shape, kind, 1, 5, 868e6)
    found = nf.calibrate(own.array, references=own.given(own.references))
    assert_honest(own.checked(found), most_range)
    assert kind == "home-made" or found.model.startswith(model)


@pytest.mark.parametrize("shape", ["line", "circle"])
def test_a_perfect_array_is_taken_as_it_was_designed(shape):
    own = build(shape, "perfect", 1)
    for found in walked(own), nf.calibrate(own.array, references=own.given(own.references)):
        assert found.model == "dipole" and found.antennas == () and found.faults == []
        assert not (found.survey and found.survey.points_m)


def test_a_walk_cannot_tell_radials_and_says_so():
    own = build("line", "radials", 1, 5, 868e6)
    with pytest.warns(nf.NearfieldWarning, match="radials.* add 12 references"):
        record = own.checked(walked(own))
    assert record.median[0] < 1.5 and not record.wrong.any()
    assert (record.covered.mean(axis=0) >= 0.85).all()


@pytest.mark.parametrize("shape", ["line", "circle"])
def test_the_antenna_that_is_out_and_the_one_that_is_mismatched_are_named(shape):
    own = Build(shape, "perfect", 2)
    own.shifts[3] = np.array([0.6, -0.8]) * 0.006 / own.array.wavelength_m
    own.reflections[1] = 0.3
    found = nf.calibrate(own.array, references=own.given(own.references))
    mismatched, shifted = found.faults
    ohms, std_ohm = map(
        float, re.match(r"antenna 1 is mismatched, by (\S+) \+- (\S+)", mismatched).groups()
    )
    mm, std_mm = map(float, re.match(r"antenna 3 is (\S+) \+- (\S+) mm out", shifted).groups())
    assert abs(ohms - 50 * 0.6 / 0.7) < 3 * std_ohm < 20 and abs(mm - 6) < 3 * std_mm < 3
    np.testing.assert_allclose(found.antennas[3].shift_m, [0.0036, -0.0048, 0], atol=0.001)


@pytest.mark.parametrize(
    "shape, cables, words",
    [
        ("line", [3, 0, 4, 1, 2], "order 1,3,4,0,2"),
        ("circle", [0, 4, 3, 2, 1], "order 0,4,3,2,1.*clockwise"),
        ("circle", [1, 0, 2, 3, 4], "order 1,0,2,3,4"),
    ],
)
@pytest.mark.parametrize("step", [1, 4])
def test_references_say_which_order_of_the_channels_fits(shape, cables, words, step):
    own = build(shape, "home-made" if shape == "line" else "misplaced", 1, 5, 868e6)
    references = [(b[cables], *place) for b, *place in own.given(own.references, 0)[::step]]
    with pytest.raises(nf.NearfieldError, match=words):
        nf.calibrate(own.array, references=references)


def test_a_walk_says_which_order_of_the_channels_fits():
    with pytest.raises(nf.NearfieldError, match="order 1,0,2,3,4.*mirror image or a rotation"):
        walked(build("circle", "misplaced", 1, 5, 868e6), order=[1, 0, 2, 3, 4])


def test_a_walk_says_which_size_fits():
    own = build("line", "home-made", 1, 5, 868e6)
    with pytest.raises(nf.NearfieldError, match=r"one that is (1[89]|2[0-2]) % smaller"):
        walked(own, nf.Array(own.array.layout_m / 0.8, frequency=868e6))


def test_the_calibration_survives_a_file_a_selection_and_a_mirror(tmp_path):
    own = build("circle", "misplaced", 1, 5, 868e6)
    found = nf.calibrate(own.array, references=own.given(own.references, 0))
    nf.save_calibration(found, path := tmp_path / "c.json")
    assert json.loads(path.read_text())["version"] == 5
    loaded, (theta_deg, r, responses) = nf.load_calibration(path), own.checks
    rows, range_m = [0, 1, 3, 4], r[0] * own.array.wavelength_m
    samples = own.heard(responses[0], 16384)
    for array, y, angle in [
        (own.array, samples, theta_deg[0]),
        (own.array.select(rows), samples[rows], theta_deg[0]),
        (own.array.mirrored(), samples, 360 - theta_deg[0]),
    ]:
        pipeline = nf.Pipeline(array, calibration=loaded, height_m=0)
        [source] = (pipeline.feed(y) + pipeline.flush())[0].sources
        assert source.theta_deg == pytest.approx(angle, abs=0.1)
        assert source.range_m == pytest.approx(range_m, rel=0.02)


@pytest.mark.parametrize(
    "points", [[], [[0, 0]] * 5, [[0, 0, 0]] * 4, [[9, 0, 0]] * 5, "x", [[0, 0, 0]] * 6]
)
def test_a_file_s_points_must_suit_its_array(tmp_path, points):
    document = json.loads((Path(__file__).parents[1] / "stored" / "calibration-5.json").read_text())
    document["survey"]["points_m"] = points
    (tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(nf.NearfieldError, match="points_m|coupling"):
        nf.load_calibration(tmp_path / "c.json")


@pytest.mark.parametrize("name, most_range", [("line-home-made", 0.02), ("circle-misplaced", 0.01)])
def test_the_sample_builds(shared, name, most_range):
    own = Build(name.partition("-")[0], "perfect", 0)
    walk, _, checks = sample_build(shared / "built" / f"{name}.csv")
    found = nf.calibrate(own.array, walk=own.heard(walk.responses, 1024))
    assert_honest(own.checked(found, checks), most_range)
