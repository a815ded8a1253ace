"""``nearfield inspect``: what is wrong with each channel of a recording."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
from typing import Any

import numpy as np

from ...dsp.covariance import DEFAULT_SNAPSHOTS
from ...errors import NearfieldError
from ...health.diagnosis import Monitor
from ...health.faults import Fault
from ...health.gains import unequal_gains
from ...io.printable import printable
from ...io.recordings import names
from ...io.recordings.opening import Recording
from ...model.units import SPEED_OF_LIGHT
from ...stream.channels import picked
from ...stream.excerpts import active_cells
from ...stream.geometry import Geometry
from ...stream.seeking import speed_of
from ...stream.watch import cure, examined
from .. import console
from ..flags import inputs, options, pipeline

_GAIN_FRAMES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield inspect FILE... [options]"
    parser.epilog = (
        "It finds channels that are silent, clipped, out of step, mirrored in frequency or "
        "drifting in phase. It cannot see a fixed phase offset: nearfield calibrate measures "
        "those."
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording, in any format that nearfield locate reads. Several files are either one "
        "for each channel, or whole recordings",
    )
    parser.add_argument(
        "--json", action="store_true", help="print a line of JSON for each recording"
    )
    pipeline.add_channels_argument(parser)
    options.add_array_arguments(parser)
    pipeline.add_sound_argument(parser)
    inputs.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for number, recording in enumerate(inputs.recordings(args, names.resolve(args.files))):
        geometry = options.geometry(args).completed(
            recording.channels, args.channels, None, recording
        )
        count = geometry.count or recording.channels
        channels, elements = picked(args.channels, recording.channels, count)
        if (speed := speed_of(args.sound)) and geometry.placed:
            geometry = geometry.for_sound(recording)
        places = geometry.proportions(recording)[elements]
        transit = _transit(recording, geometry, elements, speed)
        with console.progress(recording.length) as advance:
            monitors = examined(recording, channels, places, transit, advance, bool(speed))
        faults = _faults(recording, channels, monitors)
        if not (speed or any(fault.spoils for fault in faults)):
            faults += _gains(recording, geometry, channels, elements)
        report = _report(recording, channels, monitors, faults)
        if args.json:
            print(json.dumps(report, allow_nan=False))
        else:
            print("\n" * bool(number) + _table(report))
    return 0


def _transit(
    recording: Recording, geometry: Geometry, elements: list[int], speed: float | None
) -> np.ndarray | None:
    """The elements' places in samples of the wave's travel, as far as they are known."""
    rate, places_m = recording.sample_rate_hz, recording.positions_m
    if geometry.placed:
        with contextlib.suppress(NearfieldError):  # No frequency.
            places_m = geometry.arrays(recording)[0].positions_m
    if rate and places_m is not None:
        return np.asarray(places_m[elements] * rate / (speed or SPEED_OF_LIGHT))
    # Sound may take any time from one microphone to the next.
    return np.arange(len(elements)) * float(recording.length) if speed else None


def _faults(recording: Recording, channels: list[int], monitors: list[Monitor]) -> list[Fault]:
    faults: dict[tuple[int, str], Fault] = {}
    for monitor in monitors:
        for fault in monitor.faults:
            faults.setdefault((fault.channel, fault.kind), fault)
    for segment in recording.segments:
        for channel in set(segment.overdriven) & set(channels):
            faults.setdefault(
                (channel, "overdriven"), Fault(channel, "overdriven", 0.0, segment.start)
            )
    return list(faults.values())


def _gains(
    recording: Recording, geometry: Geometry, channels: list[int], elements: list[int]
) -> list[Fault]:
    """Where the array is known: from frames spread over the first segment with a signal."""
    try:
        if not (geometry.placed or recording.positions_m is not None):
            return []
        segment, starts = active_cells(recording.segments, channels)
        array = geometry.arrays(recording)[recording.segments.index(segment)].select(elements)
        size, end = min(segment.length, DEFAULT_SNAPSHOTS), segment.start + segment.length
        starts = np.unique(starts[np.linspace(0, starts.size - 1, _GAIN_FRAMES).astype(int)])
        frames = (recording.read(min(int(start), end - size), size)[channels] for start in starts)
        return unequal_gains(array, frames, channels)
    except NearfieldError:  # No frequency, or an array that gives no fixes.
        return []


def _report(
    recording: Recording, channels: list[int], monitors: list[Monitor], faults: list[Fault]
) -> dict[str, Any]:
    powers = np.mean([monitor.power for monitor in monitors], axis=0)
    delays = min((monitor.delays for monitor in monitors), key=lambda each: np.isnan(each).sum())
    rows = [
        {
            "channel": channel,
            "power_db": 10 * math.log10(power) if power > 0 else None,
            "delay_samples": None if math.isnan(delay) else float(delay),
            "faults": [_described(f) for f in faults if f.channel == channel],
        }
        for channel, power, delay in zip(channels, powers, delays, strict=True)
    ]
    return {
        "file": recording.name,
        "samples": recording.length,
        "sample_rate_hz": recording.sample_rate_hz,
        "frequency_hz": recording.frequency_hz,
        "segments": len(recording.segments),
        "lost_samples": sum(segment.lost for segment in recording.segments),
        "healthy": bool(powers.any()) and not any(fault.spoils for fault in faults),
        "channels": rows,
    }


def _described(fault: Fault) -> dict[str, Any]:
    advice = "locate removes it" if fault.kind == "dc" else cure(fault)
    values = {"kind": fault.kind, "value": fault.value, "sample": fault.sample}
    return {**values, "text": fault.finding, "cure": advice}


def _table(report: dict[str, Any]) -> str:
    facts = [f"{report['samples']} samples"]
    if report["sample_rate_hz"]:
        facts.append(f"{report['sample_rate_hz'] / 1e6:.6g} MS/s")
    if report["frequency_hz"]:
        facts.append(f"{report['frequency_hz'] / 1e6:.9g} MHz")
    if report["segments"] > 1:
        facts.append(f"{report['segments']} segments, {report['lost_samples']} samples lost")
    row = "{:>7}  {:>8}  {:>13}  {}".format
    lines = [f"{printable(report['file'])}: {', '.join(facts)}"]
    lines.append(row("channel", "power_db", "delay_samples", "findings"))
    cures = {}
    for channel in report["channels"]:
        power, delay = channel["power_db"], channel["delay_samples"]
        findings = "; ".join(f["text"].removeprefix("is ") for f in channel["faults"]) or "none"
        cells = ["-" if v is None else f"{v:z.{n}f}" for v, n in ((power, 1), (delay, 2))]
        lines.append(row(channel["channel"], *cells, findings))
        cures.update({fault["kind"]: fault["cure"] for fault in channel["faults"]})
    lines += [f"{kind}: {text}" for kind, text in cures.items()]
    if all(channel["power_db"] is None for channel in report["channels"]):
        lines.append(
            "No channel holds a signal or noise: check that the receiver delivers samples."
        )
    elif all(channel["delay_samples"] is None for channel in report["channels"]):
        lines.append(
            "The timing is unchecked, because that needs a signal in all the channels that is not "
            "a tone."
        )
    if report["healthy"]:
        lines.append(
            "Nothing found that spoils a fix. Fixed phase offsets cannot be seen here, and need a "
            "calibration."
        )
    return "\n".join(lines)
