"""The places to which ``nearfield live`` sends its fixes, each as it is made."""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ....io.results import outlets
from ....localize.fix import Fix
from ... import console
from ...flags import destinations

if TYPE_CHECKING:
    from ....web.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = destinations.add_output_arguments(parser)
    group.add_argument(
        "--publish",
        metavar="ADDRESS",
        help="also send each fix as JSON from a ZeroMQ publisher, such as tcp://127.0.0.1:5556",
    )
    return group


class Outputs:
    """A file is opened at the first fix, so a radio that does not start replaces nothing."""

    def __init__(self, args: argparse.Namespace, stdout: int, service: Service | None) -> None:
        self._args, self._stdout, self._service = args, stdout, service
        self._text = io.StringIO()
        self._writer = destinations.writer_for(args, self._text)
        self._outlet: outlets.FileOutlet | outlets.PipeOutlet | None = None
        self._publisher = None if args.publish is None else outlets.Publisher(args.publish)
        self._closed = False
        self.fixes = 0
        if self._publisher:
            console.note(f"publishing fixes on {self._publisher.address}")

    @property
    def counts(self) -> dict[str, int]:
        counts = {"fixes": self.fixes, "dropped_fixes": self._outlet.dropped if self._outlet else 0}
        if self._publisher:
            counts["unpublished_fixes"] = self._publisher.dropped
        return counts

    def write(self, fix: Fix, *, spatial: bool = False) -> None:
        self._writer.spatial = spatial
        self._outlet = self._outlet or self._open()
        self._text.truncate(self._text.seek(0))
        self._writer.write(fix)
        self._outlet.send(self._text.getvalue())
        if self._publisher:
            self._publisher.send(json.dumps(fix.to_dict(), allow_nan=False))
        if self._service:
            self._service.publish(fix.to_dict())
        self.fixes += 1

    def close(self) -> None:
        closed, self._closed = self._closed, True
        for outlet in (self._publisher, self._outlet):
            if outlet and not closed:
                outlet.close()

    def _open(self) -> outlets.FileOutlet | outlets.PipeOutlet:
        args = self._args
        if destinations.to_stdout(args):
            return outlets.outlet(os.dup(self._stdout), "stdout")
        flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if args.force else os.O_EXCL)
        return outlets.outlet(os.open(args.output, flags, 0o666), str(args.output))


@contextlib.contextmanager
def opened(args: argparse.Namespace, service: Service | None) -> Iterator[Outputs]:
    with _own_stdout() as stdout, contextlib.closing(Outputs(args, stdout, service)) as result:
        yield result


@contextlib.contextmanager
def _own_stdout() -> Iterator[int]:
    """GNU Radio's log and some drivers print on stdout: meanwhile, that goes to stderr."""
    sys.stdout.flush()
    ours, real = os.dup(sys.stdout.fileno()), os.dup(1)
    try:
        os.dup2(2, 1)
        yield ours
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(real, 1)
        os.close(real)
        os.close(ours)
