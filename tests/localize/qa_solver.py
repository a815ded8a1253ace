"""The solver in numpy: against the kernels, and against the truth."""

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.lines import coupled, exact, line, wavefront
from support.recorded import (
    CORRECTED,
    SET_UPS,
    agree,
    as_fix,
    by_numpy,
    localizer,
    located,
    rows,
    sampled,
)
from support.shapes import ARRAYS, frames, somewhere

TURNS = np.arange(7) * 2 * np.pi / 7
CIRCLE = 0.6 * np.stack([np.cos(TURNS), np.sin(TURNS), 0 * TURNS], -1)


def test_the_kernels_agree_from_blind_starts():
    """Where nothing fits, the two descents may end in different minima. Trusted fixes may not."""
    outcomes = []
    for name, set_up in SET_UPS.items():
        solver = localizer(name)
        for seed in range(
            1000, 1000 + 30 // set_up.frames * ("method" not in dict(set_up.settings))
        ):
            ours, theirs = by_numpy(solver, name, seed), located(solver, name, seed)
            trusted = any({row[2] for row in each} == {"ok"} for each in (ours, theirs))
            outcomes.append((trusted, agree(ours, theirs, sigmas=0.1, bars=0.05)))
    trusted, agreed = np.array(outcomes).T
    assert trusted.sum() > 100
    assert agreed[trusted].mean() >= 0.97 and agreed.mean() >= 0.95


@pytest.mark.parametrize("name", CORRECTED)
def test_they_agree_where_the_release_was_wrong(name):
    solver = localizer(name)
    for seed in CORRECTED[name]:
        assert agree(by_numpy(solver, name, seed), located(solver, name, seed), bars=0.05), seed


@pytest.mark.parametrize("elements", [16, 24, 40, 64])
def test_noise_eigenvalues_that_lie_close_give_no_second_source(elements):
    array, rng = nf.Array.ula(elements, wavelength=1), np.random.default_rng(0)
    b = array.steering(70, 2 * array.fresnel_region_m[0])
    truths = [
        10 ** rng.uniform(-1.5, 0) * np.outer(b, b.conj()) + np.eye(elements) for _ in range(100)
    ]
    frames = [sampled(rng, truth, 10_000) for truth in truths]
    fixes = nf.Localizer(array, sources="auto").locate_many(frames, snapshots=10_000)
    assert (fixes.status[:, 1:] == "").all() and np.mean(fixes.status[:, 0] == "ok") > 0.95


def test_python_sees_the_evidence_the_coupling_and_the_precision():
    array, c = nf.Array.ula(7, wavelength=1), [0.3 + 0.2j, -0.1j]
    source = nf.Source(60, 6)
    matrix = 100 * exact(coupled(wavefront(line(7), 60, 6), np.array(c))) + np.eye(7)
    solution = nf.Localizer(array).solve(matrix, snapshots=4096)
    assert solution.model == max(solution.log_evidence, key=solution.log_evidence.get) == "banded:3"
    assert solution.log_evidence.keys() == {"none", "dipole", "banded:3"}
    [found] = solution.sources
    assert found.coefficients == pytest.approx(c, abs=0.01)
    bound = nf.cramer_rao_bound(array, source, snapshots=4096, coupling="banded:3", coefficients=c)
    std_v = np.sqrt(np.linalg.inv(found.precision)[-1, -1])
    assert std_v * 6**2 == pytest.approx(bound.range_std_m[0], rel=0.05)
    with pytest.raises(nf.NearfieldError, match="all zeros"):
        nf.Localizer(array).solve(0 * matrix, snapshots=4096)


def wave(points, source, scale=1):
    paths = np.linalg.norm(points - source, axis=1)
    return np.linalg.norm(source) / paths * np.exp(-2j * np.pi * scale * paths)


def at(azimuth, elevation, r):
    level = np.cos(elevation)
    return r * np.array([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)])


@pytest.mark.parametrize("azimuths", [[np.pi], [-2.0, 0.5]])
def test_a_circle_has_honest_error_bars_all_the_way_round(azimuths):
    """The mean Mahalanobis distance², over its dimensions."""
    rng, array, squares = np.random.default_rng(0), nf.Array(CIRCLE, wavelength=1), []
    localizer = nf.Localizer(array, coupling="none", sources=len(azimuths))
    b = np.transpose([wave(CIRCLE, at(azimuth, 0.5, 2.5)) for azimuth in azimuths])
    truths = np.array([(np.cos(0.5), azimuth, 0.4) for azimuth in azimuths])
    for _ in range(30):
        matrix = sampled(rng, 100 * b @ b.conj().T + np.eye(7), 500)
        sources = localizer.solve(matrix, snapshots=500).sources
        assert [(source.status, source.resolved) for source in sources] == [("ok", True)] * len(b.T)
        for source in sources:
            errors = array.coordinates.difference(source.place, truths)
            squares.append(min(e @ np.linalg.solve(source.covariance, e) / 3 for e in errors))
    assert 0.5 < np.mean(squares) < 1.5


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("settings", [{}, {"height_m": -0.4}, {"sources": 2}], ids=str)
def test_the_kernels_agree_off_a_line(name, settings):
    array, rng, agreed = ARRAYS[name], np.random.default_rng(2), []
    count = settings.get("sources", 1)
    if array.elements < 6 * count - 4:
        count, settings = 1, {"coupling": "dipole"}
    solver = nf.Localizer(array, **settings)
    solver._estimator.careful = False
    for trial in range(8):
        places = somewhere(rng, array, count, raised=trial % 2)
        places[:, 2] = settings.get("height_m", places[:, 2])
        [matrix] = frames(rng, array, places[None], coupled=trial % 4 > 1)
        ours, theirs = (
            as_fix(solver, solver.solve(matrix, snapshots=500)),
            solver.locate(matrix, snapshots=500),
        )
        pairs = list(zip(ours.sources, theirs.sources, strict=False))
        agreed.append(
            agree(rows([ours]), rows([theirs]), bars=0.08)
            and all(
                abs(a.elevation_deg - b.elevation_deg) < 0.1 * b.elevation_std_deg + 1e-3
                for a, b in pairs
            )
            and all(
                a.elevation_std_deg == pytest.approx(b.elevation_std_deg, 0.08, 1e-3)
                for a, b in pairs
            )
            and all(abs(a.correlation - b.correlation) < 0.05 for a, b in pairs)
        )
    assert sum(agreed) >= 7
