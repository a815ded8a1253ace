"""The members of tar and zip files, read where they lie. Nothing is ever extracted to disk."""

from __future__ import annotations

import contextlib
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from ...errors import NearfieldError
from .. import limits
from ..storage import Region

ZIP_MAGIC = b"PK\x03\x04"

_UNPACK = "unpack it, or save it without compression"
# zipfile raises RuntimeError for an encrypted member and for an unknown compression.
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    struct.error,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True)
class Member:
    """``load(limit)`` gives its first ``limit`` bytes, or all of them for None."""

    size: int
    load: Callable[[int | None], Region]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except NearfieldError:
        raise
    except _DAMAGE as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else "it ends early"
        raise NearfieldError(
            f"{path} cannot be read as an archive ({cause}): copy or save it again"
        ) from None


def members(path: Path) -> dict[str, Member]:
    """The regular files in an archive, by name. Links and devices are ignored."""
    region = Region.of_file(path)
    is_zip = region.read(0, 4) == ZIP_MAGIC
    with _reading(path):
        return _zip_members(path, region) if is_zip else _tar_members(path, region)


def _in_place(region: Region, size: int) -> Member:
    return Member(size, partial(region.part, 0))


def _zip_members(path: Path, region: Region) -> dict[str, Member]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    limits.check_count(str(path), len(entries), limits.MAX_MEMBERS, "members")
    found, loaded = {}, 0

    def inflate(entry: zipfile.ZipInfo, limit: int | None) -> Region:
        nonlocal loaded
        size = entry.file_size if limit is None else min(limit, entry.file_size)
        if limit is None:
            loaded += size
        limits.check_loadable(str(path), max(loaded, size), _UNPACK)
        with _reading(path), zipfile.ZipFile(path) as archive, archive.open(entry) as file:
            return Region.of_bytes(file.read(size))

    for entry in entries:
        if entry.compress_type == zipfile.ZIP_STORED and not entry.flag_bits & 1:
            # The 30-byte local header ends with the sizes of the two fields that follow it.
            fields = sum(struct.unpack("<HH", region.read(entry.header_offset + 26, 4)))
            content = region.part(entry.header_offset + 30 + fields, entry.file_size)
            found[entry.filename] = _in_place(content, entry.file_size)
        else:
            found[entry.filename] = Member(entry.file_size, partial(inflate, entry))
    return found


def _tar_members(path: Path, region: Region) -> dict[str, Member]:
    compressed = region.read(0, 6).startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh"))
    found, loaded = {}, 0
    with tarfile.open(path, "r:*" if compressed else "r:") as archive:
        for count, entry in enumerate(_tar_entries(archive), 1):
            limits.check_count(str(path), count, limits.MAX_MEMBERS, "members")
            if compressed or entry.issparse():
                loaded += entry.size
                limits.check_loadable(str(path), loaded, _UNPACK)
            if not entry.isfile():
                continue
            if compressed or entry.issparse():
                file: IO[bytes] = archive.extractfile(entry)  # type: ignore[assignment]
                content = Region.of_bytes(file.read())
            else:
                content = region.part(entry.offset_data, max(entry.size, 0))
            found[entry.name] = _in_place(content, entry.size)
    return found


def _tar_entries(archive: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    """Those before the end, so that a truncated archive still gives what it has."""
    with contextlib.suppress(tarfile.ReadError):
        yield from archive
