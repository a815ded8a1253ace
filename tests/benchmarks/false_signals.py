"""How many signals are found in a minute of noise alone, at 2.4 MS/s on five channels.

python tests/benchmarks/false_signals.py
"""

import sys

import numpy as np
from gnuradio import nearfield as nf
from scipy import signal

RATE, LENGTH, SECONDS = 2.4e6, 1 << 19, 60
TAPS = signal.firwin(63, 0.8).astype(np.float32)[None]
LEVELS, SPIKES = np.c_[[2, 1, 1, 1, 1]], 3 * np.exp(1j * np.c_[0:5])


def noise(kind):
    rng, tail = np.random.default_rng(1), np.zeros((5, TAPS.size - 1), np.complex64)
    for _ in range(round(SECONDS * RATE / LENGTH)):
        samples = rng.standard_normal((5, 2 * LENGTH), np.float32).view(np.complex64)
        if kind != "white":
            samples, tail = np.hstack([tail, samples]), samples[:, 1 - TAPS.size :]
            samples = signal.oaconvolve(samples, TAPS, "valid", axes=1) * LEVELS + SPIKES
        yield np.round(2 * samples) if kind == "8-bit" else samples


def main():
    counts = {}
    for kind in "white", "filtered", "8-bit":
        array = nf.Array.ula(5, frequency=868e6)
        pipeline = nf.Pipeline(array, sample_rate_hz=RATE, signals="auto")
        counts[kind] = sum(len(pipeline.feed(each)) for each in noise(kind)) + len(pipeline.flush())
        print(f"{kind}: {counts[kind]} in {SECONDS} s", flush=True)
    sys.exit(any(counts.values()))


if __name__ == "__main__":
    main()
