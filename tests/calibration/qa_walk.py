"""Calibration from a walk: what it finds, what it copes with, and what it will not vouch for."""

import csv
import io
import json
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.calibration.gathering import Gatherer

from support.calibration_walks import ARRAY, assert_good, carried, checked, loop, responses
from support.receivers import (
    BANDED,
    DELAYS,
    DIPOLES,
    GAINS,
    WAVELENGTH_M,
    band,
    gaussian,
    received,
    tone,
    wavefront,
)
from support.recordings import assert_refused, capture, line, strict_json_lines, write_sigmf
from support.rooms import frames, in_box

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

WALK = responses(*loop())
PLAIN = np.eye(5)
FAR = responses(loop()[0], 20 * loop()[1], PLAIN)


@pytest.fixture(scope="module")
def found():
    return nf.calibrate(ARRAY, walk=carried(WALK))


def test_a_walk_alone_gives_the_receivers_the_coupling_and_the_path(found):
    np.testing.assert_allclose(found.delays_samples, DELAYS, atol=0.02)
    np.testing.assert_allclose(found.gains, GAINS, atol=0.01)
    np.testing.assert_allclose(found.coupling, DIPOLES, atol=0.01)
    assert found.model == "dipole" and found.survey.height_m is None
    samples, theta_deg, range_m = found.path.T
    truth = np.array(loop())[:, (samples.astype(int) + 289 + 100) // 700 % 80]
    assert len(samples) > 50 and np.median(np.abs(theta_deg - truth[0])) < 0.1
    assert np.median(np.abs(range_m / truth[1] - 1)) < 0.005
    assert_good(found)


@pytest.mark.parametrize("coupling, model", [(PLAIN, "none"), (BANDED, "banded:3")])
@pytest.mark.parametrize("seed", range(2))
def test_any_phases_and_other_antennas(coupling, model, seed):
    gains = np.exp(gaussian(seed, 5) * [0.3] + 1j * np.random.default_rng(seed).uniform(0, 7, 5))
    found = nf.calibrate(ARRAY, walk=carried(responses(*loop(), coupling), gains=gains))
    assert found.model == model
    assert_good(found, (0.2, 0.007), gains=gains, coupling=coupling)


def test_the_floor_is_found_and_then_allowed_for_in_every_fix():
    found = nf.calibrate(ARRAY, walk=carried(responses(*loop(), height_m=0.18)))
    assert found.survey.height_m == pytest.approx(0.18, rel=0.05)
    assert_good(found, (0.2, 0.015), height_m=0.18)
    assert {fix.surroundings for fix in checked(found, height_m=0.18).fixes} == {"floor"}


def test_pauses_silence_bursts_and_a_path_that_leaves_the_region():
    away = responses(np.linspace(60, 120, 12), np.geomspace(0.5, 30, 12))
    places = np.r_[np.zeros((220, 5)), WALK[:30], WALK[[30] * 150], away, 0 * away, WALK[30:]]
    count = 700 * len(places)
    bursts = gaussian(3, count) * (np.arange(count) % 1100 < 600)
    assert_good(nf.calibrate(ARRAY, walk=carried(places, signal=bursts)))


def test_a_second_transmitter_now_and_then_is_left_out():
    other = carried(responses([125] * 80, [0.3] * 80), seed=5, snr_db=60)
    other *= np.arange(other.shape[1]) % 9000 < 2000
    assert_good(nf.calibrate(ARRAY, walk=carried(WALK) + other))


def test_a_tone_gives_a_calibration_for_its_frequency():
    samples = carried(WALK, signal=tone(56000, 0.125), delays=0 * DELAYS)
    with pytest.warns(nf.NearfieldWarning, match="cannot give delays"):
        found = nf.calibrate(ARRAY, walk=samples)
    assert found.tone_cycles_per_sample == pytest.approx(0.125, abs=1e-3)
    assert_good(found)


def test_a_long_walk_needs_no_more_memory_than_a_short_one():
    lap, gatherer = carried(responses(*loop(200)), 256), Gatherer(line(), range(5))
    tracemalloc.start()
    held = []
    for _ in range(24):  # Its store of places is full after 15.
        gatherer.feed(lap)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert gatherer.stays > 800 and max(held[16:]) < max(held[:16]) + 100_000


def boxed(reflection):
    theta_deg, range_m = loop()
    x, r = line() / WAVELENGTH_M, range_m / WAVELENGTH_M
    return in_box(np.random.default_rng(0), x, theta_deg, r, reflection) @ DIPOLES.T


@pytest.mark.parametrize(
    "samples, words",
    [
        (lambda: carried(WALK[[7] * 40]), "shows only 1 of the 10 places"),
        (lambda: carried(responses([70] * 60, np.geomspace(0.05, 0.5, 60))), "one direction"),
        (lambda: carried(FAR), "also walk nearer, to 0.14 m, on both sides"),
        (lambda: carried(boxed(0.4)), "too many echoes"),
        (lambda: carried(WALK[:, [0, 2, 1, 3, 4]]), "channel order"),
        (lambda: carried(0 * WALK), "no signal"),
        (lambda: carried(WALK) + carried(np.roll(WALK, 20, axis=0), seed=2), "more than one"),
        (lambda: carried(WALK) * [[1], [1], [0], [1], [1]], "channel 2 is dead"),
        (lambda: carried(WALK).T, "shaped"),
        (lambda: np.zeros((5, 0)), "no signal"),
        (lambda: np.full((5, 9000), np.nan), "NaN"),
    ],
)
def test_a_walk_that_does_not_determine_the_answer_is_refused(samples, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.calibrate(ARRAY, walk=samples())


def test_three_channels_are_too_few():
    with pytest.raises(nf.NearfieldError, match="4 to 64 channels, not 3"):
        nf.calibrate(ARRAY.select([0, 1, 2]), walk=carried(WALK)[:3])


@pytest.mark.parametrize("first, side", [(40, "left"), (100, "right")])
def test_a_walk_on_one_side_is_marked_with_the_other(first, side):
    theta_deg, range_m = loop()
    with pytest.warns(nf.NearfieldWarning, match=f"also walk nearer, .* on the {side}"):
        found = nf.calibrate(
            ARRAY, walk=carried(responses(first + 0.4 * (theta_deg - 40), range_m))
        )
    assert_good(found)


def references(*places, coupling=PLAIN):
    return [(received(coupling @ wavefront(*at), seed=9), *at) for at in places]


def test_references_pin_down_a_walk_that_is_too_far():
    given = references((60, 0.18), (110, 0.24))
    assert_good(nf.calibrate(ARRAY, walk=carried(FAR), references=given), coupling=PLAIN)


def test_a_splitter_pins_it_down_if_its_cables_are_alike():
    with pytest.warns(nf.NearfieldWarning, match="cables are taken to match"):
        found = nf.calibrate(ARRAY, walk=carried(FAR), splitter=received(np.ones(5)))
    assert_good(found, coupling=PLAIN)
    unlike = received(np.exp(1j * np.array([0, 0.5, -0.8, 0.3, 1.0])))
    with pytest.raises(nf.NearfieldError, match="walk nearer"):
        nf.calibrate(ARRAY, walk=carried(FAR), splitter=unlike)


def test_a_walk_with_a_splitter_can_be_renewed():
    cables = np.exp(1j * np.array([0, 0.5, -0.8, 0.3, 1.0]))
    found = nf.calibrate(ARRAY, walk=carried(WALK), splitter=received(cables))
    renewed = nf.calibrate(ARRAY, splitter=received(cables, gains=GAINS[::-1]), renewing=found)
    assert renewed.survey == found.survey
    assert_good(renewed, gains=GAINS[::-1])


def test_a_reference_that_contradicts_the_walk_is_named():
    (samples, *_), right = references((60, 0.18), (110, 0.24), coupling=DIPOLES)
    with pytest.raises(nf.NearfieldError, match="reference 1 and the walk contradict"):
        nf.calibrate(ARRAY, walk=carried(WALK), references=[(samples, 66, 0.18), right])


def test_a_splitter_from_another_start_is_refused():
    splitter = received(np.ones(5), delays=DELAYS[::-1])
    with pytest.raises(nf.NearfieldError, match="without restarting"):
        nf.calibrate(ARRAY, walk=carried(WALK), splitter=splitter)


@pytest.mark.parametrize("turn_deg, shift_per_m", [(0.5, 0), (0, 0.2)])
def test_error_bars_grow_by_what_such_an_error_of_the_phases_does(found, turn_deg, shift_per_m):
    x, doubt = line(), {"turn_std_deg": turn_deg, "shift_std_per_m": shift_per_m}
    error = 2 * np.pi / WAVELENGTH_M * (np.radians(turn_deg) * x - shift_per_m * x**2 / 2)
    exact = nf.Calibration(np.ones(5), array=ARRAY, coupling=PLAIN)
    unsure = replace(exact, survey=replace(found.survey, **doubt))
    covariances = frames(responses([50, 90, 115], [0.3, 0.25, 0.35], PLAIN), 60)

    def located(calibration):
        return nf.Localizer(ARRAY, calibration=calibration, surroundings="free").locate_many(
            covariances, snapshots=4096
        )

    truth, widened = located(exact), located(unsure)
    moved = located(replace(exact, gains=np.exp(1j * error)))
    assert (widened.range_m == truth.range_m).all()
    for key, std, own in ("theta_deg", "theta_std_deg", 0.09), ("range_m", "range_std_m", 8e-4):
        # The amplitudes stay as they were, and hold a near source back a little.
        expected = np.abs(getattr(moved, key) - getattr(truth, key))
        assert (0.9 * expected - own < getattr(widened, std)).all()
        assert (getattr(widened, std) < 2 * expected + own).all()


def test_a_range_that_the_calibration_leaves_in_doubt_is_unresolved(found):
    unsure = replace(found, survey=replace(found.survey, shift_std_per_m=3.0))
    for fix in checked(unsure).fixes:
        assert fix.sources[0].status == "range_unresolved" and not fix.sources[0].has_range


@pytest.mark.parametrize("name, limits", [("free", (0.2, 0.007)), ("floor", (0.4, 0.02))])
def test_the_sample_walks(shared, nearfield, tmp_path, name, limits):
    folder, path = shared / "walks", tmp_path / "c.json"
    assert nearfield("calibrate", "--walk", folder / f"{name}-walk", "-o", path)[::2] == (0, "")
    fixes = nf.locate(folder / f"{name}-check", calibration=path)
    rows = np.array([list(fix.sources[0].to_dict().values())[:4] for fix in fixes])
    truth = np.loadtxt(folder / "check-truth.csv", delimiter=",", skiprows=1)[:, 1:]
    errors = np.abs(rows[:, :2] - truth)
    assert (np.median(errors / truth ** [0, 1], axis=0) < limits).all()
    assert (errors < 3 * rows[:, 2:]).all()


def test_the_command_keeps_to_a_band_across_gaps_and_draws_the_path(nearfield, tmp_path):
    count = 80 * 4000
    ours = carried(WALK, 4000, signal=band(1, count, 0.1, 0.2))
    neighbour = carried(WALK[[5] * 80], 4000, signal=10 * band(2, count, 0.1, -0.2), snr_db=60)
    captures = [capture(0, 4.9998e9), {**capture(150_000, 4.9998e9), "core:global_index": 160_000}]
    walk = write_sigmf(tmp_path / "$w$", ours + neighbour, captures=captures)
    flags = "calibrate", "--walk", walk, "-o", tmp_path / "c.json", "--offset", "200k"
    assert_refused(nearfield(*flags), "--bandwidth")
    outcome = nearfield(*flags, "--bandwidth", "120k", "--plot", tmp_path / "w.svg")
    assert outcome.code == 0 and "from 40 to 140 deg" in outcome.out
    assert "$w$.sigmf-meta" in (tmp_path / "w.svg").read_text()
    assert json.loads((tmp_path / "c.json").read_text())["version"] == 3
    target = received(DIPOLES @ wavefront(60, 0.2), signal=band(3, 32768, 0.1, 0.2))
    target = write_sigmf(tmp_path / "t", target, captures=captures[:1])
    located = nearfield(
        "locate", target, "--calibration", tmp_path / "c.json", *flags[-2:], "--json"
    )
    source = strict_json_lines(located.out)[0]["sources"][0]
    assert (source["theta_deg"], source["range_m"]) == pytest.approx((60, 0.2), rel=0.01)


def test_what_the_command_cannot_do_leaves_no_file(nearfield, tmp_path):
    walk, out = write_sigmf(tmp_path / "w", carried(WALK)), tmp_path / "out"
    retuned = write_sigmf(tmp_path / "r", carried(WALK), captures=[capture(0), capture(99, 4e9)])
    out.mkdir()
    for flags, words in [
        (["--walk", retuned], "one tuning"),
        (["--walk", walk, "--plot", out / "p.gif"], ".png"),
        (["--splitter", walk, "--plot", out / "p.png"], "add --walk"),
        (["--walk", walk, "--spacing", "2cm"], "check the spacing"),
        (["--walk", write_sigmf(tmp_path / "s", carried(WALK[:3]))], "side to side"),
    ]:
        assert_refused(nearfield("calibrate", "-o", out / "c.json", *flags), words)
    assert not list(out.iterdir())


def test_evaluate_counts_the_walks(nearfield, monkeypatch):
    from gnuradio.nearfield.cli.commands.evaluate import walks

    kept = "NEC2, concrete 3 below", "paper's, free space", "dipoles, concrete room"
    monkeypatch.setattr(walks, "_SITES", {name: walks._SITES[name] for name in kept})
    outcome = nearfield("evaluate", "walks", "--elements", 5, "--trials", 2, "--csv")
    *_, paper, room = rows = list(csv.DictReader(io.StringIO(outcome.out)))
    assert {row["wrong"] for row in rows} == {"0"} and room["accepted"] == "0"
    for row in rows[:-1]:
        assert row["accepted"] == "2" and float(row["range_median_share"]) < 0.01


@pytest.mark.skipif(shutil.which("nec2c") is None, reason="nec2c is not installed")
def test_evaluate_knows_where_a_lowered_source_is_before_a_circle(nearfield, monkeypatch):
    from gnuradio.nearfield.cli.commands.evaluate import walks

    name = "NEC2, concrete 5 below, source 1 lower"
    monkeypatch.setattr(walks, "_SITES", {name: walks._SITES[name]})
    outcome = nearfield("evaluate", "walks", "--circle", "2.55cm", "--trials", 2, "--csv")
    [row] = csv.DictReader(io.StringIO(outcome.out))
    assert row["wrong"] == "0" and float(row["theta_median_deg"]) < 0.2


def test_a_weak_neighbour_in_another_band_does_not_pass_for_a_delay():
    ours = carried(WALK, signal=band(1, 56000, 0.3, 0.2))
    neighbour = carried(WALK[[5] * 80], signal=0.1 * band(2, 56000, 0.2, -0.3), snr_db=80)
    found = nf.calibrate(ARRAY, walk=ours + neighbour)
    np.testing.assert_allclose(found.delays_samples, DELAYS, atol=0.25)


def test_rough_delays_hold_only_at_the_signal_s_frequency():
    with pytest.warns(nf.NearfieldWarning, match="only at its frequency"):
        found = nf.calibrate(ARRAY, walk=carried(WALK, 4000, signal=band(1, 320_000, 0.02, 0.2)))
    assert found.tone_cycles_per_sample == pytest.approx(0.2, abs=0.002)
    np.testing.assert_allclose(found.delays_samples, DELAYS, atol=2)
