"""Small seeded versions of the accuracy and honesty claims in docs/method/accuracy.md."""

import functools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit.status import SOUND
from gnuradio.nearfield.stream.correction import Correction

from support.lines import coupled, covariances, exact, line, paper_coupling, paper_trials, wavefront

ARRAY = nf.Array.ula(5, wavelength=1)
ANGLES = (30, 40, 50, 60)
TRIALS = 150


@functools.cache
def paper(snr_db):
    """Covariances, and for θ and range the truth and the bound, over the paper's four angles."""
    stacks, truth, bounds = [], [], []
    for theta in ANGLES:
        stack, coefficients = paper_trials(theta + snr_db, TRIALS, theta, snr_db)
        stacks.append(stack)
        source = nf.Source(theta, 3.3, snr_db=snr_db)
        for c in coefficients:
            bound = nf.cramer_rao_bound(
                ARRAY, source, snapshots=200, coupling="banded:3", coefficients=c
            )
            truth.append((theta, 3.3))
            bounds.append((bound.theta_std_deg[0], bound.range_std_m[0]))
    return np.concatenate(stacks), np.array(truth), np.array(bounds)


def positions(fixes):
    return np.hstack([fixes.theta_deg, fixes.range_m])


def deviations(fixes):
    return np.hstack([fixes.theta_std_deg, fixes.range_std_m])


def locate(stack, array=ARRAY, **settings):
    return nf.Localizer(array, **settings).locate_many(stack, snapshots=200)


@pytest.mark.parametrize("method", ["fast", "search2d"])
@pytest.mark.parametrize(
    ("snr_db", "outliers", "ratio"), [(0, 0.03, 1.25), (10, 0.01, 1.12), (30, 0.01, 1.12)]
)
def test_errors_are_at_the_bound_and_the_intervals_cover_them(method, snr_db, outliers, ratio):
    stack, truth, bounds = paper(snr_db)
    fixes = locate(stack, coupling="banded:3", method=method)
    errors = np.abs(positions(fixes) - truth)
    kept = (errors < 5 * bounds).all(axis=1)
    assert 1 - kept.mean() <= outliers
    assert (np.sqrt(np.mean((errors / bounds)[kept] ** 2, axis=0)) <= ratio).all()
    ok = fixes.status[:, 0] == "ok"
    assert ok.mean() >= (0.9 if snr_db >= 10 else 0.5)
    coverage = (errors < 1.96 * deviations(fixes))[ok].mean(axis=0)
    assert ((coverage >= (0.92 if snr_db else 0.89)) & (coverage <= 0.98)).all()


def test_alternating_escapes_the_wrong_start_that_traps_the_published_form():
    stack, truth, _ = paper(10)

    def lost(published):
        fixes = locate(stack, coupling="banded:3", method="alternating", published=published)
        return np.mean(np.abs(fixes.theta_deg[:, 0] - truth[:, 0]) > 3)

    assert lost(False) <= 0.03 < lost(True)


def test_the_correlation_is_that_of_the_errors():
    c = np.tile([0.3 + 0.2j, -0.1j], (500, 1, 1))
    for theta in (35, 145):
        b = coupled(wavefront(line(5), [theta], [3.3]), c)
        fixes = locate(covariances(np.random.default_rng(0), b, 25), coupling="banded:3")
        measured = np.corrcoef(positions(fixes).T)[0, 1]
        assert abs(measured) > 0.2
        assert np.median(fixes.correlation) == pytest.approx(measured, abs=0.1)


