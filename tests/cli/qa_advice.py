"""What the commands say when the samples are sound and the flags do not suit them."""

import re
import tarfile

import numpy as np
import pytest
from scipy.io import savemat

from support.radios import zeromq_message, zeromq_sender
from support.receivers import band, gaussian, late, tone
from support.recordings import assert_refused, capture, scene, strict_json_lines, write_sigmf

RATE = 100e6
ZEROMQ = ["--elements", 5, "--frequency", "5G", "--spacing", "3cm", "--sample-rate", RATE]


def sent(signal, offset_hz=0):
    """From 50° and 0.2 m, about 30 dB above the noise, beside a tuner at 5 GHz."""
    response = np.linalg.svd(scene(frequency=5e9 + offset_hz), full_matrices=False)[0][:, 0]
    noise = 0.014 * gaussian(1, 5, len(signal))
    return (np.outer(response, signal / np.sqrt(np.mean(abs(signal) ** 2))) + noise).astype("c8")


@pytest.fixture
def saved(tmp_path):
    return lambda y: write_sigmf(tmp_path / "a", y.astype("c8"), fields={"core:sample_rate": RATE})


@pytest.mark.parametrize(
    "signal, offset_hz, flags",
    [
        (tone(8192, 0.4), 40e6, []),
        (band(2, 8192, 0.05, -0.3), -30e6, []),
        (tone(8192, 0.4), 40e6, ["--offset", "-40M"]),
        (band(2, 8192, 0.05, -0.3), -30e6, ["--offset", "-20M", "--bandwidth", "40M"]),
    ],
)
def test_the_wavelength_follows_a_signal_off_centre_and_says_so(
    nearfield, saved, signal, offset_hz, flags
):
    meta = saved(sent(signal, offset_hz) + 0.5)
    followed = nearfield("locate", meta, *flags, "--json")
    (offset,) = re.findall(r"is (?:at )?(-?\d+)k.*--signals auto", followed.err)
    assert 1e3 * float(offset) == pytest.approx(offset_hz, rel=0.01)
    told = nearfield("locate", meta, "--offset", f"{offset}k", "--json")
    assert told.err == ""
    for outcome, limit_deg in (followed, 0.06), (told, 0.03):
        (fix,) = strict_json_lines(outcome.out)
        assert fix["sources"][0]["theta_deg"] == pytest.approx(50, abs=limit_deg)


@pytest.mark.parametrize(
    "samples, flags",
    [
        (sent(gaussian(2, 8192)), []),
        (sent(band(2, 8192, 0.2)), []),
        (sent(tone(8192, 0.01), 1e6), []),
        (sent(tone(8192, 0.4), 40e6), ["--offset", "10M", "--bandwidth", "5M"]),
        (np.array([band(seed, 8192, 0.05, 0.3) for seed in range(5)]), []),
        (np.zeros((5, 8192)), []),
    ],
    ids=["white", "centred", "too near to matter", "outside the band", "not shared", "zeros"],
)
def test_other_signals_are_not_called_off_centre(nearfield, saved, samples, flags):
    outcome = nearfield("locate", saved(samples), *flags)
    assert outcome.code == 0
    assert "off centre" not in outcome.err


@pytest.mark.parametrize("cycles, words", [(0.4, "40000kHz off centre"), (0, "add --keep-dc")])
def test_live_warns_of_the_tuning_too(nearfield, cycles, words):
    samples = sent(tone(8192, cycles), cycles * RATE)
    with zeromq_sender([zeromq_message(samples, 0)]) as address:
        outcome = nearfield("live", "--zmq", address, *ZEROMQ, "--frames", 1, "--duration", 5)
    assert outcome.code == 0
    assert outcome.err.count(words) == 1


def test_calibrate_warns_of_references_off_centre(nearfield, saved, tmp_path):
    meta = saved(sent(tone(8192, 0.4), 40e6))
    command = ["calibrate", "-o", tmp_path / "c.json", "--force", "--coupling", "none"]
    command += ["--reference", meta, 50, 0.2]
    assert "--offset 40000k" in nearfield(*command).err
    mended = nearfield(*command, "--offset", "40M")
    assert mended.code == 0 and "off centre" not in mended.err


