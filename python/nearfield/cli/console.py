"""Everything that goes to stderr: notes, warnings, errors and the progress bar."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import sys
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import LOG, Naming, NearfieldWarning
from ..io.printable import printable, without_passwords

# Warnings that differ only in their numbers are of one kind.
_SHOWN_OF_A_KIND = 8
_LONGEST_LINE = 1000
_REMEMBERED_NOTES = 4

_bars: list[Any] = []


def _clear_progress() -> None:
    """The bar's next step draws it again."""
    for bar in _bars:
        bar.clear()


def clear_for_stdout() -> None:
    """Call before printing a result while a progress bar may share the terminal."""
    if _bars and sys.stdout.isatty():
        _clear_progress()


def _say(prefix: str, text: str) -> None:
    if len(text) > _LONGEST_LINE:
        text = f"{text[: _LONGEST_LINE // 2]} ... {text[-_LONGEST_LINE // 2 :]}"
    with contextlib.suppress(OSError):
        _clear_progress()
        print(f"{prefix}: {printable(text)}", file=sys.stderr, flush=True)


def note(text: str) -> None:
    _say("note", text)


def error(text: str) -> None:
    _say("error", without_passwords(text))


class _Notes(logging.Handler):
    """Leaves out a note that has been shown lately."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: deque[str] = deque(maxlen=_REMEMBERED_NOTES)

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._shown:
            self._shown.append(text)
            note(text)


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """Have the library's messages name flags in place of arguments, in every thread."""
    before, Naming.flags = Naming.flags, True
    try:
        yield
    finally:
        Naming.flags = before


@contextlib.contextmanager
def reporting_notes() -> Iterator[None]:
    """Show the library's notes."""
    handler, level = _Notes(), LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


@contextlib.contextmanager
def reporting_warnings() -> Iterator[None]:
    """Show each warning as one line. One that recurs with every frame is counted instead."""
    counts: Counter[str] = Counter()
    shown: set[str] = set()
    last: dict[str, str] = {}

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if text in shown:
            return
        kind = re.sub(r"[-+]?[0-9][0-9.e+]*", "0", text)
        counts[kind] += 1
        last[kind] = text
        if counts[kind] <= _SHOWN_OF_A_KIND:
            shown.add(text)
            _say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", NearfieldWarning)
        warnings.showwarning = show
        yield
    for kind, count in counts.items():
        if count > _SHOWN_OF_A_KIND:
            _say("warning", f"{count - _SHOWN_OF_A_KIND} more like these, the last: {last[kind]}")


@contextlib.contextmanager
def progress(total: int, *, unit: str = "S") -> Iterator[Callable[[int], object]]:
    """A function that advances a bar, which is drawn only on a terminal and erased at the end."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    # tqdm draws nothing on a terminal that reports no size, as a serial console does.
    sized = False
    with contextlib.suppress(OSError):
        sized = all(os.get_terminal_size(sys.stderr.fileno()))
    shape: dict[str, Any] = {"dynamic_ncols": True} if sized else {"ncols": 79, "nrows": 24}
    with tqdm(total=total, unit=unit, unit_scale=True, leave=False, **shape) as bar:
        _bars.append(bar)
        try:
            yield bar.update
        finally:
            _bars.pop()
