"""The kernel that fits floors and echoes, against numpy."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield import kernels
from gnuradio.nearfield.solve import tuning
from gnuradio.nearfield.solve.site import fitting, levels
from gnuradio.nearfield.solve.site.sighting import Sighting
from gnuradio.nearfield.solve.site.structure import LEVEL, LOOSE, Layout, Structure

from scenes import line, wavefront

X = line(8)
ARRAY = nf.Array(X, wavelength=1)
STRUCTURES = [
    Structure(0),
    Structure(1, floor=LEVEL),
    Structure(2, True, True, LOOSE, 2),
    Structure(1, True, False, LEVEL, 1),
]


@pytest.fixture(params=kernels.variants(), autouse=True)
def variant(request):
    kernels.use_variant(request.param)
    yield
    kernels.use_variant(kernels.variants()[0])


def response(layout, z):
    """The model as solve/site/structure.py states it, from plain distances."""

    def value(name):
        return z[layout.at.get(name, [])]

    def wave(u, v):
        return wavefront(X, np.degrees(np.arccos(u)), 1 / v)

    def pattern(y):
        return (1 - y) * (1 - 0.4 * y)

    u, v = z[-2:]
    total = wave(u, v)
    if layout.structure.floor:
        [h], [p], [tau2] = np.exp(value("height")), value("pattern"), value("raised")
        direct = 1 / v / np.abs(total)
        path, centre = np.hypot(direct, 2 * h), np.hypot(1 / v, 2 * h)
        s, s0 = (2 * h * np.sqrt(1 + tau2) / each for each in (path, centre))
        if layout.structure.floor == LEVEL:
            zeta = complex(*value("impedance"), *value("loss"))
            gamma = np.exp(-2j * np.pi * (centre - 1 / v)) * (s - zeta) / (s + zeta)
        else:
            gamma = complex(*value("slope")) * (s - s0)
        image = np.exp(-2j * np.pi * (path - centre)) / (v * path) * pattern(p * s**2)
        total = total * pattern(p * tau2 * (2 * h / direct) ** 2)
        total = total + image * (gamma + complex(*value("reflection")))
    for rho, own_u, t in zip(
        value("echo").view(complex), value("echo_u"), value("echo_t"), strict=True
    ):
        total = total + rho * wave(own_u, t * v)
    b = layout.model.matrix(value("coupling").view(complex)) @ total
    if layout.structure.floor == LEVEL:
        b = b + complex(*value("images")) * layout.images @ b
    b = b * (1 + (value("gains") if layout.structure.gains else 0))
    b = b * np.exp(1j * (value("phases") if layout.structure.phases else 0))
    return b / np.linalg.norm(b)


def evaluated(structure, images):
    """The kernel at a point near the prior's mean, for data a little way off."""
    rng, layout = np.random.default_rng(0), Layout(structure, nf.Localizer(ARRAY)._space, None)
    z = np.clip(
        layout.mean + 0.1 * rng.standard_normal(layout.size),
        *(layout.limits[1:3] + [[0.03], [-0.03]]),
    )
    z[-2:], z[layout.at.get("images", [])] = (0.4, 0.12), images
    layout = layout.above(z) if structure.floor == LEVEL else layout
    seen = response(layout, z) + 1e-3 * rng.standard_normal((8, 2)) @ [1, 1j]
    seen /= np.linalg.norm(seen)
    sighting = Sighting(seen[None, None], seen[None], None, np.array([1e5]), None)
    prior = fitting.Prior(z[None], np.diag(1 / layout.std**2)[None], np.ones(1), z[None])
    fits = fitting.refined(layout, sighting, prior, z[None, None], 0)
    return layout, z, seen, fitting.Fits(*(field[0, 0] for field in fits))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_response_is_the_stated_one(structure):
    layout, z, _, fit = evaluated(structure, 0.7)
    np.testing.assert_allclose(fit.responses[0], response(layout, z), atol=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gradient_and_the_evidence(structure):
    layout, z, seen, fit = evaluated(structure, 0)

    def residual(at):
        b = response(layout, at)
        b *= np.exp(-1j * np.angle(np.vdot(response(layout, z), b)))
        return (np.sqrt(2e5) * (b - seen * np.vdot(seen, b))).view(float)

    steps = 1e-6 * np.eye(layout.size)
    slopes = np.array([residual(z + step) - residual(z - step) for step in steps]) / 2e-6
    gradient, information = slopes @ residual(z), slopes @ slopes.T
    np.testing.assert_allclose(fit.gradient, gradient, atol=1e-3)
    np.testing.assert_allclose(fit.information, information, rtol=1e-5, atol=1e-2)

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
    covariance = np.linalg.inv(posterior)[-2:, -2:]
    expected = [nats, *(z + step)[-2:], *covariance[np.triu_indices(2)]]
    np.testing.assert_allclose(fit.ladder[6], expected, rtol=1e-4)
