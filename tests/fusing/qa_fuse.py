"""nearfield fuse on files, its tables, and the other commands with --stations."""

import csv
import io
import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.io.stations_file import read_places

from support import ROOT
from support.recordings import strict_json_lines
from support.stations import START, THREE, Score, fused, heard, stroll

TABLE = "station,x_m,y_m,heading_deg\ndoor,0.7,0.6,30\ndesk,7.3,1.0,200\nshelf,4.2,5.4,290\n"
PATH = stroll(60)
FLAGS = "door=door.jsonl desk=desk.jsonl shelf.jsonl --stations stations.csv --area 8x6".split()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stations.csv").write_text(TABLE)
    fixes = heard(THREE, PATH, marks={"frequency_hz": 868.3e6, "bandwidth_hz": 1e4})
    for name in "door", "desk", "shelf":
        own = [json.dumps(each) + "\n" for each in fixes if each["station"] == name]
        (tmp_path / f"{name}.jsonl").write_text("".join(own))
    return tmp_path


def errors_m(rows, path=PATH, start=START):
    places = [(round(4 * (float(row["time"]) - start)), row) for row in rows if row["x_m"]]
    return [abs(complex(float(row["x_m"]), float(row["y_m"])) - path[k]) for k, row in places]


def sources(text):
    return [{**fix, **each} for fix in strict_json_lines(text) for each in fix["sources"]]


def test_json_csv_and_the_table_tell_the_same_walk(nearfield):
    flags = *FLAGS, "--track", "--name", "=keys=868.3M"
    result = nearfield("fuse", *flags, "--json")
    rows = sources(result.out)
    assert result.code == 0 and "warning" not in result.err
    assert len(rows) > 52 and np.median(errors_m(rows)) < 0.2
    keys = "version time name x_m y_m x_std_m y_std_m correlation status stations track_id"
    assert rows[0].keys() >= set(keys.split()) and rows[0]["name"] == "=keys"
    listed = list(csv.DictReader(io.StringIO(nearfield("fuse", *flags, "--csv").out)))
    assert errors_m(listed) == errors_m(rows) and listed[0]["name"] == "'=keys"
    heading, first, second = nearfield("fuse", *flags, "--frames", 2).out.splitlines()
    shown = dict(zip(heading.split(), first.split(), strict=False))
    assert float(shown["y_m"]) == pytest.approx(rows[0]["y_m"], abs=1e-3)
    assert shown["time"][:8] == f"{datetime.fromtimestamp(rows[0]['time']):%H:%M:%S}"


def test_bad_lines_are_counted_and_any_encoding_is_read(nearfield, folder):
    expected = nearfield("fuse", *FLAGS, "--json").out
    lines = (folder / "desk.jsonl").read_text().splitlines()
    lines[5:5] = "note: a stray line", "", "x" * 600_000, '{"sources": 3, "time": 1}'
    (folder / "desk.jsonl").write_text("\r\n".join([*lines, lines[-1][:40]]), "utf-16")
    result = nearfield("fuse", *FLAGS, "--json")
    assert result.out == expected and result.err.count("warning") == 1 and "skipped 4" in result.err


def test_finding_headings_writes_a_table_and_fuses_with_it(nearfield, folder):
    (folder / "stations.csv").write_text(
        "station,x_m,y_m,heading_deg,clockwise\n"
        "door,0.7,0.6,45,yes\ndesk,7.3,1.0,185,\nshelf,4.2,5.4,305,no\n'=spare,1,1,10,no\n"
    )
    result = nearfield("fuse", *FLAGS, "--json", "--find-headings", "found.csv")
    assert result.code == 0 and np.median(errors_m(sources(result.out))) < 0.3
    assert "door is mirrored" in result.err and "=spare heard none" in result.err
    assert result.err.count(" +- ") == 3 and "\n'=spare," in (folder / "found.csv").read_text()
    *found, spare = nf.read_stations("found.csv")
    assert [each.heading_deg for each in found] == pytest.approx([30, 200, 290], abs=3)
    assert [
        replace(a, heading_deg=b.heading_deg) for a, b in zip(found, THREE, strict=True)
    ] == THREE
    assert spare == nf.Station("=spare", 1, 1, 10)


