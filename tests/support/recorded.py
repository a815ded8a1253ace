"""Seeded scenes, made without the package's models, whose fixes release 7f5835b is on record for.

A scene is a set-up and a seed. The seed draws the sources, the coupling, a fault and the frames.
About one scene in ten has a later record: those whose first fit weighs a misfit, which it now does
with a prior on the place.
"""

import csv
import functools
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import nearfield as nf
from gnuradio.nearfield.localize.estimator import Inference
from gnuradio.nearfield.localize.solver import ModelHistory
from scipy.special import sici

RECORD = Path(__file__).with_suffix(".csv")
NUMBERS = ("theta_deg", "range_m", "theta_std_deg", "range_std_m", "snr_db")


class SetUp(NamedTuple):
    """Lengths are in wavelengths. More than one frame makes a stream."""

    positions: tuple
    sources: int = 1
    settings: tuple = ()
    frames: int = 1


def _even(count, spacing=0.5):
    return tuple((np.arange(count) - (count - 1) / 2) * spacing)


def _with(**settings):
    return tuple(settings.items())


SET_UPS = {
    "five": SetUp(_even(5)),
    "five, none": SetUp(_even(5), 1, _with(coupling="none")),
    "five, dipole": SetUp(_even(5, 0.4), 1, _with(coupling="dipole:0.47")),
    "five, banded": SetUp(_even(5), 1, _with(coupling="banded:3")),
    "five, counting": SetUp(_even(5), 2, _with(sources="auto")),
    "five, stream": SetUp(_even(5), 1, (), 10),
    "five, search2d": SetUp(_even(5), 1, _with(method="search2d", grid=(0.5, 0.25))),
    "five, alternating": SetUp(_even(5), 1, _with(method="alternating")),
    "five, published": SetUp(_even(5), 1, _with(method="alternating", published=True)),
    "four": SetUp(_even(4)),
    "uneven": SetUp((-1.4, -1.1, -0.5, -0.1, 0.45, 0.9, 1.4)),
    "sparse": SetUp(_even(6, 0.8)),
    "eight, near": SetUp(_even(8), 1, _with(range_m=(1.5, 12))),
    "eight, two": SetUp(_even(8), 2, _with(sources=2)),
    "twelve, alternating": SetUp(
        _even(12), 2, _with(method="alternating", sources=2, grid=(0.25, 1))
    ),
    "sixteen": SetUp(_even(16)),
    "sixteen, counting": SetUp(_even(16), 3, _with(sources="auto")),
    "twenty-four, alternating": SetUp(
        _even(24), 1, _with(method="alternating", range_m=(4, 60), grid=(0.25, 1))
    ),
    "forty": SetUp(_even(40), 2, _with(sources=2, coupling="none")),
    "sixty-four, near": SetUp(_even(64), 1, _with(coupling="none", range_m=(36, 2000))),
}
#: Scenes that the release got wrong: its Lanczos iteration found a strong eigenvalue twice, which
#: gave a false poor_fit or a phantom source. The solver in numpy is their reference instead.
CORRECTED = {
    "sixteen": [75],
    "sixteen, counting": [26, 33, 54],
    "twenty-four, alternating": [34, 44, 48],
    "forty": [0, 78],
    "sixty-four, near": [73, 79],
}


def localizer(name, careful=False):
    """Unless it is ``careful``, it gives the first fit of each frame, which is the release's."""
    array = nf.Array(SET_UPS[name].positions, wavelength=1)
    settings = {"range_m": array.fresnel_region_m, **dict(SET_UPS[name].settings)}
    with warnings.catch_warnings(action="ignore"):
        result = nf.Localizer(array, **settings)
    result._estimator.careful &= careful
    return result


@functools.cache
def _dipoles(positions):
    """Half-wave dipoles into 50 ohms (Balanis, Antenna Theory, chapter 8)."""
    gaps = np.abs(np.subtract.outer(positions, positions)) + np.eye(len(positions))
    slant = np.hypot(gaps, 0.5)
    sine, cosine = sici(2 * np.pi * np.array([gaps, slant + 0.5, slant - 0.5]))
    ohms = 30 * np.tensordot([2, -1, -1], cosine - 1j * sine, 1)
    np.fill_diagonal(ohms, 73.1 + 50)
    return np.linalg.inv(ohms / 123.1)


def _coupling(rng, kind, x):
    lags = np.abs(np.subtract.outer(range(len(x)), range(len(x))))
    row = np.array([1, rng.uniform(0.1, 0.5), rng.uniform(0.05, 0.25), 0], complex)
    row[1:3] *= np.exp(2j * np.pi * rng.random(2))
    return (np.eye(len(x)), _dipoles(tuple(x)), row[np.minimum(lags, 3)])[kind]


def _wave(x, theta_deg, range_m):
    paths = np.abs(range_m * np.exp(1j * np.radians(theta_deg)) - x)
    return range_m / paths * np.exp(-2j * np.pi * (paths - range_m))


def sampled(rng, truth, snapshots):
    """A sample covariance, by Bartlett's decomposition."""
    size = len(truth)
    factor = np.tril(rng.standard_normal((size, size, 2)) @ [1, 1j] / np.sqrt(2), -1)
    factor += np.diag(np.sqrt(rng.gamma(snapshots - np.arange(size))))
    factor = np.linalg.cholesky(truth) @ factor
    return factor @ factor.conj().T / snapshots


