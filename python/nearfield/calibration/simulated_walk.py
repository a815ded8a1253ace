"""Simulated walks: where the source goes, and how the calibration from such a walk fares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import NearfieldError, quietly
from ..evaluation.scores import Errors
from ..evaluation.trials import Scene, Trials
from ..localize.fix import Fixes
from ..localize.localizer import Localizer
from ..model.array import Array
from ..model.coordinates import Dome, wrapped
from ..model.usual_places import usual_ranges_m
from .gathering import Gatherer
from .impairments import Receivers
from .parameters import Calibration
from .self_calibration import Outcome, SelfCalibration, walked


def walk_path(array: Array, laps: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """θ in degrees and the range in metres, along a loop that closes after each whole lap.

    Half a lap crosses the array's front or goes round it, and from near to far more than once.
    The seed moves the loop's ends by up to 15°, and its depth by a fifth.
    """
    centre, reach, depth, turn = np.random.default_rng(seed).uniform(-1, 1, 4)
    (near, far), (low, high) = usual_ranges_m(array), array.view_deg
    theta_deg = 90 + 7 * centre + (47 + 8 * reach) * np.cos(2 * np.pi * laps) + low
    if high - low == 360:
        theta_deg = 180 * centre + 720 * laps
    way = 0.5 + 0.5 * np.sin(10 * np.pi * laps + np.pi * turn)
    return wrapped(theta_deg), 1.2 * near * min(far / near / 1.3, 2.8 + 0.6 * depth) ** way


def walk_elevations(array: Array, laps: np.ndarray) -> np.ndarray:
    """The elevation along that loop: up and down before an array that has a height."""
    level = array.is_line or isinstance(array.coordinates, Dome)
    return np.asarray(15 * np.sin(14 * np.pi * laps) * (not level)) + 0.0


class WalkTrial(NamedTuple):
    """``outcome`` and the ``errors`` of the later fixes are None if the walk was refused."""

    outcome: Outcome | None
    errors: Errors | None

    @property
    def is_wrong(self) -> bool:
        """Whether most later fixes are ok, and yet off by four deviations."""
        if not (errors := self.errors):
            return False
        return bool(np.mean(errors.ok & (np.abs(errors.error) > 4 * errors.std).any(axis=1)) > 0.5)


def walk_trial(walk: np.ndarray, dwell: int, check: Scene, seed: int) -> WalkTrial:
    """Calibrates from ``dwell`` samples of each of the (K, M) responses of a ``walk``, in unit
    noise and behind receivers of any phase, and then locates each layout of ``check``."""
    rng, array, (count, size) = np.random.default_rng(seed), check.array, walk.shape
    gains = Receivers.drawn(size, seed + 1).gains
    noise = rng.standard_normal((size + 1, 2 * count * dwell)).view(complex) / np.sqrt(2)
    gatherer = Gatherer(array.positions_m, range(size))
    gatherer.feed(gains[:, None] * (walk.T.repeat(dwell, axis=1) * noise[0] + noise[1:]))
    gatherer.flush()
    try:
        seen, receivers = walked("it", gatherer), Calibration(np.ones(size), array=array)
        outcome = SelfCalibration(array, "auto").walk("it", seen, receivers)
    except NearfieldError:
        return WalkTrial(None, None)
    trials = Trials(check, seed, 0, len(check.layouts))
    localizer = Localizer(array, calibration=outcome.calibration)
    stream, received = localizer.stream(), trials.covariances * np.outer(gains, gains.conj())
    with quietly():
        found = [stream.locate(each, snapshots=check.snapshots) for each in received]
    fixes = Fixes.of(found, 1, spatial=not array.is_line)
    return WalkTrial(outcome, Errors.of(fixes, trials, trials.bound(False), localizer.range_m, 0))
