"""Step 5: one model's account of a frame, as a candidate for each source and their rivals.

Several peaks may stand for one source. They are told apart by their signatures: a response in the
signal subspace, whitened as t = diag(s)^(-1/2) Uᴴ b. Uncorrelated sources have orthogonal
signatures, and a source's power is 1 / |t|² (B. Ottersten, P. Stoica and R. Roy, Digital Signal
Processing 8(3), 1998, on matching a covariance).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..fit import constants
from ..fit.likelihood import Fit, Likelihood, Prior, power, times
from ..model.response import Response
from . import scan
from .candidate import Assessment, Candidate
from .subspace import Subspace

# Nats for each source that is not found, so that a model that finds them all always wins.
_MISSING_SOURCE = 1e3


@dataclass(eq=False)
class Entry:
    candidate: Candidate
    #: (N,), of unit length.
    signature: np.ndarray
    #: The source's power over the noise's, were it this candidate.
    snr: float

    def overlap(self, other: Entry) -> float:
        """1 for the same source, and 0 for an uncorrelated one."""
        return float(abs(np.vdot(self.signature, other.signature)) ** 2)


class Explanation:
    """``entries`` are all the candidates, the best first, and ``chosen`` has one for each source.

    ``score`` is the model's negative log evidence, with its prior odds.
    """

    def __init__(self, response: Response, subspace: Subspace, grid: scan.Grid) -> None:
        self.response, self._subspace, self._grid = response, subspace, grid
        self._likelihood = self._likelihood_of(subspace.vectors, subspace.weights)
        self.assessment = Assessment(self._likelihood)
        self.entries: list[Entry] = []
        self.chosen: list[Entry] = []
        self.score = math.inf
        if self.assessment.degrees > 0 or response.array.elements == 2:  # Otherwise anything fits.
            self._explain()

    def source_of(self, entry: Entry) -> Entry | None:
        """The chosen source that an entry, of any model, mostly stands for."""
        closest = max(self.chosen, key=entry.overlap)
        return closest if entry.overlap(closest) > 0.5 else None

    def _explain(self) -> None:
        subspace, model = self._subspace, self.response.model
        self._add(self._fitted(scan.starts(model, subspace.vectors, self._grid)))
        self._choose()
        # Sources too close for the grid to part show up once their neighbours are taken out.
        for found in range(1, subspace.sources):
            if found <= len(self.chosen):
                self._add(self._fitted(self._starts_beyond(found)))
                self._choose()
        for entry in self.chosen:
            self._seek_twins(entry.candidate)
        self._choose()
        sources = [entry.candidate for entry in self.chosen]
        self.score = model.penalty + _MISSING_SOURCE * (subspace.sources - len(sources))
        self.score += sum(source.score - source.negligible for source in sources)
        if len(sources) > 1 and model.shared and model.unknowns:
            self.score += self.assessment.tie(sources)

    def _likelihood_of(self, vectors: np.ndarray, weights: np.ndarray) -> Likelihood:
        prior = Prior.of(self.response)
        return Likelihood(self.response, vectors[None], weights[None], prior, exact=True)

    def _fitted(
        self,
        places: np.ndarray,
        home: Fit | None = None,
        *,
        likelihood: Likelihood | None = None,
        hold_range: bool = False,
    ) -> list[Fit]:
        """From (K, P) places, with the coupling starting at its prior's mean, or at home's."""
        response, count = self.response, len(places)
        starts = np.tile(home.parameters if home else response.mean, (count, 1))
        starts[:, response.place] = places
        longest = np.append(response.step[:-1], 0) if hold_range else None
        fits = (likelihood or self._likelihood).minimised(starts, np.zeros(count, int), longest)
        return list(map(fits.take, range(count)))

    def _place(self, fit: Fit) -> np.ndarray:
        return fit.parameters[self.response.place]

    def _starts_beyond(self, found: int) -> np.ndarray:
        """Places fitted to what the first sources leave, so that nothing draws them back."""
        subspace = self._subspace
        signatures = np.stack([entry.signature for entry in self.chosen[:found]], axis=-1)
        others = np.linalg.svd(signatures)[0][:, found:].copy()
        rest = np.linalg.qr(subspace.vectors.T * np.sqrt(subspace.signals) @ others)[0].T.copy()
        likelihood = self._likelihood_of(rest, subspace.weights[found:])
        fits = self._fitted(
            scan.starts(self.response.model, rest, self._grid), likelihood=likelihood
        )
        return np.array([self._place(fit) for fit in fits])

    def _seek_twins(self, home: Candidate) -> None:
        """Free coefficients can fit almost as well a few degrees away, within the same peak."""
        fit, place = home.fit, self._place(home.fit)
        hidden = (
            self.assessment.degrees <= 2 * constants.TWIN_RESIDUALS
            and fit.misfit < constants.TWIN_MISFIT
        )
        if not (hidden and self.response.model.unknowns):
            return
        offsets = np.zeros((len(constants.TWIN_OFFSETS) // 2, len(place)))
        offsets[:, -2:] = np.reshape(constants.TWIN_OFFSETS, (-1, 2))
        self._add(self._fitted(place + offsets * self._grid.cell, fit))
        # Near broadside they can stand in for most of the wavefront's curvature, and the cost has a
        # long valley in range. Where its floor is low far from home, that is a rival by itself.
        variance = home.covariance[-1, -1]
        if variance * fit.information[-1, -1] > constants.LONG_VALLEY * home.widening:
            along = np.array(
                [[*place[:-1], place[-1] * factor] for factor in constants.VALLEY_FACTORS]
            )
            floor = self._fitted(along, hold_range=True)
            least = constants.VALLEY_SIGMAS * math.sqrt(variance)
            self._add([each for each in floor if abs(each.parameters[-1] - place[-1]) > least])
            self._add(self._fitted(np.array([self._place(each) for each in floor]), fit))

    def _add(self, fits: list[Fit]) -> None:
        costs = [fit.cost for fit in (*fits, *(entry.candidate.fit for entry in self.entries))]
        alone = self._subspace.sources == 1 and self.response.array.elements > 2
        worst = min(costs) + constants.BEATEN if alone else math.inf
        for fit in fits:
            if fit.cost < worst and not any(self._repeats(fit, e.candidate) for e in self.entries):
                projection = times(self._subspace.vectors.conj(), fit.response)
                whitened = projection / np.sqrt(self._subspace.signals)
                size = power(whitened) + 1e-300
                snr = float(power(projection) / power(fit.response) / size)
                self.entries.append(
                    Entry(self.assessment.candidate(fit), whitened / size**0.5, snr)
                )
        self.entries.sort(key=lambda entry: entry.candidate.score)

    def _repeats(self, fit: Fit, known: Candidate) -> bool:
        gap = self.response.array.coordinates.difference(self._place(fit), self._place(known.fit))
        near = (gap**2 < constants.DUPLICATE_VARIANCE * known.covariance.diagonal()).all()
        return bool(near and fit.cost > known.fit.cost - constants.DUPLICATE_COST)

    def _choose(self) -> None:
        """The best entry, and again the best, charging each for what it shares with those taken."""
        self.chosen = []
        # What is left of each signature, beside the span of those taken.
        left = np.array([entry.signature for entry in self.entries])
        scores = np.array([entry.candidate.score for entry in self.entries])
        while len(self.chosen) < self._subspace.sources:
            novelty = power(left)
            if novelty.max() <= constants.INDEPENDENT:
                return
            charged = scores + constants.DECISIVE * (1 - novelty)
            best = int(np.argmin(np.where(novelty > constants.INDEPENDENT, charged, np.inf)))
            self.chosen.append(self.entries[best])
            taken = left[best] / np.linalg.norm(left[best])
            left = left - np.sum(taken.conj() * left, axis=-1, keepdims=True) * taken
