"""The accumulator block, in real flowgraphs."""

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import Graph, blocks, tag, tags_of, until

EPOCH = 1_800_000_000
START = [tag(0, "rx_time", (EPOCH, 0.25)), tag(0, "rx_rate", 1e3), tag(0, "rx_freq", 1e9)]


def noise(count, elements=3):
    parts = np.random.default_rng(0).standard_normal((elements, 2 * count), np.float32)
    return parts.view(np.complex64)


def accumulate(y, snapshots, tags=None, cut=10_000_000, **settings):
    """The matrices, the frame tags and the counts."""
    graph, elements = Graph(), len(y)
    block = nf.covariance_accumulator(elements, snapshots, **settings)
    graph.play(y, block, tags)
    (sink,) = graph.collect(block, vlen=elements**2)
    graph.run(cut)
    assert block.error is None
    matrices = np.reshape(sink.data(), (-1, elements, elements)).transpose(0, 2, 1)
    frames = tags_of(sink, "frame")
    assert [offset for offset, _ in frames] == list(range(len(matrices)))
    return matrices, [facts for _, facts in frames], block.counts


def spans(frames):
    return [(frame["sample"], frame["snapshots"]) for frame in frames]


@pytest.mark.parametrize("cut", [1, 37, 10_000_000])
def test_frames_and_the_tail_come_out_column_major(cut):
    y = noise(450)
    matrices, frames, _ = accumulate(y, 100, cut=cut)
    assert frames == [{"sample": n, "snapshots": min(100, 450 - n)} for n in range(0, 450, 100)]
    for matrix, (start, count) in zip(matrices, spans(frames), strict=True):
        part = y[:, start : start + 100]
        np.testing.assert_allclose(matrix, part @ part.conj().T / count, atol=1e-5)


@pytest.mark.parametrize(
    "count, snapshots, settings, expected, dropped",
    [
        (2048, 10**8, {}, [(0, 2048)], 0),
        (202, 100, {}, [(0, 100), (100, 100)], 2),
        (250, 100, {"keep_tail": False}, [(0, 100), (100, 100)], 50),
        (200, 100, {"overlap": 50}, [(0, 100), (50, 100), (100, 100)], 0),
        (200, 100, {"forgetting": 0.5}, [(0, 100), (100, 180)], 0),
        (200, 200, {"snapshots_per_sample": 0.25}, [(0, 50)], 0),
        (9000, 3, {}, [(n, 3) for n in range(0, 9000, 3)], 0),
        (0, 100, {}, [], 0),
    ],
)
def test_every_sample_is_accounted_for(count, snapshots, settings, expected, dropped):
    _, frames, counts = accumulate(noise(count), snapshots, **settings)
    assert spans(frames) == expected
    assert (counts["samples"], counts["frames"]) == (count, len(expected))
    assert counts["dropped_samples"] == dropped


def test_the_shortest_channel_ends_the_stream():
    y = noise(300)
    assert spans(accumulate([y[0], y[1, :150], y[2]], 100)[1]) == [(0, 100), (100, 50)]


def test_a_frame_far_longer_than_any_buffer():
    graph, block = Graph(), nf.covariance_accumulator(2, 3_000_000)
    for port, level in enumerate([0.1, 0.3j]):
        source = blocks.vector_source_c([level] * 1000, True)
        graph.connect(source, blocks.head(8, 6_000_000), (block, port))
    (sink,) = graph.collect(block, vlen=4)
    graph.run()
    np.testing.assert_allclose(sink.data(), [0.01, 0.03j, -0.03j, 0.09] * 2, rtol=1e-5)


def test_no_frame_spans_a_stop():
    graph, block = Graph(), nf.covariance_accumulator(2, 10**12)
    graph.join(nf.ula_source(nf.Array.ula(2, frequency=1e9), []), block, 2)
    graph.collect(block, vlen=4)
    with graph:
        until(lambda: block.counts["samples"])
    before = block.counts["samples"]
    with graph:
        until(lambda: block.counts["samples"] > before)
    assert block.counts["dropped_samples"] == before


def test_dc_is_removed():
    y = noise(500) + 30
    (matrix,), _, _ = accumulate(y, 500, remove_dc=True)
    np.testing.assert_allclose(matrix, np.cov(y, bias=True), atol=1e-4)


