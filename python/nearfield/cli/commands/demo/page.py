"""``nearfield demo --web``: a simulated radio, run from the page as a real one would be."""

from __future__ import annotations

import argparse
import itertools
import json
import time
from typing import Any

import numpy as np
from gnuradio import gr

from ....blocks.pipeline_sink import pipeline_sink
from ....blocks.runtime.flowgraph import run_flowgraph
from ....calibration.parameters import Calibration
from ....calibration.standing import Place
from ....localize.fix import Fix
from ....web.controls.array import ArrayControls
from ....web.service import Service
from ... import console
from ...flags import options, stations
from . import busy
from .radio import GAIN_DB, OFFSETS_HZ, Radio

#: How long the samples of the place before may still be on their way.
_WALKING_THERE_S = 0.5


class _Controls(ArrayControls):
    """The simulated transmitter is carried to wherever a reference is asked for."""

    def calibrate(self, request: Any) -> None:
        self.calibrator.before_take = self._stand
        super().calibrate(request)
        if request["action"] in ("walk", "finish", "stop"):
            self._radio.standing = None

    def _stand(self, place: Place) -> None:
        self._radio.standing = place
        time.sleep(_WALKING_THERE_S)


def run(args: argparse.Namespace, service: Service) -> int | None:
    def show(fix: Fix) -> None:
        if (count := next(counter)) == args.frames:
            sink.end_stream()
        if count > (args.frames or count):
            return
        told = fix.to_dict() | {"truth": radio.truth(fix)}
        service.publish(told)
        if args.json:
            print(json.dumps(told, allow_nan=False), flush=True)

    array, counter = stations.array(args), itertools.count(1)
    radio = Radio(
        array,
        options.scene_sources(args, array) if args.source else [],
        options.parse_measure("--snr", args.snr, "dB"),
        args.walk,
        coupling=options.parse_coupling(args.true_coupling, array),
        seed=args.seed,
        surroundings=args.true_surroundings,
    )
    named = zip(("walker", "doorbell"), array.frequency_hz + OFFSETS_HZ, strict=False)
    sink = pipeline_sink(
        array,
        calibration=None if args.walk else Calibration(np.ones(array.elements), array=array),
        signals="auto",
        sample_rate_hz=busy.RATE,
        snapshots=args.snapshots,
        track=True,
        names=[f"{name}={hertz}:30k" for name, hertz in named],
        on_fix=show,
        **options.localizer_settings(args, array.wavelength_m, array=array),
    )
    service.attach(_Controls(sink, radio, identity=[args.seed, args.walk], gain_db=GAIN_DB))
    flowgraph = gr.top_block("nearfield demo")
    for channel in range(array.elements):
        flowgraph.connect((radio, channel), (sink, channel))
    console.note(
        f"simulating {array.elements} antennas at {array.frequency_hz / 1e6:.6g} MHz until Ctrl-C; "
        "add --stations for a whole room"
    )
    return run_flowgraph(flowgraph, radio, sink)
