"""The flag --plot."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....dsp.scope import Scope
from ....errors import warn
from ....io.recordings.dataset import Recording
from ....localize.estimator import Estimator
from ....localize.fix import Fix
from ....localize.localizer import Localizer
from ....stream.driven import DrivenPipeline
from ....stream.frames import StreamFrame
from ....view.figure import check_picture, save_figure

#: More fixes than this are thinned evenly, so that memory and the file stay small.
_MOST_FIXES = 2000
#: Of the waterfall.
_ROWS = 300


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw a map of the fixes, their changes over time and the spectrum, as .png, "
        ".svg or .pdf",
    )


@contextlib.contextmanager
def plotting(args: argparse.Namespace, *, inputs: Iterable[Path]) -> Iterator[Picture]:
    """The picture is written if the block ends without error."""
    if args.plot is None:
        yield Picture(wanted=False)
        return
    check_picture(args.plot, overwrite=args.force, inputs=inputs)
    yield (picture := Picture(wanted=True))
    picture.save(args.plot, overwrite=args.force)


class Picture:
    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted
        self._fixes: list[Fix] = []
        self._names: dict[str, None] = {}
        self._count, self._stride = 0, 1
        self._last: tuple[Fix, Estimator, StreamFrame] | None = None
        self._several_arrays = False
        self._band: list[dict[str, Any]] = []
        self._silent: tuple[Localizer, str] | None = None

    def watch(self, pipeline: DrivenPipeline, recording: Recording) -> None:
        """Keep the band of a recording that is about to be played, if it is the only one."""
        framer, only = pipeline.framer, self._silent is None
        self._band, self._silent = [], (pipeline.localizer, recording.name)
        if self._wanted and only and recording.sample_rate_hz:
            framer.scope = Scope(recording.length / _ROWS, lambda row: self._keep(framer.band(row)))

    def _keep(self, row: dict[str, Any]) -> None:
        if len(self._band) < 10 * _ROWS:  # Each short segment gives a row of its own.
            self._band.append(row)

    def add(self, fix: Fix, estimator: Estimator, frame: StreamFrame, *, name: str) -> None:
        if not self._wanted:
            return
        if self._count % self._stride == 0:
            self._fixes.append(fix)
        if len(self._fixes) > _MOST_FIXES:
            self._fixes, self._stride = self._fixes[::2], 2 * self._stride
        if self._last and estimator is not self._last[1]:
            places = estimator.array.positions_m, self._last[1].array.positions_m
            self._several_arrays |= not np.array_equal(*places)
        self._count += 1
        self._names[name] = None
        self._last = fix, estimator, frame

    def save(self, path: Path, *, overwrite: bool) -> None:
        from ....view.plots import fixes_figure

        if self._last is None and self._silent and self._band:
            localizer, title = self._silent[0], Path(self._silent[1]).name
            figure = fixes_figure(
                localizer.array, localizer.range_m, [], band=self._band, title=title
            )
            return save_figure(figure, path, overwrite=overwrite)
        if self._last is None:
            return warn(f"there was no frame, so {path} is not written")
        if self._several_arrays:
            warn(
                f"the arrays differ, and {path} shows the last one: plot each recording separately"
            )
        fix, estimator, frame = self._last
        spectrum = None
        if fix.sources and np.isfinite(frame.covariance).all() and frame.covariance.any():
            spectrum = estimator.spectrum(
                frame.covariance, coupling=fix.coupling, snapshots=frame.snapshots
            )
        first, *others = self._names
        title = Path(first).name + (f" and {len(others)} more" if others else "")
        if self._stride > 1:
            title += f" (one fix in {self._stride})"
        figure = fixes_figure(
            estimator.array,
            estimator.range_m,
            self._fixes,
            spectrum=spectrum,
            band=self._band,
            title=title,
        )
        save_figure(figure, path, overwrite=overwrite)
