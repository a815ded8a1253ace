#!/usr/bin/env python3
"""The radio's side of `nearfield live --zmq`: nearfield_zeromq.py tcp://ADDRESS:PORT"""

import sys

try:
    from gnuradio import blocks, gr, zeromq
    from gnuradio import nearfield as nf
    from gnuradio.nearfield.cli import plain_errors  # noqa: F401
except ImportError:
    sys.exit(f"{sys.executable} lacks gr-nearfield: in a checkout, use ./run python {sys.argv[0]}")

if len(sys.argv) != 2:
    sys.exit(__doc__)

# Any block with a coherent complex stream per element can take this one's place.
array = nf.Array.ula(5, frequency="5GHz")
radio = nf.ula_source(array, [nf.Source(50, 0.2)], sample_rate_hz=1e6, throttle=True)

vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, array.elements)
sender = zeromq.push_sink(gr.sizeof_gr_complex, array.elements, sys.argv[1], pass_tags=True, hwm=64)
print(f"sending on {sender.last_endpoint()}", flush=True)

flowgraph = gr.top_block()
for channel in range(array.elements):
    flowgraph.connect((radio, channel), (vectors, channel))
flowgraph.connect(vectors, sender)
nf.run_flowgraph(flowgraph, radio)
