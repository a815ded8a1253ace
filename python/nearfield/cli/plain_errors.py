"""Importing this makes a script report our errors and warnings as the commands do: in one line.

The Companion's forms import it, and so do the scripts in apps/. Other errors keep their traceback.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

from ..errors import NearfieldError, NearfieldWarning, missing_package
from ..io.printable import printable
from . import console

_report_error, _format_warning = sys.excepthook, warnings.formatwarning


def _report(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
    cure = missing_package(error)
    if cure or isinstance(error, NearfieldError):
        console.error(cure or str(error))
    else:
        _report_error(kind, error, traceback)


def _format(message: Any, category: type[Warning], *where: Any, **more: Any) -> str:
    if issubclass(category, NearfieldWarning):
        return f"warning: {printable(str(message))}\n"
    return _format_warning(message, category, *where, **more)


sys.excepthook, warnings.formatwarning = _report, _format  # type: ignore[assignment]
