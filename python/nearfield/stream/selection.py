"""Which signal of a stream is located, and how a recording remembers that."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from ..dsp.band import Band
from ..errors import NearfieldError, note, real_number, setting
from ..model.units import parse_frequency

if TYPE_CHECKING:
    from ..io.recordings.dataset import Recording


@dataclass(frozen=True)
class Selection:
    """In SigMF, each field that is set is a global field, with ``nearfield:`` before its name."""

    offset_hz: float = 0.0
    bandwidth_hz: float | None = None
    squelch_db: float | None = None

    def __post_init__(self) -> None:
        """The frequencies may be given as typed, such as "25k"."""
        offset = parse_frequency(self.offset_hz, name="offset_hz", signed=True)
        object.__setattr__(self, "offset_hz", offset)
        if self.bandwidth_hz is not None:
            width = parse_frequency(self.bandwidth_hz, name="bandwidth_hz")
            object.__setattr__(self, "bandwidth_hz", width)

    @classmethod
    def of(cls, recording: Recording, **given: Any) -> Selection:
        """What is given; where that is None, what ``nearfield live`` put in the recording."""
        chosen = {name: value for name, value in given.items() if value is not None}
        stored = {
            field.name: real_number(f"nearfield:{field.name} in {recording.name}", value)
            for field in fields(cls)
            if (value := recording.field(f"nearfield:{field.name}")) is not None
            and field.name not in chosen
        }
        if cls(**stored) != cls():
            listed = ", ".join(f"{name} {value:g}" for name, value in stored.items())
            note(f"{recording.name} was recorded with {listed}, so the same is used here")
        return cls(**stored, **chosen)

    def global_fields(self) -> dict[str, float]:
        return {f"nearfield:{name}": v for name, v in asdict(self).items() if v is not None}

    def signal_hz(self, tuner_hz: float) -> float:
        if tuner_hz + self.offset_hz <= 0:
            raise NearfieldError(
                f"an offset of {self.offset_hz:g} Hz from {tuner_hz:g} Hz gives a frequency of "
                f"zero or less: give {setting('offset_hz')} as the distance from the tuner's "
                "frequency"
            )
        return tuner_hz + self.offset_hz

    def band(self, sample_rate_hz: float | None) -> Band | None:
        if sample_rate_hz is not None and abs(self.offset_hz) > sample_rate_hz / 2:
            raise NearfieldError(
                f"{setting('offset_hz')} {self.offset_hz:g} lies beyond the "
                f"±{sample_rate_hz / 2:g} Hz that the stream holds: give the signal's distance "
                "from the tuner's frequency"
            )
        if self.bandwidth_hz is None:
            return None
        if sample_rate_hz is None:
            raise NearfieldError(
                f"{setting('bandwidth_hz')} needs the sample rate: add {setting('sample_rate_hz')}"
            )
        return Band(sample_rate_hz, self.offset_hz, self.bandwidth_hz)
