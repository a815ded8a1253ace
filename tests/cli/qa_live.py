"""nearfield live, in this process, on stand-ins for its radios."""

import csv
import io
import itertools
import json
import re
import time

import numpy as np
import pytest
import sigmf
from gnuradio import nearfield as nf
from gnuradio.nearfield.cli.commands.live.radios import _host_and_port
from numpy.testing import assert_array_equal

from support import radios
from support.flowgraphs import Graph, blocks, pmt, tag
from support.radios import (
    HOST,
    STALL,
    Daq,
    Heimdall,
    closed_port,
    frames_of,
    zeromq_message,
    zeromq_sender,
)
from support.recordings import assert_refused, heimdall_frame, strict_json_lines

ARRAY = nf.Array.ula(5, frequency=5e9, spacing=0.025)
GEOMETRY = ["--spacing", "2.5cm"]
STREAM = ["--elements", 5, "--frequency", "5G", *GEOMETRY]
LENGTH = 30_000


def scene(count, array=ARRAY, place=(50, 0.2), seed=0):
    return nf.Simulator(array, [place], seed=seed).generate(count)


def counts(err):
    [line] = [line for line in err.splitlines() if line.startswith("note: samples")]
    return {name: int(value) for name, value in re.findall(r"(\w+) (\d+)", line)}


def assert_at(fixes, theta_deg=50, range_m=0.2, status="ok"):
    assert fixes
    for fix in fixes:
        [source] = fix["sources"]
        assert source["theta_deg"] == pytest.approx(theta_deg, abs=0.3)
        assert source["range_m"] == pytest.approx(range_m, rel=0.04)
    # A model that fits is still doubted now and then.
    assert np.mean([fix["sources"][0]["status"] == status for fix in fixes]) >= 0.9


def assert_same(live, replayed):
    """To a hundredth of the error bars: the order of the float32 sums differs."""
    assert [fix["sample"] for fix in live] == [fix["sample"] for fix in replayed]
    for ours, theirs in zip(live, replayed, strict=True):
        assert ours["coupling"] == theirs["coupling"]
        assert ours.get("time", -1) == pytest.approx(theirs.get("time", -1), abs=3e-6, rel=0)
        for one, other in zip(ours["sources"], theirs["sources"], strict=True):
            assert one["status"] == other["status"]
            for key, spread in (("theta_deg", "theta_std_deg"), ("range_m", "range_std_m")):
                assert (one[spread] or 0) == pytest.approx(other[spread] or 0, rel=0.01)
                if one[spread] is not None:
                    assert one[key] == pytest.approx(other[key], abs=0.01 * one[spread])


@pytest.fixture
def live_and_replay(nearfield, tmp_path):
    """Run live with --record, check that locate gives the same, and return the fixes and stderr."""

    def run(radio, live=(), both=(), code=0):
        record = tmp_path / "capture"
        ours = nearfield("live", *radio, *live, *both, "--json", "--record", record)
        assert ours.code == code, ours.err
        theirs = nearfield("locate", record, *both, "--json")
        assert theirs.code == 0, theirs.err
        assert_same(strict_json_lines(ours.out), strict_json_lines(theirs.out))
        return strict_json_lines(ours.out), ours.err

    return run


def troubled(before, after):
    """Two frames, a gap of two, one more, and two at 4.9 GHz."""
    yield from frames_of(before, LENGTH, [0, 1, 4])
    yield from frames_of(after, LENGTH, [5, 6], frequency=4_900_000_000)


def test_a_kraken_s_gaps_and_retunes_are_counted_and_replayed(live_and_replay, tmp_path):
    before, after = scene(3 * LENGTH), scene(2 * LENGTH, ARRAY.retuned(4.9e9))
    with Heimdall(troubled(before, after)) as server:
        fixes, err = live_and_replay(server.flags, [*GEOMETRY, "--frames", 19])
    runs = [(0, 60_000), (60_000, 90_000), (90_000, 150_000)]
    assert [f["sample"] for f in fixes] == [s for run in runs for s in range(*run, 8192)][:19]
    assert_at(fixes)
    assert fixes[8]["time"] - fixes[0]["time"] == pytest.approx(4 * LENGTH / 1.2e6, abs=0.005)
    assert counts(err).items() >= {"gaps": 1, "lost_samples": 60_000, "retunes": 1}.items()
    assert "retuned to 4900 MHz" in err and "lost_frames 2" in err
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "capture"))
    recording.validate()
    assert_array_equal(
        recording.read_samples().T, np.hstack([before, after])[:, : 90_000 + 7 * 8192]
    )


