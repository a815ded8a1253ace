"""The stations' headings, from a walk whose places are unknown.

Three bearings meet in one point only if the headings h are right. The fit maximises

    ln p(h) + w Σ_bursts ln Σ_x prior(x) Π_stations L(x; h)

The weight w counts neighbouring bursts as one, since they share their echoes. Where a burst's
place is known, its prior is a narrow Gaussian there. A search on a grid finds the maxima, with
each station as it is or mirrored, and the best few are refined.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..errors import NearfieldError, setting
from ..model.coordinates import turn_deg
from .matching import WINDOW_S, Burst
from .room import Room
from .station import Station, surroundings
from .walk import terms

#: A heading is given to about this, unless it is wrong altogether; and the chance of either.
_GIVEN_DEG, _UNKNOWN, _MIRRORED = 20.0, 0.1, 0.05
#: Bursts whose bearings all fall in the same sectors of this width count as half of one, and a
#: whole walk as at most so many: the echoes of a room bend a station's bearings alike everywhere.
_SECTOR_DEG, _MOST_INDEPENDENT = 30, 20
_LEAST_BURSTS = 10
#: The bursts and the cells of the search, and of the fits that follow it.
_SEARCH, _FIT = (40, 300), (150, 1200)
_TURNS_DEG, _STARTS, _FITS = np.arange(0, 360, 6), 40, 3
#: A heading that is less sure than this has not been found.
UNSURE_DEG = 10.0


class KnownPlace(NamedTuple):
    """Where the source was at ``time``, and if it stood there, ``until`` when."""

    time: float
    x_m: float
    y_m: float
    until: float | None = None


class Heading(NamedTuple):
    """A ``station`` as it was found, and its heading's deviation: NaN if it heard nothing.

    ``turn_deg`` is the correction, and ``mirrored`` says that its θ runs the other way round.
    """

    station: Station
    std_deg: float
    turn_deg: float
    mirrored: bool


class _Fit(NamedTuple):
    nats: float
    stations: list[Station]
    variances: np.ndarray


def find_headings(
    bursts: Sequence[Burst],
    stations: Sequence[Station],
    room: Room,
    places: Sequence[KnownPlace] = (),
) -> list[Heading]:
    names = {station.name for station in stations}
    placed = [
        (burst, place)
        for burst, place in zip(bursts, _places_of(bursts, places), strict=True)
        if place is not None or len(names & {each.station for each in burst.bearings}) > 1
    ]
    known = sum(place is not None for _, place in placed)
    if places and not known:
        raise NearfieldError(
            f"no burst was heard at the times of {setting('places')}: check their date and time "
            "zone, and add a column named until if the source stood there for a while"
        )
    if len(placed) < _LEAST_BURSTS and not known:
        raise NearfieldError(
            f"several stations heard the source at only {len(placed)} places, which is too few to "
            "find the headings: carry it all round the room for half a minute"
        )
    bearings = [bearing for burst, _ in placed for bearing in burst.bearings]
    heard = {bearing.station for bearing in bearings}
    given = [station for station in stations if station.name in heard]
    starts = _Problem(placed, given, room, *_SEARCH).search()
    fits = sorted(map(_Problem(placed, given, room, *_FIT).fit, starts), key=lambda fit: -fit.nats)

    # The error bars take in the other maxima, as far as those are likely.
    shares = np.exp([fit.nats - fits[0].nats for fit in fits])
    headings = np.array([[each.heading_deg for each in fit.stations] for fit in fits])
    variances = [fit.variances for fit in fits] + turn_deg(headings, headings[0]) ** 2
    # Two bearings cross whatever the headings are, and only the walls say anything of those.
    blind = len(given) < 3 and not known and not any(b.has_range for b in bearings)
    stds = np.sqrt(shares @ variances / shares.sum() + blind * UNSURE_DEG**2)
    found = {
        old.name: Heading(
            replace(new, heading_deg=new.heading_deg % 360),
            float(std),
            float(turn_deg(new.heading_deg, old.heading_deg)),
            new.clockwise != old.clockwise,
        )
        for old, new, std in zip(given, fits[0].stations, stds, strict=True)
    }
    return [found.get(each.name, Heading(each, math.nan, 0.0, False)) for each in stations]


def _places_of(bursts: Sequence[Burst], places: Sequence[KnownPlace]) -> list[complex | None]:
    if not places:
        return [None] * len(bursts)
    listed = [KnownPlace(*place) for place in places]
    first, last = np.array([(each.time, each.until or each.time) for each in listed]).T
    result: list[complex | None] = []
    for burst in bursts:
        apart = np.maximum(first - burst.time, burst.time - last)
        near = listed[apart.argmin()]
        result.append(complex(near.x_m, near.y_m) if apart.min() < WINDOW_S else None)
    return result


class _Problem:
    """On up to ``count`` of the bursts, spread evenly, and about ``cells`` cells."""

    def __init__(
        self,
        placed: Sequence[tuple[Burst, complex | None]],
        given: list[Station],
        room: Room,
        count: int,
        cells: int,
    ) -> None:
        known = [each for each in placed if each[1] is not None]
        others = [each for each in placed if each[1] is None]
        used = [each for own in (known, others) for each in own[:: len(own) // count + 1]]
        self._bursts, self._given = [burst for burst, _ in used], given
        sectors = {
            tuple(each.theta_deg // _SECTOR_DEG for each in burst.bearings) for burst, _ in placed
        }
        self._weight = min(len(sectors) / 2, _MOST_INDEPENDENT, len(used)) / len(used)
        low, high = (0, room.corner) if room.corner else surroundings(given)
        own = Room(given, high - low, room.cells.height_m, count=cells).cells
        self._cells = own = replace(own, places=own.places + low)
        self._prior = np.tile(np.log(own.prior).astype(np.float32), (len(used), 1))
        for row, (_, place) in zip(self._prior, used, strict=True):
            if place is not None:
                row[:] = -np.minimum(np.abs((own.places - place) / own.size) ** 2, 50)

    def _logs(self, station: Station, turn: float = 0.0, mirrored: bool = False) -> np.ndarray:
        posed = _turned(station, turn, mirrored)
        return np.asarray(np.log(terms(self._cells, self._bursts, posed)))

    def _nats(self, logs: np.ndarray) -> np.ndarray:
        """(bursts,), from the sum of the stations' ``_logs``."""
        logs = logs + self._prior
        peaks = logs.max(-1, keepdims=True)
        sums = np.exp(np.maximum(logs - peaks, -50)).sum(-1, float)
        return np.asarray((peaks[..., 0] + np.log(sums)) * self._weight)

    def search(self) -> list[list[tuple[float, bool]]]:
        """The best turns and mirrorings on a grid, by changing one station at a time."""
        poses = [(float(turn), mirrored) for mirrored in (False, True) for turn in _TURNS_DEG]
        priors = np.array([_log_prior(*pose) for pose in poses])
        # (bursts, poses, cells) for each station.
        tables = [
            np.exp(np.stack([self._logs(s, *pose) for pose in poses], 1)) for s in self._given
        ]
        rng, maxima = np.random.default_rng(0), {}
        for start in range(_STARTS):
            spread = 0 if not start else 4 if start % 2 else len(poses)
            chosen = rng.integers(-spread, spread + 1, len(tables))
            chosen %= max(spread, len(_TURNS_DEG))
            total = self._prior + sum(
                np.log(t[:, at]) for t, at in zip(tables, chosen, strict=True)
            )
            for _ in range(5):
                before = chosen.copy()
                for k in rng.permutation(len(tables)):
                    total -= np.log(tables[k][:, chosen[k]])
                    peaks = total.max(1, keepdims=True)
                    sums = tables[k] @ np.exp(np.maximum(total - peaks, -40))[:, :, None]
                    nats = (np.log(sums[:, :, 0]) + peaks).sum(0) * self._weight
                    chosen[k] = np.argmax(nats + priors)
                    total += np.log(tables[k][:, chosen[k]])
                if (chosen == before).all():
                    break
            maxima[tuple(chosen)] = nats[chosen[k]] + priors[chosen].sum()
        best: list[list[tuple[float, bool]]] = []
        for indices in sorted(maxima, key=lambda each: -maxima[each]):
            new = [poses[at] for at in indices]
            if len(best) < _FITS and not any(_are_alike(new, old) for old in best):
                best.append(new)
        return best

    def fit(self, start: list[tuple[float, bool]]) -> _Fit:
        """The nearest maximum, with the variances that its curvature gives."""
        turns, mirrors = zip(*start, strict=True)

        def cost(turns: np.ndarray) -> tuple[float, np.ndarray]:
            poses = list(zip(self._given, turns.tolist(), mirrors, strict=True))
            logs = [self._logs(*pose) for pose in poses]
            total, slopes = np.sum(logs, 0), []
            for (station, turn, mirrored), own in zip(poses, logs, strict=True):
                up, down = (
                    self._nats(total - own + self._logs(station, turn + step, mirrored)).sum()
                    + _log_prior(turn + step, mirrored)
                    for step in (0.25, -0.25)
                )
                slopes.append((down - up) / 0.5)
            priors = sum(_log_prior(*pose[1:]) for pose in poses)
            return -self._nats(total).sum() - priors, np.array(slopes)

        best = minimize(
            cost,
            turns,
            jac=True,
            method="L-BFGS-B",
            options={"gtol": 0.005, "ftol": 1e-5, "maxfun": 40},
        )
        steps = 2 * np.eye(len(turns))
        hessian = np.array([cost(best.x + step)[1] - cost(best.x - step)[1] for step in steps]) / 4
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        variances = vectors**2 @ (1 / np.maximum(values, (2 * _GIVEN_DEG) ** -2))
        stations = list(map(_turned, self._given, best.x.tolist(), mirrors))
        return _Fit(-best.fun, stations, variances)


def _turned(station: Station, turn: float, mirrored: bool) -> Station:
    heading_deg = (station.heading_deg + turn) % 360
    return replace(station, heading_deg=heading_deg, clockwise=station.clockwise != mirrored)


def _log_prior(turn: float, mirrored: bool) -> float:
    near = math.exp(-((math.remainder(turn, 360) / _GIVEN_DEG) ** 2) / 2) / _GIVEN_DEG
    density = (1 - _UNKNOWN) * near / math.sqrt(2 * math.pi) + _UNKNOWN / 360
    return math.log(density * (_MIRRORED if mirrored else 1 - _MIRRORED))


def _are_alike(a: list[tuple[float, bool]], b: list[tuple[float, bool]]) -> bool:
    pairs = zip(a, b, strict=True)
    return all(p[1] == q[1] and abs(turn_deg(p[0], q[0])) < _GIVEN_DEG for p, q in pairs)
