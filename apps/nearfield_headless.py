#!/usr/bin/env python3
"""A flowgraph with no window that prints a JSON line per fix. Copy it, and put your radio in."""

import json
import sys

try:
    from gnuradio import gr
    from gnuradio import nearfield as nf
    from gnuradio.nearfield.cli import plain_errors  # noqa: F401
except ImportError:
    sys.exit(f"{sys.executable} lacks gr-nearfield: in a checkout, use ./run python {sys.argv[0]}")

array = nf.Array.ula(5, frequency=5e9)

# Any block with a coherent complex stream per element can take this one's place.
source = nf.ula_source(array, [nf.Source(50, 0.2, snr_db=20)], coupling="dipole", length=5 * 8192)
sink = nf.pipeline_sink(array, on_fix=lambda fix: print(json.dumps(fix.to_dict()), flush=True))

flowgraph = gr.top_block()
for channel in range(array.elements):
    flowgraph.connect((source, channel), (sink, channel))

# Returns when the stream ends or on Ctrl-C, and raises whatever stopped one of these blocks.
nf.run_flowgraph(flowgraph, source, sink)
