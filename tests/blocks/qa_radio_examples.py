"""Each radio's script and Companion example, run in this process on a stand-in."""

import runpy
import sys

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support import radios
from support.companion import ROOT, grcc, read, top_block_class, yaml
from support.flowgraphs import until
from support.radios import HOST, KRAKEN, Daq, Heimdall, kraken_frames, zeromq_message, zeromq_sender

FOUR = nf.Array.ula(4, frequency=2.45e9, spacing=0.06)
GAINS = np.exp([0, 1j, -2j, 0.1 + 3j])


def uncalibrated():
    y = nf.Simulator(FOUR, [(50, 0.3)]).generate(70_000)
    return (y * GAINS[:, None]).astype(np.complex64)


@pytest.fixture
def calibration(tmp_path):
    nf.save_calibration(nf.Calibration(GAINS, array=FOUR), tmp_path / "calibration.json")
    return str(tmp_path / "calibration.json")


def run_script(monkeypatch, name, *arguments, meanwhile):
    """The script runs until ``meanwhile``, which is given its last block, returns."""

    def run(flowgraph, *blocks):
        flowgraph.start()
        try:
            meanwhile(blocks[-1])
        finally:
            flowgraph.stop()
            flowgraph.wait()

    monkeypatch.setattr(nf, "run_flowgraph", run)
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "apps" / name))


def first_fix(sink):
    until(lambda: sink.counts["fixes"])


def assert_printed(table, range_m):
    row = table.splitlines()[1].split()
    assert float(row[1]) == pytest.approx(50, abs=0.3)
    assert float(row[3]) == pytest.approx(range_m, rel=0.04)


def test_the_kraken_script(monkeypatch, capfd):
    with Heimdall(kraken_frames()) as server:
        ports = server.ports.values()
        run_script(monkeypatch, "nearfield_kraken.py", HOST, *ports, meanwhile=first_fix)
    assert_printed(capfd.readouterr().out, 1.2)


@pytest.mark.parametrize("radio", ["usrp", "soapy"])
def test_the_drivers_scripts(monkeypatch, capfd, calibration, radio):
    getattr(radios, radio)(monkeypatch, uncalibrated(), frequency_hz=2.45e9)
    name = f"nearfield_{radio}.py"
    run_script(monkeypatch, name, "driver=stand-in", calibration, meanwhile=first_fix)
    assert_printed(capfd.readouterr().out, 0.3)


def test_the_zeromq_script_feeds_live(monkeypatch, capfd, nearfield):
    def receive(_):
        address = capfd.readouterr().out.split()[-1]
        flags = ["--elements", 5, "--frequency", "5G", "--frames", 2]
        assert_printed(nearfield("live", "--zmq", address, *flags).out, 0.2)

    run_script(monkeypatch, "nearfield_zeromq.py", f"tcp://{HOST}:0", meanwhile=receive)


# One test, so that parallel workers do not each pay for grcc.
def test_the_examples_find_the_source(monkeypatch, tmp_path, calibration):
    screens = pytest.importorskip("support.screens")
    application = screens.qt.application()
    names = ["kraken.grc", "usrp.grc", "soapy.grc", "zeromq.grc"]
    seeking = read(ROOT / "examples" / "kraken.grc")
    seeking["options"]["parameters"]["id"] = "seeking"
    [sink] = [block for block in seeking["blocks"] if block["name"] == "localizer"]
    sink["parameters"]["signals"] = "auto"
    (tmp_path / "seeking.grc").write_text(yaml.safe_dump(seeking))
    paths = [ROOT / "examples" / name for name in names] + [tmp_path / "seeking.grc"]
    scripts = grcc(paths, tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))

    def check(name, range_m, **parameters):
        graph = top_block_class(scripts[name])(**parameters)
        fixes = []
        publisher = getattr(graph.localizer, "_publisher", None)
        (publisher.ports if publisher else graph.localizer._ports).listeners.append(fixes.append)
        graph.start()
        try:
            until(lambda: application.processEvents() or fixes)
        finally:
            graph.stop()
            graph.wait()
        [source] = fixes[0].sources
        assert source.theta_deg == pytest.approx(50, abs=0.3)
        assert source.range_m == pytest.approx(range_m, rel=0.04)
        assert source.status != "channel_fault"

    with Heimdall(kraken_frames()) as server:
        check("kraken", 1.2, host=HOST, **server.ports)
    with Heimdall(Daq(nf.Simulator(KRAKEN, [(50, 1.2)]).generate(65536), 868_000_000)) as server:
        check("seeking", 1.2, host=HOST, **server.ports)
    for radio in ("usrp", "soapy"):
        getattr(radios, radio)(monkeypatch, uncalibrated(), frequency_hz=2.45e9)
        check(radio, 0.3, device="driver=stand-in", calibration=calibration)
    y = nf.Simulator(nf.Array.ula(5, frequency=5e9), [(50, 0.2)]).generate(65536)
    with zeromq_sender([zeromq_message(y, 0)]) as address:
        check("zeromq", 0.2, address=address)
