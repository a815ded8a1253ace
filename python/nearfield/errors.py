"""The package's error and warning, and the checks of settings that raise the error."""

from __future__ import annotations

import contextlib
import contextvars
import logging
import math
import numbers
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterator


class NearfieldError(ValueError):
    """A wrong setting or unusable input. The text is one line: the cause, then the cure."""


class NearfieldWarning(UserWarning):
    """Something that may spoil a result, though the work goes on."""


_QUIET = contextvars.ContextVar("quiet", default=False)
STRICT = contextvars.ContextVar("strict", default=False)
#: Each is called with the text of every warning, in the thread that gives it.
WARNING_LISTENERS: list[Callable[[str], object]] = []


def warn(text: str) -> None:
    if not _QUIET.get():
        for listener in tuple(WARNING_LISTENERS):
            listener(text)
        warnings.warn(text, NearfieldWarning, stacklevel=3)


class Once:
    """Remembers which kinds of message have been given, so that a stream gives each only once."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def is_news(self, kind: str) -> bool:
        news = kind not in self._told
        self._told.add(kind)
        return news

    def warn(self, kind: str, text: str) -> None:
        if self.is_news(kind):
            warn(text)


@contextlib.contextmanager
def _turned_on(flag: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def quietly() -> contextlib.AbstractContextManager[None]:
    """Without our warnings and notes, in this thread alone."""
    return _turned_on(_QUIET)


def strictly() -> contextlib.AbstractContextManager[None]:
    """A running block raises at a wrong setting from this thread, and does not only warn."""
    return _turned_on(STRICT)


LOG = logging.getLogger("gnuradio.nearfield")


def note(text: str, *, important: bool = False) -> None:
    """Tell what was assumed or found. By default a script shows only what is important."""
    if not _QUIET.get():
        LOG.log(logging.WARNING if important else logging.INFO, "%s", text)


class Naming:
    """Whether messages name a setting by its flag. The command line turns that on."""

    flags = False


def setting(name: str, value: object = None) -> str:
    """How the user gives the argument ``name``, with a ``value`` if the message proposes one.

    That is ``offset_hz="100k"`` to a block or a function, and ``--offset 100k`` to a command.
    """
    if not Naming.flags:
        shown = f'"{value}"' if isinstance(value, str) else value
        return name if value is None else f"{name}={shown}"
    flag = "--force" if name == "overwrite" else flag_of(name)
    return flag if value is None or value is True else f"{flag} {value}"


def flag_of(name: str) -> str:
    """An argument's flag is its name without the unit."""
    return "--" + re.sub(r"-(hz|db|m)$", "", name.replace("_", "-"))


def _as_float(value: object) -> float:
    """The value of a real number, and NaN for anything else."""
    if type(value) in (int, float) or (
        isinstance(value, numbers.Real) and not isinstance(value, bool)
    ):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            pass
    return math.nan


def _span(low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f" of at least {low:g}"
    return f" from {low:g} to {high:g}"


def whole_number(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    number = _as_float(value)
    if not (low <= number <= high and number.is_integer()):
        raise NearfieldError(f"{name} must be a whole number{_span(low, high)}, not {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    number = _as_float(value)
    if not (low <= number <= high and math.isfinite(number)):
        raise NearfieldError(f"{name} must be a finite number{_span(low, high)}, not {value!r}")
    return number


def positive_number(name: str, value: object) -> float:
    number = _as_float(value)
    if not 0 < number < math.inf:
        raise NearfieldError(f"{name} must be a finite number above 0, not {value!r}")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """The choice, which may be typed in any letter case."""
    if not (isinstance(value, str) and (typed := value.strip().lower()) in choices):
        raise NearfieldError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return typed


#: By the name that is imported. pip's numpy and its kin would break Debian 12's GNU Radio.
_INSTALLERS = {
    **{
        name: f"apt install python3-{name}, or without GNU Radio pip install {name}"
        for name in ("numpy", "scipy", "matplotlib")
    },
    **{
        name: f"pip install {name}" for name in "sigmf jsonschema pandas threadpoolctl tqdm".split()
    },
    "skrf": "pip install scikit-rf",
    "paho": "pip install paho-mqtt",
    "aiohttp": "pip install aiohttp",
}


def missing_package(error: BaseException) -> str | None:
    """The cause and the cure, if this is the lack of a package that we use."""
    name = str(error.name).partition(".")[0] if isinstance(error, ModuleNotFoundError) else None
    if name not in _INSTALLERS:
        return None
    return f"{sys.executable} lacks the package {name}: run {_INSTALLERS[name]}"
