"""Situations that users have reported, on the sample recordings that rebuild them."""

import json
import shlex

import numpy as np
import pytest

from support.recordings import strict_json_lines
from support.shapes import turn


@pytest.fixture
def reported(nearfield, shared, monkeypatch):
    monkeypatch.chdir(shared / "reported")

    def run(name):
        case = json.loads((shared / "reported/cases.json").read_text())[name]
        outcome = nearfield(*shlex.split(case["command"])[1:])
        assert outcome.code == 0, outcome.err
        return case, strict_json_lines(outcome.out)

    return run


@pytest.mark.parametrize("name", ["spare-channels", "four-of-five", "raw-audio"])
def test_the_source_is_placed(reported, name):
    case, fixes = reported(name)
    bearings = [fix["sources"][0]["theta_deg"] for fix in fixes]
    assert bearings and np.abs(turn(bearings, case["places"][0][0])).max() < 1


@pytest.mark.parametrize("name", ["silent-microphone", "leaking-channel"])
def test_the_faulty_channel_is_named(reported, name):
    case, [report] = reported(name)
    assert [each["channel"] for each in report["channels"] if each["faults"]] == [case["faulty"]]
