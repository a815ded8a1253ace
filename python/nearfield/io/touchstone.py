"""The coupling matrix of antennas whose S-parameters were measured, read through scikit-rf.

A wave induces open-circuit voltages in proportion to a(θ, r), which holds for thin antennas that
scatter little when open. With impedance matrix Z and loads Z_L, the receivers get (Z + Z_L I)⁻¹ a.
"""

from __future__ import annotations

import io
import os
import re
import warnings
from pathlib import Path

import numpy as np

from ..errors import NearfieldError, warn
from ..model.array import MAX_ELEMENTS, Array
from . import limits
from .storage import Region
from .text import decoded

_NAME = re.compile(r"(.+\.(?:[syzgh]\d+p|ts))(?::([^:/\\]+))?", re.IGNORECASE | re.DOTALL)
_PORTS = re.compile(r"(?:\.[syzgh]|\[number of ports\]\s*)(\d+)", re.IGNORECASE)
_PARAMETER = re.compile(r"^([ \t]*#[^!\r\n]*?)\b([yzgh])\b", re.IGNORECASE | re.MULTILINE)
#: Version 1 divides each value by the reference resistance to this power: its own power of ohms.
_OHMS = {"z": 1, "y": -1, "h": [[1, 0], [0, -1]], "g": [[-1, 0], [0, 1]]}
_USUAL_LOAD_OHMS = 50.0
# How far outside the file's band a frequency may be, relative to it.
_BAND_MARGIN = 1e-3


def named_file(text: object) -> tuple[Path, complex] | None:
    """The file and load that a coupling such as "array.s5p" or "array.s5p:75" names, if it does."""
    if not isinstance(text, str | os.PathLike) or not (match := _NAME.fullmatch(os.fspath(text))):
        return None
    load = re.sub(r"\s|ohms?$|ω$", "", (match[2] or str(_USUAL_LOAD_OHMS)).lower())
    try:
        return Path(match[1]).expanduser(), complex(load)
    except ValueError:
        raise NearfieldError(
            f"the load {match[2]!r} is not understood: give ohms, such as 75 or 45-10j"
        ) from None


def read_touchstone(
    path: str | os.PathLike[str], array: Array, *, load_ohms: complex = _USUAL_LOAD_OHMS
) -> np.ndarray:
    """The coupling matrix at the array's frequency, to give a Localizer as ``coupling``.

    Port 1 is element 0. ``load_ohms`` is the receivers' input impedance, whatever the file's
    reference impedance. The ports must be the antennas' terminals, with the cables taken out.
    """
    matrix = coupling_at(Path(path).expanduser(), array.frequency_hz, load_ohms)
    if len(matrix) != array.antennas:
        raise NearfieldError(
            f"{path} has {len(matrix)} ports, and the array has {array.antennas} elements: "
            "give a file with a port for each"
        )
    return matrix


def coupling_at(path: Path, frequency_hz: float, load_ohms: complex) -> np.ndarray:
    """Scaled so that an antenna with no neighbours would have a response of about 1."""
    from skrf.network import s2z

    if not isinstance(load_ohms, int | float | complex | np.number) or not (
        np.isfinite(load_ohms) and np.real(load_ohms) > 0
    ):
        raise NearfieldError(f"the load must be ohms with a real part above 0, not {load_ohms!r}")
    frequencies, s, reference, definition = _parsed(path)
    low, high = frequencies[[0, -1]]
    if not low * (1 - _BAND_MARGIN) <= frequency_hz <= high * (1 + _BAND_MARGIN):
        raise NearfieldError(
            f"{path} covers {low / 1e6:.6g} to {high / 1e6:.6g} MHz, but the frequency is "
            f"{frequency_hz / 1e6:.6g} MHz: measure the antennas there"
        )
    index, share = divmod(float(np.interp(frequency_hz, frequencies, np.arange(len(s)))), 1)
    below, above = int(index), min(int(index) + 1, len(s) - 1)
    if 0.02 < share < 0.98 and np.abs(s[above] - s[below]).max() > 0.25:
        warn(f"{path} changes too much between its frequencies to interpolate: use finer steps")
    here, z0 = (each[below] + share * (each[above] - each[below]) for each in (s, reference))
    if np.linalg.norm(here, 2) > 1.1:
        raise NearfieldError(
            f"{path} gives out more power than it takes in, so it is not of antennas alone: "
            "check the units and format on its # line"
        )
    loaded = s2z(here[None], z0[None], definition)[0] + load_ohms * np.eye(len(here))
    return np.asarray(np.linalg.inv(loaded) * loaded.diagonal().mean())


def _parsed(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Frequencies in Hz, S (F, M, M), reference impedances (F, M), and the waves' definition."""
    # Not skrf.Network, which first tries to unpickle the file.
    from skrf import network
    from skrf.io.touchstone import Touchstone

    region = Region.of_file(path)
    if region.size > limits.MAX_METADATA_BYTES:
        raise NearfieldError(
            f"{path} is over the limit of {limits.MAX_METADATA_BYTES // limits.MIB} MiB: "
            "save fewer frequencies"
        )
    text = decoded(region.read())
    for ports in _PORTS.findall(path.suffix) + _PORTS.findall(re.sub("!.*", "", text)):
        if len(ports) > 9 or int(ports) > MAX_ELEMENTS:
            raise NearfieldError(f"{path} has more than the limit of {MAX_ELEMENTS} ports")
    text = re.sub(r"\r\n?", "\n", text.replace("\u00a0", " ").replace("\u2212", "-"))
    # scikit-rf scales every type as it would Z, so it is given the numbers as if they were S.
    other = _PARAMETER.search(text)
    file = io.StringIO(_PARAMETER.sub(r"\1S", text))
    file.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Touchstone(file)
            frequencies, s = map(np.asarray, parsed.get_sparameter_arrays())
            reference = np.broadcast_to(np.asarray(parsed.z0, complex), s.shape[:2])
            if other:
                kind = other[2].lower()
                if parsed.version == "1.0":
                    s = s * reference[:, :, None] ** np.array(_OHMS[kind])
                s = getattr(network, f"{kind}2s")(s, reference)
    except Exception as error:  # The reader has no error of its own.
        reason = " ".join(str(error).split())[:80]
        raise NearfieldError(
            f"{path} is not a whole Touchstone file ({reason}): check that the number in its "
            "suffix is that of the ports, and export it again"
        ) from None
    if not len(s):
        raise NearfieldError(f"{path} holds no S-parameters: export it again")
    sound = all(np.isfinite(each).all() for each in (frequencies, s, reference))
    if not (sound and (np.diff(frequencies) > 0).all() and (reference.real > 0).all()):
        raise NearfieldError(
            f"{path} needs finite values at rising frequencies, and a positive reference "
            "impedance: check that the number in its suffix is that of the ports"
        )
    return frequencies, s, reference, parsed.s_def or "power"
