"""The flag --track."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from ..solve.fix import Fix


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--track",
        action="store_true",
        help="follow the sources from frame to frame: smoothed positions, an id and a velocity",
    )


def follower(
    args: argparse.Namespace, *, sample_rate_hz: float | None = None
) -> Callable[[Fix], Fix]:
    """What turns each fix of one stream into the fix to report."""
    if not args.track:
        return lambda fix: fix
    from ..tracking.tracker import Tracker

    return Tracker(sample_rate_hz=sample_rate_hz).update
