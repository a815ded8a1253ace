"""``nearfield evaluate`` and ``nearfield plan``, as users run them."""

import csv
import io
import math
import re
import xml.etree.ElementTree as ElementTree

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.view import figure


@pytest.fixture
def rows(nearfield):
    def run(command):
        outcome = nearfield(*command.split(), "--csv")
        assert outcome.code == 0, outcome.err
        return [
            {key: value_of(text) for key, text in row.items() if key != "time_ms"}
            for row in csv.DictReader(io.StringIO(outcome.out))
        ]

    return run


def value_of(text):
    try:
        return float(text)
    except ValueError:
        return text


def texts_of(svg):
    return {"".join(node.itertext()) for node in ElementTree.parse(svg).iterfind(".//{*}text")}


def test_the_seed_decides_the_result_and_the_workers_do_not(rows):
    command = "evaluate --sweep snr 5 15 --trials 210 --coupling auto known"
    alone = rows(f"{command} --workers 1")
    assert rows(f"{command} --workers 3") == alone
    assert rows(f"{command} --seed 1") != alone
    assert rows("evaluate --snr 15 --trials 210") == [alone[2]]


@pytest.mark.parametrize("model", ["dipole", "dipole:0.47"])
def test_errors_follow_the_bound_which_follows_the_snapshots(rows, model):
    few, many = rows(
        f"evaluate --true-coupling {model} --coupling {model} --sweep snapshots 100,1e4"
    )
    assert few["theta_bound_deg"] == pytest.approx(10 * many["theta_bound_deg"], rel=1e-4)
    for row in (few, many):
        assert row["theta_rmse_deg"] == pytest.approx(row["theta_bound_deg"], rel=0.1)
        assert row["range_rmse_m"] == pytest.approx(row["range_bound_m"], rel=0.1)


def test_true_and_assumed_coupling_are_apart(rows):
    ignored, estimated, told = rows("evaluate --trials 100 --coupling none banded:3 known")
    assert ignored["outlier_share"] > 0.9 > 0.05 > estimated["outlier_share"]
    assert told["theta_bound_deg"] < estimated["theta_bound_deg"] == ignored["theta_bound_deg"]
    assert told["theta_over_bound"] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("sweep", "column", "values"),
    [
        ("snr -5dB:5dB:5dB", "snr_db", [-5, 0, 5]),
        ("angle 120:40:-40 95deg", "theta_deg", [40, 80, 95, 120]),
        ("range 15cm:25cm:5cm,4lambda", "range_m", [0.15, 0.2, 0.24, 0.25]),
        ("elements 5 8", "elements", [5, 8]),
    ],
)
def test_sweeps(rows, sweep, column, values):
    result = rows(f"evaluate --wavelength 6cm --trials 5 --sweep {sweep}")
    assert [row[column] for row in result] == values
    assert len({row["range_bound_m"] for row in result}) == len(values)


def test_several_sources_in_any_order(rows):
    (row,) = rows(
        "evaluate --elements 7 --source 110 7lambda --source 60 5lambda --sources auto --trials 100"
    )
    assert row["sources"] == 2
    assert row["theta_median_deg"] < 0.1
    assert row["missed_share"] == row["extra_share"] == 0


def test_a_sweep_through_broadside_is_written_and_drawn(nearfield, tmp_path):
    picture, numbers = tmp_path / "a.svg", tmp_path / "a.csv"
    command = [*"evaluate --trials 20 --sweep angle 60 90 --plot".split(), picture, "-o", numbers]
    outcome = nearfield(*command)
    assert (outcome.code, outcome.err) == (0, "")
    assert "fast, auto" in outcome.out
    assert {"fast, auto", "bound", "infinite"} <= texts_of(picture)
    _, broadside = csv.DictReader(io.StringIO(numbers.read_text()))
    assert (broadside["range_bound_m"], broadside["range_over_bound"]) == ("inf", "")
    picture.write_text("mine")
    assert "--force" in nearfield(*command).err
    assert picture.read_text() == "mine"


def test_noise_alone_and_a_source_outside_the_region(nearfield, tmp_path):
    command = "evaluate --trials 3 --source 50 5m --sweep snr -60 -50 --plot".split()
    outcome = nearfield(*command, tmp_path / "a.png")
    assert outcome.code == 0
    assert [line[-18:] for line in outcome.err.splitlines()] == ["cannot be resolved"]
    assert nearfield(*"evaluate --trials 3 --source 50 1m".split()).err.endswith("--range\n")


def test_the_paper(nearfield, tmp_path):
    files = "-o", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"
    outcome = nearfield("evaluate", "paper", "--trials", 4, *files)
    assert (outcome.code, outcome.err) == (0, "")
    table = list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text())))
    by_key = {(r["method"], r["published"], r["theta_deg"], r["snr_db"]): r for r in table}
    assert len(by_key) == len(table) == 7 * 4 * 7
    second, music = (by_key[method, "false", "30", "0"] for method in ("alternating", "music"))
    gap = float(second["theta_rmse_deg"]) - float(music["theta_rmse_deg"])
    assert float(re.search(r" 0 +ours +(\S+)", outcome.out)[1]) == pytest.approx(gap, abs=1e-3)
    assert {"music as published", "bound, coupling known"} <= texts_of(tmp_path / "a.svg")


