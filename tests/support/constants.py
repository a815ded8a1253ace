"""The solver's tuned constants, and a way to change one of them for a while."""

from unittest import mock

import numpy as np
from gnuradio.nearfield.fit import constants
from gnuradio.nearfield.model.coupling import Banded, CouplingModel, Dipole

_PRIORS = {
    CouplingModel: "misfit_penalty",
    Banded: "penalty off_line_penalty misfit_penalty first_std decay prior_limit",
    Dipole: "penalty misfit_penalty prior_std prior_limit accuracy lift_std factor_lift_std",
}
#: {label: (owner, name)}
CONSTANTS = {name: (constants, name) for name in vars(constants) if name.isupper()} | {
    f"{owner.__name__}.{name}": (owner, name)
    for owner in _PRIORS
    for name in _PRIORS[owner].split()
}


#: Those that only a second fit of a frame uses, and so no recorded fix.
_LATER = """NOISIEST TURNING LEVEL_SPREAD EVIDENT CLEAN_SITES PRIOR_COUNT SETTLED INDEPENDENT_PLACES
    KEPT DROPPED MOST_ECHOES MOST_ELEMENTS OVERFIT YOUNG_LEVELS GRAZING COLOUR REPEAT
    POSITIONS COMPARED FEW_POSITIONS HIDDEN_MISFIT FEWEST_FOR_COUPLING SURPRISE SURPRISES
    ROOM_DEGREES LEVEL_SLOPE"""
LATER = {name: CONSTANTS.pop(name) for name in _LATER.split()}
# These need references.
del CONSTANTS["TAPE_DEG"], CONSTANTS["TAPE_SHARE"]
#: Those that only arrays off a line use, or large ones.
_SHAPED = "FEWEST_LAYERS LEVEL_SLACK Banded.off_line_penalty Dipole.factor_lift_std"
SHAPED = {
    name: CONSTANTS.pop(name) for name in [*_SHAPED.split(), "SUBARRAY_WORK", "SUBARRAY_SHARE"]
}


def scaled(label, factor):
    owner, name = (CONSTANTS | LATER | SHAPED)[label]
    value = getattr(owner, name)
    changed = tuple(np.multiply(value, factor)) if isinstance(value, tuple) else value * factor
    return mock.patch.object(owner, name, changed)
