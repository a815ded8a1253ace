"""The Companion's forms and the examples: compiled with grcc, then run."""

import subprocess
import sys

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.companion import EXAMPLES, ROOT, grcc, read, top_block_class, yaml
from support.flowgraphs import until

#: The examples that end by themselves, with the (θ, range) that each must print for every frame.
HEADLESS = {
    "simulation": [(50, 0.2)],
    "own_signals": [(50, 0.2), (115, 0.3)],
    "replay": [(125, 0.25)],
}

#: What the Companion calls the first Antenna Array that is dropped into a flowgraph.
ARRAY_ID = "nearfield_array_0"
AWKWARD_NAME = 'myself.it\'s a "name" ${x} %d \\n.npy'


def block(name, kind, **parameters):
    values = {key: str(value) for key, value in parameters.items()}
    return {"name": name, "id": kind, "parameters": values, "states": {"state": "enabled"}}


def variant(folder, name, *blocks):
    """The simulation example with these blocks added, or put in place of their namesakes."""
    graph = read(ROOT / "examples" / "simulation.grc")
    graph["options"]["parameters"]["id"] = name
    graph["blocks"] = list({b["name"]: b for b in [*graph["blocks"], *blocks]}.values())
    path = folder / f"{name}.grc"
    path.write_text(yaml.safe_dump(graph))
    return path


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")
    # The variables are named like the blocks' keyword arguments, as users will name them.
    sliders = variant(
        folder,
        "sliders",
        block("theta_deg", "variable", value=50),
        block("sources", "variable", value=1),
        block("coupling", "variable", value="'none'"),
        block("frequency", "variable", value="5e9"),
        block("squelch_db", "variable", value=-40),
        block(ARRAY_ID, "nearfield_array", unit="metres", spacing=0.03, frequency_hz="frequency"),
        block("other", "nearfield_array", unit="wavelengths", spacing="0.25 + 0.15", elements=3),
        block("source", "nearfield_ula_source", theta_deg="theta_deg, 130", coupling="banded"),
        block(
            "accumulator",
            "nearfield_covariance_accumulator",
            averaging="overlap",
            squelch=True,
            squelch_db="squelch_db",
        ),
        block(
            "localizer",
            "nearfield_localizer_sink",
            sources="sources",
            coupling="given",
            given="coupling",
            region="given",
            follow_frequency=False,
        ),
    )
    text = variant(
        folder,
        "text",
        block(ARRAY_ID, "nearfield_array", layout="positions", positions_m="0, .02, .05, .08, .11"),
        block("source", "nearfield_recording_source", path=AWKWARD_NAME),
        block("accumulator", "nearfield_covariance_accumulator", averaging="forgetting"),
    )
    return grcc([*(path for path in EXAMPLES if path.stem in HEADLESS), sliders, text], folder)


def printed_places(table):
    heading, *rows = (line.split() for line in table.splitlines())
    columns = heading.index("theta_deg"), heading.index("range_m")
    return [[float(row[column]) for column in columns] for row in rows]


def assert_places(table, expected):
    found = np.reshape(printed_places(table), (-1, len(expected), 2))
    assert len(found) > 0
    assert np.abs(found[..., 0] - np.array(expected)[:, 0]).max() < 0.3
    assert np.abs(found[..., 1] / np.array(expected)[:, 1] - 1).max() < 0.04


