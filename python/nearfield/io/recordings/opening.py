"""Open a recording in any format that we read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ...errors import NearfieldError, real_number, setting
from ...model.units import parse_frequency
from .. import limits
from ..radios import heimdall_header
from ..storage import Region
from . import archives, matlab, names, numpy_files, wav
from .dataset import Recording, Segment, end_to_end, side_by_side
from .datatypes import channels_of
from .heimdall_file import is_one_frame, read_heimdall
from .hints import Hints
from .raw import hdf5_refusal, read_raw

__all__ = ["Recording", "Segment", "open_one", "open_recording", "open_recordings"]


def open_recording(
    paths: names.Name | Iterable[names.Name],
    *,
    elements: int | None = None,
    datatype: str | None = None,
    variable: str | None = None,
    channel_axis: int | None = None,
    iq_pairs: bool = False,
    sample_rate_hz: float | str | None = None,
    sound: bool = False,
) -> Recording:
    """Open one multichannel file, or one file per channel (a list, or a pattern such as "rx*").

    SigMF, raw samples, .npy, .npz, MATLAB, I/Q WAV and saved Heimdall frames are read. The
    arguments say what a file may not: ``elements`` is the channel count, ``datatype`` a SigMF
    type name for raw samples, ``variable`` the samples' name in a .npz or MATLAB file,
    ``channel_axis`` 0 if each row of a matrix is a channel (or a raw file holds one channel after
    another) and 1 if each column is, and ``iq_pairs`` that real-valued channels are I, Q, I, Q...
    With ``sound``, each real-valued channel is a microphone.
    """
    hints = Hints(elements, datatype, variable, channel_axis, iq_pairs, bool(sound))
    return open_one(paths, hints, sample_rate_hz)


def open_one(
    paths: names.Name | Iterable[names.Name], hints: Hints, sample_rate_hz: float | str | None
) -> Recording:
    files = names.resolve(paths)
    recordings = open_recordings(files, hints, sample_rate_hz)
    recording = next(recordings)
    if len(files) > 1 and not set(files) <= set(recording.files):
        if _collections(files):  # Some recorders save a collection for each packet.
            return end_to_end([recording, *recordings])
        raise NearfieldError(
            f"{recording.name} is a whole recording of {recording.channels} channels: "
            "name it alone, or name one single-channel file per channel"
        )
    return recording


def open_recordings(
    files: list[Path], hints: Hints, sample_rate_hz: float | str | None = None
) -> Iterator[Recording]:
    """The one recording that single-channel files make, or each multichannel one in turn."""
    rate = None
    if sample_rate_hz is not None:
        rate = parse_frequency(sample_rate_hz, name="sample rate")
        real_number("sample rate", rate, *limits.HERTZ)
    for recording in _recordings(files, hints):
        if recording.channels < 2:
            raise NearfieldError(
                f"{recording.name} has one channel, and an array needs several: name one file per "
                "channel, or a SigMF collection"
            )
        if hints.elements not in (None, recording.channels, hints.picked):
            raise NearfieldError(
                f"{recording.name} has {recording.channels} channels, but {setting('elements')} "
                f"says {hints.elements}: leave that out, or check the files"
            )
        yield recording if rate is None else replace(recording, sample_rate_hz=rate)


def _recordings(files: list[Path], hints: Hints) -> Iterator[Recording]:
    if groups := _collections(files):
        for group in groups:
            first = _read(group[0], hints, alone=len(group) == 1)
            yield first if len(group) == 1 else _from_channels(group, first, hints)
        return
    if len(files) == 1:
        yield _read(files[0], hints, alone=True)
        return
    if names.numbered_alike(files) and all(map(is_one_frame, files)):
        yield read_heimdall(names.by_number(set(files)))
        return
    first = _read(files[0], hints, alone=False)
    if first.channels == 1:
        yield _from_channels(files, first, hints)
        return
    yield first
    del first  # It may hold a whole file in memory.
    for file in files[1:]:
        yield _read(file, hints, alone=False)


def _collections(files: list[Path]) -> list[list[Path]] | None:
    """The files of each recording, if they are SigMF collections and their channels."""
    if not all(file.name.endswith((names.META, names.COLLECTION)) for file in files):
        return None
    from .sigmf.reading import by_collection

    return by_collection(files)


def _from_channels(files: list[Path], first: Recording, hints: Hints) -> Recording:
    name = f"{files[0]} (and {len(files) - 1} more)"
    limits.check_channels(name, len(files))
    if len({file.resolve() for file in files}) < len(files):
        raise NearfieldError("a file is named twice: give each channel's file once")
    parts = [first]
    for file in files[1:]:
        parts.append(_read(file, hints, alone=False))
        if parts[-1].channels > 1:
            raise NearfieldError(
                f"{first.name} is one channel but {file} has {parts[-1].channels}: "
                "name either one file per channel, or whole recordings"
            )
    ordered = None
    if first.metadata is not None:
        from .sigmf.reading import in_channel_order

        ordered = in_channel_order(parts)
    return side_by_side(name, ordered or [parts[index] for index in names.channel_order(files)])


def _read(path: Path, hints: Hints, *, alone: bool) -> Recording:
    """The format is known by the file's first bytes or, failing that, by its suffix."""
    head, suffix = Region.of_file(path).read(0, 16), path.suffix.lower()
    if not head:
        raise NearfieldError(f"{path} is empty: record it again")
    if not alone:
        hints = replace(hints, elements=None)
    if path.name.endswith((names.META, names.COLLECTION, *names.ARCHIVES)):
        # Importing sigmf takes longer than locating a short recording.
        from .sigmf.reading import read_sigmf

        return read_sigmf(path, hints)
    if path.name.endswith(names.DATA) and hints.datatype is None:
        raise NearfieldError(
            f"{names.with_suffix(str(path), names.META)} is missing: put it beside the data, "
            f"or add {setting('datatype')} and {setting('elements')} to read the samples without it"
        )
    if head.startswith(numpy_files.MAGIC) or suffix == ".npy":
        return numpy_files.read_npy(path, hints)
    if head.startswith(archives.ZIP_MAGIC) or suffix == ".npz":
        return numpy_files.read_npz(path, hints)
    if head.startswith(matlab.MAGIC) or suffix == ".mat":
        return matlab.read_matlab(path, hints)
    if head.startswith(matlab.HDF5_MAGIC):
        raise hdf5_refusal(path)
    if head.startswith(wav.MAGIC) or suffix == ".wav":
        return wav.read_wav(path, hints)
    if head.startswith(heimdall_header.SYNC) or suffix == ".iqf":
        channels_of(path, 1, True, hints)
        return read_heimdall([path])
    return read_raw(path, hints, alone=alone)