def test_without_nec2c_the_table_says_what_it_lacks(nearfield, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = nearfield("evaluate", "coupling", "--trials", 3, "--elements", 4)
    assert outcome.code == 0
    assert "uncoupled" in outcome.out
    assert "NEC2" not in outcome.out
    assert "apt install nec2c" in outcome.err
    outcome = nearfield("evaluate", "dipoles")
    assert (outcome.code, outcome.out) == (1, "")
    assert "apt install nec2c" in outcome.err


def test_a_plan_is_the_bound_with_the_snr_falling(rows):
    plan = rows("plan --wavelength 1 --range 2:8 --snr 30 --snr-at 4 --snapshots 500")
    row = next(row for row in plan if (row["theta_deg"], row["range_m"]) == (60, 8))
    source = nf.Source(60, 8, snr_db=30 - 20 * math.log10(2))
    array = nf.Array.ula(5, wavelength=1)
    bound = nf.cramer_rao_bound(array, source, snapshots=500, coupling="dipole")
    across = 8 * math.radians(bound.theta_std_deg[0])
    assert row["position_std_m"] == pytest.approx(math.hypot(across, bound.range_std_m[0]), 1e-5)
    assert (row["x_m"], row["blind"]) == (4, "false")


def test_a_plan_marks_the_blind_zones(nearfield, tmp_path):
    outcome = nearfield("plan", "--coupling", "banded:3", "-o", tmp_path / "map.svg")
    assert (outcome.code, outcome.err) == (0, "")
    assert "Blind at every range: 0, 90, 180 deg." in outcome.out
    assert "blind: over 30 % of the range" in texts_of(tmp_path / "map.svg")
    assert "Blind at every range: 0, 180 deg." in nearfield("plan").out
    outcome = nearfield("plan", "--snr", -60, "--plot", tmp_path / "map.pdf")
    assert "100.0 % is blind" in outcome.out
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


def test_a_plan_warns_of_what_the_bound_cannot_see(nearfield):
    assert "grating lobes" in nearfield("plan", "--spacing", "0.8lambda").err
    assert "at least 4" in nearfield("plan", "--elements", 3).err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("evaluate --trials 0", "--trials"),
        ("evaluate --trials 1e9", "fewer trials"),
        ("evaluate --workers 0", "--workers"),
        ("evaluate --seed -1", "seed"),
        ("evaluate --snapshots 0", "snapshots"),
        ("evaluate --sweep colour 1", "snr, angle, range"),
        ("evaluate --sweep snr", "list them"),
        ("evaluate --sweep snr 0:30", "FIRST:LAST:STEP"),
        ("evaluate --sweep snr 0:30:0", "FIRST:LAST:STEP"),
        ("evaluate --sweep snr 0:30:1e-9", "at most 1000"),
        ("evaluate --sweep angle 200", "0 to 180"),
        ("evaluate --sweep elements 5.5", "whole number"),
        ("evaluate --sweep elements 5 --positions 0,1,2", "--spacing"),
        ("evaluate --elements 4 --coupling banded:3", "no unique answer"),
        ("evaluate --method esprit", "search2d"),
        ("evaluate --published", "--method"),
        ("evaluate --elements 7 --source 40 .4 --source 90 .4 --method music", "one source"),
        ("evaluate --waveform tone", "Gaussian"),
        ("evaluate --source 50 0.2 10 qpsk", "Gaussian"),
        ("evaluate --echo 3", "--echo"),
        ("evaluate --plot a.png", "--sweep"),
        ("evaluate paper --elements 7", "takes no --elements"),
        ("evaluate paper --plot a.jpg", ".png"),
        ("evaluate paper -o a.json", ".csv"),
        ("evaluate paper -o absent/a.csv", "does not exist"),
        ("evaluate --load 50", "evaluate dipoles"),
        ("evaluate dipoles --load -50", "passive"),
        ("evaluate dipoles --dipole-length 0.47", "0.47lambda"),
        ("plan --coupling auto", "dipole"),
        ("plan --range 3:1", "near to far"),
        ("plan --snr loud", "dB"),
    ],
)
def test_wrong_settings_get_one_line(nearfield, command, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = nearfield(*command.split())
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert words in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_figure_keeps_text_as_text_and_replaces_only_when_asked(tmp_path):
    label, path = r"$\frac$ <b> 5$", tmp_path / "a.SVG"
    picture = figure.new_figure()
    picture.suptitle(figure.literal(label))
    figure.save_figure(picture, path)
    assert texts_of(path) == {label}
    with pytest.raises(nf.NearfieldError, match="exists"):
        figure.save_figure(figure.new_figure(), path)
    figure.save_figure(figure.new_figure(), path, overwrite=True)
    assert (texts_of(path), list(tmp_path.iterdir())) == (set(), [path])
