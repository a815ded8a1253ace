"""Every kernel variant that this machine can run, against numpy."""

import threading

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield import kernels
from gnuradio.nearfield.localize import grids, paper, scan
from gnuradio.nearfield.model.coupling import coupling_model

from support.lines import (
    coupled,
    covariances,
    gaussian,
    line,
    paper_coupling,
    paper_trials,
    wavefront,
)
from support.shapes import ARRAYS, frames, scored, somewhere

ARRAY = nf.Array.ula(5, wavelength=1)
THETAS, RANGES = np.linspace(0, 180, 181), 2 + 0.25 * np.arange(25)


pytestmark = pytest.mark.usefixtures("variant")
METHODS = "fast", "search2d", "alternating"


def sums(channels, offset=None):
    count = len(channels)
    outer, total = np.zeros((1, count, count), complex), np.zeros((1, count), complex)
    kernels.accumulate(channels, outer, total, None if offset is None else offset[None])
    return outer[0], total[0]


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5, 7, 16, 33])
def test_sums_match_numpy_on_odd_lengths_and_unaligned_buffers(channels):
    rng = np.random.default_rng(channels)
    for length in (0, 1, 3, 31, 511, 512, 513, 2055):
        # Each row starts on a different multiple of 4 bytes, and ends where its buffer does.
        buffers = [np.empty(2 * length + skip, np.float32) for skip in range(channels)]
        rows = [buffer[skip:].view(np.complex64) for skip, buffer in enumerate(buffers)]
        for row in rows:
            row[:] = gaussian(rng, length) + 0.5
        offset = gaussian(rng, channels).astype(np.complex64)
        y = np.array(rows, complex) - offset[:, None]
        outer, total = sums(rows, offset)
        np.testing.assert_allclose(outer, y @ y.conj().T, atol=1e-5 * length)
        np.testing.assert_allclose(total, y.sum(axis=1), atol=1e-5 * length)
        np.testing.assert_array_equal(outer, outer.conj().T)


def test_sums_add_to_what_is_there_and_take_strided_rows():
    y = gaussian(np.random.default_rng(0), 100, 3).astype(np.complex64).T
    outer, total = sums(y[:, :40])
    kernels.accumulate(y[:, 40:], outer[None], total[None])
    np.testing.assert_allclose(outer, y @ y.conj().T, atol=1e-3)


def test_sums_of_equal_parts():
    y = gaussian(np.random.default_rng(0), 3, 4, 515).astype(np.complex64)
    outer, total = np.zeros((4, 3, 3), complex), np.zeros((4, 3), complex)
    kernels.accumulate(y.reshape(3, -1), outer, total, y[..., 0].T)
    y = y - y[..., :1]
    np.testing.assert_allclose(outer, np.einsum("ipt,jpt->pij", y, y.conj()), atol=1e-2)
    np.testing.assert_allclose(total, y.sum(axis=2).T, atol=1e-2)


def test_sums_refuse_mismatched_shapes():
    with pytest.raises(ValueError, match="equally long"):
        sums([np.zeros(4, np.complex64), np.zeros(5, np.complex64)])
    with pytest.raises(ValueError, match="number of channels"):
        sums(np.zeros((3, 8), np.complex64), np.zeros(2, np.complex64))


def table(model, published):
    space = grids.Space(2, 8, [model])
    return space.tabulate(np.cos(np.radians(THETAS[20:77])), 1 / RANGES, 0.0, published)


@pytest.mark.parametrize("spec", ["none", "dipole", "banded:3", "banded:5"])
@pytest.mark.parametrize("elements", [9, 40])
def test_spectra_match_numpy(spec, elements):
    rng = np.random.default_rng(1)
    model = coupling_model(spec, nf.Array.ula(elements, wavelength=1, spacing=3 / elements))
    b = wavefront(model.array.positions_m, [[50, 100]], [[3, 5]])
    covariance = covariances(rng, b, 10)[0]
    where = THETAS[20:77], RANGES[:, None]
    if spec != "banded:5" or elements == 9:  # closer elements make five terms nearly dependent
        costs = table(model, False).costs(covariance, 0, 1)
        places = np.stack(np.broadcast_arrays(np.cos(np.radians(where[0])), 1 / where[1]), -1)
        strongest = np.linalg.eigh(covariance)[1].T[-1:]
        wanted = scan.spectrum(model, strongest, places, 0.0)
        np.testing.assert_allclose(costs, wanted, atol=2e-3)
    for sources in (1, 2):
        tabulated = paper.spectrum(model, paper.noise_subspace(covariance, sources), *where)
        costs = table(model, True).costs(covariance, 0, sources)
        np.testing.assert_allclose(costs, 1 / tabulated, atol=5e-3, rtol=1e-2)


@pytest.mark.parametrize("method", ["search2d", "alternating", "music"])
def test_published_methods_give_the_references_grid_points(method):
    stack, coefficients = paper_trials(2, 12, 50, 10)
    agreed = 0
    for covariance, c in zip(stack, coefficients, strict=True):
        spec = [1, *c] if method == "music" else "banded:3"
        settings = {"method": method, "published": True, "range_m": (2, 8), "grid": (0.5, 0.25)}
        found = nf.Localizer(ARRAY, coupling=spec, **settings).locate(covariance, snapshots=200)
        algorithm = paper.alternating if method == "alternating" else paper.search2d
        thetas = np.arange(0.5, 180, 0.5)
        wanted = algorithm(coupling_model(spec, ARRAY), covariance, thetas, RANGES)
        agreed += np.allclose((found.sources[0].theta_deg, found.sources[0].range_m), wanted)
    # Single precision may break one near tie the other way.
    assert agreed >= 11