def test_a_frequency_that_lost_its_unit_is_refused(nearfield, tmp_path):
    np.save(tmp_path / "a.npy", scene())
    meta = write_sigmf(tmp_path / "b", scene(), captures=[{"core:frequency": 5000}])
    for command in (
        ["locate", tmp_path / "a.npy", "--frequency", 5000],
        ["locate", tmp_path / "a.npy", "--frequency", 5000, "--spacing", "0.5lambda"],
        ["locate", meta],
        ["plan", "--frequency", 5000],
        ["live", "--zmq", "tcp://127.0.0.1:0", "--elements", 5, "--frequency", 5000],
    ):
        assert_refused(nearfield(*command), "5000 Hz", "--frequency 915M", "--wavelength")
    meta = write_sigmf(tmp_path / "sound", scene(), captures=[capture(0, 4000)])
    assert nearfield("locate", meta, "--wavelength", "6cm").code == 0


@pytest.mark.parametrize(
    "samples, words",
    [
        (scene(range_m=0.08), "the ranges searched, 0.105 m to 0.48 m,"),
        (scene() * np.exp(1j * np.array([[0], [2], [-1], [0.5], [3]])), "poor_fit: check"),
    ],
)
def test_a_run_with_no_good_fix_says_what_to_try(nearfield, saved, samples, words):
    assert words in nearfield("locate", saved(samples)).err


def test_a_good_fix_or_a_named_fault_needs_no_such_note(nearfield, saved):
    mostly_near = np.hstack([scene(range_m=0.08), scene(range_m=0.08), scene()])
    assert "no fix is ok" not in nearfield("locate", saved(mostly_near), "--snapshots", 2048).err
    errors = nearfield("locate", saved(scene() * [[1], [1], [0], [1], [1]])).err
    assert "dead" in errors and "no fix is ok" not in errors


def test_the_cure_for_a_delay_is_not_a_flag_that_was_given(nearfield, saved, tmp_path):
    samples = scene(length=32768)
    slipped = late(samples, [0, 0, 0, 0, 300])
    dropped = saved(np.hstack([samples[:, :20000], slipped[:, 20000:]]))
    assert "--align cannot mend" in nearfield("locate", dropped, "--align").err
    (tmp_path / "phases").write_text("0\n0\n0\n0\n")
    errors = nearfield("locate", saved(slipped), "--calibration", tmp_path / "phases").err
    assert "calibrate again" in errors


def test_fixes_are_not_written_as_text_under_the_name_of_another_format(nearfield, saved, tmp_path):
    meta = saved(scene())
    assert nearfield("locate", meta, "-o", tmp_path / "b.svg").code == 0
    assert "<svg" in (tmp_path / "b.svg").read_text()
    before = set(tmp_path.iterdir())
    assert_refused(nearfield("locate", meta, "-o", tmp_path / "b.sigmf-meta"), "--annotate")
    live = ["live", "--zmq", "tcp://127.0.0.1:0", *ZEROMQ]
    assert_refused(nearfield(*live, "-o", tmp_path / "walk.sigmf"), "--record")
    assert set(tmp_path.iterdir()) == before


def test_samples_that_cannot_be_reached_get_a_cure_that_works(nearfield, saved, tmp_path):
    y, flags = scene(), ["--frequency", "5G"]
    savemat(tmp_path / "a.mat", {"capture": {"samples": y}})
    assert_refused(nearfield("locate", tmp_path / "a.mat", *flags), "struct")
    savemat(tmp_path / "b.mat", {"I": y.real, "Q": y.imag})
    assert_refused(nearfield("locate", tmp_path / "b.mat", *flags, "--variable=I,Q"), "I + jQ")
    meta, archive = saved(y), tmp_path / "c.sigmf"
    with tarfile.open(archive, "w") as tar:
        for part in (meta.with_suffix(".sigmf-data"), meta):
            tar.add(part, f"a/{part.name}")
    archive.write_bytes(archive.read_bytes()[:50_000])
    assert_refused(nearfield("locate", archive), "truncated")