@pytest.mark.parametrize("order, theta_deg", [([], 250), (["--channels", "0,4,3,2,1"], 110)])
def test_a_kraken_s_circle_is_recorded_and_replayed(live_and_replay, order, theta_deg):
    samples = scene(3 * LENGTH, nf.Array.circle(5, radius=0.025, frequency=5e9), (250, 0.12))
    with Heimdall(frames_of(samples, LENGTH, [0, 1, 2])) as server:
        fixes, _ = live_and_replay(server.flags, ["--circle", "2.5cm", "--frames", 6], order)
    assert_at(fixes, theta_deg, 0.12)


@pytest.mark.parametrize(
    "flags, code", [(["--frames", 2], 0), (["--duration", 0.3], 0), (["--channels", "0,9"], 1)]
)
def test_a_kraken_outlives_each_way_of_ending_and_its_old_frames_give_no_fix(
    nearfield, flags, code
):
    with Heimdall(Daq(scene(16384), 5_000_000_000), frame_s=0.2) as server:
        outcome = nearfield("live", *server.flags, *GEOMETRY, *flags, "--json")
        assert outcome.code == code and server.survived()
        assert_at(
            strict_json_lines(
                outcome.out
                + nearfield("live", *server.flags, *GEOMETRY, "--frames", 1, "--json").out
            )
        )


def test_a_frequency_that_a_kraken_cannot_reach_is_refused_before_connecting(nearfield):
    with Heimdall([]) as server:
        assert_refused(nearfield("live", *server.flags, "--frequency", "2.45G"), "24 to 1766 MHz")
    assert server.requests == []


@pytest.mark.parametrize("channels, marked", [("0-4", [2, 3]), ("0,1,2,4", [])])
def test_overdriven_frames_mark_their_fixes(live_and_replay, nearfield, tmp_path, channels, marked):
    parts = np.split(scene(3 * 16384), 3, axis=1)
    frames = [heimdall_frame(y, n, overdrive=8 * (n == 1)) for n, y in enumerate(parts)]
    with Heimdall(frames) as server:
        live, _ = live_and_replay(
            server.flags, [*GEOMETRY, "--frames", 6], ["--channels", channels]
        )
    (tmp_path / "a.iqf").write_bytes(b"".join(frames))
    saved = nearfield("locate", tmp_path / "a.iqf", *GEOMETRY, "--channels", channels, "--json")
    for fixes in (live, strict_json_lines(saved.out)):
        assert [
            n for n, f in enumerate(fixes) if f["sources"][0]["status"] == "channel_fault"
        ] == marked
    assert "overdriven" in nearfield("inspect", tmp_path / "capture").out


def off_centre(count, tuner_hz, seed):
    """A carrier 300 kHz up, a stronger one elsewhere, and a DC spike, on a 10 MHz array."""
    array = nf.Array.ula(5, frequency=tuner_hz, spacing=12.5)
    carriers = np.exp(2j * np.pi * np.outer([300e3, -100e3, 0], np.arange(count)) / 1.2e6)
    places = [(300e3, 50, 100, 10), (-100e3, 120, 80, 30), (0, 80, 120, 30)]
    columns = [size * array.retuned(tuner_hz + f).steering(*at) for f, *at, size in places]
    noise = np.random.default_rng(seed).normal(size=(5, 2 * count)).view(complex) / np.sqrt(2)
    return (np.transpose(columns) @ carriers + noise).astype(np.complex64)


def test_a_band_is_selected_and_the_wavelength_follows_it(live_and_replay):
    script = [
        *frames_of(off_centre(3 * LENGTH, 10e6, 1), LENGTH, [0, 1, 4], frequency=10_000_000),
        *frames_of(off_centre(LENGTH, 9e6, 2), LENGTH, [5], frequency=9_000_000),
    ]
    band = ["--offset", "300k", "--bandwidth", "50k", "--spacing", 12.5, "--frames", 7]
    with Heimdall(script) as server:
        fixes, _ = live_and_replay(server.flags, band, ["--snapshots", 1000])
    assert_at(fixes, 50, 100)
    assert [fix["sample"] for fix in fixes][3:] == [57_000, 60_000, 79_000, 90_000]


