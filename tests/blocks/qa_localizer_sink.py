"""The sink, alone and at the end of the whole chain."""

import threading

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.flowgraphs import Graph, blocks, gr, pmt, tag, until

ARRAY = nf.Array.ula(5, frequency=5e9)


def ideal(theta_deg=50, range_m=0.2, array=ARRAY):
    a = array.steering(theta_deg, range_m)
    return 100 * np.outer(a, a.conj()) + np.eye(array.elements)


def fed(sink, matrices, tags=(), repeat=False):
    graph = Graph()
    items = np.transpose(matrices, (0, 2, 1)).ravel()
    graph.connect(blocks.vector_source_c(items, repeat, 25, list(tags)), sink)
    return graph


def chain(source, snapshots, **settings):
    graph, fixes = Graph(), []
    accumulator = nf.covariance_accumulator(5, snapshots)
    sink = nf.localizer_sink(ARRAY, on_fix=fixes.append, **settings)
    graph.join(source, accumulator, 5)
    graph.connect(accumulator, sink)
    return graph, sink, fixes


def assert_at(fix, theta_deg, range_m):
    (source,) = fix.sources
    assert source.theta_deg == pytest.approx(theta_deg, abs=0.3)
    assert source.range_m == pytest.approx(range_m, rel=0.04)


def test_the_chain_follows_a_source_across_broadside():
    source = nf.ula_source(ARRAY, [(50, 0.2)], coupling="dipole", length=7000, sample_rate_hz=1e3)
    source.move(0, 125, 0.25, sample=4000)
    graph, sink, fixes = chain(source, 2000)
    messages, truths = graph.listen(sink, "fixes"), graph.listen(sink, "truth")
    graph.run()
    assert [(fix.sample, fix.time) for fix in fixes] == [(0, 0), (2000, 2), (4000, 4), (6000, 6)]
    for fix, place in zip(fixes, [(50, 0.2)] * 2 + [(125, 0.25)] * 2, strict=True):
        assert_at(fix, *place)
    assert messages() == [fix.to_dict() for fix in fixes]
    assert [(t["sample"], t["sources"][0]["theta_deg"]) for t in truths()] == [(0, 50), (4000, 125)]


def test_no_fix_is_lost_when_the_stream_ends():
    graph, sink, _ = chain(nf.ula_source(ARRAY, [(50, 0.2)], length=150_010), 100, coupling="none")
    messages = graph.listen(sink, "fixes")
    graph.run()
    assert [message["sample"] for message in messages()] == list(range(0, 150_001, 100))


def test_untagged_covariances_take_their_snapshots_from_the_setting():
    def fixes(**settings):
        found = []
        sink = nf.localizer_sink(ARRAY, coupling="none", on_fix=found.append, **settings)
        fed(sink, [ideal()] * 2).run()
        return found

    few, many = fixes(snapshots=100), fixes(snapshots=10_000)
    assert [fix.sample for fix in many] == [0, 10_000]
    assert_at(many[1], 50, 0.2)
    ratio = few[0].sources[0].theta_std_deg / many[0].sources[0].theta_std_deg
    assert ratio == pytest.approx(10, rel=0.1)
    with pytest.warns(nf.NearfieldWarning, match="set the sink's snapshots"):
        assert len(fixes()) == 2


def test_unusable_frames_give_empty_fixes_and_the_stream_goes_on():
    sink = nf.localizer_sink(ARRAY, snapshots=200, spectrum_interval_s=0)
    graph = fed(sink, [np.full((5, 5), np.nan), np.zeros((5, 5)), ideal(60, 1e4), ideal()])
    messages, spectra = graph.listen(sink, "fixes"), graph.listen(sink, "spectrum")
    with pytest.warns(nf.NearfieldWarning):
        graph.run()
    assert [len(message["sources"]) for message in messages()] == [0, 0, 1, 1]
    assert messages()[0]["sources"] == [] and messages()[2]["sources"][0]["x_m"] is None
    assert [spectrum["sample"] for spectrum in spectra()] == [400, 600]


def test_the_spectrum_carries_its_axes_and_keeps_to_its_interval():
    sink = nf.localizer_sink(ARRAY, coupling="none", snapshots=200, spectrum_interval_s=1000)
    graph = fed(sink, [ideal(120, 0.25)] * 5)
    spectra = graph.listen(sink, "spectrum")
    graph.run()
    (spectrum,) = spectra()
    power = spectrum["power_db"].reshape(len(spectrum["range_m"]), len(spectrum["theta_deg"]))
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert spectrum["theta_deg"][column] == pytest.approx(120, abs=1)
    assert spectrum["range_m"][row] == pytest.approx(0.25, rel=0.1)


def test_no_spectrum_is_computed_for_an_open_port(monkeypatch):
    monkeypatch.delattr(nf.Localizer, "spectrum")
    sink = nf.localizer_sink(ARRAY, snapshots=200)
    fed(sink, [ideal()]).run()
    assert sink.error is None and sink.counts["fixes"] == 1


def frame_tags(*extras):
    return [tag(n, "frame", {"sample": n, "snapshots": 500.0, **e}) for n, e in enumerate(extras)]


