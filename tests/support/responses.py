"""Responses with every kind of block, and the one check of a Jacobian."""

import numpy as np
from gnuradio import nearfield as nf
from gnuradio.nearfield.localize.grids import Space
from gnuradio.nearfield.model.coupling import coupling_model
from gnuradio.nearfield.model.effects.echoes import Echoes
from gnuradio.nearfield.model.effects.floor import FresnelFloor, ImageCoupling, LooseFloor
from gnuradio.nearfield.model.effects.receivers import Gains, Phases

from support.lines import line

CUBE = np.indices((2, 2, 2)).reshape(3, -1).T / 2
#: Each array, and a place before it.
ARRAYS = {
    "line": (nf.Array(line(8), wavelength=1), (0.4, 0.12)),
    "part of a line": (nf.Array(line(9), wavelength=1).select([8, 0, 1, 2, 3, 5, 6]), (0.4, 0.12)),
    "line of patches": (nf.Array(line(8), wavelength=1, pattern="cos:1.5"), (0.4, 0.12)),
    "leaning line": (nf.Array(np.outer(line(8), [0.8, 0, 0.6]), wavelength=1), (0.4, 0.12)),
    "circle": (nf.Array.circle(8, wavelength=1), (0.9, 2.5, 0.3)),
    "panel": (nf.Array.grid(4, 2, wavelength=1, pattern="patch"), (0.2, -0.4, 0.3)),
    "cube": (nf.Array(CUBE, wavelength=1), (0.2, 2.5, 0.3)),
}
#: A coupling, and what is added to it.
KINDS = [
    ("none", ""),
    ("dipole", "fresnel"),
    ("banded:2", "gains phases loose echo echo"),
    ("dipole:0.45", "gains fresnel images echo"),
]


def built(name, coupling, additions="", seed=0):
    """A response, and parameters near its prior's mean."""
    (array, place), words = ARRAYS[name], additions.split()
    space = Space(1, 30, [coupling_model(coupling, array)])
    blocks = {
        "gains": Gains(array.elements),
        "phases": Phases(array.elements),
        "loose": LooseFloor(array, 30, None),
        "fresnel": FresnelFloor(array, 30, None),
        "echo": Echoes(space.place, words.count("echo")),
    }
    response = space.responses[0].plus(*(blocks[word] for word in words if word in blocks))
    if "images" in words:
        response = response.plus(ImageCoupling(array, response.point(response.mean)))
    z = response.mean + 0.1 * np.random.default_rng(seed).standard_normal(response.size)
    z = np.clip(z, response.low + 0.03, response.high - 0.03)
    z[response.place] = place
    return response, z


def assert_jacobian(function, parameters):
    """``function`` gives a value (..., M) and its slopes (..., M, D), as a response does."""
    steps = 1e-6 * np.eye(len(parameters))
    change = function(parameters + steps)[0] - function(parameters - steps)[0]
    np.testing.assert_allclose(function(parameters)[1], change.T / 2e-6, atol=2e-6)
