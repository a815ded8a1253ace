"""One fix from covariances at several frequencies, by focusing them on one.

Each frequency's signal subspace is turned by the unitary T_f that takes the sources' wavefronts
there to those at the reference frequency (H. Hung and M. Kaveh, IEEE Trans. ASSP 36(8), 1988). The
weighted sum is located as one frame, and that is repeated from the places found. What belongs to
the direct path adds up, while an echo's phase changes with frequency, so it averages out, and with
it the residual that sets the error bars.

A path error is a phase error in proportion to f. So each frequency weighs in that proportion too,
and a fit moves a place κ = mean(f) / f_ref times as far as it should.

Shapes: F frequencies, M channels, N sources. ``ratios`` are f / f_ref.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..model import steering
from ..model.array import Array
from ..model.coordinates import Dome, turn_deg
from . import status, tuning
from .fix import Estimate
from .grids import Space
from .subspace import is_correlated, standing_out

#: From a covariance and its snapshots to N sources or fewer, at the reference frequency.
QuickFit = Callable[[np.ndarray, float], list[Estimate]]

_STARTS, _MOST_ROUNDS = 8, 12
#: Radians at the array's ends, by which the last round may move a wavefront.
_SETTLED = 2e-3
#: A band wider than this share of its frequency is searched for on the grid, with up to so many
#: places times channels.
_WIDE, _MOST_TRIED = 0.05, 200_000


class Subspaces:
    """Those of (F, M, M) covariances that hold a signal, with up to ``most`` components each."""

    def __init__(self, covariances: np.ndarray, snapshots: np.ndarray, most: int) -> None:
        pairs = zip(covariances, snapshots, strict=True)
        #: Which frequencies those are.
        self.kept = np.flatnonzero([is_correlated(each[None], count) for each, count in pairs])
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariances[self.kept]))
        self._snapshots = snapshots = snapshots[self.kept]
        pairs = zip(values, snapshots, strict=True)
        counts = np.array([standing_out(each, n, tuning.UNEVEN_NOISE) for each, n in pairs], int)
        order = np.arange(values.shape[-1])
        rest = order >= np.minimum(counts, most)[:, None]
        noise = np.maximum(np.sum(values * rest, axis=1) / rest.sum(axis=1), 1e-10 * values[:, 0])
        #: (F, most): each component's power over the noise, or 0; and (F, M, most) its direction.
        self._signals = (np.maximum(values / noise[:, None] - 1, 1e-3) * ~rest)[:, :most]
        self._vectors, self.most = vectors[..., :most], most
        strongest = self._signals[:, 0]
        #: (F,): w of solve/subspace.py.
        self.weights = snapshots * strongest**2 / (strongest + 1)
        #: (F,): the same, capped where echoes count for more than noise.
        self.trust = np.minimum(self.weights, 10 * covariances.shape[-1])

    def count(self, share: float) -> int:
        """How many components usually have over this share of the strongest's power."""
        return int(np.median(np.sum(self._signals > share * self._signals[:, :1], axis=1)))

    def alone(self, row: int, sources: int) -> tuple[np.ndarray, float]:
        """One frequency's covariance and snapshots, with unit noise and only so many components."""
        vectors = self._vectors[row, :, :sources]
        signal = vectors * self._signals[row, :sources] @ vectors.conj().T
        return signal + np.eye(len(vectors)), float(self._snapshots[row])

    def matches(self, waves: np.ndarray) -> np.ndarray:
        """(F,): the share of the signals' power in the span of (F, M, N) wavefronts."""
        inside = np.abs(np.linalg.qr(waves)[0].conj().swapaxes(1, 2) @ self._vectors) ** 2
        return np.sum(inside.sum(axis=1) * self._signals, axis=1) / self._signals.sum(axis=1)

    def gathered(self, row: int, waves: np.ndarray) -> np.ndarray:
        """The share of one frequency's strongest signal along each of (M, K) wavefronts."""
        along = np.sum(self._vectors[row, :, :1].conj() * waves, axis=0)
        return np.asarray(np.abs(along) ** 2 / np.sum(np.abs(waves) ** 2, axis=0))

    def focused(
        self, turns: np.ndarray, ratios: np.ndarray, sources: int
    ) -> tuple[np.ndarray, float, float]:
        """The sum after the (F, M, M) ``turns``, as a covariance with its snapshots; and κ.

        A frequency counts by its noise and by how far it lies from the others, which is its echoes.
        """
        vectors, channels = turns @ self._vectors[..., :sources], turns.shape[-1]
        shares = self._signals[:, :sources] / self._signals[:, :sources].sum(axis=1, keepdims=True)
        parts = vectors * shares[:, None] @ vectors.conj().swapaxes(1, 2)
        noise, scatter = channels / self.weights, np.zeros(len(parts))
        for _ in range(3):
            weights = ratios / (noise + np.maximum(scatter, np.median(scatter)) + _SETTLED**2)
            weights /= weights.sum()
            values, directions = np.linalg.eigh(np.tensordot(weights, parts, 1))
            values, directions = values[-sources:], directions[:, -sources:]
            inside = np.einsum("mn,fmk,kn->f", directions.conj(), parts, directions).real
            scatter = np.maximum((1 - inside) / np.maximum(inside, 0.05) - noise, 0)
        signal = float(weights @ self._signals[:, :sources].sum(axis=1))
        strongest = signal * values[-1] / values.sum()
        snapshots = (strongest + 1) / strongest**2 / np.sum(weights**2 / self.weights)
        covariance = directions * (signal * values / values.sum()) @ directions.conj().T
        return covariance + np.eye(channels), max(snapshots, 1.0), float(weights @ ratios)


