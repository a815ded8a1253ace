"""Calibration files: ours, which is JSON, and gr-doa's two text formats."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.parameters import Calibration
from ..errors import NearfieldError, real_number, warn
from ..localize.survey import Survey
from ..model.array import MAX_ELEMENTS, Array
from . import atomic
from .storage import Region
from .text import decoded, read_json

_FORMAT = "gr-nearfield calibration"
#: Versions 2 and 3 each add a key that a reader may not pass over, 4 has points for positions or a
#: pattern, and 5 has the antennas' points as they were built. A file has the lowest that fits.
_TONE, _SURVEY = "tone_cycles_per_sample", "survey"
_MOST_TEXT_BYTES = 1 << 16
_SPLITTER = "splitter_"


def save_calibration(
    calibration: Calibration, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write JSON. The file appears whole or not at all, and replaces another only if asked."""
    if not isinstance(calibration, Calibration):
        raise NearfieldError("save_calibration takes a Calibration, and then the file's name")
    lines = []
    for key, value in _document(calibration).items():
        text = json.dumps(value, allow_nan=False)
        if isinstance(value, list) and isinstance(value[0], dict | list):
            text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        lines.append(f'  "{key}": {text}')
    with atomic.atomic_text(Path(path).expanduser(), overwrite=overwrite) as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a file of ours, or gr-doa's phase file or antenna file; the content tells which."""
    if not isinstance(path, str | os.PathLike):
        raise NearfieldError(
            f"a calibration must be a Calibration or a file's name, not {path!r:.60}"
        )
    region = Region.of_file(Path(path).expanduser())
    text = decoded(region.read(0, _MOST_TEXT_BYTES))
    document = read_json(str(path), region) if text.lstrip().startswith("{") else None
    try:
        if document is not None:
            return _with_caution(str(path), _from_document(document))
        if region.size > _MOST_TEXT_BYTES:
            raise NearfieldError("it is not a calibration: name a file from nearfield calibrate")
        return _from_gr_doa(str(path), text)
    except NearfieldError as error:
        raise NearfieldError(f"{path}: {error}") from None


def _polar(prefix: str, gain: complex) -> dict[str, float]:
    return {f"{prefix}gain": abs(gain), f"{prefix}phase_deg": float(np.angle(gain, deg=True))}


def _document(calibration: Calibration) -> dict[str, Any]:
    array, delays, coupling = calibration.array, calibration.delays_samples, calibration.coupling
    rows = []
    for row, channel in enumerate(calibration.channels):
        values = {"channel": channel, "element": int(array.channels[row]) if array else row}
        rows.append(
            {
                **values,
                "delay_samples": None if delays is None else float(delays[row]),
                **_polar("", complex(calibration.gains[row])),
            }
        )
        if calibration.splitter_gains is not None:
            rows[-1].update(_polar(_SPLITTER, complex(calibration.splitter_gains[row])))
    cycles = calibration.tone_cycles_per_sample
    tone = {} if cycles is None else {_TONE: cycles}
    survey = {_SURVEY: calibration.survey.to_dict()} if calibration.survey else {}
    pattern = {"pattern": array.pattern} if array and array.pattern else {}
    shaped = pattern or (array and array.layout_m.ndim > 1)
    built = calibration.survey and calibration.survey.points_m
    return {
        "format": _FORMAT,
        "version": 5 if built else 4 if shaped else 3 if survey else 2 if tone else 1,
        "frequency_hz": array and float(f"{array.frequency_hz:.14g}"),
        "sample_rate_hz": calibration.sample_rate_hz,
        **tone,
        "positions_m": array and array.layout_m.tolist(),
        **pattern,
        "model": calibration.model,
        "residual": calibration.residual,
        **survey,
        "channels": rows,
        "coupling_real": None if coupling is None else coupling.real.tolist(),
        "coupling_imag": None if coupling is None else coupling.imag.tolist(),
    }


