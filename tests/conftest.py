"""Fixtures that the tests share."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest

# Small matrices gain nothing from threads, which would only compete with the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def shared():
    """The folder of sample recordings that may sit beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the sample recordings in ../shared/data are absent")
    return folder


@pytest.fixture
def nearfield(capfd):
    """Runs the command in this process: nearfield("locate", path, "--json")."""
    from gnuradio.nearfield.cli.main import main

    def run(*arguments):
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capfd.readouterr())

    return run
