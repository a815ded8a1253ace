"""``nearfield evaluate walks``: calibrations from seeded walks, and the fixes that follow them."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....calibration.self_calibration import SelfCalibration
from ....calibration.simulated_walk import WalkTrial, walk_elevations, walk_path, walk_trial
from ....errors import warn, whole_number
from ....evaluation import nec2
from ....evaluation.nec2 import Dipoles, Ground
from ....evaluation.scores import Errors
from ....evaluation.trials import Scene
from ....model.array import Array
from ....model.coupling import coupling_model
from ....model.simulation import Simulator, Source
from ... import console
from ...flags import options
from ...reports import Column, Report, Row, number
from . import antennas, runs

_WALKS, _SNR_DB, _SNAPSHOTS = 7, 25, 4096
#: Places on a lap; those that a walk passes, with the samples at each; and others that check it.
_LAP, _WALKED, _DWELL, _CHECKED = 120, 90, 1000, 12


class _Site(NamedTuple):
    """``around`` is NEC2's ground, or the simulator's surroundings. Lengths are in wavelengths."""

    coupling: str
    around: Ground | str | None
    elements: tuple[int, ...]
    #: On the simulator's echoes. Faint ones are the hardest to tell from the receivers' errors.
    damping_db: float = 0


_SITES = {
    "NEC2, free space": _Site("nec2", None, (4, 5, 8, 16)),
    "NEC2, concrete 3 below": _Site("nec2", Ground(3), (4, 5, 8, 16)),
    "NEC2, concrete 1.5 below": _Site("nec2", Ground(1.5), (5, 12)),
    "NEC2, concrete 5 below, source 1 lower": _Site("nec2", Ground(5, raised=-1), (6,)),
    "NEC2, metal 3 below": _Site("nec2", Ground(3, None), (5, 8)),
    "uncoupled, free space": _Site("none", "free", (4, 5, 16)),
    "uncoupled, concrete 3 below": _Site("none", "floor:3lambda", (5, 8)),
    "paper's, free space": _Site("banded:3", "free", (5, 8, 16)),
    "paper's, concrete 3 below": _Site("banded:3", "floor:3lambda", (5, 8)),
    "dipoles, room damped by 30 dB": _Site("dipole", "room:3lambda", (4, 16), 30),
    "dipoles, room damped by 24 dB": _Site("dipole", "room:3lambda", (5, 8), 24),
    "uncoupled, room damped by 30 dB": _Site("none", "room:3lambda", (5, 8), 30),
    "dipoles, concrete room": _Site("dipole", "room:3lambda", (5,)),
}
_COUNTS = "walks", "accepted", "marked", "wrong"
_SCORES = "theta_median_deg range_median_share ok_share theta_coverage_all range_coverage_all"
_ACCEPTED: Column = ("accepted", lambda row: f"{row['accepted']} of {row['walks']}")


def report(args: argparse.Namespace) -> Report:
    walks = whole_number("--trials", args.trials if "trials" in args.given else _WALKS, 1, 1000)
    snr_db = options.parse_measure("--snr", args.snr, "dB") if "snr" in args.given else _SNR_DB
    seed, sites = whole_number("seed", args.seed), list(cases(args))
    SelfCalibration(sites[0][2], "auto").check_walkable()
    rows: list[Row] = []
    with console.progress(len(sites) * walks, unit=" walks") as advance:
        for index, (name, site, array) in enumerate(sites):
            seeds = map(int, np.random.SeedSequence([seed, index]).generate_state(walks))
            results, path = [], None
            for own in seeds:
                # NEC2's responses are dear, so its walks are parts of one lap.
                if path is None or site.coupling != "nec2":
                    path = lap(args, site, array, snr_db, own)
                results.append(_walk(path, own))
                advance(1)
            rows.append(_row(f"{name}, {array.elements}", results))
    title = (
        f"Median errors after a walk: {snr_db:g} dB, {_WALKED * _DWELL} samples a walk, "
        f"{_CHECKED} other places"
    )
    more = [runs.OK, *runs.COVERED_ALL, *((name, number(name, ".0f")) for name in _COUNTS[2:])]
    made = antennas.tabulated(title, rows, "median", more, by=_ACCEPTED, case="site, elements")
    totals = ", ".join(f"{sum(row[name] for row in rows)} {name}" for name in _COUNTS)
    return replace(
        made,
        text=f"{made.text}\n\n{totals}. A calibration is wrong if most later fixes say ok but are "
        "over 4 standard deviations off.",
        draw=antennas.tabulated(title, rows, "median", [], by=("source", lambda _: "")).draw,
    )


def cases(args: argparse.Namespace) -> Iterator[tuple[str, _Site, Array]]:
    given = options.scene_array(args)
    if obstacle := nec2.obstacle(given):
        warn(f"the table lacks NEC2's dipoles, since {obstacle}")
    own = runs.has_own_array(args)
    for name, site in _SITES.items():
        arrays = [given] if own else [Array.ula(count, wavelength=1) for count in site.elements]
        yield from (
            (name, site, each) for each in arrays if not obstacle or site.coupling != "nec2"
        )


def lap(args: argparse.Namespace, site: _Site, array: Array, snr_db: float, seed: int) -> Scene:
    laps = np.arange(_LAP) / _LAP
    places = zip(*walk_path(array, laps, seed), walk_elevations(array, laps), strict=True)
    layouts = [[Source(theta, r, snr_db=snr_db, elevation_deg=up)] for theta, r, up in places]
    scene = Scene(coupling_model("none", array), layouts, _SNAPSHOTS)
    if not isinstance(site.around, str):
        return antennas.full_wave(args, scene, Dipoles(ground=site.around))
    responses = np.zeros((_LAP, 1, array.elements), complex)
    share = 10 ** (-site.damping_db / 20)
    for around, weight in (site.around, share), ("free", 1 - share):
        simulator = Simulator(array, [], coupling=site.coupling, seed=seed, surroundings=around)
        for row, layout in zip(responses, layouts, strict=True):
            simulator.set_sources(layout)
            row += weight * simulator.responses.T
    return replace(scene, responses=responses)


def _walk(lap: Scene, seed: int) -> WalkTrial:
    assert lap.responses is not None
    rng = np.random.default_rng(seed)
    order = np.roll(np.arange(_LAP), rng.integers(_LAP))
    others = rng.permutation(order[_WALKED:])[:_CHECKED]
    check = replace(lap, layouts=[lap.layouts[k] for k in others], responses=lap.responses[others])
    amplitude = 10 ** (lap.layouts[0][0].snr_db / 20)
    return walk_trial(amplitude * lap.responses[order[:_WALKED], 0], _DWELL, check, seed)


def _row(case: str, results: list[WalkTrial]) -> Row:
    errors = [each.errors for each in results if each.errors]
    scores = Errors.joined(errors).scores() if errors else {}
    return {
        "case": case,
        "source": "a walk",
        "walks": len(results),
        "accepted": len(errors),
        "marked": sum(bool(each.outcome and each.outcome.cautions) for each in results),
        "wrong": sum(each.is_wrong for each in results),
        **{name: scores.get(name, math.nan) for name in _SCORES.split()},
    }
