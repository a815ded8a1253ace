"""``nearfield inspect``: what is wrong with each channel of a recording."""

from __future__ import annotations

import argparse
import json
import math
from typing import Any

import numpy as np

from ...errors import NearfieldError
from ...health.diagnosis import Monitor
from ...health.faults import Fault
from ...io.printable import printable
from ...io.recordings import names
from ...io.recordings.opening import Recording
from .. import console
from ..correction import cure, picked_chunks
from ..flags import inputs, options, receivers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield inspect FILE... [options]"
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="one file per channel, or whole recordings"
    )
    parser.add_argument("--json", action="store_true", help="a line of JSON per recording")
    receivers.add_channels_argument(parser)
    options.add_array_arguments(parser)
    inputs.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for number, recording in enumerate(inputs.recordings(args, names.resolve(args.files))):
        channels, monitors = _examined(args, recording)
        report = _report(recording, channels, monitors)
        if args.json:
            print(json.dumps(report, allow_nan=False))
        else:
            print("\n" * bool(number) + _table(report))
    return 0


def _places(args: argparse.Namespace, recording: Recording) -> np.ndarray:
    """Only their proportions matter, so an even array needs no flags."""
    if args.positions is not None:
        wavelength_m = options.given_wavelength(args)
        if wavelength_m is None:
            return inputs.segment_arrays(args, recording)[0].positions_m
        return options.given_array(args, recording.channels, wavelength_m).positions_m
    try:
        places = recording.positions_m
    except NearfieldError:  # The other checks suit an array of any shape.
        places = None
    even = args.spacing is not None or places is None or (np.diff(places) <= 0).any()
    return np.arange(recording.channels) if even else np.asarray(places)


def _examined(args: argparse.Namespace, recording: Recording) -> tuple[list[int], list[Monitor]]:
    """The channels, and a monitor for each tuning, and for the calibration signal at each."""
    channels, elements = receivers.picked(args.channels, recording.channels)
    places = _places(args, recording)[elements]
    monitors: dict[object, Monitor] = {}
    with console.progress(recording.length) as advance:
        for segment in recording.segments:
            key = segment.frequency_hz, segment.calibration
            if key not in monitors:
                monitors[key] = Monitor(
                    len(places), recording.length, places=places, channels=channels
                )
            chunks = picked_chunks(segment, channels, recording.channels)
            for chunk in monitors[key].watch(segment.start, chunks):
                advance(chunk.shape[1])
    return channels, list(monitors.values())


def _report(recording: Recording, channels: list[int], monitors: list[Monitor]) -> dict[str, Any]:
    faults: dict[tuple[int, str], Fault] = {}
    for monitor in monitors:
        for fault in monitor.faults:
            faults.setdefault((fault.channel, fault.kind), fault)
    for segment in recording.segments:
        for channel in set(segment.overdriven) & set(channels):
            faults.setdefault(
                (channel, "overdriven"), Fault(channel, "overdriven", 0.0, segment.start)
            )
    powers = np.mean([monitor.power for monitor in monitors], axis=0)
    delays = min((monitor.delays for monitor in monitors), key=lambda each: np.isnan(each).sum())
    rows = [
        {
            "channel": channel,
            "power_db": 10 * math.log10(power) if power > 0 else None,
            "delay_samples": None if math.isnan(delay) else float(delay),
            "faults": [_described(f) for f in faults.values() if f.channel == channel],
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
        "healthy": bool(powers.any()) and not any(fault.spoils for fault in faults.values()),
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
        lines.append("The timing is unchecked: that needs a shared signal that is not a tone.")
    if report["healthy"]:
        lines.append("Nothing found that spoils a fix. Fixed phase offsets do not show here.")
    return "\n".join(lines)
