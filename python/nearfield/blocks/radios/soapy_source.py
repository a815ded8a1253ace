"""A coherent receiver of any channel count, through GNU Radio's SoapySDR source."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from gnuradio import gr, soapy

from ...errors import Naming, NearfieldError, setting
from ..runtime.lifetime import Kept
from .drivers import checked, driver_errors, each
from .relay import Relay


class soapy_source(Kept, gr.hier_block2):
    """``elements`` channels of the SoapySDR ``device``, such as "driver=lime,serial=...".

    Automatic gain is turned off, since it would move each channel's gain and phase on its own.
    ``antenna`` is one name, or one for each channel. What is None stays as the driver has it.
    ``frequency_hz`` and ``sample_rate_hz`` are what the hardware made of the request.

    From GNU Radio 3.10.5 the stream is tagged at its start and after each overflow. A device's
    clock is moved to the host's time at the start. A calibration from before this start gets a
    warning, unless ``phases_repeat`` says that you have checked them. There is no retuning.
    """

    def __init__(
        self,
        device: str,
        *,
        elements: int,
        frequency: float | str,
        sample_rate_hz: float,
        gain_db: float | None = None,
        antenna: str | Sequence[str] | None = None,
        clock_source: str | None = None,
        time_source: str | None = None,
        phases_repeat: bool = False,
    ) -> None:
        named = isinstance(device, str) and re.search(r"(?:^|,)\s*driver\s*=\s*([^\s,]+)", device)
        if not named:
            raise NearfieldError(
                f"the SoapySDR device {device!r} names no driver, so every driver would search "
                "for one: start it with driver=, such as driver=lime"
            )
        count, hertz, rate, gain = checked(elements, frequency, sample_rate_hz, gain_db)
        if count > 1:
            _check_several_channels(named[1].lower())
        antennas = each("antenna", antenna, count, "channel")
        super().__init__(
            "soapy_source",
            gr.io_signature(0, 0, 0),
            gr.io_signature(count, count, gr.sizeof_gr_complex),
        )
        with driver_errors("the SoapySDR device"):
            self._radio = radio = soapy.source(
                device, "fc32", count, "", "", [""] * count, [""] * count
            )
            if clock_source:
                radio.set_clock_source(clock_source)
            if time_source:
                radio.set_time_source(time_source)
            for channel, name in antennas:
                radio.set_antenna(channel, name)
            for channel in range(count):
                radio.set_sample_rate(channel, rate)
                radio.set_frequency(channel, hertz)
                if radio.has_gain_mode(channel):
                    radio.set_gain_mode(channel, False)
                if gain is not None:
                    radio.set_gain(channel, gain)
            self.sample_rate_hz: float = radio.get_sample_rate(0)
            tunings = [radio.get_frequency(channel) for channel in range(count)]
        self.frequency_hz: float = tunings[0]
        for channel, tuned in enumerate(tunings):
            if not math.isclose(tuned, hertz, rel_tol=1e-3):
                raise NearfieldError(
                    f"channel {channel} of the SoapySDR device tuned to {tuned / 1e6:.9g} MHz, not "
                    f"{hertz / 1e6:.9g}: choose a frequency in its range"
                )
        relocked = None if phases_repeat else False
        self._relay = Relay(
            "soapy_source", count, self.sample_rate_hz, relocked=relocked, unix_time=True
        )
        self.inner_blocks = [self._relay]
        for channel in range(count):
            self.connect((radio, channel), (self._relay, channel), (self, channel))


def _check_several_channels(driver: str) -> None:
    """gr-soapy starts its stream untimed, which UHD refuses. SoapyPlutoSDR offers one channel."""
    if driver == "uhd":
        raise NearfieldError(
            "SoapySDR cannot start several channels of a USRP together: use "
            f"{setting('usrp') if Naming.flags else 'usrp_source'}, with UHD's device arguments"
        )
    if driver == "plutosdr":
        raise NearfieldError(
            "SoapySDR gives only one channel of a Pluto: take both from gr-iio's FMComms2/3/4 "
            "Source in a flowgraph, as the manual's page on radios describes"
        )
