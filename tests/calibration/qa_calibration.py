"""Calibration from Python: delays, gains, the choice of model, and what is refused."""

import itertools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.dsp.alignment import Aligner

from support.receivers import (
    BANDED,
    DELAYS,
    DIPOLES,
    GAINS,
    assert_near,
    band,
    gaussian,
    late,
    received,
    tone,
    wavefront,
)
from support.recordings import line

ARRAY = nf.Array(line(), frequency=5e9)
TWO = [(60, 0.18), (110, 0.24)]
MANY = [(theta, 0.15 + 0.04 * (k % 3)) for k, theta in enumerate(np.linspace(25, 155, 9))]
IRREGULAR = np.eye(5) + 0.1 * gaussian(7, 5, 5)
ONES = np.ones(5)


def references(coupling, places=TWO, **scene):
    return [
        (received(coupling @ wavefront(*place), seed=seed, **scene), *place)
        for seed, place in enumerate(places)
    ]


def assert_locates(calibration, coupling, **scene):
    localizer = nf.Localizer(ARRAY, calibration=calibration)
    for place in (45, 0.17), (90, 0.2), (130, 0.25):
        y = calibration.align(received(coupling @ wavefront(*place), seed=50, **scene))
        fix = localizer.locate(nf.covariance(y, remove_dc=True), snapshots=y.shape[1])
        assert_near(fix.sources[0], *place)


@pytest.mark.parametrize("delays", [DELAYS, [0, 3000.5, -2500, 0.02, -0.5]])
def test_a_splitter_gives_delays_gains_and_phases(delays):
    found = nf.calibrate(ARRAY, splitter=received(ONES, delays=delays, length=16384))
    np.testing.assert_allclose(found.delays_samples, delays, atol=0.005)
    np.testing.assert_allclose(found.gains, GAINS, atol=0.004)
    assert found.coupling is None and found.model is None


def test_a_band_off_centre_gives_delays_and_the_phases_at_the_centre():
    found = nf.calibrate(ARRAY, splitter=received(ONES, signal=band(1, 16384, 0.1, 0.2)))
    np.testing.assert_allclose(found.delays_samples, DELAYS, atol=0.01)
    np.testing.assert_allclose(found.gains, GAINS, atol=0.02)


def test_unequal_noise_does_not_bias_the_gains():
    y = received(ONES, delays=0 * DELAYS, length=32768)
    y[3] += gaussian(9, 32768)
    np.testing.assert_allclose(nf.calibrate(ARRAY, splitter=y).gains, GAINS, atol=0.02)


def test_a_tone_gives_phases_and_says_that_it_gives_no_delays():
    with pytest.warns(nf.NearfieldWarning, match="tone .* cannot give delays"):
        found = nf.calibrate(ARRAY, splitter=received(ONES, signal=tone(8192), delays=0 * DELAYS))
    assert found.delays_samples is None
    np.testing.assert_allclose(found.gains, GAINS, atol=0.004)


@pytest.mark.parametrize(
    "coupling, places, model",
    [
        (np.eye(5), TWO, "none"),
        (DIPOLES, TWO, "dipole"),
        (BANDED, TWO, "banded:3"),
        (DIPOLES, MANY, "dipole"),
        (IRREGULAR, MANY, "full"),
    ],
)
def test_references_choose_the_model_and_give_fixes(coupling, places, model):
    found = nf.calibrate(ARRAY, references=references(coupling, places))
    assert found.model == model
    assert found.residual < 0.005
    np.testing.assert_allclose(found.delays_samples, DELAYS, atol=0.005)
    assert_locates(found, coupling)


def test_the_splitters_cables_may_differ_and_a_renewal_allows_for_them():
    cables = np.exp(1j * np.array([0, 0.5, -0.8, 0.3, 1.0]))
    found = nf.calibrate(ARRAY, splitter=received(cables), references=references(DIPOLES))
    assert_locates(found, DIPOLES)
    restarted = {"gains": GAINS[::-1], "delays": DELAYS[::-1]}
    renewed = nf.calibrate(ARRAY, splitter=received(cables, **restarted), renewing=found)
    assert_locates(renewed, DIPOLES, **restarted)


