"""Each fault is named on its own channel, and healthy signals raise no alarm."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.dsp import delays as lag
from scipy import signal

from support.receivers import DIPOLES, GAINS, band, gaussian, heard, late, tone, wavefront
from support.recordings import line

N = 16384
A, B = DIPOLES @ wavefront(50, 0.2), DIPOLES @ wavefront(115, 0.3)


def walk(coupling):
    places = zip(np.linspace(20, 160, 16), 0.2 + 0.08 * np.sin(np.arange(16)), strict=True)
    return np.hstack(
        [heard(coupling @ wavefront(*p), length=1024, seed=k) for k, p in enumerate(places)]
    )


def pair(first, second):
    return heard(A, signal=first) + np.outer(B, second)


HEALTHY = {
    "noise alone": lambda: gaussian(0, 5, N),
    "uncalibrated phases": lambda: heard(A * GAINS, length=N),
    "weak": lambda: heard(A, snr_db=-10, length=N),
    "no noise": lambda: heard(wavefront(90, 0.2), snr_db=300, length=N),
    "clean qpsk": lambda: heard(A, signal=1j ** np.floor(gaussian(1, N).real * 99), snr_db=300),
    "tone": lambda: heard(A, signal=tone(N), snr_db=60),
    "two tones": lambda: pair(tone(N, 0.1), tone(N, 0.13)),
    "two sources": lambda: pair(gaussian(1, N), gaussian(2, N)),
    "two bands": lambda: pair(band(1, N, 0.1, -0.06), band(2, N, 0.1, 0.05)),
    "narrow": lambda: heard(A, signal=band(1, N, 0.004, 0.2)),
    "filtered": lambda: signal.lfilter(signal.firwin(101, 0.05), 1, heard(A, length=N)),
    "echo": lambda: pair(gaussian(1, N), 0.9 * np.roll(gaussian(1, N), 20)),
    "bursts": lambda: heard(A, signal=gaussian(1, N) * (np.arange(N) % 5000 < 1500)),
    "beside one element": lambda: heard(wavefront(2, 0.063), length=N),
    "coarse converter": lambda: np.round(heard(A, length=N) * 1.5),
    "walk on dipoles": lambda: walk(DIPOLES),
    "walk, uncoupled": lambda: walk(np.eye(5)),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_signals_raise_no_alarm(name):
    assert nf.diagnose(HEALTHY[name]()) == []


@pytest.mark.parametrize("which", [[1, 3], [0], [3, 4]])
@pytest.mark.parametrize("name", ["uncalibrated phases", "tone", "narrow", "two sources"])
def test_mirrored_channels_are_named(name, which):
    y = HEALTHY[name]()
    y[which] = y[which].conj()
    assert [(fault.channel, fault.kind) for fault in nf.diagnose(y)] == [
        (c, "mirrored") for c in which
    ]


def test_a_real_valued_signal_is_no_mirror():
    assert nf.diagnose(heard(A, signal=np.sign(gaussian(1, N).real))) == []


def test_a_move_past_an_uneven_array_is_no_drift_once_its_positions_are_known():
    places = np.array([-0.09, -0.08, -0.03, 0.06, 0.09])
    y = np.hstack([heard(wavefront(theta, 3, places), seed=theta) for theta in (80, 100)])
    assert {fault.kind for fault in nf.diagnose(y)} == {"drift"}
    assert (
        nf.diagnose(y, positions=places)
        == nf.diagnose(y, positions=nf.Array(places, frequency=5e9))
        == []
    )
    with pytest.raises(nf.NearfieldError, match="positions must be 5"):
        nf.diagnose(y, positions=places[:4])


def test_the_sample_recordings_raise_no_alarm(shared):
    paths = [
        *shared.glob("microphones/*.npy"),
        *shared.glob("formats/c*-meta"),
        shared / "dipoles/walk",
    ]
    assert len(paths) > 10
    assert [fault for path in paths for fault in nf.diagnose(nf.open_recording(path).read())] == []


def clipped(row):
    return row.real.clip(-1.5, 1.5) + 1j * row.imag.clip(-1.5, 1.5)


def from_half(row, changed):
    return np.concatenate([row[: N // 2], changed[N // 2 :]])


@pytest.mark.parametrize(
    "spoil, kind, value, sample",
    [
        (lambda y: np.roll(y[3], 3000), "out_of_step", 3000, 0),
        (lambda y: np.roll(y[3], -1), "out_of_step", -1, 0),
        (lambda y: late(y[3:4], [0.4])[0], "out_of_step", 0.4, 0),
        (lambda y: from_half(y[3], np.roll(y[3], -512)), "out_of_step", -512, N // 2),
        (lambda y: 0 * y[3], "dead", 0, 0),
        (lambda y: from_half(y[3], 0.05 * gaussian(4, N)), "dead", 0, N // 2),
        (lambda y: y[3] * tone(N, 0.01), "incoherent", 0, 0),
        (lambda y: y[1], "duplicate", 1, 0),
        (lambda y: 0.7j * y[1], "duplicate", 1, 0),
        (lambda y: from_half(y[3], y[3] * np.nan), "invalid", 0, N // 2),
        (lambda y: y[3] + y[3].std(), "dc", 0, 0),
        (lambda y: from_half(y[3], y[3] * 1j), "drift", 90, N // 2),
    ],
)
def test_a_fault_is_named_with_its_channel_size_and_start(spoil, kind, value, sample):
    y = heard(A, length=N)
    y[3] = spoil(y)
    (fault,) = nf.diagnose(y)
    assert (fault.channel, fault.kind) == (3, kind)
    assert fault.value == pytest.approx(value, abs=0.5 if kind in ("dc", "drift") else 0.02)
    assert fault.sample == pytest.approx(sample, abs=2048)


def test_clipping_is_counted():
    y = heard(A / A[3], length=N, snr_db=60)
    y[3] = clipped(y[3])
    (fault,) = nf.diagnose(y)
    # I and Q each pass 2.12 deviations 3.4 % of the time.
    assert (fault.channel, fault.kind, fault.value) == (
        3,
        "clipped",
        pytest.approx(0.067, abs=0.015),
    )


@pytest.mark.parametrize("rates", [[1, 0, 0, 0, 0], [0, 0, 0, 0, -1], [0, 1, -0.7, 0.2, 1.5]])
def test_slow_drift_is_found_on_a_tone(rates):
    y = heard(A, signal=tone(N)) * np.exp(1j * np.outer(rates, np.arange(N) / N))
    faults = nf.diagnose(y)
    assert {fault.kind for fault in faults} == {"drift"}
    assert np.argmax(np.abs(rates)) in [fault.channel for fault in faults]


def test_three_of_nine_channels_are_named_even_if_one_is_the_first():
    delays = [289, 0, 0, 0, -683, 0, 0, 412, 0]
    y = late(heard(wavefront(70, 0.6, line(9)), length=N, snr_db=0), delays)
    found = {fault.channel: round(fault.value) for fault in nf.diagnose(y)}
    assert found == {0: 289, 4: -683, 7: 412}
    assert nf.diagnose(y, delays=delays) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_channel_with_only_its_neighbour_s_crosstalk_is_faint(seed):
    response = np.where(np.arange(5) == 1, 0.02 * np.median(np.abs(A)), A)
    [fault] = nf.diagnose(heard(response, snr_db=40, length=N, seed=seed))
    assert (fault.channel, fault.kind, fault.value) == (1, "faint", pytest.approx(-34, abs=3))


def test_a_low_gain_or_a_passing_fade_is_not_faint():
    low = np.where(np.arange(5) == 1, 0.02, 1)
    assert nf.diagnose(heard(A, snr_db=40, length=N) * low[:, None]) == []
    faded = [heard(B * low if k == 5 else A, snr_db=40, seed=k) for k in range(8)]
    assert nf.diagnose(np.hstack(faded)) == []


def test_a_drift_is_not_held_against_the_fixes_for_longer_than_it_was_seen():
    turned = A * np.exp(1j * np.radians([0, 0, 40, 0, 0]))
    responses = [A] * 6 + [turned] * 6 + [B] * 20
    pipeline = nf.Pipeline(nf.Array(line(), frequency=5e9), snapshots=8192)
    with pytest.warns(nf.NearfieldWarning, match="channel 2 .*drift"):
        fixes = [fix for k, b in enumerate(responses) for fix in pipeline.feed(heard(b, seed=k))]
    statuses = [fix.sources[0].status for fix in fixes]
    assert "channel_fault" in statuses[6:12] and "channel_fault" not in statuses[-8:]


def test_the_deepest_of_many_rayleigh_fades_is_seldom_faint():
    # One in 12 has a channel 27 dB under the median: 1 - exp(-64 ln 2 / 500).
    responses = gaussian(0, 150, 64)
    found = [nf.diagnose(heard(b, snr_db=40, length=512, seed=k)) for k, b in enumerate(responses)]
    assert sum(any(fault.kind == "faint" for fault in each) for each in found) <= 6


def test_a_chance_likeness_does_not_hide_a_channel_on_another_clock():
    y, stranger = heard(A, length=1024), gaussian(7, 1024)
    stranger -= y[0] * np.vdot(y[0], stranger) / np.vdot(y[0], y[0])
    # Independent noise has this coherence, 8 / 1024, once in 3000 times.
    y[3] = np.abs(A[3]) * (stranger + np.sqrt(8 / 1024) * y[0] / y[0].std())
    assert [(fault.channel, fault.kind) for fault in nf.diagnose(y)] == [(3, "incoherent")]


def through_fades(count):
    """A source and two strong echoes, whose phases turn apart from one stretch to the next."""
    for k in range(count):
        echoes = 0.5 * wavefront(115, 3) * np.exp(0.9j * k) + 0.3 * wavefront(20, 3) * 1j**k
        yield heard(wavefront(50 + k, 0.3) + echoes, length=N, seed=k)


def test_a_walk_through_fades_is_seldom_examined_closely(monkeypatch):
    measured, measure = [], lag.measure_lags
    monkeypatch.setattr(lag, "measure_lags", lambda *given: measured.append(1) or measure(*given))
    assert nf.diagnose(np.hstack([*through_fades(64)])) == []
    assert 1 <= len(measured) <= 4


@pytest.mark.parametrize(
    "spoil, kind",
    [
        (lambda y: np.roll(y, 5, axis=1), "out_of_step"),
        (lambda y: late(y, [0.3, 0.3]), "out_of_step"),
        (np.conj, "mirrored"),
        (lambda y: gaussian(9, 2, N) * 10 ** (-25 / 20), "dead"),
    ],
)
def test_two_channels_that_fail_together_during_a_walk_are_named(spoil, kind):
    stretches = [*through_fades(24)]
    for y in stretches[20:]:
        y[1:3] = spoil(y[1:3])
    found = {(fault.channel, fault.kind) for fault in nf.diagnose(np.hstack(stretches))}
    assert found >= {(1, kind), (2, kind)} and {channel for channel, _ in found} == {1, 2}
