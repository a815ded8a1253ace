"""nearfield history, in Berlin's time."""

import calendar
import contextlib
import csv
import io
import time

import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.history import History, parse_time
from gnuradio.nearfield.view import history_plot

from support.recordings import strict_json_lines
from support.stored_fixes import of_array, of_room

#: 14:05 in summer, and 02:30 on the night that has it twice.
NOON, NIGHT = calendar.timegm((2024, 7, 1, 12, 5, 0)), calendar.timegm((2024, 10, 27, 0, 30, 0))
FORMULA = '=cat, "$x^$"'
FIXES = [
    of_room(NOON - 3 * 3600, 1 + 1j, name=FORMULA, area="@hall"),
    of_room(NOON - 2, 2 + 2j, name="keys", area="hall"),
    of_room(NOON - 0.2, 7 + 7j, "ambiguous", name="keys"),
    of_array(NOON, None),
    of_room(NOON + 1, 3 + 2j, name="keys", area="kitchen"),
    of_array(NOON + 2, "range_unresolved", frequency_hz=868.1e6, bandwidth_hz=1e4),
    of_room(NIGHT, name="keys"),
    of_room(NIGHT + 3600, status=None, name="keys"),
]


@pytest.fixture(autouse=True)
def berlin(tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        patch.chdir(tmp_path)
        time.tzset()
        with contextlib.closing(History("fixes.db", keep_s=1e10)) as history:
            for fix in FIXES:
                history.add(fix)
        yield
    time.tzset()


def test_times():
    for text in "2024-07-01T14:05", "2024-07-01 14:05:00", "2024-07-01t12:05z", f" {NOON}.0":
        assert parse_time(text) == NOON
    assert parse_time("2024-01-01") == calendar.timegm((2023, 12, 31, 23, 0, 0))
    assert parse_time("2:30", after=NIGHT - 1) == NIGHT
    assert parse_time("02:30", after=NIGHT + 1) == NIGHT + 3600
    past = time.time() // 1 - 7200
    assert parse_time(time.strftime("%H:%M:%S", time.gmtime(past)) + "Z") == past
    for text in "", "14", "20240701", "25:00", "2024-02-30", "nan", "1e400", "9" * 30, "noon":
        with pytest.raises(nf.NearfieldError, match="is not a time"):
            parse_time(text)


def test_at_gives_each_transmitters_nearest_trusted_fix(nearfield):
    at = "history", "fixes.db", "--at", "2024-07-01T14:05", "--json"
    keys = nearfield(*at, "--name", "keys")
    assert strict_json_lines(keys.out) == [FIXES[4]] and keys.err == ""
    every = nearfield(*at)
    assert strict_json_lines(every.out) == [FIXES[0], FIXES[4], FIXES[5]]
    assert every.err == (
        f"warning: {FORMULA} was not located at 2024-07-01 14:05:00.0 CEST: "
        "its nearest fix is 3 hours earlier\n"
    )


def test_the_table_tells_a_repeated_hour_apart(nearfield):
    out = nearfield("history", "fixes.db", "--from", "2024-10-27", "--to", "3:00").out
    assert [" ".join(line.split()) for line in out.splitlines()] == [
        "time name area x_m +- y_m +- status",
        "2024-10-27 02:30:00.0 CEST keys - 3.000 0.100 2.000 0.200 ok",
        "2024-10-27 02:30:00.0 CET keys - - - - - no position",
    ]


def test_csv_keeps_names_text(nearfield, tmp_path):
    assert nearfield("history", "fixes.db", "-o", "a.csv") == (0, "", "")
    first, *_, bearing, _, last = csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text()))
    assert (first["name"], first["area"], first["x_m"]) == (f"'{FORMULA}", "'@hall", "1.0")
    assert (first["version"], first["local_time"]) == ("1", "2024-07-01T11:05:00.000+02:00")
    assert (bearing["theta_deg"], bearing["range_m"], bearing["x_m"]) == ("60.0", "", "")
    assert (float(last["time"]), last["stations"]) == (NIGHT + 3600, "door;desk")


def test_the_plot(nearfield, tmp_path):
    assert nearfield("history", "fixes.db", "--to", NOON + 9, "--plot", "a.svg") == (0, "", "")
    drawn = (tmp_path / "a.svg").read_text()
    assert all(text in drawn for text in (">keys<", "$x^$", ">13:00<", "not to be trusted"))
    fixes = (of_room(NOON + k, complex(k, 0)) for k in range(9000))
    [line] = history_plot.draw(fixes).axes[0].lines
    assert list(line.get_xdata()) == list(range(0, 9000, 4))


@pytest.mark.parametrize(
    "words, cause",
    [
        ("absent.db", "No such file"),
        (".", "not a regular file"),
        ("fixes.db --name Keys", "no fix of 'Keys': use one of"),
        ("fixes.db --from 2025-01-01", "runs from 2024-07-01 11:05:00.0 CEST to 2024-10-27"),
        ("fixes.db --from 2025-01-01 --to 2024-01-01", "swap"),
        ("fixes.db --at 14:05 --to 15:00", "leave out"),
        ("fixes.db --at lunch", "not a time"),
        ("fixes.db -o fixes.db --force", "part of the input"),
    ],
)
def test_refusals(nearfield, tmp_path, words, cause):
    code, out, err = nearfield("history", *words.split())
    assert (code, out, err.count("\n")) == (1, "", 1) and cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["fixes.db"]
