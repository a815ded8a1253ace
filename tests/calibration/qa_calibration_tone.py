"""A calibration from a tone holds only at that tone's frequency, on every way in."""

import json

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import basic_blocks
from support.receivers import assert_near, band, received, tone, wavefront
from support.recordings import capture, line, strict_json_lines, write_sigmf

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.nearfield.errors.NearfieldWarning")

ARRAY, LENGTH = nf.Array(line(), frequency=5e9), 32768
#: Samples. A third of the band away, they turn the phases by up to 12°, almost as a move would.
DELAYS = np.array([0, 0.02, 0.05, 0.075, 0.1])
TONE = 0.125


def target(signal):
    return received(wavefront(50, 0.2), delays=DELAYS, signal=signal)


@pytest.fixture
def calibration(nearfield, tmp_path):
    path = write_sigmf(
        tmp_path / "s", received(np.ones(5), delays=DELAYS, signal=tone(LENGTH, TONE))
    )
    assert nearfield("calibrate", "-o", tmp_path / "c.json", "--splitter", path).code == 0
    return tmp_path / "c.json"


def test_the_file_records_the_tone(calibration):
    document = json.loads(calibration.read_text())
    assert document["version"] == 2
    assert document["tone_cycles_per_sample"] == pytest.approx(TONE, abs=1e-4)


def in_a_command(nearfield, tmp_path, calibration, samples, offset_hz, bandwidth_hz):
    flags = ["--offset", offset_hz, *["--bandwidth", bandwidth_hz] * bool(bandwidth_hz)]
    path = write_sigmf(tmp_path / "t", samples)
    outcome = nearfield("locate", path, "--calibration", calibration, *flags, "--json")
    return [fix["sources"][0] for fix in strict_json_lines(outcome.out)]


def in_a_flowgraph(nearfield, tmp_path, calibration, samples, offset_hz, bandwidth_hz):
    settings = {"sample_rate_hz": 1e6, "offset_hz": offset_hz, "bandwidth_hz": bandwidth_hz}
    fixes = basic_blocks(ARRAY, samples, calibration, **settings)
    return [fix.sources[0].to_dict() for fix in fixes]


@pytest.mark.parametrize("way", [in_a_command, in_a_flowgraph])
@pytest.mark.parametrize("told, bandwidth_hz", [(False, None), (True, None), (True, 50e3)])
@pytest.mark.parametrize("width", [0, 0.02])
@pytest.mark.parametrize("cycles", [TONE + 0.003, TONE + 0.009, TONE - 1 / 3])
def test_a_signal_elsewhere_is_flagged(
    nearfield, tmp_path, calibration, way, told, bandwidth_hz, width, cycles
):
    signal = (
        band(1, LENGTH, width, cycles) if width else tone(LENGTH, round(cycles * LENGTH) / LENGTH)
    )
    sources = way(
        nearfield, tmp_path, calibration, target(signal), told * cycles * 1e6, bandwidth_hz
    )
    if abs(cycles - TONE) < 0.005:
        assert_near(sources[0], 50, 0.2)
    else:
        assert {source["status"] for source in sources} == {"channel_fault"}


def test_another_tuning_within_the_band_is_refused(nearfield, tmp_path, calibration):
    path = write_sigmf(tmp_path / "t", target(tone(LENGTH, TONE)), captures=[capture(0, 5.0004e9)])
    outcome = nearfield("locate", path, "--calibration", calibration)
    assert outcome.code == 1 and "not 5000.4 MHz" in outcome.err
    loaded = nf.load_calibration(calibration)
    nf.Localizer(ARRAY.retuned(5.000125e9), calibration=loaded)
    with pytest.raises(nf.NearfieldError, match="not 4999.7 MHz"):
        nf.Localizer(ARRAY.retuned(4.9997e9), calibration=loaded)


def test_a_version_1_file_from_a_tone_says_that_it_cannot_be_checked(calibration):
    document = json.loads(calibration.read_text()) | {"version": 1}
    del document["tone_cycles_per_sample"]
    calibration.write_text(json.dumps(document))
    with pytest.warns(nf.NearfieldWarning, match="does not record"):
        nf.load_calibration(calibration)
