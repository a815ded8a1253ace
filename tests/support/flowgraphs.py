"""Helpers for the tests that run flowgraphs. Importing this skips them without GNU Radio."""

import threading
import time

import numpy as np
import pytest
from gnuradio import nearfield as nf

gr = pytest.importorskip("gnuradio.gr")
blocks = pytest.importorskip("gnuradio.blocks")
pmt = pytest.importorskip("pmt")

TIMEOUT_S = 60


def tag(offset, key, value):
    result = gr.tag_t()
    result.offset, result.key = offset, pmt.intern(key)
    result.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return result


def tags_of(vector_sink, key):
    """[(offset, value), ...]"""
    found = [t for t in vector_sink.tags() if pmt.symbol_to_string(t.key) == key]
    return [(t.offset, pmt.to_python(t.value)) for t in found]


def until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph did not get there"
        time.sleep(0.005)


class Graph(gr.top_block):
    def play(self, samples, block, tags=None):
        """Feed a row to each input. ``tags`` is a list for all rows, or a dict of lists by row."""
        for port, row in enumerate(samples):
            own = tags.get(port, []) if isinstance(tags, dict) else tags or []
            self.connect(blocks.vector_source_c(row, False, 1, own), (block, port))

    def join(self, source, sink, ports):
        for port in range(ports):
            self.connect((source, port), (sink, port))

    def collect(self, block, ports=1, vlen=1):
        sinks = [blocks.vector_sink_c(vlen) for _ in range(ports)]
        for port, sink in enumerate(sinks):
            self.connect((block, port), sink)
        return sinks

    def listen(self, block, port):
        """A function that returns the messages so far, as Python values."""
        store = blocks.message_debug()
        self.msg_connect(block, port, store, "store")
        return lambda: [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]

    def finish(self):
        """Wait for the flowgraph's own end. A hang fails the test."""
        waiter = threading.Thread(target=self.wait, daemon=True)
        waiter.start()
        waiter.join(TIMEOUT_S)
        hung = waiter.is_alive()
        self.stop()
        assert not hung, "the flowgraph did not end"

    def run(self, max_noutput_items=10_000_000):
        self.start(max_noutput_items)
        self.finish()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.finish()


def samples_of(sinks):
    return np.array([sink.data() for sink in sinks], np.complex64)


def basic_blocks(array, samples, calibration, **settings):
    """The fixes from apply_calibration, an accumulator with these settings, and localizer_sink."""
    graph, fixes = Graph(), []
    correction = nf.apply_calibration(array, calibration)
    accumulator = nf.covariance_accumulator(array.elements, 8192, remove_dc=True, **settings)
    graph.play(samples, correction)
    graph.join(correction, accumulator, array.elements)
    graph.connect(accumulator, nf.localizer_sink(array, on_fix=fixes.append))
    graph.run()
    return fixes
