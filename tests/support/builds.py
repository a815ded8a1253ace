"""Antennas as people build them, solved by NEC2. Lengths are in wavelengths."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import nearfield as nf

from support.rooms import Record

#: The deviations of a place along each axis, of a length and of a lean; and the loads' reflection.
KINDS = {
    "perfect": (0, 0, 0, 0),
    "misplaced": (0.0145, 0, 0, 0),
    "mismatched": (0, 0, 0, 0.3),
    "home-made": (0.006, 0.015, 2, 0.2),
    "floor": (0.006, 0.015, 2, 0.2),
    "radials": (0.003, 0.005, 0, 0.1),
    "plate": (0, 0.005, 0, 0.1),
}
_CURRENT = re.compile(r"^ *\d+ +(\d+)(?: +-?\d+\.\d+){4} +(\S+E\S+) +(\S+E\S+)", re.MULTILINE)
_SEGMENTS = 9


class Places(NamedTuple):
    theta_deg: np.ndarray
    r: np.ndarray
    responses: np.ndarray


class Build:
    """A "line" or a "circle" of one of the KINDS, behind receivers of any phase.

    A source that is held askew leans another way at each place, unless it is ``steady``.
    """

    def __init__(self, shape, kind, seed, elements=5, frequency=868e6, steady=False):
        self.kind, self.rng, self._steady = kind, np.random.default_rng(seed), steady
        radius = f"{0.225 / np.sin(np.pi / elements)}lambda"
        self.array = nf.Array.ula(elements, frequency=frequency)
        if shape == "circle":
            self.array = nf.Array.circle(elements, radius=radius, frequency=frequency)
        place, length, lean_deg, reflection = KINDS[kind]
        normal, turns = self.rng.standard_normal((5, elements)), self.rng.random((3, elements))
        self.shifts = place * normal[:2].T
        self.reflections = reflection * np.exp(2j * np.pi * turns[0])
        self._lengths = 0.47 * (1 + length * normal[2])
        self._axes = np.c_[np.radians(lean_deg) * normal[3:].T / 2**0.5, np.ones(elements)]
        self._turn = self.rng.random()
        self.gains = 10 ** ((4 * turns[1] - 2) / 20) * np.exp(2j * np.pi * turns[2])

    def places(self, laps, scale=1.0):
        """Along a loop from side to side or round the array, and from near to far."""
        size = self.array.aperture_m / self.array.wavelength_m
        if self.array.is_line:
            theta_deg, near = 90 - 52 * np.cos(2 * np.pi * laps), 0.58 * size**2
        else:
            theta_deg, near = (720 * laps + 360 * self._turn) % 360, 1.75 * size
        r = scale * near * 2.3 ** (0.5 + 0.5 * np.sin(10 * np.pi * laps + 6 * self._turn))
        return self.at(theta_deg, r)

    def at(self, theta_deg, r):
        return Places(theta_deg, r, np.array([*map(self._response, theta_deg, r)]))

    @functools.cached_property
    def walk(self):
        return self.places(np.arange(120) / 120)

    @functools.cached_property
    def references(self):
        """Twelve, at even angles and mixed ranges."""
        steps, r = np.arange(12), self.checks.r
        even = 37 + 106 * steps / 11 if self.array.is_line else 30 * steps + 11.0
        return self.at(even, r.min() * (r.max() / r.min()) ** (steps * 0.382 % 1))

    @functools.cached_property
    def checks(self):
        """Off the walk's path."""
        size = self.array.aperture_m / self.array.wavelength_m
        angles, ways = np.random.default_rng(0).permuted([np.linspace(0, 1, 31)] * 2, axis=1)
        if self.array.is_line:
            return self.at(40 + 100 * angles, 0.6 * size**2 * 2.2**ways)
        return self.at(5 + 350 * angles, 1.8 * size * 2.2**ways)

    def heard(self, responses, dwell):
        """So many samples of each response in turn, at 25 dB."""
        b = np.atleast_2d(responses)
        b = (b / np.sqrt(np.mean(np.abs(b) ** 2, axis=1, keepdims=True))).repeat(dwell, axis=0).T
        noise = self.rng.standard_normal((len(b) + 1, 2 * b.shape[1])).view(complex) / 2**0.5
        return (self.gains[:, None] * (b * noise[0] + noise[1:] * 10**-1.25)).astype(np.complex64)

    def given(self, places, dwell=8192):
        """As ``calibrate`` takes references: of so many samples, or with 0 the responses."""
        return [
            (self.heard(b, dwell) if dwell else b * self.gains, theta, r * self.array.wavelength_m)
            for theta, r, b in zip(*places, strict=True)
        ]

    def checked(self, calibration, places=None):
        theta_deg, r, responses = places or self.checks
        stream = nf.Localizer(self.array, calibration=calibration).stream()
        calibration.align(np.zeros((self.array.elements, 1)))
        frames = (nf.covariance(self.heard(b, 4096)) for b in responses)
        fixes = [stream.locate(each, snapshots=4096) for each in frames]
        return Record.of(fixes, theta_deg, r * self.array.wavelength_m)

    def _wires(self):
        """Each as its segments and its two ends. The first of them are the channels'."""
        centres = self.array.points + np.pad(self.shifts, [(0, 0), (0, 1)])
        halves = self._axes * self._lengths[:, None] / 2
        if self.kind not in ("radials", "plate"):
            return [(_SEGMENTS, p - h, p + h) for p, h in zip(centres, halves, strict=True)]
        wires = [(5, p, p + h) for p, h in zip(centres, halves, strict=True)]
        if self.kind == "radials":
            turns = 2 * np.pi * (np.arange(3) / 3 + self._turn)
            ends = 0.25 * np.c_[np.cos(turns), np.sin(turns), -np.ones(3)] / 2**0.5
            return wires + [(5, p, p + end) for p in centres for end in ends]
        # A disc of spokes and rings, with a whip on every third spoke.
        spokes, radius = 3 * len(centres), np.linalg.norm(centres[0])
        turns = 2 * np.pi * np.arange(spokes + 1) / spokes
        radii = np.r_[0, radius / 2, radius, radius + 0.12, radius + 0.24]
        nodes = radii[:, None, None] * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
        for k in range(spokes):
            wires += [(1, nodes[i, k], nodes[i + 1, k]) for i in range(4) if i or k % 3 == 0]
            wires += [(1, nodes[i, k], nodes[i, k + 1]) for i in range(1, 5)]
        return wires

    def _response(self, theta_deg, r):
        turn, floor = np.radians(theta_deg), self.kind == "floor"
        source = r * np.array([np.cos(turn), np.sin(turn), 0])
        askew = np.radians(10) * (self.kind in ("home-made", "floor"))
        lean = np.sin(askew) * np.exp(2j * np.pi * self.rng.random() * (not self._steady))
        half = 0.235 * np.array([lean.real, lean.imag, np.cos(askew)])
        wires, cards = [*self._wires(), (_SEGMENTS, source - half, source + half)], ["CE"]
        for tag, (segments, *ends) in enumerate(wires, 1):
            text = " ".join(f"{x:.6f}" for end in ends for x in end + [0, 0, 3 * floor])
            cards.append(f"GW {tag} {segments} {text} 0.002")
        cards += ["GE 1", "GN 0 0 0 0 6 -0.3"] if floor else ["GE 0"]
        cards.append("FR 0 1 0 0 299.8 0")
        feed = 1 if self.kind in ("radials", "plate") else (_SEGMENTS + 1) // 2
        for tag, load in enumerate(50 * (1 + self.reflections) / (1 - self.reflections), 1):
            cards.append(f"LD 4 {tag} {feed} {feed} {load.real:.3f} {load.imag:.3f}")
        cards += [f"EX 0 {len(wires)} {(_SEGMENTS + 1) // 2} 0 1 0", "XQ", "EN", ""]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "deck").write_text("\n".join(cards))
            subprocess.run(["nec2c", "-ideck", "-oout"], cwd=folder, check=True)
            table = Path(folder, "out").read_text().partition("CURRENTS AND LOCATION")[2]
        currents = np.array([complex(float(a), float(b)) for _, a, b in _CURRENT.findall(table)])
        return currents[wires[0][0] * np.arange(self.array.elements) + feed - 1]


def sample_build(path):
    """The walk, the references and the checks of a sample table."""
    uses = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=0)
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 13))
    parts = (rows[uses == use] for use in ("walk", "reference", "check"))
    return [Places(*own[:, :2].T, own[:, 2::2] + 1j * own[:, 3::2]) for own in parts]
