"""The history's file: restarts, kills, a full disk, wrong clocks and other programs' files."""

import contextlib
import copy
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.history import History, reader, store
from gnuradio.nearfield.io.history.reader import Reader

from support import ROOT
from support.flowgraphs import TIMEOUT_S, until
from support.stored_fixes import of_array, of_room

NOW, DAY = time.time() // 1, 86400


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_COMMIT_S", 0.02)
    return tmp_path / "fixes #1?.db"


def stored(path, fixes, **settings):
    with contextlib.closing(History(path, **settings)) as history:
        for fix in fixes:
            history.add(fix)
    return history


def times(history, *bounds, **settings):
    return [fix["time"] for fix in history.between(*bounds or (None, None), **settings)]


def test_fixes_come_back_in_order_across_restarts(path):
    name = "'; DROP TABLE fixes; -- é"
    late = [of_room(NOW + 2, area="hall", name=name), of_room(NOW + 2, name="cat")]
    early = [of_array(NOW, "range_unresolved", frequency_hz=868300123.0), of_array(NOW + 1, None)]
    given = copy.deepcopy(late)
    assert stored(path, []).span() is None
    stored(path, given)
    history = stored(path, early)
    assert given == late and list(path.parent.iterdir()) == [path]
    assert list(history.between(None, NOW + 1)) == early
    assert list(history.between(NOW + 2, None, name=name)) == late[:1]
    assert times(history, limit=3) == [NOW, NOW + 1, NOW + 2]
    assert history.span() == (NOW, NOW + 2) and list(history.names()) == [name, "cat"]


def test_it_thins_and_leaves_out_what_is_no_fix(path):
    bad = [{}, of_array(float("nan")), of_array(1e18), of_array(NOW + 5, more={1})]
    with pytest.warns(nf.NearfieldWarning, match="left out of the history"):
        history = stored(path, bad + [of_array(NOW + k / 500) for k in range(1000)])
    assert times(history) == pytest.approx([NOW + k / 10 for k in range(20)], abs=1e-3, rel=0)