@pytest.mark.parametrize("spec", ["none", "dipole", "banded:3", "banded:4"])
def test_fast_finds_the_numpy_solver_s_minimum(spec):
    rng = np.random.default_rng(3)
    model = coupling_model(spec, nf.Array.ula(7, wavelength=1))
    localizer = nf.Localizer(model.array, coupling=spec)
    for theta in (55, 120):
        b = model.response([[theta]], 6.0, model.draw(rng))
        covariance = covariances(rng, b, 10)[0]
        found = localizer.locate(covariance, snapshots=200).sources[0]
        u, v = localizer.solve(covariance, snapshots=200).sources[0].place
        assert found.theta_deg == pytest.approx(
            np.degrees(np.arccos(u)), abs=0.03 * found.theta_std_deg
        )
        assert found.range_m == pytest.approx(1 / v, abs=0.03 * found.range_std_m)


@pytest.mark.parametrize("method", ["fast", "alternating"])
def test_several_sources_on_more_elements_than_lanczos_steps(method):
    rng = np.random.default_rng(4)
    thetas, ranges = np.array([40, 75, 120]), np.array([150, 300, 200])
    b = coupled(wavefront(line(64), thetas, ranges), paper_coupling(rng, 1, 3))
    localizer = nf.Localizer(nf.Array.ula(64, wavelength=1), sources="auto", method=method)
    fixes = localizer.locate_many(covariances(rng, b, 10), snapshots=200)
    np.testing.assert_allclose(fixes.theta_deg[0, :3], thetas, atol=0.03)
    np.testing.assert_allclose(fixes.range_m[0, :3], ranges, rtol=0.04)
    assert np.isnan(fixes.theta_deg[0, 3:]).all()


@pytest.mark.parametrize("method", METHODS)
def test_any_covariance_gives_angles_in_bounds(method, variant):
    """Any rank and scale, with dead and duplicated channels.

    The second fit is the same after any method, so each method and each variant meets it once.
    """
    rng = np.random.default_rng(5)
    grid = None if method == "fast" else (2, 1.0)
    localizer = nf.Localizer(nf.Array.ula(7, wavelength=1), sources=3, method=method, grid=grid)
    variants = kernels.variants()
    localizer._estimator.careful = variant == variants[METHODS.index(method) % len(variants)]
    stack = []
    for _ in range(60):
        y = gaussian(rng, 7, rng.integers(1, 9)) * 10.0 ** rng.integers(-100, 100)
        y[rng.integers(7)] = y[rng.integers(7)] * rng.integers(2)
        stack.append(y @ y.conj().T)
    fixes = localizer.locate_many([*stack, np.ones((7, 7))], snapshots=10 ** rng.uniform(0, 9, 61))
    present = fixes.status != ""
    assert present.sum() > 60
    assert ((fixes.theta_deg >= 0) & (fixes.theta_deg <= 180) & (fixes.range_m > 0))[present].all()
    assert (fixes.theta_std_deg[present] > 0).all()


@pytest.mark.parametrize("name", ["circle of 8", "panel", "cloud", "large panel"])
def test_shapes_give_the_place_of_a_source_and_survive_any_covariance(name):
    array, rng = ARRAYS.get(name) or nf.Array.grid(13, 11, wavelength=1), np.random.default_rng(0)
    localizer, places = nf.Localizer(array), somewhere(rng, array, 5, raised=True)
    matrices = frames(rng, array, places[:, None], snr_db=30, coupled=True)
    score = scored(localizer.locate_many(matrices, snapshots=500), places)
    assert score.ok >= 0.6 and score.median_share < 0.01 and not score.wrong
    y = gaussian(rng, array.elements, 2) * 1e50
    y[0] = 0
    [source] = localizer.locate(y @ y.conj().T, snapshots=1e6).sources
    assert source.status != "ok" and 0 <= source.theta_deg < 360 and abs(source.elevation_deg) <= 90


def test_threads_can_share_a_localizer():
    stack, _ = paper_trials(6, 300, 50, 10)
    localizer, results = nf.Localizer(ARRAY), []

    def work():
        results.append(localizer.locate_many(stack, snapshots=200).range_m)

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    work()
    assert len(results) == 4
    for result in results:
        np.testing.assert_array_equal(result, results[-1])


@pytest.mark.parametrize("channels, segments, step", [(2, 1, 32), (5, 9, 128), (7, 3, 40)])
def test_cross_spectra_are_those_of_numpy_s_transform(variant, channels, segments, step):
    rng = np.random.default_rng(channels)
    wide = rng.standard_normal((channels, 2 * (segments * step + 50)), np.float32).view("F")
    samples, dc, matrix = wide[:, 3:], wide[:, 0], np.fft.fft(np.eye(32))
    sums = np.ones((32, channels, channels), complex)
    transform = np.stack([matrix.real, matrix.imag], axis=1)
    kernels.cross_spectra(samples, segments, step, transform, dc, sums)
    cells = np.fft.fft([samples[:, k * step :][:, :32] - dc[:, None] for k in range(segments)])
    np.testing.assert_allclose(sums - 1, np.einsum("sib,sjb->bij", cells, cells.conj()), atol=2e-3)
    with pytest.raises(ValueError, match="hold every segment"):
        kernels.cross_spectra(samples, segments + 3, step, transform, dc, sums)
