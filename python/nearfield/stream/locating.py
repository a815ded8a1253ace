"""From frames to fixes, with a Localizer that follows what the stream says of its array."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any

import numpy as np

from ..dsp.covariance import Emission
from ..errors import NearfieldError, warn
from ..io import touchstone
from ..localize.fix import Fix
from ..localize.localizer import Localizer, Reporter
from ..localize.multiband import Multiband
from ..localize.rescaling import rescaled
from ..model.array import Array, listed_m
from ..model.units import SPEED_OF_LIGHT
from .channels import loaded
from .continuity import Places
from .correction import Applied
from .following import Following
from .frames import StreamFrame
from .validity import Validity

# Relative differences between the stream's frequency and the array's: rounding, and a mistake.
_SAME_FREQUENCY, _NEAR_FREQUENCY = 1e-9, 1e-3
# Each remembered tuning holds a search grid.
_REMEMBERED_TUNINGS = 8
_GEOMETRY_CURE = "set the array to match, or turn follow_geometry off if the stream is mistaken"


class Locating:
    """``settings`` are a Localizer's, and ``calibration`` and ``coupling`` may name files.

    A calibration given here is for covariances that no Correction has seen. Unless ``quiet``, it
    warns whenever it follows the stream away from ``array``. Any thread may change the settings.
    With a ``speed`` the stream is sound, whose frequencies count from 0.
    """

    def __init__(
        self,
        array: Array,
        settings: dict[str, Any],
        *,
        applied: Applied | None = None,
        follow_frequency: bool = True,
        follow_geometry: bool = True,
        quiet: bool = False,
        following: Following | None = None,
        speed: float | None = None,
    ) -> None:
        self._following, self._speed = following, speed
        self._report = Reporter()
        self._given = self._array = array
        self._follow_frequency, self.follows_geometry, self._quiet = (
            follow_frequency,
            follow_geometry,
            quiet,
        )
        self._applied, self._own = applied, Validity(None)
        self._settings: dict[str, Any] = {}
        self._stream_hz: float | None = None
        self._places: Places | None = None
        self._misplaced = self._unsuited = self._warned_of_samples = False
        self._lock = threading.RLock()
        self.configure(settings)
        #: The one that made the latest fix.
        self.latest = self._stream.estimator

    @property
    def localizer(self) -> Localizer:
        return self._stream.localizer

    @property
    def coupling(self) -> object:
        return self._stream.estimator.settings["coupling"]

    def configure(self, changes: dict[str, Any]) -> None:
        """Change some settings, or on an error none. A calibration is for the present tuning."""
        changes = dict(changes)
        if hasattr(changes.get("coupling"), "gains") and changes.get("calibration") is None:
            changes.update(coupling="auto", calibration=changes["coupling"])
        with self._lock:
            renewing = "calibration" in changes
            own = loaded(changes.pop("calibration")) if renewing else self._own_in_use
            settings = {**self._settings, **changes}
            localizer = _localizer(self._array, settings, own, self._applied)
            if renewing:
                self._own.renew(own)
            self._settings, self._unsuited = settings, False
            self._forget()
            self._use(localizer)

    def retune(self, frequency_hz: float) -> None:
        """For a radio that does not tell its frequency. A stream that does has the say."""
        with self._lock:
            if self._stream_hz is None and not self._is_near(frequency_hz, _SAME_FREQUENCY):
                self._array.retuned(frequency_hz)  # An error leaves all as it was.
                if not self._applied:
                    self._own.retuned(frequency_hz)
                self._retune(frequency_hz, "retuned")

    def relocked(self, changed: bool) -> None:
        with self._lock:
            if not self._applied:
                self._own.relocked(changed)

    def locate(self, frame: StreamFrame) -> Fix:
        with self._lock:
            if frame.applied is not self._applied:
                self._follow_calibration(frame.applied)
            if frame.positions_m != self._places and self.follows_geometry:
                self._follow_positions(frame.positions_m)
            if frame.frequency_hz not in (None, self._stream_hz) and self._follow_frequency:
                self._follow_stream(frame.frequency_hz or 0)
            uncorrected = (
                self._applied.stale if self._applied else self._own.stale or self._needs_samples()
            )
            faulty = bool(frame.faults or uncorrected or self._misplaced or self._unsuited)
            if frame.emission:
                return self._locate_signal(frame, frame.emission, faulty)
            self.latest = own = self._stream.estimator
            matrix, memory = own.corrected(frame.covariance), self._stream.memory
            found = own.infer(matrix, frame.snapshots, memory, frame.bandwidth_hz, faulty)
            if frame.spectra and self._following and not faulty:
                self._following.follow(found, frame.spectra)
            return self._report(found, frame.sample, frame.time)

    def fused(self, covariances: np.ndarray, hertz: np.ndarray, snapshots: np.ndarray) -> Fix:
        """Of frames that have each been located already, so they teach the stream nothing."""
        with self._lock:
            return self._report(
                self._hops.infer(covariances, self._as_radio(hertz), snapshots), 0, None
            )

    def _as_radio(self, hertz: np.ndarray) -> np.ndarray:
        """The frequencies at which radio has the same wavelengths."""
        return hertz * SPEED_OF_LIGHT / (self._speed or SPEED_OF_LIGHT)

    def _locate_signal(self, frame: StreamFrame, signal: Emission, faulty: bool) -> Fix:
        """The frame is left with the covariance that was located, which ``latest`` can draw."""
        tuner_hz = 0.0 if self._speed else self._array.frequency_hz
        hertz = self._as_radio(tuner_hz + signal.offsets_hz)
        found = self._signals.infer(
            signal.covariances, hertz, signal.snapshots, intruders=signal.intruders, faulty=faulty
        )
        self.latest, frame.covariance, frame.snapshots = self._signals.latest
        fix, coordinates = found.fix, found.fitter.space.coordinates
        fix.frequency_hz, fix.bandwidth_hz = tuner_hz + signal.offset_hz, signal.bandwidth_hz
        fix.samples, std = frame.length, signal.offset_std_hz / fix.frequency_hz
        found.sources = [rescaled(coordinates, source, 1, std) for source in found.sources]
        return self._report(found, frame.sample, frame.time)

    @property
    def _own_in_use(self) -> Any:
        return None if self._own.stale else self._own.calibration

    def _is_near(self, hertz: float, tolerance: float) -> bool:
        return math.isclose(hertz, self._array.frequency_hz, rel_tol=tolerance)

    def _forget(self) -> None:
        """The localizers of other tunings, which a hopping stream would come back to."""
        settings, own, applied = self._settings, self._own.calibration, self._applied

        @functools.lru_cache(_REMEMBERED_TUNINGS)
        def remembered(array: Array, stale: bool) -> Localizer:
            return _localizer(array, settings, None if stale else own, applied)

        self._remembered = remembered

    def _rebuild(self, array: Array) -> None:
        self._array = array
        try:
            localizer = self._remembered(array, self._own.stale)
            self._unsuited = False
        except NearfieldError as error:  # Such as S-parameters that do not reach this frequency.
            localizer, self._unsuited = self.localizer.retuned(array.frequency_hz), True
            warn(f"fixes are marked channel_fault, since {error}")
        self._use(localizer)

    def _use(self, localizer: Localizer) -> None:
        self._stream = localizer.stream()
        self._signals = Multiband(self._stream.estimator, streaming=True)
        self._hops = Multiband(self._stream.estimator, streaming=False)

    def _follow_calibration(self, applied: Applied | None) -> None:
        before, self._applied = self._applied, applied
        if before is None and self._own.calibration is not None:
            warn("the streams are calibrated already, so the sink ignores its own calibration")
        if (before and before.serial) != (applied and applied.serial):
            self._forget()
            self._rebuild(self._array)

    def _follow_positions(self, places: Places | None) -> None:
        self._places, self._misplaced = places, False
        given = self._given.retuned(self._array.frequency_hz)
        try:
            array = given if places is None else given.placed(places)
            listed = listed_m(array.layout_m[:8])
            told = f"the stream has its elements at {listed}{', ...' * (array.antennas > 8)} m"
            if array.moved_from(given) and (self._applied or self._own.calibration is not None):
                raise NearfieldError(f"{told}, but the calibration was made with them elsewhere")
        except NearfieldError as error:
            self._misplaced = True
            warn(f"fixes are marked channel_fault, since {error}: {_GEOMETRY_CURE}")
            return
        if array.moved_from(given) and not self._quiet:
            warn(f"{told}, which is used in place of the array's geometry: {_GEOMETRY_CURE}")
        if array.layout_m.tolist() != self._array.layout_m.tolist():
            self._rebuild(array)

    def _follow_stream(self, hertz: float) -> None:
        before, self._stream_hz = self._stream_hz, hertz
        if not self._applied:
            self._own.tuned(hertz)
        if before is not None:
            self._retune(hertz, "retuned")
        elif not self._is_near(hertz, _NEAR_FREQUENCY):
            given = self._array.frequency_hz / 1e6
            self._retune(hertz, f"the array was given for {given:.9g} MHz, but the stream is tuned")
        elif not self._is_near(hertz, _SAME_FREQUENCY):
            self._retune(hertz, None)  # A tuner's rounding, or a small offset.

    def _retune(self, hertz: float, cause: str | None) -> None:
        array = self._array.retuned(hertz)
        if not self._applied:
            self._own.check(array)
        self._rebuild(array)
        if cause and not (
            self._own.stale or self._unsuited or (self._quiet and cause == "retuned")
        ):
            stale = "a calibration from another tuning is stale"
            warn(
                f"{cause} to {hertz / 1e6:.9g} MHz: the wavelength follows that frequency, but "
                f"{stale}"
            )

    def _needs_samples(self) -> bool:
        """Whether its own calibration has delays. It warns of that, and of one from a tone."""
        if (calibration := self._own.calibration) is None:
            return False
        delayed = getattr(calibration, "has_delays", False)
        from_tone = getattr(calibration, "tone_cycles_per_sample", None) is not None
        if (delayed or from_tone) and not self._warned_of_samples:
            self._warned_of_samples = True
            cause = (
                "has delays, which cannot be taken out of a covariance, so fixes are marked "
                "channel_fault"
                if delayed
                else "holds only at its tone's frequency, which a covariance does not show"
            )
            warn(f"the calibration {cause}: give it to apply_calibration, ahead of the accumulator")
        return bool(delayed)


def _localizer(
    array: Array, settings: dict[str, Any], own: Any, applied: Applied | None
) -> Localizer:
    if named := touchstone.named_file(settings.get("coupling")):
        try:
            matrix = touchstone.read_touchstone(named[0], array, load_ohms=named[1])
        except OSError as error:
            raise NearfieldError(f"the coupling {named[0]}: {error.strerror}") from None
        settings = {**settings, "coupling": matrix}
    return Localizer(array, **settings, calibration=applied.remainder(array) if applied else own)
