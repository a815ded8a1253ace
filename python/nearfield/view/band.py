"""The band's recent past, as the window and the plot both draw it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..localize.fix import Fix

#: The message ``band``: see stream/frames.py.
Row = Mapping[str, Any]


class Axis(NamedTuple):
    """The frequencies that a row spans, in ``unit``, of which a hertz is ``scale``."""

    low: float
    high: float
    scale: float
    unit: str
    #: The bins that are shown: of sound, only the upper half.
    bins: slice

    @classmethod
    def of(cls, row: Row) -> Axis:
        if not (rate := row["sample_rate_hz"]):
            return cls(-0.5, 0.5, 0.0, "cycles per sample", slice(None))
        tuner, half = row["frequency_hz"], rate / 2
        if tuner == 0:
            return cls(0, half / 1e3, 1e-3, "kHz", slice(len(row["power_db"]) // 2, None))
        low, high = (((tuner or 0) + side) / 1e6 for side in (-half, half))
        return cls(low, high, 1e-6, "MHz" if tuner else "MHz from the tuner", slice(None))

    def places(self, count: int) -> np.ndarray:
        return np.linspace(self.low, self.high, count, endpoint=False)


def waterfall(rows: Sequence[Row], axis: Axis) -> tuple[np.ndarray, tuple[float, float]]:
    """(rows, bins) in dB, and the levels from the noise to the peaks."""
    image = np.array([row["power_db"][axis.bins] for row in rows])
    low = float(np.percentile(image, 5))
    return image, (low, max(float(image.max()), low + 20))


def outline(fix: Fix, axis: Axis) -> np.ndarray:
    """The corners of a signal's box as frequency + j · sample, wide enough to be seen."""
    half = max(axis.scale * (fix.bandwidth_hz or 0) / 2, 0) + (axis.high - axis.low) / 250
    across = axis.scale * (fix.frequency_hz or 0) + half * np.array([-1, 1, 1, -1, -1])
    return np.asarray(across + 1j * (fix.sample + (fix.samples or 0) * np.array([0, 0, 1, 1, 0])))


def channels(row: Row) -> list[tuple[str, str]]:
    """For each: its number and level, and its fault or ""."""
    faults = row["faults"] or [""] * len(row["channels"])
    listed = zip(row["channels"], row["levels_db"], faults, strict=True)
    return [
        (f"{number}: {level:z.0f} dB", fault.replace("_", " ")) for number, level, fault in listed
    ]


def hertz(value: float) -> str:
    return f"{value / 1e6:.3f} MHz" if value >= 1e5 else f"{value:.0f} Hz"
