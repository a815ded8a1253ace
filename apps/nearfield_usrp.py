#!/usr/bin/env python3
"""The fixes of an X310 with two TwinRX, as a table: nearfield_usrp.py addr=ADDRESS CALIBRATION"""

import sys

try:
    from gnuradio import gr
    from gnuradio import nearfield as nf
    from gnuradio.nearfield.cli import plain_errors  # noqa: F401
except ImportError:
    sys.exit(f"{sys.executable} lacks gr-nearfield: in a checkout, use ./run python {sys.argv[0]}")

FREQUENCY = "2.45GHz"

if len(sys.argv) != 3:
    sys.exit(__doc__)

array = nf.Array.ula(4, frequency=FREQUENCY, spacing=0.06)
sink = nf.pipeline_sink(array, snapshots=65536, calibration=sys.argv[2], print_fixes=True)
radio = nf.usrp_source(
    sys.argv[1],
    elements=array.elements,
    frequency=FREQUENCY,
    sample_rate_hz=1e6,
    gain_db=40,
    subdev="A:0 A:1 B:0 B:1",
    lo_sources=["internal", "companion", "external", "external"],
    lo_export=0,
)

flowgraph = gr.top_block()
for channel in range(array.elements):
    flowgraph.connect((radio, channel), (sink, channel))
nf.run_flowgraph(flowgraph, radio, sink)
