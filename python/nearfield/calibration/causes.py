"""Why observations contradict the array as it was given: its channels' order, or its size.

A floor, echoes or a free matrix would explain much of either mistake. So each is tried as the only
thing that is wrong, and named if that explains far more than chance would.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import NearfieldError, quietly, setting
from ..fit import constants as fitting
from ..fit.likelihood import power
from ..fit.observations import Observations
from ..localize.grids import Space
from ..model.array import Array
from ..model.coupling import CouplingModel, coupling_model
from . import constants
from .antenna_fit import is_displaced
from .joint_fit import JointFit
from .reference_fit import best_gains
from .validation import Validation

#: Up to so many channels, every order is tried.
_MOST_ENUMERATED = 6
#: The sizes at which a walk is tried. Shifts of the antennas take up what lies between.
_SCALES = 0.67, 0.76, 0.86, 0.94, 1.06, 1.16, 1.32, 1.5


def of_walk(found: Validation, space: Space, channels: Sequence[int]) -> str:
    """What would fit far better, if the walk leaves a misfit or moves the antennas a long way."""
    fit, array, displaced = found.fit, space.array, is_displaced(found.fit)
    if not (displaced or found.hides_patterns or found.misfit > constants.MOST_MISFIT):
        return ""
    walk = fit.observations.take(~fit.observations.is_reference)
    # One model is enough to compare them by.
    simple = [each for each in space.models if each.shared][-1:] or space.models

    def joint(order: np.ndarray, scale: float, models: Sequence[CouplingModel]) -> JointFit:
        sized = array.retuned(array.frequency_hz * scale)
        own = replace(space, models=[each.for_array(sized) for each in models])
        return JointFit(own, walk.reordered(order), None)

    def score(order: np.ndarray, scale: float) -> float:
        try:
            return joint(order, scale, simple).bare()[0].score
        except NearfieldError:  # Dipoles of a given length do not fit into every size.
            return math.inf

    plain = np.arange(array.elements)
    trials = [(plain, 1.0), *((order, 1.0) for order in _orders_of_walk(walk, array))]
    with quietly():
        trials += [(plain, scale) for scale in _SCALES]
        scores = [score(*trial) for trial in trials]
        order, scale = trials[best := int(np.argmin(scores))]
        if not best or scores[best] > scores[0] - fitting.DECISIVE:
            return ""
        other = joint(order, scale, space.models).best()[0]
    cleaner = other.misfit < constants.FLOOR_SHARE * fit.misfit
    if not (cleaner or (displaced and other.score < fit.score)):
        return ""
    if "shifts" in other.response.at:
        points = other.response.array.points
        moved = other.response.built(other.parameters[0]).array.points
        scale *= np.sum(points * moved) / np.sum(points**2)
    if order is plain:
        return resizing(scale)
    return (
        f"it {reordering(order, channels, array)}. A walk cannot tell that from its mirror "
        f"image{' or a rotation' * (not array.is_line)}, so check that the path found is the one "
        "you walked"
    )


def order_of_references(references: Observations, array: Array) -> np.ndarray:
    """The rows of the responses in the order that matches the antennas' waves best."""
    waves = array.steering_to(references.measured)
    levelled = references.divided(references.levels).response
    products = levelled.T.conj()[:, None] * (waves / np.abs(waves)).T

    def match(orders: np.ndarray) -> np.ndarray:
        """The power of each order's best gains: the largest singular value."""
        return np.linalg.norm(products[orders, np.arange(array.elements)], 2, axis=(1, 2))

    return _best_orders(match, array.elements)[0]


def _orders_of_walk(walk: Observations, array: Array) -> list[np.ndarray]:
    """The likeliest few from a walk, each up to a turn or a mirror image of the array.

    From one place to the next, antenna m's phase moves by 2π p_m·Δd, whatever its receiver's is.
    So those steps span the same space as the antennas' coordinates do. Jumps are left out.
    """
    response = walk.divided(walk.levels).response
    steps = response[1:] * response[:-1].conj()
    alike = steps.sum(axis=1, keepdims=True)
    steps = (steps * alike.conj()).imag * (np.abs(alike) >= np.quantile(np.abs(alike), 0.2))
    points = array.points[array.channels]
    axes, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes, scatter = axes[:, sizes > 0.01 * sizes[0]], steps.T @ steps

    def match(orders: np.ndarray) -> np.ndarray:
        ordered = scatter[orders[:, :, None], orders[:, None]]
        return np.asarray(np.einsum("ma,omn,na->o", axes, ordered, axes))

    return _best_orders(match, array.elements)[: constants.ORDERS]


def _best_orders(match: Callable[[np.ndarray], np.ndarray], count: int) -> list[np.ndarray]:
    """The best first, and of equally good ones that which moves the fewest channels.

    Beyond a few channels, they are those about the end of a climb by swaps.
    """
    plain = np.arange(count)

    def ranked(orders: np.ndarray) -> list[np.ndarray]:
        orders = orders[np.lexsort([np.abs(orders - plain).sum(1), np.sum(orders != plain, 1)])]
        scores = match(orders)
        return list(orders[np.unique((-scores / scores.max()).round(9), return_index=True)[1]])

    if count <= _MOST_ENUMERATED:
        return ranked(np.array([*itertools.permutations(plain)]))
    swaps = np.tile(plain, (1 + math.comb(count, 2), 1))
    for row, pair in enumerate(itertools.combinations(plain, 2), 1):
        swaps[row, pair] = pair[::-1]
    best = ranked(np.array([np.roll(way, k) for way in (plain, plain[::-1]) for k in plain]))
    for _ in plain:
        best, before = ranked(best[0][swaps]), best[0]
        if np.array_equal(best[0], before):
            break
    return best


def reordering(order: np.ndarray, channels: Sequence[int], array: Array) -> str:
    """What to tell the user of it."""
    listed = ",".join(str(channels[row]) for row in order)
    text = f"with the channel order {listed}: mend the cables, or give that order as "
    text += setting("channels")
    if array.is_ring and np.array_equal(order, -np.arange(order.size) % order.size):
        text += f". That is the other way round, so check {setting('clockwise', True)}"
    return text


def resizing(scale: float) -> str:
    """What to tell the user of an array that fits when it is so many times as large."""
    return (
        f"one that is {100 * abs(scale - 1):.0f} % {'larger' if scale > 1 else 'smaller'}: check "
        "the spacing or the radius, and the frequency"
    )


def size_of_references(references: Observations, array: Array) -> Array:
    """The array scaled so that the references fit it best, uncoupled or as usual dipoles.

    Places are in wavelengths, so a larger array is given as one at a higher frequency.
    """

    def match(model: CouplingModel) -> float:
        b = model.response_at(references.measured)
        b *= best_gains(references, b)
        return float(np.sum(np.abs(np.sum(b.conj() * references.response, -1)) ** 2 / power(b)))

    with quietly():
        scaled = [array.retuned(array.frequency_hz * scale) for scale in np.linspace(0.7, 1.4, 71)]
        models = [coupling_model(name, each) for each in scaled for name in ("none", "dipole")]
    return max(models, key=match).array
