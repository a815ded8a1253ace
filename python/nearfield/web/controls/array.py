"""Runs one array from the page: its radio, what it listens to, its layout and its calibration."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...calibration.standing import Place, keep_to_yours
from ...errors import NearfieldError, one_of, real_number, warn, whole_number
from ...io.calibration_file import save_calibration
from ...model.array import Array
from ...model.units import parse_length
from ...model.usual_places import usual_ranges_m
from ...stream.calibrating import Calibrating, Progress, tell
from ...stream.geometry import radio_frequency
from ...stream.referencing import Referencing
from .. import values
from ..checks import Check, sentence
from ..state import State
from .array_checks import ArrayChecks
from .base import Controls, listed_names, name_pairs

#: Of a frame once the page has changed what is listened to, and the fewest samples in it.
_FRAME_S, _FEWEST_SNAPSHOTS = 0.1, 256
_CALIBRATION = "calibration.json"


class ArrayControls(Controls):
    """For a pipeline_sink, and the ``radio`` before it if that can be set.

    ``given`` has the ``frequency_hz`` and ``gain_db`` that the radio was asked for, and ``layout``
    as None if the array's was only assumed. ``identity`` tells this radio from another, whose
    calibration would be wrong for it. A layout that is ``fixed`` cannot be changed.
    """

    kind = "array"

    def __init__(
        self,
        sink: Any,
        radio: Any = None,
        *,
        identity: Any = None,
        fixed: bool = False,
        **given: Any,
    ) -> None:
        pipeline, chosen = sink.pipeline, sink.pipeline.selection
        self._sink, self._radio, self._started = sink, radio, dict(sink.settings)
        self._checks, tuner_hz = ArrayChecks(sink), pipeline.correction.array.frequency_hz
        settings: dict[str, Any] = {}
        if hasattr(radio, "set_frequency"):
            settings.update(frequency_hz=tuner_hz, gain_db=given.get("gain_db"))
        if not fixed and list(pipeline.wiring.channels) == list(range(pipeline.inputs)):
            settings["layout"] = None
        follow = {"frequency_hz": chosen.signal_hz(tuner_hz), "bandwidth_hz": chosen.bandwidth_hz}
        settings.update(signals=bool(sink.settings.get("signals")))
        settings.update(follow=follow if chosen.bandwidth_hz else None)
        super().__init__(**settings, names=listed_names(pipeline.labels))
        given = {"layout": self._places()} | given
        self._given.update({key: given[key] for key in given.keys() & settings.keys()})
        loaded = pipeline.calibration
        self._identity = [identity, loaded and np.angle(loaded.gains).round(6).tolist()]
        #: What the page was asked to start and to stop, until the stream has come round to it.
        self._asked: tuple[str, Calibrating | None] | None = None
        self._stopped: Calibrating | None = None

    @property
    def array(self) -> Array:
        return self._sink.localizer.array  # type: ignore[no-any-return]

    def restore(self, state: State) -> None:
        super().restore(state)
        if any(state.restored("calibration", self._calibrated_for())):
            try:
                if self._sink.array.frequency_hz != self._tuner_hz:
                    self._sink.reconfigure(self._sink.array.retuned(self._tuner_hz))
                self._sink.set_calibration(state.path(_CALIBRATION))
            except (NearfieldError, OSError) as error:
                warn(f"the calibration that was made in the page is not used, since {error}")

    def show_band(self, show: Callable[[dict[str, Any]], object]) -> None:
        self._sink.controls.on_band = show

    def status(self) -> dict[str, Any]:
        status = super().status() | {"calibration": self._calibration()}
        status["array"]["region_m"] = self._sink.localizer.range_m
        return status

    def checks(self, row: dict[str, Any] | None) -> list[Check]:
        return self._checks.now(row)

    # ---- Settings ----

    @property
    def _tuner_hz(self) -> float:
        own = self._sink.pipeline.correction.array.frequency_hz
        return float(self.settings.get("frequency_hz", own))

    def _places(self) -> list[list[float]]:
        return self._sink.pipeline.correction.array.points_m.round(6).tolist()  # type: ignore[no-any-return]

    def _set_frequency_hz(self, value: Any) -> float:
        hertz = radio_frequency(value, "the frequency")
        if hertz != self._tuner_hz:
            self._check_idle()
            self.array.retuned(hertz)
            self._radio.set_frequency(hertz)
            if self.settings["follow"]:
                self._listen(self.settings["signals"], None)
                self.settings = self.settings | {"follow": None}
                if self._sink.is_running:  # Or it is about to be restored.
                    self._keep("follow", None)
        return hertz

    def _set_gain_db(self, value: Any) -> float:
        self._radio.set_gain_db(gain_db := real_number("the gain in dB", value, -50, 120))
        return gain_db

    def _set_layout(self, value: Any) -> dict[str, Any]:
        given = values.fields("the layout", value, "shape size_m", "clockwise")
        shape = one_of("the shape", given["shape"], ("circle", "line"))
        clockwise = values.flag("clockwise", given["clockwise"] or False) and shape == "circle"
        size_m = parse_length(given["size_m"], self.array.wavelength_m, name="the size")
        layout = {"shape": shape, "size_m": size_m, "clockwise": clockwise}
        if layout != self.settings["layout"]:
            self._check_idle()
            count = self._sink.pipeline.inputs
            shared: dict[str, Any] = {"frequency": self._tuner_hz, "pattern": self.array.pattern}
            if shape == "circle":
                array = Array.circle(count, radius=size_m, clockwise=clockwise, **shared)
            else:
                array = Array.ula(count, spacing=size_m, **shared)
            if array.moved_from(self._sink.pipeline.correction.array):
                self._sink.reconfigure(array, follow_geometry=False, channels=None)
        return layout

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
        """The settings that the run began with hold as far as they go with these two."""
        self._check_idle()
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

    # ---- Calibrating ----

    def _calibrating(self) -> Calibrating | None:
        own: Calibrating | None = self._sink.pipeline.correction.walk
        return None if own is self._stopped else own

    def _is_busy(self) -> bool:
        own = self._calibrating()
        return bool((own and not own.over) or (self._asked and self._asked[1] is own))

    def _check_idle(self) -> None:
        if self._is_busy():
            raise NearfieldError("a calibration is under way: finish it or stop it first")

    def _calibrated_for(self) -> list[Any]:
        return [*self._identity, round(self._tuner_hz), self._places()]

    def _calibration(self) -> dict[str, Any]:
        own, calibration = self._calibrating(), self._sink.calibration
        told: dict[str, Any] = {"state": "idle", "in_use": self._checks.calibration()._asdict()}
        told["ranges_m"] = usual_ranges_m(self.array)
        told["findings"] = [sentence(text) for text in calibration.faults] if calibration else []
        if self._asked and self._asked[1] is own:
            return told | {"way": self._asked[0], "state": "starting", "text": "Starting."}
        if own:
            progress = own.progress
            text = progress.text.replace(keep_to_yours(), "follow yours on the Band screen")
            told.update(state=progress.state, places=progress.places, way="walk")
            told["text"] = sentence(text.partition("; saved as ")[0])
        if isinstance(own, Referencing):
            taken = own.references.items()
            told["references"] = [{"number": n, **_placed(each.place)} for n, each in taken]
            told.update(way="references", offer=(offer := own.offer) and _placed(offer))
        return told

    def _start(self, way: str, start: Any) -> None:
        self._asked = way, self._calibrating()
        self._sink.controls.requests.append(start)

    def _do_walk(self, request: dict[str, Any]) -> None:
        self._check_idle()
        settings = {"on_progress": self._on_progress, "background": True}
        self._start("walk", self._sink.pipeline.walk_start(None, False, **settings))

    def _do_references(self, request: dict[str, Any]) -> None:
        self._check_idle()
        pipeline, path = self._sink.pipeline, self._state.path("references.json")
        settings = {"selection": pipeline.selection, "on_progress": self._on_progress}
        self._start("references", Referencing(pipeline, path, overwrite=True, **settings).start)

    def _references(self) -> Referencing:
        if not isinstance(own := self._calibrating(), Referencing):
            raise NearfieldError("no references are being taken: start that first")
        return own

    def _do_take(self, request: dict[str, Any]) -> None:
        given = values.fields("a reference", request, "theta_deg range_m", "elevation_deg")
        place = Place(
            real_number("the angle", given["theta_deg"], -360, 360) % 360,
            real_number("the distance in metres", given["range_m"], 1e-3, 1e5),
            real_number("the elevation", given["elevation_deg"] or 0, -90, 90),
        )
        self._take(self._references(), place)

    def _take(self, referencing: Referencing, place: Place) -> None:
        referencing.take(place)

    def _do_skip(self, request: dict[str, Any]) -> None:
        self._references().skip()

    def _do_drop(self, request: dict[str, Any]) -> None:
        number = values.fields("drop", request, "number")["number"]
        self._references().drop(whole_number("the reference's number", number, 1))

    def _do_finish(self, request: dict[str, Any]) -> None:
        self._references().finish()

    def _do_stop(self, request: dict[str, Any]) -> None:
        self._asked, self._stopped = None, self._sink.pipeline.correction.walk
        self._sink.controls.requests.append(self._sink.pipeline.stop_calibrating)

    def _on_progress(self, progress: Progress) -> None:
        own = self._calibrating()
        if progress.state == "done" and own and own.result:
            with self._state.saving():
                save_calibration(own.result, self._state.path(_CALIBRATION), overwrite=True)
                self._state.keep("calibration", True, self._calibrated_for())
        if progress.state in ("done", "failed"):
            tell(progress)


def _placed(place: Place) -> dict[str, float]:
    level = cmath.rect(place.range_m, math.radians(place.theta_deg))
    level *= math.cos(math.radians(place.elevation_deg))
    return {**place._asdict(), "x_m": level.real, "y_m": level.imag}
