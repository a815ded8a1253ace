"""Appends fixes to a history from a thread of its own, and deletes the old ones."""

from __future__ import annotations

import contextlib
import math
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from ...errors import NearfieldError, note, positive_number, real_number, setting, warn
from ...fusing.report import LATEST_S
from ..results.thinning import Thinning
from . import schema
from .reader import Reader

DEFAULT_KEEP_S = 7 * 86400.0
_COMMIT_S = 0.5
#: The fixes that wait while the disk takes none, and the old ones that go in one step.
_BACKLOG, _PRUNED = 20_000, 5000
_PRUNE = """
    DELETE FROM fixes WHERE (time, checksum) IN
    (SELECT time, checksum FROM fixes WHERE time < ? ORDER BY time LIMIT ?)
"""
#: A greater leap of the clock is believed only once it has lasted as long.
_LEAP_S = 3600.0
#: A disk that is all but full takes a commit now and then. So many in a row end a problem.
_MENDED = 10
_DISK_ERRORS = ("SQLITE_FULL", "SQLITE_IOERR")


class Expiry:
    """Tells before what time fixes are too old, by a clock that may be wrong for a while."""

    def __init__(self, keep_s: float, newest: float | None) -> None:
        self._keep_s, self._leap_s = keep_s, min(keep_s, _LEAP_S)
        self._believed = math.inf if newest is None else newest
        self._doubted_since = math.inf

    def cutoff(self, now: float, monotonic: float) -> float:
        self._doubted_since = min(self._doubted_since, monotonic)
        if now < self._believed + self._leap_s or monotonic > self._doubted_since + self._leap_s:
            self._believed, self._doubted_since = now, math.inf
        return self._believed - self._keep_s


class History(Reader):
    """``problem`` says why nothing is being stored, and is None while all is well."""

    def __init__(self, path: str | os.PathLike[str], *, keep_s: float = DEFAULT_KEEP_S) -> None:
        super().__init__(path)
        self.keep_s = positive_number(setting("keep"), keep_s)
        self.problem: str | None = None
        if not self._file.parent.is_dir():
            raise NearfieldError(f"the folder {self.path.parent} does not exist: make it first")
        if not all(os.access(p, os.W_OK) for p in (self._file, self._file.parent) if p.exists()):
            raise NearfieldError(f"{self.path} or its folder is not writable: choose another")
        self._thinning, self._waiting = Thinning(), deque[schema.Row](maxlen=_BACKLOG)
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._connection: sqlite3.Connection | None = None
        self._expiry = Expiry(self.keep_s, None)
        #: The greatest lead of a fix's time over the monotonic clock.
        self._lead_s, self._prune_at = -math.inf, 0.0
        try:
            self._open()
        except sqlite3.Error as error:
            if not error.sqlite_errorname.startswith((*_DISK_ERRORS, "SQLITE_BUSY")):
                raise NearfieldError(
                    f"cannot use {self.path} as a history ({error}): name another file"
                ) from None
            self._report(error)
        self._thread = threading.Thread(target=self._work, daemon=True, name="history")
        self._thread.start()

    def add(self, fix: Mapping[str, Any]) -> None:
        """From any thread. It never waits for the disk."""
        try:
            seconds = real_number("its time", fix.get("time"), 0, LATEST_S)
            with self._lock:
                if self._thinning.keeps(fix):
                    self._waiting.append(schema.packed(fix))
                    self._lead_s = max(self._lead_s, seconds - time.monotonic())
        except (KeyError, TypeError, ValueError) as error:
            warn(f"a fix is left out of the history: {error}")

    def span(self) -> tuple[float, float] | None:
        """Also None while the file cannot be read, since a status must still show the problem."""
        with contextlib.suppress(NearfieldError):
            return super().span()
        return None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _open(self) -> sqlite3.Connection:
        with contextlib.ExitStack() as stack:
            connection = sqlite3.connect(self._file, timeout=1, check_same_thread=False)
            stack.callback(connection.close)
            if not schema.is_made(connection, self.path):
                connection.executescript(schema.CREATE)
            # With a write-ahead log no reader holds the writer up, and a commit awaits no sync.
            for pragma in "journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 8e6":
                connection.execute(f"PRAGMA {pragma}")
            newest = connection.execute("SELECT max(time) FROM fixes WHERE time < ?", [time.time()])
            self._expiry = Expiry(self.keep_s, newest.fetchone()[0])
            stack.pop_all()
        self._connection = connection
        return connection

    def _work(self) -> None:
        rows, last, successes = list[schema.Row](), False, 0
        while not last:
            last = self._closing.wait(_COMMIT_S)
            with self._lock:
                rows = [*rows, *self._waiting][-_BACKLOG:]
                self._waiting.clear()
            if not self._file.exists():  # Someone has made room, or put it aside.
                self._release()
            try:
                connection = self._connection or self._open()
                self._prune(connection)
                with connection:
                    connection.executemany("INSERT OR IGNORE INTO fixes VALUES (?, ?, ?, ?)", rows)
            except (sqlite3.Error, NearfieldError) as error:
                successes = 0
                self._report(error)
                # The log's room is used again only after a checkpoint.
                self._try("PRAGMA wal_checkpoint")
            else:
                rows, successes = [], successes + 1
                if self.problem and successes >= _MENDED:
                    self.problem = None
                    note(f"fixes are stored in {self.path} again", important=True)
        self._release()

    def _release(self) -> None:
        """It leaves one file with no log, which can be read anywhere."""
        self._try("PRAGMA wal_checkpoint")
        self._try("PRAGMA journal_mode = DELETE")
        if self._connection:
            self._connection.close()
        self._connection = None

    def _prune(self, connection: sqlite3.Connection) -> None:
        if (monotonic := time.monotonic()) < self._prune_at:
            return
        # The fixes of an old recording age by their own clock.
        now = min(time.time(), monotonic + self._lead_s if self._lead_s > -math.inf else math.inf)
        with connection:
            gone = connection.execute(_PRUNE, [self._expiry.cutoff(now, monotonic), _PRUNED])
        if gone.rowcount < _PRUNED:
            self._prune_at = monotonic + min(self.keep_s / 10, 60)

    def _try(self, statement: str) -> None:
        with contextlib.suppress(sqlite3.Error):
            if self._connection:
                self._connection.execute(statement)

    def _report(self, error: Exception) -> None:
        kind = getattr(error, "sqlite_errorname", "")
        cure = "move the file away, and a new one is begun"
        if kind.startswith(_DISK_ERRORS):
            cure = f"free some space on its disk, and consider a shorter {setting('keep')}"
        elif kind.startswith("SQLITE_BUSY"):
            cure = "close the program that is changing it"
        before, self.problem = self.problem, f"cannot store fixes in {self.path} ({error}): {cure}"
        if not before:
            warn(self.problem)
