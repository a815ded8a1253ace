"""Matching by time and frequency, from recordings and live. Live time is a variable here."""

import gc
import json
import logging

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.stations import (
    AREA,
    START,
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


def shifted(fixes, seconds, name=None):
    return [{**f, "time": f["time"] + seconds * (name in (None, f["station"]))} for f in fixes]


@pytest.mark.parametrize("step_s, clock_s", [(0.25, 0.045), (0.1, 0.02), (5, 0.02)])
def test_each_burst_gives_one_fix_despite_the_clocks_and_misses(step_s, clock_s):
    path = stroll(40, step_s=step_s)
    times = START + step_s * np.arange(40)
    for seed in range(3):
        fixes = heard(STATIONS, path, seed, step_s=step_s, clock_s=clock_s)
        result, warnings = warned(fused, fixes, STATIONS)
        assert [np.abs(times - own.time).argmin() for own in result] == list(range(40))
        assert sum(len(own.bearings) for own in result) == len(fixes) and not warnings


def test_fast_stations_are_pooled_with_a_slow_one():
    path = stroll(600, step_s=1 / 300)
    fixes = heard(THREE[:2], path, step_s=1 / 300) + heard(THREE[2:], path[::30], step_s=0.1)
    result = fused(fixes)
    score = Score.of(result, path, START + np.arange(600) / 300)
    assert 35 < len(result) < 55 and score.median_m < 0.25 and score.ok.sum() > 30
    assert sum("shelf" in own.bearings for own in result) >= 15 and not score.wrong


@pytest.mark.parametrize("live", [False, True])
def test_long_frames_of_an_unbroken_signal_are_matched_however_they_are_cut(live):
    fixes, marks = [], {"duration_s": 0.5}
    for station, late_s in zip(THREE, (0, 0.21, 0.38), strict=True):
        own = heard([station], np.full(12, 3 + 3j), step_s=0.5, missed=0, clock_s=0, marks=marks)
        fixes += shifted(own, late_s)
    arrivals = [(f["time"] + 0.5, f) for f in fixes]
    result = [own for _, own in Live().play(arrivals, 8).out] if live else fused(fixes)
    assert len(result) >= 12 and sum(len(own.bearings) == 3 for own in result) >= 11


def test_neighbours_on_other_channels_keep_their_own_tracks_and_names():
    path, fixes = stroll(20), []
    for k, hertz in enumerate([868.3e6, 868.325e6]):
        marks = {"frequency_hz": hertz, "bandwidth_hz": 25e3}
        fixes += heard(THREE, path + 0.5 * k, k, marks=marks)
    for own in fixes:  # Each receiver has its own crystal.
        own["frequency_hz"] += 800 * len(own["station"]) - 3600
    result = fused(fixes, track=True, names={"keys": "868.3M:10k"})
    for k, name in enumerate(["keys", None]):
        own = [each for each in result if each.name == name]
        assert len(own) == 20 and Score.of(own, path + 0.5 * k).median_m < 0.2
        assert len({each.track_id for at in own for each in at.sources}) == 1
    assert len({each.track_id for at in result for each in at.sources}) == 2


def test_two_that_take_turns_on_one_channel_have_two_tracks():
    paths = np.linspace(1.5 + 2j, 2.5 + 4j, 30), np.linspace(6 + 4j, 6 + 2j, 30)
    fixes = heard(THREE, paths[0], missed=0) + shifted(heard(THREE, paths[1], 1, missed=0), 0.125)
    found = [each for own in fused(fixes, track=True) for each in own.sources]
    assert [each.track_id for each in found] == [1, 2] * 30
    assert all(each.status == "ok" for each in found)


@pytest.mark.parametrize("ahead_s", [3, -2.12, 3600])
def test_a_recording_s_wrong_clock_is_named_from_its_bearings(ahead_s):
    # It ends early, so the files' spans do not tell.
    fixes = [
        f for f in heard(THREE, stroll(80)) if f["station"] != "desk" or f["time"] < START + 15
    ]
    _, warnings = warned(fused, shifted(fixes, ahead_s, "desk"))
    [text] = [text for text in warnings if "has a clock" in text]
    words = text.split()
    assert words[1] == "desk" and words[9] == ("ahead" if ahead_s > 0 else "behind")
    assert float(words[7]) == pytest.approx(abs(ahead_s), abs=0.35)


def test_with_a_still_source_the_spans_name_it_but_not_a_late_start():
    fixes = heard(THREE, np.full(40, 3 + 3j), missed=0)
    [text] = warned(fused, shifted(fixes, 3, "desk"))[1]
    assert text.startswith("station desk has a clock that seems 3.0 s ahead")
    assert not warned(fused, [f for f in fixes if f["station"] != "desk" or f["time"] > START + 3])[
        1
    ]


def test_fixes_without_a_time_need_a_sample_rate():
    fixes = [{"sample": 1000 * k, "sources": [source(s, 3 + 3j)]} for k in range(3) for s in THREE]

    def run(**settings):
        fusion = nf.Fusion(THREE, **settings)
        for own, station in zip(fixes, THREE * 3, strict=True):
            fusion.feed(own, station=station.name)
        return [own.time for own in fusion.flush() if own.sources]

    assert run(sample_rate_hz="2k") == [0, 0.5, 1]
    result, warnings = warned(run)
    assert not result and "sample_rate_hz" in warnings[0]


def test_malformed_messages_are_counted_and_skipped_with_one_warning():
    good = fix(THREE[0], 0, seen := source(THREE[0], 3 + 3j, share=0.05))
    bad = [b"\xff\xfe\x00", "", "{", "[1]", "[" * 9999, None, 7, json.dumps(good) + " " * 300_000]
    bad += [
        good | {key: value} for key in ("time", "sources", "frequency_hz") for value in ("x", [[]])
    ]
    bad += [good | {"time": 1e300}, good | {"time": 10**400}, good | {"name": "\x1b[2J"}]
    for key in "theta_deg", "theta_std_deg", "range_m", "elevation_deg", "status":
        bad += [good | {"sources": [seen | {key: value}]} for value in (float("nan"), {}, True)]
    fusion = nf.Fusion(THREE[:1])
    _, warnings = warned(lambda: [fusion.feed(own, station="door") for own in [*bad, good]])
    assert len(warnings) == 1 and "from door is skipped" in warnings[0]
    assert (fusion.counts["skipped"], fusion.counts["fixes"]) == (len(bad), 1)
    assert [len(own.sources) for own in fusion.flush()] == [1]
    [text] = warned(fusion.feed, good | {"station": "roof"})[1]
    assert "'roof' is not listed" in text


class Live:
    """Plays (arrival, fix) pairs, and polls every 20 ms. ``out`` has (now, fused fix)."""

    def __init__(self, stations=THREE, own_clock_s=0.0):
        self.now, self.out, self.states = START, [], []
        clock = lambda: self.now + own_clock_s  # noqa: E731
        self.fusion = nf.Fusion(stations, area=AREA, track=True, live=True, clock=clock)

    def play(self, arrivals, until_s):
        arrivals = sorted(arrivals, key=lambda pair: -pair[0])
        while self.now < START + until_s:
            self.now += 0.02
            ready = []
            while arrivals and arrivals[-1][0] <= self.now:
                ready += self.fusion.feed(arrivals.pop()[1])
            self.out += [(self.now, own) for own in ready + self.fusion.poll()]
            if [state := self.fusion.health["shelf"].state] != self.states[-1:]:
                self.states.append(state)
        return self


def test_a_station_may_start_late_vanish_and_come_back(caplog):
    path, delays = stroll(80), {"door": 0.01, "desk": 0.06, "shelf": 0.03}
    fixes = heard(THREE, path, missed=0)
    fixes = [f for f in fixes if f["station"] != "shelf" or (f["time"] - START + 0.1) // 5 % 2]
    arrivals = [(f["time"] + delays[f["station"]], f) for f in fixes]
    with caplog.at_level(logging.INFO, "gnuradio.nearfield"):
        live, warnings = warned(Live().play, arrivals, 20.5)
    assert live.states == ["waiting", "silent", "ok", "silent", "ok"]
    assert [text[:23] for text in warnings] == ["station shelf is silent"] * 2
    assert caplog.messages == ["station shelf is sending fixes"] * 2
    assert [len(own.bearings) for _, own in live.out] == ([2] * 20 + [3] * 20) * 2
    for now, own in live.out:
        assert now - max(at for at, f in arrivals if abs(f["time"] - own.time) < 0.1) < 0.2
    assert Score.of([own for _, own in live.out], path).median_m < 0.2


def test_a_station_that_sends_in_clumps_is_waited_for():
    fixes = heard(THREE, stroll(40), missed=0)
    due = [(f["time"] // 0.44 + 1) * 0.44 if f["station"] == "desk" else f["time"] for f in fixes]
    live = Live().play(zip(due, fixes, strict=True), 11)
    assert sum(len(own.bearings) == 3 for _, own in live.out) >= 36
    for now, own in live.out:
        pairs = zip(due, fixes, strict=True)
        assert now - max(at for at, f in pairs if abs(f["time"] - own.time) < 0.1) < 0.2


def test_a_rare_beacon_is_matched_and_its_pauses_are_learnt():
    fixes = heard(THREE, np.full(4, 3 + 3j), step_s=8, missed=0)
    arrivals = [(f["time"] + 0.4 * (f["station"] == "desk"), f) for f in fixes]
    live, warnings = warned(Live().play, arrivals, 25)
    assert [len(own.bearings) for _, own in live.out[-3:]] == [3, 3, 3]
    assert len(warnings) == 3 and live.states[-3:] == ["ok", "silent", "ok"]


@pytest.mark.parametrize("ahead_s, own_clock_s", [(3, 0), (-3, 0), (-86400, 0), (40, 40)])
def test_live_a_wrong_clock_is_named_and_holds_nobody_back(ahead_s, own_clock_s):
    path = stroll(24)
    fixes = heard(THREE, path, missed=0)
    arrivals = zip([f["time"] for f in fixes], shifted(fixes, ahead_s, "shelf"), strict=True)
    live, [text] = warned(Live(own_clock_s=own_clock_s).play, arrivals, 6.5)
    assert text.startswith(f"station shelf has a clock that seems {abs(ahead_s):.1f} s")
    late = live.out[-16:]
    assert all(
        now - own.time < 0.2 and own.sources[0].stations == ("door", "desk") for now, own in late
    )
    assert live.fusion.health["shelf"].late >= 22


def test_what_is_kept_stops_growing():
    """Every burst is on a new channel, which is the worst case."""
    live, sizes, place = Live(), [], 3 + 3j
    for lap in range(3):
        for k in range(300 * lap, 300 * lap + 300):
            marks = {"frequency_hz": 4e8 + 1e5 * k, "bandwidth_hz": 1e3}
            own = [fix(s, k / 50, source(s, place), **marks) for s in THREE]
            live.play([(f["time"], f) for f in own], (k + 0.5) / 50)
        live.out.clear()
        gc.collect()
        sizes.append(len(gc.get_objects()))
    assert live.fusion.counts["positions"] > 880 and sizes[2] - sizes[1] < 100
