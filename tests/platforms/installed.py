"""Tries the `nearfield` and the `grcc` on PATH: the demo, the page, and a Companion example.

Run it with the Python of the same installation. It fails at the first thing that does not work.
"""

import json
import math
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from gnuradio import gr, nearfield

PAGE = Path(__file__).resolve().parents[2] / "python/nearfield/web/page"
EXAMPLES = Path(sys.prefix) / "share/gnuradio/examples/nearfield"
PATIENCE_S = 300


def output(*command):
    return subprocess.check_output(command, text=True, timeout=PATIENCE_S)


def expect_source(theta_deg, range_m):
    """The demo and the example both simulate a source at 50 degrees and 20 cm."""
    assert math.isclose(theta_deg, 50, abs_tol=0.5), theta_deg
    assert math.isclose(range_m, 0.2, rel_tol=0.05), range_m


def try_demo():
    lines = output("nearfield", "demo", "--source", "50", "0.2", "--json").splitlines()
    [source] = json.loads(lines[-1])["sources"]
    expect_source(source["theta_deg"], source["range_m"])


def try_page():
    installed = Path(nearfield.__file__).parent / "web/page"
    for path in filter(Path.is_file, PAGE.rglob("*")):
        assert (installed / path.relative_to(PAGE)).read_bytes() == path.read_bytes(), path
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        with direct.open(f"http://{address}{path}", timeout=PATIENCE_S) as response:
            return response.read()

    def has_fixes():
        try:
            return json.loads(get("/api/fixes"))
        except OSError:
            return False

    demo = subprocess.Popen(["nearfield", "demo", "--web", address], stdout=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + PATIENCE_S
        while not has_fixes():
            assert demo.poll() is None and time.monotonic() < deadline, "the page has no fixes"
            time.sleep(0.2)
        assert get("/") == (PAGE / "index.html").read_bytes()
    finally:
        demo.terminate()
        demo.wait(PATIENCE_S)


def try_companion():
    with tempfile.TemporaryDirectory() as folder:
        output("grcc", "--output", folder, EXAMPLES / "simulation.grc")
        last = output(sys.executable, Path(folder) / "nearfield_simulation.py").splitlines()[-1]
    _, theta_deg, _, range_m, *_ = last.split()
    expect_source(float(theta_deg), float(range_m))


if __name__ == "__main__":
    for trial in try_demo, try_companion, try_page:
        trial()
        print(f"{trial.__name__}: passed", flush=True)
    print(f"gr-nearfield {nearfield.__version__}, GNU Radio {gr.version()}, Python {sys.version}")
