"""The evidence of a fit, by Laplace's approximation, as nats against it.

At a minimum, with the posterior's precision A and the prior's P, the negative log evidence is

    gaussian(J, residuals, f) + the prior's cost + ½ log(det A / det P)

(D. MacKay, Information Theory, Inference and Learning Algorithms, 2003, chapter 28). The last term
charges for each unknown that the data had to pin down. A first fit, a frame at a site and a whole
calibration are all scored so, and differ only in what they take the residual's variance f to be.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np


def gaussian(residual: Any, count: Any, variance: Any) -> Any:
    """-log p of ``count`` real residuals whose J is ``residual``, at this relative variance."""
    return count * np.log(variance) / 2 + residual / variance


def occam(posterior: np.ndarray, prior: np.ndarray) -> Any:
    """½ log(det A / det P), for (..., n, n) precisions."""
    return (np.linalg.slogdet(_ridged(posterior))[1] - np.linalg.slogdet(prior)[1]) / 2


def inverse(precision: np.ndarray) -> np.ndarray:
    """The covariance, from (..., n, n)."""
    return np.linalg.inv(_ridged(precision))


@functools.cache
def identity(size: int) -> np.ndarray:
    return np.eye(size)


def _ridged(precision: np.ndarray) -> np.ndarray:
    """Beside very sure data, a prior would otherwise be lost in rounding."""
    return np.asarray(precision + 1e-12 * precision * identity(precision.shape[-1]))
