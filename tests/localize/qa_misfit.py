"""A large misfit, as rooms and real antennas leave it: what is vouched for, and how truly."""

import logging

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit.status import SOUND

from support.lines import exact, gaussian
from support.rooms import SNAPSHOTS, above_floor, frames, round_room, walk
from support.shapes import ARRAYS, point, polar, turn, wave

FIVE, EIGHT = ARRAYS["circle of 5"], ARRAYS["circle of 8"]
pytestmark = pytest.mark.filterwarnings("ignore:.*grating lobes")


def sources(array, responses, *, stream=True, **settings):
    localizer = nf.Localizer(array, **settings)
    locate = localizer.stream().locate if stream else localizer.locate
    return [locate(each, snapshots=SNAPSHOTS).sources[0] for each in frames(responses)]


def vouched(found):
    return np.array([each.status in SOUND for each in found])


def deviations(found, theta_deg):
    errors = turn([each.theta_deg for each in found], theta_deg)
    return np.abs(errors) / [each.theta_std_deg for each in found]


def rooms(array, reflection, count, places):
    """(rooms, places, M) responses, and all their θ and r."""
    walks = [
        round_room(np.random.default_rng(seed), array.positions_m, places, reflection)
        for seed in range(count)
    ]
    b, theta_deg, r = map(np.array, zip(*walks, strict=True))
    return b, theta_deg.ravel(), r.ravel()


def test_bearings_in_a_room_are_vouched_for_with_error_bars_that_fit():
    b, theta_deg, r = rooms(FIVE, 0.25, 5, 24)
    found = [source for room in b for source in sources(FIVE, room)]
    sound, off = vouched(found), deviations(found, theta_deg)
    assert sound.mean() >= 0.9 and np.mean(off[sound] > 4) < 0.02
    assert 0.9 < np.percentile(off[sound], 95) < 2.4
    assert not any(
        abs(s.range_m - own) > 4 * s.range_std_m for s, own in zip(found, r, strict=True)
    )
    waves = wave(FIVE, point(np.arange(0, 360, 0.1), 1e6))
    beamformer = np.abs(np.concatenate(b) @ waves.conj().T).argmax(axis=1) / 10
    ours, plain = (turn(each, theta_deg) for each in ([s.theta_deg for s in found], beamformer))
    assert np.median(np.abs(ours)) < 1.1 * np.median(np.abs(plain))


@pytest.mark.parametrize("stream, receivers, places", [(False, 100, 1), (True, 10, 8)])
def test_receivers_of_any_phase_are_seldom_vouched_for(stream, receivers, places):
    rng, found = np.random.default_rng(1), []
    for _ in range(receivers):
        b = wave(FIVE, point(rng.uniform(0, 360, places), rng.uniform(2, 9, places)))
        found += sources(FIVE, b * np.exp(2j * np.pi * rng.random(5)), stream=stream)
    assert vouched(found).mean() <= 0.12  # It is 4 % in the long run.


def test_phases_alone_give_bearings_and_no_false_range():
    b, theta_deg, r = rooms(EIGHT, 0.45, 5, 10)
    found = sources(EIGHT, np.exp(1j * np.angle(np.concatenate(b))), stream=False)
    assert vouched(found).mean() > 0.7 and np.median(deviations(found, theta_deg)) < 0.7
    assert all(s.status != "ok" or s.range_m > own / 3 for s, own in zip(found, r, strict=True))


