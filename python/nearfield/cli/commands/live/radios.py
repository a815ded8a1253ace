"""The flags that choose and set up a radio, and the source block that they stand for."""

from __future__ import annotations

import argparse
import re
import signal
import time
from dataclasses import dataclass, field
from typing import Any

from ....calibration.parameters import Calibration
from ....errors import NearfieldError, warn, whole_number
from ....io.radios.heimdall_client import DATA_PORT, OtherChannels
from ....io.radios.heimdall_header import Header
from ....io.radios.heimdall_link import STOCK_CLIENT
from ....model.units import SPEED_OF_LIGHT, parse_frequency
from ....stream.channels import entries
from ....stream.geometry import radio_frequency
from ... import console
from ...flags import options
from .clock import QUIET_S

_KRAKEN_CHANNELS = 5
# With --duration, how much longer a KrakenSDR may take over its old frames and its calibration.
_STARTING_S = 120.0

#: The radios that each flag applies to.
_APPLIES = {
    "gain": ("kraken", "usrp", "soapy"),
    "sample_rate": ("usrp", "soapy", "zmq"),
    "control_port": ("kraken",),
    "antenna": ("usrp", "soapy"),
    "clock_source": ("usrp", "soapy"),
    "time_source": ("usrp", "soapy"),
    "subdev": ("usrp",),
    "lo_sources": ("usrp",),
    "lo_export": ("usrp",),
    "phases_repeat": ("usrp", "soapy"),
    "subscribe": ("zmq",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("radio", "Name one radio. --frequency tunes it.")
    kind = group.add_mutually_exclusive_group(required=True)
    kind.add_argument("--kraken", metavar="HOST[:PORT]", help="a KrakenSDR's Heimdall DAQ")
    kind.add_argument("--usrp", metavar="ARGS", help="a UHD device, such as addr=192.168.10.2")
    kind.add_argument("--soapy", metavar="ARGS", help="a SoapySDR device, such as driver=lime")
    kind.add_argument(
        "--zmq",
        metavar="ADDRESS",
        help="a ZeroMQ PUSH Sink of vectors, one sample per channel, such as tcp://HOST:5555",
    )
    group.add_argument(
        "--sample-rate",
        metavar="RATE",
        help="the sample rate, such as 2M; a KrakenSDR sets its own",
    )
    group.add_argument(
        "--gain", type=options.decibels, metavar="DB", help="the gain of every channel"
    )
    group.add_argument(
        "--control-port",
        type=options.count,
        metavar="PORT",
        help="Heimdall's control port (default: the one after its data port)",
    )
    group.add_argument(
        "--antenna", metavar="NAME,...", help="the antenna port of all the channels, or of each"
    )
    for flag in ("--clock-source", "--time-source"):
        group.add_argument(
            flag, metavar="NAME,...", help="such as external, for all the boards or for each"
        )
    group.add_argument(
        "--subdev",
        metavar="SPEC,...",
        help="UHD's subdevices, such as 'A:0 A:1 B:0 B:1', for all the boards or for each",
    )
    group.add_argument(
        "--lo-sources",
        metavar="NAME,...",
        help="the LO source of each channel; on two TwinRX, internal,companion,external,external",
    )
    group.add_argument(
        "--lo-export", type=options.count, metavar="CHANNEL", help="the channel that shares its LO"
    )
    group.add_argument(
        "--phases-repeat",
        action="store_true",
        default=None,
        help="you have checked that the channels' phases are the same at every start",
    )
    group.add_argument(
        "--subscribe", action="store_true", default=None, help="the --zmq sender is a PUB Sink"
    )


@dataclass
class Radio:
    """What the flags ask for; once it is open, what the radio made of that, and its ``block``."""

    kind: str
    address: str
    channels: int
    frequency_hz: float | None
    sample_rate_hz: float | None
    #: Whether the channels that are used are named, so that the radio may have more.
    picking: bool
    block: Any = field(default=None, init=False)
    asked_hz: float | None = field(default=None, init=False)

    def open(self, args: argparse.Namespace, tuned_hz: Any = None) -> None:
        """``tuned_hz`` takes the place of the frequency that was asked for, as a retune does."""
        self.asked_hz = self.frequency_hz
        if retuned := tuned_hz is not None and self.kind in ("kraken", "usrp"):
            self.frequency_hz = radio_frequency(tuned_hz, "the frequency that the page set")
        self._open(args)
        if retuned:
            self.frequency_hz = self.asked_hz or self.frequency_hz

    def _open(self, args: argparse.Namespace) -> None:
        if self.kind == "kraken":
            try:
                self._open_kraken(args)
            except OtherChannels as other:
                if not (self.picking and other.count > self.channels):
                    raise
                self.close()
                self.channels = other.count
                self._open_kraken(args)
            return
        if self.kind == "zmq":
            from ....blocks.radios.zeromq_source import zeromq_source

            self.block = zeromq_source(self.address, self.channels, subscribe=bool(args.subscribe))
            return
        from ....blocks.runtime.flowgraph import handling

        # Python cannot interrupt a driver, and there is nothing to put in order yet.
        with handling(signal.SIG_DFL):
            self._open_driver(args)

    def _open_driver(self, args: argparse.Namespace) -> None:
        settings = {
            "elements": self.channels,
            "frequency": self.frequency_hz,
            "sample_rate_hz": self.sample_rate_hz,
            "gain_db": args.gain,
            "phases_repeat": bool(args.phases_repeat),
            **{name: getattr(args, name) for name in ("antenna", "clock_source", "time_source")},
        }
        if self.kind == "usrp":
            from ....blocks.radios.usrp_source import usrp_source

            sharing = {name: getattr(args, name) for name in ("subdev", "lo_sources", "lo_export")}
            self.block = usrp_source(self.address, **settings, **sharing)
        else:
            from gnuradio import gr

            from ....blocks.radios.soapy_source import soapy_source

            self.block = soapy_source(self.address, **settings)
            if tuple(map(int, re.findall(r"\d+", gr.version())[:3])) < (3, 10, 5):
                warn("this GNU Radio does not tag SoapySDR's overflows: update it to 3.10.5")
        self.frequency_hz, self.sample_rate_hz = self.block.frequency_hz, self.block.sample_rate_hz

    def close(self) -> None:
        """Let go of the sockets, also if the flowgraph never ran."""
        if self.block is not None and self.kind in ("kraken", "zmq"):
            self.block.stop()

    def _open_kraken(self, args: argparse.Namespace) -> None:
        """Its frequency and rate are known only from its first usable frame."""
        from ....blocks.radios.heimdall_source import heimdall_source

        host, port = _host_and_port(self.address, DATA_PORT)
        self.block = heimdall_source(
            host,
            elements=self.channels,
            frequency=self.frequency_hz,
            gain_db=args.gain,
            port=port,
            control_port=min(port + 1, 65535) if args.control_port is None else args.control_port,
        )
        header = _first_header(self.block, host, max(args.duration, QUIET_S))
        self.frequency_hz = header.frequency_hz or self.frequency_hz
        self.sample_rate_hz = header.sample_rate_hz or None


def _first_header(block: Any, host: str, patience_s: float) -> Header:
    """That of the first usable frame. A DAQ that shows signs of life is given longer."""
    began, hint_after_s = time.monotonic(), QUIET_S
    while (header := block.peek()) is None:
        if obstacle := block.tuner.obstacle:
            raise NearfieldError(f"cannot tune, since {obstacle}")
        waited_s, limit_s = time.monotonic() - began, patience_s + _STARTING_S
        if block.counts["skipped_frames"]:
            state = "its frames are not yet synchronised and tuned: let it finish calibrating"
        elif block.client.answering:
            state = "its first frames come slowly: five channels at 2.4 MS/s need gigabit Ethernet"
        else:
            state = f"it sends no frame: check that no other program is using it; {STOCK_CLIENT}"
            limit_s = patience_s
        if waited_s > limit_s:
            raise NearfieldError(f"gave up on Heimdall at {host}; {state}")
        if waited_s > hint_after_s:
            console.note(f"waiting for Heimdall at {host}; {state}")
            hint_after_s = float("inf")
    return header


def requested(args: argparse.Namespace, calibration: Calibration | None) -> Radio:
    kind = next(k for k in ("kraken", "usrp", "soapy", "zmq") if getattr(args, k) is not None)
    for name, kinds in _APPLIES.items():
        if getattr(args, name) is not None and kind not in kinds:
            flag = name.replace("_", "-")
            raise NearfieldError(f"--{flag} does not apply to --{kind}: leave it out")
    channels, used = options.given_elements(args), []
    if calibration and calibration.array:
        channels, used = channels or calibration.array.antennas, list(calibration.channels)
    if args.channels is not None:
        used = [channel for channel in entries(args.channels) if channel is not None]
    if channels and channels == len(used):  # They are all of the array, but not of the radio.
        channels = max(channels, max(used) + 1)
    frequency_hz = rate = None
    if args.frequency is not None:
        frequency_hz = radio_frequency(args.frequency, "--frequency")
    elif wavelength_m := options.geometry(args).wavelength_m:
        frequency_hz = SPEED_OF_LIGHT / wavelength_m
    if args.sample_rate is not None:
        rate = parse_frequency(args.sample_rate, name="--sample-rate")
    if kind == "kraken":
        channels = _KRAKEN_CHANNELS if channels is None else channels
    else:
        needed = {"--elements": channels, "--frequency": frequency_hz}
        if kind != "zmq" or args.signals or args.bandwidth:  # A sender may have tagged it long ago.
            needed["--sample-rate"] = rate
        if missing := [flag for flag, value in needed.items() if value is None]:
            raise NearfieldError(f"--{kind} needs more flags: add {' and '.join(missing)}")
    count = whole_number("--elements", channels, 2)
    return Radio(kind, getattr(args, kind), count, frequency_hz, rate, bool(used))


def _host_and_port(text: str, default: int) -> tuple[str, int]:
    """From HOST, HOST:PORT, an IPv6 address, or one in brackets before a port."""
    text = text.strip().removeprefix("tcp://")
    match = re.fullmatch(r"(?:\[([^]]+)\]|([^:/\s]+))(?::([0-9]{1,5}))?", text)
    if match:
        return match[1] or match[2], int(match[3] or default)
    if text.count(":") > 1 and "/" not in text:
        return text, default
    raise NearfieldError(f"--kraken {text!r} is not understood: give HOST or HOST:PORT")
