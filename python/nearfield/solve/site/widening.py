"""What a misfit does to a place without a trace, as factors on the variances of its angles and v.

A fit's covariance takes the misfit for white, and the structure for true. Neither quite holds:

- Echoes err smoothly along the array, which moves the place more: that is the site's colour.
- Fitted paths take up part of the misfit, so less is seen than is there.
- Few positions may be explained well by the wrong floor, most of all at a grazing angle.

The constants were set on rooms of image sources and on NEC2 floors, for 95 % intervals.
"""

from __future__ import annotations

import math

from . import levels, tuning
from .pooling import Pool

# Beyond this colour, an array is long enough to tell a floor's height from one position.
_MOST_COLOUR = 6


def factors(pool: Pool, parameters: list[float], rung: int, noise: float) -> tuple[float, float]:
    """For a fit that leaves a misfit at this rung. Noise alone amounts to σ² = ``noise``."""
    least, square = levels.misfit(0) ** 2, levels.misfit(rung) ** 2
    unseen, unfitted = 2 ** _unseen_rungs(pool, rung), _unfitted(pool, parameters)
    known = pool.layout.model.accuracy**2  # The covariance allows for this already.

    def factor(colour: float) -> float:
        # The least misfit is the antennas' own, and not smooth. Where paths are fitted, so are the
        # nearest echoes, which make most of the colour.
        if pool.layout.structure.paths:
            own = (least + (square - least) * math.sqrt(colour)) * unseen
        else:
            own = least + (square - least) * colour * unseen
        believed = max(own, unfitted * min(colour, _MOST_COLOUR), known)
        return (noise + believed) / (noise + max(square, known))

    on_u, on_v = map(factor, pool.colour.tolist())
    return on_u, on_v


def _unseen_rungs(pool: Pool, rung: int) -> float:
    positions, structure = len(pool.sightings.weight), pool.layout.structure
    if not structure.paths:
        return tuning.UNSEEN_RUNGS + 1 / positions
    # One path that leaves nothing is the truth. Several can mimic others that they lack.
    overfit = min(tuning.OVERFIT * max(pool.bare - rung, 0), rung + 2 * (structure.paths - 1))
    guessed = rung or (structure.floor and pool.layout.height is None)
    young = tuning.YOUNG_RUNGS / (positions + (not guessed))
    return tuning.UNSEEN_RUNGS + min(overfit + young, tuning.YOUNG_RUNGS)


def is_grazing(pool: Pool, parameters: list[float]) -> bool:
    """Whether there is a floor, and it is met at a shallow angle."""
    heights = pool.layout.values(parameters, "height")
    return any(2 * math.exp(log_h) * parameters[-1] < tuning.GRAZING for log_h in heights)


def _unfitted(pool: Pool, parameters: list[float]) -> float:
    """The σ² that a floor at a grazing angle may only seem to have explained."""
    if not is_grazing(pool, parameters):
        return 0.0
    share = min(tuning.FEW_POSITIONS / len(pool.sightings.weight), 1) ** 2
    return (share * min(levels.misfit(pool.bare + 1), tuning.HIDDEN_MISFIT)) ** 2
