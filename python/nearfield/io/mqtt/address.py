"""A broker's URL, and the topics under its prefix."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, unquote_to_bytes

from ...errors import NearfieldError

PASSWORD_VARIABLE = "NEARFIELD_MQTT_PASSWORD"
#: The password runs to the last @, so that only a % in it needs escaping.
_URL = re.compile(
    r"mqtt(?P<tls>s?)://(?:(?P<user>[^:/]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[\da-f:.]+\])(?::(?P<port>\d{1,5}))?"
    r"(?:/(?P<prefix>[^?@]*))?(?:\?away=(?P<away>\d{1,9}(?:\.\d+)?))?",
    re.IGNORECASE | re.ASCII,
)
_LONGEST_URL = 4096


def topic_level(name: str) -> str:
    """With _ and two hexadecimal digits for each byte that Home Assistant takes in no id."""
    return re.sub(rb"[^a-zA-Z0-9-]", lambda byte: b"_%02x" % ord(byte[0]), name.encode()).decode()


@dataclass(frozen=True)
class Address:
    """Its text and its repr hold no password. ``away_s`` is the silence that ends a presence."""

    host: str
    port: int
    tls: bool
    prefix: str
    away_s: float
    user: bytes
    password: bytes = field(repr=False)

    @classmethod
    def of(cls, url: str) -> Address:
        """No error repeats the URL: in a malformed one, any part may be the password."""
        url = url.strip()
        parts = _URL.fullmatch(url) if url.isprintable() and len(url) < _LONGEST_URL else None
        if not parts or not 0 < int(parts["port"] or 1) < 1 << 16:
            raise NearfieldError(
                "the broker's URL is not understood: write mqtt://HOST, or in full "
                "mqtt[s]://USER:PASSWORD@HOST:PORT/PREFIX?away=SECONDS"
            )
        prefix = unquote(parts["prefix"] or "").strip("/") or "nearfield"
        if re.search(r"^\$|[+#]", prefix) or not prefix.isprintable():
            raise NearfieldError("the broker's URL ends in a prefix with +, # or $: take that out")
        user, password = (unquote_to_bytes(parts[key] or "") for key in ("user", "password"))
        if password and not user:
            raise NearfieldError("the broker's URL names no user: write USER:PASSWORD@HOST")
        password = password or os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
        port = int(parts["port"] or (8883 if parts["tls"] else 1883))
        away_s = float(parts["away"] or 300)
        return cls(parts["host"], port, bool(parts["tls"]), prefix, away_s, user, password)

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{self.host}:{self.port}/{self.prefix}"

    def station_topic(self, station: str | None) -> str:
        """That of one station's fixes, or a filter for all stations'."""
        return f"{self.prefix}/stations/{topic_level(station) if station else '+'}"
