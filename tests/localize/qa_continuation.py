"""Frames that follow each other closely, as a radio gives them of a source that walks."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.localize.site import selection

from support.lines import line, wavefront
from support.recorded import sampled
from support.rooms import SNAPSHOTS, Record, above_floor, frames

X = line(6)
STEPS = np.linspace(0, 1, 500)
THETA_DEG, RANGE = 50 + 80 * STEPS, 5 + 1.5 * np.sin(9 * STEPS)


def new_stream():
    return nf.Localizer(nf.Array(X, wavelength=1)).stream()


def located(stream, covariances):
    return [stream.locate(each, snapshots=SNAPSHOTS) for each in covariances]


def test_they_are_as_true_as_frames_that_are_each_placed_afresh():
    covariances = frames(above_floor(X, THETA_DEG, RANGE, 2.5))
    following, afresh, fixes = new_stream(), new_stream(), []
    for each in covariances:
        afresh.memory.continuation = None
        fixes += located(afresh, [each])
    ours, theirs = (
        Record.of(own[350:], THETA_DEG[350:], RANGE[350:])
        for own in (located(following, covariances), fixes)
    )
    assert (ours.median < 1.5 * theirs.median + [0.002, 0.0005]).all() and ours.median[1] < 0.005
    assert ours.ok.all() and not ours.wrong.any() and ours.fixes[-1].surroundings == "floor"


def test_a_site_is_learnt_one_fit_at_a_time(monkeypatch):
    fits, extended = [0], selection.search.extended

    def counted(*arguments):
        fits[-1] += 1
        return extended(*arguments)

    monkeypatch.setattr(selection.search, "extended", counted)
    stream = new_stream()
    for each in frames(above_floor(X, THETA_DEG, RANGE, 2.5)):
        located(stream, [each])
        fits.append(0)
    assert sum(fits[1:]) > 5 and max(fits[1:]) == 1


@pytest.mark.parametrize("change", ["jump", "second source", "silence", "level"])
def test_a_sudden_change_shows_in_its_first_frame(change):
    rng, stream = np.random.default_rng(0), new_stream()
    [b], [other] = above_floor(X, [60], [5], 2.5), wavefront(X, [120], [4])
    before = located(stream, frames(np.tile(b, (5, 1))))[-1]
    assert stream.memory.continuation
    waves = {"jump": [other], "second source": [b, other], "silence": [0 * b], "level": [1.2 * b]}
    truth = sum(316 * np.outer(each, each.conj()) for each in waves[change]) + np.eye(6)
    [fix] = located(stream, [sampled(rng, truth, SNAPSHOTS)])
    if change == "jump":
        assert fix.sources[0].theta_deg == pytest.approx(120, abs=0.1)
    elif change == "level":
        assert fix.sources[0].snr_db - before.sources[0].snr_db == pytest.approx(1.58, abs=0.5)
    else:
        assert (fix.more_sources, len(fix.sources)) == ((0, 0) if change == "silence" else (1, 1))


def test_a_stream_learns_its_uneven_noise_once_and_follows_a_change_of_it(monkeypatch):
    from gnuradio.nearfield.localize import refit

    recounts, recounted = [], refit.recounted
    monkeypatch.setattr(refit, "recounted", lambda *given: recounts.append(1) or recounted(*given))
    array, rng = nf.Array.ula(5, wavelength=1), np.random.default_rng(0)
    stream, deviations = nf.Localizer(array, coupling="none").stream(), []
    for noise in [0.6, 1, 1.7, 0.8, 1], [1.7, 0.6, 1, 1, 0.8]:
        for theta_deg in range(50, 130, 4):
            b = array.steering(theta_deg, 3)
            covariance = sampled(rng, 30 * np.outer(b, b.conj()) + np.diag(noise), 8192)
            [source] = stream.locate(covariance, snapshots=8192).sources
            deviations.append((source.range_m - 3) / source.range_std_m)
    assert 2 <= len(recounts) <= 4 and 0.5 < np.sqrt(np.mean(np.square(deviations))) < 1.5
