"""Thin dipoles that stand along z, by the induced-EMF method. Lengths are in wavelengths.

With sinusoidal currents, each dipole acts through its ends and its middle, with the weights 1,
-2 cos(kL/2) and 1. Summed over both dipoles' three points, z apart in height and R in all,

    Z = 15 Σ w_i w_j [exp(jkz) E(k (R + z)) + exp(-jkz) E(k (R - z))],    E = Ci - j Si

(H. King, IRE Trans. AP 5(3), 1957). That holds side by side, staggered and end to end.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

#: The powers of 1/r and of sin² in an element's factor.
FACTOR_SHAPE = 3, 4
# Wires that are end to end are taken to be this far apart sideways, which keeps Ci finite.
_THINNEST = 1e-5


def mutual_impedance(distance: ArrayLike, length: float = 0.5, rise: ArrayLike = 0.0) -> np.ndarray:
    """Ohms at the current maximum, for two that are ``distance`` apart sideways and ``rise`` up."""
    from scipy.special import sici

    def integral(argument: np.ndarray) -> np.ndarray:
        sine, cosine = sici(2 * np.pi * argument)
        return np.asarray(cosine - 1j * sine)

    points = np.array([1, -2 * np.cos(np.pi * length), 1])
    aside = np.maximum(distance, _THINNEST)[..., None]
    z = np.abs(np.asarray(rise)[..., None] + length / 2 * np.arange(-2, 3))
    slant, turn = np.hypot(aside, z) + z, np.exp(2j * np.pi * z)
    # The second argument is R - z, without the cancellation.
    terms = turn * integral(slant) + integral(aside**2 / slant) / turn
    return np.asarray(15 * np.sum(terms * np.convolve(points, points), axis=-1))


def _offsets(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = (np.abs(each[:, None] - each) for each in points.T)
    return np.hypot(x, y), z


def impedance_matrix(points: np.ndarray, length: float) -> np.ndarray:
    """Mutual impedances over one dipole's radiation resistance, with a zero diagonal."""
    aside, rise = _offsets(points)
    # A regular array has few different offsets.
    offsets, index = np.unique((aside + 1j * rise).round(12), return_inverse=True)
    mutual = mutual_impedance(offsets.real, length, offsets.imag)[index].reshape(aside.shape)
    return np.asarray(mutual * (1 - np.eye(len(points))) / mutual_impedance(0.0, length).real)


def headroom(points: np.ndarray) -> float:
    """The length at which two of the dipoles would touch."""
    aside, rise = _offsets(points)
    return float(rise.min(where=(aside < 0.01) & (rise > 0), initial=np.inf))


def lift(length: float) -> float:
    """r times the extra path between two such dipoles r apart, to first order in 1/r.

    The reactive field adds 1/k², and each dipole half the mean of z² over its current.
    """
    z = (np.arange(200) + 0.5) / 200 * length / 2
    current = np.sin(2 * np.pi * (length / 2 - z))
    return float(1 / (2 * np.pi) ** 2 + current @ z**2 / current.sum())


@functools.lru_cache(64)
def factor(length: float) -> np.ndarray:
    """The c_ij with which a dipole receives another: Σ c_ij y^j / r^i times the spherical wave.

    y is sin² of the elevation between them. That is both their patterns, and their lift in any
    direction. It is a least-squares fit to Z r exp(jkr), from 0.8 wavelengths out.
    """
    inverse, y = (x.ravel() for x in np.meshgrid(np.linspace(0.1, 1.1, 24) ** 2, np.r_[0:1:25j]))
    r, y = 1 / inverse, y * y
    exact = mutual_impedance(r * np.sqrt(1 - y), length, r * np.sqrt(y)) * r
    exact *= np.exp(2j * np.pi * r)
    basis = np.polynomial.polynomial.polyvander2d(inverse, y, [size - 1 for size in FACTOR_SHAPE])
    weights = 1 / (0.2 + inverse)
    table = np.linalg.lstsq(basis * weights[:, None], exact * weights, rcond=None)[0]
    return np.asarray(table.reshape(FACTOR_SHAPE) / table[0])
