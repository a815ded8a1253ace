"""``nearfield live``: radio -> pipeline_sink -> outputs."""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import _require_gnuradio
from ....errors import NearfieldError, whole_number
from ....io import atomic
from ....io.radios.heimdall_header import HARDWARE
from ....io.recordings.sigmf.geometry import CLOCKWISE_KEY
from ....model.units import SPEED_OF_LIGHT
from ....stream import calibrating
from ....stream.channels import loaded
from ....stream.correction import warn_uncalibrated
from ....stream.geometry import Geometry
from ....stream.pipeline import Result
from ....stream.referencing import table_beside
from ....stream.selection import Selection
from ... import console, window
from ...flags import destinations, options, pipeline, services
from ...statuses import Statuses
from . import clock, publishing, radios
from .losses import Losses
from .prompt import Prompt

if TYPE_CHECKING:
    from ....web.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield live --kraken HOST | --usrp ARGS | --soapy ARGS | --zmq ADDRESS [...]"
    parser.epilog = "It runs until Ctrl-C, unless --duration or --frames ends it."
    radios.add_arguments(parser)
    options.add_array_arguments(parser)
    pipeline.add_arguments(parser)
    ways = parser.add_argument_group("calibrating").add_mutually_exclusive_group()
    ways.add_argument(
        "--walk",
        type=Path,
        metavar="FILE",
        help="first calibrate from a source that you carry around, and save that as FILE; "
        "fixes begin when it is enough",
    )
    ways.add_argument(
        "--references",
        type=Path,
        metavar="FILE",
        help="first calibrate from a source at places that you type or are offered, and save "
        "that as FILE after each; fixes begin when you type done",
    )
    group = publishing.add_arguments(parser)
    group.add_argument(
        "--record",
        type=Path,
        metavar="NAME",
        help="also save the radio's samples as SigMF, which nearfield locate replays",
    )
    pipeline.add_track_argument(group)
    window.add_arguments(group)
    services.add_arguments(parser)
    group = parser.add_argument_group("ending")
    group.add_argument(
        "--duration",
        type=options.seconds,
        default=math.inf,
        metavar="T",
        help="end this long after the first sample, such as 30 (seconds), 10min or 2h",
    )
    group.add_argument("--frames", type=options.count, metavar="N", help="end after N fixes")


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("nearfield live")
    calibration = loaded(args.calibration)
    radio, chosen = radios.requested(args, calibration), Selection(**pipeline.selection(args))

    def geometry() -> Geometry:
        return options.geometry(args).completed(radio.channels, args.channels, calibration)

    if args.frames is not None:
        whole_number("--frames", args.frames, 1)
    _check_files(args)
    if radio.frequency_hz is not None:  # A typing error should not wait for the radio to start.
        wavelength_m = SPEED_OF_LIGHT / chosen.signal_hz(radio.frequency_hz)
        geometry().array(radio.channels, wavelength_m)
        options.localizer_settings(args, wavelength_m)
    window.check(args)
    folder = f"live-{args.station}" if args.station else "live"
    with (
        services.opened(args, args.station or "nearfield", folder) as service,
        publishing.opened(args, service) as results,
        contextlib.closing(radio),
    ):
        # A calibration holds for one tuning, so the radio starts at the one that the page chose.
        restored = service.state.restored("frequency_hz", radio.frequency_hz) if service else []
        radio.open(args, *restored)
        receiver = _Receiver(args, radio, geometry(), chosen, results, service)
        try:
            with contextlib.closing(results):  # What is dropped is known only after that.
                receiver.run()
        finally:
            receiver.report()
        receiver.check_calibrated()
    return 0


def _check_files(args: argparse.Namespace) -> None:
    targets = [] if destinations.to_stdout(args) else [args.output]
    if args.record is not None:
        from ....io.recordings.sigmf.writing import recording_paths

        targets += recording_paths(args.record)
    if len({target.resolve() for target in targets}) < len(targets):
        raise NearfieldError("--output and --record name the same file: give each its own")
    if (saved := args.walk or args.references) is not None:
        flag = "--walk" if args.walk else "--references"
        own = [saved, *[table_beside(saved)] * bool(args.references)]
        if {path.resolve() for path in own} & {target.resolve() for target in targets}:
            raise NearfieldError(f"{flag} {saved} names another output: give each its own file")
        if saved.suffix.lower() not in (".json", ""):
            raise NearfieldError(
                f"{flag} names the calibration to save, not {saved}: end it in .json"
            )
        targets += own
    for target in targets:
        atomic.check_writable(target, overwrite=args.force, inputs=options.settings_files(args))
    services.check_apart(args, targets)
    destinations.check_suffix(args, "to save the samples, use --record")


