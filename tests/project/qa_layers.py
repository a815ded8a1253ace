"""Imports point one way, and the public names are these."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import nearfield as nf

PACKAGE = Path(nf.__file__).parent
RANKS = {
    "__version__": 0,
    "errors": 0,
    "model": 1,
    "kernels": 1,
    "fit": 2,
    "dsp": 3,
    "localize": 3,
    "health": 4,
    "tracking": 4,
    "evaluation": 4,
    "calibration": 5,
    "fusing": 5,
    "io": 6,
    "stream": 7,
    "view": 7,
    "web": 8,
    "blocks": 9,
    "cli": 10,
}
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if not path.match("nearfield/__*__.py")]


def imported(path):
    """Every name that a module imports, anywhere in it, in full."""
    package = ("gnuradio", "nearfield", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) + 1 - node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in MODULES:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported(path):
            if name[:2] == ["gnuradio", "nearfield"]:
                allowed = name[2] == layer or RANKS.get(name[2], RANKS["blocks"]) < RANKS[layer]
            else:
                allowed = name[0] not in ("gnuradio", "pmt") or layer in ("blocks", "cli")
            if not allowed:
                wrong.append(f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}")
    assert len(MODULES) > 50
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    names = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in MODULES}

    def module(name):
        parts = tuple(name[2:])
        return next((each for each in (parts, parts[:-1]) if each in names), None)

    graph = {name: set(filter(None, map(module, imported(path)))) for name, path in names.items()}
    assert sum(map(len, graph.values())) > 500
    graphlib.TopologicalSorter(graph).prepare()


def test_the_public_names():
    """A release freezes them: add to this list, and never take from it."""
    names = """
        Array Calibration Estimate Fix Localizer NearfieldError NearfieldWarning Simulator Source
        Pipeline locate read_geometry CouplingModel evaluate
        Fusion Station FusedFix Position read_stations fusion web_sink
        Track Tracker calibrate covariance cramer_rao_bound diagnose load_calibration
        open_recording read_touchstone run_flowgraph save_calibration
        apply_calibration covariance_accumulator heimdall_source localizer_sink map_sink
        pipeline_sink recording_source soapy_source tracker ula_channel ula_source usrp_source
    """
    assert sorted(names.split()) == sorted([*nf.__all__, *nf._BLOCKS])
    for name in names.split():
        assert getattr(nf, name).__doc__


@pytest.mark.parametrize(
    "code",
    [
        "from gnuradio.nearfield.cli.main import main; main(['--help'])",
        "from gnuradio import nearfield as nf; nf.Localizer, nf.Simulator",
    ],
)
def test_starting_loads_nothing_heavy(code):
    heavy = "{'scipy', 'matplotlib', 'sigmf', 'gnuradio.gr', 'PyQt5'}"
    script = f"import sys; {code}; print('loaded:', sorted({heavy} & set(sys.modules)))"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert output.endswith("loaded: []\n")


def test_only_the_command_line_writes_a_flag():
    """Below it, errors.setting names a flag to a command, and an argument to a block."""
    texts = [
        (path.relative_to(PACKAGE), node.value)
        for path in MODULES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    naming = {path.parts[0] for path, text in texts if re.search(r"(^|[ (])--[a-z]", text)}
    assert naming == {"cli", "errors.py"}


def test_a_setting_has_its_flag_in_a_command_and_its_argument_elsewhere(nearfield, tmp_path):
    (raw := tmp_path / "a.iq").write_bytes(bytes(800))
    assert "add --elements " in nearfield("locate", raw).err
    with pytest.raises(nf.NearfieldError, match="add elements "):
        nf.open_recording(raw)
    with pytest.raises(nf.NearfieldError, match="^signals needs .*: add sample_rate_hz$"):
        nf.Pipeline(nf.Array.ula(5, frequency=5e9), signals="auto")
