"""Antennas as they are built: the blocks against exact impedances, and the kernels against them."""

import numpy as np
import pytest
from gnuradio.nearfield.fit import native
from gnuradio.nearfield.model import dipole
from gnuradio.nearfield.model.effects.antennas import BuiltDipoles, Shifts
from gnuradio.nearfield.model.effects.scattering import Scattering
from gnuradio.nearfield.model.response import ANTENNAS

from support.responses import ARRAYS, assert_jacobian, built


def as_built(name, kind, additions):
    plain, z = built(name, "dipole", additions)
    blocks = [Shifts(plain.array), BuiltDipoles(plain.model, mismatched=True)]
    if kind == "scattering":
        blocks = [Scattering(plain.built(z), rings=True)]
    response = plain.plus(*blocks)
    z, own = response.inherited(plain, z), response.indices(*ANTENNAS)
    z[own] += response.std[own] * np.random.default_rng(1).standard_normal(own.size) / 2
    return response, z


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("kind", ["shifts and loads", "scattering"])
def test_their_jacobian_and_that_the_kernels_give_the_same_once_they_are_held(name, kind):
    response, z = as_built(name, kind, "gains fresnel echo")
    some = np.unique([end for at in response.at.values() for end in (at.start, at.stop - 1)])
    axes = np.eye(response.size)[some]
    assert_jacobian(lambda change: response(z + change @ axes, some), np.zeros(some.size))
    held, others = response.holding_antennas(z), np.delete(z, response.indices(*ANTENNAS))
    assert native.response_of(held)
    b, slopes = native.respond(held, others, held.indices("place"))
    wanted = response(z, response.indices("place"))
    np.testing.assert_allclose(b, wanted[0], atol=1e-9)
    np.testing.assert_allclose(slopes, wanted[1], atol=1e-8)


@pytest.mark.parametrize("name", ["line", "circle", "leaning line"])
def test_the_coupling_is_that_of_dipoles_at_their_new_places(name):
    response, z = as_built(name, "shifts and loads", "")
    point, known = response.point(z), response.built(z)
    mutual = dipole.impedance_matrix(known.array.points, response.model.length)
    exact = np.linalg.inv(np.eye(8) + mutual * (point["coupling"] + point["loads"]))
    designed = response.model.received(point["coupling"])
    assert np.abs(known.received() - exact).max() < np.abs(designed - exact).max() / 15


@pytest.mark.parametrize("name, kinds", [("line", 15), ("circle", 8)])
def test_pairs_that_lie_alike_have_a_coefficient_in_common(name, kinds):
    """A Toeplitz matrix of eight has 15, and a circulant one has 8."""
    plain, z = built(name, "none")
    response = plain.plus(Scattering(plain.built(z), rings=False))
    assert response.indices("common_matrix").size == 2 * kinds
