"""What the blocks that set up a radio through its driver have in common."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from ...errors import NearfieldError, real_number, whole_number
from ...model.array import MAX_ELEMENTS
from ...model.units import parse_frequency


def checked(
    elements: int, frequency: float | str, sample_rate_hz: float, gain_db: float | None
) -> tuple[int, float, float, float | None]:
    """The settings that every radio takes, as numbers."""
    return (
        whole_number("elements", elements, 1, MAX_ELEMENTS),
        parse_frequency(frequency),
        parse_frequency(sample_rate_hz, name="sample_rate_hz"),
        None if gain_db is None else real_number("gain_db", gain_db),
    )


def each(name: str, value: object, count: int, part: str) -> list[tuple[int, str]]:
    """(number, text) for each of ``count`` parts, from one text, a list, or "a,b". None: none."""
    if value is None or value == "":
        return []
    texts = value.split(",") if isinstance(value, str) else value
    if not (isinstance(texts, list | tuple) and all(isinstance(t, str) and t for t in texts)):
        raise NearfieldError(f"{name} must be a name, or one for each {part}, not {value!r}")
    if len(texts) not in (1, count):
        raise NearfieldError(
            f"{name} lists {len(texts)} values for {count} {part}s: give one, or one for each"
        )
    return [(number, texts[number % len(texts)].strip()) for number in range(count)]


@contextlib.contextmanager
def driver_errors(radio: str) -> Iterator[None]:
    """A driver's exception, as one line."""
    try:
        yield
    except NearfieldError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise NearfieldError(
            f"cannot set up {radio} ({' '.join(str(error).split())}): "
            "check that it is connected, and its arguments and settings"
        ) from None
