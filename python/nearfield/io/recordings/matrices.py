"""Samples saved as a matrix: which variable holds them, and which axis counts the channels.

The samples are the only matrix, or else the only complex one. A variable that may hold the
frequency is ignored, since its unit is unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import NearfieldError, setting
from .. import limits
from ..storage import Samples
from .dataset import Recording, side_by_side, unbroken
from .datatypes import channels_of
from .hints import Hints

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Rows:
    """A matrix of numbers, wherever it is kept: ``read(start, stop)`` gives those columns."""

    count: int
    length: int
    is_complex: bool
    read: Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class _Matrix:
    rows: Rows
    channels: int

    @property
    def length(self) -> int:
        return self.rows.length

    def read(self, start: int, count: int) -> np.ndarray:
        values = self.rows.read(start, start + count)
        result = np.empty((self.channels, count), np.complex64)
        with np.errstate(all="ignore"):
            if self.rows.count == self.channels:
                result[:] = values
            else:
                result.real, result.imag = values[0::2], values[1::2]
        return result


def as_samples(name: str, rows: Rows, hints: Hints) -> Samples:
    channels = channels_of(name, rows.count, rows.is_complex, hints)
    limits.check_channels(name, channels)
    return _Matrix(rows, channels)


def as_matrix(name: str, shape: Shape) -> tuple[int, int]:
    """The shape without its axes of length one; a vector is a single row."""
    sizes = shape if len(shape) == 2 else tuple(size for size in shape if size != 1)
    if len(sizes) == 1:
        return 1, sizes[0]
    if len(sizes) != 2:
        raise NearfieldError(
            f"{name} has the shape {shape}: save the samples as a matrix of channels by samples"
        )
    return sizes[0], sizes[1]


def channel_axis(name: str, shape: tuple[int, int], is_complex: bool, hints: Hints) -> int:
    """The axis that the user names, or else one that is much the shorter."""
    if min(shape) <= 1:
        return shape.index(min(shape))
    if hints.channel_axis is not None:
        return hints.channel_axis
    if hints.elements is not None:
        rows = hints.elements * (1 if is_complex or hints.sound else 2)
        if shape.count(rows) == 1:
            return shape.index(rows)
    if not _oblong(shape):
        raise NearfieldError(
            f"{name} is {shape[0]} by {shape[1]}, and either could be the channels: add "
            f"{setting('channel_axis', 0)} if each row is a channel, or "
            f"{setting('channel_axis', 1)} if each column is"
        )
    return shape.index(min(shape))


def _oblong(shape: Shape) -> bool:
    return max(shape) >= 2 * min(shape)


def is_candidate(shape: Shape) -> bool:
    return sum(size > 1 for size in shape) == 2


def read_variables(
    path: Path,
    shapes: Mapping[str, Shape],
    is_complex: Callable[[str], bool],
    load: Callable[[str], Samples],
    hints: Hints,
) -> Recording:
    """The recording in a file whose numeric variables have these shapes."""
    if hints.variable is None:
        return unbroken(path, load(_only_candidate(path, shapes, is_complex)))
    names = [name.strip() for name in hints.variable.split(",")]
    for name in names:
        if name not in shapes:
            raise NearfieldError(
                f"{path} has no numeric variable {name!r}: give {setting('variable')} one of "
                f"{_listed(shapes)}"
            )
    if len(set(names)) < len(names):
        raise NearfieldError(
            f"{setting('variable')} {hints.variable} repeats a name: give each once"
        )
    if len(names) > 1 and not (hints.iq_pairs or hints.sound or any(map(is_complex, names))):
        raise NearfieldError(
            f"{hints.variable} in {path} are real-valued: save I + jQ as one complex variable, "
            f"or add {setting('iq_pairs', True)} if the channels within each are I, Q, I, Q..."
        )
    return side_by_side(str(path), [unbroken(path, load(name)) for name in names])


def _only_candidate(
    path: Path, shapes: Mapping[str, Shape], is_complex: Callable[[str], bool]
) -> str:
    names = [name for name, shape in shapes.items() if is_candidate(shape)]
    # A covariance or a coupling matrix beside the samples is complex too, but square.
    names = [name for name in names if _oblong(as_matrix(name, shapes[name]))] or names
    if len(names) > 1:
        names = [name for name in names if is_complex(name)] or names
    if len(names) == 1:
        return names[0]
    if names:
        listed = _listed({name: shapes[name] for name in names})
        raise NearfieldError(
            f"{path} has several variables that could be the samples: add {setting('variable')} "
            f"with one of {listed}"
        )
    if not shapes:
        raise NearfieldError(
            f"{path} has no matrix of samples: save them as a variable of their own, "
            "outside any struct or cell"
        )
    raise NearfieldError(
        f"{path} has no matrix of samples, only {_listed(shapes)}: if each channel is a variable, "
        f"add {setting('variable', 'NAME,NAME,...')} in the array's order"
    )


def _listed(shapes: Mapping[str, Shape]) -> str:
    texts = [f"{name} ({'x'.join(map(str, shape)) or 1})" for name, shape in shapes.items()]
    return ", ".join(texts[:12] + ["..."] * (len(texts) > 12)) or "(no numbers at all)"
