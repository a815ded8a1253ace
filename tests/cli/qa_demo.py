"""The demo command and the headless script."""

import json
import signal
import subprocess
import sys

import pytest

from support import ROOT

pytest.importorskip("gnuradio.gr")


def test_the_demo_prints_estimates_beside_the_truth_and_ends(nearfield):
    result = nearfield("demo")
    heading, *rows = (line.split() for line in result.out.splitlines())
    assert result.code == 0 and "warning" not in result.err
    rows = [dict(zip(heading, row, strict=True)) for row in rows]
    assert (
        min(float(r["true_theta"]) for r in rows) < 90 < max(float(r["true_theta"]) for r in rows)
    )
    for row in rows:
        assert float(row["theta_deg"]) == pytest.approx(float(row["true_theta"]), abs=0.3)
        assert float(row["range_m"]) == pytest.approx(float(row["true_range"]), rel=0.04)
        assert row["status"] == "ok"


def test_several_sources_as_json(nearfield):
    scene = "--elements 8 --source 130 50cm --source 60 0.7 15 qpsk --frames 2 --json"
    fixes = [json.loads(line) for line in nearfield("demo", *scene.split()).out.splitlines()]
    assert [fix["sample"] for fix in fixes] == [0, 8192]
    assert [source["theta_deg"] for source in fixes[1]["truth"]] == [130, 60]
    assert [s["theta_deg"] for s in fixes[1]["sources"]] == pytest.approx([60, 130], abs=0.3)


def test_a_source_that_was_not_found_is_listed(nearfield):
    scene = "--source 130 0.2 30 --source 60 0.2 0 --sources 1 --frames 1"
    missed, found = (row.split() for row in nearfield("demo", *scene.split()).out.splitlines()[1:])
    assert (missed[1], missed[-2:]) == ("60.00", ["not", "found"])
    assert float(found[2]) == pytest.approx(130, abs=1)


@pytest.mark.parametrize("flag, value", [("frames", 0), ("snapshots", 2), ("method", "best")])
def test_a_wrong_setting_is_one_line(nearfield, flag, value):
    code, out, err = nearfield("demo", f"--{flag}", value)
    assert (code, out) == (1, "")
    assert flag in err and len(err.splitlines()) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGPIPE])
def test_a_signal_or_a_closed_pipe_ends_it_cleanly(number):
    command = "-m gnuradio.nearfield demo --source 50 0.2 --frames 1e5 --json".split()
    with subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert json.loads(process.stdout.readline())["sample"] == 0
            if number == signal.SIGPIPE:
                process.stdout.close()
            else:
                process.send_signal(number)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, err) == (128 + number, "")


def test_the_headless_script():
    script = ROOT / "apps" / "nearfield_headless.py"
    lines = subprocess.check_output([sys.executable, script], text=True, timeout=60).splitlines()
    angles = [json.loads(line)["sources"][0]["theta_deg"] for line in lines]
    assert angles == pytest.approx([50] * 5, abs=0.3)
