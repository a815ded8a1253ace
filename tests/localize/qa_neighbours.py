"""The strongest source is reported, with honest error bars, beside weaker ones."""

import itertools

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.fit.status import SOUND

from support.recorded import sampled
from support.recordings import strict_json_lines
from support.shapes import turn

SNAPSHOTS = 4096


def scored(array, coupling, trials, neighbours=1):
    """For each trial: the errors and deviations of θ and the range, and the status.

    In half of them, the first neighbour is within 28°.
    """
    rng, localizer = np.random.default_rng([array.elements, len(coupling)]), nf.Localizer(array)
    view, count = (30, 150) if array.is_line else (0, 360), 1 + neighbours
    for trial in range(trials):
        thetas, ranges = rng.uniform(*view, count), array.aperture_m * rng.uniform(1.5, 3, count)
        if trial % 2:
            thetas[1] = (thetas[0] + rng.uniform(-28, 28)) % 360
        levels_db = rng.uniform(18, 35) - np.append(0, rng.uniform(10, 30, neighbours))
        places = zip(thetas, ranges, strict=True)
        b = nf.Simulator(array, places, coupling=coupling, seed=trial).responses
        truth = b * 10 ** (levels_db / 10) @ b.conj().T + np.eye(array.elements)
        [source] = localizer.locate(sampled(rng, truth, SNAPSHOTS), snapshots=SNAPSHOTS).sources
        errors = turn(source.theta_deg, thetas[0]), source.range_m - ranges[0]
        yield np.abs(errors), (source.theta_std_deg, source.range_std_m), source.status


def columns(rows):
    return map(np.array, zip(*rows, strict=True))


def test_a_neighbour_10_to_30_db_weaker_is_allowed_for():
    arrays = [
        shape(m, wavelength=1) for shape in (nf.Array.ula, nf.Array.circle) for m in (5, 6, 8)
    ]
    cases = itertools.product(arrays, ["none", "dipole", "banded:3"])
    errors, stds, statuses = columns(row for case in cases for row in scored(*case, 40))
    ok, sigmas = statuses == "ok", errors / stds
    assert ok.mean() > 0.93 and np.mean(errors[:, 0] > 5) < 0.003
    assert np.mean(sigmas[ok].max(axis=1) > 4) < 0.02
    assert (np.mean(sigmas[ok] < 1.96, axis=0) > 0.92).all()
    assert np.median(errors[:, 0]) < 0.015 and np.median(stds[:, 0]) < 0.04


@pytest.mark.parametrize("shape", [nf.Array.ula, nf.Array.circle])
def test_more_late_echoes_than_elements_leave_a_bearing(shape):
    errors, stds, statuses = columns(scored(shape(5, wavelength=1), "dipole", 50, neighbours=6))
    usable = np.isin(statuses, SOUND)
    assert usable.mean() >= 0.9 and np.median(errors[:, 0]) < 0.5
    assert np.mean(errors[usable, 0] > 4 * stds[usable, 0]) <= 0.02


@pytest.mark.parametrize(
    "name, flags, theta_deg, range_m",
    [("weaker-circle", ["--circle", "14.7cm"], 79.0, 0.77), ("weaker-line", [], 47.4, 1.40)],
)
def test_the_reported_recordings(nearfield, shared, name, flags, theta_deg, range_m):
    path = shared / "reported" / f"{name}.sigmf-meta"
    fixes = strict_json_lines(nearfield("locate", path, "--snapshots", 4096, "--json", *flags).out)
    assert len(fixes) >= 4
    for [source] in (fix["sources"] for fix in fixes):
        assert source["status"] == "ok" and source["theta_std_deg"] < 1.5
        assert abs(source["theta_deg"] - theta_deg) < 3 * source["theta_std_deg"]
        assert abs(source["range_m"] - range_m) < 3 * source["range_std_m"]
