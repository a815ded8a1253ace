"""nearfield demo: source -> accumulator -> sink in a real flowgraph, printed beside the truth."""

from __future__ import annotations

import argparse
import importlib
import itertools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from .... import _require_gnuradio
from ....errors import NearfieldError, whole_number
from ....localize.fix import Fix
from ....model.array import Array
from ....model.usual_places import usual_place
from ....view.history import paired
from ... import console, window
from ...flags import options, services
from . import busy, room

if TYPE_CHECKING:
    from ....web.service import Service

# Where the default source goes, a stop per frame: degrees, and the way through the Fresnel region.
_TOUR = ((35, 0.3), (50, 0.3), (65, 0.45), (75, 0.2), (110, 0.35), (125, 0.5), (140, 0.25))
_GUI_SNAPSHOTS, _GUI_SNR_DB, _WALK_SNR_DB, _PAGE_SNR_DB = 200, 10, 20, 5
_ROW = "{:>10}  {:>10} {:>9} {:>7}  {:>10} {:>10} {:>8}  {:<9} {}"
_HEADING = ("sample", "true_theta", "theta_deg", "+-", "true_range", "range_m", "+-", "coupling")


class _DefaultCount(int):
    """A flag's default, told apart from the same value typed."""


class _DefaultText(str):
    pass


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --source, the source moves from frame to frame. "
        f"With --gui, frames have {_GUI_SNAPSHOTS} samples and the SNR is {_GUI_SNR_DB} dB "
        f"({_WALK_SNR_DB} with --walk) unless they are given, so that the errors are large "
        f"enough to see. With --web the SNR is {_PAGE_SNR_DB} dB, and the array is a circle "
        "of five at 868 MHz."
    )
    parser.add_argument(
        "--frames",
        type=options.count,
        metavar="N",
        help=f"end after this many fixes (default: {len(_TOUR)}; with --gui or --web, no end)",
    )
    parser.add_argument(
        "--json", action="store_true", help="print a JSON line per fix, with the truth in it"
    )
    window.add_arguments(parser)
    parser.add_argument(
        "--walk",
        action="store_true",
        help="start with wrong phases, or with --stations wrong headings, for a walk to put right; "
        "it needs --gui or --web",
    )
    parser.add_argument(
        "--signals",
        nargs="?",
        const="auto",
        choices=["auto"],
        help="a busy band: five transmitters, with packets and hops, which are found and located",
    )
    services.add_arguments(parser)
    room.add_arguments(parser)
    options.add_array_arguments(parser)
    options.add_scene_arguments(parser)
    options.add_localizer_arguments(parser)
    parser.set_defaults(
        true_coupling="dipole",
        snapshots=_DefaultCount(parser.get_default("snapshots")),
        snr=_DefaultText(parser.get_default("snr")),
    )


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("the demo")
    if args.frames is not None:
        whole_number("--frames", args.frames, 1, 100_000)
    if args.walk and not (args.gui or args.web):
        raise NearfieldError("--walk is shown in the window or the page: add --gui or --web")
    if args.gui and args.web:
        raise NearfieldError("the demo has a window or a page: leave out --gui or --web")
    if (
        (args.signals or args.web)
        and not args.stations
        and isinstance(args.snapshots, _DefaultCount)
    ):
        args.snapshots = busy.FRAME
    if args.signals and not args.web and (args.walk or args.source):
        raise NearfieldError("--signals has its own scene: leave out --source and --walk")
    in_room = room.is_asked(args)
    if args.web and not in_room and isinstance(args.snr, _DefaultText):
        args.snr = str(_PAGE_SNR_DB)
    runner: Any = room.run if in_room else _run_in_window if args.gui else _run_printing
    if args.web:
        runner = importlib.import_module(".room_page" if in_room else ".page", __name__).run
    folder = "demo" + "-stations" * in_room + "-walk" * args.walk
    with services.opened(args, "Simulation", folder) as service:
        stopped_by = runner(args, service)
    return 0 if stopped_by is None else 128 + stopped_by


