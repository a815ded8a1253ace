"""Signals are found in time and frequency, and each is located at its own wavelength."""

import csv
import io
import itertools
import json
import tracemalloc

import numpy as np
import pytest
import sigmf
from gnuradio import nearfield as nf

from support.bands import (
    ARRAY,
    PLACES_M,
    RATE,
    TUNER,
    air,
    assert_places,
    at,
    chirps,
    found,
    gated,
    keyed,
    ofdm,
    psk,
    shaped,
    voice,
)
from support.receivers import DELAYS, GAINS, band, gaussian, late, tone
from support.recordings import assert_refused, geometry, strict_json_lines, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

N = 150_000
HERE, THERE = (60, 1.2), (110, 1.8)
WEAK = at(voice(N), 100e3), *HERE, 0
WAVEFORMS = {
    "fm": lambda: voice(N, 2),
    "quick chirps": lambda: chirps(N),
    "slow chirps": lambda: chirps(N, 12),
    "ook": lambda: keyed(N, 2400),
    "ofdm": lambda: ofdm(N),
    "square psk": lambda: psk(N, 48),
}


@pytest.mark.parametrize("level_db", [0, 30])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_burst_is_one_frame_on_a_sloping_band_with_dc_spikes(name, level_db):
    signal = at(gated(WAVEFORMS[name](), (20_000, 130_000)), 300e3)
    fixes = found(shaped(air((signal, *HERE, level_db))))
    assert_places(fixes, HERE)
    [fix] = fixes
    assert (fix.sample, fix.samples) == pytest.approx((20_000, 110_000), abs=2500)
    assert fix.frequency_hz == pytest.approx(TUNER + 300e3, abs=fix.bandwidth_hz / 8)


@pytest.mark.parametrize("name", WAVEFORMS)
def test_beside_a_signal_50_db_stronger(name):
    strong = at(gated(WAVEFORMS[name](), (9000, 140_000)), -400e3), *THERE, 50
    assert_places(found(air(WEAK, strong)), HERE, THERE)


@pytest.mark.parametrize("signal", [voice(N, 2), np.ones(N)])
def test_50_db_stronger_on_the_next_channel(signal):
    assert_places(found(air(WEAK, (at(signal, 127e3), *THERE, 50))), HERE, THERE)


@pytest.mark.parametrize("strong, level_db", [(chirps, 50), (lambda n: psk(n, 48), 20)])
def test_a_neighbour_s_splatter_breaks_no_piece_off_a_packet(strong, level_db):
    count, starts = 1 << 20, 40_000 + 200_000 * np.arange(5)
    packets = at(gated(chirps(count, 7, 3), *np.c_[starts, starts + 70_000]), 600e3)
    samples = air((at(strong(count), -400e3), *THERE, level_db), (packets, 85, 1.5, 5))
    fixes = found(shaped(samples))
    # About one packet in 20 is reported twice, or takes splatter from before its start.
    alone = [[fix for fix in fixes[1:] if -1500 < fix.sample - n < 70_000] for n in starts]
    whole = [own[0] for own in alone if len(own) == 1 and abs(own[0].samples - 70_000) < 2000]
    assert len(whole) >= 3 and len(fixes) <= 8
    assert_places([fixes[0], *whole], THERE, *[(85, 1.5)] * len(whole))


def test_eight_bit_samples():
    samples = np.round(2 * air(WEAK, (at(chirps(N), -300e3), *THERE, 32)))
    assert 64 < np.abs(samples.view(np.float32)).max() < 128
    assert_places(found(samples), THERE, HERE)


def test_five_antennas_place_forty_transmitters_and_count_what_is_over_the_limit():
    rng, count = np.random.default_rng(0), 40_000
    # Neighbours in frequency that shared a bearing too would be one signal.
    places = np.c_[rng.permutation(np.linspace(35, 145, 70)), rng.uniform(0.9, 2, 70)]
    crowd = [(at(voice(count, k), 25e3 * k - 860e3), *each, 15) for k, each in enumerate(places)]
    assert_places(found(air(*crowd[:40])), *places[:40])
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=RATE, signals="auto")
    with pytest.warns(nf.NearfieldWarning, match="more signals at once than the 64"):
        fixes = pipeline.feed(air(*crowd)) + pipeline.flush()
    assert (len(fixes), pipeline.dropped_signals) == (64, 6)


