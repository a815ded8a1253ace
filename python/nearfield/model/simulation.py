"""A seeded stream of snapshots y = Σ_n C(θ_n) a(θ_n, r_n) s_n + noise, with unit noise power."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NearfieldError, one_of, positive_number, real_number, whole_number
from .array import Array, check_array
from .coupling import CouplingModel, coupling_model
from .images import Images

WAVEFORMS = ("noise", "tone", "qpsk")
MAX_SOURCES = 64

# A direction-dependent coupling is drawn afresh at these intervals, and blended in between.
_KNOT_DEG = 10
_TONE_ROW = 1024
# A response grows without bound as a source nears an element.
_STRONGEST_RESPONSE = 1e5
_LARGEST_BATCH = 1 << 14
# The independent random streams that a seed gives.
_NOISE, _WAVEFORM, _COUPLING = range(3)


@dataclass(frozen=True)
class Source:
    """A simulated transmitter.

    ``snr_db`` is its power at the centre of the uncoupled array over one channel's noise power.
    ``waveform`` is "noise" (complex Gaussian), "qpsk" (a symbol per sample) or "tone". A tone is
    at ``cycles_per_sample``; by default each source has its own, so that tones are not coherent.
    Off a line, ``theta_deg`` goes up to 360, and the source may have an ``elevation_deg``.
    """

    theta_deg: float
    range_m: float
    _: KW_ONLY
    snr_db: float = 20.0
    waveform: str = "noise"
    cycles_per_sample: float | None = None
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "theta_deg": real_number("theta_deg", self.theta_deg, 0, 360),
            "elevation_deg": real_number("elevation_deg", self.elevation_deg, -90, 90),
            "range_m": positive_number("range_m", self.range_m),
            "snr_db": real_number("snr_db", self.snr_db, -150, 150),
            "waveform": one_of("waveform", self.waveform, WAVEFORMS),
        }
        if self.cycles_per_sample is not None:
            checked["cycles_per_sample"] = real_number(
                "cycles_per_sample", self.cycles_per_sample, -0.5, 0.5
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, float]:
        """The truth, under the names that a fix gives to its estimates."""
        theta, elevation = math.radians(self.theta_deg), math.radians(self.elevation_deg)
        out = self.range_m * math.cos(elevation)
        raised = {"elevation_deg": self.elevation_deg, "z_m": self.range_m * math.sin(elevation)}
        return {
            "theta_deg": self.theta_deg,
            "range_m": self.range_m,
            "x_m": out * math.cos(theta),
            "y_m": out * math.sin(theta),
            "snr_db": self.snr_db,
            **(raised if elevation else {}),
        }


def as_sources(sources: Any) -> tuple[Source, ...]:
    """Sources from a list of Source objects or of (theta_deg, range_m) pairs.

    A dict of Source's settings works too, each a list with a value per source, or one for all.
    """
    if isinstance(sources, Source):
        return (sources,)
    try:
        if isinstance(sources, Mapping):
            sources = [Source(**settings) for settings in _rows(sources)]
        result = tuple(s if isinstance(s, Source) else Source(*s) for s in sources)
    except TypeError:
        raise NearfieldError(
            "sources must be a list of Source objects or of (theta_deg, range_m) pairs, "
            f"not {sources!r:.80}"
        ) from None
    whole_number("the number of sources", len(result), 0, MAX_SOURCES)
    return result


def _rows(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = {name: np.array(values, object).ravel() for name, values in columns.items()}
    try:
        rows = zip(*np.broadcast_arrays(*lists.values()), strict=True)
    except ValueError:
        counts = ", ".join(f"{len(values)} for {name}" for name, values in lists.items())
        raise NearfieldError(
            f"sources need one value each, or one for all, but there are {counts}"
        ) from None
    return [dict(zip(lists, row, strict=True)) for row in rows]


def _generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _coefficients(model: CouplingModel, seed: int, theta_deg: float) -> np.ndarray:
    """The coupling that a wave from this direction meets: smooth in θ, and fixed by the seed.

    Magnitude and phase are blended apart, so that the magnitudes stay within the draw's limits.
    """
    if model.shared:
        return model.draw(_generator(seed, _COUPLING))
    knot, part = divmod(theta_deg / _KNOT_DEG, 1)
    knots = ((int(knot) + k) % (360 // _KNOT_DEG) for k in (0, 1))
    left, right = (model.draw(_generator(seed, _COUPLING, each)) for each in knots)
    weight = part * part * (3 - 2 * part)
    magnitude = (1 - weight) * np.abs(left) + weight * np.abs(right)
    phase = np.angle(left) + weight * np.angle(right * left.conj())
    return np.asarray(magnitude * np.exp(1j * phase))


class _Gaussian:
    """Unit complex Gaussian noise by the Box-Muller transform, which numpy vectorises.

    It is drawn in batches whose sizes do not depend on how it is read. They start small, for the
    sake of short simulations.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._size = 128
        self._spare: np.ndarray = np.empty(0, np.complex64)

    def fill(self, out: np.ndarray) -> np.ndarray:
        done = 0
        while done < len(out):
            if not self._spare.size:
                self._spare = self._draw()
            count = min(len(out) - done, self._spare.size)
            out[done : done + count] = self._spare[:count]
            self._spare, done = self._spare[count:], done + count
        return out

    def _draw(self) -> np.ndarray:
        self._size = min(2 * self._size, _LARGEST_BATCH)
        uniform, turn = self._rng.random((2, self._size), np.float32)
        radius, angle = np.sqrt(-np.log(1 - uniform)), turn * np.float32(2 * math.pi)
        batch = np.empty(self._size, np.complex64)
        batch.real, batch.imag = radius * np.cos(angle), radius * np.sin(angle)
        return batch


