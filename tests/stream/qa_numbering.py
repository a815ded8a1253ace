"""Which channel is which element: clockwise circles, spare channels, and a calibration's array."""

import json

import numpy as np
import pytest
import sigmf
from gnuradio import nearfield as nf

from support.radios import Heimdall, frames_of
from support.receivers import GAINS, gaussian, heard
from support.recordings import assert_refused, strict_json_lines, write_sigmf

HERTZ, RADIUS_M = 868e6, 0.14
WAVELENGTH_M = 299_792_458 / HERTZ
CIRCLE = ["--circle", "14cm"]


def compass(bearing_deg, range_m=0.7, count=5, **scene):
    """Element 0 is north of the centre and the others follow clockwise, as on a KrakenSDR."""
    east_north = RADIUS_M * 1j * np.exp(-2j * np.pi * np.arange(count) / count)
    paths = np.abs(range_m * 1j * np.exp(-1j * np.radians(bearing_deg)) - east_north)
    return heard(range_m / paths * np.exp(-2j * np.pi * paths / WAVELENGTH_M), **scene)


def stored(stem, samples, hardware=None):
    captures = [{"core:sample_start": 0, "core:frequency": HERTZ}]
    fields = {"core:hw": hardware} if hardware else {}
    return write_sigmf(stem, samples.astype("c8"), captures=captures, fields=fields)


def located(outcome):
    assert outcome.code == 0, outcome.err
    source = strict_json_lines(outcome.out)[0]["sources"][0]
    return source["theta_deg"], source["range_m"]


def near(theta_deg, range_m=0.7):
    return pytest.approx(theta_deg, abs=0.5), pytest.approx(range_m, rel=0.05)


@pytest.mark.parametrize("flags, sense", [(["--clockwise"], 1), ([], -1)])
def test_clockwise_makes_the_azimuth_and_the_map_true(nearfield, tmp_path, flags, sense):
    meta, notes = stored(tmp_path / "r", compass(70), "KrakenSDR"), tmp_path / "notes"
    outcome = nearfield("locate", meta, *CIRCLE, *flags, "--json", "--annotate", notes)
    source = strict_json_lines(outcome.out)[0]["sources"][0]
    # With x to the north, y is to the west.
    assert source["y_m"] == pytest.approx(-sense * 0.7 * np.sin(np.radians(70)), rel=0.05)
    assert ("add --clockwise" in outcome.err) == (not flags)
    document = json.loads(notes.with_suffix(".sigmf-meta").read_text())
    bearing = document["annotations"][0]["spatial:signal_bearing"]
    assert bearing["azimuth"] % 360 == pytest.approx(sense * 70 % 360, abs=0.5)
    assert document["global"].get("nearfield:clockwise", False) == bool(flags)


def test_a_recording_keeps_that_it_is_clockwise(nearfield, tmp_path):
    frames = frames_of(compass(70, length=60_000), 20_000, [0, 1, 2], frequency=int(HERTZ))
    with Heimdall(frames) as server:
        flags = "--clockwise", "--frames", 2, "--json", "--record", tmp_path / "r"
        assert located(nearfield("live", *server.flags, *CIRCLE, *flags)) == near(290)
    sigmf.sigmffile.fromfile(str(tmp_path / "r")).validate()
    for again in [], CIRCLE, ["--clockwise"]:
        assert located(nearfield("locate", tmp_path / "r", *again, "--json")) == near(290)


def test_clockwise_needs_a_ring(nearfield, tmp_path):
    meta = stored(tmp_path / "r", compass(70))
    assert_refused(nearfield("locate", meta, "--spacing", "10cm", "--clockwise"), "--circle")


def calibrated(nearfield, folder, flags, sense, channels=slice(None)):
    for bearing in 10, 130, 250:
        samples = np.vstack([compass(bearing, seed=bearing) * GAINS[:, None], gaussian(1, 1, 8192)])
        meta = stored(folder / f"r{bearing}", samples[channels])
        flags = [*flags, "--reference", meta, -sense * bearing % 360, "70cm"]
    outcome = nearfield("calibrate", *flags, "-o", folder / "c.json")
    assert outcome.code == 0, outcome.err
    samples = np.vstack([compass(70) * GAINS[:, None], gaussian(2, 1, 8192)])[channels]
    return stored(folder / "later", samples), "--calibration", folder / "c.json", "--json"


