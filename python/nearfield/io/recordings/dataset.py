"""A recording, whatever its format: runs of unbroken samples, and what the file says of them."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import NearfieldError, warn, whole_number
from .. import limits
from ..storage import Samples, Stacked, Window
from .sigmf import geometry

# Over all channels: 2 MiB, which stays in cache between decoding and use.
_CHUNK_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Segment:
    """Samples with no gap or retune among them.

    ``start`` is the first one's index in the recording, ``time`` its time in seconds, and
    ``lost`` the number of samples known to be missing just before it. ``calibration`` marks a
    signal that did not come through the antennas, and ``overdriven`` lists the channels that the
    receiver said were clipping. What the file does not say is None.
    """

    samples: Samples
    start: int = 0
    frequency_hz: float | None = None
    time: float | None = None
    lost: int = 0
    calibration: bool = False
    points_m: np.ndarray | None = None
    overdriven: tuple[int, ...] = ()
    # (M, 3) with NaN for the others, where the file places only some of its channels.
    some_points_m: np.ndarray | None = None

    @property
    def length(self) -> int:
        return self.samples.length

    @property
    def positions_m(self) -> np.ndarray | None:
        """Each element's place: (M,) along a line, or else (M, 3)."""
        return None if self.points_m is None else geometry.positions(self.points_m)

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """The samples as C-contiguous (M, n) complex64 arrays, with n at most ``size``."""
        if size is None:
            size = max(4096, _CHUNK_SAMPLES // self.samples.channels)
        step = whole_number("size", size, 1)
        for start in range(0, self.length, step):
            chunk = self.samples.read(start, min(step, self.length - start))
            yield np.require(chunk, np.complex64, ["C", "A", "W"])


@dataclass(frozen=True, eq=False)
class Recording:
    """What ``open_recording`` returns. It holds no file open, so there is nothing to close.

    ``frequency_hz`` and ``positions_m`` are those of the first segment; ``files`` are all that
    the recording is read from.
    """

    name: str
    files: tuple[Path, ...]
    segments: tuple[Segment, ...]
    sample_rate_hz: float | None = None
    # The SigMF document, where exactly one describes the recording.
    metadata: Mapping[str, Any] | None = None
    # The receiver's name, where the file tells it.
    hardware: str = ""

    def __post_init__(self) -> None:
        if not any(segment.length for segment in self.segments):
            raise NearfieldError(f"{self.name} holds no samples: record it again")
        limits.check_channels(self.name, self.channels)

    @property
    def channels(self) -> int:
        return self.segments[0].samples.channels

    @property
    def length(self) -> int:
        """Samples in each channel."""
        return self.segments[-1].start + self.segments[-1].length

    @property
    def frequency_hz(self) -> float | None:
        return self.segments[0].frequency_hz

    @property
    def positions_m(self) -> np.ndarray | None:
        return self.segments[0].positions_m

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """Every segment's chunks in turn. No chunk spans two segments."""
        for segment in self.segments:
            yield from segment.chunks(size)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """Up to ``count`` samples (default: all) as one (M, n) complex64 array."""
        start = whole_number("start", start, 0, self.length)
        stop = self.length
        if count is not None:
            stop = min(stop, start + whole_number("count", count))
        result = np.empty((self.channels, stop - start), np.complex64)
        for segment in self.segments:
            first, last = max(start, segment.start), min(stop, segment.start + segment.length)
            if first < last:
                chunk = segment.samples.read(first - segment.start, last - first)
                result[:, first - start : last - start] = chunk
        return result

    def time_at(self, sample: int) -> float | None:
        """A sample's time, where the file tells it: Unix time, or under 10⁹ s a radio's clock."""
        segment = self.segment_at(sample)
        if segment.time is None or sample == segment.start:
            return segment.time
        if self.sample_rate_hz is None:
            return None
        return segment.time + (sample - segment.start) / self.sample_rate_hz

    def field(self, key: str) -> Any:
        """A global SigMF field, or None."""
        return None if self.metadata is None else self.metadata["global"].get(key)

    def segment_at(self, sample: int) -> Segment:
        return self.segments[bisect.bisect(self.segments, sample, key=lambda s: s.start) - 1]

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {self.channels} channels of {self.length} samples>"


def unbroken(path: Path, samples: Samples, sample_rate_hz: float | None = None) -> Recording:
    """The recording of a format that knows nothing of segments."""
    return Recording(str(path), (path,), (Segment(samples),), sample_rate_hz)


def warn_truncated(name: object, length: int) -> None:
    if length:
        warn(f"{name} is truncated: using its {length} whole samples per channel")


def side_by_side(name: str, parts: Sequence[Recording]) -> Recording:
    """One recording with the channels of all the parts, cut wherever any of them is cut."""
    limits.check_channels(name, sum(part.channels for part in parts))
    shortest = min(parts, key=lambda part: part.length)
    if any(part.length > shortest.length for part in parts):
        warn(
            f"the channels differ in length: using the {shortest.length} samples of "
            f"{shortest.name}, which is truncated or has dropped samples"
        )
    rate = _agreed(name, "sample rate", [part.sample_rate_hz for part in parts])
    cuts = {s.start for part in parts for s in part.segments if s.start < shortest.length}
    limits.check_count(name, len(cuts), limits.MAX_SEGMENTS, "segments")
    edges = itertools.pairwise([*sorted(cuts), shortest.length])
    segments = tuple(_joined(name, parts, start, stop) for start, stop in edges)
    return Recording(name, tuple(f for part in parts for f in part.files), segments, rate)


def end_to_end(parts: Sequence[Recording]) -> Recording:
    """One recording with the segments of all the parts in turn, which must be of one receiver."""
    first, segments = parts[0], []
    starts = itertools.accumulate((part.length for part in parts), initial=0)
    for start, part in zip(starts, parts, strict=False):
        if (part.channels, part.sample_rate_hz) != (first.channels, first.sample_rate_hz):
            raise NearfieldError(
                f"{first.name} and {part.name} differ in their channel count or sample rate: "
                "name only one of them"
            )
        segments += [replace(segment, start=start + segment.start) for segment in part.segments]
    name, files = f"{first.name} (and {len(parts) - 1} more)", (f for p in parts for f in p.files)
    return Recording(name, tuple(files), tuple(segments), first.sample_rate_hz)


def _joined(name: str, parts: Sequence[Recording], start: int, stop: int) -> Segment:
    pieces = [part.segment_at(start) for part in parts]
    lost = {piece.lost if piece.start == start else 0 for piece in pieces}
    if len(lost) > 1:
        raise NearfieldError(
            f"the channels of {name} lost different numbers of samples at sample {start}, so they "
            "are out of step from there on: cut the recording there, or record it again"
        )
    windows = [Window(piece.samples, start - piece.start, stop - start) for piece in pieces]
    firsts = itertools.accumulate((part.channels for part in parts), initial=0)
    times = (part.time_at(start) for part in parts)
    return replace(
        pieces[0],
        samples=Stacked(windows),
        start=start,
        frequency_hz=_agreed(name, "frequency", [piece.frequency_hz for piece in pieces]),
        time=next((time for time in times if time is not None), None),
        lost=lost.pop(),
        calibration=any(piece.calibration for piece in pieces),
        points_m=_joined_points(pieces),
        overdriven=tuple(
            first + channel
            for first, piece in zip(firsts, pieces, strict=False)
            for channel in piece.overdriven
        ),
    )


def _joined_points(pieces: Sequence[Segment]) -> np.ndarray | None:
    known = [piece.points_m for piece in pieces if piece.points_m is not None]
    return np.concatenate(known) if len(known) == len(pieces) else None


def _agreed(name: str, what: str, values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    if known and not math.isclose(min(known), max(known), rel_tol=1e-6):
        raise NearfieldError(
            f"the channels of {name} differ in {what}, from {min(known):.9g} to "
            f"{max(known):.9g} Hz: name only files that were recorded together"
        )
    return known[0] if known else None
