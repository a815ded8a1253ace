"""Files as other tools write them: raw layouts, loose collections, HDF5 and Touchstone."""

import json

import numpy as np
import pytest
from gnuradio import nearfield as nf
from numpy.testing import assert_allclose, assert_array_equal

from support.receivers import assert_near, band, heard, tone, wavefront
from support.recordings import (
    assert_refused,
    geometry,
    line,
    noise,
    scene,
    strict_json_lines,
    write_sigmf,
)

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

SIGNALS = {
    "noise": None,
    "tone": tone(8192, 0.042),
    "narrow": band(1, 8192, 0.01, 0.1),
    "late burst": band(1, 8192, 0.2) * (np.arange(8192) > 6000),
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("theta_deg, range_m, snr_db", [(50, 0.2, 25), (90, 0.3, 10), (120, 50, 0)])
def test_a_raw_file_s_layout_is_found_and_named(tmp_path, signal, theta_deg, range_m, snr_db):
    y = heard(wavefront(theta_deg, range_m), signal=SIGNALS[signal], snr_db=snr_db)
    whole, interleaved = tmp_path / "whole.iq", tmp_path / "interleaved.iq"
    whole.write_bytes(y.tobytes())
    interleaved.write_bytes(y.T.tobytes())
    assert_array_equal(nf.open_recording(interleaved, elements=5).read(), y)
    assert_array_equal(nf.open_recording(whole, elements=5, channel_axis=0).read(), y)
    with pytest.warns(nf.NearfieldWarning, match="one channel after another, and is read that way"):
        assert_array_equal(nf.open_recording(whole, elements=5).read(), y)
    with pytest.warns(nf.NearfieldWarning, match="seems to hold one channel after another"):
        nf.open_recording(whole, elements=5, channel_axis=1)
    with pytest.warns(nf.NearfieldWarning, match="seems to interleave"):
        nf.open_recording(interleaved, elements=5, channel_axis=0)


def test_one_stream_is_not_silently_taken_for_several(tmp_path):
    (tmp_path / "a.iq").write_bytes(band(2, 40_000, 0.05).astype(np.complex64).tobytes())
    with pytest.warns(nf.NearfieldWarning, match="looks like one stream"):
        nf.open_recording(tmp_path / "a.iq", elements=5)


@pytest.mark.parametrize("name", ["sc16", "SC16", "CS16", "ci16_LE"])
def test_drivers_names_for_sample_types(tmp_path, name):
    (tmp_path / "a").write_bytes(np.array([16384, -8192] * 4, "<i2").tobytes())
    recording = nf.open_recording(tmp_path / "a", elements=2, datatype=name)
    assert_array_equal(recording.read(), np.full((2, 2), 0.5 - 0.25j))


@pytest.fixture
def packets(tmp_path):
    """For each packet, a recording per channel, and a collection with no "collection" object."""
    y = np.split(scene(length=4096), 2, axis=1)
    for number, packet in zip((99, 107), y, strict=True):
        streams = [{"name": f"p-{number}-CH{m:02}"} for m in range(5)]
        (tmp_path / f"p-{number}.sigmf-collection").write_text(
            json.dumps({"core:streams": streams})
        )
        for stream, row in zip(streams, packet, strict=True):
            fields = {"core:collection": f"p-{number}.sigmf-collection"}
            captures = [{"core:sample_start": 0, "core:frequency": 5e9}]
            write_sigmf(tmp_path / stream["name"], row[None], fields=fields, captures=captures)
    return y


@pytest.mark.parametrize(
    "pattern", ["p-*", "p-*.sigmf-meta", "p-*.sigmf-data", "p-*.sigmf-collection"]
)
def test_loose_collections_open_however_they_are_named(nearfield, tmp_path, packets, pattern):
    assert_array_equal(nf.open_recording(tmp_path / pattern).read(), np.hstack(packets))
    outcome = nearfield("locate", *sorted(tmp_path.glob(pattern)), "--spacing", "3cm", "--json")
    fixes = strict_json_lines(outcome.out)
    assert len(fixes) == 2 and outcome.err == ""
    for fix in fixes:
        assert_near(fix["sources"][0], 50, 0.2)


def test_one_channel_of_a_collection_stands_for_it(tmp_path, packets):
    assert_array_equal(nf.open_recording(tmp_path / "p-107-CH03").read(), packets[1])


@pytest.mark.parametrize("offset", [0, 512])
def test_hdf5_is_named(nearfield, tmp_path, offset):
    (tmp_path / "a.dat").write_bytes(bytes(offset) + b"\x89HDF\r\n\x1a\n" + noise().tobytes())
    assert_refused(nearfield("locate", tmp_path / "a.dat", "--elements", 5), "HDF5", ".npy")


@pytest.mark.parametrize("flags, order", [([], 1), (["--channels", "4-0"], -1)])
@pytest.mark.parametrize("kind", ["npy", "bare", "mistaken"])
def test_annotations_hold_the_geometry_that_was_used(nearfield, tmp_path, kind, flags, order):
    y, path = scene()[::order], tmp_path / "a.npy"
    np.save(path, y)
    if kind != "npy":
        capture = {"core:sample_start": 0, "spatial:element_geometry": geometry(line(5, 0.05))}
        path = write_sigmf(tmp_path / "a", y, captures=[] if kind == "bare" else [capture])
    flags = [*flags, "--frequency", "5G", "--spacing", "3cm", "--annotate", tmp_path / "new"]
    assert nearfield("locate", path, *flags).code == 0
    document = json.loads((tmp_path / "new.sigmf-meta").read_text())
    [capture], [annotation] = document["captures"], document["annotations"]
    points = [each["point"] for each in capture["spatial:element_geometry"]]
    assert_allclose(points, np.outer(line()[::order], [0, 1, 0]), atol=1e-12)
    assert annotation["spatial:signal_bearing"]["azimuth"] == pytest.approx(-40, abs=0.2)


# Z = [[75, 25], [25, 50]] ohms has a determinant of 3125. Into 50 ohms, (Z + 50 I)⁻¹ times the mean
# of its diagonal, 112.5, is [[100, -25], [-25, 125]] · 112.5 / 11875. Rows are 11, 21, 12, 22.
COUPLING = np.array([[100, -25], [-25, 125]]) * 112.5 / 11875
PARAMETERS = {
    "S": ([1875 / 11875, 2500 / 11875, 2500 / 11875, -625 / 11875], [1, 1, 1, 1]),
    "Z": ([75, 25, 25, 50], [1 / 50] * 4),
    "Y": ([0.016, -0.008, -0.008, 0.024], [50] * 4),
    "H": ([62.5, -0.5, 0.5, 0.02], [1 / 50, 1, 1, 50]),
    "G": ([1 / 75, 1 / 3, -1 / 3, 125 / 3], [50, 1, 1, 1 / 50]),
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", [*PARAMETERS, "y"])
def test_every_touchstone_parameter_gives_the_matrix_worked_by_hand(tmp_path, kind, version):
    """Version 1 normalises to the reference resistance, and version 2 does not."""
    values, normalised = map(np.array, PARAMETERS[kind.upper()])
    row = " ".join(f"{value} 0" for value in values * (normalised if version == 1 else 1))
    lines = ["! Y and Z in a comment", f"# GHz {kind} RI R 50 ! h", f"5 {row}"]
    if version == 2:
        keys = ["[Number of Ports] 2", "[Two-Port Data Order] 21_12", "[Number of Frequencies] 1"]
        lines = ["[Version] 2.0", lines[1], *keys, "[Network Data]", lines[2], "[End]"]
    path = tmp_path / ("a.ts" if version == 2 else "a.s2p")
    path.write_text("\n".join(lines) + "\n")
    assert_allclose(nf.read_touchstone(path, nf.Array.ula(2, frequency=5e9)), COUPLING, atol=1e-9)


@pytest.mark.parametrize(
    "pattern, flags",
    [
        ("channel-after-channel.iq", ["--elements", 5, "--frequency", "868M", "--channel-axis", 0]),
        ("recorder-frames_*", []),
        ("loose-collections-*", []),
    ],
)
def test_the_sample_files(nearfield, shared, pattern, flags):
    files = sorted((shared / "troubles").glob(pattern))
    outcome = nearfield("locate", *files, *flags, "--spacing", "17cm", "--json")
    assert outcome.out and outcome.err == ""
    for fix in strict_json_lines(outcome.out):
        assert_near(fix["sources"][0], 60, 1.2)
