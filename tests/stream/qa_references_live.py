"""References are taken from a running stream: below the command, and in nearfield live."""

import contextlib
import csv
import itertools
import os
import pty
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.calibration.next_place import candidates, next_place
from gnuradio.nearfield.calibration.standing import Place
from gnuradio.nearfield.cli.commands.live.prompt import parse_place
from gnuradio.nearfield.stream import referencing
from gnuradio.nearfield.stream.driven import DrivenPipeline
from gnuradio.nearfield.stream.selection import Selection

from support.calibration_walks import ARRAY, assert_good, carried, responses
from support.flowgraphs import TIMEOUT_S, until
from support.radios import Heimdall
from support.receivers import DELAYS, GAINS, assert_near, band, wavefront
from support.recordings import assert_refused, heimdall_frame, strict_json_lines

RATE, LENGTH = 32768, 16384
LEFT, RIGHT, MIDDLE = Place(115, 0.24), Place(60, 0.18), Place(88, 0.3)


def at(place, length=LENGTH, **scene):
    return carried(responses([place[0]], [place[1]]), length, **scene)


SILENCE = at(LEFT, signal=np.zeros(LENGTH))


class Session:
    def __init__(self, folder, *, rate=RATE, **selection):
        self.path, self.told = folder / "c.json", []
        self.pipeline = DrivenPipeline(ARRAY, sample_rate_hz=rate, **selection)
        self.taking = referencing.Referencing(
            self.pipeline, self.path, selection=Selection(**selection), on_progress=self.told.append
        )
        self.taking.start()

    def hear(self, *parts):
        for part in parts:
            self.taking.feed(part)
            self.taking.interrupt()
        until(lambda: not self.taking.is_fitting)
        self.taking.feed(SILENCE[:, :128])
        return self.told[-1].text

    def take(self, place, *parts, **replacing):
        self.taking.take(place, **replacing)
        return self.hear(*parts or [at(place, seed=len(self.told))] * 2)

    def table(self):
        with open(self.path.with_name("c.references.csv")) as file:
            return list(csv.DictReader(file))


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path)


@pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")
def test_each_take_is_kept_and_the_stream_uses_the_calibration_when_it_is_done(session):
    assert "no calibration, since one position" in session.take(LEFT)
    [row] = session.table()
    assert list(row)[:5] == ["use", "theta_deg", "range_m", "re0", "im0"]
    assert (row["theta_deg"], row["range_m"]) == ("115", "0.24") and not session.path.exists()
    kept = np.array([float(row[f"re{m}"]) + 1j * float(row[f"im{m}"]) for m in range(5)])
    true = GAINS * responses([115], [0.24])[0]
    assert np.abs(kept / kept[0] * true[0] / true - 1).max() < 0.005
    with pytest.raises(nf.NearfieldError, match="no calibration yet, since one position"):
        session.taking.finish()
    for place in RIGHT, session.taking.offer:
        assert "residual" in session.take(place) and session.pipeline.calibration is None
        assert_good(saved := nf.load_calibration(session.path))
    assert saved.delays_samples == pytest.approx(DELAYS, abs=0.02) and len(session.table()) == 3
    session.taking.finish()
    session.pipeline.feed(at(MIDDLE))
    assert_near(session.pipeline.flush()[0].sources[0], 88, 0.3)


@pytest.mark.filterwarnings("ignore:the references leave")
def test_a_mistyped_place_is_retaken_or_dropped_and_spoils_no_file(session):
    for place in LEFT, RIGHT:
        session.take(place)
    good = session.path.read_text()
    assert "contradict" in session.take(Place(48, 0.3), *[at(MIDDLE)] * 2)
    assert session.path.read_text() == good and len(session.table()) == 3
    assert "saved as" in session.take(MIDDLE, replacing=3)
    session.taking.drop(1)
    assert "saved as" in session.hear() and list(session.taking.references) == [2, 3]
    assert [row["theta_deg"] for row in session.table()] == ["60", "88"]
    assert_good(nf.load_calibration(session.path), (0.15, 0.015))
    with pytest.raises(nf.NearfieldError, match="no reference 1: name one of 2, 3"):
        session.taking.take(replacing=1)


def test_a_take_waits_until_the_source_has_left_the_place_before(session):
    session.take(LEFT)
    assert "place of reference 1: move" in session.take(RIGHT, *[at(LEFT, seed=9)] * 3)
    assert "saved as" in session.hear(*[at(RIGHT)] * 3)
    assert_good(nf.load_calibration(session.path))


def changed(samples, channel, factor):
    samples[channel] *= factor
    return samples


