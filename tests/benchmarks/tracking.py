"""The tracker's error on simulated walks at 10 dB, and whether crossing sources keep their ids.

    python tests/benchmarks/tracking.py [--seeds 3]

It prints the table in docs/method/accuracy.md.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.trajectories import PATHS, covered, error_ratio, polar, tracked, walk

FRAMES = 100, 300, 1000
#: The true coupling and the assumed one.
COUPLINGS = ("dipole", "auto"), ("none", "auto"), ("banded:3", "banded:3")


def walks(seeds):
    print("| Path |", *(f"{frames} frames |" for frames in FRAMES), "θ covered | Range covered |")
    print("|---" * (len(FRAMES) + 3) + "|")
    spent = updates = 0
    for name, path in PATHS.items():
        cells, coverage = [], []
        for frames in FRAMES:
            ratios = []
            for seed in range(seeds * len(COUPLINGS)):
                true, assumed = COUPLINGS[seed % len(COUPLINGS)]
                route = path(np.linspace(0, 1, frames))
                fixes, places = walk(route, true=true, assumed=assumed, seed=seed)
                start = time.process_time()
                tracks = tracked(fixes)
                spent, updates = spent + time.process_time() - start, updates + frames
                ratios.append(error_ratio(fixes, tracks, places))
                coverage.append(covered(tracks, places))
            cells.append(f"{np.mean(ratios):.2f} ({max(ratios):.2f}) |")
        print(f"| {name} |", *cells, *(f"{100 * c:.0f} % |" for c in np.mean(coverage, 0)))
    print(f"\n{1e3 * spent / updates:.2f} ms an update")


def crossings(runs):
    steps = np.linspace(0, 1, 200)
    for elements, near, far in ((7, 4, 9), (9, 6, 16), (16, 14, 40)):
        route = np.stack([polar(45 + 30 * steps, near), polar(75 - 30 * steps, far)], 1)
        kept = 0
        for seed in range(runs):
            tracks = tracked(walk(route, elements=elements, seed=seed)[0])
            first, last = ([track.track_id for track in tracks[n].sources] for n in (10, -1))
            kept += len(first) == 2 and last == first[::-1]
        print(f"{elements} elements, {near} and {far} wavelengths: ids kept in {kept} of {runs}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3, help="for each coupling")
    seeds = parser.parse_args().seeds
    crossings(4 * seeds)
    walks(seeds)
