"""``nearfield plan``: the best position error that an array could reach, before it is built."""

from __future__ import annotations

import argparse

import numpy as np

from ...calibration.simulated_builds import BUILDS, with_tolerances
from ...errors import NearfieldError, real_number, warn
from ...evaluation.coverage import BLIND_SHARE, RANGES, Coverage, coverage
from ...localize import hypotheses
from ...model.array import Array
from ...model.bound import bounded_images
from ...model.coordinates import wrapped
from ...model.coupling import CouplingModel, coupling_model
from ...model.units import parse_length, parse_range
from ...view import coverage_plot
from .. import console, reports
from ..flags import options, tolerances
from ..reports import Report, Row, digits
from . import plan_stations

_SHOWN_ANGLES_DEG = (10, 30, 45, 60, 75, 85, 90)
_SHOWN_RANGES = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "nearfield plan [options]"
    parser.epilog = (
        "The map shows the Cramér-Rao bound, which is the smallest RMS error that noise allows any "
        "unbiased estimator. Echoes and an imperfect model add to it. A place is called blind "
        "where the error is too large for a position to be of use."
    )
    options.add_array_arguments(parser)
    group = parser.add_argument_group(
        "conditions", "By default, the array is a line of 5 antennas at 5 GHz."
    )
    group.add_argument(
        "--coupling",
        default="dipole",
        metavar="C",
        help="the model of the antennas' coupling: dipole (the default), dipole:LENGTH, banded:P "
        "or none. Its coefficients count as unknown. For a known coupling, give its coefficients, "
        "a .npy matrix or a Touchstone file",
    )
    group.add_argument(
        "--known",
        action="store_true",
        help="count the model's coefficients as known, as they are after a calibration",
    )
    group.add_argument(
        "--surroundings",
        default="free",
        metavar="S",
        help="the reflections. free, the default, has none. floor:HEIGHT is a concrete floor that "
        "far below the array, and floor:HEIGHT:metal a metal one. echoes is a wall at one side. "
        "The strength of each reflection counts as unknown",
    )
    options.add_elevation_argument(group)
    group.add_argument(
        "--snr",
        default="20",
        metavar="DB",
        help="the source's signal-to-noise ratio in one channel (default: %(default)s)",
    )
    group.add_argument(
        "--snr-at",
        metavar="RANGE",
        help="--snr holds at this range, and falls by 6 dB each time the range doubles (default: "
        "it is the same everywhere)",
    )
    group.add_argument(
        "--snapshots",
        type=options.count,
        default=200,
        metavar="L",
        help="the number of independent samples in a fix (default: %(default)s)",
    )
    group.add_argument(
        "--range",
        metavar="LOW:HIGH",
        help="the nearest and farthest range to map (default: those that nearfield locate "
        "searches)",
    )
    tolerances.add_arguments(
        parser,
        "These add the errors that come from antennas that are not built exactly as designed. The "
        "receivers are taken to be calibrated with a splitter. With --known, the antennas are "
        "taken to be calibrated too, from twelve references.",
    )
    plan_stations.add_arguments(parser)
    reports.add_report_arguments(parser)


def run(args: argparse.Namespace) -> int:
    reports.check_destinations(args)
    if plan_stations.is_asked(args):
        return plan_stations.run(args)
    array = options.scene_array(args)
    if hypotheses.is_auto(args.coupling):
        raise NearfieldError(
            "a plan has no data to choose a coupling from, so it cannot take auto: give dipole, "
            "banded:P or none"
        )
    model = coupling_model(options.parse_coupling(args.coupling, array), array)
    snr_db = real_number("--snr", options.parse_measure("--snr", args.snr, "dB"), -150, 150)
    snapshots = real_number("--snapshots", args.snapshots, 1, 1e12)
    snr_range_m = None if args.snr_at is None else _range(array, args.snr_at, "--snr-at")
    region_m = _region(array, args.range)
    images = bounded_images(args.surroundings, array)
    allowed = tolerances.parsed(args, array)
    allowed.built(model, 0)  # A refusal should not wait for the bound.
    _warn_of_rivals(model, args.known)
    with console.progress(RANGES, unit=" ranges") as advance:
        result = coverage(
            model,
            region_m,
            snr_db=snr_db,
            snapshots=snapshots,
            snr_range_m=snr_range_m,
            known=args.known,
            images=images,
            elevation_deg=options.parse_elevation(args.elevation),
            advance=advance,
        )
    if any(allowed):
        with console.progress(BUILDS[args.known], unit=" builds") as advance:
            result = with_tolerances(result, model, allowed, calibrated=args.known, advance=advance)
    title = (
        f"{array.elements} elements over {array.aperture_m:.3g} m, wavelength "
        f"{array.wavelength_m:.3g} m, coupling {model.name}{' (known)' * args.known}, {snr_db:g} dB"
        f"{f' at {snr_range_m:.3g} m' if snr_range_m else ''}, {args.snapshots} snapshots"
    )
    title += f", {args.surroundings}" * bool(images.paths)
    title += f", {result.elevation_deg:g} deg up" * bool(result.elevation_deg)
    title += f"\n{allowed}, {'after references' if args.known else 'uncalibrated'}" * any(allowed)
    heading = f"The {'expected' if any(allowed) else 'least'} RMS position error, in metres:"
    text = f"{title}\n\n{heading}\n{_summary(result, array)}"
    reports.deliver(
        Report(text, _rows(result), lambda: coverage_plot.draw(result, array, title)), args
    )
    return 0


