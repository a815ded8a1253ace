"""Covariances in, fixes out."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..errors import real_number, warn, whole_number
from ..localize.fix import Fix
from ..localize.localizer import Localizer
from ..model.array import Array
from ..model.units import parse_frequency
from ..stream.continuity import POSITIONS, RELOCKED, Places, listed_places
from ..stream.frames import StreamFrame
from ..stream.locating import Locating
from .runtime.base import Block, Buffers, setter
from .runtime.fix_ports import FixPorts
from .runtime.messages import CALIBRATION, FRAME, TRUTH, symbol
from .runtime.tags import CalibrationTag, from_frame_tag, value_of

# Few enough that the error bars of a usual frame come out too wide, rather than too narrow.
_ASSUMED_SNAPSHOTS = 100


class localizer_sink(Block):
    """Locates the sources in each covariance, and publishes a PMT dict on the port ``fixes``.

    ``array`` and ``settings`` are those of Localizer. ``on_fix`` is called with each Fix, in the
    block's thread; ``print_fixes`` prints them as a table. ``snapshots`` is the frame length of
    covariances that carry no ``frame`` tag, such as gr-doa's, and ``overlap`` the samples that two
    of those share. The wavelength and the elements' places follow what the stream says of them,
    unless ``follow_frequency`` or ``follow_geometry`` is False.

    ``calibration`` may be a file's name, and ``coupling`` a Touchstone file's. Behind
    apply_calibration, which alone can take delays out, the sink needs no calibration of its own.

    The port ``spectrum``, if connected, carries the spectrum at most every
    ``spectrum_interval_s``. The port ``truth`` passes on where simulated sources are, before the
    first fix to which that applies; the attribute ``truth`` holds the same dict.
    """

    def __init__(
        self,
        array: Array,
        *,
        snapshots: float | None = None,
        on_fix: Callable[[Fix], object] | None = None,
        print_fixes: bool = False,
        follow_frequency: bool = True,
        spectrum_interval_s: float = 0.1,
        follow_geometry: bool = True,
        overlap: int = 0,
        **settings: Any,
    ) -> None:
        self._snapshots = None if snapshots is None else real_number("snapshots", snapshots, 1)
        self._overlap = whole_number("overlap", overlap, 0, (self._snapshots or 1) - 1)
        self._locating = Locating(
            array, settings, follow_frequency=follow_frequency, follow_geometry=follow_geometry
        )
        super().__init__("localizer_sink", [(np.complex64, array.elements**2)], [])
        self._ports = FixPorts(self, on_fix, print_fixes, spectrum_interval_s)
        self._elements = array.elements
        self._calibration: CalibrationTag | None = None
        self._positions_m: Places | None = None
        self._faulty: Callable[[int], bool] = lambda sample: False

    @property
    def localizer(self) -> Localizer:
        """The one now in use, with its array and search region."""
        return self._locating.localizer

    @property
    def truth(self) -> dict[str, Any] | None:
        return self._ports.truth

    @property
    def counts(self) -> dict[str, int]:
        """Fixes made so far, and how many of them a stalled reader kept off the port."""
        return dict(self._ports.counts)

    @setter
    def set_localizer(self, **changes: Any) -> None:
        """Change any of Localizer's settings, such as ``coupling`` or ``sources``."""
        self._locating.configure(changes)

    def set_channel_fault(self, faulty: bool | Callable[[int], bool]) -> None:
        """Mark fixes channel_fault while True, or where a function of the fix's sample says so."""
        self._faulty = faulty if callable(faulty) else lambda sample: bool(faulty)

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Retune, for a radio that does not tag its frequency. A stream that does has the say."""
        self._locating.retune(parse_frequency(frequency))

    def _prepare(self) -> None:
        self._ports.open()

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        first = item = self.nitems_read(0)
        # A few at a time, so that a stop does not wait for a whole buffer of slow searches.
        matrices = inputs[0][:64].reshape(-1, self._elements, self._elements).transpose(0, 2, 1)
        frames = self._tags(FRAME, first, len(matrices))
        keys = TRUTH, CALIBRATION, POSITIONS, RELOCKED
        events = [(key, tags) for key in keys if (tags := self._tags(key, first, len(matrices)))]
        deadline = time.monotonic() + 0.1
        for matrix in np.ascontiguousarray(matrices, complex):
            for key, tags in events:
                if item in tags:
                    self._follow(key, tags[item])
            self._locate(from_frame_tag(matrix, frames.get(item)) or self._untagged(matrix, item))
            item += 1
            if time.monotonic() > deadline:
                break
        self._ports.end_batch()
        self.consume_each(item - first)
        return int(item - first)

    def _tags(self, key: str, first: int, count: int) -> dict[int, Any]:
        tags = self.gateway.get_tags_in_range(0, first, first + count, symbol(key))
        return {tag.offset: tag.value for tag in tags}

    def _follow(self, key: str, tag: Any) -> None:
        if key == TRUTH:
            self._ports.pass_on_truth(tag)
        elif key == CALIBRATION:
            self._calibration = CalibrationTag.from_pmt(tag)
        elif key == POSITIONS:
            self._positions_m = listed_places(value_of(tag))
        elif self._calibration is None:  # apply_calibration judges that for its own.
            self._locating.relocked(pmt.is_true(tag))

    def _untagged(self, matrix: np.ndarray, item: int) -> StreamFrame:
        if self._snapshots is None:
            self._snapshots = _ASSUMED_SNAPSHOTS
            warn(
                "the covariances carry no frame tags, so the error bars assume "
                f"{_ASSUMED_SNAPSHOTS} snapshots: set the sink's snapshots to the true number"
            )
        return StreamFrame(matrix, round(item * (self._snapshots - self._overlap)), self._snapshots)

    def _locate(self, frame: StreamFrame) -> None:
        frame.positions_m = self._positions_m
        if tag := self._calibration:
            frame.applied, frame.sample = tag.applied, frame.sample + tag.skipped
            frame.snapshots = max(1.0, frame.snapshots * tag.snapshots_per_sample)
        if self._faulty(frame.sample):
            frame.faults += ("faulty",)
        fix = self._locating.locate(frame)
        self._ports.give(frame, self._locating.latest, fix, fix)
