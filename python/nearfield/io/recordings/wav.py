"""WAV and RF64 files whose audio channels are I, Q, I, Q..., or microphones.

The header is parsed here because the standard library refuses floating-point and RF64 files, and
scipy loads a truncated or 24-bit file whole, if at all.
"""

from __future__ import annotations

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...dsp import activity
from ...errors import NearfieldError, setting, warn
from .. import limits
from ..storage import Encoding, Interleaved, Region
from .dataset import Recording, unbroken, warn_truncated
from .datatypes import channels_of
from .hints import Hints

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
# A writer that cannot seek back states that size, or one just under 2 GiB, as sox and arecord do.
_UNKNOWN_SIZES = range(0x7FFF0000, 0x80000001)
_HIGHEST_AUDIO_RATE, _HIGHEST_SPEECH_RATE, _CHECKED_CHANNELS = 192_000, 32_000, 16


def read_wav(path: Path, hints: Hints) -> Recording:
    data, size, encoding, count, rate = _parts(path)
    channels = channels_of(path, count, False, replace(hints, iq_pairs=True))
    limits.check_channels(str(path), channels)
    samples = Interleaved(data, replace(encoding, real=hints.sound), channels)
    if size != data.size or samples.spare_bytes:
        warn_truncated(path, samples.length)
    recording = unbroken(path, samples, float(rate) or None)
    if not (hints.iq_pairs or hints.sound):
        _check_quadrature(recording)
    return recording


def _parts(path: Path) -> tuple[Region, int, Encoding, int, int]:
    """The samples and their stated size, their encoding, the audio channels and the rate."""
    headers, data, size = _chunks(path)
    form = _format(path, headers.get(b"fmt ", b""))
    if size == _LARGEST_SIZE and len(headers.get(b"ds64", b"")) >= 16:
        size = int.from_bytes(headers[b"ds64"][8:16], "little")
    elif size == _LARGEST_SIZE or size in _UNKNOWN_SIZES or data.size > _LARGEST_SIZE:
        step = form[0].sample_bytes // 2 * form[1]
        padded = data.size % step == 1 and data.size % 2 == 0  # A byte pads an odd size.
        size = data.size - padded
    return data.part(0, size) if size else data, size, *form  # An unfinished file says 0.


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
    if not count:
        raise NearfieldError(f"{path} is a WAV file with no channels: it is damaged")
    return encoding, count, rate


def _check_quadrature(recording: Recording) -> None:
    """True I and Q leave a frequency independent of its mirror image, as microphones do not.

    A tone on microphones a quarter wavelength apart nearly does, so audio rates get less slack.
    """
    rate = recording.sample_rate_hz or 0
    start = 0 if rate > _HIGHEST_AUDIO_RATE else activity.first_signal(recording.chunks)
    z = recording.read(start, 1 << 14)[:_CHECKED_CHANNELS]
    size = 128 if z.shape[1] >= 2048 else 1
    if (count := z.shape[1] // size) < 16 or not np.isfinite(z).all():
        return
    z = (z - z.mean(axis=1, keepdims=True))[:, : count * size].astype(complex)
    cells = np.fft.fft(z.reshape(len(z), count, size) * np.hanning(size))
    mirrored = cells[..., -np.arange(size)]
    own, other = (np.mean(np.abs(each) ** 2, axis=1) for each in (cells, mirrored))
    shared = np.abs(np.mean(cells * mirrored, axis=1)) ** 2 - 6 * own * other / count
    slack = 0.5 if rate > _HIGHEST_AUDIO_RATE else 0.08 if rate > _HIGHEST_SPEECH_RATE else 0
    if np.sum(shared.clip(min=0)) >= slack**2 * np.sum((own + other) ** 2 / 4) and z.any():
        warn(
            f"the channels of {recording.name} do not look like I and Q pairs, but are read as "
            f"such: if they are microphones, add {setting('sound', True)}, and otherwise "
            f"{setting('iq_pairs', True)}"
        )
