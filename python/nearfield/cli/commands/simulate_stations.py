"""``nearfield simulate --stations``: a recording for each station of a room, with the truth."""

from __future__ import annotations

import argparse
import contextlib
import shutil
from pathlib import Path

from ...errors import NearfieldError, whole_number
from ...fusing.scene import INTERVAL_S, SAMPLE_RATE_HZ, SNAPSHOTS
from ...io import atomic, stations_file
from ...io.recordings.sigmf import writing
from ...io.recordings.sigmf.geometry import CLOCKWISE_KEY
from .. import console
from ..flags import options, stations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = stations.add_scene_arguments(
        parser,
        "simulate a beacon that is carried round a room. This writes a recording NAME-STATION for "
        "each station, the stations' places to NAME-stations.csv, and the beacon's to "
        "NAME-truth.csv",
    )
    group.add_argument(
        "--bursts",
        type=options.count,
        default=120,
        metavar="N",
        help=f"the number of bursts that the beacon sends, one every {INTERVAL_S:g} s (default: "
        "%(default)s)",
    )


def is_asked(args: argparse.Namespace) -> bool:
    return stations.is_asked(args, ["reflection", "bursts"], ["output", "force", "snr", "seed"])


def run(args: argparse.Namespace) -> int:
    scene = stations.scene(args, whole_number("--bursts", args.bursts, 1, 5000))
    array, stem = stations.array(args), writing.recording_paths(args.output)[0].with_suffix("")
    if unfit := [each.name for each in scene.stations if "/" in each.name]:
        raise NearfieldError(f"the station {unfit[0]} cannot be part of a file's name: rename it")
    table, truth = (Path(f"{stem}-{kind}.csv") for kind in ("stations", "truth"))
    recordings = [writing.recording_paths(Path(f"{stem}-{each.name}")) for each in scene.stations]
    read = [args.stations] if isinstance(args.stations, Path) else []
    is_input = table.exists() and any(map(table.samefile, read))
    for path in *[table] * (not is_input), truth, *(path for both in recordings for path in both):
        atomic.check_writable(path, overwrite=args.force, inputs=read)
    size = 8 * array.elements * SNAPSHOTS * scene.bursts * len(recordings)
    if size > shutil.disk_usage(table.parent).free:
        raise NearfieldError(f"the recordings would take {size / 1e9:.3g} GB: lower --bursts")

    fields = {"core:description": "A simulated beacon in a room", "nearfield:seed": args.seed}
    fields.update({CLOCKWISE_KEY: True} if args.clockwise else {})
    with contextlib.ExitStack() as stack:
        for station, (meta, _) in zip(scene.stations, recordings, strict=True):
            recording = writing.whole_recording(
                meta,
                array.elements,
                overwrite=args.force,
                sample_rate_hz=SAMPLE_RATE_HZ,
                frequency_hz=round(array.frequency_hz, 3),
                positions_m=array.positions_m,
                fields=fields,
            )
            writer = stack.enter_context(recording)
            for time, samples in scene.heard(station, array):
                writer.start_segment(time=time)
                writer.write(samples)
        if not is_input:
            file = stack.enter_context(atomic.atomic_text(table, overwrite=args.force))
            stations_file.write_stations(scene.stations, file)
        file = stack.enter_context(atomic.atomic_text(truth, overwrite=args.force))
        stations_file.write_places(scene.times, scene.places, file)
    names = ", ".join(meta.name for meta, _ in recordings)
    console.note(f"wrote {names}, {table.name} and {truth.name}: {scene.bursts} bursts")
    return 0