def _drawn_fault(name, seed):
    rng = np.random.default_rng([seed, list(SET_UPS).index(name)])
    return rng.choice(["", "", "", "phases", "echo", "noise", "neighbour"]), rng


def fault_of(name, seed):
    return _drawn_fault(name, seed)[0]


@functools.cache
def scene(name, seed):
    """The frames' covariances, their snapshots, and the (θ, range) of each source."""
    set_up, (fault, rng) = SET_UPS[name], _drawn_fault(name, seed)
    x = np.array(set_up.positions)
    near, far = dict(set_up.settings).get("range_m", (0.62 * np.ptp(x) ** 1.5, 2 * np.ptp(x) ** 2))
    count = set_up.sources + (fault == "neighbour")
    thetas = rng.uniform(5, 175, count)
    if count > 1 and rng.random() < 0.3:
        thetas[1] = thetas[0] + rng.uniform(-5, 5)
    places = list(
        zip(thetas, np.exp(rng.uniform(np.log(0.6 * near), np.log(1.5 * far), count)), strict=True)
    )
    powers = 10 ** (
        (rng.uniform(-14, 40) - rng.uniform(0, 12, count) * (np.arange(count) > 0)) / 10
    )
    snapshots = max(int(rng.choice([50, 200, 4096])), len(x))
    size = 10 ** rng.uniform(-2.7, -0.6)
    gains = np.exp(1j * size * rng.standard_normal(len(x)) * (fault == "phases"))
    echo = size * _wave(x, rng.uniform(5, 175), 2 * far) * (fault == "echo")
    noise = 10 ** (rng.uniform(-0.25, 0.25, len(x)) * (fault == "noise"))
    frames = []
    for frame in range(set_up.frames):
        if frame % 5 == 0:  # A stream's coupling changes halfway.
            kind = rng.integers(3)
            waves = [_wave(x, *place) + echo for place in places]
            b = np.array([gains * (_coupling(rng, kind, x) @ wave) for wave in waves]).T
        frames.append(sampled(rng, b * powers @ b.conj().T + np.diag(noise), snapshots))
    return np.array(frames), snapshots, places


def rows(fixes):
    """For each source, or frame with none: (frame, coupling, status, *NUMBERS)."""
    return [
        (frame, fix.coupling, source.status, *(getattr(source, key) for key in NUMBERS))
        if source
        else (frame, fix.coupling, "", *[0.0] * len(NUMBERS))
        for frame, fix in enumerate(fixes)
        for source in fix.sources or [None]
    ]


def located(solver, name, seed):
    covariances, snapshots, _ = scene(name, seed)
    locate = solver.stream().locate if len(covariances) > 1 else solver.locate
    return rows(locate(matrix, snapshots=snapshots) for matrix in covariances)


def by_numpy(solver, name, seed):
    covariances, snapshots, _ = scene(name, seed)
    history, general = (
        ModelHistory() if len(covariances) > 1 else None,
        solver._estimator.first.solver,
    )
    return rows(as_fix(solver, general.solve(each, snapshots, history)) for each in covariances)


def as_fix(solver, solution):
    sources = [source.posterior for source in solution.sources]
    return Inference(solver._estimator.first, nf.Fix(0, solution.model, []), sources).report(
        0, None
    )


def agree(ours, theirs, sigmas=0.1, bars=0.03):
    """The same models and statuses, places within ``sigmas``, and error bars within ``bars``."""
    if [row[:3] for row in ours] != [row[:3] for row in theirs]:
        return False
    for (theta, r, theta_std, r_std, snr), (theta0, r0, theta_std0, r_std0, snr0) in zip(
        (row[3:] for row in ours), (row[3:] for row in theirs), strict=True
    ):
        checks = [abs(theta - theta0) <= sigmas * theta_std0, abs(snr - snr0) < 0.1]
        checks += [abs(theta_std - theta_std0) <= bars * theta_std0]
        if not r_std == r_std0 == np.inf:
            checks += [
                abs(r - r0) <= sigmas * r_std0,
                abs(r_std - r_std0) <= bars * min(r_std, r_std0),
            ]
        if not all(checks):
            return False
    return True


@functools.cache
def recorded():
    """{set-up: {seed: rows}}, without those that are CORRECTED."""
    result = {name: {} for name in SET_UPS}
    with RECORD.open(newline="") as file:
        for name, seed, frame, coupling, status, *numbers in list(csv.reader(file))[1:]:
            row = (int(frame), coupling, status, *map(float, numbers))
            if int(seed) not in CORRECTED.get(name, ()):
                result[name].setdefault(int(seed), []).append(row)
    return result


def record(seeds):
    """Write the fixes of {set-up: seeds}. Run it on the release that is to be kept."""
    with RECORD.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["set_up", "seed", "frame", "coupling", "status", *NUMBERS])
        for name, own in seeds.items():
            solver = localizer(name)
            for seed in sorted(own):
                for row in located(solver, name, seed):
                    forms = (".9g", ".9g", ".4g", ".4g", ".2f")
                    writer.writerow([name, seed, *row[:3], *map(format, row[3:], forms)])
