"""What references and a walk tell of the antennas, and whether they are to be believed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import NearfieldError, quietly, warn
from ..fit.constants import MOST_ELEMENTS
from ..fit.observations import Observations
from ..localize import hypotheses
from ..localize.grids import Space
from ..model.array import Array
from . import causes, reference_fit
from .antenna_fit import is_built
from .constants import DOUBTFUL, MOST_BUILT, ROOM_REFERENCES, USELESS
from .parameters import Calibration
from .reference_fit import ReferenceFit
from .self_calibration import Outcome, SelfCalibration, space_of

# Under this, an error of 1 % in the references makes one of 0.05 in the coupling.
_LEAST_LEVERAGE = 0.2
# An array that is nearer than this share to its stated size is calibrated as it is.
_WRONG_SIZE = 0.035
# Another order is named if chance would do as well this seldom, and it leaves this share at most.
_CHANCE, _CLEARLY = 0.01, 0.7


def _space(array: Array, coupling: object) -> Space:
    if not hypotheses.is_auto(coupling):
        return space_of(array, [coupling])
    names = (name for band in (2, 3, 4) for name in hypotheses.usual_couplings(array, band))
    return space_of(array, [*dict.fromkeys(names)])


def from_references(
    receivers: Calibration,
    array: Array,
    names: Sequence[str],
    references: Observations,
    coupling: object,
) -> Calibration:
    """``receivers`` with the gains and the coupling that these references give."""
    space, gains, floor = _space(array, coupling), None, reference_fit.noise_floor(references)
    free = any(model.unknowns for model in space.models)
    if free and reference_fit.leverage(references, array, False) < _LEAST_LEVERAGE:
        gains = receivers.splitter_gains
        if gains is None or reference_fit.leverage(references, array, True) < _LEAST_LEVERAGE:
            raise NearfieldError(
                ("one position" if len(names) == 1 else "positions so alike")
                + " cannot separate the gains from the coupling: add a reference at least 20° "
                "away, or name a coupling that is known, such as none"
            )
        warn(
            "these references cannot separate gains from coupling, so the antennas' cables are "
            "taken to match the splitter's: add a reference at least 20° away"
        )
    fit = reference_fit.best_fit(space, references, gains)
    if fit.spare <= 0 and free:
        raise NearfieldError(
            f"{len(names)} references on {array.elements} channels are too few to test the "
            f"coupling {fit.model.name}: add more"
        )
    if fit.spare <= 0:
        warn("with only one reference, a mistake in its position cannot be noticed: add another")
    if fit.residual > DOUBTFUL and gains is None and array.elements <= MOST_ELEMENTS:
        _check_order(fit, references, space, receivers.channels)
    if fit.residual > DOUBTFUL and len(names) >= ROOM_REFERENCES:
        _check_size(fit, references, coupling, gains)
    many = len(names) >= ROOM_REFERENCES
    clear = fit.residual > max(2 * floor, DOUBTFUL * (array.antennas > MOST_BUILT))
    if clear and gains is None and (many or len(names) >= array.antennas + 2):
        outcome = SelfCalibration(array, coupling).room(references, receivers, fit.gains)
        built = outcome and is_built(outcome.found.fit.response)
        if outcome and (outcome.found.is_free or (many and (built or fit.residual > DOUBTFUL))):
            return accepted(outcome, names)
    _judge(fit, names, floor)
    left_open = fit.model.name == "none" and hypotheses.is_auto(coupling)
    return replace(
        receivers,
        gains=fit.gains,
        coupling=None if left_open else fit.matrix,
        model=fit.model.name,
        residual=fit.residual if fit.spare > 0 else floor,
    )


def _check_order(
    fit: ReferenceFit, references: Observations, space: Space, channels: Sequence[int]
) -> None:
    """By chance, one of M! orders leaves ε of the residual with a probability of M! ε^(2 spare)."""
    order = causes.order_of_references(references, space.array)
    if (np.diff(order) > 0).all() or fit.spare <= 0:
        return
    with quietly():
        left = reference_fit.best_fit(space, references.reordered(order), None).residual
    chance = math.exp((math.log(_CHANCE) - math.lgamma(order.size + 1)) / (2 * fit.spare))
    sound = left < USELESS or references.size >= ROOM_REFERENCES
    if sound and left < min(chance, _CLEARLY) * fit.residual:
        raise NearfieldError(
            "the references contradict the array as given. Their residual is "
            f"{100 * fit.residual:.0f} %, and falls to {100 * left:.0f} % "
            + causes.reordering(order, channels, space.array)
        )


def _check_size(
    fit: ReferenceFit, references: Observations, coupling: object, gains: np.ndarray | None
) -> None:
    """Of K references' echoes, the size explains about 1 / 2K by chance."""
    array = fit.model.array
    other = causes.size_of_references(references, array)
    if abs((scale := other.frequency_hz / array.frequency_hz) - 1) < _WRONG_SIZE:
        return
    with quietly():
        left = reference_fit.best_fit(_space(other, coupling), references, gains).residual
    if 1 - (left / fit.residual) ** 2 > min(6 / len(fit.misfits), 0.7):
        raise NearfieldError(
            f"the references contradict the array as given, but fit {causes.resizing(scale)}"
        )


def accepted(outcome: Outcome, names: Sequence[str]) -> Calibration:
    """Says what there is to say of a self-calibration that has these references."""
    found, count = outcome.found, len(names)
    odd = sorted(np.flatnonzero(found.outliers[:count]), key=lambda row: -found.misfits[row])
    cure = "check its position (θ from the array's axis, or +x)"
    if odd and count < ROOM_REFERENCES:
        raise NearfieldError(f"{names[odd[0]]} and the walk contradict each other: {cure}")
    if odd:
        others = f" The same goes for {', '.join(names[row] for row in odd[1:])}" * (len(odd) > 1)
        warn(
            f"{names[odd[0]]} fits worst by far (the usual residual is {100 * found.misfit:.1f} "
            f"%), so it is given little weight: {cure}.{others}".removesuffix(".")
        )
    for caution in outcome.cautions:
        warn(caution)
    return outcome.calibration


def _judge(fit: ReferenceFit, names: Sequence[str], noise: float) -> None:
    if fit.residual <= DOUBTFUL:
        return
    cure = "check each position (θ from the array's axis, or +x), the channel order and the spacing"
    if fit.residual < 2 * noise:
        cure = "use a stronger source, or record for longer"
    elif len(names) > 2:
        cure += f"; {names[int(np.argmax(fit.misfits))]} fits worst"
    enough = min(fit.matrix.shape[1] + 2, ROOM_REFERENCES)
    if len(names) < enough and fit.residual >= 2 * noise:
        cure += (
            f". If those are right, the antennas are not alike, and it takes {enough} or more "
            "references to measure that"
        )
    text = f"the references leave a residual of {100 * fit.residual:.1f} %"
    if fit.residual > USELESS:
        raise NearfieldError(f"{text}, so they contradict each other: {cure}")
    warn(f"{text}, which is enough to spoil ranges: {cure}")