def test_a_calibration_gives_its_geometry_and_its_sense(nearfield, tmp_path):
    later = calibrated(nearfield, tmp_path, [*CIRCLE, "--clockwise"], 1, slice(5))
    for flags in [], CIRCLE, [*CIRCLE, "--clockwise"]:
        assert located(nearfield("locate", *later, *flags)) == near(290)
    assert next(nf.locate(later[0], calibration=later[2])).sources[0].where[:2] == near(290)
    assert_refused(nearfield("locate", *later, "--circle", "20cm"), "another geometry")


def test_a_calibration_from_before_the_sense_was_given_still_serves(nearfield, tmp_path):
    later = calibrated(nearfield, tmp_path, CIRCLE, -1, slice(5))
    assert located(nearfield("locate", *later)) == near(70)
    assert located(nearfield("locate", *later, "--clockwise")) == near(290)


def test_a_calibration_remembers_which_channels_are_its_array(nearfield, tmp_path):
    flags = *CIRCLE, "--elements", 5, "--channels", "1-5", "--clockwise"
    later = calibrated(nearfield, tmp_path, flags, 1, [5, 0, 1, 2, 3, 4])
    assert located(nearfield("locate", *later)) == near(290)


@pytest.mark.parametrize("shape", ["table", "circle", "counted"])
def test_a_shape_with_as_many_elements_as_are_picked_is_theirs(nearfield, tmp_path, shape):
    samples = np.vstack([gaussian(1, 1, 8192), compass(70, count=4), gaussian(2, 1, 8192)])
    (tmp_path / "g.csv").write_text("x,y\ncm,cm\n14,0\n0,14\n-14,0\n0,-14\n")
    flags = {
        "table": ["--geometry", tmp_path / "g.csv"],
        "circle": CIRCLE,
        "counted": [*CIRCLE, "--elements", 4],
    }[shape]
    meta = stored(tmp_path / "r", samples)
    assert located(nearfield("locate", meta, *flags, "--channels", "1-4", "--json")) == near(70)


def test_channels_that_are_left_out_of_a_whole_circle_keep_their_places(nearfield, tmp_path):
    meta = stored(tmp_path / "r", compass(70, count=6))
    for channels in "0-4", "0-4,x":
        outcome = nearfield("locate", meta, *CIRCLE, "--channels", channels, "--json")
        assert located(outcome) == near(70)


def test_four_of_a_kraken_s_five_channels_are_located_and_recorded(nearfield, tmp_path):
    samples = np.vstack([compass(70, count=4, length=180_000), gaussian(1, 1, 180_000)]).astype(
        "c8"
    )
    picked = "--channels", "0-3", "--json"
    with Heimdall(frames_of(samples, 20_000, frequency=int(HERTZ))) as server:
        flags = *CIRCLE, "--elements", 4, "--frames", 2, "--record", tmp_path / "r"
        assert located(nearfield("live", *server.flags, *flags, *picked)) == near(70)
    sigmf.sigmffile.fromfile(str(tmp_path / "r")).validate()
    assert nf.open_recording(tmp_path / "r").channels == 5
    assert located(nearfield("locate", tmp_path / "r", *picked)) == near(70)


@pytest.mark.filterwarnings("ignore:the elements are")
def test_a_pipeline_takes_more_inputs_than_it_has_elements():
    array = nf.Array.circle(4, radius=RADIUS_M, frequency=HERTZ, clockwise=True)
    pipeline = nf.Pipeline(array, channels="1-4", inputs=5)
    [fix] = (
        pipeline.feed(np.vstack([gaussian(1, 1, 8192), compass(70, count=4)])) + pipeline.flush()
    )
    assert fix.sources[0].where[:2] == near(290)
