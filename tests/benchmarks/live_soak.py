"""Soak nearfield live: its memory must stay flat, and every frame must be accounted for.

    python tests/benchmarks/live_soak.py [--samples 1e9] [flags of nearfield live]

A stand-in for Heimdall sends five channels as fast as they are taken, with lost frames,
calibration frames, silence and dropped connections. Nobody subscribes to the publisher.
With --signals the band holds four steady transmitters and a hopper.
"""

import argparse
import itertools
import json
import math
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from gnuradio import nearfield as nf

from support import bands
from support.radios import CLOSE, HOST, Heimdall
from support.recordings import heimdall_frame

LENGTH, SNAPSHOTS = 1 << 18, 8192
MOST_GROWTH_MB = 20


class Script:
    """Of each 100 of Heimdall's frames: one lost, one of calibration, and five silent."""

    def __init__(self, samples, busy):
        array = nf.Array.ula(5, frequency=5e9)
        self.loud = nf.Simulator(array, [(50, 0.2)]).generate(LENGTH)
        if busy:
            self.loud = busy_band(array)
        self.quiet = nf.Simulator(array, []).generate(LENGTH)
        self.wanted = math.ceil(samples / LENGTH)
        self.sent = self.silent = self.missing = 0
        self.done = threading.Event()

    def __iter__(self):
        for index in itertools.count():
            if self.sent == self.wanted:
                self.done.set()
                return
            turn = index % 100
            if turn in (30, 60):
                self.missing += 1
                if turn == 60:
                    yield heimdall_frame(self.quiet[:, :999], index, kind=3, noise_source=1)
                elif index % 1000 == 30:
                    yield CLOSE
                continue
            self.sent += 1
            self.silent += turn >= 95
            yield heimdall_frame(self.quiet if turn >= 95 else self.loud, index)


def busy_band(array):
    voices = [bands.at(bands.voice(LENGTH, k), 2e5 * k - 7e5) for k in range(8)]
    hops = sum(bands.gated(voices[4 + k], (60_000 * k, 60_000 * k + 30_000)) for k in range(4))
    scene = [(each, 50 + 20 * k, 0.2, 10) for k, each in enumerate([*voices[:4], hops])]
    return bands.air(*scene, tuner=array.frequency_hz, places=array.positions_m)


def resident_mb(process):
    return (
        int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=float, default=1e9, help="per channel")
    parser.add_argument("--unread", action="store_true", help="do not read its stdout")
    args, flags = parser.parse_known_args()
    script, memory, lines = Script(args.samples, "--signals" in flags), [], itertools.count()
    with Heimdall(script) as server:
        command = [sys.executable, "-m", "gnuradio.nearfield", "live", *server.flags, "--json"]
        command += ["--squelch", "10", "--publish", f"tcp://{HOST}:0", *flags]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

        def read():
            for line in process.stdout:
                json.loads(line)
                next(lines)

        reader, began = threading.Thread(target=read), time.monotonic()
        if not args.unread:
            reader.start()
        while not script.done.wait(0.2) and process.poll() is None:
            memory.append(resident_mb(process))
        seconds = time.monotonic() - began
        time.sleep(2)  # For the last frames to leave the socket.
        process.send_signal(signal.SIGINT)
        report = process.stderr.read()
        if args.unread:
            reader.start()
        reader.join()
    summary = re.search(r"note: (samples .*)", report)
    if process.wait() or not summary:
        sys.exit(report)
    counts = {name: int(value) for name, value in re.findall(r"(\w+) (\d+)", summary[1])}
    quarter = max(1, len(memory) // 4)
    early, late = max(memory[: 2 * quarter]), max(memory[-quarter:])
    per_frame = LENGTH // SNAPSHOTS
    checks = {
        "samples": script.sent * LENGTH,
        "gaps": script.missing,
        "lost_samples": script.missing * LENGTH,
        "dropped_fixes": counts["fixes"] - next(lines),
        "unpublished_fixes": counts["fixes"],
    }
    if not {"--bandwidth", "--signals"} & set(flags):
        checks["squelched_frames"] = script.silent * per_frame
        checks["fixes"] = (script.sent - script.silent) * per_frame
    print(summary[1])
    print(f"{seconds:.0f} s, {counts['samples'] / seconds / 1e6:.1f} MS/s per channel")
    used_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"processor: {100 * used_s * 2.4e6 / counts['samples']:.0f} % of a core at 2.4 MS/s")
    print(f"peak memory: {early:.0f} MB in the first half, {late:.0f} MB in the last quarter")
    wrong = [f"{name} should be {value}" for name, value in checks.items() if counts[name] != value]
    sys.exit("; ".join(wrong + ["memory grew"] * (late > early + MOST_GROWTH_MB)) or 0)


if __name__ == "__main__":
    main()
