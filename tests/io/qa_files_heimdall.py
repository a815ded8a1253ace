"""Heimdall's frame header, and files of saved frames."""

import numpy as np
import pytest
from gnuradio.nearfield import NearfieldError, NearfieldWarning, open_recording
from gnuradio.nearfield.io.radios.heimdall_header import parse_header
from numpy.testing import assert_array_equal

from support.recordings import HeimdallHeader, heimdall_frame, noise

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

Y = noise(5, 400)
PARTS = np.split(Y, 4, axis=1)


def header(**changes):
    return parse_header(heimdall_frame(PARTS[0], **changes)[:1024])


def test_each_field_is_where_the_c_struct_puts_it():
    gains = (0, 9, 14, 27, 496)
    parsed = header(index=41, overdrive=0b10010, gains=gains, unit=3, illuminator=9, integration=8)
    assert (HeimdallHeader.gains.offset, HeimdallHeader.version.offset) == (108, 1020)
    assert (parsed.channels, parsed.length, parsed.index) == (5, 100, 41)
    assert (parsed.frequency_hz, parsed.sample_rate_hz) == (5e9, 1.2e6)
    assert parsed.gains_db == (0, 0.9, 1.4, 2.7, 49.6)
    assert parsed.overdriven == (1, 4)
    assert parsed.payload_bytes == 4000
    assert parsed.time == pytest.approx(1.7e9 - 100 / 1.2e6, abs=1e-6)
    assert parsed.usable


@pytest.mark.parametrize(
    "change", [{"kind": 3}, {"delay_sync": 0}, {"iq_sync": 0}, {"noise_source": 1}, {"length": 0}]
)
def test_only_synchronised_antenna_data_is_usable(change):
    assert not header(**change).usable


@pytest.mark.parametrize(
    "change, words",
    [
        ({"sync": 1}, "sync word"),
        ({"channels": 33}, "33 channels"),
        ({"channels": 0}, "0 channels"),
        ({"length": 2**32 - 1}, "limit"),
        ({"bits": 8}, "8-bit"),
    ],
)
def test_absurd_headers_are_refused(change, words):
    with pytest.raises(NearfieldError, match=words):
        header(**change)


@pytest.mark.parametrize(
    "last, now, between", [(4, 5, 0), (4, 8, 3), (2**32 - 1, 0, 0), (9, 0, None)]
)
def test_counting_lost_frames(last, now, between):
    assert header(index=now).frames_since(header(index=last)) == between


def test_consecutive_frames_are_one_segment(tmp_path):
    path = tmp_path / "capture.bin"
    path.write_bytes(b"".join(heimdall_frame(part, 7 + k) for k, part in enumerate(PARTS)))
    recording = open_recording(path)
    assert (len(recording.segments), recording.frequency_hz) == (1, 5e9)
    assert recording.sample_rate_hz == 1.2e6
    assert_array_equal(np.hstack(list(recording.chunks(130))), Y)


def test_gaps_retunes_and_other_frames_cut_segments(tmp_path):
    frames = [
        heimdall_frame(noise(5, 33), 0, kind=3),
        heimdall_frame(PARTS[0], 1),
        heimdall_frame(PARTS[1], 4),
        heimdall_frame(Y[:, :0], 5, kind=1),
        heimdall_frame(PARTS[0], 6, iq_sync=0),
        heimdall_frame(PARTS[2], 7),
        heimdall_frame(PARTS[3], 8, frequency=433_000_000),
    ]
    path = tmp_path / "a.iqf"
    path.write_bytes(b"".join(frames))
    with pytest.warns(NearfieldWarning, match="^2 of the frames .* left out"):
        recording = open_recording(path)
    found = [(s.start, s.lost, s.frequency_hz) for s in recording.segments]
    assert found == [(0, 0, 5e9), (100, 200, 5e9), (200, 200, 5e9), (300, 0, 433e6)]
    assert_array_equal(recording.read(), Y)


@pytest.mark.parametrize(
    "ending, words",
    [(slice(500), "truncated"), (slice(3000), "truncated"), (slice(1, None), "damaged")],
)
def test_a_file_gives_its_whole_frames(tmp_path, ending, words):
    path = tmp_path / "a.iqf"
    path.write_bytes(heimdall_frame(PARTS[0], 0) + heimdall_frame(PARTS[1], 1)[ending])
    with pytest.warns(NearfieldWarning, match=words):
        assert_array_equal(open_recording(path).read(), PARTS[0])


@pytest.mark.parametrize("joined", [False, True])
def test_the_recorder_s_files_are_one_recording_in_order_of_number(tmp_path, joined):
    for index, part in enumerate(PARTS, 8):
        frame = heimdall_frame(part, index, stamp=1_700_000_000_000 + index)
        (tmp_path / f"run_{index}.iqf").write_bytes(frame + bytes(1 << 18))
    paths = sorted(tmp_path.iterdir())  # As a shell lists them: 10, 11, 8, 9.
    if joined:
        (tmp_path / "all").write_bytes(b"".join(path.read_bytes() for path in paths))
    recording = open_recording(tmp_path / "all" if joined else paths)
    assert len(recording.segments) == 1
    assert_array_equal(np.hstack(list(recording.chunks(130))), Y)


def test_a_gap_across_a_calibration_is_as_long_as_it_lasted(tmp_path):
    """Twenty short frames take 0.5 s. Data frames would have taken 2 s."""
    frames = [heimdall_frame(Y[:, :0], index, kind=1, rate=1000) for index in range(22)]
    for index, stamp in ((0, 100), (21, 700)):
        frames[index] = heimdall_frame(PARTS[0], index, rate=1000, stamp=1_700_000_000_000 + stamp)
    (tmp_path / "a.iqf").write_bytes(b"".join(frames))
    assert [segment.lost for segment in open_recording(tmp_path / "a.iqf").segments] == [0, 500]


def test_a_file_with_no_usable_frame(tmp_path):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(Y, kind=3))
    with pytest.raises(NearfieldError, match="no whole, synchronised"):
        open_recording(tmp_path / "a.iqf")
