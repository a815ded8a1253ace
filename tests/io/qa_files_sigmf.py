"""Reading SigMF: datatypes, names, captures, geometry, collections and archives."""

import hashlib
import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from gnuradio.nearfield import NearfieldError, NearfieldWarning, open_recording
from gnuradio.nearfield.io import limits
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import capture, geometry, line, noise, write_collection, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

Y = noise()
WIDE = [f"c{t}_{e}" for t in ("f32", "f64", "i32", "i16", "u32", "u16") for e in ("le", "be")]


@pytest.mark.parametrize("datatype", [*WIDE, "ci8", "cu8"])
def test_every_complex_datatype_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = np.ascontiguousarray(Y.T).view(np.float32).astype(float)
    if kind != "f":
        values = np.round((values + (kind == "u")) * 2.0 ** (bits - 1))
    data = values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()
    meta = write_sigmf(tmp_path / "a", Y, fields={"core:datatype": datatype}, data=data)
    samples = open_recording(meta).read()
    assert_allclose(samples, Y, atol=max(1e-6, 2.0 ** (1 - bits)))
    assert_allclose(samples.T, sigmf.fromfile(meta).read_samples(), atol=1e-6)


def test_a_weak_unsigned_32_bit_signal_keeps_its_precision(tmp_path):
    data = (2**31 + np.array([1, -2, 3, -4])).astype("<u4").tobytes()
    meta = write_sigmf(tmp_path / "a", Y[:2], fields={"core:datatype": "cu32_le"}, data=data)
    assert_array_equal(open_recording(meta).read() * 2**31, [[1 - 2j], [3 - 4j]])


@pytest.mark.parametrize("ending", [".sigmf-meta", ".sigmf-data", "", ".sigmf-", ".sigmf-*"])
def test_a_recording_is_found_by_any_of_its_names(tmp_path, ending):
    write_sigmf(tmp_path / "at 2.4GHz", Y)
    recording = open_recording(f"{tmp_path}/at 2.4GHz{ending}")
    assert_array_equal(recording.read(), Y)
    assert (recording.channels, recording.length) == (5, 200)
    assert (recording.frequency_hz, recording.sample_rate_hz) == (5e9, 1e6)
    assert_allclose(recording.positions_m, line())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_as_windows_saves_it(tmp_path, encoding):
    meta = write_sigmf(tmp_path / "a", Y, fields={"core:description": "DEGREES"})
    text = meta.read_text().replace("DEGREES", "50°").replace("\n", "\r\n")
    meta.write_bytes(text.encode(encoding))
    recording = open_recording(meta)
    assert recording.frequency_hz == 5e9
    assert_array_equal(recording.read(), Y)


def test_captures_become_segments_with_their_frequency_time_and_losses(tmp_path):
    captures = [
        {**capture(0), "core:datetime": "2024-01-01T00:00:00.250000000Z"},
        {"core:sample_start": 50, "core:global_index": 1050},
        {"core:sample_start": 120, "core:global_index": 1120, "core:frequency": 4e9},
    ]
    recording = open_recording(write_sigmf(tmp_path / "a", Y, captures=captures))
    found = [(s.start, s.length, s.frequency_hz, s.lost) for s in recording.segments]
    assert found == [(0, 50, 5e9, 0), (50, 70, 5e9, 1000), (120, 80, 4e9, 0)]
    assert recording.time_at(60) == pytest.approx(1704067200.25 + 1060e-6, abs=1e-6)
    assert [chunk.shape[1] for chunk in recording.chunks(60)] == [50, 60, 10, 60, 20]
    assert_array_equal(recording.read(40, 100), Y[:, 40:140])
    assert_allclose(recording.segments[2].positions_m, line())


@pytest.mark.parametrize("base", [0, 1000])
def test_core_offset_with_absolute_or_relative_indices(tmp_path, base):
    captures = [capture(base), capture(base + 50)]
    meta = write_sigmf(tmp_path / "a", Y, fields={"core:offset": 1000}, captures=captures)
    assert [(s.start, s.length) for s in open_recording(meta).segments] == [(0, 50), (50, 150)]


def test_a_foreign_dataset_with_headers_between_its_captures(tmp_path):
    fields = {"core:dataset": "dump.bin", "core:trailing_bytes": 7}
    captures = [{**capture(0), "core:header_bytes": 3}, {**capture(80), "core:header_bytes": 5}]
    meta = write_sigmf(tmp_path / "a", Y, fields=fields, captures=captures, data=b"")
    content = b"abc" + Y.T[:80].tobytes() + b"defgh" + Y.T[80:].tobytes() + b"trailer"
    (tmp_path / "dump.bin").write_bytes(content)
    assert_array_equal(open_recording(meta).read(), Y)


