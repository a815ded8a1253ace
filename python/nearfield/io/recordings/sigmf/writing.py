"""Write multichannel SigMF as the samples come."""

from __future__ import annotations

import bisect
import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import sigmf

from .... import __version__
from ....errors import NearfieldError, whole_number
from ....model.units import FIRST_UNIX_TIME
from ... import atomic, limits
from .. import names
from . import geometry
from .metadata import CHANNEL_INDEX_KEY, CLOCK_KEY, GEOMETRY_KEY, NUM_ELEMENTS_KEY, OVERDRIVEN_KEY

GENERATOR = f"gr-nearfield {__version__}"
EXTENSIONS = (
    {"name": "spatial", "version": "1.1.0", "optional": True},
    {"name": "nearfield", "version": "1.2.0", "optional": True},
)


def global_fields(channels: int, sample_rate_hz: float | None) -> dict[str, Any]:
    fields = {
        sigmf.DATATYPE_KEY: "cf32_le",
        sigmf.VERSION_KEY: sigmf.__specification__,
        sigmf.NUM_CHANNELS_KEY: channels,
        sigmf.SAMPLE_RATE_KEY: None if sample_rate_hz is None else float(sample_rate_hz),
        sigmf.RECORDER_KEY: GENERATOR,
        sigmf.EXTENSIONS_KEY: list(EXTENSIONS),
        NUM_ELEMENTS_KEY: channels,
        CHANNEL_INDEX_KEY: 0,
    }
    return {key: value for key, value in fields.items() if value is not None}


def capture_fields(
    start: int,
    index: int,
    frequency_hz: float | None,
    time: float | None,
    points_m: np.ndarray | None,
    overdriven: Sequence[int] = (),
) -> dict[str, Any]:
    fields: dict[str, Any] = {sigmf.SAMPLE_START_KEY: start, sigmf.GLOBAL_INDEX_KEY: index}
    if frequency_hz is not None:
        fields[sigmf.FREQUENCY_KEY] = float(frequency_hz)
    if time is not None and time < FIRST_UNIX_TIME:
        fields[CLOCK_KEY] = float(time)
    elif time is not None:
        with contextlib.suppress(ValueError, OverflowError, OSError):  # Beyond the calendar.
            moment = datetime.fromtimestamp(time, UTC)
            fields[sigmf.DATETIME_KEY] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if points_m is not None:
        fields[GEOMETRY_KEY] = geometry_field(points_m)
    if overdriven:
        fields[OVERDRIVEN_KEY] = list(overdriven)
    return fields


def geometry_field(points_m: np.ndarray) -> list[dict[str, Any]]:
    """A channel that is no element of the array has NaN."""
    return [{"point": p.tolist()} if np.isfinite(p).all() else {"unknown": True} for p in points_m]


def recording_paths(path: Path) -> tuple[Path, Path]:
    """The metadata and data files that a stem, or either of them, stands for."""
    if not path.name or path.name.endswith((names.COLLECTION, *names.ARCHIVES)):
        raise NearfieldError(f"{path} cannot name a SigMF recording: give NAME or NAME.sigmf-meta")
    meta, data = (Path(names.with_suffix(str(path), s)) for s in (names.META, names.DATA))
    return meta, data