def focus(
    space: Space, subspaces: Subspaces, ratios: np.ndarray, sources: int, fit: QuickFit
) -> tuple[np.ndarray, float, float]:
    """``Subspaces.focused``, at the places to which it leads. ``space`` is at the reference."""
    array, coordinates = space.models[0].array, space.coordinates
    points, size = array.points[array.channels], coordinates.size
    reach = np.linalg.norm(points, axis=1).max()

    def waves(places: np.ndarray, scale: np.ndarray = ratios) -> np.ndarray:
        """(F, M, N), from (N, P) places."""
        direction, v = coordinates.direction(places[:, :-1])[0], places[:, -1]
        return steering.spherical(points, direction, v, scale[:, None, None]).swapaxes(1, 2)

    def turns(places: np.ndarray) -> np.ndarray:
        own, wanted = waves(places), waves(places, np.ones(1))
        first = (wanted / own)[..., 0]
        delays = np.asarray(first[..., None] * np.eye(len(points)))
        if len(places) == 1:
            return delays
        # Beside the sources' span, it keeps as near as it can to the first one's delays.
        left, _, right = np.linalg.svd(wanted @ own.conj().swapaxes(1, 2) + 1e-3 * delays)
        return np.asarray(left @ right)

    trust = subspaces.trust
    rows = np.unique(
        trust.cumsum().searchsorted(trust.sum() * (np.arange(_STARTS) + 0.5) / _STARTS)
    )
    starts = []
    for row in rows.tolist():
        found = _places(array, fit(*subspaces.alone(row, sources)))
        if len(found):
            starts += _aliases(found, ratios[row], array.gaps.min()) if size == 2 else [found]
    if size > 2 and np.ptp(ratios) > _WIDE * ratios.mean():
        # Far from the reference, a fit in three dimensions tells too little of the true place.
        grid = np.stack(np.meshgrid(*space.coarse()), -1).reshape(-1, size)
        grid = grid[:: 1 + len(grid) * len(points) // _MOST_TRIED]
        power = sum(subspaces.gathered(row, waves(grid, ratios[[row]])[0]) for row in rows)
        starts += [grid[[np.argmax(power)]]] * (sources == 1 or not starts)
    places = max(starts or [np.zeros((1, size))], key=lambda p: trust @ subspaces.matches(waves(p)))
    for _ in range(_MOST_ROUNDS):
        result = covariance, snapshots, gain = subspaces.focused(turns(places), ratios, sources)
        found = _places(array, fit(covariance, snapshots))
        if not len(found):
            break
        if found.shape != places.shape:
            places = found
            continue
        steps = coordinates.difference(found[:, None], places)
        step = (
            steps[np.arange(len(found)), np.abs(steps[..., :-1]).sum(axis=-1).argmin(axis=1)] / gain
        )
        places = np.clip(found + step * (1 - gain), *coordinates.bounds(np.inf))
        if (
            np.abs(step) @ ([2 * np.pi * reach] * (size - 1) + [np.pi * reach**2])
        ).max() < _SETTLED:
            break
    return result


def rescaled(array: Array, source: Estimate, ratio: float, std: float = 0.0) -> Estimate:
    """A source that was located at a wavelength ``ratio`` ± ``std`` times its own.

    The phases are in proportion to cos θ / λ and to sin² θ / r λ, and those two stay as they are.
    """
    if not array.is_line:
        return _rescaled_in_space(array, source, ratio, std)
    before = math.radians(source.theta_deg)
    u = min(max(math.cos(before) / ratio, -1), 1)
    # At endfire the curvature says nothing, and the range rests on the amplitudes.
    factor = ratio * (1 - u * u + _SETTLED) / (math.sin(before) ** 2 + _SETTLED)
    range_m = source.range_m * factor
    known = range_m if source.has_range else math.nan
    # By the same two rules.
    sine = math.sqrt(1 - u * u + _SETTLED)
    turn_deg = math.degrees(std * u / sine)
    stretch_m = std * range_m * (1 + u * u) / sine**2 if source.has_range else 0
    return replace(
        source,
        theta_deg=math.degrees(math.acos(u)),
        range_m=range_m,
        theta_std_deg=math.hypot(source.theta_std_deg, turn_deg),
        range_std_m=math.hypot(source.range_std_m * factor, stretch_m),
        x_m=known * u,
        y_m=known * math.sqrt(1 - u * u),
    )


def _rescaled_in_space(array: Array, source: Estimate, ratio: float, std: float) -> Estimate:
    """Only a flat array's cosines move. A source that they leave near the horizon is level."""
    coordinates, (_, range_m, before) = array.coordinates, source.where
    if not any(coordinates.cosines) or (isinstance(coordinates, Dome) and not before):
        return source
    ratios = np.where([*coordinates.cosines, False], ratio * np.array([[1], [1 + std]]), 1)
    places = array.place(*source.where) / ratios
    (theta, turned), (elevation, risen) = status.seen_at(coordinates, places)
    rise_std = math.hypot(source.elevation_std_deg or 0, risen - elevation)
    if isinstance(coordinates, Dome):
        own = math.radians(source.elevation_std_deg or 0) * math.sin(math.radians(abs(before)))
        gap, spread = 1 - places[0, 0], math.hypot(own, std, tuning.LEVEL_SLACK)
        elevation = math.copysign(elevation, before)
        if gap < tuning.APART * spread:
            elevation, rise_std = (
                0.0,
                math.degrees(math.acos(max(1 - abs(gap) - 2 * spread, 0))) / 2,
            )
    theta_std = math.hypot(source.theta_std_deg, turn_deg(turned, theta))
    source = replace(source, theta_std_deg=theta_std, elevation_std_deg=rise_std)
    return source.at(float(theta), range_m, float(elevation))


def _places(array: Array, sources: Sequence[Estimate]) -> np.ndarray:
    """(N, P), the strongest first."""
    ordered = sorted(sources, key=lambda source: -source.snr_db)
    return array.place(*np.reshape([each.where for each in ordered], (-1, 3)).T)


def _aliases(places: np.ndarray, ratio: float, gap: float) -> list[np.ndarray]:
    """Where sources may be that seem to be at ``places``, if they are at ``ratio`` times f_ref."""
    (u, v), results = places.T, []
    most = math.ceil(ratio * gap) if len(places) == 1 else 0
    for lobe in range(-most, most + 1):
        if (np.abs(own := (u + lobe / gap) / ratio) <= 1).all():
            curvature = v * (1 - u * u) / ratio
            results.append(np.c_[own, curvature / np.maximum(1 - own * own, 0.05)])
    return results
