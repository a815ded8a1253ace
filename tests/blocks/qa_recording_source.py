"""Recordings played through the blocks."""

import json

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import Graph, blocks, samples_of, tags_of

ARRAY = nf.Array.ula(5, frequency=5e9)
NEW_YEAR = 1_767_225_600


@pytest.fixture
def broken(tmp_path):
    """A recording that loses 500 samples at sample 1500, and is retuned at 2600."""
    samples = np.hstack(
        [
            nf.Simulator(ARRAY, [(50, 0.2)]).generate(2600),
            nf.Simulator(ARRAY.retuned(4.5e9), [(120, 0.2)]).generate(1000),
        ]
    )
    samples.T.tofile(tmp_path / "broken.sigmf-data")
    captures = [
        {
            "core:sample_start": start,
            "core:global_index": index,
            "core:frequency": hertz,
            "core:datetime": f"2026-01-01T00:00:0{index / 1000}Z",
        }
        for start, index, hertz in [(0, 0, 5e9), (1500, 2000, 5e9), (2600, 3100, 4.5e9)]
    ]
    header = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:num_channels": 5,
        "core:sample_rate": 1000,
    }
    path = tmp_path / "broken.sigmf-meta"
    path.write_text(json.dumps({"global": header, "captures": captures, "annotations": []}))
    return path, samples


def located(source, snapshots):
    graph, fixes = Graph(), []
    accumulator = nf.covariance_accumulator(5, snapshots, remove_dc=True)
    graph.join(source, accumulator, 5)
    graph.connect(accumulator, nf.localizer_sink(ARRAY, on_fix=fixes.append))
    graph.run()
    return fixes, accumulator.counts


def test_the_samples_and_a_radios_tags_come_out(broken):
    graph = Graph()
    sinks = graph.collect(nf.recording_source(broken[0]), 5)
    graph.run(333)
    np.testing.assert_array_equal(samples_of(sinks), broken[1])
    assert tags_of(sinks[4], "rx_freq") == [(0, 5e9), (1500, 5e9), (2600, 4.5e9)]
    assert tags_of(sinks[4], "gap") == [(1500, 500), (2600, 0)]
    assert tags_of(sinks[4], "rx_time")[1] == (1500, (NEW_YEAR + 2, 0.0))


@pytest.mark.filterwarnings("ignore:retuned")
def test_the_blocks_give_the_fixes_that_locate_gives(broken, nearfield):
    fixes, counts = located(nf.recording_source(broken[0]), 1000)
    assert [fix.sample for fix in fixes] == [0, 1000, 1500, 2500, 2600]
    assert (counts["gaps"], counts["lost_samples"], counts["retunes"]) == (1, 500, 1)
    assert fixes[-1].sources[0].theta_deg == pytest.approx(120, abs=0.3)
    spacing = ARRAY.wavelength_m / 2
    result = nearfield("locate", broken[0], "--json", "--snapshots", 1000, "--spacing", spacing)
    for fix, line in zip(fixes, result.out.splitlines(), strict=True):
        ours, theirs = fix.to_dict(), json.loads(line)
        (our,), (their,) = ours.pop("sources"), theirs.pop("sources")
        assert (our.pop("status"), ours.pop("coupling")) == (
            their.pop("status"),
            theirs.pop("coupling"),
        )
        assert our == pytest.approx(their, rel=0.01)
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_repeating_breaks_the_frame_and_lets_the_time_run_on(broken):
    graph, source = Graph(), nf.recording_source(broken[0], repeat=True)
    heads = [blocks.head(8, 7200) for _ in range(5)]
    for port, head in enumerate(heads):
        graph.connect((source, port), head)
    sinks = [graph.collect(head)[0] for head in heads]
    graph.run()
    np.testing.assert_array_equal(samples_of(sinks), np.tile(broken[1], 2))
    assert (3600, 0) in tags_of(sinks[0], "gap")
    assert sum(dict(tags_of(sinks[0], "rx_time"))[3600]) - NEW_YEAR == pytest.approx(4.1, abs=1e-5)


def test_a_wrong_file_fails_at_construction(broken, tmp_path):
    with pytest.raises(nf.NearfieldError, match="does not exist"):
        nf.recording_source(tmp_path / "absent")
    with pytest.raises(nf.NearfieldError, match="5 channels"):
        nf.recording_source(broken[0], elements=4)


@pytest.mark.parametrize("name", ["cf32_le.sigmf-meta", "rx*.cfile", "matlab.mat"])
def test_the_sample_recording_is_shorter_than_a_frame_and_gives_its_position(shared, name):
    (fix,), _ = located(nf.recording_source(shared / "formats" / name), 8192)
    assert fix.sources[0].theta_deg == pytest.approx(50, abs=0.3)
    assert fix.sources[0].range_m == pytest.approx(0.198, rel=0.04)
