"""The folder that keeps what was set in the page: the settings, the plan, the calibration."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import json
import os
import re
import secrets
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import NearfieldError, setting, warn
from ..io import atomic
from ..io.text import decoded

#: Of settings.json.
VERSION = 1
_TOKEN = re.compile(r"[\w-]{16,200}", re.ASCII)


def default_folder(name: str) -> Path:
    """Below the folder that systemd gives a service, or else the user's own for state."""
    if given := os.environ.get("STATE_DIRECTORY"):
        base = Path(given.split(":")[0])
    else:
        base = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "nearfield")
    return base.expanduser() / re.sub(r"[^\w-]", lambda odd: f"%{ord(odd[0]):x}", name)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """The folder, for this program alone. If another has it, a temporary one takes its place.

    Two receivers would otherwise take each other's layout, and overwrite each other's calibration.
    """
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            warn(
                f"another nearfield is using {folder}, so this one starts without the page's "
                f"settings and will not keep any: give each its own {setting('state')}"
            )
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nearfield-")))
        except OSError:
            pass  # A folder that cannot be written is reported when there is something to save.
        yield folder


class State:
    """Keeps each setting with the value that it had at the start, from a flag or a file.

    A setting is restored only while that value is the same. So the page's choice survives a
    restart, and a flag that is changed afterwards wins. Without a ``folder``, nothing is kept.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder, self._lock = folder, threading.Lock()
        self._document: dict[str, Any] = {"version": VERSION, "settings": {}}
        if folder and folder.exists() and not folder.is_dir():
            raise NearfieldError(f"{folder} is a file: give {setting('state')} a folder")
        if folder and (path := folder / "settings.json").exists():
            self._document = _read(path)

    def restored(self, key: str, given: Any) -> list[Any]:
        """The value that was set in place of ``given``, in a list of one, or else none."""
        entry = self._document["settings"].get(key)
        return [entry["value"]] if entry and entry["given"] == _plain(given) else []

    def keep(self, key: str, value: Any, given: Any) -> None:
        with self._lock:
            self._document["settings"][key] = {"value": value, "given": _plain(given)}
            self._write()

    def forget(self, key: str) -> None:
        with self._lock:
            if self._document["settings"].pop(key, None):
                self._write()

    @property
    def saved(self) -> list[str]:
        return list(self._document["settings"])

    def tokens(self) -> dict[str, str]:
        """By role. They are made once, so that a link that was saved on a phone keeps working."""
        if "tokens" not in self._document:
            self._document["tokens"] = {r: secrets.token_urlsafe(16) for r in ("control", "view")}
            self._write()
        return dict(self._document["tokens"])

    def path(self, name: str) -> Path:
        """Of a file in the folder, which is made now if need be."""
        if not self.folder:
            raise NearfieldError(f"there is nowhere to keep that: add {setting('state')}")
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        return self.folder / name

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """What is in use stays so, even if it cannot be saved."""
        try:
            yield
        except (NearfieldError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            warn(
                f"what was set in the page is in use, but a restart will lose it ({cause}): make "
                f"room on the disk, or give {setting('state')} a folder that can be written"
            )

    def _write(self) -> None:
        if self.folder:
            with self.saving(), atomic.staged(self.path("settings.json"), overwrite=True) as draft:
                draft.touch(0o600)
                draft.write_text(json.dumps(self._document, indent=1, allow_nan=False) + "\n")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _read(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(decoded(path.read_bytes()))
        version = document["version"]
        if isinstance(version, int) and version > VERSION:
            raise NearfieldError(f"{path} is from a later release: update gr-nearfield")
        whole = all({"value", "given"} <= each.keys() for each in document["settings"].values())
        tokens = [document["tokens"][role] for role in ("control", "view") if "tokens" in document]
        if version == VERSION and whole and all(map(_TOKEN.fullmatch, tokens)):
            return dict(document)
    except NearfieldError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        pass
    raise NearfieldError(
        f"{path} does not hold the page's settings: mend it, move it away, or give "
        f"{setting('state')} another folder"
    )
