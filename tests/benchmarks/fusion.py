"""Several stations: errors in simulated rooms, and the load, delay and memory of nearfield fuse.

    python tests/benchmarks/fusion.py [rooms] [speed] [--seeds 3] [--seconds 20]

It prints the tables in docs/method/. All its sockets are on 127.0.0.1.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq
from gnuradio import nearfield as nf
from gnuradio.nearfield.fusing.scene import Scene, usual_stations
from gnuradio.nearfield.io.stations_file import write_stations

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.shapes import turn
from support.stations import CIRCLE, LINE, PANEL, Score, fused, located, source

S = nf.Station
HALL = [
    S("a", 1, 1, 10),
    S("b", 14, 1.5, 100),
    S("c", 13.5, 9, 200, clockwise=True),
    S("d", 1.5, 9, 300),
]
HIGH = [S("a", 0.8, 0.7, 0, z_m=2.2), S("b", 7.3, 3, 90, z_m=2), S("c", 3, 6.4, 180, z_m=1.6)]
LINES = [S("a", 3, 0.5, 0), S("b", 0.5, 3, 90), S("c", 5, 5, 135)]
#: Each room's far corner, its reflection, its stations and their arrays.
ROOMS = {
    "Three circles, in the open": (8 + 6j, 0, None, [CIRCLE] * 3),
    "Three circles, office": (7 + 5j, 0.3, None, [CIRCLE] * 3),
    "Three circles, bare room": (9 + 7j, 0.5, None, [CIRCLE] * 3),
    "Two circles, office": (
        6 + 5j,
        0.3,
        [S("a", 0.6, 0.5, 10), S("b", 5.3, 0.6, 100)],
        [CIRCLE] * 2,
    ),
    "Three lines, office": (6 + 6j, 0.3, LINES, [LINE] * 3),
    "Circle, line and panel, high up": (8 + 7j, 0.3, HIGH, [CIRCLE, LINE, PANEL]),
    "Four circles, hall": (15 + 10j, 0.4, HALL, [CIRCLE] * 4),
}
STATIONS, RATE = 8, 300


def rooms(seeds):
    print("| room | size | single | tracked | bursts ok | covered | wrong | headings found |")
    for name, (corner, reflection, stations, arrays) in ROOMS.items():
        stations, area = stations or usual_stations(corner), (corner.real, corner.imag)
        scores, turns = {"single": [], "tracked": [], "found": []}, []
        for seed in range(100, 100 + seeds):
            scene = Scene(stations, corner, 1.2, reflection=reflection, seed=seed)
            fixes, signs = located(scene, arrays), np.random.default_rng(seed).choice([-1, 1], 4)
            runs = {"single": (stations, False), "tracked": (stations, True)}
            if len(stations) > 2:
                off = [
                    replace(s, heading_deg=s.heading_deg + 15 * k)
                    for s, k in zip(stations, signs, strict=False)
                ]
                fusion = nf.Fusion(off, area=area)
                for fix in fixes:
                    fusion.feed(fix)
                fusion.flush()
                found = fusion.find_headings()
                runs["found"] = [each.station for each in found], True
                for each, true in zip(found, stations, strict=True):
                    error = turn(each.station.heading_deg, true.heading_deg)
                    turns.append((abs(error), abs(error) < 2 * each.std_deg))
            for key, (table, track) in runs.items():
                result = fused(fixes, table, area=area, track=track)
                scores[key].append(Score.of(result, scene.places, scene.times))
        single, tracked, *found = (Score.joined(each) for each in scores.values() if each)
        cells = (
            f"{area[0]:g} × {area[1]:g} m",
            f"{single.median_m:.2f} m",
            f"{tracked.median_m:.2f} m",
        )
        shares = (
            tracked.ok.sum() / seeds / scene.bursts,
            tracked.covered,
            tracked.wrong / tracked.ok.sum(),
        )
        after = "-"
        if found:
            errors, held = np.transpose(turns)
            after = (
                f"{found[0].median_m:.2f} m, {np.median(errors):.1f}° ({100 * held.mean():.0f} %)"
            )
        print("", name, *cells, *(f"{100 * share:.1f} %" for share in shares), after, "", sep=" | ")


def speed(seconds, channels):
    """Eight publishers, each with 300 whole fixes a second, spread over so many transmitters."""
    turns = 2 * np.pi * np.arange(STATIONS) / STATIONS
    ring = 4 + 3.7 * np.cos(turns) + 1j * (3 + 2.7 * np.sin(turns))
    stations = [S(f"s{k}", at.real, at.imag, 40 * k) for k, at in enumerate(ring)]
    form = located(Scene(stations, 8 + 6j, bursts=1), [CIRCLE] * STATIONS)[0]
    rng, sockets = np.random.default_rng(0), [zmq.Context.instance().socket(zmq.PUB) for _ in ring]
    addresses = [
        f"tcp://127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in sockets
    ]

    def text(station, k):
        angle = 2 * np.pi * (k / RATE / 10 + k % channels / channels)
        seen = source(station, 4 + 3j + 1.5 * np.exp(1j * angle), rng, std_deg=4)
        signal = {"frequency_hz": 868e6 + 25e3 * (k % channels), "bandwidth_hz": 1e4}
        own = {"station": station.name, "sources": [form["sources"][0] | seen], "time": "?"}
        return json.dumps(form | own | (signal if channels > 1 else {})).split('"?"')

    lap = [[text(station, k) for station in stations] for k in range(10 * RATE)]
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as table:
        write_stations(stations, table)
        table.flush()
        flags = "--stations", table.name, "--area", "8x6", "--track", "--json"
        command = [sys.executable, "-m", "gnuradio.nearfield", "fuse", *addresses, *flags]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        process.stderr.readline()
    delays, usage = [], []
    reader = threading.Thread(
        target=lambda: delays.extend(
            time.time() - json.loads(line)["time"] for line in process.stdout
        )
    )
    reader.start()
    time.sleep(0.5)
    start, count = time.time(), round(seconds * RATE)
    for k in range(count):
        time.sleep(max(start + k / RATE - time.time(), 0))
        for socket, (head, tail) in zip(sockets, lap[k % len(lap)], strict=True):
            socket.send_string(f"{head}{time.time()}{tail}")
        if k in (count // 2, count - 1):
            fields = Path(f"/proc/{process.pid}/stat").read_text().split()
            cpu_s = (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
            usage.append((time.time(), cpu_s, int(fields[23]) * os.sysconf("SC_PAGE_SIZE") / 1e6))
    time.sleep(0.5)
    process.terminate()
    reader.join()
    assert delays, process.communicate()[1]
    wall_s, cpu_s, growth_mb = np.diff(usage, axis=0)[0]
    print(
        f"{channels} transmitters: {cpu_s / wall_s:.2f} of a core, {len(delays) / seconds:.0f} "
        f"positions a second, delays of {np.median(delays):.3f} s (99 %: "
        f"{np.percentile(delays, 99):.3f}), {usage[1][2]:.0f} MB ({growth_mb:+.1f} in the second "
        f"half); {process.communicate()[1].decode().strip()}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["rooms", "speed"])
    parser.add_argument("--seeds", type=int, default=3, help="for each room")
    parser.add_argument("--seconds", type=float, default=20, help="for each load")
    parser.add_argument("--transmitters", type=int, nargs="+", default=[1, 30])
    args = parser.parse_args()
    warnings.simplefilter("ignore", nf.NearfieldWarning)
    if "rooms" in args.parts:
        rooms(args.seeds)
    if "speed" in args.parts:
        for channels in args.transmitters:
            speed(args.seconds, channels)
