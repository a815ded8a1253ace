"""How well --sound places simulated talkers, on several arrays of each kind.

python tests/benchmarks/talkers.py [SCENES]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from gnuradio.nearfield.fit.status import SOUND

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.shapes import point, turn
from support.sounds import heard, listened, ring, row, scattered, wall


def two_before_a_line(rng, k):
    talkers = rng.uniform((30, 1.2), (75, 3)), rng.uniform((95, 1.2), (150, 3))
    return (row(4, 0.25), row(6, 0.1), row(8, 0.15))[k % 3], talkers


def before_a_wall(rng, k):
    talker = rng.uniform((35, 1, -15), (145, 3, 15))
    return (wall(4, 3, 1), wall(3, 3, 0.8), wall(4, 2, 0.5))[k % 3], [talker]


def among(rng, k):
    return scattered(rng, (6, 8, 12)[k % 3]), [rng.uniform((0, 0.3, -20), (360, 1.6, 20))]


def beside_a_circle(rng, k):
    return (ring(4, 0.032), ring(6, 0.045), ring(8, 0.05))[k % 3], [rng.uniform((0, 1), (360, 2.4))]


#: The scene, the reverberation time, and the settings.
CASES = [
    (two_before_a_line, 0, {"sources": 2}),
    (two_before_a_line, 0.35, {"sources": 2}),
    (before_a_wall, 0, {}),
    (before_a_wall, 0.35, {}),
    (among, 0, {}),
    (among, 0.35, {}),
    (beside_a_circle, 0, {}),
    (beside_a_circle, 0.35, {}),
    (beside_a_circle, 0.35, {"signals": "auto"}),
]


def scored(source, talkers):
    """Its errors in degrees and % of range, whether it is vouched for, and if so wrongly."""
    theta_deg, range_m, *_ = min(talkers, key=lambda each: abs(turn(source.theta_deg, each[0])))
    error_deg, error_m = abs(turn(source.theta_deg, theta_deg)), abs(source.range_m - range_m)
    ok, vouched = source.status == "ok", source.status in SOUND
    wrong = error_deg > 4 * source.theta_std_deg or (ok and error_m > 4 * source.range_std_m)
    return error_deg, 100 * error_m / range_m if ok else np.nan, vouched, vouched and wrong


def main(count):
    warnings.simplefilter("ignore")
    for scene, reverberation_s, settings in CASES:
        rows, rng = [], np.random.default_rng(100)
        for k in range(count):
            microphones, talkers = scene(rng, k)
            samples = heard(rng, microphones, [point(*each) for each in talkers], reverberation_s)
            samples *= 10 ** (rng.uniform(-1, 1, (len(samples), 1)) / 20)
            for fix in listened(samples, microphones, **settings):
                rows += [scored(source, talkers) for source in fix.sources]
        degrees, percent, vouched, wrong = np.transpose(rows)
        print(
            f"{scene.__name__}, {reverberation_s} s, {settings}: "
            f"median {np.median(degrees):.3f} deg and {np.nanmedian(percent):.2f} %; "
            f"of {len(rows)}, {vouched.sum():.0f} vouched for, {wrong.sum():.0f} of them wrongly",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 18)
