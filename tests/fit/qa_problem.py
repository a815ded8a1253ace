"""The joint problem, against the same least squares written out densely."""

import numpy as np
import pytest
from gnuradio.nearfield.fit import frames, native, search
from gnuradio.nearfield.fit.observations import Observations
from gnuradio.nearfield.fit.problem import Problem
from gnuradio.nearfield.model.effects.block import Parameter, ParameterBlock
from gnuradio.nearfield.model.effects.receivers import Gains

from support.lines import gaussian
from support.responses import assert_jacobian, built

NOISE, COUNT = 0.02, 7
PLACES = np.c_[np.linspace(-0.7, 0.6, COUNT), 0.1 + 0.02 * (np.arange(COUNT) % 3)]


def observed(response, shared, seed=0, noise=NOISE, measured=False):
    """Observations at PLACES, and the true (K, D) parameters."""
    rng, truth = np.random.default_rng(seed), np.tile(shared, (COUNT, 1))
    truth[:, response.place] = PLACES
    b = response(truth)[0]
    b = b / np.sqrt(np.mean(np.abs(b) ** 2, 1, keepdims=True)) + noise * gaussian(rng, *b.shape)
    units = b / np.linalg.norm(b, axis=1, keepdims=True)
    places = PLACES if measured else PLACES * np.nan
    parts = [Observations.of(own, noise, place) for own, place in zip(units, places, strict=True)]
    return Observations.joined(parts), truth


def solved(response, observations, start, held=()):
    problem = Problem(response, observations, held)
    return search.followed(problem, problem.started(start[None], 0), 20)[0]


def from_the_prior(response):
    start = np.tile(response.mean, (COUNT, 1))
    start[:, response.place] = PLACES
    return start


def dense_covariance(fit, rows):
    """Of the shared parameters, from these frames' places and those together."""
    response, shared = fit.response, np.flatnonzero(fit.response.shared)
    precision = np.diag(np.r_[response.std[shared], *[response.std[-2:]] * len(rows)] ** -2.0)
    for n, k in enumerate(rows):
        seen, z = fit.observations.response[k], fit.parameters[k]

        def residual(at, seen=seen, z=z):
            b = response(at)[0]
            b = b / np.linalg.norm(b) * np.exp(-1j * np.angle(np.vdot(response(z)[0], b)))
            return (b - seen * np.vdot(seen, b)).view(float)

        slopes = np.array([residual(z + h) - residual(z - h) for h in 1e-6 * np.eye(z.size)]) / 2e-6
        at = np.r_[: shared.size, shared.size + 2 * n, shared.size + 2 * n + 1]
        weight = 2 * fit.observations.weight[k] / fit.state.variance[k]
        precision[np.ix_(at, at)] += weight * slopes @ slopes.T
    return np.linalg.inv(precision)[: shared.size, : shared.size]


@pytest.fixture(scope="module")
def fit():
    response, z = built("line", "dipole", "gains")
    return solved(response, observed(response, z)[0], from_the_prior(response))


def test_the_marginal_is_that_of_the_whole_system(fit):
    wanted = dense_covariance(fit, range(COUNT))
    np.testing.assert_allclose(fit.marginal().covariance, wanted, rtol=1e-4, atol=1e-10)
    assert fit.marginal().promise < 0.1


def test_a_frame_s_prior_comes_from_the_others_alone(fit):
    prior, shared = fit.prior_for(2)[0], fit.problem.shared
    covariance = np.linalg.inv(prior.precision[0][np.ix_(shared, shared)])
    wanted = dense_covariance(fit, [k for k in range(COUNT) if k != 2])
    np.testing.assert_allclose(covariance, wanted, rtol=1e-4, atol=1e-10)


def test_the_evidence_of_all_is_that_of_the_others_and_their_prediction(fit):
    prior, others = fit.prior_for(2)
    one = frames.refined(fit.response, fit.observations.take([2]), prior, fit.parameters[None, 2:3])
    predicted = -np.log(fit.level.expected[2] @ np.exp(-one.nats[0, 0]))
    assert others + predicted == pytest.approx(fit.score, abs=0.5)


def test_the_shared_parameters_err_as_their_marginal_says():
    response, squares = built("line", "dipole", "gains")[0], []
    for seed in range(12):
        z = (
            response.mean
            + response.std * np.random.default_rng(seed).normal(size=response.size) / 2
        )
        fit = solved(response, observed(response, z, seed)[0], from_the_prior(response))
        error, at = (fit.parameters[0] - z)[fit.problem.shared], response.at["coupling"]
        squares.append(
            error[at] @ np.linalg.solve(fit.marginal().covariance[at, at], error[at]) / 2
        )
    assert 0.25 < np.mean(squares) < 2


@pytest.mark.parametrize("size, needed", [(0, False), (0.1, True)])
def test_the_evidence_wants_a_block_only_where_the_data_have_it(size, needed):
    response, z = built("line", "none", "gains")
    z[response.at["gains"]] = size * (-1) ** np.arange(8)
    plain, seen = built("line", "none")[0], observed(response, z)[0]
    bare = solved(plain, seen, from_the_prior(plain))
    [richer] = search.extended([bare], Gains(8), 8)
    assert (richer.score < bare.score - 10) if needed else (bare.score < richer.score - 5)


def test_what_is_held_stays():
    response, z = built("line", "dipole", "gains")
    seen, truth = observed(response, z, noise=1e-4, measured=True)
    start = from_the_prior(response)
    start[:, response.at["coupling"]] = z[response.at["coupling"]]
    fit = solved(response, seen, start, ("place", "coupling"))
    held = response.indices("place", "coupling")
    np.testing.assert_array_equal(fit.parameters[:, held], truth[:, held])
    assert np.ptp(fit["gains"] - z[response.at["gains"]]) < 1e-3


class Misplaced(ParameterBlock):
    """Each antenna is a little way along the line from its place. No kernel knows this block."""

    kind, stage = "misplaced", 1.5
    parameters = [Parameter("along", np.zeros(8), 0.01, shared=True)]

    def apply(self, waves, point):
        return waves * np.exp(2j * np.pi * point["along"] * point.direction[..., :1])


def test_a_new_effect_is_one_block():
    plain = built("line", "none")[0]
    response, shifts = plain.plus(Misplaced()), 0.01 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
    z = np.r_[shifts, PLACES[0]]
    assert native.response_of(response) is None
    assert_jacobian(response, z)
    bare = solved(plain, observed(response, z, noise=2e-3)[0], from_the_prior(plain))
    [richer] = search.extended([bare], Misplaced(), 8)
    assert richer.score < bare.score - 20
    # A slope of the shifts is nearly another size of the array, which only their prior tells.
    errors, x = richer["along"] - shifts, np.arange(8)
    assert np.abs(errors - np.polyval(np.polyfit(x, errors, 1), x)).max() < 1.5e-3