def crowded(count=200, length=65_536):
    rng = np.random.default_rng(0)
    offsets, levels = np.linspace(-1.1e6, 1.1e6, count) + 700, rng.uniform(-8, 8, count)
    tones = [at(np.ones(length), offset) for offset in offsets]
    places = rng.uniform(30, 150, count), rng.uniform(0.8, 2, count)
    return air(*zip(tones, *places, levels, strict=True)), offsets[np.argsort(-levels)]


def test_of_a_crowd_the_strongest_are_kept_and_the_rest_are_not_parted(monkeypatch):
    from gnuradio.nearfield.dsp.signals import pieces

    (samples, offsets), sizes, grown = crowded(), [], pieces._grown
    monkeypatch.setattr(pieces, "_grown", lambda c, *a: sizes.append(c.size) or grown(c, *a))
    with pytest.warns(nf.NearfieldWarning, match="the weakest are left out") as told:
        hertz = np.array([fix.frequency_hz for fix in found(samples)]) - TUNER
    # Neighbours at one bearing pass for one signal.
    kept = [np.abs(hertz - offset).min() < 1500 for offset in offsets[:50]]
    assert len(told) == 1 and sum(kept) >= 40
    # The work is a few passes over the cells, of which there are two for each sample.
    assert sum(sizes) < 8 * 2 * samples.shape[1]


def test_the_weakest_of_a_crowd_is_kept_if_its_channel_is_named():
    samples, offsets = crowded(100)
    [fix] = found(samples, signals=[(offsets[-1], 12e3)])
    assert fix.frequency_hz - TUNER == pytest.approx(offsets[-1], abs=500)


def test_a_wide_signal_on_hundreds_of_channels_is_refused():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((256, 2 * 20_000), np.float32).view(np.complex64)
    with pytest.raises(nf.NearfieldError, match="to separate on 256 channels: pick 12. with"):
        found(samples + 10 * samples[0], nf.Array.ula(256, frequency=TUNER))


def tracked(bursts, seed=0):
    """Each is (offset, θ, r), and takes its turn of 0.12 s."""
    rate, parts = 100e3, []
    for k, (offset_hz, *place) in enumerate(bursts):
        signal = gated(at(voice(12_000, k, rate), offset_hz, rate), (2000, 8000))
        parts.append(air((signal, *place, 5), seed=1000 * seed + k, rate=rate))
    return found(np.hstack(parts), sample_rate_hz=rate, track=True)


@pytest.mark.parametrize("seed", range(3))
def test_two_tags_on_their_own_frequencies_keep_their_ids_as_they_cross(seed):
    bursts = [
        burst
        for theta_deg in np.linspace(80, 100, 21)
        for burst in [(-20e3, theta_deg, 30), (30e3, 180 - theta_deg, 30)]
    ]
    ids = {False: set(), True: set()}
    for fix in tracked(bursts, seed):
        ids[fix.frequency_hz > TUNER] |= {source.track_id for source in fix.sources}
    assert len(ids[False]) == len(ids[True]) == 1 and ids[False] != ids[True]


def test_a_hopper_that_dwells_on_each_channel_keeps_its_id():
    fixes = tracked((offset, *THERE) for offset in np.repeat([-35e3, 15e3, 35e3, -15e3], 8))
    ids = [source.track_id for fix in fixes for source in fix.sources]
    assert len(ids) >= 24 and len(set(ids)) == 1


@pytest.mark.parametrize("seed", range(4))
def test_among_bursts_from_many_places_two_that_differ_as_drift_would_are_none(seed):
    # From 2 m to 4 m at broadside, two channels turn by 20° and the levels hardly change.
    others = [(40, 1), (130, 3), (60, 5), (150, 2), (35, 4), (115, 1.5), (38, 2.4)]
    places = [*others, (93.5, 2.08), (96, 4.2), *others]
    bursts = [
        air((at(voice(16_384, k), 1e5), *place, 2), seed=100 * seed + k)
        for k, place in enumerate(places)
    ]
    assert nf.diagnose(np.hstack(bursts)) == []


