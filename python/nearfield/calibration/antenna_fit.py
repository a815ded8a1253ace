"""From fits of the array as it was designed, to fits of its antennas as they were built.

Each antenna may be out of its place and have a load of its own (model/effects/antennas.py). Where
references can tell, each may also have a pattern (model/effects/scattering.py). All are offered
beside the fits that they came from, and the evidence decides.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fit import search
from ..fit.constants import CLEAR_MISFIT, INDEPENDENT_PLACES
from ..fit.problem import Problem, Solution
from ..model.coordinates import Dome
from ..model.coupling import Dipole
from ..model.effects.antennas import BuiltDipoles, Shifts
from ..model.effects.scattering import Scattering
from ..model.response import Response
from . import constants


def is_built(response: Response) -> bool:
    """Whether its antennas may differ from the design."""
    return not response.at.keys().isdisjoint(("shifts", "loads", "matrix"))


def is_displaced(fit: Solution) -> bool:
    """Whether it moves the antennas farther than a careless builder would."""
    shifts = fit["shifts"] if "shifts" in fit.response.at else 0
    return bool(np.sum(shifts**2) / fit.response.array.antennas > constants.MOST_SHIFT**2)


def loosened(fits: Sequence[Solution]) -> list[Solution]:
    """From fits of one response: with shifts, and for dipoles with loads too."""
    response, model = fits[0].response, fits[0].response.model
    loads = [BuiltDipoles(model, mismatched=True)] if isinstance(model, Dipole) else []
    response = response.plus(Shifts(array := model.array), *loads)
    starts = _inherited(response, fits)
    if isinstance(array.coordinates, Dome) and not fits[0].observations.is_reference.all():
        # A level array's size passes for the sources' elevation, and a fit would not part them.
        level = Problem(response, fits[0].observations).levelled()
        state = level.solved(level.started(starts[0][None], fits[0].misfit), constants.ROUNDS)
        starts.append(state.parameters[0])
    found = _refitted(response, fits[0], starts)
    # Large shifts can take up part of any mistake, so they are believed only if they leave little.
    return [fit for fit in found if fit.misfit < CLEAR_MISFIT or not is_displaced(fit)]


def simplified(fit: Solution) -> list[Solution]:
    """One that has both shifts and loads, with either alone."""
    response, model = fit.response, fit.response.model
    if "loads" not in response.at or not isinstance(model, Dipole):
        return []
    unshifted = Response(*(block for kind, block in response.blocks.items() if kind != "shifts"))
    matched = response.plus(BuiltDipoles(model, mismatched=False))
    return [found for each in (unshifted, matched) for found in _refitted(each, fit)]


def with_scattering(fit: Solution, rings: bool) -> list[Solution]:
    """With a full matrix, and with ``rings`` a pattern for each antenna.

    A deviation that is learnt hardly grows from too small a start, so each starts large.
    """
    known = fit.response.built(fit.parameters[0])
    response = fit.response.plus(block := Scattering(known, rings))
    std = response.std.copy()
    std[response.indices(*(each.name for each in block.parameters))] = constants.FIRST_SCATTERING
    return _refitted(response, fit, std=std)


def _inherited(response: Response, fits: Sequence[Solution]) -> list[np.ndarray]:
    return [response.inherited(each.response, each.parameters) for each in fits]


def _refitted(
    response: Response,
    parent: Solution,
    starts: Sequence[np.ndarray] = (),
    std: np.ndarray | None = None,
) -> list[Solution]:
    problem = Problem(response, parent.observations, independent=INDEPENDENT_PLACES)
    state = problem.started(np.array(starts or _inherited(response, [parent])), parent.misfit, std)
    return search.followed(problem, state, 2 * constants.ROUNDS, most=2)