class _Receiver:
    """The flowgraph behind an open radio."""

    def __init__(
        self,
        args: argparse.Namespace,
        radio: radios.Radio,
        given: Geometry,
        chosen: Selection,
        results: publishing.Outputs,
        service: Service | None,
    ) -> None:
        from ....blocks.pipeline_sink import pipeline_sink
        from .recording import Breaks, Recorder

        self._args, self._radio, self._results = args, radio, results
        self._kept, self._statuses = sys.maxsize, Statuses(args)
        if (tuner_hz := radio.frequency_hz) is None:
            raise NearfieldError("the radio does not tell its frequency: add --frequency")
        hardware, following = HARDWARE * (radio.kind == "kraken"), not options.geometry(args).placed
        array = given.array(radio.channels, SPEED_OF_LIGHT / chosen.signal_hz(tuner_hz))
        if not given.placed:
            console.note(
                f"assuming half a wavelength, {array.wavelength_m / 2:.4g} m, between elements "
                f"({'unless the stream says otherwise; ' * (radio.kind == 'zmq')}--spacing sets it)"
            )
        for remark in given.remarks(radio.channels, args.channels, hardware):
            console.note(remark)
        self._sink = pipeline_sink(
            array.retuned(tuner_hz),
            sample_rate_hz=radio.sample_rate_hz,
            follow_geometry=following,
            inputs=radio.channels,
            **pipeline.settings(args),
        )
        self._described = False
        if service:
            self._attach(service, assumed=not given.placed)
        array, chosen = self._sink.array, self._sink.pipeline.selection
        following = self._sink.settings["follow_geometry"]
        if args.walk:
            self._sink.controls.on_progress = self._on_progress
            self._sink.walk(args.walk, overwrite=args.force)
        self._saved: Path | None = args.walk or args.references
        self._prompt = Prompt(args, self._sink, chosen) if args.references else None
        if not (args.calibration or self._saved) and radio.kind in ("usrp", "soapy"):
            warn_uncalibrated()
        told = {"core:hw": hardware, CLOCKWISE_KEY: given.clockwise and not self._described}
        spare = array.elements < radio.channels
        self._recorder = args.record and Recorder(
            args.record,
            array,
            self._sink.pipeline.wiring.elements(radio.channels) if spare else range(radio.channels),
            chosen.global_fields() | {key: value for key, value in told.items() if value},
            overwrite=args.force,
            follow_geometry=following and not spare,
        )
        taps: list[Any] = [Breaks(), Losses(args, lambda: self._sink.controls.busy_s)]
        self._sink.observe([*taps, *[self._recorder] * bool(args.record)], self._on_located)

    def _attach(self, service: Service, assumed: bool) -> None:
        from ....web.controls.array import ArrayControls

        args, radio = self._args, self._radio
        controls = ArrayControls(
            self._sink,
            radio.block,
            identity=[radio.kind, radio.address],
            assumed=assumed,
            afresh=bool(args.walk or args.references),
            frequency_hz=radio.asked_hz,
            gain_db=args.gain,
        )
        service.attach(controls)
        self._described = bool(controls.settings.get("layout"))
        if flag := "--record" if args.record else "--gui" if args.gui else None:
            controls.locked["layout"] = f"{flag} keeps the one that it began with: leave that out"

    def run(self) -> None:
        from gnuradio import gr

        from ....blocks.runtime.flowgraph import run_flowgraph

        args, radio, sink = self._args, self._radio, self._sink
        flowgraph = gr.top_block("nearfield live")
        for port in range(radio.channels):
            flowgraph.connect((radio.block, port), (sink, port))
        with contextlib.ExitStack() as stack:
            if self._recorder:
                stack.callback(lambda: self._recorder.close(self._kept))
            stack.enter_context(
                clock.timing(args.duration, lambda: sink.counts["samples"], sink.end_stream)
            )
            if self._prompt:
                stack.enter_context(self._prompt.reading())
            if args.gui:
                title = f"nearfield live: {radio.address}"
                window.run_with_map(flowgraph, sink, radio.block, track=args.track, title=title)
            elif run_flowgraph(flowgraph, radio.block, sink) is None and not sink.counts["samples"]:
                raise NearfieldError(
                    f"no samples came from {radio.address}: check that it runs, and its address"
                )

    def report(self) -> None:
        counts = self._sink.counts
        if not counts["samples"]:
            return
        self._statuses.advise()
        shown: tuple[str, ...] = "samples", "gaps", "lost_samples", "retunes", "squelched_frames"
        shown += ("dropped_signals",) * bool(self._args.signals)
        console.note(_listed({name: counts[name] for name in shown} | self._results.counts))
        if self._radio.kind == "kraken":
            console.note(f"Heimdall: {_listed(self._radio.block.counts)}")

    def check_calibrated(self) -> None:
        if not self._saved:
            return
        if (prompt := self._prompt) and prompt.error:
            raise prompt.error
        progress = prompt.referencing.progress if prompt else self._sink.progress
        if progress is None or progress.state != "done":
            cause = progress and progress.text or "no samples came: check the radio"
            raise NearfieldError(f"there is no calibration, since {cause}")
        if not (prompt.referencing.saved if prompt else self._saved.is_file()):
            raise NearfieldError(f"{self._saved} could not be saved: calibrate again")

    def _on_progress(self, progress: calibrating.Progress) -> None:
        if progress.state == "failed":
            self._sink.end_stream()
        else:
            calibrating.tell(progress)

    def _on_located(self, found: Result) -> None:
        applied = found.frame.applied  # A new one is the second, after what was given or none.
        early = self._saved and not (applied and applied.serial > 1)
        if early or self._results.fixes == self._args.frames:
            return
        self._statuses.add(found.fix, found.estimator, found.frame)
        self._results.write(found.reported, spatial=not found.estimator.array.is_line)
        if self._results.fixes == self._args.frames:
            self._sink.end_stream()
            self._kept = found.frame.end


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())
