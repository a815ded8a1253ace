"""MATLAB files up to version 7, through scipy. They cannot be streamed."""

from __future__ import annotations

import contextlib
import functools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import NearfieldError
from .. import limits
from ..storage import Region, Samples
from . import matrices
from .dataset import Recording
from .hints import Hints

MAGIC, HDF5_MAGIC = b"MATLAB ", b"\x89HDF"

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# From "MAT-File Format": the data types that are numbers, and the array classes that are.
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMBER_CLASSES = range(6, 16)
_COMPRESSED, _COMPLEX_FLAG = 15, 0x800
_CURE = "save the samples as SigMF, .npy or a raw file"


def read_matlab(path: Path, hints: Hints) -> Recording:
    import scipy.io

    region = Region.of_file(path)
    if region.read(0, 10).startswith((b"MATLAB 7.3", HDF5_MAGIC)):
        raise NearfieldError(
            f"{path} is an HDF5 (version 7.3) file: save it again with save(..., '-v7')"
        )
    with _reading(path):
        listing = scipy.io.whosmat(path, appendmat=False)
    limits.check_count(str(path), len(listing), limits.MAX_MEMBERS, "variables")
    kinds = {name: kind for name, _, kind in listing}
    shapes = {n: shape for n, shape, kind in listing if kind in {"single", "double", *_INTEGERS}}
    loaded = 0

    @functools.cache
    def variable(name: str) -> np.ndarray:
        # The listing does not tell whether a variable is complex, so count it as if it were.
        nonlocal loaded
        loaded += math.prod(shapes[name]) * (8 if kinds[name] == "single" else 16)
        limits.check_loadable(str(path), loaded, _CURE)
        with _reading(path):
            _check_tags(region, [entry[0] for entry in listing].index(name))
            content = scipy.io.loadmat(path, appendmat=False, variable_names=[name])
            return np.asarray(content[name]).reshape(shapes[name])

    def samples(name: str) -> Samples:
        label = f"{name} in {path}"
        shape = matrices.as_matrix(label, shapes[name])
        values = variable(name).reshape(shape)
        is_complex = np.iscomplexobj(values)
        rows = values.T if matrices.channel_axis(label, shape, is_complex, hints) else values
        layout = matrices.Rows(len(rows), rows.shape[1], is_complex, lambda a, b: rows[:, a:b])
        return matrices.as_samples(label, layout, hints)

    return matrices.read_variables(
        path, shapes, lambda name: np.iscomplexobj(variable(name)), samples, hints
    )


def _check_tags(region: Region, index: int) -> None:
    """scipy looks a variable's data type up unchecked, and a damaged one ends the process."""
    if 0 in region.read(0, 4):  # Version 4, which has no tags.
        return
    pair = struct.Struct("<II" if region.read(126, 2) == b"IM" else ">II")
    matrix = region.part(128)
    for _ in range(index):
        matrix = matrix.part(8 + pair.unpack(matrix.read(0, 8))[1])
    kind, size = pair.unpack(matrix.read(0, 8))
    if kind == _COMPRESSED:
        packed = matrix.read(8, min(size, limits.MAX_LOADED_BYTES))
        matrix = Region.of_bytes(zlib.decompressobj().decompress(packed, limits.MAX_LOADED_BYTES))
    flags, _ = pair.unpack(matrix.read(16, 8))
    offset = 24
    for part in ("shape", "name", "real", "imaginary")[: 4 if flags & _COMPLEX_FLAG else 3]:
        kind, size = pair.unpack(matrix.read(offset, 8))
        # Up to four bytes of content share the tag, with their count in its upper half.
        offset += 8 if kind >> 16 else 8 + size + -size % 8
        numeric = kind & 0xFFFF in _NUMBER_TYPES and flags & 0xFF in _NUMBER_CLASSES
        if part != "name" and not numeric:
            raise ValueError(f"the {part} part of a variable has the unknown type {kind}")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    # scipy's parser answers damage with whichever built-in error it runs into.
    except Exception as error:
        raise NearfieldError(
            f"{path} is truncated, damaged or not a MATLAB file ({error}): save it again with "
            "save(..., '-v7')"
        ) from None
