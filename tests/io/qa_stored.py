"""What each version of our formats stored still opens whole. Never rewrite a file in stored/."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import nearfield as nf
from numpy.testing import assert_allclose

from support.builds import Build
from support.calibration_walks import assert_good
from support.receivers import DELAYS, DIPOLES, GAINS, assert_near, heard, received, wavefront
from support.recordings import line, strict_json_lines

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

STORED = Path(__file__).parents[1] / "stored"


def test_calibration_1():
    calibration = nf.load_calibration(STORED / "calibration-1.json")
    assert_allclose(calibration.delays_samples, DELAYS, atol=0.01)
    assert_allclose(calibration.splitter_gains, GAINS, atol=0.01)
    y = calibration.align(received(DIPOLES @ wavefront(45, 0.17)))
    localizer = nf.Localizer(nf.Array(line(), frequency=5e9), calibration=calibration)
    fix = localizer.locate(nf.covariance(y, remove_dc=True), snapshots=y.shape[1])
    assert_near(fix.sources[0], 45, 0.17)


def test_calibration_2():
    calibration = nf.load_calibration(STORED / "calibration-2.json")
    assert_allclose(calibration.gains, GAINS, atol=0.01)
    assert calibration.tone_cycles_per_sample == pytest.approx(0.125, abs=1e-4)


@pytest.mark.parametrize(
    "place, released",
    [
        ((45, 0.17), (45.00415, 0.1702301, 0.156502, 0.00048807)),
        ((90, 0.3), (89.99976, 0.3001498, 0.003623, 0.0004334)),
        ((130, 0.25), (129.99814, 0.2498101, 0.061403, 0.00052135)),
    ],
)
def test_calibration_1_gives_the_fixes_that_release_1_0_0_gave(place, released):
    calibration = nf.load_calibration(STORED / "calibration-1.json")
    y = calibration.align(received(DIPOLES @ wavefront(*place)))
    localizer = nf.Localizer(nf.Array(line(), frequency=5e9), calibration=calibration)
    [source] = localizer.locate(nf.covariance(y, remove_dc=True), snapshots=y.shape[1]).sources
    assert_allclose((source.theta_deg, source.range_m), released[:2], rtol=1e-5)
    assert_allclose((source.theta_std_deg, source.range_std_m), released[2:], rtol=1e-3)


def test_calibration_3(tmp_path):
    calibration = nf.load_calibration(STORED / "calibration-3.json")
    assert calibration.survey.height_m == pytest.approx(0.18, rel=0.01)
    assert calibration.survey.shift_std_per_m == pytest.approx(0.02853, rel=1e-3)
    assert_good(calibration, (0.2, 0.015), height_m=0.18)
    text = (STORED / "calibration-3.json").read_text()
    (tmp_path / "c").write_text(text.replace('"turn_std_deg": 0', '"turn_std_deg": -0'))
    with pytest.raises(nf.NearfieldError, match="turn_std_deg must be"):
        nf.load_calibration(tmp_path / "c")


def test_calibration_4():
    calibration = nf.load_calibration(STORED / "calibration-4.json")
    array = nf.Array.grid(3, 2, wavelength=1, pattern="patch")
    assert_allclose(calibration.gains, np.exp(1j * np.arange(6)), atol=0.01)
    [b] = nf.Simulator(array, nf.Source(70, 2, elevation_deg=10)).responses.T * calibration.gains
    localizer = nf.Localizer(array, calibration=calibration)
    [source] = localizer.locate(np.outer(b, b.conj()) + np.eye(6), snapshots=10**6).sources
    assert source.where == pytest.approx((70, 2, 10), 0.01)


def test_calibration_5():
    calibration, own = (
        nf.load_calibration(STORED / "calibration-5.json"),
        Build("circle", "misplaced", 1),
    )
    shifts_m = np.subtract(calibration.survey.points_m, own.array.points_m)[:, :2]
    assert_allclose(shifts_m, own.shifts * own.array.wavelength_m, atol=0.001)
    record = own.checked(calibration, own.at(np.array([20.0, 140, 290]), np.array([1.5, 2, 2.5])))
    assert (record.median < [0.1, 0.01]).all() and record.ok.all()


def test_recording_1_0_0(nearfield):
    [fix] = strict_json_lines(nearfield("locate", STORED / "recording-1.0.0", "--json").out)
    assert_near(fix["sources"][0], 50, 0.2)


def test_recording_1_1_0(nearfield):
    first, last = strict_json_lines(nearfield("locate", STORED / "recording-1.1.0", "--json").out)
    assert_near(first["sources"][0], 50, 0.2)
    assert (first["time"], last["time"], last["sources"][0]["status"]) == (7.5, 8, "channel_fault")


def test_evaluate_csv_1_keeps_its_columns(nearfield):
    [old] = csv.DictReader(io.StringIO((STORED / "evaluate-1.csv").read_text()))
    [new] = csv.DictReader(io.StringIO(nearfield("evaluate", "--trials", 20, "--csv").out))
    assert list(new) == list(old) and new["version"] == old["version"] == "1"


def test_recording_1_2_0(nearfield):
    for flags in [], ["--circle", "2.5cm"]:
        [fix] = strict_json_lines(
            nearfield("locate", STORED / "recording-1.2.0", "--json", *flags).out
        )
        assert fix["sources"][0]["theta_deg"] == pytest.approx(290, abs=0.5)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("absurd", ["1e300", "-1e300", "1e-320"])
@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.errors.NearfieldWarning")
def test_an_absurd_number_anywhere_in_a_calibration_gives_no_traceback(
    nearfield, tmp_path, version, absurd
):
    text, path = (STORED / f"calibration-{version}.json").read_text(), tmp_path / "c.json"
    np.save(samples := tmp_path / "r.npy", heard(np.ones(6 if version == 4 else 5), length=2048))
    tuning = {4: ["--wavelength", "1m"], 5: ["--frequency", "868M"]}.get(
        version, ["--frequency", "5G"]
    )
    numbers = list(re.finditer(r'"\w+":[\s\[]*(-?\d[\d.e+-]*)', text))
    for number in numbers:
        path.write_text(text[: number.start(1)] + absurd + text[number.end(1) :])
        outcome = nearfield("locate", samples, "--calibration", path, *tuning)
        assert outcome.code == 0 or outcome.err.splitlines()[-1].startswith("error: "), number[0]
        assert "Error" not in outcome.err and "Warning" not in outcome.err, number[0]
    assert len(numbers) > 3
