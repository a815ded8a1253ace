"""Heimdall frames saved one after another in a file, or a file each, as its recorder saves them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...errors import NearfieldError, warn
from .. import limits
from ..radios.heimdall_header import HARDWARE, HEADER_BYTES, SYNC, Header, parse_header
from ..storage import COMPLEX64, Chained, Planar, Region
from .dataset import Recording, Segment

# Heimdall's iq_recorder.py ends each file with this many zero bytes.
_PADDING = bytes(1 << 18)


class _Frame(NamedTuple):
    header: Header
    #: From the header to the end of the file.
    region: Region
    padded: bool


@dataclass
class _Run:
    """Usable frames that follow each other in time. ``parts`` are evenly spaced in one file."""

    first: Header
    last: _Frame
    lost: int
    #: Each part's first frame, and its number of frames.
    parts: list[tuple[_Frame, int]]

    def take(self, frame: _Frame) -> bool:
        """Add the frame, if it continues the run."""
        old, new = self.last.header, frame.header
        alike = ("length", "frequency_hz", "gains_db", "overdriven")
        if new.frames_since(old) != 0 or any(getattr(old, n) != getattr(new, n) for n in alike):
            return False
        (start, count), here = self.parts[-1], frame.region
        step = HEADER_BYTES + old.payload_bytes
        if (here.home, here.offset) == (start.region.home, start.region.offset + count * step):
            self.parts[-1] = start, count + 1
        else:
            self.parts.append((frame, 1))
        self.last = frame
        return True

    def samples(self) -> Chained:
        channels, length = self.first.channels, self.first.length
        payloads = [(frame.region.part(HEADER_BYTES), count) for frame, count in self.parts]
        return Chained(
            [Planar(p, COMPLEX64, channels, n * length, length, HEADER_BYTES) for p, n in payloads]
        )


def is_one_frame(path: Path) -> bool:
    """Whether the file holds at most one frame, and so is a piece of a recording."""
    region = Region.of_file(path)
    try:
        size = HEADER_BYTES + parse_header(region.read(0, HEADER_BYTES)).payload_bytes
    except NearfieldError:
        return False
    return region.size <= size + len(_PADDING) and region.read(size, 4) != SYNC


def read_heimdall(paths: Sequence[Path]) -> Recording:
    """One recording, from the frames of these files in turn."""
    name = str(paths[0]) + (f" (and {len(paths) - 1} more)" if paths[1:] else "")
    runs = _runs(name, (frame for path in paths for frame in _in_order(path, len(paths) > 1)))
    if not runs:
        raise NearfieldError(
            f"{name} holds no whole, synchronised Heimdall data frame: "
            "record again once the receiver has finished calibrating"
        )
    segments, start = [], 0
    for run in runs:
        first, samples = run.first, run.samples()
        frequency_hz, clipped = first.frequency_hz or None, first.overdriven
        segments.append(
            Segment(samples, start, frequency_hz, first.time, run.lost, overdriven=clipped)
        )
        start += samples.length
    rate = runs[0].first.sample_rate_hz or None
    return Recording(name, tuple(paths), tuple(segments), rate, hardware=HARDWARE)


def _runs(name: str, frames: Iterator[_Frame]) -> list[_Run]:
    runs: list[_Run] = []
    skipped = overdriven = 0
    calibrated = False
    for frame in frames:
        header = frame.header
        if not header.usable:
            skipped += header.length > 0
            calibrated |= not header.is_data
            continue
        overdriven += bool(header.overdriven)
        last = runs[-1].last.header if runs else header
        if (header.channels, header.sample_rate_hz) != (last.channels, last.sample_rate_hz):
            raise NearfieldError(
                f"{frame.region.home!s} changes the channel count or sample rate at byte "
                f"{frame.region.offset}: split the recording there"
            )
        if not (runs and runs[-1].take(frame)):
            lost = header.samples_since(last, calibrated=calibrated) if runs else 0
            runs.append(_Run(header, frame, lost, [(frame, 1)]))
            limits.check_count(name, len(runs), limits.MAX_SEGMENTS, "gaps and retunes")
        calibrated = False
    if runs and skipped:
        warn(
            f"{skipped} of the frames in {name} are calibration or unsynchronised frames, and are "
            "left out"
        )
    if overdriven:
        warn(f"the receiver clipped in {overdriven} of the frames in {name}: lower its gain")
    return runs


def _in_order(path: Path, among_others: bool) -> Iterator[_Frame]:
    """The recorder's files are put in order of time, since `cat *` has 10 before 9."""
    frames = _frames(path, among_others)
    for first in frames:
        if first.padded:
            yield from sorted([first, *frames], key=lambda f: (f.header.stamp_ms, f.header.index))
        else:
            yield first
            yield from frames


def _frames(path: Path, among_others: bool) -> Iterator[_Frame]:
    """Each whole frame, up to the first that is cut short or damaged."""
    region, offset = Region.of_file(path), 0
    while offset + HEADER_BYTES <= region.size:
        try:
            header = parse_header(region.read(offset, HEADER_BYTES))
        except NearfieldError as error:
            if not offset:
                raise NearfieldError(f"{path}: {error}: save the frames from port 5000") from None
            warn(f"{path} is damaged at byte {offset} ({error}): using the frames before it")
            return
        end = offset + HEADER_BYTES + header.payload_bytes
        if end > region.size:
            break
        after = b"" if region.read(end, 4) == SYNC else region.read(end, len(_PADDING))
        padding = len(after) if _PADDING.startswith(after) else 0
        yield _Frame(header, region.part(offset), padding > 0)
        offset = end + padding
    if 0 < offset < region.size or (among_others and offset < region.size):
        warn(f"{path} is truncated: using its whole frames")
