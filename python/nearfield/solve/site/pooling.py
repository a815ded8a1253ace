"""What sightings have in common under one structure: the site's unknowns, and its misfit.

Each sighting is fitted with the prior that all the others give, and leaves a Gaussian factor on the
site's unknowns. A few rounds of that converge to the joint fit (Laplace propagation: A. Smola,
S. Vishwanathan and E. Eskin, NIPS 16, 2003). Each sighting's evidence is then a prediction from
the others, so the score is a cross-validation, and no position vouches for itself.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import fitting, heights, levels, tuning
from .fitting import Fits, Prior
from .sighting import Sighting
from .structure import LEVEL, Layout

#: The kinds of parameter whose size is learnt.
_SIZED = ("phases", "reflection", "slope", "echo")
_ROUNDS = 3


class Pool:
    """``first`` are the fits to start from. ``like`` lends its learnt sizes.

    ``priors`` has K + 1 rows: for each sighting from the others, and last for a new one.
    """

    def __init__(
        self, layout: Layout, sightings: Sighting, first: Fits, like: Pool | None = None
    ) -> None:
        self.layout, self.sightings = layout, sightings
        count, site, array = len(sightings.weight), layout.site, layout.model.array
        size, structure = site.stop - site.start, layout.structure
        self._std = layout.std.copy()
        if like and like.layout.structure.floor == structure.floor:
            for name in set(_SIZED) & set(layout.at) & set(like.layout.at):
                self._std[layout.at[name]] = like.size_of(name)
        self._precisions = np.zeros((count + 1, size, size))
        self._pulls = np.zeros((count + 1, size))
        self._variances = levels.variances(sightings.weight, array.elements)
        self.level = levels.unknown(count)
        self._take(first)
        for turn in range(0 if count == 1 else _ROUNDS + (structure.floor == LEVEL) if size else 1):
            prior, starts = self.priors.take(slice(-1)), self.fit.parameters.copy()
            starts[:, site] = prior.start[:, site]
            if structure.floor == LEVEL and turn == 0:
                self.layout = layout.above(prior.start[0])
            fits = fitting.refined(self.layout, sightings, prior, starts[:, None])
            if turn == 1 and structure.floor and not structure.echoes:
                # The image can have led the fits in free space far off.
                for between in (False, True)[: structure.floor]:
                    fits = fits.joined(fitting.searched(self.layout, sightings, prior, between))
            self._take(fits)
        #: The usual rung without a floor or echoes, and the variance that the misfit then gives u
        #: and v over what a white one would. Those paths take up what would show either.
        self.bare = int(self.level.usual[-1])
        self.colour = np.ones(2) if structure.phases else levels.colour(self.fit.responses, array)
        if like and structure.paths:
            self.bare, self.colour = like.bare, like.colour
        #: Nats against the structure, apart from how it predicts the sightings; and in all.
        self.penalty = layout.model.penalty + structure.penalty
        if count > 1:
            self.penalty += np.sum(((self.priors.start[-1] - layout.mean) / self._std) ** 2) / 2
        self.score = self.penalty + self.level.score
        #: The site's usual one.
        self.misfit = levels.misfit(self.level.usual[-1])
        #: By row, for placing.py.
        self.expectations: dict[int, Any] = {}

    def size_of(self, name: str) -> float:
        """The RMS that this kind of real parameter was found to have."""
        return float(self._std[self.layout.at[name][0]])

    def _take(self, fits: Fits) -> None:
        """Keeps each sighting's best fit, and learns from those."""
        layout, count = self.layout, len(self._variances)
        nats = fits.nats
        best = levels.summed(nats, self.level.expected[:-1, None])[0].argmin(axis=-1)
        self.fit, nats = fits.pick(best), nats[np.arange(count), best]
        self.level = levels.Level(nats, layout.site_charges)
        shares = levels.summed(nats, self.level.expected[:-1])[1]
        self._variance = 1 / np.sum(shares / self._variances, axis=-1)
        if count == 1:  # No other sighting is there to be told anything.
            mean, precision = (np.array([x, x]) for x in (layout.mean, np.diag(1 / self._std**2)))
            start = mean.copy()
            start[:, layout.site] = self.fit.parameters[:, layout.site]
            self.priors = Prior(mean, precision, self._variance.repeat(2), start)
        else:
            self._learn()

    def _learn(self) -> None:
        """The factors on the site's unknowns, and the sizes."""
        layout = self.layout
        # J's parabola and the prior of the frame's own unknowns, as ½ zᵀ A z - pullᵀ z.
        fit, site = self.fit, layout.site
        system = fit.information / self._variance[:, None, None]
        pull = _times(system, fit.parameters) - fit.gradient / self._variance[:, None]
        own = np.r_[: site.start, site.stop : layout.size]
        precision, flat = 1 / self._std[own] ** 2, layout.limits[3, own]
        inner = _inverse(system[:, own[:, None], own] + np.diag(precision + flat))
        own_pull = pull[:, own] + precision * layout.mean[own] + flat * fit.parameters[:, own]
        cross = system[:, site, own]
        follow = cross @ inner
        factors = system[:, site, site] - follow @ cross.swapaxes(1, 2)
        slopes = pull[:, site] - _times(follow, own_pull) - _times(factors, fit.parameters[:, site])
        # Rounding can leave a direction with less than no information.
        values, vectors = np.linalg.eigh(factors)
        self._precisions[:-1] = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
        self._pulls[:-1] = slopes + _times(self._precisions[:-1], fit.parameters[:, site])
        spread = self._update_priors()

        # Empirical Bayes: a size is the mean square of its parameters, uncertainty included.
        squares = fit.parameters**2
        squares[:, own] += inner.diagonal(axis1=1, axis2=2) + ((spread @ follow) * follow).sum(1)
        squares[:, site] = self.priors.start[-1, site] ** 2 + spread.diagonal()
        for name in filter(layout.at.__contains__, _SIZED):
            at = layout.at[name]
            seen = squares[: 1 if at[0] < site.stop else None, at]
            total = seen.sum() + tuning.PRIOR_COUNT * layout.std[at[0]] ** 2
            self._std[at] = np.sqrt(total / (seen.size + tuning.PRIOR_COUNT))
            if at[0] < site.stop:
                self._update_priors()
            else:
                self.priors.precision[:, at, at] = 1 / self._std[at] ** 2

    def _update_priors(self) -> np.ndarray:
        """Returns the covariance of the site's unknowns."""
        layout, site, rows = self.layout, self.layout.site, len(self._pulls)
        precision = np.tile(np.diag(1 / self._std**2), (rows, 1, 1))
        precision[:, site, site] += self._precisions.sum(axis=0) - self._precisions
        pulls = (layout.mean / self._std**2)[site] + self._pulls.sum(axis=0) - self._pulls
        spread = _inverse(precision[:, site, site])
        mean = np.tile(layout.mean, (rows, 1))
        mean[:, site] = _times(spread, pulls)
        start = np.tile(np.clip(mean[-1], *layout.limits[1:3]), (rows, 1))
        self.priors = Prior(mean, precision, np.append(self._variance, 1), start)
        return np.asarray(spread[-1])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def _inverse(precisions: np.ndarray) -> np.ndarray:
    """The slight ridge keeps a prior from being lost in rounding, beside very sure data."""
    return np.linalg.inv(precisions * (1 + 1e-11 * np.eye(precisions.shape[-1])))