@pytest.mark.parametrize("size", [0, 0.1, 0.3])
def test_the_misfit_is_the_share_of_the_power_that_is_missed(size):
    """What is added is orthogonal to the wave and to its slopes, so no fit can take it up."""
    array, rng = nf.Array.ula(12, wavelength=1), np.random.default_rng(0)
    near = array.steering([70, 70.01, 70], [20, 20, 20.01])
    error = np.linalg.qr(near.T, "complete")[0][:, 3:] @ gaussian(rng, 9)
    b = near[0] + size * error * np.linalg.norm(near[0]) / np.linalg.norm(error)
    localizer = nf.Localizer(array, coupling="none", surroundings="free")
    fix = localizer.locate(100 * exact(b) + np.eye(12), snapshots=SNAPSHOTS)
    assert fix.sources[0].misfit <= size**2 / (1 + size**2) + 1e-9
    assert fix.sources[0].misfit >= 0.3 * size**2  # Unequal gains may be fitted to half of it.
    assert fix.to_dict()["sources"][0]["misfit"] == fix.sources[0].misfit
    many = localizer.locate_many([100 * exact(b) + np.eye(12)], snapshots=SNAPSHOTS)
    assert many.misfit[0, 0] == many[0].sources[0].misfit == fix.sources[0].misfit


@pytest.mark.parametrize("phase_deg, reflection, advised", [(15, 0, 4), (0, 0.3, 0)])
def test_calibrating_is_advised_for_phase_errors_and_not_for_echoes(
    caplog, phase_deg, reflection, advised
):
    caplog.set_level(logging.INFO)
    for seed, b in enumerate(rooms(EIGHT, reflection, 4, 8)[0]):
        signs = np.random.default_rng(seed).permutation([1, -1] * 4)
        sources(EIGHT, b * np.exp(1j * np.radians(phase_deg) * signs))
    assert abs(caplog.text.count("add a calibration") - advised) <= 1


@pytest.mark.parametrize("settings", [{}, {"coupling": "none", "surroundings": "free"}], ids=str)
@pytest.mark.parametrize("slope", [-0.2, -0.05, 0.05, 0.2])
def test_a_sloping_level_on_a_shallow_arc_is_no_elevation(slope, settings):
    points = point(np.linspace(-15, 15, 31), 1.67)
    source = point(np.degrees(2 * np.arcsin(3.1 / 3.34)), 1.67) - points.mean(axis=0)
    array = nf.Array(points, frequency=2e9)
    b = wave(array, source) * (1 + slope * np.linspace(-1, 1, 31))
    [found] = sources(array, b[None], stream=False, **settings)
    assert abs(turn(found.theta_deg, polar(source)[0])) < 2 and found.elevation_deg == 0


def test_a_source_that_is_above_a_circle_in_a_room_stays_raised():
    rng = np.random.default_rng(0)
    b = round_room(rng, EIGHT.positions_m, 12, 0.1, near=1.5, far=2.5, rise=2)[0]
    assert np.median([each.elevation_deg for each in sources(EIGHT, b)]) == pytest.approx(
        45, abs=10
    )


def scattered(rng, b, size):
    return b + size * np.abs(b) * gaussian(rng, *b.shape)


def test_a_source_below_a_wide_ceiling_is_within_the_default_region():
    rng, (x, y) = np.random.default_rng(0), np.mgrid[-3:3:7j, -1.6:1.6:6j].reshape(2, -1)
    array = nf.Array(np.c_[x, y] + rng.uniform(-0.1, 0.1, (42, 2)), frequency=920e6)
    places = np.c_[rng.uniform(-3, 3, 3), rng.uniform(-1.5, 1.5, 3), np.full(3, 2.2)]
    found = sources(array, scattered(rng, wave(array, places), 0.3), stream=False)
    assert array.region_m[0] < 1 and [each.status for each in found] == ["ok"] * 3
    np.testing.assert_allclose([(s.x_m, s.y_m, s.z_m) for s in found], places, atol=0.1)


def test_a_source_inside_a_ring_is_within_the_default_region():
    rng, array = np.random.default_rng(0), nf.Array.circle(24, radius=3, wavelength=1)
    places = point([20, 150, 260], [0.3, 1, 2])
    found = sources(array, scattered(rng, wave(array, places), 0.05), stream=False, height_m=0)
    assert [each.status for each in found] == ["ok"] * 3
    np.testing.assert_allclose([(s.x_m, s.y_m) for s in found], places[:, :2], atol=0.03)