def test_every_example_is_run_by_some_test():
    """One that needs a radio or a window is tested by a file that names it, as "NAME.grc"."""
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/*/qa_*.py"))
    named = {path.stem for path in EXAMPLES if f'{path.name}"' in tests}
    assert {path.stem for path in EXAMPLES} == {*HEADLESS, *named}


def test_every_block_has_a_documented_form():
    for name in nf._BLOCKS:
        form = read(ROOT / "grc" / f"nearfield_{name}.block.yml")
        assert form["id"] == f"nearfield_{name}"
        assert form["category"] == "[Near Field]" and form["documentation"]
        assert all(p["default"] == ARRAY_ID for p in form["parameters"] if p["id"] == "array")


def test_every_block_starts_with_the_array_s_channel_count_and_a_localizer_prints():
    forms = {path.name: read(path)["parameters"] for path in ROOT.glob("grc/*.yml")}
    del forms["nearfield_array.block.yml"]
    defaults = [(p["id"], p.get("default")) for form in forms.values() for p in form]
    assert {value for name, value in defaults if name == "elements"} == {f"{ARRAY_ID}.elements"}
    assert ("print_fixes", "True") in defaults


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_a_block_that_is_dropped_into_an_example_finds_its_array(path):
    assert [b["name"] for b in read(path)["blocks"] if b["id"] == "nearfield_array"] == [ARRAY_ID]


# One test, so that parallel workers do not each pay for grcc.
def test_what_grcc_writes_runs(scripts, nearfield, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert nearfield("simulate", "-o", "capture", "--source", 125, 0.25).code == 0
    for name, expected in HEADLESS.items():
        table = subprocess.check_output([sys.executable, scripts[name]], text=True, timeout=60)
        assert_places(table, expected)
    check_that_a_file_name_stays_text(scripts["text"], capfd)
    check_that_variables_reach_the_running_blocks(scripts["sliders"])


def test_replay_takes_a_recording_s_geometry_or_says_what_to_supply(scripts, nearfield, tmp_path):
    def run():
        command = [sys.executable, scripts["replay"]]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    lacking = run()
    assert lacking.returncode == 1
    assert (
        lacking.stderr.endswith("nearfield simulate -o capture\n")
        and lacking.stderr.count("\n") == 1
    )
    nearfield("simulate", "-o", tmp_path / "capture", "--spacing", "2.7cm", "--source", 50, 0.2)
    played = run()
    assert_places(played.stdout, [(50, 0.2)])
    assert played.stderr.startswith("warning: the stream has its elements at -0.054, -0.027, 0,")


def test_the_map_can_be_a_hier_block_s_only_qt_block(tmp_path):
    screens = pytest.importorskip("support.screens")
    screens.qt.application()
    graph = read(variant(tmp_path, "panel", block("shown", "nearfield_map_sink")))
    graph["options"]["parameters"]["generate_options"] = "hb_qt_gui"
    (tmp_path / "panel.grc").write_text(yaml.safe_dump(graph))
    panel = top_block_class(grcc([tmp_path / "panel.grc"], tmp_path)["panel"])()
    assert panel.shown.widget.parent() is panel


def check_that_a_file_name_stays_text(script, capfd):
    array = nf.Array([0, 0.02, 0.05, 0.08, 0.11], frequency=5e9)
    np.save(AWKWARD_NAME, nf.Simulator(array, [(70, 0.2)]).generate(20_000))
    top_block_class(script)().run()
    assert_places(capfd.readouterr().out, [(70, 0.2)])


def check_that_variables_reach_the_running_blocks(script):
    graph = top_block_class(script)()
    assert graph.other.positions_m / graph.other.wavelength_m == pytest.approx([-0.4, 0, 0.4])
    graph.start()
    try:
        graph.set_theta_deg(65)
        until(lambda: (graph.localizer.truth or {}).get("sources", [{}])[0].get("theta_deg") == 65)
        graph.set_sources(2)
        graph.set_coupling("dipole")
        samples = nf.Simulator(
            graph.nearfield_array_0, [(50, 0.2), (120, 0.3)], coupling="dipole"
        ).generate(999)
        fix = graph.localizer.localizer.locate(nf.covariance(samples), snapshots=999)
        assert (fix.coupling, len(fix.sources)) == ("dipole", 2)
        with pytest.warns(nf.NearfieldWarning, match="retuned to 4000 MHz"):
            graph.set_frequency(4e9)
        assert np.diff(graph.localizer.localizer.array.positions_m) == pytest.approx([0.03] * 4)
        graph.set_squelch_db(60)
        until(lambda: graph.accumulator.counts["squelched_frames"])
    finally:
        graph.stop()
        graph.wait()


def test_the_forms_of_arrays_off_a_line(tmp_path):
    forms = {
        "ring": {"layout": "circle", "radius_m": 0.025},
        "panel": {"layout": "grid", "columns": 5, "rows": 1, "pattern": "patch"},
        "corner": {"layout": "points"},
    }
    raised = [
        block("source", "nearfield_ula_source", theta_deg=250, elevation_deg=30, length=50_000),
        block("localizer", "nearfield_localizer_sink", height_m=0.1),
    ]
    others = [block("other", "nearfield_array", layout="grid", columns=3, rows=2, unit="metres")]
    paths = [
        variant(tmp_path, name, block(ARRAY_ID, "nearfield_array", **form), *rest)
        for (name, form), rest in zip(forms.items(), (raised, others, raised), strict=True)
    ]
    scripts = grcc(paths, tmp_path)
    for name in "ring", "corner":
        table = subprocess.check_output([sys.executable, scripts[name]], text=True, timeout=60)
        assert_places(table, [(250, 0.2)])
        assert "elevation_deg" in table
    graph = top_block_class(scripts["panel"])()
    assert graph.nearfield_array_0 == nf.Array.grid(5, 1, frequency=5e9, pattern="patch")
    assert graph.other == nf.Array.grid(3, 2, frequency=5e9, spacing=0.5)
