"""What a misfit does to a place without a trace, as factors on the variance of each coordinate.

A fit's covariance takes the misfit for white, and the response for true. Neither quite holds:

- Echoes err smoothly along the array, which moves the place more: that is the site's colour.
- Fitted paths take up part of the misfit, so less is seen than is there.
- Few positions may be explained well by the wrong floor, most of all at a grazing angle.

The constants were set on rooms of image sources and on NEC2 floors, for 95 % intervals.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ...fit import constants, misfit
from ...model.response import Response
from .fitted import FittedSite


def factors(site: FittedSite, grazing: bool, level: int, noise: float) -> list[float]:
    """For a fit that leaves a misfit at this level. Noise alone amounts to σ² = ``noise``."""
    allowed, believed = _squares(site, grazing, level)
    return [(noise + each) / (noise + allowed) for each in believed]


@functools.lru_cache(64)
def _squares(site: FittedSite, grazing: bool, level: int) -> tuple[float, list[float]]:
    """The σ² that a fit's covariance allows for, and the one that each coordinate calls for."""
    least, square = misfit.size_of(0) ** 2, misfit.size_of(level) ** 2
    unseen = constants.UNSEEN_MISFIT * 2 ** _hidden_levels(site, level)
    # A floor at a grazing angle may only seem to have explained the misfit.
    share = grazing * min(constants.FEW_POSITIONS / site.positions, 1) ** 2
    bare = misfit.size_of(site.bare.level.usual[-1] + 1)
    unfitted = (share * min(bare, constants.HIDDEN_MISFIT)) ** 2
    known = site.response.model.accuracy**2

    def believed(colour: float, unseen: float) -> float:
        # The least misfit is the antennas' own, and not smooth. Where paths are fitted, so are the
        # nearest echoes, which make most of the colour.
        if site.response.paths:
            own = (least + (square - least) * math.sqrt(colour)) * unseen
        else:
            own = least + (square - least) * colour * unseen
        return float(max(own, unfitted * colour, known))

    # Round a circle, the colour shows all of θ's error, unless fitted paths hide some.
    unseens = [unseen] * len(site.colour)
    if site.response.array.coordinates.periodic and not site.response.paths:
        unseens[1] /= constants.UNSEEN_MISFIT
    return max(square, known), list(map(believed, site.colour, unseens))


def _hidden_levels(site: FittedSite, level: int) -> float:
    paths, floor = site.response.paths, site.response.blocks.get("floor")
    if not paths:
        return 1 / site.positions
    # One path that leaves nothing is the truth. Several can mimic others that they lack.
    overfit = min(
        constants.OVERFIT * max(site.bare.level.usual[-1] - level, 0), level + 2 * (paths - 1)
    )
    guessed = level or getattr(floor, "height", 0) is None
    young = constants.YOUNG_LEVELS / (site.positions + (not guessed))
    return min(overfit + young, constants.YOUNG_LEVELS)


def is_grazing(response: Response, parameters: np.ndarray) -> bool:
    """Whether there is a floor, and it is met at a shallow angle."""
    at = response.at.get("height")
    return bool(at and 2 * math.exp(parameters[at.start]) * parameters[-1] < constants.GRAZING)
