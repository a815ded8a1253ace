"""What ``nearfield live`` does with the radio's own samples: tells of breaks, and records them."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....blocks.runtime.intake import Shortfall
from ....errors import NearfieldError, warn
from ....io.recordings.sigmf import geometry
from ....io.recordings.sigmf.writing import SigmfWriter
from ....model.array import Array
from ....stream.continuity import Reception
from ....stream.playback import RELOCKED_KEY


class Breaks:
    """Warns of lost samples, and ends the run at a change of sample rate."""

    def __init__(self) -> None:
        self._rate_hz: float | None = None
        self._lost = 0

    def begin(self, sample: int, reception: Reception) -> None:
        self._rate_hz = rate = self._rate_hz or reception.sample_rate_hz
        tagged = (reception.sample_rate_hz or 0) * reception.decimation
        if rate and not math.isclose(rate, tagged, rel_tol=1e-6):
            raise NearfieldError(
                f"the stream's sample rate is {tagged:.9g} Hz from sample {sample} on, not "
                f"{rate:.9g}: start again at that rate"
            )
        if lost := reception.lost_samples - self._lost:
            warn(f"lost {lost} samples before sample {sample}: no frame spans the gap")
        self._lost = reception.lost_samples

    def take(self, rows: Sequence[np.ndarray]) -> None:
        pass


class Recorder:
    """Writes every channel as the radio gave it. The files appear with the first samples.

    ``elements`` has the one of ``array`` whose place is written for each channel, or None.
    """

    def __init__(
        self,
        path: Path,
        array: Array,
        elements: Sequence[int | None],
        fields: dict[str, Any],
        *,
        overwrite: bool,
        follow_geometry: bool,
    ) -> None:
        self._path, self._array, self._elements, self._fields = path, array, elements, fields
        self._overwrite, self._follow_geometry = overwrite, follow_geometry
        self._writer: SigmfWriter | None = None
        self._lost = 0

    def begin(self, sample: int, reception: Reception) -> None:
        array, time, clipping = self._array, reception.time(sample), reception.overdriven
        hertz = reception.frequency_hz or round(array.frequency_hz, 3)
        lost, self._lost = reception.lost_samples - self._lost, reception.lost_samples
        if self._writer is not None:
            self._writer.start_segment(
                frequency_hz=hertz, time=time, lost=lost, overdriven=clipping
            )
            return
        if self._follow_geometry and reception.positions_m is not None:
            with contextlib.suppress(NearfieldError):  # The pipeline says so.
                array = array.placed(reception.positions_m)
        points_m = geometry.by_channel(geometry.points(array.positions_m), self._elements)
        if len(set(self._elements) - {None}) < array.elements:  # No channel tells of the others.
            points_m[:] = np.nan
        relocked = {} if reception.relocked is None else {RELOCKED_KEY: True}
        self._writer = SigmfWriter(
            self._path,
            len(self._elements),
            sample_rate_hz=reception.sample_rate_hz,
            frequency_hz=hertz,
            positions_m=points_m,
            time=time,
            overdriven=clipping,
            fields={**self._fields, **relocked},
            overwrite=self._overwrite,
        )

    def take(self, rows: Sequence[np.ndarray]) -> None:
        assert self._writer is not None
        before = self._writer.length
        try:
            self._writer.write(rows)
        except OSError as error:
            raise Shortfall(
                f"{error.filename}: {error.strerror}; the recording ends after "
                f"{self._writer.length} samples: make room, or record elsewhere",
                self._writer.length - before,
            ) from None

    def close(self, length: int = sys.maxsize) -> None:
        """Keep at most ``length`` samples."""
        if self._writer is not None:
            with self._writer:
                self._writer.truncate(length)
