"""The flags of the page, the history and the broker, and the Service that they stand for."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import NearfieldError
from . import options

if TYPE_CHECKING:
    from ...web.service import Service

NAMES = "web", "state", "history", "keep", "mqtt"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("page, history and MQTT")
    group.add_argument(
        "--web",
        nargs="?",
        const="8080",
        metavar="[HOST:]PORT",
        help="serve a page that shows the map and runs the receiver (default port: 8080). Only "
        "this computer can open it, unless you give a host such as 0.0.0.0:8080, and then it "
        "prints a link with a token",
    )
    group.add_argument(
        "--state",
        type=Path,
        metavar="FOLDER",
        help="keep what is set in the page here (default: in ~/.local/state/nearfield)",
    )
    group.add_argument(
        "--history",
        type=Path,
        metavar="FILE",
        help="add the fixes to this SQLite file, for the page and for nearfield history",
    )
    group.add_argument(
        "--keep",
        type=options.seconds,
        metavar="T",
        help="how long the history keeps a fix, such as 12h or 30d (default: 7d)",
    )
    group.add_argument(
        "--mqtt",
        metavar="URL",
        help="send the fixes to this broker, such as mqtt://user@broker, and each named "
        "transmitter as a Home Assistant tracker; NEARFIELD_MQTT_PASSWORD may hold the password",
    )


def check_apart(args: argparse.Namespace, others: Iterable[Path]) -> None:
    """Not even --force lets another output replace the history."""
    if args.history and args.history.resolve() in {path.resolve() for path in others}:
        raise NearfieldError(
            f"--history {args.history} is another output too: give it its own file"
        )


@contextlib.contextmanager
def opened(args: argparse.Namespace, title: str, folder: str) -> Iterator[Service | None]:
    """None if no flag asks for one. ``folder`` names this kind of run's state by default."""
    if args.keep is not None and args.history is None:
        raise NearfieldError("--keep says how long the history keeps fixes: add --history FILE")
    if empty := [name for name in ("web", "mqtt") if getattr(args, name) == ""]:
        raise NearfieldError(f"--{empty[0]} is empty: give it an address, or leave it out")
    if all(getattr(args, name) is None for name in NAMES):
        yield None
        return
    from ...web.opening import opened

    settings = {name: getattr(args, name) for name in NAMES}
    with opened(title, folder, **settings) as (service, _):
        yield service
