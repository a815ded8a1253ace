"""SigMF recordings, collections and archives.

The sigmf package interprets the global fields and the datatype. The samples are read through our
own storage, since the package's reader refuses a truncated dataset, hashes and maps all of it on
opening, and passes over ``core:header_bytes`` in every capture but the first.
"""

from __future__ import annotations

import hashlib
import posixpath
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sigmf

from ....errors import NearfieldError, setting, warn
from ... import limits
from ...storage import Encoding, Interleaved, Region, Window
from ...text import read_json
from .. import archives
from ..dataset import Recording, Segment, side_by_side, warn_truncated
from ..datatypes import channels_of, parse_datatype
from ..hints import Hints
from ..names import COLLECTION, DATA, META, with_suffix
from .metadata import GEOMETRY_KEY, Capture, Metadata, parse_points

# A longer recording would keep the user waiting for a pass that yields no fix.
_MAX_HASHED_BYTES = 256 * limits.MIB


class _Folder:
    """Where the files of a recording are found: beside its metadata, or in the same archive."""

    def __init__(self, path: Path, members: dict[str, archives.Member] | None = None) -> None:
        self._path = path
        self._members = members

    def label(self, name: str) -> str:
        return str(self._path / name) if self._members is None else f"{name} in {self._path}"

    def file(self, name: str) -> Path:
        return self._path / name if self._members is None else self._path

    def has(self, name: str) -> bool:
        return self.file(name).exists() if self._members is None else name in self._members

    def open(self, name: str) -> tuple[Region, bool]:
        """The content, and whether it is cut short."""
        if not self.has(name):
            raise NearfieldError(
                f"{self.label(name)} is missing: keep a recording's files together"
            )
        if self._members is None:
            return Region.of_file(self.file(name)), False
        region = self._members[name].load(None)
        return region, region.size < self._members[name].size

    def stream(self, collection: str, name: str) -> str:
        """The metadata of a collection's stream, which an archive keeps in a folder of its own."""
        meta = with_suffix(_inside(self.label(collection), "a stream's name", name), META)
        beside = posixpath.join(posixpath.dirname(collection), meta)
        nested = posixpath.join(beside.removesuffix(META), posixpath.basename(meta))
        return nested if self.has(nested) and not self.has(beside) else beside


def read_sigmf(path: Path, hints: Hints) -> Recording:
    """``path`` is a metadata file, a collection or an archive."""
    if path.name.endswith(META):
        return _recording(_Folder(path.parent), path.name, hints)
    if path.name.endswith(COLLECTION):
        return _collection(_Folder(path.parent), path.name, hints)
    found = archives.members(path)
    # macOS adds a "._" twin of each file that it archives.
    names = sorted(name for name in found if not posixpath.basename(name).startswith("._"))
    collections = [name for name in names if name.endswith(COLLECTION)]
    metas = [name for name in names if name.endswith(META)]
    folder = _Folder(path, found)
    if len(collections) == 1:
        recording = _collection(folder, collections[0], hints)
    elif len(metas) == 1:
        recording = _recording(folder, metas[0], hints)
    elif not metas:
        raise NearfieldError(f"{path} holds no SigMF metadata: if it is truncated, copy it again")
    else:
        raise NearfieldError(
            f"{path} holds {len(metas)} SigMF recordings and {len(collections)} collections, "
            "not one: unpack it and name the files that you want"
        )
    return replace(recording, name=str(path))


def by_collection(files: Sequence[Path]) -> list[list[Path]] | None:
    """Collections, and metadata files that are single channels of one, grouped by recording.

    A collection stands for its channels, and so does a channel that is named alone. None if a
    file is neither, or if no two channels share a collection.
    """
    covered: set[Path] = set()
    for file in files:
        if file.name.endswith(COLLECTION):
            folder = _Folder(file.parent)
            fields = _collection_fields(folder, file.name)
            covered.update(map(folder.file, _streams(folder, file.name, fields)))
    groups: dict[Path, list[Path]] = {}
    for file in files:
        if file.name.endswith(COLLECTION):
            groups[file] = [file]
        elif file not in covered:
            metadata = Metadata(str(file), read_json(str(file), Region.of_file(file)))
            collection = _collection_name(file.name, metadata)
            if collection is None or metadata.channels > 1:
                return None
            groups.setdefault(file.parent / collection, []).append(file)
    lone = [key for key, group in groups.items() if len(group) == 1 and group[0] != key]
    if len(files) == 1 and lone and lone[0].exists():
        return [lone]
    return None if lone else list(groups.values())


