"""Arrays that are searched from coarse to fine."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation.trials import sample_covariances

from support.lines import wavefront
from support.recorded import agree, as_fix, rows
from support.shapes import point, polar, responses, scored, somewhere, wave

LARGE = {
    "panel": nf.Array.grid(16, 16, wavelength=1),
    "level panel": nf.Array.grid(12, 12, upright=False, wavelength=1),
    "ring": nf.Array.circle(64, wavelength=1),
    "cloud": nf.Array(np.random.default_rng(0).uniform(-1.5, 1.5, (100, 3)), wavelength=1),
}


def received(b, snr_db):
    return sample_covariances(b * 10 ** (snr_db / 20), 1000, np.random.default_rng(0))


@pytest.mark.parametrize("snr_db, coupled", [(20, True), (-12, False)])
@pytest.mark.parametrize("name", LARGE)
def test_one_source_is_found_even_under_the_noise(name, snr_db, coupled):
    array = LARGE[name]
    places = somewhere(np.random.default_rng(1), array, 6, raised=True)
    localizer = nf.Localizer(array)
    assert localizer._estimator.space.levels
    matrices = received(responses(array, places, coupled)[:, None], snr_db)
    fixes = localizer.locate_many(matrices, snapshots=1000)
    score = scored(fixes, places)
    assert score.ok > 0.6 and (np.abs(score.error) < 4.5 * score.std).all()
    assert set(fixes.coupling) == {"dipole"} or not coupled


def test_a_line_of_512_parts_sources_that_its_subarrays_cannot():
    array = nf.Array.ula(512, wavelength=1)
    theta, r = np.array([30, 70, 70, 70.6]), np.array([2e4, 2700, 9000, 5000])
    [matrix] = received(wavefront(array.positions_m, theta, r)[None], 0)
    sources = nf.Localizer(array, sources="auto").locate(matrix, snapshots=1000).sources
    found = sorted(sources, key=lambda source: source.range_m)
    np.testing.assert_allclose([s.theta_deg for s in found], theta[np.argsort(r)], atol=0.002)
    np.testing.assert_allclose([s.range_m for s in found], np.sort(r), rtol=0.03)


def test_a_source_far_nearer_than_the_fresnel_region_is_found_where_it_is_sought():
    array = nf.Array.ula(256, wavelength=1)
    theta, r = np.array([25, 80, 140]), np.array([90, 70, 200])
    matrices = received(wavefront(array.positions_m, theta, r)[:, None], 0)
    fixes = nf.Localizer(array, range_m=(60, 1000)).locate_many(matrices, snapshots=1000)
    np.testing.assert_allclose(fixes.range_m[:, 0], r, rtol=0.003)


def test_a_panel_counts_three_sources():
    array, places = LARGE["panel"], point([60, 90, 92], [30, 20, 45], [-20, 10, 13])
    [matrix] = received(wave(array, places)[None], 5)
    sources = nf.Localizer(array, sources="auto").locate(matrix, snapshots=1000).sources
    np.testing.assert_allclose([s.where for s in sources], np.transpose(polar(places)), rtol=0.01)


@pytest.mark.parametrize("name", ["ring", "level panel"])
def test_numpy_agrees(name):
    array = LARGE[name]
    places = somewhere(np.random.default_rng(2), array, 2, raised=True)
    localizer = nf.Localizer(array, coupling="none", sources=2)
    [matrix] = received(wave(array, places)[None], 0)
    ours = as_fix(localizer, localizer.solve(matrix, snapshots=1000))
    assert agree(rows([ours]), rows([localizer.locate(matrix, snapshots=1000)]))


def test_a_few_elements_far_apart_are_refused_before_their_table_is_made():
    array = nf.Array.circle(5, radius=300, wavelength=1)
    with pytest.raises(nf.NearfieldError, match="too sparse"):
        nf.Localizer(array)
