"""``nearfield calibrate``: recordings of a splitter and of known positions in, a file out."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...calibration.measurement import Capture, from_captures
from ...calibration.parameters import Calibration
from ...errors import NearfieldError
from ...health.mistuning import warn_off_centre
from ...io import atomic
from ...io.calibration_file import load_calibration, save_calibration
from ...io.printable import printable
from ...io.recordings import names
from ...io.recordings.opening import Recording, Segment
from ...model.array import Array
from ...model.units import parse_frequency, parse_length
from ...stream.channels import wiring
from ...stream.selection import Selection
from ..flags import destinations, inputs, options, pipeline

# Of each recording, over all channels, and the least and most for one channel.
_SAMPLES, _FEWEST, _MOST = 1 << 21, 1 << 13, 1 << 18


class _Take(NamedTuple):
    recording: Recording
    segment: Segment
    array: Array
    #: θ and range as typed; none for the splitter.
    place: list[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield calibrate -o FILE [--splitter REC] [--reference REC THETA RANGE]..."
    parser.epilog = "Make all the recordings without restarting or retuning the receivers."
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the JSON file to write"
    )
    destinations.add_force_argument(parser)
    parser.add_argument(
        "--splitter",
        nargs="+",
        metavar="REC",
        help="one signal fed to all the receivers; noise gives delays too, and a tone does not",
    )
    parser.add_argument(
        "--reference",
        action="append",
        nargs="+",
        default=[],
        metavar=("REC THETA RANGE", ""),
        help="one source at a known place, such as a.sigmf-meta 60 18cm; two or more give the "
        "gains and the coupling together",
    )
    parser.add_argument(
        "--coupling",
        default="auto",
        metavar="C",
        help="auto (the default) lets the references choose; or none, dipole, banded:P, or a "
        "known coupling as for locate",
    )
    parser.add_argument(
        "--renew",
        type=Path,
        metavar="FILE",
        help="keep this calibration's antennas, and take the receivers from a new --splitter",
    )
    parser.add_argument(
        "--offset",
        default="0",
        metavar="F",
        help="the source's distance from the tuner's frequency",
    )
    pipeline.add_channels_argument(parser)
    options.add_array_arguments(parser)
    inputs.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    offset = Selection(parse_frequency(args.offset, name="--offset", signed=True))
    takes = _takes(args, offset)
    read = [file for take in takes for file in take.recording.files]
    read += options.settings_files(args)
    atomic.check_writable(args.output, overwrite=args.force, inputs=read)
    rate, whole = _common_rate(takes), takes[0].array
    for take in takes[1:]:
        _check_alike(takes[0], take)
    offset.band(rate)  # Refuses an offset outside the recording.
    tuner_hz = whole.frequency_hz - offset.offset_hz
    channels, tuned, _ = wiring(whole.retuned(tuner_hz), args.renew, args.channels)
    array = whole.select(tuned._channels)
    captures = [_capture(take, channels) for take in takes]
    for capture in captures:
        if capture.place and rate:  # Only through the antennas does the wavelength matter.
            warn_off_centre(
                capture.name, capture.samples, tuned.frequency_hz, offset.offset_hz, rate
            )
    calibration = from_captures(
        array,
        captures,
        coupling=options.parse_coupling(args.coupling, array),
        sample_rate_hz=rate,
        renewing=args.renew and load_calibration(args.renew),
        channels=channels,
    )
    calibration = replace(calibration, array=tuned)
    save_calibration(calibration, args.output, overwrite=args.force)
    _report(calibration, args.output)
    return 0


def _takes(args: argparse.Namespace, offset: Selection) -> list[_Take]:
    named: list[tuple[list[str], list[str]]] = [(args.splitter, [])] if args.splitter else []
    for words in args.reference:
        if len(words) < 3:
            raise NearfieldError(
                f"--reference {' '.join(words)} is not understood: give REC THETA RANGE, "
                "such as --reference a.sigmf-meta 60 18cm"
            )
        named.append((words[:-2], words[-2:]))
    if not named:
        raise NearfieldError("there is nothing to calibrate from: add --splitter or --reference")
    takes = []
    for files, place in named:
        recording, *others = inputs.recordings(args, names.resolve(files))
        if others:
            raise NearfieldError(
                f"{recording.name} and {others[0].name} are two recordings: give each its own flag"
            )
        arrays = options.geometry(args).arrays(recording, offset.signal_hz)
        # The splitter's capture is the one marked as calibration signal, if any is.
        segment, array = max(
            zip(recording.segments, arrays, strict=True),
            key=lambda pair: (pair[0].calibration != bool(place), pair[0].length),
        )
        if segment.calibration and place:
            raise NearfieldError(
                f"{recording.name} is marked as a signal that did not come through the antennas: "
                "give it as --splitter"
            )
        takes.append(_Take(recording, segment, array, place))
    return takes


def _common_rate(takes: list[_Take]) -> float | None:
    rates = [rate for take in takes if (rate := take.recording.sample_rate_hz)]
    if rates and not math.isclose(min(rates), max(rates), rel_tol=1e-5):
        raise NearfieldError(
            f"the recordings differ in sample rate, from {min(rates):.9g} to {max(rates):.9g}: "
            "make them all with the same settings"
        )
    return rates[0] if rates else None


def _check_alike(first: _Take, other: _Take) -> None:
    a, b = first.array, other.array
    differences = {
        "their number of channels": a.elements != b.elements,
        "frequency": not math.isclose(a.frequency_hz, b.frequency_hz, rel_tol=1e-6),
        "geometry": a.elements == b.elements
        and np.abs(a.positions_m - b.positions_m).max() > 1e-3 * a.wavelength_m,
    }
    for what, differs in differences.items():
        if differs:
            raise NearfieldError(
                f"{first.recording.name} and {other.recording.name} differ in {what}: "
                "make all the recordings with one array at one tuning"
            )


def _capture(take: _Take, channels: list[int]) -> Capture:
    name = take.recording.name
    size = min(max(_SAMPLES // take.recording.channels, _FEWEST), _MOST)
    samples = next(take.segment.chunks(size))[channels]
    if not take.place:
        return Capture(name, samples)
    theta, distance = take.place
    place = (
        options.parse_theta(theta, f"the angle of {name}"),
        parse_length(distance, take.array.wavelength_m, name=f"the range of {name}"),
    )
    return Capture(name, samples, place)


def _report(calibration: Calibration, path: Path) -> None:
    row, delays = "{:>7}  {:>13}  {:>7}  {:>9}".format, calibration.delays_samples
    print(row("channel", "delay_samples", "gain", "phase_deg"))
    for index, gain in enumerate(calibration.gains):
        delay = "-" if delays is None else f"{delays[index]:z.2f}"
        phase = f"{np.angle(gain, deg=True):z.2f}"
        print(row(calibration.channels[index], delay, f"{abs(gain):.4f}", phase))
    print(f"coupling: {printable(calibration.model or 'not measured')}")
    print(f"residual: {100 * calibration.residual:.2f} %")
    print(f"saved: {printable(str(path))}")
