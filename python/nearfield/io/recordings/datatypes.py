"""SigMF's names for sample types, which also serve to describe raw files."""

from __future__ import annotations

import re

from ...errors import NearfieldError, setting
from ..storage import Encoding
from .hints import Hints

_NAME = re.compile(r"[cr](?:(?:f32|f64|[iu]32|[iu]16)_[lb]e|[iu]8(?:_[lb]e)?)")


def parse_datatype(name: object, label: str) -> tuple[Encoding, bool]:
    """The encoding, and whether it is complex. With no byte order it is little-endian."""
    from sigmf.sigmffile import dtype_info

    text = name.strip().lower() if isinstance(name, str) else ""
    # UHD's names, such as sc16 and fc32, and SoapySDR's, such as CS16.
    text = re.sub(r"^fc", "cf", re.sub(r"^(?:sc|cs)", "ci", text))
    text = {"complex64": "cf32", "complex128": "cf64"}.get(text, text)
    if "_" not in text:
        text += "_le"
    # dtype_info takes nearly any text for some type.
    if not _NAME.fullmatch(text):
        raise NearfieldError(
            f"{label} is {name!r}, which is not a SigMF datatype: use one such as cf32_le, "
            "cf64_le, ci16_le, ci8 or cu8"
        )
    info = dtype_info(text)
    return Encoding(info["component_dtype"]), info["is_complex"]


def channels_of(name: object, count: int, is_complex: bool, hints: Hints) -> int:
    """How many channels ``count`` streams make. Real ones are microphones, or I and Q in pairs."""
    if is_complex and hints.sound:
        raise NearfieldError(
            f"{name} holds complex samples, and sound is real-valued: leave out {setting('sound')}"
        )
    if is_complex or hints.sound:
        return count
    microphones = f"for microphones, add {setting('sound', True)}"
    if not hints.iq_pairs:
        raise NearfieldError(
            f"{name} holds real-valued samples: add {setting('iq_pairs', True)} if its channels "
            f"are I, Q, I, Q..., or else convert it to complex baseband; {microphones}"
        )
    if count % 2:
        raise NearfieldError(
            f"{name} has an odd number of real-valued channels ({count}), which cannot be "
            f"I and Q pairs: convert it to complex baseband; {microphones}"
        )
    return count // 2
