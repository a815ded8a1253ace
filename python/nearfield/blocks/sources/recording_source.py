"""A recording, played as M streams."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import NearfieldError
from ...io.recordings.opening import Recording, Segment, open_recording
from ...stream.continuity import GAP, OVERDRIVEN, POSITIONS
from ..runtime.base import DONE, Block, Buffers, samples_per_call
from ..runtime.messages import radio_tags, tag_outputs, to_pmt
from .pacing import Pacer


class recording_source(Block):
    """Plays any recording that open_recording reads, a channel on each output.

    ``paths`` and ``hints`` are open_recording's arguments; an open recording works too. Each
    segment starts with the tags of a radio and the elements' places, as far as the file gives
    them, and each after the first with a ``gap`` tag. Segments of calibration signal are left out.
    ``repeat`` plays the recording for ever, with its time running on. ``throttle`` keeps to its
    sample rate.
    """

    def __init__(
        self, paths: Any, *, repeat: bool = False, throttle: bool = False, **hints: Any
    ) -> None:
        recording = paths if isinstance(paths, Recording) else open_recording(paths, **hints)
        self._segments = [s for s in recording.segments if s.length and not s.calibration]
        if not self._segments:
            raise NearfieldError(
                f"{recording.name} holds only calibration signal: record with the antennas on"
            )
        self._pacer = Pacer(recording.sample_rate_hz) if throttle else None
        super().__init__("recording_source", [], [np.complex64] * recording.channels)
        self.recording = recording
        self._clips = any(segment.overdriven for segment in self._segments)
        self._chunks = self._play(repeat)
        self._rest: np.ndarray = np.empty((recording.channels, 0), np.complex64)
        self._reserve_output(samples_per_call(recording.channels))

    def _play(self, repeat: bool) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
        """Each chunk, with the tags for its first sample."""
        passes, duration_s = 0, self._duration_s()
        while repeat or passes == 0:
            for index, segment in enumerate(self._segments):
                tags = self._tags(segment, passes * duration_s)
                if index or passes:
                    tags[GAP] = to_pmt(int(segment.lost) if index else 0)
                for chunk in segment.chunks():
                    yield chunk, tags
                    tags = {}
            passes += 1

    def _duration_s(self) -> float:
        first, last, rate = self._segments[0], self._segments[-1], self.recording.sample_rate_hz
        if first.time is None or last.time is None or rate is None:
            return 0.0
        return last.time - first.time + last.length / rate

    def _tags(self, segment: Segment, later_s: float) -> dict[str, Any]:
        # rx_time is unsigned: a date before 1970 is left out.
        time = None if segment.time is None or segment.time < 0 else segment.time + later_s
        tags = radio_tags(time, self.recording.sample_rate_hz, segment.frequency_hz)
        if segment.points_m is not None:
            tags[POSITIONS] = to_pmt(_places(segment))
        if self._clips:
            tags[OVERDRIVEN] = to_pmt(list(segment.overdriven))
        return tags

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._rest.size:
            chunk = next(self._chunks, None)
            if chunk is None:
                return DONE
            self._rest, tags = chunk
            tag_outputs(self, len(outputs), tags)
        count = min(len(outputs[0]), self._rest.shape[1])
        if self._pacer:
            count = self._pacer.admit(count)
        for output, channel in zip(outputs, self._rest, strict=True):
            output[:count] = channel[:count]
        self._rest = self._rest[:, count:]
        return count


def _places(segment: Segment) -> list[Any]:
    """None are listed for a line whose elements are not in the order of the channels."""
    places = np.asarray(segment.positions_m)
    return list(places.tolist()) if places.ndim > 1 or (np.diff(places) > 0).all() else []
