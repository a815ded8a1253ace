"""Why ``nearfield live`` loses samples: the computer is too slow, or they never reach it."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence

import numpy as np

from ....dsp.covariance import DEFAULT_SNAPSHOTS
from ....errors import Once
from ....io.radios.heimdall_link import STOCK_CLIENT
from ....stream.continuity import Reception

#: The stream's seconds over which the past fades.
_MEMORY_S = 10.0
#: The computer is too slow if it is busy for this share of the time that the samples last. A start
#: takes a second by itself, so it must have been busy for longer.
_BUSY_SHARE, _LEAST_BUSY_S = 0.8, 2.0
#: Otherwise losses have a steady cause, if they are so many and this share of the samples.
_GAPS, _LOST_SHARE = 5, 0.1


class Losses:
    """A tap that names the cause of lost samples, once. ``busy_s`` tells the time spent on them."""

    def __init__(self, args: argparse.Namespace, busy_s: Callable[[], float]) -> None:
        self._args, self._busy_so_far_s = args, busy_s
        self._rate_hz: float | None = None
        self._lost, self._counted_s = 0, 0.0
        #: Lately: seconds of work, of samples and of lost samples, and the number of gaps.
        self._recent = np.zeros(4)
        self._once = Once()

    def begin(self, sample: int, reception: Reception) -> None:
        self._rate_hz = reception.sample_rate_hz
        lost, self._lost = reception.lost_samples - self._lost, reception.lost_samples
        # SoapySDR tells of an overflow without its length.
        if not (self._rate_hz and sample and (lost or self._args.soapy)):
            return
        self._recent += 0, 0, lost / self._rate_hz, 1
        busy_s, kept_s, lost_s, gaps = self._recent
        idle = busy_s < _BUSY_SHARE * kept_s
        if not idle and busy_s > _LEAST_BUSY_S:
            self._once.warn(
                "slow",
                f"this computer is too slow for the stream, so samples are lost: each second of "
                f"them takes it {busy_s / kept_s:.1f} s. {_cures(self._args)}",
            )
        elif self._args.kraken and idle and gaps > _GAPS and lost_s > _LOST_SHARE * kept_s:
            self._once.warn(
                "starved",
                "this computer keeps up, but Heimdall's frames do not all reach it: use gigabit "
                f"Ethernet, and stop any other client; {STOCK_CLIENT}",
            )

    def take(self, rows: Sequence[np.ndarray]) -> None:
        if self._rate_hz:
            seconds, before_s = len(rows[0]) / self._rate_hz, self._counted_s
            self._counted_s = self._busy_so_far_s()
            self._recent *= math.exp(-seconds / _MEMORY_S)
            self._recent += self._counted_s - before_s, seconds, 0, 0


def _cures(args: argparse.Namespace) -> str:
    """Those that are not in use yet, the most effective first."""
    longer = f"make fewer fixes with --snapshots {8 * (args.snapshots or DEFAULT_SNAPSHOTS)}"
    rate = "sample_rate in the DAQ's daq_chain_config.ini" if args.kraken else "the sample rate"
    cures = {
        longer: not args.signals,
        "select your signal with --offset and --bandwidth": not args.bandwidth,
        "ignore echoes with --surroundings free": args.surroundings != "free",
        "leave out --gui": args.gui,
        "--record on a faster disk": args.record,
    }
    listed = [cure for cure, open_ in cures.items() if open_]
    return (
        f"To keep up, {''.join(f'{cure}, ' for cure in listed)}{'or ' * bool(listed)}lower {rate}"
    )