def _qpsk(rng: np.random.Generator, count: int) -> np.ndarray:
    coin = rng.random(2 * count, dtype=np.float32) - np.float32(0.5)
    return np.asarray(np.copysign(np.float32(math.sqrt(0.5)), coin).view(np.complex64))


def _tone(cycles_per_sample: float, start: int, count: int) -> np.ndarray:
    """exp(2πj f n), built in whole rows so that a sample does not depend on where a call starts."""
    first, skip = divmod(start, _TONE_ROW)
    rows = np.arange(first, (start + count) // _TONE_ROW + 1) * _TONE_ROW
    coarse, fine = (
        np.exp(2j * np.pi * (cycles_per_sample * n % 1)) for n in (rows, np.arange(_TONE_ROW))
    )
    return np.asarray((coarse[:, None] * fine).ravel()[skip : skip + count], np.complex64)


class Simulator:
    """What an array receives from ``sources``, as a stream that ``generate`` continues.

    ``coupling`` is "none", "dipole", coefficients [1, c₂, ...], a matrix, or "banded:P", which is
    drawn from the seed as a smooth function of direction. A CouplingModel draws its own
    coefficients. The same seed gives the same samples, bit for bit, however the stream is cut into
    calls. ``noise=False`` leaves the noise out.

    ``surroundings`` is "free"; "floor:HEIGHT", of concrete unless ":metal", ":brick" or ":wood"
    follows; "echoes", from a wall at the side; or "room:HEIGHT", a box full of echoes.
    """

    def __init__(
        self,
        array: Array,
        sources: Iterable[Any] | Source,
        *,
        coupling: object = "none",
        seed: int = 0,
        noise: bool = True,
        surroundings: str = "free",
    ) -> None:
        check_array(array)
        self._array = array
        self._seed = whole_number("seed", seed)
        self._images = Images.of(surroundings, array)
        noisy = range(array.elements if noise else 0)
        self._noise = [_Gaussian(_generator(self._seed, _NOISE, m)) for m in noisy]
        self._waveforms: dict[int, tuple[np.random.Generator, _Gaussian]] = {}
        self._sample = 0
        self._place(as_sources(sources), coupling_model(coupling, array))

    def _place(self, sources: tuple[Source, ...], model: CouplingModel) -> None:
        responses = np.zeros((self._array.elements, len(sources)), complex)
        for n, source in enumerate(sources):
            coefficients = _coefficients(model, self._seed, source.theta_deg)
            place = source.theta_deg, source.range_m, source.elevation_deg
            matrix = model.received(coefficients)
            responses[:, n] = model.wavefront(*place) @ matrix.T
            if self._images.paths:
                responses[:, n] += matrix @ self._images.waves(*place).sum(axis=0)
            if not np.abs(responses[:, n]).max() < _STRONGEST_RESPONSE:
                raise NearfieldError(
                    f"the source at theta_deg {source.theta_deg:g}, range_m {source.range_m:g} "
                    "sits on an element: move it away"
                )
        responses.flags.writeable = False
        self._sources, self._model, self._responses = sources, model, responses
        amplitudes = [10 ** (source.snr_db / 20) for source in sources]
        self._gains = (responses * amplitudes).astype(np.complex64)

    @property
    def array(self) -> Array:
        return self._array

    @property
    def sources(self) -> tuple[Source, ...]:
        return self._sources

    @property
    def responses(self) -> np.ndarray:
        """C(θ) a(θ, r) of each source with its echoes, shaped (M, N), without its amplitude."""
        return self._responses

    def set_sources(self, sources: Iterable[Any] | Source) -> None:
        """Replace the sources from the next sample on."""
        self._place(as_sources(sources), self._model)

    def set_coupling(self, coupling: object) -> None:
        """Replace the coupling from the next sample on."""
        self._place(self._sources, coupling_model(coupling, self._array))

    def move(
        self,
        index: int,
        theta_deg: float | None = None,
        range_m: float | None = None,
        *,
        snr_db: float | None = None,
        elevation_deg: float | None = None,
    ) -> None:
        """Change one source from the next sample on. What is not given stays."""
        index = whole_number("the source's index", index, 0, len(self._sources) - 1)
        given: dict[str, Any] = {"theta_deg": theta_deg, "range_m": range_m, "snr_db": snr_db}
        given["elevation_deg"] = elevation_deg
        sources = list(self._sources)
        sources[index] = replace(
            sources[index], **{name: value for name, value in given.items() if value is not None}
        )
        self.set_sources(sources)

    def generate(self, count: int, *, signals: ArrayLike | None = None) -> np.ndarray:
        """The next ``count`` snapshots, as (M, count) complex64.

        ``signals`` (N, count) stand in for the waveforms; ``snr_db`` holds if their power is 1.
        """
        count = whole_number("count", count)
        rows = None
        if signals is not None:
            given = np.ascontiguousarray(np.atleast_2d(signals), np.complex64)
            if given.shape != (len(self._sources), count):
                raise NearfieldError(
                    f"signals must have shape {(len(self._sources), count)}, a row per source, "
                    f"not {given.shape}"
                )
            rows = list(given)
        samples = np.empty((self._array.elements, count), np.complex64)
        self.fill(list(samples), rows)
        return samples

    def fill(self, channels: Sequence[np.ndarray], signals: Sequence[np.ndarray] | None) -> None:
        """Write the next snapshots into M equally long contiguous complex64 vectors."""
        count = len(channels[0])
        if signals is None:
            signals = [self._waveform(n, count) for n in range(len(self._sources))]
        # g s = Re(g) s + Im(g) (j s), in real steps: numpy's complex product may round differently
        # in its vector loop and in that loop's remainder, which would make the cuts visible.
        parts = [(s.view(np.float32), (s * np.complex64(1j)).view(np.float32)) for s in signals]
        term = np.empty(2 * count, np.float32)
        for m, channel in enumerate(channels):
            if self._noise:
                self._noise[m].fill(channel)
            else:
                channel.fill(0)
            total = channel.view(np.float32)
            for gain, (signal, turned) in zip(self._gains[m], parts, strict=True):
                total += np.multiply(signal, gain.real, out=term)
                total += np.multiply(turned, gain.imag, out=term)
        self._sample += count

    def _waveform(self, index: int, count: int) -> np.ndarray:
        source = self._sources[index]
        if source.waveform == "tone":
            cycles = source.cycles_per_sample
            if cycles is None:
                # Steps of the golden ratio keep any number of tones apart, and off DC.
                cycles = (0.6 + index * (math.sqrt(5) - 1) / 2) % 1 - 0.5
            return _tone(cycles, self._sample, count)
        if index not in self._waveforms:
            rng = _generator(self._seed, _WAVEFORM, index)
            self._waveforms[index] = rng, _Gaussian(rng)
        rng, gaussian = self._waveforms[index]
        if source.waveform == "qpsk":
            return _qpsk(rng, count)
        return gaussian.fill(np.empty(count, np.complex64))
