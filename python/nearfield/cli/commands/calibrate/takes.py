"""The recordings that the flags name, and the check that they belong together."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....calibration.measurement import Measurement, Walk, same_source
from ....dsp.band import Band
from ....errors import NearfieldError, note, warn
from ....io.recordings import names
from ....io.recordings.opening import Recording, Segment
from ....io.references import read_references
from ....model.array import Array
from ....stream.excerpts import with_signal
from ....stream.playback import completed
from ....stream.selection import Selection
from ...flags import inputs, options

# Of each recording and of them all, over all channels; and the least and most for one channel.
_SAMPLES, _ALL_SAMPLES, _FEWEST, _MOST = 1 << 21, 1 << 24, 1 << 13, 1 << 18


class Take(NamedTuple):
    """``kind`` is "splitter", "walk" or "reference". The longest of the ``segments`` is first."""

    kind: str
    recording: Recording
    segments: list[Segment]
    array: Array
    #: A reference's θ, range and elevation.
    place: tuple[float, ...] | None = None

    def capture(self, channels: list[int], takes: int, band: Band | None) -> Measurement:
        """From where the signal in the ``band`` begins, and for as long as memory allows."""
        size = min(_SAMPLES, _ALL_SAMPLES // takes) // self.recording.channels
        band = None if self.kind == "splitter" else band
        size = min(max(size, _FEWEST), _MOST)
        first, last = with_signal(self.recording, self.segments, channels, size, band)
        if self.kind == "reference" and not same_source(first, last, band):
            warn(
                f"{self.recording.name} holds signals from more than one place, and the first is "
                "used: if that is another transmitter, name yours with --offset and --bandwidth"
            )
        return Measurement(self.recording.name, first, self.place)

    def walk(self, channels: list[int], advance: Callable[[int], object]) -> Walk:
        def chunks(segment: Segment) -> Iterator[np.ndarray]:
            for chunk in segment.chunks(_SAMPLES // 8 // self.recording.channels):
                yield chunk[channels]
                advance(chunk.shape[1])

        in_order = sorted(self.segments, key=lambda segment: segment.start)
        return Walk(self.recording.name, map(chunks, in_order))


def named(args: argparse.Namespace, given: dict[str, float]) -> tuple[list[Take], Selection]:
    """A splitter's comes first. What is not ``given`` of the signal, a walk's recording may say."""
    chosen, takes = Selection(**given), []
    if args.walk:
        recording = _recording(args, args.walk)
        chosen = Selection.of(recording, **given)
        takes.append(_take(args, "walk", recording, chosen))
    if args.splitter:
        takes.insert(0, _take(args, "splitter", _recording(args, args.splitter), chosen))
    for files, where, theta, distance, elevation in _references(args):
        take = _take(args, "reference", _recording(args, files), chosen)
        name = where or f"of {take.recording.name}"
        place = options.parse_place(theta, distance, elevation, name, take.array)
        takes.append(take._replace(place=place))
    if not takes:
        raise NearfieldError(
            "there is nothing to calibrate from: add --walk, --splitter, --reference or --responses"
        )
    for take in takes[1:]:
        _check_alike(takes[0], take)
    return takes, chosen


def common_rate(takes: list[Take]) -> float | None:
    rates = [rate for take in takes if (rate := take.recording.sample_rate_hz)]
    if rates and not math.isclose(min(rates), max(rates), rel_tol=1e-5):
        raise NearfieldError(
            f"the recordings differ in sample rate, from {min(rates):.9g} to {max(rates):.9g}: "
            "make them all with the same settings"
        )
    return rates[0] if rates else None


def _references(args: argparse.Namespace) -> Iterator[tuple[list[str], str, str, str, str]]:
    for words in args.reference:
        if len(words) == 1 and Path(words[0]).suffix.lower() in (".csv", ".tsv", ".txt"):
            raise NearfieldError(f"--reference takes one recording: use --references {words[0]}")
        if len(words) < 3:
            raise NearfieldError(
                f"--reference {' '.join(words)} is not understood: give REC THETA RANGE, "
                "such as --reference a.sigmf-meta 60 18cm"
            )
        yield words[:-2], "", words[-2], words[-1], "0"
    for row in read_references(args.references) if args.references else ():
        yield [str(row.recording)], f"on {row.where}", row.theta, row.distance, row.elevation


def _recording(args: argparse.Namespace, files: list[str]) -> Recording:
    recording, *others = inputs.recordings(args, names.resolve(files))
    if others:
        raise NearfieldError(
            f"{recording.name} and {others[0].name} are two recordings: give each its own flag"
        )
    return recording


def _take(args: argparse.Namespace, kind: str, recording: Recording, chosen: Selection) -> Take:
    settings = {"channels": args.channels, "calibration": args.renew}
    geometry, cabled = completed(options.geometry(args), recording, settings), kind == "splitter"
    for remark in geometry.remarks(recording.channels, args.channels, recording.hardware):
        note(remark)
    arrays = geometry.arrays(recording, chosen.signal_hz)
    # The splitter's capture is the one marked as calibration signal, if any is.
    pairs = sorted(
        zip(recording.segments, arrays, strict=True),
        key=lambda pair: (pair[0].calibration != cabled, -pair[0].length),
    )
    longest, array = pairs[0]
    if longest.calibration and not cabled:
        raise NearfieldError(
            f"{recording.name} is marked as a signal that did not come through the antennas: "
            "give it as --splitter"
        )
    alike = [pair for pair in pairs if pair[0].calibration == longest.calibration]
    if kind == "walk" and any(other != array for _, other in alike):
        raise NearfieldError(
            f"{recording.name} was retuned on the way, which changes the phases: "
            "record a walk at one tuning"
        )
    return Take(kind, recording, [segment for segment, _ in alike], array)


def _check_alike(first: Take, other: Take) -> None:
    a, b = first.array, other.array
    differences = {
        "their number of channels": first.recording.channels != other.recording.channels,
        "frequency": not math.isclose(a.frequency_hz, b.frequency_hz, rel_tol=1e-6),
        "geometry": a.elements == b.elements and a.shifts_m(b).max() > 1e-3 * a.wavelength_m,
    }
    for what, differs in differences.items():
        if differs:
            raise NearfieldError(
                f"{first.recording.name} and {other.recording.name} differ in {what}: "
                "make all the recordings with one array at one tuning"
            )
