"""The message ports and callbacks of a block that gives fixes."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...errors import NearfieldError, real_number, warn
from ...io.results.writers import TableWriter
from ...localize.estimator import Estimator
from ...localize.fix import Fix
from ...stream.frames import StreamFrame
from .messages import TRUTH, to_pmt
from .outbox import SKIMMED, Outbox


class FixPorts:
    """Registers ``fixes``, ``spectrum`` and ``truth`` on ``block``; and ``tracks``, if asked."""

    def __init__(
        self,
        block: Any,
        on_fix: Callable[[Fix], object] | None,
        print_fixes: bool,
        spectrum_interval_s: float,
        *,
        tracks: bool = False,
        tracked: bool = False,
    ) -> None:
        if on_fix is not None and not callable(on_fix):
            raise NearfieldError(f"on_fix must be a function that takes a Fix, not {on_fix!r}")
        self._interval_s = real_number("spectrum_interval_s", spectrum_interval_s, 0)
        self.listeners: list[Callable[[Fix], object]] = [on_fix] if on_fix else []
        if print_fixes:
            self.listeners += [
                TableWriter(sys.stdout, tracked=tracked).write,
                lambda fix: sys.stdout.flush(),
            ]
        self.ports = {
            "fixes": Outbox(block, "fixes", limit=1024, patience_s=1.0),
            TRUTH: Outbox(block, TRUTH, limit=1024),
            "spectrum": Outbox(block, "spectrum", limit=16),
        }
        if tracks:
            self.ports["tracks"] = Outbox(block, "tracks", limit=1024, patience_s=1.0)
        self.truth: dict[str, Any] | None = None
        self.counts = {"fixes": 0, "unpublished_fixes": 0}
        self._spectrum_due = 0.0
        self._skimmed: list[Fix] = []

    def open(self) -> None:
        for port in self.ports.values():
            port.open()

    def give(self, frame: StreamFrame, estimator: Estimator, fix: Fix, reported: Fix) -> None:
        """``reported`` is the fix itself, or its tracks."""
        self.counts["fixes"] += 1
        if self.ports["spectrum"].connected:
            self._publish_spectrum(frame, estimator, fix)
        # A message costs as much as its fix, but no later one stands in for a signal's.
        if self.ports["fixes"].skimmed and fix.frequency_hz is None:
            self._skimmed.append(fix)
        elif self.ports["fixes"].connected:
            self._publish("fixes", fix)
        if reported is not fix and self.ports["tracks"].connected:
            self._publish("tracks", reported)
        for listener in self.listeners:
            listener(reported)

    def end_batch(self) -> None:
        for fix in self._skimmed[-SKIMMED:]:
            self._publish("fixes", fix)
        self._skimmed.clear()

    def pass_on_truth(self, truth: Any) -> None:
        self.truth = pmt.to_python(truth)
        if self.ports[TRUTH].connected and self.ports[TRUTH].has_room():
            self.ports[TRUTH].publish(truth)

    def _publish(self, name: str, fix: Fix) -> None:
        if self.ports[name].has_room():
            self.ports[name].publish(to_pmt(fix.to_dict()))
            return
        if not self.counts["unpublished_fixes"]:
            warn(f"a reader of the {name} port has stalled: fixes are left out until it catches up")
        self.counts["unpublished_fixes"] += 1

    def _publish_spectrum(self, frame: StreamFrame, estimator: Estimator, fix: Fix) -> None:
        port, matrix, began = self.ports["spectrum"], frame.covariance, time.monotonic()
        if (
            began >= self._spectrum_due
            and port.has_room()
            and np.isfinite(matrix).all()
            and matrix.any()
        ):
            spectrum = estimator.spectrum(matrix, coupling=fix.coupling, snapshots=frame.snapshots)
            port.publish(to_pmt({"sample": fix.sample, **vars(spectrum)}))
            # Spectra get at most a tenth of the time, unless every one is wanted.
            now = time.monotonic()
            self._spectrum_due = self._interval_s and now + max(
                self._interval_s, 10 * (now - began)
            )
