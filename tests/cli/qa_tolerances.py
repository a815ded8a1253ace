"""Build tolerances, in ``simulate`` and in ``plan``."""

import re

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.model.coupling import coupling_model
from gnuradio.nearfield.model.tolerances import Tolerances

from support.builds import Build
from support.recordings import assert_refused, strict_json_lines

SLOPPY = "--place-tolerance", "2mm", "--length-tolerance", "1.5%", "--mismatch", "0.2"


def test_simulated_builds_are_as_far_from_their_design_as_nec2_s():
    def error(b, designed):
        return 1 - abs(np.vdot(b, designed) / np.linalg.norm(b) / np.linalg.norm(designed)) ** 2

    ours, wires = [], []
    perfect, at = Build("circle", "perfect", 0), (np.array([40.0]), np.array([2.0]))
    model, [designed] = coupling_model("dipole", perfect.array), perfect.at(*at).responses
    place, usual = (40, 2 * perfect.array.wavelength_m), model.draw(None)
    for seed in range(30):
        built = Tolerances(0.006 * perfect.array.wavelength_m, 0.015, 0.2).built(model, seed)
        ours.append(error(built.response(*place), model.response(*place, usual)))
        wires.append(error(Build("circle", "home-made", seed).at(*at).responses[0], designed))
    assert np.sqrt(np.mean(ours) / np.mean(wires)) == pytest.approx(1, abs=0.3)


def test_a_simulated_build_is_calibrated_from_its_walk(nearfield, tmp_path):
    scene = "--frequency", "868M", "--circle", "13cm", "--coupling", "dipole", "--receivers", 1
    nearfield("simulate", "-o", tmp_path / "w", "--walk", "--samples", "60k", *scene, *SLOPPY)
    outcome = nearfield("calibrate", "--walk", tmp_path / "w", "-o", tmp_path / "c.json")
    assert re.search(r"antenna \d is .*mismatched", outcome.out) and "dx_mm" in outcome.out
    errors = []
    for build in 0, 1:
        flags = "--source", 80, 0.6, "--seed", 5, "--build", build, "--force"
        nearfield("simulate", "-o", tmp_path / "s", *flags, *scene, *SLOPPY)
        found = nearfield("locate", tmp_path / "s", "--calibration", tmp_path / "c.json", "--json")
        errors.append(abs(strict_json_lines(found.out)[0]["sources"][0]["range_m"] / 0.6 - 1))
    assert errors[0] < 0.02 < errors[1]


def planned(nearfield, *flags):
    outcome = nearfield(
        "plan", "--frequency", "868M", "--snr", 60, "--range", "1:2", "--csv", *flags
    )
    rows = np.genfromtxt(outcome.out.splitlines(), delimiter=",", names=True)
    [row] = rows[(rows["theta_deg"] == 70) & (rows["range_m"] == 1)]
    return row


def test_a_plan_has_the_errors_that_misplaced_elements_give_a_localizer(nearfield):
    array, errors = nf.Array.ula(5, frequency=868e6), []
    localizer = nf.Localizer(array, coupling="none", surroundings="free")
    for shifts in 1e-3 * np.random.default_rng(0).standard_normal((200, 5, 2)):
        paths = np.abs(np.exp(1j * np.radians(70)) - array.positions_m - shifts @ [1, 1j])
        b = np.exp(-2j * np.pi * paths / array.wavelength_m) / paths
        [source] = localizer.solve(1e3 * np.outer(b, b.conj()) + np.eye(5), snapshots=1e3).sources
        theta_deg = np.degrees(np.arccos(source.posterior.place[0]))
        errors.append((theta_deg - 70, array.wavelength_m / source.posterior.place[1] - 1))
    row = planned(nearfield, "--coupling", "none", "--place-tolerance", "1mm")
    wanted = np.sqrt(np.mean(np.square(errors), axis=0))
    np.testing.assert_allclose([row["theta_std_deg"], row["range_std_m"]], wanted, rtol=0.35)


def test_references_take_most_of_it_out(nearfield):
    before, after = (
        planned(nearfield, *SLOPPY, *more)["range_std_m"] for more in ([], ["--known"])
    )
    assert 2e-4 < after < 0.01 < 0.1 < before


@pytest.mark.parametrize("command", ["plan", "simulate"])
@pytest.mark.parametrize(
    "flags, words",
    [
        (["--mismatch", "0.2", "--coupling", "none"], "coupling dipole"),
        (["--mismatch", "1.5"], "0 to 0.9"),
        (["--place-tolerance", "2"], "millimetres"),
        (["--length-tolerance", "long"], "percent"),
    ],
)
def test_tolerances_that_make_no_sense_are_refused(nearfield, tmp_path, command, flags, words):
    assert_refused(nearfield(command, "-o", tmp_path / "s.csv", *flags), words)
    assert not list(tmp_path.iterdir())
