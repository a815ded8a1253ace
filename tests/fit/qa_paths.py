"""The kernel that fits floors and echoes, against numpy."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.model.coordinates import Dome
from gnuradio.nearfield.solve import tuning
from gnuradio.nearfield.solve.site import fitting, levels
from gnuradio.nearfield.solve.site.sighting import Sighting
from gnuradio.nearfield.solve.site.structure import LEVEL, LOOSE, Layout, Structure

from support.lines import line, wavefront

X = line(8)
ARRAY = nf.Array(X, wavelength=1)
STRUCTURES = [
    Structure(0),
    Structure(1, floor=LEVEL),
    Structure(2, True, True, LOOSE, 2),
    Structure(1, True, False, LEVEL, 1),
]
#: Each array, and a place before it.
ARRAYS = {
    "line": (ARRAY, (0.4, 0.12)),
    "circle": (nf.Array.circle(8, wavelength=1), (0.9, 2.5, 0.3)),
    "panel": (nf.Array.grid(4, 2, wavelength=1), (0.2, -0.4, 0.3)),
    "cube": (nf.Array(np.indices((2, 2, 2)).reshape(3, -1).T / 2, wavelength=1), (0.2, 2.5, 0.3)),
}
each_array = pytest.mark.parametrize("name", ARRAYS)


pytestmark = pytest.mark.usefixtures("variant")


def response(layout, z):
    """The model as solve/site/structure.py states it, from plain distances."""

    def value(name):
        return z[layout.at.get(name, [])]

    def wave(u, v):
        return wavefront(X, np.degrees(np.arccos(u)), 1 / v)

    def pattern(y):
        return (1 - y) * (1 - 0.4 * y)

    def reflected(s, s0, longer):
        if layout.structure.floor == LOOSE:
            return complex(*value("slope")) * (s - s0) + complex(*value("reflection"))
        zeta = complex(*value("impedance"), *value("loss"))
        return np.exp(-2j * np.pi * longer) * (s - zeta) / (s + zeta) + complex(
            *value("reflection")
        )

    *e, u, v = z[layout.place]
    model, coordinates = layout.model, layout.space.coordinates
    total = model.at(z[layout.place]) if e else wave(u, v)
    if layout.structure.floor:
        [h], [p], [tau2] = np.exp(value("height")), value("pattern"), value("raised")
    if layout.structure.floor and e:
        x, y, above = coordinates.direction(z[-3:-1])[0] / v
        flat, points = isinstance(coordinates, Dome), model.array.positions_m
        below = np.hypot(above, 2 * h) if flat else 2 * h + above
        path, centre = (
            np.linalg.norm([x, y, -below] - at, axis=-1) for at in (points, np.zeros(3))
        )
        steep = 2 * h * np.sqrt(1 + tau2) if flat else below
        s = (steep + points[:, 2]) / path
        image = np.exp(-2j * np.pi * (path - centre)) / (v * path) * pattern(p * s**2)
        total = total + image * reflected(s, steep / centre, centre - 1 / v)
    elif layout.structure.floor:
        direct = 1 / v / np.abs(total)
        path, centre = np.hypot(direct, 2 * h), np.hypot(1 / v, 2 * h)
        s, s0 = (2 * h * np.sqrt(1 + tau2) / each for each in (path, centre))
        image = np.exp(-2j * np.pi * (path - centre)) / (v * path) * pattern(p * s**2)
        total = total * pattern(p * tau2 * (2 * h / direct) ** 2)
        total = total + image * reflected(s, s0, centre - 1 / v)
    for rho, own_u, t in zip(
        value("echo").view(complex), value("echo_u"), value("echo_t"), strict=True
    ):
        own_e = [coordinates.level + t * (each - coordinates.level) for each in e]
        total = total + rho * (model.at(np.r_[own_e, own_u, t * v]) if e else wave(own_u, t * v))
    b = layout.model.matrix(value("coupling").view(complex)) @ total
    if layout.structure.floor == LEVEL:
        b = b + complex(*value("images")) * layout.images @ b
    b = b * (1 + (value("gains") if layout.structure.gains else 0))
    b = b * np.exp(1j * (value("phases") if layout.structure.phases else 0))
    return b / np.linalg.norm(b)


def evaluated(name, structure, images):
    """The kernel at a point near the prior's mean, for data a little way off."""
    array, place = ARRAYS[name]
    rng, layout = np.random.default_rng(0), Layout(structure, nf.Localizer(array)._space, None)
    z = np.clip(
        layout.mean + 0.1 * rng.standard_normal(layout.size),
        *(layout.limits[1:3] + [[0.03], [-0.03]]),
    )
    z[layout.place], z[layout.at.get("images", [])] = place, images
    layout = layout.above(z) if structure.floor == LEVEL else layout
    seen = response(layout, z) + 1e-3 * rng.standard_normal((8, 2)) @ [1, 1j]
    seen /= np.linalg.norm(seen)
    sighting = Sighting(seen[None, None], seen[None], None, np.array([1e5]), None)
    prior = fitting.Prior(z[None], np.diag(1 / layout.std**2)[None], np.ones(1), z[None])
    fits = fitting.refined(layout, sighting, prior, z[None, None], 0)
    return layout, z, seen, fitting.Fits(*(field[0, 0] for field in fits))


