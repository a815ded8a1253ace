"""From a walk's samples to an observation of each place, in memory that does not grow.

The samples are put in step, and cut into short cells. Cells without a signal are dropped, and the
others are summed for as long as the source stays where it is. So a pause is one observation,
silence is none, and the pace does not matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..dsp import delays as lag
from ..dsp.alignment import Aligner
from ..dsp.band import Band, BandFilter, main_signal
from ..dsp.covariance import covariance
from ..dsp.tone import ROUGH_DELAY, centre_of
from ..fit.observations import Observations
from ..health.diagnosis import Monitor, stretch_samples
from ..health.faults import Fault
from . import constants
from .source_response import source_response, spread

_CELL = 128
#: Samples are taken this many at a time, and up to this many such pieces wait for the delays.
_PIECE, _MOST_HELD = 8192, 16


class Gatherer:
    """For elements at ``places`` behind the receivers ``channels``, with a signal in ``band``.

    ``delays`` are given if they are known. Otherwise the first signal tells them. If it is too
    narrow for that, they are rough or None, and ``tone`` is its frequency in cycles per sample.
    """

    def __init__(
        self,
        places: np.ndarray,
        channels: Sequence[int],
        *,
        delays: np.ndarray | None = None,
        band: Band | None = None,
    ) -> None:
        self._places, self._channels, self._band = places, channels, band
        self.delays = delays
        self.tone: float | None = None
        self._aligner: Aligner | None = None
        self._monitor = Monitor(len(places), 1 << 30, places=places, channels=channels)
        self._waiting: list[np.ndarray] = []
        self._held: list[np.ndarray] = []
        self._observations: list[Observations] = []
        self._stay: _Stay | None = None
        #: The number of the next sample that is in step, once a run has begun.
        self._next: int | None = None
        #: How many samples it has taken, how many stays have ended, and how many of those held a
        #: second signal.
        self.samples = self.stays = self.crowded = 0
        if delays is not None:
            self._align(delays)

    @property
    def faults(self) -> list[Fault]:
        """Those that spoil a calibration. Delays do only if they are not those that it knows."""
        faults = [fault for fault in self._monitor.faults if fault.spoils]
        others = [fault for fault in faults if fault.kind != "out_of_step"]
        return others if others or self._aligner is None else faults

    def all_stays(self) -> Observations | None:
        """Those that it keeps, in their order, however alike; None if there was no signal."""
        latest = self._stay.observation() if self._stay else None
        observations = [*self._observations, latest] if latest else self._observations
        return Observations.joined(observations) if observations else None

    def observations(self) -> Observations | None:
        """The clearest stay at each place so far."""
        stays = self.all_stays()
        return stays and stays.take(spread(stays, constants.KEPT_PLACES))

    @property
    def is_crowded(self) -> bool:
        """Whether nearly all its stays have held a second signal."""
        latest = self._stay and not self._stay.observation() and self._stay.crowded
        return self.crowded + bool(latest) > 4 * self.stays

    def feed(self, samples: np.ndarray) -> None:
        """The next (M, n) samples of an unbroken run."""
        while samples.shape[1]:
            room = _PIECE - sum(part.shape[1] for part in self._waiting)
            self._waiting.append(np.array(samples[:, :room], np.complex64))
            if room <= samples.shape[1]:
                self._take_piece(last=False)
            samples = samples[:, room:]

    def flush(self) -> None:
        """End the run. More may follow, with the same delays."""
        self._take_piece(last=True)
        self._held = []
        if self._aligner:
            self._restart()

    def _take_piece(self, *, last: bool) -> None:
        if self._waiting:
            self._held.append(np.hstack(self._waiting))
            self.samples, self._waiting = self.samples + self._held[-1].shape[1], []
        if self._aligner is None and self._held:
            self._seek_delays(last)
        if self._aligner is None:
            return
        if self._next is None:
            self._next = self.samples - sum(piece.shape[1] for piece in self._held)
        for piece in self._held:
            shifted = self._aligner.shift(piece)
            self._take(shifted, self._next)
            self._next += shifted.shape[1]
        self._held = []

    def _seek_delays(self, last: bool) -> None:
        """In the latest piece. Long delays, and weak or narrow signals, need all that wait."""
        thorough = last or len(self._held) in (4, _MOST_HELD)
        joined = [np.hstack(self._held)] * (thorough and len(self._held) > 1)
        trials = [self._held[-1], *joined]
        measured = [lag.precise_delays(each, self._band) for each in trials]
        told = [(std.max(), late) for late, std in measured if not np.isnan(late).any()]
        std, late = min(told, key=lambda each: each[0], default=(math.inf, None))
        rough = thorough and std > ROUGH_DELAY and trials[-1].shape[1] >= lag.FEWEST_SAMPLES
        if self._band and (rough or told) and not _holds_signal(trials[-1], late, self._band):
            rough, late = False, None
        if rough and (centre := centre_of(main_signal(trials[-1], self._band))):
            self.tone = centre.cycles
        if self.tone is not None or (late is not None and (thorough or std < ROUGH_DELAY / 6)):
            self.delays = late
            self._align(np.zeros(len(self._places)) if late is None else late)
        elif last or len(self._held) == _MOST_HELD:
            self._monitor.examine(np.hstack(self._held))
            self._held = self._held[-1:] * (not last)

    def _align(self, delays: np.ndarray) -> None:
        self._aligner = aligner = Aligner(delays)
        self._monitor = Monitor(
            len(delays),
            stretch_samples(len(delays)),
            delays=aligner.fractions,
            places=self._places,
            channels=self._channels,
        )
        self._share = aligner.snapshots_per_sample
        if self._band:
            self._share = self._band.snapshots_per_sample
        self._watched = 0
        self._restart()

    def _restart(self) -> None:
        assert self._aligner
        self._aligner.restart()
        self._next = None
        self._filter = self._band and BandFilter(self._band)
        self._rest: np.ndarray = np.empty((len(self._places), 0), np.complex64)

    def _take(self, shifted: np.ndarray, start: int) -> None:
        assert self._aligner
        self._monitor.take(shifted)
        first, self._watched = self._watched, self._watched + shifted.shape[1]
        samples = self._aligner.interpolate(shifted)
        parts = self._filter.feed(samples) if self._filter else [samples]
        samples = np.hstack([self._rest, *parts])
        count = samples.shape[1] // _CELL
        self._rest = samples[:, count * _CELL :]
        if count and not self._monitor.spoiled(first, self._watched):
            cells = samples[:, : count * _CELL].reshape(len(samples), count, _CELL).swapaxes(0, 1)
            self._follow(cells, start, shifted.shape[1] / count)

    def _follow(self, cells: np.ndarray, start: int, step: float) -> None:
        """Adds (n, M, L) cells, ``step`` samples apart, to the stays that they belong to."""
        size, snapshots = cells.shape[1], _CELL * self._share
        with np.errstate(all="ignore"):
            if self._band is None or self._band.passes_dc:
                cells = cells - cells.mean(axis=-1, keepdims=True)
            covariances = cells @ cells.conj().swapaxes(1, 2)
            scale = np.sqrt(covariances.diagonal(axis1=1, axis2=2).real)
            coherences = covariances / scale[:, None] / scale[:, :, None]
            pairs = size * (size - 1)
            shared = (np.sum(np.abs(coherences) ** 2, axis=(1, 2)) - size) / pairs
            (live,) = np.nonzero(shared * snapshots > 1 + 6 * math.sqrt(2 / pairs))
        # A step of the power iteration gives each cell's phases well enough to compare them.
        coherences, coherence = coherences[live], np.sqrt(shared[live])
        phases = (coherences @ coherences[:, :, size // 2, None])[..., 0]
        phases /= np.linalg.norm(phases, axis=1, keepdims=True)
        unshared = np.maximum(1 - coherence, 1e-6)
        noise = unshared / coherence**2 / snapshots
        done = 0
        while done < live.size:
            if self._stay is None:
                sample = start + round(live[done] * step)
                self._stay = _Stay(phases[done], noise[done], sample)
            stay = self._stay
            moved = 1 - np.abs(phases[done:] @ stay.phases.conj()) ** 2
            left = moved > constants.SAME_PLACE + 3 * np.minimum(noise[done:], stay.noise)
            stop = done + int(left.argmax()) if left.any() else live.size
            if stop > done:
                # A cell that holds a jump, a burst's edge or another signal is less coherent.
                pure = unshared[done:stop] < 2 * np.quantile(unshared[done:stop], 0.3)
                stay.covariance += covariances[live[done:stop][pure]].sum(axis=0, dtype=complex)
                stay.snapshots += snapshots * pure.sum()
            if left.any():
                self._leave(stay)
            done = stop

    def _leave(self, stay: _Stay) -> None:
        self._stay = None
        if observation := stay.observation():
            self._observations.append(observation)
            self.stays += 1
        self.crowded += stay.crowded
        if len(self._observations) > 2 * constants.KEPT_PLACES:
            rows = spread(Observations.joined(self._observations), constants.KEPT_PLACES)
            self._observations = [self._observations[row] for row in rows]


def _holds_signal(samples: np.ndarray, delays: np.ndarray | None, band: Band) -> bool:
    """A narrow band's own noise, or what leaks in from a neighbour, would pass for a tone."""
    in_step = samples if delays is None else lag.shifted(samples, delays)
    if in_step.shape[1] // band.decimation - band.settling < band.fewest_samples(len(samples)):
        return in_step.shape[1] > _PIECE * _MOST_HELD // 2  # Waiting longer would not tell.
    kept = np.hstack([*BandFilter(band).feed(in_step)])
    matrix = covariance(kept, remove_dc=band.passes_dc)
    snapshots = band.snapshots_per_sample * kept.shape[1]
    return bool((matrix.diagonal().real > 0).all() and source_response(matrix, snapshots))


class _Stay:
    """The cells of one place so far. ``phases`` are its first cell's, with this variance."""

    def __init__(self, phases: np.ndarray, noise: float, sample: int) -> None:
        self.phases, self.noise, self._sample = phases, noise, sample
        self.covariance = np.zeros((len(phases),) * 2, complex)
        self.snapshots, self.crowded = 0.0, False

    def observation(self) -> Observations | None:
        if not (found := source_response(self.covariance, self.snapshots)):
            return None
        self.crowded = found.impurity > constants.IMPURE
        noise = math.hypot(found.noise, found.impurity)
        if self.crowded:
            return None
        return Observations.of(found.response, noise, np.full(1, np.nan), self._sample)
