"""Errors, coverage, trust and speed of the default settings, for comparing two versions.

    python tests/benchmarks/default_path.py SCENES RESULT [--only TEXT...] [--against EARLIER]

The scenes are those of ``nearfield evaluate``, boxes of image sources, and the sample data where
it is present. They are made once and kept in the file SCENES, so that two versions meet the same
data. RESULT gets every fix, and can be the EARLIER of a later run.
"""

import argparse
import csv
import itertools
import json
import pickle
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import nearfield as nf

sys.path.insert(0, str(Path(__file__).parents[1]))
SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "data"
HEADINGS = """θ, °|beamformer|over 15°, %|range, %|covered, %|bars, °|ok, %|wrong, %|vouched, %
|of those 4σ off, %|refused|ms a fix""".replace("\n", "").split("|")


class Case(NamedTuple):
    """``truth`` is (θ, range) for each frame. A ``walk`` or ``references`` calibrate first."""

    group: str
    name: str
    positions: np.ndarray
    covariances: np.ndarray
    snapshots: int
    truth: np.ndarray
    stream: bool = True
    settings: tuple = ()
    walk: np.ndarray | None = None
    references: tuple = ()
    seed: int = 0
    beam_deg: np.ndarray | None = None


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def from_responses(group, name, positions, b, truth, seed=0, snr_db=25, **more):
    from gnuradio.nearfield.evaluation.trials import sample_covariances

    b = 10 ** (snr_db / 20) * b / np.sqrt(np.mean(np.abs(b) ** 2))
    covariances = sample_covariances(b[:, None], 4096, np.random.default_rng(seed))
    return Case(group, name, positions, covariances, 4096, np.array(truth), seed=seed, **more)


def from_scene(group, name, scene, count, seed=0, **more):
    from gnuradio.nearfield.evaluation.trials import Trials

    trials, array = Trials(scene, seed, 0, count), scene.array
    truth = np.c_[trials.theta_deg, trials.range_m / array.wavelength_m]
    positions = array.positions_m / array.wavelength_m
    return Case(
        group, name, positions, trials.covariances, scene.snapshots, truth, seed=seed, **more
    )


def evaluated():
    from gnuradio.nearfield.cli.commands import evaluate
    from gnuradio.nearfield.cli.commands.evaluate import antennas, rooms, walks

    def arguments(*flags):
        evaluate.add_arguments(parser := argparse.ArgumentParser())
        args = parser.parse_args(["--wavelength", "1", *flags])
        args.given = {flag[2:] for flag in flags}
        return args

    for shape, args in ("line", arguments()), ("circle", arguments("--circle", "0.425lambda")):
        for name, scene in antennas.coupling_scenes(args).items():
            yield from_scene(f"single frames, {shape}", name, scene, 300, stream=False)
        for name, array, ground in rooms.cases(args):
            scene, name = rooms.walk(args, array, ground, 40), f"{name}, {array.elements}"
            kind = "floors and walls" if ground else "rooms"
            for seed in range(2):
                yield from_scene(f"{kind}, {shape}", name, scene, 40, seed)
        for seed, (name, site, array) in enumerate(walks.cases(args)):
            lap = walks.lap(args, site, array, 25, seed)
            b = lap.responses[:, 0]
            truth = np.array([(s.theta_deg, s.range_m) for [s] in lap.layouts])
            for first in 0, 50:
                order = np.roll(np.arange(len(b)), first)
                name_, checked = f"{name}, {array.elements}", order[90::2]
                group, positions = f"walks, {shape}", array.positions_m
                yield from_responses(
                    group, name_, positions, b[checked], truth[checked], first, walk=b[order[:90]]
                )


