"""A recording through a Pipeline."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

from ..errors import NearfieldError, note, quietly, setting, warn
from ..io.recordings import names
from ..io.recordings.hints import Hints
from ..io.recordings.opening import Recording, open_one
from ..localize.fix import Fix
from ..model.array import Array, check_array
from .channels import entries, loaded
from .continuity import Reception, listed_places
from .driven import DrivenPipeline
from .geometry import LAYOUTS, Geometry
from .pipeline import Result
from .seeking import speed_of
from .selection import Selection

#: In a recording: its radio may come up with other phases at each start.
RELOCKED_KEY = "nearfield:relocked"
# Fewer samples give too few cells to find a signal in.
_SHORTEST = 2047
# Of two shapes, one is clearly wrong if its error bars are so many times as wide in so many fixes.
# With the right shape beside a wrong one, that ratio stayed under 2 in simulated rooms.
_CLEARLY, _COMPARED_FIXES = 5, 4


def locate(
    paths: names.Name | Iterable[names.Name] | Recording,
    *,
    array: Array | None = None,
    **settings: Any,
) -> Iterator[Fix]:
    """The fixes of a recording, one by one, as ``nearfield locate`` gives them.

    ``settings`` are those of Pipeline and of open_recording. The file's own frequency and geometry
    are used, unless ``array`` overrides both, or ``frequency``, ``wavelength``, ``spacing``,
    ``positions``, ``circle``, ``geometry``, ``clockwise`` or ``pattern`` a part. Failing
    those, the geometry is the calibration's. A wrong setting or file raises at once.
    """

    def taken(*keys: str) -> dict[str, Any]:
        return {key: settings.pop(key) for key in keys if key in settings}

    hints = taken("elements", "datatype", "variable", "channel_axis", "iq_pairs", "sample_rate_hz")
    if isinstance(paths, Recording) and hints:
        raise NearfieldError(
            f"{next(iter(hints))} is for opening a file: give it to open_recording"
        )
    if isinstance(recording := paths, Recording):
        elements = None
    else:
        rate, channels = hints.pop("sample_rate_hz", None), settings.get("channels")
        told = Hints(**hints, sound=bool(speed_of(settings.get("sound"))))
        told.picked = None if channels is None else len(entries(channels))
        recording, elements = open_one(recording, told, rate), told.elements
    given = taken("frequency", "wavelength", *LAYOUTS, "pattern", "clockwise")
    if array is not None:
        check_array(array)
        if given:
            raise NearfieldError(f"array sets {next(iter(given))} too: give only one of them")
        given = {
            "wavelength": array.wavelength_m,
            "positions": array.positions_m,
            "pattern": array.pattern,
        }
    playback = Playback(recording, Geometry(**given, elements=elements), **settings)
    return (found.reported for found in playback.run())


class Playback:
    """``arrays`` has each segment's whole array, at the signal's frequency."""

    def __init__(
        self,
        recording: Recording,
        geometry: Geometry,
        *,
        offset_hz: float | str | None = None,
        bandwidth_hz: float | str | None = None,
        squelch_db: float | None = None,
        **settings: Any,
    ) -> None:
        if seeking := bool(settings.get("signals") or settings.get("sound")):
            chosen = Selection(offset_hz or 0.0, bandwidth_hz, squelch_db)  # type: ignore[arg-type]
        else:
            chosen = Selection.of(
                recording, offset_hz=offset_hz, bandwidth_hz=bandwidth_hz, squelch_db=squelch_db
            )
        geometry = completed(geometry, recording, settings)
        if geometry.may_be_smaller(recording.channels, settings.get("channels")):
            geometry = _likelier_circle(recording, geometry, {**settings, **asdict(chosen)})
        for remark in geometry.remarks(
            recording.channels, settings.get("channels"), recording.hardware
        ):
            note(remark, important=True)
        if settings.get("sound"):
            geometry = geometry.for_sound(recording)
        self._recording, self._offset_hz = recording, 0.0 if seeking else chosen.offset_hz
        self.arrays = geometry.arrays(recording, chosen.signal_hz if self._offset_hz else None)
        _check_segments(recording)
        pairs = zip(self.arrays, recording.segments, strict=True)
        first = next(array for array, segment in pairs if not segment.calibration)
        tuned = first.retuned(first.frequency_hz - self._offset_hz)
        self.pipeline = DrivenPipeline(
            tuned,
            sample_rate_hz=recording.sample_rate_hz,
            name=recording.name,
            inputs=recording.channels,
            **asdict(chosen),
            **settings,
        )
        if self.pipeline.calibration and recording.field(RELOCKED_KEY):
            warn(
                f"{recording.name} is from a radio whose phases may change at each start: the "
                "calibration holds only if it is from the same start of the radio, or if the "
                "phases are the same at every start"
            )

    def run(self, advance: Callable[[int], object] = lambda samples: None) -> Iterator[Result]:
        """``advance`` is told of the samples as they are read."""
        ready: deque[Result] = deque()
        self.pipeline.deliver_to(ready.append)
        made = 0
        for _ in self._steps(advance):
            made += len(ready)
            while ready:
                yield ready.popleft()
        name = self._recording.name
        seeking = self.pipeline.seeking
        if squelched := self.pipeline.framer.framing.squelched:
            note(
                f"{squelched} of the frames in {name} were under the squelch level, and are left "
                "out"
            )
        elif not made and seeking and seeking.detecting and self._recording.length > _SHORTEST:
            where = " in those channels" * bool(seeking.channels and not seeking.speed)
            note(f"{name} holds no signal that stands out of the noise{where}", important=True)
        elif not made:
            raise NearfieldError(
                f"{name} is too short to leave a frame after its delays and filters: "
                "record for longer"
            )

    def _steps(self, advance: Callable[[int], object]) -> Iterator[None]:
        framer, rate = self.pipeline.framer, self._recording.sample_rate_hz
        for segment, array in zip(self._recording.segments, self.arrays, strict=True):
            if segment.calibration:
                advance(segment.length)
                continue
            reception = Reception(
                clock=None if segment.time is None else (segment.start, segment.time, 0.0),
                sample_rate_hz=rate,
                frequency_hz=array.frequency_hz - self._offset_hz,
                overdriven=segment.overdriven,
                positions_m=listed_places(array.positions_m.tolist()),
            )
            framer.begin(segment.start, reception)
            for chunk in segment.chunks():
                framer.feed(chunk)
                advance(chunk.shape[1])
                yield
            framer.flush()
            yield


def completed(geometry: Geometry, recording: Recording, settings: Mapping[str, Any]) -> Geometry:
    """For this recording, with the channels and the calibration among a Pipeline's settings."""
    if geometry.count:
        return geometry
    coupling = settings.get("coupling")
    with quietly():  # Whoever uses it will say what there is to say.
        calibration = loaded(settings.get("calibration")) or coupling
    return geometry.completed(recording.channels, settings.get("channels"), calibration, recording)


