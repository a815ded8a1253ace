"""The history's file: its table, its version, and the bytes of a fix."""

from __future__ import annotations

import json
import sqlite3
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import NearfieldError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"NFhi")
#: The checksum tells the fixes of one moment apart. Rows lie in order of time, with no index.
CREATE = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS fixes (
        time REAL, checksum INTEGER, name TEXT, fix BLOB NOT NULL, PRIMARY KEY (time, checksum)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS names ON fixes (name, time) WHERE name IS NOT NULL;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""
#: Deflate's preset dictionary. It is part of the format: any change needs a new version.
DICTIONARY = (
    b'"echoes":[{"kind":"floor","level_db":"height_m":"more_sources":"gains_db":["mirror_deg":'
    b'"ambiguous""poor_fit""predicted""weak","station":"","duration_s":0.0,"area":"'
    b',"elevation_deg":,"elevation_std_deg":,"z_m":,"theta_elevation_correlation":'
    b',"range_elevation_correlation":,"vz_m_s":,"vz_std_m_s":'
    b',"track_id":1,"vx_m_s":0.0,"vy_m_s":0.0,"vx_std_m_s":0.0,"vy_std_m_s":0.0'
    b'{"version":1,"sources":[{"x_m":,"x_std_m":0.,"y_std_m":0.,"status":"ok","stations":["'
    b'"]}],"bearings":[{"station":"","bearing_deg":},{"station":"'
    b',"range_std_m":null,"x_m":null,"y_m":null,"snr_db":,"status":"range_unresolved"'
    b',"frequency_hz":,"bandwidth_hz":,"samples":,"coupling":"dipole"'
    b'{"sample":,"coupling":"none","sources":[{"theta_deg":,"range_m":,"theta_std_deg":0.0'
    b',"range_std_m":0.0,"x_m":,"y_m":,"snr_db":,"status":"ok","correlation":-0.,"misfit":0.0'
    b'}],"surroundings":"free"}'
)
Row = tuple[float, int, str | None, bytes]


def is_made(connection: sqlite3.Connection, path: Path) -> bool:
    """False for an empty file. One that is not ours to read is refused."""
    kind, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if kind != APPLICATION_ID and (kind or version or tables):
        raise NearfieldError(f"{path} is another program's database: name a history of fixes")
    if version > VERSION:
        raise NearfieldError(
            f"{path} is a history of version {version}, and this release knows {VERSION}: "
            "upgrade gr-nearfield, or name another file"
        )
    return bool(tables)


def packed(fix: Mapping[str, Any]) -> Row:
    rest = {key: _rounded(value) for key, value in fix.items() if key not in ("time", "name")}
    text = json.dumps(rest, separators=(",", ":"), allow_nan=False).encode()
    deflate = zlib.compressobj(9, wbits=-12, memLevel=4, zdict=DICTIONARY)
    checksum = zlib.crc32(text + (fix.get("name") or "").encode()) - 2**31
    return fix["time"], checksum, fix.get("name"), deflate.compress(text) + deflate.flush()


def unpacked(row: Row) -> dict[str, Any]:
    time, _, name, content = row
    fix = json.loads(zlib.decompressobj(-15, zdict=DICTIONARY).decompress(content))
    return {"time": time, **({"name": name} if name else {}), **fix}


def _rounded(value: Any) -> Any:
    """To six digits, and a frequency to the hertz. The rest is noise, which will not compress."""
    if isinstance(value, float):
        return float(round(value, 0) if abs(value) >= 1e5 else f"{value:.6g}")
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    return list(map(_rounded, value)) if isinstance(value, list) else value
