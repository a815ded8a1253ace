"""The methods in plain numpy, to read beside the paper. The C++ kernels are tested against them.

Z. Ebadi, A. M. Molaei, M. A. B. Abbasi, S. Cotton, A. Tukmanov and O. Yurduseven, "Near-Field
Localization with an Exact Propagation Model in Presence of Mutual Coupling", arXiv:2407.19597.

R is the covariance, θ is in degrees and r in metres. All but ``spectrum`` find one source.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model.coupling import CouplingModel


def noise_subspace(covariance: np.ndarray, sources: int = 1) -> np.ndarray:
    """U_w: the eigenvectors of all but the strongest eigenvalues."""
    return np.asarray(np.linalg.eigh(covariance)[1][:, :-sources])


def transformation(model: CouplingModel, theta: ArrayLike, r: ArrayLike) -> np.ndarray:
    """X(θ, r) = [E_1 a ... E_P a], so that C a = X c. Shaped (..., M, P)."""
    return np.asarray(np.einsum("pij,...j->...ip", model.basis(), model.array.steering(theta, r)))


def spectrum(model: CouplingModel, noise: np.ndarray, theta: ArrayLike, r: ArrayLike) -> np.ndarray:
    """e₁ᴴ Ω⁻¹ e₁, with Ω = Xᴴ U_w U_wᴴ X. For known coupling, P = 1 and this is MUSIC."""
    projected = noise.conj().T @ transformation(model, theta, r)
    omega = projected.conj().swapaxes(-1, -2) @ projected
    return np.asarray(np.linalg.inv(omega)[..., 0, 0].real)


def search2d(
    model: CouplingModel, covariance: np.ndarray, thetas: np.ndarray, ranges: np.ndarray
) -> tuple[float, float]:
    """The first algorithm, and MUSIC: the spectrum's highest point on a grid."""
    heights = spectrum(model, noise_subspace(covariance), thetas[:, None], ranges)
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    return thetas[row], ranges[column]


def alternating(
    model: CouplingModel,
    covariance: np.ndarray,
    thetas: np.ndarray,
    ranges: np.ndarray,
    q: float = 0.1,
) -> tuple[float, float]:
    """The second algorithm: start from the far field, then search range and angle in turn."""
    noise = noise_subspace(covariance)
    theta = thetas[spectrum(model, noise, thetas, np.inf).argmax()]
    while True:
        r = ranges[spectrum(model, noise, theta, ranges).argmax()]
        previous, theta = theta, thetas[spectrum(model, noise, thetas, r).argmax()]
        if abs(theta - previous) < q * (1 - 1e-6):
            return theta, r