def pools(layout: Layout, sightings: Sighting, parent: Pool | None) -> list[Pool]:
    """One for each way to start. ``parent`` is of a like structure, or of other sightings."""
    return [Pool(layout, sightings, fits, parent) for fits in _first(layout, sightings, parent)]


def _first(layout: Layout, sightings: Sighting, parent: Pool | None) -> list[Fits]:
    own, count = layout.structure, len(sightings.weight)
    if parent and parent.sightings is not sightings:
        variance = 1 + sightings.weight * parent.misfit**2 / sightings.response.shape[-1]
        guide = parent.priors.take(np.full(count, -1))._replace(variance=variance)
        return [fitting.searched(parent.layout, sightings, guide)]
    mean, precision = (
        each[None].repeat(count, axis=0) for each in (layout.mean, np.diag(1 / layout.std**2))
    )
    # A richer structure leaves less than the fit in free space did, but not nothing.
    prior = Prior(mean, precision, np.sqrt(sightings.widening), mean.copy())
    if own.floor and not (parent and parent.layout.structure.floor):
        return [heights.loose_fits(layout, sightings, prior)]
    if parent is None:
        return [fitting.searched(layout, sightings, prior)]
    before, starts = parent.layout.structure, layout.inherited(parent.layout, parent.fit.parameters)
    if own.floor > before.floor:
        prior = prior._replace(start=starts, variance=parent.priors.variance[:-1])
        return heights.level_fits(layout, sightings, prior)
    if own.echoes > before.echoes:
        return [fitting.with_echo(layout, sightings, prior, parent.layout, parent.fit)]
    return [fitting.refined(layout, sightings, prior, starts[:, None])]
