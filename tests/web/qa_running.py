"""live, fuse and the block, run through the page's API while their streams go on."""

import contextlib
import json
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.companion import ROOT, grcc
from support.flowgraphs import TIMEOUT_S, Graph, gr, pmt, until
from support.manual import served
from support.pages import Client, position, serving
from support.radios import HOST, Daq, Heimdall
from support.recordings import assert_refused
from support.stations import AREA, START, THREE, heard, kraken_frames, stroll

KRAKEN = nf.Array.circle(5, radius=0.13, clockwise=True, frequency=868e6)
LAYOUT = {"shape": "circle", "size_m": 0.13, "clockwise": True}
#: Of its cables, which Heimdall's own calibration does not see.
PHASES = np.exp(1j * np.radians([0, 70, -120, 30, 160]))[:, None]


def at(theta_deg, range_m, array=KRAKEN):
    samples = nf.Simulator(array, [(theta_deg, range_m)], coupling="dipole").generate(1 << 16)
    return (PHASES * samples).astype(np.complex64)


def is_at(theta_deg, range_m):
    def condition(fix):
        source = fix["sources"][0]
        near = (
            abs(source["theta_deg"] - theta_deg) < 1 and abs(source["range_m"] / range_m - 1) < 0.05
        )
        return near and source["status"] == "ok"

    return condition


def has_status(status):
    return lambda fix: fix["sources"][0]["status"] == status


def test_a_kraken_from_no_flags_to_a_true_dot_and_through_a_retune_and_restarts(tmp_path):
    daq = Daq(at(0, 0.5), 433_000_000)
    with Heimdall(daq, frame_s=0.03, on_command=daq.command) as server:
        command = "live", *server.flags, "--snapshots", 65536
        with serving(tmp_path, *command) as client:
            assert "describe it" in client.refusal("POST", "/api/calibration", {"action": "walk"})
            assert "1766 MHz" in client.refusal("PUT", "/api/settings/frequency_hz", 5e9)
            (
                client.set("frequency_hz", "868M"),
                client.set("gain_db", 20),
                client.set("layout", LAYOUT),
            )
            until(lambda: b"GAIN" + struct.pack("<I", 197) in b"".join(server.commands))
            until(lambda: daq.retunes and not client.check("Tuning"))
            client.await_fix(lambda fix: True)
            assert client.check("Calibration")["value"] == "None"
            client.calibrate("references")
            client.await_status(lambda status: status["calibration"]["state"] == "ready")
            assert "under way" in client.refusal("PUT", "/api/settings/frequency_hz", "869M")
            for number, place in enumerate([(20, 0.5), (140, 0.7), (260, 0.4)], 1):
                daq.samples, seen = at(*place), len(server.requests[-1])
                until(lambda seen=seen: len(server.requests[-1]) > seen + 8)
                client.await_fix(lambda fix: True)
                client.calibrate("take", theta_deg=place[0], range_m=place[1])
                client.await_status(lambda status: status["calibration"]["state"] == "ready")
                assert len(client.status()["calibration"]["references"]) == number
            client.calibrate("finish")
            daq.samples = at(200, 0.6)
            client.await_fix(is_at(200, 0.6))
            client.set("follow", {"frequency_hz": 868.1e6, "bandwidth_hz": 200e3})
            client.set("names", [{"name": "keys", "frequency_hz": 868.1e6}])
            client.await_fix(lambda fix: fix.get("name") == "keys" and is_at(200, 0.6)(fix))
        daq.frequency = 433_000_000  # As after a restart of the DAQ.
        with serving(tmp_path, *command) as client:
            client.await_fix(lambda fix: fix.get("name") == "keys" and is_at(200, 0.6)(fix))
            assert "warning" not in client.log.read_text()
            client.set("frequency_hz", "868.2M")
            client.await_fix(has_status("channel_fault"))
            client.set("signals", False)  # A new pipeline must not revive the calibration.
            assert has_status("channel_fault")(client.await_fix(lambda fix: True))
            assert client.check("Calibration")["value"] == "Out of date"
            daq.samples = daq.samples * np.float32([[1], [1], [0], [1], [1]])
            until(lambda: time.sleep(0.05) or client.check("Channel 2").get("level") == "fault")
            assert "antenna and cable" in client.check("Channel 2")["text"]
            client.set("frequency_hz", "868M")  # Neither that nor a restart brings the phases back.
            until(lambda: time.sleep(0.05) or not client.check("Tuning"))
        with serving(tmp_path, *command) as client:
            assert client.check("Calibration")["value"] == "None"
        assert not daq.spoiled and server.survived()


def test_stations_that_have_no_table_are_placed_in_the_page(tmp_path):
    with contextlib.ExitStack() as stack:
        inputs = []
        for station in THREE[:2]:
            radio = stack.enter_context(Heimdall(kraken_frames(station, 3 + 4j)))
            (folder := tmp_path / station.name).mkdir()
            flags = "--circle", 0.132, "--snapshots", 2048, "--publish", f"ipc://{folder}/fixes"
            stack.enter_context(serving(folder, "live", *radio.flags, *flags))
            inputs.append(f"{station.name}=ipc://{folder}/fixes")
        client = stack.enter_context(serving(tmp_path, "fuse", *inputs))
        client.await_status(lambda status: status["unlisted"] == ["desk", "door"])
        assert client.fixes() == [] and client.check("door")["value"] == "Not placed"
        keys = "x_m", "y_m", "heading_deg"
        client.set(
            "stations", [{"station": s.name} | {k: getattr(s, k) for k in keys} for s in THREE[:2]]
        )
        [source] = client.await_fix(lambda fix: len(fix["bearings"]) == 2)["sources"]
        assert abs(complex(source["x_m"], source["y_m"]) - (3 + 4j)) < 0.3
        assert client.status()["unlisted"] == [] and "Last fix" in client.check("door")["value"]