def in_channel_order(parts: Sequence[Recording]) -> list[Recording] | None:
    """The parts by ``spatial:channel_index``, or None unless it gives each a different place."""
    documents = [Metadata(p.name, p.metadata) for p in parts if p.metadata is not None]
    places = {document.channel_index: document for document in documents}
    if None in places or len(places) < len(parts):
        return None
    ordered = sorted(zip(documents, parts, strict=True), key=lambda p: p[0].channel_index or 0)
    present = sum(part.channels for part in parts)
    stated = max(document.elements or 0 for document in documents)
    if present < stated:
        warn(
            f"these files hold {present} of an array's {stated} channels, and are taken for the "
            "whole array, with its centre among them: name them all"
        )
    return [part for _, part in ordered]


def _collection(folder: _Folder, name: str, hints: Hints) -> Recording:
    label = folder.label(name)
    fields = _collection_fields(folder, name)
    metas = _streams(folder, name, fields)
    points = parse_points(label, fields.get(GEOMETRY_KEY) or [])
    parts = [_recording(folder, meta, hints, points) for meta in metas]
    whole = side_by_side(label, in_channel_order(parts) or parts)
    segments = whole.segments
    if points is not None and any(segment.points_m is None for segment in segments):
        _check_points(label, points, whole.channels)
        segments = tuple(replace(s, points_m=points) if s.points_m is None else s for s in segments)
    return replace(whole, files=(folder.file(name), *whole.files), segments=segments)


def _collection_fields(folder: _Folder, name: str) -> dict[str, Any]:
    """Some recorders leave out the "collection" object around them."""
    document = read_json(folder.label(name), folder.open(name)[0])
    fields = document.get("collection")
    return fields if isinstance(fields, dict) else document


def _streams(folder: _Folder, name: str, fields: dict[str, Any]) -> list[str]:
    """The names of a collection's metadata files."""
    label, streams = folder.label(name), fields.get(sigmf.STREAMS_KEY)
    if not (isinstance(streams, list) and streams):
        raise NearfieldError(f"{label} lists no recordings: it needs core:streams")
    limits.check_channels(label, len(streams))
    metas = [folder.stream(name, _stream_name(stream)) for stream in streams]
    if len(set(metas)) < len(metas):
        raise NearfieldError(f"{label} lists a recording twice: give each channel once")
    return metas


def _stream_name(stream: Any) -> Any:
    """A stream is {"name", "hash"}, or [name, hash] before SigMF 1.2."""
    if isinstance(stream, dict):
        return stream.get("name")
    return stream[0] if isinstance(stream, list) and stream else stream


def _inside(label: str, what: str, name: Any) -> str:
    """A file name from metadata, which may not lead out of the recording's folder."""
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.encode()) < 240):
        raise NearfieldError(f"{what} in {label} must be a file's name, not {name!r}")
    if name.startswith("/") or ".." in name.split("/"):
        raise NearfieldError(
            f"{what} in {label} points outside the recording's folder ({name}): "
            "put the file beside the metadata and give its bare name"
        )
    return name


def _recording(
    folder: _Folder, name: str, hints: Hints, array_points: np.ndarray | None = None
) -> Recording:
    label = folder.label(name)
    metadata = Metadata(label, read_json(label, folder.open(name)[0]))
    if hints.datatype is None:
        datatype = metadata.field(sigmf.DATATYPE_KEY), f"{sigmf.DATATYPE_KEY} in {label}"
    else:
        datatype = hints.datatype, setting("datatype")
    encoding, is_complex = parse_datatype(*datatype)
    encoding = replace(encoding, real=hints.sound)
    channels = channels_of(label, metadata.channels, is_complex, hints)
    if is_complex and sigmf.NUM_CHANNELS_KEY not in metadata.document["global"]:
        channels = hints.elements or 1
    data_name = _dataset_name(folder, name, metadata)
    data, cut = folder.open(data_name)
    captures = metadata.captures()
    if array_points is None:
        array_points = _collection_points(folder, name, metadata)
    if array_points is not None and metadata.channel_index is not None:
        # Only a stream's own place in the collection's geometry; _collection covers the rest.
        places = array_points[metadata.channel_index : metadata.channel_index + channels]
        if len(places) == channels and len(array_points) == metadata.elements:
            captures = [replace(c, points_m=places) if c.points_m is None else c for c in captures]
    segments, short = _segments(metadata, captures, data, encoding, channels)
    files = (folder.file(name), folder.file(data_name))
    rate, hardware = metadata.sample_rate_hz, str(metadata.field(sigmf.HW_KEY) or "")
    recording = Recording(label, files, segments, rate, metadata.document, hardware)
    if cut or short:
        warn_truncated(folder.label(data_name), recording.length)
    else:
        _check_hash(folder.label(data_name), data, metadata.field(sigmf.SHA512_KEY))
    return recording


