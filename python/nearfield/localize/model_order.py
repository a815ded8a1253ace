"""How many sources a covariance holds, when the channels' noise powers may differ.

With k sources, R = B Bᴴ + diag(d). The projector Π off the k strongest eigenvectors leaves
Π R Π = Π diag(d) Π, whose diagonal gives d by least squares. That and the eigenvectors are worked
out in turn (principal-factor analysis: D. Lawley and A. Maxwell, Factor Analysis as a Statistical
Method, 1971). Sources are counted in what is left when the noise is even.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fit import constants
from .subspace import LEAST_NOISE, LEAST_SIGNAL, standing_out

# The noise powers are worked out until they change by less than this share.
_MOST_ROUNDS, _SETTLED = 20, 2e-3
# The noisiest channel over the others, once that is done. More would hide a close neighbour.
_EVENED = 1.15
# The least ρ / (1 - ρ) of two responses' overlap ρ. Coupling hides a smaller one from plane waves.
_LEAST_ODDS = 0.2


class Truncation(NamedTuple):
    """A covariance in which to fit this many sources, and the dB by which its noise is raised."""

    covariance: np.ndarray
    sources: int
    raised_db: float = 0.0
    #: The variance that the sources left out add to a response, beyond the 1 / w of that noise.
    pull: float = 0.0
    #: That 1 / w, where there is a pull.
    variance: float = 1.0


class ModelOrder:
    """For elements at ``x`` wavelengths, and signals of up to this relative ``bandwidth``.

    ``unevenness`` is the noisiest channel over the others, as far as that is known.
    """

    def __init__(
        self,
        covariance: np.ndarray,
        snapshots: float,
        x: np.ndarray,
        unevenness: float,
        bandwidth: float,
    ) -> None:
        values = np.linalg.eigvalsh(covariance)[::-1]
        count = standing_out(values, snapshots, constants.UNEVEN_NOISE * unevenness)
        clear = standing_out(values, snapshots, constants.NOISIEST * unevenness)
        uneven = count < standing_out(values, snapshots, 1) and (len(x) - count) ** 2 >= len(x)
        for fewer in range(clear, count + uneven):
            evened, ratio = evened_noise(covariance, fewer)
            # Noise that was evened out has left its larger errors of sampling.
            own = np.linalg.eigvalsh(evened)[::-1]
            if fewer == count or standing_out(own, snapshots / ratio, _EVENED) <= fewer:
                covariance, snapshots, count = evened, max(snapshots / math.sqrt(ratio), 1), fewer
                break
        self._covariance, self._x = covariance, x
        values, self._vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
        self._noise = max(values[count:].mean(), LEAST_NOISE * values[0])
        self._powers = np.maximum(values[:count] - self._noise, LEAST_SIGNAL * self._noise)
        #: What the covariance is worth.
        self.snapshots = snapshots
        # A path's phase is proportional to frequency, so one wide signal has further eigenvalues.
        phases = _unwrapped(x, self._vectors[:, 0]) if bandwidth else 0
        spread = min(np.var(phases) * (bandwidth / 2) ** 2, 1)
        self.sources = int(np.sum(self._powers >= spread * self._powers[0]))

    def truncation(self, most: int) -> Truncation:
        """For a fit of the strongest sources, up to so many."""
        if self.sources == 1 < len(self._powers):
            return self._as_one_signal()
        if self.sources <= most:
            return Truncation(self._covariance, self.sources)
        return self._strongest(most)

    def coherence(self, responses: np.ndarray) -> np.ndarray:
        """(N, N): the squared cosines between the signatures T of (N, M) responses B.

        With the signals' part of R as U S Uᴴ = B P Bᴴ, their covariance is P = (Tᴴ T)⁻¹, where
        T = S^(-1/2) Uᴴ B. So the columns of T are orthogonal if the signals are uncorrelated, and
        for two signals the cosine between them is the size of their correlation.
        """
        count = len(responses)
        signatures = responses @ self._vectors[:, :count].conj() / np.sqrt(self._powers[:count])
        signatures /= np.linalg.norm(signatures, axis=1, keepdims=True)
        return np.asarray(np.abs(signatures @ signatures.conj().T) ** 2)

    def mixes(self, count: int) -> bool:
        """Whether a source beyond the ``count`` strongest is strong enough to mix into them."""
        rest = self._powers[count : self.sources]
        return bool(rest.size and rest[0] > constants.IGNORABLE * self._powers[count - 1])

    def _as_one_signal(self) -> Truncation:
        """Its eigenvector has the right phases, but is too faint at the array's ends."""
        sizes = np.sqrt(np.maximum(self._covariance.diagonal().real - self._noise, 0))
        b = sizes * np.exp(1j * np.angle(self._vectors[:, 0]))
        return self._with_noise(np.outer(b, b.conj()), 1, self._noise + self._powers[1])

    def _strongest(self, count: int) -> Truncation:
        """The next source turns the eigenvectors of those that are kept toward itself.

        With ε the ratio of their eigenvalues and ρ their responses' overlap, the square of the turn
        is ε² ρ / (1 - ρ), and chance correlation adds ε / L. The residual holds that spread over
        2 (M - 1) real directions, so a raised noise adds that share to 1 / w. More would hide the
        coupling. The turn may lie wholly along the place, so the errors are widened to all of it.
        """
        weakest, excess = self._powers[count - 1], self._powers[count] / self._powers[count - 1]
        # The next source's overlap with the weakest kept, were it that one's wave from elsewhere.
        pair = self._vectors[:, count - 1 : count + 1]
        waves = pair[:, 0] * np.exp(1j * _slopes(self._x, 2))
        own, following = (np.abs(waves @ pair.conj()) ** 2).T
        overlap = own[np.argmax(following / (1 - own + 1e-12))]
        # Side by side, the turn is at most as large as two equal sources make it.
        turn = min(excess**2 * max(overlap / (1 - overlap + 1e-12), _LEAST_ODDS), excess)
        turn += excess / self.snapshots
        share, scale = turn / (2 * len(self._x) - 2), self.snapshots * weakest**2
        product = self._noise * (weakest + self._noise) + scale * share
        raised = product / (math.sqrt(weakest**2 / 4 + product) + weakest / 2)
        kept = np.ascontiguousarray(self._vectors[:, :count])
        truncation = self._with_noise(kept * self._powers[:count] @ kept.conj().T, count, raised)
        return truncation._replace(pull=turn - share, variance=product / scale)

    def _with_noise(self, signals: np.ndarray, count: int, noise: float) -> Truncation:
        matrix = signals + noise * np.eye(len(signals))
        return Truncation(matrix, count, 10 * math.log10(noise / self._noise))


