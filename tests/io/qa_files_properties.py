"""Seeded properties of every reader: any shape comes back whole, and damage is never a crash."""

import copy
import json
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from gnuradio.nearfield import NearfieldError, NearfieldWarning, open_recording
from numpy.testing import assert_array_equal

from support.recordings import (
    capture,
    heimdall_frame,
    iq_columns,
    noise,
    write_collection,
    write_sigmf,
)

TRIALS = 100


def write_archive(path, y):
    sigmf.fromfile(write_sigmf(path.with_name("inner"), y)).tofile(path, overwrite=True)


def write_frames(path, y):
    parts = np.array_split(y, 3, axis=1)
    path.write_bytes(b"".join(heimdall_frame(part, k) for k, part in enumerate(parts)))


WRITERS = {
    "a.cfile": lambda path, y: path.write_bytes(y.T.tobytes()),
    "a.npy": lambda path, y: np.save(path, y),
    "a.npz": lambda path, y: np.savez(path, rx=y.T, fs=1e6),
    "deflated.npz": lambda path, y: np.savez_compressed(path, rx=y, fs=1e6),
    "a.mat": lambda path, y: scipy.io.savemat(path, {"note": "x", "rx": y}),
    "deflated.mat": lambda path, y: scipy.io.savemat(path, {"rx": y}, do_compression=True),
    "a.wav": lambda path, y: scipy.io.wavfile.write(path, 8000, iq_columns(y)),
    "a.iqf": write_frames,
    "a.sigmf-meta": lambda path, y: write_sigmf(path.with_suffix(""), y),
    "a.sigmf": write_archive,
    "a.sigmf.gz": write_archive,
    "a.sigmf.zip": write_archive,
}


def read_or_refuse(path, elements=None):
    """All the samples, or None after a refusal in one line. Any other error fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", NearfieldWarning)
        try:
            recording = open_recording(path, elements=elements)
            samples = np.hstack(list(recording.chunks()))
            assert samples.shape == (recording.channels, recording.length)
            recording.time_at(recording.length - 1)
            assert recording.positions_m is None or len(recording.positions_m) == len(samples)
        except NearfieldError as error:
            assert str(error)
            return None
    return samples


@pytest.mark.parametrize("name", WRITERS)
def test_any_shape_comes_back_whole_however_it_is_cut(tmp_path, name):
    rng = np.random.default_rng(1)
    for seed in range(4):
        y = noise(rng.integers(2, 17), rng.integers(40, 400), seed)
        WRITERS[name](tmp_path / name, y)
        recording = open_recording(tmp_path / name, elements=len(y))
        chunks = list(recording.chunks(rng.integers(7, 99)))
        assert all(c.dtype == np.complex64 and c.flags.c_contiguous for c in chunks)
        assert_array_equal(np.hstack(chunks), y)
        start, count = rng.integers(0, 40), rng.integers(0, 500)
        assert_array_equal(recording.read(start, count), y[:, start : start + count])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_gives_a_true_beginning_or_a_refusal(tmp_path, name):
    y, path = noise(3, 60), tmp_path / name
    WRITERS[name](path, y)
    content = path.read_bytes()
    for size in np.random.default_rng(2).integers(0, len(content), TRIALS // 3):
        path.write_bytes(content[:size])
        samples = read_or_refuse(path, 3)
        if samples is not None:
            assert_array_equal(samples, y[:, : samples.shape[1]])


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_bytes_give_samples_or_a_refusal(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(3)
    WRITERS[name](path, noise(3, 12))
    content = np.frombuffer(path.read_bytes(), np.uint8)
    read = 0
    for _ in range(TRIALS):
        damaged = content.copy()
        # Headers are at either end.
        places = rng.integers(-120, 300, rng.integers(1, 4)) % len(content)
        damaged[places] = rng.choice([0, 255, *rng.integers(0, 256, 2)], len(places))
        path.write_bytes(damaged.tobytes())
        read += read_or_refuse(path, 3) is not None
    assert read > 0 or name == "deflated.mat"


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    3,
    0.5,
    2**63,
    10**400,
    1e308,
    float("nan"),
    "",
    "x",
    "\0",
    "\ud800",
]
ODD_VALUES += [[], {}, [[]], [{}], {"point": 1}, "0001-01-01T00:00:00+23:00"]


def slots(node):
    """Every (container, key) in a JSON document."""
    keys = list(node) if isinstance(node, dict) else range(len(node)) if type(node) is list else ()
    for key in keys:
        yield node, key
        yield from slots(node[key])


@pytest.mark.parametrize("kind", ["recording", "collection", "stream"])
def test_any_value_in_any_metadata_field_gives_samples_or_a_refusal(tmp_path, kind):
    y, rng = noise(2, 30), np.random.default_rng(4)
    extras = {
        "core:global_index": 50,
        "core:datetime": "2024-01-01T00:00:00Z",
        "core:header_bytes": 0,
        "spatial:phase_offset": 1,
        "spatial:calibration": {"caltype": "ref"},
    }
    fields = {"core:offset": 0, "core:trailing_bytes": 0, "core:dataset": "a.sigmf-data"}
    captures = [capture(0, channels=2), {**capture(10, channels=2), **extras}]
    path = edited = write_sigmf(tmp_path / "a", y, fields=fields, captures=captures)
    if kind != "recording":
        path = write_collection(tmp_path, y)
        edited = path if kind == "collection" else tmp_path / "rx1.sigmf-meta"
    original = json.loads(edited.read_text())
    refused = 0
    for _ in range(2 * TRIALS):
        document = copy.deepcopy(original)
        choices = list(slots(document))
        container, key = choices[rng.integers(len(choices))]
        container[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        edited.write_text(json.dumps(document))
        refused += read_or_refuse(path) is None
    assert 0 < refused < 2 * TRIALS
