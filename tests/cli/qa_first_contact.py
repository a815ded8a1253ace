"""What a new user types, and what they get when something is missing."""

import json
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support import ROOT
from support.recordings import assert_refused, strict_json_lines


@pytest.mark.parametrize(
    "text, wavelengths", [("λ/2", 0.5), ("lambda/4", 0.25), ("3 Λ / 8", 0.375), ("LAMBDA", 1)]
)
def test_fractions_of_a_wavelength(text, wavelengths):
    array = nf.Array.ula(2, wavelength=2, spacing=text)
    assert array.aperture_m == pytest.approx(2 * wavelengths)


@pytest.mark.parametrize("text", ["λ/0", "λ/", "..λ/2", "0λ/2", "cm/2"])
def test_what_is_no_fraction_is_refused(text):
    with pytest.raises(nf.NearfieldError, match="spacing"):
        nf.Array.ula(2, wavelength=2, spacing=text)


@pytest.mark.parametrize(
    "text, count", [("8k", 8000), ("8Ki", 8192), ("0.01M", 10_000), ("1.1K", 1100)]
)
def test_counts_take_prefixes(nearfield, tmp_path, text, count):
    assert nearfield("simulate", "-o", tmp_path / "a", "--samples", text).code == 0
    assert nf.open_recording(tmp_path / "a").length == count


def test_names_take_any_letter_case(nearfield, tmp_path):
    scene = ["--waveform", "QPSK", "--source", 50, "20CM", "20DB", "Tone", "--coupling", "Dipole"]
    assert nearfield("Simulate", "-o", tmp_path / "a", *scene).code == 0
    flags = ["--method", "Search2D", "--coupling", "DIPOLE", "--sources", "Auto", "--json"]
    fix = strict_json_lines(nearfield("LOCATE", tmp_path / "a", *flags).out)[0]
    assert fix["coupling"] == "dipole"
    assert fix["sources"][0]["theta_deg"] == pytest.approx(50, abs=0.2)
    assert nearfield("evaluate", "SCENE", "--method", "FAST", "--trials", 5).code == 0


@pytest.mark.parametrize(
    "module, cure", [("sigmf", "pip install sigmf"), ("numpy", "apt install python3-numpy")]
)
def test_a_missing_package_is_named_with_its_cure(tmp_path, module, cure):
    script = (
        f"import sys; sys.modules[{module!r}] = None; from gnuradio.nearfield.cli.main import main;"
        "sys.exit(main(['simulate', '-o', 'a']))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and f"lacks the package {module}" in line and cure in line


@pytest.mark.parametrize("path", sorted(ROOT.glob("apps/*.py")), ids=lambda path: path.name)
def test_a_script_in_the_wrong_python_says_how_to_start_it(path):
    result = subprocess.run([sys.executable, "-IS", path], capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and line.endswith(f"./run python {path}")


def test_simulated_receivers_are_what_calibrate_finds(nearfield, tmp_path):
    given = [
        "--gains",
        "0,6dB,-6,0,0",
        "--phases",
        "0,90,-45°,0,170",
        "--delays",
        "0,-20,3.25,0,100",
    ]
    assert nearfield("simulate", "-o", tmp_path / "s", "--splitter", *given).code == 0
    y = nf.open_recording(tmp_path / "s").read()
    assert y.shape == (5, 32768)
    assert np.argmax(np.abs(np.correlate(y[4, :2000], y[0, :1000]))) == 100
    nearfield("calibrate", "-o", tmp_path / "c.json", "--splitter", tmp_path / "s")
    rows = json.loads((tmp_path / "c.json").read_text())["channels"]
    assert [row["gain"] for row in rows] == pytest.approx([1, 1.995, 0.501, 1, 1], rel=0.01)
    assert [row["phase_deg"] for row in rows] == pytest.approx([0, 90, -45, 0, 170], abs=0.3)
    assert [row["delay_samples"] for row in rows] == pytest.approx([0, -20, 3.25, 0, 100], abs=0.01)
    assert_refused(nearfield("locate", tmp_path / "s"), "spatial:calibration")


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--gains", "0,1"], "one for each of 5"),
        (["--delays", "0,0,0,0,1e9"], "--delays"),
        (["--phases", "0,0,0,0,x"], "--phases"),
        (["--splitter", "--source", 50, 0.2], "leave out --source"),
    ],
)
def test_wrong_receivers_are_refused(nearfield, tmp_path, flags, words):
    assert_refused(nearfield("simulate", "-o", tmp_path / "a", *flags), words)
