"""Parts a block's cells into pieces, each of one transmitter and unbroken in time and frequency.

The strongest bin gives a seed, and the cells around that a signature. The piece is the cells with
that signature, as far as they reach from the seed. It is taken out with its skirts, and the next
seed is sought. Cells near the noise fit any signature, so each bin and hop is also judged whole.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from . import constants
from .cells import Cells, is_shared, quantile
from .signal import Scale, Signal, Signature

#: Empty bins that a piece may span, and the reach of a seed's neighbourhood in bins and hops.
_GAP, _NEAR = 2, 2
#: Cells are all of one transmitter if their second eigenvalue is no more than this over the noise.
_ALONE = 1.5
#: After so many passes over a group's cells, a piece is first sought within so many bins.
_PASSES, _WINDOW = 1.9, 12


def pieces(cells: Cells, scale: Scale, wanted: np.ndarray) -> Iterator[Signal]:
    """The strongest first, from seeds in the bins ``wanted``, which the caller may narrow.

    A piece is sought among all that is left of a group of adjoining bins, which takes a strong
    signal's splatter out with it. In a crowd each piece takes little out, so that soon costs too
    much. From then on a piece is sought near its seed first.
    """
    if not cells.size:
        return
    breaks = np.flatnonzero(np.diff(cells.bins) > _GAP + 1)
    lows, highs = cells.bins[np.r_[0, breaks + 1]], cells.bins[np.r_[breaks, -1]] + 1
    starts = cells.bins.searchsorted(np.arange(scale.bins + 1))
    totals = np.bincount(cells.bins, cells.power, scale.bins)
    budgets = _PASSES * (starts[highs] - starts[lows])
    left = np.ones(cells.size, bool)
    while (totals[at := int((totals * wanted).argmax())] * wanted[at]) > 0:
        group = highs.searchsorted(at, "right")
        reach = scale.bins if budgets[group] > 0 else _WINDOW
        while True:
            low, high = max(at - reach, lows[group]), min(at + reach + 1, highs[group])
            span = slice(starts[low], starts[high])
            near = cells.take(span).take(left[span])
            budgets[group] -= near.size
            piece, spent = _next(near, scale)
            own = near.bins[piece]
            below = low > lows[group] and (own <= low + _GAP).any()
            if not (below or (high < highs[group] and (own >= high - 1 - _GAP).any())):
                break
            reach *= 4
        left[span][left[span]] = ~spent
        totals[low:high] = np.bincount(near.bins - low, near.power * ~spent, high - low)
        if piece.any():
            yield Signal(near.take(piece), scale)


def _next(cells: Cells, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """As ``_grown``. Cells that the channels do not share are all spent."""
    if cells.size > cells.values.shape[1] and is_shared(scatter := cells.scatter(), cells.size):
        return _grown(cells, Signature.of(scatter, cells.size, 0), scale)
    return np.zeros(cells.size, bool), np.ones(cells.size, bool)


def _seed(cells: Cells, bins: np.ndarray, hops: np.ndarray) -> int:
    """In the strongest bin, where the power lasts longest: a click is no good start."""
    first, stop = bins.searchsorted(np.bincount(bins, cells.power).argmax() + np.arange(2))
    course = np.zeros(hops.max() + 1 + 2 * _NEAR)
    course[hops[first:stop] + _NEAR] = own = cells.power[first:stop]
    around = course[hops[first:stop, None] + np.arange(2 * _NEAR + 1)]
    return int(first + (around.min(axis=1) + 1e-9 * own).argmax())


def _first_signature(cells: Cells, off: np.ndarray, late: np.ndarray, drift: float) -> Signature:
    """Of the cells around the seed; or to one side of it, if two bursts meet there."""
    beside, found = np.abs(off) <= _NEAR, []
    for middle in 0, -_NEAR, _NEAR:
        near = cells.take(beside & (np.abs(late - middle) <= _NEAR))
        found.append(Signature.of(near.scatter(), near.size, drift * _NEAR**2))
        if found[-1].rank == 1 and (not middle or near.size > 4 * _NEAR**2):
            return found[-1]
    return found[0]


def _grown(cells: Cells, whole: Signature, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are the next piece, and which are spent with it. ``whole`` is of them all."""
    bins, hops = cells.bins - cells.bins[0], cells.hops - cells.hops.min()
    seed = _seed(cells, bins, hops)
    at, now, power = bins[seed], hops[seed], cells.power
    signature, alone = whole, whole.leftover < _ALONE * (1 + whole.error)
    if not alone:
        signature = _first_signature(cells, bins - at, hops - now, scale.drift + scale.room_drift)
    distance, during = (np.arange(bins[-1] + 1) - at) ** 2, np.abs(hops - now) <= 2 * _NEAR
    totals = np.bincount(bins, power)
    # A room may change the signature across a signal's body, but that is no excuse for its skirts.
    drift = distance * (scale.drift + scale.room_drift * (totals > scale.skirt * totals[at]))
    for turn in range(2):
        spare = len(signature.vectors) - signature.rank
        along = cells.values @ signature.vectors.conj()
        error = signature.error * signature.powers[0] / signature.powers[-1]
        leeway = (constants.SAME + 3 * error + 2 * drift)[bins] * power
        excess = power - np.einsum("nr,nr->n", *[along.view(float)] * 2) - leeway
        alike = excess < 1.3 * quantile(spare, 1e-4) + leeway
        alike[seed] = True
        fitting, strong = _profile(
            cells, bins, alike & during if turn else alike, excess, spare, at, scale.skirt
        )
        mixed = _mixed(along, bins, alike & during if turn else alike, at)
        low, high = _reach(fitting & strong & mixed, at, _GAP + 1)
        inside = alike & (bins >= low) & (bins <= high)
        fitting_hops, strong_hops = _profile(
            cells, hops, inside, excess, spare, now, constants.SKIRT
        )
        share = totals[low : high + 1]
        pause = scale.pause(share.sum() ** 2 / (share @ share))
        first, last = _reach(
            fitting_hops & strong_hops & _mixed(along, hops, inside, now), now, pause
        )
        during = (hops >= first - 1) & (hops <= last + 1)
        piece = inside & during & fitting_hops[hops]
        if (
            turn
            or not piece.any()
            or ((alone or signature.error < constants.SAME) and during.all())
        ):
            break
        # Again with the surer signature of the whole piece, and only in its own time.
        body = cells.take(piece)
        spread = (scale.drift + scale.room_drift) * np.var(body.bins) if high > low + 16 else 0
        signature = Signature.of(body.scatter(), body.size, 2 * spread)
    spent = piece | (alike & during & (fitting & ~strong)[bins])
    spent[seed] = True
    return piece, spent


