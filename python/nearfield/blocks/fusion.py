"""Several stations' fixes in, positions in the room out."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import NearfieldError, warn
from ..fusing.fusion import Fusion
from ..fusing.position import FusedFix
from ..fusing.station import Station
from ..io.results.fused_writers import FusedTableWriter
from ..io.results.inlets import POLL_S, Input, Subscriber
from ..io.stations_file import read_stations
from .runtime.base import setter
from .runtime.fix_reader import FixReader
from .runtime.messages import from_pmt, to_pmt
from .runtime.outbox import Outbox

Stations = str | os.PathLike[str] | Iterable[Station]


class fusion(FixReader):
    """Fuses the ``fixes`` that are marked with their station, and publishes ``positions``.

    ``stations`` is their table's file, or a list of Station. ``inputs`` are publishers on other
    machines, as "desk=tcp://desk:5556". ``settings`` are those of Fusion, but ``live`` is True by
    default. Without ``inputs``, it ends when all the blocks that feed it have.
    """

    def __init__(
        self,
        stations: Stations,
        *,
        inputs: str | Sequence[str] = (),
        on_fix: Callable[[FusedFix], object] | None = None,
        print_fixes: bool = False,
        live: bool = True,
        **settings: Any,
    ) -> None:
        self.fusion = Fusion(_listed(stations), live=live, **settings)
        texts = inputs.split(",") if isinstance(inputs, str) else inputs
        self._inputs = [Input.of(text.strip(), self.fusion) for text in texts if text.strip()]
        if self._inputs and not (live and all(each.is_live for each in self._inputs)):
            raise NearfieldError(
                "inputs must be addresses, such as desk=tcp://desk:5556, with live set"
            )
        super().__init__("fusion")
        #: Whoever uses ``fusion`` while the block runs must hold this.
        self.lock = self._lock
        self._listeners = [on_fix] if on_fix else []
        if print_fixes:
            table = FusedTableWriter(sys.stdout, tracked=bool(settings.get("track")))
            self._listeners += [table.write, lambda fix: sys.stdout.flush()]
        self._port = Outbox(self, "positions", limit=1024, patience_s=1.0)
        self._warned = False
        self._stopping = threading.Event()
        self._listening: threading.Thread | None = None

    @setter
    def set_stations(self, stations: Stations) -> None:
        with self._lock:
            self.fusion.set_stations(_listed(stations))

    @setter
    def set_area(self, area: Any) -> None:
        with self._lock:
            self.fusion.set_area(area)

    def _prepare(self) -> None:
        self._port.open()
        super()._prepare()
        self._stopping = threading.Event()
        subscriber = Subscriber(self._inputs, self.fusion)
        self._listening = threading.Thread(target=self._listen, args=[subscriber], daemon=True)
        self._listening.start()

    def stop(self) -> bool:
        self._stopping.set()
        if self._listening:
            self._listening.join()
        self._give(self.fusion.flush)
        return super().stop()

    def _listen(self, subscriber: Subscriber) -> None:
        with contextlib.closing(subscriber):
            while not self._stopping.wait(POLL_S):
                self._give(subscriber.receive)

    def _on_end(self, message: Any) -> None:
        if not self._inputs:
            self._give(self.fusion.flush)
            self.system_handler(message)

    def _on_fix(self, message: Any) -> None:
        values = None
        with contextlib.suppress(RuntimeError, TypeError, ValueError):
            values = from_pmt(message)
        self._give(lambda: self.fusion.feed(values))  # type: ignore[arg-type]

    def _give(self, step: Callable[[], list[FusedFix]]) -> None:
        with self._lock:
            if not self.error:
                self._guarded(lambda: self._publish(step()))

    def _publish(self, fixes: list[FusedFix]) -> None:
        for fix in fixes:
            if self._port.connected and self._port.has_room():
                self._port.publish(to_pmt(fix.to_dict()))
            elif self._port.connected and not self._warned:
                self._warned = True
                warn("a reader of the positions port has stalled: some are left out meanwhile")
            for listener in self._listeners:
                listener(fix)


def _listed(stations: Stations) -> Iterable[Station]:
    if stations == "":
        raise NearfieldError("the fusion block has no stations: name the file with their table")
    return read_stations(stations) if isinstance(stations, str | os.PathLike) else stations