def _likelier_circle(recording: Recording, whole: Geometry, settings: dict[str, Any]) -> Geometry:
    """A circle of only the channels that are used, if the recording clearly asks for that."""
    counts = recording.channels, len(entries(settings["channels"]))
    with quietly():
        spread, smaller = (_spread(recording, replace(whole, count=n), settings) for n in counts)
    if smaller > _CLEARLY * spread:
        return replace(whole, count=counts[0])
    if spread > _CLEARLY * smaller:
        note(f"{recording.name} fits a circle of only the {counts[1]} channels that are used")
        return replace(whole, count=counts[1])
    return whole


def _spread(recording: Recording, geometry: Geometry, settings: dict[str, Any]) -> float:
    """The error bar of θ in the first few fixes, which grows with their misfit; or NaN."""
    try:
        fixes = (found.reported for found in Playback(recording, geometry, **settings).run())
        stds = (each.theta_std_deg for fix in fixes for each in fix.sources[:1])
        first = list(itertools.islice(stds, _COMPARED_FIXES))
    except NearfieldError:
        return math.nan
    return statistics.median(first) if first else math.nan


def _check_segments(recording: Recording) -> None:
    received = [segment for segment in recording.segments if not segment.calibration]
    if not received:
        raise NearfieldError(
            f"{recording.name} holds only captures marked spatial:calibration: "
            "name a recording made through the antennas"
        )
    longest = max(segment.length for segment in received)
    if longest < recording.channels:
        raise NearfieldError(
            f"{recording.name} has at most {longest} unbroken samples, and {recording.channels} "
            f"channels need at least as many: record for longer, or check {setting('channel_axis')}"
        )
    if skipped := len(recording.segments) - len(received):
        note(
            f"{skipped} of the captures in {recording.name} are calibration signal, and are left "
            "out"
        )
    if gaps := [segment.lost for segment in recording.segments if segment.lost]:
        warn(
            f"{recording.name} lost {sum(gaps)} samples in {len(gaps)} gap{'s' * (len(gaps) > 1)}, "
            "and no frame spans a gap"
        )
