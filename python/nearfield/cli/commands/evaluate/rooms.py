"""``nearfield evaluate rooms``: a walk above floors, beside walls and in rooms, as one stream."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from ....errors import warn, whole_number
from ....evaluation import nec2
from ....evaluation.estimators import Settings
from ....evaluation.montecarlo import run_stream
from ....evaluation.nec2 import Dipoles, Ground
from ....evaluation.trials import Scene
from ....model.array import Array
from ....model.coupling import coupling_model
from ....model.images import Images
from ....model.simulation import Source
from ....model.surroundings import MATERIALS
from ....model.usual_places import in_view, usual_ranges_m
from ... import console
from ...flags import options
from ...reports import Column, Report, Row, percent
from . import antennas, runs

_SNR_DB, _SNAPSHOTS, _STEPS = 25, 4096, 40
_BRICK = MATERIALS["brick"]
#: By name: the numbers of elements, and NEC2's ground in wavelengths. None is a simulated room.
_SITES: dict[str, tuple[tuple[int, ...], Ground | None]] = {
    "concrete 3 below": ((5, 8, 16), Ground(3)),
    "concrete 1 below": ((5,), Ground(1)),
    "concrete 2.5 below, source 1 higher": ((6,), Ground(2.5, raised=1)),
    "metal 3 below": ((5, 8), Ground(3, None)),
    "metal 1 below": ((5,), Ground(1, None)),
    "brick wall": ((5, 8), Ground(0, _BRICK, wall=True)),
    "concrete room": ((4, 5, 8, 16, 32), None),
}
_SURROUNDINGS: Column = ("surroundings", lambda row: str(row["surroundings"]))


def report(args: argparse.Namespace) -> Report:
    sites = cases(args)
    estimators = [Settings(surroundings=name) for name in ("free", "auto")]
    steps = whole_number("--trials", args.trials if "trials" in args.given else _STEPS, 1, 10_000)
    rows: list[Row] = []
    with console.progress(len(sites), unit=" sites") as advance:
        for name, array, ground in sites:
            scene = walk(args, array, ground, steps)
            errors = [run_stream(scene, each, seed=args.seed) for each in estimators]
            own = runs.rows(scene, estimators, errors, case=f"{name}, {array.elements}")
            rows += [
                {**row, "wrong_share": each.wrong_share()}
                for row, each in zip(own, errors, strict=True)
            ]
            advance(1)
    title = (
        f"Median errors along a walk, with lengths in wavelengths: {antennas.conditions(rows[0])}"
    )
    more = [runs.OK, ("ok and\nwrong, %", percent("wrong_share")), *runs.COVERED_ALL]
    return antennas.tabulated(title, rows, "median", more, by=_SURROUNDINGS, case="site, elements")


def cases(args: argparse.Namespace) -> list[tuple[str, Array, Ground | None]]:
    given = options.scene_array(args)
    own = runs.has_own_array(args)
    sites = [
        (name, array, ground)
        for name, (counts, ground) in _SITES.items()
        for array in ([given] if own else (Array.ula(n, wavelength=1) for n in counts))
    ]
    if obstacle := nec2.obstacle(given):
        warn(f"the table lacks the floors and walls, since {obstacle}")
    clear = Dipoles.length - given.points[:, 2].min()  # A tall array would stand in the floor.
    return [
        (name, array, ground)
        for name, array, ground in sites
        if not ground or (not obstacle and (ground.wall or ground.distance > clear))
    ]


def walk(args: argparse.Namespace, array: Array, ground: Ground | None, steps: int) -> Scene:
    """To and fro from 40° to 140°, and out and back between 1.3 and 2.9 times the nearest range."""
    near, turns = usual_ranges_m(array)[0], 2 * np.pi * np.arange(steps) / _STEPS
    snr_db = options.parse_measure("--snr", args.snr, "dB") if "snr" in args.given else _SNR_DB
    snapshots = runs.snapshots(args.snapshots) if "snapshots" in args.given else _SNAPSHOTS
    layouts = [
        [
            Source(
                in_view(array, 90 - 50 * np.cos(1.2 * t)),
                near * (2.1 - 0.8 * np.cos(2.1 * t + 1)),
                snr_db=snr_db,
            )
        ]
        for t in turns
    ]
    scene = Scene(coupling_model("dipole", array), layouts, snapshots)
    if ground is None:
        return replace(scene, images=Images.of("room:3lambda", array))
    if ground.wall:
        ground = replace(ground, distance=3.2 * near / array.wavelength_m)
    return antennas.full_wave(args, scene, Dipoles(ground=ground))