def test_the_plot_keeps_names_as_text(nearfield, folder):
    (folder / "stations.csv").write_text(TABLE + "$\\frac{<b>$,1,1,0\n")
    assert nearfield("fuse", *FLAGS, "--track", "--name", "$k^$=868.3M", "-o", "a.svg").code == 0
    picture = (folder / "a.svg").read_text()
    for text in ">door<", "$\\frac{&lt;b&gt;$", "$k^$, track 1":
        assert text in picture


@pytest.mark.parametrize(
    "words, cause",
    [
        ("roof=door.jsonl", "there is no station roof"),
        ("door=absent.jsonl", "absent.jsonl: No such file"),
        ("door=stations.csv", "holds no fixes as JSON lines: write it with --json"),
        ("door=door.jsonl door=desk.jsonl", "door is given twice"),
        ("door.jsonl desk=tcp://127.0.0.1:1", "cannot be fused together"),
        ("door=tcp://", "cannot use the ZeroMQ address"),
        ("door.jsonl --area 8by6", "such as 8x6"),
        ("door.jsonl --name keys", "keys=868.3M"),
        ("door.jsonl -o door.jsonl --force", "is part of the input"),
        ("door.jsonl --find-headings stations.csv --force", "is part of the input"),
        ("door.jsonl --find-headings new.csv -o new.csv", "name the same file"),
        ("door.jsonl --find-headings new.csv", "carry it all round the room"),
        ("door.jsonl --places stations.csv", "add --find-headings"),
        ("door.jsonl --plot a.gif", "no kind of picture"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(nearfield, folder, words, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = nearfield("fuse", *words.split(), "--stations", "stations.csv")
    assert result.code == 1 and cause in result.err.splitlines()[-1] and not result.out
    assert result.err.count("error:") == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffA\r\n\r\nName;X (cm);Y (cm);Heading (°);Z;Note\r\ndoor;70;-60;30,5;1,25;b\r\n",
        "# measured\nheading\tstation\tx\ty\tz\n°\t\tm\tm\tm\n30.5\tdoor\t0.7\t\u22120.6\t125cm\n",
        (ROOT / "tests" / "stored" / "stations-1.csv").read_text(),
    ],
)
def test_a_table_as_people_save_it(folder, text):
    (folder / "a.csv").write_text(text, newline="")
    [station] = nf.read_stations("a.csv")
    assert vars(station) == pytest.approx(vars(nf.Station("door", 0.7, -0.6, 30.5, z_m=1.25)))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("station,x_m,y_m\na,1,2\n", "lacks a heading, or one of its columns"),
        ("station,x_m,y_m,heading_deg\na,1,5,2,0\n", "line 2 .* too few or too many"),
        ("station,x_m,y_m,heading_rad\na,1,2,3\n", "must be in degrees"),
        ("station,x_m,y_m,heading_deg\na,1,2,nan\n", "line 2 .* heading_deg of a"),
        ("station,x_m,y_m,heading_deg\na,1,2,3\na,2,2,3\n", "two stations are called a"),
        ("station,x_m,y_m,heading_deg,clockwise\na,1,2,3,maybe\n", "must be yes or no"),
        ("station,x_m,y_m,heading_deg,version\na,1,2,3,2\n", "update gr-nearfield"),
    ],
)
def test_a_wrong_table(folder, text, cause):
    (folder / "a.csv").write_text(text)
    with pytest.raises(nf.NearfieldError, match=cause):
        nf.read_stations("a.csv")


