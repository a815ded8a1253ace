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


def coarse_cost(
    model: CouplingModel, covariance: np.ndarray, theta: ArrayLike, r: ArrayLike
) -> np.ndarray:
    """1 - ‖Qᴴ u‖²: the share of the signal eigenvector u that no coupling lets (θ, r) explain."""
    signal = np.linalg.eigh(covariance)[1][:, -1]
    orthonormal = np.linalg.qr(transformation(model, theta, r))[0]
    return np.asarray(1 - (np.abs(signal.conj() @ orthonormal) ** 2).sum(axis=-1))


def fast(
    model: CouplingModel,
    covariance: np.ndarray,
    snapshots: float,
    thetas: np.ndarray,
    ranges: np.ndarray,
) -> tuple[float, float]:
    """Scan a coarse grid, then fit position and coupling from each dip, and keep the best fit.

    The fit minimises w ‖U_wᴴ b‖² / ‖b‖² plus the coefficients' prior, where w is the inverse
    variance of the signal eigenvector's error.
    """
    from scipy.ndimage import minimum_filter
    from scipy.optimize import least_squares

    values, noise = np.linalg.eigvalsh(covariance), noise_subspace(covariance)
    strongest, noise_power = values[-1], values[:-1].mean()
    weight = snapshots * (strongest - noise_power) ** 2 / (strongest * noise_power)

    def residuals(z: np.ndarray) -> np.ndarray:
        offsets = z[2::2] + 1j * z[3::2]
        b = model.response(z[0], z[1], model.prior_mean + offsets)
        misfit = np.sqrt(weight) * noise.conj().T @ b / np.linalg.norm(b)
        return np.concatenate([misfit, offsets / model.prior_std]).view(float)

    costs = coarse_cost(model, covariance, thetas[:, None], ranges)
    rows, columns = np.nonzero(costs == minimum_filter(costs, 3))
    free = [np.inf] * (2 * model.unknowns)
    bounds = ([0, ranges.min(), *np.negative(free)], [180, ranges.max(), *free])
    fits = [
        least_squares(residuals, [theta, r, *np.zeros(len(free))], bounds=bounds, x_scale="jac")
        for theta, r in zip(thetas[rows], ranges[columns], strict=True)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return best.x[0], best.x[1]
