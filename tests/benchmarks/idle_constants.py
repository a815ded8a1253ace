"""Every tuned constant matters: doubled or halved, it changes a fix.

Each scene is one chosen draw, so this is no part of the suite. Run it with ``./run test FILE``.
"""

import numpy as np
import pytest
from gnuradio import nearfield as nf

from support.constants import CONSTANTS, LATER, SHAPED, scaled
from support.lines import exact, line, wavefront
from support.recorded import SET_UPS, agree, localizer, located, recorded
from support.rooms import SNAPSHOTS, above_floor, frames, in_box, walk
from support.shapes import ARRAYS, somewhere
from support.shapes import frames as frames_in_space


def changes_a_fix(name):
    solver = localizer(name)
    return not all(agree(located(solver, name, s), rows) for s, rows in recorded()[name].items())


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("label", CONSTANTS)
def test_a_constant_cannot_be_doubled_or_halved_unnoticed(label, factor):
    with scaled(label, factor):
        assert any(map(changes_a_fix, SET_UPS))


def looks():
    """The fixes of streams and single frames that need a second fit, the cheapest first."""
    five, eight = line(5), line(8)
    rng, (theta_deg, r) = np.random.default_rng(0), walk(5, 40)
    receivers = np.exp(0.08 * rng.standard_normal(5) + 0.02j * rng.standard_normal(5))
    uneven = 100 * exact(wavefront(five, 60, 4)) + np.diag([4, 1, 1, 1, 1])
    faint = uneven - np.diag([3, 0, 0, 0, 0]) + 0.9 * exact(wavefront(five, 120, 4))
    floor, far = above_floor(five, theta_deg, r, 2), walk(8, 12)
    dipoles = nf.Simulator(
        nf.Array(five, wavelength=1), zip(theta_deg, r, strict=True), coupling="dipole"
    )
    return [
        (frames((floor * receivers)[:9]), {}),
        (frames(above_floor(eight, *far, 1.5)), {}),
        (frames(in_box(rng, eight, *far, 0.15)), {}),
        (frames(floor[:3]), {"surroundings": "floor:2"}),
        (frames(np.r_[floor[:14], wavefront(five, theta_deg, r)[14:22]]), {}),
        (frames(dipoles.responses.T, 5), {}),
        *((frames(floor[::-1], snr_db), {}) for snr_db in (0, -3, -6)),
        *(
            (frames(in_box(rng, five, theta_deg, r, 0.03)[:8], snr_db), {})
            for snr_db in (0, 3, 6, 9)
        ),
        (frames(in_box(rng, line(12), *walk(12, 1), 0.15)), {"range_m": (8, 2000)}),
        (
            frames(
                sum(0.5**k * wavefront(line(12), [30 + 35 * k], [20 + 9 * k]) for k in range(4))
            ),
            {},
        ),
        (frames(in_box(rng, line(40), *walk(40, 1), 0.3)), {"coupling": "none"}),
        (frames(wavefront(line(70), [60], [200]) * np.exp(0.1 * rng.standard_normal(70))), {}),
        ([uneven + faint], {"sources": "auto"}),
        *(
            ([10 * exact(wavefront(five, 60, 4)) + np.diag([k, 1, 1, 1, 1])], {})
            for k in (1.3, 1.45)
        ),
        ([uneven], {"sources": "auto"}),
    ]


def fixes_of(covariances, settings):
    array = nf.Array(line(len(covariances[0])), wavelength=1)
    stream = nf.Localizer(array, **settings).stream()
    return [stream.locate(each, snapshots=SNAPSHOTS).to_dict() for each in covariances]


@pytest.fixture(scope="module")
def usual():
    return [(look, fixes_of(*look)) for look in looks()]


@pytest.mark.parametrize("label", LATER)
def test_no_constant_of_a_second_fit_is_idle(label, usual):
    def changes(factor):
        with scaled(label, factor):
            return any(fixes_of(*look) != fixes for look, fixes in usual)

    assert changes(2) or changes(0.5)


@pytest.mark.parametrize("label", SHAPED)
def test_no_constant_of_a_shape_or_a_size_is_idle(label):
    array = nf.Array.grid(16, 12, wavelength=1) if "SUBARRAY" in label else ARRAYS["circle of 5"]

    def fixes():
        rng, localizer = np.random.default_rng(0), nf.Localizer(array)
        localizer._estimator.careful = False
        places = somewhere(rng, array, 4 if "SUBARRAY" in label else 60, raised=True)[:, None]
        matrices = frames_in_space(
            rng, array, places, snr_db=-25 if "SUBARRAY" in label else 10, coupled=True
        )
        return [localizer.locate(each, snapshots=500).to_dict() for each in matrices]

    usual = fixes()
    for factor in 0.25, 4:
        with scaled(label, factor):
            if fixes() != usual:
                return
    pytest.fail("no fix changed")