@pytest.mark.parametrize("gap, second", [(0, (66, 2.0)), (3000, (60, 2.0)), (60_000, HERE)])
def test_two_bursts_on_one_channel_are_never_merged(gap, second):
    spans = (10_000, 40_000), (40_000 + gap, 70_000 + gap)
    bursts = [gated(at(voice(N, k), 100e3), span) for k, span in enumerate(spans)]
    fixes = found(air((bursts[0], *HERE, 10), (bursts[1], *second, 10)))
    assert_places(fixes, HERE, second)
    assert fixes[1].sample + fixes[1].samples == pytest.approx(70_000 + gap, abs=1024)
    if second != (60, 2.0):  # On the same bearing, it may take a stray cell of the first.
        assert fixes[1].sample == pytest.approx(40_000 + gap, abs=1024)


def test_a_narrow_signal_inside_a_wide_one_and_two_in_the_same_cells():
    narrow = at(voice(N, 1), 100e3), *THERE, 10
    assert_places(found(air((band(1, N, 0.5), *HERE, 10), narrow)), HERE, THERE)
    [fix] = found(air((*WEAK[:3], 10), narrow), sources="auto")
    assert [round(source.theta_deg) for source in fix.sources] == [60, 110]


def test_neither_dc_nor_the_image_of_unequal_i_and_q_is_a_signal():
    assert_places(found(shaped(air((voice(N), *HERE, 10)))), HERE)
    samples = air((at(voice(N), -300e3), *THERE, 35))
    assert_places(found(samples + 0.02 * samples.conj()), THERE)


def test_noise_alone_gives_nothing_and_a_long_stream_no_more_memory():
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=RATE, signals="auto")
    noise = shaped(gaussian(0, 5, 1 << 21) * [[2], [1], [1], [1], [1]])
    assert pipeline.feed(noise) + pipeline.flush() == []
    hops = sum(gated(at(voice(N), 1e5 * k), (15_000 * k, 15_000 * k + 9000)) for k in range(10))
    samples, held = air(WEAK, (hops, *THERE, 10)), []
    tracemalloc.start()
    for _ in range(24):
        pipeline.feed(samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[16:]) < max(held[:16]) + 200_000


def test_a_steady_signal_is_cut_at_the_longest_frame_however_the_samples_come():
    samples = air(WEAK)
    whole = found(samples, snapshots=32768)
    assert [round(fix.sample / 32768) for fix in whole] == [0, 1, 2, 3, 4]
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=RATE, signals="auto", snapshots=32768)
    cuts = itertools.pairwise([0, 1, 777, 70_000, N])
    assert [f for a, b in cuts for f in pipeline.feed(samples[:, a:b])] + pipeline.flush() == whole


def test_error_bars_match_the_errors():
    ratios = []
    for seed in range(10):
        bursts = gated(at(voice(N, seed), 1e5), *((7000 * k, 7000 * k + 3500) for k in range(21)))
        # Each burst has a channel of its own.
        bursts = bursts * np.exp(2j * np.pi * (np.arange(N) // 7000 - 12) * 0.03 * np.arange(N))
        for fix in found(air((bursts, *HERE, -5), seed=seed), coupling="none"):
            [s] = fix.sources
            ratios.append([(s.theta_deg - 60) / s.theta_std_deg, (s.range_m - 1.2) / s.range_std_m])
    assert len(ratios) == 210
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(ratios), axis=0)), 1, atol=0.25)


def test_watched_channels_give_only_their_own_signals():
    samples = air(WEAK, (at(psk(N, 48), -400e3), *THERE, 30))
    assert_places(found(samples, signals="100k:12.5k,500k:25k"), HERE)
    assert_places(found(samples, signals=[(-400e3, "200k")]), THERE)
    assert_places(found(samples, offset_hz=100e3, bandwidth_hz=25e3), HERE)
    assert found(samples, squelch_db=40) == []


