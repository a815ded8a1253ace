"""The Companion's calibration example, and the sink's form with a Touchstone file."""

import re
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.companion import ROOT, grcc, read, top_block_class, yaml
from support.receivers import (
    DELAYS,
    DIPOLE_OHMS,
    DIPOLES,
    GAINS,
    received,
    scattering,
    wavefront,
    write_touchstone,
)
from support.recordings import line, write_sigmf

EXAMPLE = ROOT / "examples" / "calibration.grc"


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    graph = read(EXAMPLE)
    graph["options"]["parameters"]["id"] = "measured"
    path = write_touchstone(folder / "a.s5p", {5: scattering(DIPOLE_OHMS)})
    (sink,) = (block for block in graph["blocks"] if block["name"] == "localizer")
    sink["parameters"].update(coupling="touchstone", touchstone=str(path))
    (folder / "measured.grc").write_text(yaml.safe_dump(graph))
    return grcc([EXAMPLE, folder / "measured.grc"], folder)


def record(folder, **antennas):
    write_sigmf(folder / "target", received(DIPOLES @ wavefront(45, 0.17)))
    array = nf.Array(line(), frequency=5e9)
    calibration = nf.Calibration(GAINS, array=array, delays_samples=DELAYS, **antennas)
    nf.save_calibration(calibration, folder / "calibration.json")


def assert_prints_the_target(out):
    cells = out.splitlines()[-1].split()
    np.testing.assert_allclose([float(cells[1]), float(cells[3])], [45, 0.17], rtol=0.01)
    assert cells[-2:] == ["known", "ok"]


def test_the_example_prints_the_fix(scripts, tmp_path):
    record(tmp_path, coupling=DIPOLES)
    command = [sys.executable, scripts["calibration"]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert_prints_the_target(result.stdout)


def test_the_sinks_form_takes_a_touchstone_file(scripts, tmp_path, monkeypatch, capsys):
    record(tmp_path)
    monkeypatch.chdir(tmp_path)
    graph = top_block_class(scripts["measured"])()
    nf.run_flowgraph(graph, graph.localizer)
    assert_prints_the_target(capsys.readouterr().out)


def test_the_example_says_in_one_line_what_to_supply(scripts, tmp_path):
    command = [sys.executable, scripts["calibration"]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and re.search("does not exist|No such file.*calibrate", line)