class _Chain:
    """The flowgraph that the flags describe. ``stream`` holds more settings of the source."""

    def __init__(
        self, args: argparse.Namespace, on_fix: Callable[[Fix], None], **stream: Any
    ) -> None:
        from gnuradio import gr

        from ....blocks.covariance_accumulator import covariance_accumulator
        from ....blocks.localizer_sink import localizer_sink
        from ....blocks.sources.ula_source import ula_source
        from .receivers import Scrambled

        self.array = array = options.scene_array(args)
        sources = options.scene_sources(args, array)
        settings = options.localizer_settings(args, array.wavelength_m, array=array)
        self.settings = {"sources": len(sources), **settings}
        self.flowgraph = gr.top_block("nearfield demo")
        self.receivers = Scrambled(array, args.seed) if args.walk else None
        if args.signals:
            self._wire_busy_band(args, on_fix, settings)
            return
        accumulator = covariance_accumulator(
            array.elements, args.snapshots, diagnose=array if args.gui and not args.walk else None
        )
        self.sink: Any = localizer_sink(
            array, on_fix=on_fix, spectrum_interval_s=0.05, **self.settings
        )
        self.source: Any = ula_source(
            array,
            sources,
            coupling=options.parse_coupling(args.true_coupling, array),
            seed=args.seed,
            surroundings=args.true_surroundings,
            length=args.frames and args.frames * args.snapshots,
            **stream,
        )
        self.blocks: list[Any] = [self.source, accumulator, self.sink]
        for channel in range(array.elements):
            between = self.receivers.path(channel) if self.receivers else []
            self.flowgraph.connect((self.source, channel), *between, (accumulator, channel))
        self.flowgraph.connect(accumulator, self.sink)

    def _wire_busy_band(
        self, args: argparse.Namespace, on_fix: Callable[[Fix], None], settings: dict[str, Any]
    ) -> None:
        from gnuradio import blocks, gr

        from ....blocks.pipeline_sink import pipeline_sink
        from ....blocks.sources.ula_channel import ula_channel

        def counted(fix: Fix) -> None:
            if (count := next(counter)) == args.frames:
                self.sink.end_stream()
            if count <= (args.frames or count):
                on_fix(fix)

        array, counter, self.settings = self.array, itertools.count(1), settings
        self.source = ula_channel(
            array,
            busy.sources(array),
            coupling=options.parse_coupling(args.true_coupling, array),
            seed=args.seed,
            surroundings=args.true_surroundings,
        )
        self.sink = pipeline_sink(
            array,
            signals="auto",
            sample_rate_hz=busy.RATE,
            snapshots=args.snapshots,
            track=args.gui,
            on_fix=counted,
            **settings,
        )
        for port, waveform in enumerate(busy.waveforms(args.seed)):
            paced = [blocks.throttle(gr.sizeof_gr_complex, busy.RATE)] * (args.gui and not port)
            source = blocks.vector_source_c(waveform, True)
            for block in source, *paced:  # Or a change would wait for all that is under way.
                block.set_max_noutput_items(busy.RATE // 50)
            self.flowgraph.connect(source, *paced, (self.source, port))
        for channel in range(array.elements):
            self.flowgraph.connect((self.source, channel), (self.sink, channel))
        self.blocks = [self.source, self.sink]

    @property
    def truth(self) -> list[dict[str, Any]]:
        return self.sink.truth["sources"] if self.sink.truth else []

    def print_json(self, fix: Fix) -> None:
        print(json.dumps({**fix.to_dict(), "truth": self.truth}, allow_nan=False), flush=True)


def _run_printing(args: argparse.Namespace, service: Service | None) -> int | None:
    from ....blocks.runtime.flowgraph import run_flowgraph

    def show(fix: Fix) -> None:
        if service:
            service.publish(fix.to_dict())
        if args.json:
            chain.print_json(fix)
        else:
            print(*_rows(fix, chain.truth), sep="\n", flush=True)

    args.frames = args.frames or len(_TOUR) * (3 if args.signals else 1)
    chain = _Chain(args, show)
    array = chain.array
    if not (args.source or args.signals):
        for frame, (theta_deg, range_m) in zip(range(args.frames), _tour(array), strict=False):
            chain.source.move(0, theta_deg, range_m, sample=frame * args.snapshots)
    if not args.json:
        around = f", surroundings {args.true_surroundings}" * (args.true_surroundings != "free")
        console.note(
            f"simulating {array.elements} elements at {array.frequency_hz / 1e6:.6g} MHz with "
            f"coupling {args.true_coupling}{around}, {args.snapshots} samples a frame"
        )
        print(
            _ROW.format(*_HEADING, "status") + f"{'':<12}frequency_hz" * bool(args.signals),
            flush=True,
        )
    return run_flowgraph(chain.flowgraph, *chain.blocks)


def _run_in_window(args: argparse.Namespace, service: Service | None) -> int | None:
    window.check(args)
    from ....view.demo_window import DemoWindow
    from .scene import FRAMES_PER_S, DemoScene

    def on_fix(fix: Fix) -> None:
        scene.on_fix(fix)
        if service:
            service.publish(fix.to_dict())
        if args.json:
            chain.print_json(fix)

    if isinstance(args.snapshots, _DefaultCount):
        args.snapshots = max(_GUI_SNAPSHOTS, 2 * options.scene_array(args).elements)
    if isinstance(args.snr, _DefaultText):
        args.snr = str(_WALK_SNR_DB if args.walk else _GUI_SNR_DB)
    chain = _Chain(args, on_fix, sample_rate_hz=FRAMES_PER_S * args.snapshots, throttle=True)
    scene = DemoScene(
        chain.source,
        chain.sink,
        chain.settings,
        true_coupling=args.true_coupling,
        assumed_coupling=args.coupling or "auto",
        snapshots=args.snapshots,
        walking=not args.source,
        frames_per_s=busy.RATE / args.snapshots if args.signals else FRAMES_PER_S,
    )
    added = window.connect_map(chain.flowgraph, chain.sink, track=True)
    if not args.signals:
        chain.flowgraph.msg_connect(chain.blocks[1], "band", added[0], "band")
    if receivers := chain.receivers:
        chain.flowgraph.msg_connect(receivers.correction, "progress", added[0], "progress")
        added.append(receivers.correction)
    view = DemoWindow(scene, added[0].widget, receivers.scramble if receivers else None)
    return window.run_in_window(view, "nearfield demo", chain.flowgraph, *chain.blocks, *added)


def _tour(array: Array) -> Iterator[tuple[float, float]]:
    return itertools.cycle(usual_place(array, *stop) for stop in _TOUR)


def _rows(fix: Fix, truth: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A row for each true source with the estimate nearest to it, and one for each left over."""
    pairs = [pair for pair in paired(truth, fix.sources) if pair[1] or not fix.frequency_hz]
    for source, estimate in sorted(pairs, key=lambda p: p[0]["theta_deg"] if p[0] else math.inf):
        angle, distance = ["-"] * 3, ["-"] * 3
        if source:
            angle[0], distance[0] = f"{source['theta_deg']:.2f}", f"{source['range_m']:.4f}"
        if estimate:
            angle[1:] = f"{estimate.theta_deg:.2f}", f"{estimate.theta_std_deg:.3f}"
            distance[1] = "unresolved"
            if estimate.has_range:
                distance[1:] = f"{estimate.range_m:.4f}", f"{estimate.range_std_m:.4f}"
        status = estimate.status if estimate else "not found"
        status = f"{status:<16}  {fix.frequency_hz:>12.0f}" if fix.frequency_hz else status
        yield _ROW.format(fix.sample, *angle, *distance, fix.coupling, status)
