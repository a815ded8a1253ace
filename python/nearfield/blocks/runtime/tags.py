"""Reading the tags on a block's inputs, and the tags that pass between our own blocks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pmt

from ...dsp.tone import Tone
from ...localize.survey import Survey
from ...stream.continuity import KEYS
from ...stream.correction import Applied
from ...stream.frames import FAULTS, StreamFrame
from .messages import CALIBRATION, TRUTH, symbol, to_pmt

#: The tags at one sample, by channel and then key.
Tags = dict[int, dict[str, Any]]
_KNOWN = (*KEYS, TRUTH, CALIBRATION)


class TagReader:
    """Cuts a block's inputs at the tags that we know. Consume a sample or more after each call."""

    def __init__(self, block: Any, ports: int) -> None:
        self._gateway, self._ports = block.gateway, ports

    def next(self, count: int) -> tuple[Tags, int]:
        """Those on the next sample, and how many of ``count`` lead to more."""
        first, here = self._gateway.nitems_read(0), dict[int, dict[str, Any]]()
        for port in range(self._ports):
            for tag in self._gateway.get_tags_in_range(port, first, first + count):
                key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else None
                if key in _KNOWN and tag.offset > first:
                    count = min(count, tag.offset - first)
                elif key in _KNOWN:
                    here.setdefault(port, {})[str(key)] = tag.value
        return here, count


def values(tags: Tags) -> Tags:
    """A receiver's tags as Python values, for Continuity. One that has none gives None."""
    return {
        port: {key: value_of(value) for key, value in own.items() if key in KEYS}
        for port, own in tags.items()
    }


def value_of(value: Any) -> Any:
    try:
        return pmt.to_python(value)
    except (TypeError, ValueError, RuntimeError):
        return None


class CalibrationTag(NamedTuple):
    """From apply_calibration: ``applied`` is out of the stream from here on."""

    applied: Applied
    #: Samples left out so far, which the numbers of later samples must allow for.
    skipped: int
    snapshots_per_sample: float

    def to_pmt(self) -> Any:
        applied = self.applied
        fields = {
            **self._asdict(),
            **applied._asdict(),
            "tone": applied.tone and list(applied.tone),
            "survey": applied.survey and applied.survey.to_dict(),
        }
        del fields["applied"], fields["coupling"]
        if applied.coupling is None:
            return to_pmt(fields)
        vector = pmt.init_c64vector(applied.coupling.size, applied.coupling.ravel().tolist())
        return pmt.dict_add(to_pmt(fields), symbol("coupling"), vector)

    @classmethod
    def from_pmt(cls, tag: Any) -> CalibrationTag:
        fields: dict[str, Any] = {"coupling": None, **pmt.to_python(tag)}
        fields["tone"] = fields["tone"] and Tone(*fields["tone"])
        fields["survey"] = fields.get("survey") and Survey.from_dict(fields["survey"])
        own = [fields.pop(name) for name in cls._fields[1:]]
        return cls(Applied(**fields), *own)


def frame_tag(frame: StreamFrame) -> Any:
    facts: dict[str, Any] = {"sample": frame.sample, "snapshots": frame.snapshots}
    if frame.time is not None:
        facts["time"] = frame.time
    if frame.frequency_hz is not None:
        facts["frequency_hz"] = frame.frequency_hz
    if frame.bandwidth_hz:
        facts["bandwidth_hz"] = float(frame.bandwidth_hz)
    for fault in frame.faults:
        facts[fault] = True
    return to_pmt(facts)


_FACTS = {
    "sample": pmt.to_uint64,
    **dict.fromkeys(("snapshots", "time", "frequency_hz", "bandwidth_hz"), pmt.to_double),
}


def from_frame_tag(covariance: np.ndarray, tag: Any) -> StreamFrame | None:
    """None if it is not one. pmt.to_python is too slow for every frame."""
    if tag is None or not pmt.is_dict(tag):
        return None
    facts: dict[str, Any] = {}
    size = pmt.length(tag)
    for key, convert in _FACTS.items():
        if len(facts) == size:
            break
        if (value := pmt.dict_ref(tag, symbol(key), pmt.PMT_NIL)) is not pmt.PMT_NIL:
            facts[key] = convert(value)
    if "sample" not in facts or "snapshots" not in facts:
        return None
    if size > len(facts):
        facts["faults"] = tuple(fault for fault in FAULTS if pmt.dict_has_key(tag, symbol(fault)))
    return StreamFrame(covariance, **facts)