def _collection_name(name: str, metadata: Metadata) -> str | None:
    """The collection that a recording says it belongs to."""
    stem = metadata.field(sigmf.COLLECTION_KEY)
    if not stem:
        return None
    stem = _inside(metadata.name, sigmf.COLLECTION_KEY, stem).removesuffix(COLLECTION)
    return posixpath.join(posixpath.dirname(name), stem + COLLECTION)


def _collection_points(folder: _Folder, name: str, metadata: Metadata) -> np.ndarray | None:
    """The geometry in the collection that a recording belongs to, if that is beside it."""
    collection = _collection_name(name, metadata)
    if collection is None or not folder.has(collection):
        return None
    geometry = _collection_fields(folder, collection).get(GEOMETRY_KEY)
    return parse_points(folder.label(collection), geometry or [])


def _dataset_name(folder: _Folder, name: str, metadata: Metadata) -> str:
    foreign = metadata.field(sigmf.DATASET_KEY)
    if foreign:
        foreign = _inside(metadata.name, sigmf.DATASET_KEY, foreign)
        return posixpath.join(posixpath.dirname(name), foreign)
    data_name = with_suffix(name, DATA)
    if metadata.field(sigmf.METADATA_ONLY_KEY) and not folder.has(data_name):
        raise NearfieldError(f"{metadata.name} is metadata only: name the recording it describes")
    return data_name


def _segments(
    metadata: Metadata, captures: list[Capture], data: Region, encoding: Encoding, channels: int
) -> tuple[tuple[Segment, ...], bool]:
    """The captures that hold samples, and whether the dataset ends too soon."""
    data = data.part(0, max(0, data.size - metadata.trailing_bytes))
    step = encoding.sample_bytes * channels
    segments: list[Segment] = []
    headers, expected_index, short = 0, None, False
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        headers += capture.header_bytes
        offset = headers + capture.start * step
        size = None if following is None else (following.start - capture.start) * step
        samples = Interleaved(data.part(offset, size), encoding, channels)
        short |= bool(samples.spare_bytes) or offset + (size or 0) > data.size
        if samples.length:
            some = capture.some_points_m
            segments.append(
                Segment(
                    Window(samples, 0, samples.length, capture.phase_deg),
                    capture.start,
                    capture.frequency_hz,
                    capture.time,
                    0 if expected_index is None else max(0, capture.index - expected_index),
                    capture.calibration,
                    _own_points(metadata, capture.points_m, channels),
                    capture.overdriven,
                    some if some is not None and len(some) == channels else None,
                )
            )
            expected_index = capture.index + samples.length
    return tuple(segments), short


def _own_points(metadata: Metadata, points: np.ndarray | None, channels: int) -> np.ndarray | None:
    """A geometry lists either this dataset's elements, or the whole array's."""
    if points is None:
        return None
    if len(points) > channels and len(points) == metadata.elements:
        first = metadata.channel_index or 0
        points = points[first : first + channels]
    _check_points(metadata.name, points, channels)
    return points


def _check_points(label: str, points: np.ndarray, channels: int) -> None:
    if len(points) != channels:
        raise NearfieldError(
            f"{GEOMETRY_KEY} in {label} places {len(points)} elements, but the channel count is "
            f"{channels}: correct the geometry or {sigmf.NUM_CHANNELS_KEY}"
        )


def _check_hash(label: str, data: Region, expected: object) -> None:
    if not isinstance(expected, str) or data.size > _MAX_HASHED_BYTES:
        return
    digest = hashlib.sha512()
    for offset in range(0, data.size, limits.MIB):
        digest.update(data.read(offset, limits.MIB))
    if digest.hexdigest() != expected.strip().lower():
        warn(f"{label} does not match its core:sha512: it is truncated, damaged or edited")