@pytest.mark.parametrize("snr_db", [10, 30])
@pytest.mark.parametrize(("theta", "r"), [(90, 3.3), (60, 16), (120, 1e5), (120, 1.2)])
def test_broadside_and_sources_outside_the_region_give_only_an_angle(theta, r, snr_db):
    fixes = locate(paper_trials(1, 200, theta, snr_db, r)[0], coupling="banded:3")
    # A weak source that is nearer than the region may be ambiguous instead.
    assert np.mean(fixes.status == "range_unresolved") > (
        0.85 if (r, snr_db) == (1.2, 10) else 0.95
    )
    assert np.mean(fixes.status == "ok") <= 0.015
    unresolved = fixes.status == "range_unresolved"
    assert np.isinf(fixes.range_std_m[unresolved]).all()
    assert np.isnan(fixes.x_m[unresolved]).all()
    assert np.mean(np.abs(fixes.theta_deg - theta) < 1.96 * fixes.theta_std_deg) > 0.88


def test_a_wider_region_resolves_a_farther_source():
    fixes = locate(paper_trials(2, 50, 60, 30, 16)[0], coupling="banded:3", range_m=(2, 40))
    assert (fixes.status == "ok").all()
    np.testing.assert_allclose(fixes.range_m, 16, rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*grating lobes")
def test_two_explanations_that_fit_alike_are_ambiguous():
    # A wavelength apart, cos θ = 0.5 and -0.5 have the same phases; far away, the same amplitudes.
    array = nf.Array.ula(5, wavelength=1, spacing=1)
    b = np.tile(wavefront(line(5, 1), 60, 300), (50, 1, 1))
    fixes = locate(covariances(np.random.default_rng(3), b, 5), array, coupling="none")
    assert np.mean(fixes.status == "ambiguous") > 0.9


def test_intervals_widen_when_the_model_does_not_fit():
    stack, _ = paper_trials(4, 100, 50, 30)
    right, wrong = (locate(stack, coupling=name) for name in ("banded:3", "none"))
    assert np.median(wrong.theta_std_deg) > 20 * np.median(right.theta_std_deg)
    assert np.median(wrong.misfit) > 0.01 and np.median(right.misfit) < 1e-5
    assert np.mean(np.abs(wrong.theta_deg - 50) < 1.96 * wrong.theta_std_deg) > 0.85


@pytest.mark.parametrize("sources", [1, 2, "auto"])
def test_a_strong_echo_is_in_the_misfit_and_the_error_bars(sources):
    rng = np.random.default_rng(5)
    pair = coupled(wavefront(line(7), [55, 115], [5, 9]), paper_coupling(rng, 100, 2))
    b = pair[:, :1] + 0.6 * np.exp(2j * np.pi * rng.random((100, 1, 1))) * pair[:, 1:]
    fixes = locate(covariances(rng, b, 20), nf.Array.ula(7, wavelength=1), sources=sources)
    vouched = np.isin(fixes.status[:, 0], SOUND)
    off = np.abs(fixes.theta_deg[:, 0] - 55) > 4 * fixes.theta_std_deg[:, 0]
    assert np.median(fixes.misfit[:, 0]) > 0.1 and np.mean(vouched & off) <= 0.05


@pytest.mark.parametrize(("elements", "count"), [(7, 2), (9, 3)])
def test_several_sources_are_counted_and_found(elements, count):
    rng, array = np.random.default_rng(6), nf.Array.ula(elements, wavelength=1)
    thetas = np.sort(rng.uniform(25, 155 - 20 * (count - 1), (200, count))) + 20 * np.arange(count)
    near, far = array.fresnel_region_m
    a = wavefront(line(elements), thetas, rng.uniform(1.1 * near, 0.7 * far, thetas.shape))
    stack = covariances(rng, coupled(a, paper_coupling(rng, 200, count)), 20)
    fixes = locate(stack, array, sources="auto")
    assert np.mean((fixes.status != "").sum(axis=1) == count) >= 0.98
    assert np.mean((np.abs(fixes.theta_deg[:, :count] - thetas) < 1).all(axis=1)) >= 0.95


def test_two_sources_at_one_angle():
    rng = np.random.default_rng(7)
    b = coupled(wavefront(line(16), [65, 65], [16, 40]), paper_coupling(rng, 60, 2))
    fixes = locate(covariances(rng, b, 20), nf.Array.ula(16, wavelength=1), sources=2)
    np.testing.assert_allclose(fixes.theta_deg, 65, atol=0.2)
    assert np.mean(np.abs(np.sort(fixes.range_m) / [16, 40] - 1) < 0.1) >= 0.95


def test_one_source_is_not_reported_twice_when_two_are_asked_for():
    rng = np.random.default_rng(8)
    b = coupled(wavefront(line(7), [70], [6]), paper_coupling(rng, 200, 1))
    fixes = locate(covariances(rng, b, 20), nf.Array.ula(7, wavelength=1), sources=2)
    np.testing.assert_allclose(fixes.theta_deg, [[70, np.nan]] * 200, atol=0.5)


@pytest.mark.parametrize("sources", [1, "auto"])
def test_more_sources_than_are_asked_for_or_can_be_told_apart_are_a_poor_fit(sources):
    rng = np.random.default_rng(9)
    b = wavefront(line(5), rng.uniform([30, 110], [70, 150], (200, 2)), [3, 4])
    stack = covariances(rng, b, 20)
    assert (locate(stack, sources=sources, coupling="banded:3").status == "poor_fit").all()


@pytest.mark.parametrize("snapshots", [50, 5000])
def test_uneven_noise_is_no_source(snapshots):
    rng, powers = np.random.default_rng(10), 10 ** np.linspace(-0.1, 0.1, 5)
    stack = covariances(rng, np.zeros((300, 1, 5)), 0, snapshots, powers)
    fixes = nf.Localizer(ARRAY, sources="auto").locate_many(stack, snapshots=snapshots)
    assert np.mean(fixes.status[:, 0] != "") < 0.01


def test_noise_gives_a_flagged_guess_on_request_and_nothing_in_a_stream():
    stack = covariances(np.random.default_rng(15), np.zeros((200, 1, 5)), 0)
    fixes, stream = locate(stack), nf.Localizer(ARRAY).stream()
    assert (fixes.status == "weak").all()
    assert np.isnan(fixes.x_m).all()
    assert not any(stream.locate(frame, snapshots=200).sources for frame in stack)


def test_noise_made_uneven_by_a_calibration_is_no_second_source():
    gains = np.array([1, 0.55j, 1.3, -1, 0.9])
    b = np.tile(gains * wavefront(line(5), 60, 3), (30, 1, 1))
    stack = covariances(np.random.default_rng(16), b, 20, 2000)
    whole = nf.Calibration(gains, array=ARRAY)
    corrected = stack / np.outer(gains, gains.conj())
    for calibration, frames in (
        (whole, stack),
        (Correction(ARRAY, whole).applied.remainder(ARRAY), corrected),
    ):
        localizer = nf.Localizer(ARRAY, sources="auto", calibration=calibration)
        fixes = localizer.locate_many(frames, snapshots=2000)
        np.testing.assert_allclose(fixes.theta_deg, [[60, np.nan, np.nan]] * 30, atol=0.1)


def scattered(rng, trials=300):
    truth = np.c_[rng.uniform(30, 150, trials), rng.uniform(2.2, 4.5, trials)]
    return truth, wavefront(line(5), truth[:, :1], truth[:, 1:])


def dipoles(a):
    """Half-wave dipoles into 50 Ω, from the textbook's mutual impedances."""
    row = np.array([73.1 + 50, -12.5 - 29.9j, 4.0 + 17.7j, -1.9 - 12.3j, 1.1 + 9.4j])
    return a @ np.linalg.inv(row[np.abs(np.subtract.outer(range(5), range(5)))] / row[0])


@pytest.mark.parametrize("snr_db", [5, 25])
@pytest.mark.parametrize("true_model", ["none", "dipole", "banded:3"])
def test_auto_names_the_true_model_and_is_as_good(true_model, snr_db):
    rng = np.random.default_rng(11)
    truth, a = scattered(rng)
    b = {"none": a, "dipole": dipoles(a), "banded:3": coupled(a, paper_coupling(rng, 300, 1))}
    stack = covariances(rng, b[true_model], snr_db)
    auto, fixed = locate(stack), locate(stack, coupling=true_model)
    assert np.mean(auto.coupling == true_model) > 0.9
    medians = [np.median(np.abs(positions(f) - truth), axis=0) for f in (auto, fixed)]
    assert (medians[0] <= 1.2 * medians[1]).all()


@pytest.mark.parametrize("fault", [5, 15, "echoes"])
def test_auto_does_not_explain_a_misfit_away_as_coupling(fault):
    rng = np.random.default_rng(12)
    truth, a = scattered(rng)
    if fault == "echoes":
        echoes = wavefront(line(5), rng.uniform(10, 170, (300, 4)), rng.uniform(5, 12, (300, 4)))
        b = a + (0.15 * np.exp(2j * np.pi * rng.random((300, 4, 1))) * echoes).sum(1, keepdims=True)
    else:
        b = a * np.exp(1j * np.radians(fault) * rng.standard_normal(a.shape))
    stack = covariances(rng, b, 20)
    auto, plain = locate(stack), locate(stack, coupling="none")
    errors = [np.abs(positions(f) - truth) for f in (auto, plain)]
    assert (np.median(errors[0], axis=0) <= 1.2 * np.median(errors[1], axis=0)).all()
    assert ((errors[0] < 1.96 * deviations(auto)).mean(axis=0) >= 0.92).all()


def test_several_sources_share_the_dipoles_coefficient():
    rng, scene = np.random.default_rng(13), [nf.Source(55, 3), nf.Source(100, 4)]
    b = np.tile(dipoles(wavefront(line(5), [55, 100], [3, 4])), (400, 1, 1))
    fixes = locate(covariances(rng, b, 20), coupling="dipole", sources=2)
    bound = nf.cramer_rao_bound(ARRAY, scene, snapshots=200, coupling="dipole")
    np.testing.assert_allclose(fixes.range_m.std(axis=0), bound.range_std_m, rtol=0.15)
    np.testing.assert_allclose(fixes.theta_deg.std(axis=0), bound.theta_std_deg, rtol=0.15)


def test_a_stream_keeps_to_one_model_until_the_data_change():
    rng, localizer = np.random.default_rng(14), nf.Localizer(ARRAY)
    a = np.tile(wavefront(line(5), 60, 3.3), (200, 1, 1))
    stack = covariances(rng, coupled(a, np.array([0.1j, 0.04])), 5)

    def changes(names):
        return np.count_nonzero(np.array(names[1:]) != np.array(names[:-1]))

    assert changes(localizer.locate_many(stack, snapshots=200).coupling) > 30
    counts, changed = [], []
    for frames in np.split(stack, 5):
        stream = localizer.stream()
        counts.append(changes([stream.locate(frame, snapshots=200).coupling for frame in frames]))
        changed += [stream.locate(exact(dipoles(a[0, 0])), snapshots=200) for _ in range(3)]
    assert np.median(counts) <= 3 and sum(fix.coupling == "dipole" for fix in changed[2::3]) >= 3
    for [source] in (fix.sources for fix in changed if fix.sources[0].status == "ok"):
        assert abs(source.theta_deg - 60) < 3 * source.theta_std_deg
        assert abs(source.range_m - 3.3 * ARRAY.wavelength_m) < 3 * source.range_std_m


def test_measured_microphones(shared):
    folder = shared / "microphones"
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    stack = [nf.covariance(np.load(folder / f"source-{n}.npy")) for n in range(1, 10)]
    array = nf.Array.ula(32, wavelength=0.085, spacing=0.03)
    fixes = nf.Localizer(array, range_m=(0.17, 3.4)).locate_many(stack, snapshots=256)
    assert np.median(np.abs(fixes.theta_deg[:, 0] - truth[:, 0])) <= 1
    assert np.median(np.abs(fixes.range_m[:, 0] / truth[:, 1] - 1)) <= 0.12
