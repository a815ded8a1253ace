"""Restarts, blocks and flowgraphs that nothing references, and an exit while they run."""

import gc
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import nearfield as nf

from support.flowgraphs import TIMEOUT_S, Graph, blocks, tags_of, until

ARRAY = nf.Array.ula(5, frequency=5e9)

# In a process of its own, since each of these faults is a crash or a hang.
SCRIPT = """
import gc, threading
from gnuradio import gr, nearfield as nf

fixes = threading.Semaphore(0)

def build():
    array, graph = nf.Array.ula(5, frequency=5e9), gr.top_block()
    source, accumulator = nf.ula_source(array, [(50, 0.2)]), nf.covariance_accumulator(5, 50_000)
    for port in range(5):
        graph.connect((source, port), (accumulator, port))
    graph.connect(accumulator, nf.localizer_sink(array, on_fix=lambda fix: fixes.release()))
    return graph

def go_on():
    gc.collect()
    while fixes.acquire(blocking=False):
        pass
    fixes.acquire()

graph = build()
gc.collect()
graph.start(); go_on()
graph.stop(); graph.wait(); gc.collect()
graph.start(); go_on()
graph.lock(); gc.collect(); graph.unlock(); go_on()
graph = build()  # The first is collected while it runs, and the second runs at the exit.
graph.start(); go_on()
print("done")
"""


def test_nothing_needs_a_reference_or_a_stop():
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=TIMEOUT_S
    )
    assert (result.returncode, result.stdout.split()[-1:]) == (0, ["done"]), result.stderr


def test_a_block_goes_with_its_flowgraph():
    graph, source = Graph(), nf.ula_source(ARRAY, [(50, 0.2)], length=10)
    graph.collect(source, 5)
    graph.run()
    left = weakref.ref(source)
    del graph, source
    gc.collect()
    assert left() is None


def test_an_exception_at_the_start_ends_the_flowgraph(monkeypatch):
    graph, source = Graph(), nf.ula_source(ARRAY, [(50, 0.2)])
    monkeypatch.setattr(source, "_prepare", lambda: 1 / 0)
    graph.collect(source, 5)
    with pytest.raises(ZeroDivisionError):
        nf.run_flowgraph(graph, source)


def test_a_source_tells_its_time_and_truth_again_after_a_restart():
    source = nf.ula_source(ARRAY, [(50, 0.2)], sample_rate_hz=1e4, throttle=True)
    graph = Graph()
    sink, *_ = graph.collect(source, 5)
    for starts in (1, 2):
        with graph:
            until(lambda starts=starts: len(tags_of(sink, "truth")) == starts)
    sample = tags_of(sink, "truth")[1][1]["sample"]
    assert sample > 0
    assert [sum(time) for _, time in tags_of(sink, "rx_time")] == pytest.approx([0, sample / 1e4])


def test_calibrated_streams_start_anew_after_a_restart(capfd):
    delays, ramp = np.array([0, -20, 5, 0, 100]), np.arange(1000.0)
    block = nf.apply_calibration(ARRAY, nf.Calibration(np.ones(5), delays_samples=delays))
    graph, sources = Graph(), [blocks.vector_source_c(ramp - delay) for delay in delays]
    for port, source in enumerate(sources):
        graph.connect(source, (block, port))
    sinks = graph.collect(block, 5)
    for _ in range(2):
        graph.run()
        for source in sources:
            source.rewind()
    for sink in sinks:
        np.testing.assert_allclose(sink.data(), np.tile(ramp[20:900], 2), rtol=1e-5)
    assert [value["skipped"] for _, value in tags_of(sinks[0], "calibration")] == [0, 120]
    assert "buffer set to" not in capfd.readouterr().out


def chain(graph, connect, fixes):
    """Returns weak references to the blocks."""
    source = nf.ula_source(ARRAY, [(50, 0.2)], length=20_000)
    sink = nf.pipeline_sink(ARRAY, on_fix=fixes.append)
    for port in range(5):
        connect(graph, (source, port), (sink, port))
    return [weakref.ref(block) for block in (source, sink, *sink.inner_blocks)]


def test_blocks_that_never_start_are_freed():
    left = [weakref.ref(nf.pipeline_sink(ARRAY)), weakref.ref(nf.localizer_sink(ARRAY))]
    left += chain(Graph(), Graph.connect, [])
    gc.collect()
    assert [each() for each in left] == [None] * 6


def test_a_flowgraph_that_starts_at_the_same_time_is_left_alone():
    class Slow(gr.sync_block):
        def start(self):
            starting.set()
            return done.wait(TIMEOUT_S)

        def work(self, inputs, outputs):
            return -1

    starting, done, slow = threading.Event(), threading.Event(), Slow("slow", [], [np.uint8])
    other, ours = Graph(), Graph()
    other.connect(slow, blocks.null_sink(1))
    before, thread = set(vars(other)), threading.Thread(target=other.run)
    thread.start()
    starting.wait(TIMEOUT_S)
    left = chain(ours, Graph.connect, [])
    ours.run()
    done.set()
    thread.join()
    del ours
    gc.collect()
    assert set(vars(other)) == before and not any(each() for each in left)


def test_blocks_that_are_connected_behind_our_back_keep_themselves():
    def connect(graph, source, sink):
        graph.primitive_connect(
            source[0].to_basic_block(), source[1], sink[0].to_basic_block(), sink[1]
        )

    graph, fixes = Graph(), []
    left = chain(graph, connect, fixes)
    gc.collect()
    assert all(each() for each in left)
    graph.run()
    assert [fix.sample for fix in fixes] == [0, 8192, 16_384]


def test_gnu_radio_s_own_gateway_takes_over_from_one_that_does_not_fit(monkeypatch):
    def misfit(*_):
        raise ValueError("not a capsule")

    runs = [[], []]
    for fixes in runs:
        graph = Graph()
        chain(graph, Graph.connect, fixes)
        graph.run()
        monkeypatch.setattr("gnuradio.nearfield.blocks.runtime.base._view", misfit)
    assert len(runs[0]) == 3 and runs[0] == runs[1]
