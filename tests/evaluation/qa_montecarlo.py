"""The trials' statistics and the scores, against closed forms and cases worked by hand."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation.estimators import Settings
from gnuradio.nearfield.evaluation.montecarlo import run_trials
from gnuradio.nearfield.evaluation.scores import Errors
from gnuradio.nearfield.evaluation.trials import Scene, Trials, sample_covariances
from gnuradio.nearfield.localize.fix import Fixes
from gnuradio.nearfield.model.bound import Bound
from gnuradio.nearfield.model.coupling import coupling_model

ARRAY = nf.Array.ula(5, wavelength=1.0)


def scene(*sources, coupling="none", snapshots=200, **faults):
    return Scene(coupling_model(coupling, ARRAY), [sources], snapshots, **faults)


@pytest.mark.parametrize("snapshots", [1, 3, 200, 10**9])
def test_sample_covariances_have_the_moments_of_a_wishart_matrix(snapshots):
    b = 2 * ARRAY.steering([40, 100], 3.0)
    truth = b.T @ b.conj() + np.eye(5)
    drawn = sample_covariances(np.tile(b, (20000, 1, 1)), snapshots, np.random.default_rng(0))
    variance = np.outer(truth.diagonal(), truth.diagonal()).real / snapshots
    assert (np.abs(drawn.mean(axis=0) - truth) < 4 * np.sqrt(variance / len(drawn))).all()
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.1)
    assert np.linalg.matrix_rank(drawn[0]) == min(snapshots, 5)


def test_each_trial_and_source_draws_its_coupling_and_has_its_bound():
    sources = nf.Source(40, 3), nf.Source(110, 5, snr_db=10)
    trials = Trials(scene(*sources, coupling="banded:2"), 0, 0, 50)
    c2 = trials.coefficients[..., 0]
    assert np.unique(c2).size == 100
    assert 0.2 <= np.abs(c2).min() < np.abs(c2).max() <= 0.5
    assert not np.isin(Trials(trials.scene, 0, 50, 50).coefficients[..., 0], c2).any()
    expected = nf.cramer_rao_bound(
        ARRAY, sources, snapshots=200, coupling="banded:2", coefficients=c2[7, :, None]
    )
    assert trials.bound(False).range_std_m[7] == pytest.approx(expected.range_std_m)


def test_faults_have_the_size_asked_for():
    source = nf.Source(90, 1e6, snr_db=60)
    phased = Trials(scene(source, phase_error_deg=5), 0, 0, 4000).covariances
    assert np.angle(phased[:, 0, 1], deg=True).std() == pytest.approx(5 * math.sqrt(2), rel=0.05)
    echoed = Trials(scene(source, snapshots=10**9, echo_db=-10), 0, 0, 4000).covariances
    assert echoed[:, 2, 2].real.mean() == pytest.approx(1.1e6, rel=0.02)
    assert np.linalg.eigvalsh(echoed)[:, -2].max() < 1.01  # coherent: still one eigenvalue


def errors_of(sources, theta_deg, range_m, status):
    """With a bound and error bars of 0.1° and 0.01 m."""
    trials = Trials(scene(*sources), 0, 0, len(status))
    ones, status = np.ones(np.shape(status)), np.array(status)
    fixes = Fixes(
        *(np.array(theta_deg), np.array(range_m), 0.1 * ones, 0.01 * ones, ones, ones, ones),
        *(status, ones, np.array(["none"] * len(status))),
    )
    ones = np.ones_like(trials.theta_deg)
    return Errors.of(fixes, trials, Bound(0.1 * ones, 0.01 * ones, ones), (2, 8), 0.004)


def test_scores_of_four_trials():
    scores = errors_of(
        [nf.Source(50, 4)],
        [[50.1], [49.7], [54.0], [np.nan]],
        [[4.01], [4.0], [np.inf], [np.nan]],
        [["ok"], ["ok"], ["range_unresolved"], [""]],
    ).scores()
    expected = {
        "theta_rmse_deg": math.sqrt((0.01 + 0.09 + 16) / 3),
        "theta_median_deg": (0.3 + 4) / 2,
        "range_rmse_m": math.sqrt((1e-4 + 16) / 3),
        "theta_bound_deg": 0.1,
        "outlier_share": 0.5,
        "theta_over_bound": math.sqrt((1 + 9) / 2),
        "range_over_bound": math.sqrt(1 / 2),
        "over_3deg_share": 0.5,
        "missed_share": 0.25,
        "ok_share": 0.5,
        "theta_coverage": 0.5,
        "range_coverage": 1,
        "theta_coverage_all": 1 / 3,
        "time_ms": 1,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_estimates_pair_with_sources_by_angle_and_range_and_serve_once():
    errors = errors_of(
        [nf.Source(60, 6), nf.Source(60, 3)],
        [[59.9, 60.1, 120], [60.2, np.nan, np.nan]],
        [[3.1, 6.2, 4], [3.3, np.nan, np.nan]],
        [["ok", "ok", "ok"], ["ok", "", ""]],
    )
    np.testing.assert_allclose(errors.error, [[0.1, 0.2], [-0.1, 0.1], [np.nan] * 2, [0.2, 0.3]])
    assert (errors.scores()["extra_share"], errors.scores()["missed_share"]) == (0.5, 0.25)


def test_an_interrupt_leaves_no_thread_behind():
    def interrupt(_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        scenes = [scene(nf.Source(50, 3), coupling="banded:3")]
        run_trials(
            scenes, [Settings("music", "known")], trials=10**6, executor=pool, advance=interrupt
        )
    assert set(threading.enumerate()) <= before
