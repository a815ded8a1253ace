"""The Pipeline, and that every way in gives its fixes."""

import functools
import json
import subprocess
import sys
import warnings

import numpy as np
import pmt
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import TIMEOUT_S, Graph, basic_blocks, blocks, tag, until
from support.receivers import DELAYS, DIPOLES, GAINS, assert_near, band, heard, received, wavefront

RATE = 1e6
ARRAY = nf.Array.ula(5, frequency=5e9)
RESPONSE = DIPOLES @ wavefront(50, 0.2)
CALIBRATION = nf.Calibration(GAINS, array=ARRAY, delays_samples=DELAYS, sample_rate_hz=RATE)
LENGTH = 150_000


@pytest.fixture(scope="module")
def samples():
    return received(RESPONSE, length=LENGTH)


def through(samples, cuts=(), **settings):
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=RATE, **settings)
    fixes = [fix for part in np.split(samples, cuts, axis=1) for fix in pipeline.feed(part)]
    return fixes + pipeline.flush()


def through_block(samples, tags=None, most_items=10_000_000, **settings):
    graph, fixes = Graph(), []
    sink = nf.pipeline_sink(ARRAY, sample_rate_hz=RATE, on_fix=fixes.append, **settings)
    graph.play(samples, sink, tags)
    graph.run(most_items)
    assert sink.error is None
    return fixes


def table(fixes):
    """The labels, and the numbers."""
    fixes = [fix if isinstance(fix, dict) else fix.to_dict() for fix in fixes]
    rows = [(fix, source) for fix in fixes for source in fix["sources"]]
    keys = "theta_deg", "range_m", "theta_std_deg"
    labels = [(fix["sample"], fix["coupling"], s["status"], s.get("track_id")) for fix, s in rows]
    return labels, [[source[key] for key in keys] for _, source in rows]


def assert_same(ours, theirs):
    (labels, numbers), (their_labels, their_numbers) = table(ours), table(theirs)
    assert labels and labels == their_labels
    np.testing.assert_allclose(numbers, their_numbers, rtol=1e-4)


def statuses(fixes):
    return [fix.sources[0].status for fix in fixes]


def test_a_calibration_s_delays_and_gains_come_out(samples):
    fixes = through(samples, calibration=CALIBRATION)
    assert len(fixes) == 19
    for fix in fixes:
        assert_near(fix.sources[0], 50, 0.2)


def test_a_localizer_alone_warns_of_delays_that_nothing_took_out(samples):
    calibration = nf.Calibration(GAINS, delays_samples=DELAYS)
    with pytest.warns(nf.NearfieldWarning, match="use a Pipeline"):
        nf.Localizer(ARRAY, calibration=calibration).locate(nf.covariance(samples), snapshots=100)
    localizer = nf.Localizer(ARRAY, calibration=calibration)
    with warnings.catch_warnings(action="error"):
        matrix = nf.covariance(calibration.align(samples), remove_dc=True)
        assert_near(localizer.locate(matrix, snapshots=LENGTH).sources[0], 50, 0.2)


