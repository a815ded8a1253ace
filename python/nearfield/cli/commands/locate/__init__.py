"""``nearfield locate``: recordings in, fixes out to the writers."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

from ....errors import NearfieldError
from ....io import atomic
from ....io.recordings import names
from ....stream.playback import Playback
from ... import console
from ...flags import destinations, inputs, options, pipeline
from ...statuses import Statuses
from . import plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield locate FILE... [options]"
    parser.epilog = (
        "A flag overrides what the file says. Lengths that are given in wavelengths refer to the "
        "recording's first frequency. An output file appears only once it is complete, and never "
        "replaces an input. A picture's name after -o means --plot.\n\nNo frame spans a gap, a "
        "retune or the start of a SigMF capture. The samples that are left before one make a "
        "shorter frame, if there are at least as many as there are channels. A frame with no "
        "source still gets a row of CSV."
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording: SigMF, raw samples, .npy, .npz, .mat, .wav or saved KrakenSDR "
        "(Heimdall) frames. Several files are either one for each channel, or whole recordings, "
        "which are located in turn until one cannot be used. JSON and CSV then name each fix's "
        "file",
    )
    options.add_array_arguments(parser)
    pipeline.add_arguments(parser)
    pipeline.add_sound_argument(parser)
    inputs.add_file_arguments(parser)
    group = destinations.add_output_arguments(parser)
    group.add_argument(
        "--annotate",
        type=Path,
        metavar="FILE",
        help="also write the fixes as SigMF spatial annotations, to a new .sigmf-meta file",
    )
    pipeline.add_track_argument(group)
    plot.add_arguments(group)


def run(args: argparse.Namespace) -> int:
    destinations.take_picture_as_plot(args)
    files, statuses = names.resolve(args.files), Statuses(args)
    with contextlib.ExitStack() as stack:
        writer = annotations = picture = None
        for recording in inputs.recordings(args, files):
            several = not set(files) <= set(recording.files)
            read = [*files, *recording.files, *options.settings_files(args)]
            _check_outputs(args, read, several)
            picture = picture or stack.enter_context(plot.plotting(args, inputs=read))
            writer = writer or stack.enter_context(destinations.fix_writer(args))
            playback = Playback(recording, options.geometry(args), **pipeline.settings(args))
            writer.spatial = not all(array.is_line for array in playback.arrays)
            picture.watch(playback.pipeline, recording)
            if args.annotate:
                from ....io.recordings.sigmf.bearings import Layout, annotating

                elements = playback.pipeline.wiring.elements(recording.channels)
                layouts = [Layout(array.positions_m, elements) for array in playback.arrays]
                target = annotating(args.annotate, recording, layouts, overwrite=args.force)
                annotations = stack.enter_context(target)
            with console.progress(recording.length) as advance:
                for frame, localizer, single, fix in playback.run(advance):
                    statuses.add(single, localizer, frame)
                    console.clear_for_stdout()
                    writer.write(fix, file=recording.name if several else None)
                    picture.add(fix, localizer, frame, name=recording.name)
                    if annotations:
                        annotations.write(fix, frame.length)
    statuses.advise()
    return 0


def _check_outputs(args: argparse.Namespace, files: list[Path], several: bool) -> None:
    if several and args.annotate:
        raise NearfieldError("--annotate describes one recording: locate them one at a time")
    if args.output:
        atomic.check_writable(args.output, overwrite=args.force, inputs=files)
        destinations.check_suffix(args, "for SigMF annotations, use --annotate")
        if args.annotate and args.output.resolve() == args.annotate.resolve():
            raise NearfieldError("--output and --annotate name the same file: give each its own")
