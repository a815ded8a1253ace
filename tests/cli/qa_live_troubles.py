"""nearfield live names the real cause when a radio does not start, or samples are lost."""

import itertools
import signal
import subprocess
import sys

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.cli.commands.live import losses
from gnuradio.nearfield.cli.commands.live import radios as live_radios
from gnuradio.nearfield.io.radios import heimdall_client, heimdall_control, heimdall_link

from support import radios
from support.flowgraphs import TIMEOUT_S, Graph, pmt, until
from support.radios import HOST, Daq, Heimdall, zeromq_message, zeromq_sender
from support.recordings import assert_refused, heimdall_frame, scene, strict_json_lines

STREAM = ["--elements", "5", "--frequency", "5G", "--sample-rate", "1M"]
Y = scene(length=8192)

#: A SoapySDR source that does ``trouble`` at its ``stage``, under live or in a user's script.
PROGRAM = """
import ctypes, os, sys
import numpy as np
from gnuradio import gr, soapy
stage, trouble, *flags = sys.argv[1:]

def happen(now):
    if now == stage and trouble == "throws":
        raise RuntimeError("Invalid recv stream command\\nfor several channels")
    if now == stage:
        os.write(2, b"stuck\\n")
        while True:  # In C, where no handler of Python's runs. A constructor keeps the GIL.
            lock = ctypes.create_string_buffer(64)
            libc = (ctypes.PyDLL if now == "open" else ctypes.CDLL)(None)
            libc.pthread_mutex_lock(lock), libc.pthread_mutex_lock(lock)

class Source(gr.sync_block):
    def __init__(self, device, kind, count, *_):
        super().__init__("source", [], [np.complex64] * count)
        happen("open")
    def start(self):
        happen("start")
    set_sample_rate = set_frequency = has_gain_mode = lambda *_: None
    get_sample_rate, get_frequency = lambda *_: 1e6, lambda *_: 5e9

soapy.source = Source
if flags:
    from gnuradio.nearfield.cli.main import main
    sys.exit(main(["live", "--soapy", "driver=stand-in", *flags]))
from gnuradio import blocks, nearfield as nf
import gnuradio.nearfield.cli.plain_errors
graph = gr.top_block()
radio = nf.soapy_source("driver=x", elements=1, frequency=5e9, sample_rate_hz=1e6)
graph.connect(radio, blocks.null_sink(8))
nf.run_flowgraph(graph, radio)
"""


@pytest.fixture
def troubled(tmp_path, monkeypatch):
    pytest.importorskip("gnuradio.soapy")
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    nf.save_calibration(nf.Calibration([1] * 5), path := tmp_path / "c.json")
    started = []

    def start(stage, trouble, *flags):
        flags = [*flags, "--calibration", path, "--spacing", "3cm"] if flags else []
        command = [sys.executable, "-c", PROGRAM, stage, trouble, *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.mark.parametrize("flags", [STREAM, [*STREAM, "--gui"], []], ids=["live", "gui", "script"])
def test_a_driver_that_throws_at_the_start_ends_it_with_its_words(troubled, flags):
    process = troubled("start", "throws", *flags)
    out, err = process.communicate(timeout=TIMEOUT_S)
    [line] = [line for line in err.splitlines() if "--gui" not in flags or line[:5] == "error"]
    assert (process.returncode, out) == (1, "")
    assert line.startswith("error: ") and "Invalid recv stream command for several" in line


@pytest.mark.parametrize(
    "stage, flags, code",
    [("open", [], -signal.SIGINT), ("start", [], 0), ("start", ["--gui"], 0)],
)
def test_a_stuck_driver_yields_to_ctrl_c(troubled, stage, flags, code):
    process = troubled(stage, "sticks", *STREAM, *flags)
    assert "stuck\n" in iter(process.stderr.readline, "")
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=TIMEOUT_S)[1]
    assert process.returncode == code


def test_a_stuck_start_yields_to_the_duration(troubled):
    process = troubled("start", "sticks", *STREAM, "--duration", "0.1")
    assert "error: no samples came" in process.communicate(timeout=TIMEOUT_S)[1]
    assert process.returncode == 1


