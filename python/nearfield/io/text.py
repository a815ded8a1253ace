"""Text as editors leave it: with a byte-order mark, in UTF-16, with Windows line ends."""

from __future__ import annotations

import json
from typing import Any

from ..errors import NearfieldError
from . import limits
from .storage import Region


def decoded(content: bytes) -> str:
    """UTF-8, 16 or 32, without a byte-order mark. Other bytes become U+FFFD."""
    return content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff")


def read_json(name: str, region: Region) -> dict[str, Any]:
    """The object that a file holds. Bytes that are not Unicode spoil only their own string."""
    if region.size > limits.MAX_METADATA_BYTES:
        raise NearfieldError(
            f"{name} is over the limit of {limits.MAX_METADATA_BYTES // limits.MIB} MiB "
            "for metadata: remove its annotations, or split the recording"
        )
    text = decoded(region.read())
    try:
        document = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        if "\ufffd" in text:
            raise NearfieldError(f"{name} is not JSON in Unicode: save it as UTF-8") from None
        raise NearfieldError(
            f"{name} is not valid JSON ({error.msg}): "
            f"correct it at line {error.lineno}, column {error.colno}"
        ) from None
    except (RecursionError, ValueError):
        raise NearfieldError(
            f"{name} is nested too deeply, or holds a number that is too long: correct it"
        ) from None
    if not isinstance(document, dict):
        raise NearfieldError(f"{name} must hold one JSON object, in braces: check the file")
    return document