TROUBLES = {
    "the source moved": lambda: carried(responses(np.linspace(56, 64, 32), [0.18] * 32), 512),
    "more than one signal": lambda: at(RIGHT) + 0.5 * at(MIDDLE, seed=5),
    "channel 2 is dead": lambda: changed(at(RIGHT), 2, 0),
    "is clipped": lambda: at(RIGHT).view("f").clip(-1, 1).view("F"),
}


@pytest.mark.parametrize("earlier", [[], [LEFT]])
@pytest.mark.parametrize("cause", TROUBLES)
def test_a_take_that_cannot_be_used_is_refused_with_its_cause(session, cause, earlier):
    for place in earlier:
        session.take(place)
    text = session.take(RIGHT, *[TROUBLES[cause]()] * 3)
    assert f"reference {len(earlier) + 1} is not taken" in text and cause in text
    assert session.told[-1][:2] == ("ready", len(earlier))


def test_silence_and_receivers_that_restart_or_are_retuned(tmp_path):
    session = Session(tmp_path, rate=2000)
    assert "no signal yet" in session.take(LEFT, SILENCE)
    assert "not taken, since 30 s of the stream holds no signal" in session.hear(*[SILENCE] * 3)
    session.take(LEFT)
    assert "have restarted" in session.take(RIGHT, *[at(RIGHT, delays=DELAYS[::-1])] * 2)
    session.pipeline.restart(frequency=4.9e9)
    assert session.told[-1].state == "failed" and len(session.table()) == 1
    assert "retuned" in session.told[-1].text and "c.references.csv" in session.told[-1].text


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_is_caught_although_the_stream_is_too_fast_to_gather(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(referencing, "LISTEN_S", 1e-9)
    session, rng = Session(tmp_path, rate=1e12), np.random.default_rng(seed)
    for place in LEFT, RIGHT:
        session.taking._credit_s = -0.01
        burst = band(seed + 9, LENGTH, 1) * (
            np.abs(np.arange(LENGTH) - rng.integers(4e3, 12e3)) < 3e3
        )
        session.take(place, SILENCE, SILENCE, at(place, signal=burst), SILENCE)
    assert_good(nf.load_calibration(session.path), (0.15, 0.01))


@pytest.mark.filterwarnings("ignore:a tone or other narrow")
def test_a_fob_beside_a_stronger_neighbour_after_silence_in_its_band(tmp_path):
    session, n = Session(tmp_path, rate=1e5, offset_hz=2e4, bandwidth_hz=1e4), 65536
    neighbour = at(MIDDLE, n, signal=3 * band(5, n, 0.1, -0.25), snr_db=30, seed=30)
    bits = np.random.default_rng(0).integers(0, 2, n // 64).repeat(64)
    keyed = np.exp(2j * np.pi * np.cumsum(0.175 + 0.05 * bits))
    for place in LEFT, RIGHT:
        session.taking.take(place)
        assert "listening" in session.hear(neighbour)
        session.hear(*[neighbour + at(place, n, signal=keyed, seed=3)] * 2)
    session.taking.finish()
    fixes = session.pipeline.feed(neighbour + at((75, 0.2), n, signal=keyed, seed=4))
    assert_near((fixes + session.pipeline.flush())[0].sources[0], 75, 0.2)


def test_the_stream_goes_on_during_a_fit_and_its_end_waits_for_it(session, monkeypatch):
    session.take(LEFT)
    fit, gate = referencing.from_references, threading.Event()
    monkeypatch.setattr(referencing, "from_references", lambda *a: gate.wait(TIMEOUT_S) and fit(*a))
    session.taking.take(RIGHT)
    for _ in range(3):
        session.taking.feed(at(RIGHT))
        session.taking.interrupt()
    assert session.told[-1].state == "fitting" and len(session.table()) == 2
    gate.set()
    session.pipeline.flush()
    assert session.told[-1].state == "done"
    assert_good(nf.load_calibration(session.path))


def test_the_offered_places_span_the_responses_better_than_random_ones():
    def condition(places):
        return np.linalg.cond([wavefront(*place[:2]) for place in places])

    offered, rng, everywhere = [], np.random.default_rng(0), candidates(ARRAY)
    for _ in range(7):
        offered.append(next_place(ARRAY, offered))
    drawn = [condition(rng.permutation(everywhere)[:7]) for _ in range(100)]
    assert condition(offered) < np.quantile(drawn, 0.1)
    first = offered[0]
    assert abs(next_place(ARRAY, [], avoiding=[first]).theta_deg - first.theta_deg) > 10
    assert next_place(ARRAY, everywhere) is None


def test_places_are_typed_with_units():
    ring = nf.Array.circle(5, wavelength=0.3)
    for text in "60 1.8", "60° 180cm", "60 deg, 180 cm", "-300 6lambda 0°":
        assert parse_place(text, ring) == pytest.approx((60, 1.8, 0))
    assert parse_place("60 2 m -10", ring) == (60, 2, -10)
    for text in "60", "60 1,8", "60 -1", "nan 1", "60 1 2 3", "60 2ft", "dome":
        with pytest.raises(nf.NearfieldError):
            parse_place(text, ring)


def kraken(where):
    """Frames of a source at where(), a quarter of a second each."""
    heard = {place: at(place, seed=seed) for seed, place in enumerate((LEFT, RIGHT, MIDDLE))}
    for index in itertools.count():
        samples = heard[where()]
        yield heimdall_frame(samples, index, rate=4 * LENGTH, stamp=10**12 + 250 * index)


@contextlib.contextmanager
def piped(text, monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    with open(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield


def test_live_takes_a_piped_list_and_then_locates(nearfield, tmp_path, monkeypatch):
    def where():
        table, saved = (tmp_path / name for name in ("c.references.csv", "c.json"))
        return MIDDLE if saved.exists() else RIGHT if table.exists() else LEFT

    flags = "--spacing", "3cm", "--references", tmp_path / "c.json", "--json", "--frames", 30
    with Heimdall(kraken(where), frame_s=0.03) as server, piped("115 24cm\n60 .18", monkeypatch):
        outcome = nearfield("live", *server.flags, *flags)
    assert outcome.code == 0 and "calibrated, 2 places" in outcome.err, outcome.err
    assert_near(strict_json_lines(outcome.out)[-1]["sources"][0], 88, 0.3)
    (tmp_path / "c.json").unlink()
    assert_refused(nearfield("live", *server.flags, *flags), "c.references.csv exists", "--force")


@pytest.mark.parametrize(
    "text, cause", [("", "no reference has been taken"), ("200 1m\n", "from 0 to 180")]
)
def test_live_fails_on_a_list_that_is_empty_or_wrong(nearfield, tmp_path, monkeypatch, text, cause):
    with Heimdall(kraken(lambda: LEFT), frame_s=0.03) as server, piped(text, monkeypatch):
        outcome = nearfield("live", *server.flags, "--references", tmp_path / "c.json", "--json")
    assert (outcome.code, outcome.out) == (1, "") and not list(tmp_path.iterdir())
    assert cause in outcome.err.splitlines()[-1]


def test_on_a_terminal_a_mistake_is_only_told_and_a_signal_loses_nothing(tmp_path):
    def told(line, wanted):
        os.write(keyboard, f"{line}\n".encode())
        assert any(wanted in text for text in process.stderr), wanted

    (keyboard, terminal), places = pty.openpty(), [LEFT]
    with Heimdall(kraken(lambda: places[-1]), frame_s=0.03) as server:
        command = [sys.executable, "-m", "gnuradio.nearfield", "live", *server.flags]
        command += ["--spacing", "3cm", "--references", tmp_path / "c.json", "--duration", "60"]
        with subprocess.Popen(
            command, stdin=terminal, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                told("dome", "error: 'dome' is not understood")
                told("115 24cm", "reference 1 is taken")
                told("done", "error: there is no calibration yet")
                told("60 18cm", "place of reference 1")
                places.append(RIGHT)
                told("list", "reference 2 is taken")
                process.send_signal(signal.SIGTERM)
                assert process.wait(TIMEOUT_S) == 0
            finally:
                process.kill()
                os.close(keyboard), os.close(terminal)
    assert_good(nf.load_calibration(tmp_path / "c.json"))


@pytest.mark.filterwarnings("ignore:.*enough to spoil ranges")
def test_home_made_antennas_are_told_how_sure_it_is_and_which_is_out(session):
    points_m = ARRAY.points_m + np.outer(np.arange(5) == 3, [0, 1e-3, 0])
    for _ in range(7):
        place = session.taking.offer
        paths_m = np.abs(
            place.range_m * np.exp(1j * np.radians(place.theta_deg)) - points_m @ [1, 1j, 0]
        )
        b = place.range_m / paths_m * np.exp(-2j * np.pi * paths_m / ARRAY.wavelength_m)
        text = session.take(place, *[carried(b[None], LENGTH, seed=len(session.told))] * 2)
    assert text.startswith("good to") and session.told[-1].range_std_share < 0.02
    session.taking.finish()
    [fault] = session.taking.result.faults
    assert fault.startswith("antenna 3 is") and "mm out" in fault
