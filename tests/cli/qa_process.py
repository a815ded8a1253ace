"""The command as a process: start-up, pipes, signals and the terminal."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import termios

import pytest
from gnuradio.nearfield import __version__, open_recording
from gnuradio.nearfield.cli import console, helptext
from gnuradio.nearfield.cli.main import COMMANDS, _parser_of
from gnuradio.nearfield.errors import warn

from support.recordings import assert_refused, scene, write_sigmf

COMMAND = [sys.executable, "-m", "gnuradio.nearfield"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def python(code, **environment):
    plain = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    result = subprocess.run(
        [sys.executable, "-c", code], env=plain | environment, timeout=60, check=True, **PIPES
    )
    return result.stdout.splitlines()[-1]


@contextlib.contextmanager
def running(*arguments, **settings):
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **PIPES | settings) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def long_job(tmp_path):
    """Far more output than a pipe holds, so the command cannot end before the test acts."""
    return "locate", write_sigmf(tmp_path / "a", scene(length=100_000)), "--snapshots=20", "--json"


def test_help_and_version(nearfield):
    listing = nearfield("--help")
    assert listing.code == 0
    for name in COMMANDS:
        assert name in listing.out
        assert nearfield(name, "--help").out.startswith(f"usage: nearfield {name}")
    assert nearfield("--version") == (0, f"nearfield {__version__}\n", "")
    assert nearfield().code == 2
    assert_refused(nearfield("find"), "'find' is not a command", "locate")


@pytest.mark.parametrize("name", helptext.EXAMPLES)
def test_the_help_ends_with_examples_that_its_command_accepts(nearfield, name):
    shown = nearfield(name, "--help").out.partition("\nexamples:\n")[2].splitlines()[1::2]
    assert len(shown) == len(helptext.EXAMPLES[name])
    for line in shown:
        program, command, *words = line.split()
        assert (program, command) == ("nearfield", name)
        _parser_of(name).parse_intermixed_args(words)


def test_a_recurring_warning_is_counted(capsys):
    with console.reporting_warnings():
        for sample in range(100):
            warn("the same each time")
            warn(f"frame {sample} is odd")
    assert capsys.readouterr().err.splitlines() == [
        "warning: the same each time",
        *(f"warning: frame {sample} is odd" for sample in range(8)),
        "warning: 92 more like these, the last: frame 99 is odd",
    ]


@pytest.mark.parametrize("arguments", [["--help"], ["locate", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    code = (
        f"import sys; from gnuradio.nearfield.cli.main import main; main({arguments}); "
        "print({'scipy', 'matplotlib', 'sigmf', 'gnuradio.gr'} & set(sys.modules))"
    )
    assert python(code) == "set()"


def test_blas_is_held_to_one_thread_unless_the_user_chose():
    code = (
        "import os, sys; from gnuradio.nearfield.cli.main import main; main(['--version']); "
        "print('numpy' in sys.modules, os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    assert python(code) == "False 1"
    assert python(code, OMP_NUM_THREADS="2") == "False None"


@pytest.mark.parametrize("closed", [1, 2])
def test_a_closed_stream_is_no_error_and_does_not_spill_into_the_other(tmp_path, closed):
    meta = write_sigmf(tmp_path / "a", scene(), captures=[{"core:frequency": 5e9}])
    with running("locate", meta, "--json", preexec_fn=lambda: os.close(closed)) as process:
        results, notes = process.communicate(timeout=60)
    assert process.returncode == 0
    (only,) = (results + notes).splitlines()
    assert only.startswith("note: " if closed == 1 else '{"sample": 0')


def test_help_survives_an_encoding_that_lacks_its_letters():
    with running("--help", env=os.environ | {"PYTHONIOENCODING": "ascii"}) as process:
        listing, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
    assert "Rao bound" in listing


def test_a_closed_pipe_ends_it_quietly(long_job):
    with running(*long_job) as process:
        assert process.stdout.readline().startswith('{"sample": 0')
        process.stdout.close()
        assert process.wait(60) == 128 + signal.SIGPIPE
        assert process.stderr.read() == ""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_and_leaves_no_unfinished_file(long_job, tmp_path, number):
    before = set(tmp_path.iterdir())
    with running(*long_job, "--annotate", tmp_path / "b") as process:
        process.stdout.readline()
        process.send_signal(number)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (128 + number, "")
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("size", [(24, 80), (0, 0)])
def test_a_terminal_gets_a_progress_bar(tmp_path, size):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, size)
    with running("locate", write_sigmf(tmp_path / "a", scene()), stderr=theirs) as process:
        results, _ = process.communicate(timeout=60)
    os.set_blocking(ours, False)
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert b"/2.05k" in shown
    assert len(results.splitlines()) == 2


def test_a_full_disk_leaves_a_recording_of_whole_samples(tmp_path):
    code = f"""
import pathlib, resource, numpy
from gnuradio.nearfield.io.recordings.sigmf.writing import SigmfWriter
resource.setrlimit(resource.RLIMIT_FSIZE, (10_001, 10_001))
writer = SigmfWriter(pathlib.Path({str(tmp_path / "a")!r}), 5)
try:
    writer.write(numpy.ones((5, 1000), complex))
except OSError as error:
    print(writer.length, error.filename)
"""
    assert python(code, PYTHONDONTWRITEBYTECODE="1") == f"250 {tmp_path}/a.sigmf-data"
    assert (tmp_path / "a.sigmf-data").stat().st_size == 10_000
    assert open_recording(tmp_path / "a").length == 250