def simulated():
    from support.lines import line, wavefront
    from support.rooms import Room, above_floor, in_box, walk

    for seed in range(4):
        rng = np.random.default_rng(seed)
        for count in 4, 5, 8, 16:
            x, places = line(count), walk(count, 20)
            for reflection in 0.05, 0.15, 0.35:
                b = in_box(rng, x, *places, reflection)
                name = f"{reflection:.0%}, {count}"
                yield from_responses("boxes", name, x, b, np.transpose(places), seed)
        for count in 5, 6, 8:
            x, places = line(count), walk(count, 30)
            sites = {"free": wavefront(x, *places), "floor": above_floor(x, *places, 2.5)}
            for site, b in sites.items():
                for name, size in ("gains", 0.1), ("phases", 0.05j):
                    own = b * np.exp(size * rng.standard_normal(count))
                    name = f"{name}, {site}, {count}"
                    group = "unequal receivers"
                    yield from_responses(group, name, x, own, np.transpose(places), seed)
    for count, reflection, seed in np.ndindex(2, 2, 3):
        room = Room((5, 9)[count], (0.15, 0.35)[reflection], seed)
        truth, b = np.c_[room.theta_deg, room.r], room.responses
        given = tuple(zip(b[:30], truth[:30], strict=True))
        name, x = f"{(15, 35)[reflection]}%, {room.array.elements}", room.array.positions_m
        yield from_responses("references in boxes", name, x, b[30:], truth[30:], references=given)


def surrounded():
    """Circles in rooms, with receivers that are sound, uncalibrated, or give phases alone."""
    from gnuradio.nearfield.model.coupling import Dipole

    from support.rooms import round_room

    for seed in range(8):
        rng = np.random.default_rng(seed)
        for count, reflection in itertools.product((5, 8), (0.1, 0.25, 0.5)):
            array = nf.Array.circle(count, wavelength=1)
            x, name = array.positions_m, f"{reflection:.0%}, {count}"
            b, *places = round_room(rng, x, 40, reflection, rise=rng.uniform(-1, 1) * (seed % 2))
            truth, coupling = np.transpose(places), Dipole(array).matrix(0.55 + 0.1j)
            yield from_responses("circles in boxes", name, x, b, truth, seed)
            yield from_responses("dipole circles in boxes", name, x, b @ coupling.T, truth, seed)
            some = b[::4], truth[::4], seed
            yield from_responses("circles in boxes, single frames", name, x, *some, stream=False)
            b = np.exp(1j * np.angle(b[::4]))
            yield from_responses("phases alone", name, x, b, *some[1:], stream=False)
        for count, reflection, _ in itertools.product((5, 8), (0, 0.25), range(2)):
            x, name = nf.Array.circle(count, wavelength=1).positions_m, f"{reflection:.0%}, {count}"
            b, *places = round_room(rng, x, 20, reflection)
            turns, truth = np.exp(2j * np.pi * rng.random((20, count))), np.transpose(places)
            yield from_responses("any receiver phases", name, x, b * turns[0], truth, seed)
            group = "any receiver phases, single frames"
            yield from_responses(group, name, x, b * turns, truth, seed, stream=False)


def sampled():
    def table(path, columns):
        rows = np.genfromtxt(path, delimiter=",", skip_header=1)
        return rows[:, :columns], rows[:, columns::2] + 1j * rows[:, columns + 1 :: 2]

    def line(count):
        return np.arange(count) / 2

    for path in sorted((SAMPLES / "rooms").glob("*x0.5.csv")):
        truth, b = table(path, 2)
        for seed in range(2):
            yield from_responses("sample rooms", path.stem, line(b.shape[1]), b, truth, seed)
    for path in sorted((SAMPLES / "shapes").glob("*-elements.csv")):
        points, b = table(path.with_name(path.name.replace("-elements", "")), 3)
        truth = np.c_[np.angle(points @ [1, 1j, 0], True), np.linalg.norm(points, axis=1)]
        yield from_responses("sample shapes", path.stem, nf.read_geometry(path, 1), b, truth)
    for path in sorted((SAMPLES / "built").glob("*.csv")):
        places, b = table(path, 3)
        ring = nf.Array.circle(5, radius=0.225 / np.sin(np.pi / 5), wavelength=1).positions_m
        x, truth = line(5) if "line" in path.name else ring, places[:, 1:]
        later = path.stem, x, b[132:], truth[132:]
        given = tuple(zip(b[120:132], truth[120:132], strict=True))
        yield from_responses("sample builds, references", *later, references=given)
        yield from_responses("sample builds, walks", *later, walk=b[:120])
    rows = list(csv.reader((SAMPLES / "microphones" / "truth.csv").open()))[1:]
    for name, theta_deg, range_m in rows:
        y, truth = np.load(SAMPLES / "microphones" / name), [float(theta_deg), float(range_m)]
        frame = nf.covariance(y)[None], y.shape[1], np.array([truth]) / [1, 0.085]
        settings = (("range_m", (2, 40)),)
        yield Case("measured microphones", "", line(32) * 6 / 8.5, *frame, False, settings)
    rows = np.genfromtxt(SAMPLES / "wifi-arc" / "responses.csv", delimiter=",", skip_header=1)
    per_metre = 11.08e9 / 299792458
    for case, *_, theta_deg, range_m in table(SAMPLES / "wifi-arc" / "truth.csv", 6)[0]:
        own = rows[rows[:, 0] == case]
        b, truth = own[:, -2] + 1j * own[:, -1], np.array([[theta_deg, range_m * per_metre]])
        frame = np.outer(b, b.conj())[None], 15, truth
        yield Case("measured Wi-Fi", "", own[:, 1:-2] * per_metre, *frame, False)
    yield from stations()


