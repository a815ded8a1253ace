"""The names of tags and ports, and the PMT form of what they carry."""

from __future__ import annotations

import functools
import math
import struct
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pmt

from ...dsp.scope import BINS
from ...errors import warn
from ...localize.fix import Fix
from ...stream.continuity import RX_FREQ, RX_RATE, RX_TIME

_Read = TypeVar("_Read")

symbol = functools.lru_cache(maxsize=256)(pmt.intern)

#: Tag and port: where the simulated sources are, from this sample on.
TRUTH = "truth"
#: Tag: the calibration that has been applied, from this sample on.
CALIBRATION = "calibration"
#: Port: how far a calibration from a walk has come.
PROGRESS = "progress"
#: Port: the spectrum, and each channel's level and health.
BAND = "band"
#: Tag on each covariance: a dict of what is known of its frame.
FRAME = "frame"

# The type bytes of PMT's wire format, from pmt_serial_tags.h.
_DOUBLE, _VECTOR, _INT64 = 0x04, 0x08, 0x0D
_NIL, _DICT_ENTRY = b"\x06", b"\x09\x07"
_tagged_double, _tagged_integer, _tagged_length = (struct.Struct(f">B{c}").pack for c in "dqI")


def to_pmt(value: Any) -> Any:
    """What ``pmt.to_python`` turns back into ``value``. An array becomes a flat float32 vector.

    It goes through PMT's wire format, since a call into the bindings for each part costs more.
    """
    return pmt.deserialize_str(_serialised(value))


def _serialised(value: Any) -> bytes:
    if isinstance(value, float):
        return _tagged_double(_DOUBLE, value)
    if isinstance(value, dict):
        return b"".join([_entry(key) + _serialised(item) for key, item in value.items()]) + _NIL
    if type(value) is int and abs(value) <= sys.maxsize:
        return _tagged_integer(_INT64, value)
    if isinstance(value, list):
        return b"".join([_tagged_length(_VECTOR, len(value)), *map(_serialised, value)])
    if isinstance(value, np.ndarray):
        return bytes(pmt.serialize_str(pmt.init_f32vector(value.size, value.ravel().tolist())))
    return _constant(value)


@functools.lru_cache(maxsize=256)
def _entry(key: str) -> bytes:
    return _DICT_ENTRY + _constant(key)


@functools.lru_cache(maxsize=256, typed=True)
def _constant(value: Any) -> bytes:
    made = pmt.from_uint64(value) if type(value) is int else pmt.to_pmt(value)
    return bytes(pmt.serialize_str(made))


def from_pmt(value: Any) -> Any:
    """``pmt.to_python``, several times faster for what ``to_pmt`` makes."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_symbol(value):
        return pmt.symbol_to_string(value)
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_null(value):
        return None
    if pmt.is_vector(value):
        return [from_pmt(pmt.vector_ref(value, index)) for index in range(pmt.length(value))]
    if pmt.is_pair(value) and pmt.is_pair(pmt.car(value)):
        result = {}
        while pmt.is_pair(value):
            item, value = pmt.car(value), pmt.cdr(value)
            result[pmt.symbol_to_string(pmt.car(item))] = from_pmt(pmt.cdr(item))
        return result
    return pmt.to_python(value)


def read_message(message: Any, convert: Callable[[Any], _Read], port: str) -> _Read | None:
    """``convert`` of the message's value, or a warning and None if it is of another kind."""
    try:
        return convert(from_pmt(message))
    except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError):
        warn(
            f"a message on the port {port} is ignored, since it is of the wrong kind: connect the "
            "port to the output of that name"
        )
        return None


def as_fix(values: Any) -> Fix:
    """Through ``to_dict``, which fails on a value that is not a number."""
    fix = Fix.from_dict(values)
    fix.to_dict()
    return fix


def as_band_row(values: Any) -> dict[str, Any]:
    row = {key: int(values[key]) for key in ("sample", "samples")}
    given = {key: values[key] and float(values[key]) for key in ("frequency_hz", "sample_rate_hz")}
    listed = zip(values["channels"], values["levels_db"], strict=True)
    channels, levels_db = np.array(list(listed), float).T
    faults = values["faults"] and [str(values["faults"][k]) for k in range(len(channels))]
    power_db = np.nan_to_num(np.asarray(values["power_db"], np.float32).reshape(BINS))
    return {
        **row,
        **given,
        "channels": channels.astype(int).tolist(),
        "levels_db": levels_db,
        "faults": faults,
        "power_db": power_db,
    }


def radio_tags(
    time: float | None, sample_rate_hz: float | None, frequency_hz: float | None
) -> dict[str, Any]:
    """The tags with which a radio starts a stream, for the values that are known."""
    tags = {}
    if time is not None:
        whole = math.floor(time)
        tags[RX_TIME] = pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(time - whole))
    if sample_rate_hz is not None:
        tags[RX_RATE] = pmt.from_double(sample_rate_hz)
    if frequency_hz is not None:
        tags[RX_FREQ] = pmt.from_double(frequency_hz)
    return tags


def later(time: Any, seconds: float) -> Any:
    """The value of an rx_time tag, moved on."""
    value = pmt.to_python(time)
    if not (isinstance(value, tuple) and [type(part) for part in value] == [int, float]):
        return pmt.from_double(value + seconds) if isinstance(value, float) else time
    whole, fraction = divmod(value[1] + seconds % 1, 1)
    whole += value[0] + seconds // 1
    return pmt.make_tuple(pmt.from_uint64(max(int(whole), 0)), pmt.from_double(fraction))


def tag_outputs(block: Any, ports: int, tags: dict[str, Any]) -> None:
    """Put ``tags`` on the next item of every output."""
    for port in range(ports):
        offset = block.nitems_written(port)
        for key, value in tags.items():
            block.add_item_tag(port, offset, symbol(key), value)
