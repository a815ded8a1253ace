"""Whether a response's phases match a wave better than any phases would.

Receivers that are not calibrated give each channel any phase, and some place still suits those
best. With the levels as they are, the match of a response v to the fitted b is

    t = |bᴴ v|² / (Σ |b_m| |v_m|)²

It leaves phase errors of about s = sqrt(1 - t) in N = M - sources channels. Random phases match one
wave so well with a chance of about sᴺ exp(-M t / 3), which approximates the large deviations of a
sum of phasors. Each unknown that can turn the phases by φ gives them 1 + φ / s tries
(H. Hotelling, Tubes and spheres in n-spaces, American Journal of Mathematics 61(2), 1939).
"""

from __future__ import annotations

import math

import numpy as np

from ..model.response import Response

#: The responses among which a fit is the best.
_MODELS = 3


def against(
    response: Response, parameters: np.ndarray, fitted: np.ndarray, sources: int, positions: int
) -> np.ndarray:
    """(...): -log of that chance, for (..., D) parameters and the (..., 2, M) b and Π b they give.

    The shared parameters were fitted to so many ``positions``.
    """
    array, model, place = response.array, response.model, parameters[..., response.place]
    b = fitted[..., 0, :]
    products = b.conj() * (b - fitted[..., 1, :])
    if at := response.at.get("phases"):
        products = products * np.exp(1j * parameters[..., at])
    match = np.abs(products.sum(axis=-1) / (np.abs(products).sum(axis=-1) + 1e-300)) ** 2
    error, size = np.sqrt(np.maximum(1 - match, 1e-12)), array.aperture_m / array.wavelength_m
    # Any θ is as likely. A fit pays for a curvature or an elevation as far as it uses them.
    tries = _MODELS * (error + 2 * array.coordinates.half_spans[-1] * size)
    tries *= 1 + math.pi * size**2 / 4 * place[..., -1] / error
    if not array.is_line:
        tries *= 1 + math.pi * size * np.abs(place[..., 0] - array.coordinates.level) / error
    others = model.unknowns / (positions if model.shared else 1) + response.paths
    spare = array.elements - sources - 1 - others
    return np.asarray(array.elements * match / 3 - spare * np.log(error) - np.log(tries))