@pytest.mark.parametrize("band", [[], ["--offset", "100k", "--bandwidth", "300k"]])
def test_a_calibration_is_applied_and_goes_stale_at_a_retune(live_and_replay, tmp_path, band):
    gains, delays = np.exp([0, 0.1 + 2j, -0.2 - 1j, 0.3j, 0.1 - 2.5j]), [0, 37, -5.25, 0, 300]
    spectrum = np.fft.fft(scene(5 * LENGTH)) * gains[:, None]
    turns = np.outer(delays, np.fft.fftfreq(5 * LENGTH))
    raw = np.fft.ifft(spectrum * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    path = tmp_path / "calibration.json"
    calibration = nf.Calibration(gains, delays_samples=delays, array=ARRAY, sample_rate_hz=1.2e6)
    nf.save_calibration(calibration, path)
    flags = ["--calibration", path, "--snapshots", 4000]
    with Heimdall(troubled(raw[:, : 3 * LENGTH], raw[:, 3 * LENGTH :])) as server:
        limit = ["--frames", 10 if band else 30]
        fixes, err = live_and_replay(server.flags, [*GEOMETRY, *band, *limit], flags)
    assert_at([fix for fix in fixes if fix["sample"] < 90_000])
    assert {f["sources"][0]["status"] for f in fixes if f["sample"] >= 90_000} == {"channel_fault"}
    assert "calibration is stale" in err


@pytest.mark.parametrize("fault", ["dead", "clipped", "late"])
def test_no_fix_from_a_faulty_channel_is_ok(live_and_replay, fault):
    y = scene(8 * LENGTH)
    tail = y[2, 4 * LENGTH :]
    tail[:] = {
        "dead": 0,
        "clipped": np.clip(tail.view(np.float32), -5, 5).view(np.complex64),
        "late": np.roll(tail, 400),
    }[fault]
    with Heimdall(frames_of(y, LENGTH)) as server:
        fixes, err = live_and_replay(server.flags, [*GEOMETRY, "--frames", 28])
    assert_at(fixes[:13])
    assert "ok" not in [source["status"] for fix in fixes[14:] for source in fix["sources"]]
    assert "warning: channel 2 " in err


def test_a_channel_can_be_left_out_and_is_still_recorded(live_and_replay, tmp_path):
    y = scene(LENGTH)
    y[1] = 0
    with Heimdall(frames_of(y, LENGTH)) as server:
        fixes, _ = live_and_replay(
            server.flags, [*GEOMETRY, "--frames", 3], ["--channels", "0,2-4"]
        )
    assert_at(fixes)
    assert nf.open_recording(tmp_path / "capture").channels == 5


def test_the_squelch_keeps_silence_from_making_fixes(live_and_replay):
    y = np.hstack([nf.Simulator(ARRAY, []).generate(3 * 8192), scene(2 * 8192)])
    with zeromq_sender([zeromq_message(y, 0)]) as address:
        flags = [*STREAM, "--squelch", "10dB", "--frames", 2]
        fixes, err = live_and_replay(["--zmq", address], flags)
    assert [fix["sample"] for fix in fixes] == [3 * 8192, 4 * 8192]
    assert counts(err)["squelched_frames"] == 3


@pytest.mark.parametrize("pass_tags", [True, False])
def test_gnu_radio_s_own_zeromq_sink_is_understood(live_and_replay, pass_tags):
    zeromq = pytest.importorskip("gnuradio.zeromq")
    tags = [tag(0, "rx_time", (100, 0.0)), tag(0, "rx_rate", 1e6), tag(5, "other", [1.5] * 999)]
    tags += [tag(10_000, "rx_time", (101, 0.0))]
    sender = zeromq.push_sink(8, 5, f"tcp://{HOST}:0", 100, pass_tags)
    graph = Graph()
    graph.connect(blocks.vector_source_c(scene(LENGTH).T.ravel(), False, 5, tags), sender)
    with graph:
        fixes, err = live_and_replay(["--zmq", sender.last_endpoint()], [*STREAM, "--frames", 3])
    assert_at(fixes)
    if pass_tags:
        assert [fix["time"] for fix in fixes] == pytest.approx([100, 100.008192, 101], abs=1e-6)
        assert counts(err)["lost_samples"] == 990_000
    else:
        assert "turn Pass Tags on" in err and fixes[2]["sample"] == 16_384


def test_a_zeromq_publisher_can_be_joined_late(nearfield):
    zeromq = pytest.importorskip("gnuradio.zeromq")
    sender = zeromq.pub_sink(8, 5, f"tcp://{HOST}:0", 100, True, 64, "a key")
    source = nf.ula_source(ARRAY, [(50, 0.2)], sample_rate_hz=1e6, throttle=True)
    graph, vectors = Graph(), blocks.streams_to_vector(8, 5)
    graph.join(source, vectors, 5)
    graph.connect(vectors, sender)
    with graph:
        radio = ["--zmq", sender.last_endpoint(), "--subscribe", *STREAM]
        outcome = nearfield("live", *radio, "--frames", 3, "--json")
    assert_at(strict_json_lines(outcome.out))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("kraken", ("kraken", 5000)),
        (" tcp://10.0.0.2:6000", ("10.0.0.2", 6000)),
        ("fe80::2", ("fe80::2", 5000)),
        ("[fe80::2]:7", ("fe80::2", 7)),
    ],
)
def test_a_kraken_s_address_is_read_as_people_write_it(text, expected):
    assert _host_and_port(text, 5000) == expected


