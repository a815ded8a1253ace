"""``nearfield evaluate coupling`` and ``dipoles``: the coupling models on other kinds of array."""

from __future__ import annotations

import argparse
import cmath
import operator
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ....errors import NearfieldError, real_number, warn
from ....evaluation import nec2
from ....evaluation.estimators import Settings
from ....evaluation.nec2 import Dipoles
from ....evaluation.trials import Scene
from ....model.array import Array
from ....model.coordinates import Dome
from ....model.coupling import coupling_model
from ....model.simulation import Source
from ....model.units import parse_length
from ....model.usual_places import usual_place
from ....view import accuracy_plots
from ... import console
from ...flags import options
from ...reports import Column, Report, Row, number, table
from . import runs as runs
from .paper import ANGLES_DEG

_ANGLES_DEG = (30, 45, 60, 75, 85, 90, 100, 115, 130, 150)
#: How far through the Fresnel region, on a logarithmic scale.
_DEPTHS = (0.25, 0.45, 0.7)
_ECHO_DB = -15
#: Elements, their spacing in wavelengths, and the wires.
_DIPOLE_ARRAYS = [
    *((count, 0.5, Dipoles()) for count in (5, 6, 8, 12)),
    *((5, spacing, Dipoles()) for spacing in (0.4, 0.3)),
    (8, 0.25, Dipoles()),
    *((5, 0.5, Dipoles(load_ohm=load)) for load in (10, 300, 50 + 50j, 50 - 50j)),
    *((5, 0.5, Dipoles(length)) for length in (0.1, 0.3, 0.6)),
    (5, 0.5, Dipoles(1.0, 600)),
]

_CASE = operator.itemgetter("case")
_COUPLING: Column = ("coupling", lambda row: str(row["coupling"]))
_CHOSEN: Column = ("chosen most", lambda row: f"{row['chosen']} {100 * row['chosen_share']:.0f} %")


def coupling_scenes(args: argparse.Namespace) -> dict[str, Scene]:
    array = options.scene_array(args)
    banded = "banded:3" if array.elements > 4 else "banded:2"
    plain = _scene(args, array, "none", _ANGLES_DEG)
    scenes = {"the paper's model": _scene(args, array, banded, ANGLES_DEG)}
    if obstacle := nec2.obstacle(array):
        warn(f"the table lacks the dipoles, since {obstacle}")
    else:
        scenes["NEC2 dipoles"] = full_wave(args, plain, Dipoles())
    scenes["uncoupled"] = plain
    for error in (5, 15):
        scenes[f"{error} deg phase errors"] = replace(plain, phase_error_deg=error)
    scenes[f"echo at {_ECHO_DB} dB"] = replace(plain, echo_db=_ECHO_DB)
    return scenes


def coupling_report(args: argparse.Namespace) -> Report:
    scenes = coupling_scenes(args)
    first = next(iter(scenes.values()))
    array, banded = first.array, first.model.name
    estimators = [Settings(coupling=name) for name in ("none", banded, "dipole", "auto")]
    errors = runs.measure(args, list(scenes.values()), estimators)
    rows = [
        row
        for (case, scene), own in zip(scenes.items(), errors, strict=True)
        for row in runs.rows(scene, estimators, own, case=case)
    ]
    title = f"Median errors on {array.elements} elements: {conditions(rows[0])}"
    return tabulated(title, rows, "median", [runs.OK, *runs.COVERED, *runs.COVERED_ALL, _CHOSEN])


def dipoles_report(args: argparse.Namespace) -> Report:
    rows = []
    for array, wires in _dipole_arrays(args):
        scene = full_wave(args, _scene(args, array, "none", _ANGLES_DEG), wires)
        models = "none", "dipole", f"dipole:{wires.length:g}", "auto"
        estimators = [Settings(coupling=name) for name in models]
        load = complex(wires.load_ohm)
        case = (
            f"{array.elements} x {array.gaps.mean():.3g}{'' if array.is_line else ' off a line'}, "
            f"{wires.length:g} long, "
            f"{load if load.imag else load.real:g} ohm"
        )
        rows += runs.rows(scene, estimators, runs.measure(args, [scene], estimators)[0], case=case)
    title = f"RMS errors on NEC2 dipoles, with lengths in wavelengths: {conditions(rows[0])}"
    return tabulated(title, rows, "rmse", [runs.OK, *runs.COVERED, _CHOSEN])


