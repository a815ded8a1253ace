"""Ten fixes a second of each transmitter."""

from collections import Counter

import numpy as np
import pytest
from gnuradio.nearfield.io.results.thinning import Thinning

from support.stored_fixes import of_array

START = 1.7e9
TIMES = (START + np.arange(3000) / 1000).tolist()


def kept(fixes):
    return list(filter(Thinning().keeps, fixes))


def signal(time, hertz, width=20e3, status="ok"):
    return of_array(time, status, frequency_hz=hertz, bandwidth_hz=width)


@pytest.mark.parametrize("rate, count", [(1000, 30), (25, 30), (10, 30), (4, 12)])
def test_ten_a_second_at_most(rate, count):
    assert len(kept(of_array(START + k / rate) for k in range(3 * rate))) == count


def test_each_station_name_and_channel_has_its_own_ten():
    jitter = np.random.default_rng(0).normal(0, 1000, len(TIMES))
    fixes = []
    for time, off in zip(TIMES, jitter, strict=True):
        fixes += signal(time, 868e6 + off), signal(time, 868.05e6 - off)
        fixes += signal(time, 868e6 + 1e3 * off) | {"name": "hopper"}, of_array(time, station="a")
    kinds = Counter(
        fix.get("name") or fix.get("station") or fix["frequency_hz"] > 868.025e6
        for fix in kept(fixes)
    )
    assert kinds == {False: 30, True: 30, "hopper": 30, "a": 30}


def test_an_unnamed_hopper_is_bounded_and_leaves_room_for_a_rare_burst():
    fixes = [signal(time, 2.4e9 + 1e6 * (k % 79), 5e5) for k, time in enumerate(TIMES)]
    fixes.insert(1099, rare := signal(TIMES[1099], 2.4995e9))
    assert rare in kept(fixes) and len(kept(fixes)) == 16 * 30 + 1


@pytest.mark.parametrize("usual, count", [(None, 3 + 1), ("weak", 30)])
def test_a_good_fix_is_not_crowded_out(usual, count):
    fixes = [of_array(time, "ok" if k == 1234 else usual) for k, time in enumerate(TIMES)]
    assert fixes[1234] in kept(fixes) and len(kept(fixes)) == count


def test_wild_times_and_a_clock_that_steps_back():
    times = [*TIMES, 9e10, float("nan"), *(time - 3600 for time in TIMES)]
    assert len(kept(map(of_array, times))) == 30 + 1 + 30


def test_its_memory_is_bounded():
    thinning, fix = Thinning(), of_array(START)
    assert all(thinning.keeps(fix | {"name": str(k)}) for k in range(5000))
    assert len(thinning._kept) <= 1024
