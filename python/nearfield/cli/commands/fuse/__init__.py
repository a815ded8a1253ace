"""``nearfield fuse``: several stations' fixes in, positions in the room out."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....errors import NearfieldError, quietly, warn, whole_number
from ....fusing.fusion import Fusion
from ....fusing.position import FusedFix
from ....io import atomic, stations_file
from ....io.results import inlets
from ....io.results.fused_writers import FusedCsvWriter, FusedTableWriter
from ....view import figure, room_plot
from ... import console
from ...config import UsageError
from ...flags import destinations, options, pipeline, services, stations
from ..live import publishing
from . import headings

if TYPE_CHECKING:
    from ....web.service import Service

_MOST_DRAWN = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield fuse [NAME=]INPUT... [--stations FILE] [options]"
    parser.epilog = "With addresses, it runs until Ctrl-C, unless --duration or --frames ends it."
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="[NAME=]INPUT",
        help="a station's file of JSON lines, such as door=door.jsonl, or the address at which its "
        "live publishes, such as desk=tcp://desk:5556 or mqtt://broker; "
        "fixes that --station marked need no NAME",
    )
    group = parser.add_argument_group("room")
    group.add_argument(
        "--stations",
        type=Path,
        metavar="FILE",
        help=f"{stations.TABLE}; the heading is the direction of theta = 0, anticlockwise from +x. "
        "With --web, you can put them on the map instead",
    )
    stations.add_area_argument(group)
    group.add_argument(
        "--height",
        metavar="Z",
        help="the sources' height above the floor, which matters only to a line of antennas "
        "whose own height is in the table (default: 1m)",
    )
    group.add_argument(
        "--sample-rate", metavar="RATE", help="for fixes with no time, from streams begun together"
    )
    headings.add_arguments(parser)
    group = publishing.add_arguments(parser)
    pipeline.add_track_argument(group)
    pipeline.add_names_argument(group)
    group.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the room and the path: .png, .svg or .pdf"
    )
    services.add_arguments(parser)
    group = parser.add_argument_group("ending")
    group.add_argument(
        "--duration",
        type=options.seconds,
        default=math.inf,
        metavar="T",
        help="with addresses, end after this long, such as 30 (seconds), 10min or 2h",
    )
    group.add_argument("--frames", type=options.count, metavar="N", help="end after N fused fixes")
    parser.set_defaults(writers={"csv": FusedCsvWriter, "table": FusedTableWriter})


def run(args: argparse.Namespace) -> int:
    destinations.take_picture_as_plot(args)
    if args.frames is not None:
        whole_number("--frames", args.frames, 1, 2**62)
    live = any("://" in text for text in args.inputs)
    if args.stations is None and not (live and (args.web or args.state)):
        raise UsageError(
            "the stations' places are missing: add --stations FILE, or with addresses add --web "
            "and put them on the map"
        )
    table = stations_file.read_stations(args.stations) if args.stations else []
    settings: dict[str, Any] = {"area": args.area, "height_m": args.height, "names": args.names}
    settings.update(sample_rate_hz=args.sample_rate, live=live)
    fusion = Fusion(table, track=args.track, **settings)
    inputs = [inlets.Input.of(text, fusion) for text in args.inputs]
    _check(args, inputs)
    places = headings.known_places(args)
    with services.opened(args, "nearfield", "fuse") as service:
        lock = threading.Lock()
        if service:
            from ....web.controls.room import RoomControls

            service.attach(RoomControls(fusion, lock, recorded=not live))
        if args.find_headings and not live:
            first = Fusion(fusion.stations, **settings)
            first.set_area(fusion.area)
            with quietly():  # The stations may well disagree, until they are turned.
                deque(inlets.fuse_files(inputs, first), 0)
            if first.counts["fixes"]:
                fusion.set_stations(headings.find(args, first, places))
        fixes = (
            _received(inputs, fusion, lock, args.duration) if live else _read(inputs, fusion, lock)
        )
        drawn: deque[FusedFix] = deque(maxlen=_MOST_DRAWN if args.plot else 0)
        with _writing(args, service, at_once=live) as write, contextlib.closing(fixes):
            with contextlib.suppress(*[KeyboardInterrupt] * live):
                for fix in itertools.islice(fixes, args.frames):
                    write(fix)
                    drawn.append(fix)
            _report(fusion, inputs)
        if args.plot:
            picture = room_plot.draw(fusion.stations, fusion.area, drawn)
            figure.save_figure(picture, args.plot, overwrite=args.force)
        if args.find_headings and live:
            headings.find(args, fusion, places)
        if args.web and not (live or args.frames):
            _linger(args.duration)
    return 0


def _linger(duration_s: float) -> None:
    console.note("the files are fused, and the page's History replays them until Ctrl-C")
    with contextlib.suppress(KeyboardInterrupt):
        threading.Event().wait(min(duration_s, threading.TIMEOUT_MAX))


def _check(args: argparse.Namespace, inputs: list[inlets.Input]) -> None:
    files = [each.path for each in inputs if not each.is_live]
    if 0 < len(files) < len(inputs):
        raise NearfieldError("files and addresses cannot be fused together: give only one kind")
    if files and args.duration < math.inf and not args.web:
        raise NearfieldError("--duration is for addresses: end files early with --frames")
    for given in [each.place for each in inputs], [each.station for each in inputs]:
        if twice := [each for each in given if each and given.count(each) > 1]:
            raise NearfieldError(f"{twice[0]} is given twice: give each station one input")
    for path in files:
        path.stat()
    read = [*files, *filter(None, [args.stations, args.places])]
    text = None if destinations.to_stdout(args) else args.output
    targets = [path for path in (text, args.plot, args.find_headings) if path]
    if len({path.resolve() for path in targets}) < len(targets):
        raise NearfieldError("two outputs name the same file: give each its own")
    for path in targets:
        atomic.check_writable(path, overwrite=args.force, inputs=filter(Path.exists, read))
    services.check_apart(args, targets)
    destinations.check_suffix(args, "for a picture, use --plot")
    if args.plot:
        figure.check_picture(args.plot, overwrite=args.force)


def _read(
    inputs: list[inlets.Input], fusion: Fusion, lock: threading.Lock
) -> Generator[FusedFix, None, None]:
    with contextlib.closing(inlets.fuse_files(inputs, fusion)) as fixes:
        while True:
            with lock:
                fix = next(fixes, None)
            if fix is None:
                return
            yield fix


def _received(
    inputs: list[inlets.Input], fusion: Fusion, lock: threading.Lock, duration_s: float
) -> Generator[FusedFix, None, None]:
    end = time.monotonic() + duration_s
    with contextlib.closing(inlets.Subscriber(inputs, fusion)) as subscriber:
        console.note(f"listening to {', '.join(each.place for each in inputs)}")
        while time.monotonic() < end:
            time.sleep(inlets.POLL_S)
            with lock:
                fused = subscriber.receive()
            yield from fused
    with lock:
        yield from fusion.flush()


@contextlib.contextmanager
def _writing(
    args: argparse.Namespace, service: Service | None, *, at_once: bool
) -> Iterator[Callable[[Any], None]]:
    at_once = at_once or bool(service or args.publish)
    with publishing.opened(args, service) if at_once else destinations.fix_writer(args) as writer:
        yield writer.write


def _report(fusion: Fusion, inputs: list[inlets.Input]) -> None:
    counts = fusion.counts
    if not counts["fixes"]:
        cure = "check that each station's live runs with --publish or --mqtt for that address"
        cure = cure if inputs[0].is_live else "check the files"
        raise NearfieldError(f"no fixes came that could be used: {cure}")
    for name, own in fusion.health.items():
        if not own.fixes and own.state != "silent":
            warn(f"station {name} gave no fixes: check its input, or take it out of the table")
    if not counts["positions"]:
        warn(
            "there is no position, which takes two bearings that cross or a range: "
            "check the stations' headings, the --area and the clocks"
        )
    console.note(", ".join(f"{name} {count}" for name, count in counts.items()))
