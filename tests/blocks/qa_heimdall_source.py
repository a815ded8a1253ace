"""The KrakenSDR's block, over real sockets, against a stand-in for Heimdall."""

import struct
import threading
import time
import warnings

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.radios import heimdall_client
from numpy.testing import assert_array_equal

from support.flowgraphs import Graph, samples_of, tags_of, until
from support.radios import CLOSE, HOST, STALL, Cut, Daq, Heimdall, closed_port, frames_of
from support.recordings import heimdall_frame, noise

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

LENGTH = 1200  # A millisecond.
Y = noise(5, 6 * LENGTH)
PARTS = np.split(Y, 6, axis=1)
FRAMES = list(frames_of(Y, LENGTH))


def receive(server, frames, **settings):
    source = nf.heimdall_source(HOST, **server.ports, **settings)
    graph = Graph()
    sinks = graph.collect(source, 5)
    with graph:
        until(lambda: source.error or all(s.nitems_read(0) >= frames * LENGTH for s in sinks))
    return source, sinks


def commands(server):
    assert {len(message) for message in server.commands} == {128}
    return [message.rstrip(b"\0") for message in server.commands]


@pytest.mark.parametrize("seed", range(3))
def test_frames_split_anywhere_arrive_whole_and_jitter_makes_no_gap(seed):
    with Heimdall(FRAMES, seed=seed) as server:
        source, sinks = receive(server, 6)
        assert server.survived() and server.requests[0][-1] == b"q"
    assert_array_equal(samples_of(sinks), Y)
    assert b"".join(server.requests[0]).startswith(b"streaming" + b"IQDownload" * 5)
    assert server.commands == []
    for sink in sinks:
        assert tags_of(sink, "rx_freq") == [(0, 5e9)]
        assert tags_of(sink, "rx_rate") == [(0, 1.2e6)]
        assert tags_of(sink, "gap") == []
        [(offset, time)] = tags_of(sink, "rx_time")
        assert (offset, sum(time)) == (0, pytest.approx(1.7e9, abs=1e-6))


def test_only_synchronised_data_passes_and_every_frame_is_accounted_for():
    script = [
        heimdall_frame(PARTS[5], 10, delay_sync=0),
        heimdall_frame(PARTS[0], 11),
        heimdall_frame(noise(5, 77), 12, kind=3, noise_source=1),
        heimdall_frame(Y[:, :0], 13, kind=1),
        heimdall_frame(PARTS[5], 14, iq_sync=0),
        heimdall_frame(PARTS[1], 15),
        heimdall_frame(PARTS[2], 18),
        heimdall_frame(PARTS[3], 19, frequency=4_000_000_000),
        heimdall_frame(PARTS[4], 20, frequency=4_000_000_000, gains=(9,) * 5, overdrive=0b100),
    ]
    with Heimdall(script) as server, pytest.warns(nf.NearfieldWarning, match="clips on channel 2"):
        source, sinks = receive(server, 5)
    assert_array_equal(samples_of(sinks), Y[:, : 5 * LENGTH])
    assert tags_of(sinks[4], "gap") == [(1200, 3600), (2400, 2400), (3600, 0), (4800, 0)]
    assert tags_of(sinks[4], "rx_freq")[2:4] == [(2400, 5e9), (3600, 4e9)]
    times = [sum(time) for _, time in tags_of(sinks[4], "rx_time")]
    assert np.diff(times[2:]) == pytest.approx([1e-3, 1e-3], abs=1e-6)
    assert tags_of(sinks[0], "overdriven") == [(4800, [2])]
    assert source.counts["skipped_frames"] >= 4  # The dummy frames after the script count too.
    assert source.counts | {"skipped_frames": 4} == {
        "frames": 5,
        "skipped_frames": 4,
        "lost_frames": 2,
        "overdriven_frames": 1,
        "reconnections": 0,
    }


def test_the_frame_index_may_wrap():
    script = [heimdall_frame(PARTS[0], 2**32 - 1), heimdall_frame(PARTS[1], 0)]
    with Heimdall(script) as server:
        _, sinks = receive(server, 2)
    assert tags_of(sinks[0], "gap") == []


@pytest.mark.parametrize(
    "trouble, words",
    [
        ([CLOSE], "closed"),
        ([Cut(FRAMES[1][:500]), CLOSE], "closed"),
        ([Cut(FRAMES[1][:5000]), CLOSE], "closed"),
        ([Cut(FRAMES[1][:5000]), STALL], "no answer"),
        ([heimdall_frame(PARTS[1], 1, sync=7)], "sync word"),
        ([heimdall_frame(PARTS[1], 1, length=2**32 - 1)], "over the limit"),
        ([heimdall_frame(PARTS[1], 1, channels=2**31)], "channels"),
    ],
)
def test_it_reconnects_and_passes_on_no_part_of_a_broken_frame(trouble, words):
    with (
        Heimdall([FRAMES[0], *trouble, FRAMES[2]]) as server,
        pytest.warns(nf.NearfieldWarning, match=f"lost Heimdall.*{words}.*reconnecting"),
    ):
        source, sinks = receive(server, 2, timeout_s=0.5 if STALL in trouble else 30)
    assert_array_equal(samples_of(sinks), np.hstack([PARTS[0], PARTS[2]]))
    assert tags_of(sinks[0], "gap") == [(LENGTH, LENGTH)]
    assert source.counts["reconnections"] == source.counts["lost_frames"] == 1