def test_a_long_line_is_searched_close_by():
    array = nf.Array.ula(32, wavelength=1)
    [found] = sources(array, array.steering([70], [4]), stream=False)
    assert (found.status, found.range_m) == ("ok", pytest.approx(4, rel=0.01))


@pytest.mark.parametrize("range_m, told", [((3, 8), 1), ((1.5, 8), 0)])
def test_a_place_at_the_region_s_edge_is_told_of_once(caplog, range_m, told):
    caplog.set_level(logging.INFO)
    array = nf.Array.ula(5, wavelength=1)
    sources(array, array.steering([60, 70], [2.5, 2.5]), range_m=range_m)
    assert caplog.text.count("near edge of the ranges searched") == told


def test_a_large_array_finds_a_source_that_has_a_quarter_of_the_power():
    rng, array = np.random.default_rng(0), nf.Array.circle(64, radius=5, wavelength=1)
    errors = []
    for theta_deg in rng.uniform(0, 360, 4):
        echoes = wave(array, point(rng.uniform(0, 360, 30), 1e3, rng.uniform(0, 60, 30)))
        b = wave(array, point(theta_deg, 40)) + 0.3 * gaussian(rng, 30) @ echoes
        [found] = sources(array, b[None], stream=False, surroundings="free", coupling="none")
        errors.append(abs(turn(found.theta_deg, theta_deg)))
    assert np.sum(np.array(errors) < 2) >= 3


def test_a_floor_is_distrusted_once_a_still_source_no_longer_fits_it():
    x, (theta_deg, r), wrong = np.arange(6) / 2 - 1.25, walk(6, 20), []
    for seed, (theta, distance) in enumerate([(60, 4), (75, 5), (110, 6), (130, 4.5)]):
        still = above_floor(x, np.full(6, theta), np.full(6, distance), 2.2)
        stream = nf.Localizer(nf.Array(x, wavelength=1)).stream()
        covariances = frames(np.r_[above_floor(x, theta_deg, r, 3), still], seed=seed)
        found = [stream.locate(each, snapshots=SNAPSHOTS).sources[0] for each in covariances]
        wrong += [abs(s.range_m - distance) > 4 * s.range_std_m for s in found[22:]]
    assert np.mean(wrong) <= 0.25


def test_the_reported_lowered_source_is_not_trusted_at_a_wrong_range(shared):
    recording = shared / "reported/lowered.sigmf-meta"
    array = nf.Array.circle(5, radius=0.147, frequency=868e6)
    found = [fix.sources[0] for fix in nf.locate(recording, array=array, snapshots=4096)]
    assert all(abs(s.range_m - 1.3) < 2 * s.range_std_m for s in found[-8:])
    assert vouched(found).all() and abs(found[-1].theta_deg - 288.5) < 0.5


def test_measured_wi_fi_is_as_good_as_by_a_beamformer(shared):
    """Every third case. Of all 30, the accuracy page has the figures."""
    rows, truth = (
        np.loadtxt(shared / "wifi-arc" / name, delimiter=",", skiprows=1)
        for name in ("responses.csv", "truth.csv")
    )
    found = []
    for case in truth[::3, 0]:
        own = rows[rows[:, 0] == case]
        localizer = nf.Localizer(nf.Array(own[:, 1:4], frequency=11.08e9))
        found += localizer.locate(exact(own[:, 4] + 1j * own[:, 5]), snapshots=15).sources
    errors, sound = np.abs(turn([s.theta_deg for s in found], truth[::3, 4])), vouched(found)
    assert sound.mean() >= 0.6 and errors[sound].max() < 5 and errors.max() < 16
    assert deviations(found, truth[::3, 4])[sound].max() < 2
    assert all(0.5 < source.misfit < 0.9 for source in found)
