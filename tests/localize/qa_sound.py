"""Talkers before microphones: two at once, on sparse arrays, in rooms and with unequal gains."""

import json
import shlex

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit.status import SOUND

from support.recordings import strict_json_lines
from support.shapes import point, turn
from support.sounds import diffuse, heard, listened, ring, row, scattered, wall


class Tally:
    """Sources against their (θ, r) truths, pooled over scenes."""

    def __init__(self):
        self.rows = []

    def add(self, fixes, *places):
        """Every fix has one source for each place, in the order of θ."""
        assert fixes
        for fix in fixes:
            for source, (theta_deg, range_m, *_) in zip(fix.sources, places, strict=True):
                self.rows.append((source, turn(source.theta_deg, theta_deg), range_m))

    def check(self, most_deg, most_share=None):
        """All are vouched for, and within their error bars. With a share, all have a range."""
        for source, error_deg, range_m in self.rows:
            assert source.status in (("ok",) if most_share else SOUND), source
            assert abs(error_deg) < min(most_deg, 4 * source.theta_std_deg), source
            assert source.theta_std_deg < most_deg, source
            if source.status == "ok":
                most_m = min((most_share or np.inf) * range_m, 4 * source.range_std_m)
                assert abs(source.range_m - range_m) < most_m, source


def tally(scenes, reverberation_s=0.0, uneven_db=0, **settings):
    """Each scene is the microphones, and then each talker's θ, range and perhaps elevation."""
    result, rng = Tally(), np.random.default_rng(0)
    for microphones, *places in scenes:
        samples = heard(rng, microphones, [point(*each) for each in places], reverberation_s)
        samples *= 10 ** (rng.uniform(-uneven_db, uneven_db, (len(samples), 1)) / 20)
        result.add(listened(samples, microphones, **settings), *places)
    return result


@pytest.mark.parametrize("sources", [2, "auto"])
def test_two_talkers_at_once(sources):
    scenes = [(row(4, 0.2), (55, 2.5), (125, 1.5)), (row(6, 0.12), (80, 2), (100, 5))]
    tally(scenes, uneven_db=1, sources=sources).check(0.2, 0.03)


def test_one_talker_stays_one_if_two_are_asked_for():
    tally([(row(8, 0.1), (50, 2)), (ring(6, 0.05), (200, 1))], sources=2).check(0.2)


def test_microphones_that_are_many_wavelengths_apart():
    rng = np.random.default_rng(1)
    scenes = [
        (wall(3, 3, 0.8), (50, 2.5, -10)),
        (wall(4, 2, 1.0), (115, 1.2, 15)),
        (scattered(rng, 6), (200, 0.5, 20)),
        (scattered(rng, 8), (320, 1.5, -10)),
    ]
    tally(scenes).check(0.2, 0.01)


def test_a_narrow_sound_among_microphones_is_one_source_in_its_own_lobe():
    rng, result = np.random.default_rng(0), Tally()
    for microphones in wall(4, 3, 1.0), scattered(rng, 8):
        samples = heard(rng, microphones, [point(60, 1.5, 5)])
        result.add(listened(samples, microphones, offset_hz=2150, bandwidth_hz=300), (60, 1.5))
    result.check(0.3, 0.02)


def test_unequal_microphones_move_no_bearing():
    scenes = [(ring(4, 0.03), (100, 2)), (ring(3, 0.05), (250, 2)), (row(2, 0.2), (50, 2))]
    tally(scenes, uneven_db=2).check(0.5)


@pytest.mark.parametrize("signals", [None, "auto"])
def test_a_reverberant_room_gives_a_bearing(signals):
    scenes = [(ring(8, 0.05), (20, 1.5)), (ring(6, 0.045), (130, 1.2)), (row(8, 0.04), (65, 1.5))]
    result = tally(scenes, 0.35, signals=signals)
    result.check(3)
    assert all(0.1 < source.misfit < 0.8 for source, *_ in result.rows)


def test_misplaced_microphones_widen_the_error_bars():
    rng, result = np.random.default_rng(0), Tally()
    for microphones in wall(4, 3, 0.5), wall(3, 3, 0.5), row(8, 0.2):
        built = microphones + 0.003 * rng.standard_normal(microphones.shape)
        result.add(listened(heard(rng, built, [point(70, 2)]), microphones), (70, 2))
    result.check(1, 0.1)


def test_neither_swapped_channels_nor_diffuse_sound_are_vouched_for():
    rng, circle, line = np.random.default_rng(0), ring(6, 0.045), row(8, 0.08)
    swapped = heard(rng, circle, [point(40, 2)])[[0, 3, 2, 1, 4, 5]]
    for samples, microphones in (swapped, circle), (diffuse(rng, line), line):
        [fix] = listened(samples, microphones)
        assert [source.status for source in fix.sources] == ["poor_fit"]


@pytest.mark.parametrize(
    "name, limits",
    [
        ("two-talkers", (0.2, 0.02)),
        ("wall-microphones", (0.2, 0.01)),
        ("among-microphones", (0.2, 0.01)),
        ("living-room", (4,)),
        ("unequal-microphones", (0.2,)),
    ],
)
def test_the_reported_recordings(nearfield, shared, monkeypatch, name, limits):
    monkeypatch.chdir(shared / "reported")
    case, result = json.loads((shared / "reported/cases.json").read_text())[name], Tally()
    lines = strict_json_lines(nearfield(*shlex.split(case["command"])[1:]).out)
    result.add([*map(nf.Fix.from_dict, lines)], *case["places"])
    result.check(*limits)
