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

array = nf.Array.ula(4, frequency=SIGNAL_HZ - OFFSET_HZ, spacing=0.06)
radio = nf.soapy_source(
    sys.argv[1],
    elements=array.elements,
    frequency=array.frequency_hz,
    sample_rate_hz=1e6,
    gain_db=30,
)
sink = nf.pipeline_sink(
    array,
    calibration=sys.argv[2],
    sample_rate_hz=radio.sample_rate_hz,
    offset_hz=OFFSET_HZ,
    bandwidth_hz=BANDWIDTH_HZ,
    print_fixes=True,
)

flowgraph = gr.top_block()
for channel in range(array.elements):
    flowgraph.connect((radio, channel), (sink, channel))
nf.run_flowgraph(flowgraph, radio, sink)
