"""Runs one array from the page: its radio, its layout, and what it listens to."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import NearfieldError, one_of, real_number
from ...model.array import Array
from ...model.units import parse_length
from ...stream.geometry import radio_frequency
from .. import values
from ..checks import Check, sentence
from ..state import State
from .array_checks import ArrayChecks
from .base import Controls, listed_names, name_pairs
from .calibrator import Calibrator

#: Of a frame once the page has changed what is listened to, and the fewest samples in it.
_FRAME_S, _FEWEST_SNAPSHOTS = 0.1, 256
_SAME_TUNING = 1e-6


class ArrayControls(Controls):
    """For a pipeline_sink, and the ``radio`` before it if that can be set.

    ``given`` has the ``frequency_hz`` and ``gain_db`` that the radio was asked for. ``identity``
    tells this radio from another, whose calibration would be wrong for it. ``assumed`` says that no
    one has given the array's layout, and ``afresh`` that no saved calibration is wanted.
    """

    kind = "array"

    def __init__(
        self,
        sink: Any,
        radio: Any = None,
        *,
        identity: Any = None,
        assumed: bool = False,
        afresh: bool = False,
        **given: Any,
    ) -> None:
        pipeline, chosen = sink.pipeline, sink.pipeline.selection
        self._sink, self._radio, self._started = sink, radio, dict(sink.settings)
        self._assumed, self._afresh = assumed, afresh
        self._checks, tuner_hz = ArrayChecks(sink), pipeline.correction.array.frequency_hz
        settings: dict[str, Any] = {}
        if hasattr(radio, "set_frequency"):
            settings.update(frequency_hz=tuner_hz, gain_db=given.get("gain_db"))
        self._channels = list(pipeline.wiring.channels)
        if len(self._channels) == pipeline.inputs == pipeline.wiring.array.antennas:
            settings["layout"] = None
        follow = {"frequency_hz": chosen.signal_hz(tuner_hz), "bandwidth_hz": chosen.bandwidth_hz}
        settings.update(signals=bool(sink.settings.get("signals")))
        settings.update(follow=follow if chosen.bandwidth_hz else None)
        super().__init__(**settings, names=listed_names(pipeline.labels))
        loaded = pipeline.calibration and np.angle(pipeline.calibration.gains).round(6).tolist()
        given["layout"] = [None if assumed else self._places(), loaded]
        self._given.update({key: given[key] for key in given.keys() & settings.keys()})
        #: Whether the stream has yet to show the frequency that the page asked for.
        self._tuning = False
        self.calibrator = own = Calibrator(
            sink, lambda: [identity, loaded, self._channels, round(self._tuner_hz), self._places()]
        )
        self.actions = {
            "walk": lambda _: self._calibrate(own.walk),
            "references": lambda _: self._calibrate(own.references),
            "take": own.take,
            "skip": lambda _: own.referencing.skip(),
            "drop": own.drop,
            "finish": lambda _: own.referencing.finish(),
            "stop": lambda _: own.stop(),
        }

    @property
    def array(self) -> Array:
        return self._sink.localizer.array  # type: ignore[no-any-return]

    def restore(self, state: State) -> None:
        self._sink.controls.settle()  # The block may have been asked for a walk of its own.
        super().restore(state)
        self.calibrator.state = state
        if not (self._afresh or self.calibrator.is_busy):
            self.calibrator.restore(self._tuner_hz)

    def show_band(self, show: Callable[[dict[str, Any]], object]) -> None:
        def on_band(row: dict[str, Any]) -> None:
            if self._tuning and self._is_tuned(row):
                self._tuning = False
                self._state.keep("frequency_hz", self._tuner_hz, self._given["frequency_hz"])
            show(row)

        self._sink.controls.on_band = on_band

    def status(self) -> dict[str, Any]:
        in_use = {"in_use": self._checks.calibration()._asdict()}
        status = super().status() | {"calibration": self.calibrator.status() | in_use}
        status["array"].update(region_m=self._sink.localizer.range_m, assumed=self._is_assumed)
        return status

    def checks(self, row: dict[str, Any] | None) -> list[Check]:
        checks = []
        if obstacle := getattr(getattr(self._radio, "tuner", None), "obstacle", ""):
            checks.append(Check("Radio", "Tuning", "fault", "Not possible", sentence(obstacle)))
        elif self._tuning:
            text = f"No samples have come at {self._tuner_hz / 1e6:.3f} MHz yet."
            checks.append(Check("Radio", "Tuning", "warning", "Under way", text))
        if self._is_assumed:
            text = "Say how your antennas stand, or every position will be wrong."
            checks.append(Check("Radio", "Layout", "warning", "A guess", text, screen="calibrate"))
        return checks + self._checks.now(row)

    @property
    def _is_assumed(self) -> bool:
        told = self._sink.controls.framer.reception.positions_m
        return self._assumed and not (self.settings.get("layout", True) or told)

    @property
    def _tuner_hz(self) -> float:
        own = self._sink.pipeline.correction.array.frequency_hz
        return float(self.settings.get("frequency_hz", own))

    def _is_tuned(self, row: dict[str, Any]) -> bool:
        return math.isclose(row["frequency_hz"], self._tuner_hz, rel_tol=_SAME_TUNING)

    def _places(self) -> Any:
        return self._sink.pipeline.correction.array.points_m.round(6).tolist()

    def _calibrate(self, start: Callable[[], None]) -> None:
        self.calibrator.check_idle()
        if self._is_assumed:
            raise NearfieldError("the antennas' layout is only a guess: describe it first")
        if self._tuning:
            raise NearfieldError("the radio is still being tuned: wait until it is")
        start()

    def _keep(self, key: str, value: Any) -> None:
        """A frequency is saved only once the radio has taken it, or it might bar the next start."""
        if key != "frequency_hz":
            return super()._keep(key, value)
        self.settings = self.settings | {key: value}
        self._tuning = True

    def _set_frequency_hz(self, value: Any) -> float:
        hertz = radio_frequency(value, "the frequency")
        if hertz != self._tuner_hz:
            self.calibrator.check_idle()
            self.array.retuned(hertz)
            self._radio.set_frequency(hertz)
            if self.settings["follow"]:
                self._listen(self.settings["signals"], None)
                self.settings = self.settings | {"follow": None}
                if self._sink.is_running:  # Or it is about to be restored.
                    self._keep("follow", None)
        return hertz

    def _set_gain_db(self, value: Any) -> float:
        self.calibrator.check_idle()
        self._radio.set_gain_db(gain_db := real_number("the gain in dB", value, -50, 120))
        return gain_db

    def _set_layout(self, value: Any) -> dict[str, Any]:
        given = values.fields("the layout", value, "shape size_m", "clockwise")
        shape = one_of("the shape", given["shape"], ("circle", "line"))
        clockwise = values.flag("clockwise", given["clockwise"] or False) and shape == "circle"
        size_m = parse_length(given["size_m"], self.array.wavelength_m, name="the size")
        shared: dict[str, Any] = {"frequency": self._tuner_hz, "pattern": self.array.pattern}
        if shape == "circle":
            array = Array.circle(len(self._channels), radius=size_m, clockwise=clockwise, **shared)
        else:
            array = Array.ula(len(self._channels), spacing=size_m, **shared)
        if array.moved_from(self._sink.pipeline.correction.array):
            self.calibrator.check_idle()
            self._sink.reconfigure(array, follow_geometry=False, channels=self._channels)
            self.calibrator.forget()
        return {"shape": shape, "size_m": size_m, "clockwise": clockwise}

    def _set_signals(self, value: Any) -> bool:
        self._listen(values.flag("signals", value), self.settings["follow"])
        return bool(value)

    def _set_follow(self, value: Any) -> Any:
        if value is not None:
            value = values.channel(values.fields("follow", value, "frequency_hz bandwidth_hz"))
            real_number("the width in hertz", value["bandwidth_hz"], 1)
        self._listen(self.settings["signals"], value)
        return value

    def _set_names(self, value: Any) -> Any:
        self._sink.set_names(name_pairs(names := values.names(value)))
        return names

    def _listen(self, signals: bool, follow: dict[str, float] | None) -> None:
        """The settings that the run began with hold as far as they go with these two.

        A walk that the page started begins again, with the new signal.
        """
        if not (walking := self.calibrator.is_busy and self.calibrator.way == "walk"):
            self.calibrator.check_idle()
        started, reception = self._started, self._sink.controls.framer.reception
        same = signals == bool(started.get("signals"))
        changes = {key: started.get(key) if same else None for key in ("signals", "snapshots")}
        changes.update(offset_hz=0.0, bandwidth_hz=None)
        if signals and (follow or not same):
            changes["signals"] = "auto"
        if same and not (follow or self._given["follow"]):
            changes["offset_hz"] = started.get("offset_hz", 0.0)
        rate_hz = reception.sample_rate_hz
        if follow:
            width_hz, offset_hz = follow["bandwidth_hz"], follow["frequency_hz"] - self._tuner_hz
            if 2 * abs(offset_hz) + width_hz > (rate_hz or math.inf):
                raise NearfieldError(
                    "that channel reaches beyond the band: tune nearer to it, or make it narrower"
                )
            changes.update(offset_hz=offset_hz, bandwidth_hz=width_hz)
            rate_hz = rate_hz if signals else width_hz  # That at which the snapshots are counted.
        if rate_hz and not (same and (signals or follow == self._given["follow"])):
            changes["snapshots"] = max(round(_FRAME_S * rate_hz), _FEWEST_SNAPSHOTS)
        self._sink.reconfigure(**changes)
        if walking:
            self.calibrator.walk()
