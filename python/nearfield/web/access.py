"""Where the page listens, and who may see it or change it."""

from __future__ import annotations

import contextlib
import hmac
import ipaddress
import re
import socket
import struct
from collections.abc import Callable

from aiohttp import web

from ..errors import NearfieldError, setting

_LOOPBACK = "127.0.0.1", "::1"
#: Only programs on this computer can reach these, so they need no token.
PRIVATE = _LOOPBACK
#: A home's router or mDNS puts these after a computer's name. No one can register them.
_LOCAL_DOMAINS = ("", ".local", ".lan", ".home", ".home.arpa", ".internal", ".localdomain")
_ADDRESS = re.compile(r"(?:(?:\[([0-9a-f:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::[0-9]{1,5})?", re.ASCII)
_SIOCGIFADDR = 0x8915


class Listener:
    """A socket at PORT, HOST:PORT or [IPv6]:PORT. The port 0 stands for any that is free."""

    def __init__(self, address: object) -> None:
        match = _ADDRESS.fullmatch(str(address).strip().lower())
        if not match or int(match[3]) > 65535:
            raise NearfieldError(
                f"{setting('web')} {address!r:.60} is not understood: give a port such as 8080, or "
                "0.0.0.0:8080 to let other computers in"
            )
        self.host = host = match[1] or match[2] or _LOOPBACK[0]
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.socket = socket.create_server((host, int(match[3])), family=family)
        except (OSError, UnicodeError, TypeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0].lower()
            raise NearfieldError(
                f"the page cannot listen on {host}:{match[3]} ({cause}): give {setting('web')} "
                "another port, or an address of this computer"
            ) from None


class Access:
    """``tokens`` gives each role's, and is called only if they are needed.

    The checks of Host and Origin keep out the scripts of other sites, which a browser on this
    computer would otherwise let reach it.
    """

    def __init__(self, listener: Listener, tokens: Callable[[], dict[str, str]]) -> None:
        self._host, (self._address, self._port, *_) = listener.host, listener.socket.getsockname()
        self.needs_token = self._address not in PRIVATE
        self._tokens = tokens() if self.needs_token else {}
        self._names = {"localhost", self._host, *_LOOPBACK}
        if self._tokens:
            own = socket.gethostname().lower()
            self._names |= {own, *(own.partition(".")[0] + end for end in _LOCAL_DOMAINS)}
        self.cookie = f"nearfield-{self._port}"

    def links(self) -> dict[str, str]:
        """By role."""
        everywhere = ipaddress.ip_address(self._address).is_unspecified
        host = _own_address() if everywhere else self._host
        page = f"http://{f'[{host}]' if ':' in host else host}:{self._port}/"
        return {r: f"{page}?token={t}" for r, t in self._tokens.items()} or {"control": page}

    def role(self, request: web.Request) -> str:
        """Either "control" or "view", or else it raises the refusal."""
        host = request.headers.get("Host", "").lower()
        if not self._is_own(host):
            raise web.HTTPForbidden(
                text="this server is not known by that name: use its address, or start it with "
                f"that name in {setting('web')}"
            )
        origin = request.headers.get("Origin", f"http://{host}").lower()
        if origin not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="another site may not use this server: open its own page")
        if not self._tokens:
            return "control"
        bearer = request.headers.get("Authorization", "").partition("Bearer ")[2]
        given = request.query.get("token") or bearer or request.cookies.get(self.cookie, "")
        for role, token in self._tokens.items():
            if hmac.compare_digest(given.encode(errors="replace"), token.encode()):
                return role
        raise web.HTTPUnauthorized(
            text="this needs a token: open the whole link that nearfield printed at its start",
            headers={"WWW-Authenticate": "Bearer"},
        )

    def _is_own(self, host: str) -> bool:
        """Behind a token any address will do, since only a name can be pointed at us by others."""
        name = (match := _HOST.fullmatch(host)) and (match[1] or match[2]) or ""
        with contextlib.suppress(ValueError):
            return name in self._names or bool(self._tokens and ipaddress.ip_address(name))
        return False


def _own_address() -> str:
    """That of the first interface that other computers can reach, or else our name."""
    import fcntl

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                told = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                if not (address := ipaddress.ip_address(told[20:24])).is_loopback:
                    return str(address)
    return socket.gethostname()