WAYS = {
    "plain": ({}, []),
    "band": (
        {"offset_hz": 2e5, "bandwidth_hz": 1e5, "snapshots": 2000},
        ["--offset", "200k", "--bandwidth", "100k", "--snapshots", 2000],
    ),
    "channels": (
        {"channels": [0, 1, 3, 4], "coupling": "dipole"},
        ["--channels", "0,1,3,4", "--coupling", "dipole"],
    ),
    "tracks": ({"track": True, "range_m": "2lambda:1m"}, ["--track", "--range", "2lambda:1m"]),
    "align": ({"align": True}, ["--align"]),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_in_gives_the_same_fixes_however_it_is_cut(samples, nearfield, tmp_path, way):
    np.save(path := tmp_path / "y.npy", samples)
    nf.save_calibration(CALIBRATION, file := tmp_path / "array.json")
    settings, flags = WAYS[way]
    settings = {**settings, "calibration": file}
    whole = through(samples, **settings)
    assert_near(whole[-2].sources[0], 50, 0.2)
    for seed in range(3):
        cuts = np.sort(np.random.default_rng(seed).integers(0, LENGTH, 10**seed))
        assert [f.to_dict() for f in through(samples, cuts, **settings)] == [
            f.to_dict() for f in whole
        ]
    assert_same(through_block(samples, **settings), whole)
    assert_same(nf.locate(path, array=ARRAY, sample_rate_hz=RATE, **settings), whole)
    given = ["--frequency", "5G", "--spacing", ARRAY.wavelength_m / 2, "--sample-rate", RATE]
    printed = nearfield("locate", path, "--calibration", file, "--json", *given, *flags).out
    assert_same(map(json.loads, printed.splitlines()), whole)


def test_samples_that_need_no_copy_give_the_same_fixes_and_are_left_alone():
    y = heard(RESPONSE, signal=band(0, LENGTH, 0.05, 0.2), length=LENGTH) + np.complex64(0.5)
    y.flags.writeable = False
    whole = [fix.to_dict() for fix in through(y, offset_hz=1.9e5)]
    for same in (y, np.asfortranarray(y), y.astype(complex)):
        assert [fix.to_dict() for fix in through(same, [1, 70_000], offset_hz=1.9e5)] == whole


three_blocks = functools.partial(basic_blocks, ARRAY)


def test_the_three_basic_blocks_give_them_too(samples):
    with warnings.catch_warnings(action="error"):
        fixes = three_blocks(samples, CALIBRATION, diagnose=ARRAY)
    assert_same(fixes, through(samples, calibration=CALIBRATION))


@pytest.mark.parametrize("way", [through, through_block, three_blocks])
def test_a_channel_that_dies_spoils_the_fixes_from_there_on(way):
    y = heard(RESPONSE, length=LENGTH)
    y[3, 100_000:] = 0
    more = {"diagnose": ARRAY} if way is three_blocks else {}
    with pytest.warns(nf.NearfieldWarning, match="channel 3"):
        fixes = way(y, calibration=nf.Calibration(np.ones(5)), **more)
    assert set(statuses(f for f in fixes if f.sample < 80_000)) == {"ok"}
    assert set(statuses(f for f in fixes if f.sample + 8192 > 100_000)) == {"channel_fault"}


@pytest.mark.parametrize("way", [through, through_block])
def test_late_channels_are_flagged_unless_they_are_aligned(way):
    y = received(RESPONSE, gains=np.ones(5), delays=np.rint(DELAYS), length=40_000)
    with pytest.warns(nf.NearfieldWarning, match="channel . is .*add align=True"):
        assert set(statuses(way(y))) == {"channel_fault"}
    with pytest.warns(nf.NearfieldWarning, match="rarely agree in phase"):
        assert_near(way(y, align=True)[0].sources[0], 50, 0.2)


def test_no_frame_spans_a_restart_and_its_time_allows_for_what_was_lost():
    y, pipeline = heard(RESPONSE, length=10_000), nf.Pipeline(ARRAY, sample_rate_hz="1M")
    fixes = pipeline.restart(time=100) + pipeline.feed(y) + pipeline.restart(lost=5000)
    fixes += pipeline.feed(y) + pipeline.hurry()
    assert [fix.sample for fix in fixes] == [0, 8192, 10_000]
    assert [fix.time for fix in fixes] == pytest.approx([100, 100.008192, 100.015], abs=1e-9)
    assert [fix.sample for fix in pipeline.flush()] == [18_192]


def test_a_retune_spoils_a_calibration_until_it_is_measured_again():
    def next_status(y):
        return statuses(pipeline.feed(y) + pipeline.flush())[-1]

    y, splitter = received(RESPONSE, length=20_000), received(np.ones(5), length=16_384, seed=4)
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=RATE, calibration=CALIBRATION)
    assert next_status(y) == "ok"
    with pytest.warns(nf.NearfieldWarning) as said:
        pipeline.restart(frequency=5.0001e9)
        assert next_status(y) == "channel_fault"
    assert "the calibration is stale" in str(said[0].message)
    assert pipeline.localizer.array.frequency_hz == pytest.approx(5.0001e9, abs=1)
    pipeline.measure(16_384)
    assert next_status(np.hstack([splitter, y])) == "ok"
    np.testing.assert_allclose(pipeline.calibration.delays_samples, DELAYS, atol=0.02)


