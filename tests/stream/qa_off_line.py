"""A stream off a line: tracks, health, signals, the floor, calibrations, blocks and pictures."""

import json

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.evaluation import nec2
from gnuradio.nearfield.view import shapes
from gnuradio.nearfield.view.plots import fixes_figure
from numpy.testing import assert_allclose

from support.bands import RATE, TUNER, at, gated, voice
from support.flowgraphs import Graph
from support.lines import covariances, gaussian
from support.shapes import ARRAYS, carried, frames, point, polar, responses, scored, turn, wave

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")
FIVE, EIGHT, PANEL = ARRAYS["circle of 5"], ARRAYS["circle of 8"], ARRAYS["panel"]
LIGHT = 299_792_458


def lap(array, count, phase=0.0):
    """Round a circle, or to and fro before a panel and up and down."""
    t = 2 * np.pi * np.arange(count) / count + phase
    r = array.aperture_m * (2.3 + 0.8 * np.sin(3 * t))
    return (
        point(90 - 45 * np.cos(t), r, 15 * np.sin(2 * t))
        if array is PANEL
        else point(np.degrees(t), r)
    )


@pytest.mark.parametrize(
    "array, start, velocity",
    [(EIGHT, (2.5, -1, 0), (0, 2, 0)), (PANEL, (-1, 4, -1), (2, 0.5, 1.5))],
)
def test_a_track_crosses_zero_and_has_a_velocity(array, start, velocity):
    places, rng = start + np.outer(np.arange(100) / 100, velocity), np.random.default_rng(0)
    settled, alone = [], []
    for _ in range(6):  # A track's errors last for many frames.
        matrices, tracker = frames(rng, array, places[:, None], snr_db=10), nf.Tracker()
        fixes = list(nf.Localizer(array).locate_many(matrices, snapshots=500))
        tracks = [tracker.update(fix, time=k / 100) for k, fix in enumerate(fixes)]
        assert {tuple(s.track_id for s in fix.sources) for fix in tracks} == {(1,)}
        assert all(0 <= fix.sources[0].theta_deg < 360 for fix in tracks)
        settled, alone = settled + tracks[20:], alone + fixes[20:]
    tracked, single = (scored(each, np.tile(places[20:], (6, 1))) for each in (settled, alone))
    assert tracked.rms_share < 0.7 * single.rms_share and tracked.covered > 0.7
    last = nf.Fix.from_dict(tracks[-1].to_dict()).sources[0]
    assert_allclose([last.vx_m_s, last.vy_m_s, last.vz_m_s], velocity, atol=0.25)


def test_sources_above_each_other_keep_their_own_tracks():
    places, tracker = np.tile(point(80, 4, [-20, 20]), (30, 1, 1)), nf.Tracker()
    matrices = frames(np.random.default_rng(0), PANEL, places)
    fixes = nf.Localizer(PANEL, sources=2).locate_many(matrices, snapshots=500)
    seen = {
        (s.track_id, round(s.elevation_deg)) for fix in fixes for s in tracker.update(fix).sources
    }
    assert len(seen) == 2 and {each[1] for each in seen} == {-20, 20}


@pytest.mark.parametrize("name", ["circle of 5", "corner", "panel", "cloud"])
@pytest.mark.parametrize("coupled", [False, True])
def test_a_source_that_moves_is_no_drift_but_a_channel_that_turns_is(name, coupled):
    array = ARRAYS[name]
    for places in lap(array, 60)[:12], point(np.arange(60, 96, 3), 1e3):
        samples = carried(responses(array, places, coupled), 1 << 15)
        assert nf.diagnose(samples, positions=array) == []
    samples = carried(responses(array, places[:1], coupled), 12 << 15)
    samples[2] *= np.exp(1j * np.linspace(0, 1.5, samples.shape[1]))
    assert [(f.channel, f.kind) for f in nf.diagnose(samples, positions=array)] == [(2, "drift")]


def heard(array, *transmitters, rate=RATE, tuner=TUNER, speed=LIGHT):
    """Each is a signal and a place. Every frequency has its own wavefront."""
    count = len(transmitters[0][0])
    hertz, total = tuner + np.fft.fftfreq(count, 1 / rate), 0
    for signal, place in transmitters:
        paths, r = np.linalg.norm(place - array.positions_m, axis=1)[:, None], np.linalg.norm(place)
        total = total + np.fft.fft(signal) * r / paths * np.exp(
            -2j * np.pi * hertz * (paths - r) / speed
        )
    return np.fft.ifft(total) + gaussian(np.random.default_rng(0), array.elements, count)


def test_each_signal_round_a_circle_has_its_own_place():
    array, count = nf.Array.circle(5, frequency=TUNER), 1 << 18
    places, offsets = point([359.9, 130, 250], [0.7, 0.5, 300], [0, 25, 0]), (-900e3, 100e3, 800e3)
    signals = [10 * at(voice(count, seed), offset) for seed, offset in enumerate(offsets)]
    pipeline = nf.Pipeline(array, sample_rate_hz=RATE, signals="auto", track=True)
    fixes = pipeline.feed(heard(array, *zip(signals, places, strict=True))) + pipeline.flush()
    fixes.sort(key=lambda fix: fix.frequency_hz)
    score = scored(fixes, places)
    assert [fix.sources[0].status for fix in fixes] == ["ok", "ok", "range_unresolved"]
    assert score.rms_deg < 0.1 and score.median_share < 0.01


