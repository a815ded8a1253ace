"""``nearfield evaluate``: Monte Carlo accuracy, of a scene of your own or of a set study."""

from __future__ import annotations

import argparse

from ....errors import NearfieldError
from ....localize.localizer import METHODS
from ....stream.geometry import LAYOUTS
from ... import reports
from ...flags import options
from . import antennas, paper, rooms, sweep, walks

_TRIALS = 1000
_ARRAY = {"elements", "frequency", "wavelength", "pattern", *LAYOUTS}
_SCENE = {
    "source",
    "elevation",
    "true_coupling",
    "true_surroundings",
    "phase_error",
    "echo",
    "sweep",
}
_LOCALIZER = {"method", "coupling", "sources", "range", "published", "surroundings", "height"}
_SIGNAL = {"snr", "snapshots"}
_WIRES = {"dipole_length", "load"}
#: Each subject's function, and the flags that it heeds besides the run's and the output's.
_SUBJECTS = {
    "scene": (sweep.report, _ARRAY | _SCENE | _LOCALIZER | _SIGNAL),
    "paper": (paper.report, set()),
    "coupling": (antennas.coupling_report, _ARRAY | _SIGNAL),
    "dipoles": (antennas.dipoles_report, _ARRAY | _SIGNAL | _WIRES),
    "rooms": (rooms.report, _ARRAY | _SIGNAL),
    "walks": (walks.report, _ARRAY | {"snr"}),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = f"nearfield evaluate [{' | '.join(_SUBJECTS)}] [options]"
    parser.add_argument(
        "subject",
        nargs="?",
        default="scene",
        type=str.lower,
        choices=list(_SUBJECTS),
        help="scene (the default): the one that the flags describe; paper: the paper's two "
        "examples; coupling: each coupling model on each kind of array; dipoles: NEC2 models; "
        "rooms: a walk above floors, beside walls and in rooms; walks: calibrations from a walk",
    )
    _add_run_arguments(parser)
    options.add_array_arguments(parser)
    options.add_scene_arguments(parser)
    _add_fault_arguments(parser)
    _add_localizer_arguments(parser)
    wires = parser.add_argument_group("dipoles", "with any of these or of the array's, one model")
    wires.add_argument("--dipole-length", metavar="LENGTH", help="(default: 0.47lambda)")
    wires.add_argument("--load", metavar="OHMS", help="such as 75 or 50-30j (default: 50)")
    reports.add_report_arguments(parser)
    parser.set_defaults(true_coupling="banded:3", default_of=parser.get_default)


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("run")
    group.add_argument(
        "--sweep",
        nargs="+",
        metavar=("WHAT", "VALUE"),
        help=f"vary one of {', '.join(sweep.QUANTITIES)} over values, or over "
        "FIRST:LAST:STEP, as in --sweep snr 0:30:5",
    )
    group.add_argument(
        "--trials",
        type=options.count,
        default=_TRIALS,
        metavar="K",
        help="at each point (default: %(default)s)",
    )
    group.add_argument(
        "--snapshots",
        type=options.count,
        default=paper.SNAPSHOTS,
        metavar="L",
        help="in each trial (default: %(default)s)",
    )
    group.add_argument(
        "--workers",
        type=options.count,
        metavar="N",
        help="threads, which do not change the result (default: all cores)",
    )


def _add_fault_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("faults", "drawn anew in each trial")
    group.add_argument("--phase-error", metavar="DEG", help="RMS, in each channel")
    group.add_argument("--echo", metavar="DB", help="a coherent copy of each source, such as -15")


def _add_localizer_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("localizers", "each method runs with each coupling")
    group.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="M",
        help=f"any of {', '.join(METHODS)} (default: fast)",
    )
    group.add_argument(
        "--coupling",
        nargs="+",
        action="extend",
        metavar="C",
        help="what the localizer assumes: any of auto (the default), none, dipole, banded:P, "
        "coefficients, a .npy matrix, or known for each trial's true matrix",
    )
    group.add_argument(
        "--sources",
        type=options.count_or_auto,
        metavar="N",
        help="how many to look for, or auto (default: as many as there are)",
    )
    group.add_argument(
        "--range",
        metavar="LOW:HIGH",
        help="the ranges to search (default: the array's own region)",
    )
    options.add_surroundings_argument(group)
    options.add_height_argument(group)
    group.add_argument(
        "--published", action="store_true", help="run the paper's methods exactly as it has them"
    )


def run(args: argparse.Namespace) -> int:
    report, heeded = _SUBJECTS[args.subject]
    flags = {"waveform"}.union(*(names for _, names in _SUBJECTS.values()))
    args.given = {name for name in flags if getattr(args, name) != args.default_of(name)}
    for name in sorted(args.given - heeded):
        homes = [subject for subject, (_, names) in _SUBJECTS.items() if name in names]
        cure = f"it belongs to 'evaluate {homes[0]}'" if homes else "the sources are Gaussian"
        raise NearfieldError(
            f"'evaluate {args.subject}' takes no --{name.replace('_', '-')}: leave it out; {cure}"
        )
    args.given |= (
        {"trials"} if args.subject in ("rooms", "walks") and args.trials != _TRIALS else set()
    )
    reports.check_destinations(args)
    reports.deliver(report(args), args)
    return 0
