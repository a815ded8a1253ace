"""What halving and doubling each tuned constant does, over the recorded scenes' set-ups.

    ./run python tests/benchmarks/constants.py [SCENES PER SET-UP [CONSTANT...]]

``ok`` counts the sources with that status. ``wrong`` counts those of them that lie over four error
bars from every true source: some scenes have echoes or phase errors that no data could show.
``covered`` is the share of the others within two error bars in angle.
"""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.constants import CONSTANTS, scaled
from support.recorded import SET_UPS, localizer, located, scene

ROW = "{:<24}{:>7}{:>7}{:>7}{:>9}{:>9}".format


def measured(scenes):
    ok = wrong = covered = seconds = 0
    for name in SET_UPS:
        solver = localizer(name)
        for seed in range(scenes):
            places, began = scene(name, seed)[2], time.perf_counter()
            rows = located(solver, name, seed)
            seconds += time.perf_counter() - began
            for _, _, status, theta, r, theta_std, r_std, _ in rows:
                if status == "ok":
                    bars = [(abs(theta - t) / theta_std, abs(r - d) / r_std) for t, d in places]
                    nearest = min(bars, key=max)
                    ok, wrong = ok + 1, wrong + (max(nearest) > 4)
                    covered += max(nearest) <= 4 and nearest[0] < 2
    return ok, wrong, f"{covered / (ok - wrong):.3f}", f"{seconds:.2f}"


def main(scenes="50", *labels):
    warnings.simplefilter("ignore")
    print(ROW("constant", "factor", "ok", "wrong", "covered", "seconds"))
    print(ROW("(as they are)", 1, *measured(int(scenes))))
    for label in labels or CONSTANTS:
        for factor in (0.5, 2):
            with scaled(label, factor):
                print(ROW(label, factor, *measured(int(scenes))), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
