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

from ..model.response import Response
from . import search, tuning
from .evidence import Candidate, Evidence, Region
from .likelihood import Fit, Likelihood
from .subspace import Subspace

# Nats for each source that is not found, so that a model that finds them all always wins.
_MISSING_SOURCE = 1e3


@dataclass(eq=False)
class Entry:
    candidate: Candidate
    #: (F, N), of unit length at each frequency.
    signature: np.ndarray
    #: The source's power over the noise's, were it this candidate.
    snr: float

    def overlap(self, other: Entry) -> float:
        """1 for the same source, and 0 for an uncorrelated one."""
        return float(np.mean(np.abs(np.sum(self.signature.conj() * other.signature, axis=-1)) ** 2))


class Explanation:
    """``entries`` are all the candidates, the best first, and ``chosen`` has one for each source.

    ``score`` is the model's negative log evidence, with its prior odds.
    """

    def __init__(
        self, response: Response, subspace: Subspace, grid: search.Grid, region: Region
    ) -> None:
        self.response, self._subspace, self._grid = response, subspace, grid
        self._likelihood = likelihood = self._likelihood_of(subspace.vectors, subspace.weights)
        self.evidence = Evidence(response, likelihood, region)
        free = np.full(likelihood.prior_mean.size, np.inf)
        low, high = response.coordinates.bounds(region.max_v)
        self._bounds = np.append(-free, low), np.append(free, high)
        self._longest = np.append(
            np.minimum(free, tuning.COEFFICIENT_STEP), tuning.STEP_CELLS * grid.cell
        )
        self.entries: list[Entry] = []
        self.chosen: list[Entry] = []
        self.score = math.inf
        if self.evidence.degrees > 0 or likelihood.channels == 2:  # Otherwise anything fits.
            self._explain()

    def source_of(self, entry: Entry) -> Entry | None:
        """The chosen source that an entry, of any model, mostly stands for."""
        closest = max(self.chosen, key=entry.overlap)
        return closest if entry.overlap(closest) > 0.5 else None

    def _explain(self) -> None:
        subspace, model = self._subspace, self.response.model
        self._add(self._fitted(search.starts(self.response, subspace.vectors, self._grid)))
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
            self.score += self.evidence.tie(sources)

    def _likelihood_of(self, vectors: np.ndarray, weights: np.ndarray) -> Likelihood:
        response = self.response
        return Likelihood(response, vectors, weights, response.prior_mean, response.prior_std)

    def _fitted(
        self,
        places: np.ndarray,
        home: Fit | None = None,
        *,
        likelihood: Likelihood | None = None,
        hold_range: bool = False,
    ) -> list[Fit]:
        """From (K, P) places, with the unknowns starting at their prior's mean, or at home's."""
        mean = self._likelihood.prior_mean
        unknowns = mean if home is None else home.parameters[: mean.size]
        starts = np.hstack([np.tile(unknowns, (len(places), 1)), places])
        longest = np.append(self._longest[:-1], 0) if hold_range else self._longest
        likelihood, size = likelihood or self._likelihood, places.shape[-1]
        fits = likelihood.minimised(starts, longest, *self._bounds)
        if (
            folded := self.response.coordinates.folded(ends := fits.parameters[:, -size:])
        ) is not ends:
            fits = likelihood(np.hstack([fits.parameters[:, :-size], folded]))
        return [fits[k] for k in range(len(places))]

    def _place(self, fit: Fit) -> np.ndarray:
        return fit.parameters[-self.response.coordinates.size :]

    def _starts_beyond(self, found: int) -> np.ndarray:
        """Places fitted to what the first sources leave, so that nothing draws them back."""
        subspace = self._subspace
        signatures = np.stack([entry.signature for entry in self.chosen[:found]], axis=-1)
        others = np.linalg.svd(signatures)[0][..., found:]
        rest = np.linalg.qr(subspace.vectors * np.sqrt(subspace.signals)[:, None] @ others)[0]
        likelihood = self._likelihood_of(rest, subspace.weights[:, found:])
        fits = self._fitted(search.starts(self.response, rest, self._grid), likelihood=likelihood)
        return np.array([self._place(fit) for fit in fits])

    def _seek_twins(self, home: Candidate) -> None:
        """Free coefficients can fit almost as well a few degrees away, within the same peak."""
        fit, place = home.fit, self._place(home.fit)
        hidden = (
            self.evidence.degrees <= 2 * tuning.TWIN_RESIDUALS and fit.misfit < tuning.TWIN_MISFIT
        )
        if not (hidden and self.response.prior_mean.size):
            return
        offsets = np.zeros((len(tuning.TWIN_OFFSETS) // 2, len(place)))
        offsets[:, -2:] = np.reshape(tuning.TWIN_OFFSETS, (-1, 2))
        self._add(self._fitted(place + offsets * self._grid.cell, fit))
        # Near broadside they can stand in for most of the wavefront's curvature, and the cost has a
        # long valley in range. Where its floor is low far from home, that is a rival by itself.
        variance = home.covariance[-1, -1]
        if variance * fit.information[-1, -1] > tuning.LONG_VALLEY * home.widening:
            along = np.array(
                [[*place[:-1], place[-1] * factor] for factor in tuning.VALLEY_FACTORS]
            )
            floor = self._fitted(along, hold_range=True)
            least = tuning.VALLEY_SIGMAS * math.sqrt(variance)
            self._add([each for each in floor if abs(each.parameters[-1] - place[-1]) > least])
            self._add(self._fitted(np.array([self._place(each) for each in floor]), fit))

    def _add(self, fits: list[Fit]) -> None:
        costs = [fit.cost for fit in (*fits, *(entry.candidate.fit for entry in self.entries))]
        alone = self._subspace.sources == 1 and self._likelihood.channels > 2
        worst = min(costs) + tuning.BEATEN if alone else math.inf
        for fit in fits:
            if fit.cost < worst and not any(self._repeats(fit, e.candidate) for e in self.entries):
                whitened = fit.projection / np.sqrt(self._subspace.signals)
                size = np.sum(np.abs(whitened) ** 2, axis=-1) + 1e-300
                inside = np.sum(np.abs(fit.projection) ** 2, axis=-1) / fit.gain
                signature, snr = whitened / np.sqrt(size)[:, None], np.mean(inside / size)
                self.entries.append(Entry(self.evidence.assess(fit), signature, float(snr)))
        self.entries.sort(key=lambda entry: entry.candidate.score)

    def _repeats(self, fit: Fit, known: Candidate) -> bool:
        gap = self.response.coordinates.difference(self._place(fit), self._place(known.fit))
        near = (gap**2 < tuning.DUPLICATE_VARIANCE * known.covariance.diagonal()).all()
        return bool(near and fit.cost > known.fit.cost - tuning.DUPLICATE_COST)

    def _choose(self) -> None:
        """The best entry, and again the best, charging each for what it shares with those taken."""
        self.chosen = []
        # What is left of each signature, beside the span of those taken.
        left = np.array([entry.signature for entry in self.entries])
        scores = np.array([entry.candidate.score for entry in self.entries])
        while len(self.chosen) < self._subspace.sources:
            novelty = np.sum(np.abs(left) ** 2, axis=-1).mean(axis=-1)
            if novelty.max() <= tuning.INDEPENDENT:
                return
            charged = scores + tuning.CORRELATED_PENALTY * (1 - novelty)
            best = int(np.argmin(np.where(novelty > tuning.INDEPENDENT, charged, np.inf)))
            self.chosen.append(self.entries[best])
            taken = left[best] / (np.linalg.norm(left[best], axis=-1, keepdims=True) + 1e-300)
            left = left - np.sum(taken.conj() * left, axis=-1, keepdims=True) * taken
