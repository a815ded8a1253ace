"""The benchmark's arithmetic and output. What it measures is not asserted here."""

import json

import pytest
from gnuradio.nearfield.cli.commands.benchmark import flowgraphs, stream, timing


def test_rounds_alternate_and_medians_ignore_one_slow_round(monkeypatch):
    clock, order = [0.0], []
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])

    def job(name, durations, items):
        def call():
            order.append(name)
            clock[0] += durations.pop(0)

        return timing.Job(call, items)

    ours, baseline = job("ours", [9, 1, 50, 1], 10), job("baseline", [9, 2, 2, 2], 5)
    row = timing.compare("work", "ms/fix", ours, baseline, 3, most_ratio=0.2)
    assert order == ["ours", "baseline"] * 4
    assert (row.ours, row.baseline, row.ratio) == pytest.approx((100, 400, 0.25))
    assert row.met is False


def test_every_row_runs(nearfield, monkeypatch):
    """On shorter streams, whose length only steadies the times."""
    job = flowgraphs._job
    monkeypatch.setattr(
        flowgraphs, "_job", lambda made, frames, into: job(made, frames // 10, into)
    )
    monkeypatch.setattr(stream, "_CALLS", 16)
    result = nearfield("benchmark", "--rounds", "1", "--json")
    rows = {row["work"]: row for row in map(json.loads, result.out.splitlines())}
    assert result.code == 0
    assert len(rows) == 35
    flowgraph = rows["flowgraph, 5 channels"]
    assert flowgraph["ratio"] == pytest.approx(flowgraph["ours"] / flowgraph["baseline"])


def test_the_table_and_a_wrong_part(nearfield):
    table = nearfield("benchmark", "covariance", "--rounds", "1", "--kernel", "portable")
    assert table.out.splitlines()[1].startswith("covariance kernel, 5 channels")
    assert "portable kernels" in table.err
    wrong = nearfield("benchmark", "fft")
    assert (wrong.code, wrong.out) == (1, "")
    assert "covariance, flowgraph" in wrong.err