def test_lost_zeromq_messages_and_a_restarted_sender_end_a_frame(live_and_replay):
    parts = np.split(scene(4 * 5000), 4, axis=1)
    start = [(0, "rx_time", pmt.to_pmt((7, 0.0)))]
    messages = map(zeromq_message, parts, [0, 5000, 12_345, 0], [start, (), (), start])
    with zeromq_sender(messages) as address:
        flags = [*STREAM, "--sample-rate", "1M", "--duration", "0.3"]
        fixes, err = live_and_replay(["--zmq", address], flags)
    assert [fix["sample"] for fix in fixes] == [0, 8192, 10_000, 15_000]
    assert [fix["time"] for fix in fixes] == pytest.approx([7, 7.008192, 7.012345, 7], abs=1e-6)
    assert counts(err).items() >= {"samples": 20_000, "gaps": 2, "lost_samples": 2345}.items()


@pytest.mark.parametrize(
    "messages, words",
    [
        ([zeromq_message(scene(101)[:4], 0)], "Vector Length"),
        ([zeromq_message(np.ones((10, 9), "c8"), 9 * n) for n in range(4)], "vectors of 10"),
        ([zeromq_message(np.ones((1, 50), "c8"), 50 * n) for n in range(4)], "vectors of 1,"),
        ([zeromq_message(scene(9), 0, [(0, "rx_time", pmt.PMT_T)])[:30]], "cannot be read"),
        ([zeromq_message(scene(9), 0, [(0, "rx_rate", pmt.to_pmt(2e6))])], "rate is 2000000 Hz"),
    ],
)
def test_a_zeromq_stream_that_does_not_fit_is_an_error(nearfield, messages, words):
    with zeromq_sender(messages) as address:
        outcome = nearfield("live", "--zmq", address, *STREAM, "--sample-rate", "1M")
    assert outcome.code == 1 and words in outcome.err.splitlines()[-1]


def test_a_usrp_s_overflow_is_counted(live_and_replay, monkeypatch):
    tags = []
    for sample, at in ((0, 5.0), (100_000, 5.25)):
        tags += [tag(sample, "rx_time", (5, at - 5)), tag(sample, "rx_freq", 5e9)]
    driver = radios.usrp(monkeypatch, scene(250_000), tags)
    radio = ["--usrp", "stand-in", *STREAM, "--sample-rate", "1M", "--gain", 20, "--lo-export", 0]
    fixes, err = live_and_replay(radio, ["--frames", 15])
    assert_at(fixes)
    assert fixes[13]["sample"] == 100_000
    assert counts(err).items() >= {"gaps": 1, "lost_samples": 150_000}.items()
    assert driver.made("set_gain")[4] == (20, 4)


