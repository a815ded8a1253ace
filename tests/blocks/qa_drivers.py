"""The set-up of USRPs and SoapySDR devices. A stand-in checks each call against the bindings."""

from types import SimpleNamespace

import pytest
from gnuradio import nearfield as nf
from numpy.testing import assert_array_equal

from support import radios
from support.flowgraphs import Graph, samples_of, tag, tags_of
from support.recordings import noise

uhd = pytest.importorskip("gnuradio.uhd")

Y = noise(4, 100)
TUNING = {"elements": 4, "frequency": "5G", "sample_rate_hz": 1e6}
SHARED = {"clock_source": "external", "time_source": "external"}


def played(source):
    graph = Graph()
    sinks = graph.collect(source, 4)
    graph.run()
    return samples_of(sinks)


def test_the_stand_in_refuses_what_the_bindings_would():
    radios.check_call(uhd.usrp_source, "set_antenna", ("RX2", 1))
    for name, arguments in [
        ("set_antenna", (1, "RX2")),
        ("set_command_time", (0.1,)),
        ("set_lo_source", ("external",)),
    ]:
        with pytest.raises(TypeError):
            radios.check_call(uhd.usrp_source, name, arguments)


def test_two_boards_share_their_time_and_are_tuned_at_one_instant(monkeypatch):
    driver = radios.usrp(monkeypatch, Y, get_num_mboards=2, get_samp_rate=1.25e6)
    source = nf.usrp_source("stand-in", **TUNING, **SHARED, gain_db=30, subdev="A:0 B:0")
    assert driver.made("__init__")[0][1].channels == [0, 1, 2, 3]
    assert driver.made("set_clock_source") == [("external", 0), ("external", 1)]
    assert driver.made("set_time_source") == [("external", 0), ("external", 1)]
    assert driver.made("set_subdev_spec") == [("A:0 B:0", 0), ("A:0 B:0", 1)]
    assert driver.made("set_gain") == [(30, channel) for channel in range(4)]
    order = [name for name, _ in driver.calls if not name.startswith("get_")]
    assert order[-11:] == [
        "set_time_unknown_pps",
        *["set_center_freq"] * 4,
        "set_command_time",
        *["set_center_freq"] * 4,
        "clear_command_time",
    ]
    [(when, boards)] = driver.made("set_command_time")
    assert when.get_real_secs() > 100 and boards == uhd.ALL_MBOARDS
    assert driver.made("clear_command_time") == [(uhd.ALL_MBOARDS,)]
    assert (source.frequency_hz, source.sample_rate_hz) == (5e9, 1.25e6)
    assert_array_equal(played(source), Y)


def test_channels_that_share_an_lo_get_the_tuning_of_the_one_that_exports_it(monkeypatch):
    driver = radios.usrp(monkeypatch, Y)
    sources = "external,external,internal,companion"
    source = nf.usrp_source("stand-in", **TUNING, lo_sources=sources, lo_export=2, antenna="RX1")
    assert driver.made("set_lo_source") == [
        (name, uhd.ALL_LOS, channel) for channel, name in enumerate(sources.split(","))
    ]
    assert driver.made("set_lo_export_enabled") == [(True, uhd.ALL_LOS, 2)]
    driver.calls.clear()
    source.set_frequency(5.001e9)
    (lead, leader), *others = driver.made("set_center_freq")[4:]
    assert (lead.target_freq, leader, [channel for _, channel in others]) == (5.001e9, 2, [0, 1, 3])
    for request, _ in others:
        assert (request.rf_freq, request.dsp_freq) == (5e9, 12.5)
        assert request.rf_freq_policy == request.dsp_freq_policy == uhd.tune_request.POLICY_MANUAL
    assert len(driver.made("set_command_time")) == len(driver.made("clear_command_time")) == 1


def test_no_twinrx_channel_is_left_mirrored(monkeypatch):
    """As in twinrx_experts.cpp: under a timed command, a second channel keeps its IF's sign."""
    mirrored, timed = dict.fromkeys(range(4), True), []

    def tune(request, channel):
        mirrored[channel] &= bool(timed) and channel % 2 == 1
        return SimpleNamespace(target_rf_freq=request.target_freq, actual_dsp_freq=0.0)

    answers = {
        "set_command_time": lambda *a: timed.append(a),
        "clear_command_time": lambda _: timed.clear(),
    }
    radios.usrp(monkeypatch, Y, set_center_freq=tune, **answers)
    source = nf.usrp_source("stand-in", **TUNING)
    assert not any(mirrored.values())
    mirrored.update(dict.fromkeys(range(4), True))
    source.set_frequency(5.8e9)
    assert not any(mirrored.values())