def _range(array: Array, given: float | str, name: str) -> float:
    range_m = parse_length(given, array.wavelength_m, name=name)
    return real_number(
        f"{name}, in metres,", range_m, array.aperture_m / 1e3, array.aperture_m * 1e6
    )


def _region(array: Array, text: str | None) -> tuple[float, float]:
    if text is None:
        near, far = array.region_m
        if near >= far:
            raise NearfieldError("the array is too short to have a Fresnel region: give --range")
        return near, far
    near, far = parse_range(text, array.wavelength_m, name="--range")
    return _range(array, near, "--range"), _range(array, far, "--range")


def _warn_of_rivals(model: CouplingModel, known: bool) -> None:
    """The bound is local: it cannot see another place that fits as well."""
    array = model.array
    needed = 3 + (0 if known else model.unknowns)
    if array.elements < needed and not (needed == 3 and array.is_line):
        warn(
            f"{array.elements} elements have no unique answer with coupling {model.name}, so the "
            f"localizer would refuse this array, however small the bound: use at least {needed} "
            "elements"
        )
    if array.has_grating_lobes:
        warn(
            "the elements are more than half a wavelength apart, and the bound does not show the "
            "false positions that grating lobes add: check with 'nearfield evaluate'"
        )


def _summary(result: Coverage, array: Array) -> str:
    def cell(ring: int, theta: int) -> str:
        return "blind" if blind[ring, theta] else digits(result.position_std_m[ring, theta])

    blind = result.blind
    around = range(0, 360, 45) if result.theta_deg.size > 360 else range(15, 180, 25)
    shown = _SHOWN_ANGLES_DEG if array.is_line else around
    lines = [
        {"range_m": digits(result.range_m[ring])}
        | {f"{wrapped(result.theta_deg[at]):g} deg": cell(ring, at) for at in shown}
        for ring in np.linspace(0, RANGES - 1, _SHOWN_RANGES).round().astype(int)
    ]
    summary = reports.map_summary(lines, result.position_quantile_m, result.area_share[blind].sum())
    return (
        f"{summary} (an error over {100 * BLIND_SHARE:g} % of the range).\n"
        f"Blind at every range: {_spans(result.theta_deg[blind.all(axis=0)])}."
    )


def _spans(angles_deg: np.ndarray) -> str:
    if not angles_deg.size:
        return "no angle"
    runs = np.split(angles_deg, np.flatnonzero(np.diff(angles_deg) > 1) + 1)
    return ", ".join(f"{r[0]:g}" + f" to {r[-1]:g}" * (r.size > 1) for r in runs) + " deg"


def _rows(result: Coverage) -> list[Row]:
    range_m, theta_deg = np.meshgrid(result.range_m, result.theta_deg, indexing="ij")
    out_m = range_m * np.cos(np.radians(result.elevation_deg))
    return reports.point_rows(
        theta_deg=theta_deg,
        range_m=range_m,
        x_m=np.round(out_m * np.cos(np.radians(theta_deg)), 12),
        y_m=np.round(out_m * np.sin(np.radians(theta_deg)), 12),
        snr_db=np.broadcast_to(result.snr_db[:, None], range_m.shape),
        theta_std_deg=result.theta_std_deg,
        range_std_m=result.range_std_m,
        position_std_m=result.position_std_m,
        blind=result.blind,
    )
