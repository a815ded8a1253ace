"""What ``calibrate`` prints."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ....calibration.parameters import Calibration
from ....io.printable import printable


def summary(calibration: Calibration) -> str:
    """Standard deviations, with the range's in the middle of the search region; or the residual."""
    if not (calibration.array and (survey := calibration.survey)):
        return f"residual: {100 * calibration.residual:.2f} %"
    middle_m = math.sqrt(math.prod(calibration.array.outer_region_m))
    return (
        f"uncertainty: {survey.turn_std_deg:.2f} deg, and "
        f"{100 * survey.shift_std_per_m * middle_m:.1f} % of a range of {middle_m:.3g} m"
    )


def show(calibration: Calibration, path: Path) -> None:
    row, delays = "{:>7}  {:>13}  {:>7}  {:>9}".format, calibration.delays_samples
    print(row("channel", "delay_samples", "gain", "phase_deg"))
    for index, gain in enumerate(calibration.gains):
        delay = "-" if delays is None else f"{delays[index]:z.2f}"
        phase = f"{np.angle(gain, deg=True):z.2f}"
        print(row(calibration.channels[index], delay, f"{abs(gain):.4f}", phase))
    print(f"coupling: {printable(calibration.model or 'not measured')}")
    _show_antennas(calibration)
    survey = calibration.survey
    room = ", which is put down to the site's echoes" if survey and survey.misfit else ""
    print(f"residual: {100 * calibration.residual:.2f} %{room}")
    if survey and survey.height_m:
        print(f"floor: {survey.height_m:.3g} m below")
    if calibration.path is not None:
        _, theta_deg, range_m = calibration.path.T
        print(
            f"walk: {len(range_m)} places, from {theta_deg.min():.0f} to {theta_deg.max():.0f} deg "
            f"and from {range_m.min():.3g} to {range_m.max():.3g} m"
        )
    if survey:
        print(summary(calibration))
    print(f"saved: {printable(str(path))}")


def _show_antennas(calibration: Calibration) -> None:
    antennas, columns = calibration.antennas, dict[str, Any]()
    if antennas and antennas[0].shift_m is not None:
        shifts = 1e3 * np.array([each.shift_m for each in antennas]).T
        columns |= {
            f"d{axis}_mm": own for axis, own in zip("xyz", shifts, strict=True) if own.any()
        }
        columns["+-mm"] = 1e3 * np.array([each.shift_std_m for each in antennas])
    if antennas and antennas[0].mismatch_ohm is not None:
        ohms = np.array([each.mismatch_ohm for each in antennas])
        columns |= {"dR_ohm": ohms.real, "dX_ohm": ohms.imag}
        columns["+-ohm"] = [each.mismatch_std_ohm for each in antennas]
    if columns:
        print("antenna", *(f"{name:>7}" for name in columns))
    for number, values in enumerate(zip(*columns.values(), strict=True)):
        print(f"{number:>7}", *(f"{value:>z7.1f}" for value in values))
    for line in calibration.faults:
        print(line)
