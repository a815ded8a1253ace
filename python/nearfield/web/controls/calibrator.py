"""Calibrates one array from the page, and keeps the result for as long as it holds."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any

from ...calibration.standing import Place, keep_to_yours
from ...errors import NearfieldError, note, real_number, warn, whole_number
from ...io.calibration_file import save_calibration
from ...model.usual_places import usual_ranges_m
from ...stream.calibrating import Calibrating, Progress, tell
from ...stream.referencing import Referencing
from .. import values
from ..checks import sentence
from ..state import State, digest

_SAVED, _DRAFT = "calibration.json", "draft.json"


class Calibrator:
    """For a pipeline_sink. A saved calibration is for what ``identity`` gave when it was made."""

    def __init__(self, sink: Any, identity: Callable[[], Any]) -> None:
        self._sink, self._identity, self.state = sink, identity, State(None)
        #: "walk" or "references", if the page started the latest one.
        self.way: str | None = None
        #: What the page has asked for, until the stream has come round to it.
        self._starting, self._stopping = False, False
        #: Called with each reference's place before it is taken.
        self.before_take: Callable[[Place], object] = lambda place: None

    @property
    def _own(self) -> Calibrating | None:
        return None if self._stopping else self._sink.pipeline.correction.walk

    @property
    def is_busy(self) -> bool:
        return self._starting or bool((own := self._own) and not own.over)

    def check_idle(self) -> None:
        if self.is_busy:
            raise NearfieldError("a calibration is under way: finish it or stop it first")

    def restore(self, tuner_hz: float) -> None:
        """Another program may have used the folder, so the file must be the one that was saved."""
        if "calibration" not in self.state.saved:
            return
        try:
            if not (saved := self.state.restored("calibration", self._identity())):
                raise NearfieldError(
                    "the radio's address, its tuning, the layout or another calibration differs "
                    "from then: start as you did then, or calibrate again"
                )
            if [digest((path := self.state.path(_SAVED)).read_bytes())] != saved:
                raise NearfieldError(f"{path} has been replaced: calibrate again")
            if self._sink.array.frequency_hz != tuner_hz:
                self._sink.reconfigure(self._sink.array.retuned(tuner_hz))
            self._sink.set_calibration(path)
        except (NearfieldError, OSError) as error:
            warn(f"the calibration that was made in the page is not used, since {error}")
        else:
            note(f"using the calibration that was made in the page, {path}", important=True)
            self._sink.pipeline.correction.validity.on_expiry = self.forget

    def forget(self) -> None:
        """A restart must not bring back a calibration that no longer holds."""
        self.state.forget("calibration")

    def status(self) -> dict[str, Any]:
        own, calibration = self._own, self._sink.calibration
        told: dict[str, Any] = {"state": "idle"}
        told["ranges_m"] = usual_ranges_m(self._sink.localizer.array)
        told["findings"] = [sentence(text) for text in calibration.faults] if calibration else []
        if self._starting:
            return told | {"way": self.way, "state": "starting", "text": "Starting."}
        if own:
            progress = own.progress
            text = progress.text.replace(keep_to_yours(), "follow yours in the list of signals")
            told.update(state=progress.state, places=progress.places, way="walk")
            told["text"] = sentence(
                text.partition("; saved as ")[0].partition(", or name a coup")[0]
            )
        if isinstance(own, Referencing):
            taken = own.references.items()
            told["references"] = [{"number": n, **_placed(each.place)} for n, each in taken]
            told.update(way="references", offer=(offer := own.offer) and _placed(offer))
        return told

    def walk(self) -> None:
        """It takes the place of any that is under way."""
        settings = {"on_progress": self._on_progress, "background": True}
        self._start("walk", self._sink.pipeline.walk_start(None, False, **settings))

    def references(self) -> None:
        pipeline, path = self._sink.pipeline, self.state.path(_DRAFT)
        settings = {"selection": pipeline.selection, "on_progress": self._on_progress}
        self._start("references", Referencing(pipeline, path, overwrite=True, **settings).start)

    def take(self, request: dict[str, Any]) -> None:
        given = values.fields("a reference", request, "theta_deg range_m", "elevation_deg")
        place = Place(
            real_number("the angle", given["theta_deg"], -360, 360) % 360,
            real_number("the distance in metres", given["range_m"], 1e-3, 1e5),
            real_number("the elevation", given["elevation_deg"] or 0, -90, 90),
        )
        self.referencing.array.place(*place)
        self.before_take(place)
        self.referencing.take(place)

    def drop(self, request: dict[str, Any]) -> None:
        number = values.fields("drop", request, "number")["number"]
        self.referencing.drop(whole_number("the reference's number", number, 1))

    def stop(self) -> None:
        if self.is_busy and not self.way:
            raise NearfieldError(
                "this calibration was not started in the page: end it where it was"
            )
        pipeline = self._sink.pipeline

        def stop() -> None:
            pipeline.stop_calibrating()
            self._stopping = False

        self.way, self._starting, self._stopping = None, False, True
        self._sink.controls.requests.append(stop)

    @property
    def referencing(self) -> Referencing:
        if self._starting or not isinstance(own := self._own, Referencing):
            raise NearfieldError("no references are being taken: start that first")
        return own

    def _start(self, way: str, begin: Callable[[], object]) -> None:
        def start() -> None:
            begin()
            self._starting = False

        self.way, self._starting = way, True
        self._sink.controls.requests.append(start)

    def _on_progress(self, progress: Progress) -> None:
        if progress.state == "done" and (own := self._own) and own.result:
            self._sink.pipeline.correction.validity.on_expiry = self.forget
            with self.state.saving():
                save_calibration(own.result, path := self.state.path(_SAVED), overwrite=True)
                self.state.keep("calibration", digest(path.read_bytes()), self._identity())
        if progress.state in ("done", "failed"):
            self.way = None
            tell(progress)


def _placed(place: Place) -> dict[str, float]:
    level = cmath.rect(place.range_m, math.radians(place.theta_deg))
    level *= math.cos(math.radians(place.elevation_deg))
    return {**place._asdict(), "x_m": level.real, "y_m": level.imag}
