"""The bound, against a numerical Slepian-Bangs Fisher matrix and against closed forms."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.model.bound import bound
from gnuradio.nearfield.model.coupling import coupling_model
from scipy.linalg import toeplitz

SNAPSHOTS = 200
BANDED = np.array([[0.3 + 0.2j, -0.1j], [-0.25 + 0.3j, 0.1 + 0.1j], [0.4j, 0.2]])
PLACES = [(50, 4.0, 10), (105, 6.0, 3), (140, 7.5, 20)]


def ula(elements):
    return nf.Array.ula(elements, wavelength=0.06)


def sources(count):
    return [nf.Source(theta, 0.06 * r, snr_db=snr) for theta, r, snr in PLACES[:count]]


def wavefront(array, theta_deg, range_m, lift):
    x = array.positions_m
    paths = np.sqrt(range_m**2 + x**2 - 2 * range_m * x * np.cos(np.radians(theta_deg)))
    paths = np.sqrt(paths**2 + 2 * lift * array.wavelength_m**2)
    centre = np.sqrt(range_m**2 + 2 * lift * array.wavelength_m**2)
    return centre / paths * np.exp(-2j * np.pi * (paths - centre) / array.wavelength_m)


def numerical_covariance(array, scene, coupling_of, coefficients, known, lift=0):
    """The inverse of F = L tr(R⁻¹ ∂R R⁻¹ ∂R), over the places, the coupling, P and the noise."""
    n = len(scene)
    start = np.concatenate(
        [
            [s.theta_deg for s in scene],
            [s.range_m for s in scene],
            np.diag([10 ** (s.snr_db / 10) for s in scene]).ravel(),
            [1.0],
            [] if known else coefficients.view(float).ravel(),
        ]
    )

    def covariance(values):
        theta, distance, p, (noise,), c = np.split(values, np.cumsum([n, n, n * n, 1]))
        c = coefficients if known else c.view(complex).reshape(coefficients.shape)
        b = np.transpose(
            [coupling_of(c, k) @ wavefront(array, theta[k], distance[k], lift) for k in range(n)]
        )
        p = p.reshape(n, n)
        hermitian = (p + p.T) / 2 + 1j * (p - p.T)
        return b @ hermitian @ b.conj().T + noise * np.eye(array.elements)

    inverse = np.linalg.inv(covariance(start))
    slopes = [
        inverse @ (covariance(start + step) - covariance(start - step)) / 2e-6
        for step in 1e-6 * np.eye(start.size)
    ]
    return np.linalg.inv(SNAPSHOTS * np.einsum("aij,bji->ab", slopes, slopes).real)


def assert_matches(result, covariance, n):
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(result.theta_std_deg, std[:n], rtol=1e-4)
    np.testing.assert_allclose(result.range_std_m, std[n : 2 * n], rtol=1e-4)
    correlation = np.diag(covariance, n)[:n] / (std[:n] * std[n : 2 * n])
    np.testing.assert_allclose(result.correlation, correlation, atol=1e-4)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("elements", "count"), [(5, 1), (7, 2), (8, 2), (9, 3)])
def test_banded_coupling_of_each_source(elements, count, known):
    array, scene, rows = ula(elements), sources(count), BANDED[:count]

    def coupling_of(c, k):
        row = np.concatenate([[1], c[k], np.zeros(elements - 3)])
        return toeplitz(row, row)

    result = nf.cramer_rao_bound(
        array, scene, snapshots=SNAPSHOTS, coupling="banded:3", coefficients=rows, known=known
    )
    assert_matches(result, numerical_covariance(array, scene, coupling_of, rows, known), count)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("name", "count"), [("dipole", 1), ("dipole", 3), ("dipole:0.7", 2)])
def test_dipole_coupling_shared_by_the_sources(name, count, known):
    array = nf.Array([0, 0.025, 0.055, 0.08, 0.11, 0.13, 0.16], wavelength=0.06)
    model, load = coupling_model(name, array), np.array([0.5 - 0.2j])
    result = nf.cramer_rao_bound(
        array, sources(count), snapshots=200, coupling=name, coefficients=load, known=known
    )
    expected = numerical_covariance(
        array, sources(count), lambda c, _: model.matrix(c), load, known, model.lift
    )
    assert_matches(result, expected, count)


@pytest.mark.parametrize("count", [1, 2])
def test_a_given_matrix(count):
    matrix = np.eye(6) + 0.2 * np.random.default_rng(1).standard_normal((6, 12)).view(complex)
    result = nf.cramer_rao_bound(ula(6), sources(count), snapshots=SNAPSHOTS, coupling=matrix)
    expected = numerical_covariance(ula(6), sources(count), lambda *_: matrix, None, True)
    assert_matches(result, expected, count)


def test_a_far_source_has_the_textbook_bound():
    m, snr, theta = 8, 10, np.radians(60)
    variance = 6 * (1 + 1 / (m * snr)) / (SNAPSHOTS * snr * m * (m * m - 1))
    result = nf.cramer_rao_bound(ula(m), nf.Source(60, 1e4, snr_db=10), snapshots=SNAPSHOTS)
    expected = np.degrees(np.sqrt(variance) / (np.pi * np.sin(theta)))
    assert result.theta_std_deg == pytest.approx([expected], rel=1e-4)


@pytest.mark.parametrize(
    ("elements", "coupling", "known", "blind"),
    [
        (5, "banded:3", False, True),
        (5, "banded:3", True, False),
        (7, "banded:3", False, False),
        (5, "dipole", False, False),
        (4, "dipole", False, True),
    ],
)
@pytest.mark.parametrize("snr_db", [-10, 60])
def test_broadside_has_no_range_where_coupling_spans_the_symmetric_vectors(
    elements, coupling, known, blind, snr_db
):
    result = nf.cramer_rao_bound(
        ula(elements),
        nf.Source(90, 0.2, snr_db=snr_db),
        snapshots=SNAPSHOTS,
        coupling=coupling,
        coefficients=BANDED[0] if coupling != "dipole" else None,
        known=known,
    )
    assert np.isinf(result.range_std_m[0]) == blind
    assert np.isfinite(result.theta_std_deg[0])


def test_two_sources_in_one_place_and_endfire_have_no_bound():
    twins = nf.cramer_rao_bound(ula(5), [nf.Source(0, 0.2), nf.Source(60, 0.2)], snapshots=200)
    assert np.isinf(twins.theta_std_deg).tolist() == [True, False]
    twins = nf.cramer_rao_bound(ula(5), [nf.Source(60, 0.2)] * 2, snapshots=200)
    assert np.isinf(twins.theta_std_deg).all()


def test_scenes_at_once_each_have_their_own_coupling():
    theta = np.array([[30.0], [60.0], [120.0]])
    model = coupling_model("banded:3", ula(5))
    together = bound(model, theta, 0 * theta + 0.2, 0 * theta + 20, 200, BANDED[:, None])
    for k, (angle,) in enumerate(theta):
        alone = nf.cramer_rao_bound(
            ula(5),
            nf.Source(angle, 0.2),
            snapshots=200,
            coupling="banded:3",
            coefficients=BANDED[k],
        )
        assert together.range_std_m[k] == pytest.approx(alone.range_std_m)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"array": 5}, "must be an Array"),
        ({"sources": []}, "1 to 4 Source"),
        ({"sources": [(50, 0.2)]}, "1 to 4 Source"),
        ({"snapshots": 0}, "snapshots"),
        ({"coupling": "auto"}, "not known"),
        ({"coupling": "banded:3", "coefficients": [1, 0.3, 0.1]}, "without a leading 1"),
        ({"coupling": "banded:3", "coefficients": [np.nan, 0.1]}, "finite"),
        ({"coupling": "dipole", "coefficients": [[0.5], [0.6]]}, "the same for all sources"),
    ],
)
def test_wrong_settings_are_named(settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.cramer_rao_bound(**{"array": ula(5), "sources": sources(2), "snapshots": 9, **settings})
