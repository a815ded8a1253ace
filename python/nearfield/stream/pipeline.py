"""The whole way from a receiver's samples to fixes."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.covariance import DEFAULT_SNAPSHOTS
from ..dsp.framing import Framing
from ..errors import NearfieldError, real_number, setting, whole_number
from ..fusing.station import mirror_deg
from ..localize.estimator import Estimator
from ..localize.fix import Fix
from ..localize.localizer import Localizer
from ..model.array import MAX_ELEMENTS, Array, check_array
from ..model.units import SPEED_OF_LIGHT, parse_frequency, parse_range
from ..tracking.labels import Labels, Names, checked_name
from .channels import Channels, wiring
from .continuity import Reception
from .correction import Correction
from .following import Following
from .frames import Framer, StreamFrame
from .locating import Locating
from .pooling import Pooling
from .seeking import Seeking, Signals
from .selection import Selection
from .walking import Plan, Progress
from .watch import Watch


class Result(NamedTuple):
    """A frame and its fix. ``reported`` is the fix too, or with tracking the tracked one."""

    frame: StreamFrame
    estimator: Estimator
    fix: Fix
    reported: Fix


class Pipeline:
    """Samples in, fixes out: channels, calibration, alignment, health, band, frames, fixes, tracks.

    ``array`` has an element for each row of the samples, and the tuner's frequency.

    snapshots: the samples in a frame, which gives one fix; 8192 by default. ``overlap`` and
        ``forgetting`` are those of covariance_accumulator.
    signals: "auto" finds the signals in the band, and gives each burst or hop a fix at its own
        frequency. "100k:12.5k,-300k:25k", or such pairs, keeps to those channels. ``snapshots`` is
        then the longest frame, by default half a second.
    sound: True, or its speed, for real-valued samples from microphones. Only the places of
        ``array`` count then.
    calibration: a Calibration or a file's name. Its delays, gains and coupling are all used.
    channels: the rows to use, in their order along the array, as a list or as "4,3,x,1,0".
    inputs: the number of rows, if ``array`` has only those that ``channels`` picks among them.
    align: measure the channels' delays from the samples themselves.
    offset_hz, bandwidth_hz: where the signal is, from the tuner, and how much to keep around it.
    squelch_db: make no fix of a frame with less power per channel.
    keep_dc: do not take each frame's mean out.
    track: give tracks, as a Tracker does, in place of single fixes.
    station: marks each fix as this station's, for a Fusion.
    names: the transmitters' names by frequency, as {"keys": "868.3M"} or "keys=868.3M". Without
        ``signals``, a fix gets the only name that lies in its band.
    name: the stream's, for warnings.
    settings: those of Localizer. ``coupling`` may also name a Touchstone file.

    The fixes do not depend on how the samples are cut. A faulty channel, or a calibration that no
    longer holds, gives a warning and fixes marked channel_fault. It belongs to one thread.
    """

    #: Whether the stream may yet tell a sample rate that is needed.
    _takes_tagged_rate = False

    def __init__(
        self,
        array: Array,
        *,
        sample_rate_hz: float | str | None = None,
        snapshots: int | None = None,
        overlap: int = 0,
        forgetting: float = 0.0,
        calibration: Any = None,
        channels: Channels = None,
        align: bool = False,
        offset_hz: float | str = 0.0,
        bandwidth_hz: float | str | None = None,
        squelch_db: float | None = None,
        keep_dc: bool = False,
        track: bool = False,
        follow_frequency: bool = True,
        follow_geometry: bool = True,
        name: str | None = None,
        signals: Signals = None,
        sound: bool | float | None = None,
        inputs: int | None = None,
        station: str | None = None,
        names: Names = None,
        **settings: Any,
    ) -> None:
        check_array(array)
        self._station = None if station is None else checked_name(setting("station"), station)
        self._labels = Labels(names)
        rate = (
            None
            if sample_rate_hz is None
            else parse_frequency(sample_rate_hz, name="sample_rate_hz")
        )
        if hasattr(settings.get("coupling"), "gains") and calibration is None:
            calibration = settings.pop("coupling")
        self._array = array
        self._inputs = whole_number(
            "inputs", inputs or array.elements, array.elements, MAX_ELEMENTS
        )
        self._wiring = wired = wiring(array, calibration, channels, rate, self._inputs)
        chosen = Selection(offset_hz, bandwidth_hz, squelch_db)  # type: ignore[arg-type]
        self._seeking = seeking = Seeking.of(signals, sound, chosen)
        self._chosen, self._selection = chosen, Selection() if seeking else chosen
        self._cutting: dict[str, Any] = {"remove_dc": not keep_dc, "squelch_db": squelch_db}
        self._snapshots = None if snapshots is None else whole_number("snapshots", snapshots, 1)
        if not seeking:
            self._cutting.update(overlap=overlap, forgetting=forgetting)
        elif overlap or forgetting:
            raise NearfieldError("each signal has its own frames: leave out overlap and forgetting")
        else:
            settings = seeking.defaults(array) | settings
        self._needs_rate = bool(seeking or chosen.bandwidth_hz)
        waiting = self._needs_rate and rate is None and self._takes_tagged_rate
        framing = Framing(wired.array.elements, DEFAULT_SNAPSHOTS) if waiting else self._cut(rate)
        speed = seeking.speed if seeking else None
        follow_frequency = follow_frequency and not speed
        self._correction = Correction(
            wired.array,
            wired.calibration,
            align=bool(align),
            follow_frequency=follow_frequency,
            name=name or "the stream",
            speed=speed or SPEED_OF_LIGHT,
        )
        watch = Watch(
            wired.array.positions_m,
            wired.channels,
            framing,
            name=name,
            aligning=bool(align),
            calibrated=bool(wired.calibration),
            speed=self._correction.speed,
        )
        watch.expects_delays = lambda: self._correction.walking
        self._framer = Framer(
            framing,
            self._locate,
            channels=wired.channels,
            correction=self._correction,
            watch=watch,
            offset_hz=self._selection.offset_hz,
            following=follow_frequency,
        )
        self._framer.begin(0, Reception(sample_rate_hz=rate))
        signal = wired.array.retuned(self._selection.signal_hz(array.frequency_hz))
        if settings.get("range_m") is not None:  # In wavelengths too, it stays put at a retune.
            settings["range_m"] = parse_range(
                settings["range_m"], signal.wavelength_m, name=setting("range_m")
            )
        self._locating = Locating(
            signal,
            settings,
            applied=self._correction.applied,
            follow_frequency=follow_frequency,
            follow_geometry=follow_geometry,
            quiet=name is not None,
            following=Following(self._selection.offset_hz, name or "the stream"),
            speed=speed,
        )
        self._rate_hz, self._tracking = rate, bool(track)
        self._start_tracks()
        self._fixes: list[Fix] = []
        self._deliver: Callable[[Result], object] = lambda found: self._fixes.append(found.reported)

    @property
    def localizer(self) -> Localizer:
        """The one now in use, with its array and search region."""
        return self._locating.localizer

    @property
    def calibration(self) -> Any:
        """The one in use, or None."""
        return self._correction.validity.calibration

    @property
    def dropped_signals(self) -> int:
        """How often a signal was left out, since more were on at once than are followed."""
        return self._framer.framing.dropped_signals

    def feed(self, samples: ArrayLike) -> list[Fix]:
        """Take the next (channels, n) samples, and return the fixes that are now ready.

        The channels are checked 65536 samples at a time (fewer beyond 16 channels), and a fix
        waits for that. ``hurry`` and ``flush`` give the rest.
        """
        try:
            rows = np.asarray(samples)
        except ValueError:
            rows = np.empty(0)
        if rows.ndim != 2 or len(rows) != self._inputs or rows.dtype.kind not in "iufc":
            raise NearfieldError(
                f"samples must be numbers shaped ({self._inputs}, n), a row per channel, "
                f"not {rows.dtype} of shape {rows.shape}"
            )
        return self._after(self._framer.feed, rows)

    def hurry(self) -> list[Fix]:
        """The fixes of all the frames that are complete, for a slow stream that goes on."""
        return self._after(self._framer.hurry)

    def flush(self) -> list[Fix]:
        """End the stream, and return its last fixes. What is left makes a shorter frame.

        A walk that is under way gives its calibration now, if it will do.
        """
        self._framer.flush()
        return self._after(self._correction.end_walk)

    def restart(
        self, *, lost: int = 0, time: float | None = None, frequency: float | str | None = None
    ) -> list[Fix]:
        """As ``flush``, where the stream goes on after a gap of ``lost`` samples or a retune.

        ``time`` is the next sample's, in seconds; give it before the first too. A new
        ``frequency`` makes the calibration stale.
        """
        told, sample = self._framer.reception, self._framer.sample
        lost, before = whole_number("lost", lost), told.time(sample)
        if time is None and before is not None and told.sample_rate_hz:
            time = before + lost / told.sample_rate_hz
        told = told._replace(
            clock=None if time is None else (sample, real_number("time", time), 0.0)
        )
        hertz = (
            self._correction.array.frequency_hz if frequency is None else parse_frequency(frequency)
        )
        self._array.retuned(self._selection.signal_hz(hertz))  # Fail before anything changes.
        self._framer.flush()
        if not math.isclose(hertz, self._correction.array.frequency_hz):
            told = told._replace(frequency_hz=hertz)
            if sample:
                self._correction.validity.retuned(hertz)
        return self._after(self._framer.begin, sample, told)

    def set_calibration(self, calibration: Any) -> None:
        """Use another from the next sample on. It must be for the present tuning."""
        self._use(self._checked(calibration))

    def set_names(self, names: Names) -> None:
        """Name the transmitters anew, from the next fix on."""
        self._labels = Labels(names)

    def measure(self, samples: int | None = None) -> None:
        """Calibrate the receivers from the next samples, which must be a splitter's signal."""
        count = self._correction.measured_samples(samples)
        self._framer.flush()
        self._correction.measure(count)

    def walk(
        self,
        save_to: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        on_progress: Callable[[Progress], object] | None = None,
    ) -> None:
        """Calibrate from one source that is now carried around, until that is enough.

        Fixes go on meanwhile, marked channel_fault unless a calibration holds. ``feed`` pauses now
        and then for a fit. ``on_progress`` takes the place of the notes that tell how far it is.
        """
        self._start_walk(self._plan(save_to, overwrite, on_progress=on_progress))

    @property
    def progress(self) -> Progress | None:
        """That of the latest walk."""
        return self._correction.progress

    def _cut(self, rate_hz: float | None) -> Framing:
        """The framing that the settings ask for, at this sample rate."""
        array, size = self._wiring.array, self._snapshots
        if self._seeking:
            return self._seeking.finder(array, rate_hz, size, **self._cutting)
        band = self._selection.band(rate_hz)
        return Framing(array.elements, size or DEFAULT_SNAPSHOTS, band=band, **self._cutting)

    def _start_tracks(self) -> None:
        self._track: Callable[[Fix], Fix] = lambda fix: fix
        self._pooling = None
        if self._tracking:
            from ..tracking.tracker import Tracker

            self._track = Tracker(sample_rate_hz=self._rate_hz).update
            self._pooling = Pooling(self._locating.fused, self._rate_hz) if self._rate_hz else None

    def _plan(self, save_to: object, overwrite: bool, **settings: Any) -> Plan:
        return Plan.of(
            self._correction.array,
            save_to,
            overwrite,
            channels=self._wiring.channels,
            coupling=self._locating.coupling,
            selection=self._chosen,
            follow_geometry=self._locating.follows_geometry,
            **settings,
        )

    def _start_walk(self, plan: Plan) -> None:
        self._framer.flush()
        self._correction.start_walk(plan)

    def _checked(self, calibration: Any) -> Any:
        channels, array, _ = self._wiring
        elements = dict(zip(array.channels.tolist(), channels, strict=True))
        listed = [elements.get(element) for element in self._array.channels.tolist()]
        tuned = self._array.retuned(self._correction.array.frequency_hz)
        rate = self._framer.reception.sample_rate_hz
        return wiring(tuned, calibration, listed, rate, self._inputs).calibration

    def _use(self, calibration: Any) -> None:
        self._framer.flush()
        self._correction.use(calibration)

    def _after(self, action: Callable[..., None], *arguments: Any) -> list[Fix]:
        action(*arguments)
        fixes, self._fixes = self._fixes, []
        return fixes

    def _mark(self, fix: Fix, samples: int) -> None:
        rate_hz = self._framer.reception.sample_rate_hz
        if self._station:
            fix.duration_s = samples / rate_hz if rate_hz else None
            fix.station, fix.mirror_deg = self._station, mirror_deg(self._locating.latest.array)
        if self._labels and fix.frequency_hz is not None:
            fix.name = self._labels.of_signal(fix.frequency_hz, fix.bandwidth_hz or 0)
        elif self._labels and fix.sources:
            width_hz = self._selection.bandwidth_hz or rate_hz
            fix.name = self._labels.of_band(self._locating.latest.array.frequency_hz, width_hz or 0)

    def _locate(self, frame: StreamFrame) -> None:
        fix = self._locating.locate(frame)
        if fix.sources or not (self._seeking and self._seeking.detecting):
            self._mark(fix, frame.length)
            reported = self._track(fix)
            if self._pooling and frame.emission:
                reported = self._pooling.pooled(reported, fix, frame.emission)
            self._deliver(Result(frame, self._locating.latest, fix, reported))
