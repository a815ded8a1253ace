"""nearfield locate, from a user's side."""

import csv
import io
import json

import numpy as np
import pytest
import sigmf
from gnuradio import nearfield as nf

from support.recordings import (
    assert_refused,
    capture,
    geometry,
    heimdall_frame,
    line,
    scene,
    write_sigmf,
)


@pytest.fixture
def meta(tmp_path):
    return write_sigmf(tmp_path / "a", scene())


def assert_at(fix, theta_deg=50, range_m=0.2):
    (source,) = fix["sources"]
    assert source["theta_deg"] == pytest.approx(theta_deg, abs=0.3)
    assert source["range_m"] == pytest.approx(range_m, rel=0.04)
    assert source["status"] == "ok"


FORMS = {
    "cf32_le.sigmf-meta": "",
    "ci16_le.sigmf-data": "",
    "ci16_be": "",
    "cu8.sigmf-meta": "",
    "archive.sigmf": "",
    "streams.sigmf-collection": "",
    "stream[0-4].sigmf-*": "",
    "rx*.cfile": "--frequency 5G",
    "interleaved.cfile": "--frequency 5000MHz --elements 5",
    "channels-first.npy": "--wavelength 5.99585cm --spacing 0.5lambda",
    "samples-first.npy": "--frequency 5e9 --spacing 29.979mm",
    "matlab.mat": "--frequency 5GHz",
    "iq-pairs.wav": "--frequency 5G",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_the_sample_capture_gives_its_position(shared, locate, name):
    files = sorted((shared / "formats").glob(name)) or [shared / "formats" / name]
    (fix,) = locate(*files, *FORMS[name].split())
    assert_at(fix, 50, 0.19786)
    assert "warning" not in locate.err


def test_a_fix_has_the_documented_shape(locate, meta):
    (fix,) = locate(meta)
    assert_at(fix)
    assert list(fix) == ["sample", "coupling", "sources", "surroundings"]
    assert locate.err == ""


@pytest.mark.parametrize(
    "length, starts", [(5, [0]), (999, [0]), (2004, [0, 1000]), (2005, [0, 1000, 2000])]
)
def test_a_tail_of_m_samples_is_a_frame(locate, tmp_path, length, starts):
    meta = write_sigmf(tmp_path / "a", scene(length=length))
    assert [fix["sample"] for fix in locate(meta, "--snapshots", "1e3")] == starts


def test_frames_are_8192_samples_by_default(locate, tmp_path):
    meta = write_sigmf(tmp_path / "a", scene(length=70_000))
    assert [fix["sample"] for fix in locate(meta)] == list(range(0, 70_000, 8192))


def test_no_frame_spans_a_capture_and_the_wavelength_follows_it(locate, tmp_path):
    samples = np.hstack([scene(length=1500), scene(120, 0.17, frequency=4e9, length=1200)])
    captures = [
        {"core:sample_start": 0, "core:frequency": 5e9, "core:datetime": "1970-01-02T00:00:00Z"},
        {"core:sample_start": 1500, "core:frequency": 4e9, "core:global_index": 2000},
    ]
    fixes = locate(write_sigmf(tmp_path / "a", samples, captures=captures), "--snapshots", 1000)
    assert [fix["sample"] for fix in fixes] == [0, 1000, 1500, 2500]
    assert [fix["time"] - 86400 for fix in fixes] == pytest.approx([0, 1e-3, 2e-3, 3e-3], abs=1e-8)
    assert_at(fixes[1])
    assert_at(fixes[2], 120, 0.17)
    assert "assuming half a wavelength, 0.02998 m" in locate.err
    assert "lost 500 samples" in locate.err


def test_calibration_captures_give_no_fix(locate, tmp_path):
    captures = [{**capture(0), "spatial:calibration": {"caltype": "xcorr"}}, capture(500)]
    fixes = locate(write_sigmf(tmp_path / "a", scene(), captures=captures))
    assert [fix["sample"] for fix in fixes] == [500]


def test_saved_heimdall_frames_need_only_the_spacing(locate, tmp_path):
    parts = np.split(scene(), 4, axis=1)
    (tmp_path / "a.iqf").write_bytes(b"".join(map(heimdall_frame, parts, range(4))))
    (fix,) = locate(tmp_path / "a.iqf", "--spacing", "3cm")
    assert_at(fix)


def test_flags_override_the_metadata(locate, tmp_path):
    wrong = [{"core:frequency": 1e9, "spatial:element_geometry": geometry(line(5, 0.1))}]
    meta = write_sigmf(tmp_path / "a", scene(), captures=wrong)
    assert_at(*locate(meta, "--frequency", "5G", "--spacing", "3cm"))
    assert_at(*locate(meta, "--frequency", "5G", "--positions", "-6cm,-30mm,0,0.03,6cm"))


def test_an_uneven_array(locate, tmp_path):
    np.save(tmp_path / "a.npy", scene(positions=[-0.06, -0.04, -0.01, 0.03, 0.06]))
    assert_at(*locate(tmp_path / "a.npy", "--frequency=5G", "--positions=0cm,2cm,5cm,9cm,12cm"))


def test_a_dc_spike_is_no_source(locate, tmp_path):
    spike = np.complex64(0.2) * np.exp(1j * np.arange(5, dtype=np.float32) ** 2)[:, None]
    assert_at(*locate(write_sigmf(tmp_path / "a", scene() + spike)))
    assert locate.err == ""


def test_a_carrier_at_the_centre_is_pointed_out(locate, tmp_path):
    y = scene()
    carrier = (y * (abs(y[2]) / y[2])).mean(axis=1, keepdims=True)
    hiss = np.random.default_rng(0).standard_normal((5, 2048, 2)) @ [3e-3, 3e-3j]
    meta = write_sigmf(tmp_path / "a", (carrier + hiss).astype(np.complex64))
    assert locate(meta)[0]["sources"] == []
    assert "--keep-dc" in locate.err
    assert_at(*locate(meta, "--keep-dc"))
    assert locate.err == ""


def test_bad_frames_give_empty_fixes_and_few_warnings(locate, tmp_path):
    samples = scene(length=4000)
    samples[1, :1500] = np.nan
    samples[:, 1500:3000] = 0
    fixes = locate(write_sigmf(tmp_path / "a", samples), "--snapshots", 100)
    assert [len(fix["sources"]) for fix in fixes] == [0] * 30 + [1] * 10
    assert "NaN" in locate.err and "zeros" in locate.err
    assert len(locate.err.splitlines()) < 20


def test_several_recordings_are_located_in_turn(locate, tmp_path):
    paths = [write_sigmf(tmp_path / f"at{theta}", scene(theta)) for theta in (130, 60)]
    first, second = locate(*paths)
    assert [first["file"], second["file"]] == [str(path) for path in paths]
    assert_at(first, 130)
    assert_at(second, 60)


def test_the_table(nearfield, meta):
    heading, row = (text.split() for text in nearfield("locate", meta).out.splitlines())
    cells = dict(zip(heading, row, strict=True))
    assert float(cells["theta_deg"]) == pytest.approx(50, abs=0.3)
    assert float(cells["range_m"]) == pytest.approx(0.2, rel=0.04)
    assert float(cells["x_m"]) == pytest.approx(0.2 * np.cos(np.radians(50)), rel=0.04)
    assert cells["status"] == "ok"


def test_an_unresolved_range_is_never_shown_as_a_number(nearfield, tmp_path):
    meta = write_sigmf(tmp_path / "far", scene(60, 500))
    row = nearfield("locate", meta, "--annotate", tmp_path / "b").out.splitlines()[1].split()
    assert row[3:7] == ["unresolved", "-", "-", "-"]
    (record,) = csv.DictReader(io.StringIO(nearfield("locate", meta, "--csv").out))
    assert (record["status"], record["range_m"], record["x_m"]) == ("range_unresolved", "", "")
    (note,) = json.loads((tmp_path / "b.sigmf-meta").read_text())["annotations"]
    assert set(note["spatial:signal_bearing"]) == {"azimuth", "az_error"}


def test_file_names_stay_text(nearfield, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [write_sigmf(tmp_path / name, scene()).name for name in ("=1+1", "a\x1b[2J\nb")]
    rows = csv.DictReader(io.StringIO(nearfield("locate", *names, "--csv").out))
    assert [row["file"] for row in rows] == ["./=1+1.sigmf-meta", r"a\x1b[2J\nb.sigmf-meta"]
    assert "\x1b" not in nearfield("locate", *names).out


@pytest.mark.parametrize(
    "flags",
    [
        "--method search2d --coupling banded:2",
        "--method alternating --coupling banded:2 --published",
        "--method music --coupling none",
        "--sources auto --range 10cm:20lambda",
    ],
)
def test_localizer_flags(locate, meta, flags):
    (fix,) = locate(meta, *flags.split())
    assert fix["sources"][0]["theta_deg"] == pytest.approx(50, abs=1)
    assert fix["coupling"] == ("banded:2" if "banded" in flags else "none")


def test_a_known_coupling_as_coefficients_or_a_matrix(locate, tmp_path):
    matrix = np.eye(5) + (0.3 + 0.2j) * (np.eye(5, k=1) + np.eye(5, k=-1))
    np.save(tmp_path / "c.npy", matrix)
    meta = write_sigmf(tmp_path / "a", (matrix @ scene()).astype(np.complex64))
    for coupling in ("1, 0.3+0.2j", tmp_path / "c.npy"):
        assert_at(*locate(meta, "--method", "music", "--coupling", coupling))


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--frequency fast", "--frequency"),
        ("--frequency 5G --wavelength 6cm", "--wavelength"),
        ("--frequency 5", "units"),
        ("--spacing 3inch", "--spacing"),
        ("--positions 0,1cm", "5 channels"),
        ("--elements 4", "--elements"),
        ("--range 3:1", "--range"),
        ("--snapshots 2", "snapshots"),
        ("--snapshots 1.5", "whole number"),
        ("--sources 9", "sources"),
        ("--method best", "method"),
        ("--coupling 1,x", "coupling"),
        ("--published", "published"),
        ("--colour", "--colour"),
    ],
)
def test_a_wrong_flag_is_named(nearfield, meta, flags, words):
    assert_refused(nearfield("locate", meta, *flags.split()), words)


