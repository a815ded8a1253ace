"""A user's coupling model works in the localizer, the simulator, the bound and a calibration."""

import pickle

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit import native

from support.lines import line, wavefront
from support.receivers import heard
from support.responses import assert_jacobian, built
from support.rooms import SNAPSHOTS, above_floor, frames, walk

ARRAY, SOURCE = nf.Array(line(7), wavelength=1), nf.Source(60, 6)
LAGS = np.abs(np.subtract.outer(range(7), range(7)))


def lags(model):
    index = np.arange(model.array.antennas)
    return index[:, None] - index


class Neighbours(nf.CouplingModel):
    """Linear, and in fact banded:2."""

    prior_mean, prior_std = 0.3, 0.2

    def matrix(self, c):
        return (lags(self) == 0) + c[0] * (abs(lags(self)) == 1)


class Decaying(nf.CouplingModel):
    name = "a rather long name for a decay"
    prior_mean, prior_std = [0.3], [0.1]

    def matrix(self, c):
        return c[0] ** abs(lags(self))


class Hermitian(Neighbours):
    """Not analytic in c."""

    def matrix(self, c):
        return (lags(self) == 0) + c[0] * (lags(self) == 1) + c[0].conj() * (lags(self) == -1)


class Reaching(Neighbours):
    """It has an argument, and works something out from the geometry beforehand."""

    def __init__(self, array, reach):
        super().__init__(array)
        self.near = np.linalg.norm(array.points[:, None] - array.points, axis=-1) <= reach

    def matrix(self, c):
        return np.where(lags(self) == 0, 1, c[0] * self.near)


MODELS = pytest.mark.parametrize("kind", [Neighbours, Decaying, Hermitian])


@MODELS
def test_its_jacobian_and_who_fits_it(kind):
    response, z = built("part of a line", kind, "gains echo")
    assert_jacobian(response, z)
    assert native.is_exact(response.model) == (kind is Neighbours)


def test_the_simulator_applies_its_matrix():
    class Fixed(Decaying):
        def draw(self, rng):
            return np.array([0.4j])

    b = nf.Simulator(ARRAY, SOURCE, coupling=Fixed).responses[:, 0]
    np.testing.assert_allclose(b, 0.4j**LAGS @ wavefront(line(7), 60, 6), atol=1e-12)


def test_its_bound_is_that_of_the_same_model_by_name():
    own, named = (
        nf.cramer_rao_bound(ARRAY, SOURCE, snapshots=200, coupling=each, coefficients=[0.2j])
        for each in (Neighbours, "banded:2")
    )
    assert own.range_std_m == pytest.approx(named.range_std_m, rel=1e-6)


@MODELS
def test_the_localizer_meets_its_bound(kind):
    ours, plain = nf.evaluate(
        ARRAY,
        SOURCE,
        {"plain": nf.Localizer(ARRAY, coupling="none", surroundings="free")},
        trials=50,
        true_coupling=kind,
        coupling=kind,
    ).values()
    assert 0.65 < ours["range_over_bound"] < 1.35 and ours["outlier_share"] < 0.05
    assert ours["ok_share"] > 0.9 and ours["range_coverage"] > 0.8
    assert ours["chosen"] == (kind.name or kind.__name__)
    assert plain["range_rmse_m"] > 3 * ours["range_rmse_m"]


@MODELS
def test_two_sources_a_spectrum_and_silence(kind):
    simulator = nf.Simulator(ARRAY, [(60, 6), (110, 9)], coupling=kind)
    matrix = nf.covariance(simulator.generate(4000))
    localizer = pickle.loads(pickle.dumps(nf.Localizer(ARRAY, coupling=kind, sources="auto")))
    fix = localizer.locate(matrix, snapshots=4000)
    np.testing.assert_allclose([s.where[:2] for s in fix.sources], [(60, 6), (110, 9)], rtol=0.02)
    assert np.isfinite(localizer.spectrum(matrix, coupling=fix.coupling).power_db).all()
    assert not localizer.stream().locate(np.eye(7), snapshots=4000).sources


def test_a_stream_learns_a_floor_beside_a_model_that_only_numpy_fits():
    theta_deg, r = walk(7, 3)
    b = above_floor(line(7), theta_deg, r, 2) @ ((0.3 + 0.1j) ** LAGS).T
    stream = nf.Localizer(ARRAY, coupling=Decaying, surroundings="floor:2").stream()
    *_, fix = (stream.locate(each, snapshots=SNAPSHOTS) for each in frames(b))
    assert fix.surroundings == "floor" and fix.sources[0].range_m == pytest.approx(r[-1], rel=0.02)


def test_references_give_its_matrix():
    matrix, gains = (0.3 + 0.1j) ** LAGS, np.exp(1j * np.arange(7) ** 2)
    places = (50, 5), (85, 7), (120, 4)
    given = [(heard(gains * (matrix @ wavefront(line(7), *at))), *at) for at in places]
    found = nf.calibrate(ARRAY, references=given, coupling=Decaying)
    assert found.model == Decaying.name
    np.testing.assert_allclose(found.coupling, matrix, atol=0.01)


def test_an_instance_is_made_anew_for_another_frequency():
    model = Reaching(ARRAY, reach=0.6)
    lower = ARRAY.retuned(ARRAY.frequency_hz / 2)
    own = model.for_array(lower)
    assert model.near.sum() == 19 and own.near.sum() == 29
    matrix = nf.covariance(nf.Simulator(lower, SOURCE, coupling=own).generate(4000))
    localizer = nf.Localizer(ARRAY, coupling=model, range_m=(2, 20)).retuned(lower.frequency_hz)
    [source] = localizer.locate(matrix, snapshots=4000).sources
    assert source.status == "ok" and source.range_m == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize(
    "changes, settings, words",
    [
        ({"matrix": nf.CouplingModel.matrix}, {}, "no method matrix"),
        ({"matrix": lambda self, c: np.eye(3)}, {}, "must be 7 x 7"),
        ({"matrix": lambda self, c: None}, {}, "must be 7 x 7"),
        ({"prior_std": 0}, {}, "prior_std above 0"),
        ({"prior_mean": [0, 0], "prior_std": [1, 1, 1]}, {}, "prior_std above 0"),
        ({"prior_mean": np.zeros(8)}, {}, "up to 7"),
        ({"prior_mean": np.zeros(5)}, {}, "no unique answer"),
        ({}, {"method": "search2d"}, "linear in its unknowns"),
    ],
)
def test_refusals(changes, settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.Localizer(ARRAY, coupling=type("Own", (Decaying,), changes), **settings)
