"""From a receiver's samples to a frame for each signal, in the order in which they begin."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import NearfieldError, Once, setting
from ..covariance import Emission, Frame
from ..framing import Framing
from . import cells as detection
from . import constants
from .pieces import pieces
from .signal import Scale, Signal
from .transform import CELL_WORTH, Transform

#: A watched channel spans at least this many bins, as long as the transform stays under so many.
_CHANNEL_BINS, _MOST_BINS = 4, 1 << 16
#: Over all channels, the most samples in a block. One of fewer hops keeps the floor that it has.
_BLOCK_SAMPLES, _FEWEST_HOPS = 1 << 22, 8
#: The share of a signal's power that its bandwidth holds.
_OCCUPIED = 0.99
#: A subband holds mostly the next one's leakage if it has under this share of that one's power, or
#: if their centres of power are under this share of their width apart.
_LEAKAGE, _CLOSE = 0.25, 0.6
#: In bins: how well the centre of a signal's power gives its frequency.
_CENTRE_STD = 0.03


class Channel(NamedTuple):
    """From the tuner's frequency."""

    offset_hz: float
    width_hz: float


class Finder(Framing):
    """For elements whose places, over the wave's speed, are ``times_s``.

    Only signals centred in one of ``channels`` are given, if there are any. A signal that goes on
    is cut after ``longest`` samples. Without ``detecting``, each such frame is all of the channels.
    """

    def __init__(
        self,
        times_s: np.ndarray,
        sample_rate_hz: float,
        channels: Sequence[Channel],
        longest: int | None,
        *,
        detecting: bool = True,
        real: bool = False,
        remove_dc: bool = True,
        squelch_db: float | None = None,
    ) -> None:
        bins, count = constants.BINS, len(times_s)
        while bins < _MOST_BINS and any(
            each.width_hz < _CHANNEL_BINS * sample_rate_hz / bins for each in channels
        ):
            bins *= 2
        self._rate_hz, self._detecting, hop = sample_rate_hz, detecting, bins // 2
        usual = max(
            round(constants.LONGEST_FRAME_S * sample_rate_hz), constants.BLOCK_HOPS[0] * hop
        )
        self._longest = max((longest or usual) // hop, _FEWEST_HOPS)
        most = int(np.clip(constants.BLOCK_S * sample_rate_hz / hop, *constants.BLOCK_HOPS))
        most = min(max(_BLOCK_SAMPLES // count // hop, _FEWEST_HOPS), most)
        block_hops = math.ceil(self._longest / math.ceil(self._longest / most))
        self._transform = Transform(count, bins, block_hops, remove_dc)
        self._scale = Scale.of(bins, sample_rate_hz, times_s, real)
        self._spans = [self._span(each) for each in channels]
        #: Real-valued samples have all twice, and the lowest bins have no frequency to speak of.
        self._unused = slice(hop + 3 if real else 0)
        self._floor: np.ndarray | None = None
        self._once = Once()
        super().__init__(count, self._longest * hop, remove_dc=remove_dc, squelch_db=squelch_db)
        self.hop = hop

    def restart(self, start: int) -> None:
        super().restart(start)
        self._transform.restart()
        self._open: list[Signal] = []
        #: Those that have ended, until all that began before them have.
        self._ended: list[Signal] = []
        self._recent: deque[Signal] = deque(maxlen=constants.MOST_SIGNALS)

    @property
    def tells_frequencies(self) -> bool:
        return True

    @property
    def frame_start(self) -> int:
        firsts = [each.first for each in self._open + self._ended]
        return self._sample(min([self._transform.next_hop, *firsts]))

    def feed(self, channels: Sequence[np.ndarray] | np.ndarray) -> list[Frame]:
        return self._frames(self._transform.feed(np.asarray(channels)), final=False)

    def analyse(self, sample_rate_hz: float | None) -> None:
        """Its frames have their own frequencies."""

    def hurry(self) -> list[Frame]:
        return self._frames(self._transform.rest(_FEWEST_HOPS), final=False)

    def flush(self) -> list[Frame]:
        return self._frames(self._transform.rest(), final=True)

    def _span(self, channel: Channel) -> slice:
        bins = self._scale.bins
        ends = (channel.offset_hz + channel.width_hz / 2 * np.array([-1, 1])) / self._rate_hz
        low, high = np.clip(np.rint((ends + 0.5) * bins), 0, bins - 1).astype(int).tolist()
        return slice(low, high + 1)

    def _frames(self, blocks: Iterable[tuple[int, np.ndarray]], *, final: bool) -> list[Frame]:
        for first, block in blocks:
            self._take(first, block)
            now = self._transform.next_hop
            for signal in self._open:
                signal.cut = now - signal.first >= self._longest
            self._end(each for each in self._open if each.cut or now > each.due)
        self._end(self._open * final)
        self._ended.sort(key=lambda each: (each.first, each.low))
        begun = min((each.first for each in self._open), default=math.inf)
        ready = [each for each in self._ended if each.first <= begun]
        del self._ended[: len(ready)]
        return [frame for each in ready if (frame := self._frame(each))]

    def _take(self, first: int, block: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            power = detection.powers(block)
        if not np.isfinite(power.sum()) or not power.any():
            return  # The watch tells of that.
        if self._floor is None or block.shape[1] >= _FEWEST_HOPS:
            self._floor = detection.noise_floor(block)
        floor = self._floor if self._detecting else np.full_like(self._floor, self._floor.min())
        power /= floor.astype(np.float32)
        if not self._detecting:
            return self._take_all(detection.gathered(block, power, floor, self._all(power), first))
        found = detection.detected(power, len(block), self._spans)
        found[:, self._unused] = False
        most_share = (constants.WIDEBAND_CHANNELS / len(block)) ** 2
        if most_share < 1 and (share := found.mean()) > most_share:
            raise NearfieldError(
                f"signals fill {100 * share:.0f} % of the band, which is too much to separate on "
                f"{len(block)} channels: pick "
                f"{int(constants.WIDEBAND_CHANNELS / math.sqrt(share))} with "
                f"{setting('channels')}, or leave out {setting('signals')}"
            )
        wanted, dropped = np.ones(self._scale.bins, bool), self.dropped_signals
        parted = pieces(detection.gathered(block, power, floor, found, first), self._scale, wanted)
        for piece in itertools.islice(parted, constants.MOST_PIECES):
            piece.floor = float(floor[round(piece.shape.centre)])
            self._add(piece)
            if self.dropped_signals >= dropped + constants.MOST_DROPPED:
                # The rest are weaker still.
                wanted[:] = self._all(power[:1])[0]
                if self._spans and all(map(self._is_watched, self._open)):
                    break
        if next(parted, None) is not None:
            self.dropped_signals += 1
            self._tell_of_crowd()

    def _all(self, power: np.ndarray) -> np.ndarray:
        which = np.zeros(power.shape, bool)
        for span in self._spans:
            which[:, span] = True
        return which

    def _take_all(self, cells: detection.Cells) -> None:
        assert self._floor is not None
        piece = Signal(cells, self._scale)
        piece.first, piece.last = int(cells.hops.min()), int(cells.hops.max())
        piece.floor = float(self._floor.min())
        if self._open:
            self._open[0].absorb(piece)
        else:
            self._open.append(piece)

    def _add(self, piece: Signal) -> None:
        if same := [each for each in self._open if each.continues(piece)]:
            if any(map(piece.is_sidelobe_of, same)):  # Too weak to tell when it is on.
                return
            first = max(same, key=lambda each: each.cells)
            first.absorb(piece)
            # The piece may have been all that lay between two.
            for other in [each for each in self._open if each is not first]:
                if first.continues(other) and not other.is_sidelobe_of(first):
                    first.absorb(other)
                    self._open.remove(other)
        elif not piece.is_part_of([*self._open, *self._recent]):
            self._open.append(piece)
            if len(self._open) > constants.MOST_SIGNALS:
                self._make_room(piece.first)

    def _make_room(self, hop: int) -> None:
        """Those that are over go first, and otherwise the weakest."""
        self._end(each for each in self._open if each.due < hop)
        if len(self._open) > constants.MOST_SIGNALS:
            weakest = min(self._open, key=lambda each: (self._is_watched(each), each.shape.peak))
            self._open.remove(weakest)
            self.dropped_signals += 1
            if self._is_watched(weakest):
                self._tell_of_crowd()

    def _tell_of_crowd(self) -> None:
        self._once.warn(
            "crowd",
            f"there are more signals at once than the {constants.MOST_SIGNALS} that are followed, "
            f"so the weakest are left out: name yours with {setting('signals', 'OFFSET:WIDTH')}",
        )

    def _tell_if_it_covers_a_channel(self, signal: Signal) -> None:
        """The user may have meant this one. A burst that passes over the channel is not told."""
        centre, _, width, _ = signal.shape
        low, high = centre - width / 2, centre + width / 2
        if signal.cut and any(low <= each.start and each.stop <= high for each in self._spans):
            self._once.warn(
                "covered",
                "a wide signal covers the chosen channel, and is left out because its centre lies "
                "elsewhere: if it is yours, move the channel to its centre",
            )

    def _end(self, signals: Iterable[Signal]) -> None:
        for signal in sorted(signals, key=lambda each: each.cells):
            self._open.remove(signal)
            if not signal.is_part_of([*self._open, *self._recent]):
                self._recent.append(signal)
                self._ended.append(signal)

    def _is_watched(self, signal: Signal) -> bool:
        centre = signal.shape.centre
        return not self._spans or any(s.start - 1 < centre < s.stop for s in self._spans)

    def _sample(self, hop: int) -> int:
        """Where the middle half of its window begins."""
        return self._start + (hop * self.hop + self.hop // 2 if hop else 0)

    def _hertz(self, bins: float) -> float:
        return bins / self._scale.bins * self._rate_hz

    def _frame(self, signal: Signal) -> Frame | None:
        channels, middle = self.accumulator.elements, self._scale.bins // 2
        centre, _, width, _ = signal.shape
        if self._detecting:
            drifting_dc = self.removes_dc and abs(centre - middle) < 0.5 and width < 3
            if drifting_dc or CELL_WORTH * signal.cells < channels:
                return None
            if not self._is_watched(signal):
                self._tell_if_it_covers_a_channel(signal)
                return None
            if any(map(signal.mirrors, self._recent)) or any(map(signal.mirrors, self._open)):
                return None
        sample = self._sample(signal.first)
        length = self._sample(signal.last + 1) - sample
        level = signal.floor * signal.spectrum.sum() / channels / signal.on / self._scale.bins
        if self._least_power is not None and level < self._least_power:
            self.squelched += 1
            return None
        shares = signal.spectrum.cumsum() / signal.spectrum.sum()
        low, high = shares.searchsorted([(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2]).tolist()
        offset_hz, tone = self._hertz(centre - middle), self._tone
        emission = Emission(
            offset_hz,
            self._hertz(high + 1 - low),
            length,
            *self._subbands(signal),
            tuple(signal.intruders),
            self._hertz(_CENTRE_STD),
        )
        away = tone and abs(offset_hz / self._rate_hz - tone.cycles)
        frame = Frame(
            signal.scatter / signal.cells, sample, CELL_WORTH * signal.cells, emission=emission
        )
        return self._marked(frame, away if tone and away and away > tone.tolerance else 0.0)

    def _subbands(self, signal: Signal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The offsets, covariances and snapshots of as many as one wavelength does not serve."""
        size, bands = self._scale.subband, sorted(signal.sums)
        spectra = [signal.spectrum[band * size : (band + 1) * size] for band in bands]
        power = np.array([each.sum() for each in spectra])
        moments = [s @ (np.arange(s.size) + b * size) for b, s in zip(bands, spectra, strict=True)]
        homes, centres = np.arange(len(bands)), moments / power
        for row in map(int, np.argsort(-power)):
            near = [k for k in (row - 1, row + 1) if bands[row] + k - row in bands[k : k + 1]]
            strong = max(near, key=power.__getitem__, default=row)
            # A tone near their edge leaks into the next, but keeps its own frequency there.
            shared = abs(centres[strong] - centres[row]) < _CLOSE * size
            if power[row] < power[strong] * (1 if shared else _LEAKAGE):
                homes[row] = homes[strong]
        if math.sqrt(12) * signal.shape.rms < size:
            homes[:] = 0
        groups = np.unique(homes)[:, None] == homes
        scatters, counts = map(np.array, zip(*map(signal.sums.get, bands), strict=True))
        counts, centres = groups @ counts, (groups @ moments) / (groups @ power)
        covariances = np.array([scatters[each].sum(axis=0) for each in groups])
        offsets_hz = (centres / self._scale.bins - 0.5) * self._rate_hz
        return offsets_hz, covariances / counts[:, None, None], CELL_WORTH * counts
