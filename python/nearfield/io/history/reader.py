"""Looks fixes up in a history, which another thread or process may be writing."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import NearfieldError
from ..results.thinning import EMPTY, quality, same_transmitter
from . import schema

#: Rows are read so many at a time, so that a slow download holds no lock and little memory.
_PAGE = 1000
_DAY_S = 86400.0
#: Within this time, a fix still tells where its source is.
NEAR_S = 5.0


class Reader:
    """It never changes the file, and holds nothing open. Any thread may use it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._file = self.path.resolve()
        if self._file.exists() and not self._file.is_file():
            raise NearfieldError(f"{self.path} is not a regular file: name one such as fixes.db")

    def between(
        self,
        start: float | None,
        end: float | None,
        *,
        name: str | None = None,
        limit: int | None = None,
    ) -> Iterator[dict[str, Any]]:
        """The fixes from ``start`` to ``end``, both included, in order of time."""
        start, end = -math.inf if start is None else start, math.inf if end is None else end
        return itertools.islice(self._fixes(start, end, name), limit)

    def at(self, seconds: float, *, name: str | None = None) -> list[dict[str, Any]]:
        """Where the transmitters were: the nearest fix of each, however far in time that is.

        One without a name is left out if another was heard much nearer to that time.
        """

        def apart_s(fix: dict[str, Any]) -> float:
            return abs(fix["time"] - seconds)

        heard = []
        for own in [None, *self.names()] if name is None else [name]:
            sides = self._fixes(-math.inf, seconds, own, -1), self._fixes(seconds, math.inf, own)
            furthest_s = math.inf
            for fix in heapq.merge(*sides, key=apart_s):
                if apart_s(fix) > furthest_s:
                    break
                if quality(fix) != EMPTY:
                    furthest_s = min(furthest_s, apart_s(fix) + NEAR_S)
                    heard.append(fix)
        best: list[dict[str, Any]] = []
        for fix in sorted(heard, key=lambda fix: (-quality(fix), apart_s(fix))):
            if not any(same_transmitter(fix, other) for other in best):
                best.append(fix)
        return sorted(best, key=lambda fix: fix["time"])

    def span(self) -> tuple[float, float] | None:
        """The first time and the last, but for any that a wrong clock put days into the future."""
        last = "SELECT max(time) FROM fixes"
        query = f"SELECT min(time), coalesce(({last} WHERE time < :far), ({last})) FROM fixes"
        rows = self._rows(query, far=time.time() + _DAY_S)
        return rows[0] if rows and rows[0][0] is not None else None

    def names(self) -> Iterator[str]:
        query, name = "SELECT name FROM fixes WHERE name > :name ORDER BY name LIMIT 1", ""
        while rows := self._rows(query, name=name):
            yield (name := rows[0][0])

    def _fixes(
        self, start: float, end: float, name: str | None, step: int = 1
    ) -> Iterator[dict[str, Any]]:
        """A ``step`` of -1 begins with the latest."""
        beyond, within, order = (">", "<=", "ASC") if step > 0 else ("<", ">=", "DESC")
        table = "fixes WHERE" if name is None else "fixes INDEXED BY names WHERE name = :name AND"
        query = (
            f"SELECT * FROM {table} (time, checksum) {beyond} (:time, :checksum) "
            f"AND time {within} :last ORDER BY time {order}, checksum {order} LIMIT {_PAGE}"
        )
        (first, last), checksum = (start, end)[::step], -step * math.inf
        while rows := self._rows(query, name=name, time=first, checksum=checksum, last=last):
            try:
                yield from map(schema.unpacked, rows)
            except (zlib.error, ValueError, TypeError):
                raise NearfieldError(f"{self.path} is damaged: ask for another time") from None
            first, checksum = rows[-1][:2]

    def _rows(self, query: str, **values: object) -> list[Any]:
        if not self._file.exists():
            return []
        # Where it may not make a log's index, SQLite reads only what it is told will not change.
        alone = not (os.access(self._file.parent, os.W_OK) or Path(f"{self._file}-wal").exists())
        try:
            if alone:
                with self._file.open("rb") as file:
                    alone = file.read(19)[18:] == b"\2"
            uri = f"{self._file.as_uri()}?mode=ro&immutable={alone:d}"
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as connection:
                made = schema.is_made(connection, self.path)
                return connection.execute(query, values).fetchall() if made else []
        except sqlite3.Error as error:
            raise NearfieldError(
                f"cannot read {self.path} as a history ({error}): check the name and its rights"
            ) from error
