"""The dipole model on full-wave antennas: our own NEC2 models, and the sample recordings'."""

import csv
import io
import json

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2

needs_nec2c = pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def table_of(outcome):
    assert (outcome.code, outcome.err) == (0, "")
    return list(csv.DictReader(io.StringIO(outcome.out)))


def responses(shared, name):
    values = np.loadtxt(shared / "dipoles" / f"responses-{name}.csv", delimiter=",", skiprows=1)
    elements, spacing = name.split("x")
    array = nf.Array.ula(int(elements), wavelength=1.0, spacing=float(spacing))
    return array, values[:, 0], values[:, 1], values[:, 2::2] + 1j * values[:, 3::2]


@needs_nec2c
def test_open_circuited_dipoles_show_the_bare_wavefront():
    array = nf.Array.ula(4, wavelength=0.1).select([3, 0, 1])
    currents = nec2.Dipoles(0.1, 1e6).response(array, 40, 0.5)
    expected = array.steering(40, 0.5)
    np.testing.assert_allclose(currents / currents[0], expected / expected[0], atol=0.02)


@needs_nec2c
@pytest.mark.parametrize(
    ("flags", "theta_deg", "range_share"),
    [
        ("--elements 5", 0.25, 0.007),
        ("--elements 6 --spacing 0.4lambda --load 30-40j", 0.6, 0.015),
        ("--dipole-length 0.6lambda --load 100ohm", 0.6, 0.015),
    ],
)
def test_nec2_models(nearfield, flags, theta_deg, range_share):
    command = f"evaluate dipoles --snr 40 --trials 60 --csv {flags}"
    ignored, half_wave, stated, _ = table_of(nearfield(*command.split()))
    for row in [stated] if "length" in flags else [stated, half_wave]:
        assert float(row["theta_rmse_deg"]) < theta_deg
        assert float(row["range_rmse_share"]) < range_share
    assert float(stated["theta_rmse_deg"]) < float(half_wave["theta_rmse_deg"]) / 2
    assert float(ignored["range_rmse_share"]) > 0.1


@needs_nec2c
def test_auto_is_near_the_best_model_in_the_accuracy_table(nearfield, tmp_path):
    command = "evaluate", "coupling", "--trials", 150, "--csv", "--plot", tmp_path / "a.png"
    table = table_of(nearfield(*command))
    assert len(table) == 6 * 4
    for *fixed, auto in zip(*[iter(table)] * 4, strict=True):
        assert auto["coupling"] == "auto"
        for key in ("theta_median_deg", "range_median_share"):
            assert float(auto[key]) <= 1.2 * min(float(row[key]) for row in fixed), auto["case"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@needs_nec2c
def test_our_deck_agrees_with_the_sample_responses(shared):
    array, theta_deg, range_m, expected = responses(shared, "5x0.4")
    currents = nec2.Dipoles().response(array, theta_deg[4], range_m[4])
    np.testing.assert_allclose(currents / currents[2], expected[4] / expected[4, 2], atol=0.02)


@pytest.mark.parametrize("coupling", ["dipole", "auto"])
@pytest.mark.parametrize(
    ("name", "theta_limit_deg", "range_limit"),
    [("5x0.5", 0.25, 0.007), ("5x0.4", 0.6, 0.015), ("8x0.5", 0.6, 0.015)],
)
def test_sample_responses(shared, coupling, name, theta_limit_deg, range_limit):
    array, theta_deg, range_m, b = responses(shared, name)
    covariances = b[:, :, None] * b[:, None].conj() + 1e-4 * np.eye(array.elements)
    fixes = nf.Localizer(array, coupling=coupling).locate_many(covariances, snapshots=2048)
    assert rms(fixes.theta_deg[:, 0] - theta_deg) <= theta_limit_deg
    assert rms(fixes.range_m[:, 0] / range_m - 1) <= range_limit
    assert set(fixes.coupling) == {"dipole"}


def test_the_walk(shared, nearfield):
    folder = shared / "dipoles"
    outcome = nearfield("locate", folder / "walk.sigmf-meta", "--snapshots", 2048, "--json")
    fixes = [json.loads(line) for line in outcome.out.splitlines()]
    sample, theta_deg, range_m = np.loadtxt(folder / "walk-truth.csv", delimiter=",", skiprows=1).T
    assert [(fix["sample"], fix["coupling"]) for fix in fixes] == [(s, "dipole") for s in sample]
    assert rms([fix["sources"][0]["theta_deg"] for fix in fixes] - theta_deg) <= 0.4
    assert rms([fix["sources"][0]["range_m"] for fix in fixes] / range_m - 1) <= 0.015
