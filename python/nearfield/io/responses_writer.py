"""Responses at known places as CSV: a place, and each channel's real and imaginary part."""

from __future__ import annotations

import csv
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..calibration.standing import Reference
from . import atomic


def write_responses(
    path: Path, references: Collection[Reference], channels: int, *, overwrite: bool
) -> None:
    """The file appears whole or not at all. It has elevations only if a place is not level."""
    raised = any(reference.place.elevation_deg for reference in references)
    columns = ["theta_deg", "range_m", *["elevation_deg"] * raised]
    parts = [f"{part}{channel}" for channel in range(channels) for part in ("re", "im")]
    with atomic.atomic_text(path, overwrite=overwrite) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["use", *columns, *parts])
        for place, response, _ in references:
            numbers = *place[: len(columns)], *np.c_[response.real, response.imag].ravel()
            writer.writerow(["reference", *(f"{number:z.8g}" for number in numbers)])
