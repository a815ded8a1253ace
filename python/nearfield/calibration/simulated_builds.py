"""What an array's build tolerances add to its errors, with a splitter alone or after references.

Each of several simulated builds is located with what is known of it. Its response differs from the
one that is assumed by e, and a least-squares fit moves by J⁺ e, where J has the assumed response's
slopes along the place, the source's amplitude and any unknown coupling. It holds for a small e.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import NearfieldError, quietly
from ..evaluation.coverage import Coverage
from ..localize import arguments
from ..model.coupling import CouplingModel, Known
from ..model.tolerances import Tolerances
from . import constants
from .measurement import calibrate
from .next_place import next_place
from .standing import Place

#: The builds that are simulated, without references and with them.
BUILDS = 200, 8
#: The deviation of a reference's measured place along each axis, in wavelengths: 3 mm at 868 MHz.
TAPE = 0.01
_STEP = 1e-4


def with_tolerances(
    bound: Coverage,
    model: CouplingModel,
    tolerances: Tolerances,
    *,
    calibrated: bool,
    advance: Callable[[int], object] = lambda _: None,
) -> Coverage:
    """The ``bound`` with the builds' RMS errors added. ``advance`` hears of each build."""
    model, squares = model.steady(), np.zeros((2, *bound.range_std_m.shape))
    place = np.broadcast_arrays(bound.theta_deg, bound.range_m[:, None], bound.elevation_deg)
    usual = model.draw(np.random.default_rng(0))
    assumed, moves = _linearised(model, usual, *place)
    for seed in range(count := BUILDS[calibrated]):
        built = tolerances.built(model, seed)
        true = Known(built.array, built.matrix(usual[: built.unknowns])).take_after(built)
        if calibrated:
            assumed, moves = _linearised(_calibrated(model, true, seed), usual[:0], *place)
        b = true.response(*place[:2], elevation_deg=place[2])
        error = b * (np.sum(np.abs(assumed) ** 2, -1) / np.sum(np.conj(assumed) * b, -1))[..., None]
        squares += np.einsum("...pm,...m->p...", moves, (error - assumed).view(float)) ** 2 / count
        advance(1)
    theta_deg, range_m = np.sqrt(squares[0]), np.sqrt(squares[1]) * place[1]
    across_m = np.radians(theta_deg) * place[1] * np.cos(np.radians(bound.elevation_deg))
    return replace(
        bound,
        theta_std_deg=np.hypot(bound.theta_std_deg, theta_deg),
        range_std_m=np.hypot(bound.range_std_m, range_m),
        position_std_m=np.hypot(bound.position_std_m, np.hypot(range_m, across_m)),
    )


def _calibrated(model: CouplingModel, true: Known, seed: int) -> Known:
    """As references at the places that ``live`` offers give it."""
    array, rng, places = model.array, np.random.default_rng(seed), list[Place]()
    while len(places) < constants.PATTERN_REFERENCES and (place := next_place(array, places)):
        places.append(place)
    references = []
    for theta_deg, range_m, _ in places:
        turn, stretch = TAPE * array.wavelength_m / range_m * rng.standard_normal(2)
        response = true.response(theta_deg + np.degrees(turn), range_m * (1 + stretch))
        references.append((response, theta_deg, range_m))
    try:
        with quietly():
            found = calibrate(array, references=references)
    except NearfieldError as error:
        raise NearfieldError(
            f"a build within these tolerances cannot be calibrated: {error}"
        ) from None
    _, built, matrix = arguments.calibrated(array, found, "auto")
    known = Known(built, np.eye(built.antennas) if found.coupling is None else np.asarray(matrix))
    known = Known(built, found.gains[:, None] * known.received())
    known.take_antennas(found.model)
    return known


def _linearised(
    model: CouplingModel,
    coefficients: np.ndarray,
    theta_deg: np.ndarray,
    range_m: np.ndarray,
    elevation_deg: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """b (..., M), and the rows of J⁺ for θ in degrees and for log r, (..., 2, 2M)."""

    def response(turn: np.ndarray | float, stretch: float) -> np.ndarray:
        place = theta_deg + turn, range_m * (1 + stretch)
        return model.response(*place, coefficients, elevation_deg=elevation_deg)

    b, turn = response(0, 0), np.where(theta_deg > 90, -_STEP, _STEP)
    slopes = [
        (response(turn, 0) - b) / turn[..., None],
        (response(0, _STEP) - b) / _STEP,
        b,
        1j * b,
    ]
    a = model.wavefront(theta_deg, range_m, elevation_deg)
    slopes += [a @ each[model.array.channels].T for each in model.slopes(coefficients)]
    columns = np.stack([np.ascontiguousarray(each).view(float) for each in slopes], axis=-1)
    return b, np.linalg.pinv(columns)[..., :2, :]
