"""A walk calibrates a running stream: in a Pipeline, in the blocks, and in nearfield live."""

import itertools

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.calibration_walks import ARRAY, assert_good, carried, loop, responses
from support.flowgraphs import Graph, blocks, pmt, until
from support.radios import Heimdall, frames_of
from support.receivers import DELAYS, GAINS, assert_near
from support.recordings import assert_refused, strict_json_lines

WALK = responses(*loop(120, 1.5))
#: A walk, and then a source that stands at 60° and 20 cm.
SAMPLES = carried(np.r_[WALK, responses([60] * 30, [0.2] * 30)], 2048)
CALM = "error::gnuradio.nearfield.errors.NearfieldWarning"


@pytest.mark.filterwarnings(CALM)
def test_a_pipeline_says_when_it_is_enough_saves_and_goes_on(tmp_path):
    pipeline, told = nf.Pipeline(ARRAY, sample_rate_hz=1e6, snapshots=2048), []
    pipeline.walk(tmp_path / "c.json", on_progress=told.append)
    fixes = pipeline.feed(SAMPLES)
    assert [each.state for each in told] == ["walking"] * (len(told) - 1) + ["done"]
    assert pipeline.progress == told[-1] and told[-1].places >= 20 and "enough" in told[-1].text
    statuses = [key for key, _ in itertools.groupby(s.status for f in fixes for s in f.sources)]
    assert statuses[0] == "channel_fault" and "channel_fault" not in statuses[1:]
    assert_near(pipeline.flush()[0].sources[0], 60, 0.2)
    saved = nf.load_calibration(tmp_path / "c.json")
    assert saved.survey == pipeline.calibration.survey and saved.sample_rate_hz == 1e6
    assert_good(saved)


def test_a_stream_that_ends_early_gives_what_it_can_and_replaces_nothing(tmp_path):
    pipeline, path = nf.Pipeline(ARRAY), tmp_path / "c.json"
    pipeline.walk(path)
    pipeline.feed(SAMPLES[:, :9000])
    with pytest.warns(nf.NearfieldWarning, match="no new calibration, since the walk shows"):
        fixes = pipeline.flush()
    assert pipeline.calibration is None and not path.exists()
    assert {source.status for fix in fixes for source in fix.sources} <= {"channel_fault"}
    pipeline.walk(path)
    pipeline.feed(carried(WALK[:80], 600))
    path.write_text("mine")
    with pytest.warns(nf.NearfieldWarning, match="could not be saved"):
        pipeline.flush()
    assert_good(pipeline.calibration)
    with pytest.raises(nf.NearfieldError, match="exists"):
        pipeline.walk(path)
    assert path.read_text() == "mine"


def test_a_retune_starts_the_walk_afresh():
    pipeline = nf.Pipeline(ARRAY.retuned(4.999e9))
    pipeline.walk()
    pipeline.feed(carried(WALK[:15], 2048, gains=GAINS[::-1], delays=DELAYS[::-1]))
    with pytest.warns(nf.NearfieldWarning, match="afresh"):
        pipeline.restart(frequency=5e9)
    pipeline.feed(SAMPLES)
    assert_good(pipeline.calibration)


@pytest.mark.filterwarnings("ignore:channel . is out of step")
def test_the_pipeline_block_walks_at_a_message_while_the_samples_flow(tmp_path):
    fixes, graph = [], Graph()
    sink = nf.pipeline_sink(ARRAY, snapshots=2048, on_fix=fixes.append, walk_file=tmp_path / "c")
    for channel, row in enumerate(SAMPLES):
        graph.connect(blocks.vector_source_c(row, True), (sink, channel))
    progress = graph.listen(sink, "progress")
    with graph:
        sink.controls.to_basic_block()._post(pmt.intern("walk"), pmt.PMT_T)
        until(lambda: any(each["state"] == "done" for each in progress()))
        until(lambda: any(s.status == "ok" for fix in fixes[-3:] for s in fix.sources))
    assert_good(nf.load_calibration(tmp_path / "c"))


def test_apply_calibration_hands_the_survey_to_the_sink(tmp_path):
    block, graph = nf.apply_calibration(ARRAY, walk=True, walk_file=tmp_path / "c"), Graph()
    graph.play(SAMPLES, block)
    graph.collect(block, 5)
    graph.run()
    saved = nf.load_calibration(tmp_path / "c")
    assert block.progress.state == "done" and block.calibration.survey == saved.survey

    graph, block = Graph(), nf.apply_calibration(ARRAY, saved)
    accumulator, sink = nf.covariance_accumulator(5, 4096), nf.localizer_sink(ARRAY)
    graph.play(SAMPLES[:, -9000:], block)
    graph.join(block, accumulator, 5)
    graph.connect(accumulator, sink)
    graph.run()
    assert sink.localizer._estimator.survey == saved.survey


def kraken(samples):
    """The same samples, again and again."""
    frames = np.array_split(samples, samples.shape[1] // 30720, axis=1)
    for index, frame in enumerate(itertools.cycle(frames)):
        yield from frames_of(frame, frame.shape[1], [index])


def test_live_calibrates_saves_and_then_locates(nearfield, tmp_path):
    flags = "--spacing", "3cm", "--walk", tmp_path / "c.json", "--snapshots", 2048, "--json"
    with Heimdall(kraken(SAMPLES), frame_s=0.02) as server:
        outcome = nearfield("live", *server.flags, *flags, "--frames", 40)
    assert outcome.code == 0 and "that is enough" in outcome.err and "warning" not in outcome.err
    sources = [fix["sources"][0] for fix in strict_json_lines(outcome.out)]
    assert len(sources) == 40 and np.mean([each["status"] == "ok" for each in sources]) > 0.8
    assert_good(nf.load_calibration(tmp_path / "c.json"))
    assert_refused(nearfield("live", *server.flags, *flags), "exists", "--force")


def test_live_fails_if_it_ends_before_the_walk_is_enough(nearfield, tmp_path):
    with Heimdall(kraken(SAMPLES[:, -61440:-1000]), frame_s=0.02) as server:
        outcome = nearfield(
            "live", *server.flags, "--walk", tmp_path / "c.json", "--duration", 0.3, "--json"
        )
    assert (outcome.code, outcome.out) == (1, "") and not list(tmp_path.iterdir())
    assert outcome.err.splitlines()[-1].startswith("error: there is no calibration, since the walk")
