"""nearfield simulate, and the SigMF writer under it."""

import errno

import pytest
import sigmf
from gnuradio.nearfield import NearfieldError, Simulator, open_recording
from gnuradio.nearfield.io.recordings.sigmf.writing import SigmfWriter
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import assert_refused, line, noise, strict_json_lines


@pytest.mark.filterwarnings("error")
def test_the_recording_is_valid_sigmf_with_the_truth(nearfield, tmp_path):
    flags = "--elements 7 --frequency 915M --spacing 15cm --samples 1e3 --sample-rate 2.4M"
    sources = "--source 40 2 --source 120° 150cm 10dB tone"
    assert nearfield("simulate", "-o", tmp_path / "a", *flags.split(), *sources.split()).code == 0
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    assert recording.read_samples().shape == (1000, 7)
    assert recording.sample_rate == 2.4e6
    (capture,) = recording.get_captures()
    assert capture["core:frequency"] == 915e6
    assert capture["spatial:element_geometry"][6]["point"] == pytest.approx([0, 0.45, 0])
    first, second = recording.get_annotations()
    assert first["spatial:signal_bearing"] == {"azimuth": -50, "range": 2}
    truth = second["nearfield:truth"]
    assert [truth[k] for k in ("theta_deg", "range_m", "snr_db")] == [120, 1.5, 10]
    assert truth["waveform"] == "tone"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf-data", "a.sigmf-meta"]


def test_locate_finds_what_was_simulated(nearfield, tmp_path):
    flags = "--source 130 3.3lambda --snr 25 --coupling banded:3 --samples 8192"
    nearfield("simulate", "-o", tmp_path / "a", *flags.split())
    (fix,) = strict_json_lines(nearfield("locate", tmp_path / "a", "--json").out)
    assert fix["sources"][0]["theta_deg"] == pytest.approx(130, abs=0.3)
    assert fix["sources"][0]["range_m"] == pytest.approx(0.19786, rel=0.04)


def test_the_seed_fixes_the_samples_and_nothing_is_replaced_unless_forced(nearfield, tmp_path):
    def simulate(*flags):
        outcome = nearfield("simulate", "-o", tmp_path / "a.sigmf-meta", "--samples", 99, *flags)
        return outcome, (tmp_path / "a.sigmf-data").read_bytes()

    _, first = simulate()
    outcome, kept = simulate("--seed", 1)
    assert_refused(outcome, "--force")
    assert kept == first
    assert simulate("--seed", 1, "--force")[1] != first
    assert simulate("--force")[1] == first


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--source 50", "THETA RANGE"),
        ("--source 200 1", "theta_deg"),
        ("--source 50 near", "range of --source"),
        ("--source 50 1 20 chirp", "waveform"),
        ("--snr loud", "--snr"),
        ("--samples 0", "--samples"),
        ("--samples 1e18", "GB are free"),
        ("--elements 100000", "elements"),
        ("--coupling auto", "coupling"),
        ("--seed -1", "seed"),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_written(nearfield, tmp_path, flags, words):
    assert_refused(nearfield("simulate", "-o", tmp_path / "a", *flags.split()), words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "fault, code", [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left"), 1)]
)
def test_a_run_that_stops_leaves_the_old_recording(nearfield, tmp_path, monkeypatch, fault, code):
    nearfield("simulate", "-o", tmp_path / "a", "--samples", 99)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def generate(*_):
        raise fault

    monkeypatch.setattr(Simulator, "generate", generate)
    assert nearfield("simulate", "-o", tmp_path / "a", "--force").code == code
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_recording_opens_while_it_is_being_written(tmp_path):
    y = noise()
    settings = {"sample_rate_hz": 1e3, "frequency_hz": 1e9, "positions_m": line(), "time": 100.5}
    with SigmfWriter(tmp_path / "a", 5, **settings) as writer:
        writer.write(y[:, :80])
        assert_array_equal(open_recording(tmp_path / "a").read(), y[:, :80])
        writer.start_segment(lost=300)
        writer.start_segment(frequency_hz=2e9, time=200.25, lost=20)
        assert open_recording(tmp_path / "a").length == 80
        writer.write(list(y[:, 80:]))
        recording = open_recording(tmp_path / "a")
    assert_array_equal(recording.read(), y)
    found = [(s.start, s.frequency_hz, s.time, s.lost) for s in recording.segments]
    assert found == [(0, 1e9, 100.5, 0), (80, 2e9, 200.25, 320)]
    assert_allclose(recording.segments[1].positions_m, line())
    sigmf.fromfile(tmp_path / "a.sigmf-meta").validate()
    with pytest.raises(NearfieldError, match="exists"):
        SigmfWriter(tmp_path / "a", 5)
    assert_array_equal(open_recording(tmp_path / "a").read(), y)
