"""Reading raw files, numpy and MATLAB matrices, and WAV."""

import os
import struct
import wave

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from gnuradio.nearfield import NearfieldError, NearfieldWarning, open_recording
from gnuradio.nearfield.io import limits
from numpy.testing import assert_allclose, assert_array_equal

from support.recordings import iq_columns, noise, riff_chunk

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfield.errors.NearfieldWarning")

Y = noise()


def write_channels(folder, samples):
    paths = [folder / f"rx{m}.cfile" for m in range(len(samples))]
    for path, channel in zip(paths, samples, strict=True):
        channel.tofile(path)
    return paths


def test_rx10_comes_after_rx9_however_a_shell_lists_them(tmp_path):
    samples = noise(12)
    paths = write_channels(tmp_path, samples)
    in_locale = sorted(paths, key=lambda path: path.name.replace(".", ""))
    for given in (paths, sorted(paths), in_locale, f"{tmp_path}/rx*.cfile"):
        assert_array_equal(open_recording(given).read(), samples)


def test_an_order_that_no_shell_gives_is_the_user_s(tmp_path):
    with pytest.warns(NearfieldWarning, match="rx4.cfile is channel 0"):
        assert_array_equal(open_recording(write_channels(tmp_path, Y)[::-1]).read(), Y[::-1])


def test_channels_of_unequal_length_are_cut_to_the_shortest(tmp_path):
    paths = write_channels(tmp_path, Y)
    Y[3, :150].tofile(paths[3])
    with pytest.warns(NearfieldWarning, match="150 samples of .*rx3"):
        assert_array_equal(open_recording(paths).read(), Y[:, :150])


def test_mistakes_in_a_list_of_channels(tmp_path):
    paths = write_channels(tmp_path, Y)
    with pytest.raises(NearfieldError, match="named twice"):
        open_recording([*paths, paths[0]])
    with pytest.raises(NearfieldError, match="4 channels, but elements says 5"):
        open_recording(paths[:4], elements=5)
    np.save(tmp_path / "whole.npy", Y)
    with pytest.raises(NearfieldError, match="either one file per channel"):
        open_recording([paths[0], tmp_path / "whole.npy"])
    with pytest.raises(NearfieldError, match="name it alone"):
        open_recording([tmp_path / "whole.npy", paths[0]])


def test_an_interleaved_file_needs_its_channel_count(tmp_path):
    path = tmp_path / "all.cfile"
    path.write_bytes(Y.T.tobytes())
    assert_array_equal(open_recording(path, elements=5).read(), Y)
    with pytest.raises(NearfieldError, match="add elements"):
        open_recording(path)
    path.write_bytes(Y.T.tobytes()[:-3])
    with pytest.warns(NearfieldWarning, match="truncated"):
        assert_array_equal(open_recording(path, elements=5).read(), Y[:, :-1])


def test_integer_samples_are_not_taken_for_floats(tmp_path):
    data = np.round(iq_columns(Y) * 2**15).astype("<i2").tobytes()
    for name in ("a.bin", "a.cs16"):
        (tmp_path / name).write_bytes(data)
    with pytest.raises(NearfieldError, match="datatype"):
        open_recording(tmp_path / "a.bin", elements=5)
    named = open_recording(tmp_path / "a.bin", elements=5, datatype="ci16_le")
    assert_allclose(named.read(), Y, atol=1e-4)
    assert_allclose(open_recording(tmp_path / "a.cs16", elements=5).read(), Y, atol=1e-4)


def test_what_is_no_recording_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "truth.csv").write_text("sample,theta_deg,range_m\n" + "0,50,0.2\n" * 9)
    os.mkfifo(tmp_path / "pipe")
    refusals = {
        "empty": "is empty",
        "truth.csv": "is text",
        "pipe": "not a regular file",
        "absent": "does not exist",
        "": "is a folder",
    }
    for name, words in refusals.items():
        with pytest.raises(NearfieldError, match=words):
            open_recording(tmp_path / name, elements=5)


def test_a_file_that_shrinks_after_opening(tmp_path):
    paths = write_channels(tmp_path, Y)
    recording = open_recording(paths)
    paths[1].write_bytes(b"")
    with pytest.raises(NearfieldError, match="shrank"):
        recording.read()


