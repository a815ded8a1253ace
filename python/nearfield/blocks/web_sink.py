"""Fixes in, and out to a page in a browser, a history and an MQTT broker."""

from __future__ import annotations

import contextlib
import json
import weakref
from typing import Any

from ..errors import NearfieldError
from ..localize.fix import Fix
from ..model.array import Array, check_array
from ..web.controls.array import ArrayControls
from ..web.controls.base import Controls
from ..web.controls.room import RoomControls
from ..web.drawing import drawn
from ..web.opening import opened
from ..web.service import File
from .runtime.fix_reader import FixReader
from .runtime.messages import BAND, as_band_row, read_message, symbol


class web_sink(FixReader):
    """Serves the page at ``web``, as 8080 or "0.0.0.0:8080", with what arrives on ``fixes``.

    That port takes the fixes or tracks of one array, or the positions of a fusion block. ``band``
    takes a covariance_accumulator's. ``state``, ``history``, ``keep`` (in seconds) and ``mqtt``
    are the flags of ``nearfield live``, and with ``web=None`` there is no page.

    The page can also tune, name and calibrate if it is given the blocks to run: a ``pipeline``
    (a pipeline_sink) and perhaps its ``radio``, or else a ``fusion``. Without those, ``array`` is
    drawn on the map. ``links`` has the page's addresses. It serves from now until ``close``.
    """

    def __init__(
        self,
        web: int | str | None = 8080,
        *,
        array: Array | None = None,
        pipeline: Any = None,
        radio: Any = None,
        fusion: Any = None,
        title: str = "flowgraph",
        state: File = None,
        history: File = None,
        keep: float | None = None,
        mqtt: str | None = None,
    ) -> None:
        controls = _controls(array, pipeline, radio, fusion)
        with contextlib.ExitStack() as stack:
            outlets: dict[str, Any] = {"history": history, "keep": keep, "mqtt": mqtt}
            self._service, server = stack.enter_context(
                opened(str(title), str(title), web=web, state=state, **outlets)
            )
            self._service.attach(controls)
            self._closer = weakref.finalize(self, stack.pop_all().close)
        self.links: dict[str, str] = server.links if server else {}
        super().__init__("web_sink")
        self.message_port_register_in(symbol(BAND))
        self.set_msg_handler(symbol(BAND), self._on_band)

    def close(self) -> None:
        """End the page, the history and the broker's connection. The program's end does too."""
        self._closer()

    def _on_fix(self, message: Any) -> None:
        if fix := read_message(message, _as_fix, "fixes"):
            self._guarded(lambda: self._service.publish(fix))

    def _on_band(self, message: Any) -> None:
        row = read_message(message, as_band_row, BAND)
        if row and self._service.controls.kind != "array":  # A pipeline gives its own.
            self._service.feed.rows.add(row)


def _controls(array: Array | None, pipeline: Any, radio: Any, fusion: Any) -> Controls:
    if (pipeline and fusion) or (radio and not pipeline):
        raise NearfieldError("give web_sink a pipeline and perhaps its radio, or else a fusion")
    for name, block, mark in ("pipeline", pipeline, "reconfigure"), ("fusion", fusion, "fusion"):
        if block and not hasattr(block, mark):
            raise NearfieldError(f"{name} must be the {name} block itself, not {block!r:.60}")
    if pipeline:
        return ArrayControls(pipeline, radio, identity=radio and radio.name())
    if fusion:
        return RoomControls(fusion.fusion, fusion.lock)
    if array is not None:
        check_array(array)
    return Controls(array)


def _as_fix(values: Any) -> dict[str, Any]:
    """Whatever the page or the history would fail on fails here."""
    if "coupling" in values:
        return Fix.from_dict(values).to_dict()
    fix = values | {key: values[key] or [] for key in ("sources", "bearings")}
    float(fix["time"]), json.dumps(drawn(fix), allow_nan=False)
    return dict(fix)
