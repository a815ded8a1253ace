"""From the names that people give to the files that they mean."""

from __future__ import annotations

import glob
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...errors import NearfieldError, warn

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Name = str | os.PathLike[str]


def with_suffix(name: str, suffix: str) -> str:
    """The name of another part of a SigMF recording. A dot in the stem, as in 2.4GHz, stays."""
    return re.sub(r"\.sigmf-(meta|data)?$", "", name) + suffix


def resolve(names: Name | Iterable[Name]) -> list[Path]:
    """Existing files, with patterns expanded and each SigMF recording named by its metadata."""
    texts = [os.fspath(n) for n in ([names] if isinstance(names, str | os.PathLike) else names)]
    if not texts or not all(text and "\0" not in text for text in texts):
        raise NearfieldError("no recording is named: give a file")
    named = [path for text in texts for path in _expanded(os.path.expanduser(text))]
    # A pattern matches both halves of a SigMF recording, which is still one recording.
    metas = {path for path in named if path.name.endswith(META)}
    paths = []
    for path in named:
        if not path.name.endswith(DATA):
            paths.append(path)
        elif (meta := Path(with_suffix(str(path), META))) not in metas:
            paths.append(meta if meta.exists() else path)
    return paths


def _expanded(text: str) -> list[Path]:
    if os.path.lexists(text) and not os.path.isdir(text):
        return [Path(text)]
    # A stem, perhaps as far as the shell completes it.
    stem = with_suffix(text, "") if text.endswith("-") else text.removesuffix(".")
    for suffix in (META, COLLECTION, *ARCHIVES):
        if os.path.exists(stem + suffix):
            return [Path(stem + suffix)]
    if os.path.isdir(text):
        raise NearfieldError(f"{text} is a folder: name the recording in it")
    matches = by_number(map(Path, glob.glob(text)))
    if not matches:
        make = f", or make it with nearfield simulate -o {shlex.quote(with_suffix(text, ''))}"
        cure = "check the name and the folder" + make * (
            text.endswith(META) and text == glob.escape(text)
        )
        raise NearfieldError(f"{text} does not exist: {cure}")
    return matches


def _natural(path: Path) -> list[str | int]:
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def numbered_alike(paths: Sequence[Path]) -> bool:
    """Whether the names differ only in their numbers."""
    return len({re.sub(r"[0-9]+", "0", str(path)) for path in paths}) == 1


def by_number(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=_natural)


def channel_order(paths: Sequence[Path]) -> list[int]:
    """Which of the files is each channel.

    A shell lists rx10 before rx2, so numbered files in a shell's order are put in order of
    number. Any other order is the user's own.
    """
    typed = list(range(len(paths)))
    if not numbered_alike(paths):
        return typed
    numbered = sorted(typed, key=lambda index: _natural(paths[index]))
    texts = [str(path) for path in paths]
    # Most locales collate as if there were no punctuation.
    collated = [re.sub(r"[\W_]", "", text) for text in texts]
    if texts == sorted(texts) or collated == sorted(collated):
        return numbered
    if typed != numbered:
        warn(f"the channels are in the order given, not by number: {paths[0]} is channel 0")
    return typed
