"""Covariances in, fixes out."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..errors import NearfieldError, real_number, warn, whole_number
from ..io import touchstone
from ..io.results.writers import TableWriter
from ..model.array import Array
from ..model.units import parse_frequency
from ..solve.fix import Fix
from ..solve.localizer import Localizer
from .calibrated import Applied, loaded, outlives_relock
from .runtime.base import Block, Buffers, setter
from .runtime.messages import (
    CALIBRATION,
    FRAME,
    POSITIONS,
    RELOCKED,
    TRUTH,
    numbers_in,
    symbol,
    to_pmt,
)
from .runtime.outbox import SKIMMED, Outbox

# Few enough that the error bars of a usual frame come out too wide, rather than too narrow.
_ASSUMED_SNAPSHOTS = 100
# Relative differences between the stream's frequency and the array's: rounding, and a mistake.
_SAME_FREQUENCY, _NEAR_FREQUENCY = 1e-9, 1e-3
_GEOMETRY_CURE = "set the array to match, or turn follow_geometry off if the stream is mistaken"


class localizer_sink(Block):
    """Locates the sources in each covariance, and publishes a PMT dict on the port ``fixes``.

    ``array`` and ``settings`` are those of Localizer. ``on_fix`` is called with each Fix, in the
    block's thread; ``print_fixes`` prints them as a table. ``snapshots`` is the frame length of
    covariances that carry no ``frame`` tag, such as gr-doa's, and ``overlap`` the samples that two
    of those share. The wavelength and the elements' places follow what the stream says of them,
    unless ``follow_frequency`` or ``follow_geometry`` is False.

    ``calibration`` may be a file's name, and ``coupling`` a Touchstone file's. Behind
    apply_calibration, which alone can take delays out, the sink needs no calibration of its own.

    The port ``spectrum``, if connected, carries the spectrum at most every
    ``spectrum_interval_s``. The port ``truth`` passes on where simulated sources are, before the
    first fix to which that applies; the attribute ``truth`` holds the same dict.
    """

    def __init__(
        self,
        array: Array,
        *,
        snapshots: float | None = None,
        on_fix: Callable[[Fix], object] | None = None,
        print_fixes: bool = False,
        follow_frequency: bool = True,
        spectrum_interval_s: float = 0.1,
        follow_geometry: bool = True,
        overlap: int = 0,
        **settings: Any,
    ) -> None:
        if on_fix is not None and not callable(on_fix):
            raise NearfieldError(f"on_fix must be a function that takes a Fix, not {on_fix!r}")
        self._snapshots = None if snapshots is None else real_number("snapshots", snapshots, 1)
        self._overlap = whole_number("overlap", overlap, 0, (self._snapshots or 1) - 1)
        self._interval_s = real_number("spectrum_interval_s", spectrum_interval_s, 0)
        self._applied: Applied | None = None
        settings = _with_calibration(settings)
        self._use(self._localizer(array, settings))
        super().__init__("localizer_sink", [(np.complex64, array.elements**2)], [])
        self._array, self._settings, self._follow = array, settings, follow_frequency
        self._listeners: list[Callable[[Fix], object]] = [on_fix] if on_fix else []
        if print_fixes:
            self._listeners += [TableWriter(sys.stdout).write, lambda fix: sys.stdout.flush()]
        self._stream_hz: float | None = None
        self._stale = self._misplaced = self._warned_of_samples = False
        self._follow_geometry = follow_geometry
        self._places: list[float] | None = None
        self._faulty: Callable[[int], bool] = lambda sample: False
        self._spectrum_due = 0.0
        self._fixes_port = Outbox(self, "fixes", limit=1024, patience_s=1.0)
        self._truth_port = Outbox(self, TRUTH, limit=1024)
        self._spectrum_port = Outbox(self, "spectrum", limit=16)
        self._fixes = self._unpublished = 0
        self.truth: dict[str, Any] | None = None

    @property
    def localizer(self) -> Localizer:
        """The one now in use, with its array and search region."""
        return self._current[0]

    @property
    def counts(self) -> dict[str, int]:
        """Fixes made so far, and how many of them a stalled reader kept off the port."""
        return {"fixes": self._fixes, "unpublished_fixes": self._unpublished}

    @setter
    def set_localizer(self, **changes: Any) -> None:
        """Change any of Localizer's settings, such as ``coupling`` or ``sources``."""
        with self._lock:
            changes = _with_calibration(changes)
            settings = {**self._settings, **changes}
            # A new calibration is for the present tuning.
            stale = self._stale and "calibration" not in changes
            self._use(self._localizer(self.localizer.array, settings, stale=stale))
            self._settings, self._stale = settings, stale

    def set_channel_fault(self, faulty: bool | Callable[[int], bool]) -> None:
        """Mark fixes channel_fault while True, or where a function of the fix's sample says so."""
        self._faulty = faulty if callable(faulty) else lambda sample: bool(faulty)

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Retune, for a radio that does not tag its frequency. A stream that does has the say."""
        hertz = parse_frequency(frequency)
        if self._stream_hz is None and not self._tuned_to(hertz, _SAME_FREQUENCY):
            self._retune(hertz, "retuned")

    def _prepare(self) -> None:
        for port in (self._fixes_port, self._truth_port, self._spectrum_port):
            port.open()

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        elements, first = self._array.elements, self.nitems_read(0)
        # A few at a time, so that a stop does not wait for a whole buffer of slow searches.
        matrices = inputs[0][:64].reshape(-1, elements, elements).transpose(0, 2, 1)
        frames = self._tags(FRAME, first, len(matrices))
        # In this order, since a calibration bears on the two after it.
        followers = (
            (TRUTH, self._pass_on_truth),
            (CALIBRATION, self._follow_calibration),
            (POSITIONS, self._follow_positions),
            (RELOCKED, self._follow_relock),
        )
        events = [
            (t, follow) for key, follow in followers if (t := self._tags(key, first, len(matrices)))
        ]
        deadline, fixes = time.monotonic() + 0.1, []
        for item, matrix in enumerate(np.ascontiguousarray(matrices, complex), first):
            for tags, follow in events:
                if item in tags:
                    follow(tags[item])
            fixes.append(self._locate(matrix, _facts(frames.get(item)) or self._untagged(item)))
            if time.monotonic() > deadline:
                break
        if self._fixes_port.skimmed:  # A message costs as much as its fix.
            for fix in fixes[-SKIMMED:]:
                self._publish_fix(fix)
        self.consume_each(len(fixes))
        return len(fixes)

    def _tags(self, key: str, first: int, count: int) -> dict[int, Any]:
        tags = self.gateway.get_tags_in_range(0, first, first + count, symbol(key))
        return {tag.offset: tag.value for tag in tags}

    def _untagged(self, item: int) -> dict[str, Any]:
        if self._snapshots is None:
            self._snapshots = _ASSUMED_SNAPSHOTS
            warn(
                "the covariances carry no frame tags, so the error bars assume "
                f"{_ASSUMED_SNAPSHOTS} snapshots: set the sink's snapshots to the true number"
            )
        sample = round(item * (self._snapshots - self._overlap))
        return {"sample": sample, "snapshots": self._snapshots}

    def _locate(self, matrix: np.ndarray, facts: dict[str, Any]) -> Fix:
        if self._follow and facts.get("frequency_hz", self._stream_hz) != self._stream_hz:
            self._follow_stream(facts["frequency_hz"])
        localizer, stream = self._current
        sample, snapshots, applied = facts["sample"], facts["snapshots"], self._applied
        if applied:
            sample += applied.skipped
            snapshots = max(1.0, snapshots * applied.snapshots_per_sample)
        fix = stream.locate(matrix, snapshots=snapshots, sample=sample, time=facts.get("time"))
        uncorrected = (applied.stale if applied else self._lacks_alignment()) or self._misplaced
        if self._faulty(sample) or uncorrected or self._stale or facts.keys() & _FAULTS:
            fix = fix.distrusted("channel_fault")
        self._fixes += 1
        if self._spectrum_port.connected:
            self._publish_spectrum(localizer, matrix, facts["snapshots"], fix)
        if self._fixes_port.connected and not self._fixes_port.skimmed:
            self._publish_fix(fix)
        for listener in self._listeners:
            listener(fix)
        return fix

    def _lacks_alignment(self) -> bool:
        """Whether the sink's own calibration needs the samples. It warns of either such case."""
        calibration = self._settings.get("calibration")
        delayed = getattr(calibration, "_delayed", False)
        from_tone = getattr(calibration, "tone_cycles_per_sample", None) is not None
        if (delayed or from_tone) and not self._warned_of_samples:
            self._warned_of_samples = True
            cause = (
                "has delays, which a covariance cannot be rid of, so fixes are marked channel_fault"
                if delayed
                else "holds only at its tone's frequency, which a covariance does not show"
            )
            warn(f"the calibration {cause}: give it to apply_calibration, ahead of the accumulator")
        return bool(delayed)

    def _publish_fix(self, fix: Fix) -> None:
        if self._fixes_port.has_room():
            self._fixes_port.publish(to_pmt(fix.to_dict()))
            return
        if not self._unpublished:
            warn("a reader of the fixes port has stalled: fixes are left out until it catches up")
        self._unpublished += 1

    def _publish_spectrum(
        self, localizer: Localizer, matrix: np.ndarray, snapshots: float, fix: Fix
    ) -> None:
        if time.monotonic() < self._spectrum_due or not self._spectrum_port.has_room():
            return
        if np.isfinite(matrix).all() and matrix.any():
            began = time.monotonic()
            spectrum = localizer.spectrum(matrix, coupling=fix.coupling, snapshots=snapshots)
            self._spectrum_port.publish(to_pmt({"sample": fix.sample, **vars(spectrum)}))
            # Spectra get at most a tenth of the time, unless every one is wanted.
            now = time.monotonic()
            self._spectrum_due = self._interval_s and now + max(
                self._interval_s, 10 * (now - began)
            )

    def _pass_on_truth(self, truth: Any) -> None:
        self.truth = pmt.to_python(truth)
        if self._truth_port.connected and self._truth_port.has_room():
            self._truth_port.publish(truth)

    def _localizer(
        self, array: Array, settings: dict[str, Any], *, stale: bool = False
    ) -> Localizer:
        settings = dict(settings)
        if named := touchstone.named_file(settings.get("coupling")):
            try:
                settings["coupling"] = touchstone.read_touchstone(
                    named[0], array, load_ohms=named[1]
                )
            except OSError as error:
                raise NearfieldError(f"the coupling {named[0]}: {error.strerror}") from None
        if self._applied:
            settings["calibration"] = self._applied.remainder(array)
        elif stale:
            settings["calibration"] = None
        return Localizer(array, **settings)

    def _follow_positions(self, tag: Any) -> None:
        places = numbers_in(tag)
        if not self._follow_geometry or places == self._places:
            return
        with self._lock:
            given = self._array.retuned(self.localizer.array.frequency_hz)
            self._places, self._misplaced = places, False
            try:
                array = given._placed(places)
                moved = array._moved_from(given)
                listed = ", ".join(f"{x:z.4g}" for x in array._sites_m[:8])
                told = f"the stream has its elements at {listed}{', ...' * (len(places) > 8)} m"
                if moved and (self._applied or _calibrated(self._settings)):
                    raise NearfieldError(f"{told}, and the calibrated array does not")
                if array != self.localizer.array:
                    self._use(self._localizer(array, self._settings, stale=self._stale))
            except NearfieldError as error:
                self._misplaced = True
                warn(f"fixes are marked channel_fault, since {error}: {_GEOMETRY_CURE}")
                return
        if moved:
            warn(f"{told}, which is used in place of the array's geometry: {_GEOMETRY_CURE}")

    def _follow_relock(self, tag: Any) -> None:
        """apply_calibration judges this for its own calibration."""
        with self._lock:
            own = _calibrated(self._settings) and not (self._applied or self._stale)
            if own and not outlives_relock(tag):
                self._stale = True
                warn(
                    "the radio's phases change at each start and retune: the calibration is stale, "
                    "and fixes are marked channel_fault"
                )

    def _follow_calibration(self, tag: Any) -> None:
        applied = Applied.from_pmt(tag)
        with self._lock:
            before, self._applied = self._applied, applied
            if before is None and _calibrated(self._settings):
                warn("the streams are calibrated already, so the sink ignores its own calibration")
                self._stale = False
            if before is None or before.serial != applied.serial:
                self._use(self._localizer(self.localizer.array, self._settings, stale=self._stale))

    def _use(self, localizer: Localizer) -> None:
        self._current = localizer, localizer.stream()  # One assignment, for the block's thread.

    def _tuned_to(self, hertz: float, tolerance: float) -> bool:
        return math.isclose(hertz, self.localizer.array.frequency_hz, rel_tol=tolerance)

    def _follow_stream(self, hertz: float) -> None:
        before, self._stream_hz = self._stream_hz, hertz
        if before is not None:
            self._retune(hertz, "retuned")
        elif self._tuned_to(hertz, _SAME_FREQUENCY):
            return
        elif self._tuned_to(hertz, _NEAR_FREQUENCY):
            self._retune(hertz, None, same_tuning=True)  # A tuner's rounding, or a small offset.
        else:
            given = self.localizer.array.frequency_hz / 1e6
            cause = f"the array was given for {given:.9g} MHz, but the stream is tuned"
            self._retune(hertz, cause, same_tuning=True)

    def _retune(self, hertz: float, cause: str | None, *, same_tuning: bool = False) -> None:
        """Phases change at a retune. apply_calibration judges that for its own calibration."""
        with self._lock:
            array = self.localizer.array.retuned(hertz)
            own = _calibrated(self._settings) and not self._applied
            self._stale = own and (self._stale or not same_tuning)
            try:
                self._use(self._localizer(array, self._settings, stale=self._stale))
            except NearfieldError as error:  # A calibration or S-parameters for another frequency.
                self._use(self.localizer.retuned(hertz))
                self._stale = True
                warn(f"fixes are marked channel_fault, since {error}")
                return
        if cause:
            stale = (
                "the calibration is stale and fixes are marked channel_fault"
                if self._stale
                else "a calibration from another tuning is stale"
            )
            warn(f"{cause} to {hertz / 1e6:.9g} MHz: the wavelength follows, but {stale}")