def _profile(
    cells: Cells,
    index: np.ndarray,
    which: np.ndarray,
    excess: np.ndarray,
    spare: int,
    at: int,
    skirt: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each bin or hop: whether those of its cells leave only noise, and whether they hold more
    than noise or a skirt of the one ``at`` the seed."""
    size, index, channels = index.max() + 1, index[which], cells.values.shape[1]
    counts = np.bincount(index, minlength=size)
    terms, noise = counts * spare, counts * channels
    fitting = np.bincount(index, excess[which], size) <= 1.3 * terms + 6 * np.sqrt(terms)
    totals = np.bincount(index, cells.power[which], size) - noise
    # A weak signal cannot be told from noise in every hop, and is not expected to be.
    least = np.minimum(0.3 * noise + 6 * np.sqrt(noise), 0.1 * totals[at])
    return fitting, totals > np.maximum(least, skirt * abs(totals[at]))


def _mixed(along: np.ndarray, index: np.ndarray, which: np.ndarray, at: int) -> np.ndarray | bool:
    """For each bin or hop: whether it holds two transmitters, if the one ``at`` the seed does.

    Where only one of them is, it is a piece of its own.
    """
    if along.shape[1] == 1:
        return True
    size, index = index.max() + 1, index[which]
    second, first = along[which, -2:].astype(complex).T
    both = first * second.conj()
    terms = np.abs(first) ** 2, np.abs(second) ** 2, both.real, both.imag, np.ones(index.size)
    a, b, real, imaginary, count = (np.bincount(index, each, size) for each in terms)
    # The smaller eigenvalue of their 2 x 2 scatter, beyond the noise.
    lesser = (a + b) / 2 - np.sqrt((a - b) ** 2 / 4 + real**2 + imaginary**2) - 3 * count
    clear = lesser > np.maximum(constants.SAME * (a + b), 0)
    return np.asarray(clear) if clear[at] else True


def _reach(which: np.ndarray, at: int, step: float) -> tuple[int, int]:
    """How far from ``at`` they go, in steps of at most this size."""
    which[at] = True
    (index,) = np.nonzero(which)
    (ends,) = np.nonzero(index[1:] - index[:-1] > step)
    before = index[ends].searchsorted(at)
    first, last = ends[before - 1] + 1 if before else 0, ends[before] if before < ends.size else -1
    return int(index[first]), int(index[last])
