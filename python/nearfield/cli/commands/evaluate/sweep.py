"""``nearfield evaluate [scene]``: the scene of the flags, at one point or over a sweep."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ....errors import NearfieldError, one_of, real_number, warn, whole_number
from ....evaluation.estimators import KNOWN, Settings
from ....evaluation.trials import Scene
from ....fit import constants
from ....localize.localizer import METHODS
from ....model.array import Array
from ....model.bound import cramer_rao_bound
from ....model.coupling import coupling_model
from ....model.images import Images
from ....model.simulation import Source
from ....model.units import parse_length, parse_range
from ....view import accuracy_plots
from ...flags import options
from ...reports import Column, Report, Row, number, table
from . import runs as runs

MAX_POINTS = 1000


class _Quantity(NamedTuple):
    column: str
    label: str


QUANTITIES = {
    "snr": _Quantity("snr_db", "SNR (dB)"),
    "angle": _Quantity("theta_deg", "θ (degrees)"),
    "range": _Quantity("range_m", "range (m)"),
    "snapshots": _Quantity("snapshots", "snapshots"),
    "elements": _Quantity("elements", "elements"),
}

_ERRORS: list[Column] = [
    ("theta_deg\nRMSE", number("theta_rmse_deg")),
    ("median", number("theta_median_deg")),
    ("bound", number("theta_bound_deg")),
    ("range_m\nRMSE", number("range_rmse_m")),
    ("median", number("range_median_m")),
    ("bound", number("range_bound_m")),
]


_ELEVATION: list[Column] = [
    ("elevation_deg\nRMSE", number("elevation_rmse_deg")),
    ("bound", number("elevation_bound_deg")),
]


def report(args: argparse.Namespace) -> Report:
    if args.sweep is None and args.plot is not None:
        raise NearfieldError("a plot needs a sweep: add one, such as --sweep snr 0:30:5")
    array = options.scene_array(args)
    what, values = _sweep(args.sweep, array) if args.sweep else ("snr", [])
    scenes = _scenes(args, array, what, values)
    estimators = _estimators(args, array)
    _warn_of_sources_outside(scenes, estimators[0].range_m)
    rows = [
        row
        for scene, errors in zip(scenes, runs.measure(args, scenes, estimators), strict=True)
        for row in runs.rows(scene, estimators, errors)
    ]
    swept, title = QUANTITIES[what], _title(scenes, args.trials, what if values else None)
    title += f", {args.true_surroundings}" * bool(scenes[0].images)
    columns = [(swept.column, number(swept.column, "g")), ("localizer", _name), *_ERRORS]
    columns += _ELEVATION * (not array.is_line)
    curves = [rows[k :: len(estimators)] for k in range(len(estimators))]
    return Report(
        f"{title}\n\n{table(columns + runs.AGAINST_BOUND, rows)}",
        rows,
        lambda: accuracy_plots.sweep(
            [(_name(curve[0]), curve) for curve in curves], swept.column, swept.label, title
        ),
    )


def _name(row: Row) -> str:
    return f"{runs.method_name(row)}, {row['coupling']}"


def _warn_of_sources_outside(scenes: list[Scene], region_m: tuple[float, float] | None) -> None:
    for scene in scenes:
        near, far = region_m or scene.array.region_m
        for source in scene.layouts[0]:
            if not near <= source.range_m <= far:
                warn(
                    f"a source at {source.range_m:.3g} m is outside the search region of "
                    f"{scene.array.elements} elements, {near:.3g} to {far:.3g} m, so its range "
                    "cannot be resolved"
                    + (": widen the region with --range" if _could_tell(scene, source) else "")
                )
                return


def _could_tell(scene: Scene, source: Source) -> bool:
    """Whether the range could be told at all, were there no coupling."""
    bound = cramer_rao_bound(scene.array, source, snapshots=scene.snapshots)
    return scene.array.elements > 2 and bound.range_std_m[0] < constants.RESOLVED * source.range_m


def _title(scenes: list[Scene], trials: int, swept: str | None) -> str:
    scene, first = scenes[0], scenes[0].layouts[0][0]
    moves = first.range_m != scenes[-1].layouts[0][0].range_m
    facts = {
        "elements": f"{scene.array.elements} elements",
        "coupling": f"true coupling {scene.model.name}",
        "sources": f"the first of {scene.sources} sources" * (scene.sources > 1),
        "angle": f"at {first.theta_deg:g} deg",
        "elevation": f"{first.elevation_deg:g} deg up" * bool(first.elevation_deg),
        "range": "amid the Fresnel region" if moves else f"{first.range_m:.4g} m away",
        "snr": f"{first.snr_db:g} dB",
        "phase": f"phase errors of {scene.phase_error_deg:g} deg" * (scene.phase_error_deg > 0),
        "echo": "" if scene.echo_db is None else f"an echo at {scene.echo_db:g} dB",
        "snapshots": f"{scene.snapshots} snapshots",
        "trials": f"{trials} trials",
    }
    return ", ".join(fact for name, fact in facts.items() if fact and name != swept)


def _sweep(words: list[str], array: Array) -> tuple[str, list[float]]:
    what = one_of("what --sweep varies", words[0], QUANTITIES)
    name, units = f"--sweep {what}", {"snr": ("dB",), "angle": ("degrees", "deg", "°")}

    def parse(text: str) -> float:
        if what == "range":
            return parse_length(text, array.wavelength_m, name=name)
        return options.parse_measure(name, text, *units.get(what, (what,)))

    items = " ".join(words[1:]).replace(",", " ").split()
    values = sorted({value for item in items for value in _expand(item, parse, name)})
    if not 1 <= len(values) <= MAX_POINTS:
        raise NearfieldError(
            f"{name} needs 1 to {MAX_POINTS} values: list them, or FIRST:LAST:STEP"
        )
    return what, values


def _expand(item: str, parse: Callable[[str], float], name: str) -> list[float]:
    parts = [parse(part) for part in item.split(":")]
    if len(parts) == 1:
        return parts
    if (
        len(parts) == 3
        and parts[2]
        and 0 <= (steps := (parts[1] - parts[0]) / parts[2]) < MAX_POINTS
    ):
        return [round(parts[0] + k * parts[2], 12) for k in range(math.floor(steps + 1e-9) + 1)]
    raise NearfieldError(
        f"{name} {item} is not understood: write FIRST:LAST:STEP, with a step that leads from the "
        f"first to the last in at most {MAX_POINTS} points"
    )


def _scenes(args: argparse.Namespace, array: Array, what: str, values: list[float]) -> list[Scene]:
    """A sweep moves the first source. One of the SNR keeps the others' levels relative to it."""
    if what == "elements" and (args.positions or args.geometry):
        flag = "--positions" if args.positions else "--geometry"
        raise NearfieldError(
            f"{flag} fixes the number of elements: sweep them with --spacing or --circle"
        )
    coupling = options.parse_coupling(args.true_coupling, array)

    def scene_before(array: Array) -> Scene:
        sources = options.scene_sources(args, array)
        if any(source.waveform != "noise" for source in sources):
            raise NearfieldError("the bound is for Gaussian sources: leave out --source's waveform")
        whole_number("the number of sources", len(sources), 1, array.elements - 1)
        scene = Scene(coupling_model(coupling, array), [sources], runs.snapshots(args.snapshots))
        return _with_faults(scene, args)

    if what == "elements":
        counts = (whole_number("--sweep elements", value, 2) for value in values)
        return [scene_before(options.geometry(args).array(n, array.wavelength_m)) for n in counts]
    scene = scene_before(array)
    first, *others = sources = scene.layouts[0]

    def at(value: float) -> Scene:
        if what == "snapshots":
            return replace(scene, snapshots=runs.snapshots(value))
        if what == "snr":
            louder = [replace(s, snr_db=s.snr_db - first.snr_db + value) for s in sources]
            return replace(scene, layouts=[louder])
        moved = (
            replace(first, theta_deg=value) if what == "angle" else replace(first, range_m=value)
        )
        return replace(scene, layouts=[[moved, *others]])

    return [at(value) for value in values] or [scene]