def _with_calibration(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with any calibration loaded, and under its own name."""
    if hasattr(settings.get("coupling"), "gains") and settings.get("calibration") is None:
        return {**settings, "coupling": "auto", "calibration": settings["coupling"]}
    if "calibration" in settings:
        return {**settings, "calibration": loaded(settings["calibration"])}
    return settings


def _calibrated(settings: dict[str, Any]) -> bool:
    return settings.get("calibration") is not None


def _facts(tag: Any) -> dict[str, Any]:
    """A frame tag as a dict, empty if it is not one. pmt.to_python is too slow for every frame."""
    facts: dict[str, Any] = {}
    if tag is None or not pmt.is_dict(tag):
        return facts
    for key, convert in _FACTS:
        value = pmt.dict_ref(tag, symbol(key), pmt.PMT_NIL)
        if value is not pmt.PMT_NIL:
            facts[key] = convert(value)
    return facts if "sample" in facts and "snapshots" in facts else {}


_FAULTS = {"out_of_step", "overdriven", "uncalibrated"}
_FACTS = (
    ("sample", pmt.to_uint64),
    ("snapshots", pmt.to_double),
    ("time", pmt.to_double),
    ("frequency_hz", pmt.to_double),
    *((fault, pmt.to_bool) for fault in _FAULTS),
)
