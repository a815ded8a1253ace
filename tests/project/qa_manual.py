"""The manual's commands and code do what it says, and its links lead somewhere.

The README's `./run demo` and `./run test` are covered in qa_demo.py and qa_install.py, and the
tutorials in qa_tutorials.py.
"""

import re
import runpy
import shlex

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.cli.main import COMMANDS

from support import ROOT
from support.manual import DOCS, TUTORIALS, command_lines, fenced

INDEX = DOCS / "README.md"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def indexed():
    """The pages that the index links, in its order."""
    names = re.findall(r"\]\(([\w/-]+\.md)\)", INDEX.read_text())
    return [DOCS / name for name in dict.fromkeys(names)]


def commands(page):
    lines = command_lines("".join(fenced(page, "sh")))
    return [shlex.split(line, comments=True) for line in lines]


def form(text):
    """The lines, without their numbers, whose last digits depend on the processor."""
    return [" ".join(re.sub(r"-?\d[\d.e+-]*", "0", line).split()) for line in text.splitlines()]


def test_the_manual_s_commands_in_reading_order_in_one_folder(nearfield, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = {}
    for page in [PAGES[0], *(page for page in indexed() if page not in TUTORIALS)]:
        printed = []
        for launcher, *arguments in commands(page):
            assert launcher in ("./run", "nearfield")
            result = nearfield(*arguments, *["--trials", 3] * (arguments[0] == "evaluate"))
            assert result.code == 0, (page.name, arguments, result.err)
            outputs[" ".join(arguments[:2])] = result.out
            printed += form(result.out)
        for shown in fenced(page, "output"):
            assert set(form(shown)) <= {*printed, "..."}, page.name
    for name, place in (("scene", (50, 0.2)), ("check.sigmf-meta", (80, 0.3))):
        _, theta_deg, _, range_m, *_, status = outputs[f"locate {name}"].splitlines()[1].split()
        assert (float(theta_deg), float(range_m)) == pytest.approx(place, rel=0.02)
        assert status == "ok"
    for picture in ("scene.png", "walk.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "today.json").exists()
    names = {}
    exec(*fenced(DOCS / "guides" / "stations.md", "python"), names)
    assert sum(len(fix.sources) for fix in names["fused"]) > 20


def test_the_readmes_code_prints_what_it_says(capsys):
    (code,) = fenced(PAGES[0], "python")
    exec(code, {})
    assert f"This prints `{capsys.readouterr().out.strip()}`" in PAGES[0].read_text()


def test_the_library_pages_code(capsys):
    names, page = {}, DOCS / "reference" / "python.md"
    pipeline, _, localizer, own_model = fenced(page, "python")
    exec(pipeline, names)
    assert [capsys.readouterr().out] == fenced(page, "text")
    exec(localizer, names)
    assert names["fixes"].theta_deg.mean() == pytest.approx(50, abs=0.1)
    exec(own_model, names)
    [source] = names["fix"].sources
    assert names["fix"].coupling == "Decaying" and source.status == "ok"
    assert abs(source.range_m - 0.2) < 5 * names["bound"].range_std_m[0] < 0.02


def test_the_evaluation_pages_code():
    names = {}
    for code in fenced(DOCS / "guides" / "evaluate.md", "python"):
        exec(code, names)
    ours, theirs = names["results"]["nearfield"], names["results"]["far_field"]
    assert ours["theta_rmse_deg"] < 1.3 * ours["theta_bound_deg"] < theirs["theta_rmse_deg"] < 5
    assert 0 < names["bound"].range_std_m[0] < 0.05


def test_the_examples_for_researchers(capsys):
    results = runpy.run_path(str(ROOT / "examples" / "own_estimator.py"))["results"]
    ours, theirs = (each["range_rmse_m"] / each["range_bound_m"] for each in results.values())
    assert 0.75 < ours < 1.3 and 5 < theirs < 50
    names = runpy.run_path(str(ROOT / "examples" / "own_coupling.py"))
    assert abs(names["found"].range_m - 0.2) < 5 * names["bound"].range_std_m[0] < 0.005
    assert "Radiating: " in capsys.readouterr().out


def listed(name):
    """The names in the first column of a reference page's tables."""
    rows = re.findall(r"^\| (`.*?) \|", (DOCS / "reference" / name).read_text(), re.MULTILINE)
    return sorted(re.findall(r"`(.*?)`", "".join(rows)))


def test_the_reference_lists_every_command_block_and_example():
    assert listed("commands.md") == sorted(COMMANDS)
    examples = [path.name for kind in ("grc", "py") for path in ROOT.glob(f"examples/*.{kind}")]
    assert listed("blocks.md") == sorted(["Array", *nf._BLOCKS, *examples])
    page = (DOCS / "reference" / "blocks.md").read_text()
    for form in ROOT.glob("grc/*.yml"):
        [label] = re.findall(r"^label: (.*)", form.read_text(), re.MULTILINE)
        assert f"` | {label} |" in page


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert page in (PAGES[0], INDEX, *indexed())
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
