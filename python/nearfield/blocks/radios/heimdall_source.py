"""A KrakenSDR, through its Heimdall firmware's network interface."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import NearfieldError, positive_number, warn, whole_number
from ...io.radios import heimdall_control as control
from ...io.radios.heimdall_client import DATA_PORT, FrameClient
from ...io.radios.heimdall_header import MAX_CHANNELS, Header
from ...stream.continuity import GAP, OVERDRIVEN
from ..runtime.base import Block, Buffers, samples_per_call, setter
from ..runtime.messages import radio_tags, tag_outputs, to_pmt

# The longest that the block keeps the scheduler, and so a stop, waiting.
_WAIT_S = 0.05


class heimdall_source(Block):
    """The synchronised antenna samples of the Heimdall DAQ on ``host``, a channel on each output.

    ``frequency`` and ``gain_db`` are sent to the DAQ if given; frames from before the first tuning
    takes hold are left out. The stream starts with rx_time, rx_rate and rx_freq tags. They come
    again, with a ``gap`` tag, after lost or unusable frames and any change of setting. An
    ``overdriven`` tag lists the channels that clip, whenever that changes.

    Construction fails if nothing listens. Later the block reconnects by itself, also when the DAQ
    has been silent for ``timeout_s`` longer than a frame lasts. A stop waits for the frame that is
    on its way, for at most 5 s longer than a frame lasts, since leaving earlier kills the DAQ.
    """

    def __init__(
        self,
        host: str,
        *,
        elements: int = 5,
        frequency: float | str | None = None,
        gain_db: float | None = None,
        port: int = DATA_PORT,
        control_port: int = control.CONTROL_PORT,
        timeout_s: float = 10.0,
    ) -> None:
        if not (isinstance(host, str) and host.strip() and host.isprintable()):
            raise NearfieldError(f"host must be the DAQ's name or address, not {host!r}")
        self._host = host.strip()
        # A gain for each channel must fit in one control message.
        self._elements = whole_number("elements", elements, 1, MAX_CHANNELS - 1)
        self._port = whole_number("port", port, 1, 65535)
        self._control_port = whole_number("control_port", control_port, 1, 65535)
        self._timeout_s = positive_number("timeout_s", timeout_s)
        self._frequency_hz = None if frequency is None else control.tuner_frequency(frequency)
        self._gain = None if gain_db is None else control.tuner_gain(gain_db)
        self._open()
        super().__init__("heimdall_source", [], [np.complex64] * self._elements)
        names = "frames skipped_frames lost_frames overdriven_frames reconnections"
        self._counts = dict.fromkeys(names.split(), 0)
        self._seen: Header | None = None
        self._used: Header | None = None
        self._calibrated = False
        self._clock: tuple[float | None, int] = None, 0
        self._rest: np.ndarray = np.empty((self._elements, 0), np.complex64)
        self._tags: dict[str, Any] = {}
        self._reserve_output(samples_per_call(self._elements))

    @property
    def counts(self) -> dict[str, int]:
        """Heimdall's frames: passed on, left out as unusable, never received, and clipped."""
        return dict(self._counts)

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Returns at once. The DAQ calibrates itself anew, and the tags tell when it has."""
        self._frequency_hz = control.tuner_frequency(frequency)
        self.tuner.request(self._frequency_hz, None)

    @setter
    def set_gain_db(self, gain_db: float) -> None:
        """The same on every channel: the nearest of the tuner's steps, from 0 to 49.6."""
        self._gain = control.tuner_gain(gain_db)
        self.tuner.request(None, self._gain)

    def _open(self) -> None:
        self.tuner = tuner = control.Tuner(self._host, self._control_port, self._elements)
        self.client = FrameClient(self._host, self._port, self._elements, self._timeout_s, tuner)
        self._closed, self._connection, self._obstacle = False, 0, ""
        self._tuning = self._interrupted = True
        if (self._frequency_hz, self._gain) != (None, None):
            try:
                tuner.check()
            except NearfieldError:
                self.client.close()
                raise
            tuner.request(self._frequency_hz, self._gain)

    def stop(self) -> bool:
        self._closed = True
        self.client.close()
        return super().stop()

    def _process(self, inputs: Buffers, outputs: Buffers) -> int:
        if (obstacle := self.tuner.obstacle) != self._obstacle:
            self._obstacle = obstacle
            if obstacle:
                warn(f"the frequency and the gain stay as they are, since {obstacle}")
        if self.peek() is None:
            return 0
        tag_outputs(self, len(outputs), self._tags)
        count = min(len(outputs[0]), self._rest.shape[1])
        for output, channel in zip(outputs, self._rest, strict=True):
            output[:count] = channel[:count]
        self._rest, self._tags = self._rest[:, count:], {}
        return count

    def peek(self) -> Header | None:
        """The header of the samples that are next to go out, after a short wait for some."""
        if self._closed:
            self._open()
        if not self._rest.size and (received := self.client.next(_WAIT_S)):
            self._take(*received)
        return self._used if self._rest.size else None

    def _take(self, header: Header, samples: np.ndarray, connection: int) -> None:
        if connection != self._connection:
            self._counts["reconnections"] += connection - self._connection
            self._connection, self._interrupted = connection, True
            # A DAQ that was restarted has gone back to its own configuration.
            self._tuning = True
            self.tuner.request(self._frequency_hz, self._gain)
        if self._seen is not None:
            self._counts["lost_frames"] += header.frames_since(self._seen) or 0
        self._seen = header
        self._calibrated |= not header.is_data
        if not header.usable or (self._tuning and not control.is_tuned(header, self._frequency_hz)):
            self._counts["skipped_frames"] += 1
            return
        if header.overdriven:
            if not self._counts["overdriven_frames"]:
                channels = ", ".join(map(str, header.overdriven))
                warn(f"the KrakenSDR clips on channel {channels}: lower its gain")
            self._counts["overdriven_frames"] += 1
        self._counts["frames"] += 1
        self._rest, self._tags = samples, self._tags_for(header)
        if header.overdriven != (self._used.overdriven if self._used else ()):
            self._tags[OVERDRIVEN] = to_pmt(list(header.overdriven))
        self._used = header
        self._tuning = self._interrupted = self._calibrated = False

    def _tags_for(self, header: Header) -> dict[str, Any]:
        """None within a run: the frame index tells the gaps, since the time stamps jitter."""
        last, time, rate = self._used, header.time, header.sample_rate_hz
        missing = None if last is None else header.frames_since(last)
        started, count = self._clock
        if last is not None and missing == 0 and rate == last.sample_rate_hz:
            same = (header.frequency_hz, header.gains_db) == (last.frequency_hz, last.gains_db)
            if same and not self._interrupted:
                self._clock = started, count + header.length
                return {}
            if started is not None and not self._interrupted:
                time = started + count / rate
        time = None if time is None or time < 0 else time
        self._clock = time, header.length
        tags = radio_tags(time, rate or None, header.frequency_hz or None)
        if last is not None:
            tags[GAP] = to_pmt(header.samples_since(last, calibrated=self._calibrated))
        return tags