SOAPY = ["--soapy", "driver=stand-in", *STREAM, "--sample-rate", "1M"]


@pytest.mark.parametrize("clock_s", [None, 12.5])
def test_soapy_s_overflows_are_counted_and_its_clock_is_no_date(
    live_and_replay, monkeypatch, clock_s
):
    radios.soapy(monkeypatch, scene(200_000), [(10_000, 5000)], clock_s=clock_s)
    began = time.time()
    fixes, err = live_and_replay(SOAPY, ["--frames", 3])
    assert [fix["sample"] for fix in fixes] == [0, 8192, 10_000]
    assert counts(err).items() >= {"gaps": 1, "lost_samples": 5000 if clock_s else 0}.items()
    if clock_s:
        assert began <= fixes[0]["time"] <= time.time()
        assert fixes[2]["time"] - fixes[0]["time"] == pytest.approx(0.015, abs=1e-6)
    else:
        assert not any("time" in fix for fix in fixes)


def test_a_sender_s_clock_is_recorded_as_no_date_and_its_geometry_is_used(
    live_and_replay, tmp_path
):
    tags = [(0, "rx_time", pmt.to_pmt((7, 0.0))), (0, "positions_m", pmt.to_pmt(list(range(5))))]
    y = scene(LENGTH, nf.Array.ula(5, frequency=100e6, spacing=1), (50, 8))
    with zeromq_sender([zeromq_message(y, 0, tags)]) as address:
        flags = ["--elements", 5, "--frequency", "100M", "--frames", 3]
        fixes, _ = live_and_replay(["--zmq", address], flags)
    assert_at(fixes, 50, 8)
    [capture] = json.loads((tmp_path / "capture.sigmf-meta").read_text())["captures"]
    assert "core:datetime" not in capture and capture["nearfield:clock_s"] == 7


@pytest.mark.parametrize(
    "board, flags, words, status",
    [
        ("UBX RX", [], "may have changed", "ok"),
        ("TwinRX RX0", ["--lo-sources", "external"], "may have changed", "ok"),
        ("TwinRX RX0", [], "is stale", "channel_fault"),
        ("Magnesium", ["--lo-sources", "external"], "is stale", "channel_fault"),
        ("Rhodium", ["--lo-sources", "external"], "may have changed", "ok"),
        ("WBXv3 RX", ["--phases-repeat"], "", "ok"),
        (None, [], "may have changed", "ok"),
    ],
)
def test_a_calibration_from_an_earlier_start_is_not_silently_trusted(
    nearfield, monkeypatch, tmp_path, board, flags, words, status
):
    radios.usrp(monkeypatch, scene(200_000), get_usrp_info={"rx_subdev_name": board})
    radios.soapy(monkeypatch, scene(200_000))
    nf.save_calibration(nf.Calibration(np.ones(5), array=ARRAY), tmp_path / "c.json")
    radio = ["--usrp", "stand-in", *SOAPY[2:]] if board else SOAPY
    both = ["--calibration", tmp_path / "c.json", "--json"]
    outcome = nearfield("live", *radio, *flags, *both, "--frames", 2, "--record", tmp_path / "r")
    assert_at(strict_json_lines(outcome.out), status=status)
    assert words in outcome.err and ("warning" in outcome.err) == bool(words)
    assert ("same start" in nearfield("locate", tmp_path / "r", *both).err) == bool(words)


def test_soapy_fixes_go_to_a_csv_file_with_their_tracks(nearfield, monkeypatch, tmp_path):
    radios.soapy(monkeypatch, scene(200_000))
    path = tmp_path / "fixes.csv"
    outcome = nearfield("live", *SOAPY, "--frames", 6, "--track", "-o", path)
    assert (outcome.code, outcome.out) == (0, "")
    rows = list(csv.DictReader(io.StringIO(path.read_text())))
    assert len(rows) == 6 and rows[-1]["track_id"] == rows[-2]["track_id"] != ""
    assert float(rows[-1]["theta_deg"]) == pytest.approx(50, abs=0.3)


