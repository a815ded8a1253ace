"""The flag --config, and the service that uses it."""

import configparser
import json
import shlex
import tomllib
from pathlib import Path

import pytest

from support import ROOT
from support.radios import HOST, Heimdall, kraken_frames
from support.receivers import assert_near

APPS = ROOT / "apps"
SETTINGS = """\
snapshots = "4Ki"
frequency = 2.4e9
gain_db = 20  # Only live has it.

[simulate]
source = [[60, "40cm"], [120, "60cm", 25]]
elements = 8

[locate]
sources = 2
range_m = ["20cm", 3]
json = true
"""


@pytest.fixture
def folder(tmp_path, monkeypatch, nearfield):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SETTINGS)
    assert nearfield("simulate", "-o", "scene", "--config", "s.toml").code == 0
    return tmp_path


def test_a_file_stands_for_its_flags(folder, nearfield):
    flags = ["--snapshots", 4096, "--sources", 2, "--range", "20cm:3", "--json"]
    result = nearfield("locate", "scene", "--config=s.toml")
    assert result == nearfield("locate", "scene", *flags)
    first, second = json.loads(result.out.splitlines()[0])["sources"]
    assert_near(first, 60, 0.4)
    assert_near(second, 120, 0.6)


def test_the_command_line_wins_also_over_a_flag_s_rival(folder, nearfield):
    flags = ["--snapshots", 1000, "--csv", "--wavelength", "12.49cm"]
    ours = nearfield("locate", "--config", "s.toml", *flags, "scene")
    assert ours.code == 0
    assert ours == nearfield("locate", "scene", *flags, "--sources", 2, "--range", "20cm:3")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_read(folder, nearfield, encoding):
    Path("w.toml").write_text(SETTINGS, encoding=encoding, newline="\r\n")
    ours, theirs = (nearfield("locate", "scene", "--config", f) for f in ("w.toml", "s.toml"))
    assert ours.code == 0 and ours == theirs


@pytest.mark.parametrize(
    "text, words",
    [
        ("spacing = 17cm", "is not TOML"),
        ("spaceing = 1", "sets spaceing, which is not a flag"),
        ("[locate]\ngain = 1", "sets gain, which is not a flag"),
        ("[lokate]\njson = true", "table [lokate]"),
        ('json = "no"', "must be true or false"),
        ("snapshots = true", "must be a value"),
        ('snapshots = "--force"', "not a whole number"),
        ('output = "a\\u0000b"', "null character"),
        ('config = "s.toml"', "sets config"),
    ],
)
def test_a_mistake_is_one_line(folder, nearfield, text, words):
    Path("bad.toml").write_text(text)
    code, out, err = nearfield("locate", "scene", "--config", "bad.toml")
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err


def test_a_tilde_is_the_home_folder(folder, nearfield, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    Path("home.toml").write_text('output = "~/fixes.csv"')
    assert nearfield("locate", "scene", "--config", "~/home.toml").code == 0
    assert Path("fixes.csv").read_text().startswith("sample,")


def test_no_output_replaces_the_file(folder, nearfield):
    code, _, err = nearfield("locate", "scene", "--config", "s.toml", "-o", "s.toml", "--force")
    assert code and "s.toml" in err and Path("s.toml").read_text() == SETTINGS


def test_the_service_s_command_runs_with_the_sample_settings(nearfield, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(APPS / "nearfield.service")
    _, *words, file = shlex.split(unit["Service"]["ExecStart"])
    with Heimdall(kraken_frames()) as server:
        ours = ["--kraken", f"{HOST}:{server.port}", "--control-port", server.control_port]
        ours += ["--web", 0]
        result = nearfield(
            *words, APPS / Path(file).name, *ours, "--snapshots", 8192, "--frames", 4
        )
    [track] = json.loads(result.out.splitlines()[-1])["sources"]
    assert_near(track, 50, 1.2)
    assert tomllib.loads((APPS / Path(file).name).read_text())["live"]["web"] == "0.0.0.0:8080"
    assert "ok" in nearfield("history", "fixes.db").out