def running(daq, **settings):
    server = Heimdall(daq, frame_s=0.01, on_command=daq.command)
    source, graph = nf.heimdall_source(HOST, **server.ports, **settings), Graph()
    return server, source, graph, graph.collect(source, 5)


def test_it_tunes_once_the_daq_has_calibrated_and_leaves_out_frames_from_before_that():
    daq = Daq(PARTS[0], 433_000_000, calibrating=20)
    server, source, graph, sinks = running(daq, frequency=868_000_001, gain_db=20)
    with server, graph:
        until(lambda: source.counts["frames"] > 1 and sinks[0].nitems_read(0))
    assert not daq.spoiled
    assert tags_of(sinks[0], "rx_freq") == [(0, 868_000_001)]
    assert commands(server) == [
        b"INIT",
        (b"FREQ" + struct.pack("<Q", 868_000_001)).rstrip(b"\0"),
        (b"GAIN" + struct.pack("<5I", *[197] * 5)).rstrip(b"\0"),
        b"EXIT",
    ]


@pytest.mark.parametrize("calibrating", [0, 10])
def test_the_present_frequency_is_not_sent(calibrating):
    daq = Daq(PARTS[0], 868_000_000, calibrating=calibrating)
    server, source, graph, _ = running(daq, frequency="868M")
    with server, graph:
        until(lambda: source.counts["frames"] > 5)
        source.set_frequency(868e6)
        until(lambda: source.counts["frames"] > 15)
    assert server.commands == []


def test_a_restarted_daq_is_tuned_again():
    daq = Daq(PARTS[0], 868_000_000)

    def script():
        yield from (heimdall_frame(PARTS[0], 500, frequency=868_000_000), CLOSE)
        daq.frequency = 100_000_000
        yield from daq

    with (
        Heimdall(script(), frame_s=0.01, on_command=daq.command) as server,
        pytest.warns(nf.NearfieldWarning, match="reconnecting"),
    ):
        _, sinks = receive(server, 2, frequency="868M")
    assert (daq.retunes, daq.spoiled) == ([868_000_000], False)
    assert tags_of(sinks[0], "rx_freq") == [(0, 868e6), (LENGTH, 868e6)]


def test_a_slider_s_settings_wait_for_each_calibration_and_a_wrong_one_only_warns():
    daq = Daq(PARTS[0], 868_000_000)
    server, source, graph, sinks = running(daq)
    with server, graph:
        source.set_frequency("433.92M")
        until(lambda: daq.retunes)
        for megahertz in range(434, 440):
            source.set_frequency(megahertz * 1e6)
        with pytest.warns(nf.NearfieldWarning, match="gain in dB must be"):
            source.set_gain_db(99)
        with pytest.warns(nf.NearfieldWarning, match="cannot tune to 2450 MHz"):
            source.set_frequency("2.45G")
        until(lambda: 439e6 in dict(tags_of(sinks[0], "rx_freq")).values())
    assert (daq.retunes, daq.spoiled) == ([433_920_000, 439_000_000], False)


def test_a_retune_behind_a_stalled_reader_does_not_go_by_the_frames_that_were_held():
    daq = Daq(PARTS[0], 868_000_000)

    def script():
        """While nobody asks, a calibration begins, and two frames from before it are held."""
        frames = iter(daq)
        yield from (next(frames) for _ in range(3))
        held = [next(frames), next(frames)]
        daq.calibrating = 20
        yield from held
        yield from frames

    with Heimdall(script(), frame_s=0.02, on_command=daq.command) as server:
        source = nf.heimdall_source(HOST, **server.ports)
        until(source.peek)
        until(lambda: len(server.requests[0]) == 5)
        time.sleep(0.3)
        source.set_frequency("433M")
        until(lambda: daq.retunes)
        source.stop()
    assert not daq.spoiled


def test_a_stop_waits_for_the_frame_on_its_way_and_the_next_run_works():
    with Heimdall(Daq(PARTS[0], 868_000_000), frame_s=0.2) as server:
        for _ in range(2):
            receive(server, 1)
            assert server.survived() and server.requests[-1][-1] == b"q"


