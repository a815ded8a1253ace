"""nearfield calibrate and inspect, and what locate does with faulty or calibrated receivers."""

import csv
import json

import numpy as np
import pytest

from support.receivers import (
    DELAYS,
    DIPOLES,
    assert_near,
    band,
    heard,
    late,
    received,
    tone,
    wavefront,
)
from support.recordings import assert_refused, capture, strict_json_lines, write_sigmf

TARGET = DIPOLES @ wavefront(45, 0.17)


@pytest.fixture
def locate(locate):
    """The same, as one list of sources."""

    def run(*arguments):
        run.fixes, run.err = locate(*arguments), locate.err
        return [source for fix in run.fixes for source in fix["sources"]]

    return run


@pytest.fixture
def save(tmp_path):
    return lambda name, y, **more: write_sigmf(tmp_path / name, y.astype(np.complex64), **more)


@pytest.fixture
def calibrate(nearfield, save, tmp_path):
    """From two references, whose samples first go through ``wire``."""

    def run(*flags, wire=lambda y: y):
        for seed, place in enumerate([(60, 0.18), (110, 0.24)]):
            y = wire(received(DIPOLES @ wavefront(*place), seed=seed))
            flags += ("--reference", save(f"at{seed}", y), *place)
        run.outcome = nearfield("calibrate", "-o", tmp_path / "c.json", *flags)
        return tmp_path / "c.json"

    return run


@pytest.mark.parametrize("with_splitter", [False, True])
def test_the_sample_targets_are_found_once_calibrated(
    shared, nearfield, locate, tmp_path, with_splitter
):
    folder, path = shared / "uncalibrated", tmp_path / "c.json"
    rows = list(csv.reader((folder / "truth.csv").read_text().splitlines()))[1:]
    flags = ["--splitter", folder / "splitter"] * with_splitter
    for name, *place in rows[:2]:
        flags += ["--reference", folder / name, *place]
    assert nearfield("calibrate", "-o", path, *flags).code == 0
    truth = np.loadtxt(folder / "channels.csv", delimiter=",", skiprows=1)
    for row, (_, gain, phase_deg, delay) in zip(
        json.loads(path.read_text())["channels"], truth, strict=True
    ):
        assert (row["gain"], row["delay_samples"]) == pytest.approx((gain, delay), abs=0.01)
        assert row["phase_deg"] == pytest.approx(phase_deg, abs=1)
    for name, theta_deg, range_m in rows[2:]:
        sources = locate(folder / name, "--calibration", path)
        assert len(sources) == 2 and locate.err == ""
        for source in sources:
            assert_near(source, float(theta_deg), float(range_m))


@pytest.mark.parametrize("flags", ["", "--align", "--align --coupling banded:3 --snapshots 64"])
def test_the_sample_targets_are_never_ok_without_it(shared, locate, flags):
    sources = locate(*shared.glob("uncalibrated/target-*-meta"), *flags.split())
    assert sources and "ok" not in {source["status"] for source in sources}
    assert "out of step" in locate.err


def test_calibrate_reports_and_replaces_nothing(calibrate, nearfield, locate, save):
    path = calibrate()
    assert calibrate.outcome.err == ""
    assert all(word in calibrate.outcome.out for word in ("-289.00", "61.60", "dipole", "residual"))
    target = save("target", received(TARGET))
    assert_near(*locate(target, "--calibration", path), 45, 0.17)
    before = path.read_bytes()
    calibrate()
    assert_refused(calibrate.outcome, "--force")
    assert_refused(
        nearfield("locate", target, "--calibration", path, "-o", path, "--force"), "input"
    )
    assert path.read_bytes() == before


def test_a_calibration_for_something_else_is_an_error(calibrate, nearfield, save):
    flags = ["locate", save("target", received(TARGET)), "--calibration", calibrate()]
    for more, words in [
        ("--frequency 5.01G", "frequency"),
        ("--spacing 2.5cm", "geometry"),
        ("--sample-rate 2M", "sample rate"),
        ("--channels 4-0", "order"),
    ]:
        assert_refused(nearfield(*flags, *more.split()), "c.json", words)


def test_what_calibrate_cannot_use_is_named(nearfield, save, tmp_path):
    a = save("a", received(TARGET))
    b = save("b", received(TARGET), captures=[capture(0, 4.9e9)])
    for flags, words in [
        ([], "--splitter"),
        (["--reference", a, 60], "REC THETA RANGE"),
        (["--reference", a, -30, 0.2], "axis"),
        (["--reference", a, 45, 0.17], "one position"),
        (["--splitter", a, "--reference", b, 60, 0.2], "frequency"),
        (["--splitter", a, "--coupling", "dipole"], "references"),
        (["--splitter", a, "--channels", "0,5"], "0 to 4"),
        (["--splitter", a, "--channels", "0,1,1"], "each once"),
    ]:
        assert_refused(nearfield("calibrate", "-o", tmp_path / "c", *flags), words)
    assert not (tmp_path / "c").exists()


def test_after_a_restart_a_splitter_renews_it(calibrate, nearfield, locate, save):
    path = calibrate("--splitter", save("old", received(np.ones(5))))
    restarted = {"gains": np.exp(1j * np.arange(5) ** 2), "delays": DELAYS[::-1]}
    target = save("target", received(TARGET, **restarted))
    assert all(s["status"] != "ok" for s in locate(target, "--calibration", path))
    assert "out of step" in locate.err
    splitter = save("new", received(np.ones(5), **restarted))
    flags = ["--renew", path, "--splitter", splitter, "-o", path, "--force"]
    assert nearfield("calibrate", *flags).code == 0
    assert_near(*locate(target, "--calibration", path), 45, 0.17)