@pytest.mark.parametrize("name", ["../b.sigmf-data", "ABSOLUTE"])
def test_a_dataset_outside_the_folder_is_refused(tmp_path, name):
    other = write_sigmf(tmp_path / "b", Y).with_suffix(".sigmf-data")
    (tmp_path / "in").mkdir()
    fields = {"core:dataset": name.replace("ABSOLUTE", str(other))}
    with pytest.raises(NearfieldError, match="outside"):
        open_recording(write_sigmf(tmp_path / "in" / "a", Y, fields=fields))


@pytest.mark.parametrize("size, length", [(40 * 150 + 13, 150), (40 * 60, 60)])
def test_a_truncated_dataset_gives_what_it_has(tmp_path, size, length):
    captures = [capture(0), capture(100)]
    meta = write_sigmf(tmp_path / "a", Y, captures=captures, data=Y.T.tobytes()[:size])
    with pytest.warns(NearfieldWarning, match="truncated"):
        assert_array_equal(open_recording(meta).read(), Y[:, :length])


def test_the_checksum_is_compared(tmp_path):
    fields = {"core:sha512": hashlib.sha512(Y.T.tobytes()).hexdigest()}
    assert open_recording(write_sigmf(tmp_path / "a", Y, fields=fields)).length == 200
    with pytest.warns(NearfieldWarning, match="sha512"):
        open_recording(write_sigmf(tmp_path / "b", -Y, fields=fields))


@pytest.mark.parametrize("direction", [(0, -1, 0), (1, 0, 0), (0.6, 0.8, 0)])
def test_a_line_in_any_direction_runs_from_channel_0(tmp_path, direction):
    places = np.array([0, 0.03, 0.09, 0.1, 0.2])
    points = [{"point": (np.multiply(direction, x) + [0, 0, 2]).tolist()} for x in places]
    meta = write_sigmf(tmp_path / "a", Y, captures=[{"spatial:element_geometry": points}])
    assert_allclose(open_recording(meta).positions_m, places, atol=1e-12)


def test_a_collection_is_ordered_by_channel_index_and_phase_aligned(tmp_path):
    def captures(m):
        later = [{"core:sample_start": 100, "spatial:phase_offset": -90}] * (m == 2)
        return [{"core:sample_start": 0, "spatial:phase_offset": 30 * m}, *later]

    received = Y * np.exp(1j * np.radians(30 * np.arange(5)))[:, None].astype(np.complex64)
    received[2, 100:] = Y[2, 100:] * -1j
    path = write_collection(tmp_path, received, captures=captures, order=[3, 0, 4, 1, 2])
    recording = open_recording(path)
    assert_allclose(recording.read(), Y, atol=1e-6)
    assert [segment.start for segment in recording.segments] == [0, 100]
    assert_allclose(recording.positions_m, line())


def test_a_capture_s_geometry_outranks_the_collection_s(tmp_path):
    path = write_collection(
        tmp_path, Y, captures=lambda m: [{"spatial:element_geometry": geometry([0.05 * m])}]
    )
    assert_allclose(open_recording(path).positions_m, 0.05 * np.arange(5))


@pytest.mark.parametrize(
    "captures, words",
    [
        (lambda m: [{"core:frequency": 5e9 + 1e6 * m}], "differ in frequency"),
        (lambda m: [{}, {"core:sample_start": 9, "core:global_index": 9 + m}], "out of step"),
    ],
)
def test_streams_that_were_not_received_together_are_refused(tmp_path, captures, words):
    with pytest.raises(NearfieldError, match=words):
        open_recording(write_collection(tmp_path, Y, captures=captures))


def test_streams_named_one_by_one_have_their_collection_s_geometry(tmp_path):
    write_collection(tmp_path, Y)
    assert_allclose(open_recording(f"{tmp_path}/rx*").positions_m, line())
    with pytest.warns(NearfieldWarning, match="4 of an array's 5"):
        some = open_recording([tmp_path / f"rx{m}" for m in (0, 1, 3, 4)])
    assert_allclose(some.positions_m, line()[[0, 1, 3, 4]])


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_sigmf_package_writes(tmp_path, suffix):
    sigmf.fromfile(write_sigmf(tmp_path / "a", Y)).tofile(tmp_path / f"b{suffix}")
    assert_array_equal(open_recording(tmp_path / "b").read(), Y)