def test_a_subscriber_gets_what_stdout_gets(nearfield, tmp_path):
    zmq = pytest.importorskip("zmq")
    with closed_port() as holder:
        address = f"tcp://{HOST}:{holder.getsockname()[1]}"
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(address)

        def script():
            """Goes on until the subscriber has joined, and for three frames more."""
            y, indices = scene(8192), itertools.count()
            while not subscriber.poll(10):
                yield heimdall_frame(y, next(indices))
            yield from (heimdall_frame(y, next(indices)) for _ in range(3))

        with Heimdall(script()) as server:
            flags = [*GEOMETRY, "--json", "--publish", address, "--duration", 1]
            outcome = nearfield("live", *server.flags, *flags)
        fixes, heard = strict_json_lines(outcome.out), []
        expected = len(fixes) - counts(outcome.err)["unpublished_fixes"]
        while len(heard) < expected and subscriber.poll(5000):
            heard.append(subscriber.recv())
    assert heard and [json.loads(message) for message in heard] == fixes[-expected:]


def test_the_map_shows_and_the_run_ends_by_itself(live_and_replay):
    pytest.importorskip("support.screens")
    with Heimdall(frames_of(scene(LENGTH), LENGTH)) as server:
        fixes, _ = live_and_replay(server.flags, [*GEOMETRY, "--gui", "--frames", 3], ["--track"])
    assert fixes[-1]["sources"][0]["theta_deg"] == pytest.approx(50, abs=0.3)


def test_a_radio_that_does_not_start_replaces_nothing(nearfield, tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.nearfield.io.radios.heimdall_client.LEAVING_S", 0.1)
    for module in ("clock", "radios"):
        monkeypatch.setattr(f"gnuradio.nearfield.cli.commands.live.{module}.QUIET_S", 0.5)
    (tmp_path / "old.csv").write_text("kept")
    files = ["-o", tmp_path / "old.csv", "--record", tmp_path / "new", "--force"]
    with closed_port() as holder, Heimdall([], old=STALL) as server, zeromq_sender([]) as address:
        closed = holder.getsockname()[1]
        for radio, words in [
            (["--kraken", f"{HOST}:{closed}", "--control-port", closed], "out_data_iface_type"),
            (server.flags, "no other program"),
            (["--zmq", address, *STREAM], "no samples came"),
        ]:
            outcome = nearfield("live", *radio, *files, "--duration", 0.1)
            assert outcome.code == 1 and words in outcome.err and outcome.err.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--elements", 5], "add --frequency"),
        ([*STREAM, "--gain", 3], "--gain does not apply to --zmq"),
        ([*STREAM, "--bandwidth", "10k"], "add --sample-rate"),
        ([*STREAM, "--sample-rate", "1M", "--offset", "5G"], "distance from the tuner"),
        ([*STREAM, "--duration", "soon"], "not a time"),
        ([*STREAM, "--frames", 0], "--frames"),
        ([*STREAM, "--publish", "5556"], "cannot use the ZeroMQ address"),
        ([*STREAM, "--record", "a", "-o", "a.sigmf-meta"], "same file"),
        ([*STREAM, "--record", "taken"], "add --force"),
    ],
)
def test_wrong_flags_get_one_line(nearfield, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.sigmf-data").touch()
    with zeromq_sender([]) as address:
        outcome = nearfield("live", "--zmq", address, *flags)
    assert outcome.code and words in outcome.err and outcome.err.count("\n") == 1


def test_live_finds_the_signals_that_its_recording_holds(live_and_replay):
    from support.bands import air, at, gated, voice

    spans = (1e5, 10_000, 50_000, 60), (-3e5, 30_000, 60_000, 110)
    bursts = [(gated(at(voice(1 << 18), f), (a, b)), theta, 1.2, 10) for f, a, b, theta in spans]
    flags = ["--elements", 5, "--frequency", "868M", "--spacing", "17cm", "--sample-rate", "2.4M"]
    with zeromq_sender([zeromq_message(air(*bursts), 0)]) as address:
        radio = ["--zmq", address, *flags, "--duration", 1]
        fixes, err = live_and_replay(radio, both=["--signals", "auto"])
    assert [round(fix["frequency_hz"], -4) for fix in fixes] == [868.1e6, 867.7e6]
    assert_at(fixes[1:], 110, 1.2)
    assert counts(err)["dropped_signals"] == 0