SAVERS = {
    "a.npy": lambda path, rx, **others: np.save(path, rx),
    "a.npz": np.savez,
    "deflated.npz": np.savez_compressed,
    "a.mat": lambda path, **variables: scipy.io.savemat(path, variables),
    "deflated.mat": lambda path, **v: scipy.io.savemat(path, v, do_compression=True),
    "version4.mat": lambda path, **variables: scipy.io.savemat(path, variables, format="4"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_matrix_either_way_round_beside_other_variables(tmp_path, name):
    others = {"R": Y @ Y.conj().T, "t": np.arange(200.0), "track": np.ones((90, 3)), "note": "x"}
    layouts = [Y, Y.T, Y.T.copy(), np.asfortranarray(Y), Y.astype(complex)]
    if "np" in name:
        layouts += [Y.astype(">c16"), Y[None]]
    for matrix in layouts:
        SAVERS[name](tmp_path / name, rx=matrix, **others)
        recording = open_recording(tmp_path / name)
        assert_array_equal(np.hstack(list(recording.chunks(77))), Y)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_choosing_variables(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path, before=Y, after=-Y)
    with pytest.raises(NearfieldError, match=r"variable with one of before \(5x200\), after"):
        open_recording(path)
    with pytest.raises(NearfieldError, match="no numeric variable 'rx'"):
        open_recording(path, variable="rx")
    assert_array_equal(open_recording(path, variable="after").read(), -Y)
    SAVERS[name](path, a=Y[0], b=Y[1], c=Y[2])
    with pytest.raises(NearfieldError, match="variable=.NAME,NAME"):
        open_recording(path)
    assert_array_equal(open_recording(path, variable="c,a,b").read(), Y[[2, 0, 1]])


@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
def test_real_valued_matrices_need_a_flag(tmp_path, name):
    layouts = [iq_columns(Y), iq_columns(Y).T.copy()]
    if name == "a.npy":
        layouts += [np.dstack([Y.real, Y.imag]), iq_columns(Y).reshape(200, 5, 2)]
    for matrix in layouts:
        SAVERS[name](tmp_path / name, rx=matrix)
        with pytest.raises(NearfieldError, match="real-valued.*iq_pairs=True"):
            open_recording(tmp_path / name)
        assert_array_equal(open_recording(tmp_path / name, iq_pairs=True).read(), Y)


def test_a_nearly_square_matrix_is_not_guessed_at(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, Y[:, :8])
    with pytest.raises(NearfieldError, match="channel_axis=0"):
        open_recording(path)
    assert_array_equal(open_recording(path, elements=5).read(), Y[:, :8])
    assert_array_equal(open_recording(path, channel_axis=1).read(), Y[:, :8].T)


@pytest.mark.parametrize("matrix, length", [(Y, 189), (Y.T.copy(), 197)])
def test_a_truncated_npy_file(tmp_path, matrix, length):
    path = tmp_path / "a.npy"
    np.save(path, matrix)
    path.write_bytes(path.read_bytes()[:-85])
    with pytest.warns(NearfieldWarning, match="truncated"):
        assert_array_equal(open_recording(path).read(), Y[:, :length])


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([MakesFolder(tmp_path / "unpickled")] * 4, object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", rx=Y, settings=objects)
    with pytest.raises(NearfieldError, match="pickled"):
        open_recording(tmp_path / "a.npy")
    assert_array_equal(open_recording(tmp_path / "a.npz").read(), Y)
    assert not (tmp_path / "unpickled").exists()


def test_limits_on_matrices(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 20_000)
    for name, save in SAVERS.items():
        save(tmp_path / name, rx=noise(5, 1000))
        if name in ("a.npy", "a.npz"):
            assert open_recording(tmp_path / name).length == 1000
        else:
            with pytest.raises(NearfieldError, match="cannot be streamed"):
                open_recording(tmp_path / name)
    np.lib.format.open_memmap(tmp_path / "wide.npy", "w+", np.complex64, (600, 2000))
    with pytest.raises(NearfieldError, match="600 channels"):
        open_recording(tmp_path / "wide.npy")
    (tmp_path / "long.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff" + b" " * 99)
    with pytest.raises(NearfieldError, match="header"):
        open_recording(tmp_path / "long.npy")


def test_a_damaged_matlab_type_is_refused_before_scipy_meets_it(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"note": "x", "rx": Y})
    before, _, after = path.read_bytes().rpartition(struct.pack("<II", 7, 4000))
    path.write_bytes(before + struct.pack("<II", 0, 4000) + after)
    with pytest.raises(NearfieldError, match="imaginary part"):
        open_recording(path)


def test_matlab_7_3_says_how_to_save_it(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(NearfieldError, match="-v7"):
        open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_wav(tmp_path, width):
    whole = np.round(iq_columns(Y).astype(float) * 2 ** (8 * width - 1)) + 128 * (width == 1)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((10, width, 48000, 0, "NONE", ""))
        file.writeframes(whole.astype("<i4").reshape(-1, 1).view("u1")[:, :width].tobytes())
    recording = open_recording(tmp_path / "a.wav")
    assert recording.sample_rate_hz == 48000
    assert_allclose(recording.read(), Y, atol=max(1e-6, 2.0 ** (1 - 8 * width)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floating_point_wav_whole_and_truncated(tmp_path, dtype):
    path = tmp_path / "a.wav"
    scipy.io.wavfile.write(path, 48000, iq_columns(Y).astype(dtype))
    assert_array_equal(open_recording(path).read(), Y)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.warns(NearfieldWarning, match="truncated"):
        assert_array_equal(open_recording(path).read(), Y[:, :-1])


def test_extensible_rf64_with_other_chunks_around_the_samples(tmp_path):
    data = Y.T.tobytes()
    layout = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 10, 48000, 320000, 40, 32, 22, 32, 0, 3)
    chunks = [
        riff_chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 200, 0)),
        riff_chunk(b"JUNK", b"odd"),
        riff_chunk(b"fmt ", layout),
        riff_chunk(b"data", data, size=0xFFFFFFFF),
        riff_chunk(b"LIST", b"x" * 100),
    ]
    (tmp_path / "a.wav").write_bytes(b"RF64\xff\xff\xff\xffWAVE" + b"".join(chunks))
    assert_array_equal(open_recording(tmp_path / "a.wav").read(), Y)


def test_a_wav_file_of_real_signals(tmp_path):
    path = tmp_path / "a.wav"
    microphones = np.cos(0.3 * np.arange(500)[:, None] + 0.4 * np.arange(6))
    scipy.io.wavfile.write(path, 48000, microphones)
    with pytest.warns(NearfieldWarning, match="do not look like I and Q"):
        open_recording(path)
    scipy.io.wavfile.write(path, 48000, microphones[:, :5].copy())
    with pytest.raises(NearfieldError, match="odd number"):
        open_recording(path)
