"""From flags and file names to recordings."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from ...io.recordings.hints import Hints
from ...io.recordings.opening import Recording, open_recordings
from ...stream.channels import entries


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """These go with ``options.add_array_arguments``, which has --elements."""
    group = parser.add_argument_group("files that do not describe their own samples")
    group.add_argument(
        "--datatype",
        metavar="T",
        help="the sample type of a raw file, such as sc16 or cu8 (default: cf32_le)",
    )
    group.add_argument(
        "--variable",
        metavar="NAME",
        help="the variable that holds the samples in a .npz or MATLAB file",
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        choices=(0, 1),
        help="how the channels are stored. Give 0 if each row of a matrix is a channel, or if a "
        "raw file holds one channel after another. Give 1 if each column is a channel, or if they "
        "are interleaved (default: guessed from the data)",
    )
    group.add_argument(
        "--iq-pairs",
        action="store_true",
        help="read real-valued channels in pairs, as the I and Q of one antenna",
    )
    group.add_argument(
        "--sample-rate", metavar="RATE", help="the samples per second in each channel, such as 2.4M"
    )


def recordings(args: argparse.Namespace, files: list[Path]) -> Iterator[Recording]:
    """The recordings that ``names.resolve`` found, each opened when its turn comes."""
    hints = Hints(args.elements, args.datatype, args.variable, args.channel_axis, args.iq_pairs)
    hints.sound = getattr(args, "sound", None) is not None
    hints.picked = args.channels and len(entries(args.channels))
    return open_recordings(files, hints, args.sample_rate)
