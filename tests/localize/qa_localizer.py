"""The Localizer's interface: each method, any array, and wrong input."""

import json
import pickle

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.lines import coupled, covariances, exact, line, paper_trials, wavefront

ARRAY = nf.Array.ula(5, wavelength=1)
C = np.array([0.3 + 0.2j, -0.1j])


@pytest.mark.parametrize("method", ["fast", "search2d", "alternating", "music"])
@pytest.mark.parametrize("theta", [23.456, 61.234, 118.765, 152.321])
def test_each_method_is_exact_off_the_grid_on_both_sides_of_broadside(method, theta):
    coupling = [1, *C] if method == "music" else "banded:3"
    localizer = nf.Localizer(ARRAY, coupling=coupling, method=method)
    covariance = exact(coupled(wavefront(line(5), theta, 3.333), C))
    (source,) = localizer.locate(covariance, snapshots=200).sources
    assert (source.theta_deg, source.range_m) == pytest.approx((theta, 3.333), abs=1e-4)
    angle = np.radians(theta)
    position = 3.333 * np.cos(angle), 3.333 * np.sin(angle)
    assert (source.x_m, source.y_m) == pytest.approx(position, abs=1e-4)
    assert source.status == "ok"


@pytest.mark.parametrize(
    "x", [line(6), line(8, 0.3), line(21), np.array([-1.5, -1.2, -0.7, -0.3, 0.2, 0.6, 1.1, 1.5])]
)
def test_any_line_of_elements(x):
    array = nf.Array(0.3 * x, wavelength=0.3)
    r = 2 * array.fresnel_region_m[0] / 0.3
    fix = nf.Localizer(array).locate(exact(coupled(wavefront(x, 112, r), C)), snapshots=200)
    assert fix.coupling == "banded:3"
    assert (fix.sources[0].theta_deg, fix.sources[0].range_m) == pytest.approx((112, 0.3 * r))


def test_channels_can_be_left_out_and_reordered():
    channels = [6, 5, 3, 2, 1, 0]
    localizer = nf.Localizer(nf.Array.ula(7, wavelength=1).select(channels), coupling="banded:3")
    b = coupled(wavefront(line(7), 65, 5), C)[channels]
    (source,) = localizer.locate(exact(b), snapshots=200).sources
    assert (source.theta_deg, source.range_m) == pytest.approx((65, 5))


@pytest.mark.parametrize("channels", [[4, 3, 2, 1, 0], [1, 2, 0, 3, 4], [2, 0, 1, 4]])
def test_a_calibrations_coupling_follows_reordered_channels(channels):
    array, rows = ARRAY.select(channels), coupled(np.eye(5), C)[channels]
    calibration = nf.Calibration(np.ones(len(channels)), array=array, coupling=rows)
    localizer = nf.Localizer(array, calibration=calibration)
    (source,) = localizer.locate(exact(rows @ wavefront(line(5), 50, 3)), snapshots=200).sources
    assert (source.theta_deg, source.range_m) == pytest.approx((50, 3))


def test_snr_is_that_at_the_centre_of_the_uncoupled_array():
    stack, _ = paper_trials(0, 100, 60, 17)
    fixes = nf.Localizer(ARRAY).locate_many(stack, snapshots=200)
    assert np.median(fixes.snr_db) == pytest.approx(17, abs=0.2)


def test_a_fix_has_one_shape_from_locate_locate_many_and_json():
    stack, _ = paper_trials(1, 600, 120, 10)
    localizer = pickle.loads(pickle.dumps(nf.Localizer(ARRAY, coupling="banded:3")))
    fixes = localizer.locate_many(stack, snapshots=200, workers=-1)
    assert fixes.theta_deg.shape == fixes.status.shape == (600, 1)
    fix = localizer.locate(stack[555], snapshots=200)
    assert fixes[555] == fix == nf.Fix.from_dict(json.loads(json.dumps(fix.to_dict())))
    assert len(localizer.locate_many(stack[:0], snapshots=200)) == 0


def test_json_has_null_where_the_range_is_unknown():
    fix = nf.Localizer(ARRAY).locate(exact(wavefront(line(5), 60, 1e6)), snapshots=200, time=2.5)
    values = json.loads(json.dumps(fix.to_dict(), allow_nan=False))
    assert values["time"] == 2.5
    assert [values["sources"][0][key] for key in ("range_std_m", "x_m", "y_m")] == [None] * 3


