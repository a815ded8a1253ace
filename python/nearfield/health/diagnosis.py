"""Watches a receiver's channels for faults, at about the cost of one covariance.

The checks are dear, so their verdict is remembered with the powers and eigenvalues that went with
it. Only samples that look unlike anything before are examined closely, a short cell at a time.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import delays as lag
from ..errors import NearfieldError
from ..model.array import MAX_ELEMENTS, Array
from . import faults as checks
from .drift import Drift
from .fades import Fades
from .faults import Fault, Moments

_SHORTEST_CELL, _LONGEST_CELL = 1024, 8192
_FEWEST_SAMPLES = 32
_REMEMBERED = 64
# The change in the logarithm of a power that makes samples look new.
_CHANGE = 0.3
# Below this share of the largest eigenvalue, the others are rounding.
_LEAST_NOISE = 1e-6
# Stretches after which the verdicts are forgotten, in case a fault changed nothing that is cheap.
_FORGET_AFTER = 1024


def stretch_samples(elements: int) -> int:
    """How many samples a Monitor takes at a time. It finds delays of up to half as many."""
    return min(1 << 16, max(4096, (1 << 20) // elements))


def diagnose(
    samples: ArrayLike,
    *,
    delays: ArrayLike | None = None,
    channels: Sequence[int] | None = None,
    positions: Array | ArrayLike | None = None,
) -> list[Fault]:
    """The faults in (M, L) samples as the receivers gave them.

    ``delays`` are those that are known, in samples, and so no fault. ``channels`` are the numbers
    by which the faults name the rows. ``positions`` are each row's place, in any unit, or the
    Array. Without them it takes an even line, and on any other array motion can pass for drift.
    """
    try:
        y = np.asarray(samples, np.complex64)
    except (TypeError, ValueError):
        y = np.empty(0, np.complex64)
    if y.ndim != 2 or not 2 <= len(y) <= MAX_ELEMENTS:
        raise NearfieldError(f"samples must be shaped (channels, L), 2 to {MAX_ELEMENTS} channels")
    known = np.zeros(len(y)) if delays is None else np.asarray(delays, float)
    if known.shape != (len(y),) or (channels is not None and len(channels) != len(y)):
        raise NearfieldError(f"delays and channels must have {len(y)} values, one for each row")
    y = lag.shifted(y, known)
    places = None if positions is None else _places(positions, len(y))
    monitor = Monitor(
        len(y), y.shape[1], delays=known - np.rint(known), places=places, channels=channels
    )
    monitor.examine(y)
    return monitor.faults


def _places(positions: Array | ArrayLike, count: int) -> np.ndarray:
    try:
        places = (
            positions.positions_m if isinstance(positions, Array) else np.asarray(positions, float)
        )
    except (TypeError, ValueError):
        places = np.empty(0)
    shaped = places.shape in ((count,), (count, 2), (count, 3)) and np.isfinite(places).all()
    if not shaped or len(np.unique(places, axis=0)) < count:
        raise NearfieldError(
            f"positions must be {count} different numbers or points, one for each row"
        )
    return places


class _Verdict(NamedTuple):
    faults: list[Fault]
    #: NaN where the samples do not tell.
    delays: np.ndarray

    @property
    def healthy(self) -> bool:
        return not (self.faults or (np.abs(self.delays) > 0).any())


class _Look(NamedTuple):
    """A few numbers that any fault changes, and how far each may rise and fall without one.

    A source that moves changes every channel's power and coherence, but leaves the covariance's
    lesser eigenvalues, which are the noise's. A channel that is late, mirrored or on another clock
    raises one of them, and a duplicate lowers one. Clipping begins only as the greatest power
    rises. Dead and faint channels are cheap to find, and are counted. The last 2 M numbers are
    each channel's own, and tell one fault from another.
    """

    values: np.ndarray
    rise: np.ndarray
    fall: np.ndarray

    @classmethod
    def of(cls, moments: Moments) -> _Look:
        amplitude, coherence = np.sqrt(moments.power), np.sqrt(moments.mean_coherence)
        eigenvalues = np.linalg.eigvalsh(moments.correlation * amplitude * amplitude[:, None])
        noise = np.log(np.maximum(eigenvalues[:-1], _LEAST_NOISE * eigenvalues[-1]) + 1e-300)
        power = np.log(moments.power + 1e-300) - 1000 * moments.invalid
        lacking = len([*checks.silent_channels(moments), *checks.faint_channels(moments)])
        best, chance = coherence.max(), 4 / math.sqrt(moments.count)
        parts = (
            ([power.max(), noise[0], lacking], _CHANGE),
            (noise[1:] - noise[0], _CHANGE * best + chance),
            ([best, *coherence], 0.06 * best + chance),
            (power, _CHANGE),
        )
        margins = np.array([margin for values, margin in parts for _ in range(len(values))])
        return cls(np.concatenate([values for values, _ in parts]), margins, margins)

    def of_any_place(self, elements: int) -> _Look:
        """Of healthy channels, which stay so wherever the source is, and if it is weaker."""
        rise, fall = self.rise.copy(), self.fall.copy()
        rise[-2 * elements :] = fall[-2 * elements :] = fall[0] = np.inf
        return _Look(self.values, rise, fall)


class _Memory:
    def __init__(self) -> None:
        self._looks: np.ndarray = np.empty((0, 3, 0))
        self._verdicts: list[_Verdict] = []

    def recall(self, look: _Look) -> _Verdict | None:
        if not self._verdicts:
            return None
        values, rise, fall = self._looks.swapaxes(0, 1)
        change = look.values - values
        distances = np.maximum(change / rise, -change / fall).max(axis=1)
        nearest = int(distances.argmin())
        return self._verdicts[nearest] if distances[nearest] < 1 else None

    def keep(self, look: _Look, verdict: _Verdict) -> None:
        look = look.of_any_place(len(verdict.delays)) if verdict.healthy else look
        older = slice(1 - _REMEMBERED, None)
        self._looks = np.array([*self._looks[older], look])
        self._verdicts = [*self._verdicts[older], verdict]


class Monitor:
    """Examines about ``length`` samples of ``elements`` channels at one tuning.

    ``delays`` are known fractions of a sample, ``places`` the elements' if they are uneven, and
    ``channels`` the numbers by which to name them. With ``keeps_dc``, a DC spike beside a signal
    spoils fixes too. ``on_fault`` is called once for each channel and kind. ``transit`` are the
    elements' places in samples of the wave's travel. ``echoes`` is how many samples an echo or a
    voice's pitch may move a correlation's peak. Channels that far apart share little at lag 0.
    """

    def __init__(
        self,
        elements: int,
        length: int,
        *,
        delays: np.ndarray | None = None,
        places: np.ndarray | None = None,
        channels: Sequence[int] | None = None,
        keeps_dc: bool = False,
        on_fault: Callable[[Fault], object] | None = None,
        transit: np.ndarray | None = None,
        echoes: float = 0.0,
    ) -> None:
        self._transit, self._echoes = transit, echoes
        self.expect(length)
        self._known, self._keeps_dc, self._on_fault = delays, keeps_dc, on_fault
        self._numbers = list(range(elements) if channels is None else channels)
        self._drift = Drift(np.arange(elements) if places is None else places)
        self._memory, self._stretches = _Memory(), 0
        self._found: dict[tuple[int, str], Fault] = {}
        self._spoiled: deque[list[float]] = deque()
        self._faulty = self._dc_spoils = False
        self._origin: int | None = None
        self._sample = self._start = self._examined = 0
        self._energy, self._fades = np.zeros(elements), Fades(elements)
        self.latest: Moments | None = None
        #: The faults of the latest samples, by row.
        self.present: list[Fault] = []
        #: The latest that each channel was seen to have; NaN if the signal never told.
        self.delays: np.ndarray = np.full(elements, np.nan)

    @property
    def faults(self) -> list[Fault]:
        """All so far, by channel."""
        return sorted(self._found.values(), key=lambda fault: (fault.channel, fault.sample))

    @property
    def power(self) -> np.ndarray:
        """Each channel's mean power so far, without DC."""
        return self._energy / max(self._examined, 1)

    def examine(self, samples: np.ndarray) -> None:
        """Take a whole run at once."""
        size = stretch_samples(len(samples))
        self.begin(0)
        for part in np.array_split(samples, max(1, samples.shape[1] // size), axis=1):
            self.take(part)

    def expect(self, length: int) -> None:
        """Revise ``length``."""
        self._cell = min(max(length // 8, _SHORTEST_CELL), _LONGEST_CELL)

    @property
    def settled(self) -> int:
        """What ``spoiled`` says of the samples before this one is final."""
        return self._sample - (self._cell // 2 + 1)

    def spoiled(self, start: int, stop: int) -> bool:
        """Whether a fault touches these samples. Ask in the order of the samples."""
        while self._spoiled and self._spoiled[0][1] <= start:
            self._spoiled.popleft()
        return bool(self._spoiled) and self._spoiled[0][0] < stop

    def begin(self, start: int) -> None:
        """Start an unbroken run at this sample."""
        self._sample = self._start = start
        self._origin = start if self._origin is None else self._origin

    def take(self, chunk: np.ndarray) -> None:
        """Examine the run's next (M, n) complex64 samples."""
        if not (count := chunk.shape[1]):
            return
        if chunk.strides[1] != chunk.itemsize:
            chunk = np.ascontiguousarray(chunk)
        self.latest = moments = Moments(chunk)
        self._energy += moments.power * count
        self._examined += count
        self._stretches += 1
        if self._stretches % _FORGET_AFTER == 0:
            self._memory = _Memory()
        if count < _FEWEST_SAMPLES:
            self._advance(count, self._faulty)
            return
        look = _Look.of(moments)
        verdict = self._memory.recall(look)
        # The first stretches are followed cell by cell, so that a short recording shows drift.
        if verdict and self._stretches > 2 and not self._dc_spoils:
            self._apply(verdict, moments)
            return
        self._note_dc(chunk, moments)
        widely = functools.cache(lambda: self._late(chunk))
        verdicts = []
        for cell in np.array_split(chunk, max(1, count // self._cell), axis=1):
            own = Moments(cell)
            if (verdict := self._memory.recall(own_look := _Look.of(own))) is None:
                verdict = self._judge(cell, own, widely)
                self._memory.keep(own_look, verdict)
            self._apply(verdict, own)
            verdicts.append(verdict)
        healthy = all(each.healthy for each in verdicts)
        if healthy and len(verdicts) > 1 and self._memory.recall(look) is None:
            self._memory.keep(look, verdicts[-1])

    def _late(self, samples: np.ndarray) -> np.ndarray:
        late = lag.out_of_step(lag.measure_lags(samples, self._known), self._transit)
        return np.where(np.abs(late) < self._echoes, 0.0, late)

    def _judge(
        self, cell: np.ndarray, moments: Moments, widely: Callable[[], np.ndarray]
    ) -> _Verdict:
        late = self._late(cell)
        untold = np.isnan(late) & moments.live
        if untold.all() or (untold.any() and np.nan_to_num(widely()[untold]).any()):
            late = widely()
        faults = [*checks.duplicates(cell, moments), *checks.mirrored(cell, moments)]
        # Either makes a group of channels that share what the others then seem to lack.
        silent = [
            f for f in checks.silent_channels(moments) if not faults or f.kind != "incoherent"
        ]
        named = {fault.channel for fault in faults}
        heard = ~np.isnan(late) if self._echoes else np.abs(late) > 0
        faults += [f for f in silent if f.channel not in named and not heard[f.channel]]
        named = {fault.channel for fault in faults}
        faults += [f for f in checks.faint_channels(moments) if f.channel not in named]
        faults += checks.clipping(cell, moments)
        return _Verdict(faults, late)

    def _note_dc(self, chunk: np.ndarray, moments: Moments) -> None:
        spikes = list(checks.dc_spikes(chunk, moments))
        # With no other signal, DC may be the carrier that the user wants to keep.
        beside_signal = np.median(moments.mean_coherence) > max(0.02, 10 / moments.count)
        self._dc_spoils = self._keeps_dc and bool(spikes) and bool(beside_signal)
        for fault in spikes:
            self._note(fault, tell=self._dc_spoils)

    def _apply(self, verdict: _Verdict, moments: Moments) -> None:
        # A channel stays out of step through silence, until a signal shows otherwise.
        self.delays = np.where(np.isnan(verdict.delays), self.delays, verdict.delays)
        late = np.flatnonzero(np.abs(self.delays) > 0)
        fades = self._fades.among(verdict.faults, moments)
        faults = [
            *(fault for fault in verdict.faults if fault not in fades),
            *(Fault(int(c), "out_of_step", self.delays[c]) for c in late),
        ]
        # A fade that leaves a channel next to no signal is not named, but its fixes are far off.
        empty = [fault for fault in fades if fault.kind != "faint"]
        sound = moments.live.copy()
        sound[[fault.channel for fault in (*faults, *empty)]] = False
        self._drift.follow(moments, sound)
        self.present = [*faults, *self._drift.faults]
        for fault in self.present:
            self._note(fault)
        self._advance(moments.count, bool(self.present or empty or self._dc_spoils))

    def _note(self, fault: Fault, *, tell: bool = True) -> None:
        key = fault.channel, fault.kind
        if (earlier := self._found.get(key)) is not None:
            if fault.kind in ("drift", "clipped") and abs(fault.value) > abs(earlier.value):
                self._found[key] = replace(earlier, value=float(fault.value))
            return
        self._found[key] = Fault(
            int(self._numbers[fault.channel]),
            fault.kind,
            float(self._numbers[int(fault.value)] if fault.kind == "duplicate" else fault.value),
            0 if self._sample == self._origin else self._sample,
        )
        if tell and self._on_fault:
            self._on_fault(self._found[key])

    def _advance(self, count: int, faulty: bool) -> None:
        """A fault is seen only once it fills half a cell, so it may reach into those beside it."""
        start, self._sample = self._sample, self._sample + count
        if faulty or self._faulty:
            margin = self._cell // 2 + 1
            first = max(start - margin, self._start) if faulty else start
            stop = self._sample if faulty else start + margin
            if self._spoiled and self._spoiled[-1][1] >= first:
                self._spoiled[-1][1] = stop
            else:
                self._spoiled.append([first, stop])
        self._faulty = faulty
