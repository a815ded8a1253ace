"""One fix from several frequencies: subbands, hops and sound."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2
from scipy.io import wavfile

from support.bands import air, assert_places, at, found, gated, voice
from support.lines import wavefront
from support.receivers import GAINS, band, gaussian
from support.recorded import sampled
from support.recordings import SPEED_OF_LIGHT, assert_refused, line, strict_json_lines
from support.rooms import Record, frames, in_box, walk

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

#: Lengths are in wavelengths at this frequency.
HERTZ = SPEED_OF_LIGHT
EIGHT = nf.Array(line(8, 0.45), wavelength=1)


def covariances(ratios, *sources, x=EIGHT.positions_m, snapshots=200, seed=0):
    """Each source is (θ, r, dB)."""
    rng, results = np.random.default_rng(seed), []
    for ratio in ratios:
        b = np.array([10 ** (db / 20) * wavefront(x * ratio, t, r * ratio) for t, r, db in sources])
        results.append(sampled(rng, b.T @ b.conj() + np.eye(len(x)), snapshots))
    return np.array(results)


@pytest.mark.parametrize("low, high", [(0.98, 1.02), (0.7, 1.1), (0.3, 1)])
def test_errors_and_bars_are_those_of_all_the_frequencies_together(low, high):
    ratios, localizer = np.linspace(low, high, 8), nf.Localizer(EIGHT, coupling="none")
    fixes = [
        localizer.locate_wideband(
            covariances(ratios, (50, 8, 10), seed=k), HERTZ * ratios, snapshots=200
        )
        for k in range(60)
    ]
    record = Record.of(fixes, np.full(60, 50), np.full(60, 8.0))
    information = sum(
        nf.cramer_rao_bound(
            EIGHT.retuned(HERTZ * ratio), [nf.Source(50, 8, snr_db=10)], snapshots=200
        ).theta_std_deg[0]
        ** -2
        for ratio in ratios
    )
    assert np.sqrt(np.mean(record.errors[:, 0] ** 2) * information) < 1.3
    assert np.median(record.stds[:, 0]) * np.sqrt(information) == pytest.approx(1, abs=0.2)
    assert record.covered.mean() > 0.88 and record.ok.all()


def test_two_sources_and_frequencies_that_hold_only_noise():
    ratios = np.linspace(0.8, 1.1, 6)
    stack = covariances(ratios, (50, 8, 20), (110, 6, 17))
    stack[2] = covariances([1], (50, 8, -99))[0]
    fix = nf.Localizer(EIGHT, sources="auto").locate_wideband(stack, HERTZ * ratios, snapshots=200)
    places = [(source.theta_deg, source.range_m) for source in fix.sources]
    np.testing.assert_allclose(places, [(50, 8), (110, 6)], rtol=0.01)
    [one] = nf.Localizer(EIGHT).locate_wideband(stack, HERTZ * ratios, snapshots=200).sources
    assert (one.theta_deg, one.range_m) == pytest.approx((50, 8), rel=0.01)


def test_low_frequencies_tell_the_grating_lobes_of_high_ones():
    ratios = np.linspace(0.6, 3, 12)
    stack = covariances(ratios, (35, 8, 10))
    fix = nf.Localizer(EIGHT).locate_wideband(stack, HERTZ * ratios, snapshots=200)
    assert_places([fix], (35, 8), limits=(0.1, 0.025))


@pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")
def test_dipoles_keep_their_length_in_metres():
    array, ratios = nf.Array(line(5, 0.45), wavelength=1), np.linspace(1.04, 1.1, 5)
    wires = [nec2.Dipoles(0.44 * ratio) for ratio in ratios]
    b = np.array(
        [w.response(array.retuned(HERTZ * k), 55, 3) for w, k in zip(wires, ratios, strict=True)]
    )
    stack = frames(b / np.abs(b).mean(), 35)
    fix = nf.Localizer(array, coupling="dipole:0.44").locate_wideband(
        stack, HERTZ * ratios, snapshots=4096
    )
    assert_places([fix], (55, 3), limits=(0.1, 0.004))


def hopped(responses, ratios, **settings):
    """A burst for each, in a band that holds them all."""
    rate, order = 0.125 * HERTZ, np.random.default_rng(0).permutation(20)
    array = nf.Array(line(8, 0.5), frequency=0.95 * HERTZ)
    samples = gaussian(0, 8, 8192 * len(responses))
    for step in range(len(responses)):
        k = order[step % 20] + step // 20 * 20
        burst = at(voice(4096, step, 1e6), (ratios[k % 20] - 0.95) * HERTZ, rate) * np.hanning(4096)
        wave = 10 * responses[k] / np.abs(responses[k]).mean()
        samples[:, 8192 * step + 2048 :][:, :4096] += np.outer(wave, burst)
    return found(samples, array, sample_rate_hz=rate, coupling="none", track=True, **settings)


@pytest.fixture(scope="module")
def room():
    """The places, the frequencies, and the responses by place and frequency."""
    places, ratios = walk(8, 12), np.linspace(0.9, 1, 20)
    boxes = [in_box(np.random.default_rng(1), line(8, 0.5), *places, 0.25, k) for k in ratios]
    return places, ratios, np.swapaxes(boxes, 0, 1)


def test_hops_average_a_room_s_echoes_out_in_one_fix_and_in_a_track(room):
    places, ratios, responses = room
    localizer = nf.Localizer(nf.Array(line(8, 0.5), wavelength=1), coupling="none")
    single, fused, tracked = [], [], []
    for own, theta_deg, r in zip(responses, *places, strict=True):
        stack = np.array(frames(own))
        single.append(localizer.locate(stack[-1], snapshots=4096))
        fused.append(localizer.locate_wideband(stack, HERTZ * ratios, snapshots=4096))
        tracks = hopped(own, ratios)
        assert [fix.sources[0].track_id for fix in tracks] == [1] * 20
        assert not Record.of(tracks, np.full(20, theta_deg), np.full(20, r)).wrong[2:].any()
        tracked.append(tracks[-1])
    single, fused, tracked = (Record.of(each, *places) for each in (single, fused, tracked))
    for record in fused, tracked:
        assert record.median[1] < 0.7 * single.median[1] and record.covered.mean() > 0.88


def test_a_hopper_that_has_moved_leaves_its_earlier_hops_behind(room):
    ratios, places = room[1], (np.full(2, 70), np.array([7, 10.5]))
    responses = [in_box(np.random.default_rng(1), line(8, 0.5), *places, 0.25, k) for k in ratios]
    tracks = hopped(np.concatenate(np.swapaxes(responses, 0, 1)), ratios)
    record = Record.of(tracks[19:], np.full(21, 70), np.r_[7, np.full(20, 10.5)])
    assert not record.wrong.any() and record.covered[[0, -1]].all()
    assert abs(record.errors[-1, 1]) < 0.15


def test_a_calibration_s_delays_turn_each_frequency():
    array, offsets = nf.Array(line(5, 0.5), wavelength=1), np.array([-1e6, 0, 1.5e6])
    delays, ratios = np.array([0, 3.3, -7, 0.4, 12]), 1 + offsets / HERTZ
    turns = GAINS * np.exp(-2j * np.pi * np.outer(offsets / 4e6, delays))
    stack = covariances(ratios, (70, 4, 20), x=array.positions_m)
    stack *= turns[:, :, None] * turns[:, None].conj()
    known = nf.Calibration(GAINS, array=array, delays_samples=delays, sample_rate_hz=4e6)
    localizer = nf.Localizer(array, calibration=known)
    assert_places([localizer.locate_wideband(stack, HERTZ + offsets, snapshots=200)], (70, 4))
    with pytest.raises(nf.NearfieldError, match="calibrate again at this tuning"):
        localizer.locate_wideband(stack, HERTZ + 9 * offsets, snapshots=200)


@pytest.mark.parametrize(
    "stack, hertz, words",
    [
        (np.eye(8), [HERTZ], "shape"),
        ([np.eye(8)] * 2, [HERTZ], "for each covariance"),
        ([np.eye(8)] * 2, [-1e6, 1e6], "not its offset"),
        ([np.eye(8)] * 2, [1e3, 2e3], "check the units"),
        ([np.triu(np.ones((8, 8)))] * 2, [HERTZ] * 2, "not a covariance"),
    ],
)
def test_what_cannot_be_fused_is_refused(stack, hertz, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.Localizer(EIGHT).locate_wideband(stack, hertz, snapshots=200)


@pytest.mark.parametrize("settings", [{"signals": "auto"}, {"signals": None, "snapshots": 32768}])
def test_a_wide_signal_is_one_source_and_its_way_along_the_array_no_fault(settings):
    array = nf.Array(line(12, 0.16), frequency=915e6)
    scene = {"rate": 100e6, "tuner": 915e6, "places": array.positions_m}
    samples = air((band(1, 32768, 0.8), 30, 5, 20), **scene)
    [fix] = found(samples, array, sample_rate_hz=100e6, sources="auto", **settings)
    [source] = fix.sources
    assert (source.theta_deg, source.range_m) == pytest.approx((30, 5), rel=0.01)
    assert source.status == "ok" or not settings["signals"]


def test_the_sample_hops(shared):
    table = np.loadtxt(shared / "rooms" / "box-hops-8x6cm.csv", delimiter=",", skiprows=1)
    localizer, places = nf.Localizer(nf.Array.ula(8, frequency=2.44e9, spacing=0.06)), table[::20]
    fixes = [
        localizer.locate_wideband(frames(p[:, 3::2] + 1j * p[:, 4::2]), p[:, 2], snapshots=4096)
        for p in table.reshape(len(places), 20, -1)
    ]
    record = Record.of(fixes, places[:, 0], places[:, 1])
    assert record.median[1] < 0.13 and not record.wrong.any()


def test_the_sample_microphones(shared):
    truth = np.loadtxt(shared / "microphones" / "arrivals.csv", delimiter=",", skiprows=1)
    names = [shared / "microphones" / f"source-{number:.0f}.wav" for number in truth[:, 0]]
    fixes = [fix for name in names for fix in nf.locate(name, sound=True, spacing=0.03)]
    assert (Record.of(fixes, *truth.T[1:]).median < [0.7, 0.04]).all()


def heard(path, signal, count=7, speed=343):
    """Microphones 8 cm apart at 16 kHz, with a source at 60° and 1 m."""
    scene = {"rate": 16e3, "tuner": 0, "places": line(count, 0.08), "speed": speed}
    samples = air((signal.real, 60, 1.0, 30), **scene).real
    wavfile.write(path, 16000, (100 * samples.T).astype(np.int16))
    return path


@pytest.mark.parametrize("count, speed", [(7, []), (8, ["330"])])
@pytest.mark.parametrize("signal", [gaussian(0, 16000), at(np.ones(16000), 2000, 16e3)])
def test_sound_is_taken_from_a_wav_file(nearfield, tmp_path, signal, count, speed):
    path = heard(tmp_path / "a.wav", signal, count, *map(float, speed))
    outcome = nearfield("locate", path, "--spacing", "8cm", "--json", "--sound", *speed)
    fixes = list(map(nf.Fix.from_dict, strict_json_lines(outcome.out)))
    assert outcome.err == "" and fixes[0].coupling == "none"
    assert_places(fixes, (60, 1), limits=(0.05, 0.01))
    assert abs(fixes[0].sources[0].theta_deg - 60) < 4 * fixes[0].sources[0].theta_std_deg


def test_each_sound_is_a_signal(tmp_path):
    whistles = [
        gated(at(voice(48000, 0, 1e6), f, 16e3), (n, n + 9000))
        for f, n in ((900, 4000), (2100, 30000))
    ]
    fixes = list(
        nf.locate(
            heard(tmp_path / "a.wav", sum(whistles)), sound=True, signals="auto", spacing=0.08
        )
    )
    assert_places(fixes, (60, 1), (60, 1), limits=(1, 0.05))
    assert [fix.frequency_hz for fix in fixes] == pytest.approx([900, 2100], abs=20)


def test_audio_is_never_silently_read_as_i_and_q(nearfield, tmp_path):
    even = heard(tmp_path / "a.wav", at(np.ones(16000), 2144, 16e3), 8)
    assert "add --sound" in nearfield("locate", even, "--wavelength", "16cm").err
    assert_refused(nearfield("locate", heard(tmp_path / "b.wav", np.ones(99))), "--sound")
    for flags, words in [
        ([], "--spacing"),
        (["--spacing", "lambda/2"], "in metres"),
        (["--spacing", "8cm", "--frequency", "1G"], "no frequency"),
    ]:
        assert_refused(nearfield("locate", even, *flags, "--sound"), words)
    assert "name the recording before" in nearfield("locate", "--sound", even).err
