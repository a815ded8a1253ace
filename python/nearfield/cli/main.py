"""Choose a subcommand, and turn whatever ends it into one line and an exit status.

Subcommand NAME is the module ``commands.NAME``, with ``add_arguments(parser)`` and ``run(args)``.
It is imported only when chosen, so that ``--help`` answers at once.
"""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import NearfieldError, missing_package
from . import config, console, helptext

COMMANDS = {
    "demo": "locate simulated sources in a flowgraph, and show the results beside the truth",
    "locate": "find the angle and range of the sources in a recording",
    "live": "locate sources as a radio receives them",
    "fuse": "find positions in a room by combining the bearings of several arrays",
    "history": "look up the fixes that --history stored, by time and by name",
    "inspect": "check each channel of a recording for faults",
    "calibrate": "measure the receivers' delays, gains and phases, and the antennas' coupling",
    "simulate": "write a SigMF recording of simulated sources",
    "evaluate": "measure accuracy in simulated trials, beside the Cramér-Rao bound",
    "plan": "map how accurate an array, or several in a room, could be at best",
    "benchmark": "measure speed on this machine, compared with numpy and GNU Radio",
}

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Terminated(KeyboardInterrupt):
    pass


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Without abbreviations, a new flag cannot break a script.
        super().__init__(allow_abbrev=False, formatter_class=helptext.Formatter, **settings)
        # argparse would take a negative quantity, such as -6cm or -200k, for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise config.UsageError(f"{message}: see '{self.prog} --help'")


def _main_parser() -> argparse.ArgumentParser:
    listing = "".join(f"\n  {name:<11}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog="nearfield",
        usage="nearfield COMMAND [ARGUMENTS]",
        description="Find the angle and range of nearby transmitters with an antenna array.\n\n"
        f"commands:{listing}",
        epilog=helptext.CONVENTIONS,
    )
    parser.add_argument("--version", action="version", version=f"nearfield {__version__}")
    return parser


def _dispatch(argv: Sequence[str]) -> int:
    if not argv or (name := argv[0].lower()) not in COMMANDS:
        parser = _main_parser()
        if argv and not argv[0].startswith("-"):
            parser.error(f"{argv[0]!r} is not a command; there are {', '.join(COMMANDS)}")
        parser.parse_args(argv)
        parser.print_help(sys.stderr)
        return 2
    words = config.expanded(argv[1:], name, COMMANDS, _parser_of)
    args = _parser_of(name).parse_intermixed_args(words)
    config.check_kept(args)
    return int(_module(name).run(args))


def _module(name: str) -> Any:
    return importlib.import_module(f".commands.{name}", __package__)


def _parser_of(name: str) -> argparse.ArgumentParser:
    summary = COMMANDS[name]
    parser = _Parser(prog=f"nearfield {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    config.add_argument(parser)
    _module(name).add_arguments(parser)
    parser.epilog = "\n\n".join(filter(None, [parser.epilog, helptext.examples(name)]))
    return parser


def _hold_blas_to_one_thread() -> None:
    """Our matrices are small, and a BLAS thread pool only competes with the flowgraph's threads."""
    if "numpy" not in sys.modules and not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))


@contextlib.contextmanager
def _unwinding_on(number: signal.Signals) -> Iterator[None]:
    """The signal acts as Ctrl-C does, so that unfinished output is removed and radios are left."""
    ignored = signal.getsignal(number) == signal.SIG_IGN
    if ignored or threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: object) -> NoReturn:
        raise _Terminated(number)

    previous = signal.signal(number, terminate)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if previous is None else previous)


def _make_streams_writable() -> None:
    """The caller may have closed either, or chosen an encoding that has no θ."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")


def _settle_stdout() -> None:
    """Flush it, or drop what it will not take: Python would complain of that as it exits."""
    try:
        sys.stdout.flush()
    except (OSError, KeyboardInterrupt):
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _failed(error: BaseException) -> int:
    """Report the error. After a signal, the status is 128 plus its number, as in a shell."""
    if isinstance(error, BrokenPipeError):
        return 128 + signal.SIGPIPE
    if isinstance(error, KeyboardInterrupt):
        return 128 + int(error.args[0] if isinstance(error, _Terminated) else signal.SIGINT)
    if isinstance(error, MemoryError):
        console.error(
            "out of memory: use fewer channels or a coarser search, or save the recording as "
            "SigMF, which is read piece by piece"
        )
    elif isinstance(error, OSError) and error.strerror:
        console.error(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    else:
        console.error(missing_package(error) or str(error))
    return 2 if isinstance(error, config.UsageError) else 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    _hold_blas_to_one_thread()
    _make_streams_writable()
    # GNU Radio logs to stdout by default, into the middle of our results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    try:
        with (
            _unwinding_on(signal.SIGTERM),
            _unwinding_on(signal.SIGHUP),
            _unwinding_on(signal.SIGQUIT),
            console.naming_flags(),
            console.reporting_notes(),
            console.reporting_warnings(),
        ):
            try:
                status = _dispatch(sys.argv[1:] if argv is None else argv)
            except SystemExit as stop:  # --help and --version
                status = int(stop.code or 0)
            sys.stdout.flush()
        return status
    except (NearfieldError, OSError, ImportError, MemoryError, KeyboardInterrupt) as error:
        _settle_stdout()
        return _failed(error)
