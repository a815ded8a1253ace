"""The posterior, the status that is read from it, and the covariance that a fix carries."""

import itertools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit import status
from gnuradio.nearfield.fit.posterior import Mode, Posterior
from gnuradio.nearfield.model.coordinates import Line

from support.lines import covariances, wavefront
from support.shapes import ARRAYS, frames, point

ORDER = "range_unresolved", "ambiguous", "poor_fit", "weak", "channel_fault"
DOUBTS = status.NO_RANGE, status.RIVAL, status.MISFIT, status.NOISE, status.FAULT


def mode(u, v, behind=0.0):
    return Mode(np.array([u, v]), 1e-6 * np.eye(2), 1e-6, 0.0, behind)


def test_the_status_is_the_gravest_doubt():
    assert status.NAMES[0] == "ok"
    for lesser, graver in itertools.combinations_with_replacement(range(5), 2):
        assert status.NAMES[DOUBTS[lesser] | DOUBTS[graver]] == ORDER[graver]


def test_a_range_is_unresolved_from_a_deviation_of_30_percent():
    stds = np.array([0.29, 0.31, np.inf, np.nan])
    assert status.settled(0, 1.0, stds).tolist() == [0, 1, 1, 1]
    assert [status.settled(0, 1.0, std) for std in stds.tolist()] == [0, 1, 1, 1]


@pytest.mark.parametrize("behind, name", [(2, "ambiguous"), (4, "ok"), (5, "ok")])
def test_a_rival_widens_the_covariance_by_its_odds_and_its_distance(behind, name):
    found = Posterior.of(Line(), [mode(0.3, 0.2), mode(0.4, 0.22, behind)], 20, 0, 0)
    share, gap = (behind < 4.5) / (1 + np.exp(behind)), np.array([0.1, 0.02])
    np.testing.assert_allclose(found.covariance, 1e-6 * np.eye(2) + share * np.outer(gap, gap))
    assert status.NAMES[found.doubts] == name and found.place.tolist() == [0.3, 0.2]


@pytest.mark.parametrize("name", ["line", "corner", "leaning panel", "cloud"])
def test_the_covariance_in_metres_is_that_of_the_errors(name):
    array, rng = ARRAYS.get(name) or nf.Array.ula(6, wavelength=1), np.random.default_rng(0)
    truth = point(55, 3, 0 if array.is_line else 35)
    if array.is_line:
        truth, b = truth[:2], wavefront(array.positions_m, np.full((600, 1), 55), 3)
        matrices = covariances(rng, b, 20, 500)
    else:
        matrices = frames(rng, array, np.tile(truth, (600, 1, 1)))
    localizer = nf.Localizer(array, coupling="none", surroundings="free")
    sources = [fix.sources[0] for fix in localizer.locate_many(matrices, snapshots=500)]
    errors = np.array([(s.x_m, s.y_m, s.z_m)[: truth.size] for s in sources]) - truth
    root = np.linalg.cholesky(np.median([s.covariance_m2 for s in sources], axis=0))
    whitened = np.cov(np.linalg.solve(root, errors.T))
    np.testing.assert_allclose(whitened, np.eye(truth.size), atol=0.25)
    alone = localizer.locate(matrices[0], snapshots=500)
    assert alone.sources == sources[:1] and nf.Fix.from_dict(alone.to_dict()) == alone


def test_a_bearing_has_no_covariance_in_metres():
    array = ARRAYS["circle of 5"]
    [matrix] = frames(np.random.default_rng(0), array, point(55, 500)[None, None])
    [source] = nf.Localizer(array).locate(matrix, snapshots=500).sources
    assert source.status == "range_unresolved" and np.isnan(source.covariance_m2).all()
    assert source.covariance_m2.shape == (3, 3)


def test_an_estimate_can_be_moved_widened_and_doubted_by_a_program():
    source = nf.Estimate(60, 2, 0.1, 0.2, 1, 3**0.5, 20, "ok")
    assert (source.at(90, 3).x_m, source.at(90, 3).y_m) == pytest.approx((0, 3))
    assert source.widened(2).as_far_as_resolved().range_std_m == 0.4
    assert source.widened(4).as_far_as_resolved().status == "range_unresolved"
    assert nf.Fix(0, "none", [source]).distrusted("weak").sources[0].status == "weak"
