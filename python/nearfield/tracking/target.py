"""One track: its filters, how much of its fixes' errors lasts, and what it reports."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..fit import status
from ..localize.fix import Estimate, Track
from ..model.coordinates import turn_deg, wrapped
from .motion import Innovation, Motion

#: A predicted angle that is less certain than this, in radians, is not reported.
_LOST = 0.3
#: The number of frames over which the scatter of a track's fixes is judged.
_SCATTER_FRAMES = 200


class _Scatter:
    """How much of the variance that fixes state changes from frame to frame, on one axis.

    The rest is an error of the model, or is shared by overlapping frames. It does not average out.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=3)
        self._count = 0
        self._share = self._log_variance = 0.0

    def add(self, value: float, std: float) -> None:
        self._recent.append((value, std**2 + 1e-14))
        if len(self._recent) == 3:
            (a, var_a), (b, var_b), (c, var_c) = self._recent
            share = min((a - 2 * b + c) ** 2 / (var_a + 4 * var_b + var_c), 9)
            self._count = min(self._count + 1, _SCATTER_FRAMES)
            self._share += (share - self._share) / self._count
            self._log_variance += (math.log(var_c) - self._log_variance) / min(self._count, 10)

    def widened(self, variance: float) -> float:
        """A filter's variance, with the part that lasts put back."""
        if not self._count:
            return variance
        # The share is itself uncertain, so only a clear shortfall counts.
        share = self._share * math.exp(6 / math.sqrt(self._count))
        return variance + max(1 - share, 0) * max(math.exp(self._log_variance) - variance, 0)


