"""Every tuned constant matters: doubled or halved, it fails the tests of the recorded fixes."""

import pytest

from recorded_scenes import SET_UPS, agree, localizer, located, recorded
from tuned import CONSTANTS, scaled


def changes_a_fix(name):
    solver = localizer(name)
    return not all(agree(located(solver, name, s), rows) for s, rows in recorded()[name].items())


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("label", CONSTANTS)
def test_a_constant_cannot_be_doubled_or_halved_unnoticed(label, factor):
    with scaled(label, factor):
        assert any(map(changes_a_fix, SET_UPS))
