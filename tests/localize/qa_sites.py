"""Floors, walls and rooms: what a stream learns of them, and what one frame can tell."""

import functools
import json

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2

from support.lines import coupled, line, wavefront
from support.recorded import _dipoles, sampled
from support.rooms import SNAPSHOTS, Record, above_floor, frames, in_box, streamed, walk

FIVE, EIGHT = line(5), line(8)
needs_nec2c = pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")


def localizer(x, **settings):
    return nf.Localizer(nf.Array(x, wavelength=1), **settings)


@functools.cache
def full_wave(elements, ground):
    theta_deg, r = walk(elements, 24)
    wires, array = nec2.Dipoles(ground=ground), nf.Array.ula(elements, wavelength=1)
    b = np.array([wires.response(array, *place) for place in zip(theta_deg, r, strict=True)])
    return b / np.sqrt(np.mean(np.abs(b) ** 2, axis=1, keepdims=True)), theta_deg, r


@pytest.mark.parametrize(
    "name, limit",
    [
        *((f"concrete-floor-3-{elements}", 0.008) for elements in (5, 8, 16)),
        ("brick-wall-14-8", 0.008),
        ("brick-wall-60-16", 0.008),
        ("metal-floor-3-5", 0.015),
        ("metal-floor-3-8", 0.015),
        ("metal-floor-1-5", 0.06),
        ("concrete-floor-1-5", 0.02),
    ],
)
def test_the_sample_rooms(shared, name, limit):
    table = np.loadtxt(shared / "rooms" / f"{name}x0.5.csv", delimiter=",", skiprows=1)
    record = streamed(table[:, 2::2] + 1j * table[:, 3::2], *table[:, :2].T)
    assert record.median[1] <= limit and record.wrong.sum() <= 1 and record.ok.mean() >= 0.8


@needs_nec2c
@pytest.mark.parametrize(
    "elements, ground, limit",
    [
        (5, nec2.Ground(2.2), 0.008),
        (6, nec2.Ground(3, raised=1), 0.008),
        (5, nec2.Ground(2.6, None), 0.015),
        (6, nec2.Ground(10, 4 - 0.1j, wall=True), 0.008),
    ],
)
def test_full_wave_dipoles_by_a_floor_or_a_wall(elements, ground, limit):
    record = streamed(*full_wave(elements, ground))
    free = streamed(*full_wave(elements, ground), surroundings="free")
    assert record.median[1] <= limit < free.median[1]
    assert not record.wrong.any() and record.ok.mean() >= 0.8
    last = record.fixes[-1]
    assert (last.coupling, last.surroundings) == ("dipole", "echoes" if ground.wall else "floor")
    assert {fix.surroundings for fix in free.fixes} == {"free"}
    if not ground.wall:
        mean_height = np.sqrt(ground.distance * (ground.distance + ground.raised))
        assert last.height_m == pytest.approx(mean_height, rel=0.15)


@needs_nec2c
def test_a_stream_pools_the_dipoles_coupling():
    b, theta_deg, r = (np.concatenate([each] * 4) for each in full_wave(5, None))
    settings = {"coupling": "dipole:0.47"}
    record = streamed(b, theta_deg, r, snr_db=5, **settings)
    alone = localizer(FIVE, **settings).locate_many(frames(b, 5), snapshots=SNAPSHOTS)
    spreads = (
        np.mean(each.errors[30:, 1] ** 2) ** 0.5
        for each in (record, Record.of(alone, theta_deg, r))
    )
    assert next(spreads) < 0.85 * next(spreads)
    assert record.covered.mean() > 0.88 and {fix.surroundings for fix in record.fixes} == {"free"}


@pytest.mark.parametrize("elements, spacing", [(4, 0.5), (6, 0.5), (12, 0.3), (20, 0.2)])
def test_rooms_full_of_echoes_have_honest_error_bars(elements, spacing):
    theta_deg, r = walk(elements, 12, spacing)
    rngs = map(np.random.default_rng, range(6))
    boxes = [in_box(rng, line(elements, spacing), theta_deg, r, 0.35) for rng in rngs]
    auto, free = (
        [streamed(b, theta_deg, r, spacing=spacing, surroundings=name) for b in boxes]
        for name in ("auto", "free")
    )
    for records in (auto, free):
        assert (np.mean([record.covered for record in records], axis=(0, 1)) >= 0.85).all()
        assert np.mean([record.wrong for record in records]) <= 0.05  # Three of the 72.
    ratios = Record.joined(auto).errors / Record.joined(free).errors
    assert (np.median(ratios, axis=0) <= 1.05).all()


def test_a_frame_with_no_residual_keeps_the_error_bars_of_its_site():
    theta_deg, r = walk(5, 16)
    room = in_box(np.random.default_rng(0), FIVE, theta_deg, r, 0.3)
    [mimic] = frames(wavefront(FIVE, [95], [3.9]))
    stream = localizer(FIVE).stream()
    for frame in frames(room):
        stream.locate(frame, snapshots=SNAPSHOTS)
    [alone], [there] = (
        each.locate(mimic, snapshots=SNAPSHOTS).sources for each in (localizer(FIVE), stream)
    )
    assert alone.status == "ok" and alone.theta_std_deg < 0.01
    assert there.theta_std_deg > 0.3


