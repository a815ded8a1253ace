"""Calibrations of arrays as people build them, for docs/method/accuracy.md.

    python tests/benchmarks/built.py [own | FOLDER | stream]

"own" has four NEC2 builds of each kind, and takes about six minutes. FOLDER holds tables with the
uses walk, reference and check, of five antennas. "stream" times a stream behind each calibration.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from gnuradio import nearfield as nf
from gnuradio.nearfield.cli.commands.benchmark.stream import numpy_music, walk
from gnuradio.nearfield.localize import arguments
from gnuradio.nearfield.model.coupling import Known

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.builds import KINDS, Build, sample_build
from support.rooms import Record

#: The seed, the number of antennas and the frequency of each.
BUILDS = (21, 5, 868e6), (22, 5, 433e6), (23, 6, 2.4e9), (24, 7, 868e6)


def calibrations(own, walked, references):
    """By their source: what ``calibrate`` takes."""
    yield "walk", {"walk": own.heard(walked.responses, 1024)}
    yield "12 references", {"references": own.given(references)}
    if own.kind in ("radials", "plate"):
        yield "table", {"references": own.given(walked, 0)}


def row(name, builds):
    """``builds`` are each a Build with its walk, its references and its checks."""
    found = {}
    for own, walked, references, checks in builds:
        for source, given in calibrations(own, walked, references):
            start = time.process_time()
            try:
                calibration = nf.calibrate(own.array, **given)
            except nf.NearfieldError:
                calibration = None
            seconds = time.process_time() - start
            record = calibration and own.checked(calibration, checks)
            found.setdefault(source, []).append((record, seconds))
    for source, results in found.items():
        records = [record for record, _ in results if record]
        cells = [name, source, len(results) - len(records)]
        if records:
            whole, worst = Record.joined(records), max(each.median[1] for each in records)
            cells += [
                f"{whole.median[0]:.2f}",
                f"{100 * whole.median[1]:.1f}",
                f"{100 * worst:.1f}",
            ]
            cells.append("{:.0f}, {:.0f}".format(*100 * whole.covered.mean(axis=0)))
            cells += [f"{100 * whole.ok.mean():.0f}", max(each.wrong.sum() for each in records)]
        print(
            "|", *(f"{cell} |" for cell in cells), f"{max(s for _, s in results):.1f} |", flush=True
        )


def heading():
    print(
        "| array | from | refused | θ, ° | range, % | worst build, % | covered, % | ok, % ", end=""
    )
    print("| most wrong of 31 | longest fit, s |\n" + "|---" * 10 + "|")


def own_builds():
    for shape in "line", "circle":
        for kind in [kind for kind in KINDS if kind != "plate" or shape == "circle"]:
            builds = (Build(shape, kind, *each) for each in BUILDS)
            row(f"{shape}, {kind}", [(b, b.walk, b.references, b.checks) for b in builds])


def samples(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        own = Build(path.stem.partition("-")[0], "perfect", 0)
        own.kind = "radials" if "radials" in path.stem or "plate" in path.stem else own.kind
        row(path.stem, [(own, *sample_build(path))])


def stream():
    """The stream of ``nearfield benchmark``, on antennas that are as each calibration has them."""
    for kind in "perfect", "home-made", "radials":
        own = Build("circle", kind, 21)
        calibration = nf.calibrate(own.array, references=own.given(own.references, 0))
        _, built, matrix = arguments.calibrated(own.array, calibration, "auto")
        antennas = Known(built, calibration.gains[:, None] * matrix[:5])
        antennas.take_antennas(calibration.model)
        for surroundings in "free", "floor:1m", "room:1m":
            pipeline = nf.Pipeline(own.array, calibration=calibration, sample_rate_hz=2.4e6)
            seconds, works = np.zeros(2), (pipeline.feed, numpy_music())
            for samples in walk(surroundings, antennas):
                for index, work in enumerate(works):
                    start = time.thread_time()
                    work(samples)
                    seconds[index] += time.thread_time() - start
            print(
                f"{kind}, {surroundings}: {np.divide(*seconds):.1f} times the baseline", flush=True
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("own", "stream"):
        if name == "stream":
            stream()
        else:
            heading()
            own_builds() if name == "own" else samples(name)
