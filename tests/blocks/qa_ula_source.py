"""The simulating blocks, in real flowgraphs."""

import gc
import time
import warnings

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import Graph, blocks, pmt, samples_of, tag, tags_of, until

ARRAY = nf.Array.ula(4, frequency=2.4e9)
SOURCES = [nf.Source(40, 0.4, waveform="qpsk"), nf.Source(120, 0.5, snr_db=7, waveform="tone")]


@pytest.mark.parametrize("cut", [1, 77, 100_000])
def test_the_samples_are_the_simulators_however_the_scheduler_cuts(cut):
    length = 300 if cut == 1 else 5000
    graph = Graph()
    source = nf.ula_source(ARRAY, SOURCES, coupling="banded:2", seed=5, length=length)
    sinks = graph.collect(source, 4)
    graph.run(cut)
    expected = nf.Simulator(ARRAY, SOURCES, coupling="banded:2", seed=5).generate(length)
    assert samples_of(sinks).tobytes() == expected.tobytes()


def test_a_planned_move_happens_at_its_sample_and_is_tagged():
    graph = Graph()
    source = nf.ula_source(ARRAY, [(60, 0.4)], length=3000, sample_rate_hz=1e6)
    source.move(0, 90, snr_db=3, sample=1234)
    sinks = graph.collect(source, 4)
    graph.run()
    simulator = nf.Simulator(ARRAY, [(60, 0.4)])
    before = simulator.generate(1234)
    simulator.move(0, 90, snr_db=3)
    np.testing.assert_array_equal(samples_of(sinks), np.hstack([before, simulator.generate(1766)]))
    (first, start), (second, moved) = tags_of(sinks[3], "truth")
    assert (first, second, moved["sample"]) == (0, 1234, 1234)
    assert start["sources"][0]["x_m"] == pytest.approx(0.2)
    assert moved["sources"] == [
        pytest.approx({"theta_deg": 90, "range_m": 0.4, "x_m": 0, "y_m": 0.4, "snr_db": 3})
    ]
    assert tags_of(sinks[1], "rx_time") == [(0, (0, 0.0))]
    assert tags_of(sinks[1], "rx_rate") == [(0, 1e6)]
    assert tags_of(sinks[1], "rx_freq") == [(0, pytest.approx(2.4e9))]


def test_setters_and_messages_change_a_running_source_and_bad_ones_do_not(recwarn):
    warnings.simplefilter("always")
    graph = Graph()
    source = nf.ula_source(ARRAY, SOURCES, sample_rate_hz=1e4, throttle=True)
    sinks = graph.collect(source, 4)

    def post(message):
        source.to_basic_block()._post(pmt.intern("move"), message)

    def truth():
        tags = tags_of(sinks[0], "truth")
        return tags and [(s["theta_deg"], s["range_m"]) for s in tags[-1][1]["sources"]]

    with graph:
        until(truth)
        for bad in ("left", {"angle": 3}, {"theta_deg": 200}, {"index": 2}, {"sample": "now"}):
            post(pmt.to_pmt(bad))
        post(pmt.to_pmt({"index": 1, "theta_deg": 100, "range_m": 0.7}))
        post(pmt.cons(pmt.intern("theta_deg"), pmt.from_double(45.5)))
        until(lambda: truth() == [(45.5, 0.4), (100, 0.7)])
        source.set_coupling("banded:99")
        source.set_sources({"theta_deg": [10, 20, 30], "range_m": 1})
        until(lambda: truth() == [(10, 1), (20, 1), (30, 1)])
    assert [w.category for w in recwarn] == [nf.NearfieldWarning] * 6
    assert source.error is None


def test_a_throttled_source_is_never_early():
    graph = Graph()
    graph.collect(nf.ula_source(ARRAY, [], length=2000, sample_rate_hz=1e4, throttle=True), 4)
    start = time.monotonic()
    graph.run()
    assert time.monotonic() - start >= 0.17


def test_a_block_that_nothing_refers_to_still_runs():
    graph = Graph()
    sinks = graph.collect(nf.ula_source(ARRAY, SOURCES, length=100), 4)
    gc.collect()
    graph.run()
    assert samples_of(sinks).shape == (4, 100)


def test_the_channel_sends_each_input_from_its_own_place():
    signals = np.exp(1j * np.outer([0.1, -0.7], np.arange(3000))).astype(np.complex64)
    graph = Graph()
    channel = nf.ula_channel(ARRAY, SOURCES, noise=False)
    graph.play(signals, channel, {1: [tag(17, "burst", 1)]})
    sinks = graph.collect(channel, 4)
    graph.run(501)
    steering = ARRAY.steering([40, 120], [0.4, 0.5]).T * [10, 10**0.35]
    np.testing.assert_allclose(samples_of(sinks), steering @ signals, atol=1e-5)
    assert tags_of(sinks[2], "burst") == [(17, 1)]
    assert [offset for offset, _ in tags_of(sinks[2], "truth")] == [0]


def test_the_channel_adds_unit_noise():
    graph = Graph()
    channel = nf.ula_channel(ARRAY, [(70, 0.5)])
    graph.connect(blocks.null_source(8), blocks.head(8, 20_000), channel)
    sinks = graph.collect(channel, 4)
    graph.run()
    np.testing.assert_allclose(np.cov(samples_of(sinks)), np.eye(4), atol=0.04)


@pytest.mark.parametrize(
    "make, name",
    [
        (lambda: nf.ula_source(ARRAY, SOURCES, length=-1), "length"),
        (lambda: nf.ula_source(ARRAY, SOURCES, throttle=True), "sample_rate_hz"),
        (lambda: nf.ula_source(ARRAY, {"theta_deg": [1, 2], "range_m": [1, 2, 3]}), "2 for theta"),
        (lambda: nf.ula_source(ARRAY, SOURCES).move(0, range_m=-1, sample=99), "range_m"),
        (lambda: nf.ula_channel(ARRAY, []), "sources"),
        (lambda: nf.ula_channel(ARRAY, SOURCES).set_sources([(1, 1)]), "each input"),
    ],
)
def test_a_wrong_setting_is_named(make, name):
    with pytest.raises(nf.NearfieldError, match=name):
        make()