def test_one_reference_serves_with_a_splitter_or_a_known_coupling():
    one = references(DIPOLES, TWO[:1])
    with pytest.warns(nf.NearfieldWarning, match="cables"):
        assert_locates(nf.calibrate(ARRAY, splitter=received(ONES), references=one), DIPOLES)
    with pytest.warns(nf.NearfieldWarning, match="cannot be noticed"):
        assert_locates(nf.calibrate(ARRAY, references=one, coupling=DIPOLES), DIPOLES)


def moved(given, *places):
    return [(samples, *place) for (samples, *_), place in zip(given, places, strict=True)]


def with_first(given, samples):
    return [(samples, *TWO[0]), given[1]]


def two_sources():
    return received(wavefront(*TWO[0])) + received(wavefront(140, 0.2), seed=5)


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda r: [], "nothing to calibrate"),
        (lambda r: r[:1], "one position"),
        (lambda r: [r[0], r[0]], "so alike"),
        (lambda r: moved(r, TWO[1], TWO[0]), "residual"),
        (lambda r: moved(r, (30, 0.18), (20, 0.24)), "residual"),
        (lambda r: moved(r, (66, 0.18), TWO[1]), "residual"),
        (lambda r: moved(r, (190, 0.18), TWO[1]), "theta_deg"),
        (lambda r: with_first(r, gaussian(1, 5, 8192)), "no signal"),
        (lambda r: with_first(r, two_sources()), "more than one signal"),
        (lambda r: with_first(r, r[0][0] * [[1], [1], [0], [1], [1]]), "channel 2 is dead"),
        (lambda r: with_first(r, late(r[0][0], [0, 0, 0, 40, 0])), "without restarting"),
        (lambda r: with_first(r, r[0][0][:, :50]), "50 samples"),
        (lambda r: with_first(r, r[0][0].T), "shaped"),
    ],
)
def test_references_that_do_not_determine_the_answer_are_refused(spoil, words):
    with pytest.raises(nf.NearfieldError, match=words):
        nf.calibrate(ARRAY, references=spoil(references(DIPOLES)))


def test_a_mistyped_position_among_many_is_named_and_not_absorbed():
    places = [(theta + 2 * (k == 3), r) for k, (theta, r) in enumerate(MANY)]
    with pytest.warns(nf.NearfieldWarning, match="reference 4 fits worst .* residual"):
        nf.calibrate(ARRAY, references=moved(references(DIPOLES, MANY), *places))


def test_a_calibration_suits_its_band_and_any_selection_but_no_other_array():
    own = nf.Calibration(GAINS, array=ARRAY, coupling=DIPOLES, sample_rate_hz=2e6)
    part = own.for_array(ARRAY.retuned(5.0009e9).select([0, 1, 4]))
    np.testing.assert_array_equal(part.gains, GAINS[[0, 1, 4]])
    np.testing.assert_array_equal(part.coupling, DIPOLES[[0, 1, 4]])
    for other, words in [
        (ARRAY.retuned(5.0011e9), "frequency"),
        (nf.Array(line(5, 0.031), frequency=5e9), "geometry"),
        (nf.Array(line(4), frequency=5e9), "5 elements"),
    ]:
        with pytest.raises(nf.NearfieldError, match=words):
            nf.Localizer(other, calibration=own)
    with pytest.raises(nf.NearfieldError, match="leaves out channel 2"):
        part.for_array(ARRAY)


def test_the_aligner_gives_the_undelayed_signal_however_it_is_cut():
    signal = band(3, 8192, 0.85)
    samples = late(np.tile(signal, (5, 1)), DELAYS)
    aligner = Aligner(DELAYS)
    cuts = [0, 1, 500, 1000, 1001, 5000, 8192]
    out = np.hstack([aligner.feed(samples[:, a:b]) for a, b in itertools.pairwise(cuts)])
    assert out.shape == (5, 8192 - aligner.span)
    expected = signal[aligner.lead + 289 :][: out.shape[1]]
    assert np.abs(out - expected).max() < 0.005