def test_a_stop_waits_for_a_command_s_answer():
    with Heimdall(FRAMES, frame_s=0.3) as server:
        source = nf.heimdall_source(HOST, **server.ports, gain_db=0)
        until(lambda: server.commands)
        source.stop()
        assert commands(server) == [b"INIT", b"EXIT"] and not server.dead


def test_a_daq_that_was_given_up_for_stalled_survives_when_it_goes_on():
    def script():
        yield FRAMES[0]
        time.sleep(1)
        yield from FRAMES[1:]

    with Heimdall(script()) as server, pytest.warns(nf.NearfieldWarning, match="no answer"):
        _, sinks = receive(server, 2, timeout_s=0.6)
        assert server.survived()
    received = [sink.data()[: 2 * LENGTH] for sink in sinks]
    assert_array_equal(received, np.hstack([PARTS[0], PARTS[2]]))


def test_a_daq_survives_the_error_of_a_wrong_channel_count():
    frame = heimdall_frame(noise(4, 1 << 19))  # More than the sockets' buffers hold.
    with Heimdall([frame]) as server:
        source, _ = receive(server, 1)
        assert "set elements to 4" in str(source.error) and server.survived()


@pytest.mark.parametrize("stalled", [[STALL], [Cut(FRAMES[1][:2000]), STALL]])
def test_a_stop_waits_for_a_stalled_server_only_so_long(stalled, monkeypatch):
    monkeypatch.setattr(heimdall_client, "LEAVING_S", 0.2)
    with (
        Heimdall([FRAMES[0], *stalled]) as server,
        pytest.warns(nf.NearfieldWarning, match="did not answer within 0.2 s"),
    ):
        source, graph = nf.heimdall_source(HOST, **server.ports, timeout_s=3600), Graph()
        graph.collect(source, 5)
        with graph:
            until(lambda: server.requests and len(server.requests[0]) == 4)
        until(lambda: not any(t.name.startswith("heimdall") for t in threading.enumerate()))
    assert len(server.requests) == 1


@pytest.mark.parametrize("seen", [True, False])
def test_a_gap_across_a_calibration_is_as_long_as_it_lasted(seen):
    """Twenty short frames take 2.3 s. Data frames would have taken 9.2 s."""
    y, start = noise(5, 2 * 4600), 1_700_000_000_000
    short = [heimdall_frame(y[:, :1150], n, kind=3, rate=10_000) for n in range(1, 21)]
    first, last = (
        heimdall_frame(part, index, rate=10_000, stamp=start + stamp)
        for part, index, stamp in zip(np.split(y, 2, axis=1), (0, 21), (460, 3220), strict=True)
    )
    with Heimdall([first, *short * seen, last]) as server:
        _, sinks = receive(server, 2 * 4600 / LENGTH)
    assert tags_of(sinks[0], "gap") == [(4600, 23_000)]


def test_a_stopped_flowgraph_can_start_again():
    with Heimdall(Daq(PARTS[0], 868_000_000), frame_s=0.02) as server:
        source, graph = nf.heimdall_source(HOST, **server.ports), Graph()
        sinks = graph.collect(source, 5)
        with graph:
            until(lambda: samples_of(sinks[:1]).size)
        with graph:
            until(lambda: tags_of(sinks[0], "gap"))
        assert server.survived() and len(server.requests) == 2
    assert tags_of(sinks[0], "gap")[0][1] % LENGTH == 0


def test_nothing_listening_is_an_error_that_names_the_cure():
    with closed_port() as holder, Heimdall([]) as server:
        closed = holder.getsockname()[1]
        with pytest.raises(nf.NearfieldError, match="refused.*out_data_iface_type = eth"):
            nf.heimdall_source(HOST, port=closed, control_port=server.control_port)
        with pytest.raises(nf.NearfieldError, match=f"control port at {HOST}:{closed}"):
            nf.heimdall_source(HOST, port=server.port, control_port=closed, gain_db=0)


@pytest.mark.parametrize(
    "script, words",
    [
        ([b"x" * 1024] * 3, "does not send Heimdall's frames"),
        ([heimdall_frame(PARTS[0][:4])], "set elements to 4"),
    ],
)
def test_another_kind_of_server_ends_the_flowgraph(script, words):
    with Heimdall(script, old=script[0]) as server, warnings.catch_warnings(action="ignore"):
        source, _ = receive(server, 1)
    assert words in str(source.error)


@pytest.mark.parametrize(
    "setting",
    [
        {"elements": 32},
        {"gain_db": -1},
        {"frequency": "2.45G"},
        {"frequency": "20M"},
        {"timeout_s": 0},
    ],
)
def test_a_wrong_setting_is_refused_by_name(setting):
    with Heimdall([]) as server, pytest.raises(nf.NearfieldError, match=[*setting][0][:4]):
        nf.heimdall_source(HOST, **server.ports, **setting)
