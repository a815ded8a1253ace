"""Geometry, steering, coupling and units, against closed forms and published values."""

import numpy as np
import pytest
from gnuradio import nearfield as nf
from gnuradio.nearfield.model import dipole, units
from gnuradio.nearfield.model.coupling import coupling_model

from support.lines import coupled, line, wavefront

ARRAY = nf.Array.ula(5, wavelength=1)


def test_the_papers_array():
    array = nf.Array.ula(5, frequency=5e9)
    assert array.wavelength_m == pytest.approx(0.0599584916)
    np.testing.assert_allclose(array.positions_m / array.wavelength_m, [-1, -0.5, 0, 0.5, 1])
    np.testing.assert_allclose(
        np.divide(array.fresnel_region_m, array.wavelength_m), [1.75, 8], 3e-3
    )


def test_positions_are_measured_from_the_centre():
    np.testing.assert_allclose(nf.Array([1, 2, 5], wavelength=9).positions_m, [-2, -1, 2])
    np.testing.assert_allclose(nf.Array([-2, -1, 3], wavelength=9).positions_m, [-2, -1, 3])
    np.testing.assert_allclose(ARRAY.select([4, 0, 1]).positions_m, [1, -1, -0.5])


def test_steering_is_the_spherical_wave():
    thetas, ranges = np.array([[0], [35], [90], [170]]), np.array([1.3, 4, 500])
    wanted = wavefront(line(5), thetas, ranges)
    np.testing.assert_allclose(ARRAY.steering(thetas, ranges), wanted, atol=1e-11)
    assert abs(ARRAY.steering(30, 3)[-1]) > 1 > abs(ARRAY.steering(30, 3)[0])


def test_the_fresnel_phase_is_right_to_second_order():
    def error(r):
        return np.abs(np.angle(ARRAY.steering(50, r, fresnel=True) / ARRAY.steering(50, r))).max()

    assert error(10) < 0.02
    assert error(10) / error(100) == pytest.approx(100, rel=0.1)


def test_banded_coupling_is_symmetric_toeplitz_and_a_left_out_element_still_couples():
    c = np.array([0.3 + 0.2j, -0.1j])
    wanted = coupled(wavefront(line(5), 50, 3), c)
    for spec, coefficients in (("banded:3", c), ([1, *c], None)):
        model = coupling_model(spec, ARRAY.select([0, 1, 3, 4]))
        np.testing.assert_allclose(model.response(50, 3, coefficients), wanted[[0, 1, 3, 4]])


def test_half_wave_impedances_are_the_textbook_ones():
    found = dipole.mutual_impedance(np.array([1e-5, 0.25, 0.5, 1.0]))
    np.testing.assert_allclose(
        found, [73.1 + 42.5j, 40.8 - 28.3j, -12.5 - 29.9j, 4 + 17.7j], atol=0.1
    )


@pytest.mark.parametrize("length", [0.1, 0.5, 1.0])
def test_the_lift_is_the_extra_phase_of_the_mutual_impedance(length):
    impedance = dipole.mutual_impedance(np.array(20.0), length)  # far away, j exp(-j k r) / r
    assert dipole.lift(length) == pytest.approx(-20 * np.angle(impedance / 1j) / (2 * np.pi), 0.01)


def test_a_dipoles_length_is_allowed_for_alike_in_the_response_and_the_fix():
    b = coupling_model("dipole:0.8", ARRAY).response(35, 2, 0.4 + 0.1j)
    fix = nf.Localizer(ARRAY, coupling="dipole:0.8").locate(np.outer(b, b.conj()), snapshots=99)
    assert (fix.sources[0].theta_deg, fix.sources[0].range_m) == pytest.approx((35, 2))


def test_the_dipole_models_three_forms_agree():
    model, c, step = coupling_model("dipole", ARRAY), 0.6 - 0.1j, 1e-6
    left, poles, right = model.resolvent()
    np.testing.assert_allclose(left / (1 + c * poles) @ right, model.received(c), atol=1e-12)
    change = (model.received(c + step) - model.received(c - step)) / (2 * step)
    np.testing.assert_allclose(model.slopes(np.array([c])), [change, 1j * change], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "hertz"), [("2.4G", 2.4e9), ("915MHz", 915e6), (" 433.92 mhz", 433.92e6), ("1e3", 1e3)]
)
def test_frequencies_as_typed(text, hertz):
    assert units.parse_frequency(text) == pytest.approx(hertz)


@pytest.mark.parametrize(
    ("text", "metres"), [("6cm", 0.06), ("0.5lambda", 0.1), ("3 λ", 0.6), ("12 mm", 0.012), (2, 2)]
)
def test_lengths_as_typed(text, metres):
    assert units.parse_length(text, 0.2) == pytest.approx(metres)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: nf.Array.ula(1, wavelength=1), "elements"),
        (lambda: nf.Array.ula(4.5, wavelength=1), "elements"),
        (lambda: nf.Array.ula(10**9, wavelength=1), "elements"),
        (lambda: nf.Array.ula(5), "frequency"),
        (lambda: nf.Array.ula(5, frequency=1e9, wavelength=1), "frequency"),
        (lambda: nf.Array.ula(5, frequency="2,4G"), "frequency"),
        (lambda: nf.Array.ula(5, frequency=float("nan")), "frequency"),
        (lambda: nf.Array.ula(5, frequency=2.4, spacing=0.06), "units"),
        (lambda: nf.Array.ula(5, wavelength=1, spacing=-1), "spacing"),
        (lambda: nf.Array([0, 1, 1], wavelength=1), "positions"),
        (lambda: nf.Array([0, 1j], wavelength=1), "positions"),
        (lambda: nf.Array([[0, 1]], wavelength=1), "positions"),
        (lambda: ARRAY.select([0, 0, 1]), "channels"),
        (lambda: ARRAY.steering(-30, 3), "theta_deg"),
        (lambda: coupling_model("banded", ARRAY), "banded:P"),
        (lambda: coupling_model("banded:6", ARRAY), "banded:P"),
        (lambda: coupling_model(np.eye(4), ARRAY), "5 x 5"),
        (lambda: coupling_model(np.zeros((5, 5)), ARRAY), "rank"),
    ],
)
def test_a_wrong_setting_is_named(make, named):
    with pytest.raises(nf.NearfieldError, match=named):
        make()
