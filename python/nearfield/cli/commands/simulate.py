"""``nearfield simulate``: a SigMF recording of simulated sources, with the truth as annotations."""

from __future__ import annotations

import argparse
import shutil
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...calibration.impairments import ImpairedStream, Receivers, splitter
from ...calibration.simulated_walk import walk_elevations, walk_path
from ...dsp.covariance import DEFAULT_SNAPSHOTS
from ...errors import NearfieldError, real_number, whole_number
from ...io import atomic
from ...io.recordings.sigmf import bearings, writing
from ...io.recordings.sigmf.geometry import CLOCKWISE_KEY
from ...io.recordings.sigmf.metadata import CALIBRATION_KEY
from ...model.array import Array
from ...model.coupling import coupling_model
from ...model.simulation import Simulator, Source
from ...model.units import parse_frequency
from .. import console
from ..flags import destinations, options, tolerances
from . import simulate_stations

_CHUNK_SAMPLES = 1 << 19
#: A walk stays at each place for at least so many samples.
_LEAST_DWELL, _MOST_STOPS = 512, 600
#: For each field of Receivers: its flag, its unit, and its largest size.
_RECEIVER_FLAGS = (("gains", "dB", 100), ("phases", "deg", 3600), ("delays", "samples", 1 << 19))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield simulate -o NAME [options]"
    parser.epilog = (
        "The recording holds its frequency and geometry, so nearfield locate NAME needs no other "
        "flag. Each source's true place is an annotation labelled truth. The noise has a power of "
        "1 in each channel."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="NAME",
        help="write the recording to NAME.sigmf-meta and NAME.sigmf-data",
    )
    parser.add_argument(
        "--samples",
        type=options.count,
        default=4 * DEFAULT_SNAPSHOTS,
        metavar="N",
        help="the number of samples in each channel (default: %(default)s)",
    )
    parser.add_argument(
        "--sample-rate",
        default="1M",
        metavar="RATE",
        help="the samples per second, which go into the metadata (default: 1M)",
    )
    destinations.add_force_argument(parser)
    options.add_array_arguments(parser)
    options.add_scene_arguments(parser, prefix="")
    group = parser.add_argument_group(
        "receivers", "By default, the receivers are ideal. A positive delay makes a channel late."
    )
    group.add_argument(
        "--receivers",
        type=options.count,
        metavar="SEED",
        help="give each receiver a random gain (within 2 dB), phase and delay (within 300 "
        "samples), unless the flags below set them. Another seed is like a restart of the radio",
    )
    for name, unit, _ in _RECEIVER_FLAGS:
        group.add_argument(
            f"--{name}",
            metavar=f"{unit.upper()},...",
            help=f"the receivers' {name}, one for each channel (default: 0)",
        )
    group.add_argument(
        "--splitter",
        action="store_true",
        help="disconnect the antennas and feed the same signal to all the receivers, for calibrate "
        "--splitter. --snr and --waveform describe that signal",
    )
    group.add_argument(
        "--walk",
        action="store_true",
        help="carry the source from side to side and from near to far, for calibrate --walk",
    )
    group = tolerances.add_arguments(
        parser, "By default, the antennas are built exactly as designed."
    )
    group.add_argument(
        "--build",
        type=options.count,
        default=0,
        metavar="SEED",
        help="the seed of these errors. Use the same one for all the recordings of one array "
        "(default: 0)",
    )
    simulate_stations.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if simulate_stations.is_asked(args):
        return simulate_stations.run(args)
    array = options.scene_array(args)
    sources = options.scene_sources(args, array)
    coupling = options.parse_coupling(args.true_coupling, array)
    if args.splitter and args.source:
        raise NearfieldError("a --splitter bypasses the antennas: leave out --source")
    if args.walk and (args.splitter or args.source):
        raise NearfieldError("a --walk has its own places: leave out --source and --splitter")
    receivers, allowed = _receivers(args, array.elements), tolerances.parsed(args, array)
    built = array
    if any(allowed):
        coupling = allowed.built(
            coupling_model(coupling, array), whole_number("--build", args.build)
        )
        built = coupling.array
    if args.splitter:
        simulator, sources = splitter(array, sources[0], args.seed), []
    else:
        simulator = Simulator(
            built, sources, coupling=coupling, seed=args.seed, surroundings=args.true_surroundings
        )
    stream = ImpairedStream(simulator, receivers)
    truth = {name: values.tolist() for name, values in receivers._asdict().items()}
    cabled = {"caltype": "tone" if args.waveform == "tone" else "xcorr"}
    samples = whole_number("--samples", args.samples, 1)
    rate = parse_frequency(args.sample_rate, name="--sample-rate")
    meta, data = writing.recording_paths(args.output)
    _check_room(meta, data, 8 * array.elements * samples, args.force)
    stops = _stops(array, sources, samples, args)
    with (
        writing.whole_recording(
            meta,
            array.elements,
            overwrite=args.force,
            # SigMF's schema sets both limits.
            sample_rate_hz=real_number("--sample-rate", rate, 1, 1e12),
            frequency_hz=real_number("the frequency", round(array.frequency_hz, 3), 0, 1e12),
            positions_m=array.positions_m,
            fields={
                "core:description": "Simulated sources in noise of unit power"
                + f", with the surroundings {args.true_surroundings}"
                * (args.true_surroundings != "free")
                + f", on build {args.build} of antennas with {allowed}" * any(allowed),
                "nearfield:coupling": args.true_coupling,
                "nearfield:seed": args.seed,
                **({CLOCKWISE_KEY: True} if args.clockwise else {}),
                **({"nearfield:receivers": truth} if np.any(receivers) else {}),
            },
            first_capture={CALIBRATION_KEY: cabled} if args.splitter else None,
            annotations=[
                bearings.truth(source, array.positions_m, length, start)
                for start, length, own in stops
                for source in own
            ],
        ) as writer,
        console.progress(samples) as advance,
    ):
        for start, length, own in stops:
            if args.walk:
                simulator.set_sources(own)
            while left := start + length - writer.length:
                count = min(left, _CHUNK_SAMPLES // array.elements)
                writer.write(stream.generate(count))
                advance(count)
    places = "; ".join(f"theta_deg {s.theta_deg:g}, range_m {s.range_m:.5g}" for s in sources)
    places = f"a walk past {len(stops)} places" if args.walk else places
    console.note(
        f"wrote {meta}: {array.elements} channels of {samples} samples; {places or 'a splitter'}"
    )
    return 0


def _stops(
    array: Array, sources: Sequence[Source], samples: int, args: argparse.Namespace
) -> list[tuple[int, int, Sequence[Source]]]:
    """The first sample, the length and the sources of each part in which nothing moves."""
    if not args.walk:
        return [(0, samples, sources)]
    count = min(max(samples // _LEAST_DWELL, 1), _MOST_STOPS)
    edges = [samples * k // count for k in range(count + 1)]
    laps, first = np.arange(count) / count, sources[0]
    rises = np.clip(first.elevation_deg + walk_elevations(array, laps), -90, 90)
    places = zip(*walk_path(array, laps, args.seed), rises, strict=True)
    return [
        (start, end - start, [replace(first, theta_deg=theta, range_m=r, elevation_deg=rise)])
        for (start, end), (theta, r, rise) in zip(pairwise(edges), places, strict=True)
    ]


def _receivers(args: argparse.Namespace, channels: int) -> Receivers:
    fields = list(Receivers.ideal(channels))
    if args.receivers is not None:
        fields = list(Receivers.drawn(channels, whole_number("--receivers", args.receivers)))
    for index, (name, unit, most) in enumerate(_RECEIVER_FLAGS):
        if (text := getattr(args, name)) is None:
            continue
        flag = f"--{name}"
        values = [options.parse_measure(flag, word, unit, "°") for word in text.split(",")]
        if len(values) != channels:
            raise NearfieldError(
                f"{flag} has {len(values)} values: give one for each of {channels} channels"
            )
        fields[index] = np.array([real_number(f"each of {flag}", v, -most, most) for v in values])
    return Receivers(*fields)


def _check_room(meta: Path, data: Path, size: int, overwrite: bool) -> None:
    for path in (meta, data):
        atomic.check_writable(path, overwrite=overwrite)
    free = shutil.disk_usage(data.parent).free
    if size > free:
        raise NearfieldError(
            f"{data} would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free: "
            "lower --samples"
        )
