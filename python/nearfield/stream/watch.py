"""Watches a stream's channels as it runs, warns of what it finds, and says what that spoils."""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..dsp.alignment import Aligner
from ..dsp.framing import Framing
from ..errors import setting, warn
from ..health.diagnosis import Monitor, stretch_samples
from ..health.faults import Fault
from ..health.mistuning import is_carrier_at_dc, warn_off_centre
from ..model.units import SPEED_OF_LIGHT
from .continuity import Reception

if TYPE_CHECKING:
    from ..io.recordings.dataset import Recording

#: A room's strong echoes, and a voice's pitch period, lie within this long of the direct sound.
_SOUND_ECHOES_S = 0.04


def cure(fault: Fault, *, aligning: bool = False, calibrated: bool = False) -> str:
    """In terms of the settings, given whether align and a calibration are in use."""
    if fault.kind == "dc":
        return f"leave out {setting('keep_dc')}"
    if fault.kind != "out_of_step":
        return fault.cure.replace("it out", f"it out with {setting('channels')}")
    align = setting("align", True)
    if fault.sample and aligning:
        return f"it dropped samples, which {align} cannot mend; trust only the fixes before that"
    if aligning:
        return f"{align} cannot tell that from this signal; calibrate with a wideband signal"
    if calibrated:
        return f"the calibration does not allow for that; calibrate again, or add {align}"
    return f"add {align}, or a {setting('calibration')} made since the receivers started"


def examined(
    recording: Recording,
    channels: list[int],
    places: np.ndarray,
    transit: np.ndarray | None,
    advance: Callable[[int], object],
    sound: bool,
) -> list[Monitor]:
    """A monitor that has seen each of a recording's tunings, and the calibration signal at each."""
    monitors: dict[object, Monitor] = {}
    echoes = _SOUND_ECHOES_S * (recording.sample_rate_hz or 0) * sound
    everything = channels == list(range(recording.channels))
    for segment in recording.segments:
        key = segment.frequency_hz, segment.calibration
        if key not in monitors:
            monitors[key] = Monitor(
                len(places),
                recording.length,
                places=places,
                channels=channels,
                transit=transit,
                echoes=echoes,
            )
        monitors[key].begin(segment.start)
        for chunk in segment.chunks(stretch_samples(recording.channels)):
            monitors[key].take(chunk if everything else chunk[channels])
            advance(chunk.shape[1])
    return list(monitors.values())


class Watch:
    """For elements at ``places`` in metres, behind the receivers ``channels``, before ``framing``.

    ``name`` is the stream's, if it has one. ``aligning`` and ``calibrated`` choose the advice,
    which names no settings of a Pipeline unless ``flags``.
    """

    def __init__(
        self,
        places: np.ndarray,
        channels: list[int],
        framing: Framing,
        *,
        name: str | None = None,
        aligning: bool = False,
        calibrated: bool = False,
        flags: bool = True,
        speed: float = SPEED_OF_LIGHT,
    ) -> None:
        self._times_s, self._rate_hz = places / speed, 0.0
        self._echoes_s = _SOUND_ECHOES_S * (speed != SPEED_OF_LIGHT)
        self._places, self._channels = places, channels
        self._name, self._flags = name, flags
        self._advice = {"aligning": aligning, "calibrated": calibrated}
        #: Whether delays are to be expected, since they are still being measured.
        self.expects_delays: Callable[[], bool] = lambda: False
        self._examined = 0
        # The checks import these when they first need them, which would hold up a live stream.
        for module in ("scipy.fft", "scipy.sparse.csgraph"):
            importlib.import_module(module)
        self.use(framing)

    def use(self, framing: Framing) -> None:
        """Start afresh, before this framing."""
        self._framing = framing
        # With a band, the signal is where the user says, however strong the others are.
        self._checks_dc, self._checks_offset = framing.removes_dc, framing.band is None
        self._state: tuple[object, ...] = ()
        self._monitor = self._new_monitor(None)

    def begin(self, start: int, reception: Reception, aligner: Aligner | None) -> None:
        """What was learnt holds for as long as the tuning and the delays do."""
        self._rate_hz = reception.sample_rate_hz or 0.0
        if (state := (reception.frequency_hz, self._rate_hz, aligner)) != self._state:
            self._state, self._monitor = state, self._new_monitor(aligner)
        self._monitor.begin(start)
        for channel in set(reception.overdriven) & set(self._channels):
            self._tell(Fault(channel, "overdriven"))

    def take(self, samples: np.ndarray, *, last: bool) -> None:
        """The run's next stretch, with the whole delays out. A short stream gets a closer look."""
        self._examined += samples.shape[1]
        self._monitor.expect(self._examined if last else sys.maxsize)
        self._monitor.take(samples)

    def check_tuning(
        self, samples: np.ndarray, tuner_hz: float | None, offset_hz: float, rate_hz: float | None
    ) -> None:
        """Warn, once each, of a carrier that goes with the DC and of a signal far off centre."""
        head, name = samples[:, : self._framing.span], self._name or "the stream"
        if head.shape[1] < len(head):
            return
        if self._checks_dc and (latest := self._monitor.latest) and is_carrier_at_dc(latest):
            self._checks_dc = False
            warn(
                f"nearly all the power in {name} is at DC, which is removed: if it is an "
                f"unmodulated carrier at the centre frequency, add {setting('keep_dc', True)} or "
                "tune to one side"
            )
        if self._checks_offset and tuner_hz and rate_hz and not self._framing.tells_frequencies:
            self._checks_offset = not warn_off_centre(name, head, tuner_hz, offset_hz, rate_hz)

    def health(self) -> list[str]:
        """For each channel, the kind of the fault that it has now, or ""."""
        kinds = {fault.channel: fault.kind for fault in self._monitor.present}
        return [kinds.get(row, "") for row in range(len(self._channels))]

    def verdict(self, start: int, stop: int, *, final: bool) -> bool | None:
        """Whether a fault touches these samples; None if later ones may yet show that one does."""
        known_until = math.inf if final else self._monitor.settled
        return self._monitor.spoiled(start, stop) if stop <= known_until else None

    def _new_monitor(self, aligner: Aligner | None) -> Monitor:
        return Monitor(
            len(self._channels),
            sys.maxsize,
            delays=aligner.fractions if aligner else None,
            places=self._places,
            channels=self._channels,
            keeps_dc=self._framing.keeps_dc,
            on_fault=self._tell,
            transit=self._times_s * self._rate_hz,
            echoes=self._echoes_s * self._rate_hz,
        )

    def _tell(self, fault: Fault) -> None:
        if fault.kind == "out_of_step" and self.expects_delays():
            return
        where = f"{self._name}: " if self._name else ""
        advice = cure(fault, **self._advice) if self._flags else fault.cure
        warn(f"{where}channel {fault.channel} {fault.finding}: {advice}")
