"""Where an array gives an angle alone: two channels, a small circle, a far source."""

import csv
import io

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.lines import covariances, wavefront
from support.recorded import agree, as_fix, rows
from support.recordings import strict_json_lines
from support.shapes import point, scored, turn, wave

PAIR = nf.Array.ula(2, spacing=0.45, wavelength=1)


def bearings(array, b, **settings):
    matrices = covariances(np.random.default_rng(0), b[:, None], 15, 500)
    return nf.Localizer(array, **settings).locate_many(matrices, snapshots=500)


def test_the_shared_two_channels(shared, nearfield):
    outcome = nearfield("locate", shared / "troubles" / "two-channels.sigmf-meta", "--json")
    sources = [fix["sources"][0] for fix in strict_json_lines(outcome.out)]
    assert len(sources) > 2 and "widen" not in outcome.err
    for source in sources:
        assert abs(source["theta_deg"] - 60) < 0.3 and source["status"] == "range_unresolved"


@pytest.mark.parametrize("r", [4, 1e4])
def test_two_channels_have_the_interferometer_s_error_and_say_so(r):
    theta = np.linspace(35, 145, 600)
    fixes = bearings(PAIR, wavefront(PAIR.positions_m, theta, r + 0 * theta))
    phase_std = np.sqrt((1 + 2 * 10**1.5) / (2 * 500 * 1000))
    least = np.degrees(phase_std / (2 * np.pi * 0.45 * np.sin(np.radians(theta))))
    error, std = fixes.theta_deg[:, 0] - theta, fixes.theta_std_deg[:, 0]
    assert np.sqrt(np.mean((error / least) ** 2)) < 1.15 and np.median(std / least) < 1.15
    assert np.mean(np.abs(error) < 1.96 * std) > 0.92
    assert (fixes.status == "range_unresolved").all() and np.isinf(fixes.range_m).all()


def test_two_channels_that_differ_in_level_get_wider_bars():
    b = wavefront(PAIR.positions_m, [60, 90, 120], [1e3] * 3) * [1, 1.12]
    fixes = bearings(PAIR, b.repeat(20, axis=0))
    theta_deg, stds = (
        np.median(x.reshape(3, 20), 1) for x in (fixes.theta_deg, fixes.theta_std_deg)
    )
    np.testing.assert_allclose(theta_deg, [60, 90, 120], atol=0.7)
    assert (stds[1:] > 1).all()


@pytest.mark.parametrize("gain", [1, 1.1])
def test_two_channels_far_apart_are_ambiguous(gain):
    array = nf.Array.ula(2, spacing=1.3, wavelength=1)
    with pytest.warns(nf.NearfieldWarning, match="grating"):
        fixes = bearings(
            array, wavefront(array.positions_m, np.arange(5, 180, 5), [1e3] * 35) * [1, gain]
        )
    assert (fixes.status == "ambiguous").all()


def test_references_take_the_coupling_out_of_two_channels():
    def samples(theta):
        return nf.Simulator(PAIR, [(theta, 30)], coupling="dipole").generate(8192) * [[1], [0.8j]]

    calibration = nf.calibrate(PAIR, references=[(samples(t), t, 30) for t in (40, 75, 100, 135)])
    matrix = nf.covariance(calibration.align(samples(60)))
    [source] = nf.Localizer(PAIR, calibration=calibration).locate(matrix, snapshots=8000).sources
    assert abs(source.theta_deg - 60) < 0.2 and not source.has_range


@pytest.mark.parametrize("settings", [{"coupling": "dipole"}, {"sources": 2}])
def test_two_channels_estimate_nothing_more(settings):
    with pytest.raises(nf.NearfieldError, match="one source and coupling none"):
        nf.Localizer(PAIR, **settings)


@pytest.mark.parametrize("elements", [3, 4, 5])
def test_a_small_circle_gives_a_far_bearing_with_honest_bars(elements):
    array, places = nf.Array.circle(elements, radius=0.2, wavelength=1), point(np.arange(360), 3e3)
    fixes = bearings(array, wave(array, places), coupling="none")
    score = scored(fixes, places)
    assert (fixes.status == "range_unresolved").mean() > 0.99
    assert 0.7 < np.sqrt(np.mean((score.error[:, 0] / score.std[:, 0]) ** 2)) < 1.1


@pytest.mark.parametrize(
    "array, distance, advised",
    [
        (["--circle", "0.3lambda"], "40lambda", False),
        (["--elements", "2"], "10lambda", False),
        ([], "500lambda", False),
        ([], "14lambda", True),
    ],
)
def test_a_wider_range_is_advised_only_where_it_helps(
    nearfield, tmp_path, array, distance, advised
):
    assert nearfield("simulate", "-o", tmp_path / "a", *array, "--source", "70", distance).code == 0
    outcome = nearfield("locate", tmp_path / "a.sigmf-meta")
    assert "range_unresolved" in outcome.out and ("--range" in outcome.err) == advised


@pytest.mark.parametrize("theta_0", [10, 75, 200, 330])
def test_a_circle_s_theta_is_the_kraken_s_compass_bearing(theta_0):
    """Its software scans exp(j 2π (x cos θ₀ + y sin θ₀)), with the channels at (r cos, -r sin) on a
    circle and at y = -m d on a line. Its compass shows 360 - θ₀."""
    order, (cosine, sine, _) = np.arange(5), point(theta_0, 1)
    ring = np.exp(
        0.7j * np.pi * (np.cos(0.4 * np.pi * order) * cosine - np.sin(0.4 * np.pi * order) * sine)
    )
    circle = nf.Array.circle(5, radius=0.35, wavelength=1)
    assert abs(turn(bearings(circle, ring[None]).theta_deg, 360 - theta_0)) < 0.5
    if cosine > 0:
        line = bearings(
            nf.Array.ula(5, spacing=0.4, wavelength=1), np.exp(-0.8j * np.pi * order * sine)[None]
        )
        assert abs(turn(90 - line.theta_deg, 360 - theta_0)) < 1


def test_numpy_agrees_on_two_channels():
    [matrix] = covariances(
        np.random.default_rng(0), wavefront(PAIR.positions_m, [[60]], [[50]]), 15, 500
    )
    localizer = nf.Localizer(PAIR)
    ours = as_fix(localizer, localizer.solve(matrix, snapshots=500))
    assert agree(rows([ours]), rows([localizer.locate(matrix, snapshots=500)]))


@pytest.mark.parametrize("array", [("--elements", 2), ("--circle", "2cm")])
def test_evaluate_judges_a_far_source_by_its_angle(nearfield, array):
    outcome = nearfield("evaluate", *array, "--source", 60, 100, "--true-coupling", "none", "--csv")
    [row] = csv.DictReader(io.StringIO(outcome.out))
    assert float(row["outlier_share"]) < 0.01 and 0.9 < float(row["theta_over_bound"]) < 1.15
    assert "widen" not in outcome.err
