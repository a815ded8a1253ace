"""The kernels that fit any response, against the same in numpy."""

import numpy as np
import pytest
from gnuradio.nearfield.fit import frames, misfit, native
from gnuradio.nearfield.fit.likelihood import Prior
from gnuradio.nearfield.fit.observations import Observations

from support.lines import gaussian
from support.responses import ARRAYS, KINDS, built

pytestmark = [
    pytest.mark.usefixtures("variant"),
    pytest.mark.parametrize("kind", KINDS, ids=" ".join),
    pytest.mark.parametrize("name", ARRAYS),
]


def test_the_response_and_any_of_its_slopes(name, kind):
    response, z = built(name, *kind)
    assert native.response_of(response)
    points = z * np.linspace(0.9, 1, 11)[:, None]
    for names in response.at, ["place"], ["height", "pattern", "echo_t", "coupling"], []:
        free = response.indices(*names)
        for ours, wanted in zip(
            native.respond(response, points, free), response(points, free), strict=True
        ):
            np.testing.assert_allclose(ours, wanted, atol=1e-9)


@pytest.mark.parametrize("held", ["the site", "the place"])
def test_the_minimum_and_its_evidence_at_each_level(name, kind, held):
    """Both start at the truth, with a prior that keeps the fit about linear."""
    response, z = built(name, *kind)
    b = response(z)[0]
    seen = b / np.linalg.norm(b) + 1e-4 * gaussian(np.random.default_rng(1), b.size)
    observation = Observations.of(seen / np.linalg.norm(seen), 1e-3, z[response.place])
    precision = np.eye(response.size) * np.where(response.flat, 1e4, 1e6)
    prior = Prior(np.arange(response.size), z[None], precision[None], np.ones(1))
    indices = {"the site": np.flatnonzero(response.shared), "the place": response.indices("place")}
    arguments = response, observation, prior.holding(indices[held]), z[None, None]
    ours, wanted = frames.refined(*arguments), frames.in_numpy(*arguments)
    assert ours.by_level.shape[2] == misfit.LEVELS.size
    np.testing.assert_allclose(ours.parameters, wanted.parameters, atol=2e-3)
    np.testing.assert_allclose(ours.responses, wanted.responses, atol=3e-4)
    np.testing.assert_allclose(ours.nats, wanted.nats, atol=0.05)
    np.testing.assert_allclose(ours.by_level[..., 1:], wanted.by_level[..., 1:], 0.01, 2e-6)