def test_an_archived_collection_with_a_folder_per_stream(tmp_path):
    collection = write_collection(tmp_path, Y)
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        archive.add(collection, collection.name)
        for file in tmp_path.glob("rx*"):
            archive.add(file, f"{file.stem}/{file.name}")
    assert_array_equal(open_recording(tmp_path / "all.sigmf").read(), Y)


def test_an_archive_writes_nothing_whatever_its_members_are_called(tmp_path, monkeypatch):
    meta = write_sigmf(tmp_path / "a", Y)
    inner = tmp_path / "inner"
    inner.mkdir()
    monkeypatch.chdir(inner)
    with tarfile.open(inner / "a.sigmf", "w") as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            entry = tarfile.TarInfo(f"../escaped{file.suffix}")
            entry.size = file.stat().st_size
            archive.addfile(entry, io.BytesIO(file.read_bytes()))
    before = sorted(tmp_path.rglob("*"))
    assert_array_equal(open_recording("a.sigmf").read(), Y)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_truncated_archive_gives_what_it_has(tmp_path):
    meta, path = write_sigmf(tmp_path / "a", Y), tmp_path / "b.sigmf"
    with tarfile.open(path, "w") as archive:
        archive.add(meta, "a/a.sigmf-meta")
        archive.add(meta.with_suffix(".sigmf-data"), "a/a.sigmf-data")
    content = path.read_bytes()
    path.write_bytes(content[: content.index(Y.T.tobytes()) + 40 * 70])
    with pytest.warns(NearfieldWarning, match="truncated"):
        assert_array_equal(open_recording(path).read(), Y[:, :70])


def test_only_compressed_archives_have_a_size_limit(tmp_path, monkeypatch):
    meta = write_sigmf(tmp_path / "a", Y)
    for suffix in (".sigmf", ".sigmf.gz", ".sigmf.zip"):
        sigmf.fromfile(meta).tofile(tmp_path / f"b{suffix}")
    with zipfile.ZipFile(tmp_path / "stored.sigmf.zip", "w") as archive:
        for file in tmp_path.glob("a.*"):
            archive.write(file, file.name)
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 5000)
    for name in ("b.sigmf", "stored.sigmf.zip"):
        assert open_recording(tmp_path / name).length == 200
    for name in ("b.sigmf.gz", "b.sigmf.zip"):
        with pytest.raises(NearfieldError, match="cannot be streamed"):
            open_recording(tmp_path / name)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"fields": {"core:datatype": "rf32_le"}}, "iq_pairs=True"),
        ({"fields": {"core:datatype": "cf16_le"}}, "not a SigMF datatype"),
        ({"fields": {"core:num_channels": 10**9}}, "limits of 1 to"),
        ({"fields": {"core:num_channels": "5"}}, "core:num_channels"),
        ({"fields": {"core:num_channels": 4}}, "places 5 elements"),
        ({"fields": {"core:sample_rate": "fast"}}, "core:sample_rate"),
        ({"captures": [capture(0), capture(90), capture(10)]}, "out of order"),
        ({"captures": [{"spatial:element_geometry": [[0, 1, 0]]}]}, "point"),
        ({"data": b""}, "no samples"),
    ],
)
def test_wrong_metadata_is_named(tmp_path, change, words):
    with pytest.raises(NearfieldError, match=words):
        open_recording(write_sigmf(tmp_path / "a", Y, **change))


def test_a_missing_half_is_named(tmp_path):
    write_sigmf(tmp_path / "a", Y).unlink()
    with pytest.raises(NearfieldError, match=r"a\.sigmf-meta is missing.*add datatype"):
        open_recording(tmp_path / "a.sigmf-data")
    raw = open_recording(tmp_path / "a.sigmf-data", datatype="cf32_le", elements=5)
    assert_array_equal(raw.read(), Y)
    write_sigmf(tmp_path / "b", Y).with_suffix(".sigmf-data").unlink()
    with pytest.raises(NearfieldError, match=r"b\.sigmf-data is missing"):
        open_recording(tmp_path / "b")


def test_oversized_and_broken_metadata(tmp_path):
    meta = write_sigmf(tmp_path / "a", Y)
    meta.write_text(json.dumps({"global": {}}, indent=1)[:-1])
    with pytest.raises(NearfieldError, match="line 3"):
        open_recording(meta)
    with meta.open("wb") as file:
        file.truncate(limits.MAX_METADATA_BYTES + 1)
    with pytest.raises(NearfieldError, match="limit of 32 MiB"):
        open_recording(meta)
