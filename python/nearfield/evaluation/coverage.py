"""The bound on the position's error, over the area that an array sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.bound import bound
from ..model.coupling import CouplingModel
from ..model.images import Images

#: A place is blind where the error exceeds this share of the range. A localizer gives up on the
#: range at the same share.
BLIND_SHARE = 0.3
RANGES = 60
_DRAWS = 15


@dataclass(frozen=True, eq=False)
class Coverage:
    """The least standard deviations of one source, as [range, theta]."""

    theta_deg: np.ndarray
    range_m: np.ndarray
    snr_db: np.ndarray
    theta_std_deg: np.ndarray
    range_std_m: np.ndarray
    #: The RMS distance from the truth: the two above, and the elevation's, together.
    position_std_m: np.ndarray
    elevation_deg: float = 0.0

    @property
    def blind(self) -> np.ndarray:
        return np.asarray(~(self.position_std_m <= BLIND_SHARE * self.range_m[:, None]))

    @property
    def area_share(self) -> np.ndarray:
        """The share of the area that is nearest to each point."""
        cells = np.outer(np.diff(edges(self.range_m) ** 2), np.diff(edges(self.theta_deg)))
        return np.asarray(cells / cells.sum())

    def position_quantile_m(self, share: float) -> float:
        """The error that this share of the area stays within, counting blind as infinite."""
        errors = np.where(self.blind, np.inf, self.position_std_m).ravel()
        order = errors.argsort()
        return float(errors[order][np.searchsorted(self.area_share.ravel()[order].cumsum(), share)])


def edges(centres: np.ndarray) -> np.ndarray:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def coverage(
    model: CouplingModel,
    region_m: tuple[float, float],
    *,
    snr_db: float,
    snapshots: float,
    snr_range_m: float | None = None,
    known: bool = False,
    images: Images | None = None,
    elevation_deg: float = 0.0,
    advance: Callable[[int], object] = lambda _: None,
) -> Coverage:
    """The SNR is the same everywhere, or holds at ``snr_range_m`` and falls as in free space.

    A coupling that depends on the direction gives each figure's median over a fixed set of draws.
    ``advance`` hears of each of the ``RANGES`` rings.
    """
    low, high = model.array.view_deg
    theta_deg, range_m = np.arange(low, high + 1), np.geomspace(*region_m, RANGES)
    levels = snr_db - 20 * np.log10(range_m / (snr_range_m or range_m))
    rng = np.random.default_rng(0)
    draws = [model.draw(rng)[None] for _ in range(1 if model.shared else _DRAWS)]
    theta, rings = theta_deg[:, None], []
    for distance, level in zip(range_m, levels, strict=True):
        scene = theta, np.full_like(theta, distance), np.full_like(theta, level)
        bounds = [
            bound(model, *scene, snapshots, row, known, images, elevation_deg) for row in draws
        ]
        angle, radial = np.array([(b.theta_std_deg, b.range_std_m) for b in bounds]).swapaxes(0, 1)
        up = np.array([0.0 if b.elevation_std_deg is None else b.elevation_std_deg for b in bounds])
        across = np.hypot(angle * np.cos(np.radians(elevation_deg)), up if up.ndim > 1 else 0)
        position = np.hypot(radial, distance * np.radians(across))
        rings.append(np.median([angle, radial, position], axis=1)[..., 0])
        advance(1)
    angle, radial, position = np.swapaxes(rings, 0, 1)
    return Coverage(theta_deg, range_m, levels, angle, radial, position, elevation_deg)
