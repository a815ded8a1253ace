"""Calibration files, gr-doa's files, and Touchstone."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.receivers import (
    DELAYS,
    DIPOLE_OHMS,
    DIPOLES,
    GAINS,
    WAVELENGTH_M,
    assert_near,
    heard,
    scattering,
    wavefront,
    write_touchstone,
)
from support.recordings import assert_refused, line, strict_json_lines, write_sigmf

ARRAY = nf.Array(line(), frequency=5e9)
FULL = nf.Calibration(
    GAINS[:4],
    array=ARRAY.select([0, 1, 3, 4]),
    coupling=DIPOLES[[0, 1, 3, 4]],
    delays_samples=DELAYS[:4],
    sample_rate_hz=1e6,
    channels=(4, 3, 1, 0),
    model="dipole",
    residual=0.004,
    splitter_gains=GAINS[1:],
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("original", [FULL, nf.Calibration(GAINS)])
def test_a_saved_calibration_comes_back(tmp_path, original, encoding):
    path = tmp_path / "c.json"
    nf.save_calibration(original, path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    for name, value in vars(nf.load_calibration(path)).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_allclose(value, getattr(original, name), atol=1e-14)
        else:
            assert value == getattr(original, name)
    with pytest.raises(nf.NearfieldError, match="exists"):
        nf.save_calibration(original, path)


def test_damage_to_any_field_is_refused_or_harmless(tmp_path):
    path = tmp_path / "c.json"
    nf.save_calibration(FULL, path)
    text, refused = path.read_text(), 0
    keys = [(None, key) for key in json.loads(text)] + [
        (1, k) for k in json.loads(text)["channels"][1]
    ]
    junk = ["x", [], [[1]], {}, float("nan"), 10**400, True]
    for row, key in keys:
        for value in junk:
            document = json.loads(text)
            (document if row is None else document["channels"][row])[key] = value
            path.write_text(json.dumps(document))
            try:
                assert nf.load_calibration(path).model == value == "x"
            except nf.NearfieldError as error:
                assert "c.json" in str(error) and "\n" not in str(error)
                refused += 1
    assert refused == len(keys) * len(junk) - 1


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "c").write_text('{"format": "gr-nearfield calibration", "version": 6}')
    with pytest.raises(nf.NearfieldError, match="version is 6"):
        nf.load_calibration(tmp_path / "c")


def test_gr_doas_two_files_correct_as_its_blocks_do(nearfield, tmp_path):
    phases, sizes, turns = np.array([0, 2, -1, 0, 3.0]), abs(GAINS), np.angle(GAINS)
    np.savetxt(tmp_path / "phases.cfg", phases[1:])
    np.savetxt(tmp_path / "antennas.cfg", np.c_[sizes, turns], newline="\r\n")
    correction = np.exp(1j * phases) * np.exp(-1j * turns) / sizes
    meta = write_sigmf(tmp_path / "a", heard(wavefront(50, 0.2) / correction))
    flags = ["--calibration", tmp_path / "phases.cfg", "--calibration", tmp_path / "antennas.cfg"]
    (fix,) = strict_json_lines(nearfield("locate", meta, *flags, "--json").out)
    assert_near(fix["sources"][0], 50, 0.2)


@pytest.mark.parametrize(
    "text, words",
    [
        ("0,5\n1,2\n0,1\n2,0\n", "line 1"),
        ("0.5\n1 2\n", "neither"),
        ("", "neither"),
        ("0.5\nnan\n", "line 2"),
        ("1 0\n0 0\n", "dead channel"),
        ("0.5\n0.2\n", "3 elements"),
        ('{"global": {}}', "not a calibration"),
    ],
)
def test_a_wrong_calibration_file_is_named(nearfield, tmp_path, text, words):
    (tmp_path / "c.cfg").write_text(text)
    meta = write_sigmf(tmp_path / "a", heard(wavefront(50, 0.2), length=256))
    assert_refused(nearfield("locate", meta, "--calibration", tmp_path / "c.cfg"), "c.cfg", words)


@pytest.mark.parametrize("reference, load", [(50, 50), (75, 50), (50, 200 - 30j)])
def test_s_parameters_give_the_circuits_currents(tmp_path, reference, load):
    s = scattering(DIPOLE_OHMS, reference)
    path = write_touchstone(tmp_path / "a.s5p", {4.9: s - 0.02, 5.3: s + 0.06}, reference)
    expected = np.linalg.inv(DIPOLE_OHMS + load * np.eye(5)) * (73.1 + load)
    np.testing.assert_allclose(nf.read_touchstone(path, ARRAY, load_ohms=load), expected, atol=1e-8)


def test_touchstone_files_that_do_not_suit_are_refused(nearfield, tmp_path):
    meta = write_sigmf(tmp_path / "a", heard(wavefront(50, 0.2), length=256))
    s = scattering(DIPOLE_OHMS)
    for name, points, load, words in [
        ("a.s4p", {5: s[:4, :4]}, "", "4 ports"),
        ("b.s5p", {2.4: s, 2.5: s}, "", "2400 to 2500 MHz"),
        ("c.s5p", {5: s[:4, :4]}, "", "Touchstone"),
        ("d.s5p", {5: 5 * s}, "", "power"),
        ("e.s5p", {}, "", "e.s5p"),
        ("f.s5p", {5: s}, ":lots", "load"),
        ("g.s5p", {5: s}, ":-50", "load"),
        ("h.s99999p", {5: s}, "", "limit"),
    ]:
        path = write_touchstone(tmp_path / name, points)
        assert_refused(nearfield("locate", meta, "--coupling", f"{path}{load}"), words)


def nec_currents(folder, centres, driven, load_ohms):
    """The feed currents of dipoles 0.44 wavelengths long, with 1 V on one. A wavelength is 1 m."""
    cards = ["CE"]
    cards += [
        f"GW {n} 11 {x:.6f} {y:.6f} -.22 {x:.6f} {y:.6f} .22 .003"
        for n, (x, y) in enumerate(centres, 1)
    ]
    cards += ["GE 0", *(f"LD 4 {n} 6 6 {load_ohms} 0" for n in range(1, 6) if load_ohms)]
    cards += ["FR 0 1 0 0 299.792458 0", f"EX 0 {driven + 1} 6 0 1 0", "XQ", "EN"]
    (folder / "in").write_text("\n".join(cards) + "\n")
    subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True, timeout=60)
    table = (folder / "out").read_text().partition("CURRENTS AND LOCATION")[2].splitlines()
    rows = [row.split() for row in table if len(row.split()) == 10 and row.split()[0].isdigit()]
    return np.array([float(row[6]) + 1j * float(row[7]) for row in rows[5:55:11]])


@pytest.mark.skipif(shutil.which("nec2c") is None, reason="nec2c is not installed")
def test_s_parameters_from_nec2_locate_a_full_wave_source(nearfield, tmp_path):
    centres = [(x / WAVELENGTH_M, 0) for x in line()]
    admittance = np.array([nec_currents(tmp_path, centres, port, 0) for port in range(5)]).T
    path = write_touchstone(tmp_path / "a.s5p", {5: scattering(np.linalg.inv(admittance))})
    source = 0.2 / WAVELENGTH_M * np.exp(1j * np.radians(70))
    response = nec_currents(tmp_path, [*centres, (source.real, source.imag)], 5, 100)
    meta = write_sigmf(tmp_path / "a", heard(response / abs(response).mean()))
    (fix,) = strict_json_lines(nearfield("locate", meta, "--coupling", f"{path}:100", "--json").out)
    assert_near(fix["sources"][0], 70, 0.2, share=0.03)  # The model's own bias is 2 % here.
    assert fix["coupling"] == "known"