def test_no_sample_passes_until_a_timed_retune_has_taken_effect(monkeypatch):
    """gr-uhd tags it when it is asked for: here at 100 s, and it takes effect 0.1 s later."""
    y = noise(4, 300_000)
    tags = [tag(0, "rx_time", (100, 0.0)), tag(0, "rx_freq", 5.2e9)]
    driver = radios.usrp(monkeypatch, y, tags)
    source, graph = nf.usrp_source("stand-in", **TUNING), Graph()
    source.set_frequency(5e9)
    assert len(driver.made("set_command_time")) == 1  # The same frequency: the phases stay.
    driver.answers["get_center_freq"] = 5.2e9
    source.set_frequency(5.2e9)
    sinks = graph.collect(source, 4)
    graph.run()
    first = y.shape[1] - samples_of(sinks).shape[1]
    assert 100_000 < first < 250_000
    assert_array_equal(samples_of(sinks), y[:, first:])
    [(_, time)] = tags_of(sinks[3], "rx_time")
    assert sum(time) == pytest.approx(100 + first / 1e6, abs=1e-7)
    assert (tags_of(sinks[3], "rx_freq"), tags_of(sinks[3], "relocked")) == (
        [(0, 5.2e9)],
        [(0, True)],
    )


def test_a_sink_s_own_calibration_does_not_outlive_a_start_with_new_phases(monkeypatch):
    array = nf.Array.ula(4, frequency=5e9)
    y = nf.Simulator(array, [(50, 0.15)]).generate(4096)
    radios.usrp(monkeypatch, y, get_usrp_info={"rx_subdev_name": "CBX-120 RX"})
    fixes, graph, frames = [], Graph(), nf.covariance_accumulator(4, 4096)
    graph.join(nf.usrp_source("stand-in", **TUNING), frames, 4)
    calibration = nf.Calibration([1] * 4, array=array)
    graph.connect(frames, nf.localizer_sink(array, calibration=calibration, on_fix=fixes.append))
    with pytest.warns(nf.NearfieldWarning, match="stale"):
        graph.run()
    assert [fix.sources[0].status for fix in fixes] == ["channel_fault"]


@pytest.mark.parametrize(
    "clock, time",
    [
        ("internal,mimo", "none,mimo"),
        ("internal,mimo", "internal,mimo"),
        ("MIMO", None),
        ("mimo", "mimo"),
    ],
)
def test_a_mimo_cable_needs_no_pps_however_it_is_named(monkeypatch, clock, time):
    driver = radios.usrp(monkeypatch, Y, get_num_mboards=2)
    nf.usrp_source("stand-in", **TUNING, clock_source=clock, time_source=time)
    assert driver.made("set_clock_source") == [("internal", 0), ("mimo", 1)]
    assert driver.made("set_time_source") == [("none", 0), ("mimo", 1)]
    assert [board for _, board in driver.made("set_time_now")] == [0]
    assert driver.made("set_time_unknown_pps") == []


def absent(*_):
    raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Device Address")


@pytest.mark.parametrize(
    "answers, settings, words",
    [
        ({"get_num_mboards": 2}, {}, "set the clock source to external"),
        ({"get_num_mboards": 2}, {"clock_source": "external"}, "set the time source"),
        ({"get_mboard_sensor": SimpleNamespace(to_bool=lambda: False)}, SHARED, "does not lock"),
        ({"get_center_freq": 4.4e9}, {}, "tuned to 4400 MHz, not 5000"),
        ({}, {"antenna": "RX1,RX2"}, "antenna lists 2 values for 4 channels"),
        ({"get_usrp_info": {"mboard_id": "n320"}}, {"lo_export": 0}, "N321 cannot export"),
        ({}, {"clock_source": "mimo"}, "joins two boards"),
        ({}, {"lo_export": 4}, "lo_export"),
        ({"__init__": absent}, {}, "No devices found for -----> Empty Device Address"),
    ],
)
def test_a_usrp_that_cannot_be_coherent_is_refused(monkeypatch, answers, settings, words):
    monkeypatch.setattr("gnuradio.nearfield.blocks.radios.usrp_source._LOCK_S", 0.0)
    radios.usrp(monkeypatch, Y, **answers)
    with pytest.raises(nf.NearfieldError, match=words):
        nf.usrp_source("stand-in", **TUNING, **settings)


def test_soapy_gets_every_channel_set_alike_with_automatic_gain_off(monkeypatch):
    driver = radios.soapy(monkeypatch, Y)
    source = nf.soapy_source("driver=stand-in", **TUNING, **SHARED, gain_db=12, antenna="A,B,A,B")
    assert driver.made("__init__")[0][:3] == ("driver=stand-in", "fc32", 4)
    for name, value in [("frequency", 5e9), ("sample_rate", 1e6), ("gain", 12), ("gain_mode", 0)]:
        assert driver.made(f"set_{name}") == [(channel, value) for channel in range(4)]
    assert driver.made("set_antenna") == list(enumerate("ABAB"))
    assert driver.made("set_clock_source") == driver.made("set_time_source") == [("external",)]
    assert_array_equal(played(source), Y)


@pytest.mark.parametrize("device", ["", "serial=12", "driver=", "remote:driver=x", None])
def test_soapy_is_never_left_to_search_every_driver(monkeypatch, device):
    driver = radios.soapy(monkeypatch, Y)
    with pytest.raises(nf.NearfieldError, match="names no driver"):
        nf.soapy_source(device, **TUNING)
    assert driver.calls == []