class SigmfWriter:
    """A complex64 recording that opens whenever it is interrupted.

    The metadata is on disk before the samples that it describes, and is replaced atomically.
    ``first_capture``, ``fields`` and ``annotations`` are added to the document as they are.
    """

    def __init__(
        self,
        path: Path,
        channels: int,
        *,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        positions_m: np.ndarray | None = None,
        time: float | None = None,
        overdriven: Sequence[int] = (),
        first_capture: Mapping[str, Any] | None = None,
        fields: Mapping[str, Any] | None = None,
        annotations: Iterable[Mapping[str, Any]] = (),
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = recording_paths(path)
        self.length = 0
        self._channels = channels
        self._lost = 0
        self._frequency_hz = frequency_hz
        self._points_m = None if positions_m is None else geometry.points(positions_m)
        self._document: dict[str, Any] = {
            "global": {**global_fields(channels, sample_rate_hz), **(fields or {})},
            "captures": [capture_fields(0, 0, frequency_hz, time, self._points_m, overdriven)],
            "annotations": list(annotations),
        }
        self._document["captures"][0].update(first_capture or {})
        sigmf.SigMFFile(self._document).validate()
        # A stream with many gaps saves the document at each: its captures are encoded only once.
        self._captures = [json.dumps(self._document.pop("captures")[0], allow_nan=False)]
        self._starts = [0]
        for target in (self.meta_path, self.data_path):
            atomic.check_writable(target, overwrite=overwrite)
        # The old samples go first, so that they are never read under the new metadata.
        self._data = self.data_path.open("wb" if overwrite else "xb", buffering=0)
        try:
            self._save(overwrite)
        except BaseException:
            self.close()
            self.data_path.unlink()
            raise

    def start_segment(
        self,
        *,
        frequency_hz: float | None = None,
        time: float | None = None,
        lost: int = 0,
        overdriven: Sequence[int] = (),
    ) -> None:
        """Mark a retune, or a gap of ``lost`` samples, before the samples that come next."""
        self._lost += whole_number("lost", lost)
        self._frequency_hz = frequency_hz or self._frequency_hz
        if self._starts[-1] == self.length:
            del self._starts[-1], self._captures[-1]
        self._starts.append(self.length)
        index = self.length + self._lost
        capture = capture_fields(
            self.length, index, self._frequency_hz, time, self._points_m, overdriven
        )
        self._captures.append(json.dumps(capture, allow_nan=False))
        self._save(overwrite=True)

    def write(self, channels: np.ndarray | Sequence[np.ndarray]) -> None:
        """Append M equally long channels. After an error, the file ends at a whole sample."""
        if len(channels) != self._channels:
            raise NearfieldError(
                f"the recording has {self._channels} channels, not {len(channels)}"
            )
        interleaved = np.empty((len(channels[0]), self._channels), "<c8")
        for index, channel in enumerate(channels):
            interleaved[:, index] = channel
        rest = interleaved.reshape(-1).view(np.uint8).data
        step = 8 * self._channels
        try:
            while rest:
                rest = rest[self._data.write(rest) :]
        except OSError as error:
            error.filename = str(self.data_path)
            raise
        finally:
            self.length, spare = divmod(self._data.tell(), step)
            if spare:
                self._data.truncate(self._data.seek(self.length * step))

    def truncate(self, length: int) -> None:
        """Keep only the first ``length`` samples, and their captures."""
        if length >= self.length:
            return
        self.length = length
        self._data.truncate(self._data.seek(length * 8 * self._channels))
        kept = max(1, bisect.bisect_left(self._starts, length))
        if kept < len(self._starts):
            del self._starts[kept:], self._captures[kept:]
            self._save(overwrite=True)

    def close(self) -> None:
        self._data.close()

    def __enter__(self) -> SigmfWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _save(self, overwrite: bool) -> None:
        others = json.dumps(self._document, indent=1, allow_nan=False).removesuffix("\n}")
        captures = ",\n  ".join(self._captures)
        text = f'{others},\n "captures": [\n  {captures}\n ]\n}}\n'
        if len(self._captures) > 1 and (
            len(self._captures) > limits.MAX_SEGMENTS or len(text) > limits.MAX_METADATA_BYTES
        ):
            raise NearfieldError(
                f"{self.meta_path} has as many gaps and retunes as a recording may hold: "
                "lower the sample rate, or record in parts"
            )
        with atomic.atomic_text(self.meta_path, overwrite=overwrite) as file:
            file.write(text)


@contextlib.contextmanager
def whole_recording(
    path: Path, channels: int, *, overwrite: bool, **settings: Any
) -> Iterator[SigmfWriter]:
    """A writer whose files take their names only once they are complete."""
    meta, data = recording_paths(path)
    with (
        atomic.staged(meta, overwrite=overwrite) as meta_draft,
        atomic.staged(data, overwrite=overwrite) as data_draft,
    ):
        partners = recording_paths(data_draft)
        try:
            with SigmfWriter(data_draft, channels, **settings) as writer:
                yield writer
            partners[1].rename(data_draft)
            partners[0].rename(meta_draft)
        except OSError as error:
            if error.filename in map(str, partners):
                error.filename = str(data)
            raise
        finally:
            for partner in partners:
                partner.unlink(missing_ok=True)
