"""The solver's tuned constants, and a way to change one of them for a while."""

from unittest import mock

import numpy as np
from gnuradio.nearfield.localize import tuning
from gnuradio.nearfield.localize.site import tuning as site_tuning
from gnuradio.nearfield.model.coupling import Banded, CouplingModel, Dipole

_PRIORS = {
    CouplingModel: "misfit_penalty",
    Banded: "penalty off_line_penalty misfit_penalty first_std decay prior_limit",
    Dipole: "penalty misfit_penalty prior_std prior_limit accuracy lift_std factor_lift_std",
}
#: {label: (owner, name)}
CONSTANTS = {name: (tuning, name) for name in vars(tuning) if name.isupper()} | {
    f"{owner.__name__}.{name}": (owner, name)
    for owner in _PRIORS
    for name in _PRIORS[owner].split()
}


#: Those that only a closer look at a frame uses, and so no fix of the release.
LATER = {name: CONSTANTS.pop(name) for name in ("NOISIEST", "TURNING", "SUSPICIOUS")} | {
    f"site.{name}": (site_tuning, name) for name in vars(site_tuning) if name.isupper()
}
#: Those that only arrays off a line use, or large ones.
_SHAPED = "FEWEST_LAYERS RAISED_PENALTY LEVEL_SLACK Banded.off_line_penalty Dipole.factor_lift_std"
SHAPED = {name: CONSTANTS.pop(name) for name in [*_SHAPED.split(), "ZOOM_WORK", "ZOOM_SHARE"]}


def scaled(label, factor):
    owner, name = (CONSTANTS | LATER | SHAPED)[label]
    value = getattr(owner, name)
    changed = tuple(np.multiply(value, factor)) if isinstance(value, tuple) else value * factor
    return mock.patch.object(owner, name, changed)
