"""``nearfield demo --stations --web``: a simulated room in real time, run from the page."""

from __future__ import annotations

import argparse
import itertools
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ....errors import quietly
from ....fusing.fusion import Fusion
from ....fusing.scene import INTERVAL_S, SAMPLE_RATE_HZ, SNAPSHOTS, Scene
from ....io.results.inlets import POLL_S
from ....localize.fix import Fix
from ....model.array import Array
from ....stream.pipeline import Pipeline
from ....web.controls.room import RoomControls
from ....web.service import Service
from ... import console
from ...flags import stations

#: The walk starts again after a quarter of an hour.
_BURSTS = 3600
#: With --walk, how far the headings that the fusion is given are off.
_TURNS_DEG = 25, -20, 15


def run(args: argparse.Namespace, service: Service) -> None:
    scene, array, lock = stations.scene(args, _BURSTS), stations.array(args), threading.Lock()
    turns = itertools.cycle(_TURNS_DEG if args.walk else [0])
    given = [replace(each, heading_deg=each.heading_deg + next(turns)) for each in scene.stations]
    fusion = Fusion(given, area=(scene.corner.real, scene.corner.imag), track=True, live=True)
    fusion.set_names({"walker": array.frequency_hz})
    service.attach(RoomControls(fusion, lock))
    console.note(
        f"simulating {len(given)} stations in a room of {scene.corner.real:g} x "
        f"{scene.corner.imag:g} m until Ctrl-C"
    )
    left, due = args.frames or -1, time.monotonic()
    for place, fixes in _bursts(scene, array):
        truth, due = [{"x_m": place.real, "y_m": place.imag}], max(due, time.monotonic() - 1)
        due += INTERVAL_S
        while fixes or time.monotonic() < due:
            with lock:
                fused = fusion.feed(fixes.pop()) if fixes else fusion.poll()
            for fix in fused:
                service.publish(told := fix.to_dict() | {"truth": truth})
                if args.json:
                    print(json.dumps(told, allow_nan=False), flush=True)
                if not (left := left - 1):
                    return
            time.sleep(0 if fixes else POLL_S)


def _bursts(scene: Scene, array: Array) -> Iterator[tuple[complex, list[Fix]]]:
    """Without end: where the beacon is, and the stations' fixes of the burst that it sends now."""
    pipelines = [
        Pipeline(array, sample_rate_hz=SAMPLE_RATE_HZ, snapshots=SNAPSHOTS, station=s.name)
        for s in scene.stations
    ]
    channel: dict[str, Any] = {"frequency_hz": array.frequency_hz, "bandwidth_hz": SAMPLE_RATE_HZ}
    while True:
        streams = [scene.heard(each, array) for each in scene.stations]
        coming = [next(stream, None) for stream in streams]
        for sent, place in zip(scene.times, scene.places.tolist(), strict=True):
            now, fixes = time.time(), []
            for k, pipeline in enumerate(pipelines):
                if (heard := coming[k]) and heard[0] < sent + INTERVAL_S / 2:
                    pipeline.restart(time=now + heard[0] - sent)
                    with quietly():  # A station's warnings stay on its own computer.
                        fixes += pipeline.feed(heard[1]) + pipeline.hurry()
                    coming[k] = next(streams[k], None)
            yield place, [replace(fix, **channel) for fix in fixes]