@pytest.mark.parametrize("structure", STRUCTURES)
@each_array
def test_the_response_is_the_stated_one(name, structure):
    layout, z, _, fit = evaluated(name, structure, 0.7)
    np.testing.assert_allclose(fit.responses[0], response(layout, z), atol=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
@each_array
def test_the_gradient_and_the_evidence(name, structure):
    layout, z, seen, fit = evaluated(name, structure, 0)

    def residual(at):
        b = response(layout, at)
        b *= np.exp(-1j * np.angle(np.vdot(response(layout, z), b)))
        return (np.sqrt(2e5) * (b - seen * np.vdot(seen, b))).view(float)

    steps = 1e-6 * np.eye(layout.size)
    slopes = np.array([residual(z + step) - residual(z - step) for step in steps]) / 2e-6
    rough = 3e-5 * (name != "line")  # Off a line, the floor's slopes are differences.
    gradient, information = slopes @ residual(z), slopes @ slopes.T
    np.testing.assert_allclose(fit.gradient, gradient, rtol=rough, atol=1e-3)
    np.testing.assert_allclose(
        fit.information, information, rtol=1e-5, atol=1e-2 + rough * np.abs(information).max()
    )

    prior, variance = (
        np.diag(1 / layout.std**2 + layout.limits[3]),
        1 + 1e5 * levels.MISFITS[6] ** 2 / 8,
    )
    posterior = information / variance + prior
    step = -np.linalg.solve(posterior, gradient / variance)
    nats = 7 * np.log(variance) + (residual(z) @ residual(z) + gradient @ step) / (2 * variance)
    nats += (np.linalg.slogdet(posterior)[1] - np.linalg.slogdet(prior)[1]) / 2 + layout.charges[6]
    # What a step at the fit's own variance still promises is charged too, up to 2 nats.
    own = max(residual(z) @ residual(z) / 2 / (7 + tuning.KNEE_MARGIN), 1)
    nats += min(gradient @ np.linalg.solve(information / own + prior, gradient) / own**2 / 2, 2)
    covariance = np.linalg.inv(posterior)[layout.place, layout.place]
    expected = [nats, *(z + step)[layout.place], *covariance.ravel()]
    first = isinstance(layout.space.coordinates, Dome)  # Its nats have those of its height too.
    np.testing.assert_allclose(
        fit.ladder[6, int(first) :], expected[first:], rtol=2e-3 if covariance.size > 4 else 1e-4
    )