def test_a_retune_makes_it_stale(calibrate, locate, save):
    y = np.hstack([received(TARGET)] * 2)
    target = save("target", y, captures=[capture(0), capture(8192, 5.0001e9)])
    before, after = locate(target, "--calibration", calibrate())
    assert_near(before, 45, 0.17)
    assert_near(after, 45, 0.17, "channel_fault")
    assert "stale" in locate.err


def test_it_serves_a_narrow_signal_off_centre(calibrate, locate, save):
    y = received(TARGET, signal=band(1, 32768, 0.02, -0.3))
    y += received(DIPOLES @ wavefront(120, 0.2), signal=3 * tone(32768, 0.125), seed=3)
    flags = ["--calibration", calibrate(), "--offset", "-300k", "--bandwidth", "30k"]
    assert_near(*locate(save("target", y), *flags), 45, 0.17)


def test_a_calibration_remembers_the_wiring(calibrate, locate, save):
    def wire(y):
        return y[::-1] * np.array([1, 0, 1, 1, 1])[:, None]

    calibrate(wire=wire)
    assert_refused(calibrate.outcome, "channel 1 is dead")
    path = calibrate("--channels", "4,3,2,x,0", wire=wire)
    assert_near(*locate(save("target", wire(received(TARGET))), "--calibration", path), 45, 0.17)


@pytest.mark.parametrize(
    "order, flag", [([0, 2, 1, 3, 4], "0,2,1,3,4"), ([4, 3, 2, 1, 0], "4-0"), (range(5), "1,2,3,4")]
)
def test_channels_are_picked_and_ordered_about_the_same_centre(locate, save, order, flag):
    y = heard(wavefront(50, 0.2))[list(order)]
    assert_near(*locate(save("a", y), "--channels", flag), 50, 0.2)


def test_a_dead_channel_spoils_fixes_until_it_is_left_out(locate, save):
    meta = save("a", heard(wavefront(50, 0.2) * [1, 1, 0, 1, 1]))
    assert all(source["status"] != "ok" for source in locate(meta))
    assert "channel 2 is dead" in locate.err and "--channels" in locate.err
    assert_near(*locate(meta, "--channels", "0,1,3,4"), 50, 0.2)
    assert locate.err == ""


def test_align_puts_channels_in_step(locate, save):
    meta = save("a", late(heard(wavefront(50, 0.2)), DELAYS))
    sources = locate(meta, "--align", "--snapshots", 2400)
    assert len(sources) == 3
    for source in sources:
        assert_near(source, 50, 0.2)


@pytest.mark.parametrize("drop", [100_000, 195_000, 262_200])
def test_a_dropped_block_spoils_fixes_from_there_on(locate, save, drop):
    y = heard(wavefront(50, 0.2), length=300_000, snr_db=10)
    y[1, drop:] = np.roll(y[1], -700)[drop:]
    locate(save("a", y), "--snapshots", 2048)
    assert "channel 1 is out of step, 700 samples early, from about sample" in locate.err
    statuses = {fix["sample"]: fix["sources"][0]["status"] for fix in locate.fixes}
    assert {status for n, status in statuses.items() if n < drop - 12288} == {"ok"}
    assert "ok" not in {status for n, status in statuses.items() if n + 2048 > drop}


def test_clipping_turns_a_good_looking_fix_into_a_fault(locate, save):
    y = heard(wavefront(50, 0.2), snr_db=10)
    y[4] = y[4].real.clip(-2, 2) + 1j * y[4].imag.clip(-2, 2)
    assert_near(*locate(save("a", y)), 50, 0.2, "channel_fault", share=0.04)
    assert "channel 4 is clipped" in locate.err


def test_a_dc_spike_is_a_fault_only_where_it_is_kept(locate, save):
    meta = save("a", heard(wavefront(50, 0.2), snr_db=10) + [[0], [0.2], [0], [0], [0]])
    assert_near(*locate(meta), 50, 0.2)
    assert locate.err == ""
    assert locate(meta, "--keep-dc")[0]["status"] != "ok"
    assert "channel 1 has a DC spike" in locate.err


def test_inspect_names_each_channels_faults(nearfield, save, tmp_path):
    y = heard(TARGET)
    y[0], y[4] = np.roll(y[0], 289), 0
    np.save(tmp_path / "a.npy", y)
    bad, good = strict_json_lines(
        nearfield("inspect", tmp_path / "a.npy", save("b", heard(TARGET)), "--json").out
    )
    kinds = [[fault["kind"] for fault in channel["faults"]] for channel in bad["channels"]]
    assert kinds == [["out_of_step"], [], [], [], ["dead"]]
    assert bad["channels"][0]["delay_samples"] == pytest.approx(289, abs=0.02)
    assert good["channels"][2]["power_db"] == pytest.approx(20 * np.log10(abs(TARGET[2])), abs=0.2)
    assert (bad["healthy"], good["healthy"]) == (False, True)
    rows = nearfield("inspect", tmp_path / "a.npy").out.splitlines()
    assert "289 samples late" in rows[2] and "dead" in rows[6]


def test_inspect_says_what_it_could_not_check(nearfield, save):
    assert (
        "timing is unchecked"
        in nearfield("inspect", save("a", heard(TARGET, signal=tone(4096)))).out
    )
    assert "No channel holds" in nearfield("inspect", save("b", np.zeros((5, 4096)))).out


def test_references_off_centre_are_saved_under_the_tuners_frequency(calibrate, locate, save):
    tuning = ["--frequency", "4.9998G", "--offset", "200k"]
    path = calibrate(*tuning)
    assert json.loads(path.read_text())["frequency_hz"] == pytest.approx(4.9998e9, abs=1)
    assert_near(*locate(save("target", received(TARGET)), "--calibration", path, *tuning), 45, 0.17)
