"""nf.evaluate: a researcher's own estimators beside ours and the bound."""

import csv
import io
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield import kernels

ARRAY, SOURCE = nf.Array.ula(5, wavelength=1), nf.Source(50, 3.3)


def off_by_a_little(covariance):
    return 50.5, 3.0


def far_field(covariance, array):
    theta_deg = np.arange(0, 180, 0.5)
    a = array.steering(theta_deg, math.inf)
    return theta_deg[np.sum(a.conj() @ covariance * a, axis=-1).real.argmax()], math.inf


def timeless(results):
    return {name: repr({**scores, "time_ms": 0}) for name, scores in results.items()}


def test_the_scores_are_those_of_the_command(nearfield):
    flags = "--wavelength", 1, "--source", 50, 3.3, "--trials", 150, "--seed", 4, "--echo", -30
    [row] = csv.DictReader(io.StringIO(nearfield("evaluate", *flags, "--csv").out))
    [scores] = nf.evaluate(ARRAY, SOURCE, trials=150, seed=4, echo_db=-30).values()
    assert scores.pop("chosen") == row["chosen"] and scores.pop("time_ms") > 0
    assert scores == pytest.approx({key: float(row[key]) for key in scores}, rel=1e-5)


def test_a_function_s_errors_are_worked_out_beside_the_bound():
    results = nf.evaluate(ARRAY, SOURCE, off_by_a_little, trials=20, true_coupling="none")
    assert list(results) == ["nearfield", "off_by_a_little"]
    own, bound = results["off_by_a_little"], nf.cramer_rao_bound(ARRAY, SOURCE, snapshots=200)
    assert (own["theta_rmse_deg"], own["range_rmse_m"]) == pytest.approx((0.5, 0.3))
    assert own["theta_bound_deg"] == pytest.approx(bound.theta_std_deg[0])
    assert math.isnan(own["theta_coverage"]) and own["missed_share"] == 0


def test_all_meet_the_same_trials_whatever_another_does_to_them():
    localizer = nf.Localizer(ARRAY)
    estimators = {
        "spoiling": lambda covariance: covariance.fill(0),
        "its method": localizer.locate,
        "itself": localizer,
        "its source": lambda matrix, snapshots: (
            localizer.locate(matrix, snapshots=snapshots).sources
        ),
    }
    results = nf.evaluate(ARRAY, SOURCE, estimators, trials=30)
    assert results.pop("spoiling")["missed_share"] == 1
    keys = "range_rmse_m", "theta_coverage", "ok_share"
    assert len({tuple(scores[key] for key in keys) for scores in results.values()}) == 1


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_an_executor_changes_only_the_times(kind, pytestconfig):
    spawn = multiprocessing.get_context("spawn")
    settings = {"estimators": {"own": nf.Localizer(ARRAY, coupling="none", surroundings="free")}}
    settings |= {"trials": 250, "true_coupling": "dipole"}
    alike = kernels.use_variant, [pytestconfig.getoption("kernels") or kernels.variants()[0]]
    with (
        ThreadPoolExecutor(2)
        if kind == "threads"
        else ProcessPoolExecutor(2, spawn, *alike) as pool
    ):
        spread = nf.evaluate(ARRAY, SOURCE, executor=pool, **settings)
        assert pool.submit(int, "7").result() == 7  # It is left open for its owner.
    assert timeless(spread) == timeless(nf.evaluate(ARRAY, SOURCE, **settings))


def test_a_bearing_alone_several_sources_and_an_elevation():
    bearing = nf.evaluate(ARRAY, SOURCE, far_field, trials=10, true_coupling="none")["far_field"]
    assert bearing["theta_rmse_deg"] < 2 and bearing["range_median_m"] == math.inf
    circle = nf.Array.circle(8, wavelength=1)
    sources = [nf.Source(30, 3, elevation_deg=20), nf.Source(200, 4)]
    estimators = {
        "swapped": lambda _: np.array([(201, 4, 0), (31, 3, 22)]),
        "one": lambda _: [(200, 4), (math.nan, math.nan)],
        "three": lambda _: [(30, 3), (200, 4), (100, 5)],
    }
    _, swapped, one, three = nf.evaluate(circle, sources, estimators, trials=4).values()
    assert (swapped["theta_rmse_deg"], swapped["elevation_rmse_deg"]) == pytest.approx((1, 2**0.5))
    assert (one["missed_share"], three["extra_share"]) == (0.5, 1)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"estimators": lambda _: 50.0}, "returned 50.0: return .theta_deg, range_m."),
        ({"estimators": lambda _: "50, 3"}, "returned '50, 3'"),
        ({"estimators": lambda _: (-40, 3)}, "from 0 to 180"),
        ({"estimators": lambda covariance: covariance}, "returned array"),
        ({"estimators": [far_field]}, "is a list"),
        ({"estimators": {"nearfield": far_field}}, "give yours another"),
        ({"estimators": nf.Localizer(nf.Array.ula(6, wavelength=1))}, "another array"),
        ({"executor": 4}, "concurrent.futures"),
        ({"trials": 0}, "trials"),
        ({"snr": 3}, "no setting snr"),
        ({"true_coupling": "auto"}, "not known"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(nf.NearfieldError, match=words) as caught:
        nf.evaluate(ARRAY, SOURCE, **{"trials": 2, **settings})
    assert "\n" not in str(caught.value)


def test_an_estimator_s_own_error_comes_through():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        nf.evaluate(ARRAY, SOURCE, lambda _: 1 / 0, trials=5000, executor=pool)
