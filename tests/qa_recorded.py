"""The release's fixes are reproduced, on every instruction set."""

import pytest
from gnuradio.nearfield import kernels

from recorded_scenes import SET_UPS, agree, localizer, located, recorded


@pytest.fixture(params=kernels.variants())
def variant(request):
    kernels.use_variant(request.param)
    yield
    kernels.use_variant(kernels.variants()[0])


@pytest.mark.parametrize("name", SET_UPS)
def test_the_recorded_fixes_are_reproduced(name, variant):
    solver, scenes = localizer(name), recorded()[name]
    assert len(scenes) >= 20
    assert [s for s, rows in scenes.items() if not agree(located(solver, name, s), rows)] == []
