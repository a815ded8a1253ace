"""Microphones in each format that holds real samples, and their faults."""

import struct

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.recordings import assert_refused, riff_chunk, strict_json_lines, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

RATE, CIRCLE = 16_000, ["--sound", "--circle", "5cm"]


def talker(theta_deg=40, count=6, length=16_000):
    """(M, n) int16, from 1.5 m."""
    rng = np.random.default_rng(0)
    places = 0.05 * np.exp(2j * np.pi * np.arange(count) / count)
    delays_s = np.abs(1.5 * np.exp(1j * np.radians(theta_deg)) - places)[:, None] / 343
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(length, 1 / RATE) * delays_s)
    sound = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * turns)
    return (3000 * sound + 100 * rng.standard_normal(sound.shape)).astype("<i2")


def wav(path, samples, size=None):
    count = len(samples)
    form = struct.pack("<HHIIHH", 1, count, RATE, 2 * count * RATE, 2 * count, 16)
    body = b"WAVE" + riff_chunk(b"fmt ", form) + riff_chunk(b"data", samples.T.tobytes(), size)
    path.write_bytes(riff_chunk(b"RIFF", body, size and min(size + 36, 0xFFFFFFFF)))
    return [path]


def raw(path, samples):
    samples.T.tofile(path := path.with_suffix(".raw"))
    return [path, "--elements", len(samples), "--datatype", "ri16_le", "--sample-rate", RATE]


def npy(path, samples):
    np.save(path := path.with_suffix(".npy"), samples)
    return [path, "--sample-rate", RATE]


def sigmf(path, samples):
    fields = {"core:datatype": "ri16_le", "core:sample_rate": RATE}
    return [write_sigmf(path.with_suffix(""), samples, fields=fields, captures=[])]


@pytest.mark.parametrize("written", [wav, raw, npy, sigmf])
def test_sound_is_located_in_every_format(nearfield, tmp_path, written):
    outcome = nearfield("locate", *written(tmp_path / "a.wav", talker()), *CIRCLE, "--json")
    assert outcome.code == 0, outcome.err
    bearings = [fix["sources"][0]["theta_deg"] for fix in strict_json_lines(outcome.out)]
    assert bearings and np.abs(np.subtract(bearings, 40)).max() < 0.5


def test_sound_of_no_known_type_and_complex_samples_are_refused(nearfield, tmp_path):
    path = raw(tmp_path / "a", talker())[0]
    assert_refused(nearfield("locate", path, "--elements", 6, *CIRCLE), "--datatype ri16_le")
    assert_refused(nearfield("locate", *npy(path, talker() + 0j), *CIRCLE), "leave out --sound")


# As sox, arecord and ffmpeg state it, when they cannot seek back.
@pytest.mark.parametrize("size", [0x7FFFF000, 0x7FFFEFFC, 0x80000000, 0xFFFFFFFF])
def test_a_wav_from_a_pipe_is_whole(tmp_path, size):
    recording = nf.open_recording(wav(tmp_path / "a.wav", talker(), size), sound=True)
    np.testing.assert_array_equal(recording.read().real * 32768, talker())


def test_a_wav_that_is_cut_short_is_still_called_so(tmp_path):
    with pytest.warns(nf.NearfieldWarning, match="truncated"):
        nf.open_recording(wav(tmp_path / "a.wav", talker(), 400_000), sound=True)


@pytest.mark.parametrize("flags", [["--sound"], CIRCLE])
@pytest.mark.parametrize("silent", [[], [2]])
def test_inspect_names_a_silent_microphone_and_no_other(nearfield, tmp_path, flags, silent):
    samples = talker()
    samples[silent] = np.random.default_rng(1).normal(0, 100, 16_000)
    outcome = nearfield("inspect", *wav(tmp_path / "a.wav", samples), *flags, "--json")
    [report] = strict_json_lines(outcome.out)
    assert [each["channel"] for each in report["channels"] if each["faults"]] == silent
