"""Fixes off a line: against NEC2, against the bound, and where the array cannot tell."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2
from gnuradio.nearfield.model import dipole
from gnuradio.nearfield.model.coupling import coupling_model

from support.lines import covariances
from support.shapes import ARRAYS, frames, point, polar, responses, scored, somewhere, turn, wave

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")
needs_nec2 = pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")
FIVE, EIGHT, PANEL = ARRAYS["circle of 5"], ARRAYS["circle of 8"], ARRAYS["panel"]


def located(array, b, snr_db=30, snapshots=200, **settings):
    matrices = covariances(np.random.default_rng(0), b[:, None], snr_db, snapshots)
    return nf.Localizer(array, **settings).locate_many(matrices, snapshots=snapshots)


def full_wave(array, places, **wires):
    b = np.array(
        [nec2.Dipoles(**wires).response(array, *each) for each in np.transpose(polar(places))]
    )
    return b / np.sqrt(np.mean(np.abs(b) ** 2, axis=1, keepdims=True))


@pytest.mark.parametrize(
    "name, most_deg, most_share",
    [
        ("circle-5x0.5", 0.15, 0.015),
        ("circle-8x0.5", 0.15, 0.015),
        ("corner-7", 0.15, 0.015),
        ("panel-4x4", 0.15, 0.025),
        ("circle-5x0.5-far", 0.1, None),
    ],
)
@pytest.mark.parametrize("snapshots", [200, 8192])
def test_the_shared_shapes(shared, name, most_deg, most_share, snapshots):
    array = nf.Array(nf.read_geometry(shared / "shapes" / f"{name}-elements.csv", 1), wavelength=1)
    rows = np.loadtxt(shared / "shapes" / f"{name}.csv", delimiter=",", skiprows=1).repeat(
        3, axis=0
    )
    fixes = located(array, rows[:, 3::2] + 1j * rows[:, 4::2], snapshots=snapshots)
    score = scored(fixes, rows[:, :3])
    assert score.rms_deg < most_deg
    if most_share:
        assert score.ok == 1 and score.rms_share < most_share and score.covered >= 0.9
    else:
        assert (fixes.status == "range_unresolved").all()
        assert np.mean(np.abs(score.error[:, 0]) < 1.96 * score.std[:, 0]) >= 0.9


@needs_nec2
@pytest.mark.parametrize(
    "points, raised",
    [
        (nf.Array.circle(6, radius=0.38, wavelength=1).positions_m, False),
        (nf.Array.circle(7, wavelength=1).positions_m, True),
        ([(0.4 * x, 0, 0.3 * (x % 2) + 0.6 * z) for x in range(4) for z in (0, 1)], True),
        (
            [
                (0.4 * np.cos(a), 0.4 * np.sin(a), 0.3 * (-1) ** k)
                for k, a in enumerate(np.arange(8) * np.pi / 4)
            ],
            True,
        ),
    ],
    ids=["tight circle", "raised source", "staggered panel", "crown"],
)
def test_other_shapes_of_nec2_s_dipoles(points, raised):
    array = nf.Array(points, wavelength=1)
    places = somewhere(np.random.default_rng(3), array, 24, raised=raised)
    b = full_wave(array, places).repeat(4, axis=0)
    score = scored(located(array, b), places.repeat(4, axis=0))
    assert score.ok == 1 and score.rms_deg < 0.15 and score.rms_share < 0.015
    assert score.covered >= 0.8
    assert scored(located(array, b, coupling="none"), places.repeat(4, axis=0)).ok < 0.5


@needs_nec2
def test_a_panel_of_short_dipoles_whose_length_is_stated():
    array = nf.Array.grid(4, 3, spacing=(0.5, 0.66), wavelength=1)
    places = somewhere(np.random.default_rng(3), array, 8)
    b = full_wave(array, places, length=0.4)
    score = scored(located(array, b, snapshots=2048, coupling="dipole:0.4"), places)
    assert score.ok == 1 and score.rms_share < 0.004 and score.covered > 0.85


@needs_nec2
def test_a_line_of_stacked_dipoles():
    array = nf.Array([(0, 0, 0.52 * k) for k in range(6)], wavelength=1)
    truth = [(theta, r) for theta in (55, 75, 100, 120) for r in (4, 7)]
    b = np.array([nec2.Dipoles().response(array, *each) for each in truth])
    with pytest.warns(nf.NearfieldWarning, match="grating"):
        fixes = located(array, b / np.abs(b).mean(axis=1, keepdims=True), snapshots=20_000)
    assert set(fixes.coupling) == {"dipole"} and fixes.elevation_deg is None
    np.testing.assert_allclose(fixes.theta_deg[:, 0], np.transpose(truth)[0], atol=0.1)
    np.testing.assert_allclose(fixes.range_m[:, 0], np.transpose(truth)[1], rtol=0.035)


@pytest.mark.parametrize(
    "aside, rise, length", [(0, 0.5, 0.5), (0, 0.9, 0.47), (0.3, 0.4, 0.5), (0.7, 1.3, 0.8)]
)
def test_the_mutual_impedance_is_the_induced_emf(aside, rise, length):
    z, h = (np.arange(20_000) + 0.5) / 20_000 * length - length / 2, length / 2
    paths = np.hypot(aside, rise + z - np.array([[-h], [0], [h]]))
    field = 30j * (
        np.array([1, -2 * np.cos(2 * np.pi * h), 1]) @ (np.exp(-2j * np.pi * paths) / paths)
    )
    emf = np.mean(field * np.sin(2 * np.pi * (h - np.abs(z)))) * length
    assert dipole.mutual_impedance(aside, length, rise) == pytest.approx(emf, abs=0.01)


@pytest.mark.parametrize("snr_db", [10, 30])
@pytest.mark.parametrize("coupling", ["none", "dipole"])
@pytest.mark.parametrize("name", ["circle of 5", "circle of 8", "panel", "cloud"])
def test_errors_are_at_the_bound(name, coupling, snr_db):
    array, rng = ARRAYS[name], np.random.default_rng(0)
    places = somewhere(rng, array, 25, raised="circle" not in name)
    sources = (
        nf.Source(a, r, elevation_deg=e, snr_db=snr_db) for a, r, e in np.transpose(polar(places))
    )
    bounds = [
        nf.cramer_rao_bound(array, each, snapshots=200, coupling=coupling) for each in sources
    ]
    least = np.array([(b.theta_std_deg, b.range_std_m, b.elevation_std_deg) for b in bounds])[
        ..., 0
    ]
    b = responses(array, places, coupling == "dipole").repeat(24, axis=0)
    score = scored(located(array, b, snr_db), places.repeat(24, axis=0))
    ratios = score.error / (least.repeat(24, axis=0) + 1e-9)
    outliers = (np.abs(ratios) > 5).any(axis=1)
    rms = np.sqrt(np.mean(ratios[~outliers] ** 2, axis=0))
    assert outliers.mean() <= 0.01 and rms.max() < 1.15 and rms[:2].min() > 0.85
    assert score.covered > 0.92


def test_a_circle_s_bound_on_a_far_bearing_is_the_closed_form():
    snr, radius = 100, EIGHT.aperture_m / 2
    variance = (1 + 1 / (8 * snr)) / (200 * 8 * snr * (2 * np.pi * radius) ** 2)
    for elevation_deg in 0, 40:
        source = nf.Source(200, 1e4, elevation_deg=elevation_deg)
        bound, up = nf.cramer_rao_bound(EIGHT, source, snapshots=200), np.radians(elevation_deg)
        assert np.radians(bound.theta_std_deg) == pytest.approx(variance**0.5 / np.cos(up), 1e-3)
        rising = variance**0.5 / np.sin(up) if up else 0
        assert np.radians(bound.elevation_std_deg) == pytest.approx(rising, 1e-3)
    assert np.isinf(nf.cramer_rao_bound(PANEL, nf.Source(0, 5), snapshots=200).theta_std_deg)


@pytest.mark.parametrize("snr_db", [10, 30])
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("name", ["circle of 5", "circle of 8", "corner"])
def test_a_raised_source_is_not_trusted_and_wrong(name, coupled, snr_db):
    array, rng = ARRAYS[name], np.random.default_rng(1)
    places = point(
        rng.uniform(0, 360, 600),
        array.aperture_m * rng.uniform(1.5, 3, 600),
        rng.uniform(0, 45, 600),
    )
    score = scored(located(array, responses(array, places, coupled), snr_db), places)
    assert score.wrong <= 0.015 and score.covered > 0.88 and score.ok > 0.6


@pytest.mark.parametrize("name", ["circle of 8", "panel", "cloud"])
@pytest.mark.parametrize("height", [-0.9, 0, 0.15])
def test_a_height_that_is_given_is_kept_and_a_wrong_one_is_flagged(name, height):
    array = ARRAYS[name]
    places = somewhere(np.random.default_rng(0), array, 60) + np.array([0, 0, height])
    fixes = located(array, wave(array, places), 15, height_m=f"{100 * height}cm")
    score = scored(fixes, places)
    np.testing.assert_allclose(fixes.z_m, height, atol=1e-9)
    assert score.ok > 0.95 and score.rms_share < 0.04 and score.covered > 0.88
    assert scored(located(array, wave(array, places), height_m=height + 2.5), places).ok < 0.05


def test_a_height_gives_the_range_of_a_source_that_is_too_far_for_the_wavefront():
    places = point(np.arange(0, 360, 30), 12, -40)
    assert np.median(located(EIGHT, wave(EIGHT, places), 10).range_std_m) > 0.5
    fixes = located(EIGHT, wave(EIGHT, places), 10, height_m=places[0, 2])
    assert scored(fixes, places).rms_share < 0.01


@pytest.mark.parametrize(
    "array, mirror",
    [
        (EIGHT, [1, 1, -1]),
        (PANEL, [1, -1, 1]),
        (nf.Array(PANEL.positions_m[:, [1, 0, 2]], wavelength=1), [-1, 1, 1]),
    ],
    ids=["up", "toward +y", "toward +x"],
)
def test_a_flat_array_looks_to_its_stated_side(array, mirror):
    place = point([50], 4, 25)
    score = scored(located(array, wave(array, place * mirror)), place)
    assert score.ok == 1 and score.rms_share < 0.01


def test_an_array_with_depth_tells_above_from_below():
    array, places = ARRAYS["cloud"], point([20, 200, 300, 90], 3, [-50, 50, -89, 90])
    assert scored(located(array, wave(array, places)), places).rms_share < 0.01


def test_a_level_panel_sees_the_zenith():
    array, rng = nf.Array.grid(4, 4, upright=False, wavelength=1), np.random.default_rng(0)
    places = point(rng.uniform(0, 360, 100), 4, 90 - rng.uniform(0, 2, 100) ** 2)
    score = scored(located(array, wave(array, places)), places)
    assert score.rms_share < 0.004 and score.ok > 0.95


def test_grating_lobes_are_flagged():
    array = nf.Array.grid(3, 3, spacing=1.1, wavelength=1)
    places = point(np.linspace(50, 130, 9), 1e4, 10)
    with pytest.warns(nf.NearfieldWarning, match="grating lobes"):
        assert (located(array, wave(array, places)).status == "ambiguous").all()


@pytest.mark.parametrize("name", ["circle of 8", "panel"])
def test_two_sources_are_counted_and_placed(name):
    array, rng = ARRAYS[name], np.random.default_rng(0)
    localizer = nf.Localizer(array, sources="auto")
    for _ in range(10):
        places = somewhere(rng, array, 2, raised=name == "panel")
        places = places[np.argsort(polar(places)[0])]
        fix = localizer.locate(frames(rng, array, places[None], coupled=True)[0], snapshots=500)
        score = scored([nf.Fix(0, "", [source]) for source in fix.sources], places)
        assert fix.coupling == "dipole" and score.ok == 1 and score.rms_share < 0.05


def test_a_band_goes_by_neighbours():
    ring = coupling_model("banded:3", EIGHT).received([0.3, 0.1j])
    assert ring[0].tolist() == [1, 0.3, 0.1j, 0, 0, 0, 0.1j, 0.3]
    grid = coupling_model([1, 0.3, 0.1j], PANEL).received()[5].reshape(4, 4)
    assert grid[:3, :3].tolist() == [[0.1j, 0.3, 0.1j], [0.3, 1, 0.3], [0.1j, 0.3, 0.1j]]
    assert not grid[3].any() and not grid[:, 3].any()
    places = somewhere(np.random.default_rng(0), EIGHT, 20)
    fixes = located(EIGHT, wave(EIGHT, places) @ ring.T)
    assert set(fixes.coupling) == {"banded:3"} and scored(fixes, places).rms_share < 0.01


@pytest.mark.parametrize(
    "array, settings, words",
    [
        (ARRAYS["cloud"], {"coupling": "banded:2"}, "banded:2 has no meaning"),
        (ARRAYS["corner"], {"coupling": "banded:3"}, "banded:3 has no meaning.*use banded:2"),
        (FIVE, {"coupling": [1, 0.1, 0.1, 0.1]}, "4 coefficients has no meaning"),
        (PANEL, {"coupling": "dipole:0.7"}, "overlap"),
        (FIVE, {"method": "search2d"}, "for a line"),
        (FIVE, {"height_m": "high"}, "height_m"),
        (FIVE.select([0, 2]), {}, "no unique answer"),
        (nf.Array.ula(5, wavelength=1), {"height_m": 1}, "leave the height out"),
    ],
)
def test_what_has_no_meaning_on_a_shape_is_refused(array, settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.Localizer(array, **settings)


@pytest.mark.parametrize(
    "positions, pattern, facing",
    [
        (PANEL.positions_m, "cos:1.5", [0, 1, 0]),
        (np.outer(np.arange(8) / 2 - 1.75, [1, 0, 0]), "cos:1.5", [0, 1, 0]),
        (EIGHT.positions_m, "cos:1.5:outward", EIGHT.positions_m / (EIGHT.aperture_m / 2)),
    ],
    ids=["panel", "line", "outward"],
)
def test_a_pattern_s_taper_is_not_read_as_range_or_misfit(positions, pattern, facing):
    theta, r = np.linspace(35, 145, 12), 4.5
    rays = point(theta, r)[:, None] - positions
    paths = np.linalg.norm(rays, axis=-1)
    b = (
        np.maximum(np.sum(rays * facing, axis=-1) / paths, 0) ** 1.5
        * np.exp(-2j * np.pi * paths)
        * r
        / paths
    )
    told, plain = (
        located(nf.Array(positions, wavelength=1, pattern=each), b) for each in (pattern, None)
    )
    assert (told.status == "ok").all() and np.abs(turn(told.theta_deg[:, 0], theta)).max() < 0.1
    np.testing.assert_allclose(told.range_m, r, rtol=0.025)
    assert np.mean(np.abs(plain.range_m / r - 1)) > 2 * np.mean(np.abs(told.range_m / r - 1))
