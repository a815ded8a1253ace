"""What can be set for any fixes, and how a setting is changed, kept and restored."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import NearfieldError, note, one_of, warn
from ...io import atomic
from ...model.array import Array
from ...tracking.labels import Labels
from .. import values
from ..checks import Check
from ..state import State, digest

_PLAN = "plan"


class Unavailable(NearfieldError):
    """There is no such setting here."""


class Controls:
    """``settings`` has all that can be set, in the order in which they are restored.

    The setting KEY is checked and put to use by ``_set_KEY``, which returns the value to keep, or
    raises and changes nothing. ``locked`` has the reason for each that cannot be set just now.
    """

    #: "array" or "room". None if only the fixes will tell.
    kind: str | None = None

    def __init__(self, array: Array | None = None, **settings: Any) -> None:
        self._array, self._state = array, State(None)
        self.settings: dict[str, Any] = settings | {"areas": [], "plan": None, "location": None}
        self._given, self.locked = dict(self.settings), dict[str, str]()
        #: The steps of calibrating. Each takes the rest of its request.
        self.actions: dict[str, Callable[[dict[str, Any]], object]] = {}

    def restore(self, state: State) -> None:
        self._state, restored = state, []
        for key, given in self._given.items():
            for value in [] if key in self.locked else state.restored(key, given):
                try:
                    self.settings[key] = getattr(self, f"_set_{key}")(value)
                    restored.append(key)
                except NearfieldError as error:
                    warn(f"the setting {key} from the page is not restored, since {error}")
        if restored:
            note(f"using what was set in the page: {', '.join(restored)}", important=True)
        if dropped := [key for key in state.saved if key in self._given and key not in restored]:
            note(f"this start does not use the page's {', '.join(dropped)}", important=True)

    def show_band(self, show: Callable[[dict[str, Any]], object]) -> None:
        """Have each row of the band given to ``show``, if there is a band."""

    def change(self, key: str, value: Any) -> None:
        if key not in self.settings:
            listed = ", ".join(self.settings)
            raise Unavailable(f"there is no setting {key!r:.40} here: use one of {listed}")
        self._check_unlocked(key)
        self._keep(key, getattr(self, f"_set_{key}")(value))

    def calibrate(self, request: Any) -> None:
        """``request`` has an ``action``, and whatever that needs."""
        if not self.actions:
            raise Unavailable("there is nothing to calibrate here")
        rest = dict(request) if isinstance(request, dict) else {}
        self.actions[one_of("action", rest.pop("action", None), self.actions)](rest)

    def status(self) -> dict[str, Any]:
        """What the page shows besides the settings and the checks."""
        return {"array": _described(self.array)} if self.array else {}

    def checks(self, row: dict[str, Any] | None) -> list[Check]:
        """``row`` is the latest of the band."""
        return []

    @property
    def array(self) -> Array | None:
        return self._array

    def plan(self) -> tuple[bytes, str]:
        """The picture and its media type."""
        if not (self.settings["plan"] and (path := self._state.path(_PLAN)).is_file()):
            raise Unavailable("there is no floor plan: add one on the map")
        content = path.read_bytes()
        return content, "image/png" if content.startswith(b"\x89PNG") else "image/jpeg"

    def put_plan(self, content: bytes) -> None:
        """A new picture takes the scale of the old one, or else the room's width."""
        self._check_unlocked("plan")
        values.check_picture(content)
        with atomic.staged(self._state.path(_PLAN), overwrite=True) as draft:
            draft.write_bytes(content)
        width_m = (self.settings.get("area") or [10.0])[0]
        placed = self.settings["plan"] or {"width_m": width_m, "x_m": 0.0, "y_m": 0.0}
        self._keep("plan", placed | {"digest": digest(content)})

    def _check_unlocked(self, key: str) -> None:
        if key in self.locked:
            raise NearfieldError(f"{key} cannot be set, since {self.locked[key]}")

    def _keep(self, key: str, value: Any) -> None:
        self.settings = self.settings | {key: value}  # Replaced whole: other threads read it.
        self._state.keep(key, value, self._given[key])

    def _set_areas(self, value: Any) -> Any:
        return values.areas(value)

    def _set_location(self, value: Any) -> Any:
        return None if value is None else values.location(value)

    def _set_plan(self, value: Any) -> Any:
        path = self._state.path(_PLAN)
        if value is None:
            path.unlink(missing_ok=True)
            return None
        if not path.is_file():
            raise NearfieldError("there is no picture of the plan: add one first")
        return values.placement(value) | {"digest": digest(path.read_bytes())}


class Starting(Controls):
    """Stands in until the radio has started, or the stations have been read."""

    def __init__(self) -> None:
        super().__init__()
        self.locked = dict.fromkeys(self.settings, "it is still starting: try again in a moment")

    def status(self) -> dict[str, Any]:
        return {"starting": True}

    def checks(self, row: dict[str, Any] | None) -> list[Check]:
        text = (
            "A KrakenSDR calibrates itself first, which can take two minutes. If it takes longer, "
            "read the command's output."
        )
        return [Check("Radio", "Samples", "warning", "Waiting", text)]


def _described(array: Array) -> dict[str, Any]:
    return {
        "elements_m": [[each.real, each.imag] for each in array.plan_m.tolist()],
        "region_m": array.region_m,
        "view_deg": array.view_deg,
        "layout": _layout(array),
    }


def _layout(array: Array) -> dict[str, Any] | None:
    """As the setting ``layout`` has it, if it is an even line or circle."""
    places = array.plan_m
    steps = np.diff(places) if array.is_line else np.roll(places, -1) * places.conj()
    if not (np.allclose(steps, steps[0], rtol=1e-3) and np.allclose(array.points_m[:, 2], 0)):
        return None
    if array.is_line:
        return {"shape": "line", "size_m": float(abs(steps[0])), "clockwise": False}
    return {
        "shape": "circle",
        "size_m": float(abs(places[0])),
        "clockwise": bool(steps[0].imag < 0),
    }


def listed_names(labels: Labels) -> list[dict[str, Any]]:
    keys = "name", "frequency_hz", "bandwidth_hz"
    return [dict(zip(keys, channel, strict=True)) for channel in labels.channels]


def name_pairs(names: list[dict[str, Any]]) -> list[tuple[str, Any]]:
    """As Labels takes them."""
    keys = "frequency_hz", "bandwidth_hz"
    return [(each["name"], ":".join(str(each[k]) for k in keys if each[k])) for each in names]