def test_known_places_take_dates_or_seconds(folder):
    (path := folder / "a.csv").write_text("time,x_m,y_m,until\n1970-01-02 00:00:05Z,1,2,86410.5\n")
    assert read_places(path) == [(86405, 1, 2, 86410.5)]
    path.write_text("time,x_m,y_m\n1772445601000,1,2\n")
    with pytest.raises(nf.NearfieldError, match="must be seconds"):
        read_places(path)


def test_simulate_locate_and_fuse(nearfield, folder):
    room = "--stations", "stations.csv", "--area", "8x6"
    assert nearfield("simulate", "-o", "r", *room, "--bursts", 12, "--reflection", 0).code == 0
    assert nf.read_stations("r-stations.csv") == THREE
    for each in THREE:
        marks = "--station", each.name, "--name", "keys=868M", "--name", "far=433M"
        assert nearfield("locate", f"r-{each.name}", *marks, "-o", f"{each.name}.json").code == 0
    rows = sources(nearfield("fuse", "door.json", "desk.json", "shelf.json", *room, "--json").out)
    times, x, y, _ = np.loadtxt("r-truth.csv", delimiter=",", skiprows=1).T
    assert len(rows) >= 10 and np.median(errors_m(rows, x + 1j * y, times[0])) < 0.05
    assert {row["name"] for row in rows} == {"keys"}
    marked = nearfield("locate", "r-door", "--station", "@door", "--name", "k=868M", "--csv").out
    assert marked.splitlines()[0].endswith(",station,name") and marked.endswith(",'@door,k\n")
    assert "station" not in nearfield("locate", "r-door", "--json").out
    assert "exists" in nearfield("simulate", "-o", "r", *room).err
    assert "outside the room" in nearfield("simulate", "-o", "s", *room[:3], "3x3").err
    assert "--walk does not go" in nearfield("simulate", "-o", "s", *room, "--walk").err
    assert "add --stations" in nearfield("simulate", "-o", "s", "--area", "8x6").err


def test_each_signal_gets_the_name_of_its_own_frequency():
    array = nf.Array.ula(5, frequency=868e6)
    tones = [nf.Source(60, 2, waveform="tone", cycles_per_sample=c) for c in (0.3, -0.1, 0.1)]
    tones = [replace(tone, theta_deg=40 + 40 * k) for k, tone in enumerate(tones)]
    pipeline = nf.Pipeline(
        array, sample_rate_hz=1e6, signals="auto", names="keys=868.31M,cat=867.9M"
    )
    fixes = pipeline.feed(nf.Simulator(array, tones).generate(40_000)) + pipeline.flush()
    names = {round(fix.frequency_hz / 1e5): nf.Fix.from_dict(fix.to_dict()).name for fix in fixes}
    assert names == {8683: "keys", 8679: "cat", 8681: None}


def test_the_plan_has_the_closed_form_and_the_error_that_fusing_gives(nearfield, folder):
    def plan(table, place, *flags):
        (folder / "a.csv").write_text(table)
        text = nearfield("plan", "--stations", "a.csv", "--area", "8x6", "--csv", *flags).out
        rows = list(csv.DictReader(io.StringIO(text)))
        row = min(rows, key=lambda row: abs(complex(float(row["x_m"]), float(row["y_m"])) - place))
        return float(row["position_std_m"])

    square = "station,x_m,y_m,heading_deg\na,1,3,0\nb,4,-1,0\n"  # 3 m and 4 m, at right angles
    assert plan(square, 4 + 3j, "--bearing-error", 2) == pytest.approx(5 * np.radians(2), rel=0.02)
    assert plan(square, 2.5 + 1j) == plan(square, 4 + 3j, "--spacing", "17cm") == np.inf
    path = np.full(150, 3 + 2.5j)
    errors = Score.of(fused(heard(THREE, path, std_deg=4, missed=0)), path).errors_m
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(plan(TABLE, path[0]), rel=0.2)
    assert "50 % is within" in nearfield("plan", "--stations", "--plot", "a.png").out
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
