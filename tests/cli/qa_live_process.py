"""nearfield live as a process: signals, a kill, a full disk and readers that do not read."""

import contextlib
import itertools
import os
import resource
import signal
import subprocess
import sys
import threading

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.results import outlets

from support.flowgraphs import TIMEOUT_S, until
from support.radios import HOST, Heimdall
from support.recordings import heimdall_frame, strict_json_lines

Y = nf.Simulator(nf.Array.ula(5, frequency=5e9), [(50, 0.2)]).generate(50_000)


def endless():
    """Every fourth frame is lost."""
    return (heimdall_frame(Y, index) for index in itertools.count() if index % 4 != 3)


@contextlib.contextmanager
def live(script, *flags, most_bytes=None, frame_s=0.0):
    with Heimdall(script, frame_s=frame_s) as server:
        command = [sys.executable, "-m", "gnuradio.nearfield", "live", *server.flags, "--json"]
        process = subprocess.Popen(
            [*command, *map(str, flags)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
        )
        with process:
            try:
                if most_bytes:
                    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
                yield process
                assert server.survived() or process.returncode == -signal.SIGKILL
            finally:
                process.kill()


def ended(process):
    out, err = process.communicate(timeout=TIMEOUT_S)
    assert b"Traceback" not in err
    return out.decode(), err.decode()


def samples(text):
    return [fix["sample"] for fix in strict_json_lines(text)]


@pytest.mark.parametrize(
    "number, stalled",
    [
        (signal.SIGINT, False),
        (signal.SIGTERM, True),
        (signal.SIGHUP, True),
        (signal.SIGQUIT, False),
    ],
)
def test_a_signal_ends_it_with_every_recorded_sample_located(nearfield, tmp_path, number, stalled):
    script = [heimdall_frame(Y)] if stalled else endless()
    with live(script, "--record", tmp_path / "r") as process:
        first = process.stdout.readline().decode()
        process.send_signal(number)
        out, err = ended(process)
    assert process.returncode == 0
    assert samples(first + out) == samples(nearfield("locate", tmp_path / "r", "--json").out)
    assert f"fixes {len(samples(first + out))}, dropped_fixes 0" in err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_while_the_daq_calibrates_leaves_it_alive(number):
    asked = threading.Event()
    with live((asked.set() for _ in range(1)), frame_s=0.5) as process:
        assert asked.wait(TIMEOUT_S)
        process.send_signal(number)
        ended(process)
    assert process.returncode == 128 + number


def test_after_a_kill_the_recording_holds_every_fix_that_was_written(nearfield, tmp_path):
    path = tmp_path / "fixes.jsonl"
    with live(endless(), "--record", tmp_path / "r", "-o", path) as process:
        until(lambda: path.exists() and path.read_text().count("\n") > 30)
        process.kill()
        process.wait()
    written = samples(path.read_text().rpartition("\n")[0])
    assert samples(nearfield("locate", tmp_path / "r", "--json").out)[: len(written)] == written


@pytest.mark.parametrize("room", [500_001, 9_000_001])
def test_a_full_disk_ends_the_run_and_leaves_a_recording_that_replays(nearfield, tmp_path, room):
    with live(endless(), "--record", tmp_path / "r", most_bytes=room) as process:
        out, err = ended(process)
    assert process.returncode == 1
    assert "r.sigmf-data: File too large; the recording ends after" in err.splitlines()[-1]
    replay = nearfield("locate", tmp_path / "r", "--json")
    assert samples(out) == samples(replay.out)
    assert nf.open_recording(tmp_path / "r").length == room // 40
    assert "truncated" not in replay.err


def test_a_reader_that_leaves_ends_it_quietly():
    with live(endless()) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(TIMEOUT_S) == 128 + signal.SIGPIPE
        assert b"error" not in process.stderr.read()


@pytest.mark.filterwarnings("ignore:the reader of a pipe has fallen behind")
def test_a_pipe_that_nobody_reads_gets_whole_lines_and_the_rest_is_counted(monkeypatch):
    monkeypatch.setattr(outlets, "_PATIENCE_S", 0.3)
    reading, writing = os.pipe()
    outlet = outlets.outlet(writing, "a pipe")
    for number in range(20_000):
        outlet.send(f"{number:099}\n")
    assert outlet.dropped >= 20_000 - outlets.BACKLOG - 2**20 // 100
    outlet.close()
    lines = os.read(reading, 1 << 24).splitlines(keepends=True)
    os.close(reading)
    assert len(lines) + outlet.dropped == 20_000
    assert {len(line) for line in lines} == {100}


def test_a_subscriber_that_is_absent_or_does_not_read_is_counted():
    zmq = pytest.importorskip("zmq")
    publisher = outlets.Publisher(f"tcp://{HOST}:0")
    publisher.send("to nobody")
    assert publisher.dropped == 1
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvhwm, subscriber.rcvbuf = 1, 4096
        subscriber.subscribe(b"")
        subscriber.connect(publisher.address)
        until(lambda: publisher.send("hello") or subscriber.poll(5))
        before = publisher.dropped
        for _ in range(20_000):
            publisher.send("x" * 2000)
        delivered = 20_000 - (publisher.dropped - before)
        assert outlets.BACKLOG / 2 < delivered < 15_000
        heard = 0
        while subscriber.poll(5000 if heard < delivered else 50):
            heard += subscriber.recv() != b"hello"
        assert heard == delivered
    publisher.close()
