"""Over ZeroMQ on 127.0.0.1, in a flowgraph, and with three processes of nearfield live."""

import contextlib
import json
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.results.inlets import Input, Subscriber
from gnuradio.nearfield.io.stations_file import write_stations

from support.flowgraphs import TIMEOUT_S, Graph, until
from support.radios import HOST, Heimdall, closed_port
from support.recordings import strict_json_lines
from support.stations import THREE, fix, kraken_frames, source, warned

zmq = pytest.importorskip("zmq")
PLACE = 3 + 2.5j


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind(f"tcp://{HOST}:*")
        yield socket


def now_from(station):
    seen = source(station, PLACE, share=0.02)
    return json.dumps(fix(station, 0, seen) | {"time": time.time()}).encode()


def test_bad_and_oversized_messages_do_not_end_a_link(publisher):
    fusion = nf.Fusion(THREE[:1], live=True)

    def send_good_until_fused():
        before = fusion.counts["positions"]

        def step():
            publisher.send(now_from(THREE[0]))
            subscriber.receive()
            return fusion.counts["positions"] > before

        until(step)

    def play():
        send_good_until_fused()
        for count, message in enumerate([b"\xff", b" " * 300_000, b" " * 5_000_000], 1):
            publisher.send(message)
            until(
                lambda count=count: (
                    subscriber.receive() is None or fusion.counts["skipped"] == count
                )
            )
        fusion.flush()
        send_good_until_fused()

    address = publisher.last_endpoint.decode()
    with contextlib.closing(Subscriber([Input("door", address)], fusion)) as subscriber:
        _, warnings = warned(play)
    assert len([text for text in warnings if "skipped" in text]) == 1


def test_the_block_listens_to_other_machines(publisher):
    block, graph = nf.fusion(THREE[:1], inputs=publisher.last_endpoint.decode()), Graph()
    messages = graph.listen(block, "positions")
    graph.start()
    try:
        until(lambda: publisher.send(now_from(THREE[0])) or messages())
    finally:
        graph.stop()
        graph.wait()
    [found] = messages()[0]["sources"]
    assert abs(complex(found["x_m"], found["y_m"]) - PLACE) < 0.05 and found["stations"] == ["door"]
    with pytest.raises(nf.NearfieldError, match="inputs must be addresses"):
        nf.fusion(THREE, inputs="door=door.jsonl")


def test_the_example_gives_what_the_commands_do(nearfield, tmp_path, monkeypatch, fastest_kernels):
    from support.companion import ROOT, grcc

    monkeypatch.chdir(tmp_path)
    nearfield("simulate", "-o", "room", "--stations", "--bursts", 12)
    for name in "door", "desk", "shelf":
        nearfield("locate", f"room-{name}", "--station", name, "-o", f"{name}.json")
    flags = "--stations", "room-stations.csv", "--area", "8x6", "--track"
    expected = nearfield("fuse", "door.json", "desk.json", "shelf.json", *flags).out
    script = grcc([ROOT / "examples" / "stations.grc"], tmp_path)["stations"]
    printed = subprocess.check_output([sys.executable, script], text=True, timeout=TIMEOUT_S)
    assert printed == expected and printed.count(" ok ") >= 10


def test_the_demo_follows_its_beacon(nearfield):
    fixes = strict_json_lines(nearfield("demo", "--stations", "--frames", 16, "--json").out)
    pairs = [(each, own["truth"][0]) for own in fixes for each in own["sources"]]
    errors = [np.hypot(a["x_m"] - b["x_m"], a["y_m"] - b["y_m"]) for a, b in pairs]
    assert len(fixes) == 16 and len(errors) > 12 and np.median(errors) < 0.4


def test_three_live_processes_of_which_one_is_killed_and_started_again(tmp_path):
    with (tmp_path / "stations.csv").open("w") as table:
        write_stations(THREE, table)
    with contextlib.ExitStack() as stack:
        addresses = [
            f"tcp://{HOST}:{stack.enter_context(closed_port()).getsockname()[1]}" for _ in THREE
        ]

    def started(*words, **pipes):
        command = [sys.executable, "-m", "gnuradio.nearfield", *words]
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        stack.callback(process.kill)
        return process

    def station(k):
        radio = stack.enter_context(Heimdall(kraken_frames(THREE[k], PLACE))).flags
        flags = "--circle", "13.2cm", "--snapshots", "2048", "--station", THREE[k].name
        return started("live", *radio, *flags, "--publish", addresses[k], stdout=subprocess.DEVNULL)

    def wait_for(*names):
        out.clear()
        until(lambda: any(f'"ok", "stations": {json.dumps(names)}' in line for line in out[:]))
        line = next(line for line in out[:] if f'"ok", "stations": {json.dumps(names)}' in line)
        [found] = json.loads(line)["sources"]
        assert abs(complex(found["x_m"], found["y_m"]) - PLACE) < 0.15

    with contextlib.ExitStack() as stack:
        flags = (
            "--stations",
            "stations.csv",
            "--area",
            "8x6",
            "--track",
            "--json",
            "--plot",
            "a.png",
        )
        fuse = started("fuse", *addresses, *flags, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        out, err = [], []
        readers = [
            threading.Thread(target=lambda lines, pipe: [*map(lines.append, pipe)], args=pair)
            for pair in ((out, fuse.stdout), (err, fuse.stderr))
        ]
        for reader in readers:
            reader.start()
        *_, shelf = map(station, range(3))
        wait_for("door", "desk", "shelf")
        shelf.kill()
        until(lambda: any("station shelf is silent, with no fix since" in line for line in err))
        wait_for("door", "desk")
        station(2)
        wait_for("door", "desk", "shelf")
        fuse.send_signal(signal.SIGINT)
        assert fuse.wait(TIMEOUT_S) == 0
        for reader in readers:
            reader.join()
    assert "skipped 0" in err[-1] and (tmp_path / "a.png").exists()
