"""Looks fixes up in a history, which another thread or process may be writing."""

from __future__ import annotations

import contextlib
import math
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import NearfieldError
from . import schema

#: Rows are read so many at a time, so that a slow download holds no lock and little memory.
_PAGE = 1000
_DAY_S = 86400.0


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
        after = -math.inf if start is None else start, -math.inf
        left, end = math.inf if limit is None else limit, math.inf if end is None else end
        query = (
            f"SELECT * FROM {_of(name)} AND (time, checksum) > (:time, :checksum) AND time <= :end "
            "ORDER BY time, checksum LIMIT :count"
        )
        while (count := min(left, _PAGE)) > 0:
            rows = self._rows(
                query, name=name, time=after[0], checksum=after[1], end=end, count=count
            )
            try:
                yield from map(schema.unpacked, rows)
            except (zlib.error, ValueError, TypeError):
                raise NearfieldError(f"{self.path} is damaged: ask for another time") from None
            if len(rows) < count:
                return
            after, left = rows[-1][:2], left - count

    def span(self) -> tuple[float, float] | None:
        """The first time and the last, but for any that a wrong clock put days into the future."""
        last = self.last_time(time.time() + _DAY_S) or self.last_time(math.inf)
        first = self._rows("SELECT time FROM fixes ORDER BY time LIMIT 1")
        return (first[0][0], last) if first and last is not None else None

    def last_time(self, until: float, *, name: str | None = None) -> float | None:
        query = f"SELECT time FROM {_of(name)} AND time <= :until ORDER BY time DESC LIMIT 1"
        return next((row[0] for row in self._rows(query, name=name, until=until)), None)

    def names(self) -> Iterator[str]:
        query, name = "SELECT name FROM fixes WHERE name > :name ORDER BY name LIMIT 1", ""
        while rows := self._rows(query, name=name):
            yield (name := rows[0][0])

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


def _of(name: str | None) -> str:
    return "fixes WHERE true" if name is None else "fixes INDEXED BY names WHERE name = :name"
