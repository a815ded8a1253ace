"""What is typed and told while ``nearfield live --references`` takes its references."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import select
import sys
import threading
from collections.abc import Iterator
from typing import Any

from ....calibration.standing import Place
from ....errors import NearfieldError
from ....model.array import Array
from ....model.units import parse_length
from ....stream.calibrating import Progress, described
from ....stream.referencing import Referencing
from ....stream.selection import Selection
from ... import console
from ...flags import options

_POLL_S = 0.02
_LONGEST_LINE = 1000
_HELP = (
    "Enter takes the place that is offered, and a place such as 60 1.8m takes that one; the other "
    "words are skip, list, retake [N] [PLACE], drop [N|all], help and done"
)
_PLACE = re.compile(r"(\S+(?: ?(?:deg|degrees|°))?) (\S+(?: [a-zλ]+)?)(?: (\S+(?: deg\w*| °)?))?")


def parse_place(text: str, array: Array) -> Place:
    """θ, the range and any elevation. A comma inside a word is left in it, and so refused."""
    if not (match := _PLACE.fullmatch(re.sub(r"[,;] ", " ", text))) or text[0].isalpha():
        raise NearfieldError(f"{text!r} is not understood: {_HELP}")
    return Place(
        options.parse_theta(match[1], "the angle", array),
        parse_length(match[2], array.wavelength_m, name="the range"),
        options.parse_elevation(match[3], "the elevation"),
    )


class Prompt:
    """Obeys the lines of stdin, and takes their end for "done".

    On a terminal a line acts at once, and a mistake is only told. From a pipe, each line waits
    for what the one before began, and a mistake ends the run.
    """

    def __init__(self, args: argparse.Namespace, sink: Any, chosen: Selection) -> None:
        self.referencing = Referencing(
            sink.pipeline,
            args.references,
            overwrite=args.force,
            selection=chosen,
            on_progress=self._on_progress,
        )
        sink.controls.requests.append(self.referencing.start)
        self._sink, self._stopped = sink, threading.Event()
        self._input = sys.stdin.fileno() if sys.stdin else None
        self._terminal = self._input is not None and os.isatty(self._input)
        self._state = "ready"
        #: The mistake that ended the run.
        self.error: Exception | None = None

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        reader = threading.Thread(target=self._read, daemon=True)
        reader.start()
        try:
            yield
        finally:
            self._stopped.set()
            reader.join()

    def _on_progress(self, progress: Progress) -> None:
        before, self._state = self._state, progress.state
        if progress.state != "failed":
            console.note(described(progress))
        # The user can go to the next place during a fit.
        if progress.state == "fitting" or (progress.state == "ready" and before != "fitting"):
            self._offer()

    def _offer(self) -> None:
        place = self.referencing.offer
        offer = f"put the source at {place} and press Enter, or type" if place else "type"
        console.note(f"next: {offer} a place, done or help")

    def _read(self) -> None:
        """Waits for the first samples: a flowgraph that is still starting cannot be ended."""
        while not self._sink.counts["samples"]:
            if self._stopped.wait(_POLL_S):
                return
        try:
            self._converse()
        except Exception as error:
            self.error = error
        if not self.referencing.result:
            self._sink.end_stream()

    def _converse(self) -> None:
        origin = "the array's axis" if self.referencing.array.is_line else "+x toward +y"
        console.note(f"a place is an angle from {origin} and a range from the centre. {_HELP}")
        self._offer()
        for line in self._lines():
            try:
                self._obey(" ".join(line.lower().split()))
            except NearfieldError as error:
                if not self._terminal:
                    raise
                console.error(str(error))
            if not self._terminal:
                self._settle()
            if self._is_over():
                return
        if self._settle():
            self.referencing.conclude()

    def _lines(self) -> Iterator[str]:
        """Python's own reader cannot be stopped, and would hold its lock at the exit."""
        rest = b""
        while self._input is not None and not self._is_over():
            if select.select([self._input], [], [], _POLL_S)[0]:
                more = os.read(self._input, _LONGEST_LINE)
                *lines, rest = (rest + (more or b"\n" * bool(rest))).split(b"\n")
                yield from (line.decode("utf-8-sig", "replace") for line in lines)
                if len(rest) > _LONGEST_LINE:
                    raise NearfieldError(f"stdin holds no lines of text: {_HELP}")
                if not more:
                    return

    def _is_over(self) -> bool:
        return self._stopped.is_set() or self.referencing.over

    def _settle(self) -> bool:
        """Waits for any fit, and unless on a terminal for any take. False if all is over then."""
        referencing = self.referencing
        while not self._is_over() and (
            referencing.is_fitting if self._terminal else referencing.progress.state != "ready"
        ):
            self._stopped.wait(_POLL_S)
        return not self._is_over()

    def _obey(self, line: str) -> None:
        referencing, (word, _, rest) = self.referencing, line.partition(" ")
        if line in ("help", "?"):
            console.note(_HELP)
        elif line == "list":
            listed = [f"reference {n}: {each.place}" for n, each in referencing.references.items()]
            for text in listed or ["no reference has been taken"]:
                console.note(text)
        elif line == "skip":
            referencing.skip()
        elif line == "done":
            if self._settle():
                (referencing.finish if self._terminal else referencing.conclude)()
        elif word == "drop":
            referencing.drop(None if rest == "all" else self._number(rest))
        elif word == "retake":
            number, _, place = rest.partition(" ")
            replacing = self._number(number)
            referencing.take(self._place(place), replacing=replacing)
        else:
            referencing.take(self._place(line))

    def _place(self, text: str) -> Place | None:
        return parse_place(text, self.referencing.array) if text else None

    def _number(self, text: str) -> int:
        """That of the last reference, if there is no text."""
        if text and not re.fullmatch(r"[0-9]{1,9}", text):
            raise NearfieldError(f"{text!r} is not a reference's number: list shows them")
        return int(text) if text else max(self.referencing.references, default=1)
