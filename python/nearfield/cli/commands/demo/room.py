"""``nearfield demo --stations``: a pipeline for each station of a room, and the fusion block."""

from __future__ import annotations

import argparse
import json
import statistics
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ....errors import whole_number
from ....fusing.position import FusedFix
from ....fusing.scene import SAMPLE_RATE_HZ, SNAPSHOTS
from ... import console
from ...flags import services, stations

if TYPE_CHECKING:
    from ....web.service import Service

_BURSTS = 40
_ROW = "{:>7}  {:>7} {:>7} {:>6}  {:>7} {:>7} {:>6}  {:>7}  {:<11} {}"
_HEADING = "time_s true_x x_m +- true_y y_m +- error_m status stations".split()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stations.add_scene_arguments(parser, "follow a beacon round a room, with several stations")


def is_asked(args: argparse.Namespace) -> bool:
    shared = ["frames", "json", "snr", "seed", *services.NAMES, *["walk"] * bool(args.web)]
    return stations.is_asked(args, ["reflection"], shared)


def run(args: argparse.Namespace, service: Service | None) -> int | None:
    from gnuradio import blocks, gr

    from ....blocks.fusion import fusion
    from ....blocks.pipeline_sink import pipeline_sink
    from ....blocks.runtime.flowgraph import run_flowgraph
    from ....blocks.runtime.messages import radio_tags, symbol

    scene = stations.scene(args, whole_number("--frames", args.frames or _BURSTS, 1, 5000))
    array, times, places, errors = stations.array(args), scene.times, scene.places, list[float]()

    shift_s = time.time() - times[-1]  # For the history, the walk has just ended.

    def show(fix: FusedFix) -> None:
        at = int(np.abs(times - fix.time).argmin())
        errors.extend(abs(source.place - places[at]) for source in fix.sources)
        if service:
            service.publish(fix.to_dict() | {"time": fix.time + shift_s})
        if args.json:
            truth = [{"x_m": places[at].real, "y_m": places[at].imag}]
            print(json.dumps({**fix.to_dict(), "truth": truth}, allow_nan=False), flush=True)
        else:
            print(*_rows(fix, times[at] - times[0], places[at]), sep="\n", flush=True)

    area = scene.corner.real, scene.corner.imag
    fused = fusion(scene.stations, area=area, track=True, live=False, on_fix=show)
    flowgraph, sinks = gr.top_block("nearfield demo"), []
    for station in scene.stations:
        heard = list(scene.heard(station, array))
        tags = [
            gr.python_to_tag([k * SNAPSHOTS, symbol(key), value, symbol("")])
            for k, (seconds, _) in enumerate(heard)
            for key, value in radio_tags(seconds, SAMPLE_RATE_HZ, None).items()
        ]
        sinks.append(sink := pipeline_sink(array, snapshots=SNAPSHOTS, station=station.name))
        for port in range(array.elements):
            samples = np.ravel([burst[port] for _, burst in heard])
            flowgraph.connect(blocks.vector_source_c(samples, False, 1, tags), (sink, port))
        flowgraph.msg_connect(sink, "fixes", fused, "fixes")
    if not args.json:
        console.note(
            f"simulating {len(sinks)} stations of {array.elements} elements at "
            f"{array.frequency_hz / 1e6:.6g} MHz, in a room of {area[0]:g} x {area[1]:g} m"
        )
        print(_ROW.format(*_HEADING), flush=True)
    stopped_by = run_flowgraph(flowgraph, *sinks, fused)
    if errors and not args.json:
        console.note(f"the median error is {statistics.median(errors):.2f} m")
    return stopped_by


def _rows(fix: FusedFix, seconds: float, truth: complex) -> Iterator[str]:
    if not fix.sources:
        cells = f"{truth.real:.2f}", *"--", f"{truth.imag:.2f}", *"---"
        yield _ROW.format(f"{seconds:.2f}", *cells, "no position", ", ".join(fix.bearings))
    for each in fix.sources:
        numbers = seconds, truth.real, each.x_m, each.x_std_m, truth.imag, each.y_m, each.y_std_m
        shown = (f"{number:.2f}" for number in (*numbers, abs(each.place - truth)))
        yield _ROW.format(*shown, each.status, ", ".join(each.stations))
