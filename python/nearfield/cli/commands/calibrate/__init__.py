"""``nearfield calibrate``: recordings of a walk, a splitter or known places in, a file out."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....calibration.measurement import from_captures
from ....calibration.parameters import Calibration
from ....errors import NearfieldError
from ....health.mistuning import warn_off_centre
from ....io import atomic
from ....io.calibration_file import load_calibration, save_calibration
from ....io.printable import printable
from ....stream.channels import wiring
from ....view import figure
from ... import console
from ...flags import destinations, inputs, options, pipeline
from . import takes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "nearfield calibrate -o FILE [--walk REC] [--splitter REC] [--reference REC THETA RANGE]..."
    )
    parser.epilog = "Make all the recordings without restarting or retuning the receivers."
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the JSON file to write"
    )
    destinations.add_force_argument(parser)
    parser.add_argument(
        "--walk",
        nargs="+",
        metavar="REC",
        help="one source that is carried from side to side and from near to far, at one height; "
        "its places need not be known",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the walk's path, as .png, .svg or .pdf"
    )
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
        "--references",
        type=Path,
        metavar="CSV",
        help="a list of them, under the heading file,theta_deg,range_m and, if they are not "
        "level with the array, elevation_deg",
    )
    parser.add_argument(
        "--coupling",
        default="auto",
        metavar="C",
        help="auto (the default) lets the data choose; or none, dipole, banded:P, or a "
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
        metavar="F",
        help="the source's distance from the tuner's frequency",
    )
    parser.add_argument(
        "--bandwidth", metavar="B", help="keep only this much around the source, such as 25k"
    )
    pipeline.add_channels_argument(parser)
    options.add_array_arguments(parser)
    inputs.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    named, chosen = takes.named(args, pipeline.selection(args))
    _check_files(args, named)
    rate, whole = takes.common_rate(named), named[0].array
    band = chosen.band(rate)
    tuner_hz = whole.frequency_hz - chosen.offset_hz
    count = named[0].recording.channels
    channels, tuned, _ = wiring(whole.retuned(tuner_hz), args.renew, args.channels, inputs=count)
    array, captures = whole.select(tuned.channels), []
    for take in named:
        capture = take.capture(channels, len(named), band)
        # Only through the antennas does the wavelength matter.
        if take.kind != "splitter" and rate and not band:
            warn_off_centre(
                capture.name, capture.samples, tuned.frequency_hz, chosen.offset_hz, rate
            )
        captures += [capture] * (take.kind != "walk")
    walk = next((take for take in named if take.kind == "walk"), None)
    with console.progress(walk.recording.length if walk else 0) as advance:
        calibration = from_captures(
            array,
            captures,
            walk=walk and walk.walk(channels, advance),
            band=band,
            coupling=options.parse_coupling(args.coupling, array),
            sample_rate_hz=rate,
            renewing=args.renew and load_calibration(args.renew),
            channels=channels,
        )
    calibration = replace(calibration, array=tuned)
    save_calibration(calibration, args.output, overwrite=args.force)
    _report(calibration, args.output)
    if args.plot and walk and calibration.path is not None:
        from ....view.survey_plot import survey_figure

        places = [(take.place[0], take.place[1]) for take in named if take.place]
        title, summary = Path(walk.recording.name).name, f"uncertainty: {_uncertainty(calibration)}"
        picture = survey_figure(array, calibration.path, places, rate, title, summary)
        figure.save_figure(picture, args.plot, overwrite=args.force)
    return 0


def _check_files(args: argparse.Namespace, named: list[takes.Take]) -> None:
    read = [file for take in named for file in take.recording.files]
    read += options.settings_files(args) + [args.references] * bool(args.references)
    atomic.check_writable(args.output, overwrite=args.force, inputs=read)
    if args.plot is None:
        return
    if not args.walk:
        raise NearfieldError("--plot draws a walk's path: add --walk, or leave it out")
    if args.plot.resolve() == args.output.resolve():
        raise NearfieldError("--output and --plot name the same file: give each its own")
    figure.check_picture(args.plot, overwrite=args.force, inputs=read)


def _uncertainty(calibration: Calibration) -> str:
    """Standard deviations, with the range's in the middle of the search region."""
    assert calibration.survey and calibration.array
    survey, middle_m = calibration.survey, math.sqrt(math.prod(calibration.array.outer_region_m))
    share = survey.shift_std_per_m * middle_m
    return f"{survey.turn_std_deg:.2f} deg, and {100 * share:.1f} % of a range of {middle_m:.3g} m"


def _report(calibration: Calibration, path: Path) -> None:
    row, delays = "{:>7}  {:>13}  {:>7}  {:>9}".format, calibration.delays_samples
    print(row("channel", "delay_samples", "gain", "phase_deg"))
    for index, gain in enumerate(calibration.gains):
        delay = "-" if delays is None else f"{delays[index]:z.2f}"
        phase = f"{np.angle(gain, deg=True):z.2f}"
        print(row(calibration.channels[index], delay, f"{abs(gain):.4f}", phase))
    print(f"coupling: {printable(calibration.model or 'not measured')}")
    survey = calibration.survey
    room = ", which is taken for the site's" if survey and survey.misfit else ""
    print(f"residual: {100 * calibration.residual:.2f} %{room}")
    if survey and survey.height_m:
        print(f"floor: {survey.height_m:.3g} m below")
    if calibration.path is not None:
        _, theta_deg, range_m = calibration.path.T
        print(
            f"walk: {len(range_m)} places, from {theta_deg.min():.0f} to {theta_deg.max():.0f} deg "
            f"and from {range_m.min():.3g} to {range_m.max():.3g} m"
        )
    if survey:
        print(f"uncertainty: {_uncertainty(calibration)}")
    print(f"saved: {printable(str(path))}")
