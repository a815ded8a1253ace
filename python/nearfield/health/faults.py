"""What can be wrong with a receiver's channel, and the checks that need one stretch of samples."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import kernels

#: Cables leak into their neighbours by less than this share, and a room seldom fades so deeply.
_CROSSTALK = 10**-2.7
#: Among many channels one may. The next weakest is then within this share, 99 times in 100.
_FADES_APART = 0.01
#: A channel with this mean coherence has the others' signal, however weak it is.
_SHARING = 0.1
#: By kind: what is wrong, and what to do about it.
_WORDS = {
    "out_of_step": ("is out of step, {size:.{digits}f} samples {way}", "align or calibrate"),
    "dead": ("is dead", "check its antenna and cable, or leave it out"),
    "faint": (
        "has {size:.0f} dB less signal than the others, but as much noise",
        "check its antenna and cable, or leave it out",
    ),
    "incoherent": (
        "shares no signal with the others",
        "check its antenna, its clock and its tuning, or leave it out",
    ),
    "duplicate": ("is a duplicate of channel {value:.0f}", "check the flowgraph and the files"),
    "clipped": ("is clipped in {value:.1%} of its samples", "lower the gain"),
    "overdriven": ("is overdriven, as the receiver itself reports", "lower the gain"),
    "mirrored": (
        "is mirrored in frequency against the others",
        "swap its I and Q back; on a TwinRX, tune once untimed before the timed tuning",
    ),
    "invalid": ("holds NaN or infinity", "check the receiver and the sample type"),
    "dc": (
        "has a DC spike of {value:+.0f} dB against its other power",
        "turn the removal of DC on",
    ),
    "gain": (
        "has a gain of {value:+.1f} dB against the mean",
        "fixes allow for that, but a calibration makes them more precise",
    ),
    "drift": (
        "has a phase drift of {value:+.0f}° against the others",
        "share the clock and oscillators, and let them warm up",
    ),
}
_SUMMARIES = {
    "out_of_step": "it is out of step with the others",
    "faint": "it has far less signal than the others",
    "duplicate": "it is a duplicate of another",
    "clipped": "it is clipped",
    "dc": "it has a DC spike",
    "gain": "its gain differs from the others'",
    "drift": "its phase drifts",
}


@dataclass(frozen=True)
class Fault:
    """What is wrong with ``channel``, from about ``sample`` on.

    ``kind`` and its ``value``: "out_of_step" (samples late), "duplicate" (the other channel),
    "clipped" (the share of samples), "dc" (dB against the channel's other power), "drift"
    (degrees), "gain" (dB against the mean), "faint" (dB against the others' signal), and "dead",
    "incoherent", "mirrored", "overdriven" and "invalid" (0).
    """

    channel: int
    kind: str
    value: float = 0.0
    sample: int = 0

    @property
    def spoils(self) -> bool:
        """Whether fixes are wrong even with DC removed."""
        return self.kind not in ("dc", "gain")

    @property
    def finding(self) -> str:
        size, way = abs(self.value), "late" if self.value > 0 else "early"
        digits = 0 if abs(size - round(size)) < 0.05 else 2
        text = _WORDS[self.kind][0].format(value=self.value, size=size, digits=digits, way=way)
        return f"{text}, from about sample {self.sample}" if self.sample else text

    @property
    def summary(self) -> str:
        """The finding without its value."""
        return _SUMMARIES.get(self.kind) or f"it {_WORDS[self.kind][0]}"

    @property
    def cure(self) -> str:
        return _WORDS[self.kind][1]

    @property
    def text(self) -> str:
        return f"channel {self.channel} {self.finding}: {self.cure}"


class Moments:
    """The means, powers about them, and correlation coefficients of (M, n) complex64 samples."""

    def __init__(self, samples: np.ndarray) -> None:
        elements, self.count = samples.shape
        outer, total = np.zeros((elements, elements), complex), np.zeros(elements, complex)
        offset = np.ascontiguousarray(samples[:, 0])
        kernels.accumulate(list(samples), outer[None], total[None], offset[None])
        with np.errstate(all="ignore"):
            self.mean = offset + total / self.count
            outer -= np.outer(total, total.conj()) / self.count
            self.power = outer.diagonal().real / self.count
            self.invalid = ~np.isfinite(self.power)
            self.live = self.power > 0
            self.live[self.invalid] = False
            self.power = np.where(self.live, self.power, 0.0)
            scale = np.sqrt(self.power * self.count)
            pairs = np.outer(self.live, self.live)
            self.correlation = np.where(pairs, outer / np.outer(scale, scale), 0)
        #: |correlation|² between different channels.
        self.coherence = np.abs(self.correlation) ** 2
        np.fill_diagonal(self.coherence, 0)
        #: Each channel's mean coherence to the others.
        self.mean_coherence = self.coherence.sum(axis=1) / max(self.live.sum() - 1, 1)


def silent_channels(moments: Moments) -> Iterator[Fault]:
    """Channels that lack what the others receive. A weak one that shares their signal is sound."""
    if moments.mean_coherence.min() >= _SHARING:
        return
    for channel in np.flatnonzero(moments.invalid):
        yield Fault(int(channel), "invalid")
    if not moments.live.any():
        return
    power, mean_coherence = (
        np.median(each[moments.live]) for each in (moments.power, moments.mean_coherence)
    )
    # Chance exceeds k / count once in exp(k) times, and a verdict is remembered for long.
    chance, rarely = (max(k / moments.count, 1e-3) for k in (5, 12))
    limit = min(rarely, mean_coherence / 50)
    for channel in np.flatnonzero(~moments.invalid):
        alone = moments.mean_coherence[channel] < limit and limit >= chance
        weak = moments.power[channel] < 0.01 * power
        if (weak and moments.mean_coherence[channel] < _SHARING) or (
            alone and moments.power[channel] < 0.5 * power
        ):
            yield Fault(int(channel), "dead")
        elif alone:
            yield Fault(int(channel), "incoherent")


def faint_channels(moments: Moments) -> Iterator[Fault]:
    """Channels with no more signal than a neighbour's crosstalk, above the usual noise.

    A channel's noise is what the others cannot predict of it: 1 / (R⁻¹)ₘₘ. A low gain lowers that
    too, and is no such fault.
    """
    live = np.flatnonzero(moments.live)
    power = moments.power[live]
    if live.size < 3 or power.min() > 0.1 * statistics.median(power):
        return
    inverse = np.linalg.inv(moments.correlation[np.ix_(live, live)] + 1e-9 * np.eye(live.size))
    noise = power / inverse.diagonal().real
    signal = np.maximum(power - noise, 1e-9 * power)
    for row in np.flatnonzero(signal < _CROSSTALK * signal.max()):
        usual_signal, usual_noise = (np.median(np.delete(each, row)) for each in (signal, noise))
        limit = _CROSSTALK * usual_signal
        limit = min(limit, _FADES_APART * signal[signal >= limit].min())
        if signal[row] < limit and noise[row] > 0.1 * usual_noise:
            yield Fault(int(live[row]), "faint", 10 * np.log10(signal[row] / usual_signal))


def mirrored(samples: np.ndarray, moments: Moments) -> Iterator[Fault]:
    """The fewer channels, of two groups that are alike only once one is conjugated.

    Across such groups E[y_i y_j] holds the signal, and E[y_i conj(y_j)] does not.
    """
    live = np.flatnonzero(moments.live)
    if live.size < 2:
        return
    y = samples[live] - moments.mean[live, None].astype(np.complex64)
    y /= np.sqrt(moments.power[live, None] * moments.count).astype(np.float32)
    plain, conjugated = moments.coherence[np.ix_(live, live)], np.abs(y @ y.T) ** 2
    np.fill_diagonal(conjugated, 0)
    sides = np.linalg.eigh(plain - conjugated)[1][:, -1] > 0
    if 2 * sides.sum() > live.size or (2 * sides.sum() == live.size and sides[0]):
        sides = ~sides
    # Narrow noise has few independent samples, so a single pair needs far more than chance.
    least = max(0.2 / max((~sides).sum(), 1) ** 2, 30 / moments.count)
    for row in np.flatnonzero(sides):
        if conjugated[row, ~sides].mean() > max(least, 10 * plain[row, ~sides].mean()):
            yield Fault(int(live[row]), "mirrored")


def duplicates(samples: np.ndarray, moments: Moments) -> Iterator[Fault]:
    """Channels that share even their noise. Samples with no noise at all prove nothing."""
    if moments.coherence.max() < 1 - 1e-4:
        return
    live = np.flatnonzero(moments.live)
    y = samples[live, :4096].astype(complex)
    y -= y.mean(axis=1, keepdims=True)
    y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-300)
    correlation = y @ y.conj().T
    originals = np.argmax(np.abs(correlation) > 1 - 1e-12, axis=1)
    distinct = np.unique(originals)
    if len(distinct) == 1 and (samples[live] != samples[live[0]]).any():
        return
    if np.linalg.eigvalsh(correlation[np.ix_(distinct, distinct)])[0] > 1e-10:
        for channel, original in zip(live, live[originals], strict=True):
            if original != channel:
                yield Fault(int(channel), "duplicate", int(original))


def clipping(samples: np.ndarray, moments: Moments) -> Iterator[Fault]:
    """Channels whose samples pile up at the largest I, Q or magnitude."""
    for channel in np.flatnonzero(moments.live):
        y = samples[channel]
        rails = _piled(y.real) | _piled(-y.real) | _piled(y.imag) | _piled(-y.imag)
        if (share := float(np.mean(rails | _piled(np.abs(y))))) > 0.002:
            yield Fault(int(channel), "clipped", share)


def _piled(values: np.ndarray) -> np.ndarray:
    """Which values are at the top, if far more are there than at the levels just below."""
    tolerance = 1e-6 * np.abs(values).max()
    top = values >= values.max() - tolerance
    if top.sum() >= 5:
        rest = np.sort(values[~top])
        levels = np.flatnonzero(np.diff(rest) > tolerance)
        # A clean constellation or a coarse converter has few levels, and all of them are full.
        if len(levels) >= 32 and top.sum() > 3 * (len(rest) - 1 - levels[-2]) / 2 + 3:
            return np.asarray(top)
    return np.zeros_like(top)


def dc_spikes(samples: np.ndarray, moments: Moments) -> Iterator[Fault]:
    """Means that are steady, unlike that of a slow signal, and over 1 % of the other power."""
    parts = 16
    if moments.count < 4 * parts:
        return
    for channel in np.flatnonzero(moments.live):
        spike = abs(moments.mean[channel]) ** 2
        if spike > 0.01 * moments.power[channel]:
            y = samples[channel, : moments.count // parts * parts].astype(complex)
            if spike > 2 * y.reshape(parts, -1).mean(axis=1).var():
                yield Fault(int(channel), "dc", 10 * np.log10(spike / moments.power[channel]))
