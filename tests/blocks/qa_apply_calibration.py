"""The apply_calibration block in flowgraphs, and the sink's part in calibration."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.localize.survey import Survey

from support.flowgraphs import Graph, blocks, pmt, samples_of, tag, tags_of, until
from support.receivers import (
    DELAYS,
    DIPOLE_OHMS,
    DIPOLES,
    GAINS,
    assert_near,
    heard,
    late,
    received,
    scattering,
    wavefront,
    write_touchstone,
)
from support.recordings import capture, line, strict_json_lines, write_sigmf

ARRAY = nf.Array(line(), frequency=5e9)
TARGET = DIPOLES @ wavefront(45, 0.17)
TRUE = nf.Calibration(
    GAINS,
    array=ARRAY,
    coupling=DIPOLES,
    delays_samples=DELAYS,
    sample_rate_hz=1e6,
    model="dipole",
    splitter_gains=GAINS,
)


def chain(block, **settings):
    """A flowgraph from ``block`` on, and the list that its fixes go to."""
    graph, fixes = Graph(), []
    accumulator = nf.covariance_accumulator(5, 4096, remove_dc=True)
    graph.join(block, accumulator, 5)
    graph.connect(accumulator, nf.localizer_sink(ARRAY, on_fix=fixes.append, **settings))
    return graph, fixes


def statuses(fixes):
    return [source.status for fix in fixes for source in fix.sources]


@pytest.mark.parametrize("most", [100, 10_000_000])
def test_streams_come_out_equal_with_their_tags_and_time(most):
    ramp, delays = np.arange(3000) * (1 + 1j), np.array([0, -20, 5, 0, 100])
    block = nf.apply_calibration(ARRAY, nf.Calibration(GAINS, delays_samples=delays))
    graph = Graph()
    samples = late(np.tile(ramp, (5, 1)), delays) * GAINS[:, None]
    graph.play(samples, block, [tag(1000, "mine", 7)])
    sinks = graph.collect(block, 5)
    graph.run(most)
    np.testing.assert_allclose(samples_of(sinks), np.tile(ramp[20:2900], (5, 1)), rtol=1e-5)
    assert tags_of(sinks[4], "mine") == [(1000, 7)]


def test_a_flowgraph_gives_the_fixes_of_locate_across_a_gap(nearfield, tmp_path):
    captures = [
        {**capture(0), "core:datetime": "1970-01-02T00:00:00Z"},
        {**capture(10_000), "core:global_index": 15_000},
    ]
    y = np.hstack([received(TARGET, length=10_000, seed=seed) for seed in (1, 2)])
    meta = write_sigmf(tmp_path / "a", y, captures=captures)
    nf.save_calibration(TRUE, tmp_path / "c.json")
    block = nf.apply_calibration(ARRAY, tmp_path / "c.json")
    graph, fixes = chain(block)
    graph.join(nf.recording_source(meta), block, 5)
    graph.run()
    flags = ["--calibration", tmp_path / "c.json", "--snapshots", 4096, "--json"]
    expected = strict_json_lines(nearfield("locate", meta, *flags).out)
    assert [fix.sample for fix in fixes] == [32, 4128, 8224, 10_032, 14_128, 18_224]
    for fix, other in zip(fixes, expected, strict=True):
        assert_near(fix.sources[0], 45, 0.17)
        assert (fix.sample, fix.coupling) == (other["sample"], "known")
        assert fix.time == pytest.approx(other["time"], abs=1e-7)
        for key in ("theta_deg", "range_m", "theta_std_deg", "snr_db"):
            assert getattr(fix.sources[0], key) == pytest.approx(other["sources"][0][key], rel=1e-4)


def test_the_gains_cannot_be_applied_twice():
    block = nf.apply_calibration(ARRAY, TRUE)
    graph, fixes = chain(block, calibration=TRUE)
    graph.play(received(TARGET), block)
    with pytest.warns(nf.NearfieldWarning, match="calibrated already"):
        graph.run()
    assert_near(fixes[0].sources[0], 45, 0.17)

    first, second = (nf.apply_calibration(ARRAY, TRUE) for _ in range(2))
    graph, fixes = chain(second)
    graph.join(first, second, 5)
    graph.play(received(TARGET), first)
    with pytest.raises(nf.NearfieldError, match="calibrated already"):
        nf.run_flowgraph(graph, second)
    assert fixes == []


def test_a_sink_alone_takes_gains_from_a_file_but_cannot_take_delays(tmp_path):
    nf.save_calibration(nf.Calibration(GAINS, array=ARRAY, coupling=DIPOLES), tmp_path / "c")
    graph, fixes = Graph(), []
    accumulator = nf.covariance_accumulator(5, 8192, remove_dc=True)
    graph.play(received(TARGET, delays=0 * DELAYS), accumulator)
    others = []
    graph.connect(
        accumulator, nf.localizer_sink(ARRAY, calibration=tmp_path / "c", on_fix=fixes.append)
    )
    graph.connect(accumulator, nf.localizer_sink(ARRAY, calibration=TRUE, on_fix=others.append))
    with pytest.warns(nf.NearfieldWarning, match="apply_calibration"):
        graph.run()
    assert_near(fixes[0].sources[0], 45, 0.17)
    assert statuses(others) == ["channel_fault"]


def test_a_retune_makes_it_stale():
    block = nf.apply_calibration(ARRAY, TRUE)
    graph, fixes = chain(block)
    y = np.hstack([received(TARGET, length=5000)] * 2)
    graph.play(y, block, [tag(0, "rx_freq", 5e9), tag(5000, "rx_freq", 5.0001e9)])
    with pytest.warns(nf.NearfieldWarning, match="stale"):
        graph.run()
    assert statuses(fixes) == ["ok", "channel_fault"]


def test_a_wrong_calibration_is_refused_at_construction(tmp_path):
    for calibration, words in [(TRUE, "frequency"), (tmp_path / "absent", "absent"), (3, "file")]:
        with pytest.raises(nf.NearfieldError, match=words):
            nf.apply_calibration(ARRAY.retuned(4e9), calibration)


def test_a_new_one_is_loaded_while_it_runs(tmp_path):
    nf.save_calibration(TRUE, tmp_path / "c.json")
    block = nf.apply_calibration(ARRAY)
    graph, fixes = chain(block)
    for port, row in enumerate(received(TARGET)):
        graph.connect(blocks.vector_source_c(row, True), (block, port))
    with graph:
        until(lambda: len(fixes) > 2)
        with pytest.warns(nf.NearfieldWarning, match="keeps its settings"):
            block.set_calibration(tmp_path / "absent")
        assert "ok" not in statuses(fixes)
        block.to_basic_block()._post(pmt.intern("load"), pmt.intern(str(tmp_path / "c.json")))
        until(lambda: statuses(fixes[-1:]) == ["ok"])
    assert_near(fixes[[statuses([fix]) for fix in fixes].index(["ok"])].sources[0], 45, 0.17)


def test_it_measures_a_new_one_from_a_splitter_and_keeps_the_antennas():
    restarted = {"gains": GAINS[::-1], "delays": DELAYS[::-1]}
    y = np.hstack([received(np.ones(5), **restarted), received(TARGET, **restarted)])
    block = nf.apply_calibration(ARRAY, TRUE)
    block.measure(8192)
    graph, fixes = chain(block)
    graph.play(y, block)
    graph.run()
    assert [fix.sample for fix in fixes] == [8224, 12_320]
    assert_near(fixes[0].sources[0], 45, 0.17)
    np.testing.assert_allclose(block.calibration.delays_samples, DELAYS[::-1] - 683, atol=0.01)


def test_the_sink_reads_s_parameters_again_at_a_retune_and_distrusts_beyond_them(tmp_path):
    points = {5: scattering(DIPOLE_OHMS), 5.01: 0 * DIPOLE_OHMS}
    coupling = str(write_touchstone(tmp_path / "a.s5p", points))
    accumulator, fixes = nf.covariance_accumulator(5, 2048), []
    graph = Graph()
    y = np.hstack([heard(b, length=2048) for b in (TARGET, *[wavefront(45, 0.17)] * 2)])
    tunings = [tag(2048 * n, "rx_freq", hertz) for n, hertz in enumerate([5e9, 5.01e9, 5.02e9])]
    graph.play(y, accumulator, tunings)
    graph.connect(accumulator, nf.localizer_sink(ARRAY, coupling=coupling, on_fix=fixes.append))
    with pytest.warns(nf.NearfieldWarning) as caught:
        graph.run()
    assert "covers 5000 to 5010 MHz" in str(caught[-1].message)
    for fix, status in zip(fixes, ["ok", "ok", "channel_fault"], strict=True):
        assert_near(fix.sources[0], 45, 0.17, status)


def test_the_tag_hands_on_the_antennas_as_they_were_built():
    shifts_m = np.array([[1, 0], [0, -2], [0, 1], [-1, 0], [0, 1]]) * 1e-3
    points_m = ARRAY.points_m + np.pad(shifts_m, [(0, 0), (0, 1)])
    paths_m = np.abs(0.17 * np.exp(1j * np.radians(45)) - points_m @ [1, 1j, 0])
    b = DIPOLES @ (0.17 / paths_m * np.exp(-2j * np.pi * paths_m / ARRAY.wavelength_m))
    block = nf.apply_calibration(ARRAY, replace(TRUE, survey=Survey(points_m=points_m)))
    graph, fixes = chain(block)
    graph.play(received(b), block)
    graph.run()
    assert_near(fixes[0].sources[0], 45, 0.17)
