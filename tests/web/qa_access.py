"""Who may see the page, who may change it, and what a bad request does."""

import asyncio
import json
import socket
from urllib.parse import parse_qs, urlsplit

import aiohttp
import pytest
from gnuradio.nearfield.web import access
from gnuradio.nearfield.web.api import MOST_JSON_BYTES
from gnuradio.nearfield.web.values import MOST_PLAN_BYTES

from support.pages import hosted, picture, room
from support.radios import HOST
from support.recordings import assert_refused

READING = "/", "/main.js", "/api/status", "/api/fixes", "/api/fixes.csv", "/doa.xml"


@pytest.fixture
def client(tmp_path):
    with hosted(tmp_path, room()) as own:
        yield own


@pytest.fixture
def public(monkeypatch):
    """127.0.0.1 then counts as any other address does."""
    monkeypatch.setattr(access, "PRIVATE", ())


def tokens(client):
    return {role: parse_qs(urlsplit(link).query)["token"][0] for role, link in client.links.items()}


def first_message(client, query="", **headers):
    """That of the WebSocket, or the status with which it is refused."""

    async def talk():
        async with aiohttp.ClientSession() as session:
            address = f"http://{HOST}:{client.port}/api/live{query}"
            try:
                async with session.ws_connect(address, headers=headers) as viewer:
                    return await viewer.receive_json()
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    return asyncio.run(talk())


def test_a_port_alone_is_for_this_computer_and_needs_no_token(client, tmp_path):
    assert client.links == {"control": f"http://{HOST}:{client.port}/"}
    assert all(client.raw("GET", path)[0] == 200 for path in READING)
    assert client.raw("GET", "/", Host=f"localhost:{client.port}")[0] == 200
    assert first_message(client)["role"] == "control"
    assert not any((tmp_path / "state").iterdir())


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example:80"},
        {"Host": "192.0.2.1"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": f"http://{HOST}:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_another_site_is_refused(client, headers):
    assert all(client.raw("GET", path, **headers)[0] == 403 for path in READING)
    assert client.raw("PUT", "/api/settings/area", "[3, 3]", **headers)[0] == 403
    assert first_message(client, **headers) == 403
    assert client.status()["settings"]["area"] == [8, 6]


def test_any_other_address_has_a_token_that_controls_and_one_that_views(public, tmp_path):
    with hosted(tmp_path, room()) as client:
        control, view = (f"?token={token}" for token in tokens(client).values())
        for wrong in "", "?token=", "?token=%C3%A9", control[:-1]:
            assert all(client.raw("GET", path + wrong)[0] == 401 for path in READING)
            assert first_message(client, wrong) == 401
        assert all(client.raw("GET", path + view)[0] == 200 for path in READING)
        assert first_message(client, view)["role"] == "view"
        assert control[7:] not in json.dumps(first_message(client, view))
        for method, path, body in (
            ("PUT", "/api/settings/area", b"[9, 9]"),
            ("PUT", "/api/plan", picture()),
            ("POST", "/api/calibration", b'{"action": "walk"}'),
        ):
            assert "only views" in client.refusal(method, path + view, body)
            assert client.raw(method, path, body, Authorization=f"Bearer {control[7:]}")[0] == 200
        cookie = client.raw("GET", f"/{view}")[2]["Set-Cookie"]
        assert "HttpOnly" in cookie
        assert client.raw("GET", "/api/plan", Cookie=cookie.partition(";")[0])[0] == 200
        assert client.raw("GET", f"/{control}", Host="elsewhere.example")[0] == 403
        own_name = f"{socket.gethostname().partition('.')[0]}.local"
        assert client.raw("GET", f"/{control}", Host=own_name)[0] == 200
    with hosted(tmp_path) as again:
        assert tokens(again) == tokens(client)
    assert (tmp_path / "state" / "settings.json").stat().st_mode & 0o077 == 0
    with hosted(tmp_path, state=tmp_path / "other") as other:
        assert not {*tokens(other).values()} & {*tokens(client).values()}


@pytest.mark.parametrize(
    "path", ["/../api.py", "/%2e%2e/api.py", "/..%2fapi.py", "//etc/passwd", "/api/plan", "/x"]
)
def test_no_request_names_a_file(client, path):
    status, content, _ = client.raw("GET", path)
    assert status == 404 and json.loads(content)["error"]


def test_an_oversized_or_broken_request_changes_nothing(client, tmp_path, capfd):
    before = client.status()["settings"]
    for path, most in ("/api/plan", MOST_PLAN_BYTES), ("/api/settings/areas", MOST_JSON_BYTES):
        for body in b" " * (most + 1), iter([b" " * most, b"[]"]):
            status, content, _ = client.raw("PUT", path, body)
            assert status == 413 and b"larger than" in content
    for body in b"", b"{", b"\xff\xfe\xfd", b"[" * 100_000:
        assert "not JSON" in client.refusal("PUT", "/api/settings/areas", body)
    for body in b"", b"<svg xmlns='http://www.w3.org/2000/svg'/>", picture("GIF"), picture()[:-40]:
        assert "PNG or JPEG" in client.refusal("PUT", "/api/plan", body)
    assert "million pixels" in client.refusal("PUT", "/api/plan", picture(size=(6000, 5000)))
    for query in "from=soon", "from=20&to=10", "limit=0", "limit=x", "from=nan", "form=1":
        assert client.raw("GET", f"/api/fixes?{query}")[0] == 400
    assert client.raw("DELETE", "/api/status")[0] == 405
    assert client.raw("GET", "/api/live")[0] == 400
    with socket.create_connection((HOST, client.port)) as raw:
        raw.sendall(b"\x16\x03\x01 this is no HTTP\r\n\r\n")
        assert b" 400 " in raw.recv(100)
    assert client.status()["settings"] == before and not any((tmp_path / "state").iterdir())
    assert capfd.readouterr().err == ""


def test_an_address_that_cannot_be_used_is_one_line(client, nearfield, tmp_path):
    history = tmp_path / "fixes.db"
    for address, cause in (
        (client.port, "in use"),
        ("80800", "not understood"),
        ("a b", "not under"),
    ):
        assert_refused(nearfield("demo", "--web", address, "--history", history), cause)
    assert not history.exists()