def test_a_lasting_signal_that_covers_a_channel_off_its_centre_is_told_and_a_burst_is_not():
    wide, settings = at(psk(N, 8), 300e3), {"signals": "340k:20k", "snapshots": N // 3}
    assert found(air((gated(wide, (20_000, 40_000)), *HERE, 20)), **settings) == []
    with pytest.warns(nf.NearfieldWarning, match="move the channel") as told:
        assert found(air((wide, *HERE, 20)), **settings) == []
    assert len(told) == 1
    fixes = found(air((wide, *HERE, 20)), **settings | {"signals": "300k:20k"})
    assert len(fixes) >= 2
    assert_places(fixes, *[HERE] * len(fixes))


def test_a_calibration_and_a_fault_apply_to_every_signal():
    samples = late(air(WEAK, (at(voice(N, 1), -700e3), *THERE, 10)), DELAYS) * GAINS[:, None]
    known = nf.Calibration(GAINS, array=ARRAY, delays_samples=DELAYS, sample_rate_hz=RATE)
    assert_places(found(samples, calibration=known), THERE, HERE)
    samples[2] = 0
    with pytest.warns(nf.NearfieldWarning, match="channel 2 is dead"):
        fixes = found(samples, calibration=known)
    assert {source.status for fix in fixes for source in fix.sources} == {"channel_fault"}


@pytest.mark.parametrize("seed", range(6))
def test_several_signals_are_no_fault_of_a_channel(seed):
    rng = np.random.default_rng(seed)
    angles = rng.permutation(8) if seed else np.arange(8)
    crowd = [
        (at(voice(65536, k), 26e4 * k - 9e5), 40 + 14 * a, 1.5, 10) for k, a in enumerate(angles)
    ]
    assert nf.diagnose(air(*crowd)) == []


def test_each_transmitter_has_a_track_and_a_hopper_keeps_its_own():
    hops = sum(
        gated(at(voice(N), 2e5 * k - 8.4e5), (15_000 * k, 15_000 * k + 9000)) for k in range(10)
    )
    beside = at(voice(N, 5), 400e3), 60.5, 1.2, 0
    fixes = found(air(WEAK, beside, (hops, *THERE, 10)), track=True, snapshots=32768)
    ids = {}
    for fix in fixes:
        [track] = fix.sources
        ids.setdefault(track.track_id, set()).add(
            (round(track.theta_deg * 2), fix.frequency_hz // 5e4)
        )
    assert sorted({angle for angle, _ in each} for each in ids.values()) in (
        list(each) for each in itertools.permutations([{120}, {121}, {220}])
    )
    assert max(map(len, ids.values())) == 10


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"sample_rate_hz": None}, "needs the sample rate"),
        ({"signals": "all"}, "OFFSET:WIDTH"),
        ({"signals": 3}, "OFFSET:WIDTH"),
        ({"signals": "100k:0"}, "width"),
        ({"signals": "868M:25k"}, "distance from the tuner"),
        ({"offset_hz": 1e5}, "offset_hz"),
        ({"overlap": 10}, "overlap"),
    ],
)
def test_settings_that_make_no_sense_are_refused(settings, words):
    with pytest.raises(nf.NearfieldError, match=words):
        found(np.zeros((5, 9)), **settings)


@pytest.fixture
def recording(tmp_path):
    def save(samples):
        captures = [{"core:frequency": TUNER, "spatial:element_geometry": geometry(PLACES_M)}]
        captures[0]["core:sample_start"] = 0
        return write_sigmf(
            tmp_path / "a", samples, fields={"core:sample_rate": RATE}, captures=captures
        )

    return save


