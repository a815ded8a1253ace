"""Angle and range of nearby transmitters from an array with unknown mutual coupling.

The names in ``__all__`` and the blocks are the public interface; the subpackages are private.
Each name is imported on first use, so the library works without GNU Radio and starts quickly.
"""

from __future__ import annotations

import importlib
from typing import Any

from .errors import missing_package

__version__ = "1.1.0"

_LIBRARY = {
    "NearfieldError": "errors",
    "NearfieldWarning": "errors",
    "Array": "model.array",
    "Source": "model.simulation",
    "Simulator": "model.simulation",
    "CouplingModel": "model.coupling",
    "evaluate": "evaluation.comparison",
    "cramer_rao_bound": "model.bound",
    "covariance": "dsp.covariance",
    "Localizer": "localize.localizer",
    "Fix": "localize.fix",
    "Estimate": "localize.fix",
    "Track": "localize.fix",
    "Pipeline": "stream.pipeline",
    "locate": "stream.playback",
    "Tracker": "tracking.tracker",
    "Fusion": "fusing.fusion",
    "Station": "fusing.station",
    "FusedFix": "fusing.position",
    "Position": "fusing.position",
    "read_stations": "io.stations_file",
    "Calibration": "calibration.parameters",
    "calibrate": "calibration.measurement",
    "diagnose": "health.diagnosis",
    "load_calibration": "io.calibration_file",
    "save_calibration": "io.calibration_file",
    "read_touchstone": "io.touchstone",
    "read_geometry": "io.geometry_file",
    "open_recording": "io.recordings.opening",
    "run_flowgraph": "blocks.runtime.flowgraph",
}

#: Each block's folder. Its module has its name.
_BLOCKS = {
    **dict.fromkeys(("ula_source", "ula_channel", "recording_source"), "blocks.sources"),
    **dict.fromkeys(("heimdall_source", "usrp_source", "soapy_source"), "blocks.radios"),
    **dict.fromkeys(("apply_calibration", "covariance_accumulator", "localizer_sink"), "blocks"),
    **dict.fromkeys(("pipeline_sink", "tracker", "fusion", "map_sink", "web_sink"), "blocks"),
}

# The blocks stay out, so that a star import works without GNU Radio.
__all__ = list(_LIBRARY)


def __getattr__(name: str) -> Any:
    if name in _LIBRARY:
        path = _LIBRARY[name]
    elif name in _BLOCKS:
        _require_gnuradio(f"the {name} block")
        path = f"{_BLOCKS[name]}.{name}"
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = importlib.import_module(f".{path}", __name__)
    except ModuleNotFoundError as error:
        error.msg = missing_package(error) or error.msg
        raise
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LIBRARY, *_BLOCKS})


def _require_gnuradio(what: str) -> None:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise ImportError(
            f"{what} needs GNU Radio 3.10, which this Python cannot import: install it "
            "(Debian: apt install gnuradio) and use its Python, or a venv made from that "
            "with --system-site-packages"
        ) from error
