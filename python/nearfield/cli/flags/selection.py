"""Flags that pick one signal out of the stream, and how a recording remembers them."""

from __future__ import annotations

import argparse
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from ...dsp.band import Band
from ...dsp.framing import Framing
from ...errors import NearfieldError, real_number
from ...model.units import parse_frequency
from .. import console

if TYPE_CHECKING:
    from ...io.recordings.opening import Recording


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("signal")
    group.add_argument(
        "--offset",
        metavar="F",
        help="the signal's distance from the tuner's frequency, such as -200k; "
        "the wavelength is that of their sum",
    )
    group.add_argument(
        "--bandwidth",
        metavar="B",
        help="keep only this much around the signal, such as 25k; "
        "--snapshots then counts samples at about 1.25 times this rate",
    )
    group.add_argument(
        "--squelch",
        type=decibels,
        metavar="DB",
        help="make no fix of a frame whose power per channel is under this (0 is full scale)",
    )


def decibels(text: str) -> float:
    try:
        bare = text.lower().replace("\u2212", "-").removesuffix("fs").removesuffix("db")
        return real_number("", float(bare), -300, 300)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a level in dB, such as -40") from None


@dataclass(frozen=True)
class Selection:
    """In SigMF, each field that is set is a global field, with ``nearfield:`` before its name."""

    offset_hz: float = 0.0
    bandwidth_hz: float | None = None
    squelch_db: float | None = None

    def global_fields(self) -> dict[str, float]:
        return {f"nearfield:{name}": v for name, v in asdict(self).items() if v is not None}

    def signal_hz(self, tuner_hz: float) -> float:
        if tuner_hz + self.offset_hz <= 0:
            raise NearfieldError(
                f"an offset of {self.offset_hz:g} Hz from {tuner_hz:g} Hz is no frequency: "
                "give --offset as the distance from the tuner's frequency"
            )
        return tuner_hz + self.offset_hz

    def band(self, sample_rate_hz: float | None) -> Band | None:
        if sample_rate_hz is not None and abs(self.offset_hz) > sample_rate_hz / 2:
            raise NearfieldError(
                f"--offset {self.offset_hz:g} lies beyond the ±{sample_rate_hz / 2:g} Hz that the "
                "stream holds: give the signal's distance from the tuner's frequency"
            )
        if self.bandwidth_hz is None:
            return None
        if sample_rate_hz is None:
            raise NearfieldError("--bandwidth needs the sample rate: add --sample-rate")
        return Band(sample_rate_hz, self.offset_hz, self.bandwidth_hz)

    def framing(
        self, elements: int, snapshots: int, sample_rate_hz: float | None, *, remove_dc: bool
    ) -> Framing:
        band = self.band(sample_rate_hz)
        return Framing(
            elements, snapshots, band=band, remove_dc=remove_dc, squelch_db=self.squelch_db
        )


def keeps_dc(framing: Framing) -> bool:
    """Whether a receiver's DC spike would reach the covariance."""
    return not framing.removes_dc and (framing.band is None or framing.band.passes_dc)


def selection(args: argparse.Namespace, recording: Recording | None = None) -> Selection:
    """What the flags say; where they are silent, what ``nearfield live`` put in the recording."""
    given: dict[str, Any] = {}
    if args.offset is not None:
        given["offset_hz"] = parse_frequency(args.offset, name="--offset", signed=True)
    if args.bandwidth is not None:
        given["bandwidth_hz"] = parse_frequency(args.bandwidth, name="--bandwidth")
    if args.squelch is not None:
        given["squelch_db"] = args.squelch
    if recording is None:
        return Selection(**given)
    stored = {
        field.name: real_number(f"nearfield:{field.name} in {recording.name}", value)
        for field in fields(Selection)
        if (value := recording._field(f"nearfield:{field.name}")) is not None
        and field.name not in given
    }
    if Selection(**stored) != Selection():
        listed = ", ".join(f"{name} {value:g}" for name, value in stored.items())
        console.note(f"{recording.name} was recorded with {listed}: using the same")
    return replace(Selection(**stored), **given)
