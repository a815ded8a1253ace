"""The simulator against the model's closed forms."""

import numpy as np
import pytest
import scipy.stats
from gnuradio import nearfield as nf

ARRAY = nf.Array.ula(5, wavelength=0.06)


def wavefront(theta_deg, range_m):
    """From plain distances in the plane."""
    place = range_m * np.exp(1j * np.radians(theta_deg))
    distance = np.abs(place - 0.03 * np.arange(-2, 3))
    return range_m / distance * np.exp(-2j * np.pi * (distance - range_m) / 0.06)


def band(theta_deg, seed):
    """c₂ and c₃, solved from a simulated response."""
    simulator = nf.Simulator(ARRAY, [(theta_deg, 0.2)], coupling="banded:3", seed=seed)
    a = wavefront(theta_deg, 0.2)
    columns = np.stack([(np.eye(5, k=k) + np.eye(5, k=-k)) @ a for k in (1, 2)], axis=1)
    c, misfit, *_ = np.linalg.lstsq(columns, simulator.responses[:, 0] - a, rcond=None)
    assert misfit[0] < 1e-20
    return c


@pytest.mark.parametrize("waveform", ["noise", "tone", "qpsk"])
def test_the_covariance_is_the_sources_plus_unit_noise(waveform):
    scene = [(40, 0.2, 6), (120, 0.35, 0)]
    sources = [nf.Source(t, r, snr_db=snr, waveform=waveform) for t, r, snr in scene]
    y = nf.Simulator(ARRAY, sources, coupling=[1, 0.3j]).generate(200_000)
    coupling = np.eye(5) + 0.3j * (np.eye(5, k=1) + np.eye(5, k=-1))
    b = np.stack([coupling @ wavefront(t, r) * 10 ** (snr / 20) for t, r, snr in scene], axis=1)
    assert y.dtype == np.complex64
    np.testing.assert_allclose(y @ y.conj().T / 200_000, b @ b.conj().T + np.eye(5), atol=0.1)
    np.testing.assert_allclose(y @ y.T / 200_000, 0, atol=0.1)


def test_the_noise_is_gaussian_and_white():
    y = nf.Simulator(ARRAY, []).generate(100_000)
    for part in (y[0].real, y[4].imag):
        assert scipy.stats.kstest(part * np.sqrt(2), "norm").pvalue > 1e-3
    lags = np.fft.ifft(np.abs(np.fft.fft(y[2])) ** 2) / 100_000
    assert np.abs(lags[1:]).max() < 0.02


def test_the_waveforms_are_what_they_are_called():
    def centre(**settings):
        source = nf.Source(70, 0.3, snr_db=0, **settings)
        return nf.Simulator(ARRAY, source, noise=False).generate(3000)[2]

    tone = np.exp(-0.246j * np.pi * np.arange(3000))
    np.testing.assert_allclose(centre(waveform="tone", cycles_per_sample=-0.123), tone, atol=1e-6)
    symbols = set(np.round(centre(waveform="qpsk").astype(complex) * np.sqrt(2), 4))
    assert symbols == {1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j}


def test_the_seed_fixes_every_bit_however_the_stream_is_cut():
    sources = [
        nf.Source(30 + 40 * n, 0.2, waveform=w) for n, w in enumerate(["noise", "tone", "qpsk"])
    ]
    whole, cut, other = (
        nf.Simulator(ARRAY, sources, coupling="banded:3", seed=seed) for seed in (7, 7, 8)
    )
    sizes = [0, 1, 1, 3, 1019, 1024, *np.random.default_rng(0).integers(1, 700, 40)]
    expected = whole.generate(sum(sizes))
    assert np.hstack([cut.generate(size) for size in sizes]).tobytes() == expected.tobytes()
    assert not np.isin(other.generate(100), expected).any()


def test_drawn_coupling_keeps_its_limits_and_varies_smoothly_with_direction():
    c = np.array([band(theta, seed=3) for theta in np.arange(0, 180.1, 0.5)])
    assert (np.abs(c) >= [0.2, 0.05]).all() and (np.abs(c) <= [0.5, 0.25]).all()
    assert np.abs(np.diff(c, axis=0)).max() < 0.125 < c[:, 0].std()
    assert abs(band(50, seed=4)[0] - band(50, seed=3)[0]) > 0.01


def test_a_change_takes_effect_at_the_next_sample():
    moved = nf.Simulator(ARRAY, [(40, 0.2)])
    there = nf.Simulator(ARRAY, [nf.Source(110, 0.2, snr_db=3)], coupling="dipole")
    moved.generate(77), there.generate(77)
    moved.move(0, theta_deg=110, snr_db=3)
    moved.set_coupling("dipole")
    np.testing.assert_array_equal(moved.generate(50), there.generate(50))


def test_given_signals_replace_the_waveforms():
    signal = np.arange(6) * (1 + 2j)
    y = nf.Simulator(ARRAY, [(60, 0.25)], noise=False).generate(6, signals=signal)
    np.testing.assert_allclose(y, 10 * np.outer(wavefront(60, 0.25), signal), rtol=1e-6)


@pytest.mark.parametrize(
    "make, name",
    [
        (lambda: nf.Source(361, 1), "theta_deg"),
        (lambda: nf.Simulator(nf.Array.ula(5, wavelength=1), [(181, 3)]), "theta_deg"),
        (lambda: nf.Source(90, 1, elevation_deg=91), "elevation_deg"),
        (lambda: nf.Source(10, 0), "range_m"),
        (lambda: nf.Source(10, 1, snr_db=np.nan), "snr_db"),
        (lambda: nf.Source(10, 1, waveform="fm"), "waveform"),
        (lambda: nf.Simulator(5, []), "array"),
        (lambda: nf.Simulator(ARRAY, [50, 0.2]), "sources"),
        (lambda: nf.Simulator(ARRAY, [], seed=-1), "seed"),
        (lambda: nf.Simulator(ARRAY, [], coupling="auto"), "coupling"),
        (lambda: nf.Simulator(ARRAY, [(0, 0.03)]), "sits on an element"),
        (lambda: nf.Simulator(ARRAY, [(50, 1)]).move(1, 20), "index"),
        (lambda: nf.Simulator(ARRAY, [(50, 1)]).generate(4, signals=[1, 2]), "signals"),
    ],
)
def test_a_wrong_setting_is_named(make, name):
    with pytest.raises(nf.NearfieldError, match=name):
        make()
