"""Positions from bearings whose truth and errors are known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.stations import (
    AREA,
    STATIONS,
    THREE,
    Score,
    fix,
    fused,
    heard,
    source,
    stroll,
    warned,
)

DOOR, DESK, SHELF, LAMP = STATIONS


def once(*pairs, **settings):
    """The sources of one burst, from each station with its source or sources."""
    [result] = fused([fix(s, 0, *own) for s, *own in pairs], [s for s, *_ in pairs], **settings)
    return result.sources


def spoilt(fixes, name, change):
    for each in fixes:
        if each["station"] == name:
            change(each["sources"][0])
    return fixes


@pytest.mark.parametrize("area", [AREA, None])
def test_exact_bearings_give_the_place_whichever_way_a_station_turns(area):
    stations = [DOOR, replace(DESK, clockwise=True), SHELF]
    for place in 4 + 2j, 1.2 + 4.4j, 6.6 + 1.9j:
        [found] = once(*((s, source(s, place, std_deg=0.1)) for s in stations), area=area)
        assert abs(found.place - place) < 0.04
        assert (found.status, found.stations) == ("ok", ("door", "desk", "shelf"))


def test_tracking_lowers_the_error_and_the_ellipses_cover():
    single, tracked = [], []
    for seed in range(3):
        path = stroll(60, seed)
        fixes = heard(THREE, path, seed, std_deg=4)
        single.append(Score.of(fused(fixes), path))
        tracked.append(Score.of(result := fused(fixes, track=True), path))
        tracks = [each for own in result for each in own.sources]
        assert {each.track_id for each in tracks} == {1}
        late = [own for own in result[10:] if own.sources]
        steps = np.gradient(path, 0.25)[[round(4 * (own.time - result[0].time)) for own in late]]
        speeds = np.array([complex(o.sources[0].vx_m_s, o.sources[0].vy_m_s) for o in late])
        assert np.vdot(steps, speeds).real > 0.5 * np.vdot(steps, steps).real
    single, tracked = Score.joined(single), Score.joined(tracked)
    assert tracked.median_m < 0.9 * single.median_m < 0.35
    for score in single, tracked:
        assert score.covered > 0.9 and np.median(score.sigmas) > 0.6
        assert score.ok.sum() > 0.9 * 180 and not score.wrong


def test_a_line_keeps_both_sides_until_a_wall_or_another_station_decides():
    line, place = nf.Station("line", 4, 3, 0), 5.5 + 1.5j
    seen = source(line, place, line=True)
    [found] = once((line, seen), (DOOR, source(DOOR, place)))
    assert abs(found.place - place) < 0.1 and found.status == "ok"
    ranged = source(line, place, line=True, share=0.03)
    [either] = once((line, ranged))
    assert either.status == "ambiguous" and either.x_m == pytest.approx(5.5, abs=0.1)
    [inside] = once((line, ranged), area=(8, 3.2))
    assert abs(inside.place - place) < 0.1 and inside.status == "ok"


def test_an_upright_panel_s_mark_gives_it_a_back():
    panel, place = nf.Station("panel", 4, 3, 0), 5.5 + 1.5j
    fixes = [
        fix(panel, 0, source(panel, 5.5 + 4.5j), mirror_deg=0),
        fix(DOOR, 0, source(DOOR, place)),
    ]
    [[found]] = [each.sources for each in fused(fixes, [panel, DOOR])]
    assert abs(found.place - place) < 0.1


def test_a_high_line_s_angle_is_a_cone():
    line, place = nf.Station("line", 2, 0.3, 0, z_m=2.6), 4.5 + 1.5j
    others = SHELF, source(SHELF, place)
    for height_m, drop_m in (None, 1.6), ("20cm", 2.4):
        seen = source(line, place, line=True, drop_m=drop_m, std_deg=0.5)
        [found] = once((line, seen), others, height_m=height_m)
        [level] = once((replace(line, z_m=None), seen), others)
        assert abs(found.place - place) < 0.35 and abs(level.place - place) > 0.6


@pytest.mark.parametrize("range_m, area", [(0.2, None), (0.7, AREA), (2.5, AREA), (12, None)])
def test_one_station_with_a_range_gives_a_position(range_m, area):
    place = DOOR.place + range_m * np.exp(0.9j)
    [found] = once((DOOR, source(DOOR, place, share=0.02, drop_m=range_m / 2)), area=area)
    assert abs(found.place - place) < 0.02 * range_m and found.status == "ok"
    assert np.hypot(found.x_std_m, found.y_std_m) < 0.1 * range_m
    assert not once((DOOR, source(DOOR, place)), area=area)


def test_nearly_parallel_bearings_give_a_long_ellipse_or_nothing():
    close = [nf.Station("a", 0.2, 0.3, 0), nf.Station("b", 0.45, 0.2, 0)]
    path = stroll(60)
    result = fused(heard(close, path), close)
    assert Score.of(result, path).covered > 0.95
    axes = [np.linalg.eigvalsh(each.covariance_m2) for own in result for each in own.sources]
    assert np.median(np.sqrt(axes), axis=0)[1] > 1
    far = np.full(30, 150 + 200j)
    assert not any(own.sources for own in fused(heard(THREE, far), area=None))
    between = np.full(80, 0.3 * DOOR.place + 0.7 * DESK.place)
    facing = Score.of(fused(heard([DOOR, DESK], between, missed=0), [DOOR, DESK]), between)
    assert facing.covered > 0.85 and not facing.wrong


def test_only_vouched_bearings_make_an_ok_position():
    def statuses(*names):
        pairs = ((s, source(s, 3 + 3j, status=name)) for s, name in zip(THREE, names, strict=False))
        return [each.status for each in once(*pairs)]

    assert statuses("poor_fit", "poor_fit", "poor_fit") == ["poor_fit"]
    assert statuses("range_unresolved", "range_unresolved", "poor_fit") == ["ok"]
    for useless in "weak", "channel_fault", "predicted":
        assert statuses("range_unresolved", useless) == []


@pytest.mark.parametrize("stations, track", [(THREE, True), (STATIONS, False)])
@pytest.mark.parametrize("lie", ["turned", "random"])
def test_a_lying_station_is_outvoted_and_named(stations, track, lie):
    rng, scores = np.random.default_rng(0), []

    def change(seen):
        seen["theta_deg"] = (
            seen["theta_deg"] + (60 if lie == "turned" else 360 * rng.random())
        ) % 360

    for seed in range(2):
        path = stroll(60, seed)
        fixes = spoilt(heard(stations, path, seed), "desk", change)
        result, warnings = warned(fused, fixes, stations, track=track)
        assert [text[:22] for text in warnings] == ["station desk disagrees"]
        scores.append(Score.of(result, path))
    score = Score.joined(scores)
    assert score.median_m < 0.25 and score.ok.sum() > 80 and score.wrong <= 2


def test_a_track_does_not_keep_to_a_station_that_is_stuck_on_one_bearing():
    """That bearing runs through the walk, so it always crosses one of the other two."""
    scores = []
    for seed, station in enumerate(THREE * 4):
        path = stroll(100, seed)
        stuck = {"theta_deg": source(station, path[50])["theta_deg"]}
        fixes = spoilt(
            heard(THREE, path, seed), station.name, lambda seen, own=stuck: seen.update(own)
        )
        scores.append(Score.of(warned(fused, fixes, track=True)[0], path))
    score = Score.joined(scores)
    assert score.ok.sum() > 800 and score.wrong < 0.11 * score.ok.sum()


def test_with_two_stations_a_liar_makes_every_position_ambiguous():
    rng, two = np.random.default_rng(0), [DOOR, DESK]
    fixes = spoilt(
        heard(two, stroll(120)), "desk", lambda s: s.update(theta_deg=360 * rng.random())
    )
    result, warnings = warned(fused, fixes, two)
    assert warnings and {each.status for own in result[50:] for each in own.sources} == {
        "ambiguous"
    }


def test_a_station_that_has_lost_the_source_is_named():
    fixes = heard(THREE, stroll(60))
    result, warnings = warned(fused, spoilt(fixes, "shelf", lambda s: s.update(status="weak")))
    assert [text[:34] for text in warnings] == ["station shelf has given no bearing"]
    assert sum(bool(own.sources) for own in result) > 40


@pytest.mark.parametrize("count, least_ok", [(2, 0), (3, 0.45), (4, 0.6)])
def test_two_sources_on_one_channel_give_no_ghost_that_is_ok(count, least_ok):
    scores = []
    for seed in range(2):
        path, stations = np.c_[stroll(40, seed), stroll(40, seed + 100)], STATIONS[:count]
        scores.append(Score.of(fused(heard(stations, path, seed, missed=0), stations), path))
    score = Score.joined(scores)
    assert len(score.ok) > 150 and score.ok.mean() >= least_ok
    assert not (score.ok & (score.errors_m > 1)).any()


def test_stations_that_each_report_only_the_nearer_of_two_are_not_ok():
    places, fixes = (2 + 2j, 6 + 2.5j), []
    for station in THREE:
        nearer = min(places, key=lambda place: abs(place - station.place))
        fixes.append(fix(station, 0, source(station, nearer), more_sources=1))
    assert [each.status for own in fused(fixes) for each in own.sources] == ["ambiguous"]


def test_a_pose_can_change_while_a_track_goes_on():
    path, fusion = stroll(40), nf.Fusion(THREE, area=AREA, track=True, live=False)
    turned = [replace(DOOR, heading_deg=130, y_m=1.5), DESK, SHELF, LAMP]
    before, after = heard(THREE, path[:20], missed=0), heard(turned, path, missed=0)
    result = [each for own in before for each in fusion.feed(own)] + fusion.flush()
    fusion.set_stations(turned)
    for own in after:
        result += fusion.feed(own) if own["time"] > result[19].time + 0.1 else []
    result += warned(fusion.flush)[0]
    assert len(result) == 40 and Score.of(result[20:], path).median_m < 0.2
    assert {each.track_id for own in result for each in own.sources} == {1}


@pytest.mark.filterwarnings("ignore::gnuradio.nearfield.NearfieldWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("area", [AREA, None, (0.05, 900)])
def test_any_bearings_give_strict_json_inside_the_area(area):
    rng, fixes = np.random.default_rng(0), []
    for k, station in ((k, s) for k in range(40) for s in STATIONS if rng.random() < 0.7):
        errors = {"std_deg": 10 ** rng.uniform(-9, 3), "share": rng.choice([0, 1e-9, 0.1, 0.3])}
        places = station.place + 10 ** rng.uniform(-4, 4, 3) * np.exp(7j * rng.random(3))
        own = [source(station, p, line=k % 2, **errors) for p in places[: rng.integers(4)]]
        fixes.append(fix(station, k / 4, *own))
    found = [each for own in fused(fixes, STATIONS, area=area, track=True) for each in own.sources]
    assert found and json.dumps([each.to_dict() for each in found], allow_nan=False)
    assert not area or all(0 <= p.x_m <= area[0] and 0 <= p.y_m <= area[1] for p in found)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: nf.Fusion([]), "list of 1 to 64 Station"),
        (lambda: nf.Fusion("stations.csv"), "read_stations"),
        (lambda: nf.Fusion([DOOR, DOOR]), "two stations are called door"),
        (lambda: nf.Fusion(THREE, area="8"), "such as 8x6"),
        (lambda: nf.Fusion(THREE, area=(8, -6)), "each side of area"),
        (lambda: nf.Fusion(THREE, names="keys"), "keys=868.3M"),
        (lambda: nf.Station("a\x1b[2J", 0, 0), "printable"),
        (lambda: nf.Station("a", float("nan"), 0), "x_m of a"),
        (lambda: nf.Station("a", 0, 0, clockwise="no"), "True or False"),
    ],
)
def test_wrong_settings(make, cause):
    with pytest.raises(nf.NearfieldError, match=cause):
        make()
