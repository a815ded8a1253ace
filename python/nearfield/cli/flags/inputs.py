"""From flags and file names to recordings, and to the array that each segment was received on."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...errors import NearfieldError, warn
from ...io.recordings.hints import Hints
from ...io.recordings.opening import Recording, Segment, open_recordings
from ...model.array import Array
from ...model.units import SPEED_OF_LIGHT
from .. import console
from . import options


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """These go with ``options.add_array_arguments``, which has --elements."""
    group = parser.add_argument_group("what a file may not tell")
    group.add_argument(
        "--datatype", metavar="T", help="of raw samples, such as sc16 or cu8 (default: cf32_le)"
    )
    group.add_argument(
        "--variable", metavar="NAME", help="the one with the samples, in a .npz or MATLAB file"
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        choices=(0, 1),
        help="0 if each row of a matrix is a channel, or a raw file holds one channel after "
        "another; 1 if each column is, or they are interleaved (default: from the data)",
    )
    group.add_argument(
        "--iq-pairs", action="store_true", help="real-valued channels are I, Q, I, Q..."
    )
    group.add_argument("--sample-rate", metavar="RATE", help="such as 2.4M")


def recordings(args: argparse.Namespace, files: list[Path]) -> Iterator[Recording]:
    """The recordings that ``io.names.resolve`` found, each opened when its turn comes."""
    hints = Hints(args.elements, args.datatype, args.variable, args.channel_axis, args.iq_pairs)
    return open_recordings(files, hints, args.sample_rate)


def segment_arrays(
    args: argparse.Namespace,
    recording: Recording,
    signal_hz: Callable[[float], float] | None = None,
) -> list[Array]:
    """The array of each segment. A flag overrides the file; with neither, the spacing is λ/2.

    The antennas stay where they are at a retune: lengths in wavelengths refer to the first one.
    ``signal_hz`` gives the signal's frequency from the tuner's, where they differ.
    """
    given = options.given_wavelength(args)
    if given and len({segment.frequency_hz for segment in recording.segments} - {None}) > 1:
        warn(f"{recording.name} changes frequency, but the one given is used throughout")
    wavelengths = [given or _wavelength(recording, segment) for segment in recording.segments]
    if signal_hz is not None:
        wavelengths = [SPEED_OF_LIGHT / signal_hz(SPEED_OF_LIGHT / each) for each in wavelengths]
    flagged = args.spacing is not None or args.positions is not None
    places = [None if flagged else _positions(recording, s) for s in recording.segments]
    # Segments before the first that has a geometry were received on the same antennas.
    fallback = next((positions for positions in places if positions is not None), None)
    if fallback is None:
        array = options.given_array(args, recording.channels, wavelengths[0])
        fallback = array.positions_m
        if not flagged:
            console.note(
                f"{recording.name} gives no element positions: assuming half a wavelength, "
                f"{wavelengths[0] / 2:.4g} m, between elements (--spacing sets it)"
            )
    arrays: dict[tuple[bytes, float], Array] = {}
    result = []
    for own, wavelength_m in zip(places, wavelengths, strict=True):
        positions = fallback if own is None else own
        key = positions.tobytes(), wavelength_m
        if key not in arrays:
            arrays[key] = _array(recording, positions, wavelength_m)
        result.append(arrays[key])
    return result


def _wavelength(recording: Recording, segment: Segment) -> float:
    if segment.frequency_hz is None:
        raise NearfieldError(
            f"{recording.name} does not tell its frequency: add --frequency, such as "
            "--frequency 2.4G, or --wavelength"
        )
    name = f"the frequency of {recording.name}"
    return SPEED_OF_LIGHT / options.radio_frequency(segment.frequency_hz, name)


def _positions(recording: Recording, segment: Segment) -> np.ndarray | None:
    try:
        return segment.positions_m
    except NearfieldError as error:
        raise NearfieldError(f"{recording.name}: {error}") from None


def _array(recording: Recording, positions_m: np.ndarray, wavelength_m: float) -> Array:
    try:
        return Array(positions_m, wavelength=wavelength_m)
    except NearfieldError as error:
        raise NearfieldError(f"{recording.name}: {error}") from None
