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
    parser.epilog = (
        "In the summary, RMSE is the RMS error, and the bound is the smallest RMSE that any "
        "unbiased estimator can have. An outlier is a source that was missed, or that is off by "
        "over five times the bound. 'In bars' is the share of fixes whose 95 % interval holds the "
        "truth."
    )
    parser.add_argument(
        "subject",
        nargs="?",
        default="scene",
        type=str.lower,
        choices=list(_SUBJECTS),
        help="what to evaluate. scene, the default, is the array and sources that the flags "
        "describe. paper repeats the two examples of Ebadi et al. coupling tries each coupling "
        "model on each kind of array. dipoles uses antennas solved by the program nec2c. rooms "
        "follows a source above floors, beside walls and in rooms. walks tests calibration from a "
        "walk",
    )
    _add_run_arguments(parser)
    options.add_array_arguments(parser)
    options.add_scene_arguments(parser)
    _add_fault_arguments(parser)
    _add_localizer_arguments(parser)
    wires = parser.add_argument_group(
        "dipoles",
        "These are for 'evaluate dipoles'. If you give one of them, or one of the array's flags, "
        "only that array is modelled, in place of the usual set.",
    )
    wires.add_argument(
        "--dipole-length", metavar="LENGTH", help="the length of each dipole (default: 0.47lambda)"
    )
    wires.add_argument(
        "--load",
        metavar="OHMS",
        help="the impedance of each dipole's load, such as 75 or 50-30j (default: 50)",
    )
    reports.add_report_arguments(parser)
    parser.set_defaults(true_coupling="banded:3", default_of=parser.get_default)


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("run")
    group.add_argument(
        "--sweep",
        nargs="+",
        metavar=("WHAT", "VALUE"),
        help="repeat the trials at several values of one quantity "
        f"({', '.join(sweep.QUANTITIES)}). List the values, or give FIRST:LAST:STEP, as in --sweep "
        "snr 0:30:5",
    )
    group.add_argument(
        "--trials",
        type=options.count,
        default=_TRIALS,
        metavar="K",
        help="the number of trials at each point (default: %(default)s). For rooms it counts the "
        "positions (default: 40), and for walks the walks at each site (default: 7)",
    )
    group.add_argument(
        "--snapshots",
        type=options.count,
        default=paper.SNAPSHOTS,
        metavar="L",
        help="the number of samples in each trial (default: %(default)s)",
    )
    group.add_argument(
        "--workers",
        type=options.count,
        metavar="N",
        help="the number of threads, which changes only the time taken (default: one for each "
        "core)",
    )


def _add_fault_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("faults", "These are drawn at random for each trial.")
    group.add_argument(
        "--phase-error", metavar="DEG", help="add a phase error of this RMS size to each channel"
    )
    group.add_argument(
        "--echo",
        metavar="DB",
        help="add an echo of each source, at this level relative to it, such as -15",
    )


def _add_localizer_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "localizers", "Every method that you list is run with every coupling."
    )
    group.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="M",
        help=f"the search methods to compare: any of {', '.join(METHODS)} (default: fast)",
    )
    group.add_argument(
        "--coupling",
        nargs="+",
        action="extend",
        metavar="C",
        help="the couplings that the localizer assumes: any of auto (the default), none, dipole, "
        "banded:P, a list of coefficients or a .npy matrix. known tells it the true coupling of "
        "each trial",
    )
    group.add_argument(
        "--sources",
        type=options.count_or_auto,
        metavar="N",
        help="the number of sources to look for, or auto to count them from the data (default: as "
        "many as there are)",
    )
    group.add_argument(
        "--range",
        metavar="LOW:HIGH",
        help="the nearest and farthest range to search (default: those at which an array of this "
        "size can measure range)",
    )
    options.add_surroundings_argument(group)
    options.add_height_argument(group)
    group.add_argument(
        "--published",
        action="store_true",
        help="run search2d, alternating and music exactly as in the paper, without our "
        "improvements",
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
