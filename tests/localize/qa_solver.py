"""The solver in numpy: against the kernels, and against the truth."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.localize.evidence import Region
from gnuradio.nearfield.localize.search import Grid
from gnuradio.nearfield.localize.solver import Solver
from gnuradio.nearfield.model.coupling import coupling_model
from gnuradio.nearfield.model.response import Mirror, Response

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
PANEL = np.array([(x, y, 0) for x in np.arange(4) - 1.5 for y in np.arange(4) - 1.5]) / 2
EIGHT = np.outer(np.arange(8) / 2 - 1.75, [1, 0, 0])
FLOOR = Mirror((0, 0, 1), -2, 0.5)


def even_grid(*axes, lobes=1):
    return Grid(axes, np.array([axis[1] - axis[0] for axis in axes]), lobes)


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


def response(points, coupling="none", scales=(1,), pattern=None, **more):
    arrays = (nf.Array(points, wavelength=1 / scale, pattern=pattern) for scale in scales)
    return Response([coupling_model(coupling, array) for array in arrays], **more)


@pytest.mark.parametrize("coupling", ["none", "dipole:0.45", "banded:2"])
@pytest.mark.parametrize("pattern", [None, "cos:1.5"])
@pytest.mark.parametrize(
    "points, place",
    [
        (EIGHT, [0.4, 0.3]),
        (EIGHT[:, ::-1], [0.4, 0.3]),
        (CIRCLE, [0.8, 4, 0.5]),
        (PANEL[:, [0, 2, 1]], [0.3, -0.5, 0.3]),
        (np.indices((2, 2, 2)).reshape(3, -1).T / 2, [0.7, 1, 0.3]),
    ],
)
def test_slopes_match_finite_differences(coupling, pattern, points, place):
    respond = response(
        points, coupling, (1, 1.02), pattern, mirrors=[FLOOR, Mirror((0, 1, 0), -3, 1)]
    )
    at = np.append(np.random.default_rng(0).uniform(0, 0.4, 2 * respond.prior_mean.size), place)
    steps = 1e-6 * np.eye(len(at))
    change = respond(at + steps)[0] - respond(at - steps)[0]
    np.testing.assert_allclose(respond(at)[1], change / 2e-6, atol=1e-6)


def wave(points, source, scale=1):
    paths = np.linalg.norm(points - source, axis=1)
    return np.linalg.norm(source) / paths * np.exp(-2j * np.pi * scale * paths)


def at(azimuth, elevation, r):
    level = np.cos(elevation)
    return r * np.array([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)])


def deviations(solver, truths, responses, trials=30):
    """Each trial's Mahalanobis distance², over its dimensions. ``responses`` is (F, M, N)."""
    rng, coordinates = np.random.default_rng(0), next(iter(solver.responses.values())).coordinates
    squares = []
    for _ in range(trials):
        matrices = [sampled(rng, 100 * b @ b.conj().T + np.eye(len(b)), 500) for b in responses]
        solution = solver.solve(np.array(matrices), 500)
        assert len(solution.sources) == len(truths)
        for source in solution.sources:
            errors = coordinates.difference(source.place, np.array(truths))
            squares.append(min(e @ np.linalg.solve(source.covariance, e) / len(e) for e in errors))
    return np.mean(squares), solution


REGION, V = Region(0.02, 0.8, 1), np.linspace(0, 0.9, 10)
AROUND = np.linspace(-np.pi, np.pi, 48, endpoint=False)


@pytest.mark.parametrize("azimuths", [[np.pi], [-2.0, 0.5]])
def test_a_circle_has_honest_error_bars_all_the_way_round(azimuths):
    grid = even_grid(np.linspace(0.2, 1, 5), AROUND, V)
    solver = Solver({"none": response(CIRCLE)}, grid, REGION, len(azimuths))
    b = np.transpose([wave(CIRCLE, at(azimuth, 0.5, 2.5)) for azimuth in azimuths])
    mean, solution = deviations(solver, [(np.cos(0.5), azimuth, 0.4) for azimuth in azimuths], [b])
    assert 0.5 < mean < 1.5 and {source.status for source in solution.sources} == {"ok"}


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("settings", [{}, {"height_m": -0.4}, {"sources": 2}], ids=str)
def test_the_kernels_agree_off_a_line(name, settings):
    array, rng, agreed = ARRAYS[name], np.random.default_rng(2), []
    count = settings.get("sources", 1)
    if array.elements < 6 * count - 4:
        count, settings = 1, {"coupling": "dipole"}
    solver = nf.Localizer(array, **settings)
    solver._careful = False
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


@pytest.mark.parametrize("reflection, model", [(0, "free"), (-0.4 + 0.1j, "floor")])
def test_the_evidence_finds_a_floor_and_its_reflection(reflection, model):
    source = at(np.arccos(0.5), 0, 8)
    image = source - [0, 0, 4]
    b = wave(EIGHT, source) + reflection * wave(EIGHT, image) * 8 / np.linalg.norm(image)
    responses = {"free": response(EIGHT), "floor": response(EIGHT, mirrors=[FLOOR])}
    solver = Solver(responses, even_grid(np.linspace(-1, 1, 48), V / 2), REGION)
    mean, solution = deviations(solver, [(0.5, 0.125)], [b[:, None]], trials=15)
    assert mean < 2 and solution.model == model
    assert solution.sources[0].coefficients == pytest.approx(
        [reflection] * bool(reflection), abs=0.1
    )


def test_several_frequencies_resolve_a_grating_lobe_and_share_their_information():
    points, scales, source = 2 * EIGHT, (1, 1.1, 1.2), at(np.arccos(0.6), 0, 400)
    grid, region = even_grid(np.linspace(-1, 1, 100), V / 20, lobes=2), Region(0.001, 0.04, 0.05)
    found = {}
    for used in (scales[:1], scales):
        solver = Solver({"none": response(points, scales=used)}, grid, region)
        b = [wave(points, source, scale)[:, None] for scale in used]
        matrices = np.array([each @ each.conj().T + np.eye(8) for each in b])
        [found[len(used)]] = solver.solve(matrices, 500).sources
    assert found[1].status == "ambiguous" != found[3].status
    assert found[3].place[0] == pytest.approx(0.6, abs=1e-5)
    assert found[3].precision[0, 0] / found[1].precision[0, 0] == pytest.approx(
        1 + 1.21 + 1.44, rel=0.02
    )