def test_what_is_missing_is_named(nearfield, tmp_path):
    np.save(tmp_path / "a.npy", scene())
    assert_refused(nearfield("locate", tmp_path / "a.npy"), "--frequency")
    assert_refused(nearfield("locate", write_sigmf(tmp_path / "b", scene(length=4))), "4 unbroken")


def test_output_files_replace_nothing_unless_forced(nearfield, meta, tmp_path):
    target, data = tmp_path / "fixes.csv", meta.with_suffix(".sigmf-data")
    target.write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert_refused(nearfield("locate", meta, "-o", target), "--force")
    assert_refused(nearfield("locate", meta, "-o", target, "--force", "--method=x"), "method")
    assert_refused(nearfield("locate", meta, "-o", data, "--force"), "input")
    assert_refused(nearfield("locate", meta, "--annotate", meta, "--force"), "input")
    assert_refused(nearfield("locate", meta, "-o", tmp_path / "no" / "f"), "does not exist")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert nearfield("locate", meta, "-o", target, "--force") == (0, "", "")
    (row,) = csv.DictReader(io.StringIO(target.read_text()))
    assert float(row["theta_deg"]) == pytest.approx(50, abs=0.3)


@pytest.mark.parametrize("direction, azimuth", [(1, -40), (-1, 40)])
def test_annotations_are_valid_sigmf_over_the_same_samples(locate, tmp_path, direction, azimuth):
    captures = [{**capture(0), "spatial:element_geometry": geometry(direction * line())}]
    meta = write_sigmf(tmp_path / "a", scene(), captures=captures)
    document = json.loads(meta.read_text())
    document["annotations"] = [{"core:sample_start": 700, "core:label": "mine"}]
    meta.write_text(json.dumps(document))
    locate(meta, "--snapshots", 1500, "--annotate", tmp_path / "b.sigmf-meta")
    annotated = sigmf.fromfile(tmp_path / "b.sigmf-meta")
    annotated.validate()
    np.testing.assert_array_equal(annotated.read_samples().T, scene())
    first, mine, last = annotated.get_annotations()
    assert mine["core:label"] == "mine"
    assert (last["core:sample_start"], last["core:sample_count"]) == (1500, 548)
    assert first["spatial:signal_bearing"]["azimuth"] == pytest.approx(azimuth, abs=0.3)
    assert first["spatial:signal_bearing"]["range"] == pytest.approx(0.2, rel=0.04)
    assert json.loads(meta.read_text()) == document


def test_annotations_of_another_format_are_metadata_only(locate, tmp_path):
    np.save(tmp_path / "a.npy", scene())
    locate(tmp_path / "a.npy", "--frequency", "5G", "--annotate", tmp_path / "b")
    annotated = sigmf.fromfile(tmp_path / "b.sigmf-meta")
    annotated.validate()
    assert annotated.get_global_field("core:metadata_only")
    assert annotated.get_annotations()[0]["nearfield:theta_deg"] == pytest.approx(50, abs=0.3)


def test_the_note_on_unreported_sources_is_given_once(nearfield, tmp_path):
    simulated = nf.Simulator(nf.Array(line(), frequency=5e9), [(50, 0.2), (120, 0.3)])
    captures = [capture(8192 * k, 5e9 + 2e7 * k) for k in range(4)]
    meta = write_sigmf(tmp_path / "r", simulated.generate(4 * 8192), captures=captures)
    assert nearfield("locate", meta).err.count("is more than the 1 reported") == 1