@pytest.mark.parametrize(("value", "said"), [(np.nan, "NaN"), (np.inf, "NaN"), (0, "zeros")])
def test_a_broken_frame_warns_and_has_no_sources(value, said):
    localizer, good = nf.Localizer(ARRAY), exact(wavefront(line(5), 60, 3))
    with pytest.warns(nf.NearfieldWarning, match=said):
        assert localizer.locate(np.full((5, 5), value), snapshots=200).sources == []
    with pytest.warns(nf.NearfieldWarning, match=said):
        fixes = localizer.locate_many([np.full((5, 5), value), good], snapshots=200)
    np.testing.assert_allclose(fixes.theta_deg, [[np.nan], [60]])


def test_a_matrix_that_is_no_covariance_is_refused_but_does_not_end_a_stream():
    b, localizer = wavefront(line(5), 60, 3), nf.Localizer(ARRAY)
    for matrix in (np.outer(b, b), -exact(b)):
        with pytest.raises(nf.NearfieldError, match="Hermitian"):
            localizer.locate(matrix, snapshots=200)
        with pytest.warns(nf.NearfieldWarning, match="Hermitian"):
            assert localizer.stream().locate(matrix, snapshots=200).sources == []


def test_the_spectrum_peaks_at_the_source():
    b = coupled(wavefront(line(5), [[115]], [[3.0]]), C)
    spectrum = nf.Localizer(ARRAY).spectrum(covariances(np.random.default_rng(2), b, 30)[0])
    row, column = np.unravel_index(spectrum.power_db.argmax(), spectrum.power_db.shape)
    assert spectrum.theta_deg[column] == 115
    assert spectrum.range_m[row] == pytest.approx(3, rel=0.05)


def test_retuning_moves_the_wavelength_and_not_the_antennas():
    localizer = nf.Localizer(nf.Array.ula(5, frequency=1e9), coupling="none").retuned(0.8e9)
    (source,) = localizer.locate(exact(wavefront(line(5, 0.4), 70, 2)), snapshots=200).sources
    assert (source.theta_deg, source.range_m) == pytest.approx((70, 2 * 0.299792458 / 0.8))


def test_wide_spacing_warns_of_grating_lobes():
    with pytest.warns(nf.NearfieldWarning, match="grating lobes"):
        nf.Localizer(nf.Array.ula(5, wavelength=1, spacing=0.6))
    with pytest.warns(nf.NearfieldWarning, match="grating lobes"):
        nf.Localizer(nf.Array([0, 0.5, 2, 3.5, 5], wavelength=1))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"method": "esprit"}, "method"),
        ({"coupling": "tight"}, "coupling"),
        ({"coupling": None}, "coupling"),
        ({"sources": 0}, "sources"),
        ({"sources": "many"}, "sources"),
        ({"sources": 4}, "at least 6 elements, or sources=3"),
        ({"sources": 2, "coupling": "banded:3"}, "6 elements, or sources=1, or coupling banded:2"),
        ({"method": "music", "coupling": "dipole"}, "music needs the coupling known"),
        ({"published": True}, "published"),
        ({"range_m": (3, 2)}, "range_m"),
        ({"range_m": 3}, "range_m"),
        ({"range_m": (1e-9, 1)}, "range_m"),
        ({"method": "search2d", "grid": (0.001, 1e-4)}, "limit of 1024 MB"),
        ({"method": "search2d", "grid": 0.1}, "grid"),
        ({"tolerance_deg": 0}, "tolerance_deg"),
        ({"calibration": "file.json"}, "calibration"),
    ],
)
def test_a_wrong_setting_is_named(settings, named):
    with pytest.raises(nf.NearfieldError, match=named):
        nf.Localizer(ARRAY, **settings)


@pytest.mark.parametrize(
    ("covariance", "snapshots", "named"),
    [(np.eye(4), 200, r"needs \(5, 5\)"), ("R", 200, "covariance"), (np.eye(5), 0, "snapshots")],
)
def test_a_wrong_argument_is_named(covariance, snapshots, named):
    with pytest.raises(nf.NearfieldError, match=named):
        nf.Localizer(ARRAY).locate(covariance, snapshots=snapshots)
