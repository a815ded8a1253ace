"""The time and memory of long walks, and references in rooms, for docs/method/.

    python tests/benchmarks/calibration.py [walks | rooms]

The walks are five channels of 16-bit samples at 250 kS/s. Ten minutes take 3 GB in the temporary
folder. Each row of the rooms has six boxes of image sources.
"""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from gnuradio import nearfield as nf

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.calibration_walks import carried, loop, responses
from support.rooms import Record, Room

RATE, LAP_S = 250_000, 4
ARRAY = "--elements 5 --spacing 3cm --frequency 5G --datatype sc16 --channel-axis 1".split()
# A child's ru_maxrss would count this process's memory too.
MEASURED = """from gnuradio.nearfield.cli.main import main
assert main() == 0
print(open("/proc/self/status").read())"""


def walks():
    lap = carried(responses(*loop(1000)), RATE * LAP_S // 1000)
    content = (3000 * np.ascontiguousarray(lap.T).view(np.float32)).astype("<i2").tobytes()
    for seconds in (8, 60, 600):
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "walk.iq").open("wb") as file:
                file.writelines([content] * (seconds // LAP_S))
            command = [sys.executable, "-c", MEASURED, "calibrate", *ARRAY, "--walk", "walk.iq"]
            start = time.monotonic()
            out = subprocess.check_output([*command, "-o", "c.json"], cwd=folder, text=True)
            megabytes = int(re.search(r"VmHWM:\s*(\d+)", out)[1]) >> 10
            print(f"{seconds} s of walk: {time.monotonic() - start:.1f} s, {megabytes} MB")


def rooms():
    print("| elements | sides reflect | residual | true gains | calibrated | covered, % ", end="")
    print("| `poor_fit`, % | `ok`, % | wrong, % |\n" + "|---" * 9 + "|")
    warnings.simplefilter("ignore")
    for elements in (5, 9, 16):
        for reflection in (0.15, 0.35):
            ours, ideal, residuals = [], [], []
            for room in (Room(elements, reflection, seed) for seed in range(6)):
                found = nf.calibrate(room.array, references=room.references())
                ours.append(room.checked(found))
                ideal.append(room.checked(nf.Calibration(room.gains, array=room.array)))
                residuals.append(found.residual)
            ours, ideal = Record.joined(ours), Record.joined(ideal)
            cells = [elements, f"{100 * reflection:.0f} %", f"{100 * np.median(residuals):.0f} %"]
            cells += [
                f"{each.median[0]:.2f}°, {100 * each.median[1]:.1f} %" for each in (ideal, ours)
            ]
            cells.append("{:.0f}, {:.0f}".format(*100 * ours.covered.mean(axis=0)))
            cells += [f"{100 * each.mean():.0f}" for each in (ours.poor, ours.ok)]
            print(
                "|",
                *(f"{cell} |" for cell in cells),
                f"{100 * ours.wrong.mean():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("walks", "rooms"):
        {"walks": walks, "rooms": rooms}[name]()
