"""The health of one array: its stream, its channels and its calibration."""

from __future__ import annotations

import time
from typing import Any

from ...health.faults import Fault
from ..checks import Check, Recent, sentence

#: How long no samples may come. A KrakenSDR pauses for a few seconds to calibrate itself.
_QUIET_S = 6.0
_BUSY_SHARE = 0.8
#: The level at which a channel's meter is empty. It is full at full scale.
_EMPTY_DB = -70.0


class ArrayChecks:
    """Of a pipeline_sink."""

    def __init__(self, sink: Any) -> None:
        self._sink, self._recent = sink, Recent()
        self._samples, self._grew_at = 0, time.monotonic()

    def now(self, row: dict[str, Any] | None) -> list[Check]:
        counts = self._sink.counts
        if counts["samples"] != self._samples:
            self._samples, self._grew_at = counts["samples"], time.monotonic()
        quiet_s = time.monotonic() - self._grew_at
        seconds, busy_s, gaps = self._recent.growth(self._sink.controls.busy_s, counts["gaps"])
        busy = min(busy_s / max(seconds, 1), 1)
        stream = Check("Radio", "Samples", "ok", "Arriving" if self._samples else "Waiting")
        if quiet_s > _QUIET_S:
            text = "No samples come from the radio. Check its power, its cables and its address."
            stream = stream._replace(level="fault", value=f"None for {quiet_s:.0f} s", text=text)
        losses = Check(
            "Radio", "Losses", "ok", f"{counts['gaps']} gaps" if counts["gaps"] else "None"
        )
        if gaps > 1:  # A retune or a change of gain makes one.
            text = (
                "Samples are being lost. Check the load, and use gigabit Ethernet to a KrakenSDR."
            )
            losses = losses._replace(level="warning", text=text)
        load = Check("Computer", "Time spent on samples", "ok", f"{busy:.0%}", meter=busy)
        if busy > _BUSY_SHARE:
            text = "This computer can hardly keep up. Follow one signal, or lower the sample rate."
            load = load._replace(level="warning", text=text, screen="band")
        return [stream, losses, *channel_checks(row), self.calibration(), load]

    def calibration(self) -> Check:
        correction = self._sink.pipeline.correction
        check = Check("Radio", "Calibration", "ok", "In use", screen="calibrate")
        if (own := correction.walk) and correction.walking and not own.over:
            return check._replace(
                level="note", value="Under way", text="Positions come when it is done."
            )
        if correction.validity.calibration is None:
            text = "Until you calibrate, positions may be wrong."
            return check._replace(level="warning", value="None", text=text)
        if correction.validity.stale:
            text = "The radio was retuned or restarted, which changes its phases. Calibrate again."
            return check._replace(level="fault", value="Out of date", text=text)
        if (own := correction.validity.calibration).tone_cycles_per_sample is not None:
            hertz = correction.array.frequency_hz + own.tone_cycles_per_sample * (
                own.sample_rate_hz or 0
            )
            text = (
                f"It was made with a narrow signal, so it holds only near {hertz / 1e6:.3f} MHz. "
                "To locate others too, calibrate with a signal as wide as the band."
            )
            return check._replace(level="note", value="In use, for one frequency", text=text)
        return check


def channel_checks(row: dict[str, Any] | None) -> list[Check]:
    if not row:
        return []
    checks, faults = [], row["faults"] or [""] * len(row["channels"])
    for number, level_db, kind in zip(row["channels"], row["levels_db"], faults, strict=True):
        meter = min(max(1 - float(level_db) / _EMPTY_DB, 0), 1)
        check = Check("Channels", f"Channel {number}", "ok", f"{level_db:z.0f} dB", meter=meter)
        if kind:
            fault = Fault(number, kind)
            text = sentence(f"{fault.summary}: {fault.cure}")
            check = check._replace(level="fault" if fault.spoils else "note", text=text)
        checks.append(check)
    return checks
