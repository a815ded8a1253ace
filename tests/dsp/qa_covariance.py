"""Covariances and frames against numpy in double precision."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.dsp.covariance import Accumulator


def noise(count, elements=3, seed=0):
    parts = np.random.default_rng(seed).standard_normal((elements, 2 * count), np.float32)
    return parts.view(np.complex64)


def reference(y, remove_dc=False):
    y = y.astype(complex)
    return np.cov(y, bias=True) if remove_dc else y @ y.conj().T / y.shape[1]


def fed_in_pieces(accumulator, y):
    cuts = np.sort(np.random.default_rng(1).integers(0, y.shape[1], 25))
    return [frame for piece in np.split(y, cuts, axis=1) for frame in accumulator.feed(piece)]


def test_the_second_index_is_the_conjugated_one():
    np.testing.assert_allclose(nf.covariance([[1], [2j]]), [[1, -2j], [2j, 4]])


@pytest.mark.parametrize("remove_dc", [False, True])
def test_covariance_of_a_long_strided_array(remove_dc):
    y = (noise(800_001) + 0.5)[:, ::2]
    np.testing.assert_allclose(
        nf.covariance(y, remove_dc=remove_dc), reference(y, remove_dc), atol=1e-5
    )


def test_a_signal_80_db_under_the_dc_survives_its_removal():
    y = noise(5000) + np.complex64(1e4 - 3e3j)
    (frame,) = fed_in_pieces(Accumulator(3, 5000, remove_dc=True), y)
    np.testing.assert_allclose(frame.covariance, reference(y, True), atol=1e-5)


@pytest.mark.parametrize("remove_dc", [False, True])
@pytest.mark.parametrize("snapshots, overlap", [(3, 0), (100, 0), (100, 30), (100, 50), (64, 63)])
def test_frames_are_the_windows_of_the_stream(snapshots, overlap, remove_dc):
    y = noise(700) + 1
    frames = fed_in_pieces(Accumulator(3, snapshots, overlap=overlap, remove_dc=remove_dc), y)
    assert [f.sample for f in frames] == list(range(0, 701 - snapshots, snapshots - overlap))
    for covariance, sample, count, *_ in frames:
        assert count == snapshots
        window = y[:, sample : sample + snapshots]
        np.testing.assert_allclose(covariance, reference(window, remove_dc), atol=1e-5)


def test_a_frame_of_a_hundred_million_samples_loses_no_precision():
    y, accumulator = noise(100_000, elements=2) + 1, Accumulator(2, 10**8)
    (frame,) = [frame for _ in range(1000) for frame in accumulator.feed(y)]
    np.testing.assert_allclose(frame.covariance, reference(y), rtol=1e-6)


def test_forgetting_weights_old_frames_down_and_counts_what_they_are_worth():
    y = noise(500)
    last = fed_in_pieces(Accumulator(3, 100, forgetting=0.5), y)[-1]
    weights = np.repeat(0.5 ** np.arange(4, -1, -1), 100)
    np.testing.assert_allclose(last.covariance, y * weights @ y.conj().T / weights.sum(), atol=1e-5)
    assert last.snapshots == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "settings, spoilt",
    [({}, [100]), ({"forgetting": 0.9}, [100]), ({"overlap": 50, "remove_dc": True}, [50, 100])],
)
def test_a_bad_sample_spoils_only_the_frames_that_hold_it(settings, spoilt, bad):
    y = noise(500)
    y[1, 120] = bad
    frames = fed_in_pieces(Accumulator(3, 100, **settings), y)
    assert [f.sample for f in frames if not np.isfinite(f.covariance).all()] == spoilt


@pytest.mark.parametrize(
    "count, overlap, tail, dropped",
    [(40, 0, 0, 0), (103, 0, 100, 0), (102, 0, None, 2), (100, 50, None, 0), (110, 50, 50, 0)],
)
def test_a_tail_of_at_least_m_new_samples_is_a_frame(count, overlap, tail, dropped):
    y, accumulator = noise(count), Accumulator(3, 100, overlap=overlap)
    accumulator.feed(y)
    frame = accumulator.flush()
    assert (frame and frame.sample, accumulator.dropped) == (tail, dropped)
    if frame:
        assert frame.snapshots == count - tail
        np.testing.assert_allclose(frame.covariance, reference(y[:, tail:]), atol=1e-5)
    assert accumulator.flush() is None


def test_nothing_crosses_a_restart():
    y, accumulator = noise(100), Accumulator(3, 100, forgetting=0.9)
    accumulator.feed(1000 * noise(160, seed=1))
    accumulator.restart(5000)
    (frame,) = accumulator.feed(y)
    assert (frame.sample, frame.snapshots, accumulator.dropped) == (5000, 100, 60)
    np.testing.assert_allclose(frame.covariance, reference(y), atol=1e-5)


@pytest.mark.parametrize(
    "make, name",
    [
        (lambda: Accumulator(1, 100), "elements"),
        (lambda: Accumulator(5, 4), "snapshots"),
        (lambda: Accumulator(5, 100, overlap=100), "overlap"),
        (lambda: Accumulator(5, 100, overlap=0.5), "overlap"),
        (lambda: Accumulator(5, 100, forgetting=1.5), "forgetting"),
        (lambda: Accumulator(5, 100, overlap=5, forgetting=0.5), "only one"),
        (lambda: Accumulator(5, 100).feed(noise(10)), "5 equally long"),
        (lambda: nf.covariance(noise(2048).T), "transpose"),
        (lambda: nf.covariance(noise(0)), "shape"),
    ],
)
def test_a_wrong_setting_is_named(make, name):
    with pytest.raises(nf.NearfieldError, match=name):
        make()
