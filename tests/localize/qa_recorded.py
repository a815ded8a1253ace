"""The release's fixes are reproduced, on every instruction set."""

import numpy as np
import pytest

from support.recorded import SET_UPS, agree, fault_of, localizer, located, recorded


@pytest.mark.parametrize("name", SET_UPS)
def test_the_recorded_fixes_are_reproduced(name, variant):
    solver, scenes = localizer(name), recorded()[name]
    assert len(scenes) >= 20
    assert [s for s, rows in scenes.items() if not agree(located(solver, name, s), rows)] == []


def test_a_second_fit_leaves_the_sound_fixes_of_free_space_alone():
    """Where the scene has no fault, and the localizer is not told a wrong coupling."""
    kept = []
    for name, set_up in SET_UPS.items():
        solver = localizer(name, careful=True)
        for seed, rows in recorded()[name].items():
            sound = not fault_of(name, seed) and {row[2] for row in rows} == {"ok"}
            if sound and "coupling" not in dict(set_up.settings):
                kept.append(agree(located(solver, name, seed), rows))
    assert len(kept) > 150 and np.mean(kept) >= 0.95