def stations():
    wavelength_m, folder = 299792458 / 868e6, SAMPLES / "stations"
    for room in "office", "bare":
        path = np.loadtxt(folder / f"{room}-truth.csv", delimiter=",", skiprows=1)
        for name, *pose in list(csv.reader((folder / f"{room}-stations.csv").open()))[1:]:
            x_m, y_m, heading_deg = map(float, pose)
            meta = json.loads((folder / f"{room}-{name}.sigmf-meta").read_text())
            times = [datetime.fromisoformat(each["core:datetime"]) for each in meta["captures"]]
            rows = [np.abs(path[:, 0] - each.timestamp()).argmin() for each in times]
            seen = (path[rows, 1:] - [x_m, y_m]) @ [1, 1j] * np.exp(-1j * np.radians(heading_deg))
            truth = np.c_[np.angle(seen, True), np.abs(seen) / wavelength_m]
            x = nf.Array.circle(5, radius=0.13221 / wavelength_m, wavelength=1).positions_m
            if (room, name) == ("bare", "shelf"):
                x, truth = np.arange(5) / 2, np.abs(truth)
            y = np.fromfile(folder / f"{room}-{name}.sigmf-data", "<i2").astype("f").view("F")
            frames = np.array([nf.covariance(each.T) for each in y.reshape(-1, 1024, 5)])
            yield Case("sample stations", f"{room}, {name}", x, frames, 1024, truth)


def calibration_for(case, array):
    """The calibration, from receivers of any phase, and those receivers' gains."""
    rng, count = np.random.default_rng(case.seed), array.elements
    gains = 10 ** rng.uniform(-0.1, 0.1, count) * np.exp(2j * np.pi * rng.random(count))

    def received(b, dwell):
        b = 10 ** (25 / 20) * np.transpose(b).repeat(dwell, axis=1) / np.sqrt(np.mean(abs(b) ** 2))
        return gains[:, None] * (b * gaussian(rng, b.shape[1]) + gaussian(rng, *b.shape))

    walk = None if case.walk is None else received(case.walk, 1000)
    references = [(received(b[None], 4096), *place) for b, place in case.references]
    found = nf.calibrate(array, walk=walk, references=references)
    found.align(np.zeros((count, 1)))
    return found, gains


def beamformed(array, covariances, range_m=None):
    """The θ from which most power arrives, over all elevations and ranges."""
    size = max(array.aperture_m, 1)
    theta_deg = np.arange(*array.view_deg, min(0.25, 5 / size))
    elevations = [0] if array.is_line else np.degrees(np.arccos(np.linspace(1, 0.2, 4 * int(size))))
    v, best = np.linalg.eigh(covariances)[1][..., -1].conj(), []
    ranges = np.geomspace(*range_m, 100) if range_m else size / np.linspace(1e-6, 0.7, 8)
    for up, r in itertools.product(elevations, ranges):
        waves = array.steering(theta_deg, r, elevation_deg=up)
        best.append(np.abs(v @ waves.T) / np.linalg.norm(waves, axis=1))
    return theta_deg[np.max(best, axis=0).argmax(axis=1)]


