"""Fixtures that the tests share."""

import ctypes
import gc
import os
import signal
from pathlib import Path
from typing import NamedTuple

import pytest

# Small matrices gain nothing from threads, which would only compete with the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

#: These go first, in this order. The first five mostly wait, which leaves the cores to the checks
#: that ./run makes meanwhile. The others take longest, and one at the end would leave a core idle.
FIRST = """
    qa_page qa_heimdall_source qa_running qa_live qa_live_troubles qa_walk qa_built qa_solver
    qa_sites qa_references qa_statistics qa_signals qa_tutorials qa_install qa_off_line qa_dipoles
    qa_demo_window qa_manual qa_evaluate qa_shapes qa_tracking qa_wideband qa_benchmark qa_kernels
    qa_companion qa_misfit qa_walk_live qa_responses qa_tolerances qa_fuse_live
""".split()


def keep_freed_memory():
    """glibc gives each large array back to the system, and the next one faults its pages in."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 1 << 29)
        mallopt(mmap_threshold, 1 << 25)


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(FIRST)}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(ranks)))
    gc.freeze()  # or every full collection walks all that the tests have imported


def pytest_addoption(parser):
    parser.addoption("--kernels", help="the kernels' variant to test on, in place of the fastest")


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist sorts the files by their number of tests
    keep_freed_memory()
    use_kernels(config.getoption("kernels"))
    # A run in the background ignores these, and its children would. A handler is not inherited.
    for number in signal.SIGINT, signal.SIGHUP, signal.SIGQUIT:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def use_kernels(name):
    from gnuradio.nearfield import kernels

    kernels.use_variant(name or kernels.variants()[0])


def pytest_generate_tests(metafunc):
    from gnuradio.nearfield import kernels

    if "variant" in metafunc.fixturenames:
        metafunc.parametrize("variant", kernels.variants(), indirect=True)


@pytest.fixture
def variant(request):
    """Each variant of the kernels that this processor can run."""
    use_kernels(request.param)
    yield request.param
    use_kernels(request.config.getoption("kernels"))


@pytest.fixture
def fastest_kernels(request):
    """For a test that compares its digits with another process's, which --kernels cannot reach."""
    use_kernels(None)
    yield
    use_kernels(request.config.getoption("kernels"))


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