@pytest.mark.parametrize("follow", [True, False])
def test_the_wavelength_follows_a_retune(follow, recwarn):
    fixes = []
    sink = nf.localizer_sink(ARRAY, coupling="none", on_fix=fixes.append, follow_frequency=follow)
    tags = frame_tags({"frequency_hz": 5e9}, {"frequency_hz": 4e9})
    fed(sink, [ideal(), ideal(array=ARRAY.retuned(4e9 if follow else 5e9))], tags).run()
    assert_at(fixes[0], 50, 0.2)
    assert_at(fixes[1], 50, 0.2)
    assert ["4000 MHz" in str(w.message) and "stale" in str(w.message) for w in recwarn] == (
        [True] * follow
    )


def test_a_new_setting_keeps_the_new_tuning():
    fixes = []
    sink = nf.localizer_sink(ARRAY, snapshots=500, on_fix=fixes.append)
    with pytest.warns(nf.NearfieldWarning, match="retuned"):
        sink.set_frequency("4G")
    sink.set_localizer(coupling="none")
    fed(sink, [ideal(array=ARRAY.retuned(4e9))]).run()
    assert_at(fixes[0], 50, 0.2)


class Gains:
    """The least that Localizer asks of a calibration."""

    gains, coupling = np.exp(1j * np.array([0, 2, -1, 3, 0.5])), None

    def for_array(self, array):
        return self


def test_a_calibration_outlasts_the_tuners_rounding_but_not_a_retune():
    fixes = []
    sink = nf.localizer_sink(ARRAY, calibration=Gains(), on_fix=fixes.append)
    skewed = ideal() * np.outer(Gains.gains, Gains.gains.conj())
    tags = frame_tags({"frequency_hz": 5e9 + 30}, {"frequency_hz": 4e9})
    with pytest.warns(nf.NearfieldWarning, match="the calibration is stale"):
        fed(sink, [skewed, ideal(array=ARRAY.retuned(4e9))], tags).run()
    assert_at(fixes[0], 50, 0.2)
    assert [fix.sources[0].status for fix in fixes] == ["ok", "channel_fault"]


def test_channels_out_of_step_are_never_ok():
    fixes = []
    sink = nf.localizer_sink(ARRAY, on_fix=fixes.append)
    fed(sink, [ideal()] * 2, frame_tags({}, {"out_of_step": True})).run()
    assert [fix.sources[0].status for fix in fixes] == ["ok", "channel_fault"]


def test_settings_change_while_it_runs_and_a_wrong_one_is_refused():
    fixes = []
    sink = nf.localizer_sink(ARRAY, coupling="none", snapshots=500, on_fix=fixes.append)
    with fed(sink, [ideal() + ideal(120, 0.3)], repeat=True):
        until(lambda: fixes)
        with pytest.warns(nf.NearfieldWarning, match="keeps its settings"):
            sink.set_localizer(sources=9)
        sink.set_localizer(sources=2)
        until(lambda: len(fixes[-1].sources) == 2)
        angles = [source.theta_deg for source in fixes[-1].sources]
        sink.set_localizer(coupling="dipole")
        until(lambda: fixes[-1].coupling == "dipole")
    assert angles == pytest.approx([50, 120], abs=0.3)


class StuckReader(gr.basic_block):
    def __init__(self):
        super().__init__("stuck", None, None)
        self.release, self.received = threading.Event(), 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, message):
        self.release.wait(60)
        self.received += 1


def test_a_stuck_reader_neither_grows_a_queue_nor_hangs_the_stream():
    sink, reader = nf.localizer_sink(ARRAY, coupling="none", snapshots=200), StuckReader()
    graph = fed(sink, [ideal()] * 1500)
    graph.msg_connect(sink, "fixes", reader, "in")
    with pytest.warns(nf.NearfieldWarning, match="stalled"):
        graph.start()
        until(lambda: sink.counts["fixes"] == 1500)
    reader.release.set()
    graph.finish()
    assert 1024 <= reader.received <= 1025
    assert reader.received + sink.counts["unpublished_fixes"] == 1500


def test_an_exception_ends_an_endless_flowgraph_and_is_kept(capfd):
    sink = nf.localizer_sink(ARRAY, snapshots=200, on_fix=lambda fix: 1 / 0)
    fed(sink, [ideal()], repeat=True).run()
    assert isinstance(sink.error, ZeroDivisionError)
    assert "ZeroDivisionError" in "".join(capfd.readouterr())


def test_run_flowgraph_raises_the_exception_and_logs_nothing(capfd):
    source = nf.ula_source(ARRAY, [(50, 0.2)], sample_rate_hz=1e4, throttle=True)
    accumulator = nf.covariance_accumulator(5, 100)
    sink = nf.localizer_sink(ARRAY, on_fix=lambda fix: 1 / 0)
    graph = Graph()
    graph.join(source, accumulator, 5)
    graph.connect(accumulator, sink)
    with pytest.raises(ZeroDivisionError):
        nf.run_flowgraph(graph, source, accumulator, sink)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name, value",
    [
        ("snapshots", 0),
        ("on_fix", "print"),
        ("spectrum_interval_s", -1),
        ("method", "best"),
        ("coupling", "strong"),
        ("sources", 5),
    ],
)
def test_a_wrong_setting_is_named(name, value):
    with pytest.raises(nf.NearfieldError, match=name):
        nf.localizer_sink(ARRAY, **{name: value})
