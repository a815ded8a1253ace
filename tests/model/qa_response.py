"""The blocks of a response: their Jacobians, and their values against plain distances."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.model.effects.floor import FresnelFloor
from gnuradio.nearfield.model.jet import Jet
from gnuradio.nearfield.model.response import Response

from support.responses import ARRAYS, KINDS, assert_jacobian, built

each_array = pytest.mark.parametrize("name", ARRAYS)
each_kind = pytest.mark.parametrize("kind", KINDS, ids=" ".join)


@each_array
@each_kind
@pytest.mark.parametrize("lifted", [False, True])
def test_every_jacobian(name, kind, lifted):
    response, z = built(name, *kind)
    assert_jacobian(Response(*response.blocks.values(), lifted=lifted), z)


def test_the_check_of_a_jacobian_can_fail():
    response, z = built("line", "dipole")
    with pytest.raises(AssertionError):
        assert_jacobian(lambda at: (response(at)[0], 1.001 * response(at)[1]), z)


def test_a_jet_has_the_slopes_of_a_closed_form():
    x = Jet.variables(np.array([0.3, 2.0]))
    y = np.exp(1j * x[..., :1]) * np.sqrt(x[..., 1:]) / (1 + x[..., :1] ** 2)
    np.testing.assert_allclose(y.slopes[0], y.value * [1j - 0.6 / 1.09, 1 / 4])


@each_array
def test_slopes_along_some_parameters_are_those_columns(name):
    response, z = built(name, *KINDS[-1])
    free = response.indices("place", "height", "gains")
    np.testing.assert_allclose(response(z, free)[1], response(z)[1][:, free], atol=1e-12)


def spherical(points, source):
    paths, r = np.linalg.norm(source - points, axis=-1), np.linalg.norm(source)
    return r / paths * np.exp(-2j * np.pi * (paths - r))


@pytest.mark.parametrize("name", ["line", "circle", "cube"])
def test_echoes_gains_and_phases_are_as_stated(name):
    response, z = built(name, "none", "gains phases echo echo")
    point, points = response.point(z), response.array.points
    level, (*angles, v) = response.array.coordinates.level, point["place"]

    def wave(angles, v):
        return spherical(points, response.array.coordinates.direction(np.array(angles)) / v)

    b = wave(angles, v)
    for rho, u, t in zip(point["echo"], point["echo_u"], point["echo_t"], strict=True):
        b = b + rho * wave([*(level + t * (e - level) for e in angles[:-1]), u], t * v)
    wanted = b * np.exp(point["gains"] + 1j * point["phases"])
    np.testing.assert_allclose(response(z)[0], wanted, atol=1e-9)


@pytest.mark.parametrize(
    "name, elevation_deg", [("line", 0), ("circle", 0), ("panel", 12), ("cube", -10)]
)
def test_a_floor_of_metal_is_the_ray_tracer_s(name, elevation_deg):
    """The tracer mirrors the source itself, and takes each path from plain distances."""
    (response, z), height = built(name, "none"), 2.5
    array = nf.Array(response.array.layout_m, wavelength=1)
    source = nf.Source(70, 5, elevation_deg=elevation_deg)
    free, floored = (
        nf.Simulator(array, source, surroundings=each).responses[:, 0]
        for each in ("free", f"floor:{height}:metal")
    )
    floor = response.plus(FresnelFloor(array, 30, height))
    z = floor.mean.copy()
    z[floor.place], z[floor.at["pattern"]] = array.place(70, 5, elevation_deg), 1
    z[floor.at["impedance"]] = 0
    image = floor(z)[0] - response(z[floor.place])[0]
    np.testing.assert_allclose(image, floored - free, atol=1e-3)
    assert np.abs(image).min() > 0.1
