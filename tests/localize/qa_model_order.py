"""Sources beyond those asked for, and receivers with unequal noise or gains."""

import json
import logging

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.lines import coupled, exact, line, wavefront
from support.recorded import sampled

X, SNAPSHOTS = line(5), 4096


def located(truth, rng, **settings):
    localizer = nf.Localizer(nf.Array(line(len(truth)), wavelength=1), **settings)
    return localizer.locate(sampled(rng, truth, SNAPSHOTS), snapshots=SNAPSHOTS)


def assert_at(source, theta_deg, r, sigmas=4):
    assert abs(source.theta_deg - theta_deg) < sigmas * source.theta_std_deg
    assert abs(source.range_m - r) < sigmas * source.range_std_m


@pytest.mark.parametrize("apart_deg", [2, 4, 8, 30])
def test_the_stronger_of_two_is_reported_where_it_is(apart_deg, caplog):
    rng, errors, levels = np.random.default_rng(apart_deg), [], []
    for theta_deg in rng.uniform(50, 110, 40):
        strong, weak = wavefront(X, [theta_deg, theta_deg + apart_deg], [3.3, 4])
        with caplog.at_level(logging.WARNING, "gnuradio.nearfield"):
            fix = located(100 * exact(strong) + 50 * exact(weak) + np.eye(5), rng)
        [source] = fix.sources
        assert source.status == "ok" and fix.more_sources == 1 and source.theta_std_deg < 1
        missed = np.abs([source.theta_deg - theta_deg, source.range_m - 3.3])
        errors.append(missed / [source.theta_std_deg, source.range_std_m])
        levels.append(source.snr_db)
    # At 2°, now and then the two change places.
    assert np.mean(np.max(errors, axis=1) < 4) >= (0.8 if apart_deg < 4 else 0.95)
    assert np.median(levels) == pytest.approx(20, abs=1.5 if apart_deg < 4 else 0.2)
    assert "2 sources or late echoes" in caplog.text and "sources to auto" in caplog.text


def test_the_strongest_two_of_four_in_a_batch():
    x, rng = line(8), np.random.default_rng(0)
    b = wavefront(x, [40, 75, 100, 135], [8, 9, 10, 12]) * np.sqrt([[30], [300], [10], [100]])
    stack = [sampled(rng, b.T @ b.conj() + np.eye(8), SNAPSHOTS) for _ in range(3)]
    fixes = nf.Localizer(nf.Array(x, wavelength=1), sources=2).locate_many(
        stack, snapshots=SNAPSHOTS
    )
    np.testing.assert_allclose(fixes.theta_deg, [[75, 135]] * 3, atol=0.05)
    np.testing.assert_allclose(fixes.snr_db, [[24.8, 20]] * 3, atol=0.3)
    assert [fix.more_sources for fix in fixes] == [2] * 3


def test_a_weak_neighbour_does_not_crowd_the_coupling_out():
    """Five elements have room for the paper's coupling with one source, and not with two."""
    b = coupled(wavefront(X, [50, 110], [3.3, 4]), np.array([0.3 + 0.2j, -0.1j]))
    fix = located(100 * exact(b[0]) + exact(b[1]) + np.eye(5), np.random.default_rng(0))
    [source] = fix.sources
    assert (fix.coupling, source.status, fix.more_sources) == ("banded:3", "ok", 1)
    assert_at(source, 50, 3.3)
    assert source.theta_std_deg < 0.3 and source.snr_db == pytest.approx(20, abs=0.3)


@pytest.mark.filterwarnings("ignore:with sources=1, 3 elements")
def test_a_pair_that_cannot_be_fitted_widens_the_error_bars():
    b = wavefront(line(3), [60, 70], [1.2, 1.2])
    fix = located(300 * (exact(b[0]) + exact(b[1])) + np.eye(3), np.random.default_rng(0))
    assert fix.sources[0].theta_std_deg > 2 and fix.more_sources == 1


def test_one_wide_signal_is_not_two_sources():
    x, scales = line(8), np.linspace(0.97, 1.03, 41)
    b = np.array([wavefront(x * scale, 40, 8 * scale) for scale in scales])
    matrix = sampled(np.random.default_rng(0), 300 * b.T @ b.conj() / 41 + np.eye(8), SNAPSHOTS)
    array = nf.Array(x, wavelength=1)
    for sources in (1, "auto"):
        stream = nf.Localizer(array, sources=sources).stream()
        fix = stream.locate(matrix, snapshots=SNAPSHOTS, bandwidth_hz=0.07 * array.frequency_hz)
        [source] = fix.sources
        assert (source.status, fix.surroundings, fix.more_sources) == ("ok", "free", 0)
        assert_at(source, 40, 8)
        assert source.snr_db == pytest.approx(24.8, abs=0.3)


