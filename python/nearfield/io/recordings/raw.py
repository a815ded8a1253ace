"""Samples with no header, as GNU Radio's File Sink writes them."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import NearfieldError, setting, warn
from ..storage import COMPLEX64, Encoding, Interleaved, Region
from .dataset import Recording, unbroken
from .datatypes import channels_of, parse_datatype
from .hints import Hints
from .matlab import HDF5_MAGIC
from .raw_layout import laid_out

_SUFFIX = re.compile(r"cf64|fc64|(?:ci|cs|sc)(?:8|16)|cu8")
_TEXT = re.compile(rb"(?:\xef\xbb\xbf)?[\t\r\n -~]{32,}")


def read_raw(path: Path, hints: Hints, *, alone: bool) -> Recording:
    """A file that is ``alone`` holds every channel; one of several holds one channel."""
    region = Region.of_file(path)
    encoding = _encoding(path, hints)
    _check_content(path, region.read(0, 1 << 14), encoding)
    channels = hints.elements if alone else 1
    if channels is None:
        raise NearfieldError(
            f"{path} is read as raw samples, which do not state their channel count: add "
            f"{setting('elements')} if it holds several channels, or name one file per channel"
        )
    interleaved = Interleaved(region, encoding, channels)
    samples = laid_out(path, interleaved, hints.channel_axis) if alone else interleaved
    if interleaved.spare_bytes and samples.length:
        count = f"{setting('elements')} or " * alone
        warn(
            f"{path} is truncated, or {count}{setting('datatype')} is wrong: "
            f"using its {samples.length} whole samples per channel"
        )
    return unbroken(path, samples)


def hdf5_refusal(path: Path) -> NearfieldError:
    return NearfieldError(
        f"{path} is an HDF5 file, which is not read: save its samples as SigMF, or as .npy with "
        "h5py and numpy.save"
    )


def _encoding(path: Path, hints: Hints) -> Encoding:
    name = hints.datatype or path.suffix[1:].lower()
    if hints.sound and not hints.datatype:
        raise NearfieldError(
            f"{path} does not start as a WAV file does: convert it to WAV, or if it holds raw "
            f"samples, give their type, such as {setting('datatype', 'ri16_le')}"
        )
    if not (hints.datatype or _SUFFIX.fullmatch(name)):
        return COMPLEX64
    encoding, is_complex = parse_datatype(name, setting("datatype"))
    channels_of(f"{path}, read as {name},", 2, is_complex, hints)
    return replace(encoding, real=hints.sound)


def _check_content(path: Path, head: bytes, encoding: Encoding) -> None:
    """Any bytes decode to some samples, so look for the signs of a file that holds none."""
    if b"rx_rate" in head[:256] and b"strt" in head[:256]:
        raise NearfieldError(
            f"{path} has the inline headers of GNU Radio's File Meta Sink: "
            "play it through a File Meta Source into a plain File Sink"
        )
    # HDF5 allows a block of the user's own, of 512 · 2ⁿ bytes, before its signature.
    if any(head.startswith(HDF5_MAGIC, 512 << n) for n in range(5)):
        raise hdf5_refusal(path)
    if encoding.component.kind != "f":
        return
    if _TEXT.fullmatch(head):
        raise NearfieldError(f"{path} is text, not samples: name a recording")
    values = np.frombuffer(head, encoding.component, len(head) // encoding.component.itemsize)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if np.count_nonzero((sizes > 1e15) | (sizes < 1e-25)) > 0.1 * sizes.size:
        raise NearfieldError(
            f"{path} does not look like {8 * encoding.component.itemsize}-bit floating-point "
            f"samples: give their type with {setting('datatype')}, such as ci16_le, cu8 or cf64_le"
        )