def _with_faults(scene: Scene, args: argparse.Namespace) -> Scene:
    if (images := Images.of(args.true_surroundings, scene.array)).paths:
        scene = replace(scene, images=images)
    if args.phase_error is not None:
        error = options.parse_angle(args.phase_error, "--phase-error")
        scene = replace(scene, phase_error_deg=real_number("--phase-error", error, 0, 180))
    if args.echo is not None:
        level = options.parse_measure("--echo", args.echo, "dB")
        scene = replace(
            scene, echo_db=real_number("--echo, in dB over the source,", level, -150, 0)
        )
    return scene


def _estimators(args: argparse.Namespace, array: Array) -> list[Settings]:
    names = " ".join(args.method or ["fast"]).replace(",", " ").split() or [""]
    methods = [one_of("--method", name, METHODS) for name in names]
    if args.published and set(methods) == {"fast"}:
        raise NearfieldError("--published is for the paper's methods: add --method search2d")
    region = args.range and parse_range(args.range, array.wavelength_m, name="--range")
    pairs = [
        (method, _assumed(method, text.strip()))
        for method in methods
        for text in args.coupling or ["auto"]
    ]
    return [
        Settings(
            method,
            options.parse_coupling(text, array),
            published=args.published and method != "fast",
            sources=args.sources,
            range_m=region or None,
            surroundings=args.surroundings,
            height_m=args.height,
        )
        for method, text in dict.fromkeys(pairs)
    ]


def _assumed(method: str, text: str) -> str:
    """MUSIC cannot estimate a coupling, so it is told the true one, as in the paper."""
    kind = text.lower().partition(":")[0]
    told = kind == KNOWN or (method == "music" and kind in ("auto", "dipole", "banded"))
    return KNOWN if told else text