def _slopes(x: np.ndarray, most: float) -> np.ndarray:
    """(K, M): the phases of plane waves whose cosines reach ``most``, a part of a beam apart."""
    if x.ndim == 1:
        return 2 * np.pi * np.outer(np.linspace(-most, most, 16 * math.ceil(np.ptp(x)) + 16), x)
    flat = x @ np.linalg.svd(x, False)[2][:2].T
    counts = np.minimum(most * (3 * np.ptp(flat, axis=0) + 4), 48).astype(int)
    cosines = np.meshgrid(*(np.linspace(-most, most, count) for count in counts))
    return np.asarray(2 * np.pi * np.reshape(cosines, (2, -1)).T @ flat.T)


def _unwrapped(x: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Its phases. Off a line, those of the plane wave that is most like it."""
    if x.ndim == 1:
        return np.unwrap(np.angle(response[np.argsort(x)]))
    phases = _slopes(x, 1)
    return np.asarray(phases[np.abs(np.exp(-1j * phases) @ response).argmax()])


def evened_noise(covariance: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """With each channel's noise at their mean, and the noisiest over that."""
    evened, identity = covariance, np.eye(len(covariance))
    noise: np.ndarray = np.zeros(len(covariance))
    for _ in range(_MOST_ROUNDS):
        before = noise
        vectors = np.linalg.eigh(evened)[1][:, :-count]
        projector = vectors @ vectors.conj().T
        left = np.sum(projector @ covariance * projector.T, axis=-1).real
        noise = np.linalg.solve(np.abs(projector) ** 2 + 1e-9 * identity, left)
        usual = max(np.median(noise), abs(left.mean()) / constants.NOISIEST, 1e-300)
        noise = np.clip(noise, usual / constants.NOISIEST, usual * constants.NOISIEST)
        evened = covariance - np.diag(noise - noise.mean())
        if np.abs(noise - before).max() < _SETTLED * usual:
            break
    return evened, float(noise.max() / noise.mean())
