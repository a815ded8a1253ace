"""Full-wave responses of parallel wire dipoles, from the NEC2 program ``nec2c``."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import NearfieldError
from ..model import dipole, shapes
from ..model.array import Array

_MAX_ELEMENTS = 32
#: Wavelengths. The thin-wire approximation wants wires some radii apart.
_LEAST_GAP = 0.02
_SEGMENTS = 21
_FEED = (_SEGMENTS + 1) // 2
#: NEC2's speed of light makes this a wavelength of one metre.
_FREQUENCY_MHZ = 299.8
_TIMEOUT_S = 120
#: A row of the table of currents: segment, tag, four lengths, then the real and imaginary parts.
_CURRENT = re.compile(r"^ *(\d+) +\d+(?: +-?\d+\.\d+){4} +(\S+E\S+) +(\S+E\S+)", re.MULTILINE)


def available() -> bool:
    return shutil.which("nec2c") is not None


def obstacle(array: Array) -> str | None:
    """What keeps this array from being modelled, with the cure."""
    if array.antennas > _MAX_ELEMENTS:
        return f"NEC2 models are limited to {_MAX_ELEMENTS} elements: take fewer"
    if array.pattern:
        return "NEC2's wires have their own pattern: leave yours out"
    if shapes.gaps(array.points).min() < _LEAST_GAP:
        return f"NEC2 cannot model wires this close: keep them {_LEAST_GAP}lambda apart"
    if not available():
        return "nec2c, the NEC2 antenna solver, is not on the PATH: install it (apt install nec2c)"
    return None


@dataclass(frozen=True)
class Ground:
    """A floor ``distance`` wavelengths below the array, or a ``wall`` that far along +x.

    ``permittivity`` is relative, with a negative imaginary part for loss; None is metal. Above a
    floor, the transmitter stands ``raised`` higher than the array, at the same range from it.
    """

    distance: float
    permittivity: complex | None = 6 - 0.3j
    wall: bool = False
    raised: float = 0.0

    def card(self) -> str:
        if self.permittivity is None:
            return "GN 1"
        # Sommerfeld's ground. A negative conductivity stands for the loss itself.
        value = complex(self.permittivity)
        return f"GN 2 0 0 0 {value.real:g} {min(value.imag, -1e-3):g}"

    def placed(self, x: float, y: float, z: float) -> tuple[float, float, float]:
        """In NEC2's axes, whose ground is z = 0."""
        return (z, y, self.distance - x) if self.wall else (x, y, self.distance + z)


@dataclass(frozen=True)
class Dipoles:
    """Centre-loaded wires along z. Lengths are in wavelengths."""

    length: float = 0.47
    load_ohm: complex = 50
    radius: float = 0.002
    ground: Ground | None = None

    def response(
        self, array: Array, theta_deg: float, range_m: float, elevation_deg: float = 0.0
    ) -> np.ndarray:
        """The current in each channel's load, with a dipole of the same kind transmitting."""
        if reason := obstacle(array):
            raise NearfieldError(reason)
        if dipole.headroom(array.points) <= self.length + self.radius:
            raise NearfieldError("the dipoles would touch end to end: make them shorter")
        direction, v = array.toward(theta_deg, range_m, elevation_deg)
        output = _solve(self._deck(array.points, direction / v))
        table = output.partition("CURRENTS AND LOCATION")[2]
        currents = {int(n): complex(float(a), float(b)) for n, a, b in _CURRENT.findall(table)}
        try:
            return np.array([currents[wire * _SEGMENTS + _FEED] for wire in array.channels])
        except KeyError:
            raise NearfieldError(
                "nec2c gave no currents: check that the dipoles are clear of each other"
            ) from None

    def _deck(self, sites: np.ndarray, source: np.ndarray) -> str:
        half, load = self.length / 2, complex(self.load_ohm)
        cards, ground = ["CE"], self.ground
        raised = ground.raised if ground else 0.0
        x, y, z = source
        transmitter = x, np.sign(y) * max(y**2 - raised**2, 0) ** 0.5, z + raised
        for tag, (x, y, z) in enumerate([*sites, transmitter], 1):
            ends = [(x, y, z - half), (x, y, z + half)]
            ends = [ground.placed(*end) for end in ends] if ground else ends
            text = " ".join(f"{value:.6f}" for end in ends for value in end)
            cards.append(f"GW {tag} {_SEGMENTS} {text} {self.radius:g}")
        cards += ["GE 1", ground.card()] if ground else ["GE 0"]
        cards.append(f"FR 0 1 0 0 {_FREQUENCY_MHZ} 0")
        for tag in range(1, len(sites) + 1):
            cards.append(f"LD 4 {tag} {_FEED} {_FEED} {load.real:g} {load.imag:g}")
        cards += [f"EX 0 {len(sites) + 1} {_FEED} 0 1 0", "XQ", "EN", ""]
        return "\n".join(cards)


def _solve(deck: str) -> str:
    # nec2c refuses long paths, so it runs inside the folder.
    with tempfile.TemporaryDirectory(prefix="nearfield-") as folder:
        Path(folder, "deck").write_text(deck, encoding="ascii")
        try:
            subprocess.run(
                ["nec2c", "-ideck", "-oresult"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_TIMEOUT_S,
                check=True,
            )
        except subprocess.SubprocessError as error:
            raise NearfieldError(f"nec2c could not solve these dipoles: {error}") from None
        return Path(folder, "result").read_text(encoding="ascii", errors="replace")