def test_a_download_goes_from_thread_to_thread_and_holds_nothing_up(path, monkeypatch):
    monkeypatch.setattr(reader, "_PAGE", 4)
    fixes = [of_room(NOW + k // 3, name=str(k % 3)) for k in range(30)]
    download = stored(path, fixes).between(None, None)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(next, download).result()
    assert stored(path, [last := of_room(NOW + 20, name="0")]).problem is None
    got = sorted([first, *download], key=lambda fix: (fix["time"], fix["name"]))
    assert got == [*fixes, last]


def test_a_file_that_is_moved_away_is_whole_and_a_new_one_is_begun(path):
    with contextlib.closing(History(path)) as history:
        history.add(of_array(NOW))
        until(history.span)
        moved = path.rename(path.with_name("old.db"))
        until(path.exists)
        history.add(of_array(NOW + 1))
    assert (times(Reader(moved)), times(history)) == ([NOW], [NOW + 1])


def test_version_1():
    assert list(Reader(ROOT / "tests/stored/history-1.db").between(None, None)) == [
        of_array(1.7e9, "range_unresolved", station="door"),
        of_room(1.7e9 + 1, area="kitchen", name="keys"),
    ]


@pytest.mark.parametrize(
    "statement, cause",
    [
        (None, "not a database"),
        ("PRAGMA application_id = 0", "another program's"),
        ("PRAGMA user_version = 2", "version 2.*upgrade"),
    ],
)
def test_other_files_are_refused_untouched(path, statement, cause):
    path.write_text("time,x_m\n" * 100)
    if statement:
        shutil.copy(ROOT / "tests/stored/history-1.db", path)
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.execute(statement)
    before = path.read_bytes()
    for action in History, lambda path: Reader(path).span():
        with pytest.raises(nf.NearfieldError, match=cause):
            action(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_old_fixes_go_in_steps_and_a_wild_time_takes_no_others(path, monkeypatch):
    monkeypatch.setattr(store, "_PRUNED", 7)
    stored(path, [of_array(NOW - 3 * DAY + k) for k in range(50)] + [of_array(NOW - 60)])
    with contextlib.closing(History(path, keep_s=DAY)) as history:
        history.add(of_array(9e10))
        until(lambda: times(history) == [NOW - 60, 9e10])
        assert history.span() == (NOW - 60, NOW - 60)


def test_the_fixes_of_an_old_recording_stay(path):
    assert len(times(stored(path, [of_array(1e9 + k) for k in range(5)], keep_s=DAY))) == 5


def test_a_start_with_the_clock_years_ahead_deletes_nothing(path, monkeypatch):
    stored(path, [of_array(NOW - 1)])
    monkeypatch.setattr(time, "time", lambda: NOW + 1000 * DAY)
    assert len(times(stored(path, [of_array(time.time())]))) == 2


def test_a_leap_of_the_clock_is_believed_after_an_hour():
    expiry, later = store.Expiry(DAY, NOW), NOW + 30 * DAY
    assert expiry.cutoff(NOW + 60, 0) == NOW + 60 - DAY
    assert expiry.cutoff(later, 60) == expiry.cutoff(later, 3600) == NOW + 60 - DAY
    assert expiry.cutoff(later, 3700) == later - DAY
    assert expiry.cutoff(100, 3800) == 100 - DAY


@contextlib.contextmanager
def child(code, path):
    start = (
        "import resource, sys, time; from gnuradio.nearfield.io.history import History\n"
        "def fix(t): return {'time': t, 'sources': [{'status': 'ok', 'x_m': t % 1}]}\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-uc", start + code, path], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_kill_loses_less_than_a_second_and_others_read_meanwhile(path):
    # Each fix is a tenth of a second of the child's own running, however slow the machine is.
    code = f"""
history = History(sys.argv[1])
for k in range(10000):
    history.add(fix({NOW} + k / 10)), print(k), time.sleep(0.1)
"""
    with child(code, path) as process:
        until(lambda: len(times(Reader(path))) > 3)
        time.sleep(0.4)
        process.kill()
        added = len(process.stdout.readlines())
    assert added - 10 <= len(found := times(Reader(path))) <= added + 1
    assert times(stored(path, [of_array(NOW + DAY)])) == [*found, NOW + DAY]


@pytest.mark.parametrize("room", [0, 60_000])
def test_a_full_disk_is_told_once_and_storing_resumes(path, room):
    code = f"""
from gnuradio.nearfield.io.history import store
store._COMMIT_S, count = 0.02, 0
def add_until(condition):
    global count
    while not condition():
        history.add(fix({NOW} + count / 10)), time.sleep(0.001)
        count += 1
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, -1))
history = History(sys.argv[1])
add_until(lambda: history.problem)
print(history.problem)
more = count + 200
add_until(lambda: count > more)
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
add_until(lambda: not history.problem)
history.close(), print(count)
"""
    with child("import warnings; warnings.simplefilter('always')" + code, path) as process:
        out, err = process.communicate(timeout=TIMEOUT_S)
    problem, count = out.splitlines()
    assert "free some space" in problem and err.count(problem) == err.count(" again") == 1
    assert len(times(Reader(path))) == int(count)


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_it_is_read_in_a_folder_that_cannot_be_written(path, journal):
    stored(path, [of_array(NOW)])
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA journal_mode = {journal}")
    # Root may write anywhere, until it gives up that capability.
    bound = ["setpriv", "--bounding-set=-dac_override"] * (os.getuid() == 0)
    command = [*bound, sys.executable, "-m", "gnuradio.nearfield", "history", path, "--csv"]
    path.parent.chmod(0o555)
    try:
        assert f",{NOW}," in subprocess.check_output(command, text=True)
    finally:
        path.parent.chmod(0o755)
    assert list(path.parent.iterdir()) == [path]
