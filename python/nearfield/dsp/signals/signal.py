"""What is kept of a signal, and whether two are one.

A transmitter's signature is the direction of its cells' values among the channels. It is the same
at every bin and hop, for chirps, pulses and sidelobes alike, and differs from place to place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...model.shapes import distances
from . import constants
from .cells import Cells
from .transform import CELL_WORTH


class Scale(NamedTuple):
    """What bins and hops amount to, for one array and sample rate."""

    bins: int
    #: The share of a signature that changes over one bin, by the wave's time along the array and
    #: by a room's echoes. It grows with the square of the distance.
    drift: float
    room_drift: float
    #: The share of its peak density at which a signal ends.
    skirt: float
    #: In hops.
    longest_pause: float
    #: In bins.
    subband: int

    @classmethod
    def of(cls, bins: int, sample_rate_hz: float, times_s: np.ndarray, sound: bool) -> Scale:
        """``times_s`` are the elements' places over the wave's speed."""
        bin_hz = sample_rate_hz / bins
        turn = (2 * math.pi * bin_hz) ** 2
        subband = max(
            constants.SUBBAND / distances(times_s).max() / bin_hz,
            bins / 2 / constants.MOST_SUBBANDS,
        )
        return cls(
            bins,
            turn * float(np.var(times_s, axis=0).max()),
            turn * (constants.SOUND_ECHO_DELAY_S if sound else constants.ECHO_DELAY_S) ** 2,
            constants.SOUND_SKIRT if sound else constants.SKIRT,
            2 * bin_hz * constants.LONGEST_PAUSE_S,
            min(math.ceil(subband), bins),
        )

    def pause(self, width: float) -> float:
        """The most hops from one part of a signal this many bins wide to the next."""
        return 2 + min(constants.PAUSE / width, self.longest_pause)


class Signature(NamedTuple):
    """(M, rank) orthonormal ``vectors``, the weakest first, with the ``powers`` along them.

    ``error`` is the share of the weakest by which noise has turned it, and ``leftover`` the second
    eigenvalue.
    """

    vectors: np.ndarray
    powers: np.ndarray
    error: float
    leftover: float

    @classmethod
    def of(cls, scatter: np.ndarray, cells: int, drift: float) -> Signature:
        """What changes by the share ``drift`` within these cells is no second transmitter."""
        values, vectors = np.linalg.eigh(scatter / cells)
        channels, snapshots = len(values), max(CELL_WORTH * cells, 1)
        edge = 2.5 * (1 + math.sqrt(channels / snapshots)) ** 2
        rank = int(np.sum(values > edge + (constants.SAME + drift) * values[-1]))
        rank = min(max(rank, 1), max(channels - 2, 1))
        weakest = max(values[-rank] - 1, 0.1)
        error = channels * (weakest + 1) / weakest**2 / snapshots
        return cls(vectors[:, -rank:], values[-rank:], error, values[-2])

    @property
    def rank(self) -> int:
        return len(self.powers)


class Shape(NamedTuple):
    """In bins: a spectrum's centre, RMS and equivalent widths; and its peak's power in a cell."""

    centre: float
    rms: float
    width: float
    peak: float


class Signal:
    """Cells of one transmitter, or of several that share them."""

    def __init__(self, cells: Cells, scale: Scale) -> None:
        self._scale, self.cells = scale, cells.size
        excess = cells.power - cells.values.shape[1]
        #: (bins,): its power beyond the noise, summed over the hops.
        self.spectrum = np.bincount(cells.bins, excess, scale.bins).clip(min=1e-9)
        #: The first and the last bin.
        self.low, self.high = int(cells.bins[0]), int(cells.bins[-1])
        course = np.bincount(cells.hops - (first := int(cells.hops.min())), excess).clip(min=0)
        (on,) = np.nonzero(course >= 0.05 * (course @ course) / (course.sum() + 1e-9))
        #: The first and the last hop, and how many it was on for.
        self.first, self.last, self.on = first + int(on[0]), first + int(on[-1]), on.size
        #: By subband: Σ x xᴴ, and the number of cells.
        self.sums: dict[int, tuple[np.ndarray, int]] = {}
        for band in range(self.low // scale.subband, self.high // scale.subband + 1):
            ends = cells.bins.searchsorted([band * scale.subband, (band + 1) * scale.subband])
            if (own := cells.take(slice(*ends))).size:
                self.sums[band] = own.scatter(), own.size
        #: The signatures of others that reach into its cells.
        self.intruders: list[np.ndarray] = []
        #: The noise power that its cells are measured in.
        self.floor = 1.0
        #: Whether it has been ended while it goes on. What follows is no part of it then.
        self.cut = False

    @cached_property
    def scatter(self) -> np.ndarray:
        return np.asarray(sum(each[0] for each in self.sums.values()))

    @cached_property
    def shape(self) -> Shape:
        power, bins = self.spectrum[self.low : self.high + 1], np.arange(self.low, self.high + 1)
        total = power.sum()
        centre = power @ bins / total
        rms = math.sqrt(power @ (bins - centre) ** 2 / total)
        width, peak = total**2 / (power @ power), power.max() / self.on
        return Shape(float(centre), rms, float(width), float(peak))

    @cached_property
    def signature(self) -> Signature:
        drift = (self._scale.drift + self._scale.room_drift) * self.shape.rms**2
        return Signature.of(self.scatter, self.cells, 2 * drift)

    @property
    def due(self) -> float:
        """The last hop at which it could go on."""
        return self.last + self._scale.pause(self.shape.width)

    def absorb(self, other: Signal) -> None:
        self.spectrum, self.cells = self.spectrum + other.spectrum, self.cells + other.cells
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.on = min(self.on + other.on, self.last - self.first + 1)
        self.intruders = self.intruders or other.intruders
        for band, (scatter, count) in other.sums.items():
            before: tuple[Any, int] = self.sums.get(band, (0, 0))
            self.sums[band] = before[0] + scatter, before[1] + count
        for name in ("scatter", "shape", "signature"):
            vars(self).pop(name, None)

    def continues(self, other: Signal) -> bool:
        """Whether the two are near in time and in frequency, and from the same transmitters."""
        gap = self._gap(other)
        if gap > max(self.high - self.low, other.high - other.low) + 4:
            return False
        # A slow chirp jumps by a good share of what it has swept so far.
        reach = max(
            min(self.high - self.low, other.high - other.low), self.shape.width, other.shape.width
        )
        if gap > reach / 2 + 4:
            return False
        if self.first > other.due or other.first > self.due:
            return False
        simpler, richer = sorted((self, other), key=lambda each: (each.signature.rank, each.cells))
        if simpler.signature.rank < richer.signature.rank:
            # Only by a faint second part, which comes and goes, on the same channel.
            powers, apart = richer.signature.powers, abs(self.shape.centre - other.shape.centre)
            faint = powers[-1 - simpler.signature.rank] < constants.SIDELOBE * powers[-1]
            narrower, wider = sorted((self.shape.rms, other.shape.rms))
            if not faint or max(apart, wider - narrower) > narrower + 1:
                return False
        return simpler.is_within([richer], self._scale.room_drift)

    def is_sidelobe_of(self, other: Signal) -> bool:
        aside = abs(self.shape.centre - other.shape.centre) > other.shape.width / 2 + 1
        weak = aside and self.shape.peak < constants.SIDELOBE * other.shape.peak
        return weak and other.reaches(self) and self.is_within([other], 0)

    def is_part_of(self, others: Sequence[Signal]) -> bool:
        """Whether it is only a sidelobe or a click of these, or where two of them meet.

        Otherwise it notes those that are mixed into it.
        """
        near = [each for each in others if each is not self and each.reaches(self)]
        if any(self.is_within([each], 0) for each in near):
            return True
        # What is left of one's cells where another's splatter has changed their signature.
        beside = [each for each in others if each.cells > self.cells and each.meets(self)]
        pairs = ([host, each] for host in beside if host.surrounds(self) for each in beside)
        if any(self.is_within(pair, 0) for pair in pairs if pair[0] is not pair[1]):
            return True
        own = self.signature
        if own.rank == 1:
            return False
        inside = [each for each in near if each.signature.rank == 1 and self._holds(each)]
        self.intruders = [each.signature.vectors[:, 0] for each in inside[: own.rank - 1]]
        return len(inside) >= own.rank and self.is_within(inside, 0)

    def mirrors(self, other: Signal) -> bool:
        """Whether it is the image that unequal I and Q make of the other."""
        opposite = (
            abs(self.shape.centre + other.shape.centre - self._scale.bins) < 1 + other.shape.rms / 4
        )
        if not (opposite and self.shape.peak < constants.SIDELOBE * other.shape.peak):
            return False
        # Its signature is the other's conjugate, as far as the receivers' imbalances are alike.
        overlap = abs(self.signature.vectors[:, -1] @ other.signature.vectors[:, -1])
        return other.reaches(self) and bool(overlap > 0.9)

    def _gap(self, other: Signal) -> int:
        """In bins, and not above 0 if they overlap."""
        return max(self.low - other.high, other.low - self.high)

    def meets(self, other: Signal) -> bool:
        """In time."""
        if self.cut and other.last > self.last + 2:
            return False
        return max(self.first - other.last, other.first - self.last) <= 2

    def surrounds(self, other: Signal) -> bool:
        during = self.first - 2 <= other.first and other.last <= self.last + 2
        return during and self._gap(other) <= 3 and self.cells > 4 * other.cells

    def reaches(self, other: Signal) -> bool:
        if not self.meets(other):
            return False
        if other.shape.peak < constants.SIDELOBE * self.shape.peak:
            # Of two in the same cells, one may well have a body of its own elsewhere.
            return self.signature.rank == 1 or other.cells < self.cells or other._resembles(self)
        return self._gap(other) <= 3 and other.cells < self.cells

    def _resembles(self, other: Signal) -> bool:
        """Whether it has that one's strongest signature."""
        overlap = abs(np.vdot(self.signature.vectors[:, -1], other.signature.vectors[:, -1])) ** 2
        return bool(1 - overlap < self._leeway([other], 0))

    def _holds(self, other: Signal) -> bool:
        """Whether the other's signature lies in its own."""
        inside = np.sum(np.abs(self.signature.vectors.conj().T @ other.signature.vectors) ** 2)
        return bool(1 - inside < self._leeway([other], 0))

    def is_within(self, others: Sequence[Signal], room_drift: float) -> bool:
        """Whether their signatures span its own."""
        own, vectors = self.signature, np.hstack([each.signature.vectors for each in others])
        if len(others) > 1:
            vectors = np.linalg.svd(vectors, full_matrices=False)[0][:, : len(vectors) - 2]
        outside = 1 - np.sum(np.abs(vectors.conj().T @ own.vectors) ** 2, axis=0)
        # A weaker part counts by its power, unless it is far above the noise and the leeway.
        shares = own.powers / own.powers[-1]
        error = own.error * shares[0]
        return bool(outside @ shares < self._leeway(others, room_drift) - 4 * (own.error - error))

    def _leeway(self, others: Sequence[Signal], room_drift: float) -> float:
        apart = max((self.shape.centre - each.shape.centre) ** 2 for each in others)
        drift = (self._scale.drift + room_drift) * (apart + self.shape.rms**2)
        errors = self.signature.error + max(each.signature.error for each in others)
        return constants.SAME + 1.5 * drift + 4 * errors
