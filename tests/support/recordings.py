"""Recordings for tests, made without the package's own writers or models."""

import ctypes
import json
import struct

import numpy as np

SPEED_OF_LIGHT = 299_792_458.0


def noise(channels=5, length=200, seed=0):
    """Complex64 samples well inside ±1."""
    parts = np.random.default_rng(seed).uniform(-0.7, 0.7, (channels, length, 2))
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def line(channels=5, spacing_m=0.03):
    return (np.arange(channels) - (channels - 1) / 2) * spacing_m


def scene(theta_deg=50, range_m=0.2, *, frequency=5e9, positions=None, length=2048, seed=0):
    """One source 30 dB above the noise, on uncoupled elements."""
    x = line() if positions is None else np.asarray(positions)
    paths = np.hypot(
        range_m * np.cos(np.radians(theta_deg)) - x, range_m * np.sin(np.radians(theta_deg))
    )
    response = (
        range_m / paths * np.exp(-2j * np.pi * (paths - range_m) * frequency / SPEED_OF_LIGHT)
    )
    draws = np.random.default_rng(seed).standard_normal((len(x) + 1, length, 2)) @ [1, 1j]
    return (0.1 * (np.outer(response, draws[0]) + 0.03 * draws[1:])).astype(np.complex64)


def geometry(positions):
    return [{"point": [0, float(y), 0]} for y in positions]


def write_sigmf(stem, samples, *, fields=None, captures=None, data=None):
    """cf32_le at 1 MS/s; by default one capture at 5 GHz, with elements 3 cm apart."""
    if captures is None:
        captures = [capture(0, channels=len(samples))]
    document = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": 1e6,
            "core:num_channels": len(samples),
            "core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": True}],
            **(fields or {}),
        },
        "captures": captures,
        "annotations": [],
    }
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps(document, indent=1))
    meta.with_suffix(".sigmf-data").write_bytes(samples.T.tobytes() if data is None else data)
    return meta


def capture(start, frequency=5e9, *, channels=5):
    return {
        "core:sample_start": start,
        "core:frequency": frequency,
        "spatial:element_geometry": geometry(line(channels)),
    }


def write_collection(folder, samples, *, captures=None, order=None):
    """A recording per channel; ``captures(channel)`` gives each one's captures."""
    count = len(samples)
    for m in range(count):
        write_sigmf(
            folder / f"rx{m}",
            samples[m : m + 1],
            fields={
                "core:collection": "array",
                "spatial:num_elements": count,
                "spatial:channel_index": m,
            },
            captures=captures(m) if captures else [{"core:sample_start": 0, "core:frequency": 5e9}],
        )
    fields = {
        "core:version": "1.2.0",
        "core:streams": [{"name": f"rx{m}", "hash": "0"} for m in order or range(count)],
        "spatial:element_geometry": geometry(line(count)),
    }
    path = folder / "array.sigmf-collection"
    path.write_text(json.dumps({"collection": fields}))
    return path


def iq_columns(samples):
    """(n, 2M) float32: I, Q, I, Q..."""
    return np.ascontiguousarray(samples.T).view(np.float32)


def riff_chunk(kind, content, size=None):
    stated = len(content) if size is None else size
    return kind + struct.pack("<I", stated) + content + b"\0" * (len(content) % 2)


_U32, _U64 = ctypes.c_uint32, ctypes.c_uint64


class HeimdallHeader(ctypes.Structure):
    """The fields in Heimdall's order, so that the C ABI decides the padding."""

    _fields_ = [
        *((name, _U32) for name in ("sync", "kind")),
        ("hardware", ctypes.c_char * 16),
        *((name, _U32) for name in ("unit", "channels", "illuminator")),
        *((name, _U64) for name in ("frequency", "adc_rate", "rate")),
        ("length", _U32),
        ("stamp", _U64),
        *((name, _U32) for name in ("block", "index")),
        ("integration", _U64),
        *((name, _U32) for name in ("data_type", "bits", "overdrive")),
        ("gains", _U32 * 32),
        *((name, _U32) for name in ("delay_sync", "iq_sync", "state", "noise_source")),
        ("reserved", _U32 * 192),
        ("version", _U32),
    ]


def heimdall_frame(samples, index=0, **changes):
    fields = {
        "sync": 0x2BF7B95A,
        "hardware": b"kraken5",
        "channels": len(samples),
        "frequency": 5_000_000_000,
        "adc_rate": 2_400_000,
        "rate": 1_200_000,
        "length": samples.shape[1],
        "stamp": 1_700_000_000_000,
        "block": 77,
        "index": index,
        "data_type": 3,
        "bits": 32,
        "delay_sync": 1,
        "iq_sync": 1,
        "state": 6,
        "version": 7,
    }
    return bytes(HeimdallHeader(**{**fields, **changes})) + samples.tobytes()


def strict_json_lines(text):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return [json.loads(row, parse_constant=refuse) for row in text.splitlines()]


def assert_refused(outcome, *words):
    """One line on stderr that has these words, nothing on stdout, and a failing status."""
    assert outcome.code in (1, 2)
    assert outcome.out == ""
    (error,) = [row for row in outcome.err.splitlines() if not row.startswith("note: ")]
    assert error.startswith("error: ")
    for word in words:
        assert word in error