class Target:
    """A track, or a candidate for one while ``track_id`` is 0. ``source`` is this frame's."""

    def __init__(self, source: Estimate) -> None:
        self.track_id = self.hits = 0
        self.swerved = False
        self.banks = list(map(Motion, _measures(source)))
        self._along, self._across, self._up = _Scatter(), _Scatter(), _Scatter()
        self._note(source)

    @property
    def motion(self) -> Motion:
        """Of the range and θ."""
        return self.banks[0]

    @property
    def _elevation(self) -> float:
        return min(max(self.banks[1].mean[1], -math.pi / 2), math.pi / 2) if self.banks[1:] else 0.0

    def compare(self, source: Estimate) -> list[Innovation]:
        """One for each bank, or none if the source is from another kind of array."""
        if len(measures := _measures(source)) != len(self.banks):
            return []
        return [bank.compare(own) for bank, own in zip(self.banks, measures, strict=True)]

    @property
    def lost(self) -> bool:
        return not self.motion.covariance[1, 1] * math.cos(self._elevation) ** 2 < _LOST**2

    @property
    def is_sound(self) -> bool:
        return self._last.status in status.SOUND

    def take(self, source: Estimate, innovations: list[Innovation]) -> None:
        if self._last.status == "channel_fault" != source.status:
            # Faulty fixes must not linger in a track that is "ok".
            self.banks = list(map(Motion, _measures(source)))
        else:
            for bank, own, new in zip(self.banks, _measures(source), innovations, strict=True):
                bank.correct(own, new)
        self._note(source)

    def _note(self, source: Estimate) -> None:
        self.source: Estimate | None = source
        self._last, self.unseen, self.hits = source, 0.0, self.hits + 1
        near = math.degrees(self.motion.mean[1])
        theta_deg = source.theta_deg + 360 * round((near - source.theta_deg) / 360)
        self._across.add(math.radians(theta_deg), math.radians(source.theta_std_deg))
        for rise in _measures(source)[1:]:
            self._up.add(math.radians(rise.theta_deg), math.radians(rise.theta_std_deg))
        if source.has_range:
            self._along.add(math.log(source.range_m), source.range_std_m / source.range_m)

    def gap(self, source: Estimate) -> tuple[float, float]:
        """From its last fix to this one: in ln r and θ, and in the deviations of the two."""
        last = self._last
        pairs = list(zip(_measures(source), _measures(last), strict=False))
        gaps = [math.radians(turn_deg(a.theta_deg, b.theta_deg)) for a, b in pairs]
        stds = [math.radians(math.hypot(a.theta_std_deg, b.theta_std_deg)) for a, b in pairs]
        if source.has_range and last.has_range:
            gaps.append(math.log(source.range_m / last.range_m))
            stds.append(math.hypot(*(each.range_std_m / each.range_m for each in (source, last))))
        return math.hypot(*gaps), math.hypot(*np.divide(gaps, np.add(stds, 1e-9)))

    def distance(self, other: Target) -> float:
        along, across = self.motion.mean[:2] - other.motion.mean[:2]
        across = math.remainder(across, 2 * math.pi) * math.cos(self._elevation)
        along *= self.motion.has_range and other.motion.has_range
        return math.hypot(along, across, self._elevation - other._elevation)

    def report(self, frame_s: float) -> Track:
        mean, covariance = self.motion.mean, self.motion.covariance
        along = math.sqrt(self._along.widened(covariance[0, 0]))
        across = math.sqrt(self._across.widened(covariance[1, 1]))
        all_round = self._last.elevation_deg is not None
        theta = float(mean[1]) if all_round else min(max(float(mean[1]), 0.0), math.pi)
        ranged = self.motion.has_range
        range_m = math.exp(mean[0]) if ranged else math.inf
        place = cmath.rect(range_m, theta) if ranged else complex(math.nan, math.nan)
        # v = w (x + jy), so dv = v dz + (x + jy) dw.
        per_rate = place / frame_s if self.hits > 1 else complex(math.nan, math.nan)
        velocity = per_rate * complex(*mean[2:4])
        slopes = np.array([velocity, 1j * velocity, per_rate, 1j * per_rate])
        vx_std, vy_std = (math.sqrt(s @ covariance[:4, :4] @ s) for s in (slopes.real, slopes.imag))
        track = Track(
            wrapped(math.degrees(theta)),
            range_m,
            math.degrees(across),
            range_m * along,
            place.real,
            place.imag,
            self.source.snr_db if self.source else math.nan,
            self._status(),
            float(covariance[0, 1]) / (along * across) if ranged else 0.0,
            misfit=self.source.misfit if self.source else math.nan,
            track_id=self.track_id,
            vx_m_s=velocity.real,
            vy_m_s=velocity.imag,
            vx_std_m_s=vx_std,
            vy_std_m_s=vy_std,
        )
        return self._raised(track, per_rate) if self.banks[1:] else track

    def _raised(self, track: Track, per_rate: complex) -> Track:
        """From a level track at the same range and θ. ``per_rate`` is its x + jy per frame time."""
        rise, elevation = self.banks[1], self._elevation
        cosine, sine, rate, rate_std = (
            math.cos(elevation),
            math.sin(elevation),
            rise.mean[3],
            math.sqrt(rise.covariance[3, 3]),
        )
        outward, outward_std = self.motion.mean[2], math.sqrt(self.motion.covariance[2, 2])
        inward = per_rate * sine
        return replace(
            track,
            x_m=track.x_m * cosine,
            y_m=track.y_m * cosine,
            z_m=math.hypot(track.x_m, track.y_m) * sine,
            elevation_deg=math.degrees(elevation),
            elevation_std_deg=math.degrees(math.sqrt(self._up.widened(rise.covariance[1, 1]))),
            vx_m_s=track.vx_m_s * cosine - inward.real * rate,
            vy_m_s=track.vy_m_s * cosine - inward.imag * rate,
            vz_m_s=abs(per_rate) * (outward * sine + rate * cosine),
            vx_std_m_s=math.hypot(track.vx_std_m_s * cosine, inward.real * rate_std),
            vy_std_m_s=math.hypot(track.vy_std_m_s * cosine, inward.imag * rate_std),
            vz_std_m_s=abs(per_rate) * math.hypot(outward_std * sine, rate_std * cosine),
        )

    def _status(self) -> str:
        own = self.source
        return status.of_track(
            own.status if own else None, bool(own and own.has_range), self.motion.has_range
        )


def _measures(source: Estimate) -> list[Estimate]:
    """What each bank is given: the source, and off a line its elevation as a bearing."""
    if source.elevation_deg is None or source.elevation_std_deg is None:
        return [source]
    angle = source.elevation_deg, math.inf, source.elevation_std_deg
    return [source, Estimate(*angle, math.inf, math.nan, math.nan, 0, source.status)]
