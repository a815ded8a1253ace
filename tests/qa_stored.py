"""What each version of our formats stored still opens whole. Never rewrite a file in stored/."""

import csv
import io
from pathlib import Path

import pytest
from gnuradio import nearfield as nf
from numpy.testing import assert_allclose

from files_support import line, strict_json_lines
from receivers_support import DELAYS, DIPOLES, GAINS, assert_near, received, wavefront

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

STORED = Path(__file__).parent / "stored"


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
