"""The flag --plot."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ....errors import warn
from ....solve.fix import Fix
from ....solve.localizer import Localizer
from ....stream.frames import Observation
from ....view.figure import check_picture, save_figure

#: More fixes than this are thinned evenly, so that memory and the file stay small.
_MOST_FIXES = 2000


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw the spectrum, the fixes and their course in time, as .png, .svg or .pdf",
    )


@contextlib.contextmanager
def plotting(args: argparse.Namespace, *, inputs: Iterable[Path]) -> Iterator[Callable[..., None]]:
    """A function to call with each fix. The picture is written if the block ends without error."""
    if args.plot is None:
        yield lambda *_, **__: None
        return
    check_picture(args.plot, overwrite=args.force, inputs=inputs)
    picture = _Picture()
    yield picture.add
    picture.save(args.plot, overwrite=args.force)


class _Picture:
    def __init__(self) -> None:
        self._fixes: list[Fix] = []
        self._names: dict[str, None] = {}
        self._count, self._stride = 0, 1
        self._last: tuple[Fix, Localizer, Observation] | None = None
        self._several_arrays = False

    def add(self, fix: Fix, localizer: Localizer, frame: Observation, *, name: str) -> None:
        if self._count % self._stride == 0:
            self._fixes.append(fix)
        if len(self._fixes) > _MOST_FIXES:
            self._fixes, self._stride = self._fixes[::2], 2 * self._stride
        if self._last and localizer is not self._last[1]:
            places = localizer.array.positions_m, self._last[1].array.positions_m
            self._several_arrays |= not np.array_equal(*places)
        self._count += 1
        self._names[name] = None
        self._last = fix, localizer, frame

    def save(self, path: Path, *, overwrite: bool) -> None:
        from ....view.plots import fixes_figure

        if self._last is None:
            warn(f"there was no frame, so {path} is not written")
            return
        if self._several_arrays:
            warn(f"the arrays differ, and {path} shows the last one: plot each recording apart")
        fix, localizer, frame = self._last
        spectrum = None
        if fix.sources and np.isfinite(frame.covariance).all() and frame.covariance.any():
            spectrum = localizer.spectrum(
                frame.covariance, coupling=fix.coupling, snapshots=frame.snapshots
            )
        first, *others = self._names
        title = Path(first).name + (f" and {len(others)} more" if others else "")
        if self._stride > 1:
            title += f" (one fix in {self._stride})"
        figure = fixes_figure(
            localizer.array, localizer.range_m, self._fixes, spectrum=spectrum, title=title
        )
        save_figure(figure, path, overwrite=overwrite)
