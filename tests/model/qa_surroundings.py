"""Surroundings in the simulator, the bound, the commands and the blocks."""

import csv
import io
import json

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2

from support.lines import line, wavefront

X = line(8)
ARRAY = nf.Array(X, wavelength=1)
needs_nec2c = pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")


def rows(result):
    assert result.code == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out)))


@needs_nec2c
@pytest.mark.parametrize(
    "surroundings, ground",
    [
        ("floor:3", nec2.Ground(3)),
        ("floor:2.5:metal", nec2.Ground(2.5, None)),
        ("echoes", nec2.Ground(1.1 * (24.5 + 1.75), 4 - 0.1j, wall=True)),
    ],
)
def test_the_simulator_agrees_with_nec2(surroundings, ground):
    full_wave = nec2.Dipoles(ground=ground).response(ARRAY, 55, 9)

    def misfit(name):
        simulator = nf.Simulator(ARRAY, [(55, 9)], coupling="dipole:0.47", surroundings=name)
        b = simulator.responses[:, 0]
        cosine = abs(np.vdot(b, full_wave)) / np.linalg.norm(b) / np.linalg.norm(full_wave)
        return np.sqrt(1 - cosine**2)

    assert misfit(surroundings) < 0.025 and misfit("free") > 2.5 * misfit(surroundings)


def test_a_metal_floor_gives_the_plain_image():
    b = nf.Simulator(ARRAY, [(90, 400)], surroundings="floor:1:metal").responses[:, 0]
    path = np.hypot(400, 2)
    image = wavefront(X, 90, path) * 400 / path * np.exp(-2j * np.pi * (path - 400))
    np.testing.assert_allclose(b, wavefront(X, 90, 400) + image, atol=0.05)


def test_the_bound_with_a_floor_is_that_of_its_fisher_matrix():
    """Directly from the covariance, with the power, the noise and the reflection unknown."""
    height, sine = 3, 6 / np.hypot(9, 6)
    rho = (1 - sine**2) * (1 - 0.4 * sine**2)

    def covariance(theta_deg, r, real, imaginary, power, noise):
        direct = np.abs(r * np.exp(1j * np.radians(theta_deg)) - X)
        path = np.hypot(direct, 2 * height)
        b = sum(
            g * r / d * np.exp(-2j * np.pi * d)
            for g, d in ((1, direct), (real + 1j * imaginary, path))
        )
        return power * np.outer(b, b.conj()) + noise * np.eye(8)

    truth = np.array([55, 9, rho, 0, 100, 1])
    slopes = [covariance(*(truth + h)) - covariance(*(truth - h)) for h in 1e-6 * np.eye(6)]
    parts = np.linalg.solve(covariance(*truth), np.hstack(slopes) / 2e-6)
    parts = np.array(np.hsplit(parts, 6))
    expected = np.sqrt(np.linalg.inv(200 * np.einsum("aij,bji->ab", parts, parts).real).diagonal())
    bound = nf.cramer_rao_bound(
        ARRAY, nf.Source(55, 9), snapshots=200, surroundings="floor:3:metal"
    )
    assert (*bound.theta_std_deg, *bound.range_std_m) == pytest.approx(expected[:2], rel=0.01)


def test_a_room_has_no_bound(nearfield):
    with pytest.raises(nf.NearfieldError, match="no bound"):
        nf.cramer_rao_bound(ARRAY, nf.Source(55, 9), snapshots=200, surroundings="room")
    result = nearfield("plan", "--surroundings", "room")
    assert result.code == 1 and result.err.count("\n") == 1


def test_a_floor_costs_precision_in_a_plan(nearfield):
    free, floor = (
        np.median(
            [float(row["position_std_m"]) for row in rows(nearfield("plan", "--csv", *flags))]
        )
        for flags in ([], ["--surroundings", "floor:2lambda"])
    )
    assert 1.2 * free < floor < np.inf


def test_evaluate_meets_the_bound_beside_a_wall(nearfield):
    scene = "--elements", 8, "--true-coupling", "none", "--true-surroundings", "echoes"
    [auto], [free] = (
        rows(nearfield("evaluate", *scene, "--trials", 60, "--csv", *flags))
        for flags in ([], ["--surroundings", "free"])
    )
    assert float(auto["range_over_bound"]) < 1.3 and float(auto["outlier_share"]) < 0.05
    assert float(free["range_median_m"]) > 3 * float(auto["range_median_m"])
    assert "surroundings" not in auto and free["surroundings"] == "free"


@needs_nec2c
def test_evaluate_rooms(nearfield, tmp_path):
    table = rows(
        nearfield(
            "evaluate",
            "rooms",
            "--elements",
            5,
            "--trials",
            12,
            "--csv",
            "--plot",
            tmp_path / "a.png",
        )
    )
    assert [row["surroundings"] for row in table] == ["free", "auto"] * 7
    free, auto = (float(row["range_median_share"]) for row in table if "metal 3" in row["case"])
    assert auto < free / 3 and (tmp_path / "a.png").stat().st_size > 10_000


@pytest.fixture
def floored(nearfield, tmp_path):
    scene = "--elements", 8, "--frequency", "868M", "--source", 50, "2.5m", "--snr", 25
    nearfield("simulate", "-o", tmp_path / "a", *scene, "--surroundings", "floor:1m:metal")
    return tmp_path / "a"


def test_locate_names_the_floor(nearfield, floored):
    result = nearfield("locate", floored, "--json")
    for fix in map(json.loads, result.out.splitlines()):
        assert (fix["surroundings"], fix["echoes"][0]["kind"]) == ("floor", "floor")
        assert fix["height_m"] == pytest.approx(1, abs=0.05)
        assert fix["sources"][0]["range_m"] == pytest.approx(2.5, rel=0.01)
    assert "4 of 4 fixes allow for a floor" in result.err


def test_columns_appear_only_with_the_flag(nearfield, floored):
    assert "surroundings" not in rows(nearfield("locate", floored, "--csv"))[0]
    assert "surroundings" not in nearfield("locate", floored).out
    row = rows(nearfield("locate", floored, "--csv", "--surroundings", "floor:1m"))[0]
    assert row["surroundings"] == "floor" and float(row["height_m"]) == pytest.approx(1, abs=0.05)
    heading, first, *_ = nearfield("locate", floored, "--surroundings", "free").out.splitlines()
    assert heading.index("surroundings") == first.index("free")


def test_a_plot_shows_the_echo(floored):
    from gnuradio.nearfield.view.plots import fixes_figure

    fix = next(iter(nf.locate(floored)))
    plane = fixes_figure(nf.Array.ula(8, frequency=868e6), (1, 8), [fix]).axes[0]
    [mark] = [line for line in plane.lines if line.get_gid() == "echoes"]
    x, y = 2.5 * np.cos(np.radians(50)), 2.5 * np.sin(np.radians(50))
    assert mark.get_xydata()[0] == pytest.approx([x, np.hypot(y, 2)], abs=0.1)


def test_the_demo_s_blocks_take_surroundings(nearfield):
    scene = "--elements", 8, "--true-surroundings", "echoes", "--source", 60, "10lambda", "--json"
    for name, found in (("auto", "echoes"), ("free", "free")):
        result = nearfield("demo", *scene, "--frames", 2, "--surroundings", name)
        assert [json.loads(fix)["surroundings"] for fix in result.out.splitlines()] == [found] * 2