def conditions(row: Row) -> str:
    return f"{row['snr_db']:g} dB, {row['snapshots']} snapshots, {row['trials']} trials"


def tabulated(
    title: str,
    rows: Sequence[Row],
    statistic: str,
    more: list[Column],
    *,
    by: Column = _COUPLING,
    case: str = "array",
) -> Report:
    theta, distance = f"theta_{statistic}_deg", f"range_{statistic}_share"
    errors = [("theta\ndeg", number(theta)), ("range\n%", number(distance, scale=100))]
    return Report(
        f"{title}\n\n{table([(case, _CASE), by, *errors, *more], rows)}",
        rows,
        lambda: accuracy_plots.cases(rows, theta, distance, title, by[0]),
    )


def _scene(args: argparse.Namespace, array: Array, coupling: str, angles: Sequence[int]) -> Scene:
    """One source, which visits each angle at three ranges."""
    snr_db = options.parse_measure("--snr", args.snr, "dB")
    layouts = [
        [Source(*usual_place(array, theta, depth), snr_db=snr_db)]
        for depth in _DEPTHS
        for theta in angles
    ]
    return Scene(coupling_model(coupling, array), layouts, runs.snapshots(args.snapshots))


def full_wave(args: argparse.Namespace, scene: Scene, wires: Dipoles) -> Scene:
    """The scene on NEC2's dipoles, with the SNR that of the mean channel."""
    lowered = wires.ground and wires.ground.raised < 0
    if wires.ground and wires.ground.raised and not scene.array.is_line:
        # Only a line cannot tell a raised source from a level one.
        height_m = wires.ground.raised * scene.array.wavelength_m
        scene = replace(scene, layouts=[[_raised(own, height_m)] for [own] in scene.layouts])
        wires = replace(wires, ground=replace(wires.ground, raised=0))

    def solve(layout: Sequence[Source]) -> np.ndarray:
        [source] = layout
        currents = wires.response(
            scene.array, source.theta_deg, source.range_m, source.elevation_deg
        )
        return np.asarray(currents / np.sqrt(np.mean(np.abs(currents) ** 2)))

    responses = []
    with (
        console.progress(len(scene.layouts), unit=" NEC2 runs") as advance,
        ThreadPoolExecutor(runs.workers(args)) as pool,
    ):
        for response in pool.map(solve, scene.layouts):
            responses.append([response])
            advance(1)
    if lowered and isinstance(scene.array.coordinates, Dome):
        # A flat array takes it for its mirror image above, and is judged by that.
        above = [[replace(own, elevation_deg=-own.elevation_deg)] for [own] in scene.layouts]
        scene = replace(scene, layouts=above)
    return replace(scene, responses=np.array(responses))


def _raised(source: Source, height_m: float) -> Source:
    sine = np.clip(height_m / source.range_m, -0.8, 0.8)
    return replace(source, elevation_deg=np.degrees(np.arcsin(sine)))


def _dipole_arrays(args: argparse.Namespace) -> list[tuple[Array, Dipoles]]:
    array, wires = options.scene_array(args), Dipoles()
    if args.given <= {"snr", "snapshots", "frequency", "wavelength"}:
        size = array.wavelength_m
        return [(Array.ula(n, wavelength=size, spacing=d * size), w) for n, d, w in _DIPOLE_ARRAYS]
    if args.dipole_length is not None:
        length_m = parse_length(args.dipole_length, array.wavelength_m, name="--dipole-length")
        length = round(length_m / array.wavelength_m, 4)
        name = "--dipole-length, counted in wavelengths (type 0.47lambda),"
        wires = replace(wires, length=real_number(name, length, 0.1, 1.25))
    if args.load is not None:
        wires = replace(wires, load_ohm=_load(args.load))
    return [(array, wires)]


def _load(text: str) -> complex:
    bare = "".join(text.lower().split()).removesuffix("s").removesuffix("ohm").removesuffix("ω")
    try:
        load = complex(bare.replace("i", "j"))
    except ValueError:
        load = complex("nan")
    if not (cmath.isfinite(load) and load.real >= 0 and abs(load) <= 1e9):
        raise NearfieldError(
            f"--load {text!r} is not a passive load: write ohms, like 75 or 50-30j"
        )
    return load