def test_a_time_that_agrees_with_the_sample_count_is_no_gap():
    again = [tag(130, "rx_time", (EPOCH, 0.38)), tag(130, "rx_rate", 1e3), tag(130, "rx_freq", 1e9)]
    _, frames, counts = accumulate(noise(300), 100, START + again, offset_hz=-2e5)
    assert spans(frames) == [(0, 100), (100, 100), (200, 100)]
    assert [f["time"] - EPOCH for f in frames] == pytest.approx([0.25, 0.35, 0.45], abs=1e-6)
    assert {f["frequency_hz"] for f in frames} == {999.8e6}
    assert counts["gaps"] == counts["retunes"] == counts["lost_samples"] == 0


@pytest.mark.parametrize("cut", [1, 10_000_000])
@pytest.mark.parametrize("only_on", [None, 2])
def test_no_frame_spans_an_overflow(only_on, cut):
    y = noise(330)
    y[:, :130] *= 1000
    tags = [*START, tag(130, "rx_time", (EPOCH + 1, 0.38))]
    matrices, frames, counts = accumulate(y, 100, {only_on: tags} if only_on else tags, cut)
    assert spans(frames) == [(0, 100), (100, 30), (130, 100), (230, 100)]
    assert [f["time"] - EPOCH for f in frames] == pytest.approx([0.25, 0.35, 1.38, 1.48], abs=1e-6)
    assert np.abs(matrices[2:]).max() < 5
    assert (counts["gaps"], counts["lost_samples"], counts["retunes"]) == (1, 1000, 0)
    assert not any("out_of_step" in frame for frame in frames)


def test_no_frame_spans_a_retune_and_each_keeps_its_own_frequency():
    _, frames, counts = accumulate(noise(250), 100, [*START, tag(150, "rx_freq", 2e9)])
    assert spans(frames) == [(0, 100), (100, 50), (150, 100)]
    assert [frame["frequency_hz"] for frame in frames] == [1e9, 1e9, 2e9]
    assert (counts["retunes"], counts["gaps"]) == (1, 0)


def test_a_gap_tag_needs_no_clock():
    tags = [tag(40, "gap", 0), tag(41, "gap", 77)]
    _, frames, counts = accumulate(noise(141), 100, tags)
    assert spans(frames) == [(0, 40), (41, 100)]
    assert (counts["gaps"], counts["lost_samples"], counts["dropped_samples"]) == (1, 77, 1)


def test_a_given_rate_overrides_the_tag_that_a_decimator_passed_on():
    tags = [*START, tag(150, "rx_time", (EPOCH + 1, 0.757))]
    _, frames, counts = accumulate(noise(200), 100, tags, sample_rate_hz=100)
    assert spans(frames) == [(0, 100), (100, 100)]
    assert counts["gaps"] == 0
    assert frames[1]["time"] - EPOCH == pytest.approx(1.25, abs=0.01)


def test_a_loss_on_one_channel_alone_marks_the_frames_after_it():
    tags = {0: START, 1: [*START, tag(100, "rx_time", (EPOCH, 0.5))], 2: START}
    with pytest.warns(nf.NearfieldWarning, match="out of step"):
        _, frames, _ = accumulate(noise(200), 100, tags)
    assert ["out_of_step" in frame for frame in frames] == [False, True]


@pytest.mark.parametrize("key, value", [("rx_time", "noon"), ("rx_freq", np.nan), ("gap", (1, 2))])
def test_an_unreadable_tag_ends_the_frame_and_not_the_stream(key, value):
    with pytest.warns(nf.NearfieldWarning, match=key):
        _, frames, _ = accumulate(noise(150), 100, [tag(50, key, value)])
    assert spans(frames) == [(0, 50), (50, 100)]


def test_the_squelch_leaves_out_quiet_frames_but_not_broken_ones():
    y = noise(400) * np.repeat([0.01, 1, 0, 0.01], 100).astype(np.float32)
    y[0, 350] = np.nan
    _, frames, counts = accumulate(y, 100, squelch_db=-20)
    assert [frame["sample"] for frame in frames] == [100, 300]
    assert counts["squelched_frames"] == 2


def test_an_odd_vector_length_puts_nothing_on_stdout(capfd):
    assert len(accumulate(noise(100, elements=7), 50)[0]) == 2
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    "name, value",
    [
        ("overlap", 100),
        ("squelch_db", "low"),
        ("sample_rate_hz", 0),
        ("offset_hz", np.inf),
        ("snapshots_per_sample", 0),
        ("snapshots_per_sample", 2),
    ],
)
def test_a_wrong_setting_is_named(name, value):
    with pytest.raises(nf.NearfieldError, match=name):
        nf.covariance_accumulator(3, 100, **{name: value})