@pytest.mark.parametrize("offset_hz", [-8e6, 8e6])
@pytest.mark.parametrize("signals", [None, "auto"])
@pytest.mark.parametrize("elevation_deg", [0, 20])
def test_a_signal_off_centre_does_not_pass_for_a_raised_one(offset_hz, signals, elevation_deg):
    array, place = nf.Array.circle(8, frequency=TUNER), point([200], 1.2, elevation_deg)
    signal = 30 * gated(at(voice(1 << 16), offset_hz, 20e6), (0, 1 << 16))
    pipeline = nf.Pipeline(array, sample_rate_hz=20e6, signals=signals)
    fixes = pipeline.feed(heard(array, (signal, place[0]), rate=20e6)) + pipeline.flush()
    score = scored(fixes[-1:], place)
    assert score.ok == 1 and score.rms_deg < 0.1 and score.rms_share < 0.015


@pytest.mark.parametrize("name", ["circle of 8", "panel", "cloud"])
@pytest.mark.parametrize("span", [0.03, 0.5])
def test_a_wide_signal(name, span):
    array, ratios = ARRAYS[name], np.linspace(1 - span, 1, 12)
    for place in point([[60], [125]], 3.5, [[0], [25]]):
        b = np.array([wave(array, place, ratio) for ratio in ratios])
        matrices = covariances(np.random.default_rng(0), b, 20, 200)
        fix = nf.Localizer(array).locate_wideband(matrices, ratios * LIGHT, snapshots=200)
        score = scored([fix], place)
        assert score.ok == 1 and score.rms_deg < 0.15 and score.rms_share < 0.015


def test_a_ring_of_microphones():
    array, place = nf.Array.circle(8, radius=0.1, wavelength=0.15), point([290], 0.6, 30)
    sound = np.fft.rfft(np.random.default_rng(1).standard_normal(1 << 14))
    sound[(np.abs(np.fft.rfftfreq(1 << 14, 1 / 16e3) - 2000) > 1500)] = 0
    samples = heard(array, (20 * np.fft.irfft(sound), place[0]), rate=16e3, tuner=0, speed=343).real
    pipeline = nf.Pipeline(array, sample_rate_hz=16e3, sound=True)
    score = scored((pipeline.feed(samples) + pipeline.flush())[:1], place)
    assert score.ok == 1 and score.rms_deg < 0.3 and score.rms_share < 0.02


@pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")
@pytest.mark.parametrize(
    "array",
    [EIGHT, nf.Array.grid(3, 3, spacing=(0.5, 0.6), wavelength=1)],
    ids=["circle", "panel"],
)
def test_a_stream_learns_nec2_s_floor(array):
    places = lap(EIGHT, 20) if array is EIGHT else lap(PANEL, 20) * 0.7
    wires = nec2.Dipoles(ground=nec2.Ground(3))
    b = np.array([wires.response(array, *each) for each in np.transpose(polar(places))])
    matrices = covariances(
        np.random.default_rng(0), (b / np.abs(b).mean(1, keepdims=True))[:, None], 25, 4096
    )
    stream, plain = (nf.Localizer(array, surroundings=each).stream() for each in ("auto", "free"))
    fixes = [stream.locate(each, snapshots=4096) for each in matrices]
    score = scored(fixes, places)
    assert fixes[-1].surroundings == "floor" and fixes[-1].height_m == pytest.approx(3, 0.1)
    assert score.median_share < 0.008 and score.wrong == 0
    assert scored([plain.locate(m, snapshots=4096) for m in matrices], places).median_share > 0.015


def checked(array, calibration, gains, b=None):
    places = lap(array if array in ARRAYS.values() else PANEL, 16, 0.1)
    b = responses(array, places, True) if b is None else b(places)
    matrices = covariances(np.random.default_rng(1), (b * gains)[:, None], 25, 4096)
    calibration.align(np.zeros((array.elements, 100)))
    return scored(
        nf.Localizer(array, calibration=calibration).locate_many(matrices, snapshots=4096), places
    )


@pytest.mark.parametrize("array", [FIVE, PANEL], ids=["circle", "panel"])
@pytest.mark.parametrize("walked", [True, False])
def test_a_calibration_holds_all_round_and_is_stored(tmp_path, array, walked):
    rng = np.random.default_rng(0)
    gains = np.exp(
        0.15 * rng.standard_normal(array.elements) + 2j * np.pi * rng.random(array.elements)
    )
    places = lap(array, 60 if walked else 5)
    b = responses(array, places, True) * gains
    references = [
        (carried([own], 8192), *at) for own, at in zip(b, np.transpose(polar(places)), strict=True)
    ]
    given = {"walk": carried(b, 1024)} if walked else {"references": references}
    nf.save_calibration(nf.calibrate(array, **given), tmp_path / "a.json")
    calibration = nf.load_calibration(tmp_path / "a.json")
    assert (
        calibration.model == "dipole"
        and json.loads((tmp_path / "a.json").read_text())["version"] == 4
    )
    score = checked(array, calibration, gains)
    assert score.ok == 1 and score.rms_deg < 0.1 and score.rms_share < 0.01 and score.covered > 0.85
    for other, words in (
        (
            nf.Array(array.positions_m[::-1], wavelength=1),
            r"another geometry: element \d+ was at \(",
        ),
        (nf.Array(array.positions_m, wavelength=1, pattern="patch"), "pattern none"),
    ):
        with pytest.raises(nf.NearfieldError, match=words):
            nf.Localizer(other, calibration=calibration)