def test_repeats_of_one_position_are_no_new_evidence():
    theta_deg, r = np.full(60, 55.0), np.full(60, 9.0)
    rooms = (in_box(np.random.default_rng(seed), EIGHT, theta_deg, r, 0.1) for seed in range(7))
    stds = np.array([streamed(each, theta_deg, r).stds for each in rooms]).clip(max=10)
    early, late = np.median(stds[:, :10], axis=1), np.median(stds[:, -10:], axis=1)
    assert (early < 10).any(axis=0).all() and (np.median(late / early, axis=0) > 0.7).all()


@pytest.mark.parametrize("before, after", [(3, None), (None, 3), (3, 1.6)])
def test_a_site_that_changes_is_forgotten(before, after):
    theta_deg, r = walk(8, 60)
    sites = (
        above_floor(EIGHT, theta_deg, r, h) if h else wavefront(EIGHT, theta_deg, r)
        for h in (before, after)
    )
    record = streamed(np.where(np.arange(60)[:, None] < 30, *sites), theta_deg, r)
    assert record.fixes[-1].height_m == (after and pytest.approx(after, rel=0.05))
    assert np.median(record.errors[40:, 1]) < 0.003 and np.median(record.stds[40:, 1]) < 0.01
    assert record.wrong[30:].sum() <= 1


def test_faulty_frames_teach_nothing():
    theta_deg, r = walk(5, 10)
    stream = localizer(FIVE).stream()
    for frame in frames(in_box(np.random.default_rng(0), FIVE, theta_deg, r, 0.3)):
        assert (
            stream.locate(frame, snapshots=SNAPSHOTS, faulty=True).sources[0].status
            == "channel_fault"
        )
    [source] = stream.locate(frames(wavefront(FIVE, [60], [4]))[0], snapshots=SNAPSHOTS).sources
    assert source.status == "ok" and source.theta_std_deg < 0.01


def test_memory_holds_only_the_latest_positions():
    theta_deg, r = walk(5, 150)
    stream = localizer(FIVE).stream()
    for frame in frames(above_floor(FIVE, theta_deg, r, 2)):
        fix = stream.locate(frame, snapshots=SNAPSHOTS)
    assert fix.surroundings == "floor" and len(stream.memory.site._kept) == 24


@pytest.mark.parametrize("degrees", [2, 5, 15])
@pytest.mark.parametrize("x", [FIVE, EIGHT], ids=len)
def test_phase_errors_are_not_taken_for_echoes(x, degrees):
    rng, (theta_deg, r) = np.random.default_rng(degrees), walk(len(x), 30)
    errors = np.exp(1j * np.radians(degrees) * rng.standard_normal((30, len(x))))
    b = wavefront(x, theta_deg, r)
    alone = localizer(x).locate_many(frames(b * errors), snapshots=SNAPSHOTS)
    assert np.mean(alone.surroundings != "free") < 0.05
    records = [streamed(b * each, theta_deg, r) for each in errors[:5]]
    assert (
        np.mean([fix.surroundings != "free" for each in records for fix in each.fixes[2:]]) < 0.05
    )
    # A draw that happens to curve along the array looks just like a range.
    assert np.median([each.wrong.sum() for each in records]) == 0
    assert degrees < 15 or not any(each.wrong[2:].any() for each in records)


@pytest.mark.parametrize("sources", [1, "auto"])
@pytest.mark.parametrize("surroundings", ["auto", "echoes"])
def test_an_echo_is_named_and_is_no_source(surroundings, sources):
    b = wavefront(EIGHT, [60], [9]) + 0.3j * wavefront(EIGHT, [140], [20])
    fix = localizer(EIGHT, surroundings=surroundings, sources=sources).locate(
        frames(b)[0], snapshots=SNAPSHOTS
    )
    [source], [echo] = fix.sources, fix.echoes
    assert (source.status, fix.surroundings, echo.kind) == ("ok", "echoes", "echo")
    assert (source.theta_deg, source.range_m) == pytest.approx((60, 9), abs=0.03)
    assert (echo.theta_deg, echo.level_db) == pytest.approx((140, 20 * np.log10(0.3)), abs=0.3)
    assert nf.Fix.from_dict(json.loads(json.dumps(fix.to_dict(), allow_nan=False))) == fix


def test_a_given_height_serves_one_frame():
    theta_deg, r = walk(5, 20)
    b = frames(above_floor(FIVE, theta_deg, r, 2, 15))
    floor, free = (
        localizer(FIVE, coupling="none", surroundings=name).locate_many(b, snapshots=SNAPSHOTS)
        for name in ("floor:2m", "free")
    )
    assert set(floor.surroundings) == {"floor"} and floor[-1].height_m == pytest.approx(2, rel=0.1)
    record = Record.of(floor, theta_deg, r)
    assert record.median[1] < 0.01 and Record.of(free, theta_deg, r).median[1] > 0.03
    assert record.covered.mean() > 0.9


