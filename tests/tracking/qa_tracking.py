"""The Tracker, on localized simulations and on fixes with known errors."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.trajectories import (
    FRAME_S,
    PATHS,
    column,
    covered,
    error_ratio,
    errors_m,
    polar,
    tracked,
    walk,
)

STEPS = np.linspace(0, 1, 300)


def seen(place, rng=None, *, status="ok", theta_std_deg=0.2, share=0.03):
    """An estimate of x + jy, with errors of the stated size if there is a generator."""
    across, along = rng.standard_normal(2) if rng else (0, 0)
    theta_deg = np.angle(place, True) + theta_std_deg * across
    distance = abs(place) * (1 + share * along)
    at = polar(theta_deg, distance)
    return nf.Estimate(
        theta_deg, distance, theta_std_deg, share * distance, at.real, at.imag, 10.0, status
    )


def bearing(place, rng=None, status="range_unresolved"):
    nowhere = {"range_m": 77.0, "range_std_m": math.inf, "x_m": math.nan, "y_m": math.nan}
    return replace(seen(place, rng, status=status), **nowhere)


def frames(rows, frame_s=FRAME_S):
    return [nf.Fix(100 * n, "none", list(row), n * frame_s) for n, row in enumerate(rows)]


def ids(fixes):
    return [[track.track_id for track in fix.sources] for fix in fixes]


@pytest.mark.parametrize("path", PATHS)
def test_it_halves_the_error_of_a_walk_at_10_db(path):
    scores = []
    for seed in range(3):
        fixes, places = walk(PATHS[path](STEPS), alone=True, seed=seed)
        tracks = tracked(fixes)
        scores.append([error_ratio(fixes, tracks, places), *covered(tracks, places)])
        assert ids(tracks) == [[1]] * len(fixes)
    ratio, *coverage = np.mean(scores, axis=0)
    assert ratio < 0.5 and min(coverage) > 0.8


@pytest.mark.parametrize("path", ["circle", "weave"])
def test_what_a_stream_learns_costs_its_track_little(path):
    """Its fixes are better, but they share the error of its α, which no track averages out."""
    ratios = []
    for seed in range(3):
        walks = (walk(PATHS[path](STEPS), alone=each, seed=seed) for each in (False, True))
        (pooled, places), (alone, _) = walks
        tracks = tracked(alone), tracked(pooled)
        ratios.append([error_ratio(alone, pooled, places), error_ratio(*tracks, places)])
    assert (np.mean(ratios, axis=0) < [1, 1.25]).all()


def test_range_is_carried_across_the_blind_zone():
    fixes, places = walk(PATHS["line"](STEPS), true=[1, 0.3 + 0.2j, 0.1j], assumed="banded:3")
    tracks = tracked(fixes)
    blind = np.isnan(errors_m(fixes, places))
    assert blind.sum() >= 10 and ids(tracks) == [[1]] * len(fixes)
    assert (errors_m(tracks, places) / np.abs(places[:, 0]))[blind].max() < 0.1
    assert "range_predicted" in column(tracks, "status")[blind]
    assert "ok" not in column(tracks, "status")[blind]


@pytest.mark.parametrize("elements, near, far", [(9, 6, 16), (16, 14, 40)])
def test_sources_that_cross_in_angle_keep_their_ids(elements, near, far):
    steps = STEPS[::2]
    places = np.stack([polar(45 + 30 * steps, near), polar(75 - 30 * steps, far)], 1)
    fixes, places = walk(places, elements=elements, true="none", assumed="none")
    for fix, (first, second) in zip(tracked(fixes), places, strict=True):
        assert sorted(track.track_id for track in fix.sources) == [1, 2]
        for track in fix.sources:
            own, other = (first, second) if track.track_id == 1 else (second, first)
            at = complex(track.x_m, track.y_m)
            assert abs(at - own) < abs(at - other)


def test_velocity_and_its_deviation():
    rng, velocity = np.random.default_rng(1), -0.4 + 0.1j
    places = 3 + 2j + velocity * FRAME_S * np.arange(300)
    tracks = tracked(frames([seen(place, rng)] for place in places))
    assert math.isnan(tracks[0].sources[0].vx_m_s)
    for axis, true in (("vx", velocity.real), ("vy", velocity.imag)):
        found, std = column(tracks, f"{axis}_m_s")[100:], column(tracks, f"{axis}_std_m_s")[100:]
        assert np.median(np.abs(found - true)) < 0.01 and np.median(std) < 0.05
        assert np.mean(np.abs(found - true) < 1.96 * std) > 0.9


@pytest.mark.parametrize("clock", ["slow", "fast", "unix", "samples", "frames"])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_neither_the_scale_nor_the_clock_matters(clock, scale):
    def run(scale, relabel):
        rng = np.random.default_rng(2)
        fixes = frames([seen(scale * place, rng)] for place in PATHS["line"](STEPS[:40]))
        return tracked(map(relabel, fixes))

    relabel = {
        "slow": lambda fix: replace(fix, time=fix.time * 1e3),
        "fast": lambda fix: replace(fix, time=fix.time * 1e-3),
        "unix": lambda fix: replace(fix, time=fix.time + 1.7e9),
        "samples": lambda fix: replace(fix, time=None),
        "frames": lambda fix: replace(fix, time=None, sample=0),
    }[clock]
    tracks = run(scale, relabel)
    assert column(tracks, "x_m") / scale == pytest.approx(column(run(1, replace), "x_m"), rel=1e-4)
    assert math.isnan(tracks[-1].sources[0].vx_m_s) == (clock in ("samples", "frames"))


def test_a_vague_fix_weighs_less_than_a_sharp_one():
    before = [[seen(polar(50, 2))]] * 30
    sharp, vague = (
        tracked(frames([*before, [seen(polar(50, 2.1), share=share)]]))[-1].sources[0].range_m
        for share in (0.015, 0.2)
    )
    assert sharp - 2 > 20 * (vague - 2) > 0


def test_the_correlation_lets_the_angle_correct_the_range():
    before = [[seen(polar(50, 2), theta_std_deg=0.02)]] * 30
    last = seen(polar(50.4, 2))
    ranges = [
        tracked(frames([*before, [replace(last, correlation=c)]]))[-1].sources[0].range_m
        for c in (0.9, 0, -0.9)
    ]
    assert ranges[0] < ranges[1] - 0.01 and ranges[1] + 0.01 < ranges[2]


def test_outliers_are_gated():
    rng, places = np.random.default_rng(3), PATHS["arc"](STEPS)
    rows = [[seen(place, rng)] for place in places]
    wild = range(20, 300, 13)
    for n in wild:
        rows[n] = [seen(places[n] * (1.8 if n % 2 else np.exp(0.1j)), rng)]
    tracks = tracked(frames(rows))
    assert ids(tracks) == [[1]] * 300
    assert set(column(tracks, "status")[wild]) == {"predicted"}
    assert errors_m(tracks, places[:, None])[20:].max() < 0.1


def test_tracks_begin_coast_return_and_end():
    a, b = seen(polar(50, 2)), seen(polar(120, 3))
    rows = [[a]] * 10 + [[a, b]] * 10 + [[a]] * 20 + [[a, b]] * 5 + [[a]] * 50 + [[a, b]]
    tracks = tracked(frames(rows))
    assert ids(tracks) == (
        [[1]] * 10 + [[1, 2]] * 20 + [[1]] * 10 + [[1, 2]] * 15 + [[1]] * 40 + [[1, 3]]
    )
    assert [fix.sources[1].status for fix in tracks[19:21]] == ["ok", "predicted"]


@pytest.mark.parametrize("theta_deg, track_id", [(58, 1), (130, 2)])
def test_a_swerve_keeps_the_id_and_a_leap_does_not(theta_deg, track_id):
    rows = [[seen(polar(50, 2))]] * 30 + [[seen(polar(theta_deg, 2))]] * 15
    (track,) = tracked(frames(rows))[-1].sources
    assert (track.track_id, track.theta_deg) == (track_id, pytest.approx(theta_deg, abs=0.1))


@pytest.mark.parametrize("period", [3, 400])
def test_a_transmitter_that_sends_short_bursts_keeps_its_id(period):
    rng = np.random.default_rng(7)
    rows = [[] if n % period else [seen(polar(50, 2), rng)] for n in range(3 * period + 1)]
    assert ids(tracked(frames(rows, 0.003))[::period]) == [[1]] * 4


def test_a_source_that_moves_in_jerks_is_soon_followed_at_once():
    angles = np.repeat(np.arange(40, 100, 10), 5)
    tracks = tracked(frames([seen(polar(theta_deg, 2))] for theta_deg in angles))
    assert column(tracks, "theta_deg")[8:] == pytest.approx(angles[8:], abs=0.5)
    assert ids(tracks) == [[1]] * 30


def test_a_sample_rate_stands_in_for_times():
    fixes = frames([seen(1 + 2j + 0.01 * n)] for n in range(50))
    last = tracked((replace(fix, time=None) for fix in fixes), sample_rate_hz=1000)[-1]
    assert last.time is None and last.sources[0].vx_m_s == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize("step_s", [-5.0, 60.0])
def test_a_rewind_or_a_long_silence_ends_the_tracks(step_s):
    fixes = frames([[seen(polar(50, 2))]] * 10)
    assert ids(tracked([*fixes, replace(fixes[-1], time=step_s)]))[-2:] == [[1], [2]]


@pytest.mark.parametrize("status", ["range_unresolved", "poor_fit"])
def test_bearings_alone_never_make_a_position(status):
    rng, places = np.random.default_rng(4), PATHS["line"](STEPS[:100])
    rows = [[bearing(place, rng, status)] for place in places]
    tracks = tracked(frames([*rows, [seen(places[-1])]]))
    assert np.isnan(column(tracks[:-1], "x_m")).all()
    assert set(column(tracks[:-1], "status")) == {status}
    assert np.std(column(tracks[:-1], "theta_deg") - np.angle(places, True)) < 0.14
    assert tracks[-1].sources[0].range_m == pytest.approx(abs(places[-1]), rel=0.01)
    assert ids(tracks) == [[1]] * 101


def test_a_weak_source_begins_no_track():
    assert ids(tracked(frames([[bearing(polar(50, 2), status="weak")]] * 5))) == [[]] * 5


def test_a_carried_range_is_given_up_in_the_end():
    places = polar(90 + 40 * np.sin(np.arange(700) / 20), 3)
    rows = [[seen(place) if n < 50 else bearing(place)] for n, place in enumerate(places)]
    tracks = tracked(frames(rows))
    assert list(column(tracks, "status")[[49, 50, -1]]) == [
        "ok",
        "range_predicted",
        "range_unresolved",
    ]
    assert ids(tracks) == [[1]] * 700


def test_an_error_that_does_not_change_is_not_averaged_away():
    rng = np.random.default_rng(5)
    steady = (seen(polar(50, 2), rng, theta_std_deg=0.02, share=0.003) for _ in range(200))
    rows = ([replace(source, theta_std_deg=0.2, range_std_m=0.06)] for source in steady)
    (track,) = tracked(frames(rows))[-1].sources
    assert (track.theta_std_deg, track.range_std_m) == pytest.approx((0.2, 0.06), rel=0.05)


def test_faulty_fixes_do_not_linger_in_a_track_that_is_ok():
    rows = [[seen(polar(50, 2.1), status="channel_fault")]] * 30 + [[seen(polar(50, 2))]]
    before, after = (fix.sources[0] for fix in tracked(frames(rows))[-2:])
    assert (before.status, after.status) == ("channel_fault", "ok")
    assert after.range_m == pytest.approx(2)


def test_any_run_of_fixes_gives_strict_json_with_the_keys_of_a_fix():
    rng, tracker, time = np.random.default_rng(6), nf.Tracker(), 0.0
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for _ in range(600):
            time += rng.choice([0, 1e-6, 0.01, 0.01, 0.01, 0.01, 1])
            places = polar(rng.choice([0, 1, 90, 180], 3), 10 ** rng.choice([0, 0.01, 4], 3))
            spread = {"theta_std_deg": rng.choice([0, 0.1, 50]), "share": rng.choice([0, 0.02, 3])}
            row = [bearing(z) if rng.random() < 0.3 else seen(z, **spread) for z in places]
            fix = tracker.update(nf.Fix(0, "none", row[: rng.integers(4)]), time=time)
            values = json.loads(json.dumps(fix.to_dict(), allow_nan=False))
            assert nf.Fix.from_dict(values).to_dict() == values
            for source in values["sources"]:
                assert source.keys() > row[0].to_dict().keys()
                assert 0 <= source["theta_deg"] <= 180


@pytest.mark.parametrize("name", ["coast_frames", "hold_s", "confirm_frames", "sample_rate_hz"])
def test_a_wrong_setting_is_named(name):
    with pytest.raises(nf.NearfieldError, match=name):
        nf.Tracker(**{name: -1})