@pytest.mark.parametrize(
    "device, cure", [("driver=uhd", "--usrp"), ("serial=1, driver=PlutoSDR", "gr-iio")]
)
def test_soapy_drivers_that_cannot_give_several_channels_are_refused(
    nearfield, monkeypatch, device, cure
):
    driver = radios.soapy(monkeypatch, Y)
    assert_refused(nearfield("live", "--soapy", device, *STREAM), cure)
    assert driver.calls == []
    nf.soapy_source(device, elements=1, frequency=5e9, sample_rate_hz=1e6)
    assert len(driver.made("__init__")) == 1


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(heimdall_control, "_UNANSWERED_S", 0.2)
    monkeypatch.setattr(heimdall_link, "_CONNECT_S", 1.0)


def test_the_stock_client_is_named_at_every_try(nearfield, impatient):
    """The first tries wait in the control port's queue, and the later ones find that full."""
    with Heimdall(Daq(Y, 416_588_000), frame_s=0.02) as server:
        server.hold_control_port()
        for _ in range(3):
            outcome = nearfield("live", *server.flags, "--frequency", "868M")
            assert_refused(outcome, "another client", "krakensdr_doa", "kraken_doa_stop.sh")
        assert server.survived()


def test_a_gain_that_the_stock_client_keeps_out_is_not_taken_for_set(
    nearfield, impatient, monkeypatch
):
    monkeypatch.setattr(heimdall_client, "LEAVING_S", 1.0)
    for frames in (8, 40):
        with Heimdall(Daq(Y, 5_000_000_000), frame_s=0.02) as server:
            server.hold_control_port()
            outcome = nearfield("live", *server.flags, "--gain", 20, "--frames", frames)
        assert outcome.code == 0 and outcome.err.count("krakensdr_doa") == 1


@pytest.mark.filterwarnings("ignore:the frequency and the gain stay")
def test_a_flowgraph_tunes_once_the_other_client_has_left(impatient):
    daq = Daq(Y, 416_588_000)
    with Heimdall(daq, frame_s=0.02, on_command=daq.command) as server:
        other, graph = server.hold_control_port(), Graph()
        source = nf.heimdall_source(HOST, frequency=868e6, **server.ports)
        graph.collect(source, 5)
        with graph:
            until(lambda: source._obstacle)
            other.close()
            until(lambda: source.counts["frames"])
    assert daq.retunes == [868_000_000]


def test_a_short_duration_waits_for_the_old_frames_on_a_slow_link(nearfield, monkeypatch):
    monkeypatch.setattr(live_radios, "QUIET_S", 1.0)
    with Heimdall(Daq(Y, 5_000_000_000), link_s=0.6) as server:
        outcome = nearfield("live", *server.flags, "--spacing", "3cm", "--duration", 0.5, "--json")
    assert outcome.code == 0 and "other program" not in outcome.err
    assert strict_json_lines(outcome.out)[0]["sources"][0]["theta_deg"] == pytest.approx(50, abs=1)


@pytest.mark.parametrize("tags", [{}, {"rx_rate": 1e6, "rx_freq": 5e9}])
def test_a_sender_that_restarts_without_a_clock_makes_a_gap(nearfield, tags):
    start = [(0, key, pmt.to_pmt(value)) for key, value in tags.items()]
    messages = [zeromq_message(Y[:, :5000], n, start * (n == 0)) for n in (0, 5000, 0, 5000, 0)]
    with zeromq_sender(messages) as address:
        outcome = nearfield("live", "--zmq", address, *STREAM, "--frames", 4, "--json")
    assert "gaps 2, lost_samples 0" in outcome.err
    samples = [fix["sample"] for fix in strict_json_lines(outcome.out)]
    assert samples == [0, 8192, 10_000, 18_192]


@pytest.mark.parametrize(
    "rate, step, words",
    [(10**12, 2, "too slow"), (10_000, 2, "keeps up"), (10**12, 1, ""), (10_000, 1, "")],
)
def test_lost_frames_are_put_down_to_their_cause(nearfield, monkeypatch, rate, step, words):
    """No computer keeps up with 10¹² samples a second, and any does with 10⁴."""
    monkeypatch.setattr(losses, "_LEAST_BUSY_S", 0.0)
    frames = (heimdall_frame(Y[:, :4096], n, rate=rate) for n in itertools.count(0, step))
    with Heimdall(frames) as server:
        flags = ["--spacing", "3cm", "--snapshots", 4096, "--frames", 30]
        err = nearfield("live", *server.flags, *flags).err
    assert err.count("this computer") == bool(words) and words in err
    assert ("--snapshots 32768" in err) == (words == "too slow")
