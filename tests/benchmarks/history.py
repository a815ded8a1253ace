"""How long it takes to find a minute among ten million stored fixes, and what a fix costs.

    python tests/benchmarks/history.py [FIXES]

It needs 2 GB in the temporary folder, which it frees again. The fixes are simulated ones of two
named transmitters, ten a second each. The file is dropped from the page cache before each look-up.
"""

import contextlib
import os
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.history import History, schema
from gnuradio.nearfield.io.history.reader import Reader

NAMES, RATE, SAMPLE = ("keys", "cat"), 20, 10_000


def simulated(start):
    array = nf.Array.circle(5, radius=0.14, frequency=868e6)
    simulator, localizer = nf.Simulator(array, [(50, 1.0)]), nf.Localizer(array)
    fixes = [
        localizer.locate(nf.covariance(simulator.generate(512)), snapshots=512) for _ in range(200)
    ]
    signal = {"frequency_hz": 868301234.5, "bandwidth_hz": 21093.75, "samples": 24576}
    return [
        fixes[k % 200].to_dict()
        | signal
        | {"time": start + k / RATE, "name": NAMES[k % 2], "sample": 120_000 * k}
        for k in range(SAMPLE)
    ]


def timed_s(path, moments, look_up):
    seconds = []
    for moment in moments:
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        began = time.perf_counter()
        look_up(moment)
        seconds.append(time.perf_counter() - began)
    return np.median(seconds), max(seconds)


def main(count, path):
    start = (time.time() - count / RATE) // 1
    fixes, began = simulated(start), time.process_time()
    with contextlib.closing(History(path)) as history:
        for fix in fixes:
            history.add(fix)
    print(f"storing: {1e6 * (time.process_time() - began) / SAMPLE:.0f} us of CPU time a fix")
    rows = list(map(schema.packed, fixes))
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        more = ((start + k / RATE, *rows[k % SAMPLE][1:]) for k in range(SAMPLE, count))
        connection.executemany("INSERT INTO fixes VALUES (?, ?, ?, ?)", more)
    print(f"{count} fixes: {path.stat().st_size / count:.0f} bytes each")

    def minute(moment, name=None):
        found = list(Reader(path).between(moment, moment + 59.99, name=name))
        assert len(found) == 60 * RATE // (2 if name else 1)

    moments = (start + np.random.default_rng(0).integers(count // RATE - 60, size=20)).tolist()
    for title, look_up in {
        "a minute": minute,
        "a minute of one name": lambda moment: minute(moment, "keys"),
        "one moment": Reader(path).at,
        "the span": lambda _: Reader(path).span(),
    }.items():
        print(
            "{}: median {:.3f} s, slowest {:.3f} s".format(title, *timed_s(path, moments, look_up))
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(float(sys.argv[1])) if sys.argv[1:] else 10**7, Path(folder) / "fixes.db")