def test_every_output_carries_the_frequency(nearfield, recording, tmp_path):
    burst = gated(at(voice(N, 1), -300e3), (50_000, 90_000)), *THERE, 10
    flags = "locate", recording(air(WEAK, burst)), "--signals", "auto"
    table = nearfield(*flags, "--annotate", tmp_path / "n", "--plot", tmp_path / "p.svg")
    assert table.err == "" and "frequency_hz" in table.out.splitlines()[0]
    assert all(text in (tmp_path / "p.svg").read_text() for text in ("867.700 MHz", "no fault"))
    fixes = strict_json_lines(nearfield(*flags, "--json").out)
    assert [nf.Fix.from_dict(each).to_dict() for each in fixes] == fixes
    rows = list(csv.DictReader(io.StringIO(nearfield(*flags, "--csv").out)))
    notes = json.loads((tmp_path / "n.sigmf-meta").read_text())
    sigmf.validate.validate(notes)
    for hertz, fix, row, note in zip(
        (868.1e6, 867.7e6), fixes, rows, notes["annotations"], strict=True
    ):
        assert fix["frequency_hz"] == float(row["frequency_hz"]) == pytest.approx(hertz, abs=500)
        assert hertz - 1e4 < note["core:freq_lower_edge"] < hertz < note["core:freq_upper_edge"]
        assert note["core:sample_count"] == fix["samples"] == int(row["samples"])
    assert "frequency_hz" not in nearfield(*flags[:2], "--csv").out


def test_a_quiet_band_is_said_to_be_and_is_drawn(nearfield, recording, tmp_path):
    flags = "locate", recording(air((np.zeros(N), *HERE, 0))), "--signals"
    outcome = nearfield(*flags, "auto", "--plot", tmp_path / "p.png")
    assert (outcome.code, outcome.out) == (0, "") and "holds no signal" in outcome.err
    assert (tmp_path / "p.png").exists()
    assert_refused(nearfield(*flags, "-2M:10k"), "reaches beyond")


def test_without_the_flag_each_frame_follows_its_power(nearfield, recording):
    rate, count = 26e6, 8192 * 4
    hops = np.repeat([-10e6, 9e6, 4e6, -3e6, -11e6], [8192, 8192, 12288, 2048, 2048])
    samples = air((np.exp(2j * np.pi * np.cumsum(hops) / rate), 45, 1.2, 20), rate=rate)
    pipeline = nf.Pipeline(ARRAY, sample_rate_hz=rate)
    for fix in pipeline.feed(samples[:, :count]) + pipeline.flush():
        [source] = fix.sources
        assert abs(source.theta_deg - 45) < min(0.15, 4 * source.theta_std_deg)
    weak = nearfield("locate", recording(air((*WEAK[:3], -22))))
    assert "--signals auto also finds narrow signals" in weak.err


def test_offset_never_silently_locates_another_signal(nearfield, recording):
    meta = recording(air((*WEAK[:3], 20), (at(voice(N, 1), -300e3), *THERE, 30)))
    outcome = nearfield("locate", meta, "--offset", "100k", "--json")
    assert "is at -300k, not at the --offset: add --bandwidth" in outcome.err
    assert {fix["sources"][0]["status"] for fix in strict_json_lines(outcome.out)} == {"ambiguous"}


def test_dc_spikes_before_a_burst_are_no_carrier(nearfield, recording):
    samples = (
        air((gated(tone(N, 0.04), (9000, N)), *HERE, 20)) + 9 * np.exp(1j * np.arange(5))[:, None]
    )
    assert "--keep-dc" not in nearfield("locate", recording(samples.astype("c8"))).err


def test_no_frame_of_a_steady_signal_passes_for_a_part_of_the_one_before():
    fixes = found(air((np.tile(WEAK[0], 5), *HERE, 0)), snapshots=32768)
    assert all(a.sample + a.samples == b.sample for a, b in itertools.pairwise(fixes))
    assert len(fixes) == 23


CASES = {"packets": 2, "hopping": 6}


@pytest.mark.parametrize(
    "case",
    "two-close neighbour crowd beacons packets hopping wide dc-then-burst weak-narrow".split(),
)
def test_the_sample_troubles(shared, case):
    rows = csv.reader((shared / "troubles" / "truth.csv").read_text().splitlines())
    places = sorted([tuple(map(float, row[1:])) for row in rows if row[0] == case])
    fixes = nf.locate(shared / "troubles" / case, signals="auto")
    fixes = sorted(fixes, key=lambda fix: fix.sources[0].theta_deg)
    limits = (1, 0.15) if case == "weak-narrow" else (0.3, 0.04)
    assert_places(fixes, *places * CASES.get(case, 1), limits=limits)
