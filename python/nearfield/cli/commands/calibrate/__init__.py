"""``nearfield calibrate``: recordings of a walk, a splitter or known places in, a file out."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from ....calibration.measurement import from_captures
from ....calibration.parameters import Calibration
from ....errors import NearfieldError
from ....health.mistuning import warn_off_centre
from ....io import atomic
from ....io.calibration_file import load_calibration, save_calibration
from ....stream.channels import wiring
from ....stream.selection import Selection
from ....view import figure
from ... import console
from ...flags import destinations, inputs, options, pipeline
from . import report, table, takes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "nearfield calibrate -o FILE [--walk REC] [--splitter REC] [--responses CSV] "
        "[--reference REC THETA RANGE]..."
    )
    parser.epilog = (
        "Each REC is a recording, in any format that nearfield locate reads. Make all the "
        "recordings without restarting or retuning the receivers. A walk needs no measuring, but "
        "works only in the open. In a room, use references."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the calibration to this JSON file",
    )
    destinations.add_force_argument(parser)
    parser.add_argument(
        "--walk",
        nargs="+",
        metavar="REC",
        help="a recording of one transmitter that you carry from side to side and from near to "
        "far, at a steady height. You need not know its places",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the walk's path, the references and the antennas, as .png, .svg or .pdf",
    )
    parser.add_argument(
        "--splitter",
        nargs="+",
        metavar="REC",
        help="a recording of one signal that a splitter feeds to all the receivers. Noise gives "
        "their delays, gains and phases; a tone gives no delays",
    )
    parser.add_argument(
        "--reference",
        action="append",
        nargs="+",
        default=[],
        metavar=("REC THETA RANGE", ""),
        help="a recording of one transmitter at a measured angle and range, such as a.sigmf-meta "
        "60 18cm. Repeat the flag for each place. Two or more give both the gains and the coupling",
    )
    parser.add_argument(
        "--references",
        type=Path,
        metavar="CSV",
        help="read the references from a CSV file with the heading file,theta_deg,range_m. Add the "
        "column elevation_deg if they are not level with the array",
    )
    parser.add_argument(
        "--responses",
        type=Path,
        metavar="CSV",
        help="read the antennas' complex responses at known places, as a turntable or an antenna "
        "solver gives them, from a CSV file with the heading theta_deg,range_m,re0,im0,re1,im1 and "
        "so on. A range may be inf",
    )
    parser.add_argument(
        "--coupling",
        default="auto",
        metavar="C",
        help="the model of the antennas' coupling. The default, auto, chooses one from the data. "
        "Or give none, dipole, banded:P, or a known coupling as for nearfield locate",
    )
    parser.add_argument(
        "--renew",
        type=Path,
        metavar="FILE",
        help="update this calibration after the receivers have restarted: keep what it knows of "
        "the antennas, and measure the receivers again from a new --splitter recording",
    )
    parser.add_argument(
        "--offset",
        metavar="F",
        help="the transmitter's frequency minus the tuned frequency, such as -200k",
    )
    parser.add_argument(
        "--bandwidth",
        metavar="B",
        help="filter out all but this bandwidth around the transmitter, such as 25k",
    )
    pipeline.add_channels_argument(parser)
    options.add_array_arguments(parser)
    inputs.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.responses and (args.walk or args.reference or args.references or args.renew):
        raise NearfieldError(
            "--responses cannot be combined with a walk, references or --renew: add only a "
            "--splitter"
        )
    only_table = args.responses and not args.splitter
    named, chosen = ([], Selection()) if only_table else takes.named(args, pipeline.selection(args))
    _check_files(args, named)
    places = [take.place for take in named if take.place]
    calibration = _from_recordings(args, named, chosen) if named else None
    if args.responses:
        calibration, places = table.calibrated(args, calibration)
    assert calibration and calibration.array
    save_calibration(calibration, args.output, overwrite=args.force)
    report.show(calibration, args.output)
    if args.plot:
        from ....view.survey_plot import survey_figure

        walks = [take.recording.name for take in named if take.kind == "walk"]
        title = Path(walks[0] if walks else args.responses or args.output).name
        picture = survey_figure(calibration, places, title, report.summary(calibration))
        figure.save_figure(picture, args.plot, overwrite=args.force)
    return 0


def _from_recordings(
    args: argparse.Namespace, named: list[takes.Take], chosen: Selection
) -> Calibration:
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
            coupling="auto" if args.responses else options.parse_coupling(args.coupling, array),
            sample_rate_hz=rate,
            renewing=args.renew and load_calibration(args.renew),
            channels=channels,
        )
    return replace(calibration, array=tuned)


def _check_files(args: argparse.Namespace, named: list[takes.Take]) -> None:
    read = [file for take in named for file in take.recording.files]
    read += options.settings_files(args) + [*filter(None, (args.references, args.responses))]
    atomic.check_writable(args.output, overwrite=args.force, inputs=read)
    if args.plot is None:
        return
    if not args.responses and all(take.kind == "splitter" for take in named):
        raise NearfieldError(
            "--plot has nothing to draw without a walk or references: add --walk or references, or "
            "leave it out"
        )
    if args.plot.resolve() == args.output.resolve():
        raise NearfieldError("--output and --plot name the same file: give each its own")
    figure.check_picture(args.plot, overwrite=args.force, inputs=read)