def test_fused_files_stay_on_the_page(tmp_path, nearfield):
    path, fixes = stroll(20), tmp_path / "fixes.jsonl"
    ordered = sorted(heard(THREE, path, missed=0, std_deg=0.5), key=lambda fix: fix["time"])
    fixes.write_text("".join(json.dumps(fix) + "\n" for fix in ordered))
    rows = (f"{s.name},{s.x_m},{s.y_m},{s.heading_deg}\n" for s in THREE)
    (tmp_path / "stations.csv").write_text("station,x_m,y_m,heading_deg\n" + "".join(rows))
    with serving(tmp_path, "fuse", fixes, "--stations", "stations.csv") as client:
        until(lambda: "replays" in client.log.read_text())
        found = [complex(s["x_m"], s["y_m"]) for f in client.fixes("from=0") for s in f["sources"]]
    assert np.abs(found - path).max() < 0.4
    assert_refused(nearfield("fuse", fixes, "--web", 0), "--stations")


def test_the_example_flowgraph_is_run_from_its_page(tmp_path):
    [script] = grcc([ROOT / "examples" / "web.grc"], tmp_path).values()
    command = [sys.executable, script, "--address", "127.0.0.1:0"]
    environment = {"HOME": str(tmp_path), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            link = next(line for line in process.stderr if "the page is at" in line).split()[-1]
            client = Client(link)
            assert client.await_fix(is_at(50, 0.2))["time"] == pytest.approx(time.time(), abs=600)
            client.set("names", [{"name": "keys", "frequency_hz": "5G"}])
            client.await_fix(lambda fix: fix.get("name") == "keys")
            assert client.check("Channel 4")["level"] == "ok"
        finally:
            process.terminate()
        assert process.wait(TIMEOUT_S) == 0 and "Traceback" not in process.stderr.read()
    assert (tmp_path / ".local/state/nearfield/flowgraph/settings.json").is_file()


def test_the_block_takes_a_fusion_s_positions_and_ignores_other_messages(tmp_path):
    fusion, graph = nf.fusion(THREE, area=AREA, live=False), Graph()
    page = nf.web_sink(0, fusion=fusion, state=tmp_path, history=tmp_path / "fixes.db")
    graph.msg_connect(fusion, "positions", page, "fixes")
    with contextlib.closing(page), pytest.warns(nf.NearfieldWarning, match="is ignored"):
        client = Client(page.links["control"])
        graph.start()
        try:
            for wrong in 1, {"time": 1.0}, position(1, 1) | {"sources": [{"x_m": 1.0}]}:
                gr.basic_block.to_basic_block(page)._post(pmt.intern("fixes"), pmt.to_pmt(wrong))
            for fix in sorted(heard(THREE, [2 + 2j] * 9, missed=0), key=lambda fix: fix["time"]):
                gr.basic_block.to_basic_block(fusion)._post(pmt.intern("fixes"), pmt.to_pmt(fix))
            until(lambda: client.fixes(f"from={START - 1}"))
        finally:
            graph.stop(), graph.wait()
        [source] = client.fixes()[0]["sources"]
        assert abs(complex(source["x_m"], source["y_m"]) - (2 + 2j)) < 0.6
        assert page.error is None and client.set("area", [9, 9]) == list(fusion.fusion.area)
    with pytest.raises(nf.NearfieldError, match="block itself"):
        nf.web_sink(0, pipeline="localizer")


@pytest.mark.parametrize("tutorial", ["kraken", "room"])
def test_a_tutorial_s_command_for_a_real_kraken(tutorial, nearfield, tmp_path):
    command, _, _, *flags = served(tutorial, "live")
    flags = [flag.replace("0.0.0.0:5556", f"{HOST}:0") for flag in flags]
    array = nf.Array.circle(5, radius=0.132, clockwise=True, frequency=868e6)
    with Heimdall(Daq(at(70, 0.6, array) / PHASES.astype(np.complex64), 868_000_000)) as server:
        ours = *server.flags, "--web", 0, "--state", tmp_path, "--frames", 1, "--json"
        result = nearfield(command, *flags, *ours)
    assert "the page is at" in result.err and is_at(70, 0.6)(json.loads(result.out))


def test_a_tuning_that_the_radio_does_not_take_is_said_and_not_saved(tmp_path):
    with Heimdall(Daq(at(0, 0.5), 868_000_000), frame_s=0.1) as server:
        server.hold_control_port()
        with serving(tmp_path, "live", *server.flags, "--snapshots", 65536) as client:
            client.set("frequency_hz", "433M")
            until(lambda: time.sleep(0.1) or client.check("Tuning").get("level") == "fault")
            assert "another client" in client.check("Tuning")["text"]
    assert not any((tmp_path / "nearfield/live").iterdir())


def test_the_page_s_layout_serves_a_recording_and_a_walk_from_the_command_line(tmp_path, nearfield):
    with Heimdall(
        Daq(at(70, 0.6) / PHASES.astype(np.complex64), 868_000_000), frame_s=0.03
    ) as server:
        with serving(tmp_path, "live", *server.flags, "--snapshots", 65536) as client:
            client.set("layout", LAYOUT)
        flags = "live", *server.flags, "--state", tmp_path / "nearfield/live", "--json"
        result = nearfield(*flags, "--record", tmp_path / "heard", "--frames", 1)
        assert is_at(70, 0.6)(json.loads(result.out))
        assert is_at(70, 0.6)(json.loads(nearfield("locate", tmp_path / "heard", "--json").out))
        result = nearfield(*flags, "--walk", tmp_path / "walk.json", "--duration", 0.5)
        assert (result.code, result.out) == (1, "") and "places that a walk needs" in result.err
