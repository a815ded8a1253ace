"""A recording's band in a picture: its spectrum, and its waterfall with the signals marked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..localize.fix import Fix
from . import band, shapes

_LISTED_CHANNELS = 8


def draw_band(spectrum: Any, falls: Any, rows: Sequence[band.Row], fixes: Sequence[Fix]) -> None:
    """On two axes, one above the other. Rows at another tuning than the last are left out."""
    axis, rate = band.Axis.of(rows[-1]), rows[-1]["sample_rate_hz"]
    rows = [row for row in rows if band.Axis.of(row) == axis]
    image, (low, high) = band.waterfall(rows, axis)
    places, mean = axis.places(image.shape[1] + 1), _mean_db(image)
    spectrum.plot(places[:-1], image.max(axis=0), color="0.7", lw=0.7, label="peak")
    spectrum.plot(places[:-1], mean, color="#1f5f99", lw=0.9, label="mean")
    spectrum.set(xlim=(axis.low, axis.high), ylabel="dB", xticklabels=[])
    spectrum.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="x-small")
    spectrum.set_title(_channels(rows), loc="left", fontsize="small")
    times = np.array([*(row["sample"] for row in rows), rows[-1]["sample"] + rows[-1]["samples"]])
    edges = np.linspace(axis.low, axis.high, image.shape[1] + 1)
    falls.pcolorfast(edges, times / rate, image, cmap="magma", vmin=low, vmax=high)
    boxes = shapes.joined(band.outline(fix, axis) for fix in fixes if fix.frequency_hz)
    falls.plot(boxes.real, boxes.imag / rate, color="#7dff9b", lw=0.8, gid="signals")
    falls.set(xlim=(axis.low, axis.high), ylim=times[[0, -1]] / rate)
    falls.set(xlabel=f"frequency ({axis.unit})", ylabel="time (s)")
    falls.ticklabel_format(useOffset=False)


def _mean_db(decibels: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.mean(10 ** (decibels.astype(float) / 10), axis=0)))


def _channels(rows: Sequence[band.Row]) -> str:
    """Of many, the faulty ones first."""
    levels = _mean_db(np.array([row["levels_db"] for row in rows]))
    listed = band.channels({**rows[-1], "levels_db": levels})
    if len(listed) > _LISTED_CHANNELS:
        listed = [
            *sorted(listed, key=lambda each: not each[1])[: _LISTED_CHANNELS - 1],
            ("...", ""),
        ]
    healthy = "" if any(fault for _, fault in listed) else "; no fault"
    return "channel " + ", ".join(f"{text} {fault}".strip() for text, fault in listed) + healthy