def test_a_calibration_can_be_changed_between_two_samples(samples):
    pipeline = nf.Pipeline(ARRAY, calibration=CALIBRATION, channels="0,1,x,3,4", coupling="dipole")
    pipeline.feed(samples[:, :10_000])
    with pytest.raises(nf.NearfieldError, match="calibrate again at this tuning"):
        pipeline.set_calibration(nf.Calibration(GAINS, array=ARRAY.retuned(4e9)))
    pipeline.set_calibration(nf.Calibration(np.ones(5)))
    fixes = pipeline.feed(heard(RESPONSE)) + pipeline.flush()
    assert [fix.sample for fix in fixes] == [32, 8224, 10_000]
    for fix in fixes:
        assert abs(fix.sources[0].theta_deg - 50) < 1


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"bandwidth_hz": 1e4}, "needs the sample rate"),
        ({"snapshots": 2}, "snapshots must be"),
        ({"channels": [0, 7]}, "channels are 0 to 4"),
        ({"channels": 3}, "two or more"),
        ({"calibration": "absent.json"}, "absent.json: No such file"),
        ({"coupling": "absent.s5p"}, "absent.s5p: No such file"),
        ({"squelch_db": "loud"}, "squelch_db must be"),
    ],
)
def test_a_wrong_setting_is_named(settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.Pipeline(ARRAY, **settings)


@pytest.mark.parametrize("wrong", [np.zeros((100, 5)), np.zeros(5), "text", [[1], [1, 2]], None])
def test_wrong_samples_are_refused_and_change_nothing(wrong):
    pipeline = nf.Pipeline(ARRAY)
    with pytest.raises(nf.NearfieldError, match=r"shaped \(5, n\)"):
        pipeline.feed(wrong)
    assert [fix.sample for fix in pipeline.feed(heard(RESPONSE)) + pipeline.flush()] == [0]


def test_locate_raises_before_the_first_fix_is_asked_for(tmp_path):
    np.save(path := tmp_path / "y.npy", heard(RESPONSE))
    with pytest.raises(nf.NearfieldError, match="does not state its frequency"):
        nf.locate(path)
    [fix] = nf.locate(nf.open_recording(path), frequency="5G", spacing="lambda/2")
    assert_near(fix.sources[0], 50, 0.2)


def test_it_needs_neither_gnu_radio_nor_argparse():
    script = (
        "import sys; from gnuradio import nearfield as nf; nf.locate; "
        "nf.Pipeline(nf.Array.ula(5, frequency=5e9), track=True).flush(); "
        "print([m for m in sys.modules if m in ('gnuradio.gr', 'pmt') or 'nearfield.cli' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], timeout=TIMEOUT_S) == b"[]\n"


def test_the_block_s_ports_carry_fixes_tracks_a_spectrum_and_the_truth():
    source = nf.ula_source(ARRAY, [(50, 0.2)], length=5 * 8192 + 100)
    graph, sink = Graph(), nf.pipeline_sink(ARRAY, track=True)
    graph.join(source, sink, 5)
    got = {port: graph.listen(sink, port) for port in ("fixes", "tracks", "spectrum", "truth")}
    with graph:
        until(lambda: len(got["fixes"]()) == len(got["tracks"]()) == 6 and got["spectrum"]())
    assert (
        "track_id" not in got["fixes"]()[-1]["sources"][0]
        and "track_id" in got["tracks"]()[-1]["sources"][0]
    )
    assert_near(got["tracks"]()[-1]["sources"][0], 50, 0.2)
    assert got["truth"]() == [sink.truth] and sink.truth["sources"][0]["theta_deg"] == 50
    assert (sink.counts["samples"], sink.counts["fixes"]) == (5 * 8192 + 100, 6)


def test_the_block_follows_gaps_and_retunes_in_the_tags():
    tags = [tag(0, "rx_freq", 5e9), tag(9000, "gap", 7), tag(20_000, "rx_freq", 4.9e9)]
    with pytest.warns(nf.NearfieldWarning, match="retuned to 4900 MHz"):
        fixes = through_block(
            heard(RESPONSE, length=25_000), tags, 1000, calibration=nf.Calibration(np.ones(5))
        )
    assert [fix.sample for fix in fixes] == [0, 8192, 9000, 17_192, 20_000]
    assert statuses(fixes) == ["ok"] * 4 + ["channel_fault"]


def test_the_block_takes_a_retune_and_a_new_calibration_while_it_runs(tmp_path):
    def comes(status):
        fixes.clear()
        until(lambda: status in statuses(fixes[:]))

    graph, fixes = Graph(), []
    sink = nf.pipeline_sink(ARRAY, calibration=nf.Calibration(GAINS), on_fix=fixes.append)
    for port, row in enumerate(heard(RESPONSE * GAINS, signal=band(1, 65_536, 1))):
        graph.connect(blocks.vector_source_c(row, True), (sink, port))
    nf.save_calibration(nf.Calibration(GAINS, array=ARRAY.retuned(5.01e9)), tmp_path / "new.json")
    with graph, pytest.warns(nf.NearfieldWarning) as said:
        comes("ok")
        sink.set_calibration(tmp_path / "new.json")
        sink.set_frequency(5.01e9)
        comes("channel_fault")
        sink.controls._post(pmt.intern("load"), pmt.intern(str(tmp_path / "new.json")))
        comes("ok")
    assert "keeps its settings" in str(said[0].message)
    assert sink.localizer.array.frequency_hz == pytest.approx(5.01e9)


def test_the_block_refuses_streams_that_are_calibrated_already():
    graph, correction, sink = (
        Graph(),
        nf.apply_calibration(ARRAY, CALIBRATION),
        nf.pipeline_sink(ARRAY),
    )
    graph.play(heard(RESPONSE), correction)
    graph.join(correction, sink, 5)
    with pytest.raises(nf.NearfieldError, match="calibrated already"):
        nf.run_flowgraph(graph, sink)


@pytest.mark.parametrize("settings", [{"signals": "auto"}, {"bandwidth_hz": 2e5, "snapshots": 999}])
def test_the_block_takes_a_sample_rate_that_it_needs_from_the_tags(settings):
    y = heard(RESPONSE, length=LENGTH)
    for tags in [tag(0, "rx_rate", RATE)], []:
        graph, fixes = Graph(), []
        sink = nf.pipeline_sink(ARRAY, on_fix=fixes.append, track=True, **settings)
        graph.play(y, sink, tags)
        graph.run()
        if tags:
            labels, numbers = table(through(y, track=True, **settings))
            assert labels and table(fixes)[0] == labels
            np.testing.assert_allclose(table(fixes)[1], numbers, rtol=1e-3)
    assert not fixes and str(sink.error).endswith("needs the sample rate: add sample_rate_hz")