@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("elements", [4, 5, 8, 16])
def test_unequal_noise_invents_no_source(elements, snr_db):
    rng, x = np.random.default_rng(elements), line(elements)
    r = 1.5 * np.ptp(x) ** 1.5
    for trial in range(20):
        noise_db = (
            rng.uniform(0, 6, elements) if trial % 2 else 6 * (np.arange(elements) == trial // 5)
        )
        noise = 10 ** (noise_db / 10) / np.mean(10 ** (noise_db / 10))
        truth = 10 ** (snr_db / 10) * exact(wavefront(x, 65, r)) + np.diag(noise)
        [source] = located(truth, rng, sources="auto").sources
        assert_at(source, 65, r)
        assert source.snr_db == pytest.approx(snr_db, abs=1)


def test_a_faint_source_still_counts_beside_a_noisy_channel():
    strong, faint = wavefront(X, [60, 120], [3.3, 4])
    truth = 100 * exact(strong) + 0.6 * exact(faint) + np.diag([3, 1, 1, 1, 1])
    fix = located(truth, np.random.default_rng(0), sources="auto")
    assert [round(source.theta_deg, -1) for source in fix.sources] == [60, 120]


@pytest.mark.parametrize("elements", [5, 8])
def test_unequal_gains_leave_the_error_bars_narrow(elements):
    rng, x = np.random.default_rng(0), line(elements)
    b = wavefront(x, 65, r := 1.3 * np.ptp(x) ** 1.5)
    [even] = located(100 * exact(b) + np.eye(elements), rng).sources
    spreads = []
    for gains_db in rng.uniform(-1.5, 1.5, (20, elements)):
        gains = 10 ** (gains_db / 20)
        fix = located(100 * exact(gains * b) + np.diag(gains**2), rng)
        [source] = fix.sources
        if (source.status, fix.surroundings) != ("ok", "free") or not fix.gains_db:
            continue
        assert_at(source, 65, r)
        spreads.append(source.theta_std_deg / even.theta_std_deg)
        assert fix.gains_db == pytest.approx(gains_db - gains_db.mean(), abs=0.1)
    assert len(spreads) >= 17 and np.median(spreads) < 2 and np.quantile(spreads, 0.8) < 5


def test_inspect_names_the_gains_and_not_the_coupling(nearfield, tmp_path):
    nearfield("simulate", "-o", tmp_path / "a", "--gains", "1,0,-1,0,0")
    nearfield("simulate", "-o", tmp_path / "b", "--coupling", "dipole")
    uneven, even = (json.loads(nearfield("inspect", tmp_path / n, "--json").out) for n in "ab")
    found = {c["channel"]: (f["kind"], f["value"]) for c in uneven["channels"] for f in c["faults"]}
    assert found == {
        0: ("gain", pytest.approx(1, abs=0.05)),
        2: ("gain", pytest.approx(-1, abs=0.05)),
    }
    assert uneven["healthy"] and not any(channel["faults"] for channel in even["channels"])


@pytest.mark.parametrize(
    "name, flags, places",
    [
        ("two-close", [], [(60, 1.2), (65, 2.2)]),
        ("noisy-channel", ["--sources", "auto"], [(60, 1.2)]),
        ("uneven-gains", [], [(60, 1.2)]),
        ("wide", ["--sources", "auto"], [(40, 2.5)]),
    ],
)
def test_the_sample_troubles(nearfield, shared, name, flags, places):
    result = nearfield("locate", shared / "troubles" / f"{name}.sigmf-meta", "--json", *flags)
    assert len(result.out.splitlines()) == 4
    for fix in map(nf.Fix.from_dict, map(json.loads, result.out.splitlines())):
        [source] = fix.sources
        assert source.status == "ok" and source.theta_std_deg < 0.1
        assert_at(source, *min(places, key=lambda place: abs(place[0] - source.theta_deg)))
    assert ("2 sources" in result.err) == (len(places) > 1)