def located(case):
    """A row for each fix, and the seconds.

    The row has both errors, both deviations, whether it is ok, whether it is that or a bearing, and
    the beamformer's error.
    """
    warnings.simplefilter("ignore")
    array, settings = nf.Array(case.positions, wavelength=1), dict(case.settings)
    covariances, start = case.covariances, time.process_time()
    if case.walk is not None or case.references:
        try:
            settings["calibration"], gains = calibration_for(case, array)
        except nf.NearfieldError:
            return np.empty((0, 7)), time.process_time() - start, len(covariances)
        covariances = covariances * np.outer(gains, gains.conj())
    localizer = nf.Localizer(array, **settings)
    locate = localizer.stream().locate if case.stream else localizer.locate
    sources = [locate(each, snapshots=case.snapshots).sources[0] for each in covariances]
    keys = "theta_deg", "range_m", "theta_std_deg", "range_std_m"
    seconds, states = time.process_time() - start, np.array([s.status for s in sources])
    rows = [[getattr(s, key) for key in keys] for s in sources]
    rows = np.c_[rows, states == "ok", np.isin(states, ("ok", "range_unresolved")), case.beam_deg]
    rows[:, [0, 1, 6]] -= case.truth[:, [0, 1, 0]]
    rows[:, [0, 6]] = (rows[:, [0, 6]] + 180) % 360 - 180
    rows[:, [1, 3]] *= 100 / case.truth[:, 1:]
    return rows, seconds, len(covariances)


def cells(results):
    rows, seconds, frames = zip(*results, strict=True)
    refused, rows = sum(not len(each) for each in rows), np.concatenate(rows)
    error, std, (ok, vouched) = np.abs(rows[:, :2]), rows[:, 2:4], rows[:, 4:6].T > 0
    beam, off = np.abs(rows[:, 6]), (error > np.maximum(4 * std, [0.2, 2])).any(axis=1)
    with warnings.catch_warnings(action="ignore"):
        return [
            *(f"{np.median(each):.3g}" for each in (error[:, 0], beam)),
            "{:.1f} ({:.1f})".format(*(100 * np.mean(each > 15) for each in (error[:, 0], beam))),
            f"{np.median(error[:, 1]):.3g}",
            "{:.0f}, {:.0f}".format(*100 * np.mean(error <= 1.96 * std, axis=0)),
            f"{np.median(std[:, 0]):.2g}",
            f"{100 * ok.mean():.0f}",
            f"{100 * np.mean(ok & off):.1f}",
            f"{100 * vouched.mean():.0f}",
            f"{100 * np.mean(off[vouched]):.1f}",
            str(refused),
            f"{1e3 * sum(seconds) / sum(frames):.3g}",
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("result", type=Path)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="cases whose group or name has this"
    )
    parser.add_argument("--against", type=Path)
    parser.add_argument("--by-name", action="store_true", help="a row for each kind of case")
    args = parser.parse_args()
    if not args.scenes.exists():
        made = [*evaluated(), *simulated(), *surrounded(), *(sampled() if SAMPLES.is_dir() else ())]
        for index, case in enumerate(made):
            array = nf.Array(case.positions, wavelength=1)
            beam_deg = beamformed(array, case.covariances, dict(case.settings).get("range_m"))
            made[index] = case._replace(beam_deg=beam_deg)
        args.scenes.write_bytes(pickle.dumps(made))
    cases = {
        index: case
        for index, case in enumerate(pickle.loads(args.scenes.read_bytes()))
        if any(text in f"{case.group}: {case.name}" for text in args.only)
    }
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(located, cases.values()), strict=True))
    args.result.write_bytes(pickle.dumps(results))
    runs = [pickle.loads(args.against.read_bytes()), results] if args.against else [results]
    groups = {}
    for index, case in cases.items():
        groups.setdefault(case.group + f": {case.name}" * args.by_name, []).append(index)
    print("| scenes |", " | ".join(HEADINGS), "|\n" + "|---" * (len(HEADINGS) + 1) + "|")
    for group, indices in groups.items():
        columns = zip(*(cells([run[index] for index in indices]) for run in runs), strict=True)
        print("|", group, "|", " | ".join(" → ".join(dict.fromkeys(c)) for c in columns), "|")


if __name__ == "__main__":
    main()