def _from_document(document: dict[str, Any]) -> Calibration:
    if document.get("format") != _FORMAT:
        raise NearfieldError(
            f'its "format" is not "{_FORMAT}", so it is not a calibration: '
            "name a file from nearfield calibrate"
        )
    if document.get("version") not in (1, 2, 3, 4, 5) or document["version"] is True:
        raise NearfieldError(
            f"its version is {document.get('version')!r:.20}, and only 1 to 5 are known here: "
            "update gr-nearfield, or calibrate again"
        )
    rows = document.get("channels")
    if not (isinstance(rows, list) and 2 <= len(rows) <= MAX_ELEMENTS) or not all(
        isinstance(row, dict) for row in rows
    ):
        raise NearfieldError(f"channels must be a list of 2 to {MAX_ELEMENTS} objects")

    def column(key: str) -> np.ndarray:
        return np.array([real_number(f"each channel's {key}", row.get(key)) for row in rows])

    def given(key: str) -> bool:
        return any(row.get(key) is not None for row in rows)

    def gains(prefix: str) -> np.ndarray:
        return column(f"{prefix}gain") * np.exp(1j * np.radians(column(f"{prefix}phase_deg")))

    array = None
    if (document.get("frequency_hz", 0), document.get("positions_m", 0)) != (None, None):
        frequency_hz = real_number("frequency_hz", document.get("frequency_hz"))
        array = Array(
            document.get("positions_m", ()), frequency=frequency_hz, pattern=document.get("pattern")
        )
        array = array.select(column("element"))
    if not isinstance(model := document.get("model"), str | None):
        raise NearfieldError("model must be text, or null")
    surveyed = document["version"] in (3, 5) or document.get(_SURVEY) is not None
    return Calibration(
        gains(""),
        array=array,
        coupling=_coupling(document),
        delays_samples=column("delay_samples") if given("delay_samples") else None,
        sample_rate_hz=document.get("sample_rate_hz"),
        channels=tuple(column("channel").tolist()),
        model=model,
        residual=document.get("residual", 0.0),
        splitter_gains=gains(_SPLITTER) if given(f"{_SPLITTER}gain") else None,
        tone_cycles_per_sample=document.get(_TONE),
        survey=Survey.from_dict(document.get(_SURVEY)) if surveyed else None,
    )


def _with_caution(name: str, calibration: Calibration) -> Calibration:
    measured = calibration.model or calibration.splitter_gains is not None
    unplaced = calibration.delays_samples is None and calibration.tone_cycles_per_sample is None
    if measured and unplaced:
        warn(
            f"{name} was made from a tone, so it holds only at that tone's frequency, which the "
            "file does not record: calibrate again to have signals checked against it"
        )
    return calibration


def _coupling(document: dict[str, Any]) -> np.ndarray | None:
    parts = [document.get("coupling_real"), document.get("coupling_imag")]
    if parts == [None, None]:
        return None
    try:
        real, imaginary = np.array(parts, float)
    except (TypeError, ValueError, OverflowError):
        raise NearfieldError(
            "coupling_real and coupling_imag must be matrices of one size"
        ) from None
    with np.errstate(invalid="ignore"):
        return np.asarray(real + 1j * imaginary)


def _from_gr_doa(name: str, text: str) -> Calibration:
    """A line of radians to add for each channel after the first, or "gain phase" for each."""
    rows = []
    for number, line in enumerate(text.replace("\u2212", "-").splitlines(), 1):
        # A comma parts values only beside a decimal point: 1,5 could be one value or two.
        words = re.sub(r"[,;]" if "." in line else ";", " ", line.partition("#")[0]).split()
        try:
            rows += [[real_number("", float(word)) for word in words]] if words else []
        except ValueError:
            raise NearfieldError(
                f"line {number}, {line[:30]!r}, is not numbers with decimal points: name a file "
                "from nearfield calibrate, or gr-doa's phase or antenna file"
            ) from None
    if {len(row) for row in rows} not in ({1}, {2}):
        raise NearfieldError(
            "it is neither gr-doa's phase file, with one number on each line, nor its antenna "
            "file, with two: check it"
        )
    *sizes, phases = np.array(rows).T
    if np.abs(phases).max() > 4 * np.pi:
        warn(f"{name} has a phase of {np.abs(phases).max():g}, taken as radians: is it in degrees?")
    if sizes:
        return Calibration(sizes[0] * np.exp(1j * phases))
    return Calibration(np.exp(-1j * np.concatenate([[0], phases])))