@pytest.mark.parametrize("coupling", ["auto", "banded:3", [1, 0.3 + 0.2j, -0.1j]])
def test_a_floor_goes_with_any_coupling(coupling):
    theta_deg, r = walk(8, 24)
    b = coupled(above_floor(EIGHT, theta_deg, r, 3), np.array([0.3 + 0.2j, -0.1j]))
    record = streamed(b, theta_deg, r, coupling=coupling)
    assert record.median[1] < 0.005 and record.ok.mean() > 0.8 and not record.wrong.any()
    assert record.fixes[-1].surroundings == "floor"


def test_a_floor_with_ordinary_receivers():
    rng, (theta_deg, r), records = np.random.default_rng(0), walk(6), []
    for seed, gains_db in enumerate(rng.uniform(-1.5, 1.5, (5, 6))):
        receivers = 10 ** (gains_db / 20) * np.exp(0.02j * rng.standard_normal(6))
        responses = above_floor(line(6), theta_deg, r, 2.5) * receivers
        records.append(record := streamed(responses, theta_deg, r, seed=seed))
        assert record.fixes[-1].gains_db == pytest.approx(gains_db - gains_db.mean(), abs=0.05)
    record = Record.joined(records)
    assert record.median[1] < 0.012 and record.ok.mean() > 0.8
    # At the first positions, gains can stand in for a floor.
    assert np.median([each.wrong[1:].sum() for each in records]) <= 1


def test_two_sources_above_one_floor():
    rng, (theta_deg, r) = np.random.default_rng(0), walk(8, 24)
    theta_deg = np.c_[0.5 * theta_deg + 10, 0.4 * theta_deg[::-1] + 90]
    r = np.c_[r, r[::-1]]
    stream, errors = localizer(EIGHT, sources=2).stream(), []
    for b, truth in zip(above_floor(EIGHT, theta_deg, r, 3), r, strict=True):
        fix = stream.locate(
            sampled(rng, 300 * b.T @ b.conj() + np.eye(8), SNAPSHOTS), snapshots=SNAPSHOTS
        )
        errors.append([source.range_m for source in fix.sources] / truth - 1)
    assert np.median(np.abs(errors)) < 0.008
    assert fix.surroundings == "floor" and len(fix.echoes) == 2


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"surroundings": "ceiling"}, "use free, floor, echoes, auto, or floor:HEIGHT"),
        ({"surroundings": "room"}, "not known"),
        ({"surroundings": None}, "not known"),
        ({"surroundings": "echoes:2"}, "not known"),
        ({"surroundings": "floor:"}, "height in surroundings"),
        ({"surroundings": "floor:-1"}, "above 0"),
        ({"surroundings": "floor:1mm"}, "check its units"),
        ({"surroundings": "floor:2:jelly"}, "concrete, brick"),
        ({"surroundings": "floor", "coupling": "banded:3"}, "no unique answer .* at least 6"),
        ({"surroundings": "echoes", "sources": 2}, "no unique answer .* at least 6"),
        ({"surroundings": "floor", "method": "music", "published": True}, "published"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        localizer(FIVE, **settings)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_any_stream_gives_finite_fixes(seed):
    rng = np.random.default_rng(seed)
    elements, snapshots = rng.integers(4, 9), int(rng.choice([2, 50, 4096]))
    settings = {
        "sources": [1, "auto"][seed % 2],
        "surroundings": ["auto", "floor", "floor:0.3"][seed % 3],
    }
    stream = localizer(line(elements), **settings).stream()
    for _ in range(8):
        b = rng.standard_normal((elements, 2, 2)) @ [1, 1j] * 10 ** rng.uniform(-1, 4, 2)
        y = np.c_[b, np.diag(rng.uniform(0, 2, elements))]
        y = y @ (rng.standard_normal((elements + 2, snapshots, 2)) @ [1, 1j])
        fix = stream.locate(nf.covariance(y), snapshots=snapshots)
        json.dumps(fix.to_dict(), allow_nan=False)
        assert all(0 <= s.theta_deg <= 180 and s.theta_std_deg > 0 for s in fix.sources)


@pytest.mark.parametrize("height", [None, 3])
def test_sources_that_cross_are_each_kept_in_their_place(height):
    rng, steps = np.random.default_rng(0), np.linspace(0, 1, 80)
    theta_deg, r = np.c_[40 + 50 * steps, 90 - 50 * steps], np.tile([6, 14], (80, 1))
    responses = (
        above_floor(EIGHT, theta_deg, r, height) if height else wavefront(EIGHT, theta_deg, r)
    )
    stream, wrong = localizer(EIGHT, sources=2, coupling="dipole").stream(), 0
    for b in responses @ _dipoles(tuple(EIGHT)).T:
        truth = 30 * b.T @ b.conj() + np.eye(8)
        found = stream.locate(sampled(rng, truth, 1000), snapshots=1000).sources
        for source, own in zip(sorted(found, key=lambda s: s.range_m), (6, 14), strict=True):
            wrong += source.status == "ok" and abs(source.range_m - own) > 4 * source.range_std_m
    assert wrong <= (8 if height else 1)
