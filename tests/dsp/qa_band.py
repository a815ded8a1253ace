"""Selecting a band: the filter against scipy, the block against the library, and error bars."""

import itertools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.dsp.band import Band, BandFilter
from gnuradio.nearfield.dsp.framing import Framing
from numpy.testing import assert_allclose
from scipy import signal

from support.recordings import noise

RATE = 1e6
ARRAY = nf.Array.ula(5, frequency=5e9)
BANDS = [(200e3, 50e3), (-10e3, 80e3), (0, 1e6), (-330e3, 3e3)]


def unit_noise(seed, count):
    return np.random.default_rng(seed).normal(size=(5, 2 * count)).view(complex) / np.sqrt(2)


def frames_of(framing, start, samples):
    framing.restart(start)
    return framing.feed(samples) + framing.flush()


def fixes_of(samples, offset_hz, bandwidth_hz, snapshots):
    framing = Framing(5, snapshots, band=Band(RATE, offset_hz, bandwidth_hz), remove_dc=True)
    localizer = nf.Localizer(ARRAY, coupling="none").stream()
    frames = frames_of(framing, 0, samples.astype(np.complex64))
    return [localizer.locate(f.covariance, snapshots=f.snapshots) for f in frames]


@pytest.mark.parametrize("offset, width", [band for band in BANDS if band[1] < RATE])
def test_the_filter_keeps_the_band_and_nothing_else(offset, width):
    band = Band(RATE, offset, width)
    hertz, response = signal.freqz(band.taps, worN=1 << 17, whole=True, fs=RATE)
    away = np.abs((hertz - offset + RATE / 2) % RATE - RATE / 2) / width
    gain = np.abs(response)
    assert_allclose(gain[away < 0.4], 1, atol=1e-3)
    assert_allclose(gain[np.abs(away - 0.5) < 2e-3], 0.5, atol=0.03)
    assert gain[away > 0.6].max() < 10 ** (-74 / 20)
    assert RATE / band.decimation >= 1.2 * width


@pytest.mark.parametrize("offset, width", BANDS)
def test_filtering_is_a_convolution_however_the_samples_are_cut(offset, width):
    band, y = Band(RATE, offset, width), noise(2, 30_001)
    chunks = np.split(y, sorted(np.random.default_rng(1).integers(0, 30_000, 9)), axis=1)
    whole = signal.fftconvolve(y, band.taps[None], "valid", axes=1)[:, :: band.decimation]
    count = 30_001 // band.decimation - band.settling
    run = BandFilter(band)
    assert_allclose(
        np.hstack([y for chunk in chunks for y in run.feed(chunk)]), whole[:, :count], atol=2e-5
    )


@pytest.mark.parametrize("offset", [0, 15e3, 25e3, 29e3, 31e3, 62.5e3, 125e3, 200e3])
def test_neither_filtered_noise_nor_a_dc_spike_is_a_source(offset):
    """The rate after the filter is 62.5 kHz, so DC would alias into the band at its multiples."""
    spike = 1000 * ARRAY.steering(70, 0.25)[:, None]
    fixes = fixes_of(unit_noise(2, 200_000) + spike, offset, 50e3, 64)
    assert len(fixes) > 190
    assert sum(bool(fix.sources) for fix in fixes) <= 2


def test_a_carrier_that_aliases_to_dc_is_still_found():
    carrier = np.exp(2j * np.pi * 125e3 / RATE * np.arange(20_000))
    samples = unit_noise(3, 20_000) + ARRAY.steering(50, 0.2)[:, None] * carrier + 300
    [source] = fixes_of(samples, 125e3, 50e3, 8192)[0].sources
    assert source.theta_deg == pytest.approx(50, abs=0.3)


@pytest.mark.parametrize("waveform", ["noise", "tone"])
def test_error_bars_after_the_filter_cover_the_truth(waveform):
    count = 1_000_000
    tone = 2 * np.exp(2j * np.pi * 0.203 * np.arange(count))
    wave = 6 * unit_noise(4, count)[0] if waveform == "noise" else tone
    samples = unit_noise(5, count) + ARRAY.steering(50, 0.2)[:, None] * wave
    found = [fix.sources[0] for fix in fixes_of(samples, 200e3, 100e3, 200)]
    angles = [(source.theta_deg - 50) / source.theta_std_deg for source in found]
    ranges = [(source.range_m - 0.2) / source.range_std_m for source in found]
    assert len(found) > 600
    for errors in (angles, ranges):
        assert 0.92 <= np.mean(np.abs(errors) < 1.96) <= 0.98


@pytest.mark.parametrize("most_items", [10_000_000, 333])
@pytest.mark.parametrize("offset, width", BANDS)
def test_the_block_cuts_the_library_s_frames_across_gaps_and_retunes(offset, width, most_items):
    from support.flowgraphs import Graph, tag, tags_of

    y = noise(5, 60_000) + 3
    cuts = [0, 20_011, 20_012, 20_030, 41_000, 60_000]
    tags = [tag(0, "rx_time", (100, 0.5)), tag(0, "rx_freq", 1e9), tag(41_000, "rx_freq", 2e9)]
    tags += [tag(0, "rx_rate", RATE)] + [tag(cut, "gap", 1000) for cut in cuts[1:4]]
    block = nf.covariance_accumulator(
        5, 500, remove_dc=True, sample_rate_hz=RATE, offset_hz=offset, bandwidth_hz=width
    )
    graph = Graph()
    graph.play(y, block, tags)
    [sink] = graph.collect(block, vlen=25)
    graph.run(most_items)

    framing = Framing(5, 500, band=Band(RATE, offset, width), remove_dc=True)
    frames = [f for a, b in itertools.pairwise(cuts) for f in frames_of(framing, a, y[:, a:b])]
    facts = [value for _, value in tags_of(sink, "frame")]
    assert len(frames) >= 3
    assert [(f["sample"], f["snapshots"]) for f in facts] == [frame[1:3] for frame in frames]
    for fact in facts:
        lost = 3000 * (fact["sample"] >= 20_030)
        assert fact["time"] == pytest.approx(100.5 + (fact["sample"] + lost) / RATE, abs=1e-9)
        assert fact["frequency_hz"] == (1e9 if fact["sample"] < 41_000 else 2e9) + offset
    matrices = np.reshape(sink.data(), (-1, 5, 5)).transpose(0, 2, 1)
    expected = np.array([frame.covariance for frame in frames])
    assert_allclose(matrices, expected, atol=1e-4 * np.abs(expected).max())
    assert (block.counts["samples"], block.counts["gaps"]) == (60_000, 3)


@pytest.mark.parametrize(
    "offset, width, snapshots, words",
    [(490e3, 50e3, 99, "beyond"), (0, 10, 99, "limit of 50 Hz"), (0, 1e4, 6, "at least 13")],
)
def test_a_band_that_cannot_work_is_refused(offset, width, snapshots, words):
    with pytest.raises(nf.NearfieldError, match=words):
        Framing(5, snapshots, band=Band(RATE, offset, width))
