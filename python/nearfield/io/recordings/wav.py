"""WAV and RF64 files whose audio channels are I, Q, I, Q...

The header is parsed here because the standard library refuses floating-point and RF64 files, and
scipy loads a truncated or 24-bit file whole, if at all.
"""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from ...errors import NearfieldError, warn
from .. import limits
from ..storage import Encoding, Interleaved, Region
from .dataset import Recording, unbroken, warn_truncated
from .datatypes import paired_channels

MAGIC = (b"RIFF", b"RF64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_PCM, 8): Encoding(np.dtype("u1")),
    (_PCM, 16): Encoding(np.dtype("<i2")),
    (_PCM, 24): Encoding(np.dtype("<i4"), packed=True),
    (_PCM, 32): Encoding(np.dtype("<i4")),
    (_FLOAT, 32): Encoding(np.dtype("<f4")),
    (_FLOAT, 64): Encoding(np.dtype("<f8")),
}
_LARGEST_SIZE = 0xFFFFFFFF


def read_wav(path: Path) -> Recording:
    headers, data, size = _chunks(path)
    encoding, channels, rate = _format(path, headers.get(b"fmt ", b""))
    if size == _LARGEST_SIZE and len(headers.get(b"ds64", b"")) >= 16:
        size = int.from_bytes(headers[b"ds64"][8:16], "little")
    elif size == _LARGEST_SIZE or data.size > _LARGEST_SIZE:
        # A writer that could not seek back, or whose 32-bit size has wrapped.
        size = data.size
    unfinished = size == 0
    samples = Interleaved(data if unfinished else data.part(0, size), encoding, channels)
    if unfinished or size > data.size or samples.spare_bytes:
        warn_truncated(path, samples.length)
    recording = unbroken(path, samples, float(rate) or None)
    _check_quadrature(recording)
    return recording


def _chunks(path: Path) -> tuple[dict[bytes, bytes], Region, int]:
    """The chunks before the samples, the file from the samples on, and their stated size."""
    region = Region.of_file(path)
    head = region.read(0, 12)
    if head[:4] not in MAGIC or head[8:] != b"WAVE":
        raise NearfieldError(f"{path} does not start as a WAV file does: check its name")
    headers: dict[bytes, bytes] = {}
    offset = 12
    for _ in range(limits.MAX_MEMBERS):
        if offset + 8 > region.size:
            break
        kind, size = struct.unpack("<4sI", region.read(offset, 8))
        if kind == b"data":
            return headers, region.part(offset + 8), size
        headers[kind] = region.read(offset + 8, min(size, 40))
        offset += 8 + size + size % 2
    raise NearfieldError(f"{path} is a WAV file with no data chunk: it is cut short or damaged")


def _format(path: Path, chunk: bytes) -> tuple[Encoding, int, int]:
    if len(chunk) < 16:
        raise NearfieldError(f"{path} is a WAV file with no format chunk: it is damaged")
    code, count, rate, _, step, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[24:26], "little")
    encoding = _ENCODINGS.get((code, bits))
    if encoding is None or step != count * bits // 8:
        raise NearfieldError(
            f"{path} has WAV format {code} with {bits}-bit samples in blocks of {step} bytes: "
            "save it as 8, 16, 24 or 32-bit PCM, or as floating point"
        )
    channels = paired_channels(path, count, iq_pairs=True)
    limits.check_channels(str(path), channels)
    return encoding, channels, rate


def _check_quadrature(recording: Recording) -> None:
    """True I and Q are equally strong and uncorrelated: |mean(z²)| is far below mean(|z|²)."""
    z = recording.read(0, 4096)
    if z.shape[1] < 64 or not np.isfinite(z).all():
        return
    z = z.astype(complex)
    z -= z.mean(axis=1, keepdims=True)
    if np.abs((z * z).sum(axis=1)).sum() > 0.5 * (np.abs(z) ** 2).sum():
        warn(
            f"the channels of {recording.name} do not look like I and Q pairs: if they are "
            "real-valued, such as microphones, convert them to complex baseband first"
        )