def test_a_list_of_references_may_have_elevations(nearfield, tmp_path):
    lines, panel = ["file,theta_deg,range_m,elevation_deg"], tmp_path / "panel.csv"
    np.savetxt(panel, 0.06 * PANEL.positions_m, delimiter=",", header="x_m,y_m,z_m")
    scene = "--geometry", panel, "--coupling", "dipole", "--receivers", "1", "--samples", "8192"
    for name, (theta, up) in enumerate([(50, 20), (90, -25), (125, 5), (70, -10)]):
        place = "--source", theta, "0.3", "--elevation", up
        assert nearfield("simulate", "-o", tmp_path / str(name), *scene, *place).code == 0
        lines.append(f"{name}.sigmf-meta,{theta},0.3,{up}")
    (tmp_path / "list.csv").write_text("\n".join(lines[:-1]))
    assert (
        nearfield(
            "calibrate", "--references", tmp_path / "list.csv", "-o", tmp_path / "a.json"
        ).code
        == 0
    )
    fix = next(nf.locate(tmp_path / "3.sigmf-meta", calibration=tmp_path / "a.json"))
    assert fix.sources[0].where == pytest.approx((70, 0.3, -10), 0.01)


@pytest.mark.parametrize("basic", [False, True])
def test_the_blocks_carry_a_circle_and_its_calibration(basic):
    array, fixes, graph = nf.Array.circle(5, frequency=5e9), [], Graph()
    scene = nf.Source(300, 0.1, elevation_deg=25, snr_db=30)
    references = [
        (nf.Simulator(array, [(t, 0.1)], coupling="dipole").generate(8192), t, 0.1)
        for t in (10, 130, 220)
    ]
    calibration = nf.calibrate(array, references=references)
    chain = [nf.ula_source(array, scene, coupling="dipole", length=1 << 15)]
    if basic:
        chain += [nf.apply_calibration(array, calibration), nf.covariance_accumulator(5, 8192)]
    else:
        chain += [nf.pipeline_sink(array, calibration=calibration, on_fix=fixes.append)]
    for port in range(5):
        graph.connect(*((block, port) for block in chain))
    if basic:
        graph.connect(chain[-1], nf.localizer_sink(array, on_fix=fixes.append))
    graph.run()
    assert fixes[0].coupling == "known" and fixes[0].sources[0].status == "ok"
    assert fixes[0].sources[0].where == pytest.approx((300, 0.1, 25), 0.012)


@pytest.mark.parametrize("name", ["circle of 8", "leaning panel"])
def test_the_plot_s_heat_lies_under_the_fix(name):
    array, place = ARRAYS[name], point(250 if "circle" in name else 70, 3, 30)
    [matrix] = frames(np.random.default_rng(0), array, place[None, None])
    localizer = nf.Localizer(array)
    fix, spectrum = localizer.locate(matrix, snapshots=500), localizer.spectrum(matrix)
    plane = fixes_figure(array, localizer.range_m, [fix], spectrum=spectrum).axes[0]
    [image], [dots] = plane.images, [line for line in plane.lines if line.get_gid() == "dots"]
    heat, (left, right, low, high) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(heat.argmax(), heat.shape)
    peak = np.linspace(left, right, heat.shape[1])[column], np.linspace(low, high, len(heat))[row]
    assert_allclose([peak, dots.get_xydata()[0]], [place[:2]] * 2, atol=0.15)
    assert plane.get_ylim()[0] < place[1] and "° up" in shapes.describe(fix.sources[0])
    assert abs(turn(spectrum.elevation_deg, 30)) < 1


@pytest.mark.skipif(not nec2.available(), reason="nec2c is not installed")
def test_a_low_floor_s_image_is_no_trusted_elevation():
    array, turns = ARRAYS["corner"], np.linspace(0, 2 * np.pi, 30)
    places = point(180 - 100 * np.cos(1.2 * turns), 5.6 - 2.1 * np.cos(2.1 * turns + 1))
    wires = nec2.Dipoles(ground=nec2.Ground(1))
    b = np.array([wires.response(array, *each) for each in np.transpose(polar(places))])
    b /= np.abs(b).mean(1, keepdims=True)
    stream = nf.Localizer(array).stream()
    matrices = covariances(np.random.default_rng(0), b[:, None], 25, 4096)
    score = scored([stream.locate(each, snapshots=4096) for each in matrices], places)
    assert score.wrong < 0.07 and score.ok > 0.8
