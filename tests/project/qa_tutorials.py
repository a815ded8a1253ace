"""Each tutorial, followed from top to bottom, prints what it shows. See support/manual.py."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from support import ROOT, manual

#: These go to stderr. A tutorial shows those that it likes, anywhere among the rest.
REMARK = re.compile(r"^(?:note|warning): .*\n", re.MULTILINE)


@pytest.fixture
def run_line(nearfield, tmp_path, monkeypatch):
    """Runs a line in a folder like the checkout, and returns its stdout and its stderr."""
    monkeypatch.chdir(tmp_path)
    for name in "apps", "examples", "grc":
        (tmp_path / name).symlink_to(ROOT / name)

    def run(line):
        launcher, *words = shlex.split(line, comments=True)
        if "grcc" in (launcher, *words) and not (cache := tmp_path / ".cache").exists():
            cache.symlink_to(pytest.importorskip("support.companion").CACHE.name)
        if launcher in ("./run", "nearfield") and words[0] != "python":
            code, *printed = nearfield(*words)  # In this process, which saves its start-up.
        else:
            done = subprocess.run(
                line.replace("./run python", shlex.quote(sys.executable)),
                shell=True,
                env={**os.environ, "HOME": str(tmp_path)},
                capture_output=True,
                text=True,
                timeout=300,
            )
            code, *printed = done.returncode, done.stdout, done.stderr
        assert code == 0, (line, *printed)
        return printed

    return run


@pytest.mark.parametrize("page", manual.TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page, run_line, capfd):
    assert manual.fenced(page, "output") and "![" in page.read_text()
    names, out, err = {}, "", ""
    for kind, text in manual.blocks(page):
        if kind == "sh":
            printed = [run_line(line) for line in manual.command_lines(text)]
            out, err = map("".join, zip(*printed, strict=True))
        elif kind == "python":
            exec(text, names)
            out, err = capfd.readouterr()
        elif kind == "output":
            assert not manual.missing(REMARK.sub("", text), out), out
            assert not manual.missing("...".join(["", *REMARK.findall(text), ""]), err), err


@pytest.mark.parametrize(
    "shown, agrees",
    [
        ("angle range\n 50.03 0.1993 ok\n 7 99 done", True),
        ("angle range\n50.01 0.1995 ok\n7 100 done", True),
        ("...\n50.03 ... ok\n...", True),
        ("...\n50.06 ...", False),
        ("... -50.03 ...", False),
        ("... 8 99 done", False),
        ("... 7 97 done", False),
        ("... 0.1993 weak ...", False),
        ("... done ... angle ...", False),
        ("angle range\n7 99 done", False),
        ("angle range", False),
        ("50.03 ...", False),
    ],
)
def test_only_last_digits_and_marked_omissions_may_differ(shown, agrees):
    assert (not manual.missing(shown, "angle  range\n50.03 0.1993 ok\n\n7 99 done\n")) == agrees


def test_the_companion_tutorial_builds_the_example_whose_output_it_shows():
    read = pytest.importorskip("support.companion").read
    page = (manual.DOCS / "tutorials" / "companion.md").read_text()
    changed = []
    for block in read(ROOT / "examples" / "simulation.grc")["blocks"]:
        form = read(ROOT / "grc" / f"{block['id']}.block.yml")
        assert f"**{form['label']}**" in page
        for field in form["parameters"]:
            if (value := block["parameters"].get(field["id"])) not in (None, field["default"]):
                labels = zip(field.get("options", []), field.get("option_labels", []), strict=True)
                changed.append((field["label"], dict(labels).get(value, value)))
    assert changed == re.findall(r"^\| (.*?) \| (.*?) \|", page, re.MULTILINE)[1:]
