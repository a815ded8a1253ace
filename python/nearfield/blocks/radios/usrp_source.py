"""One or more USRPs, set up through gr-uhd so that their channels are coherent."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Sequence

from gnuradio import gr, uhd

from ...errors import NearfieldError, real_number, whole_number
from ...model.units import parse_frequency
from ..runtime.base import setter
from ..runtime.lifetime import Kept
from .drivers import checked, driver_errors, each
from .relay import Relay

# How far ahead a tuning is timed: every channel's commands must be on the boards by then.
_LEAD_S = 0.1
# How long a synthesiser takes to lock, with a wide margin, and a time to cross the MIMO cable.
_SETTLING_S = 0.1
_LOCK_S = 2.0
# Daughterboards that lock at new phases even under a timed tuning, unless they share an LO.
_RANDOM_PHASES = r"WBX|CBX|TwinRX|Rhodium|\bn32[01]\b"
# These halve an external LO, so even then a channel may turn by 180° (UHD's usrp_n3xx.dox).
_AMBIGUOUS_PHASES = r"Magnesium|\bn3[01]0\b"
_SHARED_CLOCKS = ("external", "mimo", "gpsdo")

_ByBoard = list[tuple[int, str]]


class usrp_source(Kept, gr.hier_block2):
    """``elements`` channels of the UHD ``device``, such as "addr0=...,addr1=...", tuned together.

    ``clock_source``, ``time_source`` and ``subdev`` are UHD's, as one value for all boards or a
    list with one for each; ``antenna`` and ``lo_sources`` likewise, by channel. ``lo_export`` is
    the channel that hands its LO to the others. What is None stays as UHD has it.

    The boards' clocks are set to Unix time, within a second, at one PPS edge. ``frequency_hz`` and
    ``sample_rate_hz`` are what the hardware made of the request.

    A calibration from before this start gets a warning, or is stale on daughterboards whose phases
    are known to change, unless ``phases_repeat`` says that you have checked them. The samples
    between a change of setting and its taking effect are left out.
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
        subdev: str | Sequence[str] | None = None,
        clock_source: str | Sequence[str] | None = None,
        time_source: str | Sequence[str] | None = None,
        lo_sources: str | Sequence[str] | None = None,
        lo_export: int | None = None,
        phases_repeat: bool = False,
    ) -> None:
        count, hertz, rate, gain = checked(elements, frequency, sample_rate_hz, gain_db)
        antennas = each("antenna", antenna, count, "channel")
        los = [(n, name.lower()) for n, name in each("lo_sources", lo_sources, count, "channel")]
        export = None if lo_export is None else whole_number("lo_export", lo_export, 0, count - 1)
        super().__init__(
            "usrp_source",
            gr.io_signature(0, 0, 0),
            gr.io_signature(count, count, gr.sizeof_gr_complex),
        )
        self._channels = range(count)
        #: A wrong setting only warns from here on, as it does in any running block.
        self.is_running = True
        with driver_errors("the USRP"):
            stream = uhd.stream_args(cpu_format="fc32", channels=list(self._channels))
            self._radio = radio = uhd.usrp_source(device, stream)
            self._boards = range(radio.get_num_mboards())
            clocks, times = _references(clock_source, time_source, len(self._boards))
            self._set_up_boards(subdev, clocks, times)
            infos = [radio.get_usrp_info(channel) or {} for channel in self._channels]
            names = " ".join(str(name) for info in infos for name in info.values())
            if export is not None and re.search(r"\b(n32[01]|rhodium)\b", names, re.IGNORECASE):
                raise NearfieldError(
                    "an N320 or N321 cannot export its LO from here, since GNU Radio does not "
                    "reach its lo_distribution outputs: feed every LO input from a generator, and "
                    "set the LO sources to external"
                )
            radio.set_samp_rate(rate)
            self.sample_rate_hz: float = radio.get_samp_rate()
            for channel, name in antennas:
                radio.set_antenna(name, channel)
            for channel, name in los:
                radio.set_lo_source(name, uhd.ALL_LOS, channel)
            if export is not None:
                radio.set_lo_export_enabled(True, uhd.ALL_LOS, export)
            if gain is not None:
                self._amplify(gain)
            self._set_time(times)
            self._tune(hertz, export or 0)
            time.sleep(_LEAD_S + _SETTLING_S)
        self._leader = export or 0
        if not math.isclose(self.frequency_hz, hertz, rel_tol=1e-3):
            raise NearfieldError(
                f"the USRP tuned to {self.frequency_hz / 1e6:.9g} MHz, not {hertz / 1e6:.9g}: "
                "choose a frequency in its daughterboard's range"
            )
        shared = any(source != "internal" for _, source in los)
        changing = _AMBIGUOUS_PHASES if shared else f"{_AMBIGUOUS_PHASES}|{_RANDOM_PHASES}"
        relocked = None if phases_repeat else bool(re.search(changing, names, re.IGNORECASE))
        self._relay = Relay("usrp_source", count, self.sample_rate_hz, relocked=relocked)
        self.inner_blocks = [self._relay]
        for channel in self._channels:
            self.connect((radio, channel), (self._relay, channel), (self, channel))

    @setter
    def set_frequency(self, frequency: float | str) -> None:
        """Retune all channels at one instant. Their phases may change: calibrate again."""
        hertz = parse_frequency(frequency)
        if hertz == self._asked_hz:
            return
        with driver_errors("the USRP"), self._relay.paused() as pause:
            try:
                when_s = self._tune(hertz, self._leader)
            finally:  # Also if only some channels were tuned.
                pause.frequency_hz = self.frequency_hz
            pause.until_s = max(when_s, self._now_s()) + _SETTLING_S

    @setter
    def set_gain_db(self, gain_db: float) -> None:
        gain = real_number("gain_db", gain_db)
        with driver_errors("the USRP"), self._relay.paused() as pause:
            self._amplify(gain)
            pause.until_s = self._now_s() + _SETTLING_S

    def _now_s(self) -> float:
        return float(self._radio.get_time_now().get_real_secs())

    def _amplify(self, gain_db: float) -> None:
        for channel in self._channels:
            self._radio.set_gain(gain_db, channel)

    def _set_up_boards(self, subdev: object, clocks: _ByBoard, times: _ByBoard) -> None:
        radio, count = self._radio, len(self._boards)
        for board, spec in each("subdev", subdev, count, "board"):
            radio.set_subdev_spec(spec, board)
        for board, source in clocks:
            radio.set_clock_source(source, board)
        for board, source in times:
            radio.set_time_source(source, board)
        deadline = time.monotonic() + _LOCK_S
        for board, source in clocks:
            if source == "internal" or "ref_locked" not in radio.get_mboard_sensor_names(board):
                continue
            while not radio.get_mboard_sensor("ref_locked", board).to_bool():
                if time.monotonic() > deadline:
                    raise NearfieldError(
                        f"USRP board {board} does not lock to its {source} clock: "
                        "check the 10 MHz reference and its cable"
                    )
                time.sleep(0.05)

    def _set_time(self, times: _ByBoard) -> None:
        if all(source != "mimo" for _, source in times):
            # This waits for an edge, and takes effect at the one after.
            self._radio.set_time_unknown_pps(uhd.time_spec(time.time() // 1 + 2))
            return
        for board, source in times:
            if source != "mimo":
                self._radio.set_time_now(uhd.time_spec(time.time()), board)
        time.sleep(_SETTLING_S)  # The cable carries the time to the other.

    def _tune(self, hertz: float, leader: int) -> float:
        """Returns when it takes effect, on the boards' clock.

        A timed tuning alone leaves a TwinRX's second channel with the IF's sign from before, which
        can mirror its spectrum (UHD's twinrx_experts.cpp). So all are first tuned at once.
        """
        radio = self._radio
        self._asked_hz: float | None = None
        self._tune_channels(hertz, leader)
        when = radio.get_time_now() + uhd.time_spec(_LEAD_S)
        radio.set_command_time(when, uhd.ALL_MBOARDS)
        try:
            self._tune_channels(hertz, leader)
        finally:
            radio.clear_command_time(uhd.ALL_MBOARDS)
        self.frequency_hz: float = radio.get_center_freq(leader)
        self._asked_hz = hertz
        return float(when.get_real_secs())

    def _tune_channels(self, hertz: float, leader: int) -> None:
        """Every channel gets the leader's LO and digital shift, so that no phase runs away."""
        result = self._radio.set_center_freq(uhd.tune_request(hertz), leader)
        manual = uhd.tune_request.POLICY_MANUAL
        request = uhd.tune_request(
            hertz,
            rf_freq=result.target_rf_freq,
            rf_freq_policy=manual,
            dsp_freq=result.actual_dsp_freq,
            dsp_freq_policy=manual,
        )
        for channel in self._channels:
            if channel != leader:
                self._radio.set_center_freq(request, channel)


def _references(
    clock_source: object, time_source: object, boards: int
) -> tuple[_ByBoard, _ByBoard]:
    """Each board's clock and time source.

    A MIMO cable carries both from one board, whose own time source UHD calls "none", to the other.
    """
    clocks, times = (
        {board: source.lower() for board, source in each(name, value, boards, "board")}
        for name, value in (("clock_source", clock_source), ("time_source", time_source))
    )
    led = {board for board, name in (*clocks.items(), *times.items()) if name == "mimo"}
    if led and boards == 1:
        raise NearfieldError("a MIMO cable joins two boards: name both, as addr0=...,addr1=...")
    if len(led) == boards:
        led.remove(0)
    for board in range(boards) if led else ():
        for sources, own in ((clocks, "internal"), (times, "none")):
            if board in led:
                sources.setdefault(board, "mimo")
            elif sources.get(board, "mimo") in ("mimo", "internal"):
                sources[board] = own
    for name, sources in (("clock", clocks), ("time", times)):
        # One board may lead the others from its own oscillator.
        if sum(source in _SHARED_CLOCKS for source in sources.values()) < boards - 1:
            raise NearfieldError(
                f"{boards} boards are coherent only on a shared reference and PPS: connect "
                f"them, and set the {name} source to external (or mimo)"
            )
    return sorted(clocks.items()), sorted(times.items())
