#!/usr/bin/env python3
"""The fixes of one narrow signal through SoapySDR: nearfield_soapy.py driver=NAME CALIBRATION"""

import sys

try:
    from gnuradio import gr
    from gnuradio import nearfield as nf
    from gnuradio.nearfield.cli import plain_errors  # noqa: F401
except ImportError:
    sys.exit(f"{sys.executable} lacks gr-nearfield: in a checkout, use ./run python {sys.argv[0]}")

SIGNAL_HZ, BANDWIDTH_HZ = 2.45e9, 100e3
OFFSET_HZ = 200e3  # Tuning to one side keeps the receiver's DC spike out of the band.

if len(sys.argv) != 3:
    sys.exit(__doc__)

array = nf.Array.ula(4, frequency=SIGNAL_HZ, spacing=0.06)
correction = nf.apply_calibration(array, sys.argv[2])
radio = nf.soapy_source(
    sys.argv[1],
    elements=array.elements,
    frequency=SIGNAL_HZ - OFFSET_HZ,
    sample_rate_hz=1e6,
    gain_db=30,
)
accumulator = nf.covariance_accumulator(
    array.elements,
    8192,
    sample_rate_hz=radio.sample_rate_hz,
    offset_hz=OFFSET_HZ,
    bandwidth_hz=BANDWIDTH_HZ,
)
sink = nf.localizer_sink(array, print_fixes=True)

flowgraph = gr.top_block()
for channel in range(array.elements):
    flowgraph.connect((radio, channel), (correction, channel))
    flowgraph.connect((correction, channel), (accumulator, channel))
flowgraph.connect(accumulator, sink)
nf.run_flowgraph(flowgraph, correction, accumulator, sink)
