"""``nearfield live``: radio -> front end -> calibration -> accumulator -> sink -> outputs."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
import re
import sys
from pathlib import Path
from typing import Any

from .... import _require_gnuradio
from ....errors import NearfieldError, warn, whole_number
from ....io import atomic
from ....io.calibration_file import load_calibration
from ....model.units import SPEED_OF_LIGHT
from ....solve.fix import Fix
from ... import console, track, window
from ...advice import Statuses, TuningCheck
from ...flags import destinations, options, receivers
from ...flags.selection import Selection, add_selection_arguments, keeps_dc, selection
from . import publishing, radios

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield live --kraken HOST | --usrp ARGS | --soapy ARGS | --zmq ADDRESS [...]"
    parser.epilog = "It runs until Ctrl-C, unless --duration or --frames ends it."
    radios.add_arguments(parser)
    options.add_array_arguments(parser)
    receivers.add_arguments(parser)
    add_selection_arguments(parser)
    options.add_localizer_arguments(parser)
    group = publishing.add_arguments(parser)
    group.add_argument(
        "--record",
        type=Path,
        metavar="NAME",
        help="also save the radio's samples as SigMF, which nearfield locate replays",
    )
    track.add_arguments(group)
    window.add_arguments(group)
    group = parser.add_argument_group("ending")
    group.add_argument(
        "--duration",
        type=_seconds,
        default=math.inf,
        metavar="T",
        help="end this long after the first sample, such as 30 (seconds), 10min or 2h",
    )
    group.add_argument("--frames", type=options.count, metavar="N", help="end after N fixes")


def _seconds(text: str) -> float:
    match = re.fullmatch(r"(.*?)\s*([a-z]*)", text.strip().lower())
    with contextlib.suppress(ValueError):
        if match and match[2] in _SECONDS and 0 < float(match[1]) < math.inf:
            return float(match[1]) * _SECONDS[match[2]]
    raise argparse.ArgumentTypeError(f"{text!r} is not a time, such as 30, 10min or 2h")


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("nearfield live")
    radio, chosen = radios.requested(args), selection(args)
    if args.frames is not None:
        whole_number("--frames", args.frames, 1)
    _check_files(args)
    if radio.frequency_hz is not None:  # A typing error should not wait for the radio to start.
        wavelength_m = SPEED_OF_LIGHT / chosen.signal_hz(radio.frequency_hz)
        options.given_array(args, radio.channels, wavelength_m)
        options.localizer_settings(args, wavelength_m)
    for path in args.calibration or []:
        load_calibration(path)
    window.check(args)
    with publishing.opened(args) as results, contextlib.closing(radio):
        radio.open(args)
        session = _Session(args, radio, chosen, results)
        try:
            with contextlib.closing(results):  # What is dropped is known only after that.
                session.run()
        finally:
            session.report()
    return 0


def _check_files(args: argparse.Namespace) -> None:
    targets = [] if destinations.to_stdout(args) else [args.output]
    if args.record is not None:
        from ....io.recordings.sigmf.writing import recording_paths

        targets += recording_paths(args.record)
    if len({target.resolve() for target in targets}) < len(targets):
        raise NearfieldError("--output and --record name the same file: give each its own")
    for target in targets:
        atomic.check_writable(target, overwrite=args.force, inputs=options.settings_files(args))
    destinations.check_suffix(args, "to save the samples, use --record")


class _Session:
    """The flowgraph behind an open radio, built as ``nearfield locate`` would treat its samples."""

    def __init__(
        self,
        args: argparse.Namespace,
        radio: radios.Radio,
        chosen: Selection,
        results: publishing.Outputs,
    ) -> None:
        from ....blocks.apply_calibration import apply_calibration
        from ....blocks.covariance_accumulator import covariance_accumulator
        from ....blocks.front_end import front_end
        from ....blocks.localizer_sink import localizer_sink
        from .recorder import Recorder, Watch

        self._args, self._radio, self._results = args, radio, results
        self._follow = track.follower(args, sample_rate_hz=radio.sample_rate_hz)
        self._kept = sys.maxsize
        self._statuses = Statuses()
        tuner_hz, rate = radio.frequency_hz, radio.sample_rate_hz
        if tuner_hz is None:
            raise NearfieldError("the radio does not tell its frequency: add --frequency")
        signal_hz = chosen.signal_hz(tuner_hz)
        whole = options.given_array(args, radio.channels, SPEED_OF_LIGHT / signal_hz)
        if follow_geometry := args.spacing is None and args.positions is None:
            console.note(
                f"assuming half a wavelength, {whole.wavelength_m / 2:.4g} m, between elements "
                f"({'unless the stream says otherwise; ' * (radio.kind == 'zmq')}--spacing sets it)"
            )
        wiring = receivers.wiring(args, whole.retuned(tuner_hz), rate)
        if not wiring.calibration and radio.kind in ("usrp", "soapy"):
            warn("the receivers' own phases will spoil the fixes: add a --calibration")
        array = wiring.array.retuned(signal_hz)
        framing = chosen.framing(array.elements, args.snapshots, rate, remove_dc=not args.keep_dc)
        tuning = TuningCheck("the stream", framing, chosen.offset_hz, rate)
        self._watch = Watch(wiring, framing.span, tuning, keeps_dc=keeps_dc(framing))
        self._recorder = args.record and Recorder(
            args.record, whole, chosen, overwrite=args.force, follow_geometry=follow_geometry
        )
        self._front = front_end(
            radio.channels,
            wiring.channels,
            [self._recorder, self._watch] if self._recorder else [self._watch],
            frequency_hz=tuner_hz,
            sample_rate_hz=rate,
            duration_s=args.duration,
        )
        self._accumulator = covariance_accumulator(
            array.elements,
            args.snapshots,
            remove_dc=not args.keep_dc,
            squelch_db=chosen.squelch_db,
            sample_rate_hz=rate,
            offset_hz=chosen.offset_hz,
            bandwidth_hz=chosen.bandwidth_hz,
        )
        settings = options.localizer_settings(args, array.wavelength_m, array=array)
        self._sink = localizer_sink(
            array, on_fix=self._on_fix, follow_geometry=follow_geometry, **settings
        )
        self._sink.set_channel_fault(self._watch.spoiled)
        self._chain: list[Any] = [radio.block, self._front, self._accumulator]
        if wiring.calibration:
            self._chain.insert(2, apply_calibration(wiring.array, wiring.calibration))

    def run(self) -> None:
        from gnuradio import gr

        from ....blocks.runtime.flowgraph import run_flowgraph

        flowgraph = gr.top_block("nearfield live")
        for source, target in itertools.pairwise(self._chain):
            for port in range(target.input_signature().min_streams()):
                flowgraph.connect((source, port), (target, port))
        flowgraph.connect(self._accumulator, self._sink)
        try:
            if self._args.gui:
                title = f"nearfield live: {self._radio.address}"
                window.run_with_map(
                    flowgraph,
                    self._sink,
                    *self._chain,
                    track=self._args.track,
                    title=title,
                    sample_rate_hz=self._radio.sample_rate_hz,
                )
            elif run_flowgraph(flowgraph, *self._chain, self._sink) is None:
                self._check_heard()
        finally:
            if self._recorder:
                self._recorder.close(self._kept)

    def report(self) -> None:
        counts = self._front.counts
        if not counts["samples"]:
            return
        self._statuses.advise()
        counts["squelched_frames"] = self._accumulator.counts["squelched_frames"]
        console.note(_listed({**counts, **self._results.counts}))
        if self._radio.kind == "kraken":
            console.note(f"Heimdall: {_listed(self._radio.block.counts)}")

    def _check_heard(self) -> None:
        if not self._front.counts["samples"]:
            raise NearfieldError(
                f"no samples came from {self._radio.address}: check that it runs, and its address"
            )

    def _on_fix(self, fix: Fix) -> None:
        if self._results.fixes == self._args.frames:
            return
        self._statuses.add(fix, self._sink.localizer)
        self._results.write(self._follow(fix))
        if self._results.fixes == self._args.frames:
            self._front.finishing = True
            self._kept = self._watch.samples_for(fix.sample)


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())
