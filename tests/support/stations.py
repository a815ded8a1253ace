"""Stations' fixes, from geometry or a simulated room, and their scores. A place is x + jy."""

import itertools
import json
import time
import warnings
from typing import NamedTuple

import numpy as np
from gnuradio import nearfield as nf

from support.recordings import heimdall_frame
from support.shapes import turn

AREA, START = (8, 6), 1.8e9
STATIONS = [
    nf.Station("door", 0.7, 0.6, 30),
    nf.Station("desk", 7.3, 1.0, 200),
    nf.Station("shelf", 4.2, 5.4, 290),
    nf.Station("lamp", 0.5, 5.0, 100),
]
THREE = STATIONS[:3]
CIRCLE = nf.Array.circle(5, radius=0.132, frequency=868e6)
LINE, PANEL = nf.Array.ula(5, frequency=868e6), nf.Array.grid(3, 2, frequency=868e6)


def stroll(count, seed=0, step_s=0.25):
    """At about 1 m/s, well inside the room."""
    x, y = (
        np.random.default_rng(seed).uniform(0, 7, (2, 1))
        + np.outer([0.3, 0.47], np.arange(count)) * step_s
    )
    return 4 + 2.5 * np.sin(x) + 1j * (3 + 1.7 * np.sin(y))


def source(station, place, rng=None, *, std_deg=2.0, line=False, drop_m=0.0, share=None, **more):
    """``drop_m`` is the station's height over it, ``share`` the range's error."""
    ray = (place - complex(station.x_m, station.y_m)) * np.exp(
        -1j * np.radians(station.heading_deg)
    )
    distance = np.hypot(abs(ray), drop_m)
    theta = np.arccos(ray.real / distance) if line else np.angle(ray) * (1 - 2 * station.clockwise)
    across, along = rng.standard_normal(2) if rng else (0, 0)
    theta_deg = np.degrees(theta) + std_deg * across
    values = {
        "theta_deg": abs(turn(theta_deg, 0)) if line else theta_deg % 360,
        "theta_std_deg": std_deg,
        "range_m": distance * (1 + share * along) if share else 9.0,
        "range_std_m": share and share * distance,
        "status": "ok" if share else "range_unresolved",
    }
    raised = {} if line else {"elevation_deg": -np.degrees(np.arcsin(drop_m / distance))}
    return json.loads(json.dumps(values | raised | more))


def fix(station, time, *sources, **more):
    return {"station": station.name, "time": START + time, "sources": list(sources), **more}


def heard(stations, path, seed=0, *, step_s=0.25, missed=0.1, clock_s=0.02, marks=None, **errors):
    """The fixes of a walk, or of several at once if ``path`` has a column for each."""
    rng, fixes = np.random.default_rng([seed, 1]), []
    for station in stations:
        offset = rng.uniform(-clock_s, clock_s)
        for k, places in enumerate(np.reshape(path, (len(path), -1))):
            own = [source(station, p, rng, **errors) for p in places if rng.random() >= missed]
            fixes += [fix(station, k * step_s + offset, *own, **marks or {})] * bool(own)
    return fixes


def kraken_frames(station, place):
    """Those of a KrakenSDR with this pose, in real time, ten a second."""
    seen = source(station, place, share=1)
    samples = nf.Simulator(CIRCLE, [(seen["theta_deg"], seen["range_m"])]).generate(2048)
    start = time.time()
    for index in itertools.count():
        time.sleep(max(start + (index + 1) / 10 - time.time(), 0))
        stamp = round(1000 * (start + (index + 1) / 10))
        yield heimdall_frame(samples, index, stamp=stamp, rate=20480, frequency=868_000_000)


def located(scene, arrays):
    """The fixes that a pipeline at each station makes of a simulated scene."""
    fixes = []
    for station, array in zip(scene.stations, arrays, strict=True):
        pipeline = nf.Pipeline(array, sample_rate_hz=250e3, station=station.name)
        for start, samples in scene.heard(station, array):
            fixes += pipeline.restart(time=start) + pipeline.feed(samples)
        fixes += pipeline.flush()
    return [each.to_dict() for each in fixes]


def fused(fixes, stations=THREE, **settings):
    fusion = nf.Fusion(stations, **{"area": AREA, **settings})
    ordered = sorted(fixes, key=lambda each: each["time"])
    return [each for own in ordered for each in fusion.feed(own)] + fusion.flush()


def warned(action, *arguments, **settings):
    """Its result, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return action(*arguments, **settings), [str(each.message) for each in caught]


class Score(NamedTuple):
    """For each position: its distance from the nearest true place, and that in deviations."""

    errors_m: np.ndarray
    sigmas: np.ndarray
    ok: np.ndarray

    @classmethod
    def of(cls, fixes, path, times=None):
        times = START + 0.25 * np.arange(len(path)) if times is None else times
        rows = []
        for each in fixes:
            truths = np.ravel(path[np.abs(times - each.time).argmin()])
            for found in each.sources:
                gap = min(truths - complex(found.x_m, found.y_m), key=abs)
                u, v, rho = gap.real / found.x_std_m, gap.imag / found.y_std_m, found.correlation
                squares = (u * u - 2 * rho * u * v + v * v) / (1 - rho * rho)
                rows.append((abs(gap), np.sqrt(squares), found.status == "ok"))
        errors_m, sigmas, ok = np.reshape(rows, (-1, 3)).T
        return cls(errors_m, sigmas, ok > 0)

    @classmethod
    def joined(cls, scores):
        return cls(*map(np.concatenate, zip(*scores, strict=True)))

    @property
    def median_m(self):
        return np.median(self.errors_m)

    @property
    def covered(self):
        """By the 95 % ellipse."""
        return np.mean(self.sigmas**2 < 5.991)

    @property
    def wrong(self):
        """How many are ok, and off by four deviations and half a metre."""
        return np.sum(self.ok & (self.sigmas > 4) & (self.errors_m > 0.5))
